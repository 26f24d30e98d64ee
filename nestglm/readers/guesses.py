"""Readings that a table's cells suggest where its names don't. They are proposed, never assumed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import listing
from nestglm.readers.columns.contents import EGGS
from nestglm.readers.options import keywords_of
from nestglm.readers.problems import Fix, Reading
from nestglm.readers.profile import HINTS, NOT_A_VISIT, Profile, hints, starting_counts
from nestglm.readers.roles import (
    BROODS,
    INTERVALS,
    LAYOUTS,
    NESTS,
    OUTCOMES,
    VISITS,
    Columns,
    find_column,
    match_columns,
)
from nestglm.tables.cells import as_text, name_key
from nestglm.tables.table import Table

Roles = dict[str, Any]

WEEK = 7


def contents_cures(reading: Reading) -> list[Fix]:
    names = Profile(reading.table, reading.options).contents
    return [Fix(f"a nest is alive while it holds {listing(names, joint='or')}", {"contents": names})] * bool(
        names
    )


def last_alive_column(table: Table, options: Mapping[str, Any], found: str, ended: str) -> str | None:
    """A column of dates that nearly always has one between these two."""
    cells = Profile(table, options)
    names = [
        name for name in cells.dates if name not in (found, ended) and not NOT_A_VISIT.search(name_key(name))
    ]
    for name in names if found in cells.dates and ended in cells.dates else ():
        if cells.are_in_order(found, name, ended) and np.mean(np.isnan(cells.dates[name][0])) < 0.6:
            return name
    return None


def guessed_readings(table: Table, options: Mapping[str, Any]) -> list[Fix]:
    """Whole readings, the likeliest first, that agree with the user's own keywords."""
    keywords, cures = set(options) - {"layout", "id_also"}, []
    for layout, roles in _readings(Profile(table, options)):
        asked = {
            role: find_column(options[role], table) for role in roles if options.get(role) and role != "id"
        }
        if (
            not keywords <= keywords_of(layout)
            or None in roles.values()
            or not asked.items() <= roles.items()
        ):
            continue
        match = match_columns(layout, table, options)
        in_doubt = {role for _, choices in match.problems for role, _ in choices}
        named = {
            role: name for role, name in roles.items() if match.roles.get(role) != name or role in in_doubt
        }
        named = {role: name for role, name in named.items() if role not in options}
        fits = {other: match_columns(other, table, {**options, **named}).fit for other in LAYOUTS.values()}
        rivals = [
            other for other, fit in fits.items() if fit == 1 and {*keywords, *named} <= keywords_of(other)
        ]
        if options.get("layout", layout.name if rivals == [layout] else None) != layout.name:
            named = {"layout": layout.name, **named}
        since = f", watched from {roles['found']}" if "found" in named else ""
        since += f" to {roles['last_checked']}" if since and "last_checked" in named else ""
        since += f", dated by {roles['date']}" if "date" in named else ""
        if layout is NESTS and not roles["fate"]:
            since += f", and it failed if {roles['last_checked']} is after {roles['last_present']}"
        cures.append(Fix(f"each row is {layout.row_is}{since}", named))
    return cures


def _readings(cells: Profile) -> Iterator[tuple[Columns, Roles]]:
    dates = sorted(
        (name for name in cells.dates if not cells.numbers_visits(name)),
        key=lambda name: (bool(NOT_A_VISIT.search(name_key(name))), not hints("date", name)),
    )
    date = cells.named("date") or next(
        (name for name in dates if cells.dates[name][1] or hints("date", name)), None
    )
    threes = cells.in_order("found", "last_present", "last_checked")
    for three in threes:
        first, alive, checked = (cells.dates[name][0] for name in three)
        late = checked > alive
        if late.mean() > 0.9:
            late = alive - first < np.nanmean(alive - first)
        yield NESTS, dict(zip(NESTS.needs[0], (*three, cells.fate(late, three) or False), strict=True))
    for found, ended in cells.in_order("found", "ended")[:1]:
        if not threes or (ended not in threes[0] and hints("ended", ended)):
            days = cells.dates[ended][0] - cells.dates[found][0]
            fate = cells.fate(days < np.nanmean(days), (found, ended))
            if (unit := cells.unit(found)) and np.nanmedian(days) <= WEEK:
                yield INTERVALS, {"day": found, "until": ended, "survived": fate, "id": unit[0]}
            yield OUTCOMES, {"found": found, "ended": ended, "fate": fate}
    if not threes:
        yield from _by_exposure(cells)
        yield from _by_visit(cells, date if date and cells.unit(date) else None)


def _by_exposure(cells: Profile) -> Iterator[tuple[Columns, Roles]]:
    lengths = [
        n
        for n in cells.names
        if hints("days", n) and not hints("age", n) and (cells.table.numbers(n) > 0).any()
    ]
    name = cells.named("exposure", "days") or next(iter(lengths), None)
    if not name or not (cells.table.numbers(name) > 0).any():
        return
    for survivors in cells.names:
        if survivors != name and (starts := starting_counts(cells.table, survivors, [name])):
            n, k = cells.table.numbers(starts[0]), cells.table.numbers(survivors)
            is_brood = "hatch" in name_key(starts[0]) and "fledg" in name_key(survivors)
            is_pair = not EGGS.search(name_key(starts[0])) and not hints("fate", survivors)
            if is_brood or (is_pair and np.mean(n == k) >= 0.2):
                yield INTERVALS, {"exposure": name, "survived": survivors, "n": starts[0]}
                if not is_brood:
                    return
    days, unit = cells.table.numbers(name), cells.unit(None)
    fate = cells.fate(days < np.nanmean(days), [name], needs_sign=True)
    as_intervals = {"exposure": name, "survived": fate} | ({"id": unit[0]} if unit else {})
    readings = [(INTERVALS, as_intervals), (OUTCOMES, {"days": name, "fate": fate})]
    is_short = np.nanmedian(days) <= WEEK
    yield from readings[: 1 if unit else 2] if is_short else readings[::-1][: 2 if unit else 1]


def _by_visit(cells: Profile, date: str | None) -> Iterator[tuple[Columns, Roles]]:
    ages = [name for name in cells.names if hints("age", name) and (cells.table.numbers(name) > 0).any()]
    if not (clock := date or next(iter(ages), None)) or not (unit := cells.unit(clock)):
        return
    known = {"id": unit[0] if len(unit) == 1 else unit, "date" if date else "age": clock}
    if not date or date in cells.dates:
        days = pd.Series(cells.dates[date][0] if date else cells.table.numbers(clock))
        visits = known | {"date": clock}
        is_last = (days == days.groupby(cells.codes(unit)).transform("max")).to_numpy()
        if status := cells.fate(is_last, [*unit, clock, *cells.contents, *cells.counts(HINTS["young"])]):
            values = pd.Series(as_text(cells.table.columns[status]).codes).where(lambda codes: codes >= 0)
            if values.groupby(cells.codes(unit)).nunique().max() > 1:
                yield VISITS, visits | {"status": status}
            elif cells.contents:
                visits |= {} if name_key(status) in VISITS.ranks["status"] else {"fate": status}
            elif date:
                yield VISITS, visits | {"fate": status, "status": False}
        if cells.contents:
            yield VISITS, visits | {"contents": cells.contents}
            return
    counts = [
        name
        for name in cells.counts(HINTS["young"]) + cells.counts(HINTS["count"])
        if name not in (*unit, clock)
    ]
    yield BROODS, known | {"count": cells.named("count") or next(iter(counts), None)}
