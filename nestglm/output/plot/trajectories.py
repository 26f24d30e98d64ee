"""Observed, predicted and simulated counts of broods, by age."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, counted, suggestion
from nestglm.output import subjects
from nestglm.output.plot import canvas
from nestglm.output.plot.canvas import Axes
from nestglm.output.plot.covariate_axis import AGE
from nestglm.output.plot.residual_plot import residual_frame
from nestglm.output.subjects import Fitted
from nestglm.study.study import Study

_OBSERVED: dict[str, Any] = {"color": "black", "linestyle": "-", "linewidth": 1.6}
_PREDICTED: dict[str, Any] = {"color": canvas.COLOURS[1], "linestyle": "--", "linewidth": 1.8}
_SIMULATED: dict[str, Any] = {"color": canvas.COLOURS[5], "linestyle": "-", "linewidth": 0.8, "alpha": 0.6}


def broods(
    subject: Any,
    brood: object = None,
    *,
    each: str | None = None,
    simulations: int = 20,
    seed: int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """The share of young alive by age: observed, predicted, and in studies simulated from the model.

    With `brood`, an id, it is that brood's counts. With `each` as `"observed"`, `"predicted"` or `"simulated"`,
    there is a line for every brood, which is all that a study without a model gives.
    """
    model = None if isinstance(subject, Study) else subjects.as_fitted(subject, "plot.broods")
    study: Study = subject if model is None else model.study
    if not study.is_counts:
        raise FitError(
            "plot.broods needs counts of eggs or young. For nests, use plot.survival and gof().",
            code="not_counts",
        )
    if model is not None and subjects.spec_of(model).has_detection:
        raise FitError(
            "plot.broods takes counts for the numbers alive, which under a detection model they are not. "
            "Use plot.survival and plot.residuals, or give the study to see its counts.",
            code="not_combinable",
        )
    if not isinstance(simulations, Integral) or simulations < 0:
        raise FitError(
            f"simulations={simulations!r} is not a count. Give a whole number, at least 0.",
            code="bad_option",
            option="simulations",
        )
    if brood is not None and not _rows_of(study, brood).any():
        raise FitError(
            f"There is no brood {brood!r}.{suggestion(brood, set(study.column('unit')))}",
            code="unknown_brood",
        )
    aged = study.has("age") and not np.isnan(study.column("age")).any()
    title = AGE if aged else "Days since the first count"
    if each not in ((None, "observed") if model is None else (None, "observed", "predicted", "simulated")):
        raise FitError(
            f"each={each!r} can't be drawn. Use 'observed' or, with a model, 'predicted' or 'simulated'.",
            code="bad_option",
            option="each",
        )
    if model is None or each is not None:
        return _every_brood(study, model, brood, each or "observed", seed, aged, title, ax)

    def path(of: Study, survivors: Array) -> tuple[Array, Array]:
        return pooled_path(of, survivors, aged) if brood is None else brood_path(of, survivors, aged, brood)

    observed = path(study, study.column("k"))
    predicted = path(study, residual_frame(model)["expected"].to_numpy())
    can_simulate = subjects.spec_of(model).has_likelihood
    drawn = [path(other, other.column("k")) for other in _simulate(model, simulations * can_simulate, seed)]
    ax = canvas.axes(ax)
    canvas.add_series(ax, *observed, "Observed", marker=None if brood is None else "o", **_OBSERVED)
    canvas.add_series(ax, *predicted, "Predicted", **_PREDICTED)
    if drawn:
        canvas.add_series(ax, *drawn[0], counted(len(drawn), "simulation"), zorder=2, **_SIMULATED)
    for other in drawn[1:]:
        ax.plot(*other, **_SIMULATED)
    ax.set_ylim(bottom=0)
    remarks = [subjects.name_of(model), "All broods, with counts joined by straight lines"]
    if brood is not None:
        remarks[1] = f"Brood {brood}"
    elif np.isnan(observed[1]).any():
        remarks.append("The curves stop at the first age with no brood under observation")
    remarks += ["A quasi-likelihood can't be simulated"] * bool(simulations and not can_simulate)
    measure = "Share alive" if brood is None else "Number alive"
    return canvas.finish(ax, title, measure, remarks, subjects.alarms(model))


def pooled_path(study: Study, survivors: Array, aged: bool) -> tuple[Array, Array]:
    """Each day's losses over those at risk, multiplied up, with every count falling evenly between visits."""
    spans = study.spans
    each = np.repeat(np.arange(len(study)), spans.lengths)
    n, freq = study.column("n")[each], study.column("freq")[each]
    lost_a_day = ((study.column("n") - survivors) / study.column("days"))[each]
    ages = np.floor(_starts(study, aged)[each] + spans.elapsed).astype(np.intp)
    at_risk = np.bincount(ages - ages.min(), freq * (n - lost_a_day * spans.elapsed))
    lost = np.bincount(ages - ages.min(), freq * lost_a_day * spans.widths)
    alive = np.cumprod(np.r_[1, 1 - lost / np.where(at_risk > 0, at_risk, np.nan)])
    return ages.min() + np.arange(len(alive)), alive


def brood_path(study: Study, survivors: Array, aged: bool, brood: object) -> tuple[Array, Array]:
    """One brood's number alive at each visit."""
    rows = _rows_of(study, brood)
    if not rows.any():
        # Simulation numbers the broods that one row with a frequency stands for.
        rows = _rows_of(study, f"{brood} #1")
    starts, n, k = _starts(study, aged)[rows], study.column("n")[rows], study.column("k")[rows]
    ends, shares = starts + study.column("days")[rows], survivors[rows] / n
    ages: list[float] = []
    alive: list[float] = []
    for row in range(len(n)):
        # After a break in the record, such as a gain that was dropped, the path starts again from the count.
        if row == 0 or n[row] != k[row - 1] or not np.isclose(starts[row], ends[row - 1]):
            ages += [np.nan] * (row > 0) + [starts[row]]
            alive += [np.nan] * (row > 0) + [n[row]]
        ages.append(ends[row])
        alive.append(alive[-1] * shares[row])
    return np.array(ages), np.array(alive, float)


def _every_brood(
    study: Study,
    model: Fitted | None,
    brood: object,
    each: str,
    seed: int | None,
    aged: bool,
    title: str,
    ax: Axes | None,
) -> Axes:
    if model is not None and each == "simulated":
        (study,) = _simulate(model, 1, seed)
    n, k = study.column("n").astype(float), study.column("k").astype(float)
    if model is not None and each == "predicted":
        # From each brood's first count, by the survival of each of its intervals.
        shares = pd.Series(residual_frame(model)["expected"].to_numpy() / n)
        k = n[study.first_intervals][study.unit_codes] * shares.groupby(study.unit_codes).cumprod().to_numpy()
        n = k / shares.to_numpy()
    rows = np.full(len(study), True) if brood is None else _rows_of(study, brood)
    count, starts, gaps = (
        study.n_units if brood is None else 1,
        _starts(study, aged),
        np.full(len(study), np.nan),
    )
    # Broods of one size would hide each other.
    is_shifted = count > 1 and each != "predicted"
    shift = np.random.default_rng(0).uniform(-0.15, 0.15, len(study))[study.unit_codes] * is_shifted
    x = np.column_stack([starts, starts + study.column("days"), gaps])[rows].ravel()
    y = np.column_stack([n + shift, k + shift, gaps])[rows].ravel()
    ax = canvas.axes(ax)
    canvas.add_series(ax, x, y, each.capitalize(), linewidth=float(np.clip(4 / np.sqrt(count), 0.2, 1)))
    remarks = [counted(count, "brood") + ", each shifted a little up or down" * is_shifted]
    if model is None or each == "observed":
        return canvas.finish(ax, title, "Number alive", remarks)
    remarks.insert(0, subjects.name_of(model))
    return canvas.finish(ax, title, f"{each.capitalize()} number alive", remarks, subjects.alarms(model))


def _rows_of(study: Study, brood: object) -> Array:
    return study.column("unit").astype(str) == str(brood)


def _starts(study: Study, aged: bool) -> Array:
    if aged:
        return study.column("age")
    days = study.column("days")
    clock = study.column("day") if study.has("day") else np.cumsum(days) - days
    clock = np.cumsum(days) - days if np.isnan(clock).any() else clock
    return clock - clock[study.first_intervals][study.unit_codes]


def _simulate(model: Fitted, count: int, seed: int | None) -> list[Study]:
    """Each study comes from one model, drawn by its weight."""
    rng, members = np.random.default_rng(seed), subjects.weighted_fits(model)
    chosen = rng.choice(len(members), count, p=[weight for weight, _ in members])
    return [members[number][1].simulate(int(rng.integers(2**32))) for number in chosen]
