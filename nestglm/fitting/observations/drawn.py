"""What was drawn on a schedule, as a study that any model can be fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.fitting.normal_effects.factors import Factor
from nestglm.fitting.observations.schedule import JOINED, Schedule
from nestglm.study.series import CountSeries, all_counts

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem
from nestglm.study.study import Study


def drawn_intervals(problem: Problem, schedule: Schedule, n: Array, k: Array, cause: Array | None) -> Study:
    """From the numbers alive at each planned interval's start and end, and the code of any cause."""
    study, spans = problem.study, schedule.spans
    rows = np.flatnonzero(n > 0)
    days = spans.core["days"][rows]
    if study.layout in JOINED:
        joined = np.r_[False, (np.diff(schedule.unit[rows]) == 0) & (k[rows][1:] > 0)]
        rows, days = rows[~joined], np.add.reduceat(days, np.flatnonzero(~joined))
    core = {"n": n[rows], "k": k[rows], "days": days}
    core |= {name: spans.core[name][rows] for name in ("age", "day") if study.has(name)}
    if cause is not None:
        core["cause"] = pd.Categorical.from_codes(cause[rows], list(study.causes))
    covariates = spans.covariates.iloc[rows].reset_index(drop=True)
    return _like(study, schedule.source[rows], schedule.copy[rows], core, covariates, problem.factors)


def drawn_counts(problem: Problem, schedule: Schedule, seen: Array, made: Array) -> Study:
    """A row a count: each brood's first, which is exact, and those `made` at the ends of planned intervals."""
    series, counts, intervals = problem.study, all_counts(problem.study), np.flatnonzero(made)
    assert isinstance(series, CountSeries)
    # A brood's first interval gives two counts.
    intervals = intervals.repeat(1 + (np.diff(schedule.unit[intervals], prepend=-1) > 0))
    is_first, source = np.r_[np.diff(intervals) == 0, False], schedule.source[intervals]
    rows = np.flatnonzero(np.diff(counts.unit_codes) == 0)[source] + ~is_first
    seen = np.where(is_first, series.starting_counts[series.unit_codes[source]], seen[intervals])
    later = np.where(is_first, 0, schedule.overrun[intervals])
    core = {"n": seen, "k": seen, "days": np.zeros(len(rows))}
    core |= {name: counts.column(name)[rows] + later for name in ("age", "day") if counts.has(name)}

    # A real brood's last count starts no interval, and so may lack what one needs.
    covariates, before = (counts.spans.covariates.iloc[at].reset_index(drop=True) for at in (rows, rows - 1))
    is_last = np.r_[np.diff(counts.unit_codes) > 0, True][rows]
    for name in covariates:
        if (lacking := is_last & covariates[name].isna().to_numpy()).any():
            covariates[name] = covariates[name].mask(lacking, before[name])
    return _like(counts, rows, schedule.copy[intervals], core, covariates, problem.factors)


def _like(
    study: Study,
    rows: Array,
    copy: Array,
    core: dict[str, Any],
    covariates: pd.DataFrame,
    factors: Sequence[Factor],
) -> Study:
    """A study whose rows take their other columns from these `rows` of a real one."""
    core = {"unit": study.column("unit")[rows], **core, "freq": np.ones(len(rows), np.int64)}
    core |= {name: study.column(name)[rows] for name in ("row", "season", "series") if study.has(name)}
    if copy.any():
        core["unit"] = _numbered(core["unit"], copy)
        # The nests that one row stood for each had a random intercept, and so need a label each.
        for factor in factors:
            if factor.is_own:
                column = covariates[list(factor.columns)].nunique().idxmax()
                covariates[column] = pd.Categorical(_numbered(covariates[column], copy))
    drawn = study.with_intervals(pd.DataFrame(core), covariates)
    return replace(drawn, source="simulated study", notes=(), credit=(), spare_counts=None, _skipped=None)


def _numbered(labels: Any, copy: Array) -> Array:
    return np.array([f"{label} #{number + 1}" for label, number in zip(labels, copy, strict=True)])
