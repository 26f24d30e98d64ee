"""All that `fit` and `dredge` found, and the order in which it is printed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

import nestglm as ng
from nestglm.display import Part, Summary, note_lines
from nestglm.errors import counted
from nestglm.output import subjects
from nestglm.output.headline import Answer, Question


@dataclass(frozen=True, eq=False)
class Analysis:
    """`model` gave the answers. `top` is how many of a dredge's models to print."""

    study: ng.Study
    table: ng.AICTable
    model: Any
    question: Question
    answers: Mapping[str, Answer]
    top: int | None = None
    profile: pd.DataFrame | None = None

    @property
    def source(self) -> str:
        """`best`, `average`, `bootstrap` or `posterior`."""
        return subjects.kind_of(self.model)

    @cached_property
    def tests(self) -> list[ng.LikelihoodRatioTest]:
        """None for a dredge, whose neighbours were chosen by the data."""
        return self.table.neighbour_tests() if self.top is None else []

    @cached_property
    def averaged(self) -> pd.DataFrame | None:
        """The averaged coefficients, with a note in their place if the models share none."""
        if self.source != "average":
            return None
        try:
            return self.model.coefficients()
        except ng.FitError as error:
            none = pd.DataFrame()
            none.attrs["notes"] = [error.note]
            return none

    def summaries(self) -> list[Summary]:
        shown = [Summary(parts) for parts in self._models()]
        basis = {
            "best": "under the best model, with 95% limits",
            "average": "averaged over the models, with 95% limits",
            "bootstrap": "under the best model, with 95% bootstrap limits",
            "posterior": "under the best model: posterior mean, SD and 95% interval",
        }[self.source]
        for answer in self.answers.values():
            parts = [f"{answer.title} {basis}", *answer.parts()]
            shown.append(Summary(parts))
        return shown

    def _models(self) -> Iterator[Sequence[Part]]:
        table = self.table
        yield subjects.study_parts(self.study, list(table.fits.values()))
        yield self._ranking()
        if self.top is not None and len(importance := table.importance()):
            yield ["The summed weight of the models that have each term", importance.to_frame()]
        title, *coefficients = subjects.adjusted(table, table.best).parts()
        yield [f"Best model: {title}", *coefficients]
        if self.profile is not None:
            yield ["95% profile limits", self.profile, *note_lines(self.profile.attrs["notes"])]
        if self.tests:
            rows = pd.concat([test.to_frame() for test in self.tests])
            notes = note_lines(note for test in self.tests for note in test.notes)
            yield ["Likelihood-ratio tests between nested neighbours", rows, *notes]
        if subjects.is_resampled(self.model):
            yield self.model.parts()
        if (averaged := self.averaged) is not None:
            title = "Coefficients averaged over the models, with 0 where one lacks the term"
            yield [title, *[averaged] * bool(len(averaged)), *note_lines(averaged.attrs["notes"])]

    def _ranking(self) -> Sequence[Part]:
        title, rows, *notes = subjects.table_parts(self.table)
        if self.top is None or len(self.table) <= self.top:
            return [title, rows, *notes]
        assert isinstance(rows, pd.DataFrame)
        rest = self.table.to_frame()["weight"].iloc[self.top :]
        cut = f"Not shown: {counted(len(rest), 'model')}, with weight {rest.sum():.4f}. See --top or --json."
        return [title, rows.iloc[: self.top], cut, *notes]
