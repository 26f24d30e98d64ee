"""Aliased columns found, and the rest put on a scale where floating point is safe.

This is why a raw year, or a map coordinate and its square, needs no centring.
"""

from dataclasses import dataclass

import numpy as np

from nestglm.engine.blocks import Runs
from nestglm.model.special import Array

_WELL_CONDITIONED = 1e-4
# A column is aliased when what it adds is no more than rounding in the columns that explain it.
_ALIASED = 1e-12
_ROWS_AT_ONCE = 16_384


@dataclass(frozen=True, eq=False)
class Conditioning:
    """Maps from a design's columns (static, then daily) to those that the engine works with.

    `coefficients @ theta` gives the user's coefficients. Each column of `basis` is a step in `theta` that
    moves the predictor by 1 in root mean square, at right angles to the others.
    """

    kept: Array
    coefficients: Array
    basis: Array
    means: Array  # of the working columns
    n_static: int
    is_identity: bool
    # For each aliased column: a row of weights under which the columns add up to 0, and its own size.
    relations: tuple[Array, Array] | None = None

    def breaks_aliasing(self, columns: Array) -> Array:
        """For each aliased column, the new rows on which it does not follow from the others."""
        assert self.relations is not None
        weights, sizes = self.relations
        return np.abs(weights @ columns) > 1e-6 * sizes[:, None] + 1e-10 * (np.abs(weights) @ np.abs(columns))

    def working(self, static: Array, daily: Array | None) -> tuple[Array, Array | None]:
        if self.is_identity:
            return static, daily
        split = len(static)
        static_map, daily_map = (
            self.coefficients[:split, : self.n_static],
            self.coefficients[split:, self.n_static :],
        )
        return static_map.T @ static, daily_map.T @ daily if daily_map.size else None

    def undone(self) -> "Conditioning":
        """Every column as the user wrote it, aliased or not: good for evaluating, but not for fitting."""
        same = np.eye(len(self.kept))
        return Conditioning(np.ones_like(self.kept), same, same, self.coefficients @ self.level(1), 0, True)

    def with_untouched(self, places: Array, sizes: Array, n_static: int) -> "Conditioning":
        """With more columns, at `places`, that are left as they are. `sizes` are their root mean squares.

        `n_static` of all the columns are then static.
        """
        is_old = np.isin(np.arange(len(self.kept) + len(places)), places, invert=True)
        kept = np.ones(len(is_old), bool)
        kept[is_old] = self.kept
        rows, old, new = np.flatnonzero(is_old), np.flatnonzero(is_old[kept]), np.flatnonzero(~is_old[kept])
        coefficients, basis, means = (
            np.zeros((len(kept), kept.sum())),
            np.zeros((kept.sum(),) * 2),
            np.zeros(kept.sum()),
        )
        coefficients[np.ix_(rows, old)], coefficients[places, new] = self.coefficients, 1
        basis[np.ix_(old, old)], basis[new, new], means[old] = (
            self.basis,
            1 / np.maximum(sizes, 1e-6),
            self.means,
        )
        relations = None
        if self.relations is not None:
            relations = np.zeros((len(self.relations[0]), len(kept))), self.relations[1]
            relations[0][:, rows] = self.relations[0]
        return Conditioning(
            kept, coefficients, basis, means, int(kept[:n_static].sum()), self.is_identity, relations
        )

    def level(self, eta: float) -> Array:
        """The coefficients whose predictor is nearest to `eta` everywhere."""
        return eta * (self.basis @ (self.basis.T @ self.means))


def condition(static: Array, daily: Array | None, days: Runs | None, priority: Array) -> Conditioning:
    """Of aliased columns, those that come first in `priority` are kept."""
    n_static, size = len(static), len(priority)
    with np.errstate(all="ignore"):
        gram, means = _moments(static, daily, days)
        basis = _plain_basis(gram)
    if basis is not None:
        return Conditioning(np.ones(size, bool), np.eye(size), basis, means, n_static, True)

    root = _triangular_root(static, daily, days)
    kept = _independent(root, priority)
    coefficients, position = np.zeros((size, kept.sum())), 0
    for group in np.split(np.flatnonzero(kept), [kept[:n_static].sum()]):
        coefficients[group, position : position + len(group)] = _whitener(root[:, group])
        position += len(group)
    basis = _whitener(root @ coefficients)
    whitening, aliased = coefficients @ basis, root[:, ~kept]
    weights = np.eye(size)[~kept] - aliased.T @ (root @ whitening) @ whitening.T
    relations, n_kept_static = (weights, np.linalg.norm(aliased, axis=0)), int(kept[:n_static].sum())
    return Conditioning(kept, coefficients, basis, means @ coefficients, n_kept_static, False, relations)


def _plain_basis(gram: Array) -> Array | None:
    """The columns' whitener, or None if they are too nearly dependent to be used as they are."""
    try:
        basis = np.linalg.inv(np.linalg.cholesky(gram)).T
    except np.linalg.LinAlgError:
        return None
    # This trace is at least 1 over the least eigenvalue of the correlations, which seldom has to be found.
    if (trace := gram.diagonal() @ (basis * basis).sum(axis=1)) * _WELL_CONDITIONED < 1:
        return basis
    scale = np.sqrt(gram.diagonal())
    correlation = gram / np.outer(scale, scale)
    return basis if np.isfinite(trace) and np.linalg.eigvalsh(correlation)[0] > _WELL_CONDITIONED else None


def _moments(static: Array, daily: Array | None, days: Runs | None) -> tuple[Array, Array]:
    """Mean products and means of the columns, over days if any column changes by day."""
    if daily is None or days is None:
        return static @ static.T / static.shape[1], static.sum(axis=1) / static.shape[1]
    totals, weighted = days.total(daily), static * days.lengths
    split = len(static)
    gram = np.empty((split + len(daily),) * 2)
    gram[:split, :split], gram[split:, split:] = weighted @ static.T, daily @ daily.T
    gram[:split, split:] = static @ totals.T
    gram[split:, :split] = gram[:split, split:].T
    return gram / days.size, np.concatenate([weighted.sum(axis=1), totals.sum(axis=1)]) / days.size


def _triangular_root(static: Array, daily: Array | None, days: Runs | None) -> Array:
    """A small matrix with the same mean products as the design, found without squaring it."""
    if daily is None or days is None:
        return _reduce(static) / np.sqrt(static.shape[1])
    daily_means = days.total(daily) / days.lengths
    between = _reduce(np.vstack([static, daily_means]) * np.sqrt(days.lengths))
    within = _reduce(daily - days.spread(daily_means))
    return np.vstack([between, np.pad(within, ((0, 0), (len(static), 0)))]) / np.sqrt(days.size)


def _reduce(columns: Array) -> Array:
    root: Array = np.empty((0, len(columns)))
    for first in range(0, columns.shape[1], _ROWS_AT_ONCE):
        root = np.linalg.qr(np.vstack([root, columns[:, first : first + _ROWS_AT_ONCE].T]), mode="r")
    return root


def _independent(root: Array, priority: Array) -> Array:
    size = root.shape[1]
    kept = np.zeros(size, bool)
    # The first `rank` columns of `axes` are orthonormal, and equal the kept unit columns times `recipes`.
    axes, recipes, rank = np.zeros((len(root), size)), np.zeros((size, size)), 0
    for column in priority:
        length = np.linalg.norm(root[:, column])
        if length == 0:
            continue
        residual, loadings = root[:, column] / length, np.zeros(rank)
        for _ in range(2):
            overlap = axes[:, :rank].T @ residual
            residual, loadings = residual - axes[:, :rank] @ overlap, loadings + overlap
        explained_by, left = recipes[:rank, :rank] @ loadings, np.linalg.norm(residual)
        if left > _ALIASED * (1 + np.abs(explained_by).sum()):
            kept[column] = True
            axes[:, rank], recipes[: rank + 1, rank] = residual / left, np.append(-explained_by, 1) / left
            rank += 1
    return kept


def _whitener(root: Array) -> Array:
    if root.shape[1] == 0:
        return np.empty((0, 0))
    scale = np.linalg.norm(root, axis=0)
    return np.linalg.inv(np.linalg.qr(root / scale, mode="r")) / scale[:, None]
