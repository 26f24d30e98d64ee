"""Where random effects and smooths may stand, and what they can't be combined with."""

from itertools import combinations
from typing import TYPE_CHECKING

from nestglm.errors import FitError, FormulaError
from nestglm.spelling import keyword

if TYPE_CHECKING:
    from nestglm.fitting.request import Request


def not_combinable(one: str, other: str, cure: str) -> FitError:
    return FitError(
        f"{one} can't be combined with {other}. {cure}", code="not_combinable", parts=[one, other]
    )


def check_effects(request: "Request") -> None:
    spec = request.spec
    for parameters, _, term in request.random_terms:
        if term.shared and not spec.has_causes:
            raise FormulaError(
                f"{term} is an effect that causes of failure share, as in 'risk ~ {term}'. Here, leave out 'shared'.",
                code="effect_not_allowed",
            )
        if not (parameter := spec.parameters[parameters[0]]).kind.takes_effects:
            raise FormulaError(
                f"{parameter.name} can't have the random effect {term}: only dsr, alpha, meanlog, detection and "
                f"risk can. For confidence intervals that allow for the groups, use {keyword('cov', 'robust')} "
                f"with {keyword('cluster')}.",
                code="effect_not_allowed",
                parameter=parameter.name,
            )
        _check_parameter(request, parameter.name, f"the random effect {term}")
        if term.slopes and spec.eggs is not None:
            raise not_combinable(
                "A random slope", "an egg stage", "Keep the intercept alone, or fit the young apart."
            )
    for one, other in combinations(request.random_terms, 2):
        repeats = (one.term.intercept and other.term.intercept) or set(one.term.slopes) & set(
            other.term.slopes
        )
        if repeats and (one.parameters, one.term.columns) == (other.parameters, other.term.columns):
            raise FormulaError(
                f"{one.term} and {other.term} give the same groups the same effect twice. Keep one of them.",
                code="bad_random_effect",
                term=str(other.term),
            )
    for name, side in request.sides.items():
        for node in side.smooths(request.scope):
            _check_parameter(request, name, f"the smooth {node.text}")
            if spec.is_mixture or request.cov == "robust":
                obstacle = "the mixture" if spec.is_mixture else "robust errors"
                raise not_combinable(node.text, obstacle, "Use a spline of fixed size, such as ns(x, df=4).")


def _check_parameter(request: "Request", name: str, what: str) -> None:
    family = request.spec.young.family
    if not request.spec.has_likelihood:
        raise FitError(
            f"The {family.name} family has no likelihood to integrate, so it can't have {what}. Give groups as "
            f"{keyword('cluster')}, and a curve as a spline of fixed size, such as ns(x, df=4).",
            code="no_likelihood",
            family=family.name,
        )
    if request.spec.parameters[name].is_capped:
        raise FitError(
            f"Under the log link, {what} would take {name} above 1 somewhere. Use {keyword('link', 'logit')} or "
            f"{keyword('link', 'loglog')}.",
            code="effect_under_log_link",
            parameter=name,
        )
