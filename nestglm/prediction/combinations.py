"""Quantities made from the rows of another: differences, ratios, stages, and means over a factor's levels."""

import copy
from functools import reduce
from typing import Literal

import numpy as np

from nestglm.arrays import Array
from nestglm.model.links import LINKS
from nestglm.prediction.estimates import Estimates, Scale, without_limits
from nestglm.prediction.quantity import Quantity, Working

Kind = Literal["difference", "mean", "ratio", "odds"]
_CELLS_AT_ONCE = 1_000_000


class Combination(Quantity):
    """Each row is a weighted sum of some `cells`, which are rows of `base`. Both arrays are terms by rows.

    A ratio sums their logarithms, and odds their logits.
    """

    def __init__(self, base: Quantity, cells: Array, weights: Array, kind: Kind, scale: Scale) -> None:
        self._base, self._cells, self._weights, self._kind = (
            base,
            cells,
            np.broadcast_to(weights, cells.shape),
            kind,
        )
        self.solution, self.groups, self.notes, self.df = base.solution, base.groups, base.notes, base.df
        self.scale, self.is_sampled = scale, base.is_sampled
        self.link = LINKS["identity" if kind == "difference" or scale == "real" else "log"]
        self.unsupported, self.is_certain = (
            self._any(base.unsupported),
            ~self._any(np.logical_not(base.is_certain)),
        )
        self.withheld = self._any(base.withheld)

    def _any(self, by_cell: Array | bool) -> Array:
        return (
            np.broadcast_to(by_cell, len(self._base.unsupported))[self._cells] & (self._weights != 0)
        ).any(axis=0)

    def restricted(self, rows: Array) -> tuple[Quantity, Array]:
        other = copy.copy(self)
        (other._base, other._cells), other._weights = (
            self._base.restricted(self._cells[:, rows]),
            self._weights[:, rows],
        )
        return other, np.arange(len(rows))

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        return self._combined(self._base.working(theta, effects, unit_weights, order), slice(None))

    def linearised(self) -> tuple[Array, Array, Array]:
        """In batches, since all pairs of a factor's levels, times its coefficients, could fill the memory."""
        base = self._base.working(self.solution.theta, None, None, 1)
        size = max(_CELLS_AT_ONCE // (len(self.solution.theta) + len(self.groups) + 1), 1)
        batches = (slice(first, first + size) for first in range(0, self._cells.shape[1], size))
        eta, se, moves = map(
            np.concatenate,
            zip(*(self.with_errors(self._combined(base, rows)) for rows in batches), strict=True),
        )
        return eta, se, moves

    def wald(self, alpha: float) -> Estimates:
        estimates, solution = super().wald(alpha), self.solution
        if not (solution.covariance.lone.size or solution.problem.space.capped):
            return estimates
        return without_limits(estimates, self._any(np.isnan(self._base.wald(alpha).se)))

    @np.errstate(all="ignore")
    def _combined(self, base: Working, rows: slice) -> Working:
        cells, weights = self._cells[:, rows], self._weights[:, rows]
        terms, slopes = base.values, np.ones(len(base.values))
        if self._kind == "odds":
            terms, slopes = self._base.for_limits(base.values)
        elif self._kind != "ratio":
            terms, slopes = self._base.natural(base.values)
        values, slopes = (np.where(weights != 0, weights * own[cells], 0) for own in (terms, slopes))
        values = values.sum(axis=0)
        if self._kind == "mean" and self.link.name == "log":
            values, slopes = np.log(values), slopes / values
        if base.gradients is None:
            return Working(values)
        each = list(zip(cells, slopes, strict=True))
        gradients = reduce(np.add, (base.gradients[:, own] * slope for own, slope in each))
        if base.covariance is None:
            return Working(values, gradients)
        variance = sum(a * b * base.covariance(one, other) for one, a in each for other, b in each)
        return Working(values, gradients, np.maximum(variance, 0))


def stage_ratios(success: Quantity, n_stages: int) -> Quantity:
    """From success up to the end of each stage, that of each stage given that it was reached, and then of the whole."""
    ends = np.arange(len(success.unsupported)).reshape(-1, n_stages)
    cells = np.array([np.c_[ends, ends[:, -1]].ravel(), np.c_[ends[:, 0], ends].ravel()])
    earlier = np.tile([0, *[-1] * (n_stages - 1), 0], len(ends))
    return Combination(success, cells, np.array([np.ones(len(earlier)), earlier]), "ratio", success.scale)
