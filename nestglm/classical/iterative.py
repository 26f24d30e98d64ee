"""Klett and Johnson's (1982) method, and Manly and Schmutz's (2001) iteration of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.age_rates import AgeRates, Recipe, age_list
from nestglm.classical.allocation import NOBODY, Allocation, Schedule
from nestglm.confidence import critical_z
from nestglm.errors import counted, warn
from nestglm.notes import Note

MAX_PASSES = 5_000
# The gap between smoothed and unsmoothed survival that earns a warning, if the trend with age is over
# one standard error, and if it is significant. Manly and Schmutz take a gap of 0.018 as close agreement,
# and one of 0.05 as a clear sign.
_NOTABLE_GAP = 0.025
_REAL_GAP = 0.01


def iterative_mayfield(
    study: Any, block: Any = 10, smooth: bool = True, max_passes: int = MAX_PASSES
) -> AgeRates:
    """Daily survival by age, with each loss spread over its interval by the rates themselves.

    `block` is the length in days of the blocks that share a rate, or a list of the ages at which a new block
    begins; age 0 always begins one. `smooth=False` gives each day's own rate from the last pass.
    """
    max_passes = checks.whole(max_passes, "max_passes", 1, 1_000_000)
    study, notes = checks.with_ages(checks.as_study(study), "the iterative Mayfield method")
    schedule = Schedule.of(study)
    blocks, layout = block_numbers(schedule.ages, block)
    title = f"Iterative Mayfield ({layout}, {'smoothed' if smooth else 'unsmoothed'})"
    return _estimate(title, Recipe(study, schedule, blocks, bool(smooth), max_passes), notes)


def klett_johnson(study: Any) -> AgeRates:
    """Daily survival by age, with each loss spread over its interval once, at a daily rate of 0.95.

    It flattens real changes with age. `iterative_mayfield` removes most of that bias.
    """
    study, notes = checks.with_ages(checks.as_study(study), "Klett and Johnson's method")
    schedule = Schedule.of(study)
    recipe = Recipe(
        study, schedule, np.arange(len(schedule.ages)), smooth=False, max_passes=1, iterates=False
    )
    return _estimate("Klett and Johnson's method", recipe, notes)


def block_numbers(ages: Array, block: Any) -> tuple[Array, str]:
    """The block of each of a run of ages, numbered from 0, and the blocks in words."""
    if np.ndim(block):
        oldest = limits.AGE_DAYS
        starts = [checks.whole(age, "block", -oldest, oldest) for age in checks.rising(block, "block")]
        blocks = np.searchsorted(np.union1d(starts, [0]), ages, side="right")
        return blocks - blocks[0], f"new blocks at {age_list(starts)}"
    length = checks.whole(block, "block", 1, limits.AGE_DAYS)
    return ages // length - ages[0] // length, f"blocks of {counted(length, 'day')}"


def _estimate(title: str, recipe: Recipe, notes: list[str]) -> AgeRates:
    last = recipe.run(recipe.study.column("freq"))
    result = AgeRates(title, recipe, last)
    dsr = result.dsr
    if not result.converged:
        notes.append(
            Note(
                f"The rates did not converge in {last.passes:,} passes. Use longer blocks, or raise max_passes=.",
                "not_converged",
            )
        )
    if dsr.isna().any():
        notes.append(
            Note(
                f"Nobody was at risk at {age_list(dsr.index[dsr.isna()])}, so no rate is given there.",
                "nobody_at_risk",
            )
        )
    if (above := dsr > 1 + 1e-7).any():
        notes.append(
            Note(
                f"Gains outnumber losses at {age_list(dsr.index[above])}, where the rate is above 1 (at most "
                f"{dsr.max():.5g}). It is reported as it is; smoothed rates in longer blocks are steadier.",
                "above_one",
            )
        )
    if recipe.iterates and last.converged:
        notes += _long_block_notes(recipe, last)
    warn(notes)
    return replace(result, notes=tuple(notes))


def _long_block_notes(recipe: Recipe, last: Allocation) -> list[str]:
    """A note on each block in which unsmoothed survival keeps to one side of the smoothed."""
    observed = last.at_risk > NOBODY
    testable = np.flatnonzero(np.bincount(recipe.blocks, observed) > 1)
    if not len(testable):
        return []
    drift = np.abs(_drift_statistics(recipe, last))
    is_real = drift > critical_z(0.05 / len(testable))
    smoothed, unsmoothed = (np.where(observed, last.dsr(smooth), 1) for smooth in (True, False))
    notes: list[str] = []
    for block in testable:
        inside, before = recipe.blocks == block, recipe.blocks < block
        gaps = smoothed[before].prod() * (np.cumprod(smoothed[inside]) - np.cumprod(unsmoothed[inside]))
        widest, one_sided = np.abs(gaps).max(), abs(gaps.sum()) > 0.9 * np.abs(gaps).sum()
        if one_sided and drift[block] > 1 and widest > (_REAL_GAP if is_real[block] else _NOTABLE_GAP):
            verdict = "is too long for one rate" if is_real[block] else "may be too long, or it may be chance"
            notes.append(
                Note(
                    "Smoothed and unsmoothed survival differ consistently over "
                    f"{age_list(recipe.schedule.ages[inside])}, by up to {widest:.3f}: that block {verdict}. "
                    "Try shorter blocks.",
                    "block_too_long",
                )
            )
    return notes


def _drift_statistics(recipe: Recipe, last: Allocation) -> Array:
    """For each block, the z of a trend with age in deaths less expected deaths, over nests or broods."""
    from scipy.sparse import coo_array

    study, schedule, blocks, days = recipe.study, recipe.schedule, recipe.blocks, recipe.schedule.days
    mortality = np.nan_to_num(last.mortality)
    deaths, survived = days.fate_of_a_loss(mortality)
    rate = mortality[days.positions]
    n, k = (study.column(name).astype(float) for name in ("n", "k"))
    excess = [(k, -rate * days.widths), (n - k, deaths - rate * (deaths + survived))]
    cells = (days.interval, blocks[days.positions])

    def by_unit(score: Array) -> Array:
        survivors, lost = (
            coo_array((count, (study.unit_codes, schedule.kinds))).tocsr()
            @ coo_array((each * score[days.positions], cells)).toarray()
            for count, each in excess
        )
        return survivors + lost

    level, trend = by_unit(np.ones(len(blocks))), by_unit(schedule.ages)
    freq = study.column("freq")[study.first_intervals].astype(float)
    root = np.sqrt(freq)[:, None]
    # What the estimated block rates already explain is no evidence of a trend.
    trend = trend - level @ np.linalg.lstsq(root * level, root * trend, rcond=None)[0]
    return freq @ trend / np.sqrt(np.maximum(freq @ trend**2, 1e-12))
