"""Covariates by date or by day of the season, such as weather."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import DataError, listing
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.readers.columns.covariates import Values, covariate
from nestglm.readers.columns.dates import dates_in, read_dates
from nestglm.readers.columns.seasons import NEW_YEAR, Seasons, as_dates, season_labels
from nestglm.readers.daily_lookup import SEASON_STEP, Daily, DailyColumn, Days, Owners
from nestglm.readers.joins import is_id_name
from nestglm.readers.problems import Reading
from nestglm.readers.roles import DAILY, DAYS_OF_THE_YEAR, usual_columns
from nestglm.study.spans import SLACK, SUPPLIED
from nestglm.tables.cells import Column, Text, folded, name_key, series_column, take_cells, text_column
from nestglm.tables.keys import key_codes
from nestglm.tables.sources import Source, load_beside
from nestglm.tables.table import Table

_NUMBERED = re.compile(r"(.*\D)(\d{1,5})")


class FoundDaily(NamedTuple):
    covariates: Daily | None
    series: Array | None  # each interval's, where a daily covariate differs between nests
    unusable: dict[str, str]


def daily_covariates(
    study: Reading, seasons: Seasons, rows: Array, day: Array | None, days: Array, own: Mapping[str, Values]
) -> FoundDaily:
    """Those in `daily=` and in numbered columns, for intervals that come from `rows` and have covariates `own`."""
    given = study.options.get("daily", [])
    if day is None:
        if "daily" in study.options:
            raise DataError(
                f"{option('daily')} needs dates or days of the season, but {study.table.source} has neither.",
                code="daily_needs_dates",
            )
        return FoundDaily(None, None, {})
    columns: dict[str, DailyColumn] = {}
    unusable: dict[str, str] = {}
    for source in given if isinstance(given, list | tuple) else [given]:
        reading = _open(source, study)
        calendar = {name_key(name) for name in reading.roles.values()}
        table = reading.table
        names = [name for name in table.columns if name_key(table.namesakes.get(name, name)) not in calendar]
        dated = _days(reading, study, seasons)
        keys = _owner_cells(reading, names, study, rows, own, pd.Index(dated.keys).has_duplicates)
        blank, order = _indexed(reading, dated, keys)
        for name in names:
            if name in keys:
                continue
            if name in own or name in SUPPLIED or name in columns:
                reading.note_table(
                    f"the name {name} is taken, so this column is not used. Rename it.",
                    code="daily_name_taken",
                )
                continue
            found = covariate(reading.table, name)
            columns[name] = replace(blank, values=found.values[order])
            if found.unusable:
                unusable[name] = found.unusable
        study.notes += reading.notes
    for stem, numbered in _numbered_columns(own).items():
        if stem not in columns:
            if reason := _why_not_daily(study, seasons, numbered, own, day, days):
                unusable[stem] = Note(
                    f"{study.table.source}: {stem} would mean {stem}1, {stem}2, ... by day, but {reason}",
                    "unusable_covariate",
                )
            else:
                columns[stem] = _across_columns(study, rows, numbered, own)
    by_owner = any(column.owners is not None for column in columns.values())
    return FoundDaily(
        Daily(columns) if columns else None, np.arange(len(rows)) if by_owner else None, unusable
    )


def _open(source: Source, study: Reading) -> Reading:
    """The table's columns go by their names, and its dates by its own cells where those settle their order."""

    def named(table: Table) -> dict[str, list[str]]:
        return {role: names for role in DAILY.spellings if (names := usual_columns(DAILY, role, table))}

    table = load_beside(
        study.table, source, DAILY.vocabulary, lambda table: bool({"date", "day"} & set(named(table)))
    )
    if table.path is None:
        table.source = "the daily table"
    columns = named(table)
    if (
        not (role := next((role for role in ("date", "day") if role in columns), None))
        or len(columns[role]) > 1
    ):
        raise DataError(
            f"{table.source} has no one column that dates its rows. For {option('daily')} it needs one called "
            f"date or day, or the three year, month and day. Its columns are {listing(list(table.columns), 30)}.",
            code="daily_undated",
        )
    options: dict[str, Any] = {role: names[0] for role, names in columns.items()}
    if "dayfirst" in study.options and dates_in(table, options[role], {})[1].problems:
        options["dayfirst"] = study.options["dayfirst"]
    reading = Reading(table, DAILY, options)
    reading.require_cells()
    return reading


def _owner_cells(
    reading: Reading, names: list[str], study: Reading, rows: Array, own: Mapping[str, Values], repeats: bool
) -> dict[str, Column]:
    """For each column that says whose day a row is, the study's cells by interval.

    Where days repeat, those are all the labels that the tables share. Otherwise weather from one site serves
    them all, unless the table names nests, or has days for each of several sites.
    """
    covariates, id_name = {folded(name): name for name in own}, study.roles.get("id")
    shared = {name: covariates[folded(name)] for name in names if folded(name) in covariates}
    if id_name and id_name not in shared.values():
        shared |= dict.fromkeys([n for n in names if is_id_name(n) and n not in shared][:1], id_name)
    cells = {}
    for name, own_name in shared.items():
        if own_name == id_name:
            cells[name] = take_cells(study.table.columns[own_name], rows)
        elif not (reading.table.numbers(name) % 1 > 0).any():
            cells[name] = series_column(pd.Series(own[own_name]))

    def tells_owners(name: str) -> bool:
        if shared[name] == id_name:
            return name_key(name) != "id"  # which may only number the days
        wanted, _ = key_codes([cells[name]], [reading.table.columns[name]])
        return isinstance(cells[name], Text) and wanted.min() >= 0 and wanted.max() > wanted.min()

    return cells if repeats else {name: column for name, column in cells.items() if tells_owners(name)}


def _indexed(reading: Reading, dated: Days, cells: Mapping[str, Column]) -> tuple[DailyColumn, Array]:
    """A column that only lacks its values, and the rows from which to take them."""
    keys, slots = np.unique(dated.keys, return_inverse=True)
    owners, each = None, ""
    if cells:
        wanted, offered = key_codes(list(cells.values()), [reading.table.columns[name] for name in cells])
        reading.refuse(
            offered < 0,
            f"{listing(list(cells), joint='or')} is missing. Fill it in, or remove the row.",
            code="missing_cell",
        )
        reading.stop_if_refused()
        owners, each = Owners(wanted, int(offered.max()) + 1, cells), f" and {listing(list(cells))}"
        slots = slots * owners.count + offered
    cure = "" if cells else ", or add a column of sites or nests that both tables have"
    repeated = pd.Index(slots).duplicated(keep=False)
    reading.refuse(
        repeated,
        f"the same day is on more than one row. Keep one row for each day{each}{cure}.",
        code="repeated_day",
    )
    reading.stop_if_refused()
    order = np.argsort(slots)
    return DailyColumn(replace(dated, keys=keys), slots[order], None, owners), order


def _numbered_columns(own: Mapping[str, Values]) -> dict[str, dict[int, str]]:
    """RMark's `Rat1, Rat2, ...`: for each stem that is free, its columns by day."""
    stems: dict[str, dict[int, str]] = defaultdict(dict)
    for name in own:
        if (found := _NUMBERED.fullmatch(name)) and found[1] not in own and found[1] not in SUPPLIED:
            stems[found[1]][int(found[2])] = name
    return {stem: dict(sorted(by_day.items())) for stem, by_day in stems.items() if len(by_day) > 2}


def _why_not_daily(
    study: Reading,
    seasons: Seasons,
    numbered: Mapping[int, str],
    own: Mapping[str, Values],
    day: Array,
    days: Array,
) -> str | None:
    if seasons.on_calendar and "season_start" not in study.options:
        return f"the dates don't say which is day 1. Give {option('season_start')}."
    if words := [name for name in numbered.values() if not isinstance(own[name], np.ndarray)]:
        return f"not every cell of {listing(words, 4)} is a number. Correct them."
    known = np.array(list(numbered))
    first, last = np.floor(day + SLACK), np.ceil(day + days - SLACK) - 1
    short = np.searchsorted(known, last, side="right") - np.searchsorted(known, first) < last - first + 1
    if short.any():
        at = short.argmax()
        absent = np.setdiff1d(np.arange(first[at], last[at] + 1), known)[0]
        return f"there is no column for day {absent:g}, on which a {study.layout.unit} is at risk. Add it."
    return None


def _across_columns(
    study: Reading, rows: Array, numbered: Mapping[int, str], own: Mapping[str, Values]
) -> DailyColumn:
    values = np.concatenate([own[name] for name in numbered.values()])
    name = study.roles.get("id")
    cells = (
        {name: take_cells(study.table.columns[name], rows)}
        if name
        else {"row": text_column(study.table.rows[rows])}
    )
    days = Days(study.table.source, np.array(list(numbered), dtype=float), None, ())
    return DailyColumn(days, np.arange(len(values)), values, Owners(np.arange(len(rows)), len(rows), cells))


def _row_dates(reading: Reading, seasons: Seasons) -> tuple[Array, bool]:
    """Each row's date or day number, and whether it is a date."""
    roles = reading.roles
    role = "date" if "date" in roles else "day"
    reading.require_filled(role)
    years = season_labels(reading)
    read = read_dates(reading, (role,))
    days = np.floor(read.by_role[role])
    if read.on_calendar or name_key(roles[role]) not in DAYS_OF_THE_YEAR:
        return days, read.on_calendar
    if seasons.start is None:
        reading.note_table(
            f"{roles[role]} is matched to the study's day numbers as they stand. If their day 1 is not "
            f"1 January, give its date as {option('season_start')}.",
            code="day_of_year_assumed",
        )
    if seasons.start is None or (years is None and seasons.start == NEW_YEAR and not seasons.on_calendar):
        return days, False
    if years is None:
        raise DataError(
            f"{reading.table.source} has days of the year, but no year. Add a column 'year'.",
            code="needs_years",
        )
    reading.require_filled("season")
    return NEW_YEAR.in_years(np.nan_to_num(years)) + days - 1, True


def _days(reading: Reading, study: Reading, seasons: Seasons) -> Days:
    """The day of each of the table's rows."""
    keys, on_calendar = _row_dates(reading, seasons)
    reading.stop_if_refused()
    source, start = reading.table.source, seasons.start if on_calendar else None
    years: Array | None
    if on_calendar:
        if start is None:
            raise DataError(
                f"{source} goes by dates, but {study.table.source} by day numbers. "
                f"Give the date of day 1, as {option('season_start', '27 May')}.",
                code="needs_season_start",
            )
        years = np.array([start.year]) if start.year else np.maximum(start.season_of(keys), _first_year(keys))
    else:
        if seasons.on_calendar and "season_start" not in study.options:
            reading.note_table(
                f"its day 1 is taken as {seasons.start}. If it is not, give {option('season_start')}.",
                code="day_one_assumed",
            )
        if (years := season_labels(reading)) is not None:
            reading.require_filled("season")
            keys = years * SEASON_STEP + keys
    covered = () if years is None else tuple(np.unique(years).tolist())
    if len(covered) > 1 and seasons.season is None:
        raise DataError(
            f"{source} covers several years, but {study.table.source} does not say which year each row is "
            f"from. Name that column with {option('season')}, or give {option('season_start')} with its year.",
            code="needs_years",
        )
    reading.stop_if_refused()
    return Days(source, keys, start, covered)


def _first_year(dates: Array) -> int:
    """Weather from before day 1 of the first year belongs to no earlier season."""
    return int(str(as_dates(dates).min())[:4])
