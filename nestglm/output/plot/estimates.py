"""Tables of estimates with limits, drawn as lines with bands or as points with bars."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.confidence import RESULT_COLUMNS
from nestglm.digits import shown
from nestglm.errors import FitError, listing
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.output.subjects import settings
from nestglm.spelling import keyword

# More bands than this hide one another.
MOST_BANDS = 4


@dataclass(frozen=True)
class Curve:
    label: str
    x: pd.Series
    rows: pd.DataFrame
    points: bool = False


def split(frame: pd.DataFrame, x: str, name: str, prefix: bool = False) -> tuple[list[Curve], str]:
    """A curve for each combination of the columns that vary, and a remark on those that don't."""
    others = [column for column in frame if column not in (x, *RESULT_COLUMNS)]
    varying = [column for column in others if frame[column].nunique(dropna=False) > 1]
    held = [column for column in others if column not in varying]
    remark = f"At {settings(held, [frame[column].iloc[0] for column in held])}" if held else ""
    if not varying:
        return [Curve(name, frame[x], frame)], remark
    groups = frame.groupby(varying, sort=False, observed=True, dropna=False)
    if groups.ngroups > canvas.MOST_SERIES:
        raise FitError(
            f"There are {groups.ngroups:,} combinations of {listing(varying)}, too many curves to tell apart. "
            f"Choose some, as with {keyword('at', {varying[0]: frame[varying[0]].tolist()[0]}, 'predict')}.",
            code="too_many_curves",
        )
    start = f"{name}: " if prefix else ""
    return [Curve(start + settings(varying, key), rows[x], rows) for key, rows in groups], remark


def draw_lines(ax: Axes, curves: Sequence[Curve], intervals: str) -> list[str]:
    """Returns remarks on the `intervals`, which is what they are called."""
    with_bands = len(curves) <= MOST_BANDS
    for curve in curves:
        order = np.argsort(curve.x.to_numpy(float), kind="stable")
        x, rows = curve.x.to_numpy(float)[order], curve.rows.iloc[order]
        if curve.points or len(x) == 1:
            _draw_points(ax, x, rows, curve.label)
            continue
        colour = canvas.add_series(ax, x, rows["estimate"].to_numpy(), curve.label, linewidth=1.8)
        if with_bands:
            ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.17, linewidth=0)
    return (
        _limit_remarks(curves, intervals)
        if with_bands
        else ["Confidence intervals are left out, as the curves are many"]
    )


def draw_levels(ax: Axes, curves: Sequence[Curve], intervals: str) -> list[str]:
    """Points at the levels of a factor, the groups side by side."""
    levels = list(dict.fromkeys(level for curve in curves for level in curve.x))
    for curve, offset in zip(curves, offsets(len(curves)), strict=True):
        _draw_points(
            ax, np.array([levels.index(level) for level in curve.x]) + offset, curve.rows, curve.label
        )
    labels = [shown(level) for level in levels]
    crowded = len(labels) * min(max(map(len, labels)), 16) > 48
    canvas.label_ticks(ax, "x", labels, 16, rotation=90 * crowded)
    ax.set_xlim(-0.5, len(levels) - 0.5)
    return _limit_remarks(curves, intervals)


def offsets(count: int) -> Array:
    """Places side by side, about 0."""
    return (np.arange(count) - (count - 1) / 2) * min(0.2, 0.75 / count)


def draw_rug(ax: Axes, values: Array) -> None:
    canvas.whole_ticks(ax, values)
    low, high = ax.get_xlim()
    within = values[(values >= low) & (values <= high)]
    look = {"colors": canvas.GREY, "linewidth": 0.6, "gid": "nestglm-rug", "rasterized": len(within) > 2000}
    ax.vlines(within, 0, 0.025, transform=ax.get_xaxis_transform(), **look)  # type: ignore[arg-type]


def _draw_points(ax: Axes, x: Array, rows: pd.DataFrame, label: str) -> None:
    colour = canvas.add_series(ax, x, rows["estimate"].to_numpy(), label, points=True)
    ax.vlines(x, rows["lower"].to_numpy(), rows["upper"].to_numpy(), colors=colour)


def _limit_remarks(curves: Sequence[Curve], intervals: str) -> list[str]:
    rows = pd.concat([curve.rows[list(RESULT_COLUMNS)] for curve in curves])
    known = rows["estimate"].notna()
    missing = rows["lower"][known].isna()
    # Survivorship has limits at its start, where it is certain, even if it has none elsewhere.
    none = missing.any() and not (rows["upper"] > rows["lower"]).any()
    limits = intervals + (", where they can be estimated" if missing.any() else "")
    gaps = [] if known.all() else ["A gap has no estimate"]
    return ["No confidence intervals can be estimated" if none else limits, *gaps]
