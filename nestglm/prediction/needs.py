"""The variables that a prediction depends on, and how they behave in the data that were fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.prediction.estimates import Members, weighty
from nestglm.study.spans import Spans

# The names for each clock, and how far each lags behind it.
CLOCK_LAGS = {"age": 0, "NestAge": 0, "day": 0, "time": 1, "Time": 1}
# Spans enough to tell whether a column follows the clocks.
_SAMPLE = 2_000


class Cohort(NamedTuple):
    """A variable such as `hatch_day` or `AgeDay1`: the day of age 0 is `sign * value + offset`."""

    sign: int
    offset: float

    def first_day(self, values: Array) -> Array:
        return self.sign * values + self.offset

    def value(self, first_days: Array) -> Array:
        return self.sign * (first_days - self.offset)


@dataclass(frozen=True)
class Needs:
    """The variables that a prediction depends on, the levels of its factors, and the data that were fitted.

    `slight` are the variables that only models of negligible weight use. With an egg stage, `by_stage` has the
    part of the data on which a variable acts.
    """

    fitted: Spans
    variables: Sequence[str]
    levels: Mapping[str, Sequence[Any]]
    slight: Sequence[str] = ()
    by_stage: Mapping[str, Spans] = field(default_factory=dict, repr=False)

    @property
    def weighty(self) -> list[str]:
        return [name for name in self.variables if name not in self.slight]

    @property
    def clocks(self) -> set[str]:
        """`age` and `day`, if the model has a term in them. Weather is no term in `day`."""
        return {clock for name in self.variables if (clock := self.driver(name))}

    def with_variable(self, name: str, first: bool = False) -> "Needs":
        variables = dict.fromkeys([name, *self.variables] if first else [*self.variables, name])
        return replace(
            self, variables=list(variables), slight=[other for other in self.slight if other != name]
        )

    def clock(self, name: str) -> str | None:
        """`age` or `day`, if this is a name for one of them."""
        return self.driver(name) if name in CLOCK_LAGS else None

    def driver(self, name: str) -> str | None:
        """The same as `clock`, but `age` for `age_block` too."""
        clock = None if self.fitted.is_daily_covariate(name) else self.fitted.clock_of(name)
        return clock if clock in ("age", "day") else None

    def mean(self, name: str, where: Array | None = None) -> float:
        """Over the stage that uses it, if it changes with time. `where` picks from all the data instead."""
        spans, by_day = self.fitted, self.fitted.varies_by_day(name)
        if where is None and name in self.by_stage and (by_day or self.changes_between_visits(name)):
            spans = self.by_stage[name]
        values, rows = (
            spans.values(name, by_day).to_numpy(float, na_value=np.nan),
            spans.census([name], by_day),
        )
        if name == "hatch_size" and name not in spans.covariates and values.any():
            # A clutch that hatched none has no young to predict for.
            where = values > 0
        return float(np.nanmean(values[rows if where is None else rows[where[rows]]]))

    def extent(self, name: str) -> tuple[float, float]:
        """The least and the greatest value that was seen."""
        values = self.fitted.values(name, self.fitted.is_daily_covariate(name)).to_numpy(
            float, na_value=np.nan
        )
        ends = values + self.fitted.core["days"] if self.clock(name) else values
        return float(np.nanmin(values)), float(np.nanmax(ends))

    def changes_between_visits(self, name: str) -> bool:
        """Whether it has no known path, as stage has none. Age, day and weather do have one."""
        fitted = self.fitted
        if fitted.varies_by_day(name):
            return fitted.clock_of(name) == "visited"
        if name == "brood_size" and name not in fitted.covariates:
            return True
        column, unit = fitted.values(name), fitted.core["unit"]
        values = np.asarray(column.cat.codes if isinstance(column.dtype, pd.CategoricalDtype) else column)
        if (missing := column.isna().to_numpy()).any():
            values, unit = values[~missing], unit[~missing]
        if (unit[1:] < unit[:-1]).any():
            order = np.argsort(unit, kind="stable")
            values, unit = values[order], unit[order]
        return bool(((unit[1:] == unit[:-1]) & (values[1:] != values[:-1])).any())

    def cohort(self, name: str) -> Cohort | None:
        """How this variable ties age to day, if it does so throughout the data."""
        core = self.fitted.core
        if name == "hatch_day" and name in core and name not in self.fitted.covariates:
            return Cohort(1, 0.0)
        if "age" in core and "day" in core and name not in self.levels:
            rows = self._sample()
            for sign in (1, -1):
                gap = self._constant_gap(name, rows, sign * (core["day"][rows] - core["age"][rows]))
                if gap is not None:
                    return Cohort(sign, sign * gap)
        return None

    def gap_to(self, clock: str, name: str) -> float | None:
        """`age` or `day` less this column, if the column is that clock at each visit, or at the first."""
        core = self.fitted.core
        if clock not in core or name not in self.fitted.covariates:
            return None
        firsts = np.unique(core["unit"], return_index=True)[1][:_SAMPLE]
        gaps = (self._constant_gap(name, rows, core[clock][rows]) for rows in (self._sample(), firsts))
        return next((gap for gap in gaps if gap is not None), None)

    def _sample(self) -> Array:
        return np.arange(0, len(self.fitted), len(self.fitted) // _SAMPLE + 1)

    def _constant_gap(self, name: str, rows: Array, other: Array) -> float | None:
        """`other` less this column, if that is one number though the column varies."""
        if name not in self.fitted.covariates or self.fitted.covariates[name].dtype.kind not in "iuf":
            return None
        values = self.fitted.covariates[name].iloc[rows].to_numpy(float, na_value=np.nan)
        known = ~np.isnan(other - values)
        gaps = (other - values)[known]
        return float(gaps[0]) if len(np.unique(values[known])) > 2 and np.ptp(gaps) < 1e-6 else None


def age_name(spans: Spans) -> str:
    """The name of the age clock: a user's own column may have taken `age`."""
    return "age" if spans.clock_of("age") == "age" else "NestAge"


def needs_of(members: Members, parameter: str | None = None) -> Needs:
    """What these fits need to predict one parameter or, with None, survival."""
    heavy = [solution for _, solution in weighty(members)]
    fitted = max((solution.problem.spans for _, solution in members), key=_has_hatch_sizes)
    if parameter is not None:
        parts = heavy[0].problem.parts
        fitted = next((part.spans for part in parts if parameter in part.stage.parameters), fitted)
        if "hatch_size" in fitted.core and not _has_hatch_sizes(fitted) and len(members) > 1:
            fitted = max((solution.problem.spans for _, solution in members), key=_has_hatch_sizes)
    is_weighty: dict[str, bool] = {}
    levels: dict[str, Sequence[Any]] = {}
    by_stage: dict[str, Spans] = {}
    for _, solution in members:
        spec, learned, counts = solution.request.spec, solution.model.learned, solution in heavy
        wanted = [
            name for name in (spec.mean_parameters if parameter is None else [parameter]) if name in learned
        ]
        names = [age_name(fitted)] if parameter is None and spec.needs_age else []
        for name in wanted:
            for encoder in solution.model.encoders(name):
                names += encoder.variables
                levels |= encoder.levels
        is_weighty |= {name: counts or is_weighty.get(name, False) for name in names}
        if spec.eggs is not None and parameter is None and counts:
            # The young come last, and so have the say over age and over what both stages use.
            for part in solution.problem.parts:
                own = (learned[name].encoder.variables for name in wanted if name in part.stage.parameters)
                by_stage |= {name: part.spans for used in (*own, [age_name(fitted)]) for name in used}
    slight = [name for name, counts in is_weighty.items() if not counts]
    return Needs(fitted, list(is_weighty), levels, slight, by_stage)


def _has_hatch_sizes(spans: Spans) -> bool:
    return "hatch_size" in spans.core and bool(spans.core["hatch_size"].any())
