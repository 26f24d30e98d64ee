"""A stage of life (eggs, or young): its curves and family joined into one distribution.

A stage lists its `inputs`, each a number for every interval. Its methods take their values in that order.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import autograd.numpy as np

from nestglm.model.curves import Curve
from nestglm.model.families import FAMILIES, Family
from nestglm.model.special import Array


@dataclass(frozen=True)
class Input:
    """A curve summed over the interval or over the stage's life before it, or a value at its start."""

    curve: Curve
    parameters: tuple[str, ...]
    over: Literal["interval", "past", "start"]


@dataclass(frozen=True)
class Stage:
    """One curve. Inputs: `log mu`, then the family's parameters."""

    inputs: tuple[Input, ...]
    family: Family = field(compare=False)
    # Stands for the family in comparisons, since a user's class need not be hashable.
    family_key: str

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for source in self.inputs for name in source.parameters))

    @property
    def mean_inputs(self) -> tuple[Input, ...]:
        """The inputs that `log_mean` needs: all but the family's."""
        return self.inputs[: len(self.inputs) - len(self.family.parameters)]

    def starts(self, hazard: float) -> list[dict[str, float]]:
        """For each point to climb from, the values that differ from the parameters' own."""
        return [{}]

    @property
    def needs_age(self) -> bool:
        return any(source.curve.needs_age for source in self.inputs)

    @property
    def is_foreign(self) -> bool:
        """Whether the family is a user's, whose recording must be checked."""
        return self.family_key not in FAMILIES

    def log_mean(self, *values: Array) -> Array:
        """The log probability that one individual survives the interval."""
        return values[0]

    def log_prob(self, k: Array, n: Array, *values: Array) -> Array:
        return self.family.log_prob(k, n, values[0], **self.family_values(values))

    def sample(self, rng: Any, n: Array, *values: Array) -> Array:
        return self.family.sample(rng, n, np.exp(values[0]), **self.family_values(values))

    def family_values(self, values: tuple[Array, ...]) -> dict[str, Array]:
        names = self.family.parameters
        return dict(zip(names, values[len(values) - len(names) :], strict=True))


@dataclass(frozen=True)
class Mixture(Stage):
    """Random mortality (binomial) and correlated mortality (the family), each with its own curve.

    Inputs: `log mu` of each, log survivorship so far of each, `share`, then the family's parameters.
    """

    def starts(self, hazard: float) -> list[dict[str, float]]:
        """The surface can have several maxima."""
        points = (
            (0.4, 2.0, 0.4, 0.5),
            (0.7, 5.0, 0.1, 0.7),
            (0.2, 1.2, 0.8, 0.2),
            (2.0, 0.5, 0.6, 0.6),
            (1.0, 1.0, 0.5, 0.9),
        )
        return [
            {"alpha_r": random * hazard, "alpha_c": correlated * hazard, "share": share, "rho": rho}
            for random, correlated, share, rho in points
        ]

    def log_exposed(self, *values: Array) -> Array:
        """The log share, among those alive at the interval's start, exposed to correlated mortality."""
        return self._log_weights(*values)[1]

    def log_random(self, *values: Array) -> Array:
        return values[0]

    def log_correlated(self, *values: Array) -> Array:
        return values[1]

    def log_mean(self, *values: Array) -> Array:
        random, correlated = self._log_weights(*values)
        return np.logaddexp(random + values[0], correlated + values[1])

    def log_prob(self, k: Array, n: Array, *values: Array) -> Array:
        random, correlated = self._log_weights(*values)
        return np.logaddexp(
            random + FAMILIES["binomial"].log_prob(k, n, values[0]),
            correlated + self.family.log_prob(k, n, values[1], **self.family_values(values)),
        )

    def sample(self, rng: Any, n: Array, *values: Array) -> Array:
        exposed = rng.random(np.shape(n)) < np.exp(self.log_exposed(*values))
        correlated = self.family.sample(rng, n, np.exp(values[1]), **self.family_values(values))
        return np.where(exposed, correlated, rng.binomial(n, np.exp(values[0])))

    def _log_weights(self, *values: Array) -> tuple[Array, Array]:
        past_random, past_correlated, share = values[2:5]
        random, correlated = np.log1p(-share) + past_random, np.log(share) + past_correlated
        total = np.logaddexp(random, correlated)
        return random - total, correlated - total


@dataclass(frozen=True)
class Method:
    """A stage's method as a function that equals any other for the same model, so one recording serves."""

    stage: Stage
    name: str

    @property
    def is_foreign(self) -> bool:
        return self.stage.is_foreign and self.name == "log_prob"

    def __call__(self, *arguments: Array) -> Array:
        return getattr(self.stage, self.name)(*arguments)


@dataclass(frozen=True)
class Hatching:
    """The log probability that `hatched` of `n` eggs hatch, and that `k` of those young survive."""

    eggs: Stage
    young: Stage

    @property
    def is_foreign(self) -> bool:
        return self.eggs.is_foreign or self.young.is_foreign

    def __call__(self, k: Array, n: Array, hatched: Array, *values: Array) -> Array:
        split = len(self.eggs.inputs)
        # When none hatched the young have no part, and their family is spared a count of 0.
        young = self.young.log_prob(k, np.maximum(hatched, 1), *values[split:])
        return self.eggs.log_prob(hatched, n, *values[:split]) + (hatched > 0) * young
