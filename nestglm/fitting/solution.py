"""A maximum with its covariance, and a verdict on how far each part can be trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.information import Covariance, DeferredCovariance, covariance, is_sharp
from nestglm.engine.newton import Optimum
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError
from nestglm.fitting import boundaries, diagnostics
from nestglm.fitting.assembly import Model
from nestglm.fitting.clustering import robust_covariance
from nestglm.fitting.normal_effects.degrees_of_freedom import coefficient_df
from nestglm.fitting.normal_effects.diagnostics import on_design
from nestglm.fitting.normal_effects.discovery_bias import discovery_bias
from nestglm.fitting.normal_effects.effects import Effects
from nestglm.fitting.normal_effects.smooths import smooth_covariance, smooth_notes
from nestglm.fitting.problem import Maximum, Problem, maximise_precisely, maximise_problem, set_up
from nestglm.fitting.request import Request
from nestglm.study.study import Study


@dataclass(frozen=True, eq=False)
class Solution:
    """`withheld` names the parameters whose standard errors would mislead, though they can be computed.

    `data_notes` are those of `notes` that concern the data and the model, and not how it was fitted.
    """

    problem: Problem
    theta: Array
    log_likelihood: float
    covariance: Covariance
    model_covariance: Covariance  # the same, unless cov="robust"
    converged: bool
    withheld: frozenset[str]
    notes: tuple[str, ...]
    data_notes: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def request(self) -> Request:
        return self.problem.request

    @property
    def study(self) -> Study:
        return self.problem.study

    def require_converged(self, consequence: str) -> None:
        if not self.converged:
            raise FitError(
                f"'{self.request.formula}' did not converge, so {consequence}. See its notes.",
                code="not_converged",
                formula=self.request.formula,
            )

    @cached_property
    def standard_errors(self) -> Array:
        return self.errors_under(self.covariance)

    @cached_property
    def discovery_bias(self) -> Array:
        """How far late discovery moves `theta`, under random intercepts that nests share."""
        return discovery_bias(self.problem, self.theta, self.effects.by_interval)

    @property
    def correction(self) -> Array:
        """What `late_entry` takes from `theta`, in the coefficients and for a typical or an average group."""
        corrects = self.request.late_entry and self.problem.factors and not self.problem.conditions_on_entry
        return self.discovery_bias if corrects else np.zeros(len(self.theta))

    @cached_property
    def params(self) -> Array:
        return self.model.params(self.theta - self.correction)

    @cached_property
    def jacobian(self) -> Array:
        return self.model.jacobian(self.theta)

    @cached_property
    def _has_no_error(self) -> Array:
        """A spread on its boundary, and a smooth's, which is taken as known."""
        model, of_smooths = self.model, list(map(self.model.smooth_label, self.model.smooths))
        at_end = np.where(model.is_sd, self.params == 0, ~(np.abs(self.params) < 1 - 1e-9))
        return (model.is_spread & at_end) | np.array([label in of_smooths for label in model.labels], bool)

    @cached_property
    def estimates(self) -> Array:
        """The user's coefficients; NaN for those that the data don't determine."""
        unknown = np.isnan(self.errors_under(self.model_covariance)) & ~self._has_no_error
        return np.where(unknown, np.nan, self.params)

    def errors_under(self, spread: Covariance) -> Array:
        """Of the user's coefficients; NaN where there is none to trust."""
        errors = boundaries.coefficient_errors(self.jacobian, spread)
        errors[[parameter in self.withheld for parameter, _ in self.model.labels]] = np.nan
        return np.where(self._has_no_error, np.nan, errors)

    @cached_property
    def df(self) -> Array:
        """Each coefficient's degrees of freedom for t."""
        return coefficient_df(self.problem)

    @property
    def overdispersion(self) -> float:
        """The mean ratio of robust to model variances, `trace(A^-1 B) / K`: the quasi-Poisson's c_hat."""
        whitened = np.linalg.lstsq(self.model_covariance.root, self.covariance.root, rcond=None)[0]
        return float((whitened**2).sum() / len(whitened))

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.problem, self.theta)

    @cached_property
    def inside(self) -> Array:
        """The estimates, brought back from any plateau or cap, where there is no slope to climb."""
        space, theta = self.problem.space, self.theta.copy()
        if (directions := np.hstack([self.covariance.flat, self.covariance.pinned])).shape[1]:
            theta += space.allowed_step(theta, space.project(self.problem.starts[0] - theta, directions))
        return theta

    @cached_property
    def restart(self) -> Array:
        """A start for refits."""
        theta = (self.inside if self.covariance.flat.shape[1] else self.theta).copy()
        # A standard deviation has no slope at 0.
        theta[self.model.sds] = np.maximum(theta[self.model.sds], 0.1)
        return theta


@serial_blas()
def solve(
    request: Request,
    study: Study,
    notes: Sequence[str] = (),
    cache: dict | None = None,
    guess: Callable[[Problem], Array | None] | None = None,
) -> Solution:
    """The study must have no missing value that the model needs. `guess` may give the one point to start from."""
    problem = set_up(request, study, cache)
    maximum, spread = _maximum(problem, None if guess is None else guess(problem))
    problem, best = maximum.problem, maximum.best
    verdict = diagnostics.judge(maximum, spread)
    found = [*verdict.notes, *boundaries.explain(problem, best.theta, spread)]
    found += smooth_notes(problem, best.theta, spread)
    reported = spread
    if request.cov == "robust":
        reported, over_clusters = robust_covariance(problem, best.theta, spread)
        found += over_clusters
    on_data = tuple(dict.fromkeys([*on_design(problem), *notes, *problem.model.notes()]))
    everything = tuple(dict.fromkeys([*found, *on_data]))
    return Solution(
        problem,
        best.theta,
        best.value,
        reported,
        spread,
        verdict.converged,
        verdict.withheld,
        everything,
        on_data,
    )


def _maximum(problem: Problem, guess: Array | None) -> tuple[Maximum, Covariance]:
    if guess is not None and not len(problem.model.sds):
        # A last step this long still gives the estimates to seven places, but not the Hessian.
        maximum = maximise_problem(problem, [guess], tolerance=1e-4)
        guess = maximum.best.theta
        if is_sharp(maximum.best, problem.space):
            return maximum, DeferredCovariance(len(guess), partial(_covariance_at, problem, maximum.best))
    maximum = maximise_precisely(problem, None if guess is None else [guess])
    if not np.isfinite(maximum.best.hessian).all():
        raise FitError(
            f"'{problem.request.formula}' has no finite derivatives at its start. Check your family's log_prob.",
            code="impossible_start",
        )
    if problem.model.smooths:
        return maximum, smooth_covariance(problem, maximum.best)
    return maximum, covariance(maximum.best, maximum.problem.space)


@serial_blas()
def _covariance_at(problem: Problem, optimum: Optimum) -> Covariance:
    hessian = problem.likelihood().derivatives(optimum.theta).hessian
    return covariance(replace(optimum, hessian=hessian), problem.space)
