"""Whole series of counts, in which a brood may be missed and then seen again.

`Study.raw_counts` has a row a count, with `n` and `k` both the number seen, and no days.
"""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import DataError
from nestglm.notes import Note
from nestglm.spelling import call, keyword
from nestglm.study.spans import Spans
from nestglm.study.study import Study

_UNKNOWN_SIZES = {
    name: Note(
        f"{name} can't be used with detection: where young are missed, the true number is not known. "
        "Use a covariate of your own, such as the number that hatched.",
        "variable_not_supplied",
    )
    for name in ("brood_size", "hatch_size")
}


class CountSeries(Study):
    """Every pair of successive counts: `n` and `k` are the numbers seen, and either may be 0."""

    @cached_property
    def n_eff(self) -> float:
        """The counts after each brood's first."""
        return int(self.column("freq").sum())

    @cached_property
    def least_alive(self) -> Array:
        """At each interval's end, the largest count from then on."""
        return largest_from_here(self.column("k"), self.unit_codes)

    @cached_property
    def starting_counts(self) -> Array:
        """Each brood's size at its first count: that count, unless a later one is larger."""
        return np.maximum(self.column("n"), self.least_alive)[self.first_intervals]

    @property
    def losses(self) -> int:
        """Those that were never seen again."""
        first, freq = self.first_intervals, self.column("freq")
        return int(freq[first] @ (self.starting_counts - self.column("k")[np.roll(first, -1) - 1]))

    @cached_property
    def spans(self) -> Spans:
        return _without_sizes(super().spans)

    @cached_property
    def count_spans(self) -> Spans:
        """The count that ends each interval, with the covariates of its own row."""
        assert self.raw_counts is not None
        later = np.flatnonzero(np.diff(self.raw_counts.unit_codes) == 0) + 1
        return count_spans(self.raw_counts).take(later).with_core(unit=self.unit_codes)


def count_spans(counts: Study) -> Spans:
    """Every count as a detection model's formulas see it."""
    return _without_sizes(counts.spans)


def _without_sizes(spans: Spans) -> Spans:
    core = {name: values for name, values in spans.core.items() if name not in _UNKNOWN_SIZES}
    unknown = {name: text for name, text in _UNKNOWN_SIZES.items() if name not in spans.covariates}
    return replace(spans, core=core, unusable={**spans.unusable, **unknown})


def largest_from_here(counts: Array, units: Array) -> Array:
    """The largest of each count and the later ones of its unit. Units are numbered in order."""
    # Earlier units are lifted above later ones, so that one running maximum serves them all.
    lift = (units[-1] - units) * (counts.max() + 1)
    return np.maximum.accumulate((counts + lift)[::-1])[::-1] - lift


def parted(both: Study, n_intervals: int, inexact: Array) -> Study:
    """A study whose first rows are intervals, with the rest, which are counts, as its `raw_counts`."""
    counts = both.take(np.arange(n_intervals, len(both)))
    counts = counts.with_intervals(counts._core.assign(days=0.0, inexact=inexact), counts._covariates)
    return replace(both.take(np.arange(n_intervals)), raw_counts=counts)


def all_counts(study: Study) -> Study:
    """Its `raw_counts`, with all that the study has since been told, such as whose data they are."""
    if (counts := study.raw_counts) is None:
        cure = (
            f"Read it with {call('read_broods', 'read_broods')}: a row a count, or for marked chicks a row a "
            "chick and date, with 1 or 0."
        )
        if study.layout == "broods":
            cure = (
                "Read the counts again; or simulate from a model with detection, if only "
                f"{keyword('fixed', {'detection': 1})}."
            )
        raise DataError(
            f"detection needs every count of each brood, but {study.source} has only intervals. {cure}",
            code="needs_counts",
        )
    return Study(**_fields(study.with_intervals(counts._core, counts._covariates), spare_counts=None))


def between_counts(counts: Study) -> CountSeries:
    """The intervals that a detection model fits."""
    return CountSeries(**_fields(_pairs(counts), raw_counts=counts))


def as_read(counts: Study, gains: str | None = None) -> Study:
    """The intervals that other models fit: between exact counts, none from 0, and as the reader's `gains=` says."""
    gains = gains or counts.options.get("gains")
    exact = counts.take(~counts.column("inexact")) if counts.has("inexact") else counts
    if gains == "backfill":
        raised = largest_from_here(exact.column("n"), exact.unit_codes)
        exact = exact.with_intervals(exact._core.assign(n=raised, k=raised), exact._covariates)
    paired = _pairs(exact)
    n, k = paired.column("n"), paired.column("k")
    return replace(paired.take((n > 0) & ((k <= n) | (gains != "drop"))), raw_counts=counts)


def _pairs(counts: Study) -> Study:
    start = np.flatnonzero(np.diff(counts.unit_codes) == 0)
    time, earlier = counts.column("age" if counts.has("age") else "day"), counts.take(start)
    core = earlier._core.drop(columns="inexact", errors="ignore")
    core = core.assign(k=counts.column("k")[start + 1], days=time[start + 1] - time[start])
    return earlier.with_intervals(core, earlier._covariates)


def _fields(study: Study, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(study, field.name) for field in fields(Study)} | changes
