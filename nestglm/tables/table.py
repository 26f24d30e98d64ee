"""Named columns of cells, each row knowing its place in the source."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.tables.cells import (
    Column,
    Text,
    cell_text,
    is_missing,
    series_column,
    take_cells,
    text_at,
    tidy_text,
)
from nestglm.tables.numerals import Numerals

_NA_OF_R = -(2**31)
_LOGICAL = {"true": 1.0, "false": 0.0}
# Stands in a workbook's cell whose formula has no stored value, so that it is never taken for a blank.
UNCALCULATED = "#UNCALCULATED"


@dataclass(eq=False)
class Table:
    source: str
    columns: dict[str, Column]
    rows: Array  # as a spreadsheet numbers them, or a frame's index; `2019!14` where sheets are stacked
    notes: list[str] = field(default_factory=list)
    # Rows that were cut into the wrong cells, each with the cause and the cure.
    faults: list[tuple[Array, str]] = field(default_factory=list)
    # The name of the first column, for each later one that had the same name.
    namesakes: dict[str, str] = field(default_factory=dict)
    separator: str | None = None
    decimal: str | None = None
    from_frame: bool = False
    path: Path | None = None
    # The serial number of 1 January 1970. Some workbooks count their days from 1904.
    serial_of_1970: int = 25_569
    # Columns that describe sites or years, and so play no part in a layout whatever they are called.
    only_covariates: frozenset[str] = frozenset()
    # Why a joined column is no plain covariate, as judged in its own table.
    unusable: dict[str, str] = field(default_factory=dict)
    # The columns by which further tables were matched.
    joined_on: tuple[str, ...] = ()
    # Where the file holds several tables: the name of this one, and of all.
    sheet: str | None = None
    sheets: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _numerals(self) -> Numerals:
        return Numerals(list(self.columns.values()), self.decimal, self.separator)

    def add(self, name: str, column: Column) -> None:
        """Add a column, renaming it as R would if the name is taken."""
        unique, copies = name, 0
        while unique in self.columns:
            copies += 1
            unique = f"{name}.{copies}"
        if copies:
            self.namesakes[unique] = name
            self.notes.append(
                Note(
                    f"{self.source}: a second column is named '{name}', so it is called '{unique}'.",
                    "column_renamed",
                )
            )
        self.columns[unique] = column

    def take(self, rows: Array) -> "Table":
        columns = {name: take_cells(column, rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows])

    def row_text(self, position: int) -> list[str]:
        return [text_at(column, position) for column in self.columns.values()]

    def place(self, rows: Sequence[object] | Array, most: int = 8) -> str:
        """`nests.csv, rows 14 and 52`."""
        return f"{self.source}, row{'s' * (len(rows) > 1)} {listing(list(rows), most)}"

    def uncalculated(self, name: str) -> str | None:
        """What to tell the user, if this column has formulas with no stored values."""
        column = self.columns[name]
        if not isinstance(column, Text) or UNCALCULATED not in column.joined:
            return None
        cells = column.spread([level == UNCALCULATED for level in column.levels], False)
        return Note(
            f"{self.place(self.rows[cells], 4)}: {name} holds formulas with no stored values, and nestglm does "
            "not calculate them. Open the workbook in a spreadsheet program, and save it again.",
            "uncalculated_formulas",
        )

    def is_logical(self, name: str) -> bool:
        column = self.columns[name]
        if not isinstance(column, Text):
            return column.dtype.kind == "b"
        return bool(column.levels) and all(level.lower() in _LOGICAL for level in column.levels)

    def numbers(self, name: str) -> Array:
        """The column as floats, with NaN for each cell that is missing or is no finite number."""
        column = self.columns[name]
        if not isinstance(column, Text):
            values = column.astype(float, copy=False)
            has_infinity = column.dtype.kind == "f" and np.isinf(values).any()
            return np.where(np.isinf(values), np.nan, values) if has_infinity else values
        if self.is_logical(name):
            return column.spread([_LOGICAL[level.lower()] for level in column.levels], np.nan)
        values, grouped = self._numerals.read(column)
        if grouped:
            self.notes.append(
                Note(
                    f"{self.source}: in {name}, '{grouped}' is read as thousands, going by the other numbers. "
                    f"If that is wrong, use one decimal mark throughout, or give {option('decimal')}.",
                    "read_as_thousands",
                )
            )
        return column.spread(values, np.nan)

    def strays(self, name: str, numbers: Array) -> Array:
        """Which cells hold something, but not one of `numbers`."""
        absent = np.isnan(numbers)
        return absent & ~is_missing(self.columns[name]) if absent.any() else absent


def frame_table(frame: pd.DataFrame, source: str = "data frame", first_row: int | None = None) -> Table:
    """Rows count from `first_row`, or go by the index where that is whole numbers. A named index is a column."""
    index = frame.index
    numbered = index.dtype.kind in "iu" and index.name is None and index.is_unique
    rows = np.asarray(index) if numbered and first_row is None else np.arange(len(frame)) + (first_row or 0)
    table = Table(source, {}, rows, from_frame=True)
    is_dated = isinstance(index, pd.DatetimeIndex) and index.name is None
    is_dated = is_dated and not any("date" in str(name).lower() for name in frame.columns)
    for level, name in enumerate(["date"] if is_dated else index.names):
        if name is not None and name not in frame.columns:
            table.add(str(name), series_column(pd.Series(index.get_level_values(level))))
    for name, series in frame.items():
        name, column = name if isinstance(name, str) else tidy_text(cell_text(name)), series_column(series)
        if (
            not isinstance(column, Text)
            and column.dtype.kind in "if"
            and (absent := column == _NA_OF_R).any()
        ):
            text = (
                f"{table.place(rows[absent], 4)}: {name} is {_NA_OF_R}, which is R's missing integer, and is "
                "taken as missing."
            )
            table.notes.append(Note(text, "missing_integer", "info", column=name))
            column = np.where(absent, np.nan, column)
        table.add(name, column)
    return table
