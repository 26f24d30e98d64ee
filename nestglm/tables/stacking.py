"""`stack=`: numbered columns, such as Date1 and Date2, become a row for each number."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestglm.errors import DataError, listing
from nestglm.keywords import option
from nestglm.tables.cells import as_text, blank_column, folded, is_missing, stacked_cells, take_cells
from nestglm.tables.table import Table


def numbered_columns(table: Table, stem: str) -> dict[int, str]:
    """`Date1`, `Date_1`, `Date.1` or `date 1`, by number. A name that is repeated counts from 0, as in R."""
    found = ((name, re.fullmatch(r"(.*?)[ ._-]?(\d{0,4})", name)) for name in table.columns)
    return {int(parts[2] or 0): name for name, parts in found if parts and folded(parts[1]) == folded(stem)}


def stacked(table: Table, stems: Sequence[str]) -> Table:
    """Rows whose numbered cells are all blank are passed over. Each row keeps its number in the source."""
    series = {stem: numbered_columns(table, stem) for stem in stems}
    for stem in (stem for stem, own in series.items() if len(own) < 2):
        raise DataError(
            f"{table.source}: {option('stack')} lists {stem!r}, but there are no columns {stem}1, {stem}2 and so on. "
            f"The columns are {listing(list(table.columns), 30)}.",
            code="no_such_column",
            column=stem,
        )
    numbers = sorted(set().union(*series.values()))
    long = {
        stem: stacked_cells(
            [table.columns[own[n]] if n in own else blank_column(len(table)) for n in numbers]
        )
        for stem, own in series.items()
    }
    filled = np.logical_or.reduce([~is_missing(column) for column in long.values()])
    rows, at = np.nonzero(filled.reshape(len(numbers), -1).T)
    used = {name for own in series.values() for name in own.values()}
    rest = {name: column for name, column in table.columns.items() if name not in used}
    result = replace(table, columns=rest, notes=list(table.notes)).take(rows)
    if not any(len(as_text(column).levels) == len(table) for column in rest.values()):
        result.add("row", table.rows[rows] if table.rows.dtype.kind in "iu" else rows + 1)
    for stem, column in long.items():
        result.add(stem, take_cells(column, at * len(table) + rows))
    return result
