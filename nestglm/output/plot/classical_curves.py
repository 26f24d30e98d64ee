"""The classical estimators, as tables that can be drawn."""

from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import AgeRates, Heterogeneity, Mayfield, Pollock, iterative_mayfield, mayfield
from nestglm.confidence import RESULT_COLUMNS
from nestglm.errors import FitError
from nestglm.output.subjects import has_ages
from nestglm.study.study import Study

Classical = AgeRates | Heterogeneity | Mayfield | Pollock


def describe(study: Study, by: str | None) -> AgeRates | Mayfield:
    """What stands for a study without a model: rates by age or, by group or without ages, Mayfield's."""
    if by is None and has_ages(study):
        return iterative_mayfield(study)
    return mayfield(study, by=by, cov="robust" if study.is_counts else "model")


def first_age(subject: Any) -> float:
    """The age from which an estimator can give survival, if that is after 0."""
    if isinstance(subject, AgeRates):
        return max(float(subject.dsr.dropna().index.min()), 0)
    return float(subject.breaks[0]) if isinstance(subject, Pollock) and subject.breaks else 0


def own_days(subject: Any, start: float) -> float | None:
    """How far from `start` an estimator reaches, if it knows."""
    if isinstance(subject, AgeRates):
        return float(subject.dsr.dropna().index.max()) + 1 - start
    return subject.breaks[-1] - start if isinstance(subject, Pollock) and subject.breaks else None


def survival_rows(subject: Classical, days: Array, start: float, alpha: float) -> pd.DataFrame:
    """With a column `days`. The Pollock model has rows only for the ends of its stages."""
    if isinstance(subject, AgeRates):
        return subject.survival(days, start=start, alpha=alpha)
    if isinstance(subject, Pollock) and subject.breaks:
        ends = np.subtract(subject.breaks[1:], start)
        if start != subject.breaks[0] or ends[0] > days.max():
            raise FitError(
                f"The Pollock model runs from age {subject.breaks[0]:g}, and its first stage ends at "
                f"{subject.breaks[1]:g}. Draw it from the one to at least the other.",
                code="outside_stages",
            )
        days = ends[ends <= days.max()]
    return subject.survival(days, alpha=alpha)


def daily_rows(rates: AgeRates, alpha: float) -> pd.DataFrame:
    """Each day's rate at its start and its end, so that a line through them makes steps."""
    dsr = rates.dsr
    rows = pd.DataFrame({"age": dsr.index.to_numpy(float), "estimate": dsr.to_numpy()})
    rows = rows.reindex(columns=["age", *RESULT_COLUMNS])
    if rates.converged:
        draws = rates.bootstrap(200, seed=0).dsr
        rows[["lower", "upper"]] = draws.quantile([alpha / 2, 1 - alpha / 2]).to_numpy().T
    return pd.concat([rows, rows.assign(age=rows["age"] + 1 - 1e-6)], ignore_index=True)
