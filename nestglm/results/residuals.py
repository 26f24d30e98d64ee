"""Each interval's fitted survival, and its Pearson and randomised quantile residuals."""

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import warn
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.resampling.expected import Expected, expected_counts, fitted_values, log_losses, log_survival
from nestglm.resampling.missed import expected_from, forecasts
from nestglm.resampling.parallel import generator
from nestglm.resampling.schedule import JOINED
from nestglm.resampling.tallies import possible_causes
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
    if spec.has_detection:
        expected = expected_from(forecasts(problem, solution.theta, _shift(solution)), k)
    else:
        expected = expected_counts(problem, solution.theta, _shift(solution))
    added = {"expected": expected.mean, "pearson": expected.pearson(k), "quantile": np.nan}
    if expected.tails is not None:
        added["quantile"] = _randomised(*expected.tails, seed=seed)
    elif spec.has_likelihood:
        added["quantile"] = added["pearson"]
    if spec.has_causes:
        added |= _by_cause(solution)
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


def _by_cause(solution: Solution) -> dict[str, Array]:
    """Pearson residuals of being lost to each cause. A loss of unknown cause is shared by their chances."""
    risks = np.exp(log_losses(solution.model, solution.problem.spans, solution.theta, _shift(solution)))
    possible = risks * possible_causes(solution.study)
    observed = np.divide(possible, possible.sum(axis=0), out=np.zeros_like(risks), where=possible > 0)
    return {
        f"pearson.{cause}": Expected(risk, risk * (1 - risk), None).pearson(lost)
        for cause, risk, lost in zip(solution.study.causes, risks, observed, strict=True)
    }


def _shift(solution: Solution) -> Array | None:
    return solution.effects.by_interval if solution.problem.factors else None


def _randomised(below: Array, at: Array, above: Array, *, seed: int | None) -> Array:
    from scipy.special import ndtri

    share = generator(seed).random(len(at))
    lower_tail, upper_tail = below + share * at, above + (1 - share) * at
    # The smaller tail keeps its precision.
    return np.where(lower_tail < upper_tail, ndtri(lower_tail), -ndtri(upper_tail))
