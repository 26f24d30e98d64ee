"""The plain observation, which the others extend: the number alive is known at both ends of each interval."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Block
from nestglm.engine.chain import Chain
from nestglm.fitting import rows
from nestglm.fitting.assembly import Model, Predictors, StagePart
from nestglm.fitting.observations.drawn import drawn_intervals
from nestglm.fitting.observations.expected import Expected, expected_counts
from nestglm.fitting.observations.schedule import Schedule
from nestglm.fitting.observations.tallies import Tally, failure_tallies
from nestglm.fitting.request import Request
from nestglm.model.specification import Specification
from nestglm.study.study import Study

if TYPE_CHECKING:
    from nestglm.fitting.problem import Problem

# From a schedule and the numbers that start it, those alive at each planned interval's start and end.
Follow = Callable[[Schedule, Array], tuple[Array, Array]]


class Observation:
    """It prepares and checks the data, builds the likelihood, and says what to expect and what a simulation sees."""

    apart = ""
    """Why its likelihood can't be compared with a plain one, if it can't."""

    losses_are = ""
    """What a heading must add to the number of losses."""

    tallied = "failures"

    is_costly = False
    """Whether a quadrature should try few nodes first, since each costs so much."""

    shares_intervals = True
    """Whether it is fitted to the same rows as plain models are."""

    def describes(self, spec: Specification) -> bool:
        return True

    def prediction_names(self, spec: Specification) -> list[str]:
        """The parameters that can be predicted."""
        return list(spec.parameters)

    def request_for(self, request: Request, study: Study) -> Request:
        """The request, with any parameters that only the data can name."""
        return request

    def prepare(self, requests: Sequence[Request], study: Study) -> tuple[Study, list[str]]:
        """The study that these models fit, and notes."""
        return rows.complete_intervals(requests, study)

    def check(self, request: Request, study: Study) -> None:
        rows.check_gains(request, study)
        rows.check_siblings(request, study.column("n"))

    def parts(self, request: Request, study: Study) -> list[StagePart]:
        """Any beyond those of the stages of life."""
        return []

    def blocks(
        self, model: Model, parts: Sequence[StagePart], study: Study, ready: Predictors
    ) -> list[Block | Chain]:
        """Their rows are the intervals' log-likelihoods."""
        return [*model.count_blocks(parts, study.column("k"), study.column("n"), ready)]

    def losses(self, study: Study) -> float:
        """For a crude rate to start from."""
        return float(study.column("freq") @ (study.column("n") - study.column("k")))

    def starts(self, spec: Specification, study: Study, hazard: float) -> dict[str, float]:
        """Starting values that depend on the data, on the natural scale."""
        return {}

    def draw(
        self,
        rng: np.random.Generator,
        problem: Problem,
        theta: Array,
        schedule: Schedule,
        shift: Array | None,
        follow: Follow,
    ) -> Study:
        return drawn_intervals(problem, schedule, *follow(schedule, problem.study.column("n")), None)

    def as_fitted(self, drawn: Study) -> Study:
        """A simulated study, in the rows that the model fits."""
        return drawn

    def expected(self, problem: Problem, theta: Array, shift: Array | None) -> Expected:
        return expected_counts(problem, theta, shift)

    def more_residuals(self, problem: Problem, theta: Array, shift: Array | None) -> dict[str, Array]:
        return {}

    def tallies(
        self, problem: Problem, theta: Array, shift: Array | None
    ) -> tuple[list[Tally], float] | None:
        """Observed against expected, with any Pearson statistic; or None, where the deviance can judge the fit."""
        return (
            (failure_tallies(problem, theta, shift), np.nan)
            if (problem.study.column("n") == 1).all()
            else None
        )
