"""What a row is. Usual names propose a layout, and the table's shape must leave it without a rival."""

import numpy as np
import pandas as pd

from nestglm.errors import DataError, listing
from nestglm.keywords import READING, option
from nestglm.readers.columns.fates import code_key
from nestglm.readers.infer.draft import Draft
from nestglm.readers.infer.names import Match, match, possible_layouts
from nestglm.readers.infer.profile import WEEK, hints
from nestglm.readers.infer.words import code_for_failure, meaning_of, worded_columns
from nestglm.readers.options import is_idle
from nestglm.readers.questions import Choice
from nestglm.readers.roles import BROODS, HISTORIES, INTERVALS, NESTS, OUTCOMES, TOTALS, VISITS, Layout
from nestglm.tables.cells import Text, name_key

# Roles that users take for each other.
_TWINS = (
    ("exposure", "days"),
    ("status", "survived", "fate"),
    ("date", "day"),
    ("age", "age_found"),
    ("last_checked", "ended"),
)
Matches = dict[Layout, Match]


def settle_layout(draft: Draft) -> None:
    layouts = possible_layouts(draft.given)
    if "layout" not in draft.given:
        layout, reason = (
            (layouts[0], "no other takes the keywords given") if len(layouts) == 1 else _told(draft, layouts)
        )
        draft.take("layout", layout.name, "evidence" if reason else "name", reason)
    for name in [name for name in draft.given if name not in draft.layout.keywords]:
        if not is_idle(name, value := draft.keywords.pop(name)):
            twins = [
                twin for group in _TWINS if name in group for twin in group if twin in draft.layout.keywords
            ]
            cure = f"Give {option(twins[0], value)} instead." if twins else "Leave it out."
            raise DataError(
                f"{draft.table.source}: {option(name)} does not apply here, where each row is {draft.layout.row_is}. "
                f"It belongs to the layout {listing(READING[name].layouts, joint='or')}. {cure}",
                code="keyword_does_not_apply",
                keyword=name,
            )
        del draft.given[name]


def is_coarse(layout: Layout, found: Match) -> bool:
    return layout in (OUTCOMES, TOTALS) or (layout is BROODS and not {"age", "hatch_date"} & set(found.roles))


def _id(found: Match) -> str | None:
    name = found.roles.get("id")
    return name[-1] if isinstance(name, list) else name


def _fit(draft: Draft, layout: Layout, found: Match) -> float:
    if found.fit < 0.5 or not (layout in (VISITS, BROODS) or (layout is INTERVALS and "fate" in found.roles)):
        return found.fit
    table = draft.table
    names = [_id(found), *(name for name in table.columns if name_key(name) in layout.ranks["id"])]
    columns = [table.columns[name] for name in names if name]
    is_unique = (len(c.levels) == len(c) if isinstance(c, Text) else pd.Index(c).is_unique for c in columns)
    if len(table) > 1 and columns and all(is_unique):
        # Nothing that is seen only once was visited.
        return found.fit * 0.4
    # Beside a status, counts without ages are only a covariate.
    return found.fit * (0.9 if is_coarse(layout, found) else 1)


def _told(draft: Draft, layouts: list[Layout]) -> tuple[Layout, str]:
    """The layout, and the evidence for it where names did not tell."""
    matches = {layout: match(layout, draft.table, draft.given) for layout in layouts}
    if NESTS in matches and not matches[NESTS].missing and draft.given.keys() <= NESTS.keywords:
        return NESTS, ""
    wanted = {name for name, value in draft.given.items() if not is_idle(name, value)}
    ranks = {
        layout: (_fit(draft, layout, found), wanted <= layout.keywords) for layout, found in matches.items()
    }
    best = [layout for layout, rank in ranks.items() if rank == max(ranks.values())]
    if ranks[best[0]][0] >= 0.9:
        if not ranks[best[0]][1] and (
            takers := [one for one, (fit, takes) in ranks.items() if takes and fit >= 0.5]
        ):
            text = f"Its columns suggest the layout {best[0].name}, but the keywords given are for another."
            draft.ask_layout(text, "rival_layouts", takers)
        return _without_rival(draft, best, matches) if len(draft.table) else best[0], ""
    takers = [layout for layout in layouts if ranks[layout][1]] or layouts
    return (takers[0], "") if len(takers) == 1 else _likeliest(draft, takers, matches, ranks)


def _likeliest(
    draft: Draft, layouts: list[Layout], matches: Matches, ranks: dict[Layout, tuple[float, bool]]
) -> tuple[Layout, str]:
    """Some column is still open, so the question about it also puts this layout to the owner."""
    cells, fits = draft.cells, {layout: ranks[layout][0] for layout in layouts}
    worded = worded_columns(draft.table)
    lacking = [
        one
        for one in layouts
        if matches[one].missing in (["fate"], ["status"], ["survived"]) and fits[one] >= 0.5
    ]
    if len(worded) == 1 and lacking and worded[0] not in matches[lacking[0]].roles.values():
        for layout in lacking:
            matches[layout].roles[matches[layout].missing.pop()] = worded[0]
        return _without_rival(draft, lacking, matches), ""
    if VISITS in layouts and cells.stackable and "stack" not in draft.given:
        return VISITS, "its columns are numbered by visit"
    if HISTORIES in layouts and cells.histories and max(fits.values()) < 0.75:
        return HISTORIES, f"{cells.histories[0]} has an entry for each occasion"
    repeats = max(cells.rows_each(_id(found)) for found in matches.values())
    if NESTS in layouts and repeats < 3 and (three := cells.three_visits):
        return NESTS, f"{listing(three)} are in order on each row"
    if VISITS in layouts and fits[VISITS] >= 0.5 and cells.contents(_id(matches[VISITS])):
        return VISITS, "its ids repeat, with counts of eggs"
    first, *rest = sorted(layouts, key=lambda layout: -fits[layout])
    if fits[first] >= 0.5 and fits[first] > fits[rest[0]]:
        return first, ""
    return draft.ask_layout(
        "The names of its columns don't tell its layout.", "layout_unknown", [first, *rest]
    )


def _without_rival(draft: Draft, best: list[Layout], matches: Matches) -> Layout:
    """The first of the layouts whose columns are all there, unless the cells could as well be another's."""
    layout, cells, roles = best[0], draft.cells, matches[best[0]].roles
    unit = _id(matches[layout])

    def ask(text: str, *rivals: Layout) -> None:
        if all(rival in matches for rival in rivals):
            draft.ask_layout(text, "rival_layouts", rivals)

    if layout is NESTS:
        return layout
    has_totals = TOTALS in matches and not matches[TOTALS].missing
    if layout is TOTALS or (has_totals and (cells.table.numbers(matches[TOTALS].roles["losses"]) > 1).any()):
        ask(
            f"{matches[TOTALS].roles['losses']} may count the nests that a whole group lost.",
            TOTALS,
            INTERVALS,
            OUTCOMES,
        )
    if cells.rows_each(unit) < 3 and (three := cells.three_visits):
        ask(f"{listing(three)} could be the dates found, last alive and last checked.", NESTS, layout)
    if layout is BROODS:
        if VISITS in best:
            ask(
                f"It has both a state, {matches[VISITS].roles.get('status')}, and a count, {roles['count']}.",
                VISITS,
                BROODS,
            )
        _doubt_broods(draft, matches[BROODS], VISITS in matches)
    elif layout is VISITS:
        for name in (name for name in cells.names if name not in roles.values()):
            could_be = hints("days", name) or len(cells.text(name).levels) > 2
            if unit and could_be and cells.spans_the_gaps(name, unit, roles["date"]):
                ask(
                    f"{name} gives every row a length that matches the gaps between dates.", INTERVALS, VISITS
                )
    elif layout is INTERVALS:
        name, outcome = roles["exposure"], roles.get("survived") or roles["fate"]
        is_plain = (
            "expo" in name_key(name)
            and name_key(outcome) not in ("status", "fate", "outcome")
            and "fate" not in roles
        )
        if (
            VISITS in best
            and not is_plain
            and not (unit and cells.spans_the_gaps(name, unit, matches[VISITS].roles["date"]))
        ):
            ask(
                f"It has dates, as visits do, and {name}, which may be an interval's length.",
                VISITS,
                INTERVALS,
            )
        if "expo" not in name_key(name) and np.mean(cells.table.numbers(name) == 0) > 0.05:
            ask(f"{name} is often 0, as the days since a first visit would be.", VISITS, INTERVALS)
        if cells.rows_each(unit) < 1.1 and "n" not in roles and _are_whole_nests(draft, name, outcome, unit):
            ask(
                f"No nest has two rows, so {name} may be all its days at risk, or one interval.",
                OUTCOMES,
                INTERVALS,
            )
    elif layout is OUTCOMES:
        if cells.rows_each(unit) > 1.5:
            ask(f"Most values of {unit} are on several rows.", INTERVALS, OUTCOMES)
        if name := roles.get("days", ""):
            if starts := cells.starting_counts(roles["fate"], roles.values()):
                ask(f"{roles['fate']} may count the survivors of {starts[0]}.", INTERVALS, OUTCOMES)
            is_short = np.mean(cells.table.numbers(name) <= WEEK) > 0.5
            if not unit and is_short and name_key(name) in INTERVALS.ranks["exposure"]:
                ask(
                    f"{name} is mostly a week or less, like the intervals between visits.",
                    INTERVALS,
                    OUTCOMES,
                )
    return layout


def _are_whole_nests(draft: Draft, exposure: str, outcome: str, unit: str | None) -> bool:
    """A longer interval is likelier to hold a failure, but Mayfield's days are fewer for the nests that failed."""
    days, text = draft.cells.table.numbers(exposure), draft.cells.text(outcome)
    keys, failure = list(map(code_key, text.levels)), code_for_failure(outcome)
    if unit and any(meaning_of(key) in ("hatched", "succeeded") for key in keys):
        return True
    if not np.mean(days > WEEK) > 0.5:
        return False
    known = [key for key in keys if meaning_of(key) == "failed" or key == failure]
    for lost in (
        text.spread([key in own for key in keys], False)
        for own in ([known] if known else [[k] for k in keys[:9]])
    ):
        if 0 < lost.sum() < len(lost) and pd.Series(days[lost]).mean() < 0.85 * pd.Series(days[~lost]).mean():
            return True
    return False


def _doubt_broods(draft: Draft, found: Match, may_be_visits: bool) -> None:
    """Beside counts of eggs, a count of 0 young is no lost brood."""
    count, contents = found.roles["count"], draft.cells.contents(_id(found))
    clock = found.roles.get("age") or found.roles["date"]
    earlier, later, _ = draft.cells.steps(str(_id(found)), clock)
    change = draft.cells.table.numbers(count)[later] - draft.cells.table.numbers(count)[earlier]
    if "count" not in draft.given and (change > 0).sum() >= max(3, 0.7 * (change < 0).sum()):
        draft.take("layout", BROODS.name, "name")
        text = f"But {count} rises about as often as it falls. Which column counts the young?"
        draft.ask_columns(text, "counts_do_not_fall", ["count"], [Choice(f"it is {count}", {"count": count})])
    if not may_be_visits:
        return
    if is_coarse(BROODS, found) and (others := contents or worded_columns(draft.table)):
        text = f"{count} may follow single young, or with {others[0]} it may describe visits to whole nests."
        draft.ask_layout(text, "rival_layouts", (VISITS, BROODS))
    if contents:
        draft.note(
            f"only the young in {count} are followed. To follow whole nests, give {option('contents', contents)}.",
            "only_young_followed",
        )
