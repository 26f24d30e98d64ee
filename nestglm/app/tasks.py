"""The slow steps, which run in the worker, in the folder of uploads. Each gives what the page is to show."""

import io
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import nestglm as ng
from nestglm.app import scripts
from nestglm.app.choices import AVERAGE, READING_FILE, Call, Choices, first, question, ranking_call
from nestglm.app.markup import MOST_ROWS, html_of
from nestglm.display import NoteLine, note_lines
from nestglm.document import Document, Figure, Heading, Table
from nestglm.errors import NestglmError, counted
from nestglm.expressions.syntax import quoted
from nestglm.output import report_sections, subjects
from nestglm.output.analysis import Analysis
from nestglm.output.report_figures import SurvivalFigures
from nestglm.output.report_files import encoded
from nestglm.output.report_page import describe

Result = TypeVar("Result")
_MOST_LEVELS, _MOST_YEARS = 30, 15
_OUTCOME_ROLES = (
    "last_present",
    "last_checked",
    "ended",
    "days",
    "until",
    "exposure",
    "fate",
    "status",
    "cause",
)
_CLOCKS = {"age": "the age, day by day", "day": "the day of the season"}


@dataclass(frozen=True)
class Offer:
    """What a study has to make models of. `terms` describes each in a few words."""

    terms: dict[str, str]
    groups: list[str]
    variables: list[str]
    is_counts: bool


@dataclass(frozen=True)
class Reading:
    """`keywords` are those that were settled. There is an `offer` once the file can be read."""

    html: str
    question: ng.Question | None = None
    problems: Sequence[str] = ()
    keywords: dict[str, Any] = field(default_factory=dict)
    columns: Sequence[str] = ()
    offer: Offer | None = None


@dataclass(frozen=True)
class Ranked:
    html: str
    names: list[str]
    can_average: bool


def _remembered(step: str) -> Callable[[Callable[[Choices], Result]], Callable[[Choices], Result]]:
    """Keep the last result, for as long as the choices behind it stand."""

    def decorate(make: Callable[[Choices], Result]) -> Callable[[Choices], Result]:
        last: dict[str, Result] = {}

        @wraps(make)
        def made(choices: Choices) -> Result:
            if (key := choices.behind(step)) not in last:
                last.clear()
                last[key] = make(choices)
            return last[key]

        return made

    return decorate


@_remembered("read")
def _check(choices: Choices) -> ng.Check:
    return ng.check(choices.file, **choices.keywords)


def _study(choices: Choices) -> ng.Study:
    return _check(choices).study or ng.read(choices.file, **choices.keywords)


@_remembered("read")
def _offer(choices: Choices) -> Offer:
    study, terms, groups = _study(choices), {}, []
    spans = study.spans
    hidden = {"NestAge", "time", "Time", "visited", "age_block", "hatch_day", "hatch_size"} - set(
        spans.covariates
    )
    if not study.is_counts and "brood_size" not in spans.covariates:
        hidden.add("brood_size")
    # Such columns say how long a nest lasted, so as covariates they would give false effects.
    roles = study.spec.keywords if study.spec else {}
    hidden |= {roles[role] for role in _OUTCOME_ROLES if roles.get(role)} & set(spans.covariates)
    names = [name for name in spans.names if name not in hidden and name not in spans.unusable]
    variables = sorted(names, key=lambda name: not spans.varies_by_day(name))
    for name in variables:
        if spans.varies_by_day(name):
            terms[quoted(name)] = _CLOCKS.get(name, "changes from day to day")
            continue
        values = spans.values(name).dropna()
        distinct, is_number = values.nunique(), values.dtype.kind in "iuf"
        if distinct < 2 or "`" in name:
            continue
        is_whole = is_number and bool((values % 1 == 0).all())
        is_group = not is_number or (is_whole and not name.casefold().startswith("age"))
        groups += [name] * is_group
        if name == roles.get("id"):
            continue
        if is_number:
            terms[quoted(name)] = f"a number, from {values.min():g} to {values.max():g}"
        elif distinct <= _MOST_LEVELS:
            terms[quoted(name)] = counted(distinct, "group")
        if is_number and is_group and 2 < distinct <= _MOST_YEARS:
            terms[f"factor({quoted(name)})"] = f"the same, as {distinct} groups"
    return Offer(terms, groups, variables, study.is_counts)


def read(choices: Choices) -> Reading:
    check = _check(choices)
    columns = [str(name) for name in check.columns.get("column", ())]
    if not columns:
        with suppress(NestglmError):
            given: dict[str, Any] = {
                name: choices.keywords.get(name) for name in ("sheet", "encoding", "covariates")
            }
            columns = list(map(str, ng.read_table(choices.file, **given)))
    keywords = {} if check.spec is None else check.spec.keywords
    if check.study is None:
        asked = check.questions[0] if check.questions else None
        shows_rows = len(check.problems["row"].dropna()) and (
            asked is None or asked.code == "impossible_rows"
        )
        rows = (
            [Table("problems", "The rows that can't be read.", check.problems[["row", "problem"]])]
            if shows_rows
            else []
        )
        problems = [str(part).removeprefix("Problem: ") for part in check.verdict()[2:]]
        return Reading(html_of(rows), asked, problems, keywords, columns)
    section = report_sections.Section("")
    section.add([*check.study.overview(), Heading("What each column was taken for"), *check.sentences])
    section.content += [
        part for part in check.details(in_full=True) if isinstance(part, pd.DataFrame | NoteLine)
    ]  # type: ignore[misc]
    section.attempt("The timeline", lambda: [_timeline(_study(choices))])
    return Reading(html_of(section.content), None, (), keywords, columns, _offer(choices))


def _timeline(study: ng.Study) -> Figure:
    import matplotlib.figure

    drawing = matplotlib.figure.Figure((8, 4.5), layout="constrained")
    ng.plot.timeline(study, most=100, ax=drawing.subplots())
    caption = (
        f"Each line is one {study.unit_name}. Check that the dates and the fates look as you remember them."
    )
    return Figure("timeline", caption, drawing)


def _ranking(choices: Choices) -> Call:
    offer = _offer(choices)
    form = choices.models if offer.is_counts else {**choices.models, "family": (), "missed": ()}
    return ranking_call(form, list(offer.terms), offer.groups)


@_remembered("rank")
def _table(choices: Choices) -> ng.AICTable:
    function, models, options = _ranking(choices)
    return getattr(ng, function)(models, _study(choices), **options)


def rank(choices: Choices) -> Ranked:
    table = _table(choices)
    analysis = Analysis(table, None, question({}, ()))
    shown = [block for block in report_sections.ranking(analysis).content if not isinstance(block, Figure)]
    can_average = False
    with suppress(NestglmError):
        can_average = len(table.fits) > 1 and table.average() is not None
    return Ranked(html_of([*subjects.alarms(table), *shown]), list(table.fits)[:MOST_ROWS], can_average)


def _chosen(choices: Choices) -> str | None:
    """The name of the model, or None for the average."""
    table, name = _table(choices), first(choices.results, "model")
    if name == AVERAGE and len(table.fits) > 1:
        with suppress(NestglmError):
            table.average()
            return None
    return name if name in list(table.fits)[:MOST_ROWS] else next(iter(table.fits))


@_remembered("answer")
def _analysis(choices: Choices) -> Analysis:
    table, name = _table(choices), _chosen(choices)
    asked = question(choices.results, _offer(choices).variables)
    asked.check(_study(choices))
    if name is None:
        return Analysis(table, table.average(), asked).complete()
    if name != next(iter(table.fits)):
        # A report describes its table's first model, so another model has a table to itself.
        table = ng.aic_table(
            [table.fits[name]], criterion=table.criterion.removeprefix("Q"), c_hat=table.c_hat
        )
    return Analysis(table, subjects.adjusted(table, next(iter(table.fits.values()))), asked).complete()


def answer(choices: Choices) -> str:
    analysis = _analysis(choices)
    survival = report_sections.survival(analysis, SurvivalFigures(analysis)).content
    doubts = [note for note in report_sections.summary(analysis, None).content if isinstance(note, NoteLine)]
    if (rows := analysis.averaged) is None:
        parts = subjects.coefficient_parts(analysis.model, analysis.question.alpha, False)[1:]
        caption = f"On the link scale, with {analysis.intervals}."
    else:
        parts = [*[rows] * bool(len(rows)), *note_lines(rows.attrs["notes"])]
        caption = f"On the link scale, with {analysis.intervals}. A model that lacks a term counts as 0."
    coefficients = report_sections.blocks("coefficients", caption, parts, second=("smooths", "The smooths."))
    further = survival.index("Further figures") if "Further figures" in survival else len(survival)
    blocks = [
        survival[0],
        *(note for note in doubts if note not in survival),
        *survival[1:further],
        Heading("Coefficients"),
        *coefficients,
        *survival[further:],
    ]
    return html_of(replace(block, notes=()) if isinstance(block, Table) else block for block in blocks)


@_remembered("answer")
def _report(choices: Choices) -> Document:
    return describe(_analysis(choices), {"n": 100, "seed": 0})


def export(choices: Choices, name: str) -> bytes:
    """The file that the user downloads under this name."""
    if name == READING_FILE:
        spec = _study(choices).spec
        assert spec is not None
        return spec.to_toml().encode()
    analysis, chosen = _analysis(choices), _chosen(choices)
    if name == "analysis.py":
        return scripts.python_script(choices.file, _ranking(choices), chosen, analysis).encode()
    if name == "analysis.R":
        place = None if chosen is None else list(_table(choices)).index(chosen) + 1
        return scripts.r_script(choices.file, _ranking(choices), place, analysis).encode()
    if name != "analysis.zip":
        return encoded(_report(choices), name)
    tables = [own.partition("#")[0] for kind in ("join", "daily") for own in choices.keywords.get(kind, ())]
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for own in (READING_FILE, "analysis.py", "analysis.R"):
            archive.writestr(own, export(choices, own))
        for own in dict.fromkeys([choices.file, *tables]):
            if Path(own).is_file():
                archive.write(own)
    return packed.getvalue()
