"""Counts that miss young: what each is expected to be from those before it, and when counting stops."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.threads import quietly
from nestglm.fitting.assembly import Model
from nestglm.fitting.observations.expected import (
    OUTCOMES_AT_ONCE,
    Expected,
    StageValues,
    fitted_values,
    moment_factors,
)
from nestglm.fitting.observations.schedule import Schedule, visit_rounds
from nestglm.fitting.observations.tallies import Tally, clocks, in_fifths
from nestglm.model.specification import DETECTION
from nestglm.study.series import CountSeries

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem

# Changes from one count to the next that are tallied apart.
_CHANGES = ((-np.inf, -2), (-1, -1), (0, 0), (1, 1), (2, np.inf))


@quietly
def detection(model: Model, series: CountSeries, theta: Array, shift: Array | None) -> Array:
    """The chance of seeing a living chick at the count that ends each interval."""
    eta = model.predictor(DETECTION, series.count_spans).value(theta, None, shift)
    return model.request.spec.parameters[DETECTION].link.inverse(eta)


def zeros_in_a_row(counts: Array, unit: Array) -> Array:
    """For each count, how many in a row have been 0, itself included."""
    position = np.arange(len(counts))
    restarts = np.where(counts > 0, position, np.where(np.diff(unit, prepend=-1), position - 1, -1))
    return position - np.maximum.accumulate(restarts)


def still_counted(rng: np.random.Generator, real: CountSeries, schedule: Schedule, seen: Array) -> Array:
    """Which planned counts are made. A brood is given up after so many zeros as often as the real ones were."""
    added, unit = schedule.overrun > 0, schedule.unit
    choices = np.flatnonzero((np.diff(unit) == 0) & ~added[:-1])
    real_zeros = zeros_in_a_row(real.column("k"), real.unit_codes)[schedule.source[choices]]
    met = np.bincount(real_zeros, minlength=1)
    chance = np.bincount(real_zeros, added[choices + 1], minlength=1) / np.maximum(met, 1)
    given_up = rng.random(len(seen)) < chance[np.minimum(zeros_in_a_row(seen, unit), len(chance) - 1)]
    earlier: Array = np.cumsum(given_up) - given_up
    return earlier == earlier[np.flatnonzero(np.diff(unit, prepend=-1))][unit]


@quietly
def forecasts(problem: Problem, theta: Array, shift: Array | None) -> Array:
    """The chance of each possible count given the brood's earlier ones, as intervals by counts."""
    series = problem.study
    assert isinstance(series, CountSeries)
    (step,) = fitted_values(problem, theta, shift)
    seen, sizes, unit = (
        detection(problem.model, series, theta, shift),
        series.starting_counts,
        series.unit_codes,
    )
    chances = np.zeros((len(series), sizes.max() + 1))
    together = np.maximum(OUTCOMES_AT_ONCE // (sizes + 1) ** 2, 1)
    batches = (np.arange(len(sizes)) // together * (sizes.max() + 1) + sizes)[unit]
    order = np.argsort(batches, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
        size, own = sizes[unit[rows[0]]], np.unique(unit[rows], return_inverse=True)[1]
        alive = np.zeros((own[-1] + 1, size + 1))
        alive[:, size] = 1
        for visit in visit_rounds(own):
            at, broods = rows[visit], own[visit]
            ahead = np.einsum("bn,bnk->bk", alive[broods], _moves(step, at, size))
            joint = ahead[:, :, None] * _sightings(seen[at], size)
            chances[at, : size + 1] = joint.sum(axis=1)
            given = joint[np.arange(len(at)), :, series.column("k")[at]]
            alive[broods] = given / given.sum(axis=1, keepdims=True)
    return chances


def _moves(step: StageValues, rows: Array, size: int) -> Array:
    """For each of these intervals, the chance that `k` of `n` survive it, as `n` by `k`."""
    n, k = (index[1:] for index in np.tril_indices(size + 1))
    counts = (np.tile(values.astype(float), len(rows)) for values in (k, n))
    logs = step.stage.log_prob(*counts, *step.values[:, rows].repeat(len(n), axis=1))
    moves = np.zeros((len(rows), size + 1, size + 1))
    moves[:, 0, 0], moves[:, n, k] = 1, np.exp(logs).reshape(len(rows), -1)
    return moves


def _sightings(seen: Array, size: int) -> Array:
    """For each count, the chance of each number seen, as alive by seen."""
    from scipy.special import comb

    alive, count, seen = np.arange(size + 1)[:, None], np.arange(size + 1), seen[:, None, None]
    return comb(alive, count) * seen**count * (1 - seen) ** np.maximum(alive - count, 0)


def expected_from(chances: Array, counts: Array) -> Expected:
    possible = np.arange(chances.shape[1])
    mean = chances @ possible
    variance, *tails = (chances * moment_factors(possible, mean[:, None], counts[:, None])).sum(axis=2)
    return Expected(mean, variance, np.array(tails))


def count_tallies(series: CountSeries, chances: Array) -> list[Tally]:
    """Young seen, which tests the trends; and counts of 0 and changes of each size, which test the spread."""
    n, k, freq = map(series.column, ("n", "k", "freq"))
    expected = expected_from(chances, k)
    keys = clocks(series.count_spans) | {"zeros before": zeros_in_a_row(n, series.unit_codes).astype(float)}
    tallies = in_fifths(keys, freq, np.array([k, expected.mean, expected.variance]), of="young seen")

    def events(happened: Array, chance: Array) -> Array:
        return np.array([happened, chance, chance * (1 - chance)])

    if series.starting_counts.max() > 1:
        zeros = events(k == 0, chances[:, 0])
        tallies += in_fifths({"count before": n.astype(float)}, freq, zeros, of="counts of 0")
    change = np.arange(chances.shape[1]) - n[:, None]
    for low, high in _CHANGES:
        if (within := (low <= change) & (change <= high) & (chances > 0)).any():
            totals = events(within[np.arange(len(k)), k], (chances * within).sum(axis=1)) @ freq
            ends = np.array([[change[within].min()], [change[within].max()]], float)
            tallies.append(Tally({"of": "counts", "by": "change"}, ends, totals[:, None]))
    return tallies
