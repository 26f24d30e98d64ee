"""Fitting with penalised smooths: the covariance of their coefficients, their degrees of freedom, and their tests."""

from dataclasses import replace

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.information import Covariance, covariance
from nestglm.engine.newton import Optimum, maximise
from nestglm.engine.smoothing import SmoothLikelihood
from nestglm.engine.space import Space
from nestglm.fitting.assembly import FittedSmooth
from nestglm.fitting.problem import Problem
from nestglm.notes import Note

_NEARLY_FULL = 0.9


def smooth_covariance(problem: Problem, optimum: Optimum) -> Covariance:
    """`(J + P)^-1`, which takes the smooths' standard deviations as known. Those of groups have their own part."""
    model, theta, likelihood = problem.model, optimum.theta, problem.likelihood()
    assert isinstance(likelihood, SmoothLikelihood)
    hessian, basis = likelihood.penalised_hessian(theta), problem.space.basis.copy()
    spreads = model.random.at
    hessian[spreads], hessian[:, spreads] = 0, 0
    if len(spreads):
        marginal = basis @ np.linalg.pinv(basis.T @ optimum.hessian @ basis, 1e-12) @ basis.T
        hessian[np.ix_(spreads, spreads)] = np.linalg.pinv(marginal[np.ix_(spreads, spreads)])
    for smooth in model.smooths:
        basis[smooth.bend, smooth.bend], basis[smooth.sd_at, smooth.sd_at] = theta[smooth.sd_at], 0
    return covariance(
        replace(optimum, hessian=hessian), Space(basis[:, basis.any(axis=0)], problem.space.surfaces)
    )


def effective_df(smooth: FittedSmooth, theta: Array, spread: Covariance) -> float:
    """The trace of `C J` over its columns: 1 for each, less what the penalty holds."""
    if not (sd := theta[smooth.sd_at]):
        return float(len(smooth.line))
    return float(len(smooth.line) + len(smooth.bend) - (spread.root[smooth.bend] ** 2).sum() / sd**2)


def smooth_notes(problem: Problem, theta: Array, spread: Covariance) -> list[str]:
    return [
        Note(
            f"{smooth.label} uses {edf:.1f} of its {most} degrees of freedom, so it may be bent more than its basis "
            "allows. Raise k, and see whether the curve changes.",
            "smooth_k_too_small",
            term=smooth.label,
            edf=edf,
        )
        for smooth in problem.model.smooths
        if (edf := effective_df(smooth, theta, spread))
        > _NEARLY_FULL * (most := len(smooth.line) + len(smooth.bend))
    ]


def likelihood_without(problem: Problem, theta: Array, smooth: FittedSmooth, line_too: bool) -> float:
    """The greatest log-likelihood with this smooth held straight, or at 0; NaN if it is not found."""
    model, space, start = problem.model, problem.space, theta.copy()
    held = np.vstack(
        [np.eye(model.size)[smooth.sd_at], *(model.to_params[row] for row in smooth.line if line_too)]
    )
    for direction in held:
        space = space.without(direction)
    start[model.sds] = np.maximum(start[model.sds], 0.1)
    start -= problem.space.basis @ np.linalg.lstsq(held @ problem.space.basis, held @ start, rcond=None)[0]
    optimum = maximise(problem.likelihood(), space, start)
    return optimum.value if optimum.converged else np.nan
