"""Stretches of time with their variables: what a formula is evaluated on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import DataError
from nestglm.study.age_blocks import age_block

# Each variable that moves with the days, and the clock that drives it.
CLOCKS = {
    "age": "age",
    "NestAge": "age",
    "age_block": "age",
    "day": "day",
    "time": "day",
    "Time": "day",
    "visited": "visited",
}
PER_SPAN = ("brood_size", "hatch_day", "hatch_size")
SUPPLIED = (*CLOCKS, *PER_SPAN)

# Rounding in a difference of two times must not add a day.
SLACK = 1e-9


class DailyCovariates(Protocol):
    """Covariates by day of the season, such as weather."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def lookup(self, name: str, day: Array, season: Array | None, series: Array | None = None) -> pd.Series:
        """The value on each day; a DataError lists the days that have none."""

    def lacks(self, name: str, day: Array, season: Array | None, series: Array | None = None) -> Array:
        """Which days have no value."""


@dataclass(frozen=True, eq=False)
class Spans:
    """One row a span: a study's intervals, parts of them, or periods to predict.

    `core` holds `days`, `unit` (codes from 0) and `freq`, and, where known, the value at the span's start
    of `age`, `day`, `season`, `visited` and each of `PER_SPAN`. Where daily covariates differ between nests,
    `series` says whose a span takes. A covariate wins over a supplied variable of the same name. `unusable`
    gives the message for each name that a formula may not use.

    With daily covariates, a day that straddles two dates is cut at midnight, and counts below as two short
    days. They differ in those covariates alone.
    """

    core: Mapping[str, Array]
    covariates: pd.DataFrame
    daily: DailyCovariates | None = None
    age_blocks: tuple[float, ...] | None = None
    unusable: Mapping[str, str] = field(default_factory=dict)
    cuts_at_midnight: bool = True

    def __len__(self) -> int:
        return len(self.core["days"])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every variable that these spans can supply."""
        supplied = [name for name in SUPPLIED if CLOCKS.get(name, name) in self.core]
        daily = self.daily.names if self.daily else ()
        return tuple(dict.fromkeys([*self.covariates.columns, *daily, *supplied]))

    def is_daily_covariate(self, name: str) -> bool:
        return name not in self.covariates and self.daily is not None and name in self.daily.names

    def clock_of(self, name: str) -> str | None:
        """The entry of `core` that moves this variable from day to day, if any does."""
        if name in self.covariates:
            return None
        return "day" if self.is_daily_covariate(name) else CLOCKS.get(name)

    def varies_by_day(self, name: str) -> bool:
        return self.clock_of(name) is not None

    def whole_days(self) -> "Spans":
        """The same spans, with no day cut at midnight."""
        return self if self._to_midnight is None else replace(self, cuts_at_midnight=False)

    @cached_property
    def _to_midnight(self) -> Array | None:
        """The time from each span's start to its first cut: infinite if it has none, None if no span has."""
        if self.daily is None or "day" not in self.core or not self.cuts_at_midnight:
            return None
        gone = self.core["day"] - np.floor(self.core["day"] + SLACK)
        return np.where(gone > SLACK, 1 - gone, np.inf) if (gone > SLACK).any() else None

    @cached_property
    def lengths(self) -> Array:
        """Days in each span. A part of a day is a day, and an empty span has one of no width."""
        lengths = np.maximum(np.ceil(self.core["days"] - SLACK), 1).astype(np.intp)
        if self._to_midnight is not None:
            lengths += np.maximum(np.ceil(self.core["days"] - self._to_midnight - SLACK), 0).astype(np.intp)
        if lengths.sum() > limits.DAYS_AT_RISK:
            raise DataError(
                f"The formula changes from day to day, and there are {lengths.sum():,} days to evaluate: "
                f"the limit is {limits.DAYS_AT_RISK:,}. Look for a mistyped date, or use fewer rows.",
                code="too_many_days",
            )
        return lengths

    @cached_property
    def elapsed(self) -> Array:
        """For each day of each span, the time since the span began."""
        elapsed = np.arange(self.lengths.sum(), dtype=float)
        elapsed -= np.repeat(np.cumsum(self.lengths, dtype=float) - self.lengths, self.lengths)
        if self._to_midnight is None:
            return elapsed
        first_cut = np.repeat(self._to_midnight, self.lengths)
        return np.where(np.isinf(first_cut), elapsed, elapsed // 2 + np.where(elapsed % 2, first_cut, 0))

    @cached_property
    def widths(self) -> Array:
        """For each day of each span, the part of it that the span covers."""
        last = np.cumsum(self.lengths) - 1
        if self._to_midnight is None:
            widths, before_last = np.ones(self.lengths.sum()), self.lengths - 1
        else:
            widths, before_last = np.diff(self.elapsed, append=0), self.elapsed[last]
        widths[last] = self.core["days"] - before_last
        return widths

    def clock(self, name: str, by_day: bool) -> Array:
        """`age`, `day` or `visited`: at the start of each span, or of each of its days."""
        if not by_day:
            return self.core[name]
        clock = np.repeat(self.core[name].astype(float, copy=False), self.lengths)
        if name == "visited":
            return clock * (self.elapsed < 1)
        clock += self.elapsed
        return clock

    def _dates(self, by_day: bool) -> tuple[Array, Array | None, Array | None]:
        """The day, season and series by which daily covariates are looked up."""
        season, series = (
            np.repeat(self.core[name], self.lengths) if by_day and name in self.core else self.core.get(name)
            for name in ("season", "series")
        )
        return self.clock("day", by_day), season, series

    def lacks_weather(self, names: Iterable[str]) -> Array:
        """Which spans have a day on which one of these variables is a daily covariate with no value."""
        return self.weather_lasts(names) < np.inf

    def weather_lasts(self, names: Iterable[str]) -> Array:
        """The time from each span's start to the first such day: infinite if it has none."""
        lasts = np.full(len(self), np.inf)
        for name in names:
            if self.daily is not None and self.is_daily_covariate(name):
                gaps = np.where(self.daily.lacks(name, *self._dates(by_day=True)), self.elapsed, np.inf)
                lasts = np.minimum(lasts, np.minimum.reduceat(gaps, np.cumsum(self.lengths) - self.lengths))
        return lasts

    @cached_property
    def _columns(self) -> dict[str, pd.Series]:
        # Asking pandas each time would be a tenth of a small fit.
        return {}

    def values(self, name: str, by_day: bool = False) -> pd.Series:
        """A variable at the start of each span, or on each day of each span, indexed from 0."""
        driver = self.clock_of(name)
        if driver is None:
            if name not in self._columns:
                self._columns[name] = (
                    self.covariates[name] if name in self.covariates else pd.Series(self.core[name])
                )
            column = self._columns[name]
            return pd.Series(column.array.repeat(self.lengths), copy=False) if by_day else column
        if self.daily is not None and self.is_daily_covariate(name):
            return self.daily.lookup(name, *self._dates(by_day))
        if by_day and self._to_midnight is not None and driver != "visited":
            clock = np.repeat(self.core[driver], self.lengths) + np.floor(self.elapsed)
        else:
            clock = self.clock(driver, by_day)
        if name == "age_block":
            return pd.Series(age_block(clock, self.age_blocks))
        return pd.Series(clock - 1 if name in ("time", "Time") else clock, copy=False)

    def is_missing(self, name: str) -> Array:
        """Which spans lack this variable."""
        driver = self.clock_of(name)
        return np.asarray(pd.isna(self.core[driver] if driver else self.values(name).array))

    def census(self, names: Iterable[str], by_day: bool = False) -> Array:
        """Rows of `values` on which to take means, quantiles and knots.

        A variable of the nest counts once a nest, so that the result depends neither on the layout nor on
        `freq`. Any other counts once a span, or once a day.
        """
        freq, unit = self.core["freq"].astype(np.intp), self.core["unit"]
        if by_day:
            counts = np.repeat(freq, self.lengths)
            if self._to_midnight is not None:
                counts *= self.elapsed % 1 == 0
            return np.repeat(np.arange(len(counts)), counts)
        # Cutting at hatching parts a unit's spans.
        rows = np.arange(len(self)) if (unit[1:] >= unit[:-1]).all() else np.argsort(unit, kind="stable")
        same_unit = np.diff(unit[rows]) == 0
        columns = (self.values(name) for name in names)
        plain = (c.cat.codes if isinstance(c.dtype, pd.CategoricalDtype) else c for c in columns)
        if not any((same_unit & (v[1:] != v[:-1])).any() for v in (np.asarray(c)[rows] for c in plain)):
            rows = rows[np.r_[True, ~same_unit]]
        return np.repeat(rows, freq[rows])

    def take(self, rows: Array) -> "Spans":
        core = {name: values[rows] for name, values in self.core.items()}
        return replace(self, core=core, covariates=self.covariates.iloc[rows].reset_index(drop=True))

    def with_core(self, **arrays: Array) -> "Spans":
        return replace(self, core={**self.core, **arrays})

    def shifted(self, by: Array, days: Array) -> "Spans":
        """Spans that start `by` days later (or earlier) and last `days`."""
        moved = {name: self.core[name] + by for name in ("age", "day") if name in self.core}
        if "visited" in self.core:
            moved["visited"] = self.core["visited"] * (by == 0)
        return self.with_core(days=days, **moved)
