"""Functions of numbers: row by row, or summaries that are frozen at fitting."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from nestglm.errors import FormulaError
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.levels import MISSING, level_listing, level_text, read_number
from nestglm.expressions.values import Factor, Value
from nestglm.notes import Note


def rowwise(function: Callable[[Any], Any]) -> Callable[..., Value]:
    return lambda context, x: v.elementwise(function, x)


def parallel(function: Callable[[Any, Any], Any]) -> Callable[..., Value]:
    return lambda context, x, *others: v.elementwise(lambda *all_: reduce(function, all_), x, *others)


def summary(function: Callable[[Any], Any]) -> Callable[..., Value]:
    def summarise(context: Context, x: Value, *, na_rm: Value = False) -> Value:
        return context.learn(lambda: v.constant(function(_sample(context, x, na_rm))))

    return summarise


def pooled_summary(function: Callable[[Any], Any]) -> Callable[..., Value]:
    """A summary of all its arguments together, as R's `max` is."""

    def summarise(context: Context, x: Value, *others: Value, na_rm: Value = False) -> Value:
        parts = (x, *others)
        if others and any(map(v.has_rows, parts)):
            context.note(
                Note(
                    f"{context.text} is one number for the whole study, as in R. "
                    "For the larger or smaller value in each row, use pmax() or pmin().",
                    "whole_study_summary",
                )
            )
        return context.learn(
            lambda: v.constant(function(np.concatenate([_sample(context, p, na_rm) for p in parts])))
        )

    return summarise


def _sample(context: Context, x: Value, na_rm: Value) -> Any:
    if v.flag(na_rm, "na.rm") and v.has_rows(x):
        sample = v.numbers(x)[context.census()]
        sample = sample[~np.isnan(sample)]
    else:
        sample = np.atleast_1d(v.numbers(context.sample(x)))
    if not len(sample):
        raise FormulaError("there are no values to summarise.", code="no_values")
    return sample


def variance(sample: Any) -> float:
    if len(sample) < 2:
        raise FormulaError("a spread needs at least two values.", code="no_values")
    return float(np.var(sample, ddof=1))


def quantile(
    context: Context, x: Value, probs: Value = (0, 0.25, 0.5, 0.75, 1), na_rm: Value = False
) -> Value:
    def compute() -> Value:
        found = v.constant(np.quantile(_sample(context, x, na_rm), v.constants(probs, "probs")))
        return found if isinstance(probs, tuple) else found[0]

    return context.learn(compute)


def log(context: Context, x: Value, base: Value = None) -> Value:
    if base is None:
        return v.elementwise(np.log, x)
    # These two are exact at whole powers, which matters inside floor() and ==.
    if not v.has_rows(base) and base in (2, 10):
        return v.elementwise(np.log2 if base == 2 else np.log10, x)
    return v.elementwise(lambda a, b: np.log(a) / np.log(b), x, base)


def round_(context: Context, x: Value, digits: Value = 0) -> Value:
    places = v.whole_number(digits, "digits", -15, 15)
    return v.elementwise(lambda a: np.round(a, places), x)


def combine(context: Context, *items: Value) -> tuple[Any, ...]:
    """R's `c`."""
    if any(map(v.has_rows, items)):
        raise FormulaError("a list holds fixed values, not columns.", code="bad_expression")
    return tuple(value for item in items for value in v.as_tuple(item))


def as_numeric(context: Context, x: Value) -> Value:
    """Text is read as numbers, and a factor gives the position of each level from 1, as in R."""
    if not v.is_text(x):
        return v.elementwise(np.positive, x)
    if not isinstance(x, Factor):
        return read_number(x)
    if x.kind == "date":
        raise FormulaError(
            "dates can't be used as numbers. Use day, or add a column of day numbers.", code="not_numbers"
        )
    if x.kind == "factor":
        context.note(
            Note(
                f"{context.text} numbers the levels 1, 2, ... in the order {level_listing(x.levels)}, as in R.",
                "levels_numbered",
            )
        )
        return x.spread(np.arange(1, len(x.levels) + 1), np.nan)
    read = [read_number(level) for level in x.levels]
    words = [level for level, n, used in zip(x.levels, read, x.used, strict=True) if used and n != n]
    if words:
        raise FormulaError(
            f"{level_listing(words)} can't be read as numbers. "
            "To number the levels 1, 2, ..., write as.numeric(factor(x)).",
            code="not_numbers",
        )
    return x.spread(read, np.nan)


def as_character(context: Context, x: Value) -> Factor:
    found = v.as_factor(x)
    return v.merged(found.codes, [level_text(level) for level in found.levels], "text", sort=True)


def as_integer(context: Context, x: Value) -> Value:
    return v.elementwise(np.trunc, as_numeric(context, x))


def ifelse(context: Context, test: Value, yes: Value, no: Value) -> Value:
    if not (v.is_text(yes) or v.is_text(no)):
        chosen = v.elementwise(_choose, test, yes, no)
        return v.logical(chosen) if _is_logical(yes) and _is_logical(no) else chosen
    v.require_aligned(test, yes, no)
    if not any(map(v.has_rows, (test, yes, no))):
        return yes if v.flag(test, "the test") else no
    first, second = (_as_text(branch) for branch in (yes, no))
    shifted = np.where(second.codes == MISSING, MISSING, second.codes + len(first.levels))
    codes = np.nan_to_num(_choose(v.numbers(test), first.codes, shifted), nan=MISSING).astype(np.intp)
    return v.merged(codes, [*first.levels, *second.levels], "text", sort=True)


def _choose(test: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _is_logical(value: Value) -> bool:
    return isinstance(value, bool) or (isinstance(value, Factor) and value.kind == "logical")


def _as_text(branch: Value) -> Factor:
    if v.has_rows(branch):
        return v.as_factor(branch)
    (level,) = v.as_tuple(branch)
    return Factor(np.array([0]), (level,)) if level == level else Factor(np.array([MISSING]), ())
