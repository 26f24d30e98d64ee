"""A row a count of a clutch or brood."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.keywords import option
from nestglm.readers.columns.covariates import labels
from nestglm.readers.columns.dates import Dates, read_dates
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import assemble
from nestglm.readers.layouts.units import Intervals, Units, gather, note_unexposed, unit_frequencies
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.study.constant_rate import constant_rate
from nestglm.study.series import all_counts, as_read, largest_from_here, parted
from nestglm.study.study import Study
from nestglm.tables.cells import Column, as_text, is_missing

_INEXACT = re.compile(
    r"[+?~<>≥≤±]|\d ?(?:[-\u2013/]|or|to) ?\d|^(?:ca?\.?|about|approx\w*\.?|at least|m(?:in|ax)\.?) ?\d"
    r"|^(?:unk|unknown|uncertain)$",
    re.IGNORECASE,
)
_AT_LEAST = re.compile(r"(\d{1,4}) ?(?:\+|or more)|(?:≥|>=|at least|min\.?) ?(\d{1,4})", re.IGNORECASE)
# Ages are often estimates, rounded on each visit.
_AGE_SLACK_DAYS = 1


def build(reading: Reading) -> Study:
    has_ages = "age" in reading.roles or "hatch_date" in reading.roles
    # Without ages, the date serves to order the counts and to measure the intervals.
    time, dates = _ages(reading) if has_ages else _dates_alone(reading)
    date = dates.by_role.get("date", np.full(len(time), np.nan))
    if "ages" in reading.options:
        first, last = reading.options["ages"]
        inside = ~((time < first) | (time > last))
        if outside := (~inside).sum():
            reading.note_table(
                f"{counted(outside, 'count')} outside ages {first:g} to {last:g} left out.",
                code="outside_ages",
                severity="info",
            )
            reading.keep(inside)
            time, date = time[inside], date[inside]
    count, least = read_counts(reading)
    is_counted = ~np.isnan(count)
    if "age" in reading.roles:
        reading.require_filled("age", where=is_counted & np.isnan(time))
    else:
        reading.require_filled("date", where=is_counted)
        if has_ages:
            reading.require_filled("hatch_date", where=is_counted & np.isnan(time))

    has_calendar = dates.on_calendar and not np.isnan(date[~np.isnan(time)]).any()
    order, units, ids = gather(reading, time, date if has_calendar else None, tie=least)
    time, date, count, least = time[order], date[order], count[order], least[order]
    if has_ages:
        date = _hatch_dates(reading, units, date - time) + time
    dates = Dates({"date": date} if dates.by_role else {}, dates.on_calendar)
    return counts_study(reading, units, ids, time if has_ages else None, dates, count, least)


def counts_study(
    reading: Reading, units: Units, ids: Column, age: Array | None, dates: Dates, count: Array, least: Array
) -> Study:
    """From each brood's counts in order of time. `least` also has those that are only lower bounds."""
    date = dates.by_role.get("date", np.full(len(count), np.nan))
    has_ages, time = age is not None, date if age is None else age
    freq = unit_frequencies(reading, units)

    exact, smaller = _one_a_day(units, time, count)
    reading.note(
        smaller,
        f"{counted(smaller.sum(), 'count')} left out, as the largest of several on one day is kept. If an id "
        f"stands for more than one brood, add the column that parts them, as {option('id', ['site', 'brood'])}.",
        code="same_day_counts",
    )
    usable = exact & (freq > 0)
    inexact = np.isnan(count)
    start, end, count = _spells(reading, units, count, usable)
    reading.record_losses(np.bincount(start, np.maximum(count[start] - count[end], 0), len(count)))
    exposed = units.each(np.logical_or, units.mask(start))
    note_unexposed(reading, units.begins & ~exposed, "no two usable counts, the first above 0")

    seasons = find_seasons(reading, dates.on_calendar, date, units.first_known(date))
    # The counts themselves follow the intervals, so that they get their covariates in the same way.
    seen = np.flatnonzero(_one_a_day(units, time, least)[0] & (freq > 0)) if len(start) else start
    rows = np.append(start, seen)
    both = Intervals(
        rows,
        np.append(count[start], least[seen]),
        np.append(count[end], least[seen]),
        np.append(time[end] - time[start], np.full(len(seen), np.nan)),
        freq[rows],
        time[rows] if has_ages else None,
        (date - seasons.origin)[rows] if dates.by_role else None,
    )
    study = parted(assemble(reading, both, seasons, ids, units), len(start), inexact[seen])
    study = _with_returns_noted(reading, study, units, count, usable)
    # hatch_size needs the count on hatching day, even if its interval was a gain and is left out.
    spare = usable & exposed & ~units.mask(start) & ~units.mask(end)
    if not (has_ages and spare.any()):
        return study
    counts = {"unit": np.asarray(labels(ids)[spare]), "age": time[spare], "count": count[spare]}
    return replace(study, spare_counts=pd.DataFrame(counts))


def _dates_alone(reading: Reading) -> tuple[Array, Dates]:
    for keyword in ("ages", "age_blocks"):
        if keyword in reading.options:
            reading.refuse_table(
                f"{option(keyword)} needs ages. Name their column with {option('age')} or {option('hatch_date')}, "
                "or leave it out.",
                Choice("there are no ages", {keyword: None}),
                code="needs_ages",
            )
    reading.stop_if_refused()
    dates = read_dates(reading, ("date",))
    return dates.by_role["date"], dates


def _one_a_day(units: Units, time: Array, count: Array) -> tuple[Array, Array]:
    """The rows that have a count which is the largest of its day, and the other rows that have one."""
    is_counted = ~np.isnan(count)
    earlier, later = units.pairs(is_counted)
    smaller = units.mask(earlier[time[earlier] == time[later]])
    return is_counted & ~smaller, smaller


def _ages(reading: Reading) -> tuple[Array, Dates]:
    """Each count's age, and its date if that is known."""
    roles = reading.roles
    dates = read_dates(reading, ("date", "hatch_date"))
    if "hatch_date" not in roles:
        return reading.numbers("age"), dates
    hatch = _filled_by_id(reading, dates.by_role["hatch_date"])
    if "date" not in roles:
        age = reading.numbers("age")
        return age, Dates({"date": hatch + age}, dates.on_calendar)
    by_dates = dates.by_role["date"] - hatch
    if "age" not in roles:
        return by_dates, dates
    age = reading.numbers("age")
    reading.note(
        np.abs(age - by_dates) > 1e-6,
        f"{roles['age']} is not {roles['date']} minus {roles['hatch_date']}, and {roles['age']} is used. "
        f"To go by the dates, give {option('hatch_date', roles['hatch_date'])} and no {option('age')}.",
        code="ages_disagree",
    )
    return np.where(np.isnan(age), by_dates, age), dates


def _filled_by_id(reading: Reading, hatch: Array) -> Array:
    """A hatch date need be written only once, where an id has only one."""
    if not np.isnan(hatch).any():
        return hatch
    ids = as_text(reading.table.columns[reading.roles["id"]])
    first, last = (np.full(len(ids.levels) + 1, np.nan) for _ in range(2))
    np.fmin.at(first, ids.codes, hatch)
    np.fmax.at(last, ids.codes, hatch)
    return np.where(np.isnan(hatch) & (first == last)[ids.codes], first[ids.codes], hatch)


def _hatch_dates(reading: Reading, units: Units, by_row: Array) -> Array:
    hatch = units.first_known(by_row)
    if "age" in reading.roles:
        slack, cause = _AGE_SLACK_DAYS, "the age and the date imply another hatch date than on"
    else:
        slack, cause = 0, f"{reading.roles['hatch_date']} differs from that on"
    reading.refuse(
        np.abs(by_row - hatch) > slack + 1e-6,
        f"{cause} the brood's first row. Correct it; if these are two broods, give each its own id.",
        code="hatch_dates_differ",
    )
    return hatch


def read_counts(reading: Reading) -> tuple[Array, Array]:
    """The exact counts; and the same with the number seen, where a count is written as `2+`."""
    table, name = reading.table, reading.roles["count"]
    numbers = table.numbers(name)
    strays = table.strays(name, numbers)
    at_least: Array | float = np.nan
    if strays.any():
        text = as_text(table.columns[name])
        inexact = strays & text.spread([bool(_INEXACT.search(level)) for level in text.levels], False)
        found = (_AT_LEAST.fullmatch(level) for level in text.levels)
        at_least = text.spread([float(own[1] or own[2]) if own else np.nan for own in found], np.nan)
        used = "" if np.isnan(at_least).all() else " A detection model takes one such as '2+' as 2 seen."
        reading.note(
            inexact,
            f"which is not exact: {counted(inexact.sum(), 'such count')} left out.{used}",
            name,
            code="inexact_counts",
        )
        # A word such as `dead` may mean 0, and leaving it out would hide a loss.
        problem = "which is not a count. Write a number, or leave the cell blank if there was no count."
        reading.refuse(strays & ~inexact, problem, name, code="not_a_count")
    empty = is_missing(table.columns[name])
    reading.note(empty, f"{name} is missing: {counted(empty.sum(), 'row')} left out.", code="missing_counts")
    count = reading.counts("count", numbers)
    return count, np.where(strays, at_least, count)


def _spells(reading: Reading, units: Units, count: Array, usable: Array) -> tuple[Array, Array, Array]:
    """The rows that start and end each interval, and the counts after `gains=` has had its say."""
    gains = reading.options.get("gains", "keep")
    if gains == "backfill":
        largest_later = largest_from_here(np.where(usable, count, 0), units.codes)
        raised = usable & (largest_later > count)
        reading.note(
            raised,
            f"{counted(raised.sum(), 'count')} raised to a larger later count of the brood. Young missed at their "
            "last counts still pass for dead, which a model with 'detection ~ 1' allows for.",
            code="counts_backfilled",
            biases=True,
            cured_by="detection",
        )
        count = largest_later
    start, end = units.pairs(usable)
    kept = count[start] > 0
    if gains == "drop":
        dropped = kept & (count[end] > count[start])
        reading.note(
            units.mask(end[dropped]),
            f"{counted(dropped.sum(), 'interval')} with a gain left out.",
            code="gains_dropped",
            biases=True,
        )
        kept &= ~dropped
    return start[kept], end[kept], count


def _with_returns_noted(reading: Reading, study: Study, units: Units, count: Array, usable: Array) -> Study:
    """Where young are seen after a count of 0, no interval has a gain to refuse, and they die twice."""
    start, end = units.pairs(usable)
    returns = (count[start] == 0) & (count[end] > 0)
    if not returns.any():
        return study
    filled = as_read(all_counts(study), "backfill")
    reading.note(
        units.mask(end[returns]),
        "young were counted after a count of 0. A model such as 'dsr ~ 1; detection ~ 1' allows for that. In any other "
        "the 0 stands as a loss, so a chick can die more than once, and survival is too low. Reading with "
        f"{option('gains', 'backfill')} gives {counted(filled.losses, 'loss', 'losses')} for "
        f"{study.losses:,}, and a constant daily survival of {constant_rate(filled):.6f}.",
        code="seen_after_zero",
        biases=True,
        cured_by="detection",
    )
    return replace(study, notes=(*study.notes, reading.notes[-1]))
