"""Daily rates put together: the z test of two, and the product of several stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.mayfield_result import Mayfield
from nestglm.classical.periods import period_lengths, survival_frame
from nestglm.confidence import logit_limits
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import DataError, FitError, counted, listing, warn
from nestglm.notes import Note


@dataclass(frozen=True, repr=False, eq=False)
class RateComparison(Displayed):
    """The z test of two daily survival rates. `difference` is the first less the second."""

    difference: float
    se: float
    notes: tuple[str, ...] = ()

    @property
    def statistic(self) -> float:
        """The z statistic: the difference over its standard error."""
        return self.difference / self.se

    @property
    def pvalue(self) -> float:
        """The two-sided p-value."""
        return math.erfc(abs(self.statistic) / math.sqrt(2))

    def to_frame(self) -> pd.DataFrame:
        """The difference and its test, as one row."""
        return pd.DataFrame(
            [{name: getattr(self, name) for name in ("difference", "se", "statistic", "pvalue")}]
        )

    def parts(self) -> Sequence[Part]:
        return ["Two-sided z test of two daily survival rates", self.to_frame(), *note_lines(self.notes)]


def compare_rates(a: Any, b: Any = None) -> RateComparison:
    """Johnson's z test that two daily survival rates are equal.

    Each rate is a Mayfield result or a pair `(dsr, se)`; or `a` alone is a result with two groups.
    """
    rates = _separate(a) if b is None else [a, b]
    if len(rates) != 2:
        raise FitError(
            f"compare_rates needs two rates, but was given {len(rates)}. "
            "Pick two groups of a result, as in compare_rates(result['a'], result['b']).",
            code="not_two_rates",
        )
    dsr, cov, notes = _joint(rates)
    variance = cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]
    if not variance > 0:
        raise FitError(
            "The difference between these rates has no variance, so it can't be tested.", code="no_variance"
        )
    warn(notes)
    return RateComparison(float(dsr[0] - dsr[1]), float(np.sqrt(variance)), notes)


def combine_stages(rates: Any, days: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Survival through successive stages: the product of each daily rate to the power of its `days`.

    `rates` is a Mayfield result with a group for each stage, or a list of results or of pairs `(dsr, se)`.
    `days` lists the stages' lengths in the same order, or is a dict by group. The standard error is by the
    delta method, and the limits are made on the logit scale.
    """
    if isinstance(days, Mapping | pd.Series):
        if not isinstance(rates, Mayfield):
            raise FitError(
                "days can be a dict only when rates is one Mayfield result with groups.",
                code="bad_option",
                option="days",
            )
        stages, days = [rates[group] for group in dict(days)], list(dict(days).values())
    else:
        stages = list(rates) if np.iterable(rates) else _separate(rates)
    lengths = period_lengths(days)
    if len(lengths) != len(stages):
        raise DataError(
            f"Got {counted(len(stages), 'rate')} but {counted(len(lengths), 'length')} in days. "
            "Give one length for each stage.",
            code="unequal_lengths",
        )
    dsr, cov, notes = _joint(stages)
    estimate = np.prod(dsr**lengths, keepdims=True)
    gradient = estimate * lengths / np.where(dsr > 0, dsr, 1)
    se = np.sqrt([gradient @ cov @ gradient])
    if estimate[0] in (0, 1):
        notes += (
            Note(
                f"Survival through the stages is {estimate[0]:g}, which has no confidence interval on the logit scale.",
                "no_limits",
            ),
        )
    warn(notes)
    return survival_frame(lengths.sum(), estimate, se, *logit_limits(estimate, se, alpha))


def _separate(rates: Any) -> list[Any]:
    if isinstance(rates, Mayfield) and rates.groups is not None:
        return [rates[group] for group in rates.groups]
    return [rates]


def _joint(rates: Sequence[Any]) -> tuple[Array, Array, tuple[str, ...]]:
    """The rates, their covariance and their notes. Only groups of one result can covary."""
    dsr, se = np.transpose([_rate_and_error(rate) for rate in rates])
    cov = np.diag(se**2)
    results = {place: rate for place, rate in enumerate(rates) if isinstance(rate, Mayfield)}
    sources = {place: rate.picked_from or (rate, 0) for place, rate in results.items()}
    for row, (source, first) in sources.items():
        shared = source.cov_params().to_numpy()
        for column, (other, second) in sources.items():
            if other is source and first != second:
                cov[row, column] = shared[first, second]
    return dsr, cov, tuple(dict.fromkeys(note for rate in results.values() for note in rate.notes))


def _rate_and_error(rate: Any) -> tuple[float, float]:
    if isinstance(rate, Mayfield):
        if rate.groups is not None:
            raise FitError(
                f"This result holds the rates of {listing(rate.groups.tolist())}. "
                f"Pick one, as in result[{rate.groups.tolist()[0]!r}].",
                code="several_rates",
            )
        return rate.dsr, rate.se
    if not isinstance(rate, tuple | list) or len(rate) != 2:
        raise DataError(
            f"A rate must be a result of ng.mayfield or a pair (dsr, se), but it is {rate!r:.80}.",
            code="wrong_type",
        )
    dsr, se = checks.number(rate[0], "dsr"), checks.number(rate[1], "se")
    if not 0 <= dsr <= 1 or se < 0:
        raise DataError(
            f"In a pair (dsr, se), dsr must be from 0 to 1 and se at least 0, but it is {rate!r}.",
            code="bad_rate",
        )
    return dsr, se
