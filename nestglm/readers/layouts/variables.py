"""The columns that formulas can use: the covariates, and variables made from the dates."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.expressions.syntax import quoted
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.readers.columns.covariates import Values, covariate, labels
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.columns.seasons import Seasons, find_seasons
from nestglm.readers.layouts.units import Units
from nestglm.readers.problems import Reading
from nestglm.readers.roles import could_play
from nestglm.study.spans import CLOCKS, SUPPLIED
from nestglm.tables.cells import Column, Text, is_missing, name_key
from nestglm.tables.date_text import looks_like_dates

_GIVE_AGES = ("age", "age_found", "age_day1", "initiation", "hatch_date")
_AGE = re.compile("^age|age$|agedays|sincehatch|posthatch")
# The likeliest first.
_STARTS = ("init|lay|laid|onset", "hatch.*da|da.*hatch", "start")
# Roles whose columns are still of use as they stand.
_ALSO_COVARIATES = ("id", "season", "age_found", "age_day1", "cause")


class Variables(NamedTuple):
    values: dict[str, Values]
    unusable: dict[str, str]
    derived: tuple[str, ...]  # those of `values` that are not the user's covariates


def unit_columns(
    reading: Reading, seasons: Seasons, rows: Array, unit: Values | None, units: Units | None
) -> Variables:
    """Every variable on these rows of the table."""
    values, unusable = _covariates(reading, rows, unit, units)
    derived = _from_dates(reading, seasons, rows, units, unusable) | _held_fixed(reading, values, unusable)
    derived = {name: column for name, column in derived.items() if name not in values}
    if "age" not in {*values, *derived} and (advice := _where_ages_may_be(reading, values)):
        unusable["age"] = Note(
            f"The formula uses 'age', but no column was recognised as giving ages. {advice}", "needs_ages"
        )
    return Variables(values | derived, unusable, tuple(derived))


def _from_dates(
    reading: Reading, seasons: Seasons, rows: Array, units: Units | None, unusable: dict[str, str]
) -> dict[str, Values]:
    """Columns of dates as days of the season, and the year in which each season began."""
    table, dated = reading.table, dict(reading.dates)
    for name in list(unusable):
        column, alias = table.columns[name], f"{name}_day"
        if isinstance(column, Text) and looks_like_dates(column.levels) and alias not in table.columns:
            dates, aside = dates_in(table, name, reading.options)
            if dates and not aside.problems:
                days = dates.by_role["date"]
                # Beside day numbers, the column has a day 1 of its own.
                own = seasons if seasons.on_calendar else find_seasons(aside, True, days, days)
                dated[alias] = days if seasons.on_calendar else days - own.origin + seasons.origin
                unusable[name] = Note(
                    f"{table.source}: {name} holds dates, such as '{column.levels[0]}'. Write {quoted(alias)} for "
                    f"their days of the season, or factor({quoted(name)}) for a level for each date.",
                    "unusable_covariate",
                )
    derived: dict[str, Values] = {}
    for name, days in dated.items():
        if name not in SUPPLIED:
            source = None if units is None else _written_once(days, units)
            days = days if source is None else days[source]
            derived[name] = _compact(days - seasons.origin if np.ndim(seasons.origin) else days).take(rows)
    if seasons.on_calendar and seasons.season is not None and reading.has_years:
        derived["year"] = seasons.season[rows]
    return derived


def _compact(days: Array) -> Array:
    """Whole days in half the memory, since most studies never use them."""
    with np.errstate(invalid="ignore"):
        whole = days.astype(np.int32)
    return whole if (whole == days).all() else days


def _where_ages_may_be(reading: Reading, names: Iterable[str]) -> str:
    """Advice for a formula that asks for ages which the study lacks."""
    own = reading.layout.spellings
    if set(_GIVE_AGES) & reading.roles.keys() or not set(_GIVE_AGES) & own.keys():
        return ""
    age_role = "age" if "age" in own else "age_found"
    start_role = "initiation" if "initiation" in own else "hatch_date"
    choices = [option(age_role, name) for name in names if _AGE.search(name_key(name))]
    dated = [name for name in names if start_role in own and could_play(start_role, reading.table, name)]
    starts = dict.fromkeys(name for sign in _STARTS for name in dated if re.search(sign, name_key(name)))
    choices += [option(start_role, name) for name in starts]
    keywords = listing([option(role) for role in _GIVE_AGES if role in own], joint="or")
    return f"Name yours with {keywords}, as {listing(choices[:3], joint='or')}." if choices else ""


def _held_fixed(reading: Reading, values: dict[str, Values], unusable: dict[str, str]) -> dict[str, Values]:
    """After `age=False`, a formula's `age` is the column that would have been the age, as it stands."""
    held = {}
    for role in ("age", "day"):
        if role in reading.layout.spellings and role not in reading.roles and role not in values:
            names = [
                name
                for name in values
                if name_key(name) in reading.layout.ranks[role] and name not in unusable
            ]
            if len(names) == 1 and not (role == "age" and set(_GIVE_AGES) & set(reading.roles)):
                held[role] = values[names[0]]
                reading.note_table(
                    f"in formulas '{role}' is your column {names[0]}, held fixed within each interval.",
                    code="clock_held_fixed",
                )
    return held


def covariate_names(reading: Reading) -> list[str]:
    used = {name for role, name in reading.roles.items() if role not in _ALSO_COVARIATES or name in SUPPLIED}
    return [name for name in reading.table.columns if name not in used]


def _covariates(
    reading: Reading, rows: Array, unit: Values | None, units: Units | None
) -> tuple[dict[str, Values], dict[str, str]]:
    table = reading.table
    values, unusable, spread = dict[str, Values](), dict[str, str](), []
    for name in covariate_names(reading):
        if name == reading.roles.get("id"):
            stands_alone = unit is not None and "id_also" not in reading.options
            values[name] = unit if stands_alone else labels(table.columns[name])[rows]
            continue
        found = covariate(table, name)
        source_rows = None if units is None else _written_once(table.columns[name], units)
        values[name] = found.values[rows if source_rows is None else source_rows[rows]]
        if found.unusable:
            unusable[name] = found.unusable
        elif source_rows is not None:
            spread.append(name)
        if name in SUPPLIED:
            is_age = CLOCKS.get(name) == "age" and reading.layout.name in ("nests", "outcomes")
            advice = f" If it is the nest's age when found, give {option('age_found', name)}." * is_age
            reading.note_table(
                f"your column '{name}' is an ordinary covariate, which does not advance from day to day. In "
                f"formulas it replaces the '{name}' that nestglm supplies: rename it to use both.{advice}",
                code="column_hides_variable",
            )
    if spread:
        reading.note_table(
            f"no {reading.layout.unit} has {listing(spread, joint='or')} on more than one row, "
            "so that value is used for all its intervals.",
            code="covariate_spread",
            severity="info",
        )
    return values, unusable


def _written_once(column: Column, units: Units) -> Array | None:
    """For a column filled on at most one row of any unit, the row that each row should take it from."""
    filled = ~is_missing(column)
    if filled.all() or not filled.any() or np.bincount(units.codes[filled]).max() > 1:
        return None
    source, own = units.last_where(filled), np.arange(len(filled))
    source = np.where(source < 0, own, source)
    return None if (source == own).all() else source
