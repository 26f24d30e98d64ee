"""Covariance from the observed information, apart from the directions that the data don't determine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestglm.engine.newton import Optimum
from nestglm.engine.space import Space, null_space, principal_axes
from nestglm.model.special import Array

# A direction is flat if its standard error passes 30 on the link scale as a whole, or 1,000 on some row.
_FLAT_OVERALL = 1e-3
_FLAT_SOMEWHERE = 1e-6


@dataclass(frozen=True, eq=False)
class Covariance:
    """`root @ root.T` is the covariance of the directions that are determined.

    The columns of `flat` are the others, each one standard error long or at least vast. Those of `pinned`
    move only rows that sit at a cap, and those of `lone` are known from a single cluster.
    """

    root: Array
    flat: Array
    pinned: Array
    lone: Array

    def se(self, gradients: Array) -> Array:
        """The standard error for each column of `gradients`, or NaN if a flat direction would dominate it."""
        with np.errstate(all="ignore"):
            if not (self.flat.size or self.lone.size):
                return np.sqrt(((self.root.T @ gradients) ** 2).sum(axis=0))
            sound, flat, lone = (
                ((axes.T @ gradients) ** 2).sum(axis=0) for axes in (self.root, self.flat, self.lone)
            )
            unsound = flat + lone
            return np.where(unsound > sound, np.nan, np.sqrt(sound + unsound))

    def is_pinned(self, gradients: Array) -> Array:
        if not self.pinned.size:
            return np.zeros(gradients.shape[1:], bool)
        moved, sound = (np.linalg.norm(axes.T @ gradients, axis=0) for axes in (self.pinned, self.root))
        return moved > 1e-4 * sound

    def sandwich(self, scores: Array, n_clusters: float) -> "Covariance":
        """The robust covariance, from each cluster's score as a column."""
        meat = self.root.T @ scores
        sizes, axes = np.linalg.eigh(meat @ meat.T * (n_clusters / (n_clusters - 1)))
        # One cluster's score is 0 at its own maximum, which would pass for a standard error of 0.
        lone, axes = sizes < 1e-6, self.root @ axes
        return Covariance(axes[:, ~lone] * np.sqrt(sizes[~lone]), self.flat, self.pinned, 100 * axes[:, lone])

    def jackknife(self, scores: Array, informations: Array, copies: Array) -> "Covariance":
        """The one-step jackknife, from each cluster's score and information along the columns of `root`."""
        sizes, axes = np.linalg.eigh(np.eye(len(scores)) - informations)
        # What one cluster alone determines can't be estimated without it.
        along = np.einsum("gij,ig->gj", axes, scores) / np.where(np.abs(sizes) > 1e-6, sizes, np.inf)
        moves = np.einsum("gij,gj->ig", axes, along) * np.sqrt(copies * (1 - 1 / copies.sum()))
        sizes, axes = np.linalg.eigh((scores * copies) @ scores.T)
        lone, sound = axes[:, sizes < 1e-6], axes[:, sizes >= 1e-6]
        return Covariance(
            self.root @ sound @ (sound.T @ moves), self.flat, self.pinned, 100 * self.root @ lone
        )


class DeferredCovariance(Covariance):
    """That of a sharp maximum, worked out only when asked for. Most of a candidate set's never are."""

    _find: Callable[[], Covariance]

    def __init__(self, size: int, find: Callable[[], Covariance]) -> None:
        none = np.empty((size, 0))
        vars(self).update(flat=none, pinned=none, lone=none, _find=find)

    @cached_property
    def root(self) -> Array:  # type: ignore[override]
        return self._find().root


def is_sharp(optimum: Optimum, space: Space) -> bool:
    """Whether every direction is well determined, with room to spare."""
    if space.capped or optimum.least_curvature < 1:
        return False
    farthest_squared = (space.reach_bounds(space.basis) ** 2).sum(axis=1).max()
    return bool(optimum.least_curvature > 10 * _FLAT_SOMEWHERE * farthest_squared)


def covariance(optimum: Optimum, space: Space) -> Covariance:
    basis, pinned = space.basis, space.basis[:, :0]
    along_caps, off_caps = space.split_at_caps(optimum.theta)
    if off_caps.shape[1]:
        basis, pinned = _split_off_pinned(optimum.theta, space)
    curvatures, axes = principal_axes(optimum.hessian, basis)
    if off_caps.shape[1]:
        held = principal_axes(optimum.hessian, along_caps)
        # Where only the caps make this a maximum, the curvature that counts is that along them.
        if (held[0] < _FLAT_OVERALL).sum() < (curvatures < _FLAT_OVERALL).sum():
            curvatures, axes = held
    flat = curvatures < _FLAT_OVERALL
    doubtful = ~flat & (curvatures < _FLAT_SOMEWHERE * space.reach_bounds(axes).max(axis=0) ** 2)
    for number in doubtful.nonzero()[0]:
        flat[number] = curvatures[number] < _FLAT_SOMEWHERE * space.reach(axes[:, number]) ** 2
    scaled = axes / np.sqrt(np.maximum(curvatures, 1e-11))
    return Covariance(scaled[:, ~flat], scaled[:, flat], pinned, basis[:, :0])


def _split_off_pinned(theta: Array, space: Space) -> tuple[Array, Array]:
    """The basis without, and with only, the directions that move nothing but rows at a cap."""
    inside = np.zeros((len(theta), len(theta)))
    elsewhere = np.ones(len(theta), bool)
    for surface in space.capped:
        free = np.flatnonzero(~surface.at_cap(theta))
        inside += surface.mean_products(free, len(theta))
        elsewhere[surface.predictor.position : surface.predictor.daily_at.stop] = False
    moves = space.basis.T @ inside @ space.basis + np.diag(1.0 * space.basis[elsewhere].any(axis=0))
    pinned, rest = null_space(moves)
    return space.basis @ rest, space.basis @ pinned
