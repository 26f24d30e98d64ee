"""Newton's method, kept safe far from the maximum, on ridges and at caps."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nestglm.engine.likelihood import Derivatives
from nestglm.engine.space import Space, principal_axes
from nestglm.model.special import Array

MOST_STEPS = 300
# A step may at first move a predictor this far: beyond it lie plateaus with no slope to come back on.
_FIRST_RADIUS = 5.0
_LEAST_RADIUS = 0.1
_LEAP = 15.0
_STALLED = 1e-3


class Objective(Protocol):
    def derivatives(self, theta: Array) -> Derivatives: ...


@dataclass(frozen=True, eq=False)
class Optimum:
    theta: Array
    value: float
    hessian: Array
    converged: bool
    steps: int
    # Known only after an ordinary last step.
    least_curvature: float = 0.0


def maximise(
    objective: Objective, space: Space, start: Array, tolerance: float = 1e-6, enough: float = 0.0
) -> Optimum:
    """Climb from `start`, which must be under the caps.

    It stops when a step would gain less than `tolerance` and hardly move any predictor, and takes that
    last step without another evaluation. A coefficient that heads for infinity is followed until there is
    nothing more to gain, or less than `enough`.
    """
    optimum = _maximise(objective, space, start, tolerance, enough)
    # Some coefficients follow from the others, as those of a smooth's bend do.
    completed = getattr(objective, "completed", None)
    return optimum if completed is None else replace(optimum, theta=completed(optimum.theta))


def _maximise(objective: Objective, space: Space, start: Array, tolerance: float, enough: float) -> Optimum:
    theta, here, radius = start, objective.derivatives(start), _FIRST_RADIUS
    if not _is_finite(here) or space.basis.shape[1] == 0:
        return Optimum(theta, here.value, here.hessian, _is_finite(here), 0)

    previous = np.zeros_like(theta)
    for count in range(1, MOST_STEPS + 1):
        curvatures, axes = _curvatures(space, theta, here.hessian)
        noise = 1e-11 + 1e-14 * abs(here.value)
        radius, hoped_for = max(radius, _LEAST_RADIUS), 0.0
        while True:
            step, reach, damped = _propose(space, theta, here.gradient @ axes, curvatures, axes, radius)
            gain = float(here.gradient @ step)
            hoped_for = max(hoped_for, gain)
            if not damped and gain < tolerance and reach < 0.1 * tolerance**0.5 and curvatures[0] > 0:
                value = here.value + gain + step @ here.hessian @ step / 2
                return Optimum(theta + step, float(value), here.hessian, True, count, curvatures[0])
            if gain < max(10 * noise, enough):
                escape = _leave_saddle(objective, space, theta, here, curvatures[0], axes[:, 0])
                if escape is None:
                    settled = hoped_for < 1e-5 and reach < np.inf
                    return Optimum(theta, here.value, here.hessian, settled, count)
                theta, here = escape
                break
            # Equal steps that gain next to nothing lead to infinity: go most of the way at once.
            if gain < 1e-6 and not damped and _is_repeat(step, previous):
                leap = space.allowed_step(theta, step * (_LEAP / reach))
                there = objective.derivatives(theta + leap)
                if _is_finite(there) and there.value >= here.value:
                    theta, here, previous = theta + leap, there, leap
                    break
            there = objective.derivatives(theta + step)
            if _is_finite(there) and there.value >= here.value + 1e-4 * gain - noise:
                if damped and there.value - here.value > 0.25 * gain:
                    radius *= 2
                theta, here, previous = theta + step, there, step
                break
            # So short a step can fail only if the gradient is not quite the value's, as in a rough quadrature.
            if reach < _STALLED and hoped_for > 1e-5 and _is_finite(there):
                return Optimum(theta, here.value, here.hessian, False, count)
            radius = min(radius, reach) / 4
    return Optimum(theta, here.value, here.hessian, False, MOST_STEPS)


def _curvatures(space: Space, theta: Array, hessian: Array) -> tuple[Array, Array]:
    """Found apart along and off the caps: the surface may curve upwards beyond a cap, where it can't matter."""
    along, off = space.split_at_caps(theta)
    if not off.shape[1]:
        return principal_axes(hessian, along)
    curvatures, axes = map(
        np.hstack, zip(principal_axes(hessian, along), principal_axes(hessian, off), strict=True)
    )
    order = np.argsort(curvatures)
    return curvatures[order], axes[:, order]


def _is_finite(point: Derivatives) -> bool:
    return bool(np.isfinite(point.value + point.gradient.sum() + point.hessian.sum()))


def _is_repeat(step: Array, previous: Array) -> bool:
    return bool(np.abs(step - previous).max() < 0.2 * np.abs(step).max())


def _propose(
    space: Space, theta: Array, slopes: Array, curvatures: Array, axes: Array, radius: float
) -> tuple[Array, float, bool]:
    """Newton's step, uphill even where the surface curves upwards, and damped until it is within `radius`."""
    sizes = np.abs(curvatures)
    # The projection under a cap is accurate only if the scales of the axes are not too far apart.
    sizes = np.maximum(sizes, max((1e-10 if space.capped else 1e-15) * sizes.max(), 1e-14))
    damping = 0.0
    for _ in range(200):
        roots = np.sqrt(sizes + damping)
        target = slopes / roots
        allowed = space.nearest_allowed(theta, axes / roots, target) if space.capped else target
        if allowed is not None:
            step = axes @ (allowed / roots)
            reach = space.reach_bound(step)
            if reach > radius and damping == 0 and len(step) > 8:
                reach = space.reach(step)
            if reach <= radius:
                return step, reach, damping > 0
        damping = max(2.5 * damping, sizes.min() / 2, 1e-3 * np.abs(slopes).max() / radius)
    return np.zeros_like(theta), np.inf, True


def _leave_saddle(
    objective: Objective, space: Space, theta: Array, here: Derivatives, curvature: float, axis: Array
) -> tuple[Array, Derivatives] | None:
    """A higher point along an axis that curves upwards, where the slope alone shows no way on."""
    if curvature > -1e-4:
        return None
    for length in (0.5, -0.5, 0.05, -0.05):
        point = theta + space.allowed_step(theta, length * axis)
        there = objective.derivatives(point)
        if _is_finite(there) and there.value > here.value + 1e-7:
            return point, there
    return None
