"""The state on each visit, from counts of the nest's contents and from a column of final fates."""

import re
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.keywords import option
from nestglm.readers.columns.contents import Contents
from nestglm.readers.columns.fates import (
    ALIVE,
    FAILED,
    HATCHED,
    SUCCEEDED,
    UNKNOWN,
    has_two_answers,
)
from nestglm.readers.layouts.units import Units
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.tables.cells import is_missing, name_key


class Final(NamedTuple):
    """On each row: its nest's fate, ALIVE if the column gives none, and whether the visit came after the end."""

    fate: Array
    is_over: Array


def final_fates(reading: Reading, units: Units, states: Array) -> Final:
    """The fate may be on every row of a nest, on any one, or change from visit to visit."""
    name, position = reading.roles["fate"], np.arange(len(states))

    def has(mask: Array) -> Array:
        return units.each(np.logical_or, mask)

    is_two_way = has_two_answers(reading.table.columns[name])
    if is_two_way and re.search("fledg|hatch|succe", name_key(name)):
        # In such a column, a 0 before the first 1 means "not yet".
        reached = units.first_where(states <= SUCCEEDED)
        waited = (units.first_where(states == FAILED) < reached) & has(states <= SUCCEEDED)
        states = np.where(waited, np.where(position < reached, ALIVE, SUCCEEDED), states)
    failed, succeeded = has(states == FAILED), has(states == SUCCEEDED)
    reading.refuse(
        (states == FAILED) & succeeded,
        "but another row says that the nest succeeded. Correct it; if these are two attempts, give each its own id.",
        name,
        code="fates_disagree",
    )
    last = np.append(states, ALIVE)[units.last_where(~is_missing(reading.table.columns[name]))]
    succeeded |= (last == HATCHED) | (has(states == ALIVE) & (last == ALIVE) & is_two_way)
    fate = np.select([failed, succeeded, last == UNKNOWN], [FAILED, SUCCEEDED, UNKNOWN], ALIVE)
    last_live = units.last_where((states == ALIVE) | ((states == HATCHED) & (fate == FAILED)))
    turn = np.where(last_live >= 0, units.first_where((position > last_live) & (states == fate)), len(states))
    return Final(fate, (position >= turn) | np.roll(units.begins, -1))


def states_by_fate(status: Array | None, final: Final) -> Array:
    """A status such as `inactive` marks the visit that found a nest ended; without one, the last visit does."""
    if status is None:
        return np.where(final.is_over, final.fate, ALIVE)
    return np.where(((status == FAILED) | (status == SUCCEEDED)) & (final.fate != ALIVE), final.fate, status)


def refuse_failed_survivors(reading: Reading, states: Array, recorded: Array, final: Final) -> None:
    """A word such as `survived` may mean success, which also leaves a nest empty."""
    wrong = (states == FAILED) & (recorded == ALIVE) & (final.fate == ALIVE)
    reading.refuse(
        wrong,
        f"but this visit found the nest ended. If that means success, list it in {option('succeeded')}; otherwise "
        "correct the row.",
        reading.roles["fate"],
        code="ended_yet_alive",
    )


def with_unseen_failures(reading: Reading, units: Units, states: Array, final: Final) -> Array:
    """A deserted nest still holds eggs."""
    unseen = (final.fate == FAILED) & final.is_over & ~units.each(np.logical_or, states == FAILED)
    first = unseen & (np.arange(len(states)) == units.first_where(unseen))
    reading.note(
        first,
        f"{counted(first.sum(), 'nest')} failed by {reading.roles['fate']} though no visit shows it, as when eggs "
        "are deserted. This visit is taken as the one that found the nest failed.",
        code="unseen_failures",
    )
    return np.where(unseen, FAILED, states)


def states_by_contents(
    reading: Reading, units: Units, contents: Contents, final: Final | None, age: Array | None
) -> Array:
    """A nest with anything in it is alive. What an empty one means, the fate, `end_age` or `empty` says."""
    options, position, holds = reading.options, np.arange(len(contents.total)), contents.total > 0
    has_begun = position > units.first_where(holds)
    empty = (contents.total == 0) & has_begun
    states = np.where(holds, ALIVE, np.where(empty, FAILED, UNKNOWN))
    if contents.young is None:
        is_open = empty & ("empty" in options or "end_age" in options)
    else:
        is_open = empty & (position > units.first_where(contents.young > 0))
    if final is not None:
        states = np.where(empty & (final.fate != ALIVE), final.fate, states)
        is_open &= final.fate == ALIVE
    if "end_age" in options and age is not None:
        # Of several empty visits in a row, the first decides.
        last_held = np.maximum.accumulate(np.where(holds, position, 0))
        firsts = np.flatnonzero(empty)[np.diff(last_held[empty], prepend=-1) > 0]
        age_then = np.append(np.nan, age[firsts])[np.searchsorted(firsts, position, side="right")]
        fledged = is_open & (age_then >= options["end_age"])
        states = np.where(fledged, SUCCEEDED, states)
        reading.note(
            fledged & units.mask(firsts),
            f"a nest first found empty at age {options['end_age']:g} or later is taken to have succeeded. Any that "
            "failed in that last interval are missed, which makes survival too high.",
            code="success_by_age",
            biases=True,
        )
        is_open &= np.isnan(age_then)
    if contents.young is None and "empty" not in options and "end_age" not in options and final is None:
        reading.note_table(
            "only eggs are counted, so every nest found empty is taken to have failed, even if it hatched.",
            code="only_eggs",
            biases=True,
        )
    _settle_empty(reading, units, is_open)
    if options.get("empty") == "unknown":
        states = np.where(is_open, UNKNOWN, states)
    if contents.young is not None:
        reading.refuse(
            holds & (contents.young == 0) & (position > units.first_where(empty & (states == UNKNOWN))),
            "there are eggs again after the nest was found empty. If this is a new attempt, give it its own id.",
            code="alive_after_end",
        )
    return states


def _settle_empty(reading: Reading, units: Units, is_open: Array) -> None:
    first = is_open & (np.arange(len(is_open)) == units.first_where(is_open))
    if not first.any():
        return
    nests = f"{counted(first.sum(), 'nest was', 'nests were')} found empty"
    if "empty" not in reading.options:
        reading.refuse_table(
            f"{nests} after young were seen, and may have failed or fledged. "
            f"A column can say which, with {option('fate')}, and so can the age at fledging, with {option('end_age')}.",
            Choice("a nest found empty had failed", {"empty": "failed"}),
            Choice("its young may have left", {"empty": "unknown"}),
            code="empty_nests",
        )
    elif reading.options["empty"] == "failed":
        reading.note(
            first,
            f"{nests}, and taken to have failed. If any fledged, survival is too low.",
            code="empty_as_failed",
            biases=True,
        )
    else:
        reading.note(
            first,
            f"{nests}, and no failure is counted for that. If any failed, survival is too high.",
            code="empty_as_unknown",
            biases=True,
        )
