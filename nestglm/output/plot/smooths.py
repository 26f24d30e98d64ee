"""A smooth, drawn as daily survival: a curve with its band, or a map with the nests on it."""

from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import FitError, listing, suggestion
from nestglm.expressions.syntax import Node
from nestglm.output import subjects
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.output.plot.curves import dsr

_GRID = 60
# The map is left blank further than this share of its diagonal from any nest.
_TOO_FAR = 0.08


def smooth(subject: Any, term: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Daily survival along a smooth, with other numbers at their means and other factors averaged over.

    Parameters
    ----------
    subject : Fit, AICTable, Average or Bootstrap
        A model with a smooth.
    term : str, optional
        The smooth as the formula has it, such as ``"s(age)"``. A model with only one needs no name.
    alpha : float
        0.05 gives a 95% band.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    model = subjects.as_model(subject, "plot.smooth")
    parameter, node = _chosen(model, term)
    needs = model.needs(parameter)
    arguments = [
        (word, [name for name in child.names if name in needs.variables])
        for child, word in zip(node.children, node.keywords, strict=True)
    ]
    along, by = (
        [name for word, names in arguments if (word == "by") == is_by for name in names]
        for is_by in (False, True)
    )
    if len(along) == 1:
        over = [name for name in needs.levels if name not in (*along, *by) and not needs.driver(name)]
        return dsr(
            model, along[0], by[0] if by else None, parameter=parameter, alpha=alpha, over=over or None, ax=ax
        )
    if len(along) > 2 or by:
        raise FitError(
            f"{node.text} depends on {listing([*along, *by])}, which one map can't show. Draw it from predict().",
            code="not_drawable",
        )
    return _map(model, parameter, along, ax)


def _chosen(model: Any, term: str | None) -> tuple[str, Node]:
    """The smooth, and what to predict along it."""
    found: dict[str, tuple[str, Node]] = {}
    for _, fit in subjects.weighted_fits(model):
        request = subjects.request_of(fit)
        for name, side in request.sides.items():
            parameter = "dsr" if name in request.spec.mean_parameters else name
            found |= {node.text: (parameter, node) for node in side.smooths(request.scope)}
    if not found:
        raise FitError(
            f"'{subjects.name_of(model)}' has no smooth. Add one, as in 'dsr ~ s(age)'.", code="no_smooths"
        )
    named = [
        own
        for text, own in found.items()
        if term is None or text.replace(" ", "") == str(term).replace(" ", "")
    ]
    if len(named) != 1:
        raise FitError(
            f"Name one of the model's smooths: {listing(list(found), joint='or')}.{suggestion(term, found)}",
            code="unknown_term",
            term=term,
        )
    return named[0]


def _map(model: Any, parameter: str, names: list[str], ax: Axes | None) -> Axes:
    from scipy.spatial import KDTree

    needs, study = model.needs(parameter), subjects.fit_of(model).study
    east, north = (np.linspace(low, high, _GRID) for low, high in map(needs.extent, names))
    grid = np.array(np.meshgrid(east, north)).reshape(2, -1).T
    over = [name for name in needs.levels if name not in names and not needs.driver(name)]
    frame = model.predict(pd.DataFrame(grid, columns=names), parameter, over=over or None)
    if len(frame) != len(grid):
        raise FitError(
            "The model has a factor of age or day, which one map can't show. Draw it from predict().",
            code="not_drawable",
        )
    last = np.r_[study.first_intervals[1:], len(study)] - 1
    nests, failed = (
        np.transpose([needs.fitted.values(name).to_numpy(float)[last] for name in names]),
        study.column("k")[last] == 0,
    )
    is_far = KDTree(nests).query(grid)[0] > _TOO_FAR * np.hypot(np.ptp(east), np.ptp(north))
    rates = np.where(is_far, np.nan, frame["estimate"]).reshape(_GRID, _GRID)

    ax = canvas.axes(ax)
    filled = ax.contourf(east, north, rates, levels=10, cmap="viridis")
    ax.figure.colorbar(filled, ax=ax, label="Daily survival rate" if parameter == "dsr" else parameter)
    for chosen, look in (
        (~failed, {"marker": "o", "color": "white"}),
        (failed, {"marker": "x", "color": "black"}),
    ):
        ax.scatter(*nests[chosen].T, s=7, linewidths=0.5, rasterized=len(nests) > 2_000, **look)  # type: ignore[arg-type,misc]
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    held = [name for name in frame.columns[:-4] if name not in names]
    remarks = [
        subjects.name_of(model),
        f"Crosses are {study.unit_name}s that failed",
        f"At {subjects.settings(held, frame[held].iloc[0].tolist())}" * bool(held),
        *subjects.remarks_on(frame),
    ]
    return canvas.finish(ax, names[0], names[1], remarks, subjects.alarms(model))
