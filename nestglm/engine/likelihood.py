"""The weighted sum of a model's rows, in parts that bound the memory and can share the cores."""

import copy
import threading
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from nestglm.engine.blocks import Block, Rows, shift_of
from nestglm.engine.expansion import Evaluator
from nestglm.engine.threads import map_parts
from nestglm.model.special import Array

# Smaller parts would fit the cache better, but threads would then spend their time taking turns in Python.
PART_SIZE = 131_072


class Derivatives(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


def add_up(parts: Sequence[Derivatives]) -> Derivatives:
    return parts[0] if len(parts) == 1 else Derivatives(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]


class RowFunction:
    """Blocks whose values add up to one number for each of `n_rows` rows.

    A block of another kind than `Block` brings its own `evaluator()`.
    """

    def __init__(self, blocks: Iterable[Any], n_rows: int) -> None:
        self.blocks, self.n_rows = list(blocks), n_rows
        self.parts = [evaluator(part) for block in self.blocks for part in block.split(PART_SIZE)]

    def values(self, theta: Array, shift: Array | None = None) -> Array:
        return self._collect(theta, 0, shift)[0]

    def values_and_scores(self, theta: Array) -> tuple[Array, Array]:
        """Each row's value, and its gradient as coefficients by rows."""
        return self._collect(theta, 1, None)[:2]

    def shifted(self, theta: Array, shift: Array | None) -> tuple[Array, Array, Array]:
        """Values and scores with random effects that add `shift`, and each row's slope in that."""
        return self._collect(theta, 1, shift)

    def _collect(self, theta: Array, order: int, shift: Array | None) -> tuple[Array, Array, Array]:
        values, slopes = np.zeros(self.n_rows), np.zeros(self.n_rows if shift is None else shift.shape)
        scores, writing = np.zeros((len(theta) if order else 0, self.n_rows)), threading.Lock()

        def fill(part: Evaluator) -> None:
            rows = as_slice(part.block.rows)
            expansion = part.expand(theta, order, None, shift_of(shift, rows))
            own_scores = expansion.scores() if order else 0.0
            with writing:
                values[rows] += expansion.values
                scores[:, rows] += own_scores
                if order and shift is not None:
                    slopes[..., rows] += expansion.shift_slopes()

        map_parts(fill, self.parts)
        return values, scores, slopes


def evaluator(block: Any) -> Evaluator:
    return Evaluator(block) if isinstance(block, Block) else block.evaluator()


def as_slice(rows: Array) -> Rows:
    """The same rows as a slice, which is quicker, if they are consecutive."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and (rows[1:] - rows[:-1] == 1).all() else rows


class Likelihood(RowFunction):
    """Rows that are independent, each counted `weights` times."""

    def __init__(self, blocks: Iterable[Block], weights: Array) -> None:
        super().__init__(blocks, len(weights))
        self._weigh(weights)

    def _weigh(self, weights: Array) -> None:
        self.weights = weights
        plain = (weights == 1).all()
        self._weighted = [(part, None if plain else weights[part.block.rows]) for part in self.parts]

    def reweighted(self, weights: Array) -> Self:
        """The same rows and kernels under other weights, as for a bootstrap replicate."""
        other = copy.copy(self)
        other._weigh(weights)
        return other

    def derivatives(self, theta: Array) -> Derivatives:
        def expand(weighted: tuple[Evaluator, Array | None]) -> Derivatives:
            part, weights = weighted
            expansion = part.expand(theta, 2)
            value = expansion.values.sum() if weights is None else expansion.values @ weights
            return Derivatives(float(value), *expansion.gradient_and_hessian(weights))

        return add_up(map_parts(expand, self._weighted))

    def joint(self, theta: Array) -> tuple[Derivatives, float]:
        """As `LaplaceLikelihood.joint`, with no effects of groups."""
        return self.derivatives(theta), 0.0

    def cluster_scores(self, theta: Array, clusters: Array) -> Array:
        """The gradient of each cluster's log-likelihood, as coefficients by clusters."""
        scores = self.values_and_scores(theta)[1]
        return sum_by(clusters, scores * self.weights, clusters.max() + 1)


def sum_by(groups: Array, values: Array, n_groups: int) -> Array:
    """Each row of `values` summed within groups."""
    totals = np.empty((len(values), n_groups))
    for total, row in zip(totals, values, strict=True):
        total[:] = np.bincount(groups, row, n_groups)
    return totals
