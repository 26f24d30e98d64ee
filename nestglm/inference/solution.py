"""A maximum with its covariance, and a verdict on how far each part can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nestglm.data.spans import Array
from nestglm.data.study import Study
from nestglm.engine.information import Covariance, covariance
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError
from nestglm.inference import boundaries, doubts
from nestglm.inference.assembly import Model
from nestglm.inference.problem import Problem, climb, set_up
from nestglm.inference.request import Request

_FEW_CLUSTERS = 20


@dataclass(frozen=True, eq=False)
class Solution:
    """`withheld` names the parameters whose standard errors would mislead, though they can be computed."""

    problem: Problem
    theta: Array
    log_likelihood: float
    covariance: Covariance
    converged: bool
    withheld: frozenset[str]
    notes: tuple[str, ...]

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def request(self) -> Request:
        return self.problem.request

    @property
    def study(self) -> Study:
        return self.problem.study

    @cached_property
    def standard_errors(self) -> Array:
        """Of the user's coefficients; NaN for those that the data don't determine."""
        errors = boundaries.coefficient_errors(self.model, self.covariance)
        errors[[parameter in self.withheld for parameter, _ in self.model.labels]] = np.nan
        return errors

    @cached_property
    def restart(self) -> Array:
        """A start for refits: the estimates, brought back from any plateau, where there is no slope to climb."""
        space, flat = self.problem.space, self.covariance.flat
        if not flat.shape[1]:
            return self.theta
        back = space.project(self.problem.starts[0] - self.theta, flat)
        return self.theta + space.allowed_step(self.theta, back)


@serial_blas()
def solve(request: Request, study: Study, notes: Sequence[str] = (), cache: dict | None = None) -> Solution:
    """The study must have no missing value that the model needs."""
    problem = set_up(request, study, cache)
    maximum = climb(problem)
    best = maximum.best
    if not np.isfinite(best.hessian).all():
        raise FitError(
            f"'{request.formula}' has no finite derivatives at its start. Check your family's log_prob."
        )
    spread = covariance(best, problem.space)
    verdict = doubts.judge(maximum, spread)
    found = [*verdict.notes, *boundaries.explain(problem, best.theta, spread)]
    if request.cov == "robust":
        scores, n_clusters = _cluster_scores(problem, best.theta)
        spread = spread.sandwich(scores, n_clusters)
        if n_clusters < _FEW_CLUSTERS:
            found.append(
                f"The robust covariance rests on only {n_clusters:g} clusters, so its limits are likely to be "
                "too narrow."
            )
    everything = tuple(dict.fromkeys([*found, *notes, *problem.model.notes()]))
    return Solution(problem, best.theta, best.value, spread, verdict.converged, verdict.withheld, everything)


def clusters(problem: Problem) -> Array | None:
    """Each interval's independent cluster, or None if that is its own nest or brood."""
    request = problem.request
    if request.cluster is None:
        return None if request.group is None else problem.groups[0]
    codes = problem.codes(request.cluster)[0]
    if request.group is not None and (pd.Series(codes).groupby(problem.groups[0]).nunique() > 1).any():
        raise FitError(
            f"cluster='{request.cluster}' cuts across the groups of (1|{request.group}). "
            "Cluster on those groups, or on a column that holds them whole."
        )
    return codes


def _cluster_scores(problem: Problem, theta: Array) -> tuple[Array, float]:
    study, codes = problem.study, clusters(problem)
    if codes is not None:
        return problem.likelihood().cluster_scores(theta, codes), codes.max() + 1
    if study.n_units < 2:
        raise FitError(f"The robust covariance needs at least two {study.unit_name}s. Use cov='model'.")
    # A row with freq 3 is three clusters, not one of triple weight.
    freq = study.column("freq")[study.first_intervals]
    return problem.likelihood().cluster_scores(theta, study.unit_codes) / np.sqrt(freq), study.n_units
