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
        beta = np.exp(log_beta)
        return -np.exp(log_alpha) * (_power(age + days, beta) - _power(age, beta))


def _power(age: Array, beta: Array) -> Array:
    """`age**beta`, with finite derivatives at age 0."""
    return (age > 0) * np.exp(beta * np.log(np.where(age > 0, age, 1.0)))


@dataclass(frozen=True)
class NaturalScale:
    """No curve at all: a parameter's own value, for those that are taken once an interval."""

    link: Link
    needs_age: ClassVar[bool] = False

    def __call__(self, age: Array, days: Array, eta: Array) -> Array:
        return self.link.inverse(eta)


Curve = DailyRate | Weibull | NaturalScale
