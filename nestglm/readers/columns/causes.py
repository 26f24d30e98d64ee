"""The cause of each failure, from words or codes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted, listing, suggestion
from nestglm.keywords import option
from nestglm.readers.layouts.units import Units
from nestglm.readers.problems import Reading
from nestglm.tables.cells import Text, as_text, cell_text, folded
from nestglm.tables.numerals import to_number

# A cell made only of these names no cause. `unknown predator` does.
_VAGUE = re.compile(
    r"unk(?:n|nown)?|uncertain|undetermined|unclear|unsure|not?|none|known|determined|recorded|causes?|reason"
    r"|of|nest|fail(?:ed|ure)?|unsuccessful|los[st]"
)


def read_causes(
    reading: Reading, ends: Array, lost: Array, units: Units | None = None
) -> pd.Categorical | None:
    """Each interval's cause: missing if it was survived, or the cause is unknown. `ends` are the last rows."""
    if (name := reading.roles.get("cause")) is None:
        return None
    text, rows = as_text(reading.table.columns[name]), ends[lost]
    if units is not None:
        # The cause may be written on another of the nest's visits.
        written = units.last_where(text.codes >= 0)[rows]
        rows = np.where((text.codes[rows] < 0) & (written >= 0), written, rows)
    losses = np.bincount(text.codes[rows] + 1, minlength=len(text.levels) + 1)[1:]
    if "causes" in reading.options:
        cause_of = _as_told(reading, name, text, losses, reading.options["causes"])
        causes = sorted(reading.options["causes"])
    else:
        cause_of = _as_written(reading, name, text, losses)
        causes = sorted(set(cause_of.values()))
    numbers = {cause: number for number, cause in enumerate(causes)}
    by_row = text.spread([numbers.get(cause_of.get(_key(level), ""), -1) for level in text.levels], -1)
    reading.meanings.setdefault(name, f"causes: {listing(causes)}")
    codes = np.full(len(lost), -1)
    codes[lost] = by_row[rows]
    return pd.Categorical.from_codes(codes, causes)


def _key(value: object) -> str:
    """1, 1.0 and '1' are one code, and words are the same in any case or spacing."""
    text = cell_text(value).strip()
    if not np.isnan(number := to_number(text)):
        return cell_text(number)
    # `predated?` says less than `predated`.
    return (folded(text) or text) + "?" * ("?" in text)


def _is_vague(level: str) -> bool:
    return all(_VAGUE.fullmatch(word) for word in re.findall(r"[^\W_]+", level.casefold()))


def _as_written(reading: Reading, name: str, text: Text, losses: Array) -> dict[str, str]:
    """Each value on a failed nest is a cause, under its commonest spelling."""
    cause_of: dict[str, str] = {}
    vague, unknown = [], {_key(value) for value in reading.options.get("unknown", ())}
    for at in np.argsort(-losses, kind="stable")[: np.count_nonzero(losses)]:
        level = text.levels[at]
        if _is_vague(level) or _key(level) in unknown:
            vague.append(repr(level))
        else:
            cause_of.setdefault(_key(level), level)
    if vague:
        reading.note_table(
            f"a failure whose {name} is {listing(vague, joint='or')} is of unknown cause.",
            code="vague_causes",
        )
    return cause_of


def _as_told(
    reading: Reading, name: str, text: Text, losses: Array, told: Mapping[str, Sequence[Any]]
) -> dict[str, str]:
    cause_of: dict[str, str] = {}
    held = {_key(level) for level in text.levels}
    for cause, values in told.items():
        if not cause.strip() or "`" in cause:
            reading.refuse_table(
                f"{option('causes')} has the name {cause!r}, which no formula could use. Give a plain word.",
                code="bad_keyword_value",
            )
        for value in values:
            if (other := cause_of.setdefault(_key(value), cause)) != cause:
                reading.refuse_table(
                    f"{option('causes')} lists {value!r} under both {other} and {cause}. Keep it in one.",
                    code="code_in_two_lists",
                )
            elif _key(value) not in held:
                reading.note_table(
                    f"{option('causes')} lists {value!r}, which {name} never holds.{suggestion(value, text.levels)}",
                    code="code_never_held",
                )
    rest = [at for at in np.flatnonzero(losses) if _key(text.levels[at]) not in cause_of]
    if rest:
        reading.note_table(
            f"{option('causes')} does not list {listing([repr(text.levels[at]) for at in rest], joint='or')}, "
            f"which leaves {counted(losses[rest].sum(), 'failure')} of unknown cause.",
            code="unlisted_causes",
        )
    return cause_of
