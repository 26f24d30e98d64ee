"""The log posterior and its gradient, in coordinates where it is close to a standard normal."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.space import CAP
from nestglm.fitting.solution import Solution
from nestglm.resampling.posterior.bounds import Cap, Ends, Mapped
from nestglm.resampling.posterior.effects import Effects
from nestglm.resampling.posterior.priors import Priors
from nestglm.resampling.posterior.rows import Slopes, drawn_factors, slopes_of

# A fit's sd of 0 says nothing of how the effects would lie at a larger one.
_LEAST_SD = 0.2
_RUNAWAY_SD = 10
_STEP = 0.05


class Density:
    """A point is the coefficients, as steps along `axes` from `centre`, and then the standardised effects."""

    def __init__(self, solution: Solution, priors: Priors) -> None:
        self.problem, self.priors, self.size = solution.problem, priors, solution.model.size
        sds = solution.model.sds
        factors = drawn_factors(self.problem)
        self.effects = Effects([factor.codes for factor in factors], list(sds), self.size)
        # A fit that ran away is no place to start.
        is_sound = solution.converged and (solution.theta[sds] < _RUNAWAY_SD).all()
        self.centre = (solution.restart if is_sound else self.problem.starts[0]).copy()
        self.axes = _fitted_axes(solution) if is_sound else self.problem.space.basis / 2
        self.centre[sds] = np.maximum(self.centre[sds], _LEAST_SD)
        self._bounds: list[Callable[[Array], Mapped]] = []
        self._hard_caps = list(self.problem.space.capped)

        values = np.concatenate([self.centre, np.zeros(self.effects.total - self.size)])
        for number, at in enumerate(self.effects.at if is_sound else ()):
            values[at] = solution.effects.estimates[solution.effects.at[number]]
        with np.errstate(all="ignore"):
            self._build_bounds(values)
            for _ in range(2):
                if factors:
                    self.effects.approximate(lambda *point: self.rows(*point)[2], values, self.axes)
                self._recentre()
                values = self.values(np.zeros(self.effects.total))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rows"}

    @cached_property
    def rows(self) -> Slopes:
        return slopes_of(self.problem)

    def values(self, point: Array) -> Array:
        """The engine's coefficients, then the groups' effects."""
        return self._map(point)[0]

    def __call__(self, point: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            values, log_density, steps_back = self._map(point)
            theta = values[: self.size]
            if any(cap.predictor.value(theta, cap.days).max() > CAP for cap in self._hard_caps):
                return -np.inf, np.zeros_like(point)
            log_likelihood, slope, by_row = self.rows(theta, self.effects.shift(values))
            log_prior, prior_slope = self.priors.log_density(theta)
            gradient = steps_back.pop()(self.effects.gather(slope + prior_slope, by_row))
            slope = gradient[: self.size]
            for back in reversed(steps_back):
                slope = back(slope)
            gradient[: self.size] = slope @ self.axes
            total = float(log_density + log_likelihood + log_prior)
            return (
                (total, gradient) if np.isfinite(total + gradient.sum()) else (-np.inf, np.zeros_like(point))
            )

    def _map(self, point: Array) -> tuple[Array, float, list[Callable[[Array], Array]]]:
        theta, log_density, steps_back = self.centre + self.axes @ point[: self.size], 0.0, []
        for bound in self._bounds:
            theta, log_slope, back = bound(theta)
            log_density += log_slope
            steps_back.append(back)
        values, of_effects, back = self.effects(theta, point[self.size :])
        return values, log_density + of_effects, [*steps_back, back]

    def _build_bounds(self, values: Array) -> None:
        ends, model = self.priors.supports, self.problem.model
        bounded = np.isfinite(ends).any(axis=1)
        if bounded.any():
            self._bounds.append(Ends.of(self.priors.rows[bounded], ends[bounded], self.axes @ self.axes.T))
        for learned, surface in zip(model.learned.values(), self.problem.space.surfaces, strict=True):
            level = np.zeros(self.size)
            level[learned.at] = learned.conditioning.level(1)
            raises_all = np.allclose(surface.predictor.change(level, surface.days), 1)
            # Without a free intercept there is no way round the cap, and the sampler has to run into it.
            if surface.capped and raises_all and np.allclose(self.priors.rows[bounded] @ level, 0, atol=1e-6):
                slope = self.rows(self.centre, self.effects.shift(values))[1] @ level
                se = np.linalg.norm(learned.conditioning.means @ self.axes[learned.at])
                self._bounds.append(Cap(surface, level, 1 / (1 / se + abs(slope))))
                self._hard_caps.remove(surface)

    def _recentre(self) -> None:
        """Move to the mode with the effects at their means, and rescale by the curvature there."""
        from scipy.optimize import minimize

        def cost(steps: Array) -> tuple[float, Array]:
            value, gradient = self(np.concatenate([steps, np.zeros(self.effects.total - self.size)]))
            return min(-value, 1e100), -gradient[: self.size]

        mode = minimize(cost, np.zeros(self.size), jac=True, method="BFGS", options={"gtol": 0.02}).x
        self.centre = self.centre + self.axes @ mode
        hessian = np.array([cost(step)[1] - cost(-step)[1] for step in _STEP * np.eye(self.size)]) / (
            2 * _STEP
        )
        curvatures, turn = np.linalg.eigh((hessian + hessian.T) / 2)
        # The symmetric root keeps each axis near its own coefficient, which suits skewed ones.
        self.axes = self.axes @ (turn / np.sqrt(np.maximum(np.abs(curvatures), 0.01))) @ turn.T


def _fitted_axes(solution: Solution) -> Array:
    """A root of the fit's covariance, with a step of 1 in a predictor where the data would allow more."""
    spread, basis = solution.model_covariance, solution.problem.space.basis
    root = np.linalg.solve(basis, np.hstack([spread.root, spread.flat]))
    variances, turn = np.linalg.eigh(root @ root.T)
    return basis @ (turn * np.sqrt(np.clip(variances, 1e-6, 1))) @ turn.T
