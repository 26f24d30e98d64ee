"""Curves: from linear predictors to the log probability of surviving a stretch of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import autograd.numpy as np

from nestglm.model.links import Link
from nestglm.model.roles import DSR, Role, log_median, same_hazard
from nestglm.model.special import Array, log_expit, log_normal_cdf


@dataclass(frozen=True)
class Curve:
    """A subclass writes `__call__(age, days, <a predictor for each of its roles>)`, and joins `CURVES`."""

    roles: ClassVar[Mapping[str, Role]] = {}
    needs_age: ClassVar[bool] = False
    # As the methods of a paper would name it.
    description: ClassVar[str] = ""

    @classmethod
    def under(cls, link: Link) -> "Curve":
        """The curve, given the link of its first parameter."""
        return cls()

    def __call__(self, *arguments: Any, **named: Any) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class DailyRate(Curve):
    """A daily survival rate."""

    link: Link
    roles: ClassVar = {"dsr": DSR}

    @classmethod
    def under(cls, link: Link) -> Curve:
        return cls(link)

    def __call__(self, age: Array, days: Array, eta: Array) -> Array:
        return days * self.link.log_inverse(eta)


@dataclass(frozen=True)
class Weibull(Curve):
    """Survivorship `exp(-alpha * age**beta)`."""

    roles: ClassVar = {
        "alpha": Role(("log",), same_hazard, (-3.5, 2.0), by_day=True, takes_effects=True, safe_end=0),
        "beta": Role(("log",), prior=(0.0, 1.0), by_day=True, unless_named=1.0),
    }
    needs_age: ClassVar = True
    description: ClassVar = "a Weibull curve"

    def __call__(self, age: Array, days: Array, log_alpha: Array, log_beta: Array) -> Array:
        # end**beta * (1 - (age / end)**beta): exact for a small beta, and with finite derivatives at age 0.
        beta, end, begun = np.exp(log_beta), age + days, 1.0 * (age > 0)
        log_end = np.log(np.where(end > 0, end, 1.0))
        log_ratio = -begun * np.log1p(days / np.where(age > 0, age, 1.0))
        part = (1.0 * (end > 0) - begun) - np.expm1(beta * log_ratio)
        return -np.exp(log_alpha + beta * log_end) * part


@dataclass(frozen=True)
class LogNormal(Curve):
    """Survivorship `1 - Phi((log(age) - meanlog) / sdlog)`."""

    roles: ClassVar = {
        "meanlog": Role(
            ("identity",),
            log_median,
            (3.0, 2.0),
            by_day=True,
            takes_effects=True,
        ),
        "sdlog": Role(("log",), 1.3, (0.0, 1.0), by_day=True),
    }
    needs_age: ClassVar = True
    description: ClassVar = "a log-normal curve"

    def __call__(self, age: Array, days: Array, meanlog: Array, log_sdlog: Array) -> Array:
        def log_survivorship(at: Array) -> Array:
            z = (meanlog - np.log(np.where(at > 0, at, 1.0))) * np.exp(-log_sdlog)
            return 1.0 * (at > 0) * log_normal_cdf(z)

        return log_survivorship(age + days) - log_survivorship(age)


@dataclass(frozen=True)
class CompetingRisks(Curve):
    """Each cause's predictor is the log odds of a day's loss to it, against surviving the day."""

    def __call__(self, age: Array, days: Array, *log_odds: Array) -> Array:
        return days * log_expit(-reduce(np.logaddexp, log_odds))


@dataclass(frozen=True)
class NaturalScale(Curve):
    """No curve at all: a parameter's own value, for those that are taken once an interval."""

    link: Link

    def __call__(self, age: Array, days: Array, eta: Array) -> Array:
        return self.link.inverse(eta)


@dataclass(frozen=True)
class LogScale(Curve):
    """The logarithm of a probability that is taken once, as detection is at a count."""

    link: Link

    def __call__(self, age: Array, days: Array, eta: Array) -> Array:
        return self.link.log_inverse(eta)


# A stage has the last of these whose parameters are named.
CURVES: list[type[Curve]] = [Weibull, DailyRate, LogNormal]
