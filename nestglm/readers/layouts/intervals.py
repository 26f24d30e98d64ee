"""The logistic-exposure layout: a row an interval."""

import numpy as np

from nestglm.arrays import Array
from nestglm.keywords import option
from nestglm.readers.columns.dates import Dates, days_between, read_dates
from nestglm.readers.columns.fates import (
    FAILED,
    SUCCEEDED,
    UNKNOWN,
    read_states,
)
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.units import Intervals, Units, gather, unit_frequencies
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.study.study import Study
from nestglm.tables.table import Table

# How far through its interval a row's age and day were taken.
SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}


def build(reading: Reading) -> Study:
    dates = read_dates(reading, ("day", "until"))
    days = _lengths(reading, dates)
    n, k = _outcomes(reading)
    if "fate" not in reading.roles:
        reading.record_losses(np.fmax(n - k, 0))
    day = dates.by_role.get("day")
    age = reading.numbers("age") if "age" in reading.roles else None

    ids, units = None, Units(np.ones(len(days), dtype=bool))
    if "id" in reading.roles:
        clocks = [clock for clock in (day, age) if clock is not None and not np.isnan(clock).any()]
        time = clocks[0] if clocks else np.arange(len(days), dtype=float)
        order, units, ids = gather(reading, time, day if dates.on_calendar and time is day else None)
        if not clocks and "fate" not in reading.roles:
            # With nothing to order them by, a nest's failure is its last interval wherever it was listed.
            again = np.lexsort([(k == 0)[order], units.codes])
            reading.keep(again)
            order = order[again]
        days, n, k = days[order], n[order], k[order]
        day, age = (None if clock is None else clock[order] for clock in (day, age))
    reading.units, freq, fates = units, unit_frequencies(reading, units), None
    if "fate" in reading.roles:
        fates = Fates(_final_fates(reading, units), freq)
        k = 1.0 * ~((fates.states == FAILED) & np.roll(units.begins, -1))
        reading.record_losses(1 - k)
    days = days + reading.same_day_failures(
        (days == 0) & (k < n),
        f"{reading.roles.get('exposure', 'the length')} is 0, so there is no day on which the loss could have "
        "happened. Give the days between the two visits.",
    )

    reading.note((days == 0) & (k >= n), "the interval has no exposure, and is left out.", code="no_exposure")
    reading.note(n == 0, "none was alive at the start, so the interval is left out.", code="none_alive")
    kept = (days > 0) & (n > 0) & (k >= 0) & (freq > 0)
    earlier, later = units.pairs(kept)
    if not (n > 1).any():
        reading.refuse(
            units.mask(later[k[earlier] == 0]),
            "the nest had failed in another interval. Correct the row, or give each nest its own id.",
            code="alive_after_end",
        )
    if (clock := age if day is None else day) is not None:
        _note_overlaps(reading, "age" if day is None else "day", clock, days, earlier, later)
    share = SHARES[reading.options.get("at", "start")]
    age = None if age is None else age - share * days
    day = day if day is None or "until" in reading.roles else day - share * days
    start = np.full(len(days), np.nan) if day is None else day
    seasons = find_seasons(
        reading, dates.on_calendar, np.append(start, start + days), units.first_known(start)
    )
    rows = np.flatnonzero(kept)
    intervals = Intervals(
        rows,
        n[rows],
        k[rows],
        days[rows],
        freq[rows],
        age=None if age is None else age[rows],
        day=None if day is None else (day - seasons.origin)[rows],
    )
    return assemble(reading, intervals, seasons, ids, units, fates)


def _lengths(reading: Reading, dates: Dates) -> Array:
    if "exposure" in reading.roles:
        return reading.days("exposure")
    return days_between(reading, dates, "day", "until")


def holds_counts(table: Table, n: str | None) -> bool:
    """Whether the rows count young, by the column of the number alive at the start."""
    return bool(n and (table.numbers(n) > 1).any())


def _outcomes(reading: Reading) -> tuple[Array, Array]:
    """The number alive at each interval's start and end, with NaN where that is not known."""
    roles, n = reading.roles, np.ones(len(reading.table))
    if "fate" in roles:
        if other := next((role for role in ("survived", "n") if role in roles), None):
            reading.refuse_table(
                f"{option('fate')} is the final fate of a whole nest, so it can't be used with {option(other)}.",
                Choice(f"{roles['fate']} is the nest's final fate", {"survived": False, "n": False}),
                Choice("each interval has its own outcome", {"fate": False}),
                code="fate_with_survived",
            )
            reading.stop_if_refused()
        reading.record_losses(read_states(reading, "fate") == FAILED)
        return n, n
    if "n" in roles:
        reading.require_filled("n")
        n = reading.counts("n")
    if holds_counts(reading.table, roles.get("n")):
        reading.require_filled("survived")
        return n, reading.counts("survived")
    states = read_states(reading, "survived")
    reading.note(
        states == UNKNOWN, "the outcome is not known, so the interval is left out.", code="unknown_outcome"
    )
    return n, np.where(states == UNKNOWN, np.nan, states != FAILED)


def _final_fates(reading: Reading, units: Units) -> Array:
    """Each nest's fate on all its rows, though it may be written on only one."""
    states, name = reading.states["fate"], reading.roles["fate"]
    final = np.append(states, UNKNOWN)[units.last_where(states != UNKNOWN)]
    reading.refuse(
        (states >= SUCCEEDED) & (states != UNKNOWN) & (states != final),
        "but a later row of the nest has another fate. Correct it; if these are two attempts, give each its own id.",
        name,
        code="fates_disagree",
    )
    reading.note(
        units.begins & (final == UNKNOWN),
        "the fate is not known, so all the nest's days count as survived.",
        code="unknown_fate",
    )
    return final


def _note_overlaps(
    reading: Reading, role: str, clock: Array, days: Array, earlier: Array, later: Array
) -> None:
    share = 0 if role == "day" and "until" in reading.roles else SHARES[reading.options.get("at", "start")]
    overlaps = clock[later] - clock[earlier] < (1 - share) * days[earlier] + share * days[later] - 1e-6
    reading.note(
        np.bincount(later[overlaps], minlength=len(days)) > 0,
        f"by {reading.roles[role]}, the interval overlaps the one before. Both are kept: remove any entered twice.",
        code="overlapping_intervals",
    )
