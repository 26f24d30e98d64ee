"""Curves: from linear predictors to the log probability of surviving a stretch of time."""

from dataclasses import dataclass
from typing import ClassVar

import autograd.numpy as np

from nestglm.model.links import Link
from nestglm.model.special import Array


@dataclass(frozen=True)
class DailyRate:
    """A daily survival rate."""

    link: Link
    needs_age: ClassVar[bool] = False

    def __call__(self, age: Array, days: Array, eta: Array) -> Array:
        return days * self.link.log_inverse(eta)


@dataclass(frozen=True)
class Weibull:
    """Survivorship `exp(-alpha * age**beta)`."""

    needs_age: ClassVar[bool] = True

    def __call__(self, age: Array, days: Array, log_alpha: Array, log_beta: Array) -> Array:
        # end**beta * (1 - (age / end)**beta): exact for a small beta, and with finite derivatives at age 0.
        beta, end, begun = np.exp(log_beta), age + days, 1.0 * (age > 0)
        log_end = np.log(np.where(end > 0, end, 1.0))
        log_ratio = -begun * np.log1p(days / np.where(age > 0, age, 1.0))
        part = (1.0 * (end > 0) - begun) - np.expm1(beta * log_ratio)
        return -np.exp(log_alpha + beta * log_end) * part


@dataclass(frozen=True)
class NaturalScale:
    """No curve at all: a parameter's own value, for those that are taken once an interval."""

    link: Link
    needs_age: ClassVar[bool] = False

    def __call__(self, age: Array, days: Array, eta: Array) -> Array:
        return self.link.inverse(eta)


Curve = DailyRate | Weibull | NaturalScale
