"""How far a nest's last interval counts: `success=`, `end_age=` and `end_day=`."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import DataError, counted
from nestglm.keywords import option
from nestglm.readers.columns.seasons import given_date
from nestglm.readers.layouts.units import Intervals, Units
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.study.cutting import A_ROW_A_NEST, ended, mean_wait
from nestglm.study.study import Study
from nestglm.tables.numerals import to_number

_SHARES = {"between": 0.0, "midpoint": 0.5, "at_visit": 1.0}
_SLACK = 1e-9


def success_shares(reading: Reading, ages: Array | None) -> Array | float:
    """The part that counts of an interval that ends in success. All of it, where `end_age` will cut it."""
    share = _SHARES[reading.options.get("success", "between")]
    return share if ages is None or "end_age" not in reading.options else np.where(np.isnan(ages), share, 1.0)


def note_censored(reading: Reading, unknown: Array, between: Array) -> None:
    bias = (
        " Leaving out last intervals only when they end in success makes survival too low, and can show an "
        f"effect of age where there is none. Give {option('end_age')}, the age at which a nest has succeeded, or "
        f"without ages {option('success', 'midpoint')}. If such a visit is dated on the day of success, give "
        f"{option('success', 'at_visit')}."
    )
    for mask, what, advice, code in (
        (unknown, "of unknown fate", "", "unknown_fate"),
        (between, "that succeeded between two visits", bias, "success_between_visits"),
    ):
        if count := mask.sum():
            verb = "counts to its" if count == 1 else "count to their"
            reading.note(
                mask,
                f"{counted(count, 'nest')} {what} {verb} last live visit.{advice}",
                code=code,
                biases=bool(advice),
            )


def cut_at_end_age(reading: Reading, intervals: Intervals, units: Units | None) -> tuple[Intervals, Array]:
    """The intervals up to `end_age`, whatever their fate, and the rows of the nests that lived to that age."""
    end_age, age, rows = reading.options.get("end_age"), intervals.age, intervals.rows
    if end_age is None:
        return intervals, rows[:0]
    if age is None or np.isnan(age).all():
        halfway = Choice("there are no ages", {"end_age": None, "success": "midpoint"})
        reading.refuse_table(
            f"{option('end_age')} needs ages. Name their column, with {option('age_found')}, "
            f"{option('initiation')} or {option('age')}; or else leave it out.",
            *[halfway] * ("success" in reading.layout.keywords),
            code="needs_ages",
        )
        return intervals, rows[:0]

    def nests_of(chosen: Array) -> Array:
        mask = np.bincount(rows[chosen], minlength=len(reading.table)) > 0
        return mask if units is None else units.each(np.logical_or, mask)

    def note(chosen: Array, what: str, code: str) -> None:
        mask = chosen if units is None else chosen & units.begins
        reading.note(mask, f"{counted(mask.sum(), 'nest')} {what}", code=code)

    late, lost = age >= end_age - _SLACK, intervals.k < intervals.n
    note(nests_of(np.isnan(age)), "with no age can't be cut at end_age.", "no_age_to_cut")
    note(
        nests_of(late) & ~nests_of(~late),
        f"found at age {end_age:g} or later left out.",
        "found_after_end_age",
    )
    note(
        nests_of(late & lost) & nests_of(~late),
        f"that failed after age {end_age:g} had succeeded by then.",
        "failed_after_end_age",
    )
    outlived = nests_of(late | (~lost & (age + intervals.days >= end_age - _SLACK)))
    days, past = intervals.days, age + intervals.days - end_age
    if (late & lost).any():
        # Nests were followed on, so a failure in an interval that straddles end_age may have come after it.
        hides_visits = reading.layout.name in A_ROW_A_NEST
        wait = mean_wait(age[lost], days[lost], intervals.freq[lost], end_age)
        days = np.where(hides_visits & ~lost & (past >= -_SLACK), end_age + wait - age, days)
        if reading.layout.name != "outcomes":
            reading.note_table(
                f"some nests failed after age {end_age:g}, so each counts to its first visit from that age on, "
                "and a few later days are included. For the exact rate up to that age, leave out "
                f"{option('end_age')}, read with {option('age_blocks', [end_age])} and fit age_block.",
                code="followed_past_end_age",
            )
    else:
        days = np.where(past > 0, end_age - age, days)
    cut = Intervals._make(
        None if values is None else values[~late] for values in intervals._replace(days=days)
    )
    return cut, np.flatnonzero(outlived)


def cut_at_end_day(reading: Reading, study: Study) -> Study:
    """A day's number, or a date without a year, ends every season. A date with its year ends the whole study."""
    if (given := reading.options.get("end_day")) is None:
        return study
    number = to_number(str(given))
    date, start = given_date(reading, "end_day") if np.isnan(number) else None, reading.seasons.start
    if not study.has("day") or (date and start is None):
        wanted = (
            f"the date of day 1, as {option('season_start')}" if study.has("day") else "dates or day numbers"
        )
        raise DataError(
            f"{study.source}: {option('end_day', given)} needs {wanted}.", code="end_day_needs_dates"
        )

    def last_day(part: Study) -> Array | float:
        if date is None:
            return number
        years = part.column("season") if part.has("season") else np.array(start.year or date.year or 2001)
        is_next_year = (date.month, date.day) < (start.month, start.day)
        return (
            date.in_years(np.array(date.year) if date.year else years + is_next_year)
            - start.in_years(years)
            + 1
        )

    if not len(shorter := ended(study, last_day)):
        raise DataError(
            f"{study.source}: no interval ends by {option('end_day', given)}.", code="nothing_kept"
        )
    return shorter
