"""The columns that have a layout's usual names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nestglm.keywords import READING
from nestglm.readers.layouts.histories import history_columns
from nestglm.readers.roles import INTERVALS, LAYOUTS, NESTS, Layout, find_column, usual_columns
from nestglm.tables.table import Table


@dataclass(frozen=True)
class Match:
    """The column that plays each role. `fit` is 1 when none that is needed is `missing`."""

    roles: dict[str, Any]
    ties: dict[str, list[str]]
    missing: list[str]
    fit: float


def found_columns(role: str, wanted: Any, table: Table) -> Any:
    """What a keyword names, as the table spells it; None if any of it is absent."""
    if role in ("history", "coding"):
        return wanted if role == "coding" or history_columns(table, wanted) else None
    if isinstance(wanted, list):
        return names if all(names := [find_column(name, table) for name in wanted]) else None
    return find_column(wanted, table)


def match(layout: Layout, table: Table, given: Mapping[str, Any]) -> Match:
    needed = {role for need in layout.needs for role in need}
    roles = {
        role: found
        for role in (*layout.spellings, *needed)
        if given.get(role) and (found := found_columns(role, given[role], table))
    }
    # A cause may be read from the column of fates, and a season may be part of the id.
    taken = {name for role, name in roles.items() if role != "cause" and isinstance(name, str)}
    taken |= {*table.only_covariates, *roles.get("contents", ()), *roles.get("id", [])[-1:]}
    barred = ("survived", "n") if layout is INTERVALS and given.get("fate") else ()
    ties = {}
    for role in (role for role in layout.spellings if role not in given and role not in barred):
        if names := usual_columns(layout, role, table, taken, role in needed):
            roles[role] = names[0]
            taken.add(names[0])
        if (
            len(names) > 1
            and role != "season"
            and (role in needed or role != "id")
            and (role, layout) != ("id", INTERVALS)
        ):
            ties[role] = names
    # The dates can stand in for a fate.
    filled = {*roles, *["fate"] * (layout is NESTS and given.get("fate") is False)}
    nearest = min(layout.needs, key=lambda need: (len(set(need) - filled), -len(set(need) & set(given))))
    missing = [role for role in nearest if role not in filled]
    return Match(roles, ties, missing, 1 - len(missing) / len(nearest))


def possible_layouts(given: Mapping[str, Any]) -> list[Layout]:
    """A keyword that names a column rules out the layouts that have no use for it."""
    if "layout" in given:
        return [LAYOUTS[given["layout"]]]
    naming = {name for name in given if READING[name].topic == "columns" or name in ("coding", "groups")}
    for names in (naming, {name for name in naming if given[name]}):
        if layouts := [layout for layout in LAYOUTS.values() if names <= layout.keywords]:
            return layouts
    return list(LAYOUTS.values())
