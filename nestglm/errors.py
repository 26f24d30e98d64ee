"""The errors and the warning that nestglm raises, and the phrases they share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, SupportsFloat

from nestglm.notes import Note, Severity, as_note
from nestglm.spelling import keyword


class NestglmError(ValueError):
    """Base of every error that nestglm raises for bad input.

    Like a `Note`, it has a `code`, a `severity` and `fields`. Test those, since the wording may change.
    """

    severity: Severity = "error"

    def __init__(self, *args: object, code: str | None = None, **fields: Any) -> None:
        super().__init__(*args)
        # An error made from a note, or from another error's `note`, is about the same thing.
        given = as_note(args[0] if args and isinstance(args[0], str) else "")
        self.code: str = code or given.code
        self.fields: Mapping[str, Any] = {**given.fields, **fields}

    @property
    def note(self) -> Note:
        """The error as a note, for a result that goes on without the part that failed."""
        return Note(str(self), self.code, self.severity, **self.fields)


class DataError(NestglmError):
    """The data can't be read, or can't be true."""

    # Readings that would work, as (the case in which each is right, the keywords to add).
    proposals: Sequence[tuple[str, Mapping[str, Any]]] = ()
    # The readers' open `Question`s, the most basic first.
    questions: Sequence[Any] = ()


class FormulaError(NestglmError):
    """A formula can't be parsed or evaluated."""


class FitError(NestglmError):
    """A model can't be fitted, compared or used as asked."""


class NestglmWarning(UserWarning):
    """Something was left out, assumed or found doubtful. The same text is kept in `notes`."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.note = as_note(args[0] if args and isinstance(args[0], str) else "")
        self.code, self.severity, self.fields = self.note.code, self.note.severity, self.note.fields


# Our decorators run in contextlib's frames, and cached properties in functools'.
_OURS = ("nestglm", "contextlib", "functools")


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside nestglm, and how many calls up it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


_GATHERED: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


@contextmanager
def gathered_notes() -> Iterator[list[str]]:
    """Collect the notes raised within, in this thread alone, instead of warning of them."""
    notes: list[str] = []
    token = _GATHERED.set(notes)
    try:
        yield notes
    finally:
        _GATHERED.reset(token)


def warn(notes: Iterable[str]) -> None:
    """Raise each distinct note once, at the user's own line."""
    if (gathered := _GATHERED.get()) is not None:
        gathered.extend(dict.fromkeys(notes))
        return
    for note in dict.fromkeys(notes):
        warnings.warn(note, NestglmWarning, stacklevel=caller()[1])


def one_of(option: str, value: Any, choices: Sequence[str]) -> str:
    """The value of an option, once it is known to be among its choices."""
    if not isinstance(value, str) or value not in choices:
        raise FitError(
            f"{keyword(option, value)} is not known. Use {listing(list(map(repr, choices)), joint='or')}.",
            code="bad_option",
            option=option,
        )
    return value


def listing(items: Sequence[object], most: int = 8, joint: str = "and") -> str:
    """`a, b and c`, or `a, b and 12 more`."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return "".join(words) if len(words) < 2 else f"{', '.join(words[:-1])} {joint} {words[-1]}"


def counted(number: SupportsFloat, noun: str, plural: str | None = None) -> str:
    """`1 nest`, `2 nests`."""
    return f"{float(number):,.10g} {noun if number == 1 else plural or noun + 's'}"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """` Did you mean 'x'?` for the nearest choice, or nothing when none is near."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""
