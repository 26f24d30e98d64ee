"""Tell a table's layout from the keywords, the names of its columns and its cells."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nestglm.errors import listing
from nestglm.readers.columns.fates import FAILED, UNKNOWN, worded_states
from nestglm.readers.guesses import contents_cures
from nestglm.readers.options import homes_of, keywords_of
from nestglm.readers.problems import Fix, Reading
from nestglm.readers.roles import (
    BROODS,
    INTERVALS,
    LAYOUTS,
    OUTCOMES,
    ROLES,
    VISITS,
    Columns,
    Match,
    advice_on_columns,
    match_columns,
)
from nestglm.tables.cells import Text, is_missing, name_key
from nestglm.tables.table import Table

_MOST_FATES = 30
# Roles that users take for each other.
_TWINS = (
    ("exposure", "days"),
    ("status", "survived", "fate"),
    ("date", "day"),
    ("age", "age_found"),
    ("last_checked", "ended"),
)


def possible_layouts(options: Mapping[str, Any]) -> list[Columns]:
    """A keyword that names a column rules out the layouts that have no use for it."""
    if "layout" in options:
        return [LAYOUTS[options["layout"]]]
    naming = set(options) & {*ROLES, "contents"}
    return [layout for layout in LAYOUTS.values() if naming <= keywords_of(layout)] or list(LAYOUTS.values())


def tell_layout(table: Table, options: Mapping[str, Any]) -> Reading:
    """A reading in the layout whose columns are most nearly all there; among equals, one that takes the keywords.

    If the layout is in doubt, the reading starts with that problem.
    """
    keywords = set(options) - {"layout", "id_also"}
    matches = {layout: match_columns(layout, table, options) for layout in possible_layouts(options)}
    ranks = {
        layout: (
            _fit(layout, match, table, options) if len(matches) > 1 else 1,
            keywords <= keywords_of(layout),
        )
        for layout, match in matches.items()
    }
    takers = [layout for layout, (_, takes) in ranks.items() if takes]
    best = [layout for layout, rank in ranks.items() if rank == max(ranks.values())]
    fit = ranks[best[0]][0]
    layout = takers[0] if matches[best[0]].missing and len(takers) == 1 else best[0]
    reading = Reading(table, layout, options, _with_worded_fates(matches[layout], table))
    if foreign := sorted(keywords - keywords_of(layout)):
        _refuse_foreign(reading, foreign)
    elif fit == 1 and best[:2] == [BROODS, VISITS]:
        status, count = matches[VISITS].roles["status"], reading.roles["count"]
        reading.refuse_table(
            "it has the columns both of visits to nests and of counts of broods. "
            "Use read_visits or read_broods, or name the column to analyse as status= or count=.",
            Fix(f"whole nests are to be followed, by {status}", {"status": status}),
            Fix(f"single young are, by {count}", {"count": count}),
        )
    elif fit == 1 and layout is INTERVALS and VISITS in best:
        if name_key(reading.roles["survived"]) in ("status", "fate", "outcome"):
            reading.refuse_table(
                "it has the columns both of visits to nests and of intervals between them. "
                "Give layout='visits' or layout='intervals'.",
                *(Fix(f"each row is {each.row_is}", {"layout": each.name}) for each in (INTERVALS, VISITS)),
            )
    elif layout is BROODS and len(matches) > 1 and not reading.match.missing:
        _doubt_broods(reading)
    elif fit < 0.5 and len(takers) > 1:
        needs = "; ".join(f"{each.name} need {listing(each.needs[0])}" for each in LAYOUTS.values())
        reading.is_told = False
        reading.refuse_table(
            f"the layout can't be told from the column names: {needs}. Name your columns with those keywords. "
            f"{advice_on_columns(table)}",
            doubts_layout=True,
        )
    return reading


def _refuse_foreign(reading: Reading, keywords: list[str]) -> None:
    """A keyword of another layout may be this one's under another name."""
    own, options = keywords_of(reading.layout), reading.options
    for name in keywords:
        twins = [
            twin for group in _TWINS if name in group for twin in group if twin in own and twin not in options
        ]
        cures = [
            Fix(f"{options[name]} is the column for {twin}", {name: None, twin: options[name]})
            for twin in twins[:1]
        ]
        reading.refuse_table(
            f"{name}= does not apply here, where each row is {reading.layout.row_is}: "
            f"it belongs to {listing(homes_of(name))}. Leave it out.",
            *(cures or [Fix("it is not needed", {name: None})]),
            doubts_layout=True,
        )


def _fit(layout: Columns, match: Match, table: Table, options: Mapping[str, Any]) -> float:
    if layout not in (VISITS, BROODS) or match.fit < 0.5 or "id" not in match.roles:
        return match.fit
    names = [match.roles["id"], *(name for name in table.columns if name_key(name) in layout.ranks["id"])]
    if len(table) > 1 and all(_is_unique(table, name) for name in names):
        # Nothing that is seen only once was visited.
        return match.fit * 0.6
    # Beside a status, counts without ages are only a covariate.
    return match.fit * (0.9 if is_coarse(layout, match) else 1)


def is_coarse(layout: Columns, match: Match) -> bool:
    return layout is OUTCOMES or (layout is BROODS and not {"age", "hatch_date"} & set(match.roles))


def _is_unique(table: Table, name: str) -> bool:
    column = table.columns[name]
    return len(column.levels) == len(column) if isinstance(column, Text) else pd.Index(column).is_unique


def _doubt_broods(reading: Reading) -> None:
    """Beside counts of eggs, a count of 0 young is no lost brood."""
    if not (cures := contents_cures(reading)):
        return
    count = reading.roles["count"]
    text = (
        f"with {listing(cures[0].options['contents'])} counted, these may be visits to nests. To follow whole nests, "
        f"give contents={cures[0].options['contents']!r}; to follow the young alone, give count={count!r}."
    )
    if {"age", "hatch_date"} & set(reading.roles):
        reading.note_table(f"only the young in {count} are followed. But {text}")
    else:
        reading.refuse_table(text, *cures)


def _with_worded_fates(match: Match, table: Table) -> Match:
    """A column that holds nothing but words such as `fledged` and `depredated` is the fate, whatever its name."""
    if match.missing not in (["fate"], ["status"], ["survived"]) or match.problems:
        return match
    names = []
    for name, column in table.columns.items():
        if (
            isinstance(column, Text)
            and len(column.levels) <= _MOST_FATES
            and name not in match.roles.values()
        ):
            states = worded_states(column, otherwise=-1)[~is_missing(column)]
            if (
                (states >= 0).all()
                and (states == FAILED).any()
                and ((states != FAILED) & (states != UNKNOWN)).any()
            ):
                names.append(name)
    if len(names) != 1:
        return match
    table.notes.append(
        f"{table.source}: {names[0]} is taken as the column for {match.missing[0]}, going by its words."
    )
    return Match({**match.roles, match.missing[0]: names[0]}, [], [], 1.0)
