"""Newton's method for many sets of weights at once, where no predictor changes within an interval.

On a study of ordinary size, a single refit spends most of its time between numpy's calls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Block
from nestglm.engine.kernel import Kernel
from nestglm.engine.likelihood import Likelihood
from nestglm.engine.space import Space

_MOST_STEPS = 8
_LONGEST_STEP = 5.0
# Rows times squared coefficients. Past this, a refit is all arithmetic, and the products would be large.
_MOST_PRODUCTS = 2_000_000
# Replicates times rows: few enough to stay in the cache.
_CELLS = 12_000


@dataclass(frozen=True)
class _Joined:
    """A block's function and its channels' as one, of their data and predictors in order."""

    function: Callable[..., Array]
    n_data: int
    channels: tuple[tuple[Callable[..., Array], int], ...]

    def __call__(self, *arguments: Array) -> Array:
        rest = iter(arguments)
        data = list(islice(rest, self.n_data))
        return self.function(*data, *(function(*islice(rest, count)) for function, count in self.channels))


class BatchedRefits:
    """Takes plain Newton steps only. A climb that needs more care is left to `maximise`."""

    def __init__(self, block: Block, space: Space) -> None:
        arguments, self._free = list(block.data), []
        for channel in block.channels:
            arguments += channel.data
            arguments += [None if p.is_free else p.value(np.empty(0), None) for p in channel.predictors]
            self._free += [predictor for predictor in channel.predictors if predictor.is_free]
        channels = tuple((c.function, len(c.data) + len(c.predictors)) for c in block.channels)
        with np.errstate(all="ignore"):
            self._kernel = Kernel(
                _Joined(block.function, len(block.data), channels), arguments, len(block.rows)
            )
        self._rows, self._basis = block.rows, space.basis
        # In the basis's units, so that a curvature of 1 is a standard error of 1 on the link scale.
        self._columns = [space.basis[p.static_at].T @ p.static for p in self._free]
        self._products = {
            (i, j): (x[:, None] * y).reshape(-1, x.shape[1]).T.copy()
            for i, x in enumerate(self._columns)
            for j, y in enumerate(self._columns)
            if i <= j
        }

    @classmethod
    def of(cls, likelihood: object, space: Space) -> "BatchedRefits | None":
        """None if the model is not of the kind that it serves."""
        if type(likelihood) is not Likelihood or len(likelihood.blocks) != 1 or space.capped:
            return None
        (block,) = likelihood.blocks
        pairs = len(space.surfaces) * (len(space.surfaces) + 1) // 2
        serves = (
            isinstance(block, Block)
            and block.terms is None
            and all(channel.days is None for channel in block.channels)
            and pairs * len(block.rows) * len(space.basis) ** 2 < _MOST_PRODUCTS
        )
        return cls(block, space) if serves else None

    def maxima(self, start: Array, weights: Array, tolerance: float) -> Array:
        """A row of coefficients for each row of weights; NaN unless it reached a well-determined maximum."""
        weights = weights[:, self._rows]
        found = np.full((len(weights), len(start)), np.nan)
        active, theta, height = np.arange(len(weights)), start[None], np.full(len(weights), -np.inf)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                value, gradient, hessian = self._derivatives(theta, weights[active])
                sound = (value >= height) & np.isfinite(gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
                hessian[~sound] = -np.eye(len(start))
                sound &= np.linalg.eigvalsh(-hessian)[:, 0] > 1
                hessian[~sound] = -np.eye(len(start))
                step = np.linalg.solve(-hessian, gradient[..., None])[..., 0]
                theta = theta + step @ self._basis.T
                reach = np.max([np.abs(step @ columns).max(axis=1) for columns in self._columns], axis=0)
                done = sound & ((gradient * step).sum(axis=1) < tolerance) & (reach < 0.1 * tolerance**0.5)
                found[active[done]] = theta[done]
                going = sound & ~done & (reach < _LONGEST_STEP)
                if not going.any():
                    break
                active, theta, height = active[going], theta[going], value[going]
        return found

    def _derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array, Array]:
        """By replicate. One row of `theta` serves for all."""
        size, together = (
            theta.shape[1],
            len(weights) if len(theta) == 1 else max(1, _CELLS // len(self._rows)),
        )
        value, gradient = np.zeros(len(weights)), np.zeros((len(weights), size))
        hessian = np.zeros((len(weights), size, size))
        for first in range(0, len(weights), together):
            at = slice(first, first + together)
            etas = [theta[at, p.static_at] @ p.static for p in self._free]
            for eta, predictor in zip(etas, self._free, strict=True):
                if predictor.static_offset is not None:
                    eta += predictor.static_offset
            jet = self._kernel(etas, 2)
            value[at] = (weights[at] * jet.value).sum(axis=1)
            for i, slope in jet.first.items():
                gradient[at] += (weights[at] * slope) @ self._columns[i].T
            for (i, j), curvature in jet.second.items():
                part = ((weights[at] * curvature) @ self._products[i, j]).reshape(-1, size, size)
                hessian[at] += part if i == j else part + part.swapaxes(1, 2)
        return value, gradient, hessian
