"""What is predicted, as a function of the coefficients whose designs are built once."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.confidence import critical_t
from nestglm.engine.derivatives import differentiate
from nestglm.fitting.quantities import linear_predictor
from nestglm.fitting.solution import Solution
from nestglm.model.links import LINKS, Link
from nestglm.prediction.estimable import unsupported_parameter
from nestglm.prediction.estimates import Estimates, Scale, blanked, within_range, without_limits
from nestglm.prediction.groups import GroupEffects
from nestglm.prediction.paths import Paths
from nestglm.study.spans import Spans

# A probability this near to 1 is at the end of its range, and a prediction that moves less does not move.
AT_END = 1e-6


class Working(NamedTuple):
    """Values on a quantity's link. `gradients` are in the coefficients, then in the effects of its `groups`.

    `variance` is that which remains when both are known, and `covariance` gives the same between pairs of rows.
    """

    values: Array
    gradients: Array | None = None
    variance: Array | float = 0.0
    covariance: Callable[[Array, Array], Array] | None = None


class Quantity:
    """A number for each row of a result. A subclass writes `working`.

    `unsupported` rows have no estimate, and those that are `certain` have no error. `groups` are the random effects
    that it uses, as places in `Solution.effects`. If it `is_sampled`, it is a mean over the study's own nests. `df`
    are those of its confidence intervals.
    """

    scale: Scale = "probability"
    link: Link = LINKS["log"]
    withheld: Array | bool = False
    is_certain: Array | bool = False
    is_sampled = False
    df: Array | float = np.inf
    groups: Array = np.empty(0, np.intp)
    solution: Solution
    unsupported: Array
    notes: list[str]

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        raise NotImplementedError

    def restricted(self, rows: Array) -> tuple["Quantity", Array]:
        """One that may be quicker to evaluate, and where it has these rows."""
        return self, rows

    @property
    def uses_effects(self) -> bool:
        return len(self.groups) > 0

    def values(self, theta: Array, effects: Array | None = None, unit_weights: Array | None = None) -> Array:
        """`effects` stand in for the fit's own effects of groups, and `unit_weights` for each nest's `Freq`."""
        with np.errstate(all="ignore"):
            return self.link.inverse(self.working(theta, effects, unit_weights, 0).values)

    def draws(self, thetas: Array, effects: Array | None = None) -> Array:
        """The values at each row of `thetas` and of `effects`, with any spread from which nests were sampled."""
        draws = np.array(
            [self.values(t, None if effects is None else effects[i]) for i, t in enumerate(thetas)]
        )
        if not self.is_sampled:
            return draws
        from scipy.special import ndtri

        centre = self.working(thetas.mean(axis=0), None if effects is None else effects.mean(axis=0), None, 1)
        normals = np.random.default_rng(0).permutation(ndtri((np.arange(len(draws)) + 0.5) / len(draws)))
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(np.sqrt(centre.variance) * self.for_limits(centre.values)[1], posinf=0)
            return self.limits_link.inverse(self.limits_link.forward(draws) + normals[:, None] * spread)

    def with_gradients(self, theta: Array) -> tuple[Array, Array]:
        """The values, and their gradients as coefficients by rows."""
        values, gradients, *_ = self.working(theta, None, None, 1)
        assert gradients is not None
        values, slopes = self.natural(values)
        return values, gradients[: len(theta)] * slopes

    @cached_property
    def depends_on_boundary(self) -> Array:
        """The rows that change with a coefficient that is on a boundary, though their gradient in it is 0."""
        solution = self.solution
        if np.array_equal(solution.inside, solution.theta):
            return np.zeros(len(self.unsupported), bool)
        # On a plateau a step further out changes nothing. Off a curved ridge, any straight step changes something.
        outside = solution.theta + solution.problem.space.allowed_step(
            solution.theta, solution.theta - solution.inside
        )
        here, inward, outward = map(self.values, (solution.theta, solution.inside, outside))
        with np.errstate(all="ignore"):
            return (np.abs(inward - here) > AT_END) & ~(np.abs(outward - here) > 0.01 * np.abs(inward - here))

    def wald(self, alpha: float) -> Estimates:
        """The fit's estimates, with delta-method limits on the link, or on the logit scale for survival."""
        with np.errstate(all="ignore"):
            eta, se, moves = self.linearised()
            (estimate, slopes), (centre, stretch) = self.natural(eta), self.for_limits(eta)
            margin = critical_t(alpha, self.df) * np.where(moves | np.isfinite(stretch), se * stretch, 0)
            lower, upper = (self.limits_link.inverse(centre + sign * margin) for sign in (-1, 1))
        unsure = np.isnan(lower) | self.withheld | self.depends_on_boundary
        if self.scale == "probability" and self.solution.problem.space.capped:
            unsure |= (estimate > 1 - AT_END) & moves
        estimates = within_range(Estimates(estimate, np.nan_to_num(slopes) * se, lower, upper), self.scale)
        return blanked(without_limits(estimates, unsure), self.unsupported)

    def linearised(self) -> tuple[Array, Array, Array]:
        return self.with_errors(self.working(self.solution.theta, None, None, 1))

    def with_errors(self, working: Working) -> tuple[Array, Array, Array]:
        """The values on the link, their standard errors, and which of them move with the coefficients."""
        assert working.gradients is not None
        gradients, variance = self.in_coefficients(working.gradients), self.given_coefficients(working)
        se = np.sqrt(self.solution.covariance.se(gradients) ** 2 + variance)
        return working.values, se, np.count_nonzero(np.nan_to_num(working.gradients), axis=0) > 0

    def in_coefficients(self, gradients: Array) -> Array:
        """The whole gradient, since a group's effect moves with the coefficients."""
        size = len(self.solution.theta)
        if not self.uses_effects:
            return gradients
        return gradients[:size] + self.solution.effects.gradients[:, self.groups] @ gradients[size:]

    def given_coefficients(self, working: Working) -> Array | float:
        """The variance that remains when the coefficients are known."""
        if not self.uses_effects or working.gradients is None:
            return working.variance
        in_effects = working.gradients[len(self.solution.theta) :]
        return working.variance + self.solution.effects.variances(
            self.groups, in_effects, not self.is_sampled
        )

    @property
    def limits_link(self) -> Link:
        return LINKS["logit"] if self.scale == "probability" else self.link

    def for_limits(self, eta: Array) -> tuple[Array, Array]:
        """From the link to the scale on which limits are made, with the slopes."""
        if self.limits_link == self.link:
            return eta, np.ones(len(eta))
        with np.errstate(all="ignore"):
            complement = -np.expm1(eta) + 0.0
            return eta - np.log(complement), 1 / complement

    def natural(self, eta: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            if self.link.name == "log":
                return np.exp(eta), np.exp(eta)
            jet = differentiate(self.link.inverse, [eta], [0], 1)
        return jet.value, jet.first[0]


def survival_scale(solution: Solution) -> Scale:
    """Net of adoption, survival may pass 1."""
    return "positive" if solution.request.spec.is_net_rate else "probability"


class Probability(Quantity):
    """Of each of some fates, such as surviving, over each of some periods. The rows go period by period."""

    def __init__(self, fates: Sequence[Paths], is_empty: Array, withheld: bool = False) -> None:
        first, self._fates, self.withheld = fates[0], fates, withheld
        self.solution, self.groups, self.notes = first.solution, first.effects.groups, first.notes
        self.unsupported, self.is_certain = first.unsupported.repeat(len(fates)), is_empty.repeat(len(fates))
        self.scale, self.df = survival_scale(self.solution), first.effects.df

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        own = self._fates[0].effects
        stacked = [own.by_row(paths.evaluate(own.corrected(theta), effects, order)) for paths in self._fates]
        rows = np.stack(stacked, axis=-1).reshape(len(stacked[0]), -1)
        # In no time at all, every nest survives and none is lost.
        rows[0, self.is_certain] = np.where(rows[0, self.is_certain] > -1, 0, -np.inf)
        rows[1:, self.is_certain] = 0
        return Working(rows[0], rows[1:] if order else None)


class ParameterValue(Quantity):
    """One parameter of the model, on spans of one day each."""

    def __init__(self, solution: Solution, name: str, spans: Spans, effects: GroupEffects) -> None:
        parameter, self.notes = solution.request.spec.parameters[name], []
        self.solution, self.link, self.withheld = solution, parameter.link, name in solution.withheld
        self.scale = (
            "probability"
            if parameter.is_probability
            else "real"
            if self.link.name == "identity"
            else "positive"
        )
        self.unsupported = unsupported_parameter(solution, spans, name, self.notes)
        self.groups, self.df, self._effects = effects.groups, effects.df, effects
        self._function = linear_predictor(solution.model, name, spans)

    @property
    def limits_link(self) -> Link:
        return self.link

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        theta, shift = self._effects.corrected(theta), self._effects.shift(theta, effects)
        if not order:
            return Working(self._function.values(theta, shift))
        rows = self._effects.by_row(np.vstack(self._function.shifted(theta, shift)))
        return Working(rows[0], rows[1:])
