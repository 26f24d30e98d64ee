"""Coefficients and model weights."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nestglm.display import level_text
from nestglm.errors import FitError, counted
from nestglm.output import subjects
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.output.plot.estimates import offsets
from nestglm.resampling.posterior import Posterior
from nestglm.selection.average import Average
from nestglm.selection.table import AICTable


def coefficients(
    subject: Any,
    *,
    intercepts: bool = False,
    most: int = 4,
    alpha: float = 0.05,
    standardize: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Coefficients with their confidence intervals, on the link scale.

    A table's `most` best models stand side by side, and an average has its averaged coefficients. Intercepts,
    smooths and the spreads of random effects are left out, unless there is nothing else or `intercepts` is True.
    With `standardize`, each slope is per standard deviation of its
    covariate, so that their sizes can be compared.
    """
    model = subjects.as_model(subject, "plot.coefficients")
    remarks = [f"{level_text(alpha)} confidence intervals"]
    fits: dict[str, Any]
    if isinstance(subject, AICTable) and isinstance(model, Average):
        ranked = subject.to_frame().dropna(subset="delta")["weight"]
        fits = {
            f"{name} (weight {weight:.2f})": subjects.adjusted(subject, subject[name])
            for name, weight in _top(ranked, most).items()
        }
        remarks.append(f"The best {len(fits)} of {counted(len(subject), 'model')}, not averaged")
    else:
        if isinstance(model, Posterior):
            remarks = [f"Posterior means, with {level_text(alpha)} credible intervals"]
        fits, remarks = {subjects.name_of(model): model}, [subjects.name_of(model), *remarks]
    if (c_hat := max(getattr(fit, "_c_hat", 1) for fit in fits.values())) != 1:
        remarks.append(f"Variances times c-hat = {c_hat:.4g}")
    frames = {label: subjects.coefficient_frame(fit, alpha, standardize) for label, fit in fits.items()}
    remarks += [remark for frame in frames.values() for remark in subjects.remarks_on(frame)]
    terms = list(dict.fromkeys(term for frame in frames.values() for term in frame.index))
    slopes = slopes_of(model, terms)
    terms = terms if intercepts or not slopes else slopes
    ax = canvas.axes(ax, len(terms) + 2 * (len(fits) - 1))
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    ax.locator_params("x", nbins=5)
    undetermined = set()
    for (label, frame), offset in zip(frames.items(), offsets(len(frames)), strict=True):
        own = [term for term in terms if term in frame.index]
        rows, y = frame.loc[own], np.array([terms.index(term) for term in own]) + offset
        colour = canvas.add_series(ax, rows["estimate"].to_numpy(), y, label, points=True, markersize=5)
        ax.hlines(y, rows["lower"].to_numpy(), rows["upper"].to_numpy(), colors=colour)
        undetermined |= set(rows.index[rows["lower"].isna()])
    several = len({parameter for parameter, _ in terms}) > 1
    labels = [(f"{p}: {term}" if several else term) + " *" * ((p, term) in undetermined) for p, term in terms]
    canvas.label_rows(ax, labels)
    remarks += ["* On a boundary, or not determined"] * bool(undetermined)
    each = [subjects.fit_of(fit).links for fit in fits.values()]
    links = {own[p] for own in each for p, _ in terms if p in own}
    scale = f"{next(iter(links))} scale" if len(links) == 1 else "each on its link's scale"
    return canvas.finish(
        ax,
        f"{'Standardised coefficient' if standardize else 'Coefficient'} ({scale})",
        "Term",
        remarks,
        subjects.alarms(model),
    )


def slopes_of(model: Any, labels: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """All but the intercepts, the spreads of random effects, and smooths, whose coefficients mean little alone."""
    fitted = [fit._solution for _, fit in subjects.weighted_fits(model)]
    smooths = tuple({text for solution in fitted for text in solution.request.smooths})
    return [
        (name, term)
        for name, term in labels
        if term.strip("()") != "Intercept"
        and name.partition(".")[0] not in ("sd", "cor")
        and not term.startswith(smooths)
    ]


def weights(subject: Any, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """The weights of a table's `most` best models."""
    table = subject.table if isinstance(subject, Average) else subject
    if not isinstance(table, AICTable):
        raise FitError(
            f"plot.weights takes an AIC table, not a {type(subject).__name__}. Make one with ng.aic_table.",
            code="wrong_type",
        )
    whole = table.to_frame()
    frame = _top(whole, most)
    ax = canvas.axes(ax, len(frame))
    bars = ax.barh(np.arange(len(frame)), frame["weight"], height=0.6, color=canvas.COLOURS[0])
    statuses = frame.get("status", [""] * len(frame))
    texts = [status or f"{weight:.3f}" for weight, status in zip(frame["weight"], statuses, strict=True)]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    canvas.label_rows(ax, list(frame.index))
    ax.set_xlim(0, 1.25 * frame["weight"].max() or 1)
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1 + 1e-9)])
    rest = whole["weight"].iloc[len(frame) :]
    remarks = [f"Not shown: {counted(len(rest), 'model')}, with weight {rest.sum():.3f}"] if len(rest) else []
    # A model that is shown has its status beside it.
    hidden = any(not fit.converged and name in rest.index for name, fit in table.fits.items())
    return canvas.finish(ax, f"{table.criterion} weight", "Model", remarks, subjects.alarms(table) * hidden)


def _top(ranked: pd.DataFrame | pd.Series, most: int) -> Any:
    if not isinstance(most, Integral) or most < 1:
        raise FitError(
            f"most={most!r} is not a number of models. Give a whole number, at least 1.",
            code="bad_option",
            option="most",
        )
    return ranked.iloc[:most]
