"""Reasons not to trust a maximum as it stands."""

from dataclasses import dataclass, field, replace

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.information import Covariance
from nestglm.errors import NestglmError, counted, listing
from nestglm.fitting.normal_effects import diagnostics as random_diagnostics
from nestglm.fitting.problem import Maximum, Problem, maximise_problem, set_up
from nestglm.fitting.quantities import LogProbability
from nestglm.model.specification import EGGS
from nestglm.model.stages import Mixture, Stage
from nestglm.notes import Note
from nestglm.spelling import keyword

# Standard errors of a linear predictor, in root mean square over its rows.
_VAGUE, _VAGUE_IN_MIXTURE = 5.0, 2.5
# The least drop in deviance that speaks for two curves: about the 5% point of chi-square on 2 df.
_LEAST_MIXTURE_GAIN = 6.0


@dataclass
class Verdict:
    converged: bool
    withheld: frozenset[str] = frozenset()
    notes: list[str] = field(default_factory=list)

    def fail(self, reason: str, why: str = "random_effects") -> None:
        self.converged = False
        self.notes.append(Note(f"The fit did not converge: {reason}", "not_converged", reason=why))


def judge(maximum: Maximum, spread: Covariance) -> Verdict:
    problem, best = maximum.problem, maximum.best
    verdict = Verdict(True)
    if not (problem.request.spec.has_likelihood or problem.request.spec.is_net_rate):
        gained = problem.study.column("k") > problem.study.column("n")
        if gained.any() and (_mortality(maximum)[gained] < 1e-7).any():
            verdict.fail(
                "gains outweigh losses in part of the data, so survival there would pass 1 and the "
                f"quasi-likelihood has no maximum. Use {keyword('family', 'quasipoisson')}, merge levels, or "
                "simplify the formula.",
                "gains",
            )
    elif not problem.request.spec.young.family.discrete:
        _judge_density(maximum, verdict)
    if reason := random_diagnostics.failure(maximum):
        verdict.fail(reason)
    if verdict.converged and not best.converged:
        verdict.fail(
            f"it stopped after {best.steps} steps, still short of a maximum. Simplify the model.", "stalled"
        )
    if problem.first_step is not None and not problem.first_step.best.converged:
        verdict.fail(
            "the first step, which estimates hatch_size, found no maximum. Simplify the model.", "hatch_size"
        )
    verdict.notes += random_diagnostics.on_estimates(problem, best.theta)
    if problem.request.spec.is_net_rate and (rising := int((_mortality(maximum) < -1e-9).sum())):
        verdict.notes.append(
            Note(
                f"The fitted rate is above 1 in {counted(rising, 'interval')}, where gains outweigh losses. Under "
                "this family a rate is survival net of adoption.",
                "rate_above_one",
                intervals=rising,
            )
        )

    is_clear = best.least_curvature * _VAGUE**2 > problem.model.size and not problem.space.capped
    errors = {} if is_clear and not problem.request.spec.is_mixture else _predictor_errors(problem, spread)
    for stage in problem.request.spec.stages:
        if isinstance(stage, Mixture):
            _judge_mixture(maximum, stage, spread, errors, verdict)
    if vague := [name for name, error in errors.items() if error > _VAGUE and name not in verdict.withheld]:
        verdict.withheld |= set(vague)
        verdict.notes.append(
            Note(
                f"The data hardly determine {listing(vague)}: the likelihood is nearly flat, and the standard error "
                f"passes {_VAGUE:g} on the link scale, so none is given. Simplify the formula.",
                "hardly_determined",
                parameters=vague,
            )
        )
    others = {round(2 * (best.value - other.value), 2) for other in maximum.optima if other.converged}
    if gaps := sorted(gap for gap in others if gap > 0):
        verdict.notes.append(
            Note(
                f"The {len(maximum.optima)} starting points reached different maxima. The best is reported, and the "
                f"next has a deviance {gaps[0]:g} higher. A better one may exist: try {keyword('start')}.",
                "several_maxima",
                gap=gaps[0],
            )
        )
    return verdict


def _predictor_errors(problem: Problem, spread: Covariance) -> dict[str, float]:
    whitened = np.linalg.solve(problem.space.basis, spread.root)
    parameters = problem.request.spec.parameters
    return {
        name: float(np.linalg.norm(whitened[learned.at]))
        for name, learned in problem.model.learned.items()
        if parameters[name].link.name != "identity"
    }


def _mortality(maximum: Maximum) -> Array:
    problem = maximum.problem
    return -np.expm1(LogProbability(problem.model, problem.spans).values(maximum.best.theta))


def _judge_density(maximum: Maximum, verdict: Verdict) -> None:
    problem = maximum.problem
    family, study = problem.request.spec.young.family, problem.study
    mortality = _mortality(maximum)
    if ((mortality < 1e-7) | (mortality > 1 - 1e-12)).any():
        verdict.fail(
            f"under the {family.name} family the likelihood has no maximum, since intervals with no losses (or "
            "no survivors) are given a variance of 0. Merge levels, or use a discrete family.",
            "zero_variance",
        )
    share = np.average(study.column("n") * mortality < 0.5, weights=study.column("freq"))
    if share > 0.5:
        verdict.notes.append(
            Note(
                f"{share:.0%} of the intervals expect less than half a loss. The {family.name} family then "
                "rewards variances near zero, and its deviance and AIC mislead. Prefer "
                f"{keyword('family', 'quasibinomial')}, which leans on no variance, or the beta-binomial with "
                f"{keyword('gains', 'backfill', scope='read')}.",
                "few_losses_for_density",
                share=share,
            )
        )


def _judge_mixture(
    maximum: Maximum, stage: Stage, spread: Covariance, errors: dict[str, float], verdict: Verdict
) -> None:
    problem = maximum.problem
    own = [name for name in stage.parameters if name in errors]
    of_curves = [name for name in own if name.removeprefix(EGGS) not in stage.family.parameters]
    flat = np.linalg.solve(problem.space.basis, spread.flat)
    flat /= np.linalg.norm(flat, axis=0)
    loose = [name for name in of_curves if np.linalg.norm(flat[problem.model.learned[name].at]) > 0.01]
    vague = [name for name in of_curves if errors[name] > _VAGUE_IN_MIXTURE]
    if (gain := _gain_over_one_curve(maximum, stage)) is not None:
        reason, doubtful = f"two curves lower the deviance of one by only {max(gain, 0):.1f}", own
    elif loose or vague:
        reason, doubtful = f"they hardly determine {listing(list(dict.fromkeys(loose + vague)))}", vague
    else:
        return
    verdict.withheld |= set(doubtful)
    verdict.notes.append(
        Note(
            f"The data can't separate the mixture's two parts: {reason}. Standard errors that would mislead are "
            "not given, though overall survival can still be used. Prefer a single curve, or fix a parameter.",
            "mixture_not_separated",
            parameters=doubtful,
        )
    )


def _gain_over_one_curve(maximum: Maximum, stage: Stage) -> float | None:
    """The drop in deviance from one curve with all the terms of both, if it is too small to speak for two."""
    problem = maximum.problem
    request, prefix = problem.request, EGGS if stage is problem.request.spec.eggs else ""
    of_curves = {name for source in stage.mean_inputs for name in source.parameters}
    # Fixed values may be what tells the parts apart.
    if of_curves.intersection(request.fixed or ()):
        return None
    written = {name: side for name, side in request.sides.items() if name not in of_curves}
    for role in ("alpha", "beta"):
        sides = [request.sides[name] for part in "rc" if (name := f"{prefix}{role}_{part}") in request.sides]
        if sides:
            terms = {term.factors: term for side in sides for term in side.terms}
            written[prefix + role] = max(sides, key=lambda side: side.intercept).with_terms(terms.values())
    try:
        single = maximise_problem(set_up(replace(request, written=written, start=None), problem.study))
    except NestglmError:
        return None
    gain = 2 * (maximum.best.value - single.best.value)
    extra = problem.model.size - single.problem.model.size
    return gain if gain < max(2 * extra, _LEAST_MIXTURE_GAIN) else None
