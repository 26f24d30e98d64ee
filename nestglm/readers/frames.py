"""Any table as a cleaned DataFrame."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import DataError, warn
from nestglm.readers.columns.covariates import covariate, labels
from nestglm.readers.joins import joined
from nestglm.readers.options import checked_options
from nestglm.readers.pipeline import open_table
from nestglm.readers.roles import BROODS
from nestglm.tables.cells import Text, name_key
from nestglm.tables.sheets import Sheet
from nestglm.tables.sources import Source
from nestglm.tables.table import Table


def read_table(
    source: Source,
    *,
    sheet: Sheet = None,
    covariates: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    join: Source | Sequence[Source] | None = None,
    join_on: Sequence[str] | str | None = None,
    row_numbers: bool = False,
) -> pd.DataFrame:
    """Read any table, to look at or change before giving it to a reader.

    Parameters
    ----------
    source : str, path or DataFrame
    sheet, covariates, encoding, decimal, join, join_on : optional
        As for `read`.
    row_numbers : bool
        Whether the index is each row's number in the source, as messages give it.

    Returns
    -------
    pandas.DataFrame
        Titles, empty rows and totals are left out, and missing cells are NaN. Dates with the year first become
        datetimes, and others stay text, for the reader to settle.
    """
    given: dict[str, Any] = {
        "sheet": sheet,
        "covariates": covariates,
        "encoding": encoding,
        "decimal": decimal,
    }
    given |= {"join": join, "join_on": join_on}
    options = checked_options({name: value for name, value in given.items() if value is not None})
    table = joined(open_table(source, options), options)
    if table.faults:
        raise DataError(
            "\n".join(f"{table.place(rows)}: {text}" for rows, text in table.faults), code="ragged_rows"
        )
    frame = pd.DataFrame({name: _plain_column(table, name) for name in table.columns})
    warn(table.notes)
    return frame.set_axis(table.rows) if row_numbers else frame


def _are_histories(text: Text) -> bool:
    """Strings of 0 and 1 of one length, which as numbers would lose their leading zeros."""
    is_coded = bool(re.fullmatch(r"(\0[01.]{4,})+\0", text.joined)) and len(set(map(len, text.levels))) == 1
    return is_coded and text.own_type is None and not re.fullmatch(r"(\0[01]\.[01]+)+\0", text.joined)


def _plain_column(table: Table, name: str) -> Any:
    column = table.columns[name]
    if not isinstance(column, Text):
        return column
    if _are_histories(column):
        return np.array([*column.levels, np.nan], dtype=object)[column.codes]
    values = labels(column) if name_key(name) in BROODS.ranks["id"] else covariate(table, name).values
    if not isinstance(values, pd.Categorical) or column.own_type is not None:
        return values
    if all(len(level) >= 10 and level[4] == level[7] == "-" for level in column.levels):
        try:
            dates = pd.to_datetime(column.levels, format="ISO8601")
        except ValueError:
            pass  # a slip among them is the reader's to report, by row
        else:
            return dates.take(column.codes, fill_value=pd.NaT, allow_fill=True)
    return np.array([*column.levels, np.nan], dtype=object)[column.codes]
