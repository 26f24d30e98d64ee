"""Several normal random intercepts, integrated out by Laplace's approximation with the observed Hessian.

As in the quadrature, an effect is `sd * z` with `z` standard normal, so an `sd` of 0 is an ordinary point.
"""

import copy
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from nestglm.engine.blocks import Block, Runs
from nestglm.engine.expansion import Evaluator, Expansion
from nestglm.engine.likelihood import Derivatives, RowFunction, as_slice, sum_by
from nestglm.engine.quadrature import Modes
from nestglm.engine.sparse_structure import Precision, SparseStructure, lapack
from nestglm.engine.threads import map_parts, quietly, serial_blas
from nestglm.model.special import Array

_MOST_STEPS = 100
_SETTLED = 1e-7
# The longest move of any cell's predictor in one step towards the modes.
_RADIUS = 4.0
_DIFFERENCE = 1e-6


class _Point(NamedTuple):
    """The rows at given coefficients and effects. The arrays after `z` are by cell, and weighted."""

    theta: Array
    z: Array
    values: Array
    slopes: Array  # in the cell's shift
    curvatures: Array  # downwards
    thirds: Array
    expansions: list[Expansion]
    height: float


class _Peak(NamedTuple):
    """The point where the effects are likeliest, but for a last, tiny `step`."""

    point: _Point
    precision: Precision
    step: Array


class _Gradient(NamedTuple):
    """The gradient before it is added up. All but `in_modes` are by cell."""

    on_slope: Array
    on_curvature: Array
    in_sds: Array
    in_modes: Array


class LaplaceLikelihood(RowFunction):
    """Rows that are independent given their groups' intercepts. The gradient is exact.

    The Hessian's columns for the standard deviations are differences of the gradient. The rest omits the
    small curvature of the log determinant, which is good enough to climb by; `exact()` leaves nothing out.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        weights: Array,
        sparsity: SparseStructure,
        sds: slice,
        basis: Array,
        top: int | None,
    ) -> None:
        super().__init__(blocks, len(weights))
        lapack()  # loaded now, for serial_blas to find
        self.weights, self._sparsity, self._sds, self._basis, self._top = weights, sparsity, sds, basis, top
        self._differenced = np.arange(len(basis))[sds]
        self._cell_weights, self._group_weights = np.ones(len(sparsity.lines)), np.ones(sparsity.size)
        self._layout = {
            part: (sparsity.cell_of_row[part.block.rows], weights[as_slice(part.block.rows)])
            for part in self.parts
        }
        # The last modes found, with their coefficients and their gradients in those.
        self._last: tuple[Array, Array, Array] | None = None

    def exact(self) -> Self:
        other = copy.copy(self)
        other._differenced = np.arange(len(self._basis))
        return other

    def reweighted(self, group_weights: Array) -> Self:
        """With each group of the factor that holds all others counted so many times."""
        assert self._top is not None
        other, sparsity = copy.copy(self), self._sparsity
        top = sparsity.groups[self._top]
        other._cell_weights = group_weights[top - top.min()] / sparsity.copies[top]
        other._group_weights, other._last = np.empty(sparsity.size), None
        other._group_weights[sparsity.groups] = other._cell_weights
        return other

    @quietly
    def modes(self, theta: Array) -> Modes:
        if (peak := self._peak(theta)) is None:
            return Modes(*np.full((2, self._sparsity.size), np.nan))
        self._last = theta, peak.point.z, np.zeros((len(theta), 1))
        return Modes(peak.point.z + peak.step, np.sqrt(peak.precision.variances()))

    @quietly
    def with_likely_sds(self, theta: Array) -> Array:
        """A cheap step towards the best standard deviations, which Newton's method is slow to find from afar.

        Each variance becomes the sum of its squared effects over their effective number (MacKay's update).
        """
        (centre, spread), sparsity, theta = self.modes(theta), self._sparsity, theta.copy()
        squares, numbers = Runs(sparsity.sizes).total(sparsity.copies * np.array([centre**2, 1 - spread**2]))
        likely = theta[self._sds] * np.sqrt(squares / numbers)
        if np.isfinite(likely).all():
            theta[self._sds] = np.clip(likely, 0.05, 2)
        return theta

    @quietly
    def mode_covariance(self, theta: Array, groups: Array) -> Array:
        """Among the standardised effects of these groups, with the coefficients taken as known."""
        peak, every = self._peak(theta), np.arange(self._sparsity.size)
        assert peak is not None
        solved = np.array([peak.precision.solve(1.0 * (every == group))[groups] for group in groups])
        # A group that stands for several is one of them here, not their mean.
        return np.where(groups[:, None] == groups, peak.precision.variances()[groups], solved)

    @quietly
    @serial_blas()
    def derivatives(self, theta: Array) -> Derivatives:
        size = len(theta)
        if (peak := self._peak(theta)) is None:
            return Derivatives(-np.inf, np.full(size, np.nan), np.full((size, size), np.nan))
        point, precision, step = peak
        pieces = self._gradient(point, precision)
        gradient = self._add_up(point, pieces)
        by_group = (self._sparsity.copies * point.z**2 + precision.log_determinants()) / 2
        value = point.values @ self._cell_weights + (pieces.in_modes * step - by_group) @ self._group_weights

        pulls = self._pulls(point)
        tangents = np.array([precision.solve(pull) for pull in pulls])
        self._last = theta, point.z + step, tangents
        hessian = self._conditional_hessian(point) + (pulls * self._group_weights) @ tangents.T
        hessian = self._basis.T @ hessian @ self._basis
        for number in self._differenced:
            # The modes follow their tangent, so no search for them is needed.
            move = _DIFFERENCE * self._basis[:, number]
            moved = self._point(theta + move, point.z + move @ tangents)
            beside = self._add_up(moved, self._gradient(moved, self._precision(moved)))
            hessian[number] = hessian[:, number] = (beside - gradient) @ self._basis / _DIFFERENCE
        inverse = np.linalg.inv(self._basis)
        return Derivatives(float(value), gradient, inverse.T @ hessian @ inverse)

    @quietly
    def cluster_scores(self, theta: Array, clusters: Array) -> Array:
        """The gradient of each cluster's log-likelihood. Each group must lie within one cluster."""
        peak, n_clusters = self._peak(theta), clusters.max() + 1
        assert peak is not None
        pieces, scores = self._gradient(peak.point, peak.precision), np.zeros((len(theta), n_clusters))
        for part, expansion in zip(self.parts, peak.point.expansions, strict=True):
            scores += sum_by(
                clusters[part.block.rows], expansion.scores(*self._blend(part, pieces)), n_clusters
            )
        cluster_of = np.empty(len(self._cell_weights), np.intp)
        cluster_of[self._sparsity.cell_of_row] = clusters
        scores[self._sds] = sum_by(cluster_of, pieces.in_sds * self._cell_weights, n_clusters)
        return scores

    def _point(self, theta: Array, z: Array) -> _Point:
        shifts = self._sparsity.shifts(theta[self._sds], z)

        def expand(part: Evaluator) -> tuple[Expansion, list[Array]]:
            cells, weights = self._layout[part]
            expansion = part.expand(theta, 3, None, shifts.take(cells))
            return expansion, [row * weights for row in (expansion.values, *expansion.shift_derivatives(3))]

        expansions, by_row = [], np.zeros((4, self.n_rows))
        for part, (expansion, own) in zip(self.parts, map_parts(expand, self.parts), strict=True):
            expansions.append(expansion)
            by_row[:, as_slice(part.block.rows)] = own
        values, slopes, seconds, thirds = map(self._sparsity.by_cell, by_row)
        height = values.sum() - (self._sparsity.copies * z) @ z / 2
        return _Point(theta, z, values, slopes, -seconds, thirds, expansions, height)

    def _precision(self, point: _Point) -> Precision:
        return Precision(self._sparsity, point.theta[self._sds], point.curvatures)

    def _scaled(self, point: _Point, by_cell: Array) -> Array:
        """From a gradient in the cells' shifts to one in the standardised effects."""
        return self._sparsity.by_group(by_cell) * point.theta[self._sds].repeat(self._sparsity.sizes)

    def _start(self, theta: Array) -> _Point:
        if self._last is not None:
            origin, z, tangents = self._last
            point = self._point(theta, z + np.clip((theta - origin) @ tangents, -1, 1))
            if np.isfinite(point.height):
                return point
        return self._point(theta, np.zeros(self._sparsity.size))

    def _peak(self, theta: Array) -> _Peak | None:
        """Newton's method in all the effects at once; None if it finds no maximum."""
        point, sds = self._start(theta), theta[self._sds]
        for _ in range(_MOST_STEPS):
            precision = self._precision(point)
            if not (is_concave := precision.is_positive):
                precision = Precision(self._sparsity, sds, np.maximum(point.curvatures, 0))
            step = precision.solve(self._scaled(point, point.slopes) - self._sparsity.copies * point.z)
            if not np.isfinite(point.height + (length := np.abs(step).max())):
                return None
            if length < _SETTLED:
                return _Peak(point, precision, step) if is_concave else None
            if length * np.abs(sds).sum() > _RADIUS:
                step *= min(1, _RADIUS / np.abs(self._sparsity.shifts(sds, step)).max())
            floor = point.height - 1e-9 - 1e-13 * abs(point.height)
            while not (trial := self._point(theta, point.z + step)).height >= floor:
                step /= 2
            point = trial
        return None

    def _gradient(self, point: _Point, precision: Precision) -> _Gradient:
        """The log determinant moves with each cell's curvature: directly, and as the modes move."""
        sparsity, sds = self._sparsity, point.theta[self._sds]
        covariances = precision.covariances_with_shift()
        half_variances = sds @ covariances / 2
        in_shift = half_variances * point.thirds
        in_modes = self._scaled(point, in_shift)
        adjoint = precision.solve(in_modes).take(sparsity.groups)
        on_slope = sds @ adjoint
        in_sds = (point.slopes + in_shift - point.curvatures * on_slope) * point.z.take(sparsity.groups)
        in_sds += point.slopes * adjoint - point.curvatures * covariances
        return _Gradient(on_slope, half_variances, in_sds, in_modes)

    def _row_weights(self, part: Evaluator) -> Array:
        cells, weights = self._layout[part]
        return weights * self._cell_weights.take(cells)

    def _blend(self, part: Evaluator, pieces: _Gradient) -> tuple[Array, Array, Array]:
        cells, weights = self._layout[part][0], self._row_weights(part)
        return weights, weights * pieces.on_slope.take(cells), weights * pieces.on_curvature.take(cells)

    def _add_up(self, point: _Point, pieces: _Gradient) -> Array:
        gradient = np.zeros(len(point.theta))
        for part, expansion in zip(self.parts, point.expansions, strict=True):
            gradient += expansion.gradient(*self._blend(part, pieces))
        gradient[self._sds] = pieces.in_sds @ self._cell_weights
        return gradient

    def _pulls(self, point: _Point) -> Array:
        """How each coefficient changes the slope in each effect, as coefficients by groups."""
        sparsity, sds = self._sparsity, point.theta[self._sds]
        pulls = np.zeros((len(point.theta), sparsity.size))
        for part, expansion in zip(self.parts, point.expansions, strict=True):
            cells, weights = self._layout[part]
            scores = expansion.scores(0.0, weights)
            for sd, groups in zip(sds, sparsity.groups, strict=True):
                pulls += sd * sum_by(groups.take(cells), scores, sparsity.size)
        pulls[self._sds] = [
            np.bincount(groups, point.slopes, sparsity.size)
            - self._scaled(point, point.curvatures * point.z[groups])
            for groups in sparsity.groups
        ]
        return pulls

    def _conditional_hessian(self, point: _Point) -> Array:
        expansions = zip(self.parts, point.expansions, strict=True)
        return sum(
            expansion.gradient_and_hessian(self._row_weights(part))[1] for part, expansion in expansions
        )
