"""Counts of eggs and young on each visit, which say whether a nest was alive."""

import re
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted, listing
from nestglm.readers.problems import Reading
from nestglm.tables.cells import as_text, is_missing, name_key

EGGS = re.compile(r"egg|clutch|huevo|oeuf|œuf|ovos|eier")
_SOME = re.compile(
    r"(?:[>≥~]|about|at least)? ?[1-9]\d* ?(?:[+?]\d*|[-\u2013/] ?\d+|or \d+)?|\+|>0|y|yes|present",
    re.IGNORECASE,
)
_NONE = re.compile(r"n|no|none|empty", re.IGNORECASE)
_NOT_SEEN = re.compile(r"0? ?\?+|0\+|u|unk|unknown|uncertain", re.IGNORECASE)


class Contents(NamedTuple):
    """`total` is NaN where nothing was counted. `young` is None if only eggs are counted."""

    total: Array
    young: Array | None

    def take(self, rows: Array) -> "Contents":
        return Contents(self.total[rows], None if self.young is None else self.young[rows])


def read_contents(reading: Reading) -> Contents:
    """Columns named like eggs are eggs; if none is, the first of several. The rest are young."""
    names = reading.options["contents"]
    counts = {name: _counts(reading, name) for name in names}
    eggs = [name for name in names if EGGS.search(name_key(name))] or names[: len(names) > 1]
    stacked = np.array(list(counts.values()))
    uncounted = np.isnan(stacked)
    total = np.where(uncounted.all(axis=0), np.nan, np.nansum(stacked, axis=0))
    partly = (total == 0) & uncounted.any(axis=0)
    reading.note(
        partly,
        f"on {counted(partly.sum(), 'visit')} one of {listing(names)} is 0 and another has no count, "
        "and the nest is taken as empty.",
        code="partly_counted",
    )
    young = [counts[name] for name in names if name not in eggs]
    return Contents(total, np.nansum(young, axis=0) if young else None)


def _counts(reading: Reading, name: str) -> Array:
    """Only whether there were any matters, so `2+` is as good as 2."""
    table = reading.table
    if uncalculated := table.uncalculated(name):
        reading.refuse_table(uncalculated.removeprefix(f"{table.source}, "), code="uncalculated_formulas")
    numbers = table.numbers(name)
    reading.refuse(
        numbers < 0,
        "but a count can't be negative. Leave the cell blank if there was no count.",
        name,
        code="negative_number",
    )
    if (strays := table.strays(name, numbers)).any():
        text = as_text(table.columns[name])
        some, none, unseen = (
            strays & text.spread([bool(form.fullmatch(level)) for level in text.levels], False)
            for form in (_SOME, _NONE, _NOT_SEEN)
        )
        problem = "which is not a count. Write a number, or leave the cell blank if there was no count."
        reading.refuse(strays & ~(some | none | unseen), problem, name, code="not_a_count")
        numbers = np.where(some, 1, np.where(none, 0, numbers))
    reading.meanings[name] = "counts" + "; blank where none was made" * bool(
        is_missing(table.columns[name]).any()
    )
    return np.where(numbers < 0, np.nan, numbers)
