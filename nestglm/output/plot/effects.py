"""Each group's random effect, with its error."""

from typing import Any

import numpy as np
import pandas as pd

from nestglm.confidence import critical_z
from nestglm.errors import FitError, counted, listing, suggestion
from nestglm.output import subjects
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.resampling.posterior import Posterior
from nestglm.results.fit import Fit
from nestglm.results.random_intercept import RandomIntercept

MOST_NAMED = 30
_UNNAMED_ROWS = 8


def random_effects(
    subject: Any, group: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None
) -> Axes:
    """The effects of one random intercept's or slope's groups, or of all, in order of size, on the link scale.

    Above 30 groups their names are left out.
    """
    model = subjects.as_model(subject, "plot.random_effects")
    if not isinstance(model, Fit | Posterior):
        raise FitError(
            "Random effects are not averaged or pooled. Plot those of one fit, such as table.best.",
            code="not_one_fit",
        )
    fit = subjects.fit_of(model)
    each = effects_of(fit)
    names = list(each)
    if not names:
        raise FitError(
            f"'{fit.formula}' has no random intercept. Add one, as in 'dsr ~ x + (1|site)'.",
            code="no_random_effects",
        )
    if group is not None and group not in names:
        raise FitError(
            f"group={group!r} is not a random intercept.{suggestion(group, names)} The model has {listing(names)}.",
            code="unknown_group",
        )
    frames = {name: _effects(model, name, alpha) for name in names if group in (None, name)}
    total = sum(map(len, frames.values()))
    ax, first = canvas.axes(ax, height_in_rows(total)), 0
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    estimates = model.to_frame()["estimate"]
    sds = {name: estimates[fit._solution.model.labels[each[name]._row]] for name in frames}
    labels = {name: f"{name} (sd {sds[name]:.3g})" for name in frames}
    for name, rows in frames.items():
        y, many = first + np.arange(len(rows)), total > MOST_NAMED
        look: dict[str, Any] = {"rasterized": total > 300, "markersize": 2 if many else 4}
        colour = canvas.add_series(ax, rows["estimate"].to_numpy(), y, labels[name], points=True, **look)
        look = {"rasterized": total > 300, "linewidth": 0.6 if many else 1.5, "alpha": 0.5 if many else 1}
        ax.hlines(y, rows["lower"].to_numpy(), rows["upper"].to_numpy(), colors=colour, **look)
        first += len(rows)
    groups = [label for rows in frames.values() for label in rows.index]
    canvas.label_ticks(ax, "y", groups * (total <= MOST_NAMED), 36, fontsize="small")
    ax.set_ylim(total - 0.5 + 0.01 * total, -0.5 - 0.01 * total)

    level = f"{100 * (1 - alpha):g}%"
    limits = (
        f"Posterior means, with {level} intervals" if model is not fit else f"{level} conditional intervals"
    )
    remarks = [subjects.name_of(model), limits, *[*labels.values()] * (len(frames) == 1)]
    if flat := [name for name in frames if sds[name] < 1e-4]:
        remarks.append(f"With an sd of 0, every effect of {listing(flat)} is 0")
    acted_on = {
        parameter
        for placed in subjects.request_of(fit).random_terms
        if any(placed.owner == each[name]._term.owner for name in frames)
        for parameter in placed.parameters
    }
    title = "Group" if total <= MOST_NAMED else f"{counted(total, 'group')}, in order"
    scales = listing(sorted({fit.links[parameter] for parameter in acted_on}), joint="or")
    kind = "slope of " * all("|" in name for name in frames)
    xlabel = f"Effect on {'the ' * bool(kind)}{kind}{listing(sorted(acted_on))} ({scales} scale)"
    return canvas.finish(ax, xlabel, title, remarks, subjects.alarms(model))


def effects_of(fit: Fit) -> dict[str, RandomIntercept]:
    """Each random intercept and slope, by name."""
    return {name: fit.random[name] for name in fit.random} if subjects.request_of(fit).groups else {}


def height_in_rows(groups: int) -> int:
    """The names are short, and stand closer than those of models do."""
    return max(4, groups // 2) if groups <= MOST_NAMED else _UNNAMED_ROWS


def _effects(model: Any, name: str, alpha: float) -> pd.DataFrame:
    if isinstance(model, Posterior):
        if alpha != 0.05:
            raise FitError(
                "A posterior's effects have 95% intervals only. Leave out alpha=.",
                code="bad_option",
                option="alpha",
            )
        rows = model.effects[name]
    else:
        rows = model.random[name].effects
        margin = critical_z(alpha) * rows["se"]
        rows = rows.assign(lower=rows["estimate"] - margin, upper=rows["estimate"] + margin)
    return rows.sort_values("estimate", ascending=False, kind="stable")
