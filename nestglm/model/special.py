"""Special functions that autograd can differentiate twice, and that stay exact at their limits."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as np
import numpy
from autograd.extend import defvjp, primitive

# An ndarray, or autograd's stand-in for one.
Array = Any


def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """An autograd primitive, marked as acting on each element alone so that the engine may replay it."""
    function.is_elementwise = True  # type: ignore[attr-defined]
    return primitive(function)


@elementwise
def expit(x: Array) -> Array:
    return 1 / (1 + numpy.exp(-x))


@elementwise
def log_expit(x: Array) -> Array:
    """`log(1 / (1 + exp(-x)))`, without overflow."""
    return numpy.minimum(x, 0) - numpy.log1p(numpy.exp(-numpy.abs(x)))


@elementwise
def log_choose(n: Array, k: Array) -> Array:
    """The logarithm of the binomial coefficient."""
    if numpy.all((k == 0) | (k == n)):
        return 0.0 * (n + k)
    from scipy.special import gammaln

    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


@elementwise
def log_normal_cdf(x: Array) -> Array:
    from scipy.special import log_ndtr

    return log_ndtr(x)


@elementwise
def _normal_density_over_cdf(x: Array) -> Array:
    from scipy.special import erfcx

    return numpy.sqrt(2 / numpy.pi) / erfcx(-x / numpy.sqrt(2))


def log1mexp(x: Array) -> Array:
    """`log(1 - exp(x))` for `x <= 0`."""
    # The tiny term keeps the value and two derivatives finite at 0, where they are multiplied by no losses.
    return np.log(1e-100 - np.expm1(x))


@elementwise
def log1mexp_precise(x: Array) -> Array:
    """The same, keeping its digits where `exp(x)` is tiny."""
    return numpy.where(x < -1, numpy.log1p(-numpy.exp(numpy.minimum(x, -1))), numpy.log(-numpy.expm1(x)))


@elementwise
def _ladder_sum(base: Array, step: Array, count: Array, order: int, power: int) -> Array:
    """Over `0 < j < count`, the sum of `j**power` times log's `order`-th derivative at `base + j step`."""
    base, step, count = numpy.broadcast_arrays(base, step, count)
    rungs = numpy.maximum(count.ravel() - 1, 0).astype(numpy.intp)
    owner = numpy.repeat(numpy.arange(rungs.size), rungs)
    j = numpy.arange(1.0, owner.size + 1) - (numpy.cumsum(rungs) - rungs)[owner]
    x = base.ravel()[owner] + j * step.ravel()[owner]
    terms = numpy.log(x) if order == 0 else 1 / x
    for lower_order in range(1, order):
        terms *= -lower_order / x
    for _ in range(power):
        terms *= j
    return numpy.bincount(owner, terms, rungs.size).astype(float, copy=False).reshape(base.shape)


def log_ladder(base: Array, step: Array, count: Array) -> Array:
    """The sum of `log(base + j * step)` over `0 < j < count`. Unlike log-gammas, it is exact at step 0."""
    return _ladder_sum(base, step, count, 0, 0)


defvjp(expit, lambda value, x: lambda g: g * (value * (1 - value)))
defvjp(log1mexp_precise, lambda value, x: lambda g: -g * np.exp(x - value))
defvjp(log_expit, lambda value, x: lambda g: g * expit(-x))
defvjp(log_normal_cdf, lambda value, x: lambda g: g * _normal_density_over_cdf(x))
defvjp(_normal_density_over_cdf, lambda value, x: lambda g: -g * value * (x + value))
defvjp(
    _ladder_sum,
    lambda value, a, b, m, order, power: lambda g: g * _ladder_sum(a, b, m, order + 1, power),
    lambda value, a, b, m, order, power: lambda g: g * _ladder_sum(a, b, m, order + 1, power + 1),
)
