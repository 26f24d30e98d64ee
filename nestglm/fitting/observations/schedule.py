"""The visits that each nest or brood would get if it never failed."""

from collections.abc import Collection
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.engine.blocks import Runs
from nestglm.errors import FitError
from nestglm.spelling import keyword
from nestglm.study.spans import Spans
from nestglm.study.study import Study

# Layouts with a row a nest, in which the time survived is one interval.
JOINED = ("nests", "outcomes")
_SLACK = 1e-9


class Schedule(NamedTuple):
    """Intervals by unit and then time. Each takes its covariates from the real interval `source`."""

    spans: Spans
    source: Array
    unit: Array
    copy: Array  # among the units that one row with `freq` stands for
    overrun: Array  # the days from the end of `source` to its own, if it is later

    @property
    def rounds(self) -> list[Array]:
        return visit_rounds(self.unit)


def visit_rounds(unit: Array) -> list[Array]:
    """The positions of every unit's first interval, then of the second ones, and so on."""
    visit = np.arange(len(unit)) - np.flatnonzero(np.diff(unit, prepend=-1))[unit]
    return np.split(np.argsort(visit, kind="stable"), np.cumsum(np.bincount(visit))[:-1])


class _Ends(NamedTuple):
    """When units stop being followed, on one clock: the survivors' ends, and the hazard of ending up to each.

    Those that end late are the likelier to be lost first, so the plain share of survivors would be too early.
    This is Kaplan and Meier's estimate with the roles of loss and censoring swapped.
    """

    times: Array
    hazards: Array

    @classmethod
    def of(cls, entered: Array, left: Array, survived: Array, freq: Array, otherwise: float) -> "_Ends":
        if not survived.any():
            return cls(np.array([otherwise]), np.zeros(1))
        times, codes = np.unique(left[survived], return_inverse=True)
        entries, exits = (np.sort(np.repeat(clock, freq)) for clock in (entered, left))
        followed = np.searchsorted(entries, times) - np.searchsorted(exits, times)
        ending = np.bincount(codes, freq[survived]) / np.maximum(followed, 1)
        return cls(times, np.cumsum(-np.log1p(-np.minimum(ending, 1 - 1e-12))))

    def draw(self, rng: np.random.Generator, reached: Array) -> Array:
        """An end for each unit that is known to have been followed to `reached`."""
        passed = np.r_[0, self.hazards][np.searchsorted(self.times, reached - _SLACK)]
        chosen = np.searchsorted(self.hazards, passed + rng.exponential(size=len(reached)))
        return self.times[np.minimum(chosen, len(self.times) - 1)]


class Planner:
    """The real visits, then for a unit that was `lost` its usual spacing, to an end like a real survivor's.

    Ends are ages or, for a unit without one, days since it was found. Without an age, or if the model's
    `variables` go by the date, no visit falls after the last day in the study.
    """

    def __init__(
        self, study: Study, spans: Spans, lost: Array, visit_every: float | None, variables: Collection[str]
    ) -> None:
        self._spans, self._unit, first = spans, study.unit_codes, study.first_intervals
        days, freq = spans.core["days"], study.column("freq")[first]
        self._last = last = np.r_[first[1:], len(study)] - 1
        self._usual, self._spacing = _spacings(study, visit_every)
        self._original = np.repeat(np.arange(len(first)), freq)
        self._copy = np.arange(len(self._original)) - np.repeat(np.cumsum(freq) - freq, freq)

        age = spans.core.get("age", np.full(len(study), np.nan))
        aged = ~np.isnan(age[first] + age[last])
        clocks = [(aged, aged, age[first], age[last] + days[last], study.end_age)]
        clocks.append((~aged, np.ones_like(aged), np.zeros(len(first)), np.bincount(self._unit, days), None))
        self._clocks = []
        for own, known, entered, reached, stated in clocks:
            if (own & lost).any():
                left = np.round(reached - lost * days[last] / 2, 9)
                latest = reached[known].max() if stated is None else stated
                ends = _Ends.of(entered[known], left[known], ~lost[known], freq[known], latest)
                copies = np.flatnonzero((own & lost)[self._original])
                self._clocks.append((ends, copies, reached[self._original[copies]]))
        self._room = _days_left(spans, last, aged, variables)

    def draw(self, rng: np.random.Generator) -> Schedule:
        original, days = self._original, self._spans.core["days"]
        extra = np.zeros(len(original))
        for ends, copies, reached in self._clocks:
            extra[copies] = np.fmin(ends.draw(rng, reached) - reached, self._room[original[copies]])

        # Each stretch is cut into visits: first the real intervals, then the time that the lost units missed.
        by_unit, real = Runs(np.bincount(self._unit)).take(original)
        longer = np.flatnonzero(extra > _SLACK)
        unit, added = np.r_[by_unit.spread(np.arange(len(original))), longer], self._last[original[longer]]
        order = np.argsort(unit, kind="stable")
        unit, source = unit[order], np.r_[real, added][order]
        offset, length = (
            np.r_[np.zeros(by_unit.size), days[added]][order],
            np.r_[days[real], extra[longer]][order],
        )
        spacing = np.r_[self._spacing[real], self._usual[original[longer]]][order]
        visits = Runs(np.ceil(length / spacing - _SLACK).astype(np.intp))
        unit, source, offset, length, spacing = map(visits.spread, (unit, source, offset, length, spacing))
        elapsed = (np.arange(visits.size) - visits.spread(visits.edges[:-1])) * spacing

        start, length = offset + elapsed, np.minimum(spacing, length - elapsed)
        planned, overrun = self._spans.take(source).shifted(start, length), (offset > 0) * (elapsed + length)
        renewed = {name: np.ones(len(planned)) for name in ("freq", "visited") if name in planned.core}
        return Schedule(planned.with_core(unit=unit, **renewed), source, unit, self._copy[unit], overrun)


def _spacings(study: Study, visit_every: float | None) -> tuple[Array, Array]:
    """The days between visits: each unit's usual number, and that within each interval."""
    study.require_nests("Simulation")
    days, unit = study.spans.core["days"], study.unit_codes
    if study.layout != "nests" and visit_every is not None:
        known = "each nest's end" if study.layout == "outcomes" else "theirs"
        raise FitError(
            f"{keyword('visit_every')} is for Program MARK's layout, which hides the visits. These data have {known}.",
            code="bad_option",
        )
    if study.layout not in JOINED:
        return _whole(pd.Series(days).groupby(unit).median().to_numpy(), days), days
    usual = 1.0 if study.layout == "outcomes" else _assumed_spacing(study, visit_every)
    return np.full(unit[-1] + 1, usual), np.where(study.column("k") > 0, usual, days)


def _whole(spacing: Array, days: Array) -> Array:
    """Visits stay on whole days if the real ones were."""
    return np.ceil(spacing) if (days % 1 == 0).all() else spacing


def _assumed_spacing(study: Study, visit_every: float | None) -> float:
    if visit_every is not None:
        if not isinstance(visit_every, Real) or not 0.1 <= visit_every < np.inf:
            raise FitError(
                f"{keyword('visit_every', visit_every)} is not a spacing. Give a number of days, at least 0.1.",
                code="bad_option",
            )
        return float(visit_every)
    failed = study.column("k") == 0
    if not failed.any():
        raise FitError(
            f"No nest failed, so the data don't show how often nests were visited. Give {keyword('visit_every')}.",
            code="visits_unknown",
        )
    days = study.column("days")
    return float(_whole(np.median(np.repeat(days[failed], study.column("freq")[failed])), days))


def _days_left(spans: Spans, last: Array, aged: Array, variables: Collection[str]) -> Array:
    """For each unit, how long after its last interval the study's dates and its own weather go on."""
    if "day" not in spans.core:
        return np.full(len(last), np.inf)
    ends = spans.core["day"] + spans.core["days"]
    left = np.nan_to_num(np.fmax.reduce(ends) - ends[last], nan=np.inf)
    if any(map(spans.is_daily_covariate, variables)):
        after = spans.take(last).shifted(spans.core["days"][last], np.minimum(left, limits.INTERVAL_DAYS))
        return np.minimum(left, after.weather_lasts(variables))
    uses_day = any(spans.clock_of(name) == "day" for name in variables)
    return np.where(aged & (not uses_day), np.inf, left)
