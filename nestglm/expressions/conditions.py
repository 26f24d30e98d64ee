"""Conditions on rows, as in `where="species == 'greg' & year >= 2015"`."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FormulaError, NestglmError, counted, listing, suggestion
from nestglm.expressions import functions, numeric, operators
from nestglm.expressions import values as v
from nestglm.expressions.context import Context, Memory
from nestglm.expressions.levels import level_listing, read_number
from nestglm.expressions.syntax import Node, name_suggestion, parse, quoted
from nestglm.expressions.tokens import tokenize
from nestglm.expressions.values import Factor, Value
from nestglm.notes import Note

_MEMBERSHIP = ("%in%", "in", "not in")
_EQUALITY = ("==", "!=", *_MEMBERSHIP)
_ORDER = ("<", "<=", ">", ">=")
_LAST_DAY = 100_000
_EPOCH = datetime(1970, 1, 1)


class Verdict(NamedTuple):
    """Where a condition is true, and where a missing value leaves it unknown. As in R, those are not kept."""

    kept: Array
    unknown: Array
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Dates:
    """A column or constant of days since 1970."""

    days: Value


def parse_condition(text: object) -> Node:
    """The condition's tree, whose `names` are the columns that it needs."""
    if not isinstance(text, str) or not text.strip():
        raise FormulaError(
            f"A condition is text, such as \"site == 'a' & year >= 2015\", not {text!r}.",
            code="bad_condition",
        )
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"The condition has {len(text):,} characters: the limit is {limits.FORMULA_CHARACTERS:,}. "
            "Compute it as a column of the data.",
            code="too_long",
        )
    try:
        return parse([token for token in tokenize(text) if token.kind != "newline"])
    except FormulaError as error:
        raise FormulaError(
            error.note.reworded(str(error).replace("The formula", "The condition", 1))
        ) from None


def evaluate_condition(
    text: str, names: Collection[str], column: Callable[[str], pd.Series], row: str = "row"
) -> Verdict:
    """Test each row. `column` gives the cells of one of `names`, as numbers, dates or text."""
    tree, rows = parse_condition(text), _Rows(names, column)
    with _explained(f"In the condition {tree.text}"):
        value = rows.evaluate(tree)
        if not (isinstance(value, Factor) and value.kind == "logical"):
            found = "dates" if isinstance(value, _Dates) else v.describe(value)
            raise FormulaError(
                f"it gives {found}, not true or false for each row. Compare a column, as in x == 1.",
                code="not_a_condition",
            )
    truth = v.numbers(value)
    unknown = np.isnan(truth)
    if unknown.any():
        rows.memory.notes.append(
            Note(
                f"Left out {counted(unknown.sum(), row)} where a missing value leaves {tree.text} undecided. "
                "To keep such rows, add | is.na() of the column.",
                "undecided_rows",
            )
        )
    return Verdict(truth == 1, unknown, tuple(dict.fromkeys(rows.memory.notes)))


def evaluate_column(
    text: str,
    names: Collection[str],
    column: Callable[[str], pd.Series],
    size: int,
    extra: Mapping[str, functions.Function],
) -> tuple[pd.Series, tuple[str, ...]]:
    """An expression's value on each of `size` rows, and notes. The `extra` functions leave dates as they are."""
    tree, rows = parse_condition(text), _Rows(names, column, extra)
    with _explained(f"In the expression {tree.text}"):
        value = rows.evaluate(tree)
        plain = getattr(value, "days", value)
        if not isinstance(plain, Factor | np.ndarray | str | float | int):
            raise FormulaError(
                f"it gives {v.describe(plain)}, not a value for each row.", code="not_a_column"
            )
    if isinstance(plain, Factor):
        cells = pd.Series([*plain.levels, None], dtype=object).take(plain.codes).infer_objects()
    else:
        cells = pd.Series(plain, index=range(size))
    if isinstance(value, _Dates):
        cells = pd.to_datetime((cells.where(cells.abs() < _LAST_DAY) * 86_400).round(), unit="s")
    return cells, tuple(dict.fromkeys(rows.memory.notes))


@contextmanager
def _explained(place: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except v.Undefined:
        raise FormulaError(
            f"{place}: a summary meets missing values. Add na.rm = TRUE.", code="missing_values"
        ) from None
    except (ValueError, TypeError, ArithmeticError) as error:
        if isinstance(error, NestglmError) and not isinstance(error, FormulaError):
            raise
        raise FormulaError(f"{place}: {error}", code=getattr(error, "code", "bad_expression")) from None


class _Rows:
    def __init__(
        self,
        names: Collection[str],
        column: Callable[[str], pd.Series],
        extra: Mapping[str, functions.Function] = {},
    ) -> None:
        self.names, self.column, self.extra, self.memory, self.count = names, column, extra, Memory(), 0

    def evaluate(self, node: Node) -> Value:
        if node.kind == "literal":
            return node.value
        if node.kind == "name":
            return self._name(node.value)
        arguments = [self.evaluate(child) for child in node.children]
        context = Context(node.text, self.memory, True, lambda: np.arange(self.count))
        if node.kind == "brackets":
            return arguments[0]
        if node.kind == "chain":
            value = arguments[0]
            for operator, operand in zip(node.value, arguments[1:], strict=True):
                value = _infix(context, operator, value, operand)
            return value
        name = functions.own_name(node.value) if node.kind == "call" else ""
        dated = [isinstance(argument, _Dates) for argument in arguments]
        if name in self.extra:
            if dated == [True]:
                return arguments[0]
            value = functions.call(name, self.extra[name], context, arguments, node.keywords)
            return _as_dates(value) if isinstance(value, Factor) and value.kind == "date" else value
        if name in ("ifelse", "pmin", "pmax") and any(dated[name == "ifelse" :]):
            days = [
                _as_dates(one).days if isinstance(one, str) else getattr(one, "days", one)
                for one in arguments
            ]
            return _Dates(functions.call(name, functions.FUNCTIONS[name], context, days, node.keywords))
        if name not in _OWN and any(dated):
            raise FormulaError(
                f"{node.text} can't take dates. Compare them with text, as in x >= '2015-05-01'.",
                code="bad_condition",
            )
        if node.kind == "list":
            return numeric.combine(context, *arguments)
        if node.kind == "prefix":
            return operators.prefix(node.value, arguments[0])
        known = {**functions.FUNCTIONS, **_OWN, **self.extra}
        if name not in known:
            raise FormulaError(
                f"{name}() is not a function that can be used here.{suggestion(name, known)}",
                code="no_such_function",
            )
        return functions.call(name, known[name], context, arguments, node.keywords)

    def _name(self, name: str) -> Value:
        if name in self.names:
            value = v.from_series(self.column(name))
            self.count = len(value)
            return _as_dates(value) if isinstance(value, Factor) and value.kind == "date" else value
        if name in functions.CONSTANTS:
            return functions.CONSTANTS[name]
        cure = name_suggestion(name, self.names) or f" If it is a value, put it in quotes: '{name}'."
        columns = listing([quoted(str(known)) for known in self.names], 20)
        raise FormulaError(
            f"'{name}' is not a column.{cure} The columns are {columns}.", code="no_such_column"
        )


def _infix(context: Context, operator: str, left: Value, right: Value) -> Value:
    dated = [isinstance(side, _Dates) for side in (left, right)]
    if any(dated) and operator in ("+", "-"):
        moved = operators.infix(context, operator, *(getattr(side, "days", side) for side in (left, right)))
        return moved if all(dated) else _Dates(moved)
    if any(dated) or (operator in _ORDER and v.is_text(left) and v.is_text(right)):
        if operator not in (*_EQUALITY, *_ORDER):
            raise FormulaError(
                f"{operator} can't take dates. Compare them with text, as in x >= '2015-05-01'.",
                code="bad_condition",
            )
        left, right = _as_dates(left).days, _as_dates(right).days
        # A date without a time stands for its whole day.
        if any(not v.has_rows(side) and not (v.numbers(side) % 1).any() for side in (left, right)):
            left, right = v.elementwise(np.floor, left), v.elementwise(np.floor, right)
    elif operator not in _EQUALITY:
        left, right = _as_numbers(context, left), _as_numbers(context, right)
    if operator in _MEMBERSHIP:
        found = _is_element(context, left, right)
        return operators.prefix("!", found) if operator == "not in" else found
    if operator in _EQUALITY and any(isinstance(side, float) and np.isnan(side) for side in (left, right)):
        raise FormulaError("nothing equals NA. Write is.na(x), or !is.na(x).", code="bad_condition")
    return operators.infix(context, operator, left, right)


def _is_element(context: Context, el: Value, table: Value) -> Value:
    """As in R, a missing value is in the list only if NA is."""
    if not v.has_rows(el) or v.has_rows(table):
        return operators.is_element(context, el, table)
    present = tuple(item for item in v.as_tuple(table) if item == item)
    found = v.numbers(operators.is_element(context, el, present))
    return v.logical(np.nan_to_num(found, nan=len(present) < len(v.as_tuple(table))))


def _as_numbers(context: Context, value: Value) -> Value:
    """Rows are chosen before they are checked, so a column of numbers may still hold a stray word."""
    if not (isinstance(value, Factor) and v.is_text(value)):
        return value
    read = np.array([read_number(level) for level in value.levels], float)
    words = [level for level, stray in zip(value.levels, np.isnan(read) & value.used, strict=True) if stray]
    if words and len(words) == len(value.used_levels):
        return value
    if words:
        context.note(
            Note(
                f"In {context.text}, what is no number counts as missing: {level_listing(words)}.",
                "not_numbers",
            )
        )
    return value.spread(read, np.nan)


def _as_dates(value: Value) -> _Dates:
    if isinstance(value, _Dates):
        return value
    if isinstance(value, Factor):
        return _Dates(value.spread([_day(level) for level in value.levels], np.nan))
    if v.has_rows(value):
        raise FormulaError("dates can't be compared with a column of numbers.", code="bad_condition")
    return _Dates(tuple(map(_day, value)) if isinstance(value, tuple) else _day(value))


def _day(written: Any) -> float:
    try:
        moment = datetime.fromisoformat(written.isoformat() if isinstance(written, date) else written)
    except (TypeError, ValueError):
        raise FormulaError(
            f"{level_listing([written])} is not a date written as '2015-05-01', in quotes. "
            "Compare other text by ==, != or %in%.",
            code="not_a_date",
        ) from None
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds() / 86_400


def _is_na(context: Context, x: Value) -> Value:
    x = getattr(x, "days", x)
    return v.logical((x.codes < 0 if isinstance(x, Factor) else np.isnan(v.column(x))).astype(float))


def _paste(context: Context, *parts: Value, sep: Value = " ") -> Value:
    """As R's, but missing where any part is."""
    if any(isinstance(part, _Dates) for part in parts) or not any(map(v.has_rows, parts)):
        raise FormulaError("paste() joins columns of text or numbers.", code="bad_expression")
    columns = [v.as_factor(part) if v.has_rows(part) else part for part in parts]
    texts = [
        pd.Series(
            [*(f"{x:.15g}" if isinstance(x, float) else str(x) for x in one.levels), None], dtype=object
        )
        .take(one.codes)
        .reset_index(drop=True)
        if isinstance(one, Factor)
        else f"{one:.15g}"
        if isinstance(one, float)
        else str(one)
        for one in columns
    ]
    return v.from_series(reduce(lambda left, right: left + str(sep) + right, texts))


_OWN: dict[str, functions.Function] = {
    "is.na": _is_na,
    "is.element": lambda context, el, table: _infix(context, "%in%", el, table),
    "as.numeric": lambda context, x: numeric.as_numeric(context, getattr(x, "days", x)),
    "paste": _paste,
    "as.Date": lambda context, x: _as_dates(x),
}
