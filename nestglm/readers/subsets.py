"""`where=`: the rows to keep, chosen before they are checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import DataError, counted
from nestglm.expressions.conditions import evaluate_condition, parse_condition
from nestglm.readers.columns.covariates import covariate
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.columns.ids import id_keys
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.layout_detection import tell_layout
from nestglm.readers.problems import Reading
from nestglm.study.summary import describe_values
from nestglm.tables.cells import Text
from nestglm.tables.date_text import looks_like_dates
from nestglm.tables.table import Table


def chosen_rows(table: Table, options: Mapping[str, Any]) -> Table:
    condition, aside = options["where"], replace(table, notes=[])
    reading = tell_layout(aside, options)
    dated = next((reading.roles[role] for role in ("found", "date", "day") if role in reading.roles), None)

    def column(name: str) -> pd.Series:
        if name not in table.columns and dated:
            return pd.Series(_years(aside, dated, options))
        cells = table.columns[name]
        if isinstance(cells, Text) and looks_like_dates(cells.levels):
            return pd.Series(
                pd.to_datetime(np.round(_days(aside, name, {**options, "times": True})[0] * 86_400), unit="s")
            )
        return pd.Series(covariate(aside, name).values)

    kept, _, notes = evaluate_condition(
        condition, dict.fromkeys([*table.columns, *["year"] * bool(dated)]), column
    )
    if not kept.any():
        used = [name for name in parse_condition(condition).names if name in table.columns]
        held = [f"{name} is {describe_values(pd.Series(covariate(aside, name).values))}." for name in used]
        raise DataError(" ".join([f"{table.source}: {condition} holds for no row.", *(notes or held)]))
    chosen = table.take(kept)
    chosen.notes = [
        *table.notes,
        f"{table.source}: {kept.sum():,} of {counted(len(table), 'row')} kept, where {condition}.",
    ]
    chosen.notes += [f"{table.source}: {note}" for note in (*notes, *_cut_histories(reading, kept))]
    return chosen


def _days(table: Table, name: str, options: Mapping[str, Any]) -> tuple[Array, Reading]:
    dates, reading = dates_in(table, name, options)
    if doubts := [problem for problem in reading.problems if not len(problem.positions)]:
        raise DataError(doubts[0].message())
    if dates is None or not dates.on_calendar or not reading.has_years:
        raise DataError(f"{table.source}: where= needs the year, but {name} holds no dates with years.")
    return dates.by_role["date"], reading


def _years(table: Table, name: str, options: Mapping[str, Any]) -> Array:
    """The year in which each row's season began."""
    days, reading = _days(table, name, options)
    return np.where(np.isnan(days), np.nan, np.asarray(find_seasons(reading, True, days, days).season))


def _cut_histories(reading: Reading, kept: Array) -> list[str]:
    """Leaving out the visit that found a nest failed would hide the failure."""
    if reading.layout.name not in ("visits", "broods") or "id" not in reading.roles:
        return []
    keys = id_keys(reading, by_place=True)
    if dated := reading.roles.get("date"):
        dates, aside = dates_in(reading.table, dated, reading.options)
        if dates and dates.on_calendar:
            days = dates.by_role["date"]
            keys = keys * 10_000 + np.asarray(find_seasons(aside, True, days, days).season)
    if not (cut := len(np.intersect1d(keys[kept], keys[~kept]))):
        return []
    return [
        f"where= keeps only some rows of {counted(cut, reading.layout.unit)}, and a loss found on a row left out is "
        "not counted, which can make survival too high. To choose whole intervals by their start, use study.where()."
    ]
