"""Smooth maps that keep the coefficients within priors' ends, above 0 for an sd, and under the log link's cap.

Each leaves a point that is many `widths` from its wall where it is, so that the fit's covariance still serves.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from nestglm.arrays import Array
from nestglm.engine.space import CAP, Surface

# The point, the log of the Jacobian, and the way back for a gradient, to which the Jacobian's is added.
Mapped = tuple[Array, float, Callable[[Array], Array]]


def _squeeze(
    x: Array, lower: Array | float, upper: Array | float, widths: Array | float
) -> tuple[Array, Array, Array]:
    """The point between its ends, the log of its slope, and the slope of that."""
    above, below = (x - lower) / widths, (upper - x) / widths
    over, under = log_expit(above), log_expit(below)
    log_slope = over + under + np.log1p(-np.exp((lower - upper) / widths))
    return x + widths * (under - over), log_slope, (expit(-above) - expit(-below)) / widths


@dataclass(frozen=True, eq=False)
class Ends:
    """Holds `rows @ theta` between `lower` and `upper`, by steps along `directions`."""

    rows: Array
    directions: Array
    lower: Array
    upper: Array
    widths: Array

    @classmethod
    def of(cls, rows: Array, ends: Array, covariance: Array) -> "Ends":
        among = rows @ covariance @ rows.T
        # The other coefficients move with the one that is held, as they do in the fit.
        directions = np.linalg.solve(among, rows @ covariance).T
        widths = np.minimum(np.sqrt(np.diag(among)), (ends[:, 1] - ends[:, 0]) / 4)
        return cls(rows, directions, ends[:, 0], ends[:, 1], widths)

    def __call__(self, theta: Array) -> Mapped:
        free = self.rows @ theta
        held, log_slopes, bends = _squeeze(free, self.lower, self.upper, self.widths)

        def back(gradient: Array) -> Array:
            return gradient + (np.expm1(log_slopes) * (gradient @ self.directions) + bends) @ self.rows

        return theta + self.directions @ (held - free), log_slopes.sum(), back


@dataclass(frozen=True, eq=False)
class Cap:
    """Holds a predictor's highest value under the cap, by steps along `level`, which raises all of it by 1."""

    surface: Surface
    level: Array
    width: float

    def __call__(self, theta: Array) -> Mapped:
        eta = self.surface.predictor.value(theta, self.surface.days)
        highest = np.argmax(eta, keepdims=True)
        held, log_slope, bend = _squeeze(eta[highest[0]], -np.inf, CAP, self.width)

        def back(gradient: Array) -> Array:
            row = self.surface.gradients(highest, len(theta))[0]
            return gradient + (np.expm1(log_slope) * (gradient @ self.level) + bend) * row

        return theta + self.level * (held - eta[highest[0]]), float(log_slope), back
