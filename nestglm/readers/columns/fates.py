"""Fates and statuses, by the lists of codes in the reading."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.keywords import option
from nestglm.readers.problems import Reading
from nestglm.tables.cells import MISSING, Column, Text, as_text, cell_text, folded, take_cells
from nestglm.tables.numerals import to_number

# In the order in which they can follow each other on one day.
ALIVE, HATCHED, SUCCEEDED, FAILED, UNKNOWN = range(5)
STATES = {"alive": ALIVE, "hatched": HATCHED, "succeeded": SUCCEEDED, "failed": FAILED, "unknown": UNKNOWN}
ANSWERS = {"yes": "1", "y": "1", "no": "0", "n": "0"}
BLANK = "\0"


def code_key(value: object) -> str:
    """1, 1.0, '1' and TRUE are one code, and a word is the same in any case."""
    text = cell_text(value).strip()
    if text in MISSING:
        return BLANK
    if not np.isnan(number := to_number(text)):
        return cell_text(number)
    return {"true": "1", "false": "0"}.get(word := folded(text), word or text)


def held_codes(column: Column) -> Text:
    """The column as text, without the levels of a factor that never occur."""
    text = as_text(column)
    return (
        text
        if text.own_type is None
        else as_text(take_cells(Text(text.codes, text.levels), np.arange(len(text))))
    )


def listed_codes(options: Mapping[str, Any], word: str, column: str) -> list[Any]:
    """A list serves every column of fates, unless it is given by column."""
    codes = options.get(word, [])
    return codes.get(column, []) if isinstance(codes, Mapping) else codes


def meanings_of(options: Mapping[str, Any], column: str) -> dict[str, str]:
    """The list in which each code stands, by the code's key."""
    return {
        code_key(code): word for word in (*STATES, "mistyped") for code in listed_codes(options, word, column)
    }


def has_two_answers(column: Column) -> bool:
    """Whether it holds 0 and 1, or yes and no: then whatever is not failure is success."""
    return any(code_key(level) in ("0", "1", *ANSWERS) for level in held_codes(column).levels)


def as_final(states: Array) -> Array:
    """In a row a nest, "alive" is success, unless success has a word of its own."""
    return states if ((states == HATCHED) | (states == SUCCEEDED)).any() else np.maximum(states, SUCCEEDED)


def read_states(reading: Reading, role: str) -> Array:
    """Each row's state. A blank is unknown, unless a list has NA."""
    name = reading.roles[role]
    text, meanings = held_codes(reading.table.columns[name]), meanings_of(reading.options, name)
    words = [meanings.get(code_key(level), "error" if level[:1] == "#" else "") for level in text.levels]
    if "" in words:
        unlisted = [repr(level[:40]) for level, word in zip(text.levels, words, strict=True) if not word]
        reading.refuse_table(f"{name} holds {listing(unlisted)}, of unknown meaning.", code="unlisted_codes")
        reading.stop_if_refused()
    for word, problem, code in (
        ("error", "which is a spreadsheet's error. Correct the cell.", "spreadsheet_error"),
        (
            "mistyped",
            f"of unknown meaning. Correct it, or list it, as in {option('failed')}.",
            "mistyped_code",
        ),
    ):
        if word in words:
            reading.refuse(text.spread([own == word for own in words], False), problem, name, code=code)
    by_word = {word: [v for v, own in zip(text.levels, words, strict=True) if own == word] for word in STATES}
    reading.meanings[name] = "; ".join(f"{word}: {listing(v, 6)}" for word, v in by_word.items() if v)
    blank = np.int8(STATES.get(meanings.get(BLANK, ""), UNKNOWN))
    reading.states[role] = text.spread([STATES.get(word, UNKNOWN) for word in words], blank)
    return reading.states[role]
