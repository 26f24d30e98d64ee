"""A model's formulas, learned on a study, turned into the engine's blocks for any spans."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.engine.blocks import Block, Channel, Loading, Predictor, Runs
from nestglm.engine.conditioning import Conditioning, condition
from nestglm.engine.space import Space, Surface
from nestglm.errors import FitError
from nestglm.fitting.aliasing import aliasing_note
from nestglm.fitting.normal_effects.structure import LearnedTerm, RandomStructure, learn_random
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
    """One parameter's columns, and where its coefficients stand among the model's."""

    encoder: Encoder
    conditioning: Conditioning
    position: int

    @property
    def at(self) -> slice:
        return slice(self.position, self.position + len(self.conditioning.basis))

    @cached_property
    def kept(self) -> dict[str, int]:
        """The columns that are neither aliased nor penalised, in written order, with their rows in `conditioning`."""
        rows = zip(self.encoder.columns, _engine_order(self.encoder), strict=True)
        bends = _bends(self.encoder)
        return {column: row for column, row in rows if self.conditioning.kept[row] and row not in bends}

    def places(self, columns: Sequence[int]) -> Array:
        """Among the model's coefficients, of columns that conditioning leaves as they are."""
        rows = np.array(_engine_order(self.encoder))[list(columns)]
        return self.position + np.cumsum(self.conditioning.kept)[rows] - 1

    def predictor(self, design: Design, loadings: tuple[Loading, ...]) -> Predictor:
        static, daily = self.conditioning.working(*_matrices(design))
        return Predictor(self.position, static, daily, design.static_offset, design.daily_offset, loadings)


class FittedSmooth(NamedTuple):
    """`line` has the rows of its straight part among the labels. `bend` and `sd_at` are among the coefficients."""

    parameter: str
    label: str
    line: list[int]
    bend: Array
    sd_at: int


def _bends(encoder: Encoder) -> list[int]:
    """The penalised columns, in the engine's order."""
    order = _engine_order(encoder) if encoder.smooths else []
    return sorted(order[place] for smooth in encoder.smooths for place in smooth.bend)


def _engine_order(encoder: Encoder) -> list[int]:
    """Where each of the formula's columns stands once the static ones are put first."""
    columns = range(len(encoder.is_daily))
    return sorted(columns, key=sorted(columns, key=list(encoder.is_daily).__getitem__).__getitem__)


def _matrices(design: Design) -> tuple[Array, Array | None]:
    return design.static.T, design.daily.T if design.daily.shape[1] else None


@dataclass(frozen=True, eq=False)
class Model:
    """The engine's coefficients, `theta`, are each parameter's, then each smooth's sd, and last the entries of `L`.

    The user's, `params`, are named by `labels`. `laying_age` is the age at which the eggs' curve begins.
    """

    request: Request
    learned: Mapping[str, Learned]
    random: RandomStructure
    laying_age: float

    @cached_property
    def size(self) -> int:
        """Of `theta`."""
        return _end_of(self.learned) + len(self.random.at)

    @property
    def n_params(self) -> int:
        """K, which counts a smooth's sd and not its bend."""
        return len(self.labels)

    @cached_property
    def _fixed(self) -> list[tuple[str, str]]:
        return [(name, column) for name, learned in self.learned.items() for column in learned.kept]

    @cached_property
    def smooths(self) -> list[FittedSmooth]:
        own = [
            (name, learned, smooth)
            for name, learned in self.learned.items()
            for smooth in learned.encoder.smooths
        ]
        found = []
        for sd_at, (name, learned, smooth) in enumerate(own, _end_of(self.learned) - len(own)):
            line = [(name, learned.encoder.columns[place]) for place in smooth.line]
            rows = [self._fixed.index(label) for label in line if label in self._fixed]
            found.append(FittedSmooth(name, smooth.label, rows, learned.places(smooth.bend), sd_at))
        return found

    def smooth_label(self, smooth: FittedSmooth) -> tuple[str, str]:
        """That of its sd."""
        return "sd" if smooth.parameter == "dsr" else f"sd.{smooth.parameter}", smooth.label

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """Each coefficient's parameter and column, and then the standard deviations and correlations."""
        spreads = [label for term in self.random.terms for label in term.labels]
        spreads += map(self.smooth_label, self.smooths)
        kinds = list(dict.fromkeys(kind for kind, _ in spreads))
        return [*self._fixed, *sorted(spreads, key=lambda label: kinds.index(label[0]))]

    def encoders(self, parameter: str) -> list[Encoder]:
        """Of its terms, and of any random slopes."""
        return [self.learned[parameter].encoder, *self.random.encoders(parameter)]

    @cached_property
    def variables(self) -> set[str]:
        """Those in any of its formulas."""
        return {name for own in self.learned for encoder in self.encoders(own) for name in encoder.variables}

    @cached_property
    def is_spread(self) -> Array:
        """Which of `labels` are standard deviations or correlations."""
        return np.arange(self.n_params) >= len(self._fixed)

    @cached_property
    def is_sd(self) -> Array:
        return self.is_spread & np.array([kind.startswith("sd") for kind, _ in self.labels], bool)

    @cached_property
    def sds(self) -> Array:
        """The places in `theta` in which the likelihood is even: the diagonal of `L`, then the smooths' sds."""
        return np.array([*self.random.sds_at, *(smooth.sd_at for smooth in self.smooths)], np.intp)

    def rows_of(self, term: LearnedTerm) -> Array:
        return np.array([self.labels.index(label) for label in term.labels])

    @cached_property
    def to_params(self) -> Array:
        """The matrix that turns `theta` into `params`, but for correlated effects, whose rows are 0."""
        matrix, row = np.zeros((self.n_params, self.size)), 0
        for learned in self.learned.values():
            matrix[row : row + len(learned.kept), learned.at] = learned.conditioning.coefficients[
                list(learned.kept.values())
            ]
            row += len(learned.kept)
        for smooth in self.smooths:
            matrix[self.labels.index(self.smooth_label(smooth)), smooth.sd_at] = 1
        for term in self.random.terms:
            if len(term.at) == 1:
                matrix[self.rows_of(term), term.at] = term.to_user.item()
        return matrix

    def params(self, theta: Array) -> Array:
        params = self.to_params @ theta
        for term in self.random.terms:
            params[self.rows_of(term)] = term.params(theta[term.at])
        return params

    def jacobian(self, theta: Array) -> Array:
        """Of `params`."""
        matrix = self.to_params.copy()
        for term in self.random.terms:
            matrix[np.ix_(self.rows_of(term), term.at)] = term.jacobian(theta[term.at])
        return matrix

    def theta_of(self, params: Array) -> Array:
        """The way back from `params`, with no bend in any smooth."""
        rows, columns = self.to_params.any(axis=1), self.to_params.any(axis=0)
        theta = np.zeros(self.size)
        theta[columns] = np.linalg.solve(self.to_params[np.ix_(rows, columns)], params[rows])
        for term in self.random.terms:
            if len(term.at) > 1:
                theta[term.at] = term.entries_of(params[self.rows_of(term)])
        return theta

    def plain_signs(self, theta: Array) -> Array:
        """The signs that leave the likelihood as it is, and no standard deviation negative."""
        signs = np.ones(self.size)
        signs[self.sds] = np.where(theta[self.sds] < 0, -1, 1)
        if self.random.terms:
            signs[self.random.at] = signs[self.random.sds_at[self.random.loadings.slots]]
        return signs

    def with_all_columns(self) -> "Model":
        """The model with its aliased columns too, which may differ once counts are simulated."""
        learned, position = {}, 0
        for name, own in self.learned.items():
            learned[name] = Learned(own.encoder, own.conditioning.undone(), position)
            position = learned[name].at.stop
        gained = _end_of(learned) - _end_of(self.learned)
        terms = tuple(replace(term, position=term.position + gained) for term in self.random.terms)
        return Model(self.request, learned, RandomStructure(terms), self.laying_age)

    def notes(self) -> list[str]:
        sides = (*self.request.written.values(), *self.request.sides.values())
        notes = [note for side in sides for note in side.notes]
        for name, learned in self.learned.items():
            notes += learned.encoder.notes
            if not learned.conditioning.kept.all():
                notes.append(
                    aliasing_note(name, learned.encoder, learned.conditioning, _engine_order(learned.encoder))
                )
        return notes

    def parts(self, spans: Spans) -> list[StagePart]:
        return stage_parts(self.request, spans)

    def predictor(self, name: str, spans: Spans) -> Predictor:
        if name in self.learned:
            design = self.learned[name].encoder.encode(spans)
            return self.learned[name].predictor(design, self.random.predictor_loadings(name, spans))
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
    learned, designs, spans, position = {}, {}, {}, 0
    for name, part in _free_parameters(request, parts):
        # Terms are shared only between models that cut the intervals in the same way.
        terms = None if cache is None else cache.setdefault((len(parts), part is parts[0]), {})
        by_day, spans[name] = request.spec.parameters[name].by_day, part.spans
        encoder, designs[name] = learn(request.sides[name], part.spans, request.scope, by_day, terms)
        learned[name] = Learned(encoder, _conditioning(encoder, designs[name], part.spans), position)
        position = learned[name].at.stop
    random = learn_random(request, spans, _end_of(learned))
    predictors = {
        name: own.predictor(designs[name], random.predictor_loadings(name, spans[name]))
        for name, own in learned.items()
    }
    return Model(request, learned, random, laying_age), predictors


def _end_of(learned: Mapping[str, Learned]) -> int:
    """Where the parameters' coefficients and the smooths' sds end."""
    return sum(len(own.conditioning.basis) + len(own.encoder.smooths) for own in learned.values())


def _conditioning(encoder: Encoder, design: Design, spans: Spans) -> Conditioning:
    """A smooth's bend is held by its penalty, so it is never aliased, and must not be mixed with other columns."""
    (static, daily), order = _matrices(design), np.array(_engine_order(encoder), np.intp)
    days = None if daily is None else Runs(spans.lengths)
    if not (bends := _bends(encoder)):
        return condition(static, daily, days, order)
    is_line, columns = (
        np.isin(np.arange(len(order)), bends, invert=True),
        [*static, *(() if daily is None else daily)],
    )
    daily = daily[is_line[len(static) :]] if daily is not None else None
    lines = condition(
        static[is_line[: len(static)]], daily, days, (np.cumsum(is_line) - 1)[order[is_line[order]]]
    )
    sizes = np.array([np.sqrt(np.mean(columns[place] ** 2)) for place in bends])
    return lines.with_untouched(np.array(bends), sizes, len(static))


def coefficient_index(labels: Sequence[tuple[str, str]]) -> pd.MultiIndex:
    """Levels in order of appearance keep the index sorted, so that `params["dsr"]` works without warnings."""
    return _index(tuple(labels)).copy()


@lru_cache(maxsize=256)
def _index(labels: tuple[tuple[str, str], ...]) -> pd.MultiIndex:
    levels = [list(dict.fromkeys(label[depth] for label in labels)) for depth in (0, 1)]
    codes = [[levels[depth].index(label[depth]) for label in labels] for depth in (0, 1)]
    return pd.MultiIndex(levels, codes, names=["parameter", "term"], verify_integrity=False)
