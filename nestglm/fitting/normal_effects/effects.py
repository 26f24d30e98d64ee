"""Each group's likeliest random effects, and how well they are known."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.laplace import LaplaceLikelihood, Peak
from nestglm.engine.threads import quietly
from nestglm.errors import FitError
from nestglm.fitting.problem import Problem

_DIFFERENCE = 1e-5
_EXACT = 1e-10


class Moments(NamedTuple):
    """Of each nest's summed effects: how far their mean lies from their mode, and their variance."""

    skew: Array
    variance: Array


class Effects:
    """On the link scale, for the engine's columns. All stand in one row, with those of slot `j` at `at[j]`."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self._problem, self._theta, self._random = problem, theta, problem.model.random
        self._factors = [problem.factors[number] for number in self._random.slot_factors]
        sizes = [len(factor.copies) for factor in self._factors]
        self.at = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]

    def _peak(self, likelihood: LaplaceLikelihood, theta: Array) -> Peak:
        if (peak := likelihood.peak(theta, _EXACT)) is None:
            raise FitError(
                f"The groups' effects in '{self._problem.request.formula}' have no likeliest values. "
                "Simplify the model.",
                code="no_modes",
            )
        return peak

    def _scaled(self, matrix: Array, by_effect: Array) -> Array:
        """A matrix of slots by slots, times each group's effects."""
        scaled = np.zeros_like(by_effect)
        for row, column in zip(*matrix.nonzero(), strict=True):
            scaled[self.at[row]] += matrix[row, column] * by_effect[self.at[column]]
        return scaled

    @cached_property
    def _found(self) -> Peak:
        peak = self._peak(self._problem.laplace(), self._theta)
        # The rows' expansions are as large as the design, which a fit does not keep.
        return peak._replace(point=peak.point._replace(parts=[]))

    @cached_property
    def estimates(self) -> Array:
        return self._scaled(self._random.matrix(self._theta), self._found.modes)

    @cached_property
    def _to_user(self) -> Array:
        matrix = np.zeros((len(self.at),) * 2)
        for term in self._random.terms:
            matrix[np.ix_(term.slots, term.slots)] = term.to_user
        return matrix

    @property
    def in_user_units(self) -> Array:
        return self._scaled(self._to_user, self.estimates)

    @cached_property
    def se(self) -> Array:
        """In the user's units, with the coefficients taken as known."""
        root, precision = self._to_user @ self._random.matrix(self._theta), self._found.precision
        variances = np.empty(len(self.estimates))
        variances[precision.groups] = np.einsum("stc,st->sc", precision.covariances(root), root)
        return np.sqrt(variances)

    @property
    def by_interval(self) -> Array:
        """The shift that each interval's effects give it."""
        own = [self.estimates[at][factor.codes] for at, factor in zip(self.at, self._factors, strict=True)]
        return self._random.shift(np.array(own), self._problem.effect_values)

    @cached_property
    @quietly
    def _nearby(self) -> tuple[Array, Array, Array]:
        """The estimates' gradients, and the nests' moments with theirs, by differences."""
        likelihood, basis = self._problem.laplace(), self._problem.space.basis
        first, estimates, moments = self._problem.study.first_intervals, list[Array](), []
        for theta in self._theta + _DIFFERENCE * np.vstack([np.zeros(len(basis)), basis.T]):
            peak = self._peak(likelihood, theta)
            if not estimates:
                likelihood.follow(peak)
            estimates.append(self._scaled(self._random.matrix(theta), peak.modes))
            moments.append(
                likelihood.moments(peak)[:2, first] if self._random.loadings.is_plain else np.empty((2, 0))
            )
        inverse = np.linalg.inv(basis.T) / _DIFFERENCE
        gradients = [np.tensordot(inverse, np.array(own[1:]) - own[0], 1) for own in (estimates, moments)]
        return gradients[0], moments[0], gradients[1].swapaxes(0, 1)

    @property
    def gradients(self) -> Array:
        """Of the estimates, as coefficients by effects."""
        return self._nearby[0]

    def moments(self) -> tuple[Moments, Moments]:
        """For a plain shift, with their gradients as coefficients by nests."""
        return Moments(*self._nearby[1]), Moments(*self._nearby[2])

    def near(self, theta: Array) -> Array:
        """The estimates at other coefficients, to first order."""
        step = theta - self._theta
        return self.estimates + step @ self.gradients if step.any() else self.estimates

    @quietly
    def variances(self, places: Array, weights: Array, singly: bool) -> Array:
        """Of sums of the effects at `places`, one for each column of `weights`, with the coefficients taken as known.

        A group that stands for several is one of them if `singly`, and otherwise their mean.
        """
        precision, root = self._found.precision, self._random.matrix(self._theta)
        variances, whole = np.empty(weights.shape[1]), np.zeros(len(self.estimates))
        for number, own in enumerate(weights.T):
            whole[places] = own
            standard = self._scaled(root.T, whole)
            variances[number] = standard @ precision.solve(standard) + singly * precision.among_copies(
                standard
            )
        return variances
