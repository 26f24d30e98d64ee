"""The table of a fit's coefficients: their confidence intervals, and what must be said beside them."""

import math

import numpy as np

from nestglm.arrays import Array
from nestglm.confidence import critical_t, critical_z
from nestglm.errors import FitError, NestglmError, listing, warn
from nestglm.fitting.normal_effects.late_entry import without_correction
from nestglm.fitting.profile import profile_limits
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.spelling import call, keyword

# A bias is worth a note once it passes this share of the standard error.
_WORTH_A_NOTE = 0.25


def wald_limits(solution: Solution, alpha: float, c_hat: float = 1.0) -> Array:
    """Lower and upper. Those of a standard deviation are made on the log scale, and of a correlation on Fisher's."""
    model, params = solution.model, solution.params
    steps = np.outer([-1, 1], critical_t(alpha, solution.df) * solution.standard_errors * math.sqrt(c_hat))
    with np.errstate(all="ignore"):
        of_spreads = np.where(
            model.is_sd,
            params * np.exp(steps / params),
            np.tanh(np.arctanh(params) + steps / (1 - params**2)),
        )
    return np.where(model.is_spread, of_spreads, params + steps)


def profile_table(solution: Solution, alpha: float, c_hat: float) -> Array:
    """The same from the profile likelihood."""
    request, model, limits = solution.request, solution.model, wald_limits(solution, alpha, c_hat)
    if not request.spec.has_likelihood:
        raise FitError(
            f"The {request.spec.young.family.name} family has no likelihood to profile. Use the default confidence "
            f"intervals, or {call('bootstrap', 'fit.bootstrap()')}.",
            code="no_likelihood",
            family=request.spec.young.family.name,
        )
    if request.cov == "robust":
        text = (
            "Profile confidence intervals come from the likelihood alone, and take no account of "
            f"{keyword('cov', 'robust')}."
        )
        warn([Note(text, "profile_ignores_robust")])
    if correlated := [term.text for term in model.random.terms if len(term.at) > 1]:
        text = f"The spreads of {listing(correlated)} keep their Wald confidence intervals."
        warn([Note(text, "correlated_not_profiled", terms=correlated)])
    # The deviance may rise c_hat times as far.
    alpha = alpha if c_hat == 1 else math.erfc(critical_z(alpha) * math.sqrt(c_hat / 2))
    for row in np.flatnonzero(model.to_params.any(axis=1)):
        limits[:, row] = profile_limits(solution, int(row), alpha)
    return limits


def discovery_notes(solution: Solution) -> list[str]:
    """On the bias that late discovery gives the intercept, where groups share effects. It costs a fit nothing."""
    problem, model, study = solution.problem, solution.model, solution.study
    label = problem.request.spec.mean_parameters[0], "Intercept"
    applies = problem.factors and not (
        problem.conditions_on_entry or study.is_counts or without_correction(model)
    )
    if not (applies and study.has("age") and label in model.labels and solution.converged):
        return []
    row = model.labels.index(label)
    try:
        bias = float(model.to_params[row] @ solution.discovery_bias)
    except NestglmError:
        return []
    if problem.request.late_entry:
        text = (
            "The coefficients are corrected for nests that failed before they could be found, by "
            f"{-bias:+.3f} in the intercept."
        )
        return [Note(text, "discovery_corrected", "info", bias=bias)]
    text = (
        f"Groups that do well have more nests found, which moves the intercept by about {bias:+.3f}. Success allows "
        f"for that. To correct the coefficients too, give {keyword('late_entry', True)}."
    )
    return (
        [Note(text, "discovery_bias", bias=bias)]
        if abs(bias) > _WORTH_A_NOTE * solution.standard_errors[row]
        else []
    )
