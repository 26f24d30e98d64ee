"""Calendar dates to days of the season."""

import calendar
import datetime
import re
from dataclasses import dataclass

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import DataError
from nestglm.keywords import option
from nestglm.readers.problems import Reading
from nestglm.readers.roles import DAYS_OF_THE_YEAR
from nestglm.tables.cells import Text, name_key
from nestglm.tables.date_text import NO_YEAR, calendar_date, full_year, parse_date

_LEAP_YEAR = datetime.date(2000, 1, 1)
_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_OFF_SEASON_DAYS = 60
_YEAR_LABEL = re.compile(r"\d{4}(?!\d)")


@dataclass(frozen=True)
class SeasonStart:
    """The date of day 1, which comes round again each year."""

    month: int
    day: int
    year: int | None = None

    def __str__(self) -> str:
        return f"{self.day} {calendar.month_name[self.month]}"

    def in_years(self, years: Array) -> Array:
        """Day 1 of each year's season, in days since 1970."""
        months = ((years - 1970) * 12 + self.month - 1).astype(np.int64).astype("datetime64[M]")
        return months.astype("datetime64[D]").astype(float) + self.day - 1

    def season_of(self, dates: Array) -> Array:
        """The year in which each date's season began."""
        years = years_of(dates)
        return years - (dates < self.in_years(years))


NEW_YEAR = SeasonStart(1, 1)


def as_dates(days: Array) -> Array:
    return np.floor(days).astype(np.int64).astype("datetime64[D]")


def years_of(days: Array) -> Array:
    return as_dates(days).astype("datetime64[Y]").astype(np.int64) + 1970


def _gaps(days: Array) -> tuple[Array, Array]:
    """The days of a leap year on which there are dates, and the gap before each."""
    dates = as_dates(np.unique(days[~np.isnan(days)]))
    months = dates.astype("datetime64[M]")
    seen = np.unique(_MONTH_STARTS[months.astype(np.int64) % 12] + (dates - months).astype(np.int64))
    return seen, np.diff(seen, prepend=seen[-1] - 366)


def first_day_after_gap(days: Array) -> tuple[int, int]:
    """The month and day that end the longest stretch of the calendar with no date in any year."""
    seen, gaps = _gaps(days)
    first = _LEAP_YEAR + datetime.timedelta(int(seen[gaps.argmax()]))
    return first.month, first.day


def given_date(reading: Reading, name: str) -> SeasonStart | None:
    """The date that a keyword gives, with or without its year."""
    value = reading.options.get(name)
    if value is None:
        return None
    date = None
    if isinstance(value, datetime.date):
        date = value
    elif isinstance(value, tuple | list) and [type(part) for part in value] == [int, int]:
        date = calendar_date(NO_YEAR, *value)
    elif written := parse_date(str(value).strip()) if isinstance(value, str | np.datetime64) else None:
        if re.fullmatch(r"\d\d-\d\d", str(value)) and written.date():
            date = written.date()
        elif len(readings := {written.date(True), written.date(False)} - {None}) == 1:
            date = readings.pop()
        elif "dayfirst" in reading.options:
            date = written.date(reading.options["dayfirst"])
    if date is None:
        raise DataError(
            f"{option(name)} must be a date in a form with one reading, such as '27 May' or '2021-05-27', not "
            f"{value!r}.",
            code="bad_keyword_value",
            keyword=name,
        )
    return SeasonStart(date.month, date.day, None if date.year == NO_YEAR else date.year)


def season_labels(reading: Reading) -> Array | None:
    """The year in each row's season column, if there is one. `2020-21` is 2020."""
    name = reading.roles.get("season")
    if name is None:
        return None
    years, column = reading.table.numbers(name), reading.table.columns[name]
    if isinstance(column, Text):
        found = [_YEAR_LABEL.match(level) for level in column.levels]
        years = np.where(
            np.isnan(years), column.spread([y[0] if y else np.nan for y in found], np.nan), years
        )
    if name_key(name) in ("year", "yr") and (years < 100).any():
        years = np.array([full_year(year) for year in years.tolist()])
    return None if np.isnan(years).all() else years


@dataclass(frozen=True)
class Seasons:
    """For each row, what to subtract from its dates to get days of the season, and which season it is."""

    origin: Array | float
    season: Array | None
    start: SeasonStart | None
    on_calendar: bool


def _numbered_seasons(reading: Reading, start: SeasonStart | None) -> Seasons:
    """Day numbers are days of the season already, unless their column calls them days of the year."""
    season = season_labels(reading) if "daily" in reading.options else None
    name = reading.roles.get("date") or reading.roles.get("day") or ""
    if name_key(name) not in DAYS_OF_THE_YEAR:
        return Seasons(0.0, season, start, False)
    if start is None:
        return Seasons(0.0, season, NEW_YEAR, False)
    # Where the year is not known, it is taken not to be a leap year.
    labels, unknown = season_labels(reading), start.year or 2001
    years = np.full(len(reading.table), unknown) if labels is None else np.nan_to_num(labels, nan=unknown)
    return Seasons(start.in_years(years) - NEW_YEAR.in_years(years), season, start, False)


def find_seasons(reading: Reading, on_calendar: bool, dates: Array, unit_starts: Array) -> Seasons:
    """A unit stays in the season of its first date, so its days run on unbroken."""
    start = given_date(reading, "season_start")
    if not on_calendar or np.isnan(dates).all():
        return _numbered_seasons(reading, start)
    natural = SeasonStart(*first_day_after_gap(dates))
    has_off_season = _gaps(dates)[1].max() >= _OFF_SEASON_DAYS
    if start is None and not has_off_season:
        reading.note_table(
            f"the dates cover most of the year, and day 1 is taken as {natural}, after the longest gap. "
            f"Give {option('season_start')} to choose another.",
            code="day_one_assumed",
        )
    start = start or natural
    known = ~np.isnan(unit_starts)
    firsts = np.where(known, unit_starts, np.nanmin(dates))
    season = start.season_of(firsts)
    if has_off_season and len(np.unique((shift := season - natural.season_of(firsts))[known])) > 1:
        reading.note(
            known & (shift == shift.min()),
            f"the first date is before season_start ({start}), so it counts as a late day of the season "
            f"before. To keep the season whole, start it on or before {natural}.",
            code="before_season_start",
        )
    return Seasons(start.in_years(season) - 1, season, start, True)
