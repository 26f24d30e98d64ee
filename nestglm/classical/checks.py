"""Checks on the numbers and studies that the classical estimators are given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import DataError, FitError, counted, listing, suggestion
from nestglm.fitting.rows import without_rows
from nestglm.notes import Note
from nestglm.readers.api import read
from nestglm.spelling import keyword
from nestglm.study.series import CountSeries, all_counts, as_read
from nestglm.study.study import Study

MOST_RESAMPLES = 1_000_000


def _must_be(name: str, what: str) -> DataError:
    return DataError(f"{name} must be {what}", code="bad_option", option=name)


def numbers(value: Any, name: str) -> Array:
    """One finite number or several, as an array of the same shape."""
    try:
        given = np.asarray(value)
        array = given.astype(float)
        usable = given.dtype.kind not in "bUSmMc" and array.size > 0 and np.isfinite(array).all()
    except (TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        raise _must_be(name, f"given in finite numbers, but it is {value!r:.80}.")
    return array


def number(value: Any, name: str) -> float:
    array = numbers(value, name)
    if array.ndim:
        raise _must_be(name, f"one number, but it is {value!r:.80}.")
    return float(array)


def number_list(value: Any, name: str) -> Array:
    array = np.atleast_1d(numbers(value, name))
    if array.ndim > 1:
        raise _must_be(name, f"a flat list of numbers, but its shape is {array.shape}.")
    return array


def rising(value: Any, name: str) -> Array:
    array = number_list(value, name)
    if (np.diff(array) <= 0).any():
        raise _must_be(name, f"ages in rising order, with none repeated, but it is {value!r:.80}.")
    return array


def whole(value: Any, name: str, least: int, most: int) -> int:
    found = number(value, name)
    if not (found.is_integer() and least <= found <= most):
        raise _must_be(name, f"a whole number from {least:,} to {most:,}, but it is {found:g}.")
    return int(found)


def age(value: Any, name: str) -> float:
    found = number(value, name)
    if abs(found) > limits.AGE_DAYS:
        raise _must_be(name, f"an age within {limits.AGE_DAYS:,} days of 0, but it is {found:g}.")
    return found


def proportion(value: Any, name: str) -> float:
    """A number strictly between 0 and 1."""
    found = number(value, name)
    if not 0 < found < 1:
        cure = f" For {found:g}%, write {found / 100:g}." if 1 < found < 100 else ""
        raise _must_be(name, f"above 0 and below 1, but it is {found:g}.{cure}")
    return found


def choice(value: Any, name: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        options = listing([repr(option) for option in choices], joint="or")
        raise FitError(
            f"{keyword(name, value)} is not known. Use {options}.{suggestion(value, choices)}",
            code="bad_option",
            option=name,
        )


def as_study(source: Any) -> Study:
    """A study as it is, or one read from a file or a frame."""
    study = source if isinstance(source, Study) else read(source)
    if isinstance(study, CountSeries):
        study = as_read(all_counts(study))
    if not study.column("freq").any():
        raise DataError(
            f"{study.source}: there are no intervals, so there is no exposure.", code="no_intervals"
        )
    return study


def with_ages(study: Study, method: str) -> tuple[Study, list[str]]:
    """The intervals of known age, and a note on any others."""
    known = ~np.isnan(study.column("age").astype(float)) if study.has("age") else np.zeros(len(study), bool)
    if not known.any():
        raise DataError(
            f"{study.source}: {method} needs ages, and the data give none. "
            f"Name the column when you read them ({keyword('age_found', scope='read')}, "
            f"{keyword('age_day1', scope='read')} or {keyword('age', scope='read')}).",
            code="no_ages",
        )
    return without_rows(study, ~known, "age")


def settled_fates(study: Study) -> tuple[pd.DataFrame, list[str]]:
    """The nests known to have failed or succeeded, and a note on the others.

    A nest that was alive when last seen is a success only if the data have no other way to record one.
    """
    fates = study.fates()
    records_success = study.end_age is not None or (fates["fate"] == "succeeded").any()
    unsettled = fates["fate"].isin(["unknown", "alive"] if records_success else ["unknown"])
    if unsettled.all():
        raise DataError(
            f"{study.source}: no nest is known to have succeeded or failed. Use mayfield.",
            code="no_known_fates",
        )
    if not unsettled.any():
        return fates, []
    left = fates[unsettled]
    note = Note(
        f"Left out {counted(left['freq'].sum(), 'nest')} whose fate is unknown, or that had not ended when "
        f"last seen ({listing(left['unit'].tolist(), 5)}).",
        "unknown_fates_left_out",
    )
    return fates[~unsettled], [note]
