"""The success of the study's own nests: through the period, by group, or against a covariate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.classical import KaplanMeier
from nestglm.confidence import RESULT_COLUMNS
from nestglm.digits import places_for
from nestglm.errors import FitError, counted
from nestglm.output import subjects
from nestglm.output.plot import canvas, classical_curves, curves, estimates
from nestglm.output.plot.canvas import Axes
from nestglm.output.plot.covariate_axis import AGE, CovariateAxis, Settings, as_dict, covariate_axis
from nestglm.output.plot.curves import ALONG
from nestglm.spelling import keyword

# Each point is a mean over all the nests, so there are fewer than on other curves.
_POINTS, _STEPS = 25, 40
_MOST_LEVELS = 60
_FEW_MODELS = 8


def success(
    model: Any,
    days: float | Mapping[str, float],
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    at: Settings = None,
    *,
    age: float = 0,
    along: pd.DataFrame | None = None,
    alpha: float = 0.05,
    random: str = "own",
    limits: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The figure that goes with `success`, drawn from the same numbers.

    Parameters
    ----------
    model : Fit, AICTable, Average, Bootstrap, Posterior or Pooled
        A table stands for its average.
    days : float or dict
        The length of the period, or of each stage by name, as ``{"egg": 14, "nestling": 12}``.
    x : str, optional
        A covariate to put along the axis, which is set for all the nests, as by `at`. Without it, there is a
        curve through the period, which ends at the success.
    by : str or list of str, optional
        Covariates that divide the nests into groups. If the groups are too many for curves, each is a point.
    at, age, along, alpha, random
        As for `success`.
    limits : str, optional
        ``"profile"`` gives profile-likelihood confidence intervals, for the bars at the ends of the curves, or
        for all of a figure against `x`.
    ax : matplotlib Axes, optional
        The axes to draw in.

    Returns
    -------
    matplotlib.axes.Axes
    """
    source = model if subjects.is_resampled(model) else subjects.as_model(model, "plot.success")
    groups = [by] if isinstance(by, str) else list(by or ())
    drawing = SuccessDrawing(source, days, groups, as_dict(at), age, along, alpha, random, limits)
    return drawing.through_period(ax=ax) if x is None else drawing.against(x, ax)


@dataclass(frozen=True, eq=False)
class SuccessDrawing:
    """The arguments of `success`, and the ways to draw its answer."""

    model: Any
    days: float | Mapping[str, float]
    by: Sequence[str]
    at: Mapping[str, Any]
    age: float = 0
    along: pd.DataFrame | None = None
    alpha: float = 0.05
    random: str = "own"
    limits: str | None = None

    def __post_init__(self) -> None:
        for length in self.days.values() if isinstance(self.days, Mapping) else [self.days]:
            curves.check_days(np.nan if length is None else length, "days")

    @property
    def period(self) -> float:
        return sum(self.days.values()) if isinstance(self.days, Mapping) else self.days

    @property
    def _title(self) -> str:
        what = "Survival of young" if subjects.fit_of(self.model).study.is_counts else "Nest success"
        return f"{what} over {counted(self.period, 'day')}"

    def _points(self, usual: int) -> int:
        is_long = len(subjects.weighted_fits(self.model)) > _FEW_MODELS
        return subjects.points_for(self.model, usual // 2 if is_long else usual)

    def _rows(self, days: Any, at: Mapping[str, Any], limits: str | None = None) -> pd.DataFrame:
        along = subjects.stage_path(self.model, self.days, at, self.along)
        options = {"along": along, "alpha": self.alpha, "random": self.random}
        options |= {} if limits is None else {"limits": limits}
        return self.model.success(days, list(self.by) or None, dict(at) or None, self.age, **options)

    def through_period(
        self, ends: pd.DataFrame | None = None, behind: KaplanMeier | None = None, ax: Axes | None = None
    ) -> Axes:
        """A curve for each group. `ends` are the successes to mark, if they are known from a fuller model."""
        ends = self._rows(self.period, self.at, self.limits) if ends is None else ends
        if len(ends) > canvas.MOST_SERIES:
            return self.as_points(ends, ax)
        steps = curves.period_steps(self.period, self._points(_STEPS))
        frame = self._rows(steps, self.at)
        name, periods = (
            subjects.name_of(self.model),
            frame.pop(frame.columns[frame.columns.get_loc("estimate") - 1]),
        )
        lines, held = estimates.split(
            frame.assign(**{ALONG: self.age + periods}), ALONG, "Model" if behind else name
        )
        last = estimates.split(ends.assign(**{ALONG: self.age + self.period}), ALONG, name)[0]
        ax = canvas.axes(ax)
        remarks = [
            name,
            held,
            *estimates.draw_lines(
                ax,
                [curves.from_start(c, self.age) for c in lines],
                subjects.intervals_of(self.model, self.alpha),
            ),
        ]
        colours = [line.get_color() for line in canvas.series(ax)[-len(lines) :]]
        if behind is None:
            _mark_ends(ax, pd.concat([curve.rows for curve in last]), colours)
        else:
            remarks.append(classical_curves.draw_behind(ax, behind, steps, self.age, self.alpha, colours))
        if self.limits is not None:
            remarks.append(f"The bars are {self.limits} intervals, and the bands are Wald intervals")
        if isinstance(self.days, Mapping):
            _mark_stages(ax, self.days, self.age)
        ax.set_ylim(0, max(1.0, ax.dataLim.y1) * 1.03)
        clock = AGE if subjects.has_ages(subjects.fit_of(self.model).study) else "Days since the start"
        remarks += subjects.remarks_on(ends)
        return canvas.finish(ax, clock, "Probability of surviving", remarks, subjects.alarms(self.model))

    def as_points(self, rows: pd.DataFrame, ax: Axes | None = None) -> Axes:
        """A point for each group, along the covariate that has most levels."""
        varying = [name for name in rows if name not in RESULT_COLUMNS]
        x = max(varying, key=lambda name: rows[name].nunique())
        if rows[x].nunique() > _MOST_LEVELS:
            raise FitError(
                f"'{x}' makes {rows[x].nunique():,} groups, too many to draw. For a number, give it as "
                f"{keyword('x')}; or choose a factor with fewer levels.",
                code="too_many_curves",
            )
        return curves.against(
            self.model, rows.copy(), CovariateAxis(x, {}, None, x), self._title, self.alpha, ax
        )

    def against(self, x: str, ax: Axes | None = None) -> Axes:
        needs = subjects.needs_of(self.model)
        if x in self.by:
            return self.as_points(self._rows(self.period, self.at, self.limits), ax)
        if needs.driver(x) == "age":
            raise FitError(
                f"Success runs through the ages, so it can't be drawn against {x}. Leave out {keyword('x')} for a "
                "curve by age.",
                code="bad_option",
                option="x",
            )
        axis = covariate_axis(needs, x, None, self.at, self.period, self._points(_POINTS))
        frame = self._rows(self.period, axis.at, self.limits)
        return curves.against(self.model, frame, axis, self._title, self.alpha, ax)


def _mark_ends(ax: Axes, ends: pd.DataFrame, colours: Sequence[Any]) -> None:
    """Each success as a point with its bar and, if there is room, its number."""
    if len(ends) > estimates.MOST_BANDS:
        return
    x, heights = ends[ALONG].iloc[0], ends["estimate"].to_numpy()
    places, floor, width = places_for(ends[list(RESULT_COLUMNS)]), -np.inf, np.ptp(ax.get_xlim())
    for rank, row in enumerate(np.argsort(heights)[: np.isfinite(heights).sum()]):
        at, colour = x + 0.012 * width * rank, colours[row]
        ax.vlines(at, ends["lower"].iloc[row], ends["upper"].iloc[row], colors=colour, zorder=4)
        ax.scatter(at, heights[row], 18, colour, zorder=5)
        floor = max(heights[row], floor + 0.06, 0.03)
        text = f"{heights[row]:.{places[row]}f}"
        ax.text(x + 0.012 * width * (len(ends) + 1), floor, text, color=colour, va="center", fontsize="small")
    ax.set_xlim(right=x + (0.11 + 0.012 * len(ends)) * width)


def _mark_stages(ax: Axes, stages: Mapping[str, float], start: float) -> None:
    for name, length in stages.items():
        canvas.foot_label(ax, start + length / 2, name)
        start += length
        ax.axvline(start, color="#CCCCCC", linewidth=0.8, zorder=0)
