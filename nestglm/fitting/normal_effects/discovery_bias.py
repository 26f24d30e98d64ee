"""The bias that late discovery gives the coefficients: groups that do well have more nests found."""

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.likelihood import RowFunction
from nestglm.engine.threads import quietly
from nestglm.fitting.normal_effects.late_entry import entry_blocks
from nestglm.fitting.problem import Problem

# The least share of a nest's effects that the other nests are taken to explain.
_LEAST_SHARE = 0.05


@quietly
def discovery_bias(problem: Problem, theta: Array, shift: Array) -> Array:
    """One Newton step in `theta`, for the offsets that living to be found gives the nests.

    `shift` has each interval's likeliest effects.
    """
    study, likelihood = problem.study, problem.laplace()
    blocks, peak = entry_blocks(problem.model, study, problem.spans), likelihood.peak(theta)
    if not blocks or peak is None:
        return np.zeros(len(theta))
    first, unit = study.first_intervals, study.unit_codes
    hazards = RowFunction(blocks, len(study)).shifted(theta, shift)[2][first]
    _, variances, curvatures = likelihood.moments(peak)
    unexplained = np.maximum(1 - np.bincount(unit, curvatures) * variances[first], _LEAST_SHARE)
    change, hessian = likelihood.offset_response(peak, (hazards * variances[first] / unexplained)[unit])
    axes = np.delete(problem.space.basis, problem.model.random.at, axis=1)
    return axes @ np.linalg.pinv(axes.T @ hessian @ axes, 1e-8) @ (axes.T @ change)
