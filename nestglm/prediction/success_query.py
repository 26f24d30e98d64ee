"""The arguments of `success`, checked and completed."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import pandas as pd

from nestglm import limits
from nestglm.errors import FitError, listing, one_of
from nestglm.fitting.solution import Solution
from nestglm.notes import Note, with_code
from nestglm.prediction import cautions
from nestglm.prediction.estimates import Members, weighty
from nestglm.prediction.grid import At, grid_spans, names_in, numbers, period_lengths, with_periods
from nestglm.prediction.groups import describe_groups
from nestglm.prediction.needs import Needs
from nestglm.prediction.nests import Nests, Scenario
from nestglm.prediction.queries import Query
from nestglm.prediction.success import Success, own_factors
from nestglm.spelling import keyword

# Success says that it leaves the data once this share of the nests does.
_FEW_NESTS = 0.05


class SuccessQuery(Query):
    """For the study's own nests: a row for each group of `by`, each row of `at` and each period."""

    def __init__(
        self,
        members: Members,
        needs: Needs,
        days: object,
        by: str | Sequence[str] | None,
        at: At,
        age: Any,
        along: At,
        random: str,
    ) -> None:
        if isinstance(age, bool) or not isinstance(age, Real) or not abs(float(age)) <= limits.AGE_DAYS:
            raise FitError(
                f"{keyword('age', age, 'predict')} is not an age. Give the one age, in days, at which the "
                "period starts.",
                code="bad_value",
            )
        super().__init__(members, needs, at, along, float(period_lengths(days).max()))
        # The other predictions' default means the same here.
        self._average = random != "typical" and one_of("random", random, ("own", "average")) == "average"
        self._by, age = names_in(by), float(age)
        self._age, given = age, self._checked(self.grid, age)
        rows, lengths = with_periods(given, days)
        settings = given.to_dict("records") if len(given.columns) else [{}] * len(given)
        periods = lengths[: len(rows) // len(given)]
        self._scenarios = [Scenario(length, values, self.path) for values in settings for length in periods]
        best = weighty(members)[0][1]
        self._nests = {id(best.study): Nests(best, needs, self._by, age, self._scenarios)}
        self._first = nests = self._nests[id(best.study)]
        if nests.n_groups * len(rows) > limits.PREDICTION_ROWS:
            raise FitError(
                f"{keyword('by')}, {keyword('at', scope='predict')} and days give more than "
                f"{limits.PREDICTION_ROWS:,} rows. Ask for fewer.",
                code="too_large",
            )
        self.grid = nests.labels.merge(rows, how="cross") if self._by else rows

        self.remarks, used = self._describe_groups(list(given))
        dated = "day" in needs.clocks or any(map(needs.fitted.is_daily_covariate, needs.variables))
        if dated or any(map(needs.cohort, needs.variables) if len(given.columns) else ()):
            used |= {name for name in given if needs.clock(name) == "day" or needs.cohort(name)}
        self._account_for(list(given), used)
        self.remarks += nests.remarks
        if absent := [name for name in self._by if name not in (*needs.weighty, *used)]:
            names = listing(absent, joint="or")
            self.notes.append(
                Note(
                    f"The model has no term in {names}, so these groups differ only by their nests' other covariates "
                    "and dates, not by their own fates. To compare them, add it to the model.",
                    "by_not_in_model",
                )
            )
        self.notes += [*nests.notes, *self._beyond(best, given)]

    def _describe_groups(self, given: list[str]) -> tuple[list[str], set[str]]:
        """Remarks on whose random effects the nests have, and the columns that act through them."""
        remarks, used = describe_groups(self.members, [*given, *self._by], True, even_fixed=True)
        fits = [
            one
            for _, one in weighty(self.members)
            if one.model.random.acts_on(one.request.spec.mean_parameters)
        ]
        if self._average or not fits:
            return remarks if fits else [], used
        own = {one.problem.factors[n].name: one.problem.factors[n] for one in fits for n in own_factors(one)}
        remarks = [*with_code(describe_groups(self.members, given, True, even_fixed=True)[0], "named_groups")]
        if own:
            text = (
                f"For the study's own groups of {listing(list(own))}, each with its estimated effect. For other "
                f"groups like them, give {keyword('random', 'average')}."
            )
            remarks.append(Note(text, "own_groups", "info", factors=list(own)))
        if rest := list(
            dict.fromkeys(name for one in fits for name in one.request.group_names if name not in own)
        ):
            remarks.append(
                Note(f"Averaged over the groups of {listing(rest)}.", "average_group", "info", factors=rest)
            )
        # The groups of `by` differ by their effects where they hold whole groups of a factor, as regions hold sites.
        for name in self._by:
            codes = pd.factorize(self.needs.fitted.values(name))[0]
            if any(factor.holds_constant(codes) for factor in own.values()):
                used.add(name)
        return remarks, used

    def _checked(self, given: pd.DataFrame, age: float) -> pd.DataFrame:
        """With numbers as numbers, and without the age on which `along` starts."""
        needs = self.needs
        recorded = [
            name for name in given if name not in needs.variables and needs.gap_to("age", name) is not None
        ]
        for name in [name for name in given if needs.driver(name) == "age" or name in recorded]:
            if not (given[name] == age).all():
                raise FitError(
                    f"Success starts every nest at one age, so {name} can't be given too. Use "
                    f"{keyword('age', scope='predict')}.",
                    code="bad_value",
                )
            given = given.drop(columns=name)
        if not len(given.columns):
            return given
        grid_spans(needs, given, 1)  # which refuses a value that is missing or of the wrong kind
        dates = [name for name in given if needs.clock(name) or needs.cohort(name)]
        if len({needs.clock(name) or name for name in dates}) > 1:
            raise FitError(
                f"{keyword('at', scope='predict')} gives both {dates[0]} and {dates[-1]}, and each of "
                "them sets the date. Keep one.",
                code="bad_value",
            )
        numeric = [name for name in given if name in (*needs.variables, *dates) and name not in needs.levels]
        return given.assign(
            **{name: numbers(given, name) for name in numeric if given[name].dtype.kind not in "iuf"}
        )

    def _beyond(self, solution: Solution, given: pd.DataFrame) -> list[str]:
        needs, nests = self.needs, self._first
        notes = cautions.beyond_in_values(needs, given)
        if self.path is not None:
            notes += cautions.beyond_in_values(needs, self.path)
        if not needs.clocks:
            return notes
        worst: list[str] = []
        for scenario in self._scenarios:
            period = nests.period(solution, scenario)
            own = cautions.beyond_in_time(needs, period, nests.freq, _FEW_NESTS)
            worst = own if len(own) >= len(worst) else worst
        return notes + worst

    def success(self, solution: Solution) -> Success:
        if id(solution.study) not in self._nests:
            # Fits to imputed tables each have their own nests.
            nests = self._nests[id(solution.study)] = Nests(
                solution, self.needs, self._by, self._age, self._scenarios
            )
            if not nests.labels.equals(self._first.labels):
                raise FitError(
                    f"{keyword('by')} splits the nests into different groups in different fits. Choose "
                    "other covariates.",
                    code="bad_by",
                )
        return Success(solution, self._nests[id(solution.study)], self._scenarios, self._average)
