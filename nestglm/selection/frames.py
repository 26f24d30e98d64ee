"""Results that are frames. Their notes are raised as warnings, and shown below them."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from nestglm.display import with_notes
from nestglm.errors import warn
from nestglm.fitting.assembly import coefficient_index


def noted(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    frame = with_notes(frame, notes)
    warn(frame.attrs["notes"])
    return frame


def by_term(
    rows: Mapping[tuple[str, str], Sequence[float]], columns: Sequence[str], notes: Iterable[str]
) -> pd.DataFrame:
    return noted(pd.DataFrame(list(rows.values()), coefficient_index(list(rows)), list(columns)), notes)
