"""What must be said of a prediction: where it leaves the data, and where a default may mislead."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, listing
from nestglm.expressions.syntax import Node
from nestglm.notes import Note
from nestglm.prediction.defaults import MARGIN, Setting
from nestglm.prediction.estimates import Members, weighty
from nestglm.prediction.grid import numbers
from nestglm.prediction.needs import CLOCK_LAGS, Needs, age_name
from nestglm.spelling import keyword
from nestglm.study.age_blocks import age_block
from nestglm.study.spans import Spans

_COMPARISONS = {"==", "!=", "<", "<=", ">", ">=", "%in%", "in", "not in", "%/%", "//", "&", "|", "||", "or"}
_STEPS = {
    *("cut", "digitize", "ifelse", "where", "is.element", "isin", "sign", "heaviside", "as.logical"),
    *(
        "floor",
        "ceiling",
        "ceil",
        "trunc",
        "round",
        "as.integer",
        "int",
        "pmin",
        "pmax",
        "minimum",
        "maximum",
        "clip",
    ),
}


def setting_notes(members: Members, setting: Setting, spans: Spans, path: pd.DataFrame | None) -> list[str]:
    """`spans` are those of the setting, and `path` is what `along=` gave."""
    needs = setting.needs
    notes = beyond_in_time(needs, spans) + beyond_in_values(needs, setting.grid, skip=setting.means)
    if path is not None:
        notes += beyond_in_values(needs, path)
    for name in (name for name in (*setting.means, *setting.crossed) if name in needs.weighty):
        if note := _stand_in(members, setting, name):
            notes.append(note)
    return notes


def beyond_in_time(needs: Needs, spans: Spans, weights: Array | None = None, least: float = 0.0) -> list[str]:
    """For age and day. With `weights`, only if more than the share `least` of the spans goes beyond."""
    notes: list[str] = []
    names = {needs.driver(name): name for name in reversed(needs.weighty)}
    for clock in (clock for clock in ("age", "day") if clock in names and clock in spans.core):
        name = names[clock] if needs.clock(names[clock]) else age_name(needs.fitted)
        start = spans.core[clock] - CLOCK_LAGS[name]
        end, (low, high) = start + spans.core["days"], needs.extent(name)
        if (
            clock == "age"
            and "age_block" in needs.weighty
            and needs.driver("age_block")
            and not needs.by_stage
        ):
            _require_blocks(needs, start.min(), end.max())
        margin = max(MARGIN * (high - low), 1)
        share = np.average((start < low - margin) | (end > high + margin), weights=weights)
        if share > least:
            cure = (
                "Start it or end it within them"
                if weights is None
                else f"That holds for {share:.0%} of the nests"
            )
            notes.append(
                Note(
                    f"{_beyond(name, start.min(), end.max(), low, high)} {cure}.",
                    "beyond_data",
                    variable=name,
                )
            )
    return notes


def _require_blocks(needs: Needs, first: float, end: float) -> None:
    known = needs.levels.get("age_block", ())
    # The last day of a period starts a day before its end.
    ages = np.array([first, max(first, end - 1)])
    if absent := [block for block in age_block(ages, needs.fitted.age_blocks) if block not in known]:
        raise FitError(
            f"Ages {first:g} to {end:g} reach the age_block {absent[0]!r}, but the data have only "
            f"{listing(known, 20)}. Keep within them, or read the data with "
            f"{keyword('age_blocks', scope='read')}, whose last block has no end.",
            code="unknown_age_block",
        )


def beyond_in_values(needs: Needs, rows: pd.DataFrame, skip: Collection[str] = ()) -> list[str]:
    """For the other numbers."""
    notes: list[str] = []
    for name in needs.weighty:
        if name in rows and name not in (*skip, *needs.levels, "visited") and not needs.driver(name):
            values, (low, high) = numbers(rows, name), needs.extent(name)
            margin = MARGIN * (high - low) + 1e-9 * abs(high)
            if values.min() < low - margin or values.max() > high + margin:
                notes.append(
                    Note(
                        f"{_beyond(name, values.min(), values.max(), low, high)} Give values within them.",
                        "beyond_data",
                        variable=name,
                    )
                )
    return notes


def _beyond(name: str, least: float, most: float, low: float, high: float) -> str:
    asked = f"{least:.6g}" if least == most else f"{least:.6g} to {most:.6g}"
    return (
        f"This reaches beyond the data in {name}: {asked}, where they have {low:.6g} to {high:.6g}. "
        "Only the model's form supports it there."
    )


def _stand_in(members: Members, setting: Setting, name: str) -> str | None:
    needs, is_mean = setting.needs, name in setting.means
    cure = "Use success, which averages over the study's own"
    if is_mean and (term := next(_steps_in(members, name), None)):
        return Note(
            f"The mean of {name} is put through a threshold in {term}, so this is for one side of it alone. "
            f"{cure} values, or give {name} in {keyword('at', scope='predict')}.",
            "mean_through_threshold",
        )
    held = f"The mean of {name} stands in for" if is_mean else f"One level of {name} is held in place of"
    if needs.driver(name) or not (is_mean or setting.longest > 1):
        return None
    if needs.fitted.is_daily_covariate(name):
        return Note(
            f"{held} values that change from day to day. {cure} dates and weather, or give them in {keyword('along')}.",
            "held_constant",
        )
    if (setting.longest > 1 or name != "brood_size") and needs.changes_between_visits(name):
        return Note(
            f"{held} values that change between visits. Give its value in "
            f"{keyword('at', scope='predict')}, or its path in {keyword('along')}. "
            "success takes them too.",
            "held_constant",
        )
    return None


def _steps_in(members: Members, name: str) -> Iterator[str]:
    """The expressions that have a step or a corner in this variable."""
    for _, solution in weighty(members):
        for side in solution.request.sides.values():
            for tree in side.nodes:
                if any(name in node.names and _is_step(node) for node in tree.walk()):
                    yield tree.text


def _is_step(node: Node) -> bool:
    if node.kind == "chain":
        return not _COMPARISONS.isdisjoint(node.value)
    return node.kind == "call" and (node.value in _STEPS or node.value.rpartition(".")[2] in _STEPS)


def unused_values(needs: Needs, given: Collection[str], used: Collection[str]) -> tuple[list[str], list[str]]:
    """A note on the given covariates that change nothing, and a remark on an age or a day that does not."""
    unused = [n for n in given if n not in (*needs.variables, *used) and needs.driver(n) not in needs.clocks]
    return _no_term([n for n in unused if not needs.driver(n)]), _no_term(
        [n for n in unused if needs.driver(n)]
    )


def _no_term(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        Note(
            f"The model has no term in {listing(names, joint='or')}, so what "
            f"{keyword('at', scope='predict')} gives for it changes nothing here.",
            "at_unused",
        )
    ]
