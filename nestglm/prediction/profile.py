"""Profile-likelihood confidence intervals for predictions.

They are the least and greatest values over all coefficients whose deviance is close enough to the best. A maximum of
the likelihood, less a penalty on the prediction's distance from a target, lies on that profile wherever it falls.
"""

from dataclasses import dataclass

import numpy as np

from nestglm.arrays import Array
from nestglm.confidence import critical_t
from nestglm.engine.likelihood import Derivatives
from nestglm.engine.newton import Objective, maximise
from nestglm.engine.threads import quietly, serial_blas
from nestglm.fitting.solution import Solution
from nestglm.prediction.estimates import RANGES, Estimates
from nestglm.prediction.quantity import AT_END, Quantity

# A profile that has not fallen this far from the inner point, on the scale of the limits, never will.
_FARTHEST, _FAR = 15.0, 10.0
_ENOUGH = 1e-8


def why_no_profile(solution: Solution) -> str | None:
    """What keeps this fit from having profile limits, if anything."""
    if not solution.request.spec.has_likelihood:
        return f"the {solution.request.spec.young.family.name} family"
    if solution.request.cov == "robust":
        return "robust errors"
    return "a smooth" if solution.model.smooths else None


@dataclass
class _Profile:
    """The likelihood, held near to where one row of a quantity is `target`."""

    likelihood: Objective
    quantity: Quantity
    row: int
    target: float = 0.0

    def __post_init__(self) -> None:
        self.solution = self.quantity.solution
        # A difference of probabilities runs over a tenth of the range of a logit.
        self.stretch = 10.0 if self.quantity.scale in ("difference", "double difference") else 1.0
        self.penalty = 10 * max(self.solution.study.losses, 10)

    def at(self, theta: Array) -> tuple[float, Array]:
        """The row on the scale of its limits, and its gradient."""
        eta, gradients, *_ = self.quantity.working(theta, None, None, 1)
        value, slope = (self.stretch * own[self.row] for own in self.quantity.for_limits(eta))
        return float(value), slope * self.quantity.in_coefficients(gradients[:, [self.row]])[:, 0]  # type: ignore[index]

    def derivatives(self, theta: Array) -> Derivatives:
        (value, gradient, hessian), (own, slopes) = self.likelihood.derivatives(theta), self.at(theta)
        pull = self.penalty * (own - self.target)
        bent = hessian - self.penalty * np.outer(slopes, slopes)
        return Derivatives(value - pull * (own - self.target) / 2, gradient - pull * slopes, bent)

    def solve(self, target: float, starts: list[Array]) -> tuple[Array, float, float]:
        """The best coefficients for a target, the row's value there, and the rise in deviance."""
        self.target, space = target, self.solution.problem.space
        optima = [maximise(self, space, start, _ENOUGH, _ENOUGH) for start in starts]
        best = max(optima, key=lambda optimum: np.nan_to_num(optimum.value, nan=-np.inf))
        value, likelihood = self.at(best.theta)[0], self.likelihood.derivatives(best.theta).value
        return best.theta, value, max(2 * (self.solution.log_likelihood - likelihood), 0.0)

    def limit(self, sign: int, rise: float, careful: bool = False) -> float:
        """Where the deviance has risen so far. Unless `careful`, each search starts from the last alone."""
        from scipy.optimize import brentq

        inside = self.solution.inside
        centre, found = self.at(inside)[0], dict[float, tuple[Array, float, float]]()
        estimate = float(np.clip(self.at(self.solution.theta)[0], centre - _FAR, centre + _FAR))

        def excess(target: float) -> float:
            if target not in found:
                nearest = [found[min(found, key=lambda other: abs(other - target))][0]] if found else []
                found[target] = self.solve(target, [*nearest, inside] if careful or not found else nearest)
            return np.sqrt(found[target][2]) - np.sqrt(rise)

        # From a plateau the way out is long, so the search begins at the inner point and may turn back.
        near = centre if sign * (centre - estimate) > 2 else estimate + sign * 0.25
        step = -sign * 0.25 if excess(near) > 0 else sign * 0.25
        while excess(near + step) * excess(near) > 0:
            near, step = near + step, 2 * step
            if abs(near - centre) > _FARTHEST:
                return sign * np.inf if sign * step > 0 else estimate
        if np.isnan(excess(near + step) + excess(near)):
            return np.nan
        excess(target := brentq(excess, near, near + step, xtol=1e-5))
        _, value, reached = found[target]
        if not careful and not np.array_equal(inside, self.solution.theta):
            # A search may have followed a plateau, where it has no slope to come back on.
            _, other, other_rise = self.solve(target, [inside])
            if (
                other_rise + self.penalty * (other - target) ** 2
                < reached + self.penalty * (value - target) ** 2 - 1e-4
            ):
                return self.limit(sign, rise, careful=True)
        return value


@quietly
@serial_blas()
def with_profile_limits(
    quantity: Quantity, wald: Estimates, rows: Array, alpha: float, c_hat: float
) -> Estimates:
    """The estimates, with profile limits in these rows."""
    solution, limits, likelihood = (
        quantity.solution,
        np.array(wald[2:]),
        quantity.solution.problem.likelihood(),
    )
    critical, (low, high) = critical_t(alpha, np.inf), RANGES[quantity.scale]
    inner, gradients = quantity.with_gradients(solution.inside)
    working = quantity.working(solution.theta, None, None, 1)
    centres, slopes = quantity.for_limits(working.values)
    spreads = np.nan_to_num(
        critical * np.sqrt(c_hat * quantity.given_coefficients(working)) * slopes, posinf=0
    )
    done: dict[bytes, Array] = {}
    for row in np.flatnonzero(rows):
        # The days of one age block are alike, and need one search between them.
        key = np.r_[wald.estimate[row], inner[row], gradients[:, row]].round(10).tobytes()
        if key not in done:
            own, (place,) = quantity.restricted(np.array([row]))
            profile, estimate = _Profile(likelihood, own, place), wald.estimate[row]
            at_end = np.array([estimate < low + AT_END, estimate > min(high, 1 / AT_END) - AT_END])
            # With no losses, the usual rise would cover too seldom. This one gives the rule of three.
            rise = c_hat * (-2 * np.log(alpha) if at_end.any() else critical**2)
            found = [
                sign * np.inf if stays else profile.limit(sign, rise)
                for sign, stays in zip((-1, 1), at_end, strict=True)
            ]
            done[key] = np.array(found) / profile.stretch
        ends = done[key]
        if spreads[row] > 0:
            ends = centres[row] + np.array([-1, 1]) * np.hypot(ends - centres[row], spreads[row])
        limits[:, row] = np.clip(quantity.limits_link.inverse(ends), low, high)
    return Estimates(wald.estimate, wald.se, *limits)
