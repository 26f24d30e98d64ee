"""What a model expects of each interval, given the count at its start and any random effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Runs, shift_of
from nestglm.engine.likelihood import RowFunction
from nestglm.engine.threads import quietly
from nestglm.fitting.assembly import Model, Predictors
from nestglm.model.stages import Stage
from nestglm.study.spans import Spans

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem

OUTCOMES_AT_ONCE = 200_000


class StageValues(NamedTuple):
    """Which spans pass through a stage, and its inputs on those, as inputs by spans."""

    stage: Stage
    within: Array
    values: Array


class Expected(NamedTuple):
    """A count's mean and variance, and its chances of being below, at and above the real one, if it has any."""

    mean: Array
    variance: Array
    tails: Array | None

    def pearson(self, counts: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(counts == self.mean, 0, (counts - self.mean) / np.sqrt(self.variance))


@quietly
def stage_values(
    model: Model, spans: Spans, theta: Array, shift: Array | None, ready: Predictors | None = None
) -> list[StageValues]:
    """`ready` holds the predictors that are already encoded on these spans."""
    stages = []
    for part in model.parts(spans):
        within, values = np.zeros(len(spans), bool), np.zeros((len(part.stage.inputs), len(spans)))
        within[part.rows] = True
        for number, channel in enumerate(model.channels(part, part.stage.inputs, ready)):
            values[number, part.rows] = channel.value(theta, shift=shift_of(shift, part.rows))
        stages.append(StageValues(part.stage, within, values))
    return stages


def fitted_values(problem: Problem, theta: Array, shift: Array | None) -> list[StageValues]:
    return stage_values(problem.model, problem.spans, theta, shift, problem.predictors)


@quietly
def log_survival(stages: list[StageValues]) -> Array:
    total = np.zeros(len(stages[0].within))
    for stage, within, values in stages:
        total[within] += stage.log_mean(*values[:, within])
    return total


@quietly
def expected_counts(problem: Problem, theta: Array, shift: Array | None) -> Expected:
    model, spec, (n, k) = problem.model, problem.request.spec, map(problem.study.column, "nk")
    stages = fitted_values(problem, theta, shift)
    mu, (stage, _, values) = np.exp(log_survival(stages)), stages[-1]
    if stage.family.allows_gains:
        return Expected(n * mu, stage.family.variance(n, mu, **stage.family_values(tuple(values))), None)

    def moments(rows: Array) -> Array:
        """From every count that these intervals could end with."""
        outcomes = Runs(n[rows] + 1)
        each, count = outcomes.spread(rows), np.arange(outcomes.size) - outcomes.spread(outcomes.edges[:-1])
        if spec.eggs is None:
            logs = stage.log_prob(count.astype(float), n[each].astype(float), *values[:, each])
        else:
            blocks = model.count_blocks(model.parts(problem.spans.take(each)), count, n[each])
            logs = RowFunction(blocks, outcomes.size).values(theta, shift=shift_of(shift, each))
        return outcomes.total(np.exp(logs) * moment_factors(count, n[each] * mu[each], k[each]))

    batches = np.array_split(np.arange(len(n)), min(len(n), 1 + n.sum() // OUTCOMES_AT_ONCE))
    variance, *tails = np.hstack([moments(rows) for rows in batches])
    return Expected(n * mu, variance, np.array(tails))


def moment_factors(possible: Array, mean: Array, real: Array) -> Array:
    """What the chances of the possible counts are multiplied by, for the variance and the three tails."""
    return np.array([(possible - mean) ** 2, possible < real, possible == real, possible > real])
