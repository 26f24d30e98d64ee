"""A row a unit, with a place for each occasion: capture strings, MARK's known-fate pairs, or a column a day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import DataError, counted
from nestglm.keywords import option
from nestglm.readers.columns.dates import Dates, dates_in, read_dates
from nestglm.readers.columns.fates import ALIVE, FAILED, HATCHED, SUCCEEDED, UNKNOWN, read_states
from nestglm.readers.columns.ids import unique_ids
from nestglm.readers.columns.nest_ages import dates_of_age_zero
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layouts.assemble import assemble
from nestglm.readers.layouts.broods import counts_study, read_counts
from nestglm.readers.layouts.units import Intervals, Units, changes, note_unexposed
from nestglm.readers.layouts.visits import visits_study
from nestglm.readers.options import is_idle
from nestglm.readers.problems import Reading
from nestglm.readers.roles import column_series, find_column, no_such_column
from nestglm.study.study import Study
from nestglm.tables.cells import (
    Column,
    Text,
    as_text,
    cell_text,
    folded,
    stacked_cells,
    take_cells,
    text_column,
)
from nestglm.tables.date_text import parse_date
from nestglm.tables.table import Table

# The keywords that only some codings take.
_CODINGS = {
    **dict.fromkeys(("failed", "alive", "succeeded", "unknown", "hatched", "success"), ("alive",)),
    "end_age": ("alive", "known-fate"),
    **dict.fromkeys(("ages", "gains"), ("counts", "seen")),
}


def history_columns(table: Table, history: str | list[str]) -> list[str]:
    """The columns that a name, a list, a range such as `Day1:Day30` or the name of a matrix stands for."""
    names = list(table.columns)
    if isinstance(history, str):
        if name := find_column(history, table):
            return [name]
        first, last = (find_column(end.strip(), table) for end in history.partition(":")[::2])
        if ":" in history and first and last:
            # Numbered columns go by their numbers, however they are arranged.
            series = next(
                (own for own in column_series(table, 2).values() if {first, last} <= set(own)), names
            )
            return series[series.index(first) : series.index(last) + 1]
        found = [own for stem, own in column_series(table, 2).items() if folded(stem) == folded(history)]
        return found[0] if found else []
    columns = [find_column(name, table) for name in history]
    return [name for name in columns if name] if all(columns) else []


def history_cells(table: Table, names: list[str]) -> tuple[Text, Array]:
    """Every entry, a row after a row; and each row's number of entries. Short rows end in blanks."""
    if len(names) > 1:
        text = as_text(stacked_cells([table.columns[name] for name in names]))
        return replace(text, codes=text.codes.reshape(len(names), -1).T.ravel()), np.full(
            len(table), len(names)
        )
    text = as_text(table.columns[names[0]])
    strings = [level.replace(" ", "") for level in text.levels]
    width = max(map(len, strings), default=1)
    points = np.array([*strings, ""], dtype=f"U{width}").view(np.uint32)
    codes, distinct = pd.factorize(points)
    letters = text_column(np.array([chr(point).strip("\0") for point in distinct.tolist()], dtype=object))
    entries = letters.codes[codes].reshape(-1, width)[text.codes].ravel()
    return Text(entries, letters.levels), text.spread(list(map(len, strings)), 0)


def history_name(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]}:{names[-1]}"


def build(reading: Reading) -> Study:
    options, table, coding = reading.options, reading.table, reading.options["coding"]
    for keyword, codings in _CODINGS.items():
        if not is_idle(keyword, options.get(keyword, False)) and coding not in codings:
            text = f"{option(keyword)} does not apply to {option('coding', coding)}. Leave it out."
            raise DataError(f"{table.source}: {text}", code="keyword_does_not_apply", keyword=keyword)
    if not (names := history_columns(table, options["history"])):
        raise DataError(no_such_column("history", options["history"], table), code="no_such_column")
    if len(names) == 1 and not isinstance(table.columns[names[0]], Text):
        text = f"{names[0]} holds numbers, which have lost any leading zeros. Read that column as text."
        raise DataError(f"{table.source}: {text}", code="history_as_numbers")
    cells, widths = history_cells(table, names)
    usual = np.bincount(widths).argmax()
    if usual < 2:
        text = (
            f"a history needs two occasions or more, but {names[0]} has {usual}. Check {option('history')}."
        )
        raise DataError(f"{table.source}: {text}", code="history_length")
    reading.refuse(
        widths != usual,
        f"but most histories have {usual} entries. A spreadsheet may have dropped leading zeros: save them as text.",
        names[0],
        code="history_length",
    )
    reading.stop_if_refused()
    grid = cells.codes.reshape(len(table), -1)[:, :usual]
    if coding == "known-fate":
        cells, grid = _pairs(reading, cells, grid)
    times, on_calendar, are_ages = _occasions(reading, names, grid.shape[1] + (coding == "known-fate"))
    filled = (grid >= 0) & _within(reading, grid.shape[1])
    if (ids := unique_ids(reading)) is None:
        ids = np.arange(len(table)) + 1
        reading.roles.pop("id", None)
    note_unexposed(reading, filled.sum(axis=1) == 0, "the history is empty")

    # From here on the table has a row for each entry.
    rows, at = np.nonzero(filled)
    reading.meanings |= dict.fromkeys(names, "a history")
    reading.table = replace(table, columns={n: c for n, c in table.columns.items() if n not in names})
    reading.keep(rows)
    name = reading.roles["count" if coding == "counts" else "status"] = history_name(names)
    reading.table.columns[name] = take_cells(Text(grid[rows, at], cells.levels), np.arange(len(rows)))
    states = (
        None
        if coding == "counts"
        else read_states(reading, "status")
        if coding == "alive"
        else _fixed(reading)
    )
    if states is not None and (kept := _informative(reading, Units(changes(rows)), states)) is not None:
        reading.keep(kept)
        rows, at = rows[kept], at[kept]
    units, ids = Units(changes(rows)), take_cells(ids, rows)
    dates = read_dates(reading, ("initiation",))
    if dates.by_role and dates.on_calendar != on_calendar:
        text = f"{reading.roles['initiation']} and the occasions must both be dates, or both day numbers."
        reading.refuse_table(
            f"{text} Give {option('occasions')}, or {option('initiation', False)}.", code="mixed_dates"
        )
        reading.stop_if_refused()
    dates = Dates({**dates.by_role, "date": times[at]}, on_calendar)
    if coding == "alive":
        study = visits_study(reading, units, ids, dates)
    elif coding == "known-fate":
        study = _known_fates(reading, units, ids, dates, times[at + 1] - times[at])
    else:
        return _counted(reading, units, ids, dates, are_ages)
    if not are_ages:
        return study
    return replace(study, _core=study._core.rename(columns={"day": "age"}))


def _pairs(reading: Reading, cells: Text, grid: Array) -> tuple[Text, Array]:
    """MARK's pairs of live and dead, as one entry each. 00 is no entry."""
    letters = np.array([*cells.levels, "."], dtype=object)
    if max(map(len, letters)) == 1:
        if grid.shape[1] % 2:
            text = f"known-fate histories are pairs of digits, but these have {grid.shape[1]} digits."
            raise DataError(
                f"{reading.table.source}: {text} Check {option('coding')}.", code="history_length"
            )
        pairs = (grid[:, ::2] % len(letters)) * len(letters) + grid[:, 1::2] % len(letters)
        letters, grid = np.add.outer(letters, letters).ravel(), pairs
    unwatched = np.isin(letters, ["00", "0", "..", "."])
    return Text(grid.ravel(), letters.tolist()), np.where(unwatched[grid], -1, grid)


def _fixed(reading: Reading) -> Array:
    """The states of a coding that has only two entries."""
    name, coding = reading.roles["status"], reading.options["coding"]
    alive, lost = ("10", "11") if coding == "known-fate" else ("1", "0")
    text = as_text(reading.table.columns[name])
    known = {alive: ALIVE, lost: FAILED} | ({"TRUE": ALIVE, "FALSE": FAILED} if coding == "seen" else {})
    states = reading.states["status"] = text.spread(
        [known.get(level, UNKNOWN) for level in text.levels], UNKNOWN
    )
    problem = f"but with {option('coding', coding)} an entry is {alive}, {lost} or {'00' if lost == '11' else 'blank'}."
    reading.refuse(states == UNKNOWN, f"{problem} Correct it.", name, code="history_entry")
    return states


def _informative(reading: Reading, units: Units, states: Array) -> Array | None:
    """Zeros before the first 1 are not yet marked. After a death, more zeros say nothing."""
    if reading.options["coding"] == "known-fate":
        return None
    kept = np.arange(len(states)) >= units.first_where(states <= HATCHED)
    note_unexposed(reading, units.begins & ~units.each(np.logical_or, kept), "never seen alive")
    if reading.options["coding"] == "alive":
        kept &= ~(((states == FAILED) | (states == SUCCEEDED)) & ~changes(states) & ~units.begins)
    return kept


def _occasions(reading: Reading, names: list[str], size: int) -> tuple[Array, bool, bool]:
    """Each occasion's time, and whether those are calendar dates, or ages."""
    given, stem = reading.options.get("occasions"), re.sub(r"[\d\W_]+$", "", names[0])
    cells = [cell_text(time) for time in (range(1, size + 1) if given is None else given)]
    if given is None and len(names) == size and all(re.search(r"\d", name) for name in names):
        cells = [name if parse_date(name) else re.sub(r"^\D*", "", name) for name in names]
    if len(cells) != size:
        text = f"{option('occasions')} lists {len(cells)}, but the histories need {size}"
        pairs = ": the start of each pair, and the end of the last" * (
            reading.options["coding"] == "known-fate"
        )
        raise DataError(
            f"{reading.table.source}: {text}{pairs}.", code="bad_keyword_value", keyword="occasions"
        )
    row = Table(
        reading.table.source, {"occasions": text_column(np.array(cells, dtype=object))}, np.arange(size) + 1
    )
    dates, aside = dates_in(row, "occasions", {**reading.options, "season": False})
    reading.problems += [problem for problem in aside.problems if not len(problem.positions)]
    reading.stop_if_refused()
    if dates is None or not (np.diff(times := dates.by_role["date"]) > 0).all():
        text = f"the occasions must be days or dates that rise, but they are {', '.join(cells[:6])}"
        raise DataError(
            f"{reading.table.source}: {text}. List them in {option('occasions')}.", code="occasions_unread"
        )
    reading.settled |= aside.settled
    reading.has_years = aside.has_years
    has_own_ages = reading.roles.keys() & {"age_found", "age_day1", "initiation"}
    is_named = len(names) > 1 and folded(stem).startswith("age")
    are_ages = (
        not dates.on_calendar and not has_own_ages and (is_named or reading.options["coding"] == "counts")
    )
    if given is None and not dates.on_calendar:
        reading.note_table(
            f"the occasions are taken as {'ages' if are_ages else 'days'} {times[0]:g}, {times[1]:g} and so on to "
            f"{times[-1]:g}. If they count weeks or visits, the rate is for one of those and not for a day: for a "
            f"daily rate, give each occasion's day in {option('occasions')}.",
            code="occasions_assumed",
        )
    return times, dates.on_calendar, are_ages


def _within(reading: Reading, size: int) -> Array:
    """Which places lie from each row's first occasion to its last."""
    within, numbers = np.ones((len(reading.table), size), dtype=bool), np.arange(size) + 1
    for role, holds in (("first", np.greater_equal), ("last", np.less_equal)):
        if role in reading.roles:
            reading.require_filled(role)
            within &= holds(numbers, reading.counts(role, most=size)[:, None])
    return within


def _ages(reading: Reading, units: Units, dates: Dates) -> Array | None:
    date = dates.by_role["date"]
    found = units.first_known(date)
    seasons = find_seasons(reading, dates.on_calendar, date, found)
    zero = dates_of_age_zero(reading, date, found, dates.by_role.get("initiation"), seasons)
    return None if zero is None else date - zero


def _known_fates(reading: Reading, units: Units, ids: Column, dates: Dates, days: Array) -> Study:
    died, date, freq = reading.states["status"] == FAILED, dates.by_role["date"], reading.frequencies()
    reading.record_losses(died)
    reading.refuse(
        np.arange(len(died)) > units.first_where(died),
        "the history goes on after a death (11). Every later pair must be 00.",
        code="alive_after_end",
    )
    seasons = find_seasons(reading, dates.on_calendar, date, units.first_known(date))
    rows, age = np.flatnonzero(freq > 0), _ages(reading, units, dates)
    day, age = (date - seasons.origin)[rows], None if age is None else age[rows]
    intervals = Intervals(rows, np.ones(len(rows)), 1 - died[rows], days[rows], freq[rows], age, day)
    return assemble(reading, intervals, seasons, ids, units)


def _counted(reading: Reading, units: Units, ids: Column, dates: Dates, are_ages: bool) -> Study:
    """A marked animal that is searched for is a brood of one."""
    if reading.options["coding"] == "seen":
        count = least = 1.0 * (reading.states["status"] == ALIVE)
    else:
        count, least = read_counts(reading)
    age = dates.by_role["date"] if are_ages else _ages(reading, units, dates)
    if "ages" in reading.options:
        if age is None:
            raise DataError(f"{option('ages')} needs ages, as from {option('age_found')}.", code="needs_ages")
        outside = (age < reading.options["ages"][0]) | (age > reading.options["ages"][1])
        reading.note_table(
            f"{counted(outside.sum(), 'count')} outside {option('ages')} left out.", code="outside_ages"
        )
        count, least = (np.where(outside, np.nan, values) for values in (count, least))
    return counts_study(reading, units, ids, age, Dates({}, False) if are_ages else dates, count, least)
