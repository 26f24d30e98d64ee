"""Missed young: the number alive is a hidden chain, and each count after the first is a sample of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.engine.blocks import Block, Runs
from nestglm.engine.chain import Chain
from nestglm.errors import DataError, FitError, counted, listing
from nestglm.expressions.conditions import parse_condition
from nestglm.fitting import rows
from nestglm.fitting.assembly import Model, Predictors, StagePart
from nestglm.fitting.combinations import not_combinable
from nestglm.fitting.observations.drawn import drawn_counts
from nestglm.fitting.observations.expected import Expected
from nestglm.fitting.observations.forecasts import (
    count_tallies,
    detection,
    expected_from,
    forecasts,
    still_counted,
)
from nestglm.fitting.observations.intervals import Follow, Observation
from nestglm.fitting.observations.schedule import Schedule
from nestglm.fitting.observations.tallies import Tally
from nestglm.fitting.request import Request
from nestglm.model.specification import DETECTION, Specification
from nestglm.model.transitions import Counted
from nestglm.notes import Note
from nestglm.spelling import keyword
from nestglm.study.series import CountSeries, all_counts, as_read, between_counts, count_spans
from nestglm.study.study import Study

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem


class Detection(Observation):
    """Counts that miss young. A brood's first interval has the likelihood of its whole series."""

    apart = (
        "a detection model's likelihood is of whole series of counts. Compare it only with detection models, "
        'such as one with fixed={"detection": 1}.'
    )
    losses_are = " (young that were never seen again)"
    tallied = "counts"
    shares_intervals = False
    is_costly = True

    def describes(self, spec: Specification) -> bool:
        return spec.has_detection

    def prepare(self, requests: Sequence[Request], study: Study) -> tuple[Study, list[str]]:
        """A count that lacks a value is left out, as if it had not been made, and its brood goes on."""
        if other := next((request for request in requests if request.observation is not self), None):
            raise FitError(
                f"'{other.formula}' has no detection, so it can't be compared with models that do: their likelihood "
                "is of whole series of counts. Give it a formula for detection, or fit it with "
                f"{keyword('fixed', {'detection': 1})} if no count rises.",
                code="not_comparable",
                formula=other.formula,
            )
        if any("brood_size" in parse_condition(condition).names for condition in study.conditions):
            raise DataError(
                "Counts that were chosen by brood_size would bias detection. Choose by something else.",
                code="chosen_by_brood_size",
            )
        counts, notes = all_counts(study), list[str]()
        same_brood = np.diff(counts.unit_codes) == 0
        starts, ends = np.append(same_brood, False), np.append(False, same_brood)
        if lacking := rows.lacking_values(requests, count_spans(counts), starts, ends):
            incomplete, what = np.any(list(lacking.values()), axis=0), listing(list(lacking), joint="or")
            notes = [rows.left_out_note(counts, incomplete, "count", what)]
            counts = replace(counts.take(~incomplete), complete_in=(*study.complete_in, *lacking))
        series = replace(between_counts(counts), read_with=study.read_with)
        if len(series) == 0:
            raise DataError(
                " ".join([f"{study.source}: no brood has two counts that the model can use.", *notes]),
                code="no_intervals",
            )
        return series, notes + series_notes(series)

    def check(self, request: Request, study: Study) -> None:
        check_series(request, _series(study))
        rows.check_siblings(request, _series(study).starting_counts)

    def parts(self, request: Request, study: Study) -> list[StagePart]:
        """The counts that end the intervals."""
        assert request.spec.counting is not None
        return [StagePart(request.spec.counting, np.arange(len(study)), _series(study).count_spans, 0)]

    def blocks(
        self, model: Model, parts: Sequence[StagePart], study: Study, ready: Predictors
    ) -> list[Block | Chain]:
        return [series_chain(model, parts, _series(study), ready)]

    def losses(self, study: Study) -> float:
        return study.losses

    def draw(
        self,
        rng: np.random.Generator,
        problem: Problem,
        theta: Array,
        schedule: Schedule,
        shift: Array | None,
        follow: Follow,
    ) -> Study:
        real, every = _series(problem.study), np.ones(len(schedule.unit), np.int64)
        planned = between_counts(drawn_counts(problem, schedule, every, every))
        alive = follow(schedule._replace(spans=planned.spans), real.starting_counts[real.unit_codes])[1]
        seen = rng.binomial(alive, detection(problem.model, planned, theta, shift))
        return as_read(drawn_counts(problem, schedule, seen, still_counted(rng, real, schedule, seen)))

    def as_fitted(self, drawn: Study) -> Study:
        return between_counts(all_counts(drawn))

    def expected(self, problem: Problem, theta: Array, shift: Array | None) -> Expected:
        """From the brood's earlier counts."""
        return expected_from(forecasts(problem, theta, shift), problem.study.column("k"))

    def tallies(self, problem: Problem, theta: Array, shift: Array | None) -> tuple[list[Tally], float]:
        series, chances = _series(problem.study), forecasts(problem, theta, shift)
        k, freq = series.column("k"), series.column("freq")
        expected = expected_from(chances, k)
        # After several zeros a count has next to no variance, and a sighting would outweigh all the others.
        pearson = freq @ (k - expected.mean) ** 2 / (freq @ expected.variance)
        return count_tallies(series, chances), pearson if series.starting_counts.max() > 1 else np.nan


def _series(study: Study) -> CountSeries:
    assert isinstance(study, CountSeries), "prepare gives a detection model its study"
    return study


def series_chain(model: Model, parts: Sequence[StagePart], study: CountSeries, ready: Predictors) -> Chain:
    """A history for each brood. A state is the number dead so far, up to what its later counts allow."""
    first = study.first_intervals
    lengths = Runs(np.diff(first, append=len(study)))
    size = lengths.spread(study.starting_counts)
    most_dead = size - study.least_alive
    dead_before = np.roll(most_dead, 1)
    dead_before[first] = 0

    states = Runs(most_dead + 1)
    dead = _positions(states)
    arrivals = Runs(np.minimum(dead, states.spread(dead_before)) + 1)
    if arrivals.size > limits.HIDDEN_MOVES:
        raise FitError(
            f"Summing over the unseen number alive needs {arrivals.size:,} terms, and the limit is "
            f"{limits.HIDDEN_MOVES:,}. Look for a mistyped count, or fit fewer broods.",
            code="too_large",
            limit="HIDDEN_MOVES",
            size=arrivals.size,
        )
    source, target, moves = _positions(arrivals), arrivals.spread(dead), Runs(states.total(arrivals.lengths))
    seen, size = (moves.spread(values.astype(float)) for values in (study.column("k"), size))
    channels = tuple(channel for part in parts for channel in model.channels(part, part.stage.inputs, ready))
    function, data = Counted(*(part.stage for part in parts)), (seen, size - target, size - source)
    return Chain(
        Block(function, data, channels, np.arange(len(study)), moves), source, target, lengths, first
    )


def _positions(runs: Runs) -> Array:
    """Each item's place in its run."""
    return np.arange(runs.size) - runs.spread(runs.edges[:-1])


def check_series(request: Request, study: CountSeries) -> None:
    """Refuse what a detection model can't be combined with, and counts that can't inform it."""
    # Laplace's approximation is far off for whole series of counts.
    others = {
        keyword("late_entry", True): request.late_entry,
        "a smooth": request.smooths,
        "a random slope": any(own.term.slopes for own in request.random_terms),
        "several random intercepts": request.method == "laplace",
    }
    if other := next((name for name, is_there in others.items() if is_there), None):
        cure = (
            "Nor can it be compared with such a model. It may have one random intercept, and splines "
            "such as ns(x, df=4)."
        )
        raise not_combinable(DETECTION, other, cure)
    same_brood = np.diff(study.unit_codes) == 0
    for column in (*chain(*request.groups), request.cluster):
        if column is not None:
            moved = np.append(False, same_brood & (np.diff(pd.factorize(study.spans.values(column))[0]) != 0))
            if moved.any():
                raise DataError(
                    f"{_broods(study, moved)}: '{column}' changes between counts, but a detection model takes "
                    "a brood's counts together. Group by a column that holds each brood whole.",
                    code="group_splits_brood",
                    column=column,
                )
    if (large := study.starting_counts > limits.HIDDEN_BROOD).any():
        raise DataError(
            f"{_broods(study, study.first_intervals[large])}: a count of {study.starting_counts.max():,} is past "
            f"the limit of {limits.HIDDEN_BROOD} for a detection model, which sums over every number that may be "
            f"alive. Look for a mistyped count, or use {keyword('family', 'quasibinomial')}.",
            code="too_large",
            limit="HIDDEN_BROOD",
            size=study.starting_counts.max(),
        )
    fixed, rises = request.spec.parameters[DETECTION].fixed, study.column("k") > study.column("n")
    if fixed == 1 and rises.any():
        raise DataError(
            f"{_broods(study, rises)}: the count rises, so detection can't be fixed at 1. Estimate it, with "
            "'detection ~ 1'.",
            code="count_rises",
        )
    if fixed is None and not same_brood.any():
        raise FitError(
            "No brood was counted three times, so a missed chick can't be told from a dead one. Leave detection "
            f"out, or give a value from elsewhere, as {keyword('fixed', {'detection': 0.9})}.",
            code="too_few_counts",
        )


def series_notes(study: CountSeries) -> list[str]:
    first, notes = study.first_intervals, list[str]()
    freq, seen = study.column("freq")[first], study.column("n")[first]
    if raised := int(freq @ (study.starting_counts > seen)):
        marked = " For marked chicks, leave out the rows before each was marked."
        notes.append(
            Note(
                f"In {counted(raised, 'brood')} of {freq.sum():,} a later count is above the first, and is taken as "
                "the starting size. First counts are assumed exact: where they miss young, survival and detection "
                "both come out too high."
                f"{marked if study.starting_counts.max() == 1 else ''}",
                "first_count_raised",
                broods=raised,
                of=freq.sum(),
            )
        )
    if study.column("k").all() and (early := int(freq @ _ends_early(study))):
        notes.append(
            Note(
                f"No count is 0, though the counts of {counted(early, 'brood')} of {freq.sum():,} end early. If a "
                "search found nothing, record it as a count of zero. Without those zeros no brood is ever seen to "
                "die, and survival comes out too high.",
                "no_zero_counts",
                broods=early,
                of=freq.sum(),
            )
        )
    if (gains := study.options.get("gains", "keep")) != "keep":
        notes.append(
            Note(
                "A detection model uses the counts as they were recorded, so "
                f"{keyword('gains', gains, scope='read')} has no effect.",
                "option_unused",
                "info",
                option="gains",
            )
        )
    return notes


def _ends_early(study: CountSeries) -> Array:
    """Which broods were last counted at least one usual interval before the longest followed."""
    first, days = study.first_intervals, study.column("days")
    ends = np.add.reduceat(days, first)
    if study.has("age"):
        ends = ends + np.nan_to_num(study.column("age")[first])
    return ends <= ends.max() - np.median(days)


def _broods(study: CountSeries, intervals: Array) -> str:
    return f"{study.source}, brood {listing(list(dict.fromkeys(study.column('unit')[intervals])), 5)}"
