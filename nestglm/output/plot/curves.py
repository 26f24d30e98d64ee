"""Daily survival, survival over a period, survivorship by age, and the parts of a mixture."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.classical import AgeRates, KaplanMeier, Mayfield, Pollock
from nestglm.confidence import RESULT_COLUMNS, critical_z
from nestglm.errors import FitError, counted, listing
from nestglm.output import subjects
from nestglm.output.plot import canvas, classical_curves, estimates
from nestglm.output.plot.canvas import Axes
from nestglm.output.plot.classical_curves import Classical
from nestglm.output.plot.covariate_axis import (
    AGE,
    POINTS,
    CovariateAxis,
    Settings,
    as_dict,
    covariate_axis,
    factors_to_average,
    with_groups,
)
from nestglm.output.subjects import Model, as_model, name_of
from nestglm.prediction.needs import age_name
from nestglm.spelling import keyword
from nestglm.study.study import Study

_TITLES = {
    "dsr": "Daily survival rate",
    "eiu": "Effective independent unit (EIU)",
    "exposed": "Share of the living exposed to correlated mortality",
    "effective_size": "Effective brood size",
    "detection": "Probability of detection",
    "rho": "Correlation between siblings (rho)",
}
_AGES = ("age", "NestAge")
# The column that holds the axis's values, under a name that no covariate has.
ALONG = "\0axis"


def dsr(
    subject: Any,
    x: str | None = None,
    by: str | None = None,
    at: Settings = None,
    *,
    parameter: str = "dsr",
    alpha: float = 0.05,
    random: str = "typical",
    over: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Daily survival, or any `parameter` that `predict` takes, against the covariate `x`.

    There is a curve for each value of `by`, and for each level of a factor that `at` does not fix. `over`
    names factors to average over instead, with each level weighted by its nests. A table stands for its average,
    and a study for its Mayfield rates.
    """
    if isinstance(subject, Study | AgeRates | Mayfield):
        if at or parameter != "dsr" or (x and by) or ((x or by) and not isinstance(subject, Study)):
            raise FitError(
                "Without a model, plot.dsr shows rates by age, or a study's by one column. For more, use ng.fit.",
                code="needs_model",
            )
        is_age = isinstance(subject, Study) and x in _AGES and subjects.has_ages(subject)
        group = None if is_age else x or by
        rates = classical_curves.describe(subject, group) if isinstance(subject, Study) else subject
        return _classical_rates(rates, alpha, ax)
    model = as_model(subject, "plot.dsr")
    needs = model.needs(parameter)
    axis = covariate_axis(needs, x, by, at, points=subjects.points_for(model, POINTS))
    averaged = factors_to_average(model, needs, axis.at, over) if over or parameter == "dsr" else {}
    frame = model.predict(axis.at, parameter, alpha=alpha, random=random, **averaged)
    title = _TITLES.get(parameter, parameter.replace("risk.", "Daily risk of loss to "))
    return against(model, frame, axis, title, alpha, ax)


def survival(
    subject: Any,
    days: float | None = None,
    x: str | None = None,
    by: str | None = None,
    at: Settings = None,
    *,
    alpha: float = 0.05,
    random: str = "typical",
    over: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Survivorship by age, for `days` or as far as the data go; or with `x`, survival over `days` against it.

    Without `x`, `subject` may be a list or a name-keyed dict of fits, tables, studies and classical estimates.
    A Kaplan-Meier curve among them is drawn behind the others. `by`, `at` and `over` are as for `dsr`.
    """
    check_days(days, "days")
    if x is None:
        return _survivorship(_named(subject, by), days, by, as_dict(at), alpha, random, over, ax)
    if days is None:
        raise FitError(f"Survival against {x} needs the length of the period. Give days=.", code="no_period")
    model = as_model(subject, "plot.survival with x=")
    axis = covariate_axis(model.needs(), x, by, at, days, subjects.points_for(model, POINTS))
    frame = model.survival(
        days, axis.at, alpha=alpha, random=random, **factors_to_average(model, model.needs(), axis.at, over)
    )
    return against(model, frame, axis, f"Survival over {counted(days, 'day')}", alpha, ax)


def mixture(
    subject: Any,
    show: str = "survival",
    days: float | None = None,
    by: str | None = None,
    at: Settings = None,
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """The parts of a mixture, by age from hatching.

    `show` is the `"survival"` of each part and of the whole, the `"density"` of their ages at death, the `"eiu"`,
    or the share `"exposed"` to correlated mortality.
    """
    model = as_model(subject, "plot.mixture")
    if show not in ("survival", "density", "eiu", "exposed"):
        raise FitError(
            f"show={show!r} is not known. Use 'survival', 'density', 'eiu' or 'exposed'.",
            code="bad_option",
            option="show",
        )
    if plain := [f"'{fit.formula}'" for _, fit in subjects.weighted_fits(model) if not fit.is_mixture]:
        raise FitError(
            f"plot.mixture needs mixtures, such as 'alpha_r ~ 1; alpha_c ~ 1', but has {listing(plain, 3)}. "
            "For the EIU of a beta-binomial fit, use plot.dsr with parameter='eiu'.",
            code="not_a_mixture",
        )
    check_days(days, "days")
    needs, values = model.needs(), as_dict(at)
    start = start_age(values, 0)
    steps, clock = (
        period_steps(days or subjects.days_observed(subjects.fit_of(model).study, start)),
        age_name(needs.fitted),
    )
    if show in ("eiu", "exposed"):
        return dsr(
            model, clock, by, values | {clock: start + np.r_[0, steps]}, parameter=show, alpha=alpha, ax=ax
        )
    values, curves, held, noted = with_groups(needs, by, values), [], "", []
    for name, part in (("All young", None), ("Random part", "random"), ("Correlated part", "correlated")):
        frame = model.survival(steps, values, alpha=alpha, part=part)
        noted += subjects.remarks_on(frame)
        own, held = estimates.split(by_age(frame, start), ALONG, name, prefix=True)
        curves += [from_start(curve, start) for curve in own]
    ax = canvas.axes(ax)
    if show == "density":
        for curve in curves:
            ages, alive = curve.x.to_numpy(float), curve.rows["estimate"].to_numpy()
            canvas.add_series(ax, ages[1:] - np.diff(ages) / 2, -np.diff(alive) / np.diff(ages), curve.label)
        ax.set_ylim(bottom=0)
        remarks = [name_of(model), held, *noted]
        return canvas.finish(ax, AGE, "Share of the young that die each day", remarks, subjects.alarms(model))
    remarks = [
        name_of(model),
        held,
        *noted,
        *estimates.draw_lines(ax, curves, subjects.intervals_of(model, alpha)),
    ]
    return _finish_survivorship(ax, AGE, remarks, subjects.alarms(model))


def check_days(days: object, argument: str) -> None:
    if days is not None and not (isinstance(days, Real) and 0 < float(days) <= limits.AGE_DAYS):
        raise FitError(
            f"{keyword(argument, days)} is not a period. Give one number of days, above 0 and up to "
            f"{limits.AGE_DAYS:,}.",
            code="bad_option",
            option=argument,
        )


def against(
    subject: Any, frame: pd.DataFrame, axis: CovariateAxis, title: str, alpha: float, ax: Axes | None
) -> Axes:
    name, noted = name_of(subject), subjects.remarks_on(frame)
    column = f"{axis.name}_covariate" if axis.name in RESULT_COLUMNS else axis.name
    along = frame.pop(column) if column else name
    curves, held = estimates.split(frame.assign(**{ALONG: along}), ALONG, name)
    ax = canvas.axes(ax)
    remarks = (estimates.draw_levels if axis.rug is None else estimates.draw_lines)(
        ax, curves, subjects.intervals_of(subject, alpha)
    )
    if axis.rug is not None:
        estimates.draw_rug(ax, axis.rug)
    ax.ticklabel_format(axis="y", useOffset=False)
    return canvas.finish(ax, axis.title, title, [name, held, *remarks, *noted], subjects.alarms(subject))


def _classical_rates(rates: AgeRates | Mayfield, alpha: float, ax: Axes | None) -> Axes:
    critical_z(alpha)  # which refuses one that is not a probability
    if isinstance(rates, AgeRates):
        frame = classical_curves.daily_rows(rates, alpha)
        axis = CovariateAxis("age", {}, np.empty(0), AGE)
    else:
        frame = rates.survival(1, alpha)
        group = None if rates.groups is None else frame.columns[0]
        axis = CovariateAxis(group, {}, None, group or "Estimator")
    return against(rates, frame, axis, _TITLES["dsr"], alpha, ax)


def _named(subject: Any, by: str | None) -> list[tuple[str, Model | Classical, Study | None]]:
    """Each thing to draw, with its name and, if it is known, its study."""
    given = subject if isinstance(subject, Mapping | list | tuple) else [subject]
    named: list[tuple[str, Any, Study | None]] = []
    study: Study | None
    for name, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in given):
        if isinstance(item, Study):
            study = item
            item = classical_curves.describe(study, by)
        elif not isinstance(item, Classical):
            item = as_model(item, "plot.survival")
            study = subjects.fit_of(item).study
        else:
            study = None
        named.append((name_of(item) if name is None else str(name), item, study))
    if not named:
        raise FitError(
            "plot.survival was given nothing to draw. Give at least one fit or estimate.",
            code="nothing_to_draw",
        )
    return named


def _survivorship(
    named: Sequence[tuple[str, Any, Study | None]],
    days: float | None,
    by: str | None,
    at: dict[str, Any],
    alpha: float,
    random: str,
    over: Any,
    ax: Axes | None,
) -> Axes:
    start = start_age(at, max(classical_curves.first_age(item) for _, item, _ in named))
    reaches = [
        subjects.days_observed(study, start) if study else classical_curves.own_days(item, start)
        for _, item, study in named
    ]
    if days is None and not any(reaches):
        raise FitError(
            f"A daily rate alone does not say how long the period is. Give {keyword('days')}.",
            code="no_period",
        )
    most = min(
        subjects.points_for(item, POINTS) if isinstance(item, Model) else POINTS for _, item, _ in named
    )
    steps = period_steps(days or min(filter(None, reaches)), most)
    curves, remarks, alarms = [], [named[0][0]] if len(named) == 1 else [], []
    behind = [item for _, item, _ in named if isinstance(item, KaplanMeier)]
    named = [each for each in named if not isinstance(each[1], KaplanMeier)]
    for name, item, _ in named:
        if isinstance(item, Model):
            needs = item.needs()
            values = with_groups(needs, by, ({age_name(needs.fitted): start} if start else {}) | at)
            frame = item.survival(
                steps, values, alpha=alpha, random=random, **factors_to_average(item, needs, values, over)
            )
            remarks += subjects.remarks_on(frame)
        else:
            frame = classical_curves.survival_rows(item, steps, start, alpha)
            if ignored := [other for other in (by, *at) if other not in (None, *_AGES, *frame)]:
                remarks.append(f"{name} takes no account of {listing(ignored)}")
        own, held = estimates.split(by_age(frame, start), ALONG, name, prefix=len(named) > 1)
        curves += [
            replace(c, points=True) if isinstance(item, Pollock) else from_start(c, start) for c in own
        ]
        remarks.append(f"{name}: a{held[1:]}" if held and len(named) > 1 else held)
        alarms += subjects.alarms(item)
    aged = start or any(
        subjects.has_ages(study) if study else isinstance(item, AgeRates | Pollock)
        for _, item, study in named
    )
    ax = canvas.axes(ax)
    if curves:
        remarks += estimates.draw_lines(ax, curves, subjects.intervals_of(named[0][1], alpha))
    for curve in behind:
        colours = [line.get_color() for line in canvas.series(ax)] if curves else []
        remarks.append(classical_curves.draw_behind(ax, curve, steps, start, alpha, colours))
        aged = aged or curve.has_ages
    return _finish_survivorship(ax, AGE if aged else "Days since the start", remarks, alarms)


def start_age(at: Mapping[str, Any], default: float) -> float:
    start = next((at[name] for name in _AGES if name in at), default)
    if not isinstance(start, Real):
        raise FitError(
            f"Survivorship starts at one age, but at= gives {start!r}. Give one number.",
            code="several_values",
        )
    return float(start)


def period_steps(days: float, most: int = POINTS) -> np.ndarray:
    """Whole days after the start, and the last, whole or not."""
    if days <= 0:
        raise FitError(
            f"The curve would start after the oldest age in the data. Start earlier, or give {keyword('days')}.",
            code="start_too_late",
        )
    return np.append(np.arange(0, days, np.ceil(days / most))[1:], days)


def by_age(frame: pd.DataFrame, start: float) -> pd.DataFrame:
    """The periods as ages on the axis. The start is not a setting to remark on."""
    # The periods stand last before the results, under a name that depends on the covariates' names.
    periods = frame.pop(frame.columns[frame.columns.get_loc("estimate") - 1])
    at_start = [name for name in _AGES if name in frame and (frame[name] == start).all()]
    clocks = {name: f"starting {name}" for name in ("day", "time", "Time")}
    return frame.drop(columns=at_start).rename(columns=clocks).assign(**{ALONG: start + periods})


def from_start(curve: estimates.Curve, start: float) -> estimates.Curve:
    """With its first point, at which all are alive."""
    first = pd.DataFrame({ALONG: [start], "estimate": 1.0, "se": 0.0, "lower": 1.0, "upper": 1.0})
    rows = pd.concat([first, curve.rows[first.columns]], ignore_index=True)
    return replace(curve, x=rows[ALONG], rows=rows)


def _finish_survivorship(ax: Axes, title: str, remarks: Sequence[str], alarms: Sequence[str]) -> Axes:
    # Gains can lift a classical estimate above 1.
    ax.set_ylim(0, max(1.0, ax.dataLim.y1) * 1.03)
    return canvas.finish(ax, title, "Probability of surviving", remarks, alarms)
