"""The table that every `.survival(days)` returns, and the limits in it."""

from typing import Any

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.confidence import RESULT_COLUMNS
from nestglm.errors import DataError


def period_lengths(days: Any) -> Array:
    lengths = checks.number_list(days, "days")
    wrong = lengths[(lengths < 0) | (lengths > limits.AGE_DAYS)]
    if len(wrong):
        raise DataError(
            f"days must be from 0 to {limits.AGE_DAYS:,}, but it is {wrong[0]:g}.",
            code="bad_option",
            option="days",
        )
    return lengths


def survival_frame(days: Any, *columns: Array, groups: pd.Index | None = None) -> pd.DataFrame:
    """The four columns, each given as groups by periods, after the groups and any list of days."""
    frame = pd.DataFrame(
        {name: np.ravel(column) for name, column in zip(RESULT_COLUMNS, columns, strict=True)}
    )
    if np.ndim(days):
        frame.insert(0, "days", np.resize(np.asarray(days), len(frame)))
    if groups is None:
        return frame
    return pd.concat([groups.repeat(np.size(days)).to_frame(index=False), frame], axis=1)


def powered(dsr: Array, se: Array, lower: Array, upper: Array, lengths: Array) -> list[Array]:
    """A constant daily rate over each period: delta-method errors, and the daily limits to that power."""
    dsr, se, lower, upper = (np.reshape(column, (-1, 1)) for column in (dsr, se, lower, upper))
    with np.errstate(divide="ignore", invalid="ignore"):
        period_se = np.where(lengths == 0, 0, lengths * dsr ** (lengths - 1) * se)
    return [dsr**lengths, period_se, lower**lengths, upper**lengths]
