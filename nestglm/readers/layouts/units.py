"""Gather the rows of each nest or brood, in order of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.keywords import option
from nestglm.readers.columns.covariates import note_lookalikes
from nestglm.readers.columns.ids import codes_of, id_column, season_codes
from nestglm.readers.columns.seasons import as_dates, years_of
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.tables.cells import Column, Text, is_missing, text_at

# One id with dates this far apart is two nests, or a slip. Less will do if the year column changes too.
_SEASONS_APART = 180
_YEARS_APART = 60
_ACROSS_YEARS = Choice("an id is one animal, followed across years", {"across_years": True})


@dataclass(frozen=True, eq=False)
class Units:
    """Runs of adjacent rows. `begins` marks the first row of each."""

    begins: Array

    @cached_property
    def firsts(self) -> Array:
        return np.flatnonzero(self.begins)

    @cached_property
    def codes(self) -> Array:
        return np.cumsum(self.begins) - 1

    def each(self, reduce: np.ufunc, values: Array) -> Array:
        """A unit's sum, least or greatest value, on each of its rows."""
        return reduce.reduceat(values, self.firsts)[self.codes]

    def first_where(self, mask: Array) -> Array:
        """On each row, the position of its unit's first row in `mask`; past the end if there is none."""
        return self.each(np.minimum, np.where(mask, np.arange(len(mask)), len(mask)))

    def last_where(self, mask: Array) -> Array:
        return self.each(np.maximum, np.where(mask, np.arange(len(mask)), -1))

    def first_known(self, values: Array) -> Array:
        return np.append(values, np.nan)[self.first_where(~np.isnan(values))]

    def pairs(self, kept: Array) -> tuple[Array, Array]:
        """Each row in `kept` that has a next one in its unit, and that next one."""
        at = np.flatnonzero(kept)
        same = self.codes[at[:-1]] == self.codes[at[1:]]
        return at[:-1][same], at[1:][same]

    def mask(self, positions: Array) -> Array:
        mask = np.zeros(len(self.begins), dtype=bool)
        mask[positions] = True
        return mask


class Intervals(NamedTuple):
    """An entry an interval. `rows` are the positions of the table's rows that give their covariates."""

    rows: Array
    n: Array
    k: Array
    days: Array
    freq: Array
    age: Array | None
    day: Array | None
    ends: Array | None = None  # the rows that record how each ended, if not `rows`


def changes(values: Array) -> Array:
    return np.append(True, values[1:] != values[:-1])


def gather(
    reading: Reading, time: Array, dates: Array | None = None, tie: Array | None = None
) -> tuple[Array, Units, Column]:
    """Sort the reading's rows by unit and `time`, leaving out those with no id or time.

    `dates` are calendar dates, if known. Returns the rows' former positions, the units and each row's label.
    """
    blank = is_missing(reading.table.columns[reading.roles["id"]])
    if blank.mean() > 0.5 and not blank[0]:
        reading.refuse_table(
            f"{reading.roles['id']} is blank on most rows. If it is written only on each {reading.layout.unit}'s "
            "first, fill it down.",
            code="id_not_filled_down",
        )
        reading.stop_if_refused()
    reading.require_filled("id")
    ids = id_column(reading)
    if isinstance(ids, Text):
        note_lookalikes(reading.table, reading.roles["id"], ids)
    codes, years = codes_of(ids), season_codes(reading)
    if years is not None:
        years = _years_filled(reading, codes, years) if dates is None else years
    keys = [tie, time, years if dates is None else dates, codes]
    order = np.lexsort([key for key in keys if key is not None])
    order = order[~(is_missing(reading.table.columns[reading.roles["id"]]) | np.isnan(time))[order]]
    reading.keep(order)
    new_id = changes(codes[order])
    if reading.options.get("across_years"):
        again = np.zeros_like(new_id)
        reading.record_units(new_id)
        if dates is None and (name := reading.roles.get("season")):
            reading.refuse(
                changes(codes_of(reading.table.columns[name])) & ~new_id,
                f"{name} changes, and day numbers can't be followed across years. Give calendar dates, or "
                f"{option('season', False)} if the numbers run on.",
                code="needs_dates",
            )
    elif dates is not None:
        again = _later_seasons(reading, new_id, dates[order], None if years is None else years[order])
    else:
        again = changes(years[order]) & ~new_id if years is not None else np.zeros_like(new_id)
        reading.record_units(new_id | again)
    units, ids = Units(new_id | again), id_column(reading)
    if again.any():
        ids = _split_labels(reading, ids, Units(new_id), units, None if dates is None else dates[order])
    reading.units = units
    return order, units, ids


def _years_filled(reading: Reading, ids: Array, years: Array) -> Array:
    """A blank year is harmless where the id occurs in only one."""
    if years.min() >= 0:
        return years
    known = pd.Series(np.where(years < 0, np.nan, years)).groupby(ids)
    first, last = known.transform("min").to_numpy(), known.transform("max").to_numpy()
    problem = f"{reading.roles['season']} is missing, and the id is used in more than one. Fill it in."
    reading.refuse((years < 0) & (first < last), problem, code="missing_cell")
    return np.where(years < 0, np.nan_to_num(first, nan=-1), years)


def _later_seasons(reading: Reading, new_id: Array, dates: Array, years: Array | None) -> Array:
    """The rows at which an id starts again as another nest or brood."""
    gap = np.where(new_id, 0, np.diff(dates, prepend=dates[0]))
    again = gap >= _SEASONS_APART
    if years is not None and years.min() >= 0:
        doubtful = again & ~changes(years)
        again |= (gap >= _YEARS_APART) & changes(years)
        doubtful = doubtful | np.roll(doubtful, -1)
    else:
        pieces = Units(new_id | again)
        alone = pieces.each(np.add, np.ones(len(dates))) == 1
        doubtful = alone & (again | np.roll(again, -1))
    # A lone visit in a later season may be the one that found a death, so it is skipped with those before it.
    is_lone = np.roll(new_id | again, -1)
    reading.record_units(new_id | (again & ~doubtful & ~np.roll(doubtful, 1) & ~is_lone))
    reading.refuse(
        doubtful,
        f"the date is {_SEASONS_APART} days or more from the {reading.layout.unit}'s next or last. "
        f"Correct the year if it is mistyped; if the id was used again, give each use its own.",
        choices=[_ACROSS_YEARS],
        code="long_gap",
    )
    return again


def _split_labels(reading: Reading, ids: Column, by_id: Units, units: Units, dates: Array | None) -> Column:
    reused = by_id.each(np.add, units.begins.astype(np.intp)) > 1
    firsts = units.firsts
    if dates is None:
        seasons = [text_at(reading.table.columns[reading.roles["season"]], at) for at in firsts]
    else:
        years = years_of(dates[firsts])
        distinct = (changes(years) | by_id.begins[firsts]).all()
        seasons = (years if distinct else as_dates(dates[firsts])).astype(str).tolist()
    names = [
        f"{text_at(ids, at)} ({season})" if reused[at] else text_at(ids, at)
        for at, season in zip(firsts, seasons, strict=True)
    ]
    if len(set(names)) < len(names):
        names = [f"{name} #{number}" for number, name in enumerate(names, 1)]
    reading.note(
        reused & units.begins,
        f"{counted((reused & by_id.begins).sum(), 'id is', 'ids are')} used in more than one season, and taken as "
        f"a different {reading.layout.unit} in each. The time between two seasons, and any death found after it, "
        f"is not counted: for animals that were followed across years, give {option('across_years', True)}.",
        code="id_in_several_seasons",
    )
    return Text(units.codes, names)


def unit_frequencies(reading: Reading, units: Units) -> Array:
    freq = reading.frequencies()
    if "freq" in reading.roles:
        problem = f"but differs on another row of the same {reading.layout.unit}. Make them agree."
        reading.refuse(
            freq != freq[units.firsts][units.codes], problem, reading.roles["freq"], code="frequencies_differ"
        )
    return freq


def note_unexposed(reading: Reading, unexposed: Array, why: str) -> None:
    """`unexposed` marks one row of each unit that gives no interval."""
    if count := unexposed.sum():
        unit = reading.layout.unit
        reading.note(
            unexposed,
            f"{counted(count, unit + ' is', unit + 's are')} left out for no exposure: {why}.",
            code="no_exposure",
        )
