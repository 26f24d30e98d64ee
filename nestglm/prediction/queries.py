"""A user's arguments, checked and completed: the rows of a result, its notes, and its quantity under any fit."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import FitError, listing, one_of, suggestion
from nestglm.fitting.observations.causes import loss_function
from nestglm.fitting.quantities import LogProbability
from nestglm.fitting.solution import Solution
from nestglm.model.stages import Mixture
from nestglm.notes import Note
from nestglm.prediction import cautions
from nestglm.prediction.combinations import Combination
from nestglm.prediction.defaults import Setting
from nestglm.prediction.estimates import Members
from nestglm.prediction.grid import (
    At,
    cross,
    daily_path,
    given_grid,
    names_in,
    period_lengths,
    row_sets,
    with_periods,
)
from nestglm.prediction.groups import GroupEffects, describe_groups, named_groups, refuse_parts_of_groups
from nestglm.prediction.needs import Needs
from nestglm.prediction.paths import Along, FunctionOf, Paths
from nestglm.prediction.quantity import ParameterValue, Probability, Quantity
from nestglm.spelling import keyword


class Query:
    """`grid` has a row for each result, unless others are `shown`.

    `remarks` say what the numbers are, and `notes` what is doubtful.
    """

    shown: pd.DataFrame | None = None

    def __init__(self, members: Members, needs: Needs, at: At, along: At, longest: float) -> None:
        self.members, self.needs, self.remarks = members, needs, list[str]()
        given, self.notes = given_grid(needs, at)
        self.path, self.grid, notes = daily_path(needs, along, given, longest)
        self.notes += notes

    def _account_for(self, given: Collection[str], used: Collection[str]) -> None:
        """Each value of `at` is used, or refused, or said to change nothing."""
        refuse_parts_of_groups(self.members, [n for n in given if n not in (*used, *self.needs.variables)])
        notes, remarks = cautions.unused_values(self.needs, given, used)
        self.notes += notes
        self.remarks += remarks


class RowQuery(Query):
    """For stated values: one day of survival or of a `parameter`, a period of `days`, or that `until` an age."""

    def __init__(
        self,
        members: Members,
        needs: Needs,
        at: At,
        random: str,
        *,
        parameter: str | None = None,
        days: Any = ...,
        until: Any = ...,
        along: At = None,
        compared: Sequence[str] = (),
        over: str | Sequence[str] | None = None,
    ) -> None:
        if one_of("random", random, ("typical", "average")) != "typical" and parameter is not None:
            raise FitError(
                f"{keyword('random', random)} applies to survival, not to {parameter}. Leave it out.",
                code="not_combinable",
            )
        period = until if days is ... else days
        longest = None if period is ... else float(period_lengths(period).max())
        super().__init__(members, needs, at, along, longest or 1)
        self._parameter, self._average, self._over = parameter, random == "average", names_in(over)
        if self._over:
            self.grid = self._with_levels(self.grid)
        self.setting = setting = Setting(
            needs, self.grid, longest, () if self.path is None else self.path.columns, compared
        )
        setting.match_hatch_size(members)
        self.grid, lengths = with_periods(setting.grid, 1 if period is ... else period)
        self.spans = setting.spans(self.grid, lengths)
        if until is not ...:
            if (late := self.spans.core["age"] > lengths).any():
                raise FitError(
                    f"{keyword('at', scope='predict')} has the age "
                    f"{self.spans.core['age'][late].max():g}, which is past fledging at "
                    f"{lengths[late].min():g}. Give earlier ages.",
                    code="bad_value",
                )
            self.spans = self.spans.with_core(days=lengths - self.spans.core["age"])

        used: set[str] = set()
        if any(self._has_intercepts(solution) for _, solution in members):
            self.remarks, used = describe_groups(members, setting.given, self._average)
        self.remarks += setting.remarks
        if self._average and any(solution.problem.conditions_on_entry for _, solution in members):
            used |= {name for name in setting.given if needs.clock(name) == "age"}
        self._account_for(setting.given, used | setting.used)
        self.notes += cautions.setting_notes(members, setting, self.spans, self.path)

    @property
    def derived(self) -> list[str]:
        """The numbers that were filled in. They are the same on every row, or follow from the other columns."""
        return [name for name in self.setting.grid if name not in (*self.setting.given, *self.needs.levels)]

    def _with_levels(self, given: pd.DataFrame) -> pd.DataFrame:
        """Crossed with the combinations of the factors in `over` that occur."""
        needs = self.needs
        for name in self._over:
            if name not in needs.levels or name in given or needs.driver(name):
                factors = [other for other in needs.levels if other not in given and not needs.driver(other)]
                raise FitError(
                    f"{keyword('over')} names '{name}', but only a factor of the model that is not given a value can "
                    f"be averaged over.{suggestion(name, factors)} Here that is "
                    f"{listing(factors, joint='or') or 'none'}.",
                    code="bad_over",
                    variable=name,
                )
        rows = needs.fitted.census(self._over)
        nests = pd.DataFrame({name: np.asarray(needs.fitted.values(name))[rows] for name in self._over})
        shares = nests.value_counts(normalize=True, sort=False)
        self._shares = shares.to_numpy()
        return given.merge(shares.index.to_frame(index=False), how="cross")

    def averaged(self, make: Callable[[Solution], Quantity]) -> Callable[[Solution], Quantity]:
        """The same, or its mean over the factors in `over`."""
        if not self._over:
            return make
        grid = self.grid if self.shown is None else self.shown
        sets = row_sets(grid, [*self._over, *self.derived])
        # A row that was given twice has each combination twice.
        cells = np.hstack([rows.reshape(-1, len(self._shares)).T for rows in sets])
        varying = [name for name in self.derived if np.ptp(pd.factorize(grid[name])[0][cells], axis=0).any()]
        self.shown = grid.iloc[cells[0]].drop(columns=[*self._over, *varying]).reset_index(drop=True)
        text = f"Averaged over {listing(self._over)}, with each level weighted by its nests."
        self.remarks.append(Note(text, "averaged_over", "info", factors=self._over))

        def mean(solution: Solution) -> Quantity:
            each = make(solution)
            return Combination(each, cells, self._shares[:, None], "mean", each.scale)

        return mean

    def _has_intercepts(self, solution: Solution) -> bool:
        names = solution.request.spec.mean_parameters if self._parameter is None else [self._parameter]
        return solution.model.random.acts_on(names)

    def _effects(self, solution: Solution) -> GroupEffects:
        named = {}
        if self._has_intercepts(solution):
            named = named_groups(solution, self.grid[self.setting.given], solution.model.variables)
        return GroupEffects.of(solution, named, self.spans, self._average, self._parameter, self.path)

    def survival(self, solution: Solution, part: str = "mean") -> Quantity:
        """`part` names a method of the stage: the whole, or something of a mixture."""
        spec = solution.request.spec
        if part != "mean" and not spec.is_mixture:
            raise FitError(
                f"'{solution.request.formula}' is not a mixture, so it has no random and correlated parts.",
                code="not_a_mixture",
            )
        unseparated = part != "mean" and any(
            solution.withheld.intersection(stage.parameters)
            for stage in spec.stages
            if isinstance(stage, Mixture)
        )
        paths = self._paths(solution, partial(LogProbability, method=f"log_{part}"))
        return Probability([paths], self.spans.core["days"] == 0, unseparated)

    def by_cause(self) -> Sequence[str]:
        """The causes of failure, for each of which the result gets a row."""
        request = self.members[0][1].request
        if not request.spec.has_causes:
            raise FitError(
                f"'{request.formula}' does not tell causes of failure apart. Read the data with "
                f"{keyword('cause', scope='read')}, and fit "
                "a model of risk, such as 'risk ~ 1'.",
                code="no_causes",
            )
        self.shown = cross(
            self.grid.rename(columns={"cause": "cause_covariate"}), "cause", request.spec.causes
        )
        return request.spec.causes

    def losses(self, solution: Solution, causes: Sequence[str]) -> Quantity:
        fates = [self._paths(solution, partial(loss_function, cause=cause), is_loss=True) for cause in causes]
        return Probability(fates, self.spans.core["days"] == 0)

    def _paths(self, solution: Solution, function_of: FunctionOf, is_loss: bool = False) -> Paths:
        along = None if self.path is None else Along(self.path)
        effects = self._effects(solution)
        # A nest's own intercept is known to hold from age 0, and those that lived to an age are the hardier ones.
        selected = solution.problem.conditions_on_entry and bool(len(effects.averaged))
        return Paths(solution, self.spans, effects, along, function_of, is_loss, selected=selected)

    def parameter(self, solution: Solution) -> Quantity:
        return ParameterValue(solution, str(self._parameter), self.spans, self._effects(solution))
