"""One pass over a table: what each column is, and every problem and note met on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import DataError, counted, listing
from nestglm.notes import Note, Severity, as_note
from nestglm.readers.questions import Choice, Question
from nestglm.readers.roles import Layout
from nestglm.tables.cells import is_missing, text_at
from nestglm.tables.numerals import could_be_thousands
from nestglm.tables.table import Table

_DECIMAL_MARKS = (
    Choice("a comma marks thousands", {"decimal": "."}),
    Choice("a comma marks decimals", {"decimal": ","}),
)


@dataclass(frozen=True, eq=False)
class Problem:
    """`text` gives the cause and the cure. With no positions, it concerns the whole table."""

    text: str
    code: str
    table: Table
    positions: Array = field(default_factory=lambda: np.arange(0))
    id_column: str | None = None
    unit: str = "nest"
    shown_column: str | None = None
    choices: tuple[Choice, ...] = ()
    # The rows' positions in the table as it was opened, if leaving them out would end the problem.
    skippable: Array | None = None

    def cells(self, name: str | None, most: int | None = None) -> list[str]:
        return [text_at(self.table.columns[name], at) if name else "" for at in self.positions[:most]]

    def by_row(self) -> list[tuple[Any, str, str, str]]:
        """The row, id, cell and problem for each row."""
        shown, rows = self.shown_column, self.table.rows[self.positions].tolist()
        return [
            (row, unit, cell, f"{shown} is {cell!r}, {self.text}" if shown else self.text)
            for row, unit, cell in zip(rows, self.cells(self.id_column), self.cells(shown), strict=True)
        ]

    def question(self, also: Sequence[str] = ()) -> Question:
        """For a problem of the whole table, which one of its choices would end."""
        keywords = tuple(
            dict.fromkeys([*(name for choice in self.choices for name in choice.keywords), *also])
        )
        return Question(self.message(), keywords, choices=self.choices, code=self.code, needed=keywords)

    def error(self) -> DataError:
        return self.question().error(self.code) if self.choices else DataError(self.message(), code=self.code)

    def message(self, most: int = 8) -> str:
        if not len(self.positions):
            return f"{self.table.source}: {self.text}"
        place = self.table.place(pd.unique(self.table.rows[self.positions]), most)
        more = ", ..." * (len(self.positions) > most)
        if ids := list(dict.fromkeys(filter(None, self.cells(self.id_column, most)))):
            place += f" ({self.unit}{'s' * (len(ids) > 1)} {', '.join(ids)}{more})"
        if not self.shown_column:
            return f"{place}: {self.text}"
        cells = [repr(cell[:40]) for cell in dict.fromkeys(self.cells(self.shown_column, most))]
        return f"{place}: {self.shown_column} is {listing(cells, most, 'or')}, {self.text}"


def in_order_of_rows(lines: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Sorted as the table's `rows` are, which for stacked sheets are not numbers. Lines with no row come first."""
    order = np.argsort(pd.Index(rows).unique().get_indexer(lines["row"]), kind="stable")
    return lines.iloc[order].drop_duplicates(ignore_index=True)


class Reading:
    """Readers carry on past a bad cell, as NaN, so that all problems are reported together."""

    def __init__(self, table: Table, layout: Layout, keywords: Mapping[str, Any]) -> None:
        """`keywords` name each column exactly. A reading may add notes and rewrite columns, in its own copy."""
        self.table = table = replace(table, columns=dict(table.columns), notes=list(table.notes))
        self.layout, self.options, self.notes = layout, dict(keywords), table.notes
        if isinstance(ids := keywords.get("id"), list):
            *self.options["id_also"], self.options["id"] = ids
        self.roles: dict[str, str] = {
            role: name for role in layout.spellings if (name := self.options.get(role))
        }
        self.problems: list[Problem] = []
        self.meanings: dict[str, str] = {}  # how each column's cells were understood
        # How dates are written, where the cells settled it, as keywords.
        self.settled: dict[str, Any] = {}
        # What building has found so far, by which `infer/` judges whether the reading is plausible.
        self.seasons: Any = None
        self.units: Any = None
        self.intervals: Any = None
        self.states: dict[str, Array] = {}
        self.ignored_times, self.has_years = False, True
        # By row of the table as it is now: where it was at first, and its columns of dates, as days.
        self._origins: Array | None = None
        self.dates: dict[str, Array] = {}
        # What leaving out a unit would cost, as (origins, a value for each).
        self._tallies: dict[str, list[tuple[Array | None, Array]]] = {}

    @property
    def can_skip(self) -> bool:
        """Whether leaving out rows would end every problem found."""
        return bool(self.problems) and all(problem.skippable is not None for problem in self.problems)

    def tally(self, name: str, length: int) -> Array:
        """`freq`, `losses` or `unit` on each row of the table as it was opened; NaN where it is not known."""
        values = np.full(length, np.nan)
        for origins, recorded in self._tallies.get(name, ()):
            values[slice(None) if origins is None else origins] = recorded
        return values

    def _record(self, name: str, values: Array) -> None:
        if self.options.get("bad_rows") == "skip":
            self._tallies.setdefault(name, []).append((self._origins, values))

    def require_cells(self) -> None:
        if not len(self.table):
            self.refuse_table("there are column names, but no rows of data under them.", code="no_rows")
        for name in self.roles.values():
            if uncalculated := self.table.uncalculated(name):
                raise DataError(uncalculated, code="uncalculated_formulas")
        self.stop_if_refused()
        for rows, text in self.table.faults:
            self.refuse(np.isin(self.table.rows, rows), text, code=as_note(text).code)
        if self.table.faults:
            self.keep(~np.isin(self.table.rows, np.concatenate([rows for rows, _ in self.table.faults])))

    def keep(self, rows: Array) -> None:
        """Go on with these rows only: a mask, or positions in the order wanted."""
        self.table = self.table.take(rows)
        self._origins = self._first_positions(np.flatnonzero(rows) if rows.dtype == bool else rows)
        self.dates = {name: days[rows] for name, days in self.dates.items()}
        self.states = {role: states[rows] for role, states in self.states.items()}
        if not len(self.table):
            self.stop_for_no_intervals()

    def _first_positions(self, positions: Array) -> Array:
        return positions if self._origins is None else self._origins[positions]

    def _about(self, rows: Array, text: str, code: str, shown: str | None) -> Problem:
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        positions = positions[np.argsort(self._first_positions(positions))]
        return Problem(text, code, self.table, positions, self.roles.get("id"), self.layout.unit, shown)

    def refuse(
        self, mask: Array, text: str, shown: str | None = None, choices: Sequence[Choice] = (), *, code: str
    ) -> None:
        """Record a problem with these rows, if there are any, showing their cells in column `shown`."""
        if mask.any():
            problem = self._about(mask, text, code, shown)
            if "decimal" not in self.options and any(map(could_be_thousands, problem.cells(shown, 8))):
                choices = (*choices, *_DECIMAL_MARKS)
            skippable = self._first_positions(problem.positions)
            self.problems.append(replace(problem, choices=tuple(choices), skippable=skippable))

    def same_day_failures(self, mask: Array, text: str) -> Array:
        """Refuse failures that have no time in which to happen, or else return them, to be given a day each."""
        if self.options.get("same_day_failure") == "next_day":
            given = f"{counted(mask.sum(), 'failure is', 'failures are')} dated on the last live day"
            self.note(
                mask,
                f"{given}, and taken to have happened within the next day.",
                code="failed_next_day",
                severity="info",
            )
            return mask
        choices = [Choice("such a nest failed within the next day", {"same_day_failure": "next_day"})]
        if self.ignored_times:
            text += " Times of day are ignored, so two times on one day are equal."
            choices.insert(0, Choice("the times of day are to be used", {"times": True}))
        self.refuse(mask, text, choices=choices, code="same_day_failure")
        return np.zeros_like(mask)

    def record_losses(self, losses: Array) -> None:
        """Each row's share of its unit's losses, to say what skipping the unit costs."""
        self._record("losses", losses)

    def record_units(self, begins: Array) -> None:
        """Which rows begin a nest or brood, whose rows are skipped together."""
        self._record("unit", np.cumsum(begins) - 1)

    def refuse_table(self, text: str, *choices: Choice, code: str) -> None:
        self.problems.append(Problem(text, code, self.table, choices=choices))

    def note(
        self,
        mask: Array,
        text: str,
        shown: str | None = None,
        *,
        code: str,
        severity: Severity = "warning",
        **fields: Any,
    ) -> None:
        if mask.any():
            about = self._about(mask, text, code, shown)
            rows = pd.unique(self.table.rows[about.positions])
            self.notes.append(
                Note(about.message(4), code, severity, n_rows=len(rows), rows=rows[:20].tolist(), **fields)
            )

    def note_table(self, text: str, *, code: str, severity: Severity = "warning", **fields: Any) -> None:
        self.notes.append(Note(f"{self.table.source}: {text}", code, severity, **fields))

    def stop_if_refused(self) -> None:
        if self.problems:
            codes = list(dict.fromkeys(problem.code for problem in self.problems))
            raise DataError(
                "\n".join(problem.message() for problem in self.problems), code=codes[0], codes=codes
            )

    def stop_for_no_intervals(self) -> None:
        if not self.problems:
            self.refuse_table(
                f"no {self.layout.unit} was seen alive and then seen again on a later day, so there is no "
                f"interval to estimate survival from. {' '.join(self.notes)}".strip(),
                code="no_intervals",
            )
        self.stop_if_refused()

    def require_filled(self, role: str, where: Array | bool = True) -> None:
        name = self.roles[role]
        empty = is_missing(self.table.columns[name]) & where
        self.refuse(empty, f"{name} is missing. Fill it in, or remove the row.", code="missing_cell")

    def numbers(self, role: str) -> Array:
        name = self.roles[role]
        values = self.table.numbers(name)
        self.refuse(
            self.table.strays(name, values), "which is not a number. Correct it.", name, code="not_a_number"
        )
        return values

    def days(self, role: str) -> Array:
        """Days of exposure."""
        name, days = self.roles[role], self.numbers(role)
        self.require_filled(role)
        self.refuse(
            days < 0, "but days of exposure can't be negative. Correct it.", name, code="negative_number"
        )
        too_long = days > limits.INTERVAL_DAYS
        self.refuse(
            too_long,
            f"which is past the limit of {limits.INTERVAL_DAYS:,} days. Look for a typing slip.",
            name,
            code="past_limit",
        )
        return np.where(too_long, np.nan, days)

    def counts(self, role: str, values: Array | None = None, most: int = limits.COUNT) -> Array:
        """Whole numbers from 0, as floats."""
        name = self.roles[role]
        values = self.numbers(role) if values is None else values
        wrong, large = (values < 0) | (values > np.floor(values)), values > most
        self.refuse(wrong, "but it must be a whole number, 0 or more. Correct it.", name, code="not_a_count")
        self.refuse(
            large, f"which is past the limit of {most:,}. Look for a typing slip.", name, code="past_limit"
        )
        return np.where(wrong | large, np.nan, values) if wrong.any() or large.any() else values

    def frequencies(self) -> Array:
        """How many units each row stands for; 0 where the row is left out."""
        if "freq" not in self.roles:
            return np.ones(len(self.table), dtype=np.int64)
        self.require_filled("freq")
        freq = self.counts("freq", most=limits.FREQUENCY)
        self.note(freq == 0, f"{self.roles['freq']} is 0, so the row is left out.", code="zero_frequency")
        freq = np.where(np.isnan(freq), 1, freq).astype(np.int64)
        self._record("freq", freq)
        return freq
