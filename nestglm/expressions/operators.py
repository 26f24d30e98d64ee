"""Arithmetic, comparison and logic, as R does them: in floats, with unknowns staying unknown."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nestglm.errors import FormulaError
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.levels import MISSING, level_listing, near_level, positions
from nestglm.expressions.values import Factor, Value
from nestglm.notes import Note

MAX_SEQUENCE = 10_000

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda base, power: base ** (float(power) if power.ndim == 0 else power),
    **dict.fromkeys(["%%", "%"], np.mod),
    **dict.fromkeys(["%/%", "//"], np.floor_divide),
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def prefix(operator: str, value: Value) -> Value:
    if operator == "!":
        return v.logical(v.elementwise(lambda x: 1 - np.abs(np.sign(x)), value))
    return v.elementwise(np.negative if operator == "-" else np.positive, value)


def infix(context: Context, operator: str, left: Value, right: Value) -> Value:
    if operator in _ARITHMETIC:
        return v.elementwise(_ARITHMETIC[operator], left, right)
    if operator in _COMPARISONS:
        return _compare(context, operator, left, right)
    if operator == ":":
        return sequence(context, left, right)
    if operator in ("%in%", "in", "not in"):
        found = is_element(context, left, right)
        return prefix("!", found) if operator == "not in" else found
    # One false settles "and", and one true settles "or", even beside an unknown.
    settles = operator != "&"

    def combine(a: Any, b: Any) -> Any:
        a, b = np.abs(np.sign(a)), np.abs(np.sign(b))
        return np.where((a == settles) | (b == settles), settles, np.minimum(a, b))

    return v.logical(v.elementwise(combine, left, right))


def _compare(context: Context, operator: str, left: Value, right: Value) -> Value:
    v.require_aligned(left, right)
    left, right = (x[0] if isinstance(x, tuple) and len(x) == 1 else x for x in (left, right))
    if not (v.is_text(left) or v.is_text(right)):
        test = _COMPARISONS[operator]
        return v.logical(
            v.elementwise(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)), left, right)
        )
    if operator not in ("==", "!="):
        text = left if v.is_text(left) else right
        raise FormulaError(
            f"{operator} needs numbers, not {v.describe(text)}. Use == or %in%.", code="not_numbers"
        )
    if v.has_rows(left) and v.has_rows(right):
        first, second = v.as_factor(left), v.as_factor(right)
        same = first.codes == second.recoded(first.levels).codes
        equal = v.logical(np.where((first.codes == MISSING) | (second.codes == MISSING), np.nan, same))
    else:
        equal = is_element(context, *((left, right) if v.has_rows(left) else (right, left)))
    return equal if operator == "==" else prefix("!", equal)


def is_element(context: Context, el: Value, table: Value) -> Value:
    """Whether each value is among those of `table`."""
    if v.has_rows(table):
        raise FormulaError(
            "the right of %in% must be a list of values, such as c('a', 'b'), not a column.",
            code="bad_expression",
        )
    wanted = v.as_tuple(table)
    if not v.has_rows(el):
        found = tuple(place != MISSING for place in positions(v.as_tuple(el), wanted))
        return found if isinstance(el, tuple) else found[0]
    if not isinstance(el, Factor) and not any(map(v.is_text, wanted)):
        x = v.numbers(el)
        return v.logical(np.where(np.isnan(x), np.nan, np.isin(x, v.numbers(wanted))))
    factor = v.as_factor(el)
    if context.learning:
        places = zip(wanted, positions(wanted, factor.used_levels), strict=True)
        absent = [value for value, place in places if place == MISSING]
        # A range of numbers is not expected to be full.
        if absent and (len(absent) == len(wanted) or any(map(v.is_text, wanted))):
            context.note(
                Note(
                    f"In {context.text}, {level_listing(absent)} {'match' if absent[1:] else 'matches'} no row. "
                    f"The values are {level_listing(factor.used_levels)}.{near_level(absent[0], factor.used_levels)}",
                    "value_matches_no_row",
                )
            )
    matches = [place != MISSING for place in positions(factor.levels, wanted)]
    return v.logical(factor.spread(matches, np.nan))


def sequence(
    context: Context, from_: Value, to: Value, by: Value = None, length_out: Value = None
) -> tuple[float, ...]:
    """R's `seq` and `from:to`."""
    if any(v.has_rows(x) or isinstance(x, tuple) for x in (from_, to, by)):
        raise FormulaError(
            "a sequence runs between two fixed numbers. Write an interaction outside I().",
            code="bad_sequence",
        )
    first, last = float(v.numbers(from_)), float(v.numbers(to))
    if length_out is not None:
        if by is not None:
            raise FormulaError("give seq() either by or length.out, not both.", code="bad_sequence")
        return v.constant(np.linspace(first, last, v.whole_number(length_out, "length.out", 1, MAX_SEQUENCE)))
    step = v.numbers(by if by is not None else 1 if last >= first else -1)
    steps = (last - first) / step
    if not 0 <= steps < MAX_SEQUENCE:
        raise FormulaError(
            f"a sequence must reach its end in fewer than {MAX_SEQUENCE:,} steps.", code="bad_sequence"
        )
    # The margin keeps the last value where rounding falls just short of it.
    run = first + step * np.arange(int(steps + 1e-10) + 1)
    return v.constant(np.minimum(run, last) if step > 0 else np.maximum(run, last))
