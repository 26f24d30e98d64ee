"""The Pollock model, for nests whose age is known only if they succeed (Cornelius and Pollock)."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.periods import period_lengths, survival_frame
from nestglm.classical.pollock_counts import checked_counts, stage_edges, tally
from nestglm.classical.pollock_likelihood import Maximum, maximise
from nestglm.confidence import logit_limits
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import DataError, FitError, counted, listing, warn
from nestglm.notes import Note
from nestglm.selection.likelihood_ratio import LikelihoodRatioTest, compare_nested
from nestglm.study.study import Study

LONG_STAGES = (
    "The Pollock model takes a nest as at risk for the whole stage in which it was found, so the longer the "
    "stages, the more it overstates success."
)


@dataclass(frozen=True, repr=False, eq=False)
class Pollock(Displayed):
    """The chances of being found in each stage (`encounter`) and of failing in it (`failure`)."""

    _successes: Array
    _failures: Array
    _maximum: Maximum
    constant: bool
    # The age at the start, then at the end of each stage, if known.
    breaks: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The model's name, which says whether the daily failure rate is constant."""
        return f"Pollock model ({'constant' if self.constant else 'full'})"

    @property
    def encounter(self) -> pd.Series:
        """The probability of being found in each stage."""
        return self.to_frame()["encounter"]

    @property
    def encounter_se(self) -> pd.Series:
        """The standard errors of `encounter`."""
        return self.to_frame()["encounter_se"]

    @property
    def failure(self) -> pd.Series:
        """Shares of all nests begun. In the constant model, the first is the risk `q` of every stage."""
        return self.to_frame()["failure"]

    @property
    def failure_se(self) -> pd.Series:
        """The standard errors of `failure`."""
        return self.to_frame()["failure_se"]

    @property
    def success(self) -> float:
        """The probability that a nest survives the whole period."""
        return float(self._through(len(self._failures))[0])

    @property
    def success_se(self) -> float:
        """The standard error of `success`."""
        return float(self._through(len(self._failures))[1])

    @property
    def llf(self) -> float:
        """The log-likelihood, without the multinomial coefficient."""
        return self._maximum.llf

    @property
    def n_params(self) -> int:
        """K, the number of parameters that AIC counts."""
        return len(self._failures) if self.constant else 2 * len(self._failures) - 1

    @property
    def constrained(self) -> bool:
        """Whether the free solution had a negative failure probability."""
        return self._maximum.constrained

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum."""
        return self._maximum.converged

    def cov_params(self) -> pd.DataFrame:
        """From the expected information. An estimate at 0 is held there, so its row is 0."""
        stages = range(1, len(self._failures) + 1)
        index = pd.MultiIndex.from_product([["encounter", "failure"], stages], names=["parameter", "stage"])
        return pd.DataFrame(self._maximum.cov, index, index, copy=True)

    def _through(self, stages: int) -> tuple[float, float]:
        """Survival through the first stages, and its standard error."""
        rows = slice(len(self._failures), len(self._failures) + stages)
        lost = self._maximum.failure[:stages].sum()
        se = np.sqrt(abs(self._maximum.cov[rows, rows].sum())) if lost > 0 or not stages else np.nan
        return 1 - lost, se

    def survival(self, days: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Survival over the whole period, or over `days` that end with a stage. Limits are logit-based."""
        stages = [len(self._failures)] if days is None else [self._stages_in(d) for d in period_lengths(days)]
        estimate, se = np.transpose([self._through(number) for number in stages])
        warn(() if self.converged else self.notes)
        return survival_frame(days, estimate, se, *logit_limits(estimate, se, alpha))

    def _stages_in(self, days: float) -> int:
        if self.breaks is None:
            raise FitError(
                "These counts don't say how long the stages are. Give pollock breaks=, or call survival() "
                "without days for the whole period.",
                code="no_breaks",
            )
        ends = np.subtract(self.breaks, self.breaks[0])
        if not np.isclose(ends, days).any():
            options = listing([f"{end:g}" for end in ends[1:]], most=12, joint="or")
            raise FitError(
                f"The Pollock model gives survival only to the end of a stage: {options} days, not {days:g}.",
                code="not_a_stage_end",
            )
        return int(np.isclose(ends, days).argmax())

    def to_frame(self) -> pd.DataFrame:
        """By stage: the counts, and each probability with its standard error (none for an estimate at 0)."""
        best, stages = self._maximum, len(self._failures)
        se = np.where(np.r_[best.encounter, best.failure] > 0, np.sqrt(np.diag(best.cov)), np.nan)
        ages = {} if self.breaks is None else {"from_age": self.breaks[:-1], "to_age": self.breaks[1:]}
        columns = {
            **ages,
            "successes": self._successes,
            "failures": self._failures,
            "encounter": best.encounter,
            "encounter_se": se[:stages],
            "failure": best.failure,
            "failure_se": se[stages:],
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, stages + 1, name="stage"))

    def parts(self) -> Sequence[Part]:
        nests = counted(self._successes.sum() + self._failures.sum(), "nest")
        success = np.array([self.success]), np.array([self.success_se])
        return [
            f"{self.name}: {nests}" + ("" if self.converged else ", NOT CONVERGED"),
            self.to_frame(),
            "Success over the whole period, with 95% limits:",
            survival_frame(None, *success, *logit_limits(*success, 0.05)),
            LONG_STAGES,
            *note_lines(self.notes),
        ]


def pollock(successes: Any, failures: Any = None, constant: bool = False, *, breaks: Any = None) -> Pollock:
    """Nest success from the start of the period, when failed nests can't be aged.

    Give `successes` by the stage in which they were found and `failures` by the number of stages for which
    they were watched; or a study, with `breaks`, the age at which each stage ends. `constant=True` gives
    every stage the same risk.
    """
    edges = None if breaks is None else stage_edges(breaks)
    is_study = isinstance(successes, Study | pd.DataFrame | str | os.PathLike)
    notes: list[str] = []
    if is_study and failures is None and edges is not None:
        hatched, failed, notes = tally(checks.as_study(successes), edges)
    elif not is_study and failures is not None:
        hatched, failed = checked_counts(successes, failures)
    else:
        raise DataError(
            "Give pollock either successes and failures by stage, or a study and breaks=, the age at which "
            "each stage ends.",
            code="study_or_totals",
        )
    if edges is not None and len(edges) - 1 != len(hatched):
        raise DataError(
            f"breaks= makes {counted(len(edges) - 1, 'stage')}, but the counts have {len(hatched)}.",
            code="unequal_lengths",
        )
    if not hatched.any():
        raise DataError(
            "No nest succeeded, and the Pollock model learns when nests are found from those that do.",
            code="no_successes",
        )
    if not (hatched[0] or constant):
        raise DataError(
            "No successful nest was found in stage 1, so failure in that stage can't be estimated. "
            "Make the first stage longer, or use constant=True.",
            code="no_early_successes",
        )
    best = maximise(hatched, failed, bool(constant))
    notes += _doubts(hatched, failed, best)
    if constant and edges is not None and np.ptp(np.diff(edges)) > 1e-9:
        notes.append(
            Note(
                "The stages differ in length, so one risk for each stage is not one risk for each day.",
                "unequal_stages",
            )
        )
    warn(notes)
    return Pollock(
        hatched, failed, best, bool(constant), None if edges is None else tuple(edges.tolist()), tuple(notes)
    )


def _doubts(successes: Array, failures: Array, best: Maximum) -> list[str]:
    def stages(chosen: Array) -> str:
        return f"stage{'s' * int(chosen.sum() > 1)} {listing((np.flatnonzero(chosen) + 1).tolist())}"

    notes: list[str] = []
    if not best.converged:
        notes.append(
            Note("The search for the maximum did not converge. Use fewer, longer stages.", "not_converged")
        )
    if (successes == 0).any():
        notes.append(
            Note(
                f"No successful nest was found in {stages(successes == 0)}. Consider longer stages.",
                "stage_without_successes",
            )
        )
    if not failures.any():
        notes.append(Note("No nest failed, so success is 1 and has no standard error.", "no_losses"))
    elif best.constrained:
        notes.append(
            Note(
                "The free solution has a negative failure probability, so this is the constrained maximum, with "
                f"failure held at 0 in {stages(best.failure == 0)}. The standard errors take that as known.",
                "constrained",
            )
        )
    elif (best.failure == 0).any():
        notes.append(
            Note(
                f"Failure is 0 in {stages(best.failure == 0)}. The standard errors take that as known.",
                "on_boundary",
            )
        )
    return notes


@compare_nested.register
def _compare(smaller: Pollock, larger: Any) -> LikelihoodRatioTest:
    from scipy.special import chdtrc

    if not (isinstance(larger, Pollock) and smaller.constant and not larger.constant):
        raise FitError(
            "Give lrt the constant Pollock model first, and the full one second.", code="larger_first"
        )
    if not (
        np.array_equal(smaller._successes, larger._successes)
        and np.array_equal(smaller._failures, larger._failures)
    ):
        raise FitError(
            "The two Pollock models were fitted to different counts. Fit both to the same ones.",
            code="different_data",
        )
    df = larger.n_params - smaller.n_params
    if df == 0:
        raise FitError(
            "With one stage, the constant and full Pollock models are the same. Use more stages.",
            code="same_model",
        )
    notes = [
        Note(f"The {model.name} did not converge.", "not_converged")
        for model in (smaller, larger)
        if not model.converged
    ]
    if (larger.failure == 0).any():
        notes.append(
            Note(
                "The full model has a failure probability at 0, so the chi-square p-value tends to be too large.",
                "boundary_test",
            )
        )
    warn(notes)
    statistic = max(2 * (larger.llf - smaller.llf), 0.0)
    return LikelihoodRatioTest(
        statistic, df, float(chdtrc(df, statistic)), smaller.name, larger.name, tuple(notes)
    )
