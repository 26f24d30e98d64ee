"""What only a file's owner can say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from nestglm.display import Displayed, Part, text_table
from nestglm.errors import DataError, listing
from nestglm.keywords import option

# A question fits on a screen.
_ROWS_SHOWN, _CELL_WIDTH = 16, 56


class Choice(NamedTuple):
    """One answer to a `Question`.

    Attributes
    ----------
    label : str
        The case in which it is the right one.
    keywords : mapping
        What to add to the call of `read`. None takes a keyword away.
    """

    label: str
    keywords: Mapping[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Question(Displayed):
    """Something that must be said before a file can be read.

    Attributes
    ----------
    text : str
        The question.
    keywords : tuple of str
        The names of the keywords of `read` that answer it.
    evidence : pandas.DataFrame
        What the file shows. For codes its first column is `code`, and for columns it is `column`.
    choices : tuple of Choice
        The possible answers, or nothing where the answer is free.
    code : str
        Its kind: ``"which_sheet"``, ``"which_layout"``, ``"which_columns"``, ``"which_codes"``,
        ``"impossible_rows"``, or the code of a problem that one keyword settles, such as ``"date_order"``.
    needed : tuple of str
        Those of `keywords` that are open. The others may be given too, to correct or add to the reading.
    known : mapping
        What the others have been taken for so far.
    """

    text: str
    keywords: tuple[str, ...]
    evidence: pd.DataFrame = field(default_factory=pd.DataFrame)
    choices: tuple[Choice, ...] = ()
    code: str = "other"
    needed: tuple[str, ...] = ()
    known: Mapping[str, Any] = field(default_factory=dict)

    def asked(self) -> list[Part]:
        """The question and its evidence."""
        if self.evidence.empty or self.code == "impossible_rows":
            return list(self.text.split("\n"))
        more = [_shortened(str(name), 24) for name in self.evidence.iloc[_ROWS_SHOWN:, 0]]
        shown = self.evidence.head(_ROWS_SHOWN).map(_shortened)
        return [self.text, shown, *[f"There are also {listing(more, 30)}."] * bool(more)]

    def parts(self) -> Sequence[Part]:
        return [*self.asked(), *self.answers()]

    def answers(self) -> list[str]:
        """A line for each choice, and one for the other keywords that are open."""
        lines = [f"If {choice.label}, {advice(choice.keywords)}." for choice in self.choices]
        offered = {name for choice in self.choices for name in choice.keywords}
        if rest := [name for name in self.needed or self.keywords if name not in offered]:
            names = listing([option(name) for name in rest], 12, "or" if self.choices else "and")
            lines.append(f"You may also answer with {names}." if self.choices else f"Answer with {names}.")
        return lines

    def message(self) -> str:
        """As it is printed, but with no line broken."""
        return "\n".join(
            part if isinstance(part, str) else f"\n{text_table(part)}\n" for part in self.parts()
        )

    def error(self, code: str) -> DataError:
        """The refusal that puts this question. Its code says which doubt led to it."""
        error = DataError(self.message(), code=code)
        error.questions = (self,)
        return error

    def to_dict(self) -> dict[str, Any]:
        """The question as lists and dictionaries, with a dictionary for each row of the evidence."""
        return {
            "text": self.text,
            "code": self.code,
            "keywords": list(self.keywords),
            "needed": list(self.needed),
            "known": dict(self.known),
            "evidence": self.evidence.astype(object).where(self.evidence.notna(), None).to_dict("records"),
            "choices": [{"label": label, "keywords": dict(keywords)} for label, keywords in self.choices],
        }


def advice(keywords: Mapping[str, Any]) -> str:
    """`leave out at= and give age=False`."""
    steps = [f"leave out {option(name)}" for name, value in keywords.items() if value is None]
    if given := ", ".join(option(name, value) for name, value in keywords.items() if value is not None):
        steps.append(f"give {given}")
    return " and ".join(steps)


def _shortened(cell: Any, width: int = _CELL_WIDTH) -> Any:
    return f"{cell[: width - 3]}..." if isinstance(cell, str) and len(cell) > width else cell
