"""How far a nest's last interval counts: `success=` and `end_age=`."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.readers.layouts.units import Intervals, Units
from nestglm.readers.problems import Fix, Reading

_SHARES = {"between": 0.0, "midpoint": 0.5, "at_visit": 1.0}
_SLACK = 1e-9


def success_shares(reading: Reading, ages: Array | None) -> Array | float:
    """The part that counts of an interval that ends in success. All of it, where `end_age` will cut it."""
    share = _SHARES[reading.options.get("success", "between")]
    return share if ages is None or "end_age" not in reading.options else np.where(np.isnan(ages), share, 1.0)


def note_censored(reading: Reading, unknown: Array, between: Array) -> None:
    bias = (
        " Leaving out last intervals only when they end in success makes survival too low, and can show an "
        "effect of age where there is none. Give end_age=, the age at which a nest has succeeded, or without ages "
        "success='midpoint'. If such a visit is dated on the day of success, give success='at_visit'."
    )
    for mask, what, advice in (
        (unknown, "of unknown fate", ""),
        (between, "that succeeded between two visits", bias),
    ):
        if count := mask.sum():
            verb = "counts to its" if count == 1 else "count to their"
            reading.note(mask, f"{counted(count, 'nest')} {what} {verb} last live visit.{advice}")


def cut_at_end_age(reading: Reading, intervals: Intervals, units: Units | None) -> tuple[Intervals, Array]:
    """The intervals up to `end_age`, whatever their fate, and the rows of the nests that lived to that age."""
    end_age, age, rows = reading.options.get("end_age"), intervals.age, intervals.rows
    if end_age is None:
        return intervals, rows[:0]
    if age is None or np.isnan(age).all():
        halfway = Fix("there are no ages", {"end_age": None, "success": "midpoint"})
        reading.refuse_table(
            "end_age= needs ages. Name their column, with age_found=, initiation= or age=; or else leave it out.",
            *[halfway] * ("success" in reading.layout.options),
        )
        return intervals, rows[:0]

    def nests_of(chosen: Array) -> Array:
        mask = np.bincount(rows[chosen], minlength=len(reading.table)) > 0
        return mask if units is None else units.each(np.logical_or, mask)

    def note(chosen: Array, what: str) -> None:
        mask = chosen if units is None else chosen & units.begins
        reading.note(mask, f"{counted(mask.sum(), 'nest')} {what}")

    late, lost = age >= end_age - _SLACK, intervals.k < intervals.n
    note(nests_of(np.isnan(age)), "with no age can't be cut at end_age.")
    note(nests_of(late) & ~nests_of(~late), f"found at age {end_age:g} or later left out.")
    note(nests_of(late & lost) & nests_of(~late), f"that failed after age {end_age:g} had succeeded by then.")
    outlived = nests_of(late | (~lost & (age + intervals.days >= end_age - _SLACK)))
    cut = intervals._replace(days=np.where(age + intervals.days > end_age, end_age - age, intervals.days))
    return Intervals._make(None if values is None else values[~late] for values in cut), np.flatnonzero(
        outlived
    )
