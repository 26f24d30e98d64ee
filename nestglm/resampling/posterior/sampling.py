"""From a solution to its posterior."""

from numbers import Integral
from typing import Any

from nestglm import limits
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError, warn
from nestglm.fitting.combinations import not_combinable
from nestglm.fitting.solution import Solution
from nestglm.resampling import parallel
from nestglm.resampling.posterior.arviz_versions import arviz
from nestglm.resampling.posterior.chains import WARM_UP, Sampler
from nestglm.resampling.posterior.density import Density
from nestglm.resampling.posterior.priors import choose_priors
from nestglm.resampling.posterior.result import Posterior
from nestglm.resampling.posterior.rows import drawn_factors
from nestglm.spelling import call

_FEWEST_DRAWS = 10


@serial_blas()
def posterior(
    solution: Solution, draws: int, chains: int, priors: Any, seed: int | None, n_jobs: int
) -> Posterior:
    formula, factors = solution.request.formula, drawn_factors(solution.problem)
    for name, value, least in (("draws", draws, _FEWEST_DRAWS), ("chains", chains, 1)):
        if not isinstance(value, Integral) or value < least:
            raise FitError(
                f"{name}={value!r} is not a number of {name}. Give a whole number of at least {least}.",
                code="bad_option",
            )
    if not solution.request.spec.has_likelihood:
        raise FitError(
            f"The {solution.request.spec.young.family.name} family has no likelihood, and so no posterior. Use "
            f"{call('bootstrap', 'fit.bootstrap()')}, or another family.",
            code="no_likelihood",
        )
    if solution.model.smooths or not solution.model.random.is_intercepts:
        other = (
            "a smooth" if solution.model.smooths else "random slopes, or separate effects on several causes"
        )
        raise not_combinable(
            "A posterior", other, f"Use the fit's own intervals, or {call('bootstrap', 'fit.bootstrap()')}."
        )
    if not solution.model.size:
        raise FitError(
            f"'{formula}' has no coefficients, so there is nothing to sample.", code="no_coefficients"
        )
    size = solution.model.size + sum(factor.n_groups for factor in factors)
    if chains * (WARM_UP + draws) * size > limits.POSTERIOR_CELLS:
        raise FitError(
            f"{chains:,} chains of {draws:,} draws, with {size:,} coefficients and effects in each, pass the "
            f"limit of {limits.POSTERIOR_CELLS:,} numbers. Take fewer draws or chains.",
            code="too_large",
        )
    chosen, seeds = choose_priors(solution, priors), parallel.seed_sequence(seed).spawn(chains)
    arviz()
    density = Density(solution, chosen)
    if n_jobs == 1:
        with parallel.progress_bar(chains * (WARM_UP + draws), "posterior") as bar:
            finished = list(map(Sampler(density, int(draws), bar.update), seeds))
    else:
        finished = parallel.run(Sampler(density, int(draws)), seeds, n_jobs, "chains")
    groups = [
        (factor.name, factor.labels, at) for factor, at in zip(factors, density.effects.at, strict=True)
    ]
    given = None if priors is None else dict(priors)
    options = {"draws": draws, "chains": chains, "priors": given, "seed": seed}
    result = Posterior(solution, chosen, finished, groups, options)
    warn(result.notes)
    return result
