"""Each interval's fitted survival, and its Pearson and randomised quantile residuals."""

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import warn
from nestglm.fitting.observations.expected import fitted_values, log_survival
from nestglm.fitting.observations.schedule import JOINED
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.resampling.parallel import generator
from nestglm.spelling import call


def fitted(solution: Solution) -> pd.Series:
    """With random intercepts, it is at each group's likeliest effect."""
    logs = log_survival(fitted_values(solution.problem, solution.theta, _shift(solution)))
    return pd.Series(np.exp(logs), name="fitted")


def residuals(solution: Solution, seed: int | None) -> pd.DataFrame:
    """With random intercepts, they are measured from each group's likeliest survival.

    Under detection, a count is expected from the brood's earlier ones. Without a likelihood there is no quantile.
    """
    solution.study.require_nests("A residual")
    problem, study, spec, k = (
        solution.problem,
        solution.study,
        solution.request.spec,
        solution.study.column("k"),
    )
    observation, shift = solution.request.observation, _shift(solution)
    expected = observation.expected(problem, solution.theta, shift)
    added = {"expected": expected.mean, "pearson": expected.pearson(k), "quantile": np.nan}
    if expected.tails is not None:
        added["quantile"] = _randomised(*expected.tails, seed=seed)
    elif spec.has_likelihood:
        added["quantile"] = added["pearson"]
    added |= observation.more_residuals(problem, solution.theta, shift)
    if study.layout in JOINED:
        layout = "In Program MARK's layout" if study.layout == "nests" else "With a row a nest,"
        warn(
            [
                Note(
                    f"{layout} a nest's fate decides where its intervals end, so these residuals are not normal "
                    f"even under a true model. Judge the fit with {call('gof', 'fit.gof()')}.",
                    "residuals_not_normal",
                    layout=study.layout,
                )
            ]
        )
    return study.intervals.rename(columns={name: f"{name}_covariate" for name in added}).assign(**added)


def _shift(solution: Solution) -> Array | None:
    return solution.effects.by_interval if solution.problem.factors else None


def _randomised(below: Array, at: Array, above: Array, *, seed: int | None) -> Array:
    from scipy.special import ndtri

    share = generator(seed).random(len(at))
    lower_tail, upper_tail = below + share * at, above + (1 - share) * at
    # The smaller tail keeps its precision.
    return np.where(lower_tail < upper_tail, ndtri(lower_tail), -ndtri(upper_tail))
