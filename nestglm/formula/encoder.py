"""A side with all that was learned in fitting, and its design on any spans."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.expressions.context import Memory
from nestglm.expressions.syntax import Node
from nestglm.expressions.values import Factor, Value, repeat
from nestglm.formula import matrices
from nestglm.formula.evaluate import Evaluator
from nestglm.formula.matrices import Product
from nestglm.formula.size_limits import require_cells, require_columns
from nestglm.formula.smooths import LearnedSmooth, Smooth
from nestglm.study.spans import Spans


@dataclass
class Design:
    """The columns that hold for a whole span, and those with a row a day. Both are in Fortran order."""

    static: Array
    daily: Array
    static_offset: Array | None = None
    daily_offset: Array | None = None


class Block(NamedTuple):
    """One term, with the names that formulaic gave its columns."""

    label: str
    product: Product
    daily: bool
    names: tuple[str, ...]
    smooth: LearnedSmooth | None = None


@dataclass(frozen=True, eq=False)
class Encoder:
    """Knots, centring, levels and columns, as they were in fitting. Values go by their expression's text."""

    blocks: tuple[Block, ...]
    variables: tuple[str, ...]
    levels: Mapping[str, tuple[Any, ...]]
    notes: tuple[str, ...]
    _nodes: tuple[Node, ...] = field(repr=False)
    _offsets: Mapping[str, bool] = field(repr=False)  # whether each is daily
    _coded_levels: Mapping[str, tuple[Any, ...]] = field(repr=False)
    _memories: dict[str, Memory] = field(repr=False)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        names = [name.replace("\0", "") for block in self.blocks for name in block.names]
        return tuple(names) if len(set(names)) == len(names) else _numbered(names)

    @cached_property
    def column_terms(self) -> tuple[str, ...]:
        return tuple(block.label for block in self.blocks for _ in block.names)

    @cached_property
    def is_daily(self) -> tuple[bool, ...]:
        return tuple([block.daily for block in self.blocks for _ in block.names])

    @cached_property
    def smooths(self) -> tuple[Smooth, ...]:
        """Each penalised smooth, with its places among `columns`."""
        found = (block for block in self.blocks if block.smooth)
        return tuple(s for b in found if b.smooth for s in b.smooth.smooths(self.column_terms.index(b.label)))

    @property
    def products(self) -> tuple[Product, ...]:
        return tuple(block.product for block in self.blocks)

    def encode(self, spans: Spans) -> Design:
        """The design of new spans, in the columns of the fit."""
        self.check_size_limit(spans)
        values = self.values(spans)
        static, daily = (self.build(spans, values, self.places(daily), daily) for daily in (False, True))
        return self.design(static, daily, values)

    def values(self, spans: Spans) -> dict[str, Value]:
        """Each expression on new spans: a row a day if it changes by day, and otherwise a row a span."""
        evaluator = Evaluator(spans, {}, memories=self._memories)
        values = {}
        for node in self._nodes:
            value = evaluator.term(node)
            with evaluator.reporting(node):
                if isinstance(value, Factor) != (node.text in self._coded_levels):
                    raise FormulaError(
                        "it gives numbers for some data and levels for others.", code="bad_term"
                    )
                if isinstance(value, Factor):
                    value = value.within(self._coded_levels[node.text])
            values[node.text] = value
        return values

    def places(self, daily: bool) -> tuple[int, ...]:
        """Which blocks have columns of this kind."""
        return tuple(place for place, block in enumerate(self.blocks) if block.daily == daily and block.names)

    def build(
        self, spans: Spans, values: Mapping[str, Value], places: tuple[int, ...], by_day: bool
    ) -> Array:
        """The columns of these blocks, as the rows of an array."""
        chosen, rows = [self.blocks[place] for place in places], len(spans)
        if not chosen:
            return np.empty((0, 0 if by_day else rows))
        if by_day:
            rows = int(spans.lengths.sum())
            static = (
                part.text for part in matrices.parts_of(block.product for block in chosen) if not part.daily
            )
            values = {**values, **{text: repeat(values[text], spans.lengths) for text in static}}
        columns = matrices.build(self.products, places, values, rows)
        for block, own in zip(chosen, by_block(columns, chosen), strict=True):
            if len(block.product) > 1 and not np.isfinite(own).all():
                raise FormulaError(
                    f"In the term {block.label}: the product overflows. Rescale it.", code="undefined_value"
                )
        return columns

    def design(self, static: Array, daily: Array, values: Mapping[str, Value]) -> Design:
        offsets = (
            [values[text] for text, own in self._offsets.items() if own == kind] for kind in (False, True)
        )
        return Design(static.T, daily.T, *(np.sum(added, axis=0) if added else None for added in offsets))

    def check_size_limit(self, spans: Spans) -> None:
        require_columns(len(self.is_daily))
        daily = sum(self.is_daily)
        require_cells(
            (len(self.is_daily) - daily) * len(spans) + (daily and daily * int(spans.lengths.sum()))
        )


def by_block(columns: Array, blocks: Sequence[Block]) -> list[Array]:
    found, start = [], 0
    for block in blocks:
        found.append(columns[start : start + len(block.names)])
        start += len(block.names)
    return found


def _numbered(names: list[str]) -> tuple[str, ...]:
    """Number any repeat, which only levels with brackets and colons in them can cause."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(distinct)
