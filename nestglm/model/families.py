"""Families: from one individual's survival to the probability of a count."""

from collections.abc import Mapping
from typing import Any

import autograd.numpy as np

from nestglm.errors import FitError
from nestglm.model.special import Array, log1mexp, log_choose, log_ladder


class Family:
    """The distribution of `k` survivors among `n`. Subclass it and write `log_prob`."""

    parameters: Mapping[str, str] = {}
    """Each parameter's name and link: `log`, `logit`, `loglog` or `identity`. Each can have a formula."""

    start: Mapping[str, float] = {}
    """Starting values on the natural scale. The default is 0 on the link scale."""

    discrete = True
    """False for a density, whose AIC can't be compared with a probability's."""

    allows_gains = False
    """Whether `k` may exceed `n`."""

    has_likelihood = True
    """False where `log_prob` is only a quasi-likelihood, whose covariance must be the sandwich."""

    is_net_rate = False
    """True where the mean is survival net of adoption: `dsr` under the log link, which may pass 1."""

    @property
    def name(self) -> str:
        """The name by which summaries call the family."""
        return type(self).__name__.lower()

    def log_prob(self, *args: Any, **parameters: Any) -> Array:
        """`log_prob(k, n, log_mu, <parameters>)`: elementwise, in `autograd.numpy`."""
        raise FitError(
            f"The family {type(self).__name__} has no log_prob(k, n, log_mu, ...). Write one.",
            code="family_incomplete",
            method="log_prob",
        )

    def sample(self, *args: Any, **parameters: Any) -> Array:
        """`sample(rng, n, mu, <parameters>)`: one draw of `k` for each element."""
        raise FitError(
            f"The family {type(self).__name__} can't be simulated. Give it a method sample(rng, n, mu, ...).",
            code="family_incomplete",
            method="sample",
        )

    def variance(self, *args: Any, **parameters: Any) -> Array:
        """`variance(n, mu, <parameters>)`: needed only for the residuals of a family that admits gains."""
        raise FitError(
            f"Residuals under {type(self).__name__} need a method variance(n, mu, ...). Write one.",
            code="family_incomplete",
            method="variance",
        )


class Binomial(Family):
    """Each individual lives or dies independently of its siblings."""

    def log_prob(self, k: Array, n: Array, log_mu: Array) -> Array:
        return log_choose(n, k) + k * log_mu + (n - k) * log1mexp(log_mu)

    def sample(self, rng: Any, n: Array, mu: Array) -> Array:
        return rng.binomial(n, mu)


class BetaBinomial(Family):
    """Siblings' fates have correlation `rho`: independent at 0, all or none at 1."""

    parameters: Mapping[str, str] = {"rho": "logit"}
    start: Mapping[str, float] = {"rho": 0.2}

    def log_prob(self, k: Array, n: Array, log_mu: Array, rho: Array) -> Array:
        # An urn's product of draws. The first survivor and first loss stand apart, so that rho = 1 is exact.
        some_lived, some_died, free = 1.0 * (k > 0), 1.0 * (k < n), 1 - rho
        return (
            log_choose(n, k)
            + some_lived * log_mu
            + some_died * log1mexp(log_mu)
            + np.log1p(-(some_lived * some_died) * rho)
            + log_ladder(np.exp(log_mu) * free, rho, k)
            + log_ladder(-np.expm1(log_mu) * free, rho, n - k)
            - log_ladder(free, rho, n)
        )

    def sample(self, rng: Any, n: Array, mu: Array, rho: Array) -> Array:
        between = (rho > 1e-12) & (rho < 1 - 1e-9) & (mu > 0) & (mu < 1)
        size = 1 / np.where(between, rho, 0.5) - 1
        drawn = rng.beta(np.where(between, mu * size, 1), np.where(between, (1 - mu) * size, 1))
        at_limit = np.where(rho > 0.5, rng.random(np.shape(mu)) < mu, mu)
        return rng.binomial(n, np.where(between, drawn, at_limit))


class Normal(Family):
    """The binomial's mean, and `dispersion` times its variance. It admits gains, such as adoptions."""

    parameters: Mapping[str, str] = {"dispersion": "log"}
    start: Mapping[str, float] = {"dispersion": 2.0}
    discrete = False
    allows_gains = True

    def log_prob(self, k: Array, n: Array, log_mu: Array, dispersion: Array) -> Array:
        mean = n * np.exp(log_mu)
        log_variance = np.log(dispersion * n) + log_mu + log1mexp(log_mu)
        return -0.5 * (np.log(2 * np.pi) + log_variance + (k - mean) ** 2 * np.exp(-log_variance))

    def variance(self, n: Array, mu: Array, dispersion: Array) -> Array:
        return dispersion * n * mu * (1 - mu)

    def sample(self, rng: Any, n: Array, mu: Array, dispersion: Array) -> Array:
        return np.maximum(np.rint(rng.normal(n * mu, np.sqrt(self.variance(n, mu, dispersion)))), 0)


class QuasiBinomial(Family):
    """The binomial's mean, and no assumption about the spread. It admits gains."""

    allows_gains = True
    has_likelihood = False

    def log_prob(self, k: Array, n: Array, log_mu: Array) -> Array:
        return k * log_mu + (n - k) * log1mexp(log_mu)

    def variance(self, n: Array, mu: Array) -> Array:
        return n * mu * (1 - mu)

    def sample(self, rng: Any, n: Array, mu: Array) -> Array:
        raise FitError(
            f"The {self.name} family gives only the mean of a count, so none can be drawn from it. "
            "Use bootstrap(), or a family with a likelihood.",
            code="no_likelihood",
            family=self.name,
        )


class QuasiPoisson(QuasiBinomial):
    """A mean that may pass the starting count, so that there is a maximum even where gains outweigh losses."""

    is_net_rate = True

    def log_prob(self, k: Array, n: Array, log_mu: Array) -> Array:
        return k * log_mu - n * np.exp(log_mu)

    def variance(self, n: Array, mu: Array) -> Array:
        return n * mu


FAMILIES: dict[str, Family] = {
    family.name: family for family in (Binomial(), BetaBinomial(), Normal(), QuasiBinomial(), QuasiPoisson())
}
