"""A line for each nest through the season, by which a misreading is seen at a glance."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, counted, suggestion
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.readers.api import read
from nestglm.spelling import keyword
from nestglm.study.study import Study

_BLUE, _RED, _GREEN, _, _ORANGE = canvas.COLOURS[:5]
# Each fate's label, colour and last marker, so that it can be told without colour too.
_NESTS = {
    "succeeded": ("Succeeded", _BLUE, "o"),
    "failed": ("Failed", _RED, "x"),
    "alive": ("Alive when last seen", _GREEN, ">"),
    "unknown": ("Fate unknown", canvas.GREY, "s"),
}
_BROODS = {
    "failed": ("None left", _RED, "x"),
    "some": ("Some lost", _ORANGE, ">"),
    "alive": ("None lost", _BLUE, "o"),
}
_MOST_NAMED, _MOST_GROUPS = 40, 30


def timeline(study: Any, by: str | None = None, most: int = 200, *, ax: Axes | None = None) -> Axes:
    """Draw a line for each nest through the season, with its visits, coloured by its fate.

    Parameters
    ----------
    study : Study, path, DataFrame or fit
    by : str, optional
        A covariate, such as ``"year"``, whose groups are drawn one below the other.
    most : int
        The most nests to draw. Of more, an evenly spread sample is drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        An interval with a loss is dotted, since the day of the loss is not known.
    """
    study = read(study.study if isinstance(getattr(study, "study", None), Study) else study)
    study.require_nests("plot.timeline")
    if not isinstance(most, Integral) or most < 1:
        raise FitError(
            f"{keyword('most', most)} is not a count. Give a whole number, at least 1.", code="bad_option"
        )
    start, title = _starts(study)
    nests = _nests(study, by, start)
    drawn = nests.iloc[
        np.unique(np.linspace(0, len(nests) - 1, min(int(most), len(nests))).round().astype(int))
    ]
    gap = max(1, len(drawn) // 50)
    drawn = drawn.assign(y=np.arange(len(drawn)) + gap * pd.factorize(drawn["group"])[0])
    ax = canvas.axes(ax, rows=int(np.clip(len(drawn) / 2.5, 5, 16)))
    end, lost = start + study.column("days"), study.column("k") < study.column("n")
    y, size = drawn["y"].reindex(study.unit_codes).to_numpy(), float(np.clip(220 / len(drawn), 2, 5))
    for fate, (label, colour, marker) in (_BROODS if study.is_counts else _NESTS).items():
        if not len(own := drawn[drawn["fate"] == fate]):
            continue
        rows = np.isin(study.unit_codes, own.index)
        for part, style in ((rows & ~lost, "solid"), (rows & lost, "dotted")):
            ax.hlines(y[part], start[part], end[part], colour, style, linewidth=size / 3.5)
        ax.plot(start[rows], y[rows], "|", color=colour, markersize=size)
        label = f"{label} ({nests['freq'][nests['fate'] == fate].sum():,})"
        canvas.add_series(
            ax, end[own["last"]], own["y"], label, True, color=colour, marker=marker, markersize=size
        )
    _label_rows(ax, drawn, by)
    unit = study.unit_name
    remark = f"{len(drawn):,} of {counted(len(nests), unit)} are drawn" * (len(drawn) < len(nests))
    canvas.finish(ax, title, f"{unit.capitalize()}s" + f", by {by}" * (by is not None), [remark])
    handles = [line for line in ax.lines if line.get_gid()]
    scale: dict[str, Any] = {"markerscale": 5 / size, "fontsize": "small", "edgecolor": "none"}
    below = -0.75 * ax.figure.dpi / ax.figure.bbox.height
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, below), ncols=2, **scale)
    return ax


def _starts(study: Study) -> tuple[Array, str]:
    """When each interval began, on the best clock that the study has."""
    for name, title in (("day", "Day of the season"), ("age", "Age (days)")):
        if study.has(name) and not np.isnan(study.column(name)).any():
            since = f" (day 1 is {study.season_start})" * bool(name == "day" and study.season_start)
            return study.column(name), title + since
    before = np.cumsum(days := study.column("days")) - days
    return before - before[study.first_intervals][study.unit_codes], "Days since first seen"


def _nests(study: Study, by: str | None, start: Array) -> pd.DataFrame:
    """A row a unit, indexed by its code, in the order in which they are drawn."""
    first = study.first_intervals
    last = np.append(first[1:], len(study)) - 1
    nests = study.fates()[: len(first)].assign(last=last, start=start[first], group="", order=0)
    if study.is_counts:
        some = np.bincount(study.unit_codes, study.column("k") < study.column("n")) > 0
        nests["fate"] = np.where(nests["fate"] == "failed", "failed", np.where(some, "some", "alive"))
    if by is not None:
        if not isinstance(by, str) or by not in study._covariates:
            text = f"{keyword('by', by)} names no covariate.{suggestion(by, study._covariates)}"
            raise FitError(text, code="no_such_column", column=by)
        codes, levels = pd.factorize(study._covariates[by].iloc[first], sort=True, use_na_sentinel=False)
        if len(levels) > _MOST_GROUPS:
            text = f"{by} has {len(levels):,} values, and at most {_MOST_GROUPS} groups can be drawn."
            raise FitError(text, code="too_many_groups", column=by)
        names = np.array(["missing" if pd.isna(level) else str(level).removesuffix(".0") for level in levels])
        nests = nests.assign(group=names[codes], order=codes)
    return nests.sort_values(["order", "start"], kind="stable")


def _label_rows(ax: Axes, drawn: pd.DataFrame, by: str | None) -> None:
    places: Any = drawn.set_index("unit")["y"][: len(drawn) * (len(drawn) <= _MOST_NAMED)]
    if by is not None:
        groups = drawn.groupby("group", sort=False)["y"]
        places = groups.mean()
        for edge in (groups.max().to_numpy()[:-1] + groups.min().to_numpy()[1:]) / 2:
            ax.axhline(edge, color="#CCCCCC", linewidth=0.6)
    labels = [canvas.wrapped(label, 20, 1) for label in places.index]
    ax.set_yticks(places.to_numpy(), labels, parse_math=False, usetex=False, fontsize="small")
    ax.set_ylim(drawn["y"].max() * 1.01 + 1, -1 - drawn["y"].max() * 0.01)
