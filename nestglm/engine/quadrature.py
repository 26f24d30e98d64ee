"""A normal random intercept, integrated out by adaptive Gauss-Hermite quadrature.

The intercept is `sd * z` with `z` standard normal, so `sd` is a coefficient, the last, and 0 an ordinary point.
"""

import copy
import operator
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from nestglm.engine.blocks import Block
from nestglm.engine.expansion import Evaluator, Expansion
from nestglm.engine.likelihood import PART_SIZE, Derivatives, RowFunction, add_up, evaluator, sum_by
from nestglm.engine.threads import map_parts, quietly
from nestglm.model.special import Array

NODES = 25
_TILES_KEPT = 12


@cache
def normal_rule(n_nodes: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of a standard normal variable."""
    if n_nodes <= 100:
        nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    else:
        # numpy's rule overflows, but spares the usual fit an import.
        from scipy.special import roots_hermitenorm

        nodes, weights = roots_hermitenorm(n_nodes)
    return nodes[weights > 0], weights[weights > 0] / weights.sum()


class Modes(NamedTuple):
    """Where each group's `z` is likeliest, and its spread there."""

    centre: Array
    spread: Array


class _Tile(NamedTuple):
    """Rows repeated for some of the nodes. A cell is one node of one group."""

    part: Evaluator
    cells: Array  # by row
    own_cells: Array  # each once
    positions: Array  # of each row's cell among those

    @classmethod
    def of(cls, part: Evaluator, cells: Array) -> "_Tile":
        return cls(part, cells, *np.unique(cells, return_inverse=True))

    def by_cell(self, columns: Array) -> Array:
        return sum_by(self.positions, columns, len(self.own_cells))


class _Posterior(NamedTuple):
    z: Array  # flat, nodes by groups
    log_likelihoods: Array  # by group
    shares: Array  # nodes by groups

    @classmethod
    def of(cls, z: Array, heights: Array) -> "_Posterior":
        peak = heights.max(axis=0)
        scaled = np.exp(heights - peak)
        total = scaled.sum(axis=0)
        return cls(z, peak + np.log(total), scaled / total)


class GroupedLikelihood(RowFunction):
    """Rows that are independent given their group's intercept. A group counts `group_weights` times.

    Each group's integral is divided by its integral in `found`, the chance that it came to be observed.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        weights: Array,
        groups: Array,
        group_weights: Array,
        n_nodes: int = NODES,
        found: "GroupedLikelihood | None" = None,
    ) -> None:
        super().__init__(blocks, len(weights))
        self._nodes, self._node_weights = normal_rule(n_nodes)
        self.weights, self.groups, self.found = weights, groups, found
        self.n_nodes = n_nodes = len(self._nodes)
        self.group_weights, self.n_groups = group_weights, len(group_weights)
        self._last_centre = np.zeros(self.n_groups)
        # Small parts are laid end to end, once for each node, to be evaluated in one pass.
        self._tiles: list[_Tile] = []
        for part in self.parts:
            size, group = len(part.block.rows), groups[part.block.rows]
            together = max(1, PART_SIZE // int(part.block.work[-1]))
            tiled = {1: part}
            for nodes in np.array_split(np.arange(n_nodes), -(-n_nodes // together)):
                if len(nodes) not in tiled:
                    tiled[len(nodes)] = evaluator(part.block.take(np.tile(np.arange(size), len(nodes))))
                self._tiles.append(
                    _Tile.of(tiled[len(nodes)], (nodes[:, None] * self.n_groups + group).ravel())
                )

    def reweighted(self, group_weights: Array) -> Self:
        other = copy.copy(self)
        other.group_weights, other._last_centre = group_weights, np.zeros(self.n_groups)
        other.found = self.found and self.found.reweighted(group_weights)
        return other

    def modes(self, theta: Array, tolerance: float = 1e-5) -> Modes:
        """Newton's method in every group at once, halving the step of a group that goes downhill."""
        centre = self._last_centre
        height, slope, curvature = self._log_posterior(theta, centre)
        if not np.isfinite(height).all():
            centre = np.zeros(self.n_groups)
            height, slope, curvature = self._log_posterior(theta, centre)
        caution = np.ones(self.n_groups)
        for _ in range(100):
            step = caution * np.clip(slope / curvature, -2, 2)
            if not (np.abs(step) * np.sqrt(curvature) > tolerance).any():
                break
            trial = self._log_posterior(theta, centre + step)
            better = trial[0] >= height - 1e-9
            centre = np.where(better, centre + step, centre)
            height, slope, curvature = np.where(better, trial, (height, slope, curvature))
            caution = np.where(better, 1, caution / 2)
        if np.isfinite(centre).all():
            self._last_centre = centre + step
        return Modes(centre + step, curvature**-0.5)

    def _log_posterior(self, theta: Array, z: Array) -> Array:
        def summed(part: Evaluator) -> Array:
            rows = part.block.rows
            expansion = part.expand(theta, 2, z[self.groups[rows]])
            columns = np.array([expansion.values, *expansion.shift_derivatives()]) * self.weights[rows]
            return sum_by(self.groups[rows], columns, self.n_groups)

        value, first, second = np.sum(map_parts(summed, self.parts), axis=0)
        sd = theta[-1]
        return np.array([value - z**2 / 2, sd * first - z, np.maximum(1 - sd**2 * second, 0.25)])

    def _posterior(
        self, theta: Array, order: int = 0, tolerance: float = 1e-5
    ) -> tuple[_Posterior, list[Expansion]]:
        """With the tiles' expansions, if they have derivatives."""
        z, log_weights = self._placed(self.modes(theta, tolerance))

        def expand(tile: _Tile) -> tuple[Array, list[Expansion]]:
            expansion = tile.part.expand(theta, order, z[tile.cells])
            return tile.by_cell(expansion.values[None] * self.weights[tile.part.block.rows]), [expansion] * (
                order > 0
            )

        found = map_parts(expand, self._tiles)
        heights = log_weights + self._over_tiles([sums for sums, _ in found])[0]
        return _Posterior.of(z, heights), [expansion for _, kept in found for expansion in kept]

    def _placed(self, modes: Modes) -> tuple[Array, Array]:
        """The nodes, flat, and their log weights as nodes by groups."""
        z = modes.centre + modes.spread * self._nodes[:, None]
        own = np.log(self._node_weights) + self._nodes**2 / 2
        return z.ravel(), own[:, None] + np.log(modes.spread) - z**2 / 2

    @quietly
    def slopes(self, theta: Array) -> tuple[float, Array]:
        """The value and gradient alone, in one pass. The nodes need not sit exactly on the modes."""
        (_, log_likelihoods, shares), expansions = self._posterior(theta, 1, tolerance=0.5)
        by_cell = (shares * self.group_weights).ravel()
        gradient = sum(
            own.gradient(self.weights[tile.part.block.rows] * by_cell[tile.cells])
            for tile, own in zip(self._tiles, expansions, strict=True)
        )
        found, found_gradient = (0.0, 0.0) if self.found is None else self.found.slopes(theta)
        return float(log_likelihoods @ self.group_weights) - found, gradient - found_gradient

    def _over_tiles(self, sums: list[Array]) -> Array:
        """The tiles' sums by cell added up, as columns by nodes by groups."""
        total = np.zeros((len(sums[0]), self.n_nodes * self.n_groups))
        for tile, own in zip(self._tiles, sums, strict=True):
            total[:, tile.own_cells] += own
        return total.reshape(-1, self.n_nodes, self.n_groups)

    def by_group(self, theta: Array) -> Array:
        """The log-likelihood of each group, counted once."""
        with np.errstate(all="ignore"):
            own = self._posterior(theta)[0].log_likelihoods
        return own if self.found is None else own - self.found.by_group(theta)

    def value(self, theta: Array) -> float:
        return float(self.by_group(theta) @ self.group_weights)

    def derivatives(self, theta: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            return self._derivatives_and_scores(theta)[0]

    def cluster_scores(self, theta: Array, clusters: Array) -> Array:
        """The gradient of each cluster's log-likelihood. Each group must lie within one cluster."""
        cluster_of = np.zeros(self.n_groups, np.intp)
        cluster_of[self.groups] = clusters
        with np.errstate(all="ignore"):
            return sum_by(
                cluster_of, self._derivatives_and_scores(theta)[1] * self.group_weights, clusters.max() + 1
            )

    def _derivatives_and_scores(self, theta: Array) -> tuple[Derivatives, Array]:
        """The Hessian of a log mean is the mean Hessian plus the variance of the scores."""
        # The expansions of a large study would fill the memory, so it makes them again.
        (z, log_likelihoods, shares), kept = self._posterior(theta, 2 * (len(self._tiles) <= _TILES_KEPT))
        cell_weights = (shares * self.group_weights).ravel()

        def expand(number: int) -> tuple[Derivatives, Array]:
            tile = self._tiles[number]
            expansion = kept[number] if kept else tile.part.expand(theta, 2, z[tile.cells])
            weights = self.weights[tile.part.block.rows]
            weighted = Derivatives(0.0, *expansion.gradient_and_hessian(weights * cell_weights[tile.cells]))
            return weighted, tile.by_cell(expansion.scores() * weights)

        results = map_parts(expand, range(len(self._tiles)))
        _, gradient, hessian = add_up([weighted for weighted, _ in results])
        scores = self._over_tiles([scores for _, scores in results])
        mean_scores = (scores * shares).sum(axis=1)
        centred = (scores - mean_scores[:, None, :]).reshape(len(theta), -1)
        value = float(log_likelihoods @ self.group_weights)
        own = Derivatives(value, gradient, hessian + (centred * cell_weights) @ centred.T)
        if self.found is None:
            return own, mean_scores
        found, found_scores = self.found._derivatives_and_scores(theta)
        return Derivatives(*map(operator.sub, own, found)), mean_scores - found_scores
