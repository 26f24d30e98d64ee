"""Likelihood-ratio tests between fits, once it is shown that one contains the other."""

from collections.abc import Sequence

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Predictor, Runs
from nestglm.errors import FitError, NestglmError, listing, warn
from nestglm.fitting.assembly import Model, StagePart
from nestglm.fitting.normal_effects.factors import Factor
from nestglm.fitting.normal_effects.structure import LearnedTerm
from nestglm.fitting.solution import Solution
from nestglm.model.specification import EGGS
from nestglm.model.stages import Mixture
from nestglm.notes import Note
from nestglm.results.fit import Fit
from nestglm.results.smooths import boundary_pvalue
from nestglm.selection.comparable import (
    ONE_METHOD,
    by_laplace,
    mixes_methods,
    require_one_kind,
    same_intervals,
)
from nestglm.selection.likelihood_ratio import LikelihoodRatioTest, compare_nested
from nestglm.spelling import keyword


@compare_nested.register
def _compare_fits(smaller: Fit, larger: object) -> LikelihoodRatioTest:
    if not isinstance(larger, Fit):
        raise FitError(
            f"lrt compares two fits, but the second is a {type(larger).__name__}. Fit it first.",
            code="wrong_type",
        )
    result = nested_test(smaller._solution, larger._solution, shared_c_hat([smaller, larger]))
    warn(result.notes)
    return result


def shared_c_hat(fits: Sequence[Fit]) -> float:
    """That of the inflated fits, or 1."""
    if len(given := {fit.c_hat for fit in fits} - {1}) > 1:
        raise FitError(
            f"The fits have different values of c_hat, {listing(sorted(given))}. Give them one.",
            code="different_c_hat",
        )
    return max(given, default=1.0)


def is_nested(small: Solution, large: Solution) -> bool:
    """Whether the larger of two fits to the same intervals can reproduce the smaller."""
    try:
        _boundary_parameters(small, large)
    except FitError:
        return False
    return True


def is_same_model(one: Solution, other: Solution) -> bool:
    """Whether two fits to the same intervals are one model, however it is written."""
    try:
        return one.model.n_params == other.model.n_params and not (
            _boundary_parameters(one, other) or _boundary_parameters(other, one)
        )
    except FitError:
        return False


def nested_test(small: Solution, large: Solution, c_hat: float = 1.0) -> LikelihoodRatioTest:
    names = small.request.formula, large.request.formula
    require_one_kind([small.request, large.request])
    if not large.request.spec.has_likelihood:
        raise FitError(
            f"The {large.request.spec.young.family.name} family has no likelihood to test. "
            "Use fit.wald, drop1 or anova.",
            code="no_likelihood",
        )
    if not same_intervals(small.study, large.study, large.request.spec.has_causes):
        raise FitError(
            f"'{names[0]}' and '{names[1]}' were fitted to different data, perhaps because of missing values. "
            "Fit both in one aic_table, which uses the rows that they share.",
            code="different_data",
        )
    notes = []
    if mixes_methods([small.request, large.request]):
        small, large = by_laplace(small), by_laplace(large)
        notes.append(ONE_METHOD)
    for solution in (small, large):
        solution.require_converged("it can't be tested")
    at_boundary = _boundary_parameters(small, large)
    df, statistic = (
        large.model.n_params - small.model.n_params,
        2 * (large.log_likelihood - small.log_likelihood),
    )
    if df == 0:
        raise FitError(
            f"'{names[0]}' and '{names[1]}' are the same model, so there is nothing to test.",
            code="same_model",
        )
    if statistic < -1e-3:
        raise FitError(
            f"'{names[1]}' fits worse than '{names[0]}', which it contains, so it is not at its best maximum. "
            "Refit it with start= from the smaller model's coefficients.",
            code="not_at_maximum",
        )
    # Smooths' standard deviations are independent enough for their mixture to be known.
    if len(at_boundary) - (len(large.model.smooths) - len(small.model.smooths)) > 1:
        raise FitError(
            f"The smaller model puts {listing(at_boundary)} on a boundary at once. Test one at a time.",
            code="several_boundaries",
        )
    statistic = max(statistic, 0.0) / c_hat
    if c_hat != 1:
        notes.append(
            Note(
                f"The drop in deviance is divided by c_hat = {c_hat:g}.",
                "deviances_divided",
                "info",
                c_hat=c_hat,
            )
        )
    pvalue = boundary_pvalue(statistic, df, len(at_boundary))
    if at_boundary:
        mixture = "an equal mixture" if len(at_boundary) == 1 else "a binomial mixture"
        notes.append(
            Note(
                f"The smaller model puts {listing(at_boundary)} on its boundary, so the reference is {mixture} of "
                f"chi-squares with {listing(range(df - len(at_boundary), df + 1))} df.",
                "boundary_test",
                "info",
                parameter=at_boundary[0],
            )
        )
    if small.problem.first_step is not None:
        notes.append(
            Note("Each model estimates its own hatch_size, so they are only nearly nested.", "nearly_nested")
        )
    if "robust" in (small.request.cov, large.request.cov):
        notes.append(
            Note(
                f"A likelihood-ratio test takes no account of {keyword('cov', 'robust')}. The Wald p-values do.",
                "lrt_ignores_robust",
            )
        )
    return LikelihoodRatioTest(statistic, df, pvalue, *names, tuple(notes))


def _boundary_parameters(small: Solution, large: Solution) -> list[str]:
    """Those that the smaller model holds at an end of their range. An error if it is not within the larger."""
    pair = f"'{small.request.formula}' is not nested in '{large.request.formula}'"
    inner, outer = small.request.spec, large.request.spec
    if small.model.n_params > large.model.n_params:
        raise FitError(f"{pair}: it has more parameters. Give the smaller model first.", code="larger_first")
    if len(inner.stages) != len(outer.stages) or small.model.laying_age != large.model.laying_age:
        raise FitError(
            f"{pair}: their egg stages differ. Compare them by AIC, with aic_table.", code="not_nested"
        )
    for narrow, wide in zip(inner.stages, outer.stages, strict=True):
        if isinstance(narrow, Mixture) != isinstance(wide, Mixture):
            raise FitError(
                "A single curve against a mixture has no chi-square reference, since the mixture's other "
                "parameters vanish under the single curve. Compare them by AIC, with aic_table.",
                code="no_chi_square",
            )
        families = narrow.family_key, wide.family_key
        if type(narrow.family) is not type(wide.family) and families != ("binomial", "betabinomial"):
            raise FitError(
                f"{pair}: the {narrow.family.name} family is no special case of the {wide.family.name}.",
                code="not_nested",
            )
    at_boundary = _added_effects(small, large, pair) + _added_smooths(small, large, pair)

    # Any point of the smaller model must be one of the larger's; a point taken at random stands for all.
    space = small.problem.space
    nudge = space.basis @ np.random.default_rng(0).standard_normal(small.model.size)
    point = small.problem.starts[0] + 0.3 * nudge / max(space.reach(nudge), 1e-9)
    point = space.under_caps(point, cap=-1e-3)
    for smooth in small.model.smooths:
        point[smooth.bend] = 0
    for part in large.problem.parts:
        for name in part.stage.parameters:
            try:
                with np.errstate(all="ignore"):
                    verdict = _containment(small.model, point, large, part, name)
            except NestglmError:
                verdict = "outside"
            if verdict == "outside":
                raise FitError(
                    f"{pair}: the larger can't reproduce its {name}. Compare them by AIC, with aic_table.",
                    code="not_nested",
                )
            at_boundary += [name] if verdict == "boundary" else []
    return at_boundary


def _added_smooths(small: Solution, large: Solution, pair: str) -> list[str]:
    inner, outer = (
        {(own.parameter, own.label.replace(" ", "")): own.label for own in one.model.smooths}
        for one in (small, large)
    )
    if lacking := [label for key, label in inner.items() if key not in outer]:
        raise FitError(
            f"{pair}: the larger lacks {listing(lacking)}. Compare them by AIC, with aic_table.",
            code="not_nested",
        )
    return [f"the sd of {label}" for key, label in outer.items() if key not in inner]


def _added_effects(small: Solution, large: Solution, pair: str) -> list[str]:
    def same(one: Factor, other: Factor) -> bool:
        # (1|site:plot) is (1|plot) where no two sites share a plot's name.
        aligned = np.array_equal(small.study.column("unit"), large.study.column("unit"))
        return set(one.columns) == set(other.columns) or (aligned and one.holds(other) and other.holds(one))

    def within(one: LearnedTerm, other: LearnedTerm) -> set[str]:
        """The smaller model's effects in this term, if the larger's has them all."""
        names = {column.name for column in one.columns}
        alike = one.owner == other.owner and same(
            small.problem.factors[one.factor], large.problem.factors[other.factor]
        )
        return names if alike and names <= {column.name for column in other.columns} else set()

    inner, outer = small.model.random.terms, large.model.random.terms
    if lacking := [one.text for one in inner if not any(within(one, other) for other in outer)]:
        raise FitError(
            f"{pair}: the larger lacks {listing(lacking)}. Compare them by AIC, with aic_table.",
            code="not_nested",
        )
    if inner and _effect_scale(small) != _effect_scale(large):
        raise FitError(
            f"{pair}: their random intercepts are normal on different scales. Give both the same link.",
            code="not_nested",
        )
    if inner and small.request.late_entry != large.request.late_entry:
        raise FitError(
            f"{pair}: only one has {keyword('late_entry', True)}. Give it to both, or to neither.",
            code="not_nested",
        )
    return [
        f"the sd of {f'{column.name} in ' * (len(other.columns) > 1)}{other.text}"
        for other in outer
        for column in other.columns
        if not any(column.name in within(one, other) for one in inner)
    ]


def _effect_scale(solution: Solution) -> str:
    """The log of alpha is the loglog of dsr, but for its sign."""
    name = solution.model.random.columns[0].parameters[0]
    return "loglog" if name == "alpha" else solution.request.spec.parameters[name].link.name


def _containment(small: Model, point: Array, large: Solution, part: StagePart, name: str) -> str:
    parameter = large.request.spec.parameters[name]
    days = Runs(part.spans.lengths) if parameter.by_day else None
    implied = _implied(small, point, part, name, days)
    if implied is None:
        return "outside"
    if parameter.fixed is not None:
        return "inside" if np.allclose(implied, parameter.fixed) else "outside"
    if parameter.kind.ends and np.isin(implied, (0, 1)).all():
        return "outside" if parameter.role == "share" else "boundary"

    predictor, learned = large.problem.predictors[name], large.model.learned[name]
    target = parameter.link.forward(implied) - predictor.value(np.zeros(large.model.size), days)
    theta, left = np.zeros(large.model.size), target
    bends = [
        place - learned.position for own in large.model.smooths if own.parameter == name for place in own.bend
    ]
    basis = np.delete(learned.conditioning.basis, bends, axis=1)
    for _ in range(3):
        theta[learned.at] += basis @ (basis.T @ _means(predictor, days, left))
        left = target - predictor.change(theta, days)
    return "inside" if np.abs(left).max() < 1e-6 else "outside"


def _means(predictor: Predictor, days: Runs | None, values: Array) -> Array:
    """The mean product of each column with `values`, over the rows or days on which it was conditioned."""
    by_row = values if days is None else days.total(values)
    if predictor.daily is not None:
        return np.r_[predictor.static @ by_row, predictor.daily @ values] / len(values)
    return predictor.static @ (by_row if days is None else by_row / days.lengths) / len(by_row)


def _implied(small: Model, point: Array, part: StagePart, name: str, days: Runs | None) -> Array | None:
    """What the smaller model makes of one of the larger's parameters, on its natural scale."""
    parameters = small.request.spec.parameters
    prefix, role = EGGS if name.startswith(EGGS) else "", name.removeprefix(EGGS)

    def own(role: str) -> Array:
        predictor = small.predictor(prefix + role, part.spans)
        return parameters[prefix + role].link.inverse(predictor.value(point, days))

    if name in parameters:
        return own(role)
    if role == "rho":
        return np.zeros(len(part.spans))
    if role in ("alpha", "beta") and prefix + "dsr" in parameters:
        return -np.log(own("dsr")) if role == "alpha" else np.ones_like(own("dsr"))
    is_exponential = role == "dsr" and prefix + "alpha" in parameters and np.allclose(own("beta"), 1)
    return np.exp(-own("alpha")) if is_exponential else None
