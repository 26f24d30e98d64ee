"""Dates that are written as numbers: days since some origin, or figures run together."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.keywords import option
from nestglm.readers.columns.seasons import season_labels, years_of
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.tables.date_text import EPOCH, calendar_date, full_year

ORDERS = (
    Choice("the day comes first", {"dayfirst": True}),
    Choice("the month comes first", {"dayfirst": False}),
)
R_ORIGIN = Choice("the numbers are R's days since 1970", {"origin": "1970-01-01"})
_LAST_EXCEL_DATE = 80_000
_YEARS = range(1800, 2200)
# Day numbers past this are no days of a season.
_LONGEST_COUNT = 2_000
# As Excel's, smaller numbers are before 1968; as R's, before 2038.
_DOUBTFUL_SERIAL = 25_000


class Origin(NamedTuple):
    """The day from which numbers count, in days since 1970."""

    day: int
    name: str


_ORIGINS = (Origin(0, "R's"), Origin(-24_107, "Excel's 1904"), Origin(-3_653, "SAS's or Stata's"))


def find_origin(reading: Reading, columns: Sequence[Array]) -> Origin | None:
    """The origin that `origin=` gives, or that the column of years confirms, if it is not Excel's."""
    if "origin" in reading.options:
        given = reading.options["origin"]
        return Origin((given - EPOCH).days, f"days since {given}, as")
    numbers = next((column for column in columns if (column > _LONGEST_COUNT).any()), None)
    if numbers is None or not _LONGEST_COUNT < (usual := np.nanmedian(numbers)) <= _LAST_EXCEL_DATE:
        return None
    years = season_labels(reading)
    if years is not None and (known := (np.abs(numbers) <= _LAST_EXCEL_DATE) & ~np.isnan(years)).any():
        for origin in (Origin(-reading.table.serial_of_1970, "Excel"), *_ORIGINS):
            # A season that crosses New Year is named after one of its two years.
            apart = np.abs(years_of(numbers[known] + origin.day) - years[known])
            if np.mean(apart <= 1) >= 0.9 and apart.min() == 0:
                if origin not in _ORIGINS:
                    return None
                reading.settled["origin"] = EPOCH + datetime.timedelta(origin.day)
                return origin
    if usual < _DOUBTFUL_SERIAL:
        reading.note_table(
            f"dates such as {usual:.0f} are read as {'day numbers' if usual <= limits.DAY_NUMBER else 'Excel dates'}. "
            f"If they are R's days since 1970, so that this is {EPOCH + datetime.timedelta(int(usual))}, "
            f"give {option('origin', '1970-01-01')}: otherwise day and year are wrong.",
            code="origin_assumed",
        )
    return None


def note_ignored_times(reading: Reading) -> None:
    if not reading.options.get("times"):
        reading.ignored_times = True
        reading.note_table(
            f"times of day are ignored, so intervals are whole days. To use them, give {option('times', True)}.",
            code="times_ignored",
        )


def coded_dates(
    reading: Reading, numbers: dict[str, Array], origin: Origin | None, least: float
) -> dict[str, Array]:
    """Numbers above `least`: days since an origin, by default Excel's, or figures run together as 19830501."""
    distinct = np.unique(np.concatenate([column[column > least] for column in numbers.values()]))
    if origin or (np.median(distinct) <= _LAST_EXCEL_DATE and not _is_packed(distinct)):
        shift, form = origin or Origin(-reading.table.serial_of_1970, "Excel")
        counts = distinct if reading.options.get("times") else np.floor(distinct)
        days = np.where(np.abs(distinct) <= _LAST_EXCEL_DATE, counts + shift, np.nan)
        if (distinct % 1).any():
            note_ignored_times(reading)
    else:
        days, form = _run_together(reading, distinct)
    for at in np.flatnonzero(~np.isnan(days))[:1]:
        example = EPOCH + datetime.timedelta(int(np.floor(days[at])))
        reading.note_table(
            f"numbers are read as {form} dates, so that {np.floor(distinct[at]):.0f} is {example}.",
            code="numbers_as_dates",
            severity="info",
        )
    dates = {}
    for role, column in numbers.items():
        large = column > least
        dates[role] = np.where(
            large, days[np.searchsorted(distinct, np.where(large, column, -np.inf))], np.nan
        )
        reading.refuse(
            large & np.isnan(dates[role]),
            "which is not a date. Correct it.",
            reading.roles[role],
            code="not_a_date",
        )
    return dates


def _is_packed(distinct: Array) -> bool:
    """Whether numbers end in a month and a day, as 531 and 601 do, too regularly for chance."""
    month, day = distinct // 100 % 100, distinct % 100
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (day % 1 == 0)
    return len(distinct) >= 6 and bool(valid.all()) and len(set(month.tolist())) > 1


def refuse_packed_days(reading: Reading, columns: list[Array]) -> None:
    if not any((column > 400).any() for column in columns):
        return
    distinct = np.unique(np.concatenate(columns))
    distinct = distinct[~np.isnan(distinct)]
    if _is_packed(distinct):
        reading.refuse_table(
            f"the dates run from {distinct[0]:.0f} to {distinct[-1]:.0f} and look like a month and a day run "
            "together, not like day numbers. Write them as dates, such as 2021-05-31.",
            code="packed_days",
        )


def _run_together(reading: Reading, distinct: Array) -> tuple[Array, str]:
    def days(form: str) -> Array:
        spans = [slice(form.index(letter), form.rindex(letter) + 1) for letter in "YMD"]
        texts = [f"{number:0{len(form)}.0f}" for number in distinct]
        parts = [[int(text[span]) for span in spans] if len(text) == len(form) else [0] * 3 for text in texts]
        return np.array([day_number(calendar_date(full_year(y), m, d)) for y, m, d in parts])

    year = "YYYY" if np.median(distinct) >= 1e6 else "YY"
    forms = {
        None: [f"{year}MMDD", f"DDMM{year}", f"MMDD{year}"],
        True: [f"DDMM{year}"],
        False: [f"MMDD{year}"],
    }
    readings = {form: days(form) for form in {f"{year}MMDD", *forms[reading.options.get("dayfirst")]}}
    valid = {form: np.count_nonzero(~np.isnan(found)) for form, found in sorted(readings.items())}
    best = [form for form in valid if valid[form] == max(valid.values())]
    if len(best) > 1 and max(valid.values()):
        reading.refuse_table(
            f"dates such as {distinct[0]:.0f} could be {' or '.join(best)}. Write them as 2021-05-31.",
            *(ORDERS if f"{year}MMDD" not in best else ()),
            code="date_order",
        )
        reading.stop_if_refused()
    return readings[best[0]], best[0]


def day_number(date: datetime.date | None) -> float:
    return (date - EPOCH).days if date and date.year in _YEARS else np.nan
