"""Days at risk of those that were lost between two visits."""

from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.errors import DataError
from nestglm.study.study import Study

# The share of a failed interval for which a nest counts as at risk.
SHARES = {"midpoint": 0.5, "40%": 0.4}


def assumed_exposure(days: Array, method: str) -> Array:
    """The days that one loss counts: a share of its interval, or all of an interval of a day or less."""
    return np.where(days <= 1 + 1e-9, days, SHARES[method] * days)


def gain_count(study: Study) -> int:
    """The intervals in which the count rises."""
    return int(study.column("freq")[study.column("k") > study.column("n")].sum())


def interval_totals(study: Study, method: str) -> tuple[Array, Array]:
    """Each interval's losses and exposure, times its `freq`. A gain is a negative loss."""
    n, k, days, freq = (study.column(name).astype(float) for name in ("n", "k", "days", "freq"))
    return freq * (n - k), freq * (k * days + (n - k) * assumed_exposure(days, method))


def daily_totals(study: Study, method: str) -> tuple[Array, Array]:
    """The same for each day of each interval. A loss falls on its last assumed day at risk."""
    spans = study.spans
    n, k, days, freq = (
        np.repeat(study.column(name).astype(float), spans.lengths) for name in ("n", "k", "days", "freq")
    )
    remaining = np.round(assumed_exposure(days, method) - spans.elapsed, 9)
    is_last = (remaining > 0) & (remaining <= np.round(spans.widths, 9))
    return freq * (n - k) * is_last, freq * (k * spans.widths + (n - k) * np.clip(remaining, 0, spans.widths))


def days_at_risk(dsr: Array, days: Array) -> Array:
    """Johnson's expectation, rearranged so that it keeps its digits as `dsr` nears 1."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        hazard = -np.log(dsr)
        exact = 1 / (1 - dsr) - days / np.expm1(hazard * days)
        series = (days + 1) / 2 - hazard * (days**2 - 1) / 12
        return np.where(hazard * np.maximum(days, 1) < 1e-4, series, exact)


def expected_exposure(dsr: Any, days: Any) -> Any:
    """The expected days at risk of a nest lost within `days`, counting the day of its loss (Johnson 1979).

    Either argument may be a list or an array; they are broadcast together.
    """
    rates, lengths = checks.numbers(dsr, "dsr"), checks.numbers(days, "days")
    outside = rates[(rates < 0) | (rates > 1)]
    if len(outside):
        raise DataError(
            f"dsr must be from 0 to 1, but it is {outside[0]:g}.", code="bad_option", option="dsr"
        )
    if (lengths < 1).any():
        raise DataError(
            f"days must be at least 1, the day of the loss, but it is {lengths.min():g}.",
            code="bad_option",
            option="days",
        )
    try:
        rates, lengths = np.broadcast_arrays(rates, lengths)
    except ValueError:
        raise DataError(
            f"dsr has shape {rates.shape} and days has {lengths.shape}. Give one value, or equally many.",
            code="unequal_lengths",
        ) from None
    expected = days_at_risk(rates, lengths)
    return expected if expected.ndim else float(expected)
