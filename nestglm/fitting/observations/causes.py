"""Causes of failure: a nest that failed lived to some day of its last interval, and was lost on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.engine.blocks import Block, Channel, Runs, shift_of
from nestglm.engine.chain import Chain, by_day
from nestglm.engine.likelihood import RowFunction
from nestglm.errors import DataError, FitError, counted, listing, suggestion
from nestglm.fitting.assembly import Model, Predictors, StagePart
from nestglm.fitting.observations.drawn import drawn_intervals
from nestglm.fitting.observations.expected import Expected
from nestglm.fitting.observations.intervals import Follow, Observation
from nestglm.fitting.observations.schedule import Schedule
from nestglm.fitting.observations.tallies import Tally, failure_tallies
from nestglm.fitting.request import Request
from nestglm.model.specification import RISK, Specification
from nestglm.model.stages import Method
from nestglm.model.transitions import lives_or_is_lost, log_share
from nestglm.notes import Note
from nestglm.spelling import keyword
from nestglm.study.spans import Spans
from nestglm.study.study import Study

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem

_FEW_LOSSES = 5
_MOST_PROPOSED = 4
# Of each possible move: the state before, the state after (0 lost, 1 alive), and whether it lives or is lost.
_MOVES = np.array([(0, 0, 0, 0), (1, 0, 0, 1), (1, 1, 1, 0)])


class Causes(Observation):
    """Competing risks. An interval's likelihood is that of its fate, and of its cause if that is known."""

    apart = (
        "a risk model's likelihood includes the causes. Compare it only with risk models, such as 'risk ~ 1'."
    )

    def describes(self, spec: Specification) -> bool:
        return spec.has_causes

    def prediction_names(self, spec: Specification) -> list[str]:
        return [*spec.parameters, RISK]

    def request_for(self, request: Request, study: Study) -> Request:
        _check_causes(study)
        return replace(request, causes=study.causes)

    def prepare(self, requests: Sequence[Request], study: Study) -> tuple[Study, list[str]]:
        study, notes = super().prepare(requests, study)
        return study, notes + cause_notes(study)

    def blocks(
        self, model: Model, parts: Sequence[StagePart], study: Study, ready: Predictors
    ) -> list[Block | Chain]:
        (part,) = parts
        (channel,) = model.channels(part, part.stage.inputs, ready)
        lived, lost = np.flatnonzero(study.column("k")), np.flatnonzero(study.column("k") == 0)
        blocks: list[Block | Chain] = []
        if len(lived):
            blocks.append(Block(Method(part.stage, "log_mean"), (), (channel.take(lived),), lived))
        if len(lost):
            blocks.append(_loss_chain(channel.take(lost), study.cause_codes[lost], lost))
        return blocks

    def starts(self, spec: Specification, study: Study, hazard: float) -> dict[str, float]:
        losses = losses_by_cause(study) + 0.5
        return dict(zip(spec.young.parameters, hazard * losses / losses.sum(), strict=True))

    def draw(
        self,
        rng: np.random.Generator,
        problem: Problem,
        theta: Array,
        schedule: Schedule,
        shift: Array | None,
        follow: Follow,
    ) -> Study:
        """A cause goes unknown as often as in the real study."""
        study, (n, k) = problem.study, follow(schedule, problem.study.column("n"))
        codes, failed = np.full(len(n), -1), np.flatnonzero(n > k)
        if len(failed):
            logs = log_losses(problem.model, schedule.spans.take(failed), theta, shift_of(shift, failed))
            chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
            known = rng.random(len(chosen)) * study.losses <= losses_by_cause(study).sum()
            codes[failed] = np.where(known, chosen, -1)
        return drawn_intervals(problem, schedule, n, k, codes)

    def more_residuals(self, problem: Problem, theta: Array, shift: Array | None) -> dict[str, Array]:
        """Pearson's, of being lost to each cause. A loss of unknown cause is shared by their chances."""
        risks = np.exp(log_losses(problem.model, problem.spans, theta, shift))
        possible = risks * _possible_causes(problem.study)
        observed = np.divide(possible, possible.sum(axis=0), out=np.zeros_like(risks), where=possible > 0)
        return {
            f"pearson.{cause}": Expected(risk, risk * (1 - risk), None).pearson(lost)
            for cause, risk, lost in zip(problem.study.causes, risks, observed, strict=True)
        }

    def tallies(self, problem: Problem, theta: Array, shift: Array | None) -> tuple[list[Tally], float]:
        def fates(days: Spans, by_day: Array | None) -> tuple[Array, Array, list[dict[str, str]]]:
            risks = np.exp(log_losses(problem.model, days, theta, by_day))
            return (
                risks,
                _possible_causes(problem.study),
                [{"cause": cause} for cause in problem.study.causes],
            )

        return failure_tallies(problem, theta, shift, fates), np.nan


def _possible_causes(study: Study) -> Array:
    """Which causes each interval may have been lost to, as causes by intervals."""
    codes = study.cause_codes
    return (study.column("k") == 0) & ((codes == np.arange(len(study.causes))[:, None]) | (codes < 0))


def log_losses(model: Model, spans: Spans, theta: Array, shift: Array | None) -> Array:
    """The log chance of being lost to each cause, as causes by spans."""
    return np.array(
        [loss_function(model, spans, cause).values(theta, shift) for cause in model.request.spec.causes]
    )


def loss_function(model: Model, spans: Spans, cause: str) -> RowFunction:
    """The log probability that a nest alive at each span's start is lost within it to this cause."""
    causes = model.request.spec.causes
    if cause not in causes:
        raise FitError(
            f"There is no cause {cause!r}.{suggestion(cause, causes)} The causes are {listing(causes)}.",
            code="unknown_cause",
            cause=cause,
        )
    (part,) = model.parts(spans)
    (channel,) = model.channels(part, part.stage.inputs)
    return RowFunction(
        [_loss_chain(channel, np.full(len(spans), causes.index(cause)), part.rows)], len(spans)
    )


def _loss_chain(channel: Channel, codes: Array, rows: Array) -> Chain:
    """A history for each row, with a step for each day; or a single step, if the risks don't change by day."""
    days, survival = channel.days or Runs(np.ones(len(rows), np.intp)), by_day(channel)
    chosen = tuple(days.spread(1.0 * (codes == code)) for code in range(len(channel.predictors)))
    share = Channel(log_share, chosen, survival.predictors)
    possible = np.ones((days.size, len(_MOVES)), bool)
    # It can't be lost before its first day, or alive after its last.
    possible[days.edges[:-1], 0] = possible[days.edges[1:] - 1, 2] = False
    source, target, *kinds = _MOVES[np.nonzero(possible)[1]].T
    data, moves = tuple(kind.astype(float) for kind in kinds), Runs(possible.sum(axis=1))
    steps = Block(lives_or_is_lost, data, (survival, share), np.arange(days.size), moves)
    return Chain(steps, source, target, days, rows)


def _check_causes(study: Study) -> None:
    if study.is_counts:
        raise DataError(
            f"{study.source} holds counts of young, but risk describes whole nests. Model dsr instead.",
            code="risk_needs_nests",
        )
    if not study.has("cause"):
        text = (
            f"risk needs the cause of each failure, but {study.source} was read without. Name its column with "
            f"{keyword('cause', scope='read')} when you read the data."
        )
        for name in study.covariates:
            if "cause" in name.lower():
                raise _proposing(text, "no_cause_column", (f"If {name} holds the causes", {"cause": name}))
        raise DataError(text, code="no_cause_column")
    if len(study.causes) < 2:
        raise DataError(
            f"risk needs at least two causes, but {study.source} has {listing(study.causes) or 'none'}. "
            f"Values that {keyword('causes', scope='read')} does not list are of unknown cause: gather them "
            "as another cause, or model dsr.",
            code="one_cause",
            causes=study.causes,
        )
    if len(study.causes) > limits.CAUSES:
        shown, gathered = _gathering(study)
        raise _proposing(
            f"{study.source} has {len(study.causes):,} different causes, as free text would, and the limit is "
            f"{limits.CAUSES}. With their losses, they are {shown}. Gather them into a few with "
            f"{keyword('causes', scope='read')} when you read the data: any value that it does not list is of "
            "unknown cause.",
            "too_many_causes",
            ("To keep the commonest and pool the others", {"causes": gathered}),
        )


def losses_by_cause(study: Study) -> Array:
    return np.bincount(study.cause_codes.astype(np.intp) + 1, study.column("freq"), len(study.causes) + 1)[1:]


def cause_notes(study: Study) -> list[str]:
    losses, notes = losses_by_cause(study), list[str]()
    if unknown := study.losses - losses.sum():
        notes.append(
            Note(
                f"{counted(unknown, 'loss', 'losses')} of {study.losses:,} had no known cause. Such losses are used, "
                "and assumed to have the same causes as others with the same covariates.",
                "unknown_causes",
                "info",
                unknown=unknown,
                losses=study.losses,
            )
        )
    rare = [
        f"{cause!r} ({count:g})"
        for cause, count in zip(study.causes, losses, strict=True)
        if count < _FEW_LOSSES
    ]
    if rare and len(losses) > 2:
        gather = (
            ""
            if "causes" in study.options
            else f" Gather them, as {keyword('causes', _gathering(study)[1], scope='read')}."
        )
        notes.append(
            Note(
                f"There are too few losses to {listing(rare)} to estimate the risk well.{gather}",
                "rare_causes",
                causes=[
                    cause for cause, count in zip(study.causes, losses, strict=True) if count < _FEW_LOSSES
                ],
            )
        )
    return notes


def _gathering(study: Study) -> tuple[str, dict[str, list[str]]]:
    """The causes with their losses; and the commonest few as they stand, with all the others as one."""
    losses = losses_by_cause(study)
    order = np.argsort(-losses, kind="stable")
    names, left = [study.causes[at] for at in order], np.cumsum(losses[order][::-1])[::-1]
    can_stand = (losses[order][:-1] >= _FEW_LOSSES) & (left[1:] >= _FEW_LOSSES)
    kept = names[: np.clip(can_stand.sum(), 1, _MOST_PROPOSED)]
    rest = "rest" if "other" in map(str.lower, kept) else "other"
    shown = listing([f"{study.causes[at]!r} ({losses[at]:g})" for at in order], 20)
    return shown, {**{name: [name] for name in kept}, rest: names[len(kept) :]}


def _proposing(text: str, code: str, proposal: tuple[str, Mapping[str, object]]) -> DataError:
    case, changes = proposal
    given = ", ".join(keyword(name, value, "read") for name, value in changes.items())
    error = DataError(f"{text}\n{case}, give {given}", code=code)
    error.proposals = [proposal]
    return error
