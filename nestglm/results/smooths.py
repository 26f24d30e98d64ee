"""The table of a fit's smooths."""

from math import comb

import numpy as np
import pandas as pd

from nestglm.display import with_notes
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError, listing
from nestglm.fitting.normal_effects.smooths import effective_df, likelihood_without
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.estimates import convergence_notes
from nestglm.results.terms import chi_square_tail


def boundary_pvalue(statistic: float, df: int, at_boundary: int) -> float:
    """For a likelihood ratio where the smaller model holds so many standard deviations at 0."""
    tails = (comb(at_boundary, i) * chi_square_tail(statistic, df - i) for i in range(at_boundary + 1))
    return sum(tails) / 2**at_boundary


@serial_blas()
def smooth_table(solution: Solution, c_hat: float) -> pd.DataFrame:
    problem, theta, rows = solution.problem, solution.theta, {}
    if not solution.model.smooths:
        raise FitError(
            f"'{solution.request.formula}' has no smooth. Add one, as in 'dsr ~ s(age)'.", code="no_smooths"
        )
    for smooth in solution.model.smooths:
        sd, best = theta[smooth.sd_at], solution.log_likelihood
        straight = likelihood_without(problem, theta, smooth, line_too=False) if sd else best
        bent, whole = (
            np.maximum(2 * (best - np.array([straight, likelihood_without(problem, theta, smooth, True)])), 0)
            / c_hat
        )
        rows[smooth.label if smooth.parameter == "dsr" else f"{smooth.parameter}: {smooth.label}"] = {
            "edf": effective_df(smooth, theta, solution.model_covariance),
            "sd": sd,
            "statistic": whole,
            "pvalue": boundary_pvalue(whole, len(smooth.line) + 1, 1),
            "pvalue_bent": boundary_pvalue(bent, 1, 1),
        }
    table, notes = (
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("term"),
        convergence_notes([(1, solution)]),
    )
    if untested := table.index[table.isna().any(axis=1)].tolist():
        notes.append(
            Note(
                f"No test for {listing(untested)}: the fit without it did not converge.",
                "no_test",
                terms=untested,
            )
        )
    return with_notes(table, notes)
