"""What the user asked to fit: formulas and options, checked before any data are seen."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nestglm.errors import FitError
from nestglm.expressions.syntax import quoted
from nestglm.fitting.combinations import check_effects
from nestglm.formula import RandomTerm, Side, capture_scope, parse_model
from nestglm.model.specification import RISK, FamilyChoice, LinkChoice, Specification, specify
from nestglm.spelling import keyword
from nestglm.study.spans import Spans

if TYPE_CHECKING:
    from nestglm.fitting.observations.intervals import Observation

_INTERCEPT_ONLY = "~ 1"


class PlacedTerm(NamedTuple):
    """A random term, the parameters that it moves, and the ending of its labels, as in `sd.detection`."""

    parameters: tuple[str, ...]
    owner: str
    term: RandomTerm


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
        check_effects(self)

    @cached_property
    def spec(self) -> Specification:
        return specify(self.written, self.family, self.link, self.fixed, self.causes)

    @property
    def observation(self) -> "Observation":
        # The kinds are written in terms of requests.
        from nestglm.fitting.observations.kinds import OBSERVATIONS

        return next(kind for kind in OBSERVATIONS if kind.describes(self.spec))

    @cached_property
    def sides(self) -> dict[str, Side]:
        """The formula of every parameter that is not fixed, in the order of the coefficients."""
        default = parse_model(_INTERCEPT_ONLY)["dsr"]
        return {
            name: self.written.get(
                name, default if parameter.cause is None else self.written.get(RISK, default)
            ).with_smooths_completed(self.scope)
            for name, parameter in self.spec.parameters.items()
            if parameter.fixed is None
        }

    @property
    def formula(self) -> str:
        return "; ".join(f"{quoted(name)} ~ {side}" for name, side in self.written.items())

    @cached_property
    def random_terms(self) -> list[PlacedTerm]:
        causes = tuple(
            name for name, parameter in self.spec.parameters.items() if parameter.cause is not None
        )
        shared = {term.key: term for side in self.written.values() for term in side.random if term.shared}
        placed = [
            PlacedTerm((name,), self.spec.parameters[name].effect_owner, term)
            for name, side in self.sides.items()
            for term in side.random
            if not term.shared
        ]
        placed += [PlacedTerm(causes, f".{RISK}", term) for term in shared.values()]
        # One grouping may be spelled site:year here and year:site there.
        spellings = {frozenset(own.term.columns): own.term.columns for own in reversed(placed)}
        return [
            own._replace(term=replace(own.term, columns=spellings[frozenset(own.term.columns)]))
            for own in placed
        ]

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The columns of each grouping that has random effects."""
        return tuple(dict.fromkeys(own.term.columns for own in self.random_terms))

    @property
    def group_names(self) -> tuple[str, ...]:
        return tuple(map(":".join, self.groups))

    @cached_property
    def smooths(self) -> list[str]:
        return [node.text for side in self.sides.values() for node in side.smooths(self.scope)]

    @property
    def method(self) -> str | None:
        """How the groups' effects are integrated out, if there are any. A lone intercept has quadrature."""
        if not self.random_terms:
            return None
        (parameters, _, term), *others = self.random_terms
        for_each_cause = parameters == (RISK,) and not term.shared
        is_lone = not (others or term.slopes or self.smooths or for_each_cause)
        return "quadrature" if is_lone and not self.laplace else "laplace"

    def variables(self, spans: Spans) -> dict[str, tuple[str, ...]]:
        """The variables in each parameter's formula."""
        return {name: side.variables(spans, self.scope) for name, side in self.sides.items()}

    def with_sides(self, changed: Mapping[str, Side]) -> "Request":
        return replace(self, written={**self.written, **changed}, start=None)


def _copied(value: Any) -> Any:
    return (
        {key: _copied(own) for key, own in value.items()} if isinstance(value, Mapping) else copy.copy(value)
    )
