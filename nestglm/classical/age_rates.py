"""Daily rates by age, as Klett and Johnson's and the iterative method give them, and their bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.allocation import NOBODY, Allocation, Schedule, allocate
from nestglm.classical.periods import period_lengths, survival_frame
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import FitError, counted, listing, warn
from nestglm.notes import Note
from nestglm.resampling import parallel, replicates
from nestglm.study.study import Study

DEFAULT_RESAMPLES = 200


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to estimate the rates again from reweighted intervals."""

    study: Study
    schedule: Schedule
    # The block of each of the schedule's ages, numbered from 0.
    blocks: Array
    smooth: bool
    max_passes: int
    # Klett and Johnson's method stops after one pass by design.
    iterates: bool = True

    def run(self, weights: Array) -> Allocation:
        n, k = (weights * self.study.column(name).astype(float) for name in ("n", "k"))
        return allocate(self.schedule, self.blocks, n, k, self.max_passes)


@dataclass(frozen=True, repr=False, eq=False)
class AgeRates(Displayed):
    """A daily survival rate for each age: `dsr`, a Series that is NaN where nobody was at risk."""

    title: str
    _recipe: Recipe
    _allocation: Allocation
    notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether the iteration settled. A method that does not iterate always has."""
        return self._allocation.converged or not self._recipe.iterates

    @property
    def passes(self) -> int:
        """The number of times that the losses were shared out among the ages."""
        return self._allocation.passes

    @property
    def dsr(self) -> pd.Series:
        """The daily survival rate of each age block."""
        return self.to_frame()["dsr"]

    def to_frame(self) -> pd.DataFrame:
        """By age: the expected numbers `at_risk` and of `survivors`, and `dsr`."""
        last = self._allocation
        dsr = np.where(last.at_risk > NOBODY, last.dsr(self._recipe.smooth), np.nan)
        columns = {"at_risk": last.at_risk, "survivors": last.at_risk - last.deaths, "dsr": dsr}
        return pd.DataFrame(columns, pd.Index(self._recipe.schedule.ages, name="age"))

    def survival(
        self, days: Any, start: float = 0, alpha: float = 0.05, resample: bool = True
    ) -> pd.DataFrame:
        """Survival over `days` from age `start`.

        These methods have no formula for the variance, so `se` and the percentile limits come from
        `bootstrap(200, seed=0)`. They are empty with `resample=False`, or if the rates did not converge.
        """
        if resample and self.converged and self._recipe.study.n_units > 1:
            return self._default_bootstrap.survival(days, start, alpha)
        estimate, notes = self._estimate(days, start)
        if resample and self.converged:
            notes.append(
                Note(
                    f"One {self._recipe.study.unit_name} can't be resampled, so there is no confidence interval.",
                    "one_unit",
                )
            )
        warn(notes)
        return survival_frame(days, estimate, *np.full((3, len(estimate)), np.nan))

    def _estimate(self, days: Any, start: float) -> tuple[Array, list[str]]:
        dsr, lengths = self.dsr, period_lengths(days)
        start = checks.age(start, "start")
        estimate = period_survival(dsr.to_frame().T, start, lengths)[0]
        notes: list[str] = (
            []
            if self.converged
            else [Note(f"{self.title} did not converge in {self.passes:,} passes.", "not_converged")]
        )
        if np.isnan(estimate).any():
            needed = dsr.reindex(_ages_covered(start, lengths.max()))
            notes.append(
                Note(
                    f"Nobody was at risk at {age_list(needed.index[needed.isna()])}, so survival through there "
                    "is not estimated. Choose another start= or fewer days, or bridge the gap with ng.fit.",
                    "nobody_at_risk",
                )
            )
        if (estimate > 1).any():
            notes.append(
                Note("Gains outnumber losses in the period, so its survival is above 1.", "above_one")
            )
        return estimate, notes

    @cached_property
    def _default_bootstrap(self) -> "AgeRatesBootstrap":
        return self.bootstrap(DEFAULT_RESAMPLES, seed=0)

    def bootstrap(self, n: int = 1000, seed: Any = None, n_jobs: int = 1) -> "AgeRatesBootstrap":
        """Estimate the rates again from `n` resamplings of whole nests or broods."""
        n, study = checks.whole(n, "n", 2, checks.MOST_RESAMPLES), self._recipe.study
        if study.n_units < 2:
            raise FitError(
                f"The bootstrap resamples whole {study.unit_name}s, and there is only one.", code="one_unit"
            )
        task = partial(_resampled_rates, self._recipe)
        rows = parallel.run(task, parallel.seeds(seed, n), n_jobs=n_jobs, label="Bootstrap")
        kept = [row for row in rows if row is not None]
        failed, real = n - len(kept), self.dsr
        draws = pd.DataFrame(
            np.reshape(kept, (len(kept), len(real))) + 0 * real.to_numpy(), columns=real.index
        )
        notes = (
            (
                Note(
                    f"Left out {failed:,} of {n:,} resamples that did not converge.",
                    "resamples_failed",
                    failed=failed,
                ),
            )
            if failed
            else ()
        )
        warn(notes)
        return AgeRatesBootstrap(self, draws, failed, notes)

    def parts(self) -> Sequence[Part]:
        frame, study = self.to_frame(), self._recipe.study
        if self._recipe.smooth and self._recipe.blocks.max() + 1 < len(frame):
            blocks = frame.reset_index().groupby(self._recipe.blocks)
            frame = blocks.agg(
                from_age=("age", "min"),
                to_age=("age", "max"),
                at_risk=("at_risk", "sum"),
                survivors=("survivors", "sum"),
                dsr=("dsr", "first"),
            )
        title = f"{self.title}: {counted(study.n_units, study.unit_name)}"
        return [title + ("" if self.converged else ", NOT CONVERGED"), frame, *note_lines(self.notes)]


@dataclass(frozen=True, repr=False, eq=False)
class AgeRatesBootstrap(Displayed):
    """`dsr` has a row for each resample and a column for each age. `failed` counts those left out."""

    original: AgeRates
    dsr: pd.DataFrame
    failed: int
    notes: tuple[str, ...] = ()

    @property
    def se(self) -> pd.Series:
        """The standard error of each block's daily survival rate."""
        return self.dsr.std().rename("se")

    def survival(
        self, days: Any, start: float = 0, alpha: float = 0.05, method: str = "percentile"
    ) -> pd.DataFrame:
        """Survival over `days` from age `start`, with `"percentile"`, `"normal"` or `"lognormal"` limits."""
        estimate, notes = self.original._estimate(days, start)
        draws = period_survival(self.dsr, start, period_lengths(days))
        if not len(draws):
            raise FitError(
                "No resample converged. Use longer blocks, or raise max_passes=.",
                code="no_resample_converged",
            )
        se, lower, upper = np.where(
            np.isnan(estimate), np.nan, replicates.limits(estimate, draws, alpha, method)
        )
        if gaps := np.isnan(draws[:, ~np.isnan(estimate)]).any(axis=1).sum():
            notes.append(
                Note(
                    f"In {gaps:,} of {len(draws):,} resamples nobody was at risk at some age of a period. "
                    "They are left out of that period's confidence interval.",
                    "resamples_with_gaps",
                    resamples=gaps,
                )
            )
        too_high = (upper > 1) & (estimate <= 1)
        if (too_high | (lower < 0)).any():
            notes.append(
                Note(f"The {method} confidence interval passes 0 or 1 and is cut there.", "limits_cut")
            )
        warn([*notes, *self.notes])
        return survival_frame(days, estimate, se, np.maximum(lower, 0), np.where(too_high, 1, upper))

    def to_frame(self) -> pd.DataFrame:
        """By age: the original `dsr` and its bootstrap `se`."""
        return pd.concat([self.original.dsr, self.se], axis=1)

    def parts(self) -> Sequence[Part]:
        title = f"{self.original.title}: {counted(len(self.dsr), 'bootstrap resample')}"
        title += "" if self.original.converged else ", NOT CONVERGED"
        return [title, self.to_frame(), *note_lines([*self.original.notes, *self.notes])]


def _resampled_rates(recipe: Recipe, seed: np.random.SeedSequence) -> Array | None:
    last = recipe.run(replicates.unit_weights(np.random.default_rng(seed), recipe.study))
    return last.dsr(recipe.smooth) if last.converged or not recipe.iterates else None


def _ages_covered(start: float, days: float) -> Array:
    return np.arange(np.floor(start + 1e-9), np.ceil(start + days - 1e-9))


def period_survival(dsr: pd.DataFrame, start: float, lengths: Array) -> Array:
    """For each row of rates by age, survival over each period: NaN if it needs an age that has no rate."""
    survival = np.empty((len(dsr), len(lengths)))
    for period, days in enumerate(lengths):
        ages = _ages_covered(start, days)
        widths = np.maximum(np.minimum(ages + 1, start + days) - np.maximum(ages, start), 0)
        steps = dsr.reindex(columns=ages).to_numpy(float) ** widths
        # Once all have died, later ages can't matter.
        extinct = (np.cumprod(steps, axis=1) < NOBODY).any(axis=1)
        survival[:, period] = np.where(extinct, np.nanprod(steps, axis=1), steps.prod(axis=1))
    return survival


def age_list(ages: Any) -> str:
    """`age 3`, or `ages 3 to 5 and 9`."""
    whole = np.asarray(ages, int)
    runs = np.split(whole, np.flatnonzero(np.diff(whole) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return f"age{'s' * (len(whole) > 1)} {listing(words)}"
