"""Choose among the tables of one file, and stack several."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from nestglm.errors import DataError, listing, suggestion
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.tables.cells import Column, Text, blank_column, folded, stacked_cells
from nestglm.tables.stray_rows import without_stray_rows
from nestglm.tables.table import Table

Sheet: TypeAlias = str | int | Sequence[str | int] | None


def chosen_tables(
    source: str, sheet: Sheet, names: Sequence[str], visible: Sequence[str], table_of: Callable[[str], Table]
) -> Iterator[Table]:
    """The sheet asked for, those asked for as one table, or each visible one in turn."""

    def cleaned(name: str) -> Table:
        return without_stray_rows(table_of(name))

    if sheet is None:
        for name in visible:
            table = replace(cleaned(name), sheet=name, sheets=tuple(visible))
            if others := [repr(other) for other in visible if other != name]:
                table.notes.insert(
                    0,
                    Note(
                        f"{source}: read from '{name}'. Use {option('sheet')} for {listing(others, joint='or')}.",
                        "sheet_chosen",
                        "info",
                    ),
                )
            yield table
    elif isinstance(sheet, str) and folded(sheet) == "all" and not _alike(sheet, names):
        yield _all_stacked(source, {name: cleaned(name) for name in visible})
    elif isinstance(sheet, list | tuple) or ("," in str(sheet) and not _alike(sheet, names)):
        wanted = sheet if isinstance(sheet, list | tuple) else str(sheet).split(",")
        chosen = [_named(one, names, source) for one in wanted]
        if not chosen or len(set(chosen)) < len(chosen):
            raise DataError(
                f"{option('sheet')} must name each sheet to stack once, but it is {sheet!r}.",
                code="bad_keyword_value",
            )
        yield _stacked(source, {name: cleaned(name) for name in chosen})
    else:
        yield cleaned(_named(sheet, names, source))


def _alike(sheet: object, names: Sequence[str]) -> list[str]:
    return [name for name in names if name == sheet] or [n for n in names if folded(n) == folded(str(sheet))]


def _named(sheet: object, names: Sequence[str], source: str) -> str:
    """A sheet by its name, in any case or spacing, or by its position from 0."""
    if isinstance(sheet, str) and sheet.strip().isdecimal() and not _alike(sheet, names):
        sheet = int(sheet) if int(sheet) < len(names) else sheet
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if len(alike := _alike(sheet, names)) != 1:
        raise DataError(
            f"{source} has no sheet {sheet!r}.{suggestion(sheet, names)} "
            f"It has {listing([repr(name) for name in names], 20)}.",
            code="no_such_sheet",
        )
    return alike[0]


def _all_stacked(source: str, tables: dict[str, Table]) -> Table:
    """Sheets of notes or covariates have few of the columns that most of the cells are in."""
    if not (tables := {name: table for name, table in tables.items() if table.columns}):
        return Table(source, {}, np.arange(0))
    keys = {name: set(map(folded, table.columns)) for name, table in tables.items()}
    kin = [[other for other in tables if 2 * len(keys[other] & own) > len(own)] for own in keys.values()]
    chosen = max(kin, key=lambda names: (len(names), sum(len(tables[name]) for name in names)))
    table = _stacked(source, {name: tables[name] for name in chosen})
    if others := [repr(name) for name in tables if name not in chosen]:
        table.notes.insert(
            0,
            Note(
                f"{source}: stacked {listing([repr(name) for name in chosen], 20)}, and left out {listing(others, 20)} "
                f"for having other columns. To choose, list the sheets in {option('sheet')}.",
                "sheets_left_out",
            ),
        )
    return table


def _stacked(source: str, tables: dict[str, Table]) -> Table:
    """Columns are matched by name, in any case or spacing. A row is called `2019!14`."""
    first = next(iter(tables.values()))
    rows = np.concatenate([_row_labels(name, table.rows) for name, table in tables.items()])
    stack = replace(first, source=source, columns={}, rows=rows, notes=[], faults=[], namesakes={})
    parts: dict[str, dict[str, Column]] = {}
    for sheet, table in tables.items():
        stack.notes += table.notes
        stack.faults += [(_row_labels(sheet, rows), text) for rows, text in table.faults]
        stack.namesakes |= table.namesakes
        free = {folded(name): name for name in parts if name not in table.columns}
        for name, column in table.columns.items():
            parts.setdefault(name if name in parts else free.pop(folded(name), name), {})[sheet] = column
    for name, by_sheet in parts.items():
        cells = [by_sheet.get(sheet, blank_column(len(table))) for sheet, table in tables.items()]
        stack.add(name, stacked_cells(cells))
        if without := [repr(sheet) for sheet in tables if sheet not in by_sheet and len(tables[sheet])]:
            stack.notes.append(
                Note(
                    f"{source}: there is no column {name} in {listing(without)}, so it is blank there.",
                    "column_absent_from_sheet",
                )
            )
    codes = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
    stack.add("sheet", Text(codes, list(tables), own_type=pd.CategoricalDtype(list(tables))))
    return stack


def _row_labels(sheet: str, rows: np.ndarray) -> np.ndarray:
    return np.array([f"{sheet}!{row}" for row in rows.tolist()], dtype=object)
