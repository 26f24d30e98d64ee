"""Which factors of each term are coded by contrasts, and which by a column a level.

formulaic decides, on placeholders, so that the terms together are of full rank.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache

import pandas as pd

# One block of columns: for each factor in it, whether it is coded by contrasts.
Coding = dict[str, bool]


def codings(terms: Sequence[tuple[str, ...]], factors: Collection[str]) -> list[list[Coding]]:
    """The blocks of each term. The intercept is the empty term."""
    # Terms overlap only when they have the same numeric part, and such families come in few shapes.
    families: dict[frozenset[str], list[int]] = {}
    for position, term in enumerate(terms):
        families.setdefault(frozenset(key for key in term if key not in factors), []).append(position)
    found: list[list[Coding]] = [[] for _ in terms]
    for members in families.values():
        keys = list(dict.fromkeys(key for member in members for key in terms[member] if key in factors))
        shape = tuple(tuple(keys.index(key) for key in terms[member] if key in factors) for member in members)
        for member, blocks in zip(members, _blocks(shape), strict=True):
            found[member] = [{keys[factor]: reduced for factor, reduced in block} for block in blocks]
    return found


@lru_cache(maxsize=1024)
def _blocks(shape: tuple[tuple[int, ...], ...]) -> list[list[list[tuple[int, bool]]]]:
    present = set(map(frozenset, shape))
    if all(frozenset(term) - {factor} in present for term in shape for factor in term):
        # With every margin in the model, every factor is coded by contrasts.
        return [[[(factor, True) for factor in term]] for term in shape]

    from formulaic import Formula

    labels = [":".join(f"f{factor}" for factor in term) or "1" for term in shape]
    frame = pd.DataFrame({f"f{factor}": pd.Categorical(["a", "b"]) for term in shape for factor in term})
    spec = Formula(labels, _ordering="none").get_model_matrix(frame, output="numpy").model_spec
    return [
        [[(int(part.factor.expr[1:]), part.reduced) for part in block.factors] for block in term.scoped_terms]
        for term in spec.structure
    ]
