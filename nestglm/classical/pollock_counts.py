"""The Pollock model's two rows of counts: checked as given, or tallied from a study."""

from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.exposure import assumed_exposure
from nestglm.errors import DataError, counted, listing
from nestglm.notes import Note
from nestglm.study.study import Study

MOST_STAGES = 200


def stage_edges(breaks: Any) -> Array:
    """The age at which the period starts, then that at which each stage ends."""
    given = checks.rising(breaks, "breaks")
    edges = given if given[0] <= 0 else np.r_[0, given]
    if not 2 <= len(edges) <= MOST_STAGES + 1:
        raise DataError(
            f"breaks must give the age at which each stage ends, for 1 to {MOST_STAGES} stages.",
            code="bad_option",
            option="breaks",
        )
    return edges


def checked_counts(successes: Any, failures: Any) -> tuple[Array, Array]:
    rows = {"successes": successes, "failures": failures}
    counts = {name: checks.number_list(row, name) for name, row in rows.items()}
    for name, row in counts.items():
        if len(wrong := row[(row < 0) | (row % 1 != 0)]):
            raise DataError(
                f"{name} must be counts of nests, but one is {wrong[0]:g}.", code="bad_option", option=name
            )
    hatched, failed = counts.values()
    if len(hatched) != len(failed) or len(hatched) > MOST_STAGES:
        raise DataError(
            f"successes has {counted(len(hatched), 'stage')} and failures has {len(failed)}. "
            f"Give one count of each for every stage, and at most {MOST_STAGES} stages.",
            code="unequal_lengths",
        )
    return hatched, failed


def tally(study: Study, edges: Array) -> tuple[Array, Array, list[str]]:
    """Successes by the stage in which they were found, failures by the stages they lasted, and notes."""
    if study.is_counts:
        raise DataError(
            f"{study.source}: the Pollock model is for whole nests, and these are counts of eggs or young. "
            "Use iterative_mayfield or ng.fit.",
            code="not_nests",
        )
    fates, notes = checks.settled_fates(study)
    if len(unseen := fates[~fates["unit"].isin(study.column("unit"))]):
        notes.append(
            Note(
                f"Left out {counted(unseen['freq'].sum(), 'nest')} with no days of exposure "
                f"({listing(unseen['unit'].tolist(), 5)}).",
                "unexposed_left_out",
            )
        )
    study = study.take(pd.Series(study.column("unit")).isin(fates["unit"]).to_numpy())
    first, period = study.first_intervals, edges[-1] - edges[0]
    days, lost = study.column("days").astype(float), study.column("k") == 0
    watched = np.round(
        np.bincount(study.unit_codes, np.where(lost, assumed_exposure(days, "midpoint"), days)), 9
    )
    failed = np.bincount(study.unit_codes, lost) > 0
    freq, ids = study.column("freq")[first], study.column("unit")[first]

    recorded = study.column("age")[first].astype(float) if study.has("age") else np.full(len(first), np.nan)
    found = np.where(np.isnan(recorded), edges[-1] - watched, recorded)
    outside = np.where(failed, watched > period, (found < edges[0]) | (found >= edges[-1]))
    if outside.any():
        raise DataError(
            f"{study.source}, nest{'s' * int(outside.sum() > 1)} {listing(ids[outside].tolist())}: the age "
            f"when found or the time watched does not fit in the period from age {edges[0]:g} to "
            f"{edges[-1]:g}. In breaks=, give the age at which each stage ends, the last included.",
            code="outside_stages",
        )
    if (unfinished := ~failed & (found + watched < edges[-2])).any():
        notes.append(
            Note(
                f"Counted as successes: {counted(freq[unfinished].sum(), 'nest')} last seen alive before the "
                f"last stage ({listing(ids[unfinished].tolist())}). The Pollock model can't use a nest of "
                "unknown fate, so leave out any that were not followed to the end.",
                "counted_as_successes",
            )
        )
    stages = len(edges) - 1
    successes = np.bincount(np.searchsorted(edges[1:], found[~failed], side="right"), freq[~failed], stages)
    failures = np.bincount(np.searchsorted(edges[1:] - edges[0], watched[failed]), freq[failed], stages)
    return successes, failures, notes
