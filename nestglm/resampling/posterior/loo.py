"""Leave-one-out cross-validation of whole nests or broods, from the draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.display import Displayed, Part, note_lines
from nestglm.engine.quadrature import NODES, normal_rule
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError, counted, listing
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.resampling.posterior.arviz_versions import arviz, pointwise_loo
from nestglm.resampling.posterior.rows import marginal
from nestglm.study.study import Study

_HIGH_K = 0.7


@dataclass(frozen=True, repr=False, eq=False)
class Loo(Displayed):
    """The expected log predictive density of new nests or broods. The names are ArviZ's."""

    formula: str
    elpd_loo: float
    se: float
    p_loo: float
    loo_i: pd.Series
    pareto_k: pd.Series
    notes: tuple[str, ...]

    def parts(self) -> Sequence[Part]:
        row = {
            "elpd_loo": self.elpd_loo,
            "se": self.se,
            "p_loo": self.p_loo,
            "largest k": self.pareto_k.max(),
        }
        title = f"Leave-one-{self.loo_i.index.name}-out cross-validation of {self.formula}"
        return [title, pd.DataFrame([row]), *note_lines(self.notes)]


@serial_blas()
def unit_log_likelihoods(solution: Solution, thetas: Array, effects: Array | None) -> Array:
    """Draws by nests or broods, a row with a frequency standing once for each of its nests.

    A nest that is left out says nothing of its own effect, so that is integrated out.
    """
    problem, study = solution.problem, solution.study
    if len(thetas) * study.n_units > limits.POSTERIOR_CELLS:
        raise FitError(
            f"{len(thetas):,} draws of {counted(study.n_units, study.unit_name)} pass the limit of "
            f"{limits.POSTERIOR_CELLS:,} log-likelihoods. Take fewer draws, or use ng.cross_validate; "
            "to_arviz(log_likelihood=False) needs none.",
            code="too_large",
        )
    factors, first = problem.factors, study.first_intervals
    own = next((number for number, factor in enumerate(factors) if factor.is_own), None)
    if len(factors) == 1 and own is not None:
        likelihood = marginal(problem)
        by_unit = np.array([likelihood.by_group(theta)[factors[0].codes[first]] for theta in thetas])
        return by_unit.repeat(study.column("freq")[first], axis=1)

    conditional, starts = problem.conditional(), np.cumsum([0, *(factor.n_groups for factor in factors)])
    shared = [factor.codes + starts[number] for number, factor in enumerate(factors) if number != own]
    nodes, weights = normal_rule(1 if own is None else NODES)

    def of(draw: int) -> Array:
        theta, shifts = thetas[draw], [None]
        if effects is not None:
            sd = 0 if own is None else theta[problem.model.sds[own]]
            shifts = sum(effects[draw][places] for places in shared) + sd * nodes[:, None]
        at_nodes = np.add.reduceat([conditional.values(theta, shift) for shift in shifts], first, axis=1)
        return np.logaddexp.reduce(at_nodes + np.log(weights)[:, None])

    return np.array([of(draw) for draw in range(len(thetas))]).repeat(study.column("freq")[first], axis=1)


def leave_one_out(formula: str, study: Study, by_unit: Array, notes: Sequence[str]) -> Loo:
    """`by_unit` is chains by draws by nests or broods."""
    first = study.first_intervals
    logs = by_unit.reshape(-1, by_unit.shape[2]).T
    # A likelihood that no draw changes needs no smoothing, and has no tail to measure.
    held_out, shapes, varies = logs[:, 0].copy(), np.zeros(len(logs)), np.ptp(logs, axis=1) > 0
    if varies.any():
        with np.errstate(all="ignore"):
            efficiency = float(arviz().ess(by_unit.sum(axis=2), method="mean")) / logs.shape[1]
            held_out[varies], shapes[varies] = pointwise_loo(
                by_unit[:, :, varies], efficiency if efficiency > 0 else 1.0
            )
    fitted = np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1])
    units = pd.Index(study.column("unit")[first].repeat(study.column("freq")[first]), name=study.unit_name)
    pareto_k = pd.Series(shapes, units, name="pareto_k")
    if len(high := pareto_k.index[pareto_k > _HIGH_K]):
        notes = [
            *notes,
            Note(
                f"Pareto k is above {_HIGH_K} for {counted(len(high), study.unit_name)} ({listing(list(high), 5)}): "
                "each moves the posterior too much to be left out in this way, so elpd_loo is too high. "
                "ng.cross_validate refits instead.",
                "high_pareto_k",
                units=list(high),
            ),
        ]
    se = float(np.sqrt(len(units) * held_out.var()))
    total, loo_i = float(held_out.sum()), pd.Series(held_out, units, name="loo_i")
    return Loo(formula, total, se, float(fitted.sum()) - total, loo_i, pareto_k, tuple(notes))
