"""Profile-likelihood limits."""

from dataclasses import replace

import numpy as np

from nestglm.arrays import Array
from nestglm.confidence import critical_z
from nestglm.engine.newton import Optimum, maximise
from nestglm.errors import warn
from nestglm.fitting.problem import VAST_SD, integral_error, with_more_nodes
from nestglm.fitting.solution import Solution
from nestglm.notes import Note

# A profile that has not fallen once a predictor has moved this far never will.
_FARTHEST = 200.0
_INTEGRAL_ERROR = 0.02


class _Profile:
    """The deviance as one coefficient moves and the others follow."""

    def __init__(self, solution: Solution, row: int) -> None:
        self.solution, self.problem, self.likelihood = (
            solution,
            solution.problem,
            solution.problem.likelihood(),
        )
        self.direction, whole = solution.model.to_params[row], solution.problem.space
        self.space = whole.without(self.direction)
        # The shortest step that adds 1 to the coefficient, and the one that the covariance suggests.
        self.shortest = _unit_step(whole.basis, self.direction)
        self.se = float(solution.errors_under(solution.model_covariance)[row])
        self.likeliest = (
            _unit_step(solution.model_covariance.root, self.direction) if self.se > 0 else self.shortest
        )
        self.estimate = float(self.direction @ solution.theta)
        self.visited = {self.estimate: solution.theta}
        self.trouble = False

    def rise(self, value: float) -> float:
        """The deviance above its minimum; infinite where the caps allow no such value."""
        nearest = self.visited[min(self.visited, key=lambda other: abs(other - value))]
        origins = [nearest] if self.se > 0 else [nearest, self.solution.restart]
        optima = []
        for origin in origins:
            start = origin + (value - self.direction @ origin) * self.likeliest
            start = self.space.under_caps(start)
            if np.isfinite(start).all():
                optima.append(self._maximise(start))
        if not (finite := [optimum for optimum in optima if np.isfinite(optimum.value)]):
            return np.inf
        best = max(finite, key=lambda optimum: optimum.value)
        self.visited[value] = best.theta
        rise = 2 * (self.solution.log_likelihood - best.value)
        self.trouble |= rise < -1e-3 or (not best.converged and rise < 20)
        return rise

    def _maximise(self, start: Array) -> Optimum:
        """The nodes that served the fit may be too few for the larger spreads along its profile."""
        optimum, sds = maximise(self.likelihood, self.space, start), self.problem.model.sds
        if self.problem.request.method != "quadrature" or not np.isfinite(optimum.value):
            return optimum
        if abs(optimum.theta[sds][0]) < 1 or integral_error(self.problem, optimum) < _INTEGRAL_ERROR:
            return optimum
        if (finer := with_more_nodes(self.problem, optimum.theta)) is None:
            return replace(optimum, converged=False)
        self.problem, self.likelihood = finer, finer.likelihood()
        return self._maximise(optimum.theta)

    def limit(self, sign: int, z: float, floor: float, ceiling: float) -> float:
        from scipy.optimize import brentq

        unit = 1 / self.solution.problem.space.reach(self.shortest)
        inside, step = self.estimate, 1.1 * z * self.se if self.se > 0 else unit / 16
        while abs(inside - self.estimate) < _FARTHEST * unit and sign * inside < ceiling:
            outside = min(max(inside + sign * step, floor), ceiling)
            if self.rise(outside) > z**2:
                excess = lambda value: np.sqrt(np.clip(self.rise(value), 0, 1e4)) - z  # noqa: E731
                return float(brentq(excess, inside, outside, xtol=1e-6 * min(step, unit)))
            if outside == floor:
                return floor
            inside, step = outside, 2 * step
        return sign * np.inf


def _unit_step(axes: Array, direction: Array) -> Array:
    along = direction @ axes
    return axes @ along / (along @ along)


def profile_limits(solution: Solution, row: int, alpha: float) -> tuple[float, float]:
    """Where the deviance has risen by the chi-square's critical value. A side that never does is infinite."""
    z, profile, label = critical_z(alpha), _Profile(solution, row), solution.model.labels[row]
    ends = (0.0, VAST_SD * profile.direction.max()) if solution.model.is_sd[row] else (-np.inf, np.inf)
    lower, upper = profile.limit(-1, z, *ends), profile.limit(1, z, *ends)
    if profile.trouble:
        warn(
            [
                Note(
                    f"The profile of {label} met a higher maximum or a refit that stalled, so its "
                    "confidence interval is doubtful.",
                    "profile_doubtful",
                )
            ]
        )
    moved = float(profile.direction @ solution.correction)
    return lower - moved, upper - moved
