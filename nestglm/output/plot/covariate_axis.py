"""Which covariate goes along the axis, which parts the groups, and the values at which to predict."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, listing, suggestion
from nestglm.prediction.needs import Needs, age_name
from nestglm.selection.average import Average
from nestglm.spelling import keyword

Settings = Mapping[str, Any] | None

AGE = "Age (days)"
_TITLES = {"age": AGE, "NestAge": AGE, "day": "Day of the season", "brood_size": "Brood size"}
_TITLES |= dict.fromkeys(("time", "Time"), "Days since day 1 of the season")
POINTS = 200
_MOST_VALUES = 5
_MOST_FREE_CURVES = 4


@dataclass(frozen=True)
class CovariateAxis:
    """`at` has the axis's values under `name`. Only a number has a `rug`."""

    name: str | None
    at: dict[str, Any]
    rug: Array | None
    title: str


def as_dict(at: Settings) -> dict[str, Any]:
    if at is not None and not isinstance(at, Mapping):
        raise FitError(
            f"A plot's at= is a dict, such as {{'year': [2020, 2021]}}, not a {type(at).__name__}.",
            code="bad_option",
            option="at",
        )
    return dict(at or {})


def covariate_axis(
    needs: Needs,
    x: str | None,
    by: str | None,
    at: Settings,
    period: float | None = None,
    points: int = POINTS,
) -> CovariateAxis:
    """With a `period`, age and day stop where a period that starts there would outrun the data."""
    values = with_groups(needs, by, at)
    x = x if x is not None else default_axis(needs, by, values)
    if x is None:
        return CovariateAxis(None, values, None, "Model")
    if x == by:
        raise FitError(f"x= and by= both name '{x}'. Leave out by=.", code="same_variable")
    observed, title = _observed(needs, x, "x"), _TITLES.get(x, x) if x not in needs.fitted.covariates else x
    if (levels := _levels(needs, x, observed)) is not None:
        return CovariateAxis(x, {x: levels} | values, None, title)
    rug = np.unique(observed.to_numpy(float))
    if x not in values:
        low, high = _extent(needs, x, period)
        values[x] = np.linspace(low, high, points if high > low else 1)
    if period is not None and needs.clock(x):
        title += " at the start of the period"
    return CovariateAxis(x, values, rug, title)


def with_groups(needs: Needs, by: str | None, at: Settings) -> dict[str, Any]:
    """`at`, with the levels of `by`; of a number, its few values or its 10th, 50th and 90th percentiles."""
    values = as_dict(at)
    if by is not None and by not in values:
        observed = _observed(needs, by, "by")
        levels = _levels(needs, by, observed)
        if levels is None and observed.nunique() > _MOST_VALUES:
            observed = needs.fitted.values(by).iloc[needs.fitted.census([by])].dropna()
            observed = observed.quantile([0.1, 0.5, 0.9], interpolation="nearest")
        values[by] = sorted(observed.unique()) if levels is None else levels
    return values


def factors_to_average(model: Any, needs: Needs, shown: Collection[str | None], over: Any) -> dict[str, Any]:
    """The keyword `over`, if there is any. By default an average is taken over the factors that would crowd it."""
    if over is None and isinstance(model, Average):
        free = free_factors(needs, shown)
        is_crowded = math.prod(len(needs.levels[name]) for name in free) > _MOST_FREE_CURVES
        over = [name for name in free if is_crowded or name in needs.slight]
    return {"over": over} if over else {}


def free_factors(needs: Needs, shown: Collection[str | None]) -> list[str]:
    """The factors whose every level a prediction would give. Those that follow age or day move with it."""
    return [
        name
        for name in needs.variables
        if name in needs.levels and name not in shown and needs.fitted.clock_of(name) is None
    ]


def axis_names(needs: Needs) -> list[str]:
    """The model's variables, numbers first, with each clock once and age in place of its blocks."""
    names: dict[str, str] = {}
    for name in needs.variables:
        clock = "age" if needs.fitted.clock_of(name) == "age" else needs.clock(name)
        names.setdefault(clock or name, age_name(needs.fitted) if clock == "age" else name)
    return sorted(names.values(), key=lambda name: name in needs.levels)


def default_axis(needs: Needs, by: str | None, at: Mapping[str, Any]) -> str | None:
    free = [name for name in axis_names(needs) if name != by and (name not in at or np.ndim(at[name]))]
    return free[0] if free else None


def _observed(needs: Needs, name: str, argument: str) -> pd.Series:
    known = needs.fitted.names
    if name not in known:
        raise FitError(
            f"{argument}={name!r} is not a variable of the study.{suggestion(name, known)} "
            f"It has {listing(known, 20)}.",
            code="unknown_variable",
        )
    observed = needs.fitted.values(name).dropna()
    if observed.empty:
        raise FitError(
            f"{argument}={name!r} has no values in these data. Choose another variable.", code="empty_column"
        )
    return observed


def _levels(needs: Needs, name: str, observed: pd.Series) -> list[Any] | None:
    if name in needs.levels:
        return list(needs.levels[name])
    return None if observed.dtype.kind in "iuf" else observed.drop_duplicates().sort_values().tolist()


def _extent(needs: Needs, name: str, period: float | None) -> tuple[float, float]:
    values = needs.fitted.values(name, needs.fitted.varies_by_day(name)).dropna()
    low, high = float(values.min()), float(values.max())
    if period is None or needs.clock(name) is None:
        return low, high
    if high - (period - 1) < low:
        raise FitError(
            f"The data cover {name} {low:g} to {high:g}, too few days for a period of {period:g}. "
            f"Shorten it, or give the starts yourself, as {keyword('at', {name: [low, high]}, 'predict')}.",
            code="period_too_long",
        )
    return low, high - max(period - 1, 0)
