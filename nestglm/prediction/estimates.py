"""Estimates with their limits, from one fit or pooled over several, as a table with notes."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.confidence import RESULT_COLUMNS, logit_margins
from nestglm.display import NotedFrame
from nestglm.errors import counted, warn
from nestglm.fitting.solution import Solution
from nestglm.notes import Note

Members = Sequence[tuple[float, Solution]]
Scale = Literal["probability", "positive", "real", "difference", "double difference"]
RANGES: dict[Scale, tuple[float, float]] = {
    "probability": (0, 1),
    "positive": (0, np.inf),
    "real": (-np.inf, np.inf),
    "difference": (-1, 1),
    "double difference": (-2, 2),
}
# A model this light does not cost an average its estimate or variance by lacking its own.
_NEGLIGIBLE_WEIGHT = 1e-3


class Estimates(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array


def weighty(members: Members) -> Members:
    """All but the lightest models, whose weights together are negligible."""
    weights = np.array([weight for weight, _ in members])
    order = np.argsort(weights)
    light = set(order[np.cumsum(weights[order]) < _NEGLIGIBLE_WEIGHT].tolist())
    return [member for position, member in enumerate(members) if position not in light]


def with_limits(mean: Array, se: Array, critical: Array | float, scale: Scale) -> Estimates:
    """Limits `critical` standard errors out, on a scale that keeps them within what is possible."""
    with np.errstate(all="ignore"):
        if scale == "probability":
            lower, upper = logit_margins(mean, critical * se)
        elif scale == "positive":
            lower, upper = mean * np.exp(-critical * se / mean), mean * np.exp(critical * se / mean)
        else:
            lower, upper = mean - critical * se, mean + critical * se
    return within_range(
        Estimates(mean, se, np.where(se == 0, mean, lower), np.where(se == 0, mean, upper)), scale
    )


def within_range(estimates: Estimates, scale: Scale) -> Estimates:
    low, high = RANGES[scale]
    return estimates._replace(lower=np.maximum(estimates.lower, low), upper=np.minimum(estimates.upper, high))


def blanked(estimates: Estimates, where: Array) -> Estimates:
    return Estimates(*np.where(where, np.nan, estimates))


def without_limits(estimates: Estimates, where: Array | bool) -> Estimates:
    return Estimates(estimates.estimate, *(np.where(where, np.nan, column) for column in estimates[1:]))


def pooled(weights: Sequence[float], estimates: Array, errors: Array, c_hat: float) -> tuple[Array, Array]:
    """The weighted mean of the models' rows, and its unconditional standard error."""
    column = np.array(weights)[:, None]
    light = column < _NEGLIGIBLE_WEIGHT
    silent = light & np.isnan(estimates)
    shares, estimates = np.where(silent, 0, column), np.where(silent, 0, estimates)
    shares = shares / shares.sum(axis=0)
    variances = np.where(light & np.isnan(errors), 0, c_hat * errors**2)
    mean = (shares * estimates).sum(axis=0)
    return mean, np.sqrt((shares * (variances + (estimates - mean) ** 2)).sum(axis=0))


def result_frame(
    grid: pd.DataFrame, estimates: Estimates, notes: Sequence[str], remarks: Sequence[str] = ()
) -> pd.DataFrame:
    """`notes` are raised as warnings. `remarks` only say what the numbers are, and stand first among them."""
    notes = list(notes)
    if unknown := int(np.isnan(estimates.estimate).sum()):
        notes.append(
            Note(
                f"No estimate for {counted(unknown, 'row')}: the data have no such combination of covariates, or "
                "the log link passes 1 beyond their range. Predict within the data, or simplify the model.",
                "no_estimate",
            )
        )
    if unsure := int(np.isnan(estimates.lower).sum()) - unknown:
        notes.append(
            Note(
                f"No standard error or confidence interval for {counted(unsure, 'row')}: the estimate is "
                "on a boundary, or the "
                "data don't determine it. See the fit's notes.",
                "no_limits",
            )
        )
    kind = NotedFrame if notes or remarks else pd.DataFrame
    if len(grid.columns):
        columns = {f"{name}_covariate" if name in RESULT_COLUMNS else name: grid[name] for name in grid}
        frame = kind(columns | estimates._asdict(), grid.index)
    else:
        frame = kind(np.transpose(estimates), columns=list(RESULT_COLUMNS))
    frame.attrs = {"notes": list(dict.fromkeys([*remarks, *notes])), "remarks": list(dict.fromkeys(remarks))}
    warn(notes)
    return frame


def convergence_notes(members: Members) -> list[str]:
    stalled = (solution.request.formula for _, solution in members if not solution.converged)
    return [
        Note(f"'{formula}' did not converge, so these numbers can't be trusted.", "not_converged")
        for formula in stalled
    ]
