"""All that was found about one table of models, for the command and the report to show alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from nestglm.display import level_text, with_notes
from nestglm.errors import FitError, counted, gathered_notes
from nestglm.output import subjects
from nestglm.output.headline import Answer, Question, answers
from nestglm.results.fit import Fit
from nestglm.selection.explained import AnalysisOfDeviance, anodev, r_squared
from nestglm.selection.likelihood_ratio import LikelihoodRatioTests
from nestglm.selection.table import AICTable
from nestglm.spelling import keyword


@dataclass(frozen=True, eq=False)
class Analysis:
    """`model` answers the question: the table's best fit, its average, or a bootstrap or posterior of the best."""

    table: AICTable
    model: Any
    question: Question

    def of(self, model: Any) -> "Analysis":
        return self if model is self.model else replace(self, model=model)

    @cached_property
    def answers(self) -> Mapping[str, Answer]:
        return answers(self.model, self.question)

    @property
    def source(self) -> str:
        """`best`, `average`, `bootstrap` or `posterior`."""
        return subjects.kind_of(self.model)

    @cached_property
    def best(self) -> Fit:
        """The first model that was fitted, with its errors inflated as the table's are."""
        return subjects.adjusted(self.table, next(iter(self.table.fits.values())))

    @property
    def level(self) -> str:
        return level_text(self.question.alpha)

    @property
    def intervals(self) -> str:
        return subjects.intervals_of(self.model, self.question.alpha)

    @cached_property
    def tests(self) -> LikelihoodRatioTests:
        """There are none for a dredge, whose neighbours were chosen by the data."""
        whole = self.table.whole
        return LikelihoodRatioTests() if whole._ranking.dredged else whole.neighbour_tests()

    @cached_property
    def averaged(self) -> pd.DataFrame | None:
        """The averaged coefficients, with a note in their place if the models share none."""
        if self.source != "average":
            return None
        try:
            with gathered_notes():
                return subjects.coefficient_frame(self.model, self.question.alpha, self.question.standardize)
        except FitError as error:
            return with_notes(pd.DataFrame(), [error.note])

    @cached_property
    def r_squared(self) -> pd.DataFrame | None:
        """Of each model that takes part in the ranking."""
        if not self.question.r_squared:
            return None
        with gathered_notes() as notes:
            values = {name: r_squared(fit) for name, fit in self.table.fits.items() if fit.converged}
        return with_notes(pd.Series(values, name="r_squared").rename_axis("model").to_frame(), notes)

    @cached_property
    def anodev(self) -> AnalysisOfDeviance | None:
        if not self.question.anodev:
            return None
        if len(fits := self.table.whole.fits) != 3:
            raise FitError(
                f"{keyword('anodev', True)} takes three models, such as 'dsr ~ 1', 'dsr ~ rain' and "
                f"'dsr ~ factor(year)', and the table has {counted(len(fits), 'fitted model')}.",
                code="not_three_models",
            )
        return anodev(*sorted(fits.values(), key=lambda fit: fit.n_params))

    @cached_property
    def profile(self) -> pd.DataFrame | None:
        """Profile-likelihood confidence intervals for the best model's coefficients."""
        if not self.question.profile:
            return None
        with gathered_notes() as notes:
            ends = self.best.conf_int(self.question.alpha, "profile").set_axis(["lower", "upper"], axis=1)
        return with_notes(ends.mul(self.best.scales(), axis=0) if self.question.standardize else ends, notes)

    def complete(self) -> "Analysis":
        """Work out all that could be refused, so that nothing is shown before a refusal."""
        _ = self.answers, self.r_squared, self.anodev, self.profile
        return self
