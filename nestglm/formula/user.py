"""Functions from the caller's scope, and the check that each works row by row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.levels import MISSING, is_whole
from nestglm.expressions.values import Basis, Factor, Value
from nestglm.formula.size_limits import check_size_limit

Run = Callable[[list[Value]], Value]

_PROBE_ROWS = 16
_CURE = "Use scale(), mean(), sd() or quantile(), whose results are kept, or compute a column first."


@dataclass(frozen=True)
class _Summary:
    """The function gave one result for the whole column."""

    value: Value


@dataclass(frozen=True)
class _Rowwise:
    """A few rows from fitting with their results, which the function must give again in prediction."""

    arguments: list[Value]
    result: Value
    trusted: bool  # one of numpy's own elementwise functions


def call(
    context: Context, function: Callable[..., Any], arguments: list[Value], names: tuple[str, ...]
) -> Value:
    def run(given: list[Value]) -> Value:
        return _run(function, given, names, context.text)

    if not context.learning:
        return _predict(context, run, arguments)
    result = run(arguments)
    if not v.has_rows(result):
        context.memory.state = _Summary(run([context.sample(argument) for argument in arguments]))
        return context.memory.state.value
    trusted = isinstance(function, np.ufunc)
    if trusted or _is_rowwise(run, arguments, result):
        rows = np.array([0]) if trusted else _probes(arguments, len(result))[0]
        kept = [v.take(argument, rows) for argument in arguments]
        context.memory.state = _Rowwise(kept, v.take(result, rows), trusted)
    else:
        context.note(
            f"{context.text} gives each row a value that depends on the other rows. The fit then depends on "
            f"the layout of the data, and can't predict. {_CURE}"
        )
    return result


def _predict(context: Context, run: Run, arguments: list[Value]) -> Value:
    fitted = context.memory.state
    if isinstance(fitted, _Summary):
        return fitted.value
    if fitted is not None:
        if not (fitted.trusted or v.same(run(fitted.arguments), fitted.result)):
            raise FormulaError(
                f"{context.text} no longer gives the values that it gave in fitting. Refit.",
                code="own_function_failed",
            )
        result = run(arguments)
        if not v.has_rows(result):
            raise FormulaError(
                f"{context.text} did not give one value for each row.", code="own_function_failed"
            )
        if fitted.trusted or not len(result) or _is_rowwise(run, arguments, result):
            both_factors = isinstance(result, Factor) and isinstance(fitted.result, Factor)
            return result.within(fitted.result.levels) if both_factors else result
    raise FormulaError(
        f"{context.text} gives each row a value that depends on the other rows, so it can't be "
        f"evaluated on new data. {_CURE}",
        code="own_function_failed",
    )


def _is_rowwise(run: Run, arguments: list[Value], result: Value) -> bool:
    try:
        with np.errstate(all="ignore"):
            return all(
                v.same(run([v.take(argument, rows) for argument in arguments]), v.take(result, rows))
                for rows in _probes(arguments, len(result))
            )
    except FormulaError:
        return False


def _probes(arguments: list[Value], count: int) -> list[Array]:
    """Sets of rows on which a function that looks at other rows would give itself away."""
    extremes = {0, count - 1}
    for argument in filter(v.has_rows, arguments):
        array = v.array_of(argument)
        extremes.update(np.r_[array.argmin(axis=0), array.argmax(axis=0)].tolist())
    spaced = np.linspace(count - 1, 0, min(count, _PROBE_ROWS)).astype(np.intp)
    # Each extreme comes twice, since some sound functions treat a single row as a scalar.
    return [np.r_[spaced, sorted(extremes)], *(np.array([row, row]) for row in sorted(extremes))]


def _run(function: Callable[..., Any], arguments: list[Value], names: tuple[str, ...], text: str) -> Value:
    given = list(zip(names, map(_outward, arguments), strict=True))
    try:
        result = function(*(x for name, x in given if not name), **{name: x for name, x in given if name})
    except Exception as error:
        raise FormulaError(
            f"{text} raised {type(error).__name__}: {error}. A function is given whole columns, as pandas "
            "Series: use numpy's functions in it, not math's.",
            code="own_function_failed",
        ) from error
    count = next((len(argument) for argument in arguments if v.has_rows(argument)), None)
    if result is None:
        raise FormulaError(f"{text} returned None.", code="own_function_failed")
    if np.ndim(result) == 0 or len(result) != count:
        return v.constant(result)
    if isinstance(result, pd.Series | pd.DataFrame) and result.index.sort_values().equals(
        pd.RangeIndex(count)
    ):
        result = result.sort_index()
    if np.ndim(result) == 1:
        return v.from_series(pd.Series(result))
    matrix = np.asarray(result, dtype=float).reshape(count, -1)
    check_size_limit(*matrix.shape)
    return matrix[:, 0] if matrix.shape[1] == 1 else Basis(matrix)


def _outward(value: Value) -> Any:
    """A value as Python code expects it. Columns are copies, which the function is free to change."""
    if isinstance(value, Factor):
        if value.kind == "logical" and (value.codes == MISSING).any():
            raise FormulaError(
                "a comparison that is given to a function is undefined in some rows.",
                code="own_function_failed",
            )
        plain = pd.Series(value.levels).array.take(value.codes, allow_fill=True)
        return pd.Series(plain)
    if isinstance(value, Basis):
        return value.matrix.copy()
    if isinstance(value, np.ndarray):
        return pd.Series(value, copy=True)
    if isinstance(value, tuple):
        return [_outward(item) for item in value]
    # A formula has only floats, but Python's counts and degrees must be integers.
    return int(value) if is_whole(value) else value
