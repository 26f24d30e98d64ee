"""A model's formulas, learned on a study, turned into the engine's blocks for any spans."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.engine.blocks import Block, Channel, Predictor, Runs
from nestglm.engine.conditioning import Conditioning, condition
from nestglm.engine.space import Space, Surface
from nestglm.errors import FitError
from nestglm.fitting.aliasing import aliasing_note
from nestglm.fitting.request import Request
from nestglm.formula import Design, Encoder, learn
from nestglm.model.stages import Hatching, Input, Method, Stage
from nestglm.study.spans import Spans

Predictors = Mapping[str, Predictor]


class StagePart(NamedTuple):
    """The part of each span that falls in one stage. The last `n_shared` rows span hatching."""

    stage: Stage
    rows: Array
    spans: Spans
    n_shared: int


@dataclass(frozen=True, eq=False)
class Learned:
    """One parameter's columns, and where its coefficients stand among the model's.

    The standard deviations of its `random` intercepts stand just before them.
    """

    encoder: Encoder
    conditioning: Conditioning
    position: int
    random: int

    @property
    def at(self) -> slice:
        return slice(self.position, self.position + len(self.conditioning.basis))

    @cached_property
    def kept(self) -> dict[str, int]:
        """The columns that are not aliased, in the formula's order, with their rows in `conditioning`."""
        rows = zip(self.encoder.columns, _engine_order(self.encoder), strict=True)
        return {column: row for column, row in rows if self.conditioning.kept[row]}

    def predictor(self, design: Design) -> Predictor:
        static, daily = self.conditioning.working(*_matrices(design))
        return Predictor(self.position, static, daily, design.static_offset, design.daily_offset, self.random)


def _engine_order(encoder: Encoder) -> list[int]:
    """Where each of the formula's columns stands once the static ones are put first."""
    columns = range(len(encoder.is_daily))
    return sorted(columns, key=sorted(columns, key=list(encoder.is_daily).__getitem__).__getitem__)


def _matrices(design: Design) -> tuple[Array, Array | None]:
    return design.static.T, design.daily.T if design.daily.shape[1] else None


@dataclass(frozen=True, eq=False)
class Model:
    """`laying_age` is the age at which the eggs' curve begins."""

    request: Request
    learned: Mapping[str, Learned]
    size: int
    laying_age: float

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """Each coefficient's parameter and column."""
        labels = [(name, column) for name, learned in self.learned.items() for column in learned.kept]
        return [*labels, *(("sd", name) for name in self.request.group_names)]

    @property
    def variables(self) -> set[str]:
        """Those in any of its formulas."""
        return {name for learned in self.learned.values() for name in learned.encoder.variables}

    @property
    def is_sd(self) -> Array:
        """Which of `labels` are the standard deviations of random intercepts."""
        return np.array([parameter == "sd" for parameter, _ in self.labels], bool)

    @property
    def n_sds(self) -> int:
        return len(self.request.groups)

    @cached_property
    def sds(self) -> slice:
        """Where the standard deviations stand among the engine's coefficients. It is empty without any."""
        end = next((learned.position for learned in self.learned.values() if learned.random), 0)
        return slice(end - self.n_sds, end)

    @cached_property
    def to_params(self) -> Array:
        """The matrix that turns the engine's coefficients into the user's."""
        matrix, row = np.zeros((self.size, self.size)), 0
        for learned in self.learned.values():
            matrix[row : row + len(learned.kept), learned.at] = learned.conditioning.coefficients[
                list(learned.kept.values())
            ]
            row += len(learned.kept)
        matrix[row:, self.sds] = np.eye(self.n_sds)
        return matrix

    def with_all_columns(self) -> "Model":
        """The model with its aliased columns too, which may differ once counts are simulated."""
        learned, position = {}, 0
        for name, own in self.learned.items():
            learned[name] = Learned(own.encoder, own.conditioning.undone(), position + own.random, own.random)
            position = learned[name].at.stop
        return Model(self.request, learned, position, self.laying_age)

    def notes(self) -> list[str]:
        notes = [note for side in self.request.written.values() for note in side.notes]
        for name, learned in self.learned.items():
            notes += learned.encoder.notes
            if len(learned.kept) < len(learned.encoder.columns):
                notes.append(
                    aliasing_note(name, learned.encoder, learned.conditioning, _engine_order(learned.encoder))
                )
        return notes

    def parts(self, spans: Spans) -> list[StagePart]:
        return stage_parts(self.request, spans)

    def predictor(self, name: str, spans: Spans) -> Predictor:
        if name in self.learned:
            return self.learned[name].predictor(self.learned[name].encoder.encode(spans))
        parameter = self.request.spec.parameters[name]
        return Predictor(
            0, np.empty((0, len(spans))), static_offset=parameter.to_link(parameter.fixed or 0.0)
        )

    def channels(
        self, part: StagePart, inputs: Sequence[Input], ready: Predictors | None = None
    ) -> tuple[Channel, ...]:
        """A stage's inputs on these spans. `ready` holds the predictors that are already encoded."""
        spans, known = part.spans, dict(ready or {})
        origin = self.laying_age if part.stage is self.request.spec.eggs else 0.0
        channels = []
        for source in inputs:
            known |= {name: self.predictor(name, spans) for name in source.parameters if name not in known}
            predictors = tuple(known[name] for name in source.parameters)
            by_day, covered = any(predictor.by_day for predictor in predictors), spans
            if source.over == "past":
                lived = spans.core["age"] - origin
                covered = spans.shifted(-lived, lived)
                if by_day:
                    predictors = tuple(self.predictor(name, covered) for name in source.parameters)
            age = covered.clock("age", by_day) - origin if source.curve.needs_age else 0.0
            days: Array | float = covered.core["days"]
            if by_day:
                days = 1.0 if np.array_equal(days, covered.lengths) else covered.widths
            channels.append(
                Channel(source.curve, (age, days), predictors, Runs(covered.lengths) if by_day else None)
            )
        return tuple(channels)

    def count_blocks(
        self, parts: Sequence[StagePart], k: Array, n: Array, ready: Predictors | None = None
    ) -> list[Block]:
        """Blocks whose rows are `log P(k | n)`."""
        k, n = k.astype(float), n.astype(float)
        blocks, shared = [], []
        for part in parts:
            channels = self.channels(part, part.stage.inputs, ready)
            counts = (k, n) if self.request.spec.eggs is None else (k[part.rows], n[part.rows])
            block = Block(Method(part.stage, "log_prob"), counts, channels, part.rows)
            alone = len(part.rows) - part.n_shared
            if alone:
                blocks.append(block.take(slice(0, alone)) if part.n_shared else block)
            if part.n_shared:
                shared.append(block.take(slice(alone, len(part.rows))))
        if shared:
            blocks.append(_over_hatching(Hatching(parts[0].stage, parts[1].stage), *shared))
        return blocks

    def space(self, parts: Sequence[StagePart], predictors: Predictors) -> Space:
        basis, surfaces = np.eye(self.size), []
        for name, part in _free_parameters(self.request, parts):
            learned, predictor = self.learned[name], predictors[name]
            basis[learned.at, learned.at] = learned.conditioning.basis
            days = Runs(part.spans.lengths) if predictor.by_day else None
            surfaces.append(Surface(predictor, days, self.request.spec.parameters[name].is_capped))
        return Space(basis, surfaces)

    def encode(self, parts: Sequence[StagePart]) -> dict[str, Predictor]:
        return {
            name: self.predictor(name, part.spans) for name, part in _free_parameters(self.request, parts)
        }


def _free_parameters(request: Request, parts: Sequence[StagePart]) -> list[tuple[str, StagePart]]:
    """Those with a formula, in the order of the coefficients, each with the part on which it acts."""
    return [(name, part) for name in request.sides for part in parts if name in part.stage.parameters]


def _over_hatching(function: Hatching, eggs: Block, young: Block) -> Block:
    k, n = eggs.data
    terms = Runs((n - k + 1).astype(np.intp))
    if terms.size > limits.HIDDEN_MOVES:
        raise FitError(
            f"Summing over the unseen number hatched needs {terms.size:,} terms, and the limit is "
            f"{limits.HIDDEN_MOVES:,}. Look for a mistyped count, or fit eggs and young apart.",
            code="too_large",
            limit="HIDDEN_MOVES",
            size=terms.size,
        )
    hatched = np.arange(terms.size) + terms.spread(k - terms.edges[:-1])
    data = (terms.spread(k), terms.spread(n), hatched)
    return Block(function, data, eggs.channels + young.channels, eggs.rows, terms)


def stage_parts(request: Request, spans: Spans) -> list[StagePart]:
    """The spans cut at hatching, eggs first. A stage that none of them reaches is left out."""
    spec = request.spec
    if spec.eggs is None:
        return [StagePart(spec.young, np.arange(len(spans)), spans, 0)]
    start = spans.core["age"]
    end = start + spans.core["days"]
    shared = np.flatnonzero((start < 0) & (end > 0))
    parts = []
    for stage, alone, first, last in (
        (spec.eggs, end <= 0, start, np.minimum(end, 0)),
        (spec.young, start >= 0, np.maximum(start, 0), end),
    ):
        rows = np.concatenate([np.flatnonzero(alone), shared])
        if len(rows):
            cut = spans.take(rows).shifted((first - start)[rows], (last - first)[rows])
            parts.append(StagePart(stage, rows, cut, len(shared)))
    return parts


def learn_model(
    request: Request, parts: Sequence[StagePart], laying_age: float, cache: dict | None = None
) -> tuple[Model, dict[str, Predictor]]:
    """The model, and its predictors on the spans that it was learned from."""
    learned, predictors, position = {}, {}, 0
    for name, part in _free_parameters(request, parts):
        # Terms are shared only between models that cut the intervals in the same way.
        terms = None if cache is None else cache.setdefault((len(parts), part is parts[0]), {})
        side = request.sides[name]
        encoder, design = learn(side, part.spans, request.scope, request.spec.parameters[name].by_day, terms)
        static, daily = _matrices(design)
        days = None if daily is None else Runs(part.spans.lengths)
        random = len(side.groups)
        conditioning = condition(static, daily, days, np.array(_engine_order(encoder), np.intp))
        learned[name] = Learned(encoder, conditioning, position + random, random)
        predictors[name], position = learned[name].predictor(design), learned[name].at.stop
    return Model(request, learned, position, laying_age), predictors


def coefficient_index(labels: Sequence[tuple[str, str]]) -> pd.MultiIndex:
    """Levels in order of appearance keep the index sorted, so that `params["dsr"]` works without warnings."""
    return _index(tuple(labels)).copy()


@lru_cache(maxsize=256)
def _index(labels: tuple[tuple[str, str], ...]) -> pd.MultiIndex:
    levels = [list(dict.fromkeys(label[depth] for label in labels)) for depth in (0, 1)]
    codes = [[levels[depth].index(label[depth]) for label in labels] for depth in (0, 1)]
    return pd.MultiIndex(levels, codes, names=["parameter", "term"], verify_integrity=False)
