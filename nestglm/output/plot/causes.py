"""Losses by cause and age, stacked."""

from typing import Any

import numpy as np

from nestglm.errors import FitError, listing
from nestglm.output import subjects
from nestglm.output.plot import canvas, estimates
from nestglm.output.plot.canvas import Axes
from nestglm.output.plot.covariate_axis import AGE, Settings, as_dict
from nestglm.output.plot.curves import ALONG, by_age, check_days, period_steps, start_age


def losses(subject: Any, days: float | None = None, at: Settings = None, *, ax: Axes | None = None) -> Axes:
    """The share of nests lost to each cause by each age, stacked; the rest survive.

    It shows one kind of nest: a factor that `at` does not fix is held at its first level.
    """
    model = subjects.as_model(subject, "plot.losses")
    if not subjects.spec_of(model).has_causes:
        raise FitError(
            f"plot.losses needs a model of causes, such as 'risk ~ 1', not '{subjects.fit_of(model).formula}'. "
            "Read the data with cause=, and fit that.",
            code="no_causes",
        )
    check_days(days, "days")
    needs, values, study = model.needs(), as_dict(at), subjects.fit_of(model).study
    if several := [name for name, value in values.items() if np.size(value) != 1]:
        raise FitError(
            f"plot.losses stacks one kind of nest. Give at= one value of {listing(several)}.",
            code="several_values",
        )
    factors = (name for name in needs.levels if needs.fitted.clock_of(name) != "age")
    values = {name: needs.levels[name][0] for name in factors} | values
    start = start_age(values, 0)
    frame = model.losses(period_steps(days or subjects.days_observed(study, start)), values)
    remarks = subjects.remarks_on(frame)
    causes = frame.pop("cause")
    rows = by_age(frame, start)
    _, held = estimates.split(rows, ALONG, "")

    ax, below = canvas.axes(ax), 0.0
    for cause, own in rows.groupby(causes.to_numpy(), sort=False):
        ages, above = np.r_[start, own[ALONG]], below + np.r_[0, own["estimate"]]
        colour = canvas.add_series(ax, ages, above, str(cause), linewidth=1.8)
        ax.fill_between(ages, below, above, color=colour, alpha=0.35, linewidth=0)
        below = above
    ax.set(xlim=(start, ages[-1]), ylim=(0, 1))
    title = AGE if subjects.has_ages(study) else "Days since the start"
    remarks = [subjects.name_of(model), held, "Causes are stacked, and the rest survive", *remarks]
    return canvas.finish(ax, title, "Share lost", remarks, subjects.alarms(model))
