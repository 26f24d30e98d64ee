"""How many nests a study needs, under the model of Hensler and Nichols (1981): daily visits, one rate."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.mayfield_result import mayfield_variance
from nestglm.confidence import critical_z
from nestglm.errors import DataError, warn
from nestglm.notes import Note
from nestglm.resampling import parallel

FEWEST_NESTS = 20
_MOST_NESTS = 1_000_000_000
_BATCH = 2_000


def sample_size(dsr: float, period: int, cv: float, found: Any = None, rounded: bool = True) -> float:
    """The nests needed to estimate `dsr` with the coefficient of variation `cv`: at least 20.

    `cv` is that of the daily rate; that of survival over the period is about `period` times as large. `found`
    gives the chance of finding a nest on each of the period's days, or numbers in proportion; by default
    it is in proportion to the nests still alive. `rounded=False` gives the formula's own value.
    """
    dsr, cv = checks.proportion(dsr, "dsr"), checks.proportion(cv, "cv")
    needed = nest_variance(dsr, discovery(dsr, period, found)) / dsr**2 / cv / cv
    if not rounded:
        return needed
    if needed > _MOST_NESTS:
        raise DataError(
            f"A cv of {cv:g} would take more than {_MOST_NESTS:,} nests. Ask for a larger one.",
            code="too_many_nests",
        )
    nests = math.ceil(needed - 1e-9)
    if nests < FEWEST_NESTS:
        warn(
            [
                Note(
                    f"The formula asks for {needed:.3g} nests, but is not to be trusted below {FEWEST_NESTS}.",
                    "too_few_nests",
                )
            ]
        )
    return max(nests, FEWEST_NESTS)


def power(
    dsr: float,
    other: float,
    period: int,
    nests: Any,
    alpha: float = 0.05,
    *,
    method: str = "formula",
    found: Any = None,
    n: int = 10_000,
    seed: Any = None,
) -> float:
    """The chance that the two-sided z test tells the daily rate `dsr` from `other`.

    `nests` is the number in each group, or a pair. `method="simulation"` draws `n` pairs of studies, and is
    the one to trust when few losses are expected. `found` is as in `sample_size`.
    """
    checks.choice(method, "method", ("formula", "simulation"))
    rates = [checks.proportion(dsr, "dsr"), checks.proportion(other, "other")]
    sizes = [checks.whole(size, "nests", 1, _MOST_NESTS) for size in checks.number_list(nests, "nests")]
    if len(sizes) > 2:
        raise DataError(
            f"nests must be one number, or one for each of the two groups, but it has {len(sizes)}.",
            code="bad_option",
            option="nests",
        )
    chances = [discovery(rate, period, found) for rate in rates]
    groups = list(zip(rates, chances, (sizes[0], sizes[-1]), strict=True))
    critical = critical_z(alpha)
    if method == "simulation":
        runs, rng = checks.whole(n, "n", 1, checks.MOST_RESAMPLES), parallel.generator(seed)
        first, second = (simulate_totals(rng, *group, runs) for group in groups)
        difference = first[0] / first[1] - second[0] / second[1]
        se = np.sqrt(mayfield_variance(*first) + mayfield_variance(*second))
        return float(np.mean(np.abs(difference) > critical * se))

    fewest = min(size * (1 - rate) * days_observed(rate, chance) for rate, chance, size in groups)
    if fewest < 5:
        warn(
            [f'One group expects only {fewest:.2g} losses, too few for the formula. Use method="simulation".']
        )
    shift = (rates[0] - rates[1]) / math.sqrt(
        sum(nest_variance(r, chance) / size for r, chance, size in groups)
    )
    return NormalDist().cdf(shift - critical) + NormalDist().cdf(-shift - critical)


def discovery(dsr: float, period: int, found: Any = None) -> Array:
    """The probability that an observed nest was found on each day of the period."""
    days = checks.whole(period, "period", 1, limits.INTERVAL_DAYS)
    chances = dsr ** np.arange(days) if found is None else checks.number_list(found, "found")
    if len(chances) != days:
        raise DataError(
            f"found must have an entry for each of the period's {days} days, but has {len(chances)}.",
            code="bad_option",
            option="found",
        )
    if (chances < 0).any() or not chances.any():
        raise DataError(
            "found must have no negative entry, and at least one above 0.", code="bad_option", option="found"
        )
    return chances / chances.sum()


def days_observed(dsr: float, found: Array) -> float:
    """The expected exposure of one nest."""
    days_left = np.arange(len(found), 0, -1)
    return float(found @ -np.expm1(days_left * np.log(dsr)) / (1 - dsr))


def nest_variance(dsr: float, found: Array) -> float:
    """The variance of the daily rate, times the number of nests.

    This is the paper's equation 4, shortened by the identity 1 - EY = (1 - p) ET.
    """
    return dsr * (1 - dsr) / days_observed(dsr, found)


def simulate_totals(
    rng: np.random.Generator, dsr: float, found: Array, nests: int, runs: int
) -> tuple[Array, Array]:
    """The losses and exposure of each of `runs` studies."""
    days = np.arange(1, len(found) + 1)
    # A nest succeeds after t days if found with t left, and can fail on day t if found with at least t left.
    succeeds = found[::-1] * dsr**days
    fails = np.cumsum(found)[::-1] * dsr ** (days - 1) * (1 - dsr)
    outcomes = np.r_[succeeds, fails]
    worth = np.column_stack([np.repeat([0.0, 1.0], len(days)), np.tile(days, 2)])
    batches = np.diff(np.r_[0:runs:_BATCH, runs])
    totals = np.vstack([rng.multinomial(nests, outcomes / outcomes.sum(), size) @ worth for size in batches])
    return totals[:, 0], totals[:, 1]
