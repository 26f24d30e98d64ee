"""A reading as far as it is settled, and the questions about its layout and columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from nestglm.errors import counted
from nestglm.keywords import READING
from nestglm.notes import Note, Severity
from nestglm.readers.infer.profile import Profile, hints
from nestglm.readers.questions import Choice, Question
from nestglm.readers.roles import LAYOUTS, Layout
from nestglm.readers.spec import Origin
from nestglm.tables.table import Table


class Draft:
    def __init__(self, table: Table, given: Mapping[str, Any]) -> None:
        self.table, self.given = replace(table, notes=[]), dict(given)
        # Cells that were cut wrongly are no evidence.
        if (
            table.faults
            and not (faulty := np.isin(table.rows, np.concatenate([r for r, _ in table.faults]))).all()
        ):
            self.table = self.table.take(~faulty)
        self.keywords = dict(given)
        self.origins: dict[str, Origin] = {}
        self.reasons: dict[str, str] = {}
        self.notes: list[str] = []

    @property
    def layout(self) -> Layout:
        return LAYOUTS[self.keywords["layout"]]

    @cached_property
    def cells(self) -> Profile:
        return Profile(self.table, self.given)

    @property
    def taken(self) -> set[str]:
        """The columns that play a role so far."""
        values = [
            value for name, value in self.keywords.items() if READING[name].topic == "columns" and value
        ]
        return {name for value in values for name in (value if isinstance(value, list) else [value])}

    def column(self, role: str) -> Any:
        """The column that plays a role, or the last of an id's; None if there is none."""
        name = self.keywords.get(role) or None
        return name[-1] if role == "id" and isinstance(name, list) else name

    def take(self, keyword: str, value: Any, origin: Origin, reason: str = "") -> None:
        self.keywords[keyword], self.origins[keyword] = value, "given" if keyword in self.given else origin
        self.reasons[keyword] = reason

    def note(self, text: str, code: str, severity: Severity = "warning", **fields: Any) -> None:
        self.notes.append(Note(f"{self.table.source}: {text}", code, severity, **fields))

    def ask(self, question: Question, why: str) -> NoReturn:
        """`why` is the code of the doubt that led to the question."""
        raise question.error(why)

    def ask_layout(self, text: str, why: str, layouts: Iterable[Layout] = ()) -> NoReturn:
        """The likelier `layouts` are offered first. The owner may name any."""
        offered = list(layouts) or list(LAYOUTS.values())
        choices = tuple(Choice(f"each row is {layout.row_is}", {"layout": layout.name}) for layout in offered)
        text = f"{self._opening()} {text} What is a row?"
        self.ask(Question(text, ("layout",), self._columns(()), choices, "which_layout", ("layout",)), why)

    def ask_columns(
        self,
        text: str,
        why: str,
        needed: Sequence[str],
        choices: Sequence[Choice] = (),
        also: Sequence[str] = (),
    ) -> NoReturn:
        """One question for all the columns: those that are open, and those that went by their names."""
        layout = self.layout
        roles = [*layout.spellings, *(role for need in layout.needs for role in need)]
        others = [
            name
            for name in ("layout", *roles, *also)
            if name not in self.given and name not in ("freq", "cause")
        ]
        keywords = tuple(dict.fromkeys([*needed, *others]))
        known = {
            name: self.keywords[name] for name in keywords if name not in needed and self.keywords.get(name)
        }
        row = f"Each {'is' if 'layout' in self.given else 'seems to be'} {layout.row_is}."
        text = f"{self._opening()} {row} {text}"
        evidence = self._columns(needed, [name for choice in choices for name in choice.keywords.values()])
        self.ask(
            Question(text, keywords, evidence, tuple(choices), "which_columns", tuple(needed), known), why
        )

    def _opening(self) -> str:
        return f"{self.table.source} has {counted(len(self.table), 'row')}."

    def _columns(self, needed: Sequence[str], rivals: Sequence[Any] = ()) -> pd.DataFrame:
        """What each column holds. In a wide table, those that bear on the question come first."""
        roles = [role for role in self.keywords if READING[role].topic == "columns" and role not in needed]
        taken = {name: role for role in roles if isinstance(name := self.column(role), str)}
        names = list(self.table.columns)
        if len(names) > 16:
            wanted = needed or (
                "id",
                "date",
                "found",
                "last_present",
                "last_checked",
                "days",
                "fate",
                "count",
            )
            names.sort(
                key=lambda n: (n not in rivals, n not in taken, not any(hints(role, n) for role in wanted))
            )
        rows = [(name, self.cells.described(name), taken.get(name, "")) for name in names]
        frame = pd.DataFrame(rows, columns=["column", "holds", "taken as"])
        return frame if taken else frame.drop(columns="taken as")
