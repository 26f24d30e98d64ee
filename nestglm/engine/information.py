"""Covariance from the observed information, apart from the directions that the data don't determine."""

from dataclasses import dataclass, replace

import numpy as np

from nestglm.engine.newton import Optimum
from nestglm.engine.space import Space, Surface
from nestglm.model.special import Array

# A direction is flat if its standard error passes 30 on the link scale as a whole, or 1,000 on some row.
_FLAT_OVERALL = 1e-3
_FLAT_SOMEWHERE = 1e-6


@dataclass(frozen=True, eq=False)
class Covariance:
    """`root @ root.T` is the covariance of the directions that are determined.

    The columns of `flat` are the others, each one standard error long or at least vast. Those of `pinned`
    move only rows that sit at a cap.
    """

    root: Array
    flat: Array
    pinned: Array

    def se(self, gradients: Array) -> Array:
        """The standard error for each column of `gradients`, or NaN if a flat direction would dominate it."""
        with np.errstate(all="ignore"):
            sound, unsound = (((axes.T @ gradients) ** 2).sum(axis=0) for axes in (self.root, self.flat))
            return np.where(unsound > sound, np.nan, np.sqrt(sound + unsound))

    def is_pinned(self, gradients: Array) -> Array:
        moved, sound = (np.linalg.norm(axes.T @ gradients, axis=0) for axes in (self.pinned, self.root))
        return moved > 1e-4 * sound

    def sandwich(self, scores: Array, n_clusters: float) -> "Covariance":
        """The robust covariance, from each cluster's score as a column."""
        meat = self.root.T @ scores
        sizes, axes = np.linalg.eigh(meat @ meat.T * (n_clusters / (n_clusters - 1)))
        return replace(self, root=self.root @ axes * np.sqrt(np.maximum(sizes, 0)))


def covariance(optimum: Optimum, space: Space) -> Covariance:
    basis, pinned, touching = space.basis, space.basis[:, :0], _rows_at_cap(optimum.theta, space)
    if len(touching):
        basis, pinned = _split_off_pinned(optimum.theta, space)
    curvatures, axes = _principal_axes(optimum.hessian, basis)
    if len(touching) and len(curvatures) and curvatures[0] < -_FLAT_OVERALL:
        # Only the cap makes this a maximum, so the curvature that counts is that along the cap.
        curvatures, axes = _principal_axes(optimum.hessian, basis @ _null_space(touching @ basis)[0])
    flat = np.array(
        [_is_flat(size, axis, space) for size, axis in zip(curvatures, axes.T, strict=True)], bool
    )
    scaled = axes / np.sqrt(np.maximum(curvatures, 1e-11))
    return Covariance(scaled[:, ~flat], scaled[:, flat], pinned)


def _principal_axes(hessian: Array, basis: Array) -> tuple[Array, Array]:
    curvatures, axes = np.linalg.eigh(-basis.T @ hessian @ basis)
    return curvatures, basis @ axes


def _is_flat(curvature: float, axis: Array, space: Space) -> bool:
    return curvature < _FLAT_OVERALL or (
        curvature < _FLAT_SOMEWHERE * space.reach_bound(axis) ** 2
        and curvature < _FLAT_SOMEWHERE * space.reach(axis) ** 2
    )


def _rows_at_cap(theta: Array, space: Space) -> Array:
    rows = [_gram(surface, np.flatnonzero(surface.at_cap(theta)), len(theta)) for surface in space.capped]
    return np.vstack([np.empty((0, len(theta))), *(gram for gram in rows if gram.any())])


def _gram(surface: Surface, pieces: Array, size: int) -> Array:
    gram = np.zeros((size, size))
    for first in range(0, len(pieces), 16_384):
        gradients = surface.gradients(pieces[first : first + 16_384], size)
        gram += gradients.T @ gradients
    return gram


def _split_off_pinned(theta: Array, space: Space) -> tuple[Array, Array]:
    """The basis without, and with only, the directions that move nothing but rows at a cap."""
    inside = np.zeros((len(theta), len(theta)))
    elsewhere = np.ones(len(theta), bool)
    for surface in space.capped:
        free = np.flatnonzero(~surface.at_cap(theta))
        inside += _gram(surface, free, len(theta)) / max(len(free), 1)
        elsewhere[surface.predictor.position : surface.predictor.daily_at.stop] = False
    moves = space.basis.T @ inside @ space.basis + np.diag(1.0 * space.basis[elsewhere].any(axis=0))
    pinned, rest = _null_space(moves, scale=1.0)
    return space.basis @ rest, space.basis @ pinned


def _null_space(matrix: Array, scale: float | None = None) -> tuple[Array, Array]:
    """Orthonormal columns that `matrix` sends to 0, and the rest."""
    _, sizes, axes = np.linalg.svd(matrix)
    rank = int((sizes > 1e-10 * (scale or sizes.max())).sum())
    return axes[rank:].T, axes[:rank].T
