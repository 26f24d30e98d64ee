"""`compute=` and `where=`: new columns, and the rows to keep, before anything is checked."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import DataError, counted
from nestglm.expressions import values as v
from nestglm.expressions.conditions import evaluate_column, evaluate_condition, parse_condition
from nestglm.expressions.context import Context
from nestglm.keywords import option
from nestglm.notes import Note, as_note
from nestglm.readers.columns.covariates import covariate
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.columns.ids import id_keys
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.problems import Reading
from nestglm.readers.roles import dated_columns
from nestglm.study.summary import describe_values
from nestglm.tables.cells import Text, series_column
from nestglm.tables.date_text import NO_YEAR, looks_like_dates, parse_date, split_range
from nestglm.tables.table import Table


class _Cells:
    """A table's columns as expressions see them, with the `year` that its dates supply."""

    def __init__(self, table: Table, options: Mapping[str, Any], without_years: bool = False) -> None:
        self.table, self.options, self.without_years = replace(table, notes=[]), options, without_years
        self.dated = next(iter(dated_columns(table, options).values()), None)
        self.names = dict.fromkeys([*table.columns, *["year"] * bool(self.dated)])
        self.notes: list[str] = []

    def __call__(self, name: str) -> pd.Series:
        if name not in self.table.columns and self.dated:
            days, reading = self._days(self.dated)
            return pd.Series(
                np.where(np.isnan(days), np.nan, np.asarray(find_seasons(reading, True, days, days).season))
            )
        cells = self.table.columns[name]
        if isinstance(cells, Text) and self._holds_dates(name, cells):
            return pd.Series(pd.to_datetime(np.round(self._days(name)[0] * 86_400), unit="s"))
        return pd.Series(covariate(self.table, name).values)

    def _holds_dates(self, name: str, cells: Text) -> bool:
        if looks_like_dates(cells.levels):
            return not any(map(split_range, cells.levels))
        if (
            not self.without_years
            or not all(map(parse_date, cells.levels))
            or not np.isnan(self.table.numbers(name)).all()
        ):
            return False
        dates, reading = dates_in(self.table, name, self.options)
        return dates is not None and reading.has_years

    def _days(self, name: str) -> tuple[Array, Reading]:
        dates, reading = dates_in(self.table, name, {**self.options, "times": True})
        for problem in reading.problems:
            if not len(problem.positions):
                raise problem.error()
            self.notes.append(Note(f"{problem.message(4)} It counts as missing.", "unread_date_missing"))
        if dates is None or not dates.on_calendar or not reading.has_years:
            text = (
                f"{self.table.source}: the expression needs the year, but {name} holds no dates with years."
            )
            raise DataError(text, code="needs_years")
        return dates.by_role["date"], reading


def _range_end(which: int, context: Context, x: v.Value) -> v.Value:
    """One end of each range of dates or of day numbers. A single date is both."""
    if not (isinstance(x, v.Factor) and v.is_text(x)):
        return x

    def end(level: str) -> Any:
        days = level.replace("\u2013", "-").replace(" to ", "-").replace(" ", "").split("-")
        if len(days) <= 2 and all(map(str.isdecimal, days)):
            return float(days[-which])
        text = (split_range(level) or (level, level))[which]
        date = parse_date(text)
        return (date and date.settled and date.year != NO_YEAR and date.date()) or text

    ends = pd.Series([*(end(str(level)) for level in x.levels), None], dtype=object)
    if len({type(one) for one in ends[:-1]}) > 1:
        ends = ends.map(lambda one: one and str(one))
    return v.from_series(ends.take(x.codes))


_RANGES = {"range_start": partial(_range_end, 0), "range_end": partial(_range_end, 1)}


def computed(table: Table, options: Mapping[str, Any]) -> Table:
    """Each new column may use those before it, and replaces any of the same name."""
    for name, text in options["compute"].items():
        cells = _Cells(table, options, without_years=True)
        column, notes = evaluate_column(text, cells.names, cells, len(table), _RANGES)
        notes = (*cells.notes, *(_placed(table, note) for note in notes))
        table = replace(
            table, columns={**table.columns, name: series_column(column)}, notes=[*table.notes, *notes]
        )
    return table


def _placed(table: Table, note: str) -> Note:
    return as_note(note).reworded(f"{table.source}: {note}")


def chosen_rows(table: Table, options: Mapping[str, Any]) -> tuple[Table, Array]:
    """The rows that `where=` keeps, as a table and as a mask."""
    condition, cells = options["where"], _Cells(table, options)
    kept, _, notes = evaluate_condition(condition, cells.names, cells)
    if not kept.any():
        used = [name for name in parse_condition(condition).names if name in table.columns]
        held = [
            f"{name} is {describe_values(pd.Series(covariate(cells.table, name).values))}." for name in used
        ]
        text = " ".join([f"{table.source}: {condition} holds for no row.", *(notes or held)])
        raise DataError(text, code="nothing_kept", condition=condition)
    chosen = table.take(kept)
    text = f"{table.source}: {kept.sum():,} of {counted(len(table), 'row')} kept, where {condition}."
    chosen.notes = [
        *table.notes,
        Note(text, "rows_chosen", "info"),
        *(_placed(table, note) for note in notes),
    ]
    return chosen, kept


def cut_histories(whole: Reading, kept: Array) -> list[Note]:
    """Leaving out the visit that found a nest failed would hide the failure."""
    if whole.layout.name not in ("visits", "broods"):
        return []
    keys = id_keys(whole, by_place=True)
    if dated := whole.roles.get("date"):
        dates, aside = dates_in(whole.table, dated, whole.options)
        if dates and dates.on_calendar and not whole.options.get("across_years"):
            days = dates.by_role["date"]
            keys = keys * 10_000 + np.asarray(find_seasons(aside, True, days, days).season)
    if not (cut := len(np.intersect1d(keys[kept], keys[~kept]))):
        return []
    text = (
        f"{whole.table.source}: {option('where')} keeps only some rows of {counted(cut, whole.layout.unit)}, and "
        "a loss found on a row left out is not counted, which can make survival too high. To choose whole "
        "intervals by their start, use study.where()."
    )
    return [Note(text, "histories_cut", units=cut, biases=True)]
