"""A row a nest whose end is known or already estimated: Mayfield's days, or the dates found and ended."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.keywords import option
from nestglm.readers.columns.dates import Dates, days_between, read_dates
from nestglm.readers.columns.fates import (
    BLANK,
    FAILED,
    UNKNOWN,
    as_final,
    meanings_of,
    read_states,
)
from nestglm.readers.columns.ids import unique_ids
from nestglm.readers.columns.nest_ages import dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.units import Intervals, note_unexposed
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.study.study import Study
from nestglm.tables.cells import is_missing

_SLACK = 1e-9


def build(reading: Reading) -> Study:
    _check_columns(reading)
    dates = read_dates(reading, ("found", "ended", "initiation"))
    found, days = _exposure(reading, dates)
    blank = is_missing(reading.table.columns[reading.roles["fate"]])
    reading.require_filled("fate", where=bool(blank.all()))
    states = read_states(reading, "fate")
    failed, freq = states == FAILED, reading.frequencies()
    reading.record_losses(failed)
    roles = reading.roles
    cause = f"{roles['days']} is 0" if "days" in roles else f"{roles['ended']} equals {roles['found']}"
    days = days + reading.same_day_failures(
        failed & (days == 0),
        f"the nest failed, but {cause}, so there is no day on which it could have failed. Correct that, or "
        "leave out a nest that had failed when it was found.",
    )
    if BLANK not in meanings_of(reading.options, roles["fate"]):
        reading.note(
            blank & (days > 0),
            f"{counted((blank & (days > 0)).sum(), 'nest')} with no {roles['fate']} left out. To count their days "
            f"as survived, give {option('unknown', ['NA'])}.",
            code="blank_fate",
        )
        freq = freq * ~blank
    counts = (freq > 0) & (days > 0)
    note_unexposed(reading, (freq > 0) & (days == 0) & ~failed, "ended on the day found")
    reading.note(
        counts & (states == UNKNOWN),
        "the fate is not known, so all the nest's days count as survived.",
        code="unknown_fate",
    )
    if "days" not in roles:
        reading.note_table(
            f"each failure is placed on the last day before {roles['ended']}. If that is only the visit that "
            "found the nest failed, survival is too high: read the last live visit too, as "
            f"{option('last_present')} with {option('last_checked')}.",
            code="failure_on_last_day",
            biases=True,
        )

    # Without dates, any day will do as the start from which ages are counted.
    start = np.zeros(len(days)) if found is None else found
    seasons = find_seasons(reading, dates.on_calendar, np.append(start, start + days), start)
    age_zero = dates_of_age_zero(reading, start, start, dates.by_role.get("initiation"), seasons)
    last = np.where(failed, np.where(days > 1 + _SLACK, 1, days), 0)
    # Each nest has two places, for the days that it survived and the one on which it failed.
    places = np.flatnonzero(np.column_stack([counts & (days > last), counts & failed]))
    rows = places >> 1
    begins = np.column_stack([start, start + days - last]).take(places)
    intervals = Intervals(
        rows,
        n=np.ones(len(rows), dtype=np.int64),
        k=1 - (places & 1),
        days=np.column_stack([days - last, last]).take(places),
        freq=freq[rows],
        age=None if age_zero is None else begins - age_zero[rows],
        day=None if found is None else begins - np.broadcast_to(seasons.origin, len(days))[rows],
    )
    fates = Fates(as_final(states), freq)
    return assemble(reading, intervals, seasons, unique_ids(reading), fates=fates)


def _check_columns(reading: Reading) -> None:
    roles = reading.roles
    if {"days", "found", "ended"} <= roles.keys():
        reading.refuse_table(
            f"{option('days')} and {option('ended')} each give the exposure. Name only one.",
            Choice(f"{roles['days']} is to be used", {"ended": False}),
            Choice(f"{roles['ended']} is to be used", {"days": False}),
            code="days_and_ended",
        )
    for role in ("age_day1", "initiation"):
        if role in roles and not {"found", "ended"} & roles.keys():
            reading.refuse_table(
                f"{option(role)} needs the date on which each nest was found. Name that column with {option('found')}.",
                Choice("ages are not needed", {role: False}),
                code="needs_dates",
            )
    reading.stop_if_refused()


def _exposure(reading: Reading, dates: Dates) -> tuple[Array | None, Array]:
    """When each nest's exposure began, if that is known, and its days."""
    found, ended = dates.by_role.get("found"), dates.by_role.get("ended")
    if "days" not in reading.roles:
        days = days_between(reading, dates, "found", "ended")
        return found, days
    days = reading.days("days")
    return found if ended is None else ended - days, days
