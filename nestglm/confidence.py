"""Confidence limits, as every kind of estimate makes them."""

import math
from numbers import Real
from statistics import NormalDist

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FitError

RESULT_COLUMNS = ("estimate", "se", "lower", "upper")


def critical_z(alpha: float) -> float:
    """The normal quantile for two-sided limits that miss with probability `alpha`."""
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise FitError(
            f"alpha={alpha!r} is not between 0 and 1. For a 95% confidence interval give alpha=0.05.",
            code="bad_option",
            option="alpha",
        )
    return -NormalDist().inv_cdf(alpha / 2)


def critical_t(alpha: float, df: Array | float) -> Array:
    """The same for Student's t, which is the normal where `df` is infinite."""
    z = critical_z(alpha)
    if np.isinf(df).all():
        return np.full(np.shape(df), z)
    from scipy.special import stdtrit

    return np.where(np.isinf(df), z, -stdtrit(np.minimum(df, 1e12), alpha / 2))


def two_sided_p(statistics: Array, df: Array) -> Array:
    """The p-values of t statistics."""
    normal = np.array([math.erfc(abs(value) / math.sqrt(2)) for value in statistics])
    if np.isinf(df).all():
        return normal
    from scipy.special import stdtr

    return np.where(np.isinf(df), normal, 2 * stdtr(np.minimum(df, 1e12), -np.abs(statistics)))


def logit_limits(estimate: Array, se: Array, alpha: float) -> tuple[Array, Array]:
    """Delta-method limits on the logit scale. An estimate of 0 or 1 has none."""
    return logit_margins(estimate, critical_z(alpha) * se)


def logit_margins(estimate: Array, half_width: Array) -> tuple[Array, Array]:
    """The same for any multiple of the standard error, such as a quantile of t."""
    inside = np.where((estimate > 0) & (estimate < 1), estimate, np.nan)
    margin = half_width / (inside * (1 - inside))
    with np.errstate(over="ignore"):
        lower, upper = (inside / (inside + (1 - inside) * np.exp(shift)) for shift in (margin, -margin))
    return lower, upper
