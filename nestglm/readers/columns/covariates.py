"""Columns as formulas need them: numbers, truth values or factors."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.expressions.syntax import quoted
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.tables.cells import Column, Text, is_missing, text_at
from nestglm.tables.date_text import looks_like_dates
from nestglm.tables.numerals import could_be_thousands
from nestglm.tables.remarks import is_remarks_name
from nestglm.tables.table import Table

Values = Any  # a numpy array or a pandas Categorical

# English collation: spaces and punctuation in this order, then digits, then letters whatever their case.
_PUNCTUATION = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_COLLATION = {ord(mark): rank + 1 for rank, mark in enumerate(_PUNCTUATION)} | {
    **dict.fromkeys(range(0x300, 0x370)),
    **{ord(letter): plain for letter, plain in {"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "ð": "d"}.items()},
}
_WITH_UNIT = re.compile(r"[-+<>~]?\d+(?:[.,]\d+)? ?(%|°[CF]?|[cmk]?m|k?g|ha|ft|in|days?)")
_PLAIN_INTEGERS = re.compile(r"(?:\0(?:0|[1-9][0-9]{0,14})(?:\.0)?)+\0")
_PLAIN_CODES = re.compile(r"[\0A-Z0-9]*|[\0a-z0-9]*")
_MOST_CODES = 30


def _collation_key(level: str) -> tuple[str, str, str]:
    accented = unicodedata.normalize("NFD", level.casefold())
    return accented.translate(_COLLATION), accented, level.swapcase()


def factor(text: Text) -> pd.Categorical:
    """Levels are sorted as R sorts them, unless there are too many for any model to have a term for each."""
    if text.own_type is not None:
        return pd.Categorical.from_codes(text.codes, dtype=text.own_type, validate=False)
    if len(text.levels) > limits.DESIGN_COLUMNS:
        return pd.Categorical.from_codes(text.codes, pd.Index(text.levels, dtype=object), validate=False)
    # Codes such as N12, in one case, sort as they stand.
    is_plain = _PLAIN_CODES.fullmatch(text.joined)
    keys: list[Any] = text.levels if is_plain else [_collation_key(level) for level in text.levels]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    levels = pd.Index([text.levels[at] for at in order])
    return pd.Categorical.from_codes(text.spread(np.argsort(order), -1), levels, validate=False)


def labels(column: Column) -> Values:
    """An id column. Text becomes numbers only if nothing is lost: 1.1 and 1.10 are different nests."""
    if not isinstance(column, Text):
        return _whole(column) if column.dtype.kind == "f" else column
    if column.own_type is None and _PLAIN_INTEGERS.fullmatch(column.joined):
        numbers = np.array(column.levels, dtype=float)
        if "." not in column.joined or len(np.unique(numbers)) == len(numbers):
            return _whole(column.spread(numbers, np.nan))
    return factor(column)


def _whole(numbers: Array) -> Array:
    is_whole = ((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53)).all()
    return numbers.astype(np.int64) if is_whole else numbers


@dataclass(frozen=True)
class Covariate:
    values: Values
    reason: str | None = None  # why a formula may use it only inside factor()

    @property
    def unusable(self) -> Note | None:
        if self.reason is None or isinstance(self.reason, Note):
            return self.reason
        return Note(self.reason, "unusable_covariate")


def covariate(table: Table, name: str) -> Covariate:
    column = table.columns[name]
    if uncalculated := table.uncalculated(name):
        return Covariate(table.numbers(name), uncalculated)
    if isinstance(column, Text) and column.own_type is not None:
        note_lookalikes(table, name, column)
        return Covariate(factor(column))
    numbers = table.numbers(name)
    if not np.isnan(numbers).any() and not isinstance(column, Text):
        return Covariate(column)
    strays, filled = table.strays(name, numbers), ~is_missing(column)
    if not filled.any():
        return Covariate(numbers, f"{table.source}: the column {name} is empty. Fill it in, or leave it out.")
    if not isinstance(column, Text):
        return Covariate(column, _stray_message(table, name, strays) if strays.any() else None)
    if not strays.any() and not _is_meant_as_text(table, column):
        if not table.is_logical(name):
            return Covariate(_whole(numbers))
        if filled.all():
            return Covariate(numbers.astype(bool))
        return Covariate(pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), [False, True]))
    note_lookalikes(table, name, column)
    unusable = None
    if looks_like_dates(column.levels):
        unusable = (
            f"{table.source}: {name} holds dates, such as '{column.levels[0]}'. Turn them into day numbers, "
            f"or write factor({quoted(name)}) for a level for each date."
        )
    elif strays.any() and (2 * strays.sum() <= filled.sum() or _are_measurements(column)):
        unusable = _stray_message(table, name, strays)
    return Covariate(factor(column), table.unusable.get(name, unusable))


def _is_meant_as_text(table: Table, text: Text) -> bool:
    """A few whole numbers that a frame holds as text, as after `year.astype(str)`, are a factor."""
    is_short = len(text.levels) <= _MOST_CODES and text.codes.min() >= 0
    return table.from_frame and is_short and all(level.isdecimal() for level in text.levels)


def _are_measurements(text: Text) -> bool:
    """Numbers with a unit, or with a comma that has two readings."""
    sample = text.levels[:100]
    with_unit = sum(bool(_WITH_UNIT.fullmatch(level)) for level in sample)
    return 2 * with_unit > max(len(sample), 10) or 2 * sum(map(could_be_thousands, sample)) > len(sample)


def _stray_message(table: Table, name: str, strays: Array) -> str:
    at = np.flatnonzero(strays)
    cells = list(dict.fromkeys(text_at(table.columns[name], position)[:40] for position in at[:8]))
    cure = "Correct the cell, or make it blank if the value is missing"
    if any(map(could_be_thousands, cells)):
        cure = f"Its comma could mark decimals or thousands: give {option('decimal', ',')} or {option('decimal', '.')}"
    return (
        f"{table.place(table.rows[at])}: {name} is a column of numbers, but holds "
        f"{listing([repr(cell) for cell in cells])}. {cure}. "
        f"If its values are categories, write factor({quoted(name)})."
    )


def note_lookalikes(table: Table, name: str, text: Text) -> None:
    if is_remarks_name(name):
        return
    if respaced := [repr(level) for level in text.respaced]:
        table.notes.append(
            Note(
                f"{table.source}: {name} has {listing(respaced)} typed with and without extra spaces, "
                "which are ignored.",
                "respaced_levels",
                "info",
            )
        )
    keys = text.joined.casefold().replace(" ", "").split("\0")[1:-1]
    if len(set(keys)) >= len(text.levels) or len(keys) != len(text.levels):
        return
    alike = defaultdict(list)
    for key, level in zip(keys, text.levels, strict=True):
        alike[key].append(repr(level))
    groups = [" / ".join(group) for group in alike.values() if len(group) > 1]
    table.notes.append(
        Note(
            f"{table.source}: {name} has values that differ only in case or spaces ({listing(groups, 4)}). "
            "They are kept apart: if they are the same, spell them alike.",
            "lookalike_levels",
        )
    )
