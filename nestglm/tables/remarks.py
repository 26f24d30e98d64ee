"""A last column of remarks, in which separators were typed without quotation marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.notes import Note
from nestglm.tables.cells import Column, Text, as_text, folded, is_missing, text_at, text_column
from nestglm.tables.header import is_value
from nestglm.tables.table import Table

_REMARKS = re.compile(
    "note|nota|comm?ent|remar[kq]|descri|detail|memo|observations|observacion|observaç|bemerk|anmerk|opmerk"
)
_DECIMAL = re.compile(r"[-+]?\d*\.\d+")


def is_remarks_name(name: str) -> bool:
    return bool(_REMARKS.search(folded(name)))


def too_many_cells(separator: str | None) -> Note:
    return Note(
        "there are more cells than column names, so some may be in the wrong column. Put quotation "
        f"marks round any cell that holds {separator!r}, or give the last column a name.",
        "ragged_rows",
    )


@dataclass(frozen=True, eq=False)
class Remarks:
    """The column made whole, the rows that were mended, and those whose extra cell may lie further left."""

    name: str
    column: Text
    mended: Array
    doubtful: Array
    # Doubtful too, but the cell past the end is blank, so it may be only a stray separator.
    suspect: Array

    def report(self, table: Table) -> None:
        table.faults.append((table.rows[self.doubtful], too_many_cells(table.separator)))
        if self.suspect.any():
            table.notes.append(
                Note(
                    f"{table.place(table.rows[self.suspect])}: {too_many_cells(table.separator)}", "long_rows"
                )
            )
        if self.mended.any():
            table.notes.append(
                Note(
                    f"{table.place(table.rows[self.mended], 3)}: the extra cells of "
                    f"{counted(self.mended.sum(), 'row')} are taken as part of the last column, {self.name}.",
                    "remarks_rejoined",
                    "info",
                )
            )


def rejoined_remarks(
    names: Sequence[str], columns: Sequence[Column], widths: Array, separator: str
) -> Remarks | None:
    """None unless some rows run past a last column that its name or its sentences show to be remarks."""
    last = len(names) - 1
    if last < 1 or len(columns) <= len(names) or not names[last]:
        return None
    long = np.logical_or.reduce([~is_missing(column) for column in columns[last + 1 :]])
    start = as_text(columns[last])
    sentences = start.spread([level.count(" ") >= 2 for level in start.levels], False)
    if not (is_remarks_name(names[last]) or 2 * sentences.sum() > np.count_nonzero(start.codes >= 0)):
        return None
    cells = np.array([*start.levels, ""], dtype=object)[start.codes]
    for at in np.flatnonzero(long):
        cells[at] = f"{separator} ".join(filter(None, (text_at(column, at) for column in columns[last:])))
    over = widths > len(names)
    over = over if 2 * over.sum() < len(over) else long
    slipped = over & _slipped([as_text(column) for column in columns[:last]], start, ~over)
    return Remarks(names[last], text_column(cells), long & ~slipped, long & slipped, slipped & ~long)


def _slipped(before: Sequence[Text], start: Text, regular: Array) -> Array:
    """Rows whose cells look moved to the right, going by what the `regular` rows hold in each column."""
    slipped, split_decimal = np.zeros(len(start), dtype=bool), np.zeros(len(start), dtype=bool)
    for text in before:
        filled, values = text.codes >= 0, text.spread(list(map(is_value, text.levels)), False)
        judges = filled & regular if (filled & regular).any() else filled
        # Ids are often numbers with a few words among them, so only an unmixed column can tell.
        if of_values := judges.any() and values[judges].all():
            slipped |= filled & ~values
        decimals = text.spread([bool(_DECIMAL.fullmatch(level)) for level in text.levels], False)
        if decimals[regular].any():
            split_decimal |= values & ~decimals
    if of_values:
        return slipped | (split_decimal & start.spread(list(map(is_value, start.levels)), False))
    usual = {text.levels[code] for code in np.unique(text.codes[filled & regular])}
    return slipped | start.spread([level in usual for level in start.levels], False)
