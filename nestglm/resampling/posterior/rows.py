"""The fit's likelihood as the sampler needs it."""

from collections.abc import Callable, Sequence

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.quadrature import NODES, GroupedLikelihood
from nestglm.errors import FitError
from nestglm.fitting.normal_effects.factors import Factor
from nestglm.fitting.problem import Problem

# From the coefficients and each row's summed effects: the log-likelihood, and its gradient in each.
Slopes = Callable[[Array, Array | None], tuple[float, Array, Array]]


def drawn_factors(problem: Problem) -> Sequence[Factor]:
    """Those whose effects are sampled.

    A nest's own is integrated out instead where a row stands for several nests, each with an effect of its own,
    and under late entry, which needs the integral anyway.
    """
    repeated = [factor for factor in problem.factors if (factor.copies > 1).any()]
    if repeated and len(problem.factors) > 1:
        raise FitError(
            f"A posterior can't combine {repeated[0].term}, a nest's own intercept, with both other intercepts "
            "and a frequency column. Give each nest its own row, or leave out an intercept.",
            code="not_combinable",
        )
    return () if repeated or problem.conditions_on_entry else problem.factors


def marginal(problem: Problem) -> GroupedLikelihood:
    """With the one intercept integrated out. The priors keep its sd from where a fit may need hundreds of nodes."""
    likelihood = problem.likelihood(min(max(problem.n_nodes, NODES), 2 * NODES + 1))
    assert isinstance(likelihood, GroupedLikelihood)
    return likelihood


def slopes_of(problem: Problem) -> Slopes:
    if len(drawn_factors(problem)) == len(problem.factors):
        return problem.conditional().slopes
    likelihood = marginal(problem)
    return lambda theta, shift: (*likelihood.slopes(theta), np.empty(0))
