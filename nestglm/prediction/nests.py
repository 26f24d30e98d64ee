"""The nests or broods that success averages over, and what `at=` and `along=` set for all of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, counted, listing, suggestion
from nestglm.expressions.levels import is_whole
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.needs import CLOCK_LAGS, Needs
from nestglm.spelling import keyword
from nestglm.study.series import CountSeries
from nestglm.study.spans import PER_SPAN, Spans


class Scenario(NamedTuple):
    """A period, with the `values` that hold for all of it and the `path` of those that change."""

    days: float
    values: Mapping[str, Any]
    path: pd.DataFrame | None

    def only(self, names: Collection[str]) -> "Scenario":
        columns = [] if self.path is None else [name for name in self.path if name in names]
        values = {name: value for name, value in self.values.items() if name in names}
        return Scenario(self.days, values, self.path[columns] if self.path is not None and columns else None)

    def applied(self, needs: Needs, spans: Spans) -> Spans:
        """A day, or a date of hatching, moves every nest there; what is tied to it in the data moves too."""
        if not self.values:
            return spans
        values = {name: value for name, value in self.values.items() if name in needs.variables}
        day: Any = None
        for name, value in self.values.items():
            if needs.clock(name) == "day":
                day = float(value) + CLOCK_LAGS[name]
            elif day is None and (cohort := needs.cohort(name)):
                day = cohort.first_day(np.array(value, float)) + spans.core["age"]
        if day is not None:
            spans = spans.with_core(day=day + np.zeros(len(spans)))
            ties = {
                name: tie for name in needs.variables if name not in values and (tie := needs.cohort(name))
            }
            values |= {name: tie.value(day - spans.core["age"]) for name, tie in ties.items()}
        core = [name for name in values if name in PER_SPAN and name not in spans.covariates]
        own = {name: value for name, value in values.items() if name not in core and not needs.clock(name)}
        spans = spans.with_core(**{name: np.full(len(spans), values[name], float) for name in core})
        return replace(spans, covariates=spans.covariates.assign(**own))


class Nests:
    """A study's nests as they were found, in the groups of `by`.

    `rows` are their first intervals, `lead` the days from the period's start to their discovery, and `size` their
    first counts. `unknown_before` are the variables that the data don't give for the days before discovery.
    """

    def __init__(
        self, solution: Solution, needs: Needs, by: Sequence[str], age: float, scenarios: Sequence[Scenario]
    ) -> None:
        study = self._study = solution.study
        self.needs, self.by, self.notes = replace(needs, fitted=solution.problem.spans), by, list[str]()
        self.rows, self.units = study.first_intervals, np.arange(len(study.first_intervals))
        self.freq = study.column("freq")[self.rows].astype(float)
        sizes = study.starting_counts if isinstance(study, CountSeries) else study.column("n")[self.rows]
        self.size = sizes.astype(float)
        self.remarks: list[str] = []
        self._found: tuple[Any, Any] = (None, None)
        first = scenarios[0]
        given = {*first.values, *(() if first.path is None else first.path)}
        self.unknown_before = self._without_a_path(given)
        self._check_by(given)
        self.lead = self._lead(age)
        self._leave_out_unknown(solution, given, scenarios)
        self.codes, self.labels = self._groups(solution)
        self.n_groups = len(self.labels)
        if study.layout == "intervals" and len(self.rows) == len(study) and needs.weighty:
            self.notes.append(
                Note(
                    f"Each interval is taken as a {study.unit_name} of its own. If several belong to one, name its id "
                    "column when you read the data.",
                    "intervals_as_nests",
                )
            )

    def when_found(self, solution: Solution) -> Spans:
        """Each nest's first interval, with only the covariates that are needed."""
        if self._found[0] is not solution.problem.spans or len(self._found[1]) != len(self.rows):
            self._found = solution.problem.spans, self._first_spans(solution)
        return self._found[1]

    def period(self, solution: Solution, scenario: Scenario) -> Spans:
        """Each nest's span from the age at which success starts."""
        found = self.when_found(solution)
        return scenario.applied(self.needs, found.shifted(-self.lead, np.full(len(found), scenario.days)))

    def entry(self, solution: Solution) -> Spans:
        """Each nest's span between that age and its discovery, whichever comes first."""
        return self.when_found(solution).shifted(-np.maximum(self.lead, 0), np.abs(self.lead))

    def _first_spans(self, solution: Solution) -> Spans:
        spans = solution.problem.spans
        wanted = [name for name in spans.covariates if name in self.needs.variables or name in self.by]
        columns = {name: spans.covariates[name].array[self.rows] for name in wanted}
        core = {name: values[self.rows] for name, values in spans.core.items()}
        found = replace(spans, core=core, covariates=pd.DataFrame(columns, range(len(self.rows)), copy=False))
        if solution.request.spec.eggs is None:
            return found
        # What belongs to the young may be blank while they are eggs.
        blank = [name for name in wanted if found.covariates[name].isna().any()]
        known = spans.covariates[blank].groupby(spans.core["unit"]).first().iloc[self.units]
        found = replace(
            found, covariates=found.covariates.assign(**{name: known[name].array for name in blank})
        )
        if "hatch_size" in found.core and (hatched := found.core["hatch_size"] > 0).any():
            # A clutch that hatched none stands for all like it, whose young would have had a hatch size.
            usual = self.size * found.core["hatch_size"][hatched].sum() / self.size[hatched].sum()
            found = found.with_core(hatch_size=np.where(hatched, found.core["hatch_size"], usual))
        return found

    def _without_a_path(self, given: Collection[str]) -> set[str]:
        changing = [name for name in self.needs.weighty if self.needs.changes_between_visits(name)]
        if lacking := [name for name in changing if name not in given]:
            name = lacking[0]
            example = 0 if name == "visited" else self.needs.fitted.values(name).dropna().iloc[:1].tolist()[0]
            example = int(example) if is_whole(example) else example
            raise FitError(
                f"{listing(lacking)} changes between visits, so a {self._study.unit_name}'s own values over the whole "
                f"period are not known. Give one value, as {keyword('at', {name: example}, 'predict')}, "
                "or a row for each day "
                f"in {keyword('along')}.",
                code="no_known_path",
            )
        return set(changing)

    def _check_by(self, given: Collection[str]) -> None:
        fitted = self.needs.fitted
        for name in self.by:
            if name not in fitted.names:
                raise FitError(
                    f"{keyword('by')} names '{name}', which the study does not have.{suggestion(name, fitted.names)}",
                    code="unknown_variable",
                )
            if name in given:
                raise FitError(
                    f"'{name}' can't both split the nests in {keyword('by')} and be set for all of them. Keep one.",
                    code="bad_by",
                )
            if fitted.varies_by_day(name) or self.needs.changes_between_visits(name):
                raise FitError(
                    f"{keyword('by')} names '{name}', which changes in the life of a "
                    f"{self._study.unit_name}, so it can't split "
                    f"them. Give its values in {keyword('at', scope='predict')} instead.",
                    code="bad_by",
                )

    def _lead(self, age: float) -> Array:
        study = self._study
        found = study.column("age")[self.rows] if study.has("age") else np.full(len(self.rows), np.nan)
        unaged = np.isnan(found)
        if unaged.all() and age != 0:
            raise FitError(
                f"{keyword('age', age, 'predict')} needs each {study.unit_name}'s age, but the data give "
                "none. Name the column when "
                f"you read them with {keyword('age_found', scope='read')} or "
                f"{keyword('age_day1', scope='read')}, or start from 0.",
                code="no_ages",
            )
        if unaged.any():
            who, cure = (
                f"Without ages, each {study.unit_name}",
                f"Give ages if you can, as with {keyword('age_found', scope='read')}.",
            )
            if not unaged.all():
                who, cure = (
                    f"There is no age for {self._counted(unaged)}, so each",
                    "Fill those in if you can.",
                )
            start = Note(
                f"{who} starts on the day it was found, and stands for none that failed unseen.",
                "no_ages",
                "info",
            )
            if self.needs.weighty:
                self.notes.append(Note(f"{start} That favours the safer ones. {cure}", "no_ages"))
            else:
                self.remarks.append(start)
        return np.where(unaged, 0.0, found - age)

    def _leave_out_unknown(
        self, solution: Solution, given: Collection[str], scenarios: Sequence[Scenario]
    ) -> None:
        fitted, variables = self.needs.fitted, self.needs.weighty
        weather = [name for name in variables if fitted.is_daily_covariate(name)]
        counted_days = [name for name in variables if self.needs.clock(name) and name in self.needs.levels]
        if not (weather or counted_days) and solution.request.spec.eggs is None:
            return
        found = self.when_found(solution)
        lacking = {
            name: found.is_missing(name) for name in variables if name not in (*weather, *self.unknown_before)
        }
        before, longest = self.entry(solution), max(scenario.days for scenario in scenarios)
        for name in weather:
            lacking[name] = before.lacks_weather([name]) & (self.lead != 0)
            if name in given and lacking[name].any():
                self.unknown_before.add(name)
                del lacking[name]
        if own := [name for name in weather if name not in given]:
            for scenario in (scenario for scenario in scenarios if scenario.days == longest):
                period = self.period(solution, scenario)
                lacking |= {name: lacking[name] | period.lacks_weather([name]) for name in own}
        for name in counted_days:
            periods = (self.period(solution, scenario) for scenario in scenarios if scenario.days == longest)
            lacking[name] = np.any([self._unseen(name, spans) for spans in (before, *periods)], axis=0)
        if not (lacking := {name: rows for name, rows in lacking.items() if rows.any()}):
            return
        left_out = np.any(list(lacking.values()), axis=0)
        what = listing(list(lacking), joint="or")
        cause = f"{self._counted(left_out)} of {self.freq.sum():,.0f}, for lack of {what}"
        cure = f"Fill it in, or give {what} in {keyword('at', scope='predict')}."
        if lacking.keys() & set(weather):
            start = (found.core["day"] - self.lead)[left_out]
            days = (
                f"{np.floor(start.min()):g} to {np.ceil(start.max() + max(s.days for s in scenarios)) - 1:g}"
            )
            cause += " on some days of their period"
            cure = (
                f"Their periods lie within days {days} of the season: add those to "
                f"{keyword('daily', scope='read')}, or give {keyword('along')}."
            )
        elif unseen := [name for name in counted_days if name in lacking]:
            cause = (
                f"{self._counted(left_out)} of {self.freq.sum():,.0f}, whose period has a level of "
                f"{unseen[0]} that the fit has not seen"
            )
            cure = f"A spline, such as s({unseen[0]}), has a value on every day."
        if self.freq[left_out].sum() > self.freq.sum() / 2:
            raise FitError(f"Success would leave out {cause}. {cure}", code="too_many_left_out")
        self.notes.append(
            Note(f"Success leaves out {cause}. {cure}", "nests_left_out", nests=self.freq[left_out].sum())
        )
        kept = (values[~left_out] for values in (self.rows, self.units, self.freq, self.size, self.lead))
        self.rows, self.units, self.freq, self.size, self.lead = kept

    def _unseen(self, name: str, spans: Spans) -> Array:
        """Which spans have a day whose age or date is no level of the factor that was made from it."""
        new = ~np.isin(spans.values(name, by_day=True), self.needs.levels[name]) & (spans.widths > 0)
        return np.add.reduceat(new, np.cumsum(spans.lengths) - spans.lengths) > 0

    def _groups(self, solution: Solution) -> tuple[Array, pd.DataFrame]:
        if not self.by:
            return np.zeros(len(self.rows), np.intp), pd.DataFrame(index=range(1))
        found = self.when_found(solution)
        values = pd.DataFrame({name: found.values(name) for name in self.by})
        codes = values.groupby(list(self.by), dropna=False, observed=True).ngroup().to_numpy()
        examples = np.empty(codes.max() + 1, np.intp)
        examples[codes] = np.arange(len(codes))
        labels = values.iloc[examples].reset_index(drop=True)
        return codes, labels.astype(
            {name: object for name in labels if labels[name].dtype == "category"}
        ).infer_objects()

    def _counted(self, chosen: Array) -> str:
        return counted(self.freq[chosen].sum(), self._study.unit_name)
