"""Program MARK's layout: a row a nest."""

import numpy as np

from nestglm.arrays import Array
from nestglm.readers.columns.dates import read_dates
from nestglm.readers.columns.fates import (
    FAILED,
    SUCCEEDED,
    UNKNOWN,
    as_final,
    read_states,
)
from nestglm.readers.columns.ids import unique_ids
from nestglm.readers.columns.nest_ages import dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.last_intervals import note_censored, success_shares
from nestglm.readers.layouts.units import Intervals, note_unexposed
from nestglm.readers.problems import Reading
from nestglm.study.study import Study
from nestglm.tables.cells import is_missing

_DATES = ("found", "last_present", "last_checked")


def build(reading: Reading) -> Study:
    dates = read_dates(reading, (*_DATES, "initiation"))
    found, present, checked = (dates.by_role[role] for role in _DATES)
    states = (
        read_states(reading, "fate")
        if "fate" in reading.roles
        else np.where(checked > present, FAILED, SUCCEEDED)
    )
    failed = states == FAILED
    reading.record_losses(failed)
    freq = reading.frequencies()
    _refuse_impossible(reading, found, present, checked, failed)
    last_present, last_checked = (reading.roles[role] for role in _DATES[1:])
    if (same_day := failed & (checked == present)).any():
        checked = checked + reading.same_day_failures(
            same_day,
            f"the nest failed, but {last_checked} equals {last_present}, so there is no day on which it "
            f"could have failed. Set {last_checked} to the visit that found it failed.",
        )

    every_date = np.concatenate([found, present, checked]) if dates.on_calendar else found
    seasons = find_seasons(reading, dates.on_calendar, every_date, found)
    age_zero = dates_of_age_zero(reading, found, found, dates.by_role.get("initiation"), seasons)

    counts = freq > 0
    between = counts & (states < FAILED) & (checked > present)
    alive_to, shares = present, success_shares(reading, age_zero)
    if np.any(shares):
        alive_to = np.where(between, present + shares * (checked - present), present)
    survived_some = alive_to > found
    note_unexposed(reading, counts & (alive_to == found) & ~failed, "seen alive on one day only")
    note_censored(reading, counts & survived_some & (states == UNKNOWN), between & (shares == 0))
    # Each nest has two places, for the interval that it survived and the one in which it failed.
    places = np.flatnonzero(np.column_stack([survived_some & counts, failed & counts]))
    rows, lost = places >> 1, places & 1
    start = np.column_stack([found, present]).take(places)
    intervals = Intervals(
        rows,
        n=np.ones(len(rows), dtype=np.int64),
        k=1 - lost,
        days=np.column_stack([alive_to - found, checked - present]).take(places),
        freq=freq[rows],
        age=None if age_zero is None else start - age_zero[rows],
        day=start - np.asarray(seasons.origin)[rows] if np.ndim(seasons.origin) else start,
    )
    fates = Fates(as_final(states), freq)
    return assemble(reading, intervals, seasons, unique_ids(reading), fates=fates)


def _refuse_impossible(reading: Reading, found: Array, present: Array, checked: Array, failed: Array) -> None:
    first, last_present, last_checked = (reading.roles[role] for role in _DATES)
    reading.require_filled("found")
    reading.require_filled("last_present")
    reading.require_filled("last_checked", where=failed)
    if "fate" in reading.roles and is_missing(reading.table.columns[reading.roles["fate"]]).all():
        reading.require_filled("fate")
    reading.refuse(
        present < found,
        f"{last_present} is before {first}. Correct one of the dates.",
        code="dates_out_of_order",
    )
    reading.refuse(
        checked < present,
        f"{last_checked} is before {last_present}. Correct one of the dates.",
        code="dates_out_of_order",
    )
