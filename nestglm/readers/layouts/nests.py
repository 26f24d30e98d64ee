"""Program MARK's layout: a row a nest."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.readers.columns.dates import read_dates
from nestglm.readers.columns.fate_guesses import CLEARLY_LONGER, Clues, longer_by
from nestglm.readers.columns.fates import (
    FAILED,
    SUCCEEDED,
    UNKNOWN,
    as_final,
    code_cures,
    code_for_failure,
    is_asked,
    is_coded,
    is_told,
    read_states,
)
from nestglm.readers.columns.ids import unique_ids
from nestglm.readers.columns.nest_ages import choose_age_column, dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.last_intervals import note_censored, success_shares
from nestglm.readers.layouts.units import Intervals, note_unexposed
from nestglm.readers.problems import Reading
from nestglm.study.study import Study
from nestglm.tables.cells import is_missing

_DATES = ("found", "last_present", "last_checked")


def nests_study(reading: Reading) -> Study:
    choose_age_column(reading)
    dates = read_dates(reading, (*_DATES, "initiation"))
    found, present, checked = (dates.by_role[role] for role in _DATES)
    if "fate" in reading.roles:
        states = read_states(reading, "fate", "1", lambda: Clues(checked > present, present - found))
    else:
        states = np.where(checked > present, FAILED, SUCCEEDED)
    failed = states == FAILED
    reading.record_losses(failed)
    freq = reading.frequencies()
    _refuse_impossible(reading, found, present, checked, states)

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


def _refuse_impossible(reading: Reading, found: Array, present: Array, checked: Array, states: Array) -> None:
    first, last_present, last_checked = (reading.roles[role] for role in _DATES)
    failed = states == FAILED
    reading.require_filled("found")
    reading.require_filled("last_present")
    reading.require_filled("last_checked", where=failed)
    if "fate" in reading.roles and is_missing(reading.table.columns[reading.roles["fate"]]).all():
        reading.require_filled("fate")
    reading.refuse(present < found, f"{last_present} is before {first}. Correct one of the dates.")
    reading.refuse(checked < present, f"{last_checked} is before {last_present}. Correct one of the dates.")
    no_last_interval = checked == present
    if "fate" in reading.roles and not _refuse_reversed(reading, states, present - found, no_last_interval):
        reading.refuse_same_day(
            failed & no_last_interval,
            f"the nest failed, but {last_checked} equals {last_present}, so there is no day on which it "
            f"could have failed. Set {last_checked} to the visit that found it failed.",
        )


def _refuse_reversed(reading: Reading, states: Array, lived: Array, no_last_interval: Array) -> bool:
    """Only a failed nest needs a check after it was last alive, so the dates show which code is failure.

    Where the others have such a check too, only their longer lives can show it.
    """
    name, failed, survived = reading.roles["fate"], states == FAILED, states < FAILED
    impossible, if_reversed = (np.count_nonzero(fate & no_last_interval) for fate in (failed, survived))
    by_dates = impossible > 2 * if_reversed and (survived.any() or impossible == len(failed) > 1)
    by_dates = by_dates and (impossible > 1 or impossible == failed.sum())
    by_name = code_for_failure(name) == "0"
    fits_either = 2 * if_reversed < survived.sum() and not is_asked(reading)
    if is_told(reading) or not (by_dates or by_name or fits_either) or not is_coded(reading, "fate"):
        return False
    is_known = failed | survived
    if by_dates:
        evidence = (
            f"{impossible:,} of the {counted(failed.sum(), 'nest')} with a 1 were alive at their last check"
        )
    elif by_name:
        evidence = "its name suggests that 1 means survived"
    elif (longer := longer_by(lived[is_known], failed[is_known]).get(True, 0.0)) > CLEARLY_LONGER:
        evidence = (
            f"nests with a 1 lived longer ({np.nanmean(lived[failed]):.1f} days against "
            f"{np.nanmean(lived[survived]):.1f})"
        )
    else:
        if longer > 0:
            reading.note_table(
                f"in {name}, 1 is taken to mean failed, though those nests lived no shorter than the rest. "
                "If 0 means failed, give failed=[0]."
            )
        return False
    reading.refuse_table(
        f"{name} seems to be coded the other way round: 0 should mean survived and 1 failed, but {evidence}. "
        "If 0 means failed, give failed=[0]; if 1 does, give failed=[1].",
        *code_cures(name, 0, 1),
    )
    return True
