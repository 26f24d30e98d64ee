"""A model set up on a study, and its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Block
from nestglm.engine.conditional import Conditional
from nestglm.engine.laplace import LaplaceLikelihood
from nestglm.engine.likelihood import Likelihood
from nestglm.engine.newton import Optimum, maximise
from nestglm.engine.quadrature import NODES, GroupedLikelihood
from nestglm.engine.smoothing import Bend, SmoothLikelihood
from nestglm.engine.space import Space, principal_axes
from nestglm.engine.sparse_structure import SparseStructure
from nestglm.errors import FitError
from nestglm.fitting.assembly import Model, Predictors, StagePart, learn_model, stage_parts
from nestglm.fitting.hatch_size import NearestCounts, without_hatch_size
from nestglm.fitting.normal_effects.factors import Factor, check_slopes, random_factors
from nestglm.fitting.normal_effects.late_entry import check_late_entry, entry_blocks
from nestglm.fitting.request import Request
from nestglm.fitting.rows import check_ages, formula_spans
from nestglm.fitting.starts import starting_points
from nestglm.study.spans import Spans
from nestglm.study.study import Study

AnyLikelihood = Likelihood | GroupedLikelihood | LaplaceLikelihood | SmoothLikelihood

# The nodes are doubled while that moves the deviance by more than this.
_INTEGRAL_ERROR = 1e-3
_FEW_NODES, _MOST_NODES = 11, 400
_MOST_ROWS_AT_NODES = 25_000_000
_AT_ZERO = 1e-3
# On the link scale, this makes each group all but sure to fail at once or never.
VAST_SD = 15.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Without `encoded`, the predictors are encoded when needed.

    `first_step` is the fit that estimated `hatch_size`, if one was needed.
    """

    study: Study
    spans: Spans
    model: Model
    parts: Sequence[StagePart]
    encoded: Predictors | None = None
    first_step: "Maximum | None" = None
    n_nodes: int = NODES

    @property
    def request(self) -> Request:
        return self.model.request

    @cached_property
    def predictors(self) -> Predictors:
        return self.model.encode(self.parts) if self.encoded is None else self.encoded

    @cached_property
    def space(self) -> Space:
        return self.model.space(self.parts, self.predictors)

    @cached_property
    def starts(self) -> list[Array]:
        return starting_points(self.model, self.predictors, self.space, self.study)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The groupings that have random effects."""
        return random_factors(self.request.groups, self.spans)

    @cached_property
    def effect_values(self) -> Array | None:
        """Each interval's values of the columns that random slopes multiply."""
        return self.model.random.values(self.spans)

    @property
    def conditions_on_entry(self) -> bool:
        """Whether `late_entry` is exact, as it is for a nest's own intercept alone."""
        return bool(self.request.late_entry) and len(self.factors) == 1 and self.factors[0].is_own

    @cached_property
    def top(self) -> Factor | None:
        """The factor whose groups hold those of all the others, unless they are crossed."""
        return next((top for top in self.factors if all(map(top.holds, self.factors))), None)

    def blocks(self) -> list[Any]:
        """Their rows are the intervals' log-likelihoods, given any random effects."""
        return self.request.observation.blocks(self.model, self.parts, self.study, self.predictors)

    def likelihood(self, n_nodes: int | None = None) -> AnyLikelihood:
        """Built on demand and not kept, since a table may hold thousands of fits."""
        if self.request.method == "quadrature":
            found = self._found(n_nodes or self.n_nodes)
            return self._grouped(
                self.blocks() + (found.blocks if found else []), n_nodes or self.n_nodes, found
            )
        inner = self.laplace() if self.factors else Likelihood(self.blocks(), self.spans.core["freq"])
        if not (bends := [Bend(smooth.sd_at, smooth.bend) for smooth in self.model.smooths]):
            return inner
        return SmoothLikelihood(inner, bends, self.space.basis, self.model.random.at)

    def laplace(self) -> LaplaceLikelihood:
        """It also finds the groups' effects for a fit by quadrature."""
        factors, random = self.factors, self.model.random
        sparsity = SparseStructure(
            [factor.codes for factor in factors],
            [factor.copies for factor in factors],
            np.bincount(random.slot_factors).tolist(),
        )
        top = None if self.top is None else random.slot_factors.index(factors.index(self.top))
        blocks = self.blocks() + (
            entry_blocks(self.model, self.study, self.spans) if self.conditions_on_entry else []
        )
        freq = self.spans.core["freq"]
        return LaplaceLikelihood(
            blocks, freq, sparsity, random.loadings, self.effect_values, self.space.basis, top
        )

    def release(self) -> None:
        """Forget the design matrices that were built on demand, since a table may hold thousands of fits."""
        for name in ("predictors", "space", "effect_values") if self.encoded is None else ():
            vars(self).pop(name, None)

    def conditional(self) -> Conditional:
        """The likelihood given the random effects, with no part for late entry."""
        return Conditional(self.blocks(), self.spans.core["freq"])

    def _grouped(
        self, blocks: list[Block], n_nodes: int, found: GroupedLikelihood | None
    ) -> GroupedLikelihood:
        (factor,) = self.factors
        weights = self.spans.core["freq"] / factor.copies[factor.codes]
        return GroupedLikelihood(blocks, weights, factor.codes, factor.copies, n_nodes, found)

    def _found(self, n_nodes: int) -> GroupedLikelihood | None:
        """Under `late_entry`, each nest's marginal probability of living to be found."""
        if not self.conditions_on_entry:
            return None
        blocks = entry_blocks(self.model, self.study, self.spans)
        return self._grouped(blocks, n_nodes, None) if blocks else None

    def with_data(self, study: Study, spans: Spans) -> "Problem":
        """The same columns and coefficients, on other intervals or values."""
        parts = self.model.parts(spans) + self.request.observation.parts(self.request, study)
        return replace(self, study=study, spans=spans, parts=parts, encoded=None)


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best of the climbs from each starting point."""

    problem: Problem
    best: Optimum
    optima: Sequence[Optimum]
    integral_error: float = 0.0


def set_up(request: Request, study: Study, cache: dict | None = None, counts_matter: bool = True) -> Problem:
    """The study must have no missing value that the model needs. To simulate, only its schedule matters."""
    request = request.observation.request_for(request, study)
    if counts_matter:
        request.observation.check(request, study)
    check_ages(request, study)
    spans, first_step = formula_spans(study), None
    if study.is_counts and (reduced := without_hatch_size(request, spans)) is not None:
        counts = NearestCounts.of(study)
        sizes = counts.alive
        if not counts.all_seen:
            # A schedule to simulate on may have gains that the family can't fit.
            gains = (study.column("k") > study.column("n")) & (not request.spec.young.family.allows_gains)
            first_step = maximise_problem(
                set_up(reduced, study.take(~gains) if gains.any() else study, cache, counts_matter)
            )
            sizes = counts.expected(spans, first_step.problem.model, first_step.best.theta)
        spans, cache = spans.with_core(hatch_size=sizes[study.unit_codes]), None
    laying_age = 0.0
    if request.spec.eggs is not None:
        stated = study.ages[0] if study.ages else -np.inf
        laying_age = float(stated if np.isfinite(stated) else study.column("age").min())
    parts = stage_parts(request, spans) + request.observation.parts(request, study)
    model, predictors = learn_model(request, parts, laying_age, cache)
    problem = Problem(study, spans, model, parts, predictors, first_step)
    check_slopes(model.random, problem.factors, spans)
    if request.late_entry and problem.factors:
        check_late_entry(model, study, problem.conditions_on_entry)
    return problem


def maximise_problem(
    problem: Problem, starts: Sequence[Array] | None = None, tolerance: float = 1e-6
) -> Maximum:
    likelihood, is_ours = problem.likelihood(), not starts and problem.request.start is None
    if is_ours and isinstance(likelihood, LaplaceLikelihood | SmoothLikelihood):
        starts = [point for start in problem.starts for point in _laplace_starts(problem, likelihood, start)]
    elif is_ours and isinstance(likelihood, GroupedLikelihood) and problem.request.observation.is_costly:
        starts = [_without_effects(problem, likelihood.blocks, start) for start in problem.starts]
    # Laplace's climb is finished below, with its exact Hessian.
    tolerance = max(tolerance, 1e-3) if isinstance(likelihood, LaplaceLikelihood) else tolerance
    optima = [maximise(likelihood, problem.space, start, tolerance) for start in starts or problem.starts]
    if is_ours and not problem.model.random.is_intercepts:
        optima += _from_off_the_boundary(problem, likelihood, optima[0])
    if not (finite := [optimum for optimum in optima if np.isfinite(optimum.value)]):
        raise FitError(
            f"'{problem.request.formula}' gives these data no probability at its starting values. Check the "
            "fixed values (rho = 1 allows no partial loss), any offset, and a family of your own.",
            code="impossible_start",
        )
    # A climb that stalled wins only if it stands clearly higher.
    best = max(finite, key=lambda optimum: optimum.value + 1e-4 * optimum.converged)
    if isinstance(likelihood, LaplaceLikelihood):
        best = maximise(likelihood.exact(), problem.space, best.theta)
    return Maximum(problem, _with_plain_sds(best, problem.model) if len(problem.model.sds) else best, optima)


def _without_effects(problem: Problem, blocks: list[Block], start: Array) -> Array:
    """A rough fit without the normal effects, unless it heads for a plateau."""
    model = problem.model
    held = [*model.random.at, *(place for smooth in model.smooths for place in (smooth.sd_at, *smooth.bend))]
    space = replace(problem.space, basis=np.delete(problem.space.basis, held, axis=1))
    plain = maximise(Likelihood(blocks, problem.spans.core["freq"]), space, start, tolerance=1.0)
    return plain.theta if space.reach_bound(plain.theta - start) < 10 else start


def _laplace_starts(
    problem: Problem, likelihood: LaplaceLikelihood | SmoothLikelihood, start: Array
) -> list[Array]:
    """From the fit without the normal effects, a step for their spreads."""
    inner, model = likelihood.inner if isinstance(likelihood, SmoothLikelihood) else likelihood, problem.model
    start = _without_effects(problem, inner.blocks, start)
    if isinstance(inner, LaplaceLikelihood):
        start = inner.with_likely_sds(start, model.random.sds_at)
    return likelihood.starts(start) if isinstance(likelihood, SmoothLikelihood) else [start]


def _from_off_the_boundary(problem: Problem, likelihood: AnyLikelihood, found: Optimum) -> list[Optimum]:
    """The likelihood is flat where a slope's spread is 0, so a higher maximum may lie further out."""
    random, start = problem.model.random, found.theta.copy()
    if not np.isfinite(found.value) or (np.abs(start[random.sds_at]) > _AT_ZERO).all():
        return []
    start[random.at], start[random.sds_at] = 0, 0.8
    return [maximise(likelihood, problem.space, start)]


def _with_plain_sds(optimum: Optimum, model: Model) -> Optimum:
    """None negative, and those at the boundary exactly 0. The likelihood is even in each."""
    signs = model.plain_signs(optimum.theta)
    signs[model.sds] *= np.abs(optimum.theta[model.sds]) > _AT_ZERO
    for term in model.random.terms:
        signs[term.at] *= np.abs(optimum.theta[term.at]).max() > _AT_ZERO
    for smooth in model.smooths:
        signs[smooth.bend] = abs(signs[smooth.sd_at])
    hessian = np.outer(signs, signs) * optimum.hessian
    np.fill_diagonal(hessian, optimum.hessian.diagonal())
    return replace(optimum, theta=signs * optimum.theta + 0.0, hessian=hessian)


def maximise_precisely(problem: Problem, starts: Sequence[Array] | None = None) -> Maximum:
    """`maximise_problem`, on as many nodes as a quadrature needs. Small groups with a large spread need many."""
    if problem.request.method == "quadrature" and problem.request.observation.is_costly:
        problem = replace(problem, n_nodes=_FEW_NODES)
    maximum = maximise_problem(problem, starts)
    while problem.request.method == "quadrature":
        best = maximum.best
        error, finer = integral_error(problem, best), with_more_nodes(problem, best.theta)
        # Too few nodes also stall a climb, since the gradient takes the nodes as fixed.
        allowed = _INTEGRAL_ERROR if problem.n_nodes > _FEW_NODES else _INTEGRAL_ERROR / 100
        is_close = error <= (allowed if best.converged else 1e-8)
        if finer is None or (is_close and not _moves_errors(finer, best)):
            return replace(maximum, integral_error=error)
        problem, maximum = finer, maximise_problem(finer, [best.theta])
    return maximum


def _moves_errors(finer: Problem, optimum: Optimum) -> bool:
    """At a wide spread, the curvature of a weak direction can need more nodes than the deviance does."""
    if optimum.theta[-1] < 1 or optimum.least_curvature > 25 or not np.isfinite(optimum.hessian).all():
        return False
    curvatures, axes = principal_axes(optimum.hessian, finer.space.basis)
    axes = axes / np.sqrt(np.maximum(curvatures, 0.01))
    change = finer.likelihood().derivatives(optimum.theta).hessian - optimum.hessian
    return bool(np.abs(axes.T @ change @ axes).max() > 0.01)


def integral_error(problem: Problem, optimum: Optimum) -> float:
    """How far twice the nodes of the quadrature would move the deviance."""
    finer = problem.likelihood(2 * problem.n_nodes + 1)
    assert isinstance(finer, GroupedLikelihood)
    return 2 * abs(finer.value(optimum.theta) - optimum.value)


def with_more_nodes(problem: Problem, theta: Array) -> Problem | None:
    """The same on twice the nodes, unless they would be too many, or the spread is running away."""
    finer = replace(problem, n_nodes=2 * problem.n_nodes + 1)
    too_many = problem.n_nodes > _MOST_NODES or finer.n_nodes * len(problem.study) > _MOST_ROWS_AT_NODES
    runs_away = problem.n_nodes > 100 and np.abs(theta[problem.model.sds]).max() > VAST_SD
    return None if too_many or runs_away else finer
