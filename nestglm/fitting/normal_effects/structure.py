"""A model's random terms, learned on a study: their columns `Z`, and where the entries of `L` stand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Loading, Rows
from nestglm.engine.normal_effects import Loadings
from nestglm.fitting.request import Request
from nestglm.formula import Encoder, RandomTerm, learn, side_of
from nestglm.study.spans import Spans

INTERCEPT = "Intercept"


class Column(NamedTuple):
    """What one effect multiplies, in these parameters: 1, or an encoder's column less `centre`, over `scale`."""

    parameters: tuple[str, ...]
    name: str = INTERCEPT
    encoder: Encoder | None = None
    centre: float = 0.0
    scale: float = 1.0

    @property
    def is_daily(self) -> bool:
        return self.encoder is not None and self.encoder.is_daily[self.encoder.columns.index(self.name)]

    def values(self, spans: Spans) -> Array:
        """By day if it is daily, and otherwise by span."""
        if self.encoder is None:
            return np.ones(len(spans))
        names = [
            name
            for name, daily in zip(self.encoder.columns, self.encoder.is_daily, strict=True)
            if daily == self.is_daily
        ]
        design = self.encoder.encode(spans)
        return (
            (design.daily if self.is_daily else design.static)[:, names.index(self.name)] - self.centre
        ) / self.scale


@dataclass(frozen=True, eq=False)
class LearnedTerm:
    """Its block of `L` is lower triangular, and stands row by row from `position` among the coefficients.

    `owner` is the ending of its labels, as in `sd.detection`, and `factor` the number of its grouping.
    """

    term: RandomTerm
    owner: str
    factor: int
    columns: tuple[Column, ...]
    first_slot: int
    position: int

    @property
    def slots(self) -> range:
        return range(self.first_slot, self.first_slot + len(self.columns))

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        return np.tril_indices(len(self.columns))

    @property
    def at(self) -> Array:
        return self.position + np.arange(len(self.entries[0]))

    @property
    def sds_at(self) -> Array:
        return self.at[self.entries[0] == self.entries[1]]

    @property
    def text(self) -> str:
        return f"{self.term} in {self.owner[1:]}" if self.owner else str(self.term)

    @cached_property
    def names(self) -> list[str]:
        """Of its effects: `site` for an intercept, and `cover|site` for a slope."""
        group = ":".join(self.term.columns)
        return [group if column.encoder is None else f"{column.name}|{group}" for column in self.columns]

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """Its standard deviations, and then its correlations."""
        group, names = ":".join(self.term.columns), [column.name for column in self.columns]
        pairs = [f"{names[j]},{names[i]}|{group}" for i, j in zip(*self._pairs, strict=True)]
        return [(f"sd{self.owner}", name) for name in self.names] + [
            (f"cor{self.owner}", pair) for pair in pairs
        ]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        return np.tril_indices(len(self.columns), -1)

    @cached_property
    def to_user(self) -> Array:
        """From effects on the centred and scaled columns to those in the user's units."""
        matrix = np.diag([1 / column.scale for column in self.columns])
        matrix[0] -= [column.centre / column.scale for column in self.columns]
        return matrix

    def root(self, entries: Array) -> Array:
        matrix = np.zeros((len(self.columns),) * 2)
        matrix[self.entries] = entries
        return matrix

    def params(self, entries: Array) -> Array:
        """In the order of `labels`. A correlation with an effect that does not vary is NaN."""
        root, (rows, columns) = self.to_user @ self.root(entries), self._pairs
        sds = np.linalg.norm(root, axis=1)
        with np.errstate(all="ignore"):
            unit = root / sds[:, None]
        return np.append(sds, np.round((unit @ unit.T)[rows, columns], 14))

    def jacobian(self, entries: Array) -> Array:
        if len(entries) == 1:
            return self.to_user
        steps = 1e-5 * np.eye(len(entries))
        return (
            np.nan_to_num([self.params(entries + step) - self.params(entries - step) for step in steps]).T
            / 2e-5
        )

    def entries_of(self, params: Array) -> Array:
        """The way back from `params`; NaN if no covariance has these correlations."""
        size = len(self.columns)
        correlation = np.eye(size)
        correlation[self._pairs] = params[size:]
        sizes, axes = np.linalg.eigh(correlation)
        root = np.linalg.solve(self.to_user, params[:size, None] * axes * np.sqrt(np.maximum(sizes, 0)))
        lower = np.linalg.qr(root.T)[1].T
        return (lower * np.where(lower.diagonal() < 0, -1, 1))[self.entries] * (
            1 if sizes[0] > -1e-9 else np.nan
        )


@dataclass(frozen=True, eq=False)
class RandomStructure:
    """The terms stand in the order of their groupings."""

    terms: tuple[LearnedTerm, ...] = ()

    @cached_property
    def at(self) -> Array:
        return np.array([place for term in self.terms for place in term.at], np.intp)

    @cached_property
    def sds_at(self) -> Array:
        """For each slot, its entry on the diagonal of `L`."""
        return np.array([place for term in self.terms for place in term.sds_at], np.intp)

    @cached_property
    def slot_columns(self) -> list[Column]:
        return [column for term in self.terms for column in term.columns]

    @cached_property
    def slot_factors(self) -> list[int]:
        return [term.factor for term in self.terms for _ in term.columns]

    @cached_property
    def columns(self) -> list[Column]:
        """Each once: all the intercepts of a parameter share one."""
        return list(dict.fromkeys(self.slot_columns))

    @cached_property
    def column_of_slot(self) -> Array:
        return np.array([self.columns.index(column) for column in self.slot_columns], np.intp)

    @cached_property
    def _directions(self) -> list[Column]:
        """Columns that hold for a whole span move a parameter as its intercept does."""
        return [column if column.is_daily else Column(column.parameters) for column in self.columns]

    @cached_property
    def loadings(self) -> Loadings:
        distinct = list(dict.fromkeys(self._directions))
        rows, slots = (
            np.concatenate([term.first_slot + term.entries[i] for term in self.terms]) for i in (0, 1)
        )
        directions = np.array([distinct.index(direction) for direction in self._directions])
        is_plain = len(distinct) == 1 and not distinct[0].is_daily
        return Loadings(self.at, self.column_of_slot[rows], slots, directions, is_plain)

    @property
    def is_intercepts(self) -> bool:
        """Whether each grouping has one intercept, and all move the same parameters."""
        return all(column.encoder is None for column in self.columns) and len(self.columns) <= 1

    def acts_on(self, parameters: Sequence[str]) -> bool:
        return any(name in column.parameters for column in self.columns for name in parameters)

    def encoders(self, parameter: str) -> list[Encoder]:
        return [
            column.encoder for column in self.columns if column.encoder and parameter in column.parameters
        ]

    def predictor_loadings(self, parameter: str, spans: Spans) -> tuple[Loading, ...]:
        return tuple(
            Loading(number, direction.values(spans) if direction.is_daily else None)
            for number, direction in enumerate(dict.fromkeys(self._directions))
            if parameter in direction.parameters
        )

    def values(self, spans: Spans) -> Array | None:
        """The columns that hold for a whole span, with 1 for the others; None if all are 1."""
        if all(column.encoder is None or column.is_daily for column in self.columns):
            return None
        return np.array([np.ones(len(spans)) if c.is_daily else c.values(spans) for c in self.columns])

    def shift(self, by_slot: Array, values: Array | None, slots: Rows = slice(None)) -> Array:
        """From each row's effects in these slots."""
        places = self.column_of_slot[slots]
        return self.loadings.shift(np.eye(len(self.columns))[:, places] @ by_slot, values)

    def matrix(self, theta: Array) -> Array:
        """`L`, as slots by slots."""
        matrix = np.zeros((len(self.slot_columns),) * 2)
        for term in self.terms:
            matrix[np.ix_(term.slots, term.slots)] = term.root(theta[term.at])
        return matrix


def learn_random(request: Request, spans: Mapping[str, Spans], position: int) -> RandomStructure:
    """`spans` are those of each parameter, and `position` is where the entries of `L` begin."""
    terms: list[LearnedTerm] = []
    for parameters, owner, term in sorted(
        request.random_terms, key=lambda own: request.groups.index(own.term.columns)
    ):
        columns = _columns(request, term, parameters, spans[parameters[0]])
        first_slot = terms[-1].slots.stop if terms else 0
        terms.append(
            LearnedTerm(term, owner, request.groups.index(term.columns), columns, first_slot, position)
        )
        position += len(terms[-1].at)
    return RandomStructure(tuple(terms))


def _columns(
    request: Request, term: RandomTerm, parameters: tuple[str, ...], spans: Spans
) -> tuple[Column, ...]:
    """Slopes are rescaled. They are centred only beside a correlated intercept, where that changes no likelihood."""
    if not term.slopes:
        return (Column(parameters),)
    encoder, _ = learn(side_of(term), spans, request.scope, request.spec.parameters[parameters[0]].by_day)
    columns = [Column(parameters)] * term.intercept
    for name in encoder.columns[term.intercept :]:
        values = Column(parameters, name, encoder).values(spans)
        centre = float(values.mean()) if term.intercept else 0.0
        columns.append(
            Column(parameters, name, encoder, centre, float(np.sqrt(np.mean((values - centre) ** 2))) or 1.0)
        )
    return tuple(columns)
