"""A product of steps along a history, summed over the states that were not seen.

autograd differentiates the weight of one move from state to state. The forward algorithm sums over paths,
and carries those derivatives along: the gradient is the mean of a path's score, given the data, and the
Hessian the mean of its curvature plus the variance of its score.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nestglm.engine.blocks import Block, Channel, Predictor, Rows, Runs
from nestglm.engine.derivatives import Jet
from nestglm.engine.expansion import Evaluator, Expansion
from nestglm.engine.kernel import Kernel
from nestglm.model.special import Array


@dataclass(frozen=True, eq=False)
class Chain:
    """Histories, each of `lengths` consecutive rows of `steps`, whose terms are the log weights of moves.

    A move leads from its `source` state, left by the step before, to its `target`. A step lists its moves
    by target, and numbers its targets from 0. Every history starts in a single state. Its value, the log
    of the summed weights of all paths through it, is given to the row that `rows` names.
    """

    steps: Block
    source: Array
    target: Array
    lengths: Runs
    rows: Array

    @property
    def moves(self) -> Runs:
        assert self.steps.terms is not None
        return self.steps.terms

    @cached_property
    def work(self) -> Array:
        return self.steps.work[self.lengths.edges]

    def take(self, rows: Rows) -> "Chain":
        lengths, steps = self.lengths.take(rows)
        moves = self.moves.take(steps)[1]
        return Chain(self.steps.take(steps), self.source[moves], self.target[moves], lengths, self.rows[rows])

    def split(self, most: int) -> Iterator["Chain"]:
        """Parts of about `most` work or less, each of whole histories."""
        marks = np.linspace(0, self.work[-1], -(-int(self.work[-1]) // most) + 1)
        for first, last in pairwise(np.unique(np.searchsorted(self.work, marks))):
            yield self.take(slice(first, last))

    def evaluator(self) -> "ChainEvaluator":
        return ChainEvaluator(self)


def by_day(channel: Channel) -> Channel:
    """The same channel with a row for each of its days, to serve as steps."""
    if (days := channel.days) is None:
        return channel

    def spread(predictor: Predictor) -> Predictor:
        static, offset = days.spread(predictor.static), predictor.static_offset
        offset = days.spread(offset) if offset is not None and np.ndim(offset) else offset
        static = static if predictor.daily is None else np.vstack([static, predictor.daily])
        return replace(predictor, static=static, daily=None, static_offset=offset)

    return Channel(channel.function, channel.data, tuple(map(spread, channel.predictors)))


class _Layer(NamedTuple):
    """The moves at one depth of every history, which are taken together, and the states that they reach."""

    moves: slice
    states: slice
    source: Array
    arrivals: Runs


class ChainEvaluator:
    """A chain's steps in order of depth, with its states numbered throughout.

    State 0 is where every history starts. A last layer of moves, which weigh nothing, gathers the final
    states of each history into one.
    """

    def __init__(self, chain: Chain) -> None:
        self.block = chain
        lengths, n_histories = chain.lengths, len(chain.rows)
        depth = np.arange(lengths.size) - lengths.spread(lengths.edges[:-1])
        order = np.argsort(depth, kind="stable")
        steps, place = chain.steps.take(order), np.argsort(order)
        self.moves, moves = chain.moves.take(order)
        self.history = lengths.spread(np.arange(n_histories))[order]

        widths = Runs(chain.target[moves][self.moves.edges[1:] - 1] + 1)
        first_state = np.where(depth > 0, 1 + widths.edges[np.roll(place, 1)], 0)[order]
        closing, final = widths.take(place[lengths.edges[1:] - 1])
        source = np.append(self.moves.spread(first_state) + chain.source[moves], 1 + np.asarray(final))
        target = np.append(
            self.moves.spread(1 + widths.edges[:-1]) + chain.target[moves],
            closing.spread(1 + widths.size + np.arange(n_histories)),
        )
        self.source, self.target, self.n_states = source, target, 1 + widths.size + n_histories
        self.history_of_move = np.append(
            self.moves.spread(self.history), closing.spread(np.arange(n_histories))
        )
        self.ends = slice(1 + widths.size, self.n_states)
        cuts, arrivals = self.moves.edges[Runs(np.bincount(depth)).edges], np.bincount(target)
        self.layers = []
        for first, last in pairwise([*cuts, len(source)]):
            states = slice(target[first], target[last - 1] + 1)
            self.layers.append(_Layer(slice(first, last), states, source[first:last], Runs(arrivals[states])))

        every_step = np.arange(lengths.size)
        self._channels = [Evaluator(Block(_itself, (), (channel,), every_step)) for channel in steps.channels]
        self._kernel = Kernel(steps.function, [*steps.data, *[None] * len(steps.channels)], self.moves.size)

    def __reduce__(self) -> tuple[type, tuple[Chain]]:
        return ChainEvaluator, (self.block,)

    def expand(
        self, theta: Array, order: int, standard_effect: Array | None = None, shift: Array | None = None
    ) -> "ChainExpansion":
        """The histories' values at `theta`, with derivatives up to the second."""
        effects = [None if given is None else given[..., self.history] for given in (standard_effect, shift)]
        channels = [channel.expand(theta, order, *effects) for channel in self._channels]
        jet = self._kernel([self.moves.spread(channel.values) for channel in channels], order)
        return ChainExpansion(self, jet, channels)


def _itself(value: Array) -> Array:
    return value


class ChainExpansion:
    """The histories' values, and their derivatives as an `Expansion` gives them."""

    def __init__(self, graph: ChainEvaluator, jet: Jet, channels: list[Expansion]) -> None:
        self._graph, self._jet, self._channels = graph, jet, channels
        weights = np.zeros(len(graph.source))
        weights[: graph.moves.size] = jet.value
        # Of all the ways to reach a state, the share that comes by each move.
        self._shares, reached = np.empty_like(weights), np.zeros(graph.n_states)
        for moves, states, source, arrivals in graph.layers:
            ways = reached[source] + weights[moves]
            peak = np.maximum(np.maximum.reduceat(ways, arrivals.edges[:-1]), -1e300)
            scaled = np.exp(ways - arrivals.spread(peak))
            total = arrivals.total(scaled)
            with np.errstate(divide="ignore"):
                reached[states] = peak + np.log(total)
            self._shares[moves] = scaled / arrivals.spread(np.maximum(total, 1))
        self.values = reached[graph.ends]

    @cached_property
    def _chances(self) -> Array:
        """The probability, given the whole history, that each move was made."""
        graph, chances = self._graph, np.empty_like(self._shares)
        visits = np.zeros(graph.n_states)
        visits[graph.ends] = 1
        for moves, states, source, arrivals in reversed(graph.layers):
            chances[moves] = arrivals.spread(visits[states]) * self._shares[moves]
            np.add.at(visits, source, chances[moves])
        return chances

    def _possible(self, by_move: Array) -> Array:
        """A move that can't have been made may have no finite derivative."""
        return np.where(self._chances[: len(by_move)] > 0, by_move, 0)

    def _mean(self, by_move: Array) -> Array:
        return self._graph.moves.total(self._chances[: len(by_move)] * self._possible(by_move))

    @cached_property
    def _slopes(self) -> dict[int, Array]:
        """Of each history's value, in each channel at each of its steps."""
        return {number: self._mean(slope) for number, slope in self._jet.first.items()}

    @cached_property
    def _channel_scores(self) -> list[Array]:
        return [channel.scores() for channel in self._channels]

    def _by_history(self, by_step: Array) -> Array:
        totals = [np.bincount(self._graph.history, row, len(self.values)) for row in np.atleast_2d(by_step)]
        return np.reshape(totals, (*np.shape(by_step)[:-1], len(self.values)))

    def _weighted(self, weights: Array | None) -> Iterator[tuple[Expansion, Array]]:
        for number, slope in self._slopes.items():
            yield self._channels[number], slope if weights is None else slope * weights[self._graph.history]

    def scores(self) -> Array:
        by_step = np.sum([self._channel_scores[i] * slope for i, slope in self._slopes.items()], axis=0)
        return self._by_history(by_step)

    def gradient(self, weights: Array | None = None) -> Array:
        return np.sum([channel.gradient(slope) for channel, slope in self._weighted(weights)], axis=0)

    def gradient_and_hessian(self, weights: Array | None) -> tuple[Array, Array]:
        own = [channel.gradient_and_hessian(slope) for channel, slope in self._weighted(weights)]
        gradient, hessian = (np.sum(parts, axis=0) for parts in zip(*own, strict=True))
        graph, scores = self._graph, self._channel_scores
        weights = np.ones(len(self.values)) if weights is None else weights
        for (i, j), curvature in self._jet.second.items():
            product = (scores[i] * (self._mean(curvature) * weights[graph.history])) @ scores[j].T
            hessian += product if i == j else product + product.T
        surprises = self._surprises(scores)
        return gradient, hessian + (
            surprises * (self._chances * weights[graph.history_of_move])
        ) @ surprises.T

    def shift_slopes(self) -> Array:
        return self._by_history(
            sum(channel.shift_slopes() * slope for channel, slope in self._weighted(None))
        )

    def shift_derivatives(self) -> list[Array]:
        first, second = zip(*(channel.shift_derivatives() for channel in self._channels), strict=True)
        by_step = sum(slope * second[i] for i, slope in self._slopes.items())
        for (i, j), curvature in self._jet.second.items():
            by_step = by_step + (1 if i == j else 2) * self._mean(curvature) * first[i] * first[j]
        (surprises,) = self._surprises([slope[None] for slope in first])
        variance = np.bincount(self._graph.history_of_move, self._chances * surprises**2)
        return [self.shift_slopes(), self._by_history(by_step) + variance]

    def _surprises(self, channel_scores: list[Array]) -> Array:
        """How far the mean score of the paths through each move lies from that of all paths to its target.

        A path's surprises are uncorrelated, and add up to its score less the mean. So the score's variance is
        their mean square, with none of the cancellation of a difference of squares.
        """
        graph = self._graph
        scores = np.zeros((len(channel_scores[0]), len(graph.source)))
        for number, slope in self._jet.first.items():
            scores[:, : graph.moves.size] += graph.moves.spread(channel_scores[number]) * self._possible(
                slope
            )
        means = np.zeros((len(scores), graph.n_states))
        for moves, states, source, arrivals in graph.layers:
            scores[:, moves] += means.take(source, axis=1)
            means[:, states] = arrivals.total(scores[:, moves] * self._shares[moves])
        return scores - means.take(graph.target, axis=1)
