"""The bootstrap: refits to resampled nests, broods or groups, or to simulated studies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.display import Displayed, Part, Summary, level_text, note_lines
from nestglm.engine.information import Covariance
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError, counted, listing, one_of, warn
from nestglm.export import Exportable
from nestglm.fitting.assembly import coefficient_index
from nestglm.fitting.clustering import cluster_scores, rests_on_one_cluster, robust_covariance
from nestglm.fitting.solution import Solution
from nestglm.notes import Note, with_code
from nestglm.prediction.estimates import RANGES, Estimates, Members, blanked, without_limits
from nestglm.prediction.grid import At
from nestglm.prediction.predictive import Names, Predictive
from nestglm.prediction.quantity import Quantity
from nestglm.prediction.success_query import SuccessQuery
from nestglm.resampling import parallel, replicates
from nestglm.resampling.refits import Replicate, ResampleAndRefit, Resampler, Seed, SimulateAndRefit

# Tasks of replicates in lockstep that are done sooner than workers could be handed them.
_FEW_TASKS = 30


@serial_blas()
def bootstrap(
    solution: Solution, n: int, seed: int | None, n_jobs: int, kind: str, visit_every: float | None
) -> "Bootstrap":
    solution.require_converged("it can't be bootstrapped")
    if not solution.model.size:
        raise FitError(
            f"'{solution.request.formula}' has no coefficients, so there is nothing to bootstrap.",
            code="no_coefficients",
        )
    problem, theta, spread = solution.problem, solution.theta, solution.model_covariance
    seeds, together = parallel.seeds(seed, n), 1
    parallel.check_workers(n_jobs)
    task: ResampleAndRefit | SimulateAndRefit
    is_parametric, notes = one_of("kind", kind, ("nonparametric", "parametric")) == "parametric", list[str]()
    if is_parametric or (problem.factors and problem.top is None):
        task, robust, resampled = SimulateAndRefit(solution, visit_every), spread, None
        why = (
            ""
            if is_parametric
            else "The random effects are crossed, so there are no independent groups to resample. "
        )
        text = f"{why}The replicates are studies simulated from the fit, and the limits assume that its model is right."
        notes.append(Note(text, "parametric_bootstrap", "info" if is_parametric else "warning"))
    else:
        scores = cluster_scores(problem, theta)
        # A penalty holds a smooth's bend, so the clusters need show no spread in it.
        robust, notes = (
            (spread, notes) if solution.model.smooths else robust_covariance(problem, theta, spread, scores)
        )
        task = ResampleAndRefit(solution, scores)
        together, resampled = task.together, task.resampler.what
        if together > 1 and n <= _FEW_TASKS * together:
            n_jobs = 1
    batches = [seeds[first : first + together] for first in range(0, n, together)]
    finished = [
        r for batch in parallel.run(task, batches, n_jobs, "bootstrap") for r in batch if r is not None
    ]
    if len(finished) < 2:
        raise FitError(
            f"Only {len(finished)} of {n} bootstrap refits converged. Simplify the model.",
            code="refits_failed",
        )
    if n_failed := n - len(finished):
        notes.append(
            Note(
                f"{n_failed:,} of {n:,} bootstrap refits did not converge, and are left out.", "refits_failed"
            )
        )
    result = Bootstrap(
        solution,
        finished,
        n_failed,
        robust,
        notes,
        resampled,
        {"n": n, "seed": seed} | ({"kind": kind} if is_parametric else {}),
    )
    warn(result.notes)
    return result


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Exportable, Displayed):
    """Refits to replicates of a study. Limits are `"percentile"`, `"normal"` or `"lognormal"`.

    `resampled` says what was drawn, and is None if the replicates were simulated.
    """

    _solution: Solution
    _replicates: Sequence[Replicate]
    n_failed: int
    # Resampling shows no spread where the sandwich finds none, so that says which limits to withhold.
    _robust: Covariance
    _general_notes: Sequence[str]
    resampled: str | None
    options: Mapping[str, Any]

    @cached_property
    def _draws(self) -> Array:
        """A coefficient that ran off to a boundary is infinite; one that the resample says nothing of is NaN."""
        solution, space = self._solution, self._solution.problem.space
        to_params, restart = solution.model.to_params, solution.restart
        draws = np.array([solution.model.params(own.theta - solution.correction) for own in self._replicates])
        unit = np.linalg.norm(to_params @ space.basis, axis=1)
        for draw, (theta, flat, _) in zip(draws, self._replicates, strict=True):
            if flat.shape[1]:
                loose = np.linalg.norm(to_params @ flat, axis=1) > 3 * unit
                travel = space.project(theta - restart, flat)
                ran_off = (space.reach(travel) > 8) & (np.abs(to_params @ travel) > 0.01 * unit)
                draw[loose] = np.where(ran_off, np.copysign(np.inf, to_params @ travel), np.nan)[loose]
        return draws

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row for each replicate that converged."""
        return pd.DataFrame(self._draws, columns=coefficient_index(self._solution.model.labels), copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the replicates."""
        return self.to_frame()["se"]

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before using the intervals, such as replicates that gave no estimate."""
        notes = list(self._general_notes)
        for wrong, consequence in (
            (
                np.isinf(self._draws),
                "ran to a boundary: it has no standard error, but percentile limits hold",
            ),
            (
                np.isnan(self._draws),
                "was not determined, as when a level is not drawn: those are left out for it",
            ),
        ):
            if wrong.any():
                labels = [" ".join(self._solution.model.labels[i]) for i in np.flatnonzero(wrong.any(axis=0))]
                notes.append(
                    Note(
                        f"In {counted(wrong.any(axis=1).sum(), 'replicate')}, "
                        f"{listing(labels, joint='or')} {consequence}.",
                        "replicates_undetermined",
                    )
                )
        return tuple(notes)

    def to_frame(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """The coefficients, with the bootstrap's standard errors and confidence intervals."""
        _refuse_lognormal(method, "coefficients")
        model = self._solution.model
        estimate = self._solution.estimates
        se, lower, upper = replicates.limits(estimate, self._draws, alpha, method)
        columns = Estimates(estimate, se, np.where(model.is_sd, np.maximum(lower, 0), lower), upper)
        columns = without_limits(columns, self._rests_on_one_cluster(self._solution.jacobian.T))
        return pd.DataFrame(columns._asdict(), coefficient_index(model.labels))

    def _rests_on_one_cluster(self, gradients: Array) -> Array:
        return rests_on_one_cluster(self._robust, self._solution.model_covariance, gradients)

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """The ends of each coefficient's confidence interval, in columns 0 and 1 as in statsmodels."""
        return self.to_frame(alpha, method)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def survival(
        self,
        days: Any,
        at: At = None,
        *,
        alpha: float = 0.05,
        method: str = "percentile",
        random: str = "typical",
        **options: Any,
    ) -> pd.DataFrame:
        """The fit's survival over `days`, with the replicates' standard error and limits."""
        return _Predictions(self, method).survival(days, at, alpha=alpha, random=random, **options)

    def success(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's. Each replicate averages over its own resample of the nests, and over new groups."""
        return _Predictions(self, method).success(*arguments, **options)

    def predict(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's, with the replicates' standard error and limits."""
        return _Predictions(self, method).predict(*arguments, **options)

    def contrast(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's, with the replicates' standard error and limits."""
        return _Predictions(self, method).contrast(*arguments, **options)

    def losses(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's, with the replicates' standard error and limits."""
        return _Predictions(self, method).losses(*arguments, **options)

    def fledging(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's, with the replicates' standard error and limits."""
        return _Predictions(self, method).fledging(*arguments, **options)

    def odds_ratios(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's, with the replicates' standard error and limits."""
        return _Predictions(self, method).odds_ratios(*arguments, **options)

    def productivity(self, *arguments: Any, method: str = "percentile", **options: Any) -> pd.DataFrame:
        """As a fit's, with the replicates' standard error and limits."""
        return _Predictions(self, method).productivity(*arguments, **options)

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """The coefficients as they are printed, with other confidence intervals if you choose."""
        return Summary(self.parts(alpha, method))

    def parts(self, alpha: float = 0.05, method: str = "percentile") -> Sequence[Part]:
        drawn = "simulated from the fit" if self.resampled is None else f"of whole {self.resampled}"
        size = (
            f"{counted(len(self._replicates), 'replicate')} {drawn}, with {level_text(alpha)} {method} "
            "confidence intervals"
        )
        return [
            f"Bootstrap of {self._solution.request.formula}",
            size,
            self.to_frame(alpha, method),
            *note_lines(self.notes),
        ]


def _refuse_lognormal(method: str, what: str) -> None:
    if method == "lognormal":
        raise FitError(
            f"Log-normal intervals are for survival. For {what} use 'percentile' or 'normal'.",
            code="bad_option",
        )


@dataclass(frozen=True, eq=False)
class _Predictions(Predictive):
    """The fit's own predictions, with errors and limits from a bootstrap's replicates."""

    boot: Bootstrap
    method: str

    @property
    def _members(self) -> Members:
        return [(1.0, self.boot._solution)]

    def _notes(self) -> list[str]:
        return list(self.boot._general_notes)

    def _why_no_profile(self) -> str:
        return "a bootstrap"

    def _success_query(
        self, days: Any, by: Names, at: At, age: float, along: At, random: str
    ) -> SuccessQuery:
        one_of("random", random, ("own", "typical", "average"))
        query = super()._success_query(days, by, at, age, along, "average")
        if random != "average" and with_code(query.remarks, "average_group"):
            text = "A bootstrap draws its groups afresh, so its success is for other groups like the study's own."
            query.notes.append(Note(text, "bootstrap_average_group", "info"))
        return query

    def _estimate(self, make: Callable[[Solution], Quantity], alpha: float, profile: bool) -> Estimates:
        solution = self.boot._solution
        quantity = make(solution)
        if quantity.uses_effects:
            raise FitError(
                "A bootstrap draws its groups afresh, so it has no confidence interval for a named group. "
                "Use the fit's own, "
                "or its posterior.",
                code="not_combinable",
            )
        low, high = RANGES[quantity.scale]
        if low < 0:
            _refuse_lognormal(self.method, "what can be negative")
        estimate, gradients = quantity.with_gradients(solution.theta)
        draws = np.array([self._value(quantity, replicate) for replicate in self.boot._replicates])
        se, lower, upper = replicates.limits(estimate, draws, alpha, self.method)
        # With no losses in the data there are none in any resample, and the spread of 0 means nothing.
        unsure = (se < 1e-7) & np.logical_not(quantity.is_certain)
        unsure |= (
            self.boot._rests_on_one_cluster(gradients) | quantity.withheld | quantity.depends_on_boundary
        )
        estimates = Estimates(estimate, se, np.maximum(lower, low), np.minimum(upper, high))
        return blanked(without_limits(estimates, unsure), quantity.unsupported)

    def _value(self, quantity: Quantity, replicate: Replicate) -> Array:
        values = quantity.values(
            replicate.theta, unit_weights=self._nests(replicate.seed) if quantity.is_sampled else None
        )
        if replicate.flat.shape[1]:
            loose = np.linalg.norm(replicate.flat.T @ quantity.with_gradients(replicate.theta)[1], axis=0) > 1
            return np.where(loose, np.nan, values)
        return values

    def _nests(self, seed: Seed) -> Array:
        """How often each nest is in a replicate. A simulated study has no resample, so one is drawn."""
        study = self.boot._solution.study
        if self.boot.resampled is None:
            return replicates.unit_weights(np.random.default_rng(seed), study)[study.first_intervals]
        return self._resampler.weights(self._resampler.draw(seed))[study.first_intervals]

    @cached_property
    def _resampler(self) -> Resampler:
        return Resampler(self.boot._solution.problem)
