"""Workbooks: .xlsx, .xls, .xlsb and .ods."""

import io
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from nestglm import limits
from nestglm.errors import DataError, counted, listing
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.tables.cells import blank_column, cell_text, text_column
from nestglm.tables.header import SEARCHED_ROWS, find_header, headed_table, note_data_above
from nestglm.tables.sheets import Sheet, chosen_tables
from nestglm.tables.table import UNCALCULATED, Table
from nestglm.tables.workbook_marks import Marks, cell_name, sheet_marks

_CELL_LIMIT = re.compile(r"Cell limit exceeded.*max (\d+)")
_SERIAL_OF_1970_FROM_1904 = 24_107


def workbook_tables(
    content: bytes, source: str, sheet: Sheet, vocabulary: Collection[str]
) -> Iterator[Table]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def table_of(name: str) -> Table:
        place = f"{source}, sheet '{name}'"
        try:
            cells = book.get_sheet_by_name(name)
        except CalamineError as error:
            if limit := _CELL_LIMIT.search(str(error)):
                raise _too_far(place, sheet_marks(content, name, thorough=True).end, int(limit[1])) from None
            raise
        if cells.end and (cells.end[0] + 1) * (cells.end[1] + 1) > limits.TABLE_CELLS:
            raise _too_far(place, cells.end, limits.TABLE_CELLS)
        marks = sheet_marks(content, name)
        marks.merged += cells.merged_cell_ranges or []
        return _sheet_table(cells.to_python(skip_empty_area=False), marks, place, vocabulary)

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = [
            about.name
            for about in book.sheets_metadata
            if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
        ]
        yield from chosen_tables(source, sheet, book.sheet_names, visible, table_of)
    except CalamineError as error:
        if limit := _CELL_LIMIT.search(str(error)):
            raise _too_far(f"A sheet of {source}", None, int(limit[1])) from None
        raise DataError(
            f"{source} can't be opened as a workbook ({error}). "
            "Remove any password and save it again as .xlsx or CSV.",
            code="cannot_open",
        ) from None


def _too_far(place: str, end: tuple[int, int] | None, limit: int) -> DataError:
    return DataError(
        f"{place} reaches {f'to {cell_name(*end)}, ' if end else ''}past the limit of {limit:,} cells, empty "
        "ones included. Delete any stray cell far from the table: Ctrl+End goes to the last one.",
        code="too_many_cells",
    )


def _sheet_table(rows: list[list[Any]], marks: Marks, source: str, vocabulary: Collection[str]) -> Table:
    width = len(rows[0]) if rows else 0
    # Empty rows and columns cost nothing from here on, however far off a stray cell lies.
    filled = {at: row for at, row in enumerate(rows) if row.count("") < width}
    for (at, column), text in marks.cells.items():
        if at < len(rows) and column < width and (at in filled or text != UNCALCULATED):
            filled.setdefault(at, rows[at])[column] = text
        elif at in filled:
            filled[at] += [""] * (column + 1 - len(filled[at]))
            filled[at][column] = text
    width = max(map(len, filled.values()), default=0)
    for row in filled.values():
        row += [""] * (width - len(row))
    top = [list(map(cell_text, filled.get(at, [""] * width))) for at in range(min(len(rows), SEARCHED_ROWS))]
    header = find_header(top, vocabulary)
    if header is None:
        return Table(source, {}, np.arange(0))
    below = sorted(at for at in filled if at > header.position)
    columns = [
        blank_column(len(below))
        if cells.count("") == len(below)
        else text_column(np.array(list(map(cell_text, cells)), dtype=object))
        for cells in (zip(*(filled[at] for at in below), strict=True) if below else [()] * width)
    ]
    table = headed_table(source, header.names, columns, np.array(below, dtype=np.intp) + 1)
    note_data_above(table, top, header)
    _note_marks(table, marks, {column for column, name in enumerate(header.names) if name})
    if marks.from_1904:
        table.serial_of_1970 = _SERIAL_OF_1970_FROM_1904
    return table


def _note_marks(table: Table, marks: Marks, named: set[int]) -> None:
    """Say where the table differs from the sheet as a user sees it."""
    table.notes += [Note(f"{table.source}: {doubt}", "errors_unseen") for doubt in marks.doubts]
    if len(hidden := table.rows[np.isin(table.rows - 1, marks.hidden_rows)]):
        table.notes.append(
            Note(
                f"{table.place(hidden, 4)}: {counted(len(hidden), 'row is', 'rows are')} hidden or filtered out, but "
                f"still read. To leave rows out, delete them or give {option('where')}.",
                "hidden_rows",
            )
        )
    in_use = set((table.rows - 1).tolist()) if marks.merged else set()
    merged = [
        f"{cell_name(*start)}:{cell_name(*end)}"
        for start, end in sorted(marks.merged)
        if start[0] in in_use and start[1] in named
    ]
    if merged:
        table.notes.append(
            Note(
                f"{table.source}: the cells {listing(merged, 4)} are merged. Only the first of each has the value, "
                "and the rest are blank: unmerge them and fill them in.",
                "merged_cells",
            )
        )
