"""Which of a study's intervals a model can use, and whether it suits them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import DataError, FitError, FormulaError, counted, listing, suggestion
from nestglm.fitting.request import Request
from nestglm.model.specification import DETECTION, EGGS
from nestglm.notes import Note
from nestglm.spelling import keyword
from nestglm.study.constant_rate import constant_rate
from nestglm.study.series import CountSeries, all_counts, as_read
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
    # A kind with rows of its own decides, and refuses the other models.
    observation = min(
        (request.observation for request in requests),
        default=None,
        key=lambda own: (own.shares_intervals, not own.apart),
    )
    if observation is None:
        return complete_intervals([], study)
    return observation.prepare(
        [request.observation.request_for(request, study) for request in requests], study
    )


def complete_intervals(requests: Sequence[Request], study: Study) -> tuple[Study, list[str]]:
    if isinstance(study, CountSeries):
        study = as_read(all_counts(study))
    if not (lacking := lacking_values(requests, formula_spans(study))):
        return study, []
    study, notes = without_rows(
        study, np.any(list(lacking.values()), axis=0), listing(list(lacking), joint="or")
    )
    return replace(study, complete_in=(*study.complete_in, *lacking)), notes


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
    note = _with_losses(left_out_note(study, incomplete, "interval", what), study, kept)
    return replace(kept, read_with=study.read_with, spare_counts=spare, raw_counts=study.raw_counts), [note]


def left_out_note(study: Study, incomplete: Array, noun: str, what: str) -> Note:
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


def lacking_values(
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


def check_gains(request: Request, study: Study) -> None:
    family = request.spec.young.family
    if not family.allows_gains and (study.column("k") > study.column("n")).any():
        raise _gains_refused(study, family.name)


def check_siblings(request: Request, n: Array) -> None:
    """Refuse a family that starting counts of 1 can't inform."""
    family = request.spec.young.family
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
