"""Studies drawn from a model, on a real study's schedule of visits."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import shift_of
from nestglm.engine.likelihood import RowFunction
from nestglm.errors import FitError, warn
from nestglm.fitting.combinations import not_combinable
from nestglm.fitting.hatch_size import NearestCounts
from nestglm.fitting.normal_effects.late_entry import entry_blocks
from nestglm.fitting.observations.expected import StageValues, stage_values
from nestglm.fitting.observations.schedule import Planner, Schedule
from nestglm.fitting.problem import Problem, set_up
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows
from nestglm.fitting.starts import with_values
from nestglm.readers.api import read
from nestglm.resampling.parallel import generator
from nestglm.spelling import keyword
from nestglm.study.spans import Spans
from nestglm.study.study import Study

# The standardised effects among which a nest that was found late draws its own.
_GRID, _GRID_STEP = np.linspace(-6, 6, 81, retstep=True)


def simulate(
    formula: str,
    study: Any,
    params: Any,
    seed: int | None = None,
    visit_every: float | None = None,
    **fit_options: Any,
) -> Study:
    """A study drawn from a model with the given coefficients, on the visits of `study`.

    `params` is a Series like `fit.params`, a list in that order, or a dict: by `(parameter, term)` on the link
    scale, or by parameter with one value on the natural scale or a list of its coefficients.
    """
    request = Request.parse(formula, **fit_options)
    if request.smooths:
        raise not_combinable(
            "simulate", "a smooth", "No coefficients give its bend. Fit it, and use fit.simulate()."
        )
    template, notes = complete_rows([request], read(study))
    problem = set_up(request, template, counts_matter=False)
    model = problem.model.with_all_columns()
    warn([*notes, *model.notes()])
    # A fit has no coefficient for an aliased column, so those alone may be left out.
    unsaid = np.array([np.nan if label in problem.model.labels else 0.0 for label in model.labels])
    theta = with_values(model, unsaid, params, "params")
    return Simulator(replace(problem, model=model), theta, visit_every).draw(generator(seed))


def require_distribution(problem: Problem, consequence: str) -> None:
    if not problem.request.spec.has_likelihood:
        raise FitError(
            f"The {problem.request.spec.young.family.name} family states the means alone, so {consequence}. "
            f"Judge it by its Pearson residuals, or use {keyword('family', 'betabinomial')} or "
            f"{keyword('family', 'normal')}.",
            code="no_likelihood",
        )


class Simulator:
    """Follows each unit from visit to visit, with `brood_size` and `hatch_size` from the counts drawn."""

    def __init__(self, problem: Problem, theta: Array, visit_every: float | None) -> None:
        require_distribution(problem, "no study can be drawn from it")
        self.problem, self.theta = problem, theta
        study, spans, used = problem.study, problem.spans, problem.model.variables
        lost = study.column("k")[np.r_[study.first_intervals[1:], len(study)] - 1] == 0
        self._planner = Planner(study, spans, lost, visit_every, used)
        self._follows_counts = bool(used & ({"brood_size", "hatch_size"} - set(spans.covariates)))

    def draw(self, rng: np.random.Generator) -> Study:
        schedule = self._planner.draw(rng)
        shift = self._shift(rng, schedule)
        follow = partial(self._follow, rng, shift=shift)
        return self.problem.request.observation.draw(rng, self.problem, self.theta, schedule, shift, follow)

    def _shift(self, rng: np.random.Generator, schedule: Schedule) -> Array | None:
        """The sum of each planned interval's random effects, drawn afresh."""
        problem, random = self.problem, self.problem.model.random
        if not problem.factors:
            return None
        standard = []
        for factor in (problem.factors[number] for number in random.slot_factors):
            groups = schedule.unit if (factor.copies > 1).any() else factor.codes[schedule.source]
            if problem.conditions_on_entry:
                standard.append(self._effects_of_the_found(rng, schedule)[schedule.unit])
            else:
                standard.append(rng.standard_normal(factor.n_groups)[groups])
        return random.shift(random.matrix(self.theta) @ np.array(standard), random.values(schedule.spans))

    def _effects_of_the_found(self, rng: np.random.Generator, schedule: Schedule) -> Array:
        """Each nest's standardised effect, given that it lived to be found."""
        nests = self.problem.study.unit_codes[schedule.source[schedule.rounds[0]]]
        nodes = (self._found_below[:, nests] < rng.random(len(nests))).sum(axis=0)
        return _GRID[nodes] + _GRID_STEP * (rng.random(len(nests)) - 0.5)

    @cached_property
    def _found_below(self) -> Array:
        """The distribution function of those effects, as nodes by real nests."""
        problem, study = self.problem, self.problem.study
        entry, (sd,) = (
            RowFunction(entry_blocks(problem.model, study, problem.spans), len(study)),
            self.theta[problem.model.sds],
        )
        logs = np.array(
            [
                entry.values(self.theta, shift=np.full(len(study), sd * z))[study.first_intervals] - z**2 / 2
                for z in _GRID
            ]
        )
        below = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
        return below / below[-1]

    def _follow(
        self, rng: np.random.Generator, schedule: Schedule, starts: Array, shift: Array | None
    ) -> tuple[Array, Array]:
        """The numbers alive at each planned interval's start and end. `starts` is by real interval."""
        rounds = schedule.rounds
        n, k = np.zeros((2, len(schedule.unit)), np.int64)
        alive = starts[schedule.source[rounds[0]]].astype(np.int64)
        hatch_sizes = schedule.spans.core.get("hatch_size", np.zeros(len(n)))[rounds[0]]
        whole = None if self._follows_counts else self._inputs(schedule.spans, shift)
        for visited in rounds:
            rows = visited[alive[schedule.unit[visited]] > 0]
            if not len(rows):
                break
            units = schedule.unit[rows]
            n[rows] = alive[units]
            if whole is None:
                spans = schedule.spans.take(rows).with_core(brood_size=n[rows].astype(float))
                hatch_sizes[units] = self._hatch_sizes(spans, hatch_sizes[units])
                spans = spans.with_core(hatch_size=hatch_sizes[units])
                inputs, at = self._inputs(spans, shift_of(shift, rows)), np.arange(len(rows))
            else:
                inputs, at = whole, rows
            for stage, within, values in inputs:
                chosen = within[at] & (alive[units] > 0)
                if chosen.any():
                    alive[units[chosen]] = stage.sample(rng, alive[units[chosen]], *values[:, at[chosen]])
            k[rows] = alive[units]
        return n, k

    def _inputs(self, spans: Spans, shift: Array | None) -> list[StageValues]:
        stages = stage_values(self.problem.model, spans, self.theta, shift)
        for stage, _, inputs in stages:
            for source, values in zip(stage.inputs, inputs, strict=True):
                parameter = self.problem.request.spec.parameters[source.parameters[0]]
                if np.isnan(values).any() or (
                    parameter.is_capped and (values > (0 if parameter.by_day else 1)).any()
                ):
                    raise FitError(
                        f"These coefficients put {parameter.name} above 1, or out of range, on a simulated visit. "
                        "Change them, or use the logit link.",
                        code="value_out_of_range",
                    )
        return stages

    def _hatch_sizes(self, spans: Spans, so_far: Array) -> Array:
        """As a fit would find them: counted on hatching day, or expected from the last count of eggs."""
        if "age" not in spans.core:
            return so_far
        age, count, model = spans.core["age"], spans.core["brood_size"], self.problem.model
        sizes = np.where(age <= 0, count, so_far)
        hatching = np.flatnonzero((age < 0) & (age + spans.core["days"] > 0))
        if model.request.spec.eggs is not None and len(hatching):
            counts = NearestCounts(count[hatching], age[hatching], hatching)
            sizes[hatching] = counts.expected(spans, model, self.theta)
        return sizes
