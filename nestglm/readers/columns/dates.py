"""Columns of dates, read together so that they settle each other's day and month."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import DataError
from nestglm.expressions.syntax import quoted
from nestglm.keywords import option
from nestglm.readers.columns.date_numbers import (
    ORDERS,
    R_ORIGIN,
    coded_dates,
    day_number,
    find_origin,
    note_ignored_times,
    refuse_packed_days,
)
from nestglm.readers.columns.seasons import first_day_after_gap, season_labels
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.readers.roles import ANY_DATE, DAILY, find_column, usual_columns
from nestglm.tables.cells import Text, as_text, is_missing, name_key, text_at, text_column
from nestglm.tables.date_text import (
    NO_YEAR,
    Written,
    calendar_date,
    full_year,
    looks_like_dates,
    parse_date,
    split_range,
    time_of_day,
)
from nestglm.tables.numerals import to_number
from nestglm.tables.table import Table

_LAST_SEASON_DAY = 1_000
_COMMON_YEAR = 2001
_MONTHS = {str(n): "JanFebMarAprMayJunJulAugSepOctNovDec"[3 * n - 3 : 3 * n] for n in range(1, 13)}
# Dates before the season's first day are possible only for these.
_MAY_BE_NEGATIVE = ("initiation", "hatch_date")


@dataclass(frozen=True)
class Dates:
    """Each role's dates as days since 1970 if `on_calendar`, else as the day numbers given."""

    by_role: dict[str, Array]
    on_calendar: bool


def read_dates(reading: Reading, roles: Sequence[str]) -> Dates:
    table = reading.table
    names = {role: reading.roles[role] for role in roles if role in reading.roles}
    for name in names.values():
        _join_month_and_year(reading, name)
    values = {role: table.numbers(name) for role, name in names.items()}
    strays = {role: table.strays(name, values[role]) for role, name in names.items()}
    written = _written_dates(reading, {role: names[role] for role in names if strays[role].any()})
    origin = find_origin(reading, list(values.values()))
    least = -np.inf if "origin" in reading.options else _LAST_SEASON_DAY if origin else limits.DAY_NUMBER
    is_large = {role: numbers > least for role, numbers in values.items()}
    dated = sum((~np.isnan(days)).sum() for days in written.values())
    large = sum(mask.sum() for mask in is_large.values())
    # Where forms are mixed, the commoner stands and the other cells are reported.
    on_calendar = bool(dated + large) and bool(
        dated + large > sum((numbers <= least).sum() for numbers in values.values())
    )
    if not on_calendar:
        refuse_packed_days(reading, list(values.values()))
    coded = coded_dates(reading, values, origin, least) if on_calendar and large else {}
    for role, name in names.items():
        numbers = values[role]
        if on_calendar:
            odd, problem = numbers <= least, "a day number among calendar dates."
            nothing = np.full(len(table), np.nan)
            values[role] = np.fmin(written.get(role, nothing), coded.get(role, nothing))
            values[role] += _times_beside(reading, name)
            reading.meanings.setdefault(name, "calendar dates")
        else:
            odd = is_large[role] | ~np.isnan(written[role]) if role in written else is_large[role]
            problem = "which does not fit among day numbers."
            wrong = odd
            if role not in _MAY_BE_NEGATIVE and reading.layout not in (DAILY, ANY_DATE):
                reading.refuse(
                    numbers < 0,
                    "but days of the season can't be negative. Correct it.",
                    name,
                    code="negative_number",
                )
                wrong = odd | (numbers < 0)
            values[role] = np.where(wrong, np.nan, numbers) if wrong.any() else numbers
            reading.meanings[name] = "day numbers"
        if odd.any():
            could_be_r = np.abs(numbers[odd] - limits.DAY_NUMBER).max() < limits.DAY_NUMBER / 2
            reading.refuse(
                odd,
                f"{problem} Write all dates in one way.",
                name,
                [R_ORIGIN] * bool(could_be_r),
                code="mixed_dates",
            )
        reading.dates[name] = values[role]
    if reading.options.get("times") and on_calendar and not any((v % 1 > 0).any() for v in values.values()):
        reading.note_table(
            f"{option('times', True)} changes nothing, since no date has a time of day.", code="no_times"
        )
    return Dates(values, on_calendar)


def dates_in(table: Table, name: str, options: Mapping[str, Any]) -> tuple[Dates | None, Reading]:
    """Any column as dates, if most of its cells are. The reading holds what would be refused or noted."""
    kept = {
        key: options[key]
        for key in ("dayfirst", "times", "season", "season_start", "origin")
        if key in options
    }
    season = find_column(kept["season"], table) if kept.get("season") else None
    usual = () if "season" in kept else usual_columns(ANY_DATE, "season", table)
    aside = Reading(replace(table, notes=[]), ANY_DATE, kept | {"season": season or next(iter(usual), None)})
    aside.roles["date"] = name
    column = table.columns[name]
    if isinstance(column, Text):
        sample = column.levels[:20]
        if 2 * sum(bool(parse_date(level)) or not np.isnan(to_number(level)) for level in sample) <= len(
            sample
        ):
            return None, aside
    try:
        dates = read_dates(aside, ("date",))
    except DataError:
        return None, aside
    is_dates = 2 * np.count_nonzero(~np.isnan(dates.by_role["date"])) > np.count_nonzero(~is_missing(column))
    return dates if is_dates else None, aside


def _times_beside(reading: Reading, name: str) -> Array | float:
    """With `times=True`, the time of day from a column such as `found_time` beside `found_date`."""
    key = name_key(name)
    partners = [
        n
        for n in reading.table.columns
        if n != name and name_key(n) in (key.replace("date", "time"), f"{key}time")
    ]
    if not reading.options.get("times") or not partners:
        return 0.0
    text = as_text(reading.table.columns[partners[0]])
    times = text.spread([time_of_day(level) for level in text.levels], 0.0)
    reading.refuse(
        np.isnan(times), "which is not a time of day. Write it as 06:30.", partners[0], code="not_a_time"
    )
    reading.note(
        is_missing(text) & ~is_missing(reading.table.columns[name]),
        f"{partners[0]} is missing, and is taken as midnight.",
        code="midnight_assumed",
    )
    return times


def _join_month_and_year(reading: Reading, name: str) -> None:
    """Beside a column `month`, a column `day` that never passes 31 is the day of the month."""
    table = reading.table
    month_name = next((other for other in table.columns if name_key(other) in ("month", "mon")), None)
    if name_key(name) != "day" or month_name is None or (table.numbers(name) > 31).any():
        return
    years = season_labels(reading)
    dates = []
    for at in range(len(table)):
        day, month = text_at(table.columns[name], at), text_at(table.columns[month_name], at)
        month = _MONTHS.get(month.lstrip("0"), month)
        year = "" if years is None or np.isnan(years[at]) else f"{years[at]:.0f}"
        dates.append(f"{day} {month} {year}" if day else "")
    table.columns[name] = text_column(np.array(dates, dtype=object))
    reading.meanings[name] = f"days of the month in {month_name}"
    if reading.layout is not DAILY:
        reading.note_table(
            f"{name} is read as the day of the month given in {month_name}.",
            code="day_of_month",
            severity="info",
        )


def _written_dates(reading: Reading, names: dict[str, str]) -> dict[str, Array]:
    """Days since 1970 for each cell of text that is a date."""
    if not names:
        return {}
    table = reading.table
    texts = {role: as_text(table.columns[name]) for role, name in names.items()}
    is_stray = {role: table.strays(name, table.numbers(name)) for role, name in names.items()}
    levels = {t.levels[code] for role, t in texts.items() for code in np.unique(t.codes[is_stray[role]])}
    parsed = {level: date for level in sorted(levels) if (date := parse_date(level))}
    dayfirst = _day_comes_first(reading, parsed)
    if any(date.has_time for date in parsed.values()):
        note_ignored_times(reading)
    dates = {level: date.date(dayfirst) for level, date in parsed.items()}
    yearless = {level: date for level, date in dates.items() if date and date.year == NO_YEAR}
    years = _years_to_add(reading, list(yearless.values()), len(dates)) if yearless else None
    found = {}
    for role, text in texts.items():
        name = names[role]
        days = text.spread([day_number(dates.get(level)) for level in text.levels], np.nan)
        for code, level in enumerate(text.levels if yearless else ()):
            if years is not None and (part := yearless.get(level)):
                at = np.flatnonzero(text.codes == code)
                days[at] = [day_number(calendar_date(year, part.month, part.day)) for year in years[at]]
        if reading.options.get("times"):
            times = text.spread(
                [parsed[level].time if level in parsed else 0.0 for level in text.levels], 0.0
            )
            days += times
            if times.any():
                reading.note(
                    (times == 0) & ~np.isnan(days),
                    "which is taken as midnight.",
                    name,
                    code="midnight_assumed",
                )
        order = ""
        if any(level in parsed and not parsed[level].settled for level in text.levels):
            order = f", {'day' if dayfirst else 'month'} first"
            reading.meanings[name] = f"calendar dates{order}"
        problem = f"which is not a day number or a date{order}. Correct it; 2021-05-31 is the safest form."
        if (wrong := is_stray[role] & np.isnan(days) & ~is_missing(text)).any():
            is_range = text.spread([split_range(level) is not None for level in text.levels], False)
            ends = option("compute", {name: f"range_end({quoted(name)})"})
            cure = f"which is a range of dates. Take its last day with {ends}, or its first with range_start."
            reading.refuse(wrong & is_range, cure, name, code="date_range")
            reading.refuse(wrong & ~is_range, problem, name, code="not_a_date")
        found[role] = days
    return found


def _years_to_add(reading: Reading, yearless: list[datetime.date], n_dates: int) -> Array:
    """For dates written without a year, each row's year."""
    in_leap_year = np.array([day_number(date.replace(year=2000)) for date in yearless])
    crosses_new_year = first_day_after_gap(in_leap_year) != min((d.month, d.day) for d in yearless)
    years = season_labels(reading)
    if crosses_new_year or (years is None and len(yearless) < n_dates):
        reading.refuse_table(
            f"dates such as {yearless[0].day} {yearless[0]:%B} have no year, and it can't be inferred. "
            "Write each date with its year.",
            code="needs_years",
        )
        reading.stop_if_refused()
    if years is not None:
        return np.array(np.nan_to_num(years), dtype=int)
    year = 2000 if any((date.month, date.day) == (2, 29) for date in yearless) else _COMMON_YEAR
    reading.has_years = False
    reading.note_table(f"the dates have no year, so all are placed in one year, {year}.", code="year_assumed")
    return np.full(len(reading.table), year)


def _day_comes_first(reading: Reading, parsed: dict[str, Written]) -> bool:
    open_dates = {text: date for text, date in parsed.items() if not date.settled}
    if not open_dates:
        return False
    witnesses = list(open_dates.values())
    for name, column in reading.table.columns.items():
        if isinstance(column, Text) and name != reading.roles.get("id") and looks_like_dates(column.levels):
            witnesses += [date for date in map(parse_date, column.levels) if date and not date.settled]
    valid = {order: sum(date.date(order) is not None for date in witnesses) for order in (True, False)}
    dayfirst = reading.options.get("dayfirst", valid[True] > valid[False])
    doubtful = [text for text, date in open_dates.items() if date.date(True) != date.date(False)]
    if "dayfirst" not in reading.options and valid[True] == valid[False] and doubtful:
        reading.refuse_table(
            f"dates such as '{doubtful[0]}' could have the day or the month first, and the file's other "
            "dates don't settle it.",
            *ORDERS,
            code="date_order",
        )
        # Carry on under the reading that packs the dates closer, to find the file's other problems.
        return _spread([d.date(True) for d in witnesses]) < _spread([d.date(False) for d in witnesses])
    _doubt_order(reading, parsed, open_dates, dayfirst)
    if valid[True] != valid[False]:
        reading.settled["dayfirst"] = bool(dayfirst)
    return bool(dayfirst)


def _spread(dates: list[datetime.date | None]) -> int:
    known = [date for date in dates if date]
    return (max(known) - min(known)).days if known else 0


def _doubt_order(
    reading: Reading, parsed: dict[str, Written], open_dates: dict[str, Written], dayfirst: bool
) -> None:
    """Two ways in which a reading that stands can still be wrong."""
    example, dates = next(iter(open_dates)), list(open_dates.values())
    if all(date.short_year for date in dates) and "dayfirst" not in reading.options:
        year_first = [calendar_date(full_year(d.month), d.day, d.year % 100) for d in dates]
        if all(year_first) and 3 * _spread(year_first) < _spread([d.date(dayfirst) for d in dates]):
            reading.refuse_table(
                f"dates such as '{example}' may have the year first. Write years with four digits, "
                f"or give {option('dayfirst')} if the year is last.",
                Choice("the year is last", {"dayfirst": dayfirst}),
                code="year_first",
            )
    settled = [date for date in parsed.values() if date.settled]
    if len(settled) > 2 and all(d.day <= 12 for d in settled) and all(max(d[1:3]) > 12 for d in dates):
        reading.note_table(
            f"dates after the 12th are text ('{example}') and the rest are not. Excel does that when it "
            "takes days for months: check that it has not swapped them in the other dates.",
            code="dates_maybe_swapped",
        )


def days_between(reading: Reading, dates: Dates, first: str, last: str) -> Array:
    """From one role's dates to another's. A row that lacks one, or has them out of order, is refused."""
    reading.require_filled(first)
    reading.require_filled(last)
    days = dates.by_role[last] - dates.by_role[first]
    reading.refuse(
        days < 0,
        f"{reading.roles[last]} is before {reading.roles[first]}. Correct one of the dates.",
        code="dates_out_of_order",
    )
    return days
