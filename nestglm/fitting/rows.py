"""Which of a study's intervals a model can use, and whether it suits them."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import DataError, FitError, FormulaError, counted, listing, suggestion
from nestglm.expressions.conditions import parse_condition
from nestglm.fitting.causes import cause_notes, with_causes
from nestglm.fitting.detection import check_series, series_notes
from nestglm.fitting.request import Request
from nestglm.model.specification import DETECTION, EGGS
from nestglm.notes import Note
from nestglm.spelling import keyword
from nestglm.study.constant_rate import constant_rate
from nestglm.study.series import CountSeries, all_counts, as_read, between_counts, count_spans
from nestglm.study.spans import Spans
from nestglm.study.study import Study

_SPANS: WeakKeyDictionary[Study, Spans] = WeakKeyDictionary()


def formula_spans(study: Study) -> Spans:
    """The study's spans, with a place for `hatch_size`, whose values depend on the model."""
    # Spans remember their names and columns, which a small fit would otherwise work out twice.
    if study not in _SPANS:
        _SPANS[study] = _with_place_for_hatch_size(study)
    return _SPANS[study]


def _with_place_for_hatch_size(study: Study) -> Spans:
    spans = study.spans
    if isinstance(study, CountSeries):
        return spans
    if study.is_counts and study.has("age"):
        return spans.with_core(hatch_size=np.where(np.isnan(spans.core["age"]), np.nan, 0.0))
    if "hatch_size" in spans.names:
        return spans
    reason = "The formula uses 'hatch_size', which needs counts of broods with their ages."
    return replace(spans, unusable={**spans.unusable, "hatch_size": reason})


def complete_rows(requests: Iterable[Request], study: Study) -> tuple[Study, list[str]]:
    """The study that these models fit, less the intervals that lack a value which one of them needs; and notes."""
    requests = list(requests)
    if len(study) == 0:
        raise DataError(
            f"{study.source} has no intervals: no nest or brood was seen twice.", code="no_intervals"
        )
    if any(request.spec.has_detection for request in requests):
        return _complete_series(requests, study)
    if isinstance(study, CountSeries):
        study = as_read(all_counts(study))
    requests = [with_causes(request, study) for request in requests]
    notes: list[str] = []
    if lacking := _lacking(requests, formula_spans(study)):
        incomplete = np.any(list(lacking.values()), axis=0)
        study, notes = without_rows(study, incomplete, listing(list(lacking), joint="or"))
        study = replace(study, complete_in=(*study.complete_in, *lacking))
    if any(request.spec.has_causes for request in requests):
        notes += cause_notes(study)
    return study, notes


def _complete_series(requests: list[Request], study: Study) -> tuple[Study, list[str]]:
    """A count that lacks a value is left out, as if it had not been made, and its brood goes on."""
    if other := next((request for request in requests if not request.spec.has_detection), None):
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
    counts, notes = all_counts(study), []
    same_brood = np.diff(counts.unit_codes) == 0
    if lacking := _lacking(
        requests, count_spans(counts), np.append(same_brood, False), np.append(False, same_brood)
    ):
        incomplete, what = np.any(list(lacking.values()), axis=0), listing(list(lacking), joint="or")
        notes = [_left_out(counts, incomplete, "count", what)]
        counts = replace(counts.take(~incomplete), complete_in=(*study.complete_in, *lacking))
    series = replace(between_counts(counts), read_with=study.read_with)
    if len(series) == 0:
        raise DataError(
            " ".join([f"{study.source}: no brood has two counts that the model can use.", *notes]),
            code="no_intervals",
        )
    return series, notes + series_notes(series)


def without_rows(study: Study, incomplete: Array, what: str) -> tuple[Study, list[str]]:
    """The study without the intervals that lack `what`, and a note."""
    if not incomplete.any():
        return study, []
    if incomplete.all():
        raise DataError(
            f"{study.source}: every interval lacks {what}. Fill it in, or leave it out of the model.",
            code="all_rows_missing",
        )
    spare = study.take(incomplete).counts() if study.is_counts and study.has("age") else None
    kept = study.take(~incomplete)
    note = _with_losses(_left_out(study, incomplete, "interval", what), study, kept)
    return replace(kept, read_with=study.read_with, spare_counts=spare, raw_counts=study.raw_counts), [note]


def _left_out(study: Study, incomplete: Array, noun: str, what: str) -> Note:
    freq, units = study.column("freq"), study.column("unit")[incomplete]
    return Note(
        f"Left out {counted(freq[incomplete].sum(), noun)} of {freq.sum():,} for a missing {what} "
        f"({study.unit_name} {listing(list(dict.fromkeys(units)), 5)}).",
        "rows_left_out",
        rows=freq[incomplete].sum(),
        of=freq.sum(),
        missing=what,
    )


def _with_losses(note: Note, study: Study, kept: Study) -> Note:
    """A covariate that is measured late is missing mostly where nests failed, and survival then comes out high."""
    lost, before, after = study.losses - kept.losses, constant_rate(study), constant_rate(kept)
    return note.reworded(
        f"{note} They hold {lost:,} of the {counted(study.losses, 'loss', 'losses')}. A constant daily survival "
        f"rate is {before:.4f} with them, and {after:.4f} without.",
        losses_left_out=lost,
        losses=study.losses,
        rate_with=before,
        rate_without=after,
    )


def needed_variables(request: Request, study: Study) -> set[str]:
    """Those whose missing values cost this model its intervals."""
    return {name for name, _ in _needs(request, formula_spans(study))}


def _lacking(
    requests: Iterable[Request], spans: Spans, starts: Array | bool = True, ends: Array | bool = True
) -> dict[str, Array]:
    """Which spans lack each variable where it acts. If they are counts, some start an interval and some end one."""
    where = {"survival": starts, "curve": starts, DETECTION: ends}
    lacking: dict[str, Array] = {}
    for name, acts_on in dict.fromkeys(need for request in requests for need in _needs(request, spans)):
        if acts_on not in where:
            age = spans.core["age"]
            where |= {"eggs": age < 0, "young": age + spans.core["days"] > 0}
        # A user's own column may have taken the name of the age in which a curve runs.
        missing = np.isnan(spans.core["age"]) if acts_on == "curve" else spans.is_missing(name)
        if (missing := missing & where[acts_on]).any():
            lacking[name] = lacking.get(name, False) | missing
    return lacking


def _needs(request: Request, spans: Spans) -> Iterable[tuple[str, str]]:
    """Each variable, and what it acts on."""
    spec = request.spec
    if spec.needs_age:
        if "age" not in spans.core:
            raise DataError(
                "A Weibull or log-normal curve, a mixture or an egg stage runs in age, but the data give no "
                f"ages. Name the column when you read them ({keyword('age_found', scope='read')}, "
                f"{keyword('age_day1', scope='read')} or {keyword('age', scope='read')}), or model 'dsr' "
                "instead.",
                code="no_ages",
            )
        yield "age", "curve"
    for parameter, variables in request.variables(spans).items():
        acts_on = DETECTION if spec.stage_of(parameter) is spec.counting else "survival"
        if spec.eggs is not None:
            acts_on = "eggs" if parameter.startswith(EGGS) else "young"
        yield from ((name, acts_on) for name in variables)
    for column in (*chain(*request.groups), request.cluster):
        if column is not None:
            if column not in spans.names:
                raise FormulaError(
                    f"There is no column '{column}' to group by.{suggestion(column, spans.names)}",
                    code="unknown_group",
                    column=column,
                )
            if spans.varies_by_day(column):
                raise FormulaError(
                    f"'{column}' changes within an interval, so it can't define groups.",
                    code="group_changes_by_day",
                    column=column,
                )
            yield column, "survival"


def check_counts(request: Request, study: Study) -> None:
    """Refuse a family that can't describe these counts, or that they can't inform."""
    family, n, k = request.spec.young.family, study.column("n"), study.column("k")
    if isinstance(study, CountSeries):
        check_series(request, study)
        n = study.starting_counts
    elif not family.allows_gains and (k > n).any():
        raise _gains_refused(study, family.name)
    if family.is_net_rate and (n <= 1).all():
        raise FitError(
            f"The {family.name} family is for counts of broods, and every interval here starts with a single nest "
            f"or individual. Use {keyword('family', 'binomial')}.",
            code="needs_siblings",
            family=family.name,
        )
    unknowable = [name for name in request.sides if name.removeprefix(EGGS) in ("rho", "dispersion")]
    if unknowable and (n <= 1).all():
        raise FitError(
            f"{listing(unknowable)} can't be estimated: it describes how the fates of siblings go together, "
            f"and every interval starts with a single nest or individual. Use {keyword('family', 'binomial')}.",
            code="needs_siblings",
            parameters=unknowable,
        )


def _gains_refused(study: Study, family: str) -> DataError:
    error = DataError(
        f"{_place(study, study.column('k') > study.column('n'))}: the count rises, which the {family} family "
        "can't describe. Model missed young, with 'detection ~ 1'; or adoption, with "
        f"{keyword('family', 'quasipoisson')}, {keyword('family', 'quasibinomial')} or "
        f"{keyword('family', 'normal')}; or read the counts with {keyword('gains', 'backfill', scope='read')} "
        f"or {keyword('gains', 'drop', scope='read')}.\n"
        "If young were missed, add '; detection ~ 1' to the formula\n"
        f"If they were adopted, give {keyword('family', 'quasibinomial')}",
        code="count_rises",
        family=family,
    )
    error.proposals = [
        ("If young were missed", {"formula": "; detection ~ 1"}),
        ("If they were adopted", {"family": "quasibinomial"}),
    ]
    return error


def check_ages(request: Request, study: Study) -> None:
    """Refuse stages that these ages don't match."""
    spec = request.spec
    if not spec.needs_age:
        return
    age = study.column("age")
    if spec.eggs is None and (age < 0).any():
        raise DataError(
            f"{_place(study, age < 0)}: the age is below 0, where the curve has not begun. If these are "
            "eggs, add an egg stage such as 'clutch.alpha ~ 1'. Otherwise count age from laying, or read "
            "counts with ages=(0, last).",
            code="age_below_zero",
        )
    if spec.eggs is not None and not (age < 0).any():
        raise DataError(
            "The model has an egg stage, but no age is below 0. Age 0 is hatching: drop clutch.*.",
            code="no_eggs",
        )
    if spec.eggs is not None and not (age + study.column("days") > 0).any():
        raise DataError(
            "Every count is of eggs, so there are no young to model. Count age from laying instead.",
            code="no_young",
        )


def _place(study: Study, wrong: Array) -> str:
    units = list(dict.fromkeys(study.column("unit")[wrong]))
    return f"{study.source}, {counted(wrong.sum(), 'interval')} ({study.unit_name} {listing(units, 5)})"
