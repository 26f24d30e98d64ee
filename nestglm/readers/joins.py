"""Add the columns of further tables, which have a row for each nest, site or year."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import DataError, listing, suggestion
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.readers.columns.covariates import covariate
from nestglm.readers.columns.dates import dates_in, read_dates
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.roles import BROODS, columns_seen, dated_columns, find_column
from nestglm.tables.cells import Column, as_text, cells_at, folded, name_key, series_column, text_at
from nestglm.tables.header import is_value
from nestglm.tables.keys import key_codes, key_label
from nestglm.tables.sources import Source, load_beside
from nestglm.tables.table import Table

_YEAR = ("year", "yr")


def joined(table: Table, options: Mapping[str, Any]) -> Table:
    """The table with the columns of each in `join=`. It has the same rows; one with no match is a fault."""
    given = options.get("join", [])
    unused = set(wanted := options.get("join_on", ()))
    if wanted and "join" not in options:
        raise DataError(
            f"{option('join_on')} says how to match the tables in {option('join')}, but there are none. Give "
            f"{option('join')} too.",
            code="join_on_alone",
        )
    for source in given if isinstance(given, list | tuple) else [given]:
        other = _open(source, table, wanted)
        named = _named_keys(table, other, wanted)
        unused -= named.keys()
        table = _join(table, other, dict(named.values()) or _shared_names(table, other), options)
    if unused:
        raise DataError(
            f"{option('join_on')} names {listing(sorted(map(repr, unused)))}, but no table in {option('join')} "
            f"shares that with {table.source}. {columns_seen(table)} For unlike names, write 'NestID=nest'.",
            code="no_such_column",
        )
    return table


def is_id_name(name: str) -> bool:
    return name_key(name) in BROODS.ranks["id"]


def _open(source: Source, table: Table, wanted: Sequence[str]) -> Table:
    def fit(other: Table) -> float:
        shared = _shared_names(table, other)
        return float(bool(shared or _named_keys(table, other, wanted)) and len(shared) < len(other.columns))

    other = load_beside(table, source, set(map(name_key, table.columns)), fit)
    if other.path is None:
        other.source = "the joined table"
    if other.faults:
        raise DataError(
            "\n".join(f"{other.place(rows)}: {text}" for rows, text in other.faults), code="ragged_rows"
        )
    return other


def _shared_names(table: Table, other: Table) -> dict[str, str]:
    """The main table's name for each column that the other has too. `Year` is also `yr`."""

    def key(name: str) -> str:
        return "year" if folded(name) in _YEAR else folded(name)

    own = {key(name): name for name in reversed(table.columns)}
    return {n: n if n in table.columns else own[key(n)] for n in other.columns if key(n) in own}


def _named_keys(table: Table, other: Table, wanted: Sequence[str]) -> dict[str, tuple[str, str]]:
    """For each entry of `join_on=` that these tables have, the other's name and the main table's."""
    pairs = {}
    for entry in wanted:
        left, _, right = entry.partition("=")
        own, theirs = find_column(left.strip(), table), find_column((right or left).strip(), other)
        if theirs and (own or folded(left) in _YEAR):
            pairs[entry] = theirs, own or "year"
    return pairs


def _join(table: Table, other: Table, keys: dict[str, str], options: Mapping[str, Any]) -> Table:
    own = {theirs: table.columns[name] for theirs, name in keys.items() if name in table.columns}
    year = next((name for name in other.columns if folded(name) in _YEAR), None)
    is_wanted = year is not None and year not in own and (year in keys or "join_on" not in options)
    if year and is_wanted and (years := _years_of_dates(table, options)) is not None:
        own[year] = years
    if not own or keys.keys() - own.keys():
        raise DataError(
            f"{other.source} shares no column with {table.source}, so their rows can't be matched. It has "
            f"{listing([repr(name) for name in other.columns], 30)}. Pair the names, as "
            f"{option('join_on', 'NestID=nest')}.",
            code="no_shared_column",
        )
    rows = _matching_rows(table, other, own)
    table = replace(
        table, columns=dict(table.columns), faults=list(table.faults), unusable=dict(table.unusable)
    )
    if (rows < 0).any():
        table.faults.append((table.rows[rows < 0], Note(_unmatched(other, own, rows), "unmatched_row")))
    by_nest = any(
        is_id_name(keys.get(name, name)) or keys.get(name, name) == options.get("id") for name in own
    )
    clashes = _shared_names(table, other).keys() - own.keys()
    for name in [name for name in other.columns if name not in clashes and name not in own]:
        column = other.columns[name]
        # Numbers are settled first, since the two files may write them differently.
        if not is_id_name(name):
            if (found := covariate(other, name)).unusable:
                table.unusable[name] = found.unusable
            else:
                column = series_column(pd.Series(found.values))
        table.add(name, cells_at(column, rows))
        if not by_nest:
            table.only_covariates |= {name}
    if clashes:
        table.notes.append(
            Note(
                f"{other.source}: left out {listing(sorted(clashes))}, which {table.source} has too. "
                "Rename a column to use both.",
                "joined_columns_left_out",
            )
        )
    table.notes += other.notes
    table.joined_on += tuple(
        name if (ours := keys.get(name, name)) == name else f"{ours}={name}" for name in own
    )
    return table


def _years_of_dates(table: Table, options: Mapping[str, Any]) -> Array | None:
    """The `year` that a study with calendar dates supplies."""
    if not (dated := dated_columns(table, options)):
        return None
    roles, reading = list(dated), dates_in(table, next(iter(dated.values())), options)[1]
    reading.roles |= dated
    dates = read_dates(reading, roles)
    first = dates.by_role[roles[0]]
    if not dates.on_calendar or np.isnan(first).all():
        return None
    seasons = find_seasons(reading, True, np.concatenate(list(dates.by_role.values())), first)
    return None if seasons.season is None else np.where(np.isnan(first), np.nan, seasons.season)


def _matching_rows(table: Table, other: Table, own: Mapping[str, Column]) -> Array:
    """For each row, the position of its match, or -1. A key that is used may be repeated only in whole rows."""
    theirs = {name: other.columns[name] for name in own}
    wanted, offered = key_codes(list(own.values()), list(theirs.values()))
    candidates = np.flatnonzero((offered >= 0) & np.isin(offered, wanted))
    if pd.Index(offered[candidates]).has_duplicates:
        cells = pd.DataFrame({name: as_text(column).codes for name, column in other.columns.items()})
        candidates = candidates[~cells.iloc[candidates].duplicated().to_numpy()]
    repeated = candidates[pd.Index(offered[candidates]).duplicated(keep=False)]
    if len(repeated):
        _, firsts = np.unique(offered[repeated], return_index=True)
        raise DataError(
            f"{other.place(other.rows[repeated])}: there is more than one row for "
            f"{_labels(theirs, repeated[firsts])}, so {table.source} can't tell which to take. Keep one row "
            f"for each, add a column that both tables have, or give a table of days as {option('daily')}.",
            code="repeated_key",
        )
    if not len(candidates) and len(table):
        raise DataError(
            f"{table.source}: no row has a match. {_unmatched(other, own, wanted)}", code="unmatched_row"
        )
    positions = np.full(len(other) + 1, -1)
    positions[offered[candidates]] = candidates
    return positions[wanted]


def _labels(columns: Mapping[str, Column], positions: Array) -> str:
    labels = [key_label(columns, at) for at in positions[: max(6 // len(columns), 1)].tolist()]
    return "; ".join(labels) + (f"; and {more:,} more" if (more := len(positions) - len(labels)) else "")


def _unmatched(other: Table, own: Mapping[str, Column], rows: Array) -> str:
    keys = pd.DataFrame({name: as_text(column).codes for name, column in own.items()})[rows < 0]
    firsts = keys.drop_duplicates().index.to_numpy()
    text, enough = f"{other.source} has no row for {_labels(own, firsts)}.", []
    for name, column in own.items():
        wanted, offered = key_codes([column], [other.columns[name]])
        if wanted[firsts[0]] < 0 and not is_value(cell := text_at(column, firsts[0])):
            text += suggestion(cell, as_text(other.columns[name]).levels[:1000])
        tells_rows_apart = is_id_name(name) or pd.Index(offered).is_unique
        if tells_rows_apart and (wanted >= 0).sum() > (rows >= 0).sum():
            enough.append(name)
    fewer = f", or match on one column with {option('join_on', enough[0])}" if enough else ""
    return f"{text} Add the row, or correct the spelling{fewer}."
