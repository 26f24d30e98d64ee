"""Daily covariates as a study holds them: a value for each day, and perhaps each site or nest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import DataError, counted, listing
from nestglm.keywords import option
from nestglm.readers.columns.covariates import Values
from nestglm.readers.columns.seasons import SeasonStart, as_dates
from nestglm.spelling import keyword
from nestglm.study.spans import SLACK
from nestglm.tables.cells import Column
from nestglm.tables.keys import key_label

# A season and a day of it are held as one number.
SEASON_STEP = 1_000_000


@dataclass(frozen=True, eq=False)
class Days:
    """The rows of one table. `keys` are dates if `start` is given; else seasons and days, or days alone."""

    source: str
    keys: Array
    start: SeasonStart | None
    seasons: tuple[float, ...]

    def keys_for(self, name: str, day: Array, season: Array | None) -> Array:
        day = np.floor(day + SLACK)
        if not self.seasons:
            return day
        if season is None and len(self.seasons) == 1:
            season = np.full(len(day), self.seasons[0])
        if season is None or pd.isna(season).any():
            raise DataError(
                f"{self.source} gives {name} for particular years, but the year of some days is not known. Fill "
                f"in the year of every nest or, to predict, give a value of {name} in "
                f"{keyword('at', scope='predict')}.",
                code="needs_years",
            )
        season = np.asarray(season, dtype=float)
        return self.start.in_years(season) + day - 1 if self.start else season * SEASON_STEP + day

    def describe(self, keys: Array) -> list[str]:
        """Runs of days, as `1983-07-01 to 1983-07-04`."""
        if self.start:
            names = as_dates(keys).astype(str).tolist()
        elif self.seasons:
            years = np.round(keys / SEASON_STEP)
            names = [f"day {k - y * SEASON_STEP:g} of {y:g}" for k, y in zip(keys, years, strict=True)]
        else:
            names = [f"day {key:g}" for key in keys]
        runs = np.split(np.arange(len(keys)), np.flatnonzero(np.diff(keys) > 1) + 1)
        return [
            f"{names[run[0]]} to {names[run[-1]]}" if len(run) > 2 else ", ".join(names[at] for at in run)
            for run in runs
        ]


@dataclass(frozen=True, eq=False)
class Owners:
    """Whose days each of the study's series takes: its code, from 0 to `count` or -1, and the cells that say so."""

    codes: Array
    count: int
    cells: Mapping[str, Column]


@dataclass(frozen=True, eq=False)
class DailyColumn:
    """Values in the order of `slots`, which number the pairs of a day and an owner."""

    days: Days
    slots: Array
    values: Values
    owners: Owners | None = None

    def find(self, name: str, day: Array, season: Array | None, series: Array | None) -> tuple[Array, ...]:
        """Each day's key, the position of its value, and whether it has none."""
        wanted, keys = self.days.keys_for(name, day, season), self.days.keys
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        absent = keys[at] != wanted
        if self.owners is not None:
            if series is None:
                raise DataError(
                    f"{name} differs between nests, so give a value of it in {keyword('at', scope='predict')}.",
                    code="daily_needs_value",
                )
            owner = self.owners.codes[series.astype(np.intp, copy=False)]
            slot = at * self.owners.count + owner
            at = np.minimum(np.searchsorted(self.slots, slot), len(self.slots) - 1)
            absent |= (owner < 0) | (self.slots[at] != slot)
        return wanted, at, absent | np.asarray(pd.isna(self.values))[at]

    def gaps(self, keys: Array, series: Array | None) -> str:
        """The days that lack a value, and for whom."""
        if self.owners is None or series is None:
            return listing(self.days.describe(np.unique(keys)), 20)
        distinct, each = np.unique(series.astype(np.intp), return_inverse=True)
        labels = pd.Series([key_label(self.owners.cells, at) for at in distinct.tolist()]).to_numpy()[each]
        owners = pd.unique(labels)
        gaps = [
            f"{who} on {listing(self.days.describe(np.unique(keys[labels == who])), 4)}" for who in owners[:5]
        ]
        return "; ".join(gaps) + (f"; and {len(owners) - 5:,} more" if len(owners) > 5 else "")


@dataclass(frozen=True, eq=False)
class Daily:
    """The `DailyCovariates` of a study."""

    columns: dict[str, DailyColumn]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def lacks(self, name: str, day: Array, season: Array | None, series: Array | None = None) -> Array:
        return self.columns[name].find(name, day, season, series)[2]

    def lookup(self, name: str, day: Array, season: Array | None, series: Array | None = None) -> pd.Series:
        column = self.columns[name]
        wanted, at, absent = column.find(name, day, season, series)
        undated = np.isnan(wanted)
        if (absent := absent & ~undated).any():
            raise DataError(
                f"{column.days.source} has no {name} for {counted(len(np.unique(wanted[absent])), 'day')} on which "
                f"it is needed: {column.gaps(wanted[absent], None if series is None else series[absent])}. "
                f"Add those days, or end every record where the table ends, with {option('end_day')}. Leaving out only "
                "the nests that last longer would make survival too low.",
                code="daily_values_missing",
                variable=name,
            )
        found = pd.Series(column.values[at], copy=False)
        return found.mask(undated) if undated.any() else found
