"""Whether a reading is plausible, judged once its rows are in order. What was given is not doubted."""

import re

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.keywords import FATE_LISTS, option
from nestglm.readers.columns.fates import FAILED, code_key, held_codes
from nestglm.readers.infer.clocks import doubt_clocks, settle_where_taken
from nestglm.readers.infer.codes import ask_codes, coded_columns, is_told
from nestglm.readers.infer.draft import Draft
from nestglm.readers.infer.profile import WEEK, hints
from nestglm.readers.infer.words import code_for_failure, meaning_of, worded_columns
from nestglm.readers.layouts.assemble import FEWEST_TO_DOUBT
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice
from nestglm.readers.roles import INTERVALS, NESTS, OUTCOMES, VISITS
from nestglm.tables.cells import Text, as_text, name_key

# In standard errors.
_CLEARLY_LONGER = 2.5
_FEWEST_STEPS = 20
_FINAL_FATE = re.compile(
    r"(nest|final|n|no|num|number|young|chicks)?(fate|outcome|result|fledged?|fledglings|success(ful)?)"
)


def revised(draft: Draft, reading: Reading) -> bool:
    """Ask about whatever the cells contradict. True if they settled a keyword, so that it must be built again."""
    layout, states = draft.layout, reading.states
    if layout is NESTS and "fate" in states:
        _doubt_codes_by_dates(draft, reading)
    if layout is OUTCOMES and "fate" in states and (days := _days_at_risk(reading)) is not None:
        _doubt_codes_by_days(draft, states["fate"], days)
    if layout is VISITS and reading.units is not None:
        if "status" in states and "fate" not in states:
            _doubt_first_visits(draft, reading)
            _compare_final_fates(draft, reading)
        elif "fate" in states and (date := reading.dates.get(reading.roles["date"])) is not None:
            units = reading.units
            last = np.append(states["fate"], FAILED + 1)[units.last_where(states["fate"] <= FAILED)]
            _doubt_codes_by_days(draft, last, np.where(units.begins, units.each(np.maximum, date) - date, 0))
    if layout is INTERVALS and reading.units is not None:
        if "survived" in states:
            _doubt_repeated_failures(draft, reading)
        _note_lengths(draft, reading)
    unsure = [
        role
        for role in reading.roles
        if role not in draft.given and any(role in need for need in layout.needs)
    ]
    if unsure and [problem.code for problem in reading.problems] == ["no_intervals"]:
        text = f"Read so, no {layout.unit} is seen alive and then again later. Are these the right columns?"
        draft.ask_columns(
            text,
            "no_intervals",
            [role for role in unsure if role in layout.keywords],
            also=["contents"] * (layout is VISITS),
        )
    doubt_clocks(draft, reading)
    return layout is INTERVALS and settle_where_taken(draft, reading)


def _is_assumed(draft: Draft, role: str) -> bool:
    """Whether the column holds 0 and 1, whose meanings went by custom."""
    codes = [code_key(code) for word in FATE_LISTS for code in _listed(draft, word, role)]
    return not is_told(draft, draft.column(role)) and bool({"0", "1"} & set(codes))


def _listed(draft: Draft, word: str, role: str) -> list[object]:
    codes = draft.keywords.get(word, [])
    return codes.get(draft.column(role), []) if isinstance(codes, dict) else codes


def _ask_reversed(draft: Draft, role: str, evidence: str) -> None:
    [column] = [column for column in coded_columns(draft) if column.role == role]
    column.meanings = {key: meaning_of(key) for key in column.levels}
    ask_codes(
        draft,
        [column],
        "codes_contradicted",
        f"{column.name} may not be coded in the usual way, since {evidence}.",
    )


def _doubt_codes_by_dates(draft: Draft, reading: Reading) -> None:
    """Only a failed nest needs a check after it was last alive. Where the rest have one too, they lived longer."""
    if not _is_assumed(draft, "fate"):
        return
    found, present, checked = (
        reading.dates[reading.roles[role]] for role in ("found", "last_present", "last_checked")
    )
    failed, survived = reading.states["fate"] == FAILED, reading.states["fate"] < FAILED
    impossible, if_reversed = (np.count_nonzero(fate & (checked == present)) for fate in (failed, survived))
    by_dates = impossible > 2 * if_reversed and (survived.any() or impossible == len(failed) > 1)
    if by_dates and (impossible > 1 or impossible == failed.sum()):
        text = (
            f"{impossible:,} of the {counted(failed.sum(), 'nest')} that would be failures were alive at their "
            "last check"
        )
        _ask_reversed(draft, "fate", text)
    if 2 * if_reversed >= survived.sum() or not failed.any():
        return
    lived, sizes = present - found, np.array([failed.sum(), survived.sum()])
    means = [pd.Series(lived[rows]).mean() for rows in (failed, survived)]
    if means[0] - means[1] > _CLEARLY_LONGER * pd.Series(lived[failed | survived]).std() * np.sqrt(
        (1 / sizes).sum()
    ):
        _ask_reversed(
            draft,
            "fate",
            f"the failures would have lived longer ({means[0]:.1f} days against {means[1]:.1f})",
        )
    if means[0] > means[1]:
        _note_assumed(draft, ", though those nests lived no shorter than the rest")


def _note_assumed(draft: Draft, remark: str = "") -> None:
    code = 0 if "0" in map(code_key, _listed(draft, "failed", "fate")) else 1
    draft.note(
        f"in {draft.column('fate')}, {code} is taken to mean failed{remark}. If {1 - code} does, give "
        f"{option('failed', [1 - code])}.",
        "failure_code_assumed",
    )


def _days_at_risk(reading: Reading) -> Array | None:
    roles = reading.roles
    if "days" in roles:
        return reading.table.numbers(roles["days"])
    return (
        reading.dates[roles["ended"]] - reading.dates[roles["found"]]
        if roles["ended"] in reading.dates
        else None
    )


def _doubt_codes_by_days(draft: Draft, states: Array, days: Array) -> None:
    """No dates can contradict a final fate, but nests that fail are watched for fewer days than the rest."""
    if code_for_failure(draft.column("fate")) or not _is_assumed(draft, "fate"):
        return
    failed, rest = days[(states == FAILED) & (days > 0)], days[(states < FAILED) & (days > 0)]
    if len(failed) and len(rest) and failed.mean() > rest.mean():
        _ask_reversed(
            draft,
            "fate",
            f"the failures would have lasted longer ({failed.mean():.1f} days against {rest.mean():.1f})",
        )
    _note_assumed(draft)


def _doubt_first_visits(draft: Draft, reading: Reading) -> None:
    """Nobody goes on visiting nests that had failed when found, so many such show a misread column."""
    units, failed, name = reading.units, reading.states["status"] == FAILED, reading.roles["status"]
    revisited, has_failed = units.begins & ~np.roll(units.begins, -1), units.each(np.logical_or, failed)
    if 2 * (at_first := (failed & revisited).sum()) <= np.count_nonzero(revisited & has_failed):
        return
    text = f"{counted(at_first, 'nest')} would have failed on the first of several visits"
    if (has_failed != failed).any() and _is_assumed(draft, "status"):
        _ask_reversed(draft, "status", text)
    choices = [
        Choice(f"{name} is the final fate, which the last visit found", {"fate": name, "status": False})
    ]
    if contents := draft.cells.contents(draft.column("id"))[:2]:
        choices.insert(
            0,
            Choice(
                f"{name} is the final fate, and the counts give each visit's state", {"contents": contents}
            ),
        )
    draft.ask_columns(
        f"By {name}, {text}. What gives the state on each visit?",
        "failed_when_found",
        ["status", "fate"],
        choices,
        FATE_LISTS,
    )


def _compare_final_fates(draft: Draft, reading: Reading) -> None:
    """A status such as `inactive` does not say how a nest ended, and one such as `eggs` may miss its end."""
    units, status = reading.units, reading.roles["status"]
    has_failed = units.each(np.logical_or, reading.states["status"] == FAILED)
    worded, have_all_failed = worded_columns(draft.table), bool(has_failed.all())
    for name in (name for name in reading.table.columns if name not in reading.roles.values()):
        if not (
            _FINAL_FATE.fullmatch(name_key(name))
            or name in worded
            or (have_all_failed and hints("fate", name))
        ):
            continue
        text = held_codes(reading.table.columns[name])
        words = np.array([*(meaning_of(code_key(level)) for level in text.levels), None], dtype=object)
        wrong = ((words == "failed")[text.codes] & ~has_failed) | (
            (words == "succeeded")[text.codes] & has_failed
        )
        if wrong.any() and (name in worded or name_key(name) in ("fate", "nestfate", "finalfate", "outcome")):
            doubt = (
                f"{name} and {status} disagree about {counted(len(np.unique(units.codes[wrong])), 'nest')}"
            )
        else:
            codes = np.append(text.codes, -1)[units.last_where(text.codes >= 0)][units.begins]
            shares = pd.Series(has_failed[units.begins]).groupby(codes).mean()
            could_succeed = shares[
                [code for code in shares.index if words[code] not in ("failed", "unknown")]
            ]
            if len(codes) < FEWEST_TO_DOUBT or len(shares) < 2 or not could_succeed.min() > 0.9:
                continue
            doubt = f"Nests fail by {status} whatever {name} says"
        if "fate" in draft.given:
            return
        if "status" not in draft.given:
            choices = [
                Choice(f"{name} says how each nest ended", {"fate": name}),
                Choice(f"{status} alone is to be read", {"status": status, "fate": False}),
            ]
            draft.ask_columns(
                f"{doubt}. Which says how a nest ended?", "fate_contradicts_status", ["fate"], choices
            )
        cure = f"To let {name} say how each nest ended, give {option('fate', name)}."
        draft.note(f"{doubt}, and {status} is what is read. {cure}", "fate_contradicts_status", column=name)


def _doubt_repeated_failures(draft: Draft, reading: Reading) -> None:
    """A nest fails once. If most that fail go on, the column is coded otherwise, or is the nest's final fate."""
    failed, name = reading.states["survived"] == FAILED, reading.roles["survived"]
    if "survived" in draft.given and is_told(draft, name):
        return
    if has_ids := not reading.units.begins.all():
        candidates = {reading.roles["id"]: reading.units.codes}
    elif "id" in draft.given or failed.sum() < 4:
        return
    else:
        columns = {n: c for n, c in reading.table.columns.items() if n not in reading.roles.values()}
        candidates = {
            n: as_text(c).codes + 1 for n, c in columns.items() if isinstance(c, Text) or hints("id", n)
        }
        # A column of causes has only one value for the nests that lived.
        candidates = {
            n: c for n, c in candidates.items() if len(np.unique(c)) > 4 and len(np.unique(c[~failed])) > 1
        }
    for unit, codes in candidates.items():
        sizes, losses = np.bincount(codes), np.bincount(codes, failed)
        is_final = ((losses == 0) | (losses == sizes)).mean() > 0.9 and np.count_nonzero(sizes) > 2
        if (losses > 1).sum() <= max(1, (losses > 0).sum() / 2):
            continue
        if is_final and "fate" not in draft.given:
            final = {"id": draft.keywords["id"] if has_ids else unit, "fate": name, "survived": False}
            text = f"{name} is the same on all the rows of each {unit}. Is it the nest's final fate?"
            choices = [Choice(f"{name} is the final fate of each {unit}", final)]
            draft.ask_columns(text, "final_fate_repeated", ["fate", "id", "survived"], choices, FATE_LISTS)
        if has_ids and _is_assumed(draft, "survived"):
            _ask_reversed(draft, "survived", "most nests that fail would do so more than once")


def _note_lengths(draft: Draft, reading: Reading) -> None:
    if name := reading.roles.get("exposure"):
        days = reading.table.numbers(name)
        earlier, later = reading.units.pairs(days > 0)
        if not len(earlier) and "n" not in reading.roles and np.mean(days > WEEK) > 0.5:
            draft.note(
                f"no nest has two rows, yet each row is taken as one interval between visits. If {name} is Mayfield's "
                f"exposure, which ends at the failure, give {option('layout', 'outcomes')}.",
                "one_interval_each",
            )
        if len(earlier) >= _FEWEST_STEPS and np.mean(days[later] > days[earlier]) > 0.95:
            draft.note(
                f"{name} rises from each of a nest's rows to the next, yet is taken as the length of each interval. "
                "If it is a running total, survival is too high: give the days since the visit before.",
                "running_total",
                biases=True,
            )
