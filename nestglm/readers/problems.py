"""One pass over a table: what each column is, and every problem and note met on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import DataError, listing, suggestion
from nestglm.readers.roles import Columns, Match, advice_on_columns, could_play, match_columns
from nestglm.tables.cells import is_missing, name_key, text_at
from nestglm.tables.numerals import could_be_thousands
from nestglm.tables.table import Table


class Fix(NamedTuple):
    """Keywords that may end a problem, and the case in which they are right. None takes a keyword away."""

    case: str
    options: Mapping[str, Any]


_DECIMAL_CURES = (
    Fix("a comma marks thousands", {"decimal": "."}),
    Fix("a comma marks decimals", {"decimal": ","}),
)


@dataclass(frozen=True, eq=False)
class Problem:
    """`text` gives the cause and the cure. With no positions, it concerns the whole table."""

    text: str
    table: Table
    positions: Array = field(default_factory=lambda: np.arange(0))
    id_column: str | None = None
    unit: str = "nest"
    shown_column: str | None = None
    cures: tuple[Fix, ...] = ()
    # The rows' positions in the table as it was opened, if leaving them out would end the problem.
    skippable: Array | None = None
    # Whether the layout or the roles may have been mistaken.
    doubts_layout: bool = False

    def cells(self, name: str | None, most: int | None = None) -> list[str]:
        return [text_at(self.table.columns[name], at) if name else "" for at in self.positions[:most]]

    def by_row(self) -> list[tuple[Any, str, str, str]]:
        """The row, id, cell and problem for each row."""
        shown, rows = self.shown_column, self.table.rows[self.positions].tolist()
        return [
            (row, unit, cell, f"{shown} is {cell!r}, {self.text}" if shown else self.text)
            for row, unit, cell in zip(rows, self.cells(self.id_column), self.cells(shown), strict=True)
        ]

    def message(self, most: int = 8) -> str:
        if not len(self.positions):
            return f"{self.table.source}: {self.text}"
        place = self.table.place(self.table.rows[self.positions], most)
        more = ", ..." * (len(self.positions) > most)
        if ids := list(dict.fromkeys(filter(None, self.cells(self.id_column, most)))):
            place += f" ({self.unit}{'s' * (len(ids) > 1)} {', '.join(ids)}{more})"
        if not self.shown_column:
            return f"{place}: {self.text}"
        cells = [repr(cell[:40]) for cell in dict.fromkeys(self.cells(self.shown_column, most))]
        return f"{place}: {self.shown_column} is {listing(cells, most, 'or')}, {self.text}"


def in_order_of_rows(lines: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Sorted as the table's `rows` are, which for stacked sheets are not numbers. Lines with no row come first."""
    return lines.iloc[np.argsort(pd.Index(rows).get_indexer(lines["row"]), kind="stable")].reset_index(
        drop=True
    )


class Reading:
    """Readers carry on past a bad cell, as NaN, so that all problems are reported together."""

    def __init__(
        self, table: Table, layout: Columns, options: Mapping[str, Any], match: Match | None = None
    ) -> None:
        self.table, self.layout, self.options = table, layout, options
        self.match = match or match_columns(layout, table, options)
        self.roles = dict(self.match.roles)
        self.notes = table.notes
        self.problems: list[Problem] = []
        self.meanings: dict[str, str] = {}  # how each column's cells were understood
        self.is_told = True  # whether the layout is more than the nearest of several that don't fit
        self.seasons: Any = None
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

    def require_columns(self) -> None:
        self.stop_if_refused()
        for text, choices in self.match.problems:
            cures = (Fix(f"{name} is the column for {role}", {role: name}) for role, name in choices)
            self.refuse_table(text, *cures)
        if missing := [role for role in self.match.missing if not self.options.get(role)]:
            spare = [name for name in self.table.columns if name not in self.roles.values()]
            able = {role: [name for name in spare if could_play(role, self.table, name)] for role in missing}
            near = "".join(dict.fromkeys(suggestion(next(iter(self.layout.ranks[r])), able[r]) for r in able))
            needs = ", or ".join(listing(need) for need in self.layout.needs)
            self.refuse_table(
                f"no column was recognised as {listing(missing, joint='or')}. Where each row is "
                f"{self.layout.row_is}, the columns needed are {needs}. Name yours, as {missing[0]}='...'."
                f"{near} {advice_on_columns(self.table)}",
                doubts_layout=True,
            )
        elif not len(self.table):
            self.refuse_table("there are column names, but no rows of data under them.")
        for name in self.roles.values():
            if uncalculated := self.table.uncalculated(name):
                raise DataError(uncalculated)
        self.stop_if_refused()
        for rows, text in self.table.faults:
            self.refuse(np.isin(self.table.rows, rows), text)
        if self.table.faults:
            self.keep(~np.isin(self.table.rows, np.concatenate([rows for rows, _ in self.table.faults])))

    def keep(self, rows: Array) -> None:
        """Go on with these rows only: a mask, or positions in the order wanted."""
        self.table = self.table.take(rows)
        self._origins = self._first_positions(np.flatnonzero(rows) if rows.dtype == bool else rows)
        self.dates = {name: days[rows] for name, days in self.dates.items()}
        if not len(self.table):
            self.stop_for_no_intervals()

    def _first_positions(self, positions: Array) -> Array:
        return positions if self._origins is None else self._origins[positions]

    def _about(self, rows: Array, text: str, shown: str | None) -> Problem:
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        positions = positions[np.argsort(self._first_positions(positions))]
        return Problem(text, self.table, positions, self.roles.get("id"), self.layout.unit, shown)

    def refuse(
        self,
        mask: Array,
        text: str,
        shown: str | None = None,
        cures: Sequence[Fix] = (),
        may_skip: bool = True,
    ) -> None:
        """Record a problem with these rows, if there are any, showing their cells in column `shown`."""
        if mask.any():
            problem = self._about(mask, text, shown)
            skippable = self._first_positions(problem.positions) if may_skip else None
            if (
                shown
                and "decimal" not in self.options
                and any(map(could_be_thousands, problem.cells(shown, 8)))
            ):
                cures = (*cures, *_DECIMAL_CURES)
            cures = (*cures, *self._doing_without(shown))
            self.problems.append(replace(problem, cures=cures, skippable=skippable))

    def _doing_without(self, name: str | None) -> list[Fix]:
        """A column that was taken unasked, and is not needed, need not stand in the way."""
        return [
            Fix(f"{name} is not needed as {role}", {role: False})
            for role, column in self.roles.items()
            if column == name and role not in (*self.options, "id", "freq", "n")
            if any(role not in need and set(need) <= set(self.roles) for need in self.layout.needs)
        ]

    def refuse_same_day(self, mask: Array, text: str) -> None:
        """Refuse a failure that has no time in which to happen."""
        if not self.ignored_times:
            self.refuse(mask, text)
            return
        why = "Times of day are ignored, so two times on one day are equal: give times=True to use them."
        self.refuse(mask, f"{text} {why}", cures=[Fix("the times of day are to be used", {"times": True})])

    def record_losses(self, losses: Array) -> None:
        """Each row's share of its unit's losses, to say what skipping the unit costs."""
        self._record("losses", losses)

    def record_units(self, begins: Array) -> None:
        """Which rows begin a nest or brood, whose rows are skipped together."""
        self._record("unit", np.cumsum(begins) - 1)

    def refuse_table(self, text: str, *cures: Fix, doubts_layout: bool = False) -> None:
        self.problems.append(Problem(text, self.table, cures=cures, doubts_layout=doubts_layout))

    def note(self, mask: Array, text: str, shown: str | None = None) -> None:
        if mask.any():
            self.notes.append(self._about(mask, text, shown).message(4))

    def note_table(self, text: str) -> None:
        self.notes.append(f"{self.table.source}: {text}")

    def stop_if_refused(self) -> None:
        if self.problems:
            raise DataError("\n".join(problem.message() for problem in self.problems))

    def stop_for_no_intervals(self) -> None:
        if not self.problems:
            self.refuse_table(
                f"no {self.layout.unit} was seen alive and then seen again on a later day, so there is no "
                f"interval to estimate survival from. {' '.join(self.notes)}".strip(),
                doubts_layout=True,
            )
        self.stop_if_refused()

    def require_filled(self, role: str, where: Array | bool = True) -> None:
        name = self.roles[role]
        empty = is_missing(self.table.columns[name]) & where
        self.refuse(empty, f"{name} is missing. Fill it in, or remove the row.")

    def numbers(self, role: str) -> Array:
        name = self.roles[role]
        values = self.table.numbers(name)
        self.refuse(self.table.strays(name, values), "which is not a number. Correct it.", name)
        return values

    def days(self, role: str) -> Array:
        """Days of exposure."""
        name, days = self.roles[role], self.numbers(role)
        self.require_filled(role)
        self.refuse(days < 0, "but days of exposure can't be negative. Correct it.", name)
        too_long = days > limits.INTERVAL_DAYS
        self.refuse(
            too_long,
            f"which is past the limit of {limits.INTERVAL_DAYS:,} days. Look for a typing slip.",
            name,
        )
        return np.where(too_long, np.nan, days)

    def counts(self, role: str, values: Array | None = None, most: int = limits.COUNT) -> Array:
        """Whole numbers from 0, as floats."""
        name = self.roles[role]
        values = self.numbers(role) if values is None else values
        wrong, large = (values < 0) | (values > np.floor(values)), values > most
        self.refuse(wrong, "but it must be a whole number, 0 or more. Correct it.", name)
        self.refuse(large, f"which is past the limit of {most:,}. Look for a typing slip.", name)
        return np.where(wrong | large, np.nan, values) if wrong.any() or large.any() else values

    def frequencies(self) -> Array:
        """How many units each row stands for; 0 where the row is left out."""
        if "freq" not in self.roles:
            return np.ones(len(self.table), dtype=np.int64)
        self.require_filled("freq")
        if "freq" not in self.options and name_key(name := self.roles["freq"]) != "freq":
            self.note_table(
                f"{name} is taken as the number of nests that each row stands for. If not, give freq=False."
            )
        freq = self.counts("freq", most=limits.FREQUENCY)
        self.note(freq == 0, f"{self.roles['freq']} is 0, so the row is left out.")
        freq = np.where(np.isnan(freq), 1, freq).astype(np.int64)
        self._record("freq", freq)
        return freq
