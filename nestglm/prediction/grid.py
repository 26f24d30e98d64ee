"""From `at=` and `along=` to rows of covariate values, and from those to spans."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FitError, counted, listing, suggestion
from nestglm.notes import Note
from nestglm.prediction.needs import CLOCK_LAGS, Needs
from nestglm.spelling import keyword
from nestglm.study.age_blocks import age_block
from nestglm.study.spans import PER_SPAN, Spans

At: TypeAlias = Mapping[str, Any] | pd.DataFrame | None


def given_grid(needs: Needs, at: At) -> tuple[pd.DataFrame, list[str]]:
    """The rows of `at`, with a note if a column seems misspelt."""
    notes: list[str] = []
    known = dict.fromkeys([*needs.fitted.names, *CLOCK_LAGS])
    if isinstance(at, pd.DataFrame):
        if not at.columns.is_unique:
            raise FitError(
                f"{keyword('at', scope='predict')} has two columns of the same name. Keep one of each.",
                code="bad_value",
            )
        ignored = [name for name in at.columns if name not in known]
        if ignored and (defaulted := [name for name in needs.variables if name not in at]):
            notes.append(
                Note(
                    f"{keyword('at', scope='predict')} has no {listing(defaulted)}, and the study has no "
                    f"{listing(ignored)}: check the spelling.",
                    "at_misspelt",
                )
            )
        grid = at[[name for name in at.columns if name in known]].reset_index(drop=True)
    elif at is None or isinstance(at, Mapping | pd.Series):
        grid = pd.DataFrame(index=range(1))
        for name, values in dict(() if at is None else at).items():
            if name not in known:
                raise FitError(
                    f"{keyword('at', scope='predict')} names '{name}', which the study does not "
                    f"have.{suggestion(name, known)}",
                    code="unknown_variable",
                )
            grid = cross(grid, name, list(values) if pd.api.types.is_list_like(values) else [values])
    else:
        raise FitError(
            f"{keyword('at', scope='predict')} is a dict or a DataFrame, such as {{'age': [0, 10]}}, not "
            f"a {type(at).__name__}.",
            code="bad_value",
        )
    if len(grid) == 0:
        raise FitError(
            f"{keyword('at', scope='predict')} has no rows. Give at least one value for each variable that you name.",
            code="bad_value",
        )
    return grid, notes


def cross(grid: pd.DataFrame, name: str, values: Sequence[Any]) -> pd.DataFrame:
    if len(grid) * len(values) > limits.PREDICTION_ROWS:
        raise FitError(
            f"Crossing the values of '{name}' with the others gives more than {limits.PREDICTION_ROWS:,} rows. "
            f"Name fewer values in {keyword('at', scope='predict')}, or pass a DataFrame of the rows that you want.",
            code="too_large",
        )
    crossed = grid.loc[grid.index.repeat(len(values))].reset_index(drop=True)
    crossed[name] = pd.Series(list(values) * len(grid))
    return crossed


def names_in(given: Any) -> list[str]:
    """From one name, several, or None."""
    names = () if given is None else given if pd.api.types.is_list_like(given) else [given]
    return list(dict.fromkeys(map(str, names)))


def row_sets(grid: pd.DataFrame, varying: Collection[str]) -> list[Array]:
    """The numbers of the rows that are alike in all other columns."""
    if not (others := [name for name in grid if name not in varying]):
        return [np.arange(len(grid))]
    codes = grid.groupby(others, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def period_lengths(days: Any) -> Array:
    """`days`, a number or a list, as an array."""
    try:
        lengths = np.array(list(days) if pd.api.types.is_list_like(days) else [days], float)
    except (TypeError, ValueError):
        lengths = np.empty(0)
    if lengths.ndim != 1 or not len(lengths) or not ((lengths >= 0) & (lengths <= limits.AGE_DAYS)).all():
        raise FitError(
            f"{keyword('days', days, 'predict')} is not a period. Give a number of days from 0 to {limits.AGE_DAYS:,}.",
            code="bad_period",
        )
    return lengths


def with_periods(grid: pd.DataFrame, days: Any) -> tuple[pd.DataFrame, Array]:
    """The grid crossed with `days` if that is a list, and each row's period."""
    lengths = np.tile(periods := period_lengths(days), len(grid))
    if pd.api.types.is_list_like(days):
        shown = list(days) if all(isinstance(day, Integral) for day in days) else periods.tolist()
        grid = cross(grid, "period" if "days" in grid else "days", shown)
    return grid, lengths


def grid_spans(needs: Needs, grid: pd.DataFrame, days: Array | float) -> Spans:
    """Spans that start at the grid's ages and days. All else stays as it is over each."""
    fitted, covariates = needs.fitted, {}
    core: dict[str, Array] = {}
    for name in grid:
        clock = needs.clock(name)
        if name not in needs.variables and clock is None and name != "brood_size":
            continue
        require_filled(grid, name)
        if clock is not None:
            values = numbers(grid, name) + CLOCK_LAGS[name]
            if not np.allclose(core.setdefault(clock, values), values):
                raise FitError(
                    f"{keyword('at', scope='predict')} gives '{name}' and another name for {clock} values "
                    "that disagree. Keep one.",
                    code="bad_value",
                )
        elif name in PER_SPAN and name not in fitted.covariates:
            core[name] = numbers(grid, name)
        else:
            covariates[name] = grid[name] if name in needs.levels else numbers(grid, name)
    if "age_block" in covariates and "age" in core and fitted.clock_of("age_block") == "age":
        given = np.asarray(covariates.pop("age_block"))
        follows = np.asarray(age_block(core["age"], fitted.age_blocks)) == given
        if not follows.all():
            raise FitError(
                f"{keyword('at', scope='predict')} gives an age_block that its age does not lie in. Give one of them.",
                code="unknown_age_block",
            )
    core |= {"days": days + np.zeros(len(grid)), "unit": np.arange(len(grid)), "freq": np.ones(len(grid))}
    return replace(fitted, core=core, covariates=pd.DataFrame(covariates, index=grid.index), daily=None)


def numbers(grid: pd.DataFrame, name: str, argument: str = "at") -> Array:
    column = grid[name]
    plain = column if column.dtype.kind in "iuf" else pd.to_numeric(column.astype(object), errors="coerce")
    values = plain.to_numpy(float, na_value=np.nan)
    if wrong := column[~np.isfinite(values)].tolist():
        raise FitError(
            f"{keyword(argument, scope='predict')} gives '{name}' the value {wrong[0]!r}, but it is a "
            "number in the model.",
            code="bad_value",
        )
    return values


def require_filled(grid: pd.DataFrame, name: str, argument: str = "at") -> None:
    if grid[name].isna().any():
        raise FitError(
            f"{keyword(argument, scope='predict')} has a missing value for '{name}'. Fill it in.",
            code="bad_value",
        )


def daily_path(
    needs: Needs, along: At, grid: pd.DataFrame, longest: float
) -> tuple[pd.DataFrame | None, pd.DataFrame, list[str]]:
    """The columns of `along` that the model uses; the grid, with any age or day on which it starts; and notes."""
    if along is None:
        return None, grid, []
    path, n_days, notes = as_path(along), max(int(np.ceil(longest - 1e-9)), 1), list[str]()
    if len(path) < n_days:
        raise FitError(
            f"{keyword('along')} has {counted(len(path), 'row')} for {longest:g} days. Give a row for each day.",
            code="bad_along",
        )
    if len(path) > n_days:
        notes.append(
            Note(
                f"{keyword('along')} has {len(path):,} rows, and the period takes only the first {n_days:,}.",
                "along_too_long",
            )
        )
    known = [*needs.fitted.names, *CLOCK_LAGS]
    for name in path:
        if name in grid:
            raise FitError(
                f"'{name}' is in both {keyword('at', scope='predict')} and {keyword('along')}. Keep one.",
                code="bad_along",
            )
        near = suggestion(name, [other for other in needs.variables if other not in path])
        if name not in known and (near or not path.columns.isin(known).any()):
            raise FitError(
                f"{keyword('along')} names '{name}', which the study does not have.{near}",
                code="unknown_variable",
            )
        if needs.clock(name) and np.allclose(np.diff(values := numbers(path, name, "along")), 1):
            grid = grid.assign(**{name: values[0]})
        elif needs.driver(name):
            raise FitError(
                f"{keyword('along')} can't set '{name}', which advances by itself, a day a row. Leave it out.",
                code="bad_along",
            )
    used = [name for name in path if name in needs.variables and not needs.clock(name)]
    if unused := [str(name) for name in path if name not in used and not needs.clock(name)]:
        notes.append(
            Note(
                f"The model has no term in {listing(unused, joint='or')}, which {keyword('along')} gives.",
                "along_unused",
            )
        )
    for name in used:
        require_filled(path, name, "along")
    columns = {name: path[name] if name in needs.levels else numbers(path, name, "along") for name in used}
    return pd.DataFrame(columns) if used else None, grid, notes


def as_path(along: At) -> pd.DataFrame:
    wrong = FitError(
        f"{keyword('along')} is a DataFrame with a row for each day of the period, or a dict of lists of one length, "
        "such as {'stage': ['egg'] * 12 + ['young'] * 10}.",
        code="bad_along",
    )
    if not isinstance(along, Mapping | pd.DataFrame):
        raise wrong
    try:
        table = pd.DataFrame(along).reset_index(drop=True)
    except ValueError:
        raise wrong from None
    if not table.columns.is_unique:
        raise FitError(
            f"{keyword('along')} has two columns of the same name. Keep one of each.", code="bad_along"
        )
    return table
