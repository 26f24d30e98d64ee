"""Which terms of a formula the data can't tell apart."""

from collections.abc import Sequence

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.conditioning import Conditioning
from nestglm.errors import listing
from nestglm.formula import Encoder
from nestglm.notes import Note

_MOST_SAID = 3


def aliasing_note(parameter: str, encoder: Encoder, conditioning: Conditioning, rows: Sequence[int]) -> Note:
    """`rows` says where each of the formula's columns stands in `conditioning`."""
    dropped = [
        column for column, row in zip(encoder.columns, rows, strict=True) if not conditioning.kept[row]
    ]
    is_slope = np.array(encoder.columns) != "Intercept"
    sets = (
        tuple(dict.fromkeys(np.array(encoder.column_terms)[involved[rows] & is_slope].tolist()))
        for involved in _involved(conditioning)
    )
    confounded = [list(terms) for terms in dict.fromkeys(sets) if len(terms) > 1]
    text = (
        f"{parameter}: dropped {listing(dropped)} as aliased: it is always 0, or follows from the other "
        "columns. K does not count it."
    )
    if confounded:
        text += "".join(f" {listing(terms)} can't be told apart." for terms in confounded[:_MOST_SAID])
        text += " Their coefficients mean nothing alone, so don't report them: leave out one of those terms."
    return Note(text, "aliased", parameter=parameter, columns=dropped, terms=confounded)


def _involved(conditioning: Conditioning) -> Array:
    """For each aliased column, which columns take part in the sum that is 0, itself included."""
    assert conditioning.relations is not None
    (weights, own_sizes), kept = conditioning.relations, conditioning.kept
    # The whitener's inverse has the kept columns' sizes, which make the weights free of units.
    sizes = np.linalg.norm(np.linalg.inv(conditioning.coefficients[kept] @ conditioning.basis), axis=0)
    involved = np.eye(len(kept), dtype=bool)[~kept]
    involved[:, kept] = np.abs(weights[:, kept]) * sizes > 1e-6 * own_sizes[:, None]
    return involved
