"""What a user can ask of a fit, an average, a bootstrap, a posterior or pooled fits."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, listing, one_of, suggestion
from nestglm.fitting.solution import Solution
from nestglm.model.specification import EGGS
from nestglm.notes import Note
from nestglm.prediction.combinations import Kind, stage_ratios
from nestglm.prediction.contrasts import Contrast, interaction_notes, levels_crossed, paired
from nestglm.prediction.estimates import Estimates, Members
from nestglm.prediction.estimation import Estimator, Make
from nestglm.prediction.grid import At, names_in, numbers
from nestglm.prediction.needs import Needs, age_name, needs_of
from nestglm.prediction.odds import OddsQuery
from nestglm.prediction.productivity import Productivity
from nestglm.prediction.queries import RowQuery
from nestglm.prediction.stages import Stages
from nestglm.prediction.success_query import SuccessQuery
from nestglm.spelling import keyword
from nestglm.study.study import Study

DERIVED = ("exposed", "eiu", "effective_size", "hatch_size")
Names = str | Sequence[str] | None


class Predictive(Estimator):
    """Each prediction is a table with the columns `estimate`, `se`, `lower` and `upper`, and its notes below it."""

    def needs(self, parameter: str = "dsr") -> Needs:
        """The variables behind `predict(parameter=...)`, with the levels of factors and the fitted spans."""
        prefix, role = EGGS if parameter.startswith(EGGS) else "", parameter.removeprefix(EGGS)
        source = "rho" if role in ("eiu", "effective_size") else None if role in ("dsr", *DERIVED) else role
        for _, solution in self._members:
            spec = solution.request.spec
            known = solution.request.observation.prediction_names(spec)
            if source is not None and prefix + source not in known:
                raise FitError(
                    f"'{solution.request.formula}' has no {prefix + source}."
                    f"{suggestion(parameter, [*known, *DERIVED])} It has {listing(known, 20)}.",
                    code="unknown_parameter",
                    parameter=parameter,
                )
        if spec.has_causes and role.partition(".")[0] == "risk":
            # Causes compete, so the risk of each depends on the covariates of all.
            source = None
        needs = needs_of(self._members, None if source is None else prefix + source)
        return needs.with_variable("brood_size") if role in DERIVED[1:] else needs

    def predict(
        self,
        at: At = None,
        parameter: str = "dsr",
        *,
        alpha: float = 0.05,
        random: str = "typical",
        over: Names = None,
        limits: str = "wald",
    ) -> pd.DataFrame:
        """The daily survival rate under any curve, or another parameter, on its natural scale.

        Parameters
        ----------
        at : dict or DataFrame, optional
            Values of covariates. A dict's lists are crossed. A factor that is left out gets a row for each
            level, and a number is held at its mean.
        parameter : str
            One of the model's, or ``"risk"`` for each cause's daily risk, ``"exposed"`` for the share of those
            alive that is exposed to correlated mortality, ``"eiu"``, ``"effective_size"``, or ``"hatch_size"``,
            which is expected from `brood_size` eggs at an `age` below 0.
        alpha : float
            0.05 gives 95% confidence intervals, and 0.15 gives 85%.
        random : {"typical", "average"}
            For a group whose random effects are 0, or the mean over groups. `at` may also name a group.
        over : str or list of str, optional
            Factors to average over, with each level weighted by its nests.
        limits : {"wald", "profile"}
            Confidence intervals by the delta method, or from the profile likelihood.

        Returns
        -------
        DataFrame
            The covariates, and `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> fit = ng.fit("dsr ~ age + PpnGrass", ng.datasets.load("mallard"))
        >>> fit.predict({"age": 10, "PpnGrass": 0.5}).estimate.round(3).tolist()
        [0.943]
        """
        if parameter in (f"{EGGS}dsr", f"{EGGS}exposed"):
            raise FitError(
                f"For eggs, ask for parameter='{parameter.removeprefix(EGGS)}' at an age below 0.",
                code="unknown_parameter",
                parameter=parameter,
            )
        needs, role = self.needs(parameter), parameter.removeprefix(EGGS)
        if role in DERIVED[1:] and over is not None:
            raise FitError(
                f"{parameter} can't be averaged over a factor.",
                code="not_combinable",
                parts=[parameter, "over"],
            )
        if role == "hatch_size":
            return self._hatch_size(needs, at, alpha, limits)
        spec, ask = (
            self._members[0][1].request.spec,
            partial(RowQuery, self._members, needs, at, random, over=over),
        )
        is_own_rate = (
            len(self._members) == 1 and random == "typical" and "dsr" in spec.parameters and not spec.eggs
        )
        make: Make
        then = None
        if spec.has_causes and parameter.partition(".")[0] == "risk":
            query = ask()
            make = partial(
                query.losses,
                causes=query.by_cause() if parameter == "risk" else [parameter.partition(".")[2]],
            )
        elif role == "exposed" or (role == "dsr" and not is_own_rate):
            query = ask()
            if role == "exposed":
                query.spans = query.spans.with_core(days=np.full(len(query.grid), 1e-9))
            make = partial(query.survival, part="mean" if role == "dsr" else role)
        else:
            query = ask(parameter=parameter.replace(role, "rho") if role in DERIVED else parameter)
            make = query.parameter
            then = partial(_from_rho, numbers(query.grid, "brood_size"), role) if role in DERIVED else None
        return self._result(query, query.averaged(make), alpha, limits, then)

    def survival(
        self,
        days: Any,
        at: At = None,
        *,
        alpha: float = 0.05,
        random: str = "typical",
        part: str | None = None,
        along: At = None,
        over: Names = None,
        limits: str = "wald",
    ) -> pd.DataFrame:
        """Survival over a period, for stated values of the covariates.

        Parameters
        ----------
        days : float or list of float
            The period's length. Age and day advance from their values in `at`.
        at, alpha, random, over, limits
            As in `predict`.
        part : {"random", "correlated"}, optional
            One curve of a mixture.
        along : dict or DataFrame, optional
            A row a day, for covariates that change over the period.

        Returns
        -------
        DataFrame
            The covariates, and `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> fit = ng.fit("dsr ~ 1", ng.datasets.load("mallard"))
        >>> fit.survival([1, 35]).estimate.round(3).tolist()
        [0.953, 0.184]
        """
        one_of("part", part or "random", ("random", "correlated"))
        query = RowQuery(self._members, self.needs(), at, random, days=days, along=along, over=over)
        return self._result(
            query, query.averaged(partial(query.survival, part=part or "mean")), alpha, limits
        )

    def success(
        self,
        days: Any = None,
        by: Names = None,
        at: At = None,
        age: float = 0,
        *,
        along: At = None,
        alpha: float = 0.05,
        stages: Mapping[str, float] | None = None,
        random: str = "own",
        limits: str = "wald",
    ) -> pd.DataFrame:
        """Nest success: the share of the study's own nests, or of their young, that survive a period.

        Each nest keeps its own covariates, dates and weather. It stands also for the nests like it that failed
        before they could be found.

        Parameters
        ----------
        days : float or list of float
            The period's length.
        by : str or list of str, optional
            Covariates that split the nests into groups.
        at : dict or DataFrame, optional
            Values of covariates that are set for all the nests.
        age : float
            The age at which the period starts.
        along : dict or DataFrame, optional
            A row a day, for covariates that change over the period.
        alpha, limits
            As in `predict`.
        stages : dict, optional
            The length of each stage, in place of `days`. Each gets a row, given that it was reached.
        random : {"own", "average"}
            For the study's own sites and years, or for others like them.

        Returns
        -------
        DataFrame
            The groups, and `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> fit = ng.fit("dsr ~ age + PpnGrass", ng.datasets.load("mallard"))
        >>> fit.success(stages={"laying": 9, "incubation": 26}).estimate.round(3).tolist()
        [0.567, 0.303, 0.172]
        """
        if stages is None:
            query = self._success_query(days, by, at, age, along, random)
            return self._result(query, query.success, alpha, limits)
        divided = Stages.of(stages, days)
        query = self._success_query(divided.ends, by, at, age, divided.along(self.needs(), at, along), random)
        query.shown = divided.rows(query.grid)
        return self._result(query, lambda fit: stage_ratios(query.success(fit), len(stages)), alpha, limits)

    def _success_query(
        self, days: Any, by: Names, at: At, age: float, along: At, random: str
    ) -> SuccessQuery:
        return SuccessQuery(self._members, self.needs(), days, by, at, age, along, random)

    def contrast(
        self,
        variable: str | Sequence[str],
        days: float = 1,
        at: At = None,
        *,
        kind: str = "difference",
        alpha: float = 0.05,
        random: str = "typical",
        of: str = "survival",
        as_observed: bool = False,
        age: float = 0,
        along: At = None,
        limits: str = "wald",
    ) -> pd.DataFrame:
        """Survival or success at each level of a variable, compared with that at each earlier level.

        Parameters
        ----------
        variable : str or list of two str
            What to compare. A number needs its values in `at`. Two variables give differences of differences,
            as in a before-after-control-impact design.
        days : float
            The period's length.
        at, alpha, random, along, limits
            As in `survival` or `success`.
        kind : {"difference", "ratio", "odds"}
            ``"odds"`` gives an odds ratio.
        of : str
            ``"survival"`` at stated values, or ``"success"`` over the study's own nests.
        as_observed : bool
            Compare the success of the groups as they are. Otherwise the other covariates are held alike.
        age : float
            The age at which success starts.

        Returns
        -------
        DataFrame
            The level, the one that it is compared with (`versus`), and `estimate`, `se`, `lower` and `upper`.
            Each confidence interval is for one comparison at a time.

        Examples
        --------
        >>> fit = ng.fit("dsr ~ PpnGrass", ng.datasets.load("mallard"))
        >>> fit.contrast("PpnGrass", 35, {"PpnGrass": [0.2, 0.8]}, of="success").columns.tolist()
        ['PpnGrass', 'versus', 'estimate', 'se', 'lower', 'upper']
        """
        chosen, variables = (
            cast(Kind, one_of("kind", kind, ("difference", "ratio", "odds"))),
            names_in(variable),
        )
        needs, of_success = self.needs(), one_of("of", of, ("survival", "success")) == "success"
        if not 1 <= len(variables) <= 2:
            raise FitError(
                "A contrast compares the levels of one variable, or of two.",
                code="bad_option",
                option="variable",
            )
        if not of_success and (as_observed or age):
            option = "as_observed" if as_observed else "age"
            raise FitError(
                f"{keyword(option)} is for a contrast of success. Add {keyword('of', 'success')}.",
                code="bad_option",
                option=option,
            )
        grid = at if as_observed else levels_crossed(self._members, needs, variables, at)
        query: RowQuery | SuccessQuery
        make: Make
        if of_success:
            query = self._success_query(days, variables if as_observed else None, grid, age, along, random)
            make, derived = query.success, []
            text = "The groups are compared as they are, with their own covariates and dates."
            if not as_observed:
                text = f"Every nest is given each value of {listing(variables)} in turn, so all else is held alike."
            query.remarks.append(Note(text, "as_observed" if as_observed else "held_alike", "info"))
        else:
            query = RowQuery(self._members, needs, grid, random, days=days, along=along, compared=variables)
            make, derived = query.survival, query.derived
        query.shown, cells, signs = paired(query.grid, variables, derived)
        query.notes += interaction_notes(self._members, variables)
        return self._result(
            query, lambda fit: Contrast(make(fit), cells, signs, chosen, variables), alpha, limits
        )

    def odds_ratios(self, per: Mapping[str, float] | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """For each term, the ratio of the odds of surviving a day; under the loglog link, that of the hazards.

        Parameters
        ----------
        per : dict, optional
            The step in each covariate, such as ``{"cover": 10}``. The default is 1.
        alpha : float
            As in `predict`.

        Returns
        -------
        DataFrame
            By term: which `ratio` it is, `per`, and `estimate`, `se`, `lower` and `upper`.
        """
        query = OddsQuery(self._members, per)
        return self._result(query, query.log_ratios, alpha, then=_exponentiated)

    def productivity(
        self,
        days: float,
        young: str = "fledglings",
        by: Names = None,
        *,
        at: At = None,
        age: float = 0,
        along: At = None,
        alpha: float = 0.05,
        random: str = "own",
    ) -> pd.DataFrame:
        """Young fledged for each nest started: success, times the mean number that a successful nest fledges.

        Parameters
        ----------
        days : float
            The period's length.
        young : str
            The column with the number fledged. Successful nests where it is blank are counted in a note.
        by, at, age, along, alpha, random
            As in `success`. `at` and `along` change success, and not the number fledged.

        Returns
        -------
        DataFrame
            The groups, and `estimate`, `se`, `lower` and `upper`.
        """
        query = self._success_query(days, by, at, age, along, random)
        query.remarks.append(
            Note(
                "This is per nesting attempt, and not per female: renesting is not in it.",
                "per_attempt",
                "info",
            )
        )
        return self._result(query, lambda fit: Productivity(query.success(fit), young), alpha)

    def losses(
        self, days: Any, at: At = None, *, alpha: float = 0.05, random: str = "typical", along: At = None
    ) -> pd.DataFrame:
        """The share lost to each cause over `days` (a number or a list). `survival` gives the rest."""
        query = RowQuery(self._members, self.needs(), at, random, days=days, along=along)
        return self._result(query, partial(query.losses, causes=query.by_cause()), alpha)

    def fledging(
        self, age: float, at: At = None, *, alpha: float = 0.05, random: str = "typical"
    ) -> pd.DataFrame:
        """The probability of reaching `age`, the age at fledging, from each age in `at` (by default 0)."""
        needs = self.needs()
        query = RowQuery(
            self._members, needs.with_variable(age_name(needs.fitted), first=True), at, random, until=age
        )
        return self._result(query, query.survival, alpha)

    def _hatch_size(self, needs: Needs, at: At, alpha: float, limits: str) -> pd.DataFrame:
        if any(member.request.spec.eggs is None for _, member in self._members):
            raise FitError(
                "The expected size at hatching needs an egg stage, such as 'clutch.alpha ~ 1'.",
                code="no_eggs",
            )
        eggs = [
            needs_of([m], name) for m in self._members for name in m[1].model.learned if name.startswith(EGGS)
        ]
        used = {name for own in eggs for name in own.variables} | {age_name(needs.fitted), "brood_size"}
        variables = [name for name in needs.variables if name in used]
        needs = Needs(self._members[0][1].problem.parts[0].spans, variables, needs.levels, needs.slight)
        query = RowQuery(self._members, needs, at, "typical")
        if (query.spans.core["age"] >= 0).any():
            raise FitError(
                "The size at hatching is expected from a count of eggs. Give "
                f"{keyword('at', scope='predict')} ages below 0.",
                code="bad_value",
            )
        query.spans, size = (
            query.spans.with_core(days=-query.spans.core["age"]),
            numbers(query.grid, "brood_size"),
        )
        return self._result(
            query, query.survival, alpha, limits, lambda hatching: Estimates(*(size * np.array(hatching)))
        )


def _exponentiated(logs: Estimates) -> Estimates:
    with np.errstate(over="ignore"):
        return Estimates(
            ratio := np.exp(logs.estimate), ratio * logs.se, np.exp(logs.lower), np.exp(logs.upper)
        )


def _from_rho(n: Array, role: str, rho: Estimates) -> Estimates:
    if (n < 1).any():
        raise FitError(
            f"{keyword('at', scope='predict')} has a brood_size below 1. Give the number alive.",
            code="bad_value",
        )
    unit = Estimates(
        1 + rho.estimate * (n - 1), rho.se * (n - 1), 1 + rho.lower * (n - 1), 1 + rho.upper * (n - 1)
    )
    if role == "eiu":
        return unit
    return Estimates(n / unit.estimate, n * unit.se / unit.estimate**2, n / unit.upper, n / unit.lower)


class OfOneModel(Predictive):
    """The predictions of a result that rests on one solution: a fit, its bootstrap or its posterior."""

    _solution: Solution

    @property
    def _members(self) -> Members:
        return [(1.0, self._solution)]

    @property
    def formula(self) -> str:
        return self._solution.request.formula

    @property
    def study(self) -> Study:
        """The intervals that were fitted."""
        return self._solution.study
