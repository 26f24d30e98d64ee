"""Losses spread over the days on which they could have happened, and the iteration that rests on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestglm import limits
from nestglm.data.spans import Array
from nestglm.data.study import Study
from nestglm.errors import DataError

START_MORTALITY = 0.05
TOLERANCE = 1e-10
# A day whose rate has reached 1 keeps this chance of a death, so that every loss can be placed.
_LEAST_MORTALITY = 1e-10
# A gain needs more: it lifts rates to 1, and its shares would otherwise be ratios of rounding errors.
_LEAST_FOR_GAINS = 1e-3
# Fewer than this at risk is nobody.
NOBODY = 1e-6
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Schedule:
    """A study's distinct kinds of interval, by age at the start and length: a row a kind, a column a day."""

    ages: Array
    # The kind of each of the study's intervals.
    kinds: Array
    # Each day's position in `ages`, and the part of that day covered: 0 past the interval's end.
    positions: Array
    widths: Array
    is_fractional: bool

    @classmethod
    def of(cls, study: Study) -> "Schedule":
        first = np.floor(study.column("age").astype(float) + _SLACK)
        distinct, kinds = np.unique(first + 1j * np.round(study.column("days"), 9), return_inverse=True)
        starts, days = distinct.real.astype(np.intp), distinct.imag
        longest = int(np.ceil(days.max()))
        if len(days) * longest > limits.DAYS_AT_RISK // 10:
            raise DataError(
                f"{study.source}: {len(days):,} different intervals, of up to {longest:,} days, are too "
                "many to spread losses over. Round the times to whole days, or look for a mistyped date."
            )
        elapsed = np.arange(longest)
        widths = np.clip(days[:, None] - elapsed, 0, 1)
        positions = (starts[:, None] - starts.min() + elapsed) * (widths > 0)
        ages = starts.min() + np.arange(positions.max() + 1)
        return cls(ages, kinds, positions, widths, bool((days % 1).any()))

    def by_kind(self, values: Array) -> Array:
        return np.bincount(self.kinds, values, len(self.widths))

    def by_age(self, values: Array) -> Array:
        return np.bincount(self.positions.ravel(), values.ravel(), len(self.ages))

    def fate_of_a_loss(self, mortality: Array, is_gain: Array | bool = False) -> tuple[Array, Array]:
        """For one loss in each kind of interval: its deaths, and its days survived, on each day."""
        least = np.where(is_gain, _LEAST_FOR_GAINS, _LEAST_MORTALITY).reshape(-1, 1)
        daily = np.maximum(np.minimum(mortality, 1 - _LEAST_MORTALITY)[self.positions], least)
        dying = -np.expm1(self.widths * np.log1p(-daily)) if self.is_fractional else daily * self.widths
        chances = dying.copy()
        chances[:, 1:] *= np.cumprod(1 - dying[:, :-1], axis=1)
        later = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
        deaths, survived = chances / later[:, :1], (later - chances) / later[:, :1] * self.widths
        if self.is_fractional:
            # Weighted so that survivors over those at risk is still the likelihood's daily rate.
            deaths *= self.widths * (1 - dying) / (1 - daily) * daily / np.where(dying > 0, dying, 1)
        return deaths, survived

    def totals(self, mortality: Array, survivors: Array, losses: Array) -> tuple[Array, Array]:
        """Deaths and the number at risk at each age, from the survivors and losses of each kind."""
        deaths, survived = self.fate_of_a_loss(mortality, losses < 0)
        dead = self.by_age(deaths * losses[:, None])
        return dead, dead + self.by_age(survivors[:, None] * self.widths + survived * losses[:, None])


@dataclass(frozen=True, eq=False)
class Allocation:
    """The last pass, by age. `mortality` is that of each age's block, and NaN if none of it was at risk."""

    deaths: Array
    at_risk: Array
    mortality: Array
    passes: int
    converged: bool

    def dsr(self, smooth: bool) -> Array:
        return 1 - (self.mortality if smooth else _ratio(self.deaths, self.at_risk, np.nan))


def allocate(schedule: Schedule, blocks: Array, n: Array, k: Array, max_passes: int) -> Allocation:
    """Spread the losses and re-estimate each block's rate, until stable. `n` and `k` are weighted counts."""
    survivors, losses = schedule.by_kind(k), schedule.by_kind(n - k)

    def one_pass(mortality: Array) -> Array:
        deaths, at_risk = schedule.totals(mortality[blocks], survivors, losses)
        return _ratio(np.bincount(blocks, deaths), np.bincount(blocks, at_risk), START_MORTALITY)

    stable, passes, converged = _settle(one_pass, np.full(blocks.max() + 1, START_MORTALITY), max_passes - 1)
    deaths, at_risk = schedule.totals(stable[blocks], survivors, losses)
    mortality = _ratio(np.bincount(blocks, deaths), np.bincount(blocks, at_risk), np.nan)
    return Allocation(deaths, at_risk, mortality[blocks], passes + 1, converged)


def _ratio(deaths: Array, at_risk: Array, otherwise: float) -> Array:
    return np.divide(deaths, at_risk, out=np.full(len(deaths), otherwise), where=at_risk > NOBODY)


def _settle(step: Callable[[Array], Array], mortality: Array, max_passes: int) -> tuple[Array, int, bool]:
    """Repeat `step` until it changes nothing.

    Short blocks take thousands of plain passes, so every third leaps ahead (SQUAREM). Gains can make a rate
    swing to and fro for ever, so one that turns back takes shorter steps.
    """
    trail, longest = [mortality], 1.0
    damping, change = np.ones(len(mortality)), np.zeros(len(mortality))
    for passes in range(1, max_passes + 1):
        before = trail[-1]
        mortality = step(before)
        change, last_change = mortality - before, change
        # A tiny rate that is still growing has not settled, however little it moves.
        growing = (before > _LEAST_MORTALITY) & (change > 1e-5 * before)
        if np.abs(change).max() < TOLERANCE and not growing.any():
            return mortality, passes, True
        turned = (change * last_change < 0) & (len(trail) == 3)
        damping = np.where(turned, damping / 2, np.minimum(1.05 * damping, 1))
        trail.append(before + damping * change)
        if len(trail) == 4:
            leap, longest = _leap(*trail[1:], longest=longest)
            trail = [leap]
    return mortality, max_passes, False


def _leap(first: Array, second: Array, third: Array, *, longest: float) -> tuple[Array, float]:
    """Where three successive passes are heading, and the longest stride to allow next."""
    pace, bend = second - first, third - 2 * second + first
    stride = min(max(np.sqrt(pace @ pace / max(bend @ bend, 1e-300)), 1), longest)
    ahead = first + 2 * stride * pace + stride**2 * bend
    # A rate that leapt to 0 or 1 could not come back.
    bounded = np.clip(ahead, third / 4, np.minimum(4 * third, (1 + third) / 2))
    return np.where(third > 0, bounded, third), longest * 4 if stride == longest else longest
