"""One replicate's refit, as a task for any worker: to a resample, or to a simulated study."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.information import covariance
from nestglm.engine.newton import Optimum, maximise
from nestglm.errors import NestglmError
from nestglm.fitting.clustering import independent_clusters
from nestglm.fitting.hatch_size import NearestCounts
from nestglm.fitting.problem import AnyLikelihood, Maximum, Problem, maximise_problem, set_up
from nestglm.fitting.rows import formula_spans
from nestglm.fitting.solution import Solution
from nestglm.resampling import replicates
from nestglm.resampling.batched_refits import BatchedRefits
from nestglm.resampling.simulation import Simulator

Seed = np.random.SeedSequence
# Newton's last step leaves an error of about its square: here, a ten-thousandth of a standard error.
_TOLERANCE = 1e-2
# Replicates times intervals, in one task.
_CELLS = 100_000


class Replicate(NamedTuple):
    """`flat` holds, as columns, the directions that this replicate does not determine."""

    theta: Array
    flat: Array
    seed: Seed

    @classmethod
    def at(cls, optimum: Optimum, problem: Problem, seed: Seed) -> "Replicate":
        theta = optimum.theta * problem.model.plain_signs(optimum.theta)
        if optimum.least_curvature > 1:
            return cls(theta, np.empty((len(theta), 0)), seed)
        return cls(theta, covariance(optimum, problem.space).flat, seed)


class Resampler:
    """Draws a study's independent clusters, with replacement. `what` names them."""

    def __init__(self, problem: Problem) -> None:
        self._codes, self._copies = independent_clusters(problem)
        self._freq = problem.spans.core["freq"] / self._copies[self._codes]
        column = problem.request.cluster or (problem.top and not problem.top.is_own and problem.top.name)
        self.what = f"groups of {column}" if column else f"{problem.study.unit_name}s"

    def draw(self, seed: Seed) -> Array:
        """How often each cluster is drawn."""
        return replicates.draw_counts(np.random.default_rng(seed), self._copies)

    def weights(self, drawn: Array) -> Array:
        """Each interval's frequency in a resample."""
        return drawn[..., self._codes] * self._freq


class ResampleAndRefit:
    """A resample is a set of weights on the fit's own design matrices. `scores` are those of its clusters."""

    def __init__(self, solution: Solution, scores: Array) -> None:
        self.problem, self.start = solution.problem, solution.restart
        self.resampler = Resampler(self.problem)
        # How each cluster moves the coefficients gives a refit its first step for nothing.
        root, self._influence = solution.model_covariance.root, None
        if not (
            self.problem.space.capped or solution.covariance.flat.shape[1] or len(self.problem.model.sds)
        ):
            self._influence = root @ (root.T @ scores)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_likelihood", "lockstep")}

    @cached_property
    def _likelihood(self) -> AnyLikelihood:
        first_step = self.problem.first_step
        return (self.problem if first_step is None else first_step.problem).likelihood()

    @cached_property
    def _nearest_counts(self) -> NearestCounts:
        return NearestCounts.of(self.problem.study)

    @cached_property
    def batched(self) -> BatchedRefits | None:
        problem = self.problem
        # A user's family need not take arrays of two dimensions.
        foreign = any(stage.is_foreign for stage in problem.request.spec.stages)
        if foreign or problem.first_step is not None or self._influence is None:
            return None
        return BatchedRefits.of(self._likelihood, problem.space)

    @property
    def together(self) -> int:
        """How many replicates make a task. It may not depend on the workers, lest the last digits do."""
        return 1 if self.batched is None else max(1, _CELLS // len(self.problem.study))

    def __call__(self, seeds: Sequence[Seed]) -> list[Replicate | None]:
        if self.batched is None:
            return [self.refit(seed) for seed in seeds]
        weights = self.resampler.weights(np.array([self.resampler.draw(seed) for seed in seeds]))
        maxima, no_flat = (
            self.batched.maxima(self.start, weights, _TOLERANCE),
            np.empty((len(self.start), 0)),
        )
        return [
            self.refit(seed) if np.isnan(theta[0]) else Replicate(theta, no_flat, seed)
            for theta, seed in zip(maxima, seeds, strict=True)
        ]

    def refit(self, seed: Seed) -> Replicate | None:
        problem, start, drawn = self.problem, self.start, self.resampler.draw(seed)
        weights = self.resampler.weights(drawn)
        if (top := problem.top) is not None:
            weights = top.by_group(weights / problem.spans.core["freq"]) * top.copies
        likelihood = self._likelihood.reweighted(weights)
        if self._influence is not None and problem.space.reach_bound(guess := self._influence @ drawn) < 2:
            start = start + guess
        if (first := problem.first_step) is not None:
            step = maximise(likelihood, first.problem.space, first.best.theta, _TOLERANCE)
            if not step.converged:
                return None
            try:
                sizes = self._nearest_counts.expected(problem.spans, first.problem.model, step.theta)
                spans = problem.spans.with_core(hatch_size=sizes[problem.study.unit_codes])
                problem = problem.with_data(problem.study, spans)
                likelihood, start = problem.likelihood().reweighted(weights), problem.space.under_caps(start)
            except NestglmError:
                return None
        optimum = maximise(likelihood, problem.space, start, _TOLERANCE)
        return Replicate.at(optimum, problem, seed) if optimum.converged else None


class SimulateAndRefit:
    def __init__(self, solution: Solution, visit_every: float | None = None) -> None:
        self._simulator, self._start = (
            Simulator(solution.problem, solution.theta, visit_every),
            solution.restart,
        )

    def maximum(self, seed: Seed) -> Maximum | None:
        original = self._simulator.problem
        study = original.request.observation.as_fitted(self._simulator.draw(np.random.default_rng(seed)))
        try:
            if "hatch_size" in original.model.variables:
                spans = set_up(original.request, study).spans
            else:
                spans = formula_spans(study)
            problem = original.with_data(study, spans)
            maximum = maximise_problem(problem, [problem.space.under_caps(self._start)])
        except NestglmError:
            return None
        return maximum if maximum.best.converged else None

    def __call__(self, seeds: Sequence[Seed]) -> list[Replicate | None]:
        maxima = ((self.maximum(seed), seed) for seed in seeds)
        return [None if top is None else Replicate.at(top.best, top.problem, seed) for top, seed in maxima]
