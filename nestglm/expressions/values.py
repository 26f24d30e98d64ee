"""What an expression can be, and the conversions between them.

A value with one entry a row is a float array, a `Factor` or a `Basis`. Anything else is a constant: a
number, a string, a truth value, or a tuple of those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.expressions.levels import (
    MISSING,
    is_whole,
    level_listing,
    level_order,
    level_text,
    near_level,
    positions,
    read_number,
)

Value = Any


class Undefined(Exception):
    """A value that must be finite is not, in some rows."""

    def __init__(self, rows: Array, what: str) -> None:
        self.rows, self.what = rows, what


@dataclass(frozen=True, eq=False)
class Factor:
    """Each row's position in `levels`, or `MISSING`."""

    codes: Array
    levels: tuple[Any, ...]
    kind: Literal["factor", "text", "logical", "date"] = "factor"
    contrast: Any = None

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def used(self) -> Array:
        """Which levels occur."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0

    @cached_property
    def used_levels(self) -> tuple[Any, ...]:
        return tuple(level for level, used in zip(self.levels, self.used, strict=True) if used)

    def spread(self, by_level: Sequence[Any] | Array, missing: Any) -> Array:
        """For each row, its level's entry."""
        return np.append(np.asarray(by_level, dtype=type(missing)), missing)[self.codes]

    def recoded(self, levels: tuple[Any, ...]) -> "Factor":
        """The same values among other levels. A value that has no place there is missing."""
        places = positions(self.levels, levels)
        if places == list(range(len(places))):
            return replace(self, levels=levels)
        return replace(self, codes=self.spread(places, MISSING), levels=levels)

    def within(self, known: tuple[Any, ...]) -> "Factor":
        """The same values among the known levels, which must hold them all."""
        places = positions(self.levels, known)
        if MISSING in places:
            unseen = [v for v, p, u in zip(self.levels, places, self.used, strict=True) if u and p == MISSING]
            if unseen:
                raise FormulaError(
                    f"the fit has not seen {level_listing(unseen)}. "
                    f"The levels are {level_listing(known)}.{near_level(unseen[0], known)}",
                    code="unseen_level",
                )
        return self.recoded(known)


@dataclass(frozen=True, eq=False)
class Basis:
    """Several columns from one expression, such as a spline."""

    matrix: Array
    sums_to_one: bool = False

    def __len__(self) -> int:
        return len(self.matrix)


def array_of(value: Array | Factor | Basis) -> Array:
    """The array that holds a value's rows."""
    return value.codes if isinstance(value, Factor) else value.matrix if isinstance(value, Basis) else value


def has_rows(value: Value) -> bool:
    return isinstance(value, np.ndarray | Factor | Basis)


def take(value: Value, rows: Array | slice) -> Value:
    """These rows of a value. A constant stays as it is."""
    return _map_rows(value, lambda array: array[rows])


def repeat(value: Value, counts: Array) -> Value:
    return _map_rows(value, lambda array: np.repeat(array, counts, axis=0))


def _map_rows(value: Value, change: Callable[[Array], Array]) -> Value:
    if isinstance(value, Factor):
        return replace(value, codes=change(value.codes))
    if isinstance(value, Basis):
        return replace(value, matrix=change(value.matrix))
    return change(value) if isinstance(value, np.ndarray) else value


def same(first: Value, second: Value) -> bool:
    """Whether two values with rows are equal, but for rounding."""
    if type(first) is not type(second) or len(first) != len(second):
        return False
    if isinstance(first, Factor):
        return np.array_equal(first.recoded(second.levels).codes, second.codes)
    a, b = (array_of(value) for value in (first, second))
    size = np.abs(b[np.isfinite(b)]).max(initial=0)
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-10, atol=1e-13 * size, equal_nan=True)


def require_defined(value: Value) -> None:
    """Raise `Undefined` unless every row is finite, or has a level."""
    if isinstance(value, Factor):
        if len(value) and value.codes.min() == MISSING:
            raise Undefined(value.codes == MISSING, "missing or outside every level")
        return
    array = array_of(value)
    finite = np.isfinite(array)
    if not finite.all():
        first = array[~finite][0]
        rows = np.asarray(~finite.reshape(len(array), -1).all(axis=1))
        raise Undefined(rows, "not a number" if np.isnan(first) else str(first))


def merged(codes: Array, levels: Sequence[Any], kind: Any, sort: bool) -> Factor:
    """A factor in which levels that read the same are one."""
    whole = [int(v) if is_whole(v) else v for v in levels]
    distinct = {level_text(level): level for level in whole}.values()
    return Factor(codes, tuple(whole), kind).recoded(
        tuple(sorted(distinct, key=level_order) if sort else distinct)
    )


def from_series(column: pd.Series) -> Array | Factor:
    if column.dtype.kind in "iufb":
        plain = isinstance(column.dtype, np.dtype)
        array = np.asarray(column.to_numpy(), float) if plain else column.to_numpy(float, na_value=np.nan)
        return logical(array) if column.dtype.kind == "b" else array
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = (
        (column.array.codes, column.dtype.categories) if is_categorical else pd.factorize(column)
    )
    found = Factor(codes.astype(np.intp, copy=False), tuple(distinct.tolist()))
    if all(isinstance(level, bool | np.bool_) for level in found.levels):
        return logical(found.spread(found.levels, np.nan))
    if not is_categorical and all(isinstance(level, Real | Decimal) for level in found.levels):
        return found.spread(found.levels, np.nan)
    if all(isinstance(level, date | timedelta) for level in found.levels):
        return merged(found.codes, found.levels, "date", sort=True)
    # as.numeric() of levels that are all numbers must give those numbers, however they are stored.
    is_factor = is_categorical and any(math.isnan(read_number(level)) for level in found.levels)
    return merged(found.codes, found.levels, "factor" if is_factor else "text", sort=not is_categorical)


def as_factor(value: Value) -> Factor:
    if isinstance(value, Factor):
        return value
    if not isinstance(value, np.ndarray):
        raise FormulaError(f"a column is needed, not {describe(value)}.", code="not_a_column")
    codes, distinct = pd.factorize(value)
    return merged(codes, distinct.tolist(), "factor", sort=True)


def logical(value: Value) -> Value:
    """Truth from numbers, where 0 is false and NaN is unknown."""
    if isinstance(value, np.ndarray):
        codes = (value != 0).astype(np.intp)
        codes[np.isnan(value)] = MISSING
        return Factor(codes, (False, True), "logical")
    if isinstance(value, tuple):
        return tuple(map(logical, value))
    return bool(value) if value == value else value


def is_text(value: Value) -> bool:
    return isinstance(value, str) or (isinstance(value, Factor) and value.kind != "logical")


def numbers(value: Value) -> Any:
    """A value as floats, for arithmetic."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Factor) and value.kind == "logical":
        return value.spread(value.levels, np.nan)
    if all(isinstance(item, Real) for item in as_tuple(value)):
        return np.array(value, dtype=float)
    cure = " Compare it with a level, as in x == 'a'." if isinstance(value, Factor) else ""
    raise FormulaError(f"numbers are needed, not {describe(value)}.{cure}", code="not_numbers")


def column(value: Value) -> Array:
    """A value as one float a row."""
    if not has_rows(value):
        raise FormulaError(f"a column is needed, not {describe(value)}.", code="not_a_column")
    return numbers(value)


def describe(value: Value) -> str:
    if isinstance(value, Factor):
        noun = {"date": "dates", "text": "text", "logical": "truth values"}.get(value.kind, "a factor")
        return f"{noun} ({level_listing(value.levels[:3])}{', ...' if len(value.levels) > 3 else ''})"
    if has_rows(value):
        return "several columns" if isinstance(value, Basis) else "a column of numbers"
    return f"a list of {len(value)} values" if isinstance(value, tuple) else level_listing([value])


def as_tuple(value: Value) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def constant(value: Any) -> Value:
    """A number, array or list from outside as a constant of our own."""
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=level_order)
    return tuple(map(constant, value)) if isinstance(value, list | tuple | range) else value


def require_aligned(*values: Value) -> None:
    if any(map(has_rows, values)) and any(isinstance(v, tuple) and len(v) != 1 for v in values):
        raise FormulaError(
            "a list of values can't be lined up with the rows of the data. To test for any of several "
            "values, write x %in% c(...). To use a value for each nest, make it a column of the data.",
            code="bad_expression",
        )


def elementwise(function: Callable[..., Any], *values: Value) -> Value:
    """Apply a numpy function to columns and constants alike."""
    require_aligned(*values)
    result = function(*map(numbers, values))
    return result if any(map(has_rows, values)) else constant(result)


def flag(value: Value, name: str) -> bool:
    if has_rows(value) or value not in (True, False):
        raise FormulaError(f"{name} must be TRUE or FALSE, not {describe(value)}.", code="bad_arguments")
    return bool(value)


def whole_number(value: Value, name: str, least: int, most: int) -> int:
    if not (isinstance(value, int | float) and least <= value <= most and value == int(value)):
        raise FormulaError(
            f"{name} must be a whole number from {least} to {most:,}, not {describe(value)}.",
            code="bad_arguments",
        )
    return int(value)


def constants(value: Value, name: str) -> Array:
    """An argument that must be one or more fixed numbers."""
    if has_rows(value) or np.isnan(array := np.atleast_1d(numbers(value))).any():
        raise FormulaError(
            f"{name} must be fixed numbers, such as c(10, 20), not {describe(value)}.", code="bad_arguments"
        )
    return array
