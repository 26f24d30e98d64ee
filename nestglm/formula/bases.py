"""Centring, polynomials and splines. Each learns its constants in fitting and reuses them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FormulaError, warn
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.levels import level_listing
from nestglm.expressions.values import Basis, Value
from nestglm.formula.size_limits import check_size_limit
from nestglm.notes import Note

MAX_DEGREE = 25
_SPLINE_BATCH = 8_192


def _transformed(context: Context, name: str, x: Array, options: Callable[[Array], dict[str, Any]]) -> Any:
    """One of formulaic's stateful transforms. It learns on a sample, from which `options` gives its arguments."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    def run(column: Array, given: dict[str, Any], state: dict[str, Any]) -> Any:
        return stateful_eval(
            "f(x, **given)", {"f": TRANSFORMS[name], "x": column, "given": given}, None, state, None
        )

    if context.learning:
        sample = context.sample(x)
        context.memory.state = (options(sample), {})
        result = run(sample, *context.memory.state)
        if np.array_equal(sample, x):
            return result
    return run(x, *context.memory.state)


def scale(context: Context, x: Value, center: Value = True, scale: Value = True, ddof: Value = 1) -> Array:
    def options(sample: Array) -> dict[str, Any]:
        if scale is True and (len(sample) < 2 or (center is True and sample.min() == sample.max())):
            raise FormulaError(
                "every value is the same, so there is no spread to scale by. Drop the term.", code="bad_basis"
            )
        return {
            "center": center if isinstance(center, bool) else _number(center, "center"),
            "scale": scale if isinstance(scale, bool) else _number(scale, "scale"),
            "ddof": v.whole_number(ddof, "ddof", 0, 1),
        }

    return _transformed(context, "scale", v.column(x), options)


def center(context: Context, x: Value) -> Array:
    return scale(context, x, scale=False)


def standardize(
    context: Context, x: Value, center: Value = True, rescale: Value = True, ddof: Value = 0
) -> Array:
    return scale(context, x, center, rescale, ddof)


def _number(value: Value, name: str) -> float:
    found = v.constants(value, name)
    if len(found) != 1:
        raise FormulaError(f"{name} must be one number, not {v.describe(value)}.", code="bad_basis")
    return float(found[0])


def poly(context: Context, x: Value, degree: Value = 1, *, raw: Value = False) -> Basis:
    x, degree = v.column(x), v.whole_number(degree, "degree", 1, MAX_DEGREE)
    check_size_limit(len(x), degree)
    if v.flag(raw, "raw"):
        return Basis(x[:, None] ** np.arange(1, degree + 1))

    def options(sample: Array) -> dict[str, Any]:
        if (distinct := len(np.unique(sample))) <= degree:
            raise FormulaError(
                f"degree {degree} needs {degree + 1} different values, and there are {distinct}.",
                code="bad_basis",
            )
        return {"degree": degree}

    return Basis(np.asarray(_transformed(context, "poly", x, options)))


def bs(
    context: Context,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3,
    intercept: Value = False,
    boundary_knots: Value = None,
    *,
    include_intercept: Value = False,
    lower_bound: Value = None,
    upper_bound: Value = None,
) -> Basis:
    """B-splines. Beyond the boundary knots the end polynomials go on, as in R."""
    from formulaic.transforms import basis_spline

    x, degree = v.column(x), v.whole_number(degree, "degree", 1, MAX_DEGREE)
    whole = v.flag(intercept, "intercept") or v.flag(include_intercept, "include_intercept")

    def learn() -> Array:
        sample = context.sample(x)
        return _knots(
            sample, df, knots, _boundary(sample, boundary_knots, lower_bound, upper_bound), degree + whole
        )

    low, *inner, high = context.learn(learn)
    check_size_limit(len(x), len(inner) + degree + whole)
    if ((x < low) | (x > high)).any():
        doubt = Note(
            f"{context.text} is evaluated outside its boundary knots, {low:g} and {high:g}, "
            "where it can swing wildly. ns() goes on in a straight line.",
            "beyond_boundary_knots",
        )
        context.note(doubt)
        warn([] if context.learning else [doubt])
    # formulaic makes many passes over its column, so it gets each value once, in batches that stay in the cache.
    codes, distinct = pd.factorize(x, use_na_sentinel=False)
    batches = np.array_split(distinct, len(distinct) // _SPLINE_BATCH + 1)
    bases = (basis_spline(batch, None, inner, degree, whole, low, high, "extend") for batch in batches)
    columns = np.hstack([list(basis.values()) for basis in bases])
    return Basis(columns.take(codes, axis=1).T)


def ns(
    context: Context,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Basis:
    """Natural cubic splines: no curvature at the boundary knots, and straight beyond them."""
    from scipy.interpolate import BSpline

    x, whole = v.column(x), v.flag(intercept, "intercept")

    def learn() -> Any:
        sample = context.sample(x)
        ends = _boundary(sample, boundary_knots)
        sequence = np.pad(_knots(sample, df, knots, ends, least_df=1 + whole), 3, "edge")
        kept = np.eye(len(sequence) - 4)[:, 1 - whole :]
        curvature = BSpline(sequence, kept, 3)(ends, nu=2)
        # Adding zero clears any -0.0, whose sign would flip a reflection and so rotate the basis.
        uncurved = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
        return BSpline(sequence, kept @ uncurved, 3)

    spline = context.learn(learn)
    check_size_limit(len(x), spline.c.shape[1])
    inside = np.clip(x, spline.t[0], spline.t[-1])
    matrix, beyond = spline(inside), x != inside
    matrix[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return Basis(matrix)


def _boundary(sample: Array, both: Value, lower: Value = None, upper: Value = None) -> Array:
    ends = np.array([sample.min(), sample.max()]) if both is None else v.constants(both, "Boundary.knots")
    if len(ends) != 2:
        raise FormulaError("Boundary.knots must be two numbers.", code="bad_basis")
    low, high = np.sort(ends)
    low = low if lower is None else _number(lower, "lower_bound")
    high = high if upper is None else _number(upper, "upper_bound")
    if not -np.inf < low < high < np.inf:
        raise FormulaError(
            f"a spline needs a range of values, but these run from {low:g} to {high:g}.", code="bad_basis"
        )
    return np.array([low, high])


def _knots(sample: Array, df: Value, knots: Value, ends: Array, least_df: int) -> Array:
    """All the knots, with the ends. Without `knots`, the inner ones are at evenly spaced quantiles."""
    count = 0 if df is None else v.whole_number(df, "df", least_df, limits.DESIGN_COLUMNS) - least_df
    if knots is None:
        within = sample[(sample >= ends[0]) & (sample <= ends[1])]
        if not len(within):
            raise FormulaError("no value lies between the boundary knots.", code="bad_basis")
        inner = np.quantile(within, np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = np.sort(v.constants(knots, "knots"))
        check_size_limit(0, len(inner))
        if df is not None and count != len(inner):
            raise FormulaError("df and knots disagree. Give only one of them.", code="bad_basis")
    if ((inner <= ends[0]) | (inner >= ends[1])).any():
        raise FormulaError(
            f"the knots ({level_listing(inner)}) must lie strictly between {ends[0]:g} and {ends[1]:g}. "
            "Lower df, or give other knots.",
            code="bad_basis",
        )
    return np.r_[ends[0], inner, ends[1]]


def regression_spline(
    name: str,
    context: Context,
    x: Value,
    df: Value = None,
    knots: Value = None,
    lower_bound: Value = None,
    upper_bound: Value = None,
    constraints: Value = None,
) -> Basis:
    """formulaic's `cr` and `cc`."""
    x = v.column(x)
    v.require_defined(x)
    options = {
        "df": None if df is None else v.whole_number(df, "df", 1, limits.DESIGN_COLUMNS),
        "knots": None if knots is None else v.constants(knots, "knots"),
        "lower_bound": None if lower_bound is None else _number(lower_bound, "lower_bound"),
        "upper_bound": None if upper_bound is None else _number(upper_bound, "upper_bound"),
        "constraints": constraints,
    }
    check_size_limit(len(x), int(df or len(v.as_tuple(knots)) + 2))
    columns = _transformed(context, name, x, lambda _: options)
    return Basis(np.array(list(columns.values())).T, sums_to_one=constraints is None)
