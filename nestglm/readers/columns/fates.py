"""Fates and statuses, as codes or words."""

import re
from collections.abc import Callable

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import listing, suggestion
from nestglm.readers.columns.fate_guesses import Clues, meaning_cures
from nestglm.readers.problems import Fix, Reading
from nestglm.tables.cells import MISSING, Column, Text, as_text, cell_text, folded, name_key, take_cells
from nestglm.tables.numerals import to_number

# In the order in which they can follow each other on one day.
ALIVE, HATCHED, SUCCEEDED, FAILED, UNKNOWN = range(5)

WORDS = {
    ALIVE: "active alive live survived survive surviving ongoing present occupied intact laying incubating "
    "incubation brooding egg eggs nestling nestlings chicks young hatching",
    HATCHED: "hatched hatch",
    SUCCEEDED: "fledged fledge fledglings success successful succeeded",
    FAILED: "failed fail failure unsuccessful depredated depredation predated predation eaten abandoned "
    "abandon abandonment deserted desertion destroyed flooded flood trampled dead died lost",
    UNKNOWN: "unknown unk uncertain undetermined unclear censored",
}
_STATE_OF = {word: state for state, words in WORDS.items() for word in words.split()} | {"?": UNKNOWN}
_LABELS = {ALIVE: "alive", HATCHED: "hatched", SUCCEEDED: "succeeded", FAILED: "failed", UNKNOWN: "unknown"}
_DECLARED = {"alive": ALIVE, "succeeded": SUCCEEDED, "unknown": UNKNOWN}
_MOST_SLIPS = 2
_ANSWERS = {"yes": "1", "y": "1", "no": "0", "n": "0"}
_MEANS_ALIVE = ("surv", "succe", "alive", "active", "hatch", "fledg")
_MEANS_FAILED = ("fail", "dead", "died", "lost", "depred", "predat")


def code_for_failure(name: str) -> str | None:
    """`0` in a column named like `survived`, `1` in one named like `failed`; None if the name doesn't say."""
    key = name_key(name).removeprefix("nest").removeprefix("is")
    if key.startswith(_MEANS_ALIVE) or re.search(r"(?<!un)(?<!no)(?<!not)(success|survived)$", key):
        return "0"
    return "1" if key.startswith(_MEANS_FAILED) or re.search(r"(?<!no)(?<!not)fail(ed|ure)?$", key) else None


def _key(value: object) -> str:
    """1, 1.0, '1' and TRUE are one code, and a word is the same in any case."""
    text = cell_text(value).strip()
    if not np.isnan(number := to_number(text)):
        return cell_text(number)
    return {"true": "1", "false": "0"}.get(folded(text), folded(text) or text)


def _present(reading: Reading, role: str) -> Text:
    text = as_text(reading.table.columns[reading.roles[role]])
    if text.own_type is not None:
        return as_text(take_cells(Text(text.codes, text.levels), np.arange(len(text))))
    return text


def is_coded(reading: Reading, role: str) -> bool:
    """Whether the column holds the codes 0 and 1, whose meaning it can't itself tell."""
    return any(_key(level) in ("0", "1") for level in _present(reading, role).levels)


def has_two_answers(reading: Reading, role: str) -> bool:
    """Whether it holds 0 and 1, or yes and no: then whatever is not failure is success."""
    return any(_key(level) in ("0", "1", *_ANSWERS) for level in _present(reading, role).levels)


def worded_states(column: Column, otherwise: int = UNKNOWN) -> Array:
    """Each cell's state, if it is one of the usual words."""
    text = as_text(column)
    return text.spread([_STATE_OF.get(_key(level), otherwise) for level in text.levels], np.int8(UNKNOWN))


def as_final(states: Array) -> Array:
    """In a row a nest, "alive" is success, unless success has a word of its own."""
    return states if ((states == HATCHED) | (states == SUCCEEDED)).any() else np.maximum(states, SUCCEEDED)


def is_told(reading: Reading) -> bool:
    """Whether the user has said which of the codes 0 and 1 is failure."""
    living = (*reading.options.get("alive", ()), *reading.options.get("succeeded", ()))
    return "failed" in reading.options or any(_key(value) in ("0", "1") for value in living)


def is_asked(reading: Reading) -> bool:
    """Whether a problem already asks which values mean failure."""
    return any("failed" in cure.options for problem in reading.problems for cure in problem.cures)


def code_cures(name: str, *codes: int) -> list[Fix]:
    return [Fix(f"{code} in {name} means failed", {"failed": [code]}) for code in codes]


def check_codes_by_days(reading: Reading, code: str, states: Array, days: Array) -> None:
    """No dates can contradict a final fate, but nests that fail are watched for fewer days than the rest."""
    name, other = reading.roles["fate"], 1 - int(code)
    if code_for_failure(name) or is_told(reading) or is_asked(reading) or not is_coded(reading, "fate"):
        return
    failed, rest = days[(states == FAILED) & (days > 0)], days[(states < FAILED) & (days > 0)]
    if len(failed) and len(rest) and failed.mean() > rest.mean():
        reading.refuse_table(
            f"{name} seems to be coded the other way round: {code} should mean failed, but those nests lasted longer "
            f"({failed.mean():.1f} days against {rest.mean():.1f}). If {other} means failed, give failed=[{other}]; "
            f"if {code} does, give failed=[{code}].",
            *code_cures(name, other, int(code)),
        )
    else:
        reading.note_table(
            f"in {name}, {code} is taken to mean failed. If {other} does, give failed=[{other}]."
        )


def _listed(reading: Reading, name: str, levels: list[str]) -> tuple[list[object] | None, dict[str, int]]:
    """What `failed=` lists for this column, and the states that the other lists give."""
    lists = {word: reading.options[word] for word in ("failed", *_DECLARED) if word in reading.options}
    keys = {_key(level) for level in levels}
    if "status" in reading.roles and "fate" in reading.roles:
        # The lists then serve two columns.
        lists = {word: own for word in lists if (own := [v for v in lists[word] if _key(v) in keys])}
    said: dict[str, str] = {}
    for word, values in lists.items():
        for value in values:
            if said.setdefault(_key(value), word) != word:
                reading.refuse_table(
                    f"{value!r} is in both {said[_key(value)]}= and {word}=. Keep it in one."
                )
            elif word != "failed" and _key(value) not in keys and str(value) not in MISSING:
                reading.note_table(
                    f"{word}= lists {value!r}, which {name} never holds.{suggestion(value, levels)}"
                )
    return lists.get("failed"), {key: _DECLARED[word] for key, word in said.items() if word != "failed"}


def read_states(reading: Reading, role: str, failure_code: str, clues: Callable[[], Clues]) -> Array:
    """Each row's state. `failure_code` is the one of 0 and 1 that means failure, unless the keywords say.

    `clues` is called only if meanings have to be proposed.
    """
    name, text = reading.roles[role], _present(reading, role)
    keys = [_key(level) for level in text.levels]
    failed, declared = _listed(reading, name, text.levels)
    if declared.get(failure_code) in (ALIVE, SUCCEEDED):
        failure_code = str(1 - int(failure_code))
    if failed is not None:
        states = _states_as_told(reading, name, text.levels, failed, declared, failure_code)
    else:
        known = _STATE_OF | {"0": ALIVE, "1": ALIVE, failure_code: FAILED}
        if by_name := code_for_failure(name):
            known |= {answer: FAILED if code == by_name else ALIVE for answer, code in _ANSWERS.items()}
        states = [declared.get(key, known.get(key, -1)) for key in keys]
    if min(states, default=0) < 0:
        _refuse_strange(reading, name, text, states, clues)
    by_state = {
        label: [v for v, s in zip(text.levels, states, strict=True) if s == state]
        for state, label in _LABELS.items()
    }
    reading.meanings[name] = "; ".join(f"{label}: {listing(v, 6)}" for label, v in by_state.items() if v)
    return text.spread([UNKNOWN if state < 0 else state for state in states], np.int8(UNKNOWN))


def _refuse_strange(
    reading: Reading, name: str, text: Text, states: list[int], clues: Callable[[], Clues]
) -> None:
    """A rare value is a slip, whose nest can be skipped. A common one is a code, which needs a meaning."""
    uses = np.bincount(text.codes + 1, minlength=len(states) + 1)[1:]
    strange = {at: level for at, level in enumerate(text.levels) if states[at] < 0}
    errors = [at for at, level in strange.items() if level.startswith("#")]
    reading.refuse(np.isin(text.codes, errors), "which is a spreadsheet's error. Correct the cell.", name)
    if not (strange := {at: level for at, level in strange.items() if at not in errors}):
        return
    # Once one number needs a meaning, 0 and 1 may not have their usual ones.
    if any(level.isdecimal() for level in strange.values()) and not is_told(reading):
        open_levels = strange | {
            at: level for at, level in enumerate(text.levels) if _key(level) in ("0", "1")
        }
    else:
        open_levels = strange
    understood = {_LABELS[state] for at, state in enumerate(states) if state >= 0 and at not in open_levels}
    reading.refuse(
        np.isin(text.codes, list(strange)),
        f"{name} holds {listing([repr(level) for level in strange.values()], 20)}, of unknown meaning. "
        "Correct any slip, or list what each means, as failed=[...], alive=[...], succeeded=[...] or unknown=[...].",
        cures=meaning_cures(reading, text, open_levels, clues(), understood, code_for_failure(name)),
        may_skip=bool(uses[list(strange)].max() <= max(_MOST_SLIPS, len(text) / 1000)),
    )


def _states_as_told(
    reading: Reading,
    name: str,
    levels: list[str],
    failed: list[object],
    declared: dict[str, int],
    failure_code: str,
) -> list[int]:
    """A list of unfamiliar words adds to the usual ones and the usual code. Any other is the whole list."""
    keys, told = [_key(level) for level in levels], {_key(value): value for value in failed}
    is_whole = not told or any(_STATE_OF.get(key) == FAILED for key in told)
    has_codes = any(not np.isnan(to_number(key)) for key in told)
    usual = _STATE_OF if has_codes else _STATE_OF | {failure_code: FAILED}
    # With one of two codes listed, the other needs no remark.
    plain = ("0", "1") if {"0", "1"} & set(told) else (str(1 - int(failure_code)),)
    states, unlisted = [], []
    censored: list[str] = []
    added: list[str] = []
    for level, key in zip(levels, keys, strict=True):
        state = FAILED if key in told else declared.get(key, usual.get(key, ALIVE))
        if key not in told and state == FAILED:
            (censored if is_whole else added).append(repr(level))
            state = UNKNOWN if is_whole else FAILED
        elif key not in (*told, *usual, *plain, *declared):
            if level.startswith("#") or "alive" in reading.options:
                state = -1
            else:
                unlisted.append(repr(level))
        states.append(state)
    for key, value in told.items():
        if key not in keys:
            near = suggestion(value, [level for level, k in zip(levels, keys, strict=True) if k not in told])
            absent = f"failed= lists {value!r}, which {name} never holds.{near}"
            if (unlisted or censored) and (near or FAILED not in states):
                meant = [level for level in levels if repr(level) in near]
                others = [other for other in told.values() if other != value]
                reading.refuse_table(
                    f"{absent} It holds {listing([repr(level) for level in levels], 20)}.",
                    *(Fix(f"{level!r} was meant", {"failed": [*others, level]}) for level in meant),
                )
            else:
                reading.note_table(absent)
    for values, meaning in (
        (unlisted, "taken to mean that the nest was alive. Give unknown=[...] for any that says nothing"),
        (censored, "not counted as failure: those nests count to their last live visit"),
        (added, "counted as failure too, as usual"),
    ):
        if values:
            reading.note_table(f"in {name}, what failed= does not list ({listing(values)}) is {meaning}.")
    return states
