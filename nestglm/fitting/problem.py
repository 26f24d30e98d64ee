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
from nestglm.engine.space import Space, principal_axes
from nestglm.engine.sparse_structure import SparseStructure
from nestglm.errors import FitError
from nestglm.fitting.assembly import Model, Predictors, StagePart, learn_model, stage_parts
from nestglm.fitting.causes import with_causes
from nestglm.fitting.factors import Factor, random_factors
from nestglm.fitting.hatch_size import NearestCounts, without_hatch_size
from nestglm.fitting.histories import count_parts, likelihood_blocks
from nestglm.fitting.late_entry import check_late_entry, entry_blocks
from nestglm.fitting.request import Request
from nestglm.fitting.rows import check_ages, check_counts, formula_spans
from nestglm.fitting.starts import starting_points
from nestglm.spelling import keyword
from nestglm.study.spans import Spans
from nestglm.study.study import Study

AnyLikelihood = Likelihood | GroupedLikelihood | LaplaceLikelihood

# The nodes are doubled while that moves the deviance by more than this.
_INTEGRAL_ERROR = 1e-3
_MOST_NODES = 400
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
        """Those of the random intercepts."""
        return random_factors(self.request.groups, self.spans)

    @cached_property
    def top(self) -> Factor | None:
        """The factor whose groups hold those of all the others, unless they are crossed."""
        return next((top for top in self.factors if all(map(top.holds, self.factors))), None)

    def blocks(self) -> list[Any]:
        """Their rows are the intervals' log-likelihoods, given any random effects."""
        return likelihood_blocks(self.model, self.parts, self.study, self.predictors)

    def likelihood(self, n_nodes: int | None = None) -> AnyLikelihood:
        """Built on demand and not kept, since a table may hold thousands of fits."""
        freq, factors = self.spans.core["freq"], self.factors
        if not factors:
            return Likelihood(self.blocks(), freq)
        found = self._found(n_nodes or self.n_nodes)
        if self.request.method == "quadrature":
            return self._grouped(
                self.blocks() + (found.blocks if found else []), n_nodes or self.n_nodes, found
            )
        sparsity = SparseStructure(
            [factor.codes for factor in factors], [factor.copies for factor in factors]
        )
        top = None if self.top is None else factors.index(self.top)
        return LaplaceLikelihood(self.blocks(), freq, sparsity, self.model.sds, self.space.basis, top)

    def conditional(self) -> Conditional:
        """The likelihood given the random effects, with no part for late entry."""
        return Conditional(self.blocks(), self.spans.core["freq"])

    def _grouped(
        self, blocks: list[Block], n_nodes: int, found: GroupedLikelihood | None
    ) -> GroupedLikelihood:
        (factor,) = self.factors
        weights = self.spans.core["freq"] / factor.copies[factor.codes]
        return GroupedLikelihood(
            blocks, weights, factor.codes, factor.copies, self.model.sds.start, n_nodes, found
        )

    def _found(self, n_nodes: int) -> GroupedLikelihood | None:
        """Under `late_entry`, each nest's marginal probability of living to be found."""
        if not (self.request.late_entry and self.factors):
            return None
        check_late_entry(self.factors, self.study)
        if self.request.laplace:
            raise FitError(
                f"{keyword('late_entry', True)} needs quadrature, so its fit can't be compared with one that "
                "has several random intercepts. Compare them without late_entry.",
                code="not_combinable",
                parts=["late_entry", "several random intercepts"],
            )
        blocks = entry_blocks(self.model, self.study, self.spans)
        return self._grouped(blocks, n_nodes, None) if blocks else None

    def with_data(self, study: Study, spans: Spans) -> "Problem":
        """The same columns and coefficients, on other intervals or values."""
        parts = self.model.parts(spans) + count_parts(self.request, study)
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
    request = with_causes(request, study)
    if counts_matter:
        check_counts(request, study)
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
    parts = stage_parts(request, spans) + count_parts(request, study)
    model, predictors = learn_model(request, parts, laying_age, cache)
    return Problem(study, spans, model, parts, predictors, first_step)


def maximise_problem(
    problem: Problem, starts: Sequence[Array] | None = None, tolerance: float = 1e-6
) -> Maximum:
    likelihood, sds = problem.likelihood(), problem.model.sds
    if isinstance(likelihood, LaplaceLikelihood) and not starts and problem.request.start is None:
        starts = [_laplace_start(problem, likelihood, start) for start in problem.starts]
    optima = [maximise(likelihood, problem.space, start, tolerance) for start in starts or problem.starts]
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
    return Maximum(problem, _with_plain_sds(best, sds) if problem.factors else best, optima)


def _laplace_start(problem: Problem, likelihood: LaplaceLikelihood, start: Array) -> Array:
    """A rough fit without the random effects, unless it heads for a plateau, and then a step for their spreads."""
    plain = maximise(Likelihood(likelihood.blocks, likelihood.weights), problem.space, start, tolerance=1.0)
    return likelihood.with_likely_sds(
        plain.theta if problem.space.reach_bound(plain.theta - start) < 10 else start
    )


def _with_plain_sds(optimum: Optimum, sds: slice) -> Optimum:
    """None negative, and those at the boundary exactly 0. The likelihood is even in each."""
    signs = np.ones(len(optimum.theta))
    signs[sds] = np.sign(optimum.theta[sds]) * (np.abs(optimum.theta[sds]) > _AT_ZERO)
    hessian = np.outer(signs, signs) * optimum.hessian
    np.fill_diagonal(hessian, optimum.hessian.diagonal())
    return replace(optimum, theta=signs * optimum.theta + 0.0, hessian=hessian)


def maximise_precisely(problem: Problem, starts: Sequence[Array] | None = None) -> Maximum:
    """`maximise_problem`, on as many nodes as a quadrature needs. Small groups with a large spread need many."""
    maximum = maximise_problem(problem, starts)
    while problem.request.method == "quadrature":
        best = maximum.best
        error, finer = integral_error(problem, best), with_more_nodes(problem, best.theta)
        # Too few nodes also stall a climb, since the gradient takes the nodes as fixed.
        is_close = error <= (_INTEGRAL_ERROR if best.converged else 1e-8)
        if finer is None or (is_close and not _moves_errors(finer, best)):
            return replace(maximum, integral_error=error)
        problem, maximum = finer, maximise_problem(finer, [best.theta])
    return maximum


def _moves_errors(finer: Problem, optimum: Optimum) -> bool:
    """At a wide spread, the curvature of a weak direction can need more nodes than the deviance does."""
    if optimum.theta[finer.model.sds][0] < 1 or not np.isfinite(optimum.hessian).all():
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
