"""The engine's view of a model: rows whose value is an elementwise function of a few channels.

A channel is one number a row: the sum, over the row's pieces (its days, or the row as a whole), of an
elementwise function of linear predictors. A row may also sum over terms, as for an unseen count.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nestglm.model.special import Array

Rows = slice | Array


@dataclass(frozen=True, eq=False)
class Runs:
    """How many consecutive items (at least one) belong to each row."""

    lengths: Array

    @cached_property
    def edges(self) -> Array:
        edges = np.zeros(len(self.lengths) + 1, np.intp)
        self.lengths.cumsum(out=edges[1:])
        return edges

    @property
    def size(self) -> int:
        return int(self.edges[-1])

    def total(self, items: Array) -> Array:
        return np.add.reduceat(items, self.edges[:-1], axis=-1)

    def spread(self, by_row: Array) -> Array:
        return by_row.repeat(self.lengths, axis=-1)

    def take(self, rows: Rows) -> tuple["Runs", Rows]:
        """The runs of these rows, and where their items are."""
        runs = Runs(self.lengths[rows])
        if isinstance(rows, slice):
            return runs, slice(self.edges[rows.start], self.edges[rows.stop])
        return runs, np.arange(runs.size) + runs.spread(self.edges[rows] - runs.edges[:-1])


def _take(values: Array, index: Rows) -> Array:
    if np.ndim(values) == 0:
        return values
    return values[..., index] if isinstance(index, slice) else values.take(index, axis=-1)


class Loading(NamedTuple):
    """One row of a shift moves a predictor: as it is, or times a `column` with a value for each piece."""

    direction: int
    column: Array | None = None


@dataclass(frozen=True, eq=False)
class Predictor:
    """A linear predictor. `static` is coefficients by rows, and `daily` coefficients by pieces.

    Its coefficients begin at `position`, static first. An offset is an array or a number. Random effects reach
    it as a *shift*, through its `loadings`. A shift is one number a row, or else directions by rows.
    """

    position: int
    static: Array
    daily: Array | None = None
    static_offset: Array | None = None
    daily_offset: Array | None = None
    loadings: tuple[Loading, ...] = ()
    # Whether the last static column is a standardised effect, whose sd is the last of all coefficients.
    has_effect: bool = False

    @property
    def by_day(self) -> bool:
        has_slope = any(loading.column is not None for loading in self.loadings)
        return self.daily is not None or self.daily_offset is not None or has_slope

    @property
    def is_free(self) -> bool:
        return bool(len(self.static)) or self.daily is not None or bool(self.loadings)

    @cached_property
    def static_at(self) -> Rows:
        end = self.daily_at.start
        return np.append(np.arange(self.position, end), -1) if self.has_effect else slice(self.position, end)

    @cached_property
    def daily_at(self) -> slice:
        start = self.position + len(self.static) - self.has_effect
        return slice(start, start if self.daily is None else start + len(self.daily))

    def with_effect(self, standard_effect: Array | None) -> "Predictor":
        """The same, with each row's standardised random intercept, if it has one, as another column."""
        if standard_effect is None or not self.loadings:
            return self
        return replace(self, static=np.vstack([self.static, standard_effect]), has_effect=True)

    def change(self, step: Array, days: Runs | None) -> Array:
        """How far a step in the coefficients moves the predictor."""
        return self._linear(step, days, None, None)

    def value(self, theta: Array, days: Runs | None, shift: Array | None = None) -> Array:
        by_row, by_day = self.static_offset, self.daily_offset
        for direction, column in self.loadings if shift is not None else ():
            moved: Array = np.atleast_2d(np.asarray(shift))[direction]
            if column is None:
                by_row = moved if by_row is None else by_row + moved
            else:
                moved = column * (moved if days is None else days.spread(moved))
                by_day = moved if by_day is None else by_day + moved
        return self._linear(theta, days, by_row, by_day)

    def _linear(self, theta: Array, days: Runs | None, by_row: Array | None, by_day: Array | None) -> Array:
        eta = _combine(theta[self.static_at], self.static)
        if by_row is not None:
            eta += by_row
        if days is not None:
            eta = days.spread(eta)
        if self.daily is not None:
            eta += _combine(theta[self.daily_at], self.daily)
        if by_day is not None:
            eta += by_day
        return eta

    def take(self, rows: Rows, pieces: Rows) -> "Predictor":
        return replace(
            self,
            static=_take(self.static, rows),
            daily=_take(self.daily, pieces),
            static_offset=_take(self.static_offset, rows),
            daily_offset=_take(self.daily_offset, pieces),
            loadings=tuple(Loading(direction, _take(column, pieces)) for direction, column in self.loadings),
        )


def shift_of(shift: Array | None, rows: Rows) -> Array | None:
    """Some rows of a shift, if there is one."""
    return None if shift is None else shift[..., rows]


def _combine(coefficients: Array, columns: Array) -> Array:
    # matmul is slow on a single column.
    return coefficients[0] * columns[0] if len(columns) == 1 else coefficients @ columns


@dataclass(frozen=True, eq=False)
class Channel:
    """`function(*data, *predictors)`, summed over each row's `days`, or taken once a row if that is None."""

    function: Callable[..., Array]
    data: tuple[Array, ...]
    predictors: tuple[Predictor, ...]
    days: Runs | None = None

    def total(self, by_piece: Array) -> Array:
        return by_piece if self.days is None else self.days.total(by_piece)

    def value(self, theta: Array, shift: Array | None = None) -> Array:
        return self.total(
            self.function(*self.data, *(p.value(theta, self.days, shift) for p in self.predictors))
        )

    def take(self, rows: Rows) -> "Channel":
        days, pieces = (None, rows) if self.days is None else self.days.take(rows)
        data = tuple(_take(values, pieces) for values in self.data)
        return Channel(self.function, data, tuple(p.take(rows, pieces) for p in self.predictors), days)


@dataclass(frozen=True, eq=False)
class Block:
    """`function(*data, *channels)` for the rows numbered `rows`.

    With `terms`, the data have an entry for each term, and a row's value is the log of the sum of its
    terms' exponentials.
    """

    function: Callable[..., Array]
    data: tuple[Array, ...]
    channels: tuple[Channel, ...]
    rows: Array
    terms: Runs | None = None

    def take(self, rows: Rows) -> "Block":
        terms, items = (None, rows) if self.terms is None else self.terms.take(rows)
        data = tuple(_take(values, items) for values in self.data)
        return Block(self.function, data, tuple(c.take(rows) for c in self.channels), self.rows[rows], terms)

    @cached_property
    def work(self) -> Array:
        """The cost up to each row: one for each item in the longest of its runs, and three for the row."""
        runs = [run for run in (self.terms, *(c.days for c in self.channels)) if run is not None]
        rows = np.arange(len(self.rows) + 1)
        return 3 * rows + (max(runs, key=lambda run: run.size).edges if runs else rows)

    def split(self, most: int) -> Iterator["Block"]:
        """Parts of about equal size, each of about `most` work or less."""
        runs = (run.size for run in (self.terms, *(c.days for c in self.channels)) if run is not None)
        parts = -(-(3 * len(self.rows) + max(runs, default=len(self.rows))) // most)
        if parts == 1:
            yield self
            return
        cuts = np.unique(np.searchsorted(self.work, np.linspace(0, self.work[-1], parts + 1)))
        for first, last in pairwise(cuts):
            yield self.take(slice(first, last))
