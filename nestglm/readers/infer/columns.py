"""Which column plays each role: the one that was given, or one with a usual name that nothing rivals."""

import re
from itertools import permutations

import numpy as np

from nestglm.errors import listing, suggestion
from nestglm.keywords import READING, option
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.columns.ids import PLACES
from nestglm.readers.infer.draft import Draft
from nestglm.readers.infer.names import Match, found_columns, match
from nestglm.readers.infer.profile import hints
from nestglm.readers.infer.words import code_for_failure, worded_columns
from nestglm.readers.layouts.intervals import holds_counts
from nestglm.readers.questions import Choice
from nestglm.readers.roles import BROODS, HISTORIES, INTERVALS, NESTS, OUTCOMES, VISITS
from nestglm.tables.cells import Text, as_text, is_missing, name_key

_AGES = ("age", "age_day1", "age_found", "initiation")
# Names that could stand for a role as well as a usual one.
_RIVALS = {
    "found": r"found|discover",
    "last_present": r"last.*(alive|active|present)",
    "last_checked": r"last.*(check|visit)",
    "ended": r"end.*date|date.*end|fate.*date|date.*fate",
    "days": r"mayfield.*days|expos|obs.*days|days.*obs",
}


def settle_columns(draft: Draft) -> None:
    layout, found = draft.layout, match(draft.layout, draft.table, draft.given)
    for role in layout.spellings:
        if role not in draft.given:
            draft.take(role, found.roles.get(role, False), "name" if role in found.roles else "default")
    draft.keywords |= found.roles
    _require_given(draft)
    _require_needed(draft, found)
    if not len(draft.table):
        return
    _drop_misfits(draft)
    if "causes" in draft.given and "cause" not in draft.given:
        causes = [name for name in draft.table.columns if "cause" in name_key(name)]
        causes += filter(None, map(draft.column, ("fate", "status", "survived")))
        draft.take("cause", next(iter(causes), False), "name")
    if layout is VISITS and draft.column("contents") and draft.column("status"):
        if not draft.column("fate"):
            draft.take("fate", draft.column("status"), "default")
        _drop(draft, "status")
    if layout is OUTCOMES:
        _settle_exposure(draft)
    if layout is INTERVALS:
        _settle_intervals(draft)
    if layout is BROODS:
        _settle_brood_ages(draft)
    elif layout is not INTERVALS:
        _settle_nest_ages(draft)
    for role, names in found.ties.items():
        if draft.column(role) and role != "id":
            _ask_between(draft, role, names)
    _doubt_rivals(draft)
    _doubt_plain_days(draft)
    _settle_season(draft)
    if layout in (VISITS, BROODS, INTERVALS) and "id" not in draft.given and draft.column("id"):
        _settle_id(draft)
    _doubt_frequencies(draft)


def _drop(draft: Draft, *roles: str) -> None:
    for role in roles:
        if draft.keywords.get(role):
            draft.take(role, False, "default")


def _drop_misfits(draft: Draft) -> None:
    """A column that is not needed goes by its name only if its cells fit: Age may be "adult", and Freq a radio's."""
    for role in ("age", "age_found", "age_day1", "n", "freq"):
        name = draft.column(role)
        if name and role not in draft.given and not (draft.layout is BROODS and role == "age"):
            numbers, filled = draft.cells.table.numbers(name), ~is_missing(draft.cells.table.columns[name])
            fits = numbers % 1 == 0 if role in ("n", "freq") else ~np.isnan(numbers)
            _drop(draft, *[role] * bool(2 * fits.sum() < filled.sum()))


def _require_given(draft: Draft) -> None:
    for role, wanted in draft.given.items():
        if READING[role].topic == "columns" and wanted and not found_columns(role, wanted, draft.table):
            hint = suggestion(wanted, draft.table.columns)
            near = [
                Choice(f"{name} was meant", {role: name})
                for name in draft.table.columns
                if repr(name) in hint
            ]
            draft.ask_columns(
                f"But {option(role, wanted)} names no column.{hint}", "no_such_column", [role], near
            )


def _require_needed(draft: Draft, found: Match) -> None:
    missing, cells = found.missing, draft.cells
    if missing in (["fate"], ["status"], ["survived"]) and missing[0] not in draft.given:
        worded = [name for name in worded_columns(draft.table) if name not in found.roles.values()]
        if len(worded) == 1:
            reason = f"{worded[0]} alone holds nothing but words for fates"
            draft.take(missing[0], worded[0], "evidence", reason)
            draft.note(f"{reason}, so it is taken as the column for {missing[0]}.", "column_by_words", "info")
            return
    if not missing:
        return
    needed, choices, also = [*missing, *(role for role in found.ties if role not in missing)], [], []
    text = "Which column is " + "? Which is ".join(READING[role].help for role in needed) + "?"
    if draft.layout is HISTORIES:
        if "history" in missing and len(cells.histories) == 1:
            draft.take(
                "history", cells.histories[0], "evidence", "no other columns have an entry for each occasion"
            )
            needed.remove("history")
            if not needed:
                return
        where = "Where are the histories? " * ("history" in needed)
        text = where + (
            "What do their entries mean? With the coding alive, 1 is alive and 0 is dead, or letters give the state. "
            "With seen, 0 is only not seen. With known-fate, they are MARK's pairs, and with counts, numbers of young."
        ) * ("coding" in needed)
        also = ["occasions", "history", *["groups"] * (draft.table.separator == " ")]
    elif draft.layout is VISITS and cells.stackable and "stack" not in draft.given:
        needed, text = ["stack"], "Which numbered columns describe the visits?"
        choices = [Choice(f"{listing(cells.stackable)} are numbered by visit", {"stack": cells.stackable})]
    elif draft.layout is VISITS and "status" in missing:
        text += f" Counts of eggs and young can stand for the state, as {option('contents')}."
    elif draft.layout is INTERVALS and "survived" in missing:
        text += f" If there is only the nest's final fate, give {option('fate')} and {option('id')}."
    if "exposure" in missing and draft.layout is INTERVALS:
        text += f" Two dates can give the days, as {option('day')} and {option('until')}."
    elif "days" in missing:
        text += f" Two dates can give the days, as {option('found')} and {option('ended')}."
    draft.ask_columns(text, "columns_missing", needed, choices, also)


def _ask_between(draft: Draft, role: str, names: list[str]) -> None:
    choices = [Choice(f"it is {name}", {role: name}) for name in names]
    text = f"Which of {listing([repr(name) for name in names], joint='and')} is {READING[role].help}?"
    draft.ask_columns(text, "rival_columns", [role], choices)


def _doubt_rivals(draft: Draft) -> None:
    """MARK's own names stand. Any other is in doubt beside a column with a like name and other values."""
    for role, pattern in _RIVALS.items():
        name = draft.column(role)
        if not name or role in draft.given or not any(role in need for need in draft.layout.needs):
            continue
        if draft.layout is NESTS and NESTS.ranks[role].get(name_key(name)) == 0:
            continue
        others = [n for n in draft.table.columns if re.search(pattern, name_key(n)) and n not in draft.taken]
        rivals = []
        for other in (
            n for n in others if not re.search("age|egg|chick|young|stage|clutch|time|by$", name_key(n))
        ):
            ours, theirs = draft.cells.days(name), draft.cells.days(other)
            if ours is not None and theirs is not None and np.mean(np.abs(ours - theirs) > 0) > 0.05:
                rivals += [other] * (
                    draft.cells.is_written_dates(name) == draft.cells.is_written_dates(other)
                )
        if rivals and (role != "found" or not draft.column("days")):
            _ask_between(draft, role, [name, *rivals])


def _doubt_plain_days(draft: Draft) -> None:
    """A column that is only called Days or t may count anything, if others could give the days at risk too."""
    role, cells = "days" if draft.layout is OUTCOMES else "exposure", draft.cells
    if role in draft.given or name_key(name := draft.column(role) or "") not in ("days", "t"):
        return
    unit, date = draft.column("id"), draft.column("day")
    if unit and date and cells.spans_the_gaps(name, unit, date):
        return
    rivals = [
        n
        for n in cells.names
        if n not in draft.taken and hints("days", n) and (cells.table.numbers(n) > 0).any()
    ]
    # A column such as Interval may only number a nest's rows.
    rivals = [other for other in rivals if np.mean(np.diff(cells.table.numbers(other), prepend=0) == 1) < 0.5]
    dates = [other for other in cells.visit_dates if cells.is_written_dates(other)]
    spans = [
        cells.visit_dates[b] - cells.visit_dates[a]
        for a, b in permutations(dates, 2)
        if cells.are_in_order(a, b)
    ]
    days = cells.table.numbers(name)
    if rivals or (
        spans and not any(np.mean((days <= span + 1) & (2 * days >= span)) > 0.8 for span in spans)
    ):
        choices = [Choice(f"it is {one}", {role: one}) for one in (name, *rivals)]
        draft.ask_columns(f"Is {name} {READING[role].help}?", "rival_columns", [role], choices)


def _settle_exposure(draft: Draft) -> None:
    """Days win over the two dates, unless the end is named. Beside days, dates only say when they began."""
    given = draft.given
    if given.get("ended") and draft.column("found") and not given.get("days"):
        _drop(draft, "days")
    if not draft.column("days"):
        return
    for role in ("found", "ended"):
        if (name := draft.column(role)) and not given.get(role):
            is_spare = role == "ended" or given.get("ended") or is_missing(draft.table.columns[name]).any()
            _drop(draft, *[role] * bool(is_spare))
    if not draft.column("found") and not draft.column("ended"):
        _drop(draft, *{"age_day1", "initiation"} - set(given))


def _settle_intervals(draft: Draft) -> None:
    given, name, n = draft.given, draft.column("survived"), draft.column("n")
    if draft.column("until") and draft.column("day") and not given.get("exposure"):
        _drop(draft, "exposure")
    if not name:
        return
    whole_nests = Choice("each row is about a whole nest", {"n": False})
    if holds_counts(draft.table, n):
        counts_survivors = "survived" in given or code_for_failure(name) == "0" or name_key(name) == "k"
        if (
            not counts_survivors
            or given.get("failed")
            or ("n" not in given and not holds_counts(draft.table, name))
        ):
            counts = {"n": n, "survived": name} | ({"failed": None} if given.get("failed") else {})
            choices = [Choice(f"{name} counts the survivors of {n}", counts), whole_nests]
            text = f"Is {n} the number of young alive at the start of each interval, with {name} those that survived?"
            draft.ask_columns(text, "counts_or_nests", ["n"], choices, ["survived"])
    elif (
        not n
        and "n" not in given
        and "failed" not in given
        and (starts := draft.cells.starting_counts(name, draft.taken))
    ):
        choices = [
            Choice(f"{name} is what was left of {start}", {"n": start, "survived": name}) for start in starts
        ]
        text = f"{name} holds numbers above 1. Which column is {READING['n'].help}? If they are codes, list them."
        draft.ask_columns(
            text, "counts_or_nests", ["n"], choices[:4], ["failed", "alive", "succeeded", "unknown"]
        )


def _settle_brood_ages(draft: Draft) -> None:
    hatch, has_dates = draft.column("hatch_date"), draft.column("date") and draft.column("hatch_date")
    if has_dates and draft.given.get("hatch_date") and not draft.given.get("age"):
        _drop(draft, "age")
    # `hatched` may as well be a number of chicks, and with ages at hand it need not be guessed.
    elif hatch and draft.column("age") and not draft.given.get("hatch_date"):
        is_date = "date" in name_key(hatch) or (has_dates and name_key(hatch) == "hatchday")
        _drop(draft, *["hatch_date"] * (not is_date))


def _settle_nest_ages(draft: Draft) -> None:
    """A date of initiation that is not needed is a covariate."""
    if any(draft.given.get(role) for role in _AGES):
        _drop(draft, *(role for role in _AGES if not draft.given.get(role)))
    elif draft.column("initiation") and (any(map(draft.column, _AGES[:-1])) or not _is_initiation(draft)):
        _drop(draft, "initiation")


def _is_initiation(draft: Draft) -> bool:
    """A column that is only named somewhat like the start of laying must also come shortly before the visits."""
    name, main = (
        draft.column("initiation"),
        draft.column("found") or draft.column("date") or draft.column("ended"),
    )
    if main is None or name_key(name) in draft.layout.ranks["initiation"]:
        return main is not None
    theirs, ours = (dates_in(draft.cells.table, column, draft.given)[0] for column in (name, main))
    if theirs is None or ours is None or theirs.on_calendar != ours.on_calendar:
        return False
    start, visit = theirs.by_role["date"], ours.by_role["date"]
    age = (visit - start)[known := ~np.isnan(visit - start)]
    # Centred dates would make every nest old, and scaled ones would hardly vary.
    if len(age) < 2 or np.mean((age > -10) & (age < 150)) < 0.9 or age.min() > 60:
        return False
    if start[known].std() < 0.2 * visit[known].std():
        return False
    cure = f"If that is not when each nest began, give {option('initiation', False)}."
    draft.note(f"ages are counted from {name}. {cure}", "ages_from_column", column=name)
    return True


def _settle_season(draft: Draft) -> None:
    """A column `season` that holds no years, but `wet` and `dry`, does not part one nest from another."""
    if "season" not in draft.given and name_key(name := draft.column("season") or "") == "season":
        has_years = any(
            re.match(r"\d{4}(?!\d)|[\d.]+$", level) for level in as_text(draft.table.columns[name]).levels
        )
        _drop(draft, *["season"] * (not has_years))


def _settle_id(draft: Draft) -> None:
    """Of the columns named like an id, one that numbers the rows is none. No other may divide the one chosen."""
    cells, ranks = draft.cells, draft.layout.ranks["id"]
    names = sorted((n for n in cells.names if name_key(n) in ranks), key=lambda n: ranks[name_key(n)])
    grouping = [name for name in names if len(as_text(draft.table.columns[name]).levels) < len(draft.table)]
    draft.keywords["id"] = chosen = next(iter(grouping), draft.column("id"))
    groups = cells.groups(chosen, draft.column("season"))
    for name in (n for n in cells.names if n not in draft.taken and (n in grouping or n not in names)):
        if _divides(draft, name, groups, name in names or name_key(name) in PLACES):
            choices = [
                Choice("it takes both to tell them apart", {"id": [name, chosen]}),
                *(
                    Choice(f"{one} alone does", {"id": one})
                    for one in (name, chosen)
                    if name_key(one) not in PLACES
                ),
            ]
            text = f"Some values of {chosen} have several of {name}. What tells one {draft.layout.unit} from another?"
            draft.ask_columns(text, "id_divided", ["id"], choices)


def _divides(draft: Draft, name: str, groups: np.ndarray, is_usual: bool) -> bool:
    cells = draft.cells
    date = draft.column("date") or draft.column("day")
    if (
        not draft.column("season")
        and not (date and cells.is_written_dates(date))
        and not draft.given.get("across_years")
    ):
        years = cells.table.numbers(name)
        is_usual |= "season" not in draft.given and bool(
            ((years > 1900) & (years < 2100) & (years % 1 == 0)).all()
        )
    is_hinted = hints("id", name) and not re.search(
        "age|stat|fate|visit|obs|check|cam|date|day|content", name_key(name)
    )
    if not is_usual and not (is_hinted or isinstance(cells.table.columns[name], Text)):
        return False
    share = cells.varies(name, groups)
    if (
        is_usual
        and name_key(name) == "sheet"
        and draft.column("season") is None
        and cells.is_written_dates(draft.column("date") or draft.column("day") or name)
    ):
        return False  # a sheet a season, which the dates part already
    if is_usual or not share:
        return share > 0
    own = cells.groups(name)
    if (
        cells.is_written_dates(name)
        or own.max() + 1 > len(own) / 1.5
        or (cells.text(name).codes < 0).mean() > 0.1
    ):
        return False
    if "attempt" in name_key(name):
        return True
    # Another id has its values within those of the first, and a label that is no measurement.
    is_nested = cells.varies(draft.column("id"), own) < 0.1 and own.max() > groups.max()
    return bool(is_nested and (is_hinted or np.isnan(cells.table.numbers(name)).all()))


def _doubt_frequencies(draft: Draft) -> None:
    if not (name := draft.column("freq")) or "freq" in draft.given:
        return
    # The frequencies of radio tags are large, differ, and lie in one band.
    numbers = draft.cells.table.numbers(name)
    if len(np.unique(numbers)) > 5 and np.nanmin(numbers) > max(100, np.nanmax(numbers) / 1.2):
        choices = [Choice("it is", {"freq": name}), Choice("each row is one nest or animal", {"freq": False})]
        draft.ask_columns(f"Is {name} {READING['freq'].help}?", "rival_columns", ["freq"], choices)
    if name_key(name) != "freq":
        text = f"{name} is taken as the number of nests that each row stands for."
        draft.note(f"{text} If not, give {option('freq', False)}.", "frequencies_by_name", column=name)
    elif (
        (
            draft.layout is HISTORIES
            and draft.table.separator == " "
            and not {"groups", "covariates"} & set(draft.given)
        )
        and "x1" in draft.table.columns
        and (draft.table.numbers(name) == 0).any()
    ):
        text = (
            "Some lines have a first frequency of 0, so there may be a column of frequencies for each group."
        )
        draft.ask_columns(
            f"{text} What are the groups called?", "unnamed_groups", ["groups"], also=["covariates"]
        )
