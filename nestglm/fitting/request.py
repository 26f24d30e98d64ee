"""What the user asked to fit: formulas and options, checked before any data are seen."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from nestglm.errors import FitError, FormulaError
from nestglm.expressions.syntax import quoted
from nestglm.formula import Side, capture_scope, group_term, parse_model
from nestglm.model.specification import RISK, FamilyChoice, LinkChoice, Specification, specify
from nestglm.spelling import keyword
from nestglm.study.spans import Spans

_INTERCEPT_ONLY = "~ 1"


@dataclass(frozen=True, eq=False)
class Request:
    """`written` holds the formulas that the user gave; `scope` the user's functions that they name."""

    written: Mapping[str, Side]
    scope: Mapping[str, object]
    family: FamilyChoice = None
    link: LinkChoice = None
    fixed: Mapping[str, float] | None = None
    start: Any = None
    cov: str = "model"
    cluster: str | None = None
    late_entry: bool = False
    # Laplace's approximation even for one random intercept, so that it can be compared with several.
    laplace: bool = False
    # The study's causes of failure, once it is known.
    causes: tuple[str, ...] = ()

    @classmethod
    def parse(cls, formula: object, **options: Any) -> "Request":
        known = ("family", "link", "fixed", "start", "cov", "cluster", "late_entry")
        if unknown := [name for name in options if name not in known]:
            raise FitError(
                f"{unknown[0]}= is not an option of a fit. The options are {', '.join(known)}.",
                code="unknown_option",
                option=unknown[0],
            )
        sides = parse_model(formula)
        # The caller may change these afterwards, as in a loop over values.
        options |= {name: _copied(options[name]) for name in ("link", "fixed", "start") if name in options}
        request = cls(sides, capture_scope(sides.values()), **options)
        if request.cov == "model" and not request.spec.has_likelihood:
            request = replace(request, cov="robust")
        request.check()
        return request

    def check(self) -> None:
        if self.cov not in ("model", "robust"):
            raise FitError(
                f"{keyword('cov', self.cov)} is not known. Use 'model' or 'robust'.",
                code="bad_option",
                option="cov",
            )
        if self.cluster is not None and self.cov != "robust":
            raise FitError(
                f"{keyword('cluster')} says how to group the robust covariance. Add {keyword('cov', 'robust')}.",
                code="cluster_needs_robust",
            )
        if not isinstance(self.late_entry, bool | np.bool_):
            raise FitError(
                f"{keyword('late_entry', self.late_entry)} is not understood. Give True or False.",
                code="bad_option",
                option="late_entry",
            )
        for name, side in self.sides.items():
            if side.groups and name not in ("dsr", "alpha", "meanlog"):
                raise FormulaError(
                    f"{name} can't have the random intercept {group_term(side.groups[0])}: only dsr or alpha "
                    "can, or meanlog. For confidence intervals that allow for the groups, use "
                    f"{keyword('cov', 'robust')} with {keyword('cluster')}.",
                    code="effect_not_allowed",
                    parameter=name,
                )
            if side.groups and not self.spec.has_likelihood:
                raise FitError(
                    f"The {self.spec.young.family.name} family has no likelihood to integrate, so it can't "
                    f"have the random intercept {group_term(side.groups[0])}. Give that column as "
                    f"{keyword('cluster')} instead.",
                    code="no_likelihood",
                    family=self.spec.young.family.name,
                )
            if side.groups and self.spec.parameters[name].is_capped:
                raise FitError(
                    "A random intercept under the log link would give some groups a daily survival above 1. "
                    f"Use {keyword('link', 'logit')} or {keyword('link', 'loglog')}.",
                    code="effect_under_log_link",
                    parameter=name,
                )

    @cached_property
    def spec(self) -> Specification:
        return specify(self.written, self.family, self.link, self.fixed, self.causes)

    @cached_property
    def sides(self) -> dict[str, Side]:
        """The formula of every parameter that is not fixed, in the order of the coefficients."""
        default = parse_model(_INTERCEPT_ONLY)["dsr"]
        return {
            name: self.written.get(
                name, default if parameter.cause is None else self.written.get(RISK, default)
            )
            for name, parameter in self.spec.parameters.items()
            if parameter.fixed is None
        }

    @property
    def formula(self) -> str:
        return "; ".join(f"{quoted(name)} ~ {side}" for name, side in self.written.items())

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The columns of each random intercept."""
        return tuple(chain.from_iterable(side.groups for side in self.written.values()))

    @property
    def group_names(self) -> tuple[str, ...]:
        return tuple(map(":".join, self.groups))

    @property
    def method(self) -> str | None:
        """How the random intercepts are integrated out, if there are any."""
        if not self.groups:
            return None
        return "laplace" if self.laplace or len(self.groups) > 1 else "quadrature"

    def variables(self, spans: Spans) -> dict[str, tuple[str, ...]]:
        """The variables in each parameter's formula."""
        return {name: side.variables(spans, self.scope) for name, side in self.sides.items()}

    def with_sides(self, changed: Mapping[str, Side]) -> "Request":
        return replace(self, written={**self.written, **changed}, start=None)


def _copied(value: Any) -> Any:
    return (
        {key: _copied(own) for key, own in value.items()} if isinstance(value, Mapping) else copy.copy(value)
    )
