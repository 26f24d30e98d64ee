"""One cell's text as a year, month and day."""

import datetime
import math
import re
import unicodedata
from typing import NamedTuple

EPOCH = datetime.date(1970, 1, 1)
# Stands in for a year that is not written. It is a leap year, so that 29 February is a date.
NO_YEAR = 4

_CLOCK = re.compile(
    r"(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(?:Z|UTC|GMT|[-+]\d\d:?\d*)?$",
    re.IGNORECASE,
)
_TIME = re.compile(r"[T,\s]+(?:at )?" + _CLOCK.pattern, re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,2})[.日]?")
_IN_FIGURES = re.compile(r"(\d{1,2})(?:[-/. ]|\. )(\d{1,2})(?:(?:[-/. ]|\. )(\d{4}|\d\d))?\.?")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_DASH = re.compile(r"\s*[-\u2010-\u2015\u2212]+\s*|\s+(?:to|until)\s+|(?<=-\d\d)/(?=\d{4}-)", re.IGNORECASE)
_AFTER_DAY = re.compile(r"\d\d?(?:st|nd|rd|th)?([-. ]*[^\W\d]{3}.*|[/.] ?\d.*)")
_LONGEST = 60


class Written(NamedTuple):
    """A date as written. Unless it is `settled`, `month` and `day` may be the other way round."""

    year: int
    month: int
    day: int
    settled: bool = True
    short_year: bool = False
    has_time: bool = False
    time: float = 0.0  # as a fraction of a day; NaN if there is no such time

    def date(self, dayfirst: bool = False) -> datetime.date | None:
        month, day = (self.day, self.month) if dayfirst and not self.settled else (self.month, self.day)
        return calendar_date(self.year, month, day)


def calendar_date(year: int, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(year, month, day)
    except (ValueError, OverflowError):
        return None


def full_year(year: int) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def time_of_day(text: str) -> float:
    """A cell such as `06:30` or `6:30 pm` as a fraction of a day, and any other as NaN."""
    found = _CLOCK.match(unicodedata.normalize("NFKC", text))
    return _fraction(found) if found else math.nan


def _fraction(clock: re.Match[str]) -> float:
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in clock.groups()[:3])
    half = (clock[4] or "").lower()
    if half and (hour <= 12 or half == "a"):
        hour = math.nan if hour > 12 else hour % 12 + 12 * (half == "p")
    fraction = (3600 * hour + 60 * minute + second) / 86_400
    return fraction if minute < 60 and second < 61 and fraction <= 1 else math.nan


def parse_date(text: str) -> Written | None:
    """None when the text has the form of no date. Whether such a day exists is left to `Written.date`."""
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text)
    time = _TIME.search(text)
    if not time:
        return _date_alone(text)
    written, fraction = _date_alone(text[: time.start()]), _fraction(time)
    return written and written._replace(has_time=fraction != 0, time=fraction)


def _date_alone(text: str) -> Written | None:
    if found := _YEAR_FIRST.fullmatch(text):
        return Written(int(found[1]), int(found[2]), int(found[3]))
    if found := _IN_FIGURES.fullmatch(text):
        year = full_year(int(found[3])) if found[3] else NO_YEAR
        return Written(year, int(found[1]), int(found[2]), False, len(found[3] or "") == 2)
    return _with_month_name(text) if _MONTH_NAME.search(text) and not split_range(text) else None


def split_range(text: str) -> tuple[str, str] | None:
    """The two dates of a cell such as `7-10 May 2021` or `30 May to 3 June`, each written out."""
    for dash in _DASH.finditer(text[: 2 * _LONGEST]):
        first, last = text[: dash.start()], text[dash.end() :]
        if re.fullmatch(r"\d\d?(st|nd|rd|th|\.)?", first) and (rest := _AFTER_DAY.fullmatch(last)):
            first = re.sub(r"\D", "", first) + rest[1]
        elif (month := re.fullmatch(r"([^\W\d]+\.? )\d\d?", first)) and re.fullmatch(
            r"\d\d?(,? \d{4})?", last
        ):
            last = month[1] + last
        elif first.isdecimal() or last.isdecimal():
            continue
        if not (start := _date_alone(first)) or not (end := _date_alone(last)):
            continue
        if start.year == NO_YEAR != end.year:
            year = end.year - (start.settled and (start.month, start.day) > (end.month, end.day))
            first = f"{first.rstrip('.')}{' ' if start.settled else '/'}{year}"
        return first, last
    return None


def _with_month_name(text: str) -> Written | None:
    from dateutil import parser

    # dateutil fills what is absent from a default, so two defaults show what was absent.
    try:
        one, other = (
            parser.parse(text, dayfirst=not text[:4].isdigit(), default=default, ignoretz=True)
            for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 1, 2))
        )
    except (ValueError, OverflowError):
        return None
    if one.day != other.day:
        return None
    return Written(one.year if one.year == other.year else NO_YEAR, one.month, one.day)


def looks_like_dates(levels: list[str]) -> bool:
    """Whether a column's first few values are all dates with a year."""
    dates = (parse_date(level) for level in levels[:5])
    return bool(levels) and all(date and date.year != NO_YEAR for date in dates)
