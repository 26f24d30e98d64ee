"""Values for the variables that `at=` leaves out, chosen to agree with those given and with each other."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, listing
from nestglm.expressions.levels import MISSING, positions
from nestglm.fitting.quantities import LogProbability
from nestglm.notes import Note
from nestglm.prediction.estimates import Members, weighty
from nestglm.prediction.grid import cross, grid_spans, numbers
from nestglm.prediction.needs import CLOCK_LAGS, Needs, age_name
from nestglm.prediction.weather import weather_columns, with_weather
from nestglm.spelling import keyword
from nestglm.study.age_blocks import first_age
from nestglm.study.spans import Spans

# A value counts as beyond the data once it passes their range by this share of it.
MARGIN = 0.1


class Setting:
    """The rows to predict for: those given, with a row for each level of a factor left out and the mean of a number.

    Over a period of up to `longest` days, age and day start at their beginnings. Variables in `elsewhere` are
    left out, and age does not follow those `compared`. `means` and `crossed` list what was filled in so, `used`
    the given columns that served to work out others, and `weather` the daily covariates read from the data.
    """

    def __init__(
        self,
        needs: Needs,
        given: pd.DataFrame,
        longest: float | None,
        elsewhere: Collection[str] = (),
        compared: Collection[str] = (),
    ) -> None:
        self.needs, self.grid, self.given = needs, given.copy(), list(given.columns)
        self.over_period, self.longest, self._compared = longest is not None, longest or 1.0, compared
        self.means: list[str] = []
        self.crossed: list[str] = []
        self.used: set[str] = set()
        wanted = [name for name in needs.variables if name not in elsewhere]
        self._cohorts = {name: tie for name in (*self.given, *wanted) if (tie := needs.cohort(name))}
        self.weather = self._real_weather(wanted)
        self.remarks = (
            [Note(f"With the real {listing(self.weather)} of the days given.", "real_weather", "info")]
            if self.weather
            else []
        )
        for name in sorted((name for name in wanted if name not in self.weather), key=self._turn):
            self._fill(name)
        # The columns stand in the order of the formula, whatever order they were worked out in.
        hatches = needs.cohort("hatch_day") is not None
        filled = sorted(
            wanted, key=lambda name: hatches * (2 * (needs.clock(name) == "day") + (name == "hatch_day"))
        )
        order = dict.fromkeys(
            [*(name for name in self.grid if name in self.given or name not in wanted), *filled]
        )
        self.grid = self.grid[[name for name in order if name in self.grid]]

    def spans(self, grid: pd.DataFrame, days: Array | float) -> Spans:
        """The spans of this setting's grid, or of one made from its rows."""
        spans = grid_spans(self.needs, grid, days)
        dated = with_weather(self.needs, spans, grid[self.given]) if self.weather else None
        return spans if dated is None else dated

    def match_hatch_size(self, members: Members) -> None:
        """A clutch hatches what survives of it, and a brood is never larger than it was at hatching."""
        grid, age = self.grid, self._reading("age")
        if not {"hatch_size", "brood_size"} <= set(grid) or "hatch_size" in self.needs.fitted.covariates:
            return
        if age is None:
            age = np.full(len(grid), 0.0 if self.over_period else np.inf)
        hatched, alive = numbers(grid, "hatch_size"), numbers(grid, "brood_size")
        if "hatch_size" in self.means and ("brood_size" in self.given or (age < 0).any()):
            hatching = np.ones(len(grid))
            with_eggs = [member for member in weighty(members) if member[1].request.spec.eggs is not None]
            if (eggs := age < 0).any() and with_eggs:
                spans = self.spans(grid[eggs].reset_index(drop=True), -age[eggs])
                each = [np.exp(LogProbability(fit.model, spans).values(fit.theta)) for _, fit in with_eggs]
                hatching[eggs] = np.average(each, axis=0, weights=[weight for weight, _ in with_eggs])
            grid["hatch_size"] = np.where(age <= 0, alive * hatching, np.maximum(hatched, alive))
            self.means.remove("hatch_size")
            self.used.update(["brood_size"] if (grid["hatch_size"] != hatched).any() else [])
        elif "hatch_size" in self.given and "brood_size" in self.means:
            grid["brood_size"] = np.select(
                [age < 0, age > 0], [np.maximum(alive, hatched), np.minimum(alive, hatched)], hatched
            )

    def _turn(self, name: str) -> tuple[bool, int]:
        """Models of weight choose first. Then age follows the stage, and day follows both age and cohort."""
        needs, clock = self.needs, self.needs.driver(name)
        if clock == "age":
            return name in needs.slight, 2 if needs.clock(name) or self.over_period else 0
        return name in needs.slight, 4 if clock else 3 if name in self._cohorts else 1

    def _fill(self, name: str) -> None:
        needs, clock = self.needs, self.needs.clock(name)
        if needs.driver(name) == "age" and not clock:
            if self._reading("age") is None and (self.over_period or self._implied_age() is not None):
                self._fill(age_name(needs.fitted))
            if self._reading("age") is not None:
                return
        if name in self.grid or (clock and self._reading(clock) is not None):
            return
        if clock == "age":
            self.grid[name] = self._age(name)
        elif clock == "day":
            self.grid[name] = self._day(name) - CLOCK_LAGS[name]
        elif name in self._cohorts and (first_day := self._first_day(of_clocks=True)) is not None:
            self.grid[name] = self._cohorts[name].value(first_day)
        elif name in needs.levels:
            self.grid = cross(self.grid, name, needs.levels[name])
            self.crossed.append(name)
        else:
            self.grid[name] = self._mean(name)

    def _mean(self, name: str) -> float:
        self.means.append(name)
        return self.needs.mean(name)

    def _reading(self, clock: str) -> Array | None:
        names = [name for name in self.grid if self.needs.clock(name) == clock]
        return numbers(self.grid, names[0]) + CLOCK_LAGS[names[0]] if names else None

    def _use(self, clock: str) -> None:
        self.used.update(name for name in self.given if self.needs.clock(name) == clock)

    def _first_day(self, of_clocks: bool = False) -> Array | None:
        """The day of age 0, from a cohort variable or, failing that and `of_clocks`, from day and age."""
        if name := next((name for name in self._cohorts if name in self.grid), None):
            self.used.add(name)
            return self._cohorts[name].first_day(numbers(self.grid, name))
        if not of_clocks or (day := self._reading("day")) is None:
            return None
        self._use("day")
        return day - self._age_so_far()

    def _age_so_far(self) -> Array | float:
        self._use("age")
        if (age := self._reading("age")) is not None:
            return age
        return 0.0 if self.over_period else self.needs.mean(age_name(self.needs.fitted))

    def _recorded(self, clock: str) -> Array | None:
        """The clock, from a given column such as `AgeFound` that is no term of the model."""
        for name in (name for name in self.given if name not in self.needs.variables):
            if (gap := self.needs.gap_to(clock, name)) is not None:
                self.used.add(name)
                self.remarks.append(
                    Note(
                        f"The {clock} is taken from {name}. For another, give {clock} in "
                        f"{keyword('at', scope='predict')}.",
                        "clock_from_column",
                        "info",
                    )
                )
                return numbers(self.grid, name) + gap
        return None

    def _implied_age(self) -> Array | None:
        day = self._reading("day")
        if day is None or (first_day := self._first_day()) is None:
            return self._recorded("age")
        self._use("day")
        return day - first_day

    def _age(self, name: str) -> Any:
        if (age := self._implied_age()) is not None:
            return age
        if "age_block" in self.grid and self.needs.driver("age_block"):
            self.used.add("age_block")
            return self._ages_in_blocks(name)
        ages = np.full(len(self.grid), 0.0 if self.over_period else self._mean(name))
        for stage in self.needs.weighty:
            is_factor = stage in self.grid and stage in self.needs.levels and stage not in self._compared
            if is_factor and self.needs.changes_between_visits(stage):
                self._move_into_stage(ages, name, stage)
        return ages

    def _move_into_stage(self, ages: Array, name: str, stage: str) -> None:
        """An age at which a stage was never seen gives way to the stage's first age, or to its mean."""
        fitted, (youngest, oldest) = self.needs.fitted, self.needs.extent(name)
        codes, levels = pd.factorize(fitted.values(stage))
        places = np.array(positions(self.grid[stage], list(levels)))
        for place in set(places.tolist()) - {MISSING}:
            own = fitted.take(np.flatnonzero(codes == place))
            low, high = np.nanmin(own.core["age"]), np.nanmax(own.core["age"] + own.core["days"])
            starts_late = low > youngest + MARGIN * (oldest - youngest)
            if self.over_period and starts_late:
                ages[places == place] = low
            elif not self.over_period:
                ages[(places == place) & ((ages < low) | (ages > high))] = Needs(own, (), {}).mean(name)

    def _ages_in_blocks(self, name: str) -> pd.Series:
        """For each row's `age_block`, the age at which it begins, or its mean age."""
        fitted = self.needs.fitted
        blocks, ages = (fitted.values(variable, by_day=True) for variable in ("age_block", name))
        chosen = {
            block: first_age(ages[blocks == block].min(), fitted.age_blocks)
            if self.over_period
            else self.needs.mean(name, (blocks == block).to_numpy())
            for block in blocks.dropna().unique()
        }
        if unknown := [block for block in self.grid["age_block"] if block not in chosen]:
            raise FitError(
                f"{keyword('at', scope='predict')} has the age_block {unknown[0]!r}, but the data have "
                f"only {listing(list(chosen), 20)}.",
                code="unknown_age_block",
            )
        return self.grid["age_block"].astype(object).map(chosen).astype(float)

    def _day(self, name: str) -> Array | float:
        if (first_day := self._first_day()) is not None:
            return first_day + self._age_so_far()
        if (day := self._recorded("day")) is not None:
            return day
        if not self.over_period:
            return self._mean(name) + CLOCK_LAGS[name]
        first, last = (end + CLOCK_LAGS[name] for end in self.needs.extent(name))
        return 1.0 if np.floor(first) <= 1 < last else float(np.floor(first))

    def _real_weather(self, wanted: list[str]) -> list[str]:
        """A day that is given to a model with no term in it can only mean that day's weather."""
        needs = self.needs
        names = [name for name in wanted if needs.fitted.is_daily_covariate(name) and name not in self.grid]
        has_term = any(needs.clock(name) == "day" for name in needs.weighty)
        if not names or has_term or (day := self._reading("day")) is None:
            return []
        dated = with_weather(
            needs, grid_spans(needs, self.grid[[]], self.longest).with_core(day=day), self.grid
        )
        if dated is None or dated.lacks_weather(names).any():
            return []
        self._use("day")
        self.used.update(weather_columns(needs, self.grid))
        return names
