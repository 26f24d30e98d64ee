"""The classical estimators, as tables that can be drawn."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import (
    AgeRates,
    Heterogeneity,
    KaplanMeier,
    Mayfield,
    Pollock,
    iterative_mayfield,
    mayfield,
)
from nestglm.confidence import RESULT_COLUMNS
from nestglm.display import level_text
from nestglm.errors import FitError
from nestglm.output.plot import canvas, estimates
from nestglm.output.plot.canvas import Axes
from nestglm.output.subjects import has_ages
from nestglm.study.study import Study

Classical = AgeRates | Heterogeneity | KaplanMeier | Mayfield | Pollock


def describe(study: Study, by: str | None) -> AgeRates | Mayfield:
    """What stands for a study without a model: rates by age or, by group or without ages, Mayfield's."""
    if by is None and has_ages(study):
        return iterative_mayfield(study)
    return mayfield(study, by=by, cov="robust" if study.is_counts else "model")


def first_age(subject: Any) -> float:
    """The age from which an estimator can give survival, if that is after 0."""
    if isinstance(subject, KaplanMeier):
        return subject.age
    if isinstance(subject, AgeRates):
        return max(float(subject.dsr.dropna().index.min()), 0)
    return float(subject.breaks[0]) if isinstance(subject, Pollock) and subject.breaks else 0


def own_days(subject: Any, start: float) -> float | None:
    """How far from `start` an estimator reaches, if it knows."""
    if isinstance(subject, KaplanMeier):
        return subject.last_age - start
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


def draw_behind(
    ax: Axes, curve: KaplanMeier, days: Array, start: float, alpha: float, colours: Sequence[Any]
) -> str:
    """As thin steps, in the `colours` of the curves in front if those are of the same groups. Returns a remark."""
    rows = replace(curve, age=start)._rows(start + np.r_[0, days], alpha).drop(columns="at_risk")
    lines = estimates.split(rows, "age", "Kaplan-Meier", prefix=bool(colours))[0]
    drawn = {line.get_label(): line.get_color() for line in canvas.series(ax)}
    for line in lines:
        look: dict[str, Any] = {"drawstyle": "steps-post", "linestyle": "-"}
        if colours:
            group = line.label.removeprefix("Kaplan-Meier")
            same = (own for label, own in drawn.items() if group and f": {label}".endswith(group))
            look |= {"linewidth": 0.9, "zorder": 2, "color": next(same, canvas.GREY)}
            if len(lines) > 1 and look["color"] == canvas.GREY:
                del look["color"]
        colour = canvas.add_series(
            ax, line.x.to_numpy(), line.rows["estimate"].to_numpy(), line.label, **look
        )
        if not colours and len(lines) <= estimates.MOST_BANDS:
            band = line.x, line.rows["lower"], line.rows["upper"]
            ax.fill_between(*band, step="post", color=colour, alpha=0.17, linewidth=0)
    if colours or len(lines) > estimates.MOST_BANDS:
        return "The steps assume no model"
    return f"{level_text(alpha)} confidence intervals"


def daily_rows(rates: AgeRates, alpha: float) -> pd.DataFrame:
    """Each day's rate at its start and its end, so that a line through them makes steps."""
    dsr = rates.dsr
    rows = pd.DataFrame({"age": dsr.index.to_numpy(float), "estimate": dsr.to_numpy()})
    rows = rows.reindex(columns=["age", *RESULT_COLUMNS])
    if rates.converged:
        draws = rates.bootstrap(200, seed=0).dsr
        rows[["lower", "upper"]] = draws.quantile([alpha / 2, 1 - alpha / 2]).to_numpy().T
    return pd.concat([rows, rows.assign(age=rows["age"] + 1 - 1e-6)], ignore_index=True)
