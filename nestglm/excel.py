"""Tables as an Excel workbook, in which numbers are numbers and text is never run as a formula."""

import io
import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nestglm.document import Table
from nestglm.errors import NestglmError
from nestglm.saving import office_library

# Excel's own limits.
_ROWS, _COLUMNS, _CHARACTERS, _NAME = 1_048_576, 16_384, 32_767, 31


def workbook(tables: Sequence[Table], general: Sequence[str] = ()) -> bytes:
    """A sheet for each table, and a last sheet with captions, notes and any `general` ones."""
    file = io.BytesIO()
    book = office_library("xlsxwriter", "An Excel workbook").Workbook(file, {"in_memory": True})
    said, taken = list[tuple[str, str]](), {"notes", "history"}
    for table in tables:
        name = _sheet_name(table.name, taken)
        _fill(
            book, name, table.frame.reset_index(drop=table.frame.index.names == [None], allow_duplicates=True)
        )
        said += [(name, text) for text in (table.caption, *table.notes) if text]
    said += [("", text) for text in general if all(text != own for _, own in said)]
    if said:
        sheet = _fill(book, "notes", pd.DataFrame(said, columns=["sheet", "note"]))
        sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True}))
    book.close()
    return file.getvalue()


def _sheet_name(wanted: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", wanted) or "table"
    name, number = stem[:_NAME], 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem[: _NAME - 4]}_{number}"
    taken.add(name.casefold())
    return name


def _fill(book: Any, name: str, frame: pd.DataFrame) -> Any:
    if len(frame) >= _ROWS or frame.shape[1] > _COLUMNS:
        raise NestglmError(
            f"The table '{name}' has {len(frame):,} rows and {frame.shape[1]:,} columns, more than an Excel sheet "
            "holds. Save it as CSV.",
            code="too_large_for_excel",
        )
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    for column, label in enumerate(frame.columns):
        values = frame.iloc[:, column].tolist()
        sheet.write_string(0, column, str(label), bold)
        for row, value in enumerate(values, 1):
            _write(sheet, row, column, value)
        widths = (len(value) for value in (str(label), *values) if isinstance(value, str))
        sheet.set_column(column, column, min(max(10, *widths) + 2, 60))
    sheet.freeze_panes(1, 0)
    return sheet


def _write(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, Real) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif not (pd.api.types.is_scalar(value) and pd.isna(value)):
        if len(text := str(value)) > _CHARACTERS:
            raise NestglmError(
                f"A cell has {len(text):,} characters, more than Excel holds. Save the table as CSV.",
                code="too_large_for_excel",
            )
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup.
            sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
        else:
            sheet.write_string(row, column, text)
