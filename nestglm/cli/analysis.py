"""What `fit` and `dredge` print, in order."""

from collections.abc import Iterator, Sequence

import pandas as pd

import nestglm as ng
from nestglm.display import NoteLine, Part, Summary, note_lines, notes_in
from nestglm.errors import counted
from nestglm.output import subjects
from nestglm.output.analysis import Analysis


def summaries(study: ng.Study, analysis: Analysis, top: int | None = None) -> list[Summary]:
    """`study` is as it was read, and `top` is how many models of a table to print."""
    shown = [subjects.study_parts(study, list(analysis.table.fits.values()))]
    shown += map(list, (*_tables(analysis, top), *_coefficients(analysis)))
    for answer in analysis.answers.values():
        basis = "averaged over the models" if analysis.source == "average" else "under the best model"
        means = "posterior means, SDs and " * (analysis.source == "posterior")
        calls = answer.calls or analysis.answers["stages"].calls
        profiled = " from the profile likelihood" * (calls[0].get("limits") == "profile")
        shown.append([f"{answer.title} {basis}, with {means}{analysis.intervals}{profiled}", *answer.parts()])
    return [Summary(parts) for parts in shown]


def _tables(analysis: Analysis, top: int | None) -> Iterator[Sequence[Part]]:
    table, whole = analysis.table, analysis.table.whole
    for stage, own in whole.stages.items():
        title, *parts = _ranking(own, top)
        yield [
            f"Stage '{stage}': {str(title)[0].lower()}{title[1:]}",
            *(p for p in parts if not isinstance(p, NoteLine)),
        ]
    yield (ranking := _ranking(whole, top))
    if table is not whole:
        title, *parts = _ranking(table, top)
        said = notes_in(ranking)
        yield [
            "The models that are kept",
            *(part for part in parts if getattr(part, "note", None) not in said),
        ]
    if whole._ranking.dredged and len(importance := table.importance()):
        title = "The summed weight of the models that have each term"
        yield [title, importance.to_frame(), *note_lines(importance.attrs["notes"])]


def _coefficients(analysis: Analysis) -> Iterator[Sequence[Part]]:
    question = analysis.question
    title, *parts = subjects.coefficient_parts(analysis.best, question.alpha, question.standardize)
    yield [f"Best model: {title}", *parts]
    if analysis.profile is not None:
        yield _noted(f"{analysis.level} profile-likelihood confidence intervals", analysis.profile)
    if analysis.tests:
        yield analysis.tests.parts()
    if analysis.r_squared is not None:
        yield _noted("Nagelkerke's R squared", analysis.r_squared)
    if analysis.anodev is not None:
        yield analysis.anodev.parts()
    if subjects.is_resampled(analysis.model):
        yield subjects.coefficient_parts(analysis.model, question.alpha, question.standardize)
    if analysis.averaged is not None:
        kind = "Standardised coefficients" if question.standardize else "Coefficients"
        title = f"{kind} averaged over the models, with 0 where one lacks the term, and {analysis.intervals}"
        yield _noted(title, analysis.averaged)


def _noted(title: str, rows: pd.DataFrame) -> list[Part]:
    return [title, *[rows] * bool(len(rows)), *note_lines(rows.attrs["notes"])]


def _ranking(table: ng.AICTable, top: int | None) -> Sequence[Part]:
    title, rows, *notes = subjects.table_parts(table)
    if top is None or len(table) <= top:
        return [title, rows, *notes]
    assert isinstance(rows, pd.DataFrame)
    rest = table.to_frame()["weight"].iloc[top:]
    cut = f"Not shown: {counted(len(rest), 'model')}, with weight {rest.sum():.4f}. See --top or --json."
    return [title, rows.iloc[:top], cut, *notes]
