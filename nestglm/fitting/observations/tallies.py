"""Observed against expected, in groups: the test of fit where the deviance says nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.engine.blocks import Runs, shift_of
from nestglm.engine.threads import quietly
from nestglm.fitting.observations.expected import log_survival, stage_values
from nestglm.study.spans import Spans

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem

_GROUPS = 5
# From days and their shift: each fate's risk on each, the intervals that may have ended in it, and its labels.
Fates = Callable[[Spans, Array | None], tuple[Array, Array, list[dict[str, str]]]]


class Tally(NamedTuple):
    """Groups along one key: their `ranges`, and as rows of `totals` the observed, expected and variance."""

    labels: Mapping[str, str]
    ranges: Array
    totals: Array


def chi_square(tallies: list[Tally]) -> float:
    """No variance is taken as less than 1, or a single rare event would drown the rest."""
    observed, expected, variance = np.hstack([tally.totals for tally in tallies])
    return float(((observed - expected) ** 2 / np.maximum(variance, 1)).sum())


def as_table(tallies: list[Tally]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({**labels, "from": low, "to": high, "observed": observed, "expected": expected})
        for labels, (low, high), (observed, expected, _) in tallies
    ]
    return pd.concat(frames, ignore_index=True)


def in_fifths(keys: Mapping[str, Array], freq: Array, counts: Array, **labels: str) -> list[Tally]:
    """`counts` added up within fifths of each key, with ties kept together."""
    tallies = []
    for name, key in keys.items():
        known = np.flatnonzero(~np.isnan(key))
        if len(known):
            order = known[np.argsort(key[known])]
            values, reached = key[order], np.cumsum(freq[order])
            cuts = values[np.searchsorted(reached, np.arange(1, _GROUPS) / _GROUPS * reached[-1])]
            edges = np.unique(np.r_[0, np.searchsorted(values, cuts, side="right"), len(values)])
            ranges = np.array([values[edges[:-1]], values[edges[1:] - 1]])
            totals = np.add.reduceat((freq * counts)[:, order], edges[:-1], axis=1)
            tallies.append(Tally({**labels, "by": name}, ranges, totals))
    return tallies


def clocks(spans: Spans) -> dict[str, Array]:
    return {name: spans.core[name] for name in ("age", "day") if name in spans.core}


@quietly
def failure_tallies(
    problem: Problem, theta: Array, shift: Array | None, fates: Fates | None = None
) -> list[Tally]:
    """Failures, in fifths of the days at risk by age, by day and by fitted risk; with `fates`, for each of them.

    A failure is shared among its interval's days by the chance that it fell on each, and a day expects its
    risk times the chance that the nest was still alive. Neither depends on when the hidden visits were.
    """
    spans, study = problem.spans, problem.study
    runs = Runs(spans.lengths)
    each = runs.spread(np.arange(len(spans)))
    days = spans.take(each).shifted(spans.elapsed, spans.widths)
    log_rate = log_survival(stage_values(problem.model, days, theta, shift_of(shift, each)))
    risks, possible = -np.expm1(log_rate)[None], study.column("k") == 0
    labels: list[dict[str, str]] = [{}]
    if fates is not None:
        risks, possible, labels = fates(days, shift_of(shift, each))
    chances = runs.spread(possible) * risks * np.exp(_earlier(log_rate, runs))
    observed = np.where(chances > 0, chances / runs.spread(runs.total(chances.sum(axis=0))), 0)
    at_risk = 1 - _earlier(observed.sum(axis=0), runs)

    tallies = []
    for seen, risk, label in zip(observed, risks, labels, strict=True):
        keys = clocks(days) | {"fitted risk": np.round(-np.expm1(np.log1p(-risk) / spans.widths), 12)}
        counts = np.array([seen, at_risk * risk, at_risk * risk])
        tallies += in_fifths(keys, study.column("freq")[each], counts, **label)
    return tallies


def _earlier(values: Array, runs: Runs) -> Array:
    """The sum over the earlier days of the same interval."""
    running = np.cumsum(values) - values
    return running - runs.spread(running[runs.edges[:-1]])
