"""Normal random effects, integrated out by Laplace's approximation with the observed Hessian.

The effects are `L z` with `z` standard normal, so a standard deviation of 0 is an ordinary point.
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from nestglm.engine.blocks import Block, Rows, Runs
from nestglm.engine.expansion import Evaluator
from nestglm.engine.likelihood import Derivatives, RowFunction, as_slice, sum_by
from nestglm.engine.normal_effects import Loadings
from nestglm.engine.shifted_rows import ExactRows, ShiftedRows, shifted_rows
from nestglm.engine.sparse_structure import Precision, SparseStructure, lapack
from nestglm.engine.threads import map_parts, quietly, serial_blas
from nestglm.model.special import Array

_MOST_STEPS = 100
_SETTLED = 1e-7
# For a mode whose log determinant is to be differenced.
_EXACT = 1e-10
# The longest move of any cell's predictor in one step towards the modes.
_RADIUS = 4.0
# The step for the Hessian: longer where the gradient is itself made of differences.
_DIFFERENCE, _LONG_DIFFERENCE = 1e-6, 1e-5


class _Part(NamedTuple):
    """Some rows, with their cells, their weights and their values of the effects' columns."""

    evaluator: Evaluator
    rows: Rows
    cells: Array
    weights: Array
    values: Array | None


class _Point(NamedTuple):
    """The rows at given coefficients and effects. The arrays after `z` are weighted, and end in an axis of cells."""

    theta: Array
    loadings: Array
    z: Array
    values: Array
    slopes: Array  # in the coefficients of the effects' columns
    curvatures: Array  # downwards
    parts: list[ShiftedRows]
    height: float


class Peak(NamedTuple):
    """The point where the effects are likeliest, but for a last, tiny `step`."""

    point: _Point
    precision: Precision
    step: Array

    @property
    def modes(self) -> Array:
        return self.point.z + self.step


class _Gradient(NamedTuple):
    """The gradient before it is added up. `on_slope` and `in_loadings` are by cell, and `on_curvature` by part."""

    on_slope: Array
    on_curvature: list[Array]
    in_loadings: Array
    in_modes: Array


class LaplaceLikelihood(RowFunction):
    """Rows that are independent given their groups' effects, whose columns have `values` (None if all are 1).

    The gradient is exact. The Hessian's columns for the entries of `L` are differences of the gradient. The rest
    omits the small curvature of the log determinant, which is good enough to climb by; `exact()` leaves nothing out.
    `top` is a slot of the factor that holds all the others.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        weights: Array,
        sparsity: SparseStructure,
        loadings: Loadings,
        values: Array | None,
        basis: Array,
        top: int | None,
    ) -> None:
        super().__init__(blocks, len(weights))
        lapack()  # loaded now, for serial_blas to find
        self.weights, self.sparsity, self._loadings, self._basis, self._top = (
            weights,
            sparsity,
            loadings,
            basis,
            top,
        )
        self._differenced, self._values = loadings.at, values
        self._cell_weights, self._group_weights = np.ones(len(sparsity.lines)), np.ones(sparsity.size)
        self._parts = [
            _Part(
                part,
                rows,
                sparsity.cell_of_row[rows],
                weights[rows],
                None if values is None else values[:, rows],
            )
            for part in self.parts
            for rows in [as_slice(part.block.rows)]
        ]
        # The last modes found, with their coefficients and their gradients in those.
        self._last: tuple[Array, Array, Array] | None = None

    def exact(self) -> Self:
        other = copy.copy(self)
        other._differenced = np.arange(len(self._basis))
        return other

    def reweighted(self, group_weights: Array) -> Self:
        """With each group of the factor that holds all others counted so many times."""
        assert self._top is not None
        other, sparsity = copy.copy(self), self.sparsity
        top = sparsity.groups[self._top]
        other._cell_weights = group_weights[top - top.min()] / sparsity.copies[top]
        other._group_weights, other._last = np.empty(sparsity.size), None
        other._group_weights[sparsity.groups] = other._cell_weights
        return other

    @quietly
    def with_likely_sds(self, theta: Array, sds: Array) -> Array:
        """A cheap step towards each slot's best standard deviation, which Newton's method is slow to find from afar.

        Each variance becomes the sum of its squared effects over their effective number (MacKay's update).
        """
        sparsity, theta = self.sparsity, theta.copy()
        if (peak := self.peak(theta, 1e-2)) is not None:
            each = np.array([peak.modes**2, 1 - peak.precision.variances()])
            squares, numbers = Runs(sparsity.sizes).total(sparsity.copies * each)
            if np.isfinite(likely := theta[sds] * np.sqrt(squares / numbers)).all():
                theta[sds] = np.clip(likely, 0.05, 2)
        return theta

    @quietly
    @serial_blas()
    def derivatives(self, theta: Array) -> Derivatives:
        if (peak := self.peak(theta)) is None:
            return _nowhere(len(theta))
        point, precision, step = peak
        pieces = self._gradient(point, precision)
        gradient = self._add_up(point, pieces)
        (value, _, hessian), tangents = self._profiled(peak)
        value += (pieces.in_modes * step - precision.log_determinants() / 2) @ self._group_weights
        hessian = self._basis.T @ hessian @ self._basis
        length = _DIFFERENCE if all(isinstance(rows, ExactRows) for rows in point.parts) else _LONG_DIFFERENCE
        for number in self._differenced:
            # The modes follow their tangent, so no search for them is needed.
            move = length * self._basis[:, number]
            moved = self._point(theta + move, point.z + move @ tangents)
            beside = self._add_up(moved, self._gradient(moved, self._precision(moved)))
            hessian[number] = hessian[:, number] = (beside - gradient) @ self._basis / length
        inverse = np.linalg.inv(self._basis)
        return Derivatives(float(value), gradient, inverse.T @ hessian @ inverse)

    @quietly
    def joint(self, theta: Array) -> tuple[Derivatives, float]:
        """The log density of data and effects, with the effects at their modes; and the log determinant."""
        if (peak := self.peak(theta, _EXACT)) is None:
            return _nowhere(len(theta)), np.nan
        return self._profiled(peak)[0], float(peak.precision.log_determinants() @ self._group_weights)

    @quietly
    def cluster_scores(self, theta: Array, clusters: Array) -> Array:
        """The gradient of each cluster's log-likelihood. Each group must lie within one cluster."""
        peak, n_clusters = self.peak(theta, _EXACT), clusters.max() + 1
        assert peak is not None
        pieces, scores = self._gradient(peak.point, peak.precision), np.zeros((len(theta), n_clusters))
        for part, rows, blend in self._blends(peak.point, pieces):
            scores += sum_by(clusters[part.rows], rows.scores(*blend), n_clusters)
        cluster_of = np.empty(len(self._cell_weights), np.intp)
        cluster_of[self.sparsity.cell_of_row] = clusters
        scores[self._loadings.at] = sum_by(cluster_of, pieces.in_loadings * self._cell_weights, n_clusters)
        return scores

    @quietly
    def moments(self, peak: Peak) -> Array:
        """For a plain shift: how far each row's mean lies from its mode, its variance, and its own curvature."""
        pieces, found = self._gradient(peak.point, peak.precision), np.zeros((3, self.n_rows))
        cells = self.sparsity.cell_of_row
        found[0] = self._loadings.by_direction(pieces.on_slope[:, cells], self._values)[0]
        variances = np.einsum(
            "usc,vs->uvc", peak.precision.covariances(peak.point.loadings), peak.point.loadings
        )
        found[1] = _both(self._loadings.by_direction, variances[..., cells], self._values)[0, 0]
        for part, rows in zip(self._parts, peak.point.parts, strict=True):
            found[2, part.rows] -= rows.second[0, 0]
        return found

    @quietly
    def offset_response(self, peak: Peak, offsets: Array) -> tuple[Array, Array]:
        """For a plain shift: how offsets on the rows change the gradient, with the modes following; and the Hessian."""
        (_, _, hessian), tangents = self._profiled(peak)
        change, in_cells = np.zeros(len(hessian)), np.zeros(peak.point.slopes.shape)
        for part, rows in zip(self._parts, peak.point.parts, strict=True):
            weighted = (part.weights * offsets[part.rows])[None]
            change += rows.scores(0.0, weighted).sum(axis=1)
            pushed = self._loadings.by_column(rows.second[0] * weighted, part.values)
            in_cells += sum_by(part.cells, pushed, len(self._cell_weights))
        return change + tangents @ self._by_effect(peak.point, in_cells), hessian

    @quietly
    def peak(self, theta: Array, tolerance: float | None = None) -> Peak | None:
        """Newton's method in all the effects at once; None if it finds no maximum."""
        point, tolerance = self._start(theta), tolerance or _SETTLED
        for count in range(_MOST_STEPS):
            precision = self._precision(point)
            if not (is_concave := precision.is_positive):
                precision = Precision(self.sparsity, point.loadings, _positive(point.curvatures))
            step = precision.solve(self._by_effect(point, point.slopes) - self.sparsity.copies * point.z)
            if not np.isfinite(point.height + (length := np.abs(step).max())):
                return None
            # In a large study, rounding alone may keep the step above a tight tolerance.
            if length < (tolerance if count < 10 else max(tolerance, _SETTLED)):
                if is_concave:
                    self._last = (
                        theta,
                        point.z + step,
                        self._last[2] if self._last else np.zeros((len(theta), 1)),
                    )
                return Peak(point, precision, step) if is_concave else None
            if length * np.abs(point.loadings).sum() > _RADIUS:
                step *= min(1, _RADIUS / np.abs(point.loadings @ step.take(self.sparsity.groups)).max())
            floor = point.height - 1e-9 - 1e-13 * abs(point.height)
            while not (trial := self._point(theta, point.z + step)).height >= floor:
                step /= 2
            point = trial
        return None

    @quietly
    def follow(self, peak: Peak) -> None:
        """Find how the modes move with the coefficients, so that searches nearby start at their ends."""
        self._profiled(peak)

    def _start(self, theta: Array) -> _Point:
        if self._last is not None:
            origin, z, tangents = self._last
            point = self._point(theta, z + np.clip((theta - origin) @ tangents, -1, 1))
            if np.isfinite(point.height):
                return point
        return self._point(theta, np.zeros(self.sparsity.size))

    def _point(self, theta: Array, z: Array) -> _Point:
        loadings, matrix = self._loadings, self._loadings.matrix(theta)
        by_cell, size = matrix @ z.take(self.sparsity.groups), len(matrix)

        def expand(part: _Part) -> tuple[ShiftedRows, Array]:
            rows = shifted_rows(
                part.evaluator, theta, loadings.shift(by_cell.take(part.cells, axis=1), part.values)
            )
            first, second = (
                loadings.by_column(rows.first, part.values),
                _both(loadings.by_column, rows.second, part.values),
            )
            return rows, np.concatenate(
                [rows.expansion.values[None], first, second.reshape(size**2, -1)]
            ) * part.weights

        found = map_parts(expand, self._parts)
        totals = self._in_cells([own for _, own in found])
        height = totals[0].sum() - (self.sparsity.copies * z) @ z / 2
        slopes, curvatures = totals[1 : 1 + size], -totals[1 + size :].reshape(size, size, -1)
        return _Point(theta, matrix, z, totals[0], slopes, curvatures, [rows for rows, _ in found], height)

    def _in_cells(self, by_part: list[Array]) -> Array:
        """Values of each part's rows, summed within cells."""
        if len(by_part) == 1:
            return sum_by(self._parts[0].cells, by_part[0], len(self._cell_weights))
        by_row = np.zeros((len(by_part[0]), self.n_rows))
        for part, own in zip(self._parts, by_part, strict=True):
            by_row[:, part.rows] += own
        return self.sparsity.by_cell(by_row)

    def _precision(self, point: _Point) -> Precision:
        return Precision(self.sparsity, point.loadings, point.curvatures)

    def _by_effect(self, point: _Point, by_column: Array) -> Array:
        """From a gradient in the cells' coefficients to one in the standardised effects."""
        return self.sparsity.by_group(np.dot(point.loadings.T, by_column))

    def _gradient(self, point: _Point, precision: Precision) -> _Gradient:
        """The log determinant moves with each row's curvature: directly, and as the modes move."""
        loadings, groups = self._loadings, self.sparsity.groups
        covariances = precision.covariances(point.loadings)
        halves = np.matmul(point.loadings / 2, covariances)
        on_curvature = [
            _both(loadings.by_direction, halves.take(part.cells, axis=2), part.values) * part.weights
            for part in self._parts
        ]
        thirds = zip(self._parts, point.parts, on_curvature, strict=True)
        in_shift = self._in_cells(
            [loadings.by_column(rows.third(own), part.values) for part, rows, own in thirds]
        )
        in_modes = self._by_effect(point, in_shift)
        adjoint = precision.solve(in_modes).take(groups)
        on_slope = point.loadings @ adjoint
        columns, slots = loadings.columns, loadings.slots
        with_z = point.slopes + in_shift - (point.curvatures * on_slope).sum(axis=1)
        in_loadings = with_z[columns] * point.z.take(groups[slots]) + point.slopes[columns] * adjoint[slots]
        in_loadings -= (point.curvatures[:, columns] * covariances[:, slots]).sum(axis=0)
        return _Gradient(on_slope, on_curvature, in_loadings, in_modes)

    def _blends(
        self, point: _Point, pieces: _Gradient
    ) -> Iterator[tuple[_Part, ShiftedRows, tuple[Array, ...]]]:
        for part, rows, on_curvature in zip(self._parts, point.parts, pieces.on_curvature, strict=True):
            counted = self._cell_weights.take(part.cells)
            on_slope = self._loadings.by_direction(pieces.on_slope.take(part.cells, axis=1), part.values)
            yield (
                part,
                rows,
                (part.weights * counted, on_slope * (part.weights * counted), on_curvature * counted),
            )

    def _add_up(self, point: _Point, pieces: _Gradient) -> Array:
        gradient: Array = sum(rows.gradient(*blend) for _, rows, blend in self._blends(point, pieces))
        gradient[self._loadings.at] = pieces.in_loadings @ self._cell_weights
        return gradient

    def _profiled(self, peak: Peak) -> tuple[Derivatives, Array]:
        """The joint log density as the modes follow the coefficients, and the modes' gradients."""
        point, sparsity, loadings, size = peak.point, self.sparsity, self._loadings, len(peak.point.theta)
        at, columns, z = loadings.at, loadings.columns, point.z.take(sparsity.groups[loadings.slots])
        gradient, hessian, pulls = np.zeros(size), np.zeros((size, size)), np.zeros((size, sparsity.size))
        for part, rows in zip(self._parts, point.parts, strict=True):
            counted = self._cell_weights.take(part.cells)
            own = rows.expansion.gradient_and_hessian(part.weights * counted)
            gradient, hessian = gradient + own[0], hessian + own[1]
            each = np.eye(loadings.n_directions)[:, :, None] * part.weights
            mixed = loadings.by_column(
                np.array([rows.scores(0.0, on_slope) for on_slope in each]), part.values
            )
            for loading, groups in zip(point.loadings.T, sparsity.groups, strict=True):
                pulls += sum_by(
                    groups.take(part.cells), np.einsum("u,ukn->kn", loading, mixed), sparsity.size
                )
            across = np.array(
                [mixed[u] @ (own * counted) for u, own in zip(columns, z[:, part.cells], strict=True)]
            )
            hessian[at] += across
            hessian[:, at] += across.T
        gradient[at] = point.slopes[columns] * z @ self._cell_weights
        for place, column, slot, own in zip(at, columns, loadings.slots, z, strict=True):
            bent = point.curvatures[column] * own
            hessian[place, at] = -(bent[columns] * z) @ self._cell_weights
            pulls[place] = np.bincount(sparsity.groups[slot], point.slopes[column], sparsity.size)
            pulls[place] -= self._by_effect(point, bent)
        tangents = np.array([peak.precision.solve(pull) for pull in pulls])
        self._last, pulls = (point.theta, peak.modes, tangents), pulls * self._group_weights
        value = point.values @ self._cell_weights - sparsity.copies * point.z**2 @ self._group_weights / 2
        return Derivatives(float(value), gradient + pulls @ peak.step, hessian + pulls @ tangents.T), tangents


def _both(convert: Callable[[Array, Array | None], Array], matrices: Array, values: Array | None) -> Array:
    """A conversion between columns and directions, on the first two axes of symmetric matrices."""
    return convert(convert(matrices, values).swapaxes(0, 1), values)


def _positive(curvatures: Array) -> Array:
    """Each cell's matrix without its upward curvature."""
    if len(curvatures) == 1 or not np.isfinite(curvatures).all():
        return np.maximum(curvatures, 0)
    sizes, axes = np.linalg.eigh(curvatures.T)
    return np.einsum("cua,ca,cva->uvc", axes, np.maximum(sizes, 0), axes)


def _nowhere(size: int) -> Derivatives:
    return Derivatives(-np.inf, np.full(size, np.nan), np.full((size, size), np.nan))
