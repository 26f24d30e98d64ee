"""The weighted sum of a model's rows, in parts that bound the memory and can share the cores."""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from nestglm.engine.blocks import Block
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
    """Blocks that between them give one number for each of `n_rows` rows."""

    def __init__(self, blocks: Iterable[Block], n_rows: int) -> None:
        self.blocks, self.n_rows = list(blocks), n_rows
        self.parts = [Evaluator(part) for block in self.blocks for part in block.split(PART_SIZE)]

    def values(self, theta: Array, standard_effect: Array | None = None) -> Array:
        return self._collect(theta, standard_effect, 0)[0]

    def values_and_scores(self, theta: Array, standard_effect: Array | None = None) -> tuple[Array, Array]:
        """Each row's value, and its gradient as coefficients by rows."""
        return self._collect(theta, standard_effect, 1)

    def _collect(self, theta: Array, standard_effect: Array | None, order: int) -> tuple[Array, Array]:
        values, scores = np.empty(self.n_rows), np.empty((len(theta) if order else 0, self.n_rows))

        def fill(part: Evaluator) -> None:
            rows = part.block.rows
            expansion = part.expand(theta, order, None if standard_effect is None else standard_effect[rows])
            values[rows] = expansion.values
            if order:
                scores[:, rows] = expansion.scores()

        map_parts(fill, self.parts)
        return values, scores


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

    def cluster_scores(self, theta: Array, clusters: Array) -> Array:
        """The gradient of each cluster's log-likelihood, as coefficients by clusters."""
        scores = self.values_and_scores(theta)[1]
        return sum_by(clusters, scores * self.weights, clusters.max() + 1)


def sum_by(groups: Array, values: Array, n_groups: int) -> Array:
    """Each row of `values` summed within groups."""
    return np.array([np.bincount(groups, row, n_groups) for row in values]).reshape(len(values), n_groups)
