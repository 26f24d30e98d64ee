"""Part of a study, by age or day.

An interval between two visits is chosen by its start, whatever its fate, which is unbiased. With a row a nest,
the survived days are one span that hides its visits, so the span is divided where a visit would have been.
Only the failed intervals show how far from a boundary that is.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.expressions.conditions import evaluate_condition
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.study.spans import SLACK

if TYPE_CHECKING:
    from nestglm.study.study import Study

A_ROW_A_NEST = ("nests", "outcomes")


def mean_wait(start: Array, days: Array, freq: Array, boundary: float) -> float:
    """The mean time from a boundary to the next visit, by the failed intervals that reach it."""
    wait = start + days - boundary
    reach = (start < boundary - SLACK) & (wait >= -SLACK)
    return float(np.average(wait[reach], weights=freq[reach])) if reach.any() else 0.0


def divided(study: "Study", condition: str, clocks: set[str]) -> tuple["Study", Array, tuple[str, ...]]:
    """The study with its spans divided where the condition changes; which intervals meet it; and notes."""
    spans = study.spans.whole_days()
    days, freq, lost = study.column("days"), study.column("freq"), study.column("k") == 0

    def verdict(held: str | None = None) -> tuple[Array, tuple[str, ...]]:
        def values(name: str) -> pd.Series:
            cells = spans.values(name, by_day=True)
            return cells.shift() if held and spans.clock_of(name) == held else cells

        kept, _, notes = evaluate_condition(condition, spans.names, values, "day")
        return kept, notes

    holds, notes = verdict()
    owner, elapsed = np.repeat(np.arange(len(study)), spans.lengths), spans.elapsed
    turns = np.flatnonzero((elapsed > 0) & ~lost[owner] & (holds != np.roll(holds, 1)))
    by_age = verdict("day")[0][turns] == holds[turns] if len(clocks) > 1 else "age" in clocks
    cuts = elapsed[turns]
    for clock in clocks:
        own, start = np.broadcast_to(by_age == (clock == "age"), len(turns)), study.column(clock)
        boundaries, which = np.unique(start[owner[turns[own]]] + cuts[own], return_inverse=True)
        failed = start[lost], days[lost], freq[lost]
        cuts[own] += np.array([mean_wait(*failed, boundary) for boundary in boundaries])[which]
    first = np.flatnonzero(elapsed == 0)
    order = np.argsort(np.append(first, turns))
    rows, kept = (values[np.append(first, turns)][order] for values in (owner, holds))
    begins = pd.Series(np.append(np.zeros(len(first)), cuts)[order]).groupby(rows).cummax().to_numpy()
    begins = np.minimum(begins, days[rows])
    ends = np.where(np.append(rows[1:] == rows[:-1], False), np.roll(begins, -1), days[rows])
    lasts = ends - begins > SLACK
    if study.layout == "nests" and len(turns):
        exact = (
            f"read with {option('age_blocks')} and fit age_block" if "age" in clocks else "fit a term in day"
        )
        text = (
            f"A row a nest hides the visits, so the survived days of {counted(len(np.unique(owner[turns])), 'nest')} "
            f"are divided where the next visit would have been after {condition} changes. A few days from the other "
            f"side still count. To keep the two sides exactly apart, {exact}."
        )
        notes += (Note(text, "spans_divided", condition=condition),)
    return _pieces(study, rows[lasts], begins[lasts], ends[lasts]), kept[lasts], notes


def _pieces(study: "Study", rows: Array, begins: Array, ends: Array) -> "Study":
    """Parts of intervals, each from `begins` to `ends` days into one. Only a part that reaches its end has a fate."""
    core, covariates = (f.iloc[rows].reset_index(drop=True) for f in (study._core, study._covariates))
    changes = {name: core[name] + begins for name in ("age", "day") if study.has(name)}
    if study.has("fate"):
        changes["fate"] = core["fate"] * (ends >= core["days"] - SLACK)
    return replace(study, _core=core.assign(days=ends - begins, **changes), _covariates=covariates)


def ended(study: "Study", last_day: Callable[["Study"], Array | float]) -> "Study":
    """The study without the intervals that end after `last_day`, which gives a day of the season for each."""
    days, freq, lost = study.column("days"), study.column("freq"), study.column("k") < study.column("n")
    room = last_day(study) - study.column("day")
    late = days > room + SLACK
    ends = np.where(late, 0, days)
    if study.layout in A_ROW_A_NEST:
        across = lost & late & (room >= -SLACK)
        since = np.average(room[across], weights=freq[across]) if across.any() else 0.0
        ends = np.where(late & ~lost, room - since, ends)
    rows = np.flatnonzero(ends > SLACK)
    if (counts := study.raw_counts) is not None:
        counts = counts.take(~(counts.column("day") > last_day(counts) + SLACK))
    shorter = replace(_pieces(study, rows, np.zeros(len(rows)), ends[rows]), raw_counts=counts)
    text = (
        f"{study.source}: every record ends at {option('end_day', study.options['end_day'])}, which shortens or leaves "
        f"out {counted(freq[late].sum(), 'interval')} with {counted(study.losses - shorter.losses, 'loss', 'losses')}."
    )
    return replace(shorter, notes=(*study.notes, Note(text, "ended_at_end_day", "info")))
