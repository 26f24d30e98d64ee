"""Resampling of whole nests or broods, and limits from replicates."""

import numpy as np

from nestglm.arrays import Array
from nestglm.confidence import critical_z
from nestglm.errors import FitError, listing
from nestglm.spelling import keyword
from nestglm.study.study import Study

METHODS = ("percentile", "normal", "lognormal")


def unit_weights(rng: np.random.Generator, study: Study) -> Array:
    """How often each interval's unit is drawn. A row with `freq` 3 stands for three units."""
    freq = study.column("freq")[study.first_intervals]
    return draw_counts(rng, freq)[study.unit_codes]


def draw_counts(rng: np.random.Generator, freq: Array) -> Array:
    """How often each kind is drawn, with replacement, from a pool with `freq` of each."""
    total = int(freq.sum())
    if total == len(freq):
        return np.bincount(rng.integers(total, size=total), minlength=total).astype(float)
    return rng.multinomial(total, freq / total).astype(float)


def limits(
    estimate: Array, draws: Array, alpha: float = 0.05, method: str = "percentile"
) -> tuple[Array, Array, Array]:
    """Standard error, lower and upper limit from `draws`, a row a replicate. NaN draws are left out."""
    if method not in METHODS:
        raise FitError(
            f"{keyword('method', method)} is not known. Use {listing(METHODS, joint='or')}.",
            code="bad_option",
        )
    z = critical_z(alpha)
    # numpy would warn of a column with fewer than two values, which has no limits.
    enough = (~np.isnan(draws)).sum(axis=0) > 1
    se, ends = np.full(len(enough), np.nan), np.full((2, len(enough)), np.nan)
    with np.errstate(all="ignore"):
        se[enough] = np.nanstd(draws[:, enough], axis=0, ddof=1) if enough.any() else []
        if method == "normal":
            return se, estimate - z * se, estimate + z * se
        if method == "lognormal":
            factor = np.exp(z * np.sqrt(np.log1p((se / estimate) ** 2)))
            return se, estimate / factor, estimate * factor
        # Interpolation needs finite neighbours, so infinite draws stand in as huge ones.
        huge = 1e300
        if enough.any():
            finite = np.clip(draws[:, enough], -huge, huge)
            ends[:, enough] = np.nanquantile(finite, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
        lower, upper = np.where(np.abs(ends) > 1e200, np.sign(ends) * np.inf, ends)
        return se, lower, upper
