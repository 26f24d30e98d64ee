"""Residuals against age, brood, expected count, starting count or a covariate."""

from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, counted, listing, suggestion
from nestglm.output import subjects
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.output.subjects import Fitted

_TITLES = {
    "age": "Age at the start of the interval (days)",
    "day": "Day of the season at the start of the interval",
    "expected": "Expected count",
    "n": "Starting count",
    "days": "Length of the interval (days)",
}
_SYNONYMS = {"brood": "unit", "nest": "unit", "brood_size": "n"}
_BINS = 10
_MOST_NAMED = 20


def residuals(
    subject: Any, x: str = "expected", *, kind: str = "quantile", seed: int | None = 0, ax: Axes | None = None
) -> Axes:
    """Each interval's residual against `"expected"`, `"age"`, `"brood"`, `"n"` or another of its columns.

    `kind` is `"quantile"`, which is standard normal under a true model, or `"pearson"`.
    """
    model = subjects.as_fitted(subject, "plot.residuals")
    if kind == "quantile" and not subjects.spec_of(model).has_likelihood:
        # Means alone give no distribution to take quantiles of.
        kind = "pearson"
    frame = residual_frame(model, kind, seed)
    column = x if x in frame else _SYNONYMS.get(x, x)
    if column not in frame:
        raise FitError(
            f"x={x!r} is not a column of the intervals.{suggestion(x, frame)} They have {listing(list(frame), 30)}.",
            code="unknown_variable",
        )
    usable = np.isfinite(frame[kind]) & frame[column].notna()
    remarks = [subjects.name_of(model)]
    if not usable.all():
        remarks.append(f"Not shown: {counted((~usable).sum(), 'interval')} with a missing or infinite value")
    if subjects.hides_visits(model.study):
        remarks.append("With a row a nest these are not normal even under a true model: use gof()")
    rows = frame[usable]
    values, y, freq = rows[column], rows[kind].to_numpy(), rows["freq"].to_numpy()
    ax, title = canvas.axes(ax), _TITLES.get(column, x)
    is_unit = x in ("brood", "nest", "unit")
    is_number = values.dtype.kind in "iuf" and not is_unit
    if is_number:
        places = values.to_numpy(float)
        canvas.whole_ticks(ax, places)
    else:
        places, levels = pd.factorize(values, sort=not is_unit)
        if len(levels) <= _MOST_NAMED:
            canvas.label_ticks(ax, "x", list(levels), 16, rotation=90 * (len(levels) > 6))
        else:
            places, title = places + 1, f"{title}, numbered in order"
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    opacity = float(np.clip(12 / np.sqrt(len(y) + 1), 0.1, 0.7))
    ax.scatter(places, y, 10, canvas.COLOURS[0], alpha=opacity, linewidths=0, rasterized=len(y) > 300)
    if len(y) and not is_unit:
        _draw_means(ax, places, y, freq, binned=is_number)
        remarks.append("Squares are means, with two standard errors")
    return canvas.finish(ax, title, f"{kind.capitalize()} residual", remarks, subjects.alarms(model))


def residual_frame(model: Fitted, kind: str = "quantile", seed: int | None = 0) -> pd.DataFrame:
    """The intervals, with `expected` and the residuals. An average's come from its mixture of distributions."""
    from scipy.special import ndtr, ndtri

    if kind not in ("quantile", "pearson"):
        raise FitError(
            f"kind={kind!r} is not known. Use 'quantile' or 'pearson'.", code="bad_option", option="kind"
        )
    members = subjects.weighted_fits(model)
    if len(members) == 1:
        return members[0][1].residuals(seed)
    if kind == "pearson":
        raise FitError("An average has no Pearson residuals. Plot those of table.best.", code="not_one_fit")
    # Every model must break each count's tie with the same random number.
    shared = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    totals = np.zeros((3, len(model.study)))
    for weight, fit in members:
        own = fit.residuals(shared)
        totals += weight * np.array([own["expected"], ndtr(own["quantile"]), ndtr(-own["quantile"])])
    expected, below, above = totals
    quantile = np.where(below < above, ndtri(below), -ndtri(above))
    return own.drop(columns="pearson").assign(expected=expected, quantile=quantile)


def _draw_means(ax: Axes, x: Array, y: Array, freq: Array, binned: bool) -> None:
    """The standard errors are those of residuals with variance 1."""
    edges = np.unique(x)
    if binned and len(edges) > _BINS + 5:
        edges = np.unique(np.quantile(x, np.arange(_BINS) / _BINS, method="lower"))
    group = np.searchsorted(edges, x, side="right") - 1
    size = np.bincount(group, freq)
    centres, means = (np.bincount(group, freq * values) / size for values in (x, y))
    ax.errorbar(centres, means, 2 / np.sqrt(size), fmt="s", color=canvas.COLOURS[1], markersize=4, zorder=3)
