"""The chain rule: from elementwise derivatives to scores, gradient and Hessian, by matrix products."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nestglm.engine.blocks import Block, Channel, Predictor, Runs
from nestglm.engine.derivatives import Jet
from nestglm.engine.kernel import Kernel
from nestglm.model.special import Array


class _Path(NamedTuple):
    """How one free predictor reaches the rows, through the free channel numbered `channel`."""

    channel: int
    argument: int
    predictor: Predictor
    slope: Array  # of the channel, in a shift of the predictor on all the row's days
    daily_slopes: Array | None  # of the channel, in each daily coefficient


class Evaluator:
    """A block with its kernels."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.channels: list[tuple[Channel, Kernel, list[Predictor]]] = []
        arguments: list[Array | None] = []
        none = np.empty(0)
        with np.errstate(all="ignore"):
            for channel in block.channels:
                size = len(block.rows) if channel.days is None else channel.days.size
                fixed = [None if p.is_free else p.value(none, channel.days) for p in channel.predictors]
                kernel = Kernel(channel.function, [*channel.data, *fixed], size)
                if free := [predictor for predictor in channel.predictors if predictor.is_free]:
                    self.channels.append((channel, kernel, free))
                    arguments.append(None)
                else:
                    arguments.append(self._by_term(channel.total(kernel([], 0).value)))
        size = len(block.rows) if block.terms is None else block.terms.size
        self._kernel = Kernel(block.function, [*block.data, *arguments], size)

    def __reduce__(self) -> tuple[type, tuple[Block]]:
        return Evaluator, (self.block,)

    def _by_term(self, by_row: Array) -> Array:
        return by_row if self.block.terms is None else self.block.terms.spread(by_row)

    def expand(self, theta: Array, order: int, standard_effect: Array | None = None) -> "Expansion":
        """The rows' values at `theta`, with derivatives up to `order`."""
        jets, paths, totals = [], [], []
        for number, (channel, kernel, predictors) in enumerate(self.channels):
            free = [predictor.with_effect(standard_effect) for predictor in predictors]
            jet = kernel([predictor.value(theta, channel.days) for predictor in free], order)
            jets.append((channel, jet))
            totals.append(self._by_term(channel.total(jet.value)))
            for index, slope in jet.first.items():
                daily = free[index].daily
                daily_slopes = None if daily is None else channel.total(daily * slope)
                paths.append(_Path(number, index, free[index], channel.total(slope), daily_slopes))
        top = self._kernel(totals, order)
        if self.block.terms is not None:
            top = _log_sum(top, self.block.terms, order)
        return Expansion(top, jets, [path for path in paths if path.channel in top.first], len(theta))


def _log_sum(jet: Jet, terms: Runs, order: int) -> Jet:
    """The log of the sum of each row's exponentiated terms, and its derivatives."""
    peak = np.maximum.reduceat(jet.value, terms.edges[:-1])
    peak = np.where(np.isneginf(peak), 0, peak)
    scaled = np.exp(jet.value - terms.spread(peak))
    total = terms.total(scaled)
    share = scaled / terms.spread(total)
    first = {i: terms.total(share * slope) for i, slope in jet.first.items()}
    second = {}
    if order == 2:
        centred = {i: slope - terms.spread(first[i]) for i, slope in jet.first.items()}
        second = {
            (i, j): terms.total(share * (centred[i] * centred[j] + jet.second.get((i, j), 0)))
            for i in centred
            for j in centred
            if i <= j
        }
    return Jet(peak + np.log(total), first, second)


class Expansion:
    """The rows' values, and what is needed for their derivatives in the coefficients."""

    def __init__(self, top: Jet, jets: list[tuple[Channel, Jet]], paths: list[_Path], size: int) -> None:
        self.values = top.value
        self._top, self._jets, self._paths, self._size = top, jets, paths, size

    def scores(self) -> Array:
        """Each row's gradient, as coefficients by rows."""
        scores = np.zeros((self._size, len(self.values)))
        for path in self._paths:
            outer, predictor = self._top.first[path.channel], path.predictor
            scores[predictor.static_at] += predictor.static * (outer * path.slope)
            if path.daily_slopes is not None:
                scores[predictor.daily_at] += path.daily_slopes * outer
        return scores

    def shift_derivatives(self) -> tuple[Array, Array]:
        """Each row's first and second derivative in a shift of the random intercept."""
        first, second = np.zeros((2, len(self.values)))
        for a, b, outer, curvature in self._pairs():
            if a.predictor.random and b.predictor.random:
                weight = self._static_weight(a, b, outer, self._top.first[a.channel], curvature)
                second += weight if a is b else 2 * weight
        for path in self._paths:
            if path.predictor.random:
                first += self._top.first[path.channel] * path.slope
        return first, second

    def gradient_and_hessian(self, weights: Array | None) -> tuple[Array, Array]:
        """Derivatives of the weighted sum of the rows' values."""
        gradient, half = np.zeros(self._size), np.zeros((self._size, self._size))
        slopes = {i: slope if weights is None else slope * weights for i, slope in self._top.first.items()}
        for path in self._paths:
            gradient[path.predictor.static_at] += path.predictor.static @ (slopes[path.channel] * path.slope)
            if path.daily_slopes is not None:
                gradient[path.predictor.daily_at] += path.daily_slopes @ slopes[path.channel]

        for a, b, outer, curvature in self._pairs():
            if outer is not None and weights is not None:
                outer = outer * weights
            inner, channel = slopes[a.channel], self._jets[a.channel][0]
            x, y, scale = a.predictor, b.predictor, 0.5 if a is b else 1.0
            weight = self._static_weight(a, b, outer, inner, curvature)
            half[x.static_at, y.static_at] += scale * ((x.static * weight) @ y.static.T)

            for row_side, day_side in ((a, b),) if a is b else ((a, b), (b, a)):
                if day_side.daily_slopes is None:
                    continue
                cross: Array = 0 if outer is None else day_side.daily_slopes * (outer * row_side.slope)
                if curvature is not None:
                    bent = day_side.predictor.daily * curvature
                    cross = cross + channel.total(bent) * inner
                    if day_side is b and x.daily is not None and channel.days is not None:
                        half[x.daily_at, y.daily_at] += scale * (
                            (x.daily * channel.days.spread(inner)) @ bent.T
                        )
                half[row_side.predictor.static_at, day_side.predictor.daily_at] += (
                    row_side.predictor.static @ cross.T
                )
            if outer is not None and a.daily_slopes is not None and b.daily_slopes is not None:
                half[x.daily_at, y.daily_at] += scale * ((a.daily_slopes * outer) @ b.daily_slopes.T)
        return gradient, half + half.T

    def _pairs(self) -> Iterator[tuple[_Path, _Path, Array | None, Array | None]]:
        """Each pair of paths, with the second derivative across their channels, and within a shared one."""
        for number, a in enumerate(self._paths):
            for b in self._paths[number:]:
                outer = self._top.second.get((a.channel, b.channel))
                shared = a.channel == b.channel
                curvature = self._jets[a.channel][1].second.get((a.argument, b.argument)) if shared else None
                if outer is not None or curvature is not None:
                    yield a, b, outer, curvature

    def _static_weight(
        self, a: _Path, b: _Path, outer: Array | None, inner: Array, curvature: Array | None
    ) -> Array:
        if curvature is None:
            return outer * a.slope * b.slope
        weight = inner * self._jets[a.channel][0].total(curvature)
        return weight if outer is None else weight + outer * a.slope * b.slope
