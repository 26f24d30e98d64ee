"""The chain rule: from elementwise derivatives to scores, gradient and Hessian, by matrix products."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement, product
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


def _path(number: int, channel: Channel, argument: int, predictor: Predictor, by_piece: Array) -> _Path:
    daily_slopes = None if predictor.daily is None else channel.total(predictor.daily * by_piece)
    return _Path(number, argument, predictor, channel.total(by_piece), daily_slopes)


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

    def expand(
        self, theta: Array, order: int, standard_effect: Array | None = None, shift: Array | None = None
    ) -> "Expansion":
        """The rows' values at `theta`, with derivatives up to `order`.

        Random effects come either standardised, for `theta`'s standard deviations to scale, or as a `shift`.
        """
        jets, paths, totals = [], [], []
        for number, (channel, kernel, predictors) in enumerate(self.channels):
            free = [predictor.with_effect(standard_effect) for predictor in predictors]
            jet = kernel([predictor.value(theta, channel.days, shift) for predictor in free], order)
            jets.append((channel, jet))
            totals.append(self._by_term(channel.total(jet.value)))
            paths += [_path(number, channel, i, free[i], slope) for i, slope in jet.first.items()]
        top = self._kernel(totals, order)
        if self.block.terms is not None:
            top = _log_sum(top, self.block.terms, order)
        paths = [path for path in paths if path.channel in top.first]
        return Expansion(top, jets, paths, len(theta), () if shift is None else shift.shape[:-1])


def _sum(arrays: list[Array]) -> Array:
    """With no copy of a single array."""
    return sum(arrays[1:], arrays[0]) if arrays else 0.0


def _log_sum(jet: Jet, terms: Runs, order: int) -> Jet:
    """The log of the sum of each row's exponentiated terms, and its derivatives."""
    peak = np.maximum.reduceat(jet.value, terms.edges[:-1])
    peak = np.where(np.isneginf(peak), 0, peak)
    scaled = np.exp(jet.value - terms.spread(peak))
    total = terms.total(scaled)
    share = scaled / terms.spread(total)
    first = {i: terms.total(share * slope) for i, slope in jet.first.items()}
    second, third = {}, {}
    if order >= 2:
        centred = {i: slope - terms.spread(first[i]) for i, slope in jet.first.items()}
        for i, j in combinations_with_replacement(sorted(centred), 2):
            second[i, j] = terms.total(share * (centred[i] * centred[j] + jet.along(i, j)))
    if order == 3:
        for i, j, k in combinations_with_replacement(sorted(centred), 3):
            mixed = jet.along(i, j) * centred[k] + jet.along(i, k) * centred[j] + jet.along(j, k) * centred[i]
            cubed = centred[i] * centred[j] * centred[k]
            third[i, j, k] = terms.total(share * (cubed + mixed + jet.along(i, j, k)))
    return Jet(peak + np.log(total), first, second, third)


class Expansion:
    """The rows' values, and what is needed for their derivatives in the coefficients.

    Where a method takes several `weights`, it differentiates a blend: the first weighs each row's value, the
    second its slope in a shift of one number a row, and the third its curvature in that shift.
    """

    def __init__(
        self,
        top: Jet,
        jets: list[tuple[Channel, Jet]],
        paths: list[_Path],
        size: int,
        directions: tuple[int, ...],
    ) -> None:
        self.values = top.value
        self._top, self._jets, self._paths, self._size, self._directions = top, jets, paths, size, directions
        # The predictors that a shift moves all lie in one channel.
        self._random = [path for path in paths if path.predictor.loadings]

    def scores(self, *weights: Array) -> Array:
        """Each row's gradient, as coefficients by rows."""
        scores = np.zeros((self._size, len(self.values)))
        for outer, path in self._chain(*weights):
            scores[path.predictor.static_at] += path.predictor.static * (outer * path.slope)
            if path.daily_slopes is not None:
                scores[path.predictor.daily_at] += path.daily_slopes * outer
        return scores

    def gradient(self, *weights: Array | None) -> Array:
        """The sum of `scores`."""
        gradient = np.zeros(self._size)
        for outer, path in self._chain(*weights):
            gradient[path.predictor.static_at] += path.predictor.static @ (outer * path.slope)
            if path.daily_slopes is not None:
                gradient[path.predictor.daily_at] += path.daily_slopes @ outer
        return gradient

    def shift_slopes(self) -> Array:
        """Each row's derivative in the shift, in the shape of that."""
        slopes = np.zeros((*self._directions, len(self.values)))
        for path in self._random:
            channel, jet = self._jets[path.channel]
            for direction, column in path.predictor.loadings:
                inner = path.slope if column is None else channel.total(jet.first[path.argument] * column)
                np.atleast_2d(slopes)[direction] += self._top.first[path.channel] * inner
        return slopes

    def shift_derivatives(self, order: int = 2) -> list[Array]:
        """Those in a shift of one number a row, up to the third."""
        if not self._random:
            return list(np.zeros((order, len(self.values))))
        top, own, slope = self._top, self._random[0].channel, self._own_slope(self._random)
        first, second, bend = top.first[own], top.along(own, own), self._own_slope(self._once_shifted)
        found = [first * slope, second * slope * slope + first * bend]
        if order == 3:
            outer = top.along(own, own, own) * slope * slope + 3 * second * bend
            found.append(outer * slope + first * self._own_slope(self._twice_shifted))
        return found

    def _chain(
        self, on_value: Array | None = None, on_slope: Array | None = None, on_curvature: Array | None = None
    ) -> list[tuple[Array, _Path]]:
        """Paths, each with the factor by which the chain rule multiplies it."""
        top, random = self._top, self._random
        outers = dict(top.first) if on_value is None else {i: on_value * top.first[i] for i in top.first}
        if not random or on_slope is None:
            return [(outers[path.channel], path) for path in self._paths]
        own, slope = random[0].channel, self._own_slope(random)
        once, across, chain = on_slope * top.first[own], on_slope * slope, []
        if on_curvature is not None:
            sloped = on_curvature * slope
            once = once + 2 * sloped * top.along(own, own)
            across = across + on_curvature * self._own_slope(self._once_shifted)
            outers = {i: outers[i] + sloped * slope * top.along(own, own, i) for i in outers}
            chain = [(on_curvature * top.first[own], path) for path in self._twice_shifted]
        chain += [(once, path) for path in self._once_shifted]
        return chain + [(outers[p.channel] + across * top.along(own, p.channel), p) for p in self._paths]

    @cached_property
    def _once_shifted(self) -> list[_Path]:
        return self._shifted(1)

    @cached_property
    def _twice_shifted(self) -> list[_Path]:
        return self._shifted(2)

    def _shifted(self, times: int) -> list[_Path]:
        """The paths through the random predictor's channel, differentiated in its shift."""
        number = self._random[0].channel
        (channel, jet), moved = (
            self._jets[number],
            list(product([p.argument for p in self._random], repeat=times)),
        )
        own = [
            (path, _sum([jet.along(*arguments, path.argument) for arguments in moved]))
            for path in self._paths
            if path.channel == number
        ]
        return [_path(number, channel, p.argument, p.predictor, slope) for p, slope in own if np.ndim(slope)]

    @staticmethod
    def _own_slope(paths: list[_Path]) -> Array:
        return _sum([path.slope for path in paths if path.predictor.loadings])

    def gradient_and_hessian(self, weights: Array | None) -> tuple[Array, Array]:
        """Derivatives of the weighted sum of the rows' values."""
        gradient, half = self.gradient(weights), np.zeros((self._size, self._size))
        slopes = {i: slope if weights is None else slope * weights for i, slope in self._top.first.items()}
        for a, b, outer, curvature in self._pairs():
            if outer is not None and weights is not None:
                outer = outer * weights
            inner, channel = slopes[a.channel], self._jets[a.channel][0]
            x, y, scale = a.predictor, b.predictor, 0.5 if a is b else 1.0
            weight = self._static_weight(a, b, outer, inner, curvature)
            rows = x.static_at[:, None] if x.has_effect and y.has_effect else x.static_at  # type: ignore[index]
            half[rows, y.static_at] += scale * ((x.static * weight) @ y.static.T)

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
