"""Notes as data: a sentence for people, with a code and fields for programs."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, Literal, Self

Severity = Literal["info", "warning", "error"]


class Note(str):
    """A sentence about a result, which also says in data what it is about.

    Attributes
    ----------
    code : str
        The kind of note, such as ``"not_converged"``. Test this, since the wording may change.
    severity : {"info", "warning", "error"}
        An ``"info"`` says what was done, and a ``"warning"`` that a number may mislead.
    fields : mapping
        The names and numbers that the sentence mentions.
    """

    code: str
    severity: Severity
    fields: Mapping[str, Any]

    def __new__(cls, text: str, code: str, severity: Severity = "warning", **fields: Any) -> Self:
        note = super().__new__(cls, text)
        note.code, note.severity, note.fields = code, severity, fields
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return str(self), self.code

    def reworded(self, text: str, **fields: Any) -> "Note":
        """The same note in other words, as when a table says which of its models the note is about."""
        return Note(text, self.code, self.severity, **{**self.fields, **fields})

    def details(self) -> dict[str, Any]:
        """The note in the types that JSON has."""
        return {
            "text": str(self),
            "code": self.code,
            "severity": self.severity,
            "fields": plain(self.fields),
        }


def as_note(text: str) -> Note:
    """Users may give notes of their own, to `Study` or `exportable`, as plain text."""
    return text if isinstance(text, Note) else Note(text, "other")


def with_code(notes: Iterable[str], *codes: str) -> list[Note]:
    """The notes that have one of these codes."""
    return [note for note in map(as_note, notes) if note.code in codes]


def plain(value: Any) -> Any:
    """A value in the types that JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool | Integral):
        return value
    if isinstance(value, Real):
        return float(value) if abs(float(value)) < float("inf") else None
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [plain(item) for item in value]
    return str(value)
