"""A row a visit to a nest."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import DataError, counted
from nestglm.keywords import option
from nestglm.readers.columns.contents import Contents, read_contents
from nestglm.readers.columns.dates import Dates, read_dates
from nestglm.readers.columns.fates import (
    ALIVE,
    FAILED,
    HATCHED,
    SUCCEEDED,
    UNKNOWN,
    read_states,
)
from nestglm.readers.columns.nest_ages import dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import Fates, assemble
from nestglm.readers.layouts.endings import (
    final_fates,
    refuse_failed_survivors,
    states_by_contents,
    states_by_fate,
    with_unseen_failures,
)
from nestglm.readers.layouts.last_intervals import note_censored, success_shares
from nestglm.readers.layouts.units import Intervals, Units, gather, note_unexposed, unit_frequencies
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.study.study import Study
from nestglm.tables.cells import Column, Text, text_at

_RENESTS = Choice(
    "an id is a nest box, and a live visit after an ending begins a new nest", {"renests": True}
)


def build(reading: Reading) -> Study:
    roles, options = reading.roles, reading.options
    if "empty" in options and "contents" not in options:
        reading.refuse_table(
            f"{option('empty')} needs {option('contents')}, the columns that count eggs and young.",
            code="empty_needs_contents",
        )
    dates = read_dates(reading, ("date", "initiation"))
    reading.require_filled("date")
    date = dates.by_role["date"]
    recorded = {role: read_states(reading, role) for role in ("status", "fate") if role in roles}
    contents = read_contents(reading) if "contents" in options else None
    tie = recorded.get("status") if contents is None else contents.total == 0
    if recorded:
        reading.record_losses(np.any([states == FAILED for states in recorded.values()], axis=0))
    elif contents is not None:
        reading.record_losses(contents.total == 0)
    order, units, ids = gather(reading, date, date if dates.on_calendar else None, tie=tie)
    contents = None if contents is None else contents.take(order)
    if options.get("renests"):
        units, ids = _attempts(reading, units, ids, contents)
    dates = Dates({role: days[order] for role, days in dates.by_role.items()}, dates.on_calendar)
    return visits_study(reading, units, ids, dates, contents)


def visits_study(
    reading: Reading, units: Units, ids: Column, dates: Dates, contents: Contents | None = None
) -> Study:
    """From each nest's visits in order of time, whose states the reading holds."""
    options, recorded, date = reading.options, reading.states, dates.by_role["date"]
    freq = unit_frequencies(reading, units)
    found = units.first_known(date)
    seasons = find_seasons(reading, dates.on_calendar, date, found)
    initiation = dates.by_role.get("initiation")
    age = None
    if (zeros := dates_of_age_zero(reading, date, found, initiation, seasons)) is not None:
        age_zero = units.first_known(zeros)
        reading.note(
            np.abs(zeros - age_zero) > (1 if options.get("times") else 1e-6),
            "the age does not follow from the nest's first known age and the dates. The first is used.",
            code="ages_disagree",
        )
        age = date - age_zero

    final = final_fates(reading, units, recorded["fate"]) if "fate" in recorded else None
    if contents is not None:
        states = states_by_contents(reading, units, contents, final, age)
    elif final is None:
        states = recorded["status"]
    else:
        states = states_by_fate(recorded.get("status"), final)
    if final is not None:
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


def _attempts(reading: Reading, boxes: Units, ids: Column, contents: Contents | None) -> tuple[Units, Column]:
    """The nests in each box, and their labels."""
    if contents is not None:
        live, over = contents.total > 0, contents.total == 0
    elif (status := reading.states.get("status")) is not None:
        live, over = status <= HATCHED, (status == SUCCEEDED) | (status == FAILED)
    else:
        raise DataError(
            f"{reading.table.source}: {option('renests', True)} needs the state on each visit, as "
            f"{option('status')} or {option('contents')}.",
            code="renests_need_states",
        )
    earlier, later = boxes.pairs((live | over) & (np.arange(len(live)) >= boxes.first_where(live)))
    nests = Units(boxes.begins | boxes.mask(later[over[earlier] & live[later]]))
    reading.units, numbers = nests, nests.codes - nests.codes[boxes.firsts][boxes.codes] + 1
    reading.record_units(nests.begins)
    again = nests.begins & ~boxes.begins
    reading.note(
        again,
        f"{counted(again.sum(), 'new nest begins', 'new nests begin')} under an id that was used before.",
        code="renests",
        severity="info",
    )
    return nests, Text(nests.codes, [f"{text_at(ids, at)} #{numbers[at]}" for at in nests.firsts])


def _note_lone_deaths(reading: Reading, units: Units, date: Array, states: Array, fate: Array) -> None:
    """Where only deaths are written down after the last round of checks, the survivors' days are missing."""
    final = date == date.max()
    if final.sum() < 2 or (states[final] != FAILED).any() or not (states == ALIVE).any():
        return
    left = (
        np.roll(units.begins, -1)
        & (states == ALIVE)
        & (fate == ALIVE)
        & (date == date[states == ALIVE].max())
    )
    if left.sum() >= 2:
        reading.note(
            final,
            f"the last date holds only deaths, and {left.sum():,} that were alive have no check then. If those "
            "were still alive, survival is too low: add their checks, or end every record earlier, with "
            f"{option('end_day')}.",
            code="last_date_only_deaths",
            biases=True,
        )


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
            [_RENESTS] * (reading.layout.name == "visits" and not reading.options.get("renests")),
            code="alive_after_end",
        )
    reading.note(
        after & (states == fate),
        "the nest had already ended, so the visit is left out.",
        code="visit_after_end",
    )

    live = (states == ALIVE) & ~after
    last = position == ending
    last_live = units.last_where(live)
    between = last & (states == SUCCEEDED) & (last_live >= 0) & (date > date[last_live])
    earlier, later = units.pairs(live)
    repeated = units.mask(earlier[date[earlier] == date[later]])
    reading.note(
        repeated & ~np.roll(last, -1),
        "the nest has another visit on the same day, and the last is kept. If an id stands for more than one "
        f"nest, add the column that parts them, as {option('id', ['site', 'nest'])}.",
        code="same_day_visits",
    )
    start, end = units.pairs((live & ~repeated) | (last & (states == FAILED)) | (between & (shares > 0)))
    next_day = reading.same_day_failures(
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
        code="unknown_status",
    )
    unknown = np.roll(units.begins, -1) & (states == UNKNOWN) & (fate == ALIVE)
    note_censored(reading, exposed & unknown, between & (shares == 0))
    days = (date[end] - date[start]) * np.where(between[end], shares[end], 1) + next_day[end]
    _note_lone_deaths(reading, units, date, states, fate)
    return start, end, days, np.where(units.each(np.logical_or, unknown), UNKNOWN, fate)
