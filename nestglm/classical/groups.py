"""The groups and stages for which Mayfield rates are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.errors import DataError, FitError, listing, suggestion
from nestglm.fitting.rows import without_rows
from nestglm.spelling import keyword
from nestglm.study.study import Study

STAGE = "stage"


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of each interval or, when `by_day`, of each day of each interval."""

    study: Study
    codes: Array
    # Each interval's group by those variables alone that stay fixed within it.
    parts: Array
    labels: pd.Index | None = None
    # The variables that change within an interval.
    moving: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def by_day(self) -> bool:
        return bool(self.moving)

    def __len__(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def total(self, values: Array) -> Array:
        return np.bincount(self.codes, values, len(self))

    def spread(self, values: Array) -> Array:
        """Values by interval, lined up with `codes`."""
        return np.repeat(values, self.study.spans.lengths) if self.by_day else values


def make_groups(study: Study, by: str | Sequence[str] | None, stages: Sequence[float] | None) -> Groups:
    names: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    variables = {name: _variable(study, name) for name in names}
    if stages is not None:
        study = _staged(study, stages, names)
        variables[STAGE] = "age_block"
    if not variables:
        return Groups(study, *np.zeros((2, len(study)), np.intp))

    notes: list[str] = []
    for variable in variables.values():
        if study.spans.clock_of(variable) == "age":
            study, left_out = checks.with_ages(study, "a rate by stage or age")
        else:
            known = ~study.spans.is_missing(variable)
            if not known.any():
                raise DataError(
                    f"{study.source}: '{variable}' is empty in every row, so it makes no groups.",
                    code="empty_column",
                )
            study, left_out = without_rows(study, ~known, variable)
        notes += left_out

    moving = tuple(variable for variable in variables.values() if study.spans.varies_by_day(variable))
    frame = pd.DataFrame(
        {name: study.spans.values(source, bool(moving)) for name, source in variables.items()}
    )
    grouped = frame.groupby(list(variables), observed=True, sort=True)
    parts = np.zeros(len(study), np.intp)
    if fixed := [study.spans.values(source) for source in variables.values() if source not in moving]:
        parts = pd.Series(parts).groupby(fixed, observed=True).ngroup().to_numpy()
    return Groups(study, grouped.ngroup().to_numpy(), parts, grouped.size().index, moving, tuple(notes))


def _variable(study: Study, name: str) -> str:
    known = study.spans.names
    if not isinstance(name, str):
        raise FitError(
            f"by must be the name of a column, or a list of names, but it holds {name!r:.80}.",
            code="bad_option",
            option="by",
        )
    if name in study.spans.unusable and name not in study.covariates:
        raise DataError(
            f"{keyword('by', name)} can't make groups, since that variable could not be used in a formula "
            f"either. {study.spans.unusable[name]}",
            code="unusable_variable",
        )
    if name not in known:
        raise DataError(
            f"{study.source}: there is no column '{name}' to group by.{suggestion(name, known)} "
            f"The study has {listing(known, most=20) or 'no covariates'}.",
            code="unknown_group",
        )
    return name


def _staged(study: Study, stages: Sequence[float], by: Sequence[object]) -> Study:
    """The study with `stages` as its age blocks, none of them empty."""
    if STAGE in by or "age_block" in (*by, *study.covariates):
        raise FitError(
            f"{keyword('stages')} makes the groups from ages, so it can't go with a 'stage' or 'age_block' column.",
            code="stages_given_twice",
        )
    starts = checks.rising(stages, "stages")
    aged, _ = checks.with_ages(study, "a rate by stage")
    ages = aged.spans.clock("age", by_day=True)
    # Age 0 always starts a stage, so there need be no eggs before it.
    edges = np.r_[-np.inf, starts, np.inf][int(starts[0] == 0) :]
    empty = np.flatnonzero(np.histogram(ages, edges)[0] == 0)
    if len(empty):
        low, high = edges[empty[0]], edges[empty[0] + 1]
        place = f"below {high:g}" if np.isinf(low) else f"from {low:g}" + f" to {high:g}" * int(high < np.inf)
        raise DataError(
            f"{study.source}: no {study.unit_name} was at risk in the stage of ages {place}; the ages "
            f"run from {ages.min():g} to {ages.max():g}. In stages=, give only the ages at which one stage "
            "ends and the next begins.",
            code="empty_stage",
        )
    return replace(study, age_blocks=tuple(starts.tolist()))
