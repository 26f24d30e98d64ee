"""A column of cells: an array of numbers, or text held as codes into its distinct values."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array

# `N` and `None` are absent on purpose: they are often real levels.
MISSING = frozenset(
    ["", ".", "-", "--", "\u2013", "\u2014", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"]
)
_INVISIBLE = re.compile("[\x00\u200b\u2060\ufeff]")
_ODD_SPACING = ("\0 ", " \0", "  ", "\t", "\n", "\r")


@dataclass(frozen=True, eq=False)
class Text:
    """Work on text is done once for each distinct value, so it costs little however long the column is."""

    codes: Array  # -1 where the cell is missing
    levels: list[str]
    own_type: pd.CategoricalDtype | None = None  # the user's Categorical, whose order is kept
    respaced: tuple[str, ...] = ()  # levels that were also typed with other spacing

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def joined(self) -> str:
        """All levels in one string, each between NULs, for quick searches."""
        return "\0" + "\0".join(self.levels) + "\0"

    def spread(self, by_level: Sequence[Any] | Array, missing: Any) -> Array:
        """One value for each level, as one for each cell."""
        return np.append(np.asarray(by_level, dtype=np.asarray(missing).dtype), missing).take(self.codes)


Column = Array | Text


def tidy_text(text: str) -> str:
    if not text.isascii() or "\0" in text:
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def folded(text: str) -> str:
    """Letters and digits only, in one case and width."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


# Any unit but days stays part of the name, so that `Age (weeks)` is never taken for days.
_REMARK = re.compile(r"[(\[](?![^)\]]*\b(?:h|hrs?|hours?|wks?|weeks?|months?|yrs?|years?)\b).*[)\]]", re.I)


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A column name without its case, spacing or bracketed remark."""
    return folded(_REMARK.sub("", name))


def cell_text(value: object) -> str:
    """A cell of any type as the text that means the same."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def text_column(cells: Any) -> Text:
    """Cells of any types as tidy text."""
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # cells that can't be hashed, such as lists
        codes, distinct = pd.factorize(np.array([cell_text(cell) for cell in cells], dtype=object))
    typed = distinct.tolist()
    all_text = set(map(type, typed)) <= {str}
    if all_text and _is_tidy(as_typed := Text(codes, typed)):
        return as_typed
    tidy = [tidy_text(cell_text(value)) for value in typed]
    merged, levels = pd.factorize(np.array([None if t in MISSING else t for t in tidy], dtype=object))
    repeats = np.flatnonzero((np.bincount(merged[merged >= 0], minlength=1) > 1) & all_text)
    return Text(np.append(merged, -1)[codes], levels.tolist(), respaced=tuple(levels[i] for i in repeats))


def _is_tidy(text: Text) -> bool:
    joined = text.joined
    return (
        joined.isascii()
        and joined.count("\0") == len(text.levels) + 1
        and not any(spacing in joined for spacing in _ODD_SPACING)
        and MISSING.isdisjoint(text.levels)
    )


def series_column(series: pd.Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return series.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [cell_text(level) for level in dtype.categories.tolist()]
        if blanks := [
            level for level, text in zip(dtype.categories, levels, strict=True) if not text.strip()
        ]:
            kept = dtype.categories.drop(blanks)
            return series_column(series.cat.set_categories(kept))
        return Text(series.array.codes.astype(np.intp), levels, own_type=dtype)
    if dtype.kind == "b" and series.hasnans:
        return text_column(series.to_numpy(object))
    if dtype.kind in "biuf":
        return series.to_numpy(float, na_value=np.nan) if series.hasnans else np.array(series.tolist())
    if dtype.kind == "m":
        return np.asarray(series / pd.Timedelta(days=1), dtype=float)
    return text_column(series.to_numpy() if dtype == np.dtype(object) else series.array)


def is_missing(column: Column) -> Array:
    if isinstance(column, Text):
        return column.codes < 0
    return np.isnan(column) if column.dtype.kind == "f" else np.zeros(len(column), dtype=bool)


def text_at(column: Column, position: int | np.integer[Any]) -> str:
    if not isinstance(column, Text):
        return cell_text(column[position])
    code = column.codes[position]
    return "" if code < 0 else column.levels[code]


def as_text(column: Column) -> Text:
    if isinstance(column, Text):
        return column
    codes, distinct = pd.factorize(column)
    return Text(codes, [cell_text(value) for value in distinct.tolist()])


def blank_column(length: int) -> Text:
    return Text(np.full(length, -1, dtype=np.intp), [])


def stacked_cells(columns: Sequence[Column]) -> Column:
    """These columns end to end: numbers if all are, and otherwise text."""
    if not any(isinstance(column, Text) for column in columns):
        return np.concatenate(columns)  # type: ignore[arg-type]
    texts = [as_text(column) for column in columns]
    levels = pd.Index(list(dict.fromkeys(level for text in texts for level in text.levels)), dtype=object)
    codes = [text.spread(levels.get_indexer(text.levels), -1) for text in texts]
    return Text(np.concatenate(codes), levels.tolist(), respaced=sum((text.respaced for text in texts), ()))


def cells_at(column: Column, rows: Array) -> Column:
    """These rows, with a blank for each -1."""
    if isinstance(column, Text):
        return take_cells(replace(column, codes=np.append(column.codes, -1)), rows)
    if rows.min(initial=0) >= 0:
        return column[rows]
    return cells_at(as_text(column), rows) if column.dtype.kind == "b" else np.append(column, np.nan)[rows]


def take_cells(column: Column, rows: Array) -> Column:
    """These rows only. Text forgets the levels that no longer occur."""
    if not isinstance(column, Text):
        return column[rows]
    codes = column.codes[rows]
    used = np.bincount(codes + 1, minlength=len(column.levels) + 1)[1:] > 0
    if column.own_type is not None or used.all():
        return replace(column, codes=codes)
    levels = [level for level, is_used in zip(column.levels, used.tolist(), strict=True) if is_used]
    return replace(column, codes=np.append(np.cumsum(used) - 1, -1)[codes], levels=levels)
