"""The log weight of one move along a history: of a brood between counts, or of a nest over a day."""

from dataclasses import dataclass
from functools import reduce

import autograd.numpy as np

from nestglm.model.special import Array, log1mexp
from nestglm.model.stages import Stage


@dataclass(frozen=True)
class Counted:
    """`alive` of `before` survive to a count, and `seen` of them are seen. The last value is of detection."""

    young: Stage
    counting: Stage

    @property
    def is_foreign(self) -> bool:
        return self.young.is_foreign

    def __call__(self, seen: Array, alive: Array, before: Array, *values: Array) -> Array:
        # A brood that is gone stays gone, and the family is spared a count of 0.
        survival = self.young.log_prob(alive, np.maximum(before, 1), *values[:-1])
        return np.where(before > 0, survival, 0.0) + self.counting.log_prob(seen, alive, values[-1])


def lives_or_is_lost(lives: Array, is_lost: Array, log_mu: Array, log_share: Array) -> Array:
    """A nest survives a step, or is lost in it to a cause that has this share. If neither, it was lost before."""
    return lives * log_mu + is_lost * (log1mexp(log_mu) + log_share)


def log_share(*arguments: Array) -> Array:
    """A cause's share of a day's losses. First comes 1 or 0 for each cause, and then the log odds of each.

    With no 1 the cause is unknown, and any will do.
    """
    chosen, log_odds = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]
    total = reduce(np.logaddexp, log_odds)
    return sum(is_chosen * (own - total) for is_chosen, own in zip(chosen, log_odds, strict=True))
