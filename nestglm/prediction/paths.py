"""Log survival over any number of periods, with covariates that change along them and random effects."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.engine.blocks import shift_of
from nestglm.engine.likelihood import sum_by
from nestglm.engine.quadrature import normal_rule
from nestglm.errors import FitError
from nestglm.fitting.assembly import Model
from nestglm.fitting.quantities import LogProbability
from nestglm.fitting.solution import Solution
from nestglm.prediction.estimable import has_gaps, unsupported
from nestglm.prediction.groups import GroupEffects
from nestglm.spelling import keyword
from nestglm.study.spans import Spans

# Designs are built for this many days at a time, and kept for another evaluation if there are few such batches.
_BATCH_DAYS = 500_000
_BATCHES_KEPT = 16
# With fewer rows, looking for those that are alike costs more than it saves.
_FEWEST_TO_MERGE = 200
_MOST_NODES = 20_000

FunctionOf = Callable[[Model, Spans], Any]


class Along(NamedTuple):
    """Covariates with a row a day, and the day of those rows on which each period starts.

    Before the first row and after the last, their values hold.
    """

    table: pd.DataFrame
    start: Array | float = 0.0

    def cut(self, spans: Spans, start: Array) -> tuple[Spans, Array]:
        """The spans in pieces over which nothing changes, and each piece's span."""
        values = self.table.to_numpy(object)
        changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1
        edges, end = np.r_[-np.inf, changes, np.inf], start + spans.core["days"]
        first = np.searchsorted(changes, start, side="right")
        counts = np.maximum(np.searchsorted(changes, end, side="left") - first, 0) + 1
        owners = np.repeat(np.arange(len(spans)), counts)
        run = np.arange(len(owners)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        begins = np.maximum(edges[run], start[owners])
        pieces = spans.take(owners).shifted(
            begins - start[owners], np.minimum(edges[run + 1], end[owners]) - begins
        )
        rows = self.table.iloc[np.r_[0, changes][run]].reset_index(drop=True)
        kept = pieces.covariates.drop(columns=rows.columns, errors="ignore")
        return replace(pieces, covariates=pd.concat([kept, rows], axis=1)), owners


class Before(NamedTuple):
    """For each span, one that is known to have been survived. That tells of its random effects."""

    spans: Spans
    along: Along | None = None


class Uncertain(NamedTuple):
    """A normal variable that is added to each row's plain shift, with its gradients as coefficients by rows."""

    mean: Array
    variance: Array
    in_mean: Array | None = None
    in_variance: Array | None = None

    def take(self, rows: Array | slice) -> "Uncertain":
        return Uncertain(*(shift_of(own, rows) for own in self))  # type: ignore[arg-type]


class _Leg(NamedTuple):
    """The function of some spans, which may be in pieces. That of a loss comes with the `survival` of each piece."""

    spans: Spans
    function: Any
    owners: Array | None
    n_rows: int
    survival: LogProbability | None = None

    def __call__(self, theta: Array, shift: Array | None, order: int) -> Array:
        if self.owners is None:
            return _stacked(self.function, theta, shift, order)
        shift = shift_of(shift, self.owners)
        stacked = _stacked(self.function, theta, shift, order)
        if self.survival is None:
            return sum_by(self.owners, stacked, self.n_rows)
        # A nest is lost in one piece, having survived those before it.
        lived = _stacked(self.survival, theta, shift, order)
        lived = np.cumsum(lived, axis=1) - lived
        stacked += lived - lived[:, np.searchsorted(self.owners, self.owners)]
        chances = np.exp(stacked[0])
        total = sum_by(self.owners, np.vstack([chances, stacked[1:] * chances]), self.n_rows)
        return np.vstack([np.log(total[0]), total[1:] / total[0]])


def _stacked(function: Any, theta: Array, shift: Array | None, order: int) -> Array:
    if not order:
        return function.values(theta, shift=shift)[None]
    return np.vstack(function.shifted(theta, shift))


class Paths:
    """The log probability of surviving each span or, with `function_of`, of another fate, such as a loss in it.

    If `selected`, it is for those that lived from the first age to the span's start, who are the hardier ones.
    """

    def __init__(
        self,
        solution: Solution,
        spans: Spans,
        effects: GroupEffects,
        along: Along | None = None,
        function_of: FunctionOf = LogProbability,
        is_loss: bool = False,
        before: Before | None = None,
        selected: bool = False,
        merge: bool = True,
    ) -> None:
        self.solution, self.effects, self.notes, self.n_rows = solution, effects, list[str](), len(spans)
        self._along, self._function_of, self._is_loss, self._before = along, function_of, is_loss, before
        self._check(spans)
        self._selected = selected and "age" in spans.core
        fitted = solution.problem.spans
        by_day = along is not None or any(map(fitted.varies_by_day, solution.model.variables))
        self._start = np.zeros(len(spans)) + (0.0 if along is None else along.start)
        self._distinct = np.arange(len(spans))
        self._copies: Array | None = None
        if merge and len(spans) >= _FEWEST_TO_MERGE and (by_day or len(effects.averaged)):
            self._merge(spans)
        self._spans = spans
        work = np.cumsum(
            np.ceil(spans.core["days"][self._distinct]) if by_day else np.ones(len(self._distinct))
        )
        cuts = np.searchsorted(work, np.arange(_BATCH_DAYS, work[-1], _BATCH_DAYS))
        self._cuts = np.unique([0, *cuts, len(work)])
        self._kept = list(self._build()) if len(self._cuts) <= _BATCHES_KEPT else None

    def evaluate(
        self, theta: Array, effects: Array | None, order: int, added: Uncertain | None = None
    ) -> Array:
        """A column a span: its value and, with `order` 1, its gradient and its slopes in the shift."""
        shift, results = self.effects.shift(theta, effects), []
        roots = self.effects.roots(theta) if len(self.effects.averaged) else np.zeros((1, 0, self.n_rows))
        if added is not None:
            shift, roots = (
                shift + added.mean,
                np.concatenate([roots, np.sqrt(added.variance)[None, None]], axis=1),
            )
        with np.errstate(all="ignore"):
            for rows, leg, before in self._kept or self._build():
                own = theta, shift_of(shift, rows), roots[..., rows], order
                results.append(_averaged([leg, before] if before else [leg], *own))
                if before:
                    results[-1] -= _averaged([before], *own)
            stacked = results[0] if len(results) == 1 else np.hstack(results)
            stacked = stacked if self._copies is None else stacked[:, self._copies]
            return self._through_roots(stacked, roots, added) if order and roots.size else stacked

    def _through_roots(self, stacked: Array, roots: Array, added: Uncertain | None) -> Array:
        """The slopes in `roots`, which stand last, turned into gradients in the coefficients."""
        split, averaged = len(stacked) - roots.shape[0] * roots.shape[1], self.effects.averaged
        stacked, in_roots = stacked[:split], stacked[split:].reshape(roots.shape)
        loadings = self.solution.model.random.loadings
        by_column = loadings.by_column(in_roots, self.effects.values)
        for at, column, slot in zip(loadings.at, loadings.columns, loadings.slots, strict=True):
            if slot in averaged:
                stacked[1 + at] += by_column[column, np.searchsorted(averaged, slot)]
        if added is not None and added.in_variance is not None:
            in_variance = np.where(added.variance > 0, in_roots[0, -1] / (2 * roots[0, -1]), 0)
            stacked[1:-1] += stacked[-1] * added.in_mean + in_variance * added.in_variance
        return stacked

    @cached_property
    def unsupported(self) -> Array:
        found = np.zeros(len(self._spans), bool)
        if has_gaps(self.solution):
            for rows, leg, _ in self._kept or self._build():
                pieces = unsupported(self.solution, leg.spans, self.notes)
                found[rows] = pieces if leg.owners is None else np.bincount(leg.owners, pieces) > 0
        return found if self._copies is None else found[self._distinct][self._copies]

    def _check(self, spans: Spans) -> None:
        spec, laying_age = self.solution.request.spec, self.solution.model.laying_age
        if spec.needs_age and (youngest := spans.core["age"].min()) < laying_age - 1e-9:
            raise FitError(
                f"Age {youngest:g} comes before the curve begins, at age {laying_age:g}. Give a later age.",
                code="age_below_zero",
            )
        changes = self._along is not None and (self._along.table.nunique() > 1).any()
        if changes and spec.is_mixture:
            raise FitError(
                f"{keyword('along')} can't be used with a mixture, whose survival is not a product over days. Give one "
                f"value of each covariate in {keyword('at', scope='predict')}.",
                code="not_combinable",
            )

    def _merge(self, spans: Spans) -> None:
        """Spans that are alike in all that the model reads are evaluated once."""
        variables = [name for name in self.solution.model.variables if name in spans.names]
        core = {"days", *(spans.clock_of(name) or name for name in variables if name not in spans.covariates)}
        core |= {"age"} if self.solution.request.spec.needs_age or self._selected else set()
        core |= {"season", "series"} if any(map(spans.is_daily_covariate, variables)) else set()
        columns = [spans.covariates[name] for name in variables if name in spans.covariates]
        columns += [spans.core[name] for name in sorted(core) if name in spans.core]
        codes = np.zeros(len(spans), np.intp)
        for column in (*columns, *self.effects.named, self._start):
            own, values = pd.factorize(column, use_na_sentinel=False)
            if len(values) > 0.8 * len(spans):
                return
            if len(values) > 1:
                codes = pd.factorize(codes * len(values) + own)[0]
        self._distinct, self._copies = np.empty(codes.max() + 1, np.intp), codes
        self._distinct[codes] = np.arange(len(codes))

    def _build(self) -> Iterator[tuple[Any, _Leg, _Leg | None]]:
        for first, last in pairwise(self._cuts):
            rows: Any = slice(first, last) if self._copies is None else self._distinct[first:last]
            whole = self._copies is None and last - first == len(self._spans)
            spans, start, before = self._spans if whole else self._spans.take(rows), self._start[rows], None
            if self._before is not None:
                along = self._before.along
                begun = (np.zeros(self.n_rows) + (along.start if along else 0))[rows]
                before = self._leg(
                    self._before.spans.take(np.arange(self.n_rows)[rows]), along, begun, LogProbability
                )
            elif self._selected:
                lived = np.maximum(np.nan_to_num(spans.core["age"]) - self.solution.model.laying_age, 0)
                if lived.any():
                    before = self._leg(
                        spans.shifted(-lived, lived), self._along, start - lived, LogProbability
                    )
            yield rows, self._leg(spans, self._along, start, self._function_of), before

    def _leg(self, spans: Spans, along: Along | None, start: Array, function_of: FunctionOf) -> _Leg:
        pieces, owners = (spans, None) if along is None else along.cut(spans, start)
        model, in_turn = self.solution.model, self._is_loss and owners is not None
        survival = LogProbability(model, pieces) if in_turn else None
        return _Leg(pieces, function_of(model, pieces), owners, len(spans), survival)


def _averaged(legs: list[_Leg], theta: Array, shift: Array | None, roots: Array, order: int) -> Array:
    """The log of the mean probability, over standard normal variables that move the shift by `roots`.

    With `order`, its slopes in the roots follow the others.
    """
    if shift is None or not roots.any():
        stacked = sum((leg(theta, shift, order) for leg in legs[1:]), legs[0](theta, shift, order))
        return (
            np.vstack([stacked, 0 * roots.reshape(-1, roots.shape[2])]) if order and roots.size else stacked
        )
    # In a single direction, their sum is one normal variable.
    axes = np.linalg.norm(roots, axis=1, keepdims=True) if len(roots) == 1 else roots
    total: Any = 0.0
    mass, size = 0.0, 1 + len(theta)
    for node, weight in _nodes(np.linalg.norm(axes, axis=0).max(axis=1) * shift.ndim**0.5, order):
        stacked = np.sum(
            [leg(theta, shift + (node @ axes).reshape(shift.shape), order) for leg in legs], axis=0
        )
        stacked[0] = weight * np.exp(stacked[0])
        if order:
            stacked = np.vstack([stacked, (stacked[size:, None] * node[:, None]).reshape(-1, roots.shape[2])])
            stacked[1:] = np.where(stacked[0] > 0, stacked[1:] * stacked[0], 0)
        total, mass = total + stacked, mass + weight
    total[1:] /= total[0]
    total[0] = np.log(total[0] / mass)
    if order and len(roots) == 1:
        return np.vstack([total[:-1], total[-1] * np.where(axes[0] > 0, roots[0] / axes[0], 0)])
    return total


def _nodes(sds: Array, order: int) -> Iterator[tuple[Array, float]]:
    """A rule for each variable, all crossed."""
    exact = order > 0 and np.count_nonzero(sds) < 3
    rules = [_rule(int(np.ceil(10 * min(sd, 50))), exact) if sd else normal_rule(1) for sd in sds]
    if np.prod([len(nodes) for nodes, _ in rules], dtype=float) > _MOST_NODES:
        raise FitError(
            f"The mean over groups needs an integral over {len(sds)} random effects at once, which is too many. "
            "Predict for a typical group, or for the study's own.",
            code="too_large",
        )
    for chosen in product(*(zip(*rule, strict=True) for rule in rules)):
        nodes, weights = np.transpose(chosen)
        yield nodes, float(weights.prod())


@cache
def _rule(tenths: int, exact: bool) -> tuple[Array, Array]:
    """Nodes and weights for the mean of survival over a normal intercept, whose sd is at most `tenths` / 10.

    The error is below 1e-7 if `exact`, and otherwise below 1e-4, which is lost among draws. Survival falls over
    about one unit of the link, so a wide normal is better served by even steps than by Gauss-Hermite's.
    """
    sd, fineness = tenths / 10, 1.0 if exact else 0.5
    if sd <= 1:
        return normal_rule(int(np.ceil(fineness * (4 + 8 * sd + 16 * sd**2))))
    nodes = np.linspace(-1, 1, 2 * int(np.ceil(12 * sd * fineness)) + 1) * (5.8 if exact else 4.6)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
