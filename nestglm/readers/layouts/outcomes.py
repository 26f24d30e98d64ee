"""A row a nest whose end is known or already estimated: Mayfield's days, or the dates found and ended."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.readers.columns.dates import Dates, read_dates
from nestglm.readers.columns.fate_guesses import Clues
from nestglm.readers.columns.fates import (
    FAILED,
    UNKNOWN,
    as_final,
    check_codes_by_days,
    code_for_failure,
    read_states,
)
from nestglm.readers.columns.ids import repeated_ids, unique_ids
from nestglm.readers.columns.nest_ages import choose_age_column, dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.guesses import WEEK, last_alive_column
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.units import Intervals, note_unexposed
from nestglm.readers.problems import Fix, Reading
from nestglm.readers.profile import starting_counts
from nestglm.readers.roles import INTERVALS
from nestglm.study.study import Study
from nestglm.tables.cells import MISSING, is_missing, name_key

_SLACK = 1e-9


def outcomes_study(reading: Reading) -> Study:
    _choose_columns(reading)
    choose_age_column(reading)
    _refuse_other_layouts(reading)
    dates = read_dates(reading, ("found", "ended", "initiation"))
    found, days = _exposure(reading, dates)
    states = _states(reading, days)
    failed, freq = states == FAILED, reading.frequencies()
    reading.record_losses(failed)
    roles = reading.roles
    cause = f"{roles['days']} is 0" if "days" in roles else f"{roles['ended']} equals {roles['found']}"
    reading.refuse_same_day(
        failed & (days == 0),
        f"the nest failed, but {cause}, so there is no day on which it could have failed. Correct that, or "
        "leave out a nest that had failed when it was found.",
    )
    if not MISSING & {str(value) for value in reading.options.get("unknown", ())}:
        blank = is_missing(reading.table.columns[roles["fate"]])
        reading.note(
            blank & (days > 0),
            f"{counted((blank & (days > 0)).sum(), 'nest')} with no {roles['fate']} left out. To count their days "
            "as survived, give unknown=['NA'].",
        )
        freq = freq * ~blank
    counts = (freq > 0) & (days > 0)
    note_unexposed(reading, (freq > 0) & (days == 0) & ~failed, "ended on the day found")
    reading.note(
        counts & (states == UNKNOWN), "the fate is not known, so all the nest's days count as survived."
    )
    if "days" not in roles:
        reading.note_table(
            f"each failure is placed on the last day before {roles['ended']}. If that is only the visit that found "
            "the nest failed, survival is too high: read the last live visit too, as last_present= with last_checked=."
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


def _choose_columns(reading: Reading) -> None:
    """Days win over the two dates, unless the end is named. Beside days, dates only say when they began."""
    roles, options = reading.roles, reading.options
    if options.get("ended") and "found" in roles and not options.get("days"):
        roles.pop("days", None)
    if "days" not in roles:
        return
    for role in ("found", "ended"):
        unasked = role in roles and not options.get(role)
        if unasked and (role == "ended" or is_missing(reading.table.columns[roles[role]]).any()):
            del roles[role]
    if "found" in roles and "ended" in roles:
        reading.refuse_table(
            "days= and ended= each give the exposure. Name only one.",
            *(
                Fix(f"{roles[kept]} is to be used", {other: None})
                for kept, other in (("days", "ended"), ("ended", "days"))
            ),
        )
        reading.stop_if_refused()
    if "found" not in roles and "ended" not in roles and not options.get("age_day1"):
        roles.pop("age_day1", None)
    undated = [
        role
        for role in ("age_day1", "initiation")
        if options.get(role) and not {"found", "ended"} & set(roles)
    ]
    for role in undated:
        reading.refuse_table(
            f"{role}= needs the date on which each nest was found. Name that column with found=.",
            Fix("ages are not needed", {role: False}),
        )
        reading.stop_if_refused()


def _refuse_other_layouts(reading: Reading) -> None:
    """Where only the names of the columns led here, the cells may say otherwise."""
    roles, table = reading.roles, reading.table
    if {"layout", "days", "ended"} & set(reading.options):
        return
    if "days" in roles:
        _doubt_days(reading)
    elif "id" in roles and repeated_ids(reading).mean() > 0.5:
        as_intervals = {
            "day": roles["found"],
            "until": roles["ended"],
            "survived": roles["fate"],
            "fate": None,
            "found": None,
        }
        reading.refuse_table(
            "most ids are on several rows, so each row may be an interval between visits, and not a whole nest.",
            Fix("each row is an interval between visits", as_intervals),
            Fix("each row is a nest", {"ended": roles["ended"]}),
        )
    elif alive := last_alive_column(table, reading.options, roles["found"], roles["ended"]):
        as_nests = {
            "found": roles["found"],
            "last_present": alive,
            "last_checked": roles["ended"],
            "fate": roles["fate"],
        }
        reading.refuse_table(
            f"{roles['ended']} may be the day on which each nest ended, or only the visit after {alive}.",
            Fix(f"a nest failed at some time between {alive} and {roles['ended']}", as_nests),
            Fix(f"{roles['ended']} is the day on which it ended", {"ended": roles["ended"]}),
        )
    reading.stop_if_refused()


def _doubt_days(reading: Reading) -> None:
    name, fate, has_ids = reading.roles["days"], reading.roles["fate"], "id" in reading.roles
    as_intervals = {"exposure": name, "survived": fate, "fate": None}
    days = reading.table.numbers(name)
    if starts := starting_counts(reading.table, fate, reading.roles.values()):
        why = f"{fate} may count the survivors of {starts[0]}"
        as_intervals["n"] = starts[0]
    elif has_ids and repeated_ids(reading).mean() > 0.5:
        why = "most ids are on several rows"
    elif not has_ids and name_key(name) in INTERVALS.ranks["exposure"] and np.mean(days <= WEEK) > 0.5:
        why = "most rows last a week or less"
    else:
        return
    reading.refuse_table(
        f"{why}, so {name} may be the length of an interval between visits, and not a nest's whole exposure.",
        Fix("each row is an interval between visits", as_intervals),
        Fix("each row is a nest", {"days": name}),
    )


def _exposure(reading: Reading, dates: Dates) -> tuple[Array | None, Array]:
    """When each nest's exposure began, if that is known, and its days."""
    found, ended = dates.by_role.get("found"), dates.by_role.get("ended")
    if "days" not in reading.roles:
        reading.require_filled("found")
        reading.require_filled("ended")
        days = dates.by_role["ended"] - dates.by_role["found"]
        reading.refuse(
            days < 0,
            f"{reading.roles['ended']} is before {reading.roles['found']}. Correct one of the dates.",
        )
        return found, days
    days = reading.days("days")
    return found if ended is None else ended - days, days


def _states(reading: Reading, days: Array) -> Array:
    name, known = reading.roles["fate"], days[days > 0]
    if is_missing(reading.table.columns[name]).all():
        reading.require_filled("fate")
    code = code_for_failure(name) or "1"
    states = read_states(
        reading, "fate", code, lambda: Clues(days < (known.mean() if len(known) else 0), days)
    )
    check_codes_by_days(reading, code, states, days)
    return states
