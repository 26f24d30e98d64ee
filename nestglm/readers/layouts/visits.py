"""A row a visit to a nest."""

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.readers.columns.contents import read_contents
from nestglm.readers.columns.dates import read_dates
from nestglm.readers.columns.fate_guesses import Clues
from nestglm.readers.columns.fates import (
    ALIVE,
    FAILED,
    HATCHED,
    SUCCEEDED,
    UNKNOWN,
    check_codes_by_days,
    code_cures,
    code_for_failure,
    is_coded,
    is_told,
    read_states,
)
from nestglm.readers.columns.ids import id_keys, last_rows, parting_cures
from nestglm.readers.columns.nest_ages import choose_age_column, dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.guesses import contents_cures
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.endings import (
    check_against_fate,
    final_fates,
    refuse_failed_survivors,
    states_by_contents,
    states_by_fate,
    with_unseen_failures,
)
from nestglm.readers.layouts.last_intervals import note_censored, success_shares
from nestglm.readers.layouts.units import Intervals, Units, gather, note_unexposed, unit_frequencies
from nestglm.readers.problems import Fix, Reading
from nestglm.readers.profile import hints
from nestglm.readers.roles import INTERVALS
from nestglm.study.study import Study
from nestglm.tables.cells import name_key


def visits_study(reading: Reading) -> Study:
    choose_age_column(reading)
    roles, options = reading.roles, reading.options
    if "contents" in options and "status" in roles and "fate" not in roles:
        roles["fate"] = roles.pop("status")
    elif "empty" in options and "contents" not in options:
        reading.refuse_table(
            "empty= needs contents=, the columns that count eggs and young.", *contents_cures(reading)
        )
    dates = read_dates(reading, ("date", "initiation"))
    reading.require_filled("date")
    date = dates.by_role["date"]
    recorded = {role: _states(reading, role, date) for role in ("status", "fate") if role in roles}
    contents = read_contents(reading) if "contents" in options else None
    tie = recorded.get("status") if contents is None else contents.total == 0
    if recorded:
        reading.record_losses(np.any([states == FAILED for states in recorded.values()], axis=0))
    order, units, ids = gather(reading, date, date if dates.on_calendar else None, tie=tie)
    date, recorded = date[order], {role: states[order] for role, states in recorded.items()}
    freq = unit_frequencies(reading, units)
    _refuse_intervals(reading, units, date)

    found = units.first_known(date)
    seasons = find_seasons(reading, dates.on_calendar, date, found)
    initiation = dates.by_role["initiation"][order] if "initiation" in dates.by_role else None
    age = None
    if (zeros := dates_of_age_zero(reading, date, found, initiation, seasons)) is not None:
        age_zero = units.first_known(zeros)
        reading.note(
            np.abs(zeros - age_zero) > (1 if options.get("times") else 1e-6),
            "the age does not follow from the nest's first known age and the dates. The first is used.",
        )
        age = date - age_zero

    final = final_fates(reading, units, recorded["fate"]) if "fate" in recorded else None
    if contents is not None:
        states = states_by_contents(reading, units, contents.take(order), final, age)
    elif final is None:
        states = recorded["status"]
        _refuse_dead_from_the_start(reading, units, states)
        check_against_fate(reading, units, states)
    else:
        states = states_by_fate(recorded.get("status"), final)
    if final is not None:
        watched = np.where(units.begins, units.each(np.maximum, date) - date, 0)
        check_codes_by_days(reading, _failure_code(roles["fate"]), final.fate, watched)
        refuse_failed_survivors(reading, states, recorded["fate"], final)
        states = with_unseen_failures(reading, units, states, final)
    reading.record_losses(states == FAILED)
    shares = np.broadcast_to(success_shares(reading, age), len(date))
    start, end, days, fates = _spells(reading, units, date, states, shares)
    if final is not None:
        fates = np.where((final.fate == SUCCEEDED) & (fates != FAILED), SUCCEEDED, fates)
    start, end, days = (values[freq[start] > 0] for values in (start, end, days))
    intervals = Intervals(
        start,
        n=np.ones(len(start)),
        k=states[end] != FAILED,
        days=days,
        freq=freq[start],
        age=None if age is None else age[start],
        day=(date - seasons.origin)[start],
        ends=end,
    )
    return assemble(reading, intervals, seasons, ids, units, Fates(fates, freq))


def _failure_code(name: str) -> str:
    return code_for_failure(name) or ("1" if name_key(name) == "fate" else "0")


def _states(reading: Reading, role: str, date: Array) -> Array:
    def clues() -> Clues:
        nests = pd.Series(date).groupby(id_keys(reading))
        watched = nests.transform("max") - nests.transform("min")
        is_short = (watched < watched.mean()).to_numpy()
        return Clues(last_rows(reading, date) if role == "status" else is_short, watched.to_numpy())

    return read_states(reading, role, _failure_code(reading.roles[role]), clues)


def _refuse_intervals(reading: Reading, units: Units, date: Array) -> None:
    """If every row has a length that matches the gaps between dates, the rows are intervals."""
    if {"layout", "date", "status", "fate", "contents"} & set(reading.options):
        return
    for name in (n for n in reading.table.columns if hints("days", n) and n not in reading.roles.values()):
        days, (earlier, later) = reading.table.numbers(name), units.pairs(~np.isnan(date))
        gaps, before, after = date[later] - date[earlier], days[earlier], days[later]
        matches = (gaps == before) | (gaps == after) | (gaps == (before + after) / 2)
        if len(gaps) and (days > 0).mean() > 0.98 and matches.mean() > 0.85:
            status = reading.roles["status"]
            named = {} if name_key(status) in INTERVALS.ranks["survived"] else {"survived": status}
            reading.refuse_table(
                f"{name} gives every row a length that matches the gaps between dates, so the rows seem to be "
                "intervals. Read as visits, each nest would lose one.",
                Fix(
                    "each row is an interval between visits",
                    {"exposure": name, "day": reading.roles["date"], **named},
                ),
                Fix("each row is a visit", {"layout": "visits"}),
            )
            reading.stop_if_refused()


def _refuse_dead_from_the_start(reading: Reading, units: Units, states: Array) -> None:
    """Nobody goes on visiting nests that had failed when found, so many such show a misread column."""
    failed, revisited = states == FAILED, units.begins & ~np.roll(units.begins, -1)
    at_first = (failed & revisited).sum()
    if 2 * at_first > np.count_nonzero(revisited & units.each(np.logical_or, failed)):
        name = reading.roles["status"]
        cures = contents_cures(reading) or [
            Fix(f"{name} is the final fate, which the last visit found", {"fate": name, "status": False})
        ]
        if (units.each(np.logical_or, failed) != failed).any():
            # It changes from visit to visit, so it is no final fate.
            cures = code_cures(name, 1, 0) * (is_coded(reading, "status") and not is_told(reading))
        reading.refuse_table(
            f"by {name} ({reading.meanings[name]}), "
            f"{counted(at_first, 'nest')} had failed on the first of several visits. If it is coded the "
            "other way round, list the values that mean failure as failed=[...]. If it is the final fate, "
            "name it with fate=, and any counts of eggs and young with contents=.",
            *cures,
        )
        reading.stop_if_refused()


def _spells(
    reading: Reading, units: Units, date: Array, states: Array, shares: Array
) -> tuple[Array, Array, Array, Array]:
    """The visits that start and end each interval, and its days; and on each row, the nest's fate."""
    position = np.arange(len(date))
    # A nest that went on after hatching was alive with young; otherwise hatching was its success.
    goes_on = position < units.last_where((states != HATCHED) & (states != UNKNOWN))
    states = np.where(states == HATCHED, np.where(goes_on, ALIVE, SUCCEEDED), states)
    ending = units.first_where((states == FAILED) | (states == SUCCEEDED))
    fate = np.append(states, ALIVE)[ending]
    after = position > ending
    if (contrary := after & (states != fate) & (states != UNKNOWN)).any():
        shown = reading.roles.get("status")
        reading.refuse(
            contrary,
            f"{'but ' * bool(shown)}an earlier visit found that the nest had ended otherwise. Correct the "
            f"{'status' if shown else 'counts'} or the date; if this is a new attempt, give it its own id.",
            shown,
            parting_cures(reading),
        )
    reading.note(after & (states == fate), "the nest had already ended, so the visit is left out.")

    live = (states == ALIVE) & ~after
    last = position == ending
    last_live = units.last_where(live)
    between = last & (states == SUCCEEDED) & (last_live >= 0) & (date > date[last_live])
    earlier, later = units.pairs(live)
    repeated = units.mask(earlier[date[earlier] == date[later]])
    reading.note(
        repeated & ~np.roll(last, -1),
        "the nest has another visit on the same day, and the last is kept. If an id stands for more than one "
        "nest, add the column that parts them, as id=['site', 'nest'].",
    )
    start, end = units.pairs((live & ~repeated) | (last & (states == FAILED)) | (between & (shares > 0)))
    reading.refuse_same_day(
        units.mask(end[date[end] == date[start]]),
        "the nest failed on a day when it was also seen alive, so there is no day on which it could have "
        "failed. Correct the date, or remove the live visit of that day.",
    )

    exposed = units.each(np.logical_or, units.mask(start))
    note_unexposed(reading, units.begins & ~exposed, "not seen alive and then again with a known status")
    reading.note(
        (states == UNKNOWN)
        & (position < np.where((fate == FAILED) | (shares > 0) & (fate == SUCCEEDED), ending, last_live)),
        "the status is not known, so the visit is passed over.",
    )
    unknown = np.roll(units.begins, -1) & (states == UNKNOWN) & (fate == ALIVE)
    note_censored(reading, exposed & unknown, between & (shares == 0))
    days = (date[end] - date[start]) * np.where(between[end], shares[end], 1)
    return start, end, days, np.where(units.each(np.logical_or, unknown), UNKNOWN, fate)
