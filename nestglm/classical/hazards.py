"""The most likely hazard at each age, under late entry and interval censoring (Turnbull 1976; Frydman 1994)."""

from dataclasses import dataclass

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FitError

_MOST_STEPS = 200
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Hazards:
    """The total hazard of each span between two `edges`: infinite if none survived it, NaN if none was watched.

    `cov` is the covariance of those at the places `free`, which are positive and finite.
    """

    edges: Array
    totals: Array
    free: Array
    cov: Array
    deviance: float

    def log_survival(self, start: float, ages: Array) -> tuple[Array, Array]:
        """From `start` to each age, with its standard error. Within a span the hazard is taken as constant."""
        low, high = self.edges[:-1], self.edges[1:]
        logs, errors = np.empty((2, len(ages)))
        for row, age in enumerate(ages):
            shares = np.clip(np.minimum(high, age) - np.maximum(low, start), 0, None) / (high - low)
            passed = self.totals[shares > 0]
            if np.isinf(passed).any():
                logs[row], errors[row] = -np.inf, np.nan
            elif np.isnan(passed).any() or (age > start and (age > high[-1] or start < low[0])):
                logs[row] = errors[row] = np.nan
            else:
                own = shares[self.free]
                logs[row], errors[row] = -shares[shares > 0] @ passed, np.sqrt(max(own @ self.cov @ own, 0))
        return logs, errors


def covering(starts: Array, ends: Array, weights: Array, size: int) -> Array:
    """For each of `size` places, the summed weight of the ranges that hold it."""
    return np.cumsum(np.bincount(starts, weights, size + 1) - np.bincount(ends, weights, size + 1))[:size]


def fit_hazards(starts: Array, ends: Array, failed: Array, freq: Array) -> Hazards:
    """From each interval's first and last age, whether it ended in failure, and how many nests it stands for."""
    edges = np.unique(np.r_[starts, ends])
    lived = ~failed
    places = np.searchsorted(edges, np.column_stack([starts[lived], ends[lived]]))
    survived = covering(places[:, 0], places[:, 1], freq[lived], len(edges) - 1)
    # Neighbours in the same failed intervals, and survived by equally many, are known only by their sum.
    is_edge = np.r_[True, np.diff(survived) != 0, True] | np.isin(edges, np.r_[starts[failed], ends[failed]])
    edges, survived = edges[is_edge], survived[is_edge[:-1]]

    ranges = np.searchsorted(edges, np.column_stack([starts[failed], ends[failed]]))
    ranges, which = np.unique(ranges, axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), freq[failed], len(ranges))
    is_fatal = (survived == 0) & (covering(ranges[:, 0], ranges[:, 1], counts, len(survived)) > 0)
    # A failure that could have come in a fatal span is certain, and says nothing of the others.
    fatal_before = np.r_[0, np.cumsum(is_fatal)]
    is_open = fatal_before[ranges[:, 1]] == fatal_before[ranges[:, 0]]
    likelihood = _Likelihood(survived, ranges[is_open, 0], ranges[is_open, 1], counts[is_open])
    totals = likelihood.maximum()
    free = np.flatnonzero(totals)
    cov = (
        np.linalg.pinv(likelihood.information(totals, free), hermitian=True)
        if len(free)
        else np.zeros((0, 0))
    )
    deviance = -2 * likelihood.value(totals)
    totals[survived == 0] = np.nan
    totals[is_fatal] = np.inf
    return Hazards(edges, totals, free, cov, deviance)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """`counts` nests failed within the spans from each of `first` up to, but not including, `last`."""

    survived: Array
    first: Array
    last: Array
    counts: Array

    def _sums(self, totals: Array) -> Array:
        before = np.r_[0, np.cumsum(totals)]
        return before[self.last] - before[self.first]

    def value(self, totals: Array) -> float:
        with np.errstate(divide="ignore"):
            return float(self.counts @ np.log(-np.expm1(-self._sums(totals))) - self.survived @ totals)

    def gradient(self, totals: Array) -> Array:
        slopes = self.counts / np.expm1(self._sums(totals))
        return covering(self.first, self.last, slopes, len(totals)) - self.survived

    def information(self, totals: Array, places: Array) -> Array:
        if len(places) > 2 * limits.DESIGN_COLUMNS:
            raise FitError(
                f"The curve has over {2 * limits.DESIGN_COLUMNS:,} steps, which is the limit. Round the ages to "
                "whole days.",
                code="too_many_steps",
            )
        odds = 1 / np.expm1(self._sums(totals))
        # Entry (i, j), for i <= j, sums the failures that begin by i and end after j.
        size, corners = len(places), (np.searchsorted(places, self.first), np.searchsorted(places, self.last))
        table = np.zeros((size + 1, size + 1))
        np.add.at(table, corners, self.counts * odds * (1 + odds))
        upper = np.triu(table.cumsum(0)[:, ::-1].cumsum(1)[:, ::-1][:size, 1:])
        return upper + np.triu(upper, 1).T

    def maximum(self) -> Array:
        """Newton's method within the bounds, on the positive hazards and the most promising of the others."""
        from scipy.linalg import cholesky, solve_triangular
        from scipy.optimize import nnls

        totals = self._start()
        for _ in range(_MOST_STEPS):
            gradient = self.gradient(totals)
            relative = gradient / np.maximum(self.survived, 1)
            if np.where(totals > 0, np.abs(relative), relative).max(initial=0) < _TOLERANCE:
                return totals
            places = _candidates(totals, relative)
            information = self.information(totals, places)
            root = cholesky(information + 1e-10 * np.diag(np.diag(information)))
            target = root @ totals[places] + solve_triangular(root, gradient[places], trans="T")
            step = np.zeros(len(totals))
            step[places] = nnls(root, target, maxiter=30 * len(places))[0] - totals[places]
            before = self.value(totals)
            while self.value(totals + step) < before + 0.25 * gradient @ step - 1e-12 * abs(before):
                step /= 2
            totals = totals + step
        raise FitError("The curve did not converge. Round the ages to whole days.", code="not_converged")

    def _start(self) -> Array:
        """The fewest positive hazards that make every failure possible."""
        totals, latest = np.zeros(len(self.survived)), -1
        for row in np.argsort(self.last, kind="stable"):
            latest = latest if self.first[row] <= latest else self.last[row] - 1
            totals[latest] += self.counts[row] / self.survived[latest]
        return np.log1p(totals)


def _candidates(totals: Array, slopes: Array) -> Array:
    """The positive hazards, and between each two the one at 0 whose rise would help most."""
    rising = np.flatnonzero((totals == 0) & (slopes > _TOLERANCE))
    rising = rising[np.argsort(-slopes[rising], kind="stable")]
    best = rising[np.unique(np.cumsum(totals > 0)[rising], return_index=True)[1]]
    return np.union1d(np.flatnonzero(totals), best)
