"""What each code in a column of fates means: what was given, or what a usual word or a column's name says."""

import re
from collections.abc import Collection, Mapping
from itertools import permutations
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from nestglm.errors import counted, listing, suggestion
from nestglm.keywords import CODE_LISTS, FATE_LISTS, READING, option
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.columns.fates import ANSWERS, BLANK, code_key, held_codes, listed_codes, meanings_of
from nestglm.readers.infer.draft import Draft
from nestglm.readers.infer.words import MOST_FATES, code_for_failure, meaning_of
from nestglm.readers.layouts.histories import history_cells, history_columns, history_name
from nestglm.readers.layouts.intervals import holds_counts
from nestglm.readers.questions import Choice, Question
from nestglm.readers.roles import HISTORIES, INTERVALS, NESTS, OUTCOMES, VISITS
from nestglm.tables.cells import Text, name_key
from nestglm.tables.numerals import to_number

_MOST_SLIPS, _MOST_SHOWN, _FEWEST_AS_EVIDENCE = 2, 50, 5
_FATE_NAME = re.compile("fate|outcome|^(nest|final)?status|result|success|surviv")
_ABOUT_A_FATE = re.compile(
    "cause|date|day|comment|note|remark|detail|cert|reason|evid|source|clutch|pair|prev"
)
# For each code, by its key: the list in which it belongs, or None while that is open.
Meanings = dict[str, str | None]


class Coded:
    """One column of fates."""

    def __init__(self, role: str, name: str, text: Text) -> None:
        self.role, self.name, self.text = role, name, text
        self.keys = [code_key(level) for level in text.levels]
        # A spreadsheet's errors are impossible rows, whatever the lists say.
        self.levels = {
            key: level for key, level in zip(self.keys, text.levels, strict=True) if level[:1] != "#"
        }
        self.meanings: Meanings = {}

    def rows_with(self, keys: Collection[str]) -> np.ndarray:
        return self.text.spread([key in keys for key in self.keys], False)


def coded_columns(draft: Draft) -> list[Coded]:
    if draft.layout is HISTORIES:
        names = history_columns(draft.table, draft.keywords["history"])
        is_coded = draft.keywords["coding"] == "alive"
        return (
            [Coded("history", history_name(names), history_cells(draft.table, names)[0])] if is_coded else []
        )
    roles = [role for role in ("status", "survived", "fate") if draft.column(role)]
    if holds_counts(draft.table, draft.column("n")):
        return []
    return [
        Coded(role, draft.column(role), held_codes(draft.table.columns[draft.column(role)])) for role in roles
    ]


def is_told(draft: Draft, name: str) -> bool:
    """Whether the user has said which of the codes 0 and 1 is failure."""
    said = meanings_of(draft.given, name)
    return "failed" in draft.given or any(said.get(key) in ("alive", "succeeded") for key in "01")


def settle_codes(draft: Draft, is_strict: bool) -> None:
    columns = coded_columns(draft)
    for column in columns:
        said = meanings_of(draft.given, column.name)
        if is_strict:
            column.meanings = {key: said.get(key) for key in column.levels}
        else:
            column.meanings = _meanings(draft, column, said, is_alone=len(columns) == 1)
            _settle_by_dates(draft, column)
            _doubt_column(draft, column)
    if any(None in column.meanings.values() for column in columns):
        is_slips = (
            not is_strict and draft.given.get("bad_rows") == "skip" and all(map(_has_only_slips, columns))
        )
        if not is_slips:
            ask_codes(draft, columns, "unknown_codes")
    if columns:
        _record(draft, columns)


def _has_only_slips(column: Coded) -> bool:
    """A rare value is a slip, whose nest can be skipped. A common one is a code, which needs a meaning."""
    uses = np.bincount(column.text.codes + 1, minlength=len(column.keys) + 1)[1:]
    strange = np.array([column.meanings.get(key, "") is None for key in column.keys], dtype=bool)
    is_rare = uses[strange].max(initial=0) <= max(_MOST_SLIPS, len(column.text) / 1000)
    return bool(is_rare and 2 * uses[strange].sum() < uses.sum())


def _failure_code(draft: Draft, column: Coded) -> str | None:
    """Which of 0 and 1 is failure by the layout's custom, or None where there is no custom."""
    by_name, layout = code_for_failure(column.name), draft.layout
    if layout is HISTORIES:
        return "0"
    if layout is not INTERVALS:
        return by_name or ("0" if layout is VISITS and name_key(column.name) != "fate" else "1")
    if column.role == "fate" or is_told(draft, column.name):
        return by_name or ("0" if column.role == "survived" else None)
    if "survived" in draft.given:
        # Most intervals are survived.
        return "0" if by_name == "0" or (by_name is None and column.rows_with({"0"}).mean() <= 0.5) else None
    return "0" if name_key(column.name) == "k" else by_name


def _meanings(draft: Draft, column: Coded, said: Mapping[str, str], is_alone: bool) -> Meanings:
    """A list of unfamiliar failures adds to the usual words and the usual code. Any other is the whole list."""
    name, levels, failure = column.name, column.levels, _failure_code(draft, column)
    said = {key: word for key, word in said.items() if is_alone or key in levels}
    for code, other in ("01", "10"):
        if said.get(code) in ("alive", "succeeded") and failure in (code, None):
            failure = other
    usual: Meanings = {key: meaning_of(key) for key in levels}
    told = [key for key, word in said.items() if word == "failed"]
    if not told and not (is_alone and "failed" in draft.given):
        # Once one number needs a meaning, 0 and 1 may not have their usual ones.
        has_more = any(key.isdecimal() and key not in ("0", "1", *said) for key in levels) and not is_told(
            draft, name
        )
        if failure and not (
            has_more and not _are_rare(column, [k for k in levels if k.isdecimal() and k not in "01"], draft)
        ):
            usual |= {key: "failed" if key == failure else "alive" for key in "01"}
        if by_name := code_for_failure(name):
            usual |= {answer: "failed" if code == by_name else "alive" for answer, code in ANSWERS.items()}
        _note_absent(draft, column, said)
        return {key: said.get(key, usual[key]) for key in levels}
    if failure and all(np.isnan(to_number(key)) for key in told):
        usual[failure] = "failed"
    is_whole = not told or any(meaning_of(key) == "failed" for key in told)
    # With one of two codes listed, the other needs no remark.
    plain = ("0", "1") if {"0", "1"} & set(told) else (str(1 - int(failure or "1")),)
    is_closed = "alive" in draft.given and (is_alone or "alive" in said.values())
    rest = [key for key in levels if key not in said]
    failures = [key for key in rest if usual[key] == "failed"]
    strange = [key for key in rest if usual[key] is None and key not in plain]
    meanings: Meanings = {key: said.get(key, usual[key] or "alive") for key in levels}
    meanings |= dict.fromkeys(failures, "unknown" if is_whole else "failed") | dict.fromkeys(
        strange * is_closed
    )
    column.meanings = meanings
    for key in (key for key in told if key not in levels and key != BLANK):
        near = suggestion(
            _typed(draft, column, key), [levels[other] for other in levels if other not in told]
        )
        if (strange or (failures and is_whole)) and (near or "failed" not in meanings.values()):
            text = f"{option('failed')} lists {_typed(draft, column, key)!r}, which {name} never holds.{near}"
            if column.role not in (*draft.given, "history") and not near:
                draft.ask_columns(
                    f"{text} Which column is {READING[column.role].help}?", "code_never_held", [column.role]
                )
            column.meanings = meanings | dict.fromkeys([*strange, *failures])
            ask_codes(draft, [column], "code_never_held", text)
    _note_absent(draft, column, said)
    for keys, meaning, code in (
        (
            strange * (not is_closed),
            f"taken as alive. List any that says nothing in {option('unknown')}",
            "unlisted_as_alive",
        ),
        (
            failures * is_whole,
            "not counted as failure: those nests count to their last live visit",
            "unlisted_censored",
        ),
        (failures * (not is_whole), "counted as failure too, as usual", "unlisted_as_failed"),
    ):
        if values := [repr(levels[key]) for key in keys]:
            draft.note(
                f"in {name}, what {option('failed')} does not list ({listing(values)}) is {meaning}.", code
            )
    return meanings


def _are_rare(column: Coded, keys: list[str], draft: Draft) -> bool:
    """With `bad_rows="skip"`, a stray 7 among 0s and 1s is a slip."""
    column.meanings = dict.fromkeys(keys)
    return draft.given.get("bad_rows") == "skip" and _has_only_slips(column)


def _typed(draft: Draft, column: Coded, key: str) -> Any:
    codes = (code for word in CODE_LISTS for code in listed_codes(draft.given, word, column.name))
    return next(code for code in codes if code_key(code) == key)


def _note_absent(draft: Draft, column: Coded, said: Mapping[str, str]) -> None:
    for key in [key for key in said if key not in column.keys and key != BLANK][:_MOST_SHOWN]:
        code = _typed(draft, column, key)
        near = suggestion(code, column.text.levels[:200])
        draft.note(
            f"{option(said[key])} lists {code!r}, which {column.name} never holds.{near}", "code_never_held"
        )


def _gaps(draft: Draft) -> tuple[np.ndarray, np.ndarray] | None:
    """In MARK's layout, each nest's days seen alive, and those from then to its last check."""
    roles = ("found", "last_present", "last_checked")
    dates = [dates_in(draft.table, draft.column(role), draft.given)[0] for role in roles]
    days = [one.by_role["date"] for one in dates if one]
    return (days[1] - days[0], days[2] - days[1]) if len(days) == 3 else None


def _settle_by_dates(draft: Draft, column: Coded) -> None:
    """Of two codes, one may be on exactly the nests that had time to fail, and lived less long."""
    if draft.layout is not NESTS or list(column.meanings.values()) != [None, None] or "failed" in draft.given:
        return
    if (days := _gaps(draft)) is None:
        return
    lived, gaps = days
    for lost, other in permutations(column.levels):
        failed, rest = column.rows_with({lost}), column.rows_with({other})
        is_exact = (gaps[failed] > 0).all() and (gaps[rest] == 0).all()
        if (
            is_exact
            and min(failed.sum(), rest.sum()) >= _FEWEST_AS_EVIDENCE
            and lived[failed].mean() < lived[rest].mean()
        ):
            column.meanings = {lost: "failed", other: "succeeded"}
            reason = (
                f"{draft.column('last_checked')} is after {draft.column('last_present')} on every row with code "
                f"{column.levels[lost]}, and on no other"
            )
            draft.reasons |= dict.fromkeys(("failed", "succeeded"), reason)
            draft.note(f"{reason}, so that code is taken to mean failure.", "codes_by_dates", "info")


def _doubt_column(draft: Draft, column: Coded) -> None:
    """A column that went by its name is in doubt beside another with such a name, which tells another story."""
    if column.role in (*draft.given, "history"):
        return
    cells, is_open, rivals = draft.cells, None in column.meanings.values(), []
    if (
        not is_open
        and draft.layout is NESTS
        and name_key(draft.column("last_present")) + name_key(column.name) == "lastpresentfate"
    ):
        return  # MARK's own names
    unit = draft.column("id") if draft.layout in (VISITS, INTERVALS) else None
    for name in draft.table.columns:
        key = name_key(name)
        if not _FATE_NAME.search(key) or _ABOUT_A_FATE.search(key) or name in draft.taken:
            continue
        text = held_codes(cells.table.columns[name])
        if name in draft.table.only_covariates or not 2 <= len(text.levels) <= MOST_FATES:
            continue
        keys = set(map(code_key, text.levels))
        if not is_open and not (keys <= {"0", "1", *ANSWERS} or "failed" in map(meaning_of, keys)):
            continue
        if (
            unit
            and (column.role == "status" or not is_open)
            and not cells.varies(name, cells.groups(unit, draft.column("season")))
        ):
            continue  # a final fate, which is compared once the visits are in order
        failed, others = (
            column.rows_with([key for key, word in column.meanings.items() if word in words])[: len(text)]
            for words in (("failed",), ("alive", "hatched", "succeeded"))
        )
        tallies = [
            np.bincount(text.codes[rows] + 1, minlength=len(text.levels) + 1)[1:] for rows in (failed, others)
        ]
        rivals += [name] * bool(is_open or np.minimum(*tallies).sum() > 0.05 * failed.sum())
    if is_open and not rivals and (why := _why_not_fates(draft, column)):
        text_ = f"{why}. Which column is {READING[column.role].help}?"
        draft.ask_columns(text_, "rival_columns", [column.role], also=FATE_LISTS * ("failed" in draft.given))
    if rivals:
        names = [column.name, *rivals]
        choices = [Choice(f"it is {name}", {column.role: name}) for name in names]
        text_ = f"Which of {listing([repr(name) for name in names])} is {READING[column.role].help}?"
        draft.ask_columns(text_, "rival_columns", [column.role], choices)


def _why_not_fates(draft: Draft, column: Coded) -> str | None:
    """Why a column with a usual name but unfamiliar codes may hold something else."""
    said = meanings_of(draft.given, column.name)
    if "failed" in draft.given and 2 * len(said.keys() & column.levels.keys()) < max(len(said), 1):
        return f"{column.name} does not hold most of the codes that were listed"
    if draft.layout is not NESTS and np.mean(column.text.codes < 0) > 0.5:
        return f"{column.name} is mostly blank"
    if (
        column.role == "status"
        and not any(column.meanings.values())
        and draft.cells.contents(draft.column("id"))
    ):
        return f"The counts of eggs could give the state too, as {option('contents')}"
    return None


def _is_two_way(column: Coded) -> bool:
    return all(key in ("0", "1", *ANSWERS) for key, word in column.meanings.items() if word == "alive")


def _lists(draft: Draft, column: Coded) -> dict[str, list[Any]]:
    """The column's codes under each keyword, with any that were given though it does not hold them."""
    lists: dict[str, list[Any]] = {
        word: list(listed_codes(draft.given, word, column.name)) for word in CODE_LISTS
    }
    said, words = meanings_of(draft.given, column.name), set(column.meanings.values())
    is_final = (
        column.role == "fate"
        and draft.layout is not VISITS
        and not words & {"hatched", "succeeded"}
        and _is_two_way(column)
    )
    for key, word in column.meanings.items():
        if key not in said:
            is_success = (word == "hatched" and "hatched" not in draft.layout.keywords) or (
                word == "alive" and is_final
            )
            level = column.levels[key]
            lists["succeeded" if is_success else word or "mistyped"].append(
                int(key) if key == level and key.isdecimal() else level
            )
    return lists


def _record(draft: Draft, columns: list[Coded]) -> None:
    by_column = {column.name: _lists(draft, column) for column in columns}
    words: dict[str, set[str]] = {}
    for lists in by_column.values():
        for word, codes in lists.items():
            for code in codes:
                words.setdefault(code_key(code), set()).add(word)
    for word in CODE_LISTS:
        value: Any = list(
            {code_key(code): code for lists in by_column.values() for code in lists[word]}.values()
        )
        if value and any(len(own) > 1 for own in words.values()):
            value = {name: lists[word] for name, lists in by_column.items() if lists[word]}
        if word in draft.given and value == draft.given[word]:
            continue
        if value or word in FATE_LISTS:
            reason = draft.reasons.get(word, "")
            origin: Any = (
                "evidence"
                if reason
                else "default"
                if not value or word == "mistyped" or word in draft.given
                else "name"
            )
            draft.take(word, value, origin, reason)


def ask_codes(draft: Draft, columns: list[Coded], why: str, doubt: str = "") -> NoReturn:
    """One question for all the codes, with a tally of each."""
    columns = [column for column in columns if None in column.meanings.values()] or columns
    evidence = pd.concat([_tallies(draft, column, len(columns) > 1) for column in columns], ignore_index=True)
    text = (
        f"{draft.table.source}: {f'{doubt} ' * bool(doubt)}What do the codes in "
        f"{listing([c.name for c in columns])} mean?"
    )
    if len(evidence) > _MOST_SHOWN:
        text += f" There are {counted(len(evidence), 'code')}, so check that this is the right column."
    known: dict[str, list[Any]] = {}
    for column in columns:
        for word, codes in _lists(draft, column).items():
            known.setdefault(word, []).extend(codes)
    known = {word: known[word] for word in FATE_LISTS if known[word]}
    draft.ask(Question(text, FATE_LISTS, evidence[:_MOST_SHOWN], (), "which_codes", FATE_LISTS, known), why)


def _tallies(draft: Draft, column: Coded, with_name: bool) -> pd.DataFrame:
    """The open codes first, and then the commonest."""
    codes, layout = column.text.codes, draft.layout
    rows = "nests" if layout in (NESTS, OUTCOMES) else "entries" if layout is HISTORIES else "rows"
    facts: dict[str, Any] = {rows: np.ones(len(codes), dtype=int)}
    if layout is NESTS and (gaps := _gaps(draft)):
        facts |= {"with a visit after the last live one": gaps[1] > 0, "mean days seen alive": gaps[0]}
    elif layout is OUTCOMES and draft.column("days"):
        facts["mean days"] = draft.table.numbers(draft.column("days"))
    elif layout in (VISITS, INTERVALS) and draft.column("id"):
        ids = held_codes(draft.table.columns[draft.column("id")]).codes
        facts["as an id's last row"] = ~pd.Series(ids).duplicated(keep="last").to_numpy()
    frame = pd.DataFrame(facts)[codes >= 0].groupby(codes[codes >= 0])
    tallies = frame.agg({name: "mean" if name.startswith("mean") else "sum" for name in facts}).round()
    meanings = [column.meanings.get(column.keys[at]) or "" for at in tallies.index]
    tallies.insert(0, "code", [column.text.levels[at] for at in tallies.index])
    tallies = tallies.assign(**({"column": column.name} if with_name else {}), **{"taken as": meanings})
    tallies = tallies.sort_values(["taken as", rows], ascending=[True, False], kind="stable")
    return tallies if any(meanings) else tallies.drop(columns="taken as")
