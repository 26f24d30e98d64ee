"""The last step of every reader: intervals and covariates to a `Study`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.keywords import CODE_LISTS, option
from nestglm.readers.columns.causes import read_causes
from nestglm.readers.columns.covariates import labels
from nestglm.readers.columns.fates import FAILED
from nestglm.readers.columns.seasons import Seasons
from nestglm.readers.daily import daily_covariates
from nestglm.readers.layouts.last_intervals import cut_at_end_age
from nestglm.readers.layouts.units import Intervals, Units
from nestglm.readers.layouts.variables import unit_columns
from nestglm.readers.options import is_idle
from nestglm.readers.problems import Reading
from nestglm.study.study import FATES, Layout, Study
from nestglm.tables.cells import Column

# For each state in columns.fates.
_FATE_CODES = np.array(
    [FATES.index(f) for f in ("alive", "succeeded", "succeeded", "failed", "unknown")], np.int8
)
# Fewer nests than this may all have failed by chance.
FEWEST_TO_DOUBT = 10
_YEAR = 365
_DOUBTFUL_DAYS = 200
_BRIEFEST = 0.5


class Fates(NamedTuple):
    """On each row of the table, the state in which its nest was left, and how many nests that stands for."""

    states: Array
    freq: Array


def assemble(
    reading: Reading,
    intervals: Intervals,
    seasons: Seasons,
    ids: Column | None,
    units: Units | None = None,
    fates: Fates | None = None,
) -> Study:
    """`ids` label each row's unit; without them each row is a unit. `units` groups rows that are visits."""
    table, options, reading.seasons = reading.table, reading.options, seasons
    _refuse_past_limits(reading, intervals, seasons)
    reading.intervals, reading.units = intervals, units
    intervals, outlived = cut_at_end_age(reading, intervals, units)
    rows = intervals.rows
    causes = read_causes(reading, rows if intervals.ends is None else intervals.ends, intervals.k == 0, units)
    reading.stop_if_refused()
    if fates is not None and (fates.states == FAILED).all() and (intervals.k == 0).sum() >= FEWEST_TO_DOUBT:
        reading.note_table(
            "every nest is counted as failed. If some hatched or fledged, survival is too low: name the column "
            f"that says how each ended with {option('fate')}, and its values for success with {option('succeeded')}.",
            code="all_failed",
            biases=True,
        )
    if not len(rows):
        reading.stop_for_no_intervals()
    # Nests with a fate but no interval follow the others, so that they get their covariates in the same way.
    fate, unexposed = (None, rows[:0]) if fates is None else _fate_codes(rows, fates, units, outlived)
    every = np.append(rows, unexposed) if len(unexposed) else rows
    unit = every + 1 if ids is None else labels(ids)[every]
    columns = unit_columns(reading, seasons, every, None if ids is None else unit, units)
    own, rest = slice(len(rows)), slice(len(rows), None)
    covariates = {name: values[own] for name, values in columns.values.items()}
    daily = daily_covariates(reading, seasons, rows, intervals.day, intervals.days, covariates)
    core = {
        "unit": unit[own],
        "n": intervals.n.astype(np.int64, copy=False),
        "k": intervals.k.astype(np.int64, copy=False),
        "days": intervals.days,
        "freq": intervals.freq,
        "row": table.rows[rows],
        "age": intervals.age,
        "day": intervals.day,
        "season": None if seasons.season is None or intervals.day is None else seasons.season[rows],
        "series": daily.series,
        "cause": causes,
        "fate": None if fate is None else fate[own],
    }
    study = Study(
        pd.DataFrame({name: values for name, values in core.items() if values is not None}, copy=False),
        pd.DataFrame(covariates, index=pd.RangeIndex(len(rows)), copy=False),
        cast(Layout, reading.layout.name),
        table.source,
        tuple(dict.fromkeys(reading.notes)),
        age_blocks=options.get("age_blocks"),
        ages=options.get("ages"),
        daily=daily.covariates,
        unusable={**daily.unusable, **columns.unusable},
        season_start=str(seasons.start) if seasons.start else None,
        end_age=options.get("end_age"),
        success=options.get("success", "between"),
        options=_plain_options(options),
        derived=columns.derived,
    )
    if fates is None or fate is None or not len(unexposed):
        return study
    bare = {
        "unit": unit[rest],
        "n": 1,
        "k": 1,
        "days": 0.0,
        "freq": fates.freq[unexposed],
        "fate": fate[rest],
    }
    bare |= {name: np.nan for name in ("age", "day") if study.has(name)}
    theirs = {name: values[rest] for name, values in columns.values.items()}
    others = study.with_intervals(
        pd.DataFrame(bare), pd.DataFrame(theirs, index=pd.RangeIndex(len(unexposed)))
    )
    return replace(study, unexposed=others)


def _plain_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that ask for something, with no frames, and each list of codes for all its columns."""
    plain = {name: name in ("daily", "join") or value for name, value in options.items()}
    for name in CODE_LISTS:
        if isinstance(by_column := plain.get(name), Mapping):
            plain[name] = [f"{code} in {column}" for column, codes in by_column.items() for code in codes]
    return {name: value for name, value in plain.items() if name == "id_also" or not is_idle(name, value)}


def _fate_codes(rows: Array, fates: Fates, units: Units | None, outlived: Array) -> tuple[Array, Array]:
    """The fate on each unit's last interval, and then of each unit with no interval; and the rows of those."""
    codes = _FATE_CODES[fates.states]
    codes[outlived] = FATES.index("succeeded")
    owners = rows if units is None else units.firsts[units.codes[rows]]
    is_bare = fates.freq > 0 if units is None else units.begins & (fates.freq > 0)
    is_bare[owners] = False
    is_last = np.append(owners[1:] != owners[:-1], True)
    return np.append(codes[rows] * is_last, codes[is_bare]), np.flatnonzero(is_bare)


def _refuse_past_limits(reading: Reading, intervals: Intervals, seasons: Seasons) -> None:
    def rows_of(chosen: Array) -> Array:
        return np.bincount(intervals.rows[chosen], minlength=len(reading.table)) > 0

    def refuse(wrong: Array, text: str) -> None:
        if wrong.any():
            reading.refuse(rows_of(wrong), text, code="past_limit")

    days, age = intervals.days, intervals.age
    runs_on = reading.options.get("across_years") or reading.layout.name == "totals"
    if not runs_on and (long := days > _DOUBTFUL_DAYS).any():
        reading.note(
            rows_of(long),
            f"an interval lasts more than {_DOUBTFUL_DAYS} days. Check for a mistyped date, or for day "
            "numbers that start again at New Year.",
            code="long_interval",
        )
    if not seasons.on_calendar and 0 < np.nanmax(days, initial=0) < _BRIEFEST:
        reading.note_table(
            f"no interval lasts more than {np.nanmax(days):.3g} days. Check that times are in days, and not in years, "
            "and that a point does not mark thousands.",
            code="short_intervals",
        )
    if seasons.on_calendar and not runs_on:
        refuse(
            days >= _YEAR,
            f"an interval lasts a year or more. Look for a mistyped year, or give {option('across_years', True)}.",
        )
    else:
        limit = f"an interval is past the limit of {limits.INTERVAL_DAYS:,} days. Look for a mistyped date."
        refuse(days > limits.INTERVAL_DAYS, limit)
    if age is not None:
        limit = f"the age is past the limit of {limits.AGE_DAYS:,} days. Look for a mistyped age or date."
        refuse(np.abs(age) > limits.AGE_DAYS, limit)
