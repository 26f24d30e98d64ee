"""The bends of smooths, integrated out by Laplace's approximation together with any effects of groups.

A bend's coefficients are `sd * u` with `u` standard normal. They stand among the coefficients, so that a prediction
needs to know nothing of them. But they follow from the others: a climb leaves them alone, and `completed` fills them.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from nestglm.engine.laplace import LaplaceLikelihood
from nestglm.engine.likelihood import Derivatives, Likelihood
from nestglm.engine.threads import quietly, serial_blas
from nestglm.model.special import Array

_MOST_STEPS = 100
_SETTLED = 1e-8
_DIFFERENCE, _WIDE_DIFFERENCE = 1e-5, 1e-3
_SDS_TRIED = np.geomspace(0.02, 5, 16)
# Another peak this near to the best, in log-likelihood, may prove the higher.
_CLOSE = 2.0


class Bend(NamedTuple):
    """Where a smooth's sd and its bend stand among the coefficients."""

    sd_at: int
    at: Array


class _Point(NamedTuple):
    """`joint` is in the coefficients. `precision` is that of `u`, and `log_determinant` that of the groups' effects."""

    theta: Array
    u: Array
    joint: Derivatives
    precision: Array
    log_determinant: float

    @property
    def height(self) -> float:
        return self.joint.value - self.u @ self.u / 2

    @property
    def penalty(self) -> float:
        return (self.log_determinant + np.linalg.slogdet(self.precision)[1]) / 2


class SmoothLikelihood:
    """`spreads` are the places of the coefficients that describe the groups' effects."""

    def __init__(
        self, inner: Likelihood | LaplaceLikelihood, bends: Sequence[Bend], basis: Array, spreads: Array
    ) -> None:
        self.inner, self._bends, self._basis, self._spreads = inner, bends, basis, spreads
        self._at = np.concatenate([bend.at for bend in bends])
        self._sd_at = np.concatenate([np.full(len(bend.at), bend.sd_at) for bend in bends])
        self._outer, self._inverse = np.delete(np.arange(len(basis)), self._at), np.linalg.inv(basis)
        self._last: tuple[Array, Array, Array] | None = None

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.inner, other._last = self.inner.reweighted(weights), None
        return other

    def cluster_scores(self, theta: Array, clusters: Array) -> Array:
        """With the bends held as they are."""
        return self.inner.cluster_scores(theta, clusters)

    @quietly
    def completed(self, theta: Array) -> Array:
        return theta if (point := self._mode(theta)) is None else point.theta

    @quietly
    @serial_blas()
    def derivatives(self, theta: Array) -> Derivatives:
        """The gradient differences the log determinant. The Hessian holds the rows' curvature as it is."""
        if (point := self._mode(theta)) is None:
            return Derivatives(-np.inf, np.full(len(theta), np.nan), np.full((len(theta),) * 2, np.nan))
        gradient, hessian = self._gradient(point)
        for place in self._spreads:
            moved = self._mode(theta + _WIDE_DIFFERENCE * self._basis[:, place])
            beside = np.nan if moved is None else self._gradient(moved)[0]
            hessian[place] = hessian[:, place] = (beside - gradient) / _WIDE_DIFFERENCE
        hessian[self._at], hessian[:, self._at] = 0, 0
        hessian[self._at, self._at] = -(self._inverse[self._at, self._at] ** 2)
        return Derivatives(point.height - point.penalty, gradient, hessian)

    @quietly
    def penalised_hessian(self, theta: Array) -> Array:
        """`-(J + P)`, in the coefficients and the bends, with the standard deviations taken as known."""
        hessian, sds = self.inner.joint(theta)[0].hessian.copy(), theta[self._sd_at]
        hessian[self._at, self._at] -= 1 / np.where(sds != 0, sds, 1) ** 2
        return hessian

    @quietly
    def starts(self, theta: Array) -> list[Array]:
        """From a fit of straight lines, the peaks in each sd of a quadratic approximation to the rows."""
        _, gradient, hessian = self.inner.joint(theta)[0]
        if not np.isfinite(hessian).all():
            return [theta]
        lines = np.delete(self._basis, [*self._at, *self._sd_at, *self._spreads], axis=1)
        across = hessian[self._at] @ lines
        solved = np.linalg.pinv(lines.T @ hessian @ lines, 1e-10) @ across.T
        slopes, curvature = (
            gradient[self._at] - gradient @ lines @ solved,
            -hessian[np.ix_(self._at, self._at)],
        )

        def heights(start: Array, sd_at: int) -> Array:
            sds = np.where(self._sd_at == sd_at, _SDS_TRIED[:, None], start[self._sd_at])
            scaled, unit = sds[:, :, None] * sds[:, None], np.eye(len(slopes))
            steps = np.linalg.solve(scaled * (curvature + across @ solved) + unit, (sds * slopes)[..., None])[
                ..., 0
            ]
            signs, logs = np.linalg.slogdet(scaled * curvature + unit)
            return np.where(signs > 0, (steps * sds) @ slopes - logs, -np.inf) / 2

        best, others = theta.copy(), []
        best[self._sd_at] = _SDS_TRIED[0]
        for sd_at, _ in self._bends:
            found = heights(best, sd_at)
            best[sd_at] = _SDS_TRIED[found.argmax()]
            padded = np.pad(found, 1, constant_values=-np.inf)
            is_peak = (found > padded[:-2]) & (found >= padded[2:]) & (found > found.max() - _CLOSE)
            others += [(sd_at, sd) for sd in _SDS_TRIED[is_peak] if sd != best[sd_at]]
        return [best, *(np.where(np.arange(len(best)) == sd_at, sd, best) for sd_at, sd in others)]

    def _point(self, theta: Array, u: Array) -> _Point:
        theta, sds = theta.copy(), theta[self._sd_at]
        theta[self._at] = sds * u
        joint, log_determinant = self.inner.joint(theta)
        precision = np.eye(len(u)) - np.outer(sds, sds) * joint.hessian[self._at][:, self._at]
        return _Point(theta, u, joint, precision, log_determinant)

    def _mode(self, theta: Array) -> _Point | None:
        """Newton's method in the bends; None if it finds no maximum."""
        start = np.zeros(len(self._at))
        if self._last is not None:
            origin, u, tangents = self._last
            start = u + np.clip(tangents @ (theta - origin), -1, 1)
        point = self._point(theta, start)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(point.height + point.precision.sum()):
                self._last = None
                return None
            sizes, axes = np.linalg.eigh(point.precision)
            slope = theta[self._sd_at] * point.joint.gradient[self._at] - point.u
            step = axes @ (slope @ axes / np.maximum(np.abs(sizes), 1e-3))
            if np.abs(step).max() < _SETTLED:
                return point if sizes[0] > 0 else None
            floor = point.height - 1e-9 - 1e-13 * abs(point.height)
            while not (trial := self._point(theta, point.u + step)).height >= floor:
                if np.abs(step := step / 2).max() < _SETTLED:
                    return None
            point = trial
        return None

    def _gradient(self, point: _Point) -> tuple[Array, Array]:
        """With a Hessian that is good enough to climb by."""
        at, sd_at, (_, slopes, curvature) = self._at, self._sd_at, point.joint
        chain = np.eye(len(slopes))
        chain[at, at], chain[at, sd_at] = point.theta[sd_at], point.u
        gradient, hessian = slopes @ chain, chain.T @ curvature @ chain
        hessian[at, sd_at] += slopes[at]
        hessian[sd_at, at] += slopes[at]
        hessian[:, at] *= np.isin(np.arange(len(slopes)), at, invert=True)[:, None]
        covariance = np.linalg.inv(point.precision)
        tangents = covariance @ hessian[at]
        self._last, hessian = (point.theta, point.u, tangents), hessian + hessian[:, at] @ tangents

        penalty, changes = point.penalty, np.zeros(len(slopes))
        for place in self._outer:
            move = _DIFFERENCE * self._basis[:, place]
            changes[place] = self._point(point.theta + move, point.u + tangents @ move).penalty - penalty
        gradient -= changes @ self._inverse / _DIFFERENCE
        gradient[at] = 0

        information, sds = -curvature[at][:, at], point.theta[sd_at]
        picks = [(bend.sd_at, 1.0 * (sd_at == bend.sd_at)) for bend in self._bends]
        turns = {
            place: covariance @ (information * (np.outer(own, sds) + np.outer(sds, own)))
            for place, own in picks
        }
        for row, one in picks:
            for column, other in picks:
                bent = one @ (covariance * information) @ other
                hessian[row, column] += (turns[row] * turns[column].T).sum() / 2 - bent
        return gradient, hessian
