"""What the methods paragraph says of one model, read from the specification that was fitted."""

from collections.abc import Iterator

import numpy as np

from nestglm.errors import listing
from nestglm.model.families import FAMILIES
from nestglm.model.specification import EGGS, Specification
from nestglm.model.stages import Mixture, Stage
from nestglm.notes import with_code
from nestglm.output import subjects
from nestglm.results.fit import Fit

_FAMILIES = {
    "binomial": "binomial",
    "betabinomial": "beta-binomial, which lets the fates of siblings be correlated (Smith et al. 2005)",
    "normal": "normal with an inflated binomial variance, which admits gains (Manly and Schmutz 2001)",
    "quasibinomial": "quasi-binomial: only its mean was modelled, which admits gains",
    "quasipoisson": "quasi-Poisson: only its mean was modelled, so that survival is net of any gains",
}
_INTEGRATION = {"quadrature": "adaptive Gauss-Hermite quadrature", "laplace": "Laplace's approximation"}


def model_clauses(fit: Fit) -> list[list[str]]:
    """By topic. Each reads as a sentence by itself, or after "In two of the models,"."""
    errors = "the observed information"
    if subjects.is_robust(fit):
        is_few = with_code(fit.notes, "few_clusters")
        errors = (
            f"a {'jackknife' if is_few else 'sandwich'} estimator clustered on {subjects.cluster_of(fit)}"
        )
    intervals = "confidence intervals used Student's t wherever an estimate rested on few groups or clusters"
    topics = (
        _curves(fit),
        _counts(fit),
        _parameters(fit),
        _random(fit),
        [f"standard errors came from {errors}", *[intervals] * bool(np.isfinite(fit._solution.df).any())],
    )
    return [list(clauses) for clauses in topics]


def _stages(spec: Specification) -> list[tuple[Stage, str, str]]:
    """Each with the prefix of its parameters, and the words that tell it from the other."""
    if spec.eggs is None:
        return [(spec.young, "", "")]
    return [(spec.eggs, EGGS, " of eggs"), (spec.young, "", " of young")]


def _curves(fit: Fit) -> Iterator[str]:
    spec = subjects.spec_of(fit)
    if spec.eggs is not None:
        yield "eggs and young were separate stages, and unseen numbers hatched were summed over"
    yield from (_curve(spec, *stage) for stage in _stages(spec))


def _counts(fit: Fit) -> Iterator[str]:
    spec = subjects.spec_of(fit)
    if spec.has_detection:
        yield (
            "each count after the first was a binomial sample of those alive, with a probability of detection, and "
            "the true numbers were summed over, starting from the first count or any larger one (Lukacs et al. 2004)"
        )
    for stage, prefix, whose in _stages(spec):
        if not isinstance(stage, Mixture) and (fit.study.is_counts or stage.family.name != "binomial"):
            count = "true number alive" if spec.has_detection else "count"
            yield f"given the one before it, each {count}{whose} was {_family(spec, stage, prefix)}"


def _curve(spec: Specification, stage: Stage, prefix: str, whose: str) -> str:
    if isinstance(stage, Mixture):
        family = _family(spec, stage, prefix)
        kinds = "two binomial processes"
        if family != "binomial":
            kinds = f"a random, binomial process and a correlated one, which was {family.partition(',')[0]}"
        shapes = [_shape(spec, f"{prefix}beta_{part}") for part in "rc"]
        curves = (
            f"each with {shapes[0]}" if len(set(shapes)) == 1 else f"with {listing(shapes)}, in that order"
        )
        return (
            f"mortality{whose} was a mixture of {kinds}, {curves}, in a likelihood that follows the main text of "
            "Smith et al. 2005"
        )
    if spec.has_causes:
        return (
            f"on each day a nest survived or was lost to one of the causes {listing(spec.causes, 20)}, with a "
            "multinomial logit link, and a failure of unknown cause was summed over them all, as if causes were "
            "missing at random (Etterson et al. 2007)"
        )
    if f"{prefix}dsr" in stage.parameters:
        return (
            f"survival{whose} over an interval was the product of its daily survival rates, which were modelled with "
            f"a {spec.parameters[f'{prefix}dsr'].link.name} link (Dinsmore et al. 2002, Rotella et al. 2004, "
            "Shaffer 2004)"
        )
    if f"{prefix}beta" not in stage.parameters:
        return f"survivorship{whose} was {stage.inputs[0].curve.description} in age"
    return f"survivorship{whose} was {_shape(spec, f'{prefix}beta')} in age (Smith et al. 2005)"


def _shape(spec: Specification, beta: str) -> str:
    return (
        "an exponential curve (a Weibull of shape 1)"
        if spec.parameters[beta].fixed == 1
        else "a Weibull curve"
    )


def _family(spec: Specification, stage: Stage, prefix: str) -> str:
    name = stage.family.name
    if type(stage.family) is not type(FAMILIES.get(name)):
        return f"drawn from our own family {type(stage.family).__name__}"
    if name == "betabinomial" and spec.parameters[f"{prefix}rho"].fixed == 0:
        return "binomial"
    return _FAMILIES[name]


def _parameters(fit: Fit) -> Iterator[str]:
    spec, request, spans = subjects.spec_of(fit), subjects.request_of(fit), fit.study.spans
    for name, value in (request.fixed or {}).items():
        yield f"we held {name} fixed at {value:g}"
    # The curve's clause has given the link of a daily rate.
    for name, link in fit.links.items():
        if name in request.written and spec.parameters[name].role.split(".")[0] not in ("dsr", "risk"):
            yield f"the formula for {name} had {'an' if link == 'identity' else 'a'} {link} link"
    used = list(fit.needs().variables)
    if daily := [name for name in used if spans.varies_by_day(name)]:
        yield f"each day of an interval had its own value of {listing(daily)}"
    if "age_block" in used and fit.study.age_blocks:
        yield f"blocks of age began at {listing([f'{age:g}' for age in fit.study.age_blocks], 20)} days"
    if "hatch_size" in used and "hatch_size" not in fit.study.covariates:
        yield (
            "a brood's size at hatching, where it was not counted, was estimated from the same model without that "
            "term, and then held fixed"
        )


def _random(fit: Fit) -> Iterator[str]:
    request = subjects.request_of(fit)
    if request.smooths:
        yield (
            f"we fitted {listing(request.smooths, 20)} by penalised splines, whose smoothness was estimated with the "
            "other parameters by marginal likelihood"
        )
    if request.method is None:
        return
    plain, others = dict[str, None](), dict[str, None]()
    for parameters, owner, term in request.random_terms:
        group, on = ":".join(term.columns), f" in {listing(parameters)}" * bool(owner)
        if term.slopes:
            effects = listing(["intercept"] * term.intercept + [f"slope of {name}" for name in term.slopes])
            others[
                f"a {'correlated ' * (len(term.slopes) + term.intercept > 1)}normal random {effects} for {group}{on}"
            ] = None
        else:
            plain[f"{group}{on}"] = None
    kind = "independent normal random intercepts" if len(plain) > 1 else "a normal random intercept"
    named = [*[f"{kind} for {listing(list(plain), 20)}"] * bool(plain), *others]
    verb = "was" if len(plain) + len(others) == 1 else "were"
    yield f"{listing(named, 20)} {verb} integrated out by {_INTEGRATION[request.method]}"
    if fit._solution.problem.conditions_on_entry:
        yield "each nest's likelihood was conditioned on its having lived to the age at which it was found"
    elif request.late_entry:
        yield "the coefficients were corrected for nests that failed before they could be found (left truncation)"
