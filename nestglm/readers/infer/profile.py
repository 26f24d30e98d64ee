"""What a table's columns look like: which could be dates, ids, counts or histories."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.readers.columns.contents import EGGS
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.roles import NESTS, column_series, usual_columns
from nestglm.tables.cells import Text, as_text, is_missing, name_key
from nestglm.tables.date_text import parse_date
from nestglm.tables.table import Table

# Parts of names that speak for a role. They raise questions and order the evidence, but never settle a role.
_HINTS = {
    "found": r"found|find|discov|locat|first(?!.*(egg|dead|fail|inact|empty))|start|begin",
    "last_present": r"alive|(?<!in)activ|ok$|present|occup|intact|viable|seen|good|penult",
    "last_checked": r"check|visit|dead|fail|inact|final|empty|end|fate|term|clos",
    "ended": r"end|fate|term|finish|stop|outcome|last",
    "date": r"date|day|visit|check|when|julian|doy|fecha|datum|jour",
    "days": r"expo|days|interval|len(gth)?$|watch|risk|^(surv|fu)?time$|monitor|durat|elapsed|period|int$|^dt$",
    "fate": r"fate|outcome|status|state|result|succe|fail|surv|hatch|fledg|alive|dead|pred|stage|lost|died|event",
    "id": r"nest|id$|^id|brood|box|terr|pair|fam|burrow|cavity|attempt|chick$|band|ring|tag",
    "young": r"chick|young|nestling|pull|hatchling|juv|duckling|gosling|poult|pollo|poussin|k[uü]e?ken",
    "age": r"^age|age$|agedays|sincehatch|posthatch",
}
_ALIKE = {
    "exposure": "days",
    "status": "fate",
    "survived": "fate",
    "day": "date",
    "until": "ended",
    "count": "young",
}
_NOT_A_VISIT = re.compile(r"init|lay|laid|egg|hatch|fledg|band|enter|photo|trap|captur")
_SAMPLE, _MOST_DATES = 5_000, 12
# Rows that last longer than this are seldom the intervals between visits.
WEEK = 7


def hints(role: str, name: str) -> bool:
    pattern = _HINTS.get(_ALIKE.get(role, role))
    return bool(pattern and re.search(pattern, name_key(name)))


def nearly_always(holds: Array, among: Array) -> bool:
    return bool(among.any() and holds[among].mean() >= 0.85)


class Profile:
    """Judged by the first rows, so that a long table takes no longer."""

    def __init__(self, table: Table, options: Mapping[str, Any]) -> None:
        self.table = table if len(table) <= _SAMPLE else table.take(np.arange(_SAMPLE))
        self.whole, self.options = table, options
        self._dates: dict[str, tuple[Array, bool] | None] = {}

    @cached_property
    def names(self) -> list[str]:
        """The columns that could play a part."""
        series = {name for names in column_series(self.table, 6).values() for name in names}
        names = (
            name
            for name in self.table.columns
            if name not in series and name not in self.table.only_covariates
        )
        return [name for name in names if not is_missing(self.table.columns[name]).all()]

    def text(self, name: str) -> Text:
        return as_text(self.table.columns[name])

    def groups(self, *names: str | None) -> Array:
        """A number for each combination of these columns' values."""
        keys = np.zeros(len(self.table), dtype=np.int64)
        for codes in (self.text(name).codes for name in names if name):
            keys = pd.factorize(keys * (codes.max(initial=0) + 2) + codes + 1)[0]
        return keys

    def rows_each(self, name: str | None) -> float:
        """The mean number of rows that an id has in one season."""
        if not name or not len(self.table):
            return 1.0
        return len(self.table) / (
            self.groups(name, *usual_columns(NESTS, "season", self.table)[:1]).max() + 1
        )

    def days(self, name: str) -> Array | None:
        """The column as days, if it could be dates or day numbers."""
        if name not in self._dates:
            dates = dates_in(self.table, name, self.options)[0]
            self._dates[name] = None if dates is None else (dates.by_role["date"], dates.on_calendar)
        return found[0] if (found := self._dates[name]) else None

    def is_written_dates(self, name: str) -> bool:
        column = self.table.columns[name]
        first = column.levels[:10] if isinstance(column, Text) else []
        return 2 * sum(
            not re.fullmatch(r"[\d.,]{1,7}", level) and bool(parse_date(level)) for level in first
        ) > len(first)

    @cached_property
    def visit_dates(self) -> dict[str, Array]:
        """The columns that could date visits, with the likeliest first."""
        scores = {}
        for name in self.names:
            if (
                name_key(name) in NESTS.ranks["season"]
                or hints("age", name)
                or _NOT_A_VISIT.search(name_key(name))
            ):
                continue
            is_hinted = any(hints(role, name) for role in ("found", "last_present", "last_checked", "date"))
            if self.is_written_dates(name):
                scores[name] = 2 + is_hinted
            elif (whole := self.whole_numbers(name, 80_000)) is not None and np.nanmax(whole) > (
                3 if is_hinted else 20
            ):
                scores[name] = int(is_hinted)
        found = {
            name: self.days(name) for name in sorted(scores, key=lambda name: -scores[name])[:_MOST_DATES]
        }
        return {name: days for name, days in found.items() if days is not None and len(np.unique(days)) > 2}

    def are_in_order(self, *names: str) -> bool:
        if (
            not set(names) <= self.visit_dates.keys()
            or len({found[1] for n in names if (found := self._dates[n])}) > 1
        ):
            return False
        days = np.array([self.visit_dates[name] for name in names])
        known, steps = np.asarray(~np.isnan(days).any(axis=0)), np.diff(days, axis=0)
        is_ordered = known.mean() > 0.3 and nearly_always(steps.min(axis=0) >= 0, known)
        return bool(is_ordered) and bool(
            (steps > 0).any(axis=1).all() and 1 <= np.median(steps.sum(axis=0)[known]) <= 200
        )

    @cached_property
    def three_visits(self) -> tuple[str, ...] | None:
        """Columns that look like the dates found, last alive and last checked."""
        for names in permutations(self.visit_dates, 3):
            # A nest that succeeded is often last checked on the day when it was last alive.
            ties = np.mean(self.visit_dates[names[1]] == self.visit_dates[names[2]])
            is_likely = (
                hints("last_present", names[1]) or 0.1 < ties < 0.95 or all(map(self.is_written_dates, names))
            )
            if is_likely and self.are_in_order(*names):
                return names
        return None

    def whole_numbers(self, name: str, most: int = 200) -> Array | None:
        """The column, if nearly all that it holds are counts."""
        numbers = self.table.numbers(name)
        is_count = (numbers >= 0) & (numbers == np.floor(numbers)) & (numbers <= most)
        return numbers if nearly_always(is_count, ~is_missing(self.table.columns[name])) else None

    def starting_counts(self, survivors: str, taken: Collection[Any]) -> list[str]:
        """The columns that a column of counts could be what is left of."""
        k, names = self.whole_numbers(survivors), []
        for name in self.names if k is not None and (k > 1).any() else ():
            if (
                k is not None
                and name not in (*taken, survivors)
                and (n := self.whole_numbers(name)) is not None
            ):
                is_near = np.nanmedian(n) <= 2 * np.nanmedian(k) + 2
                names += [name] * bool(nearly_always(k <= n, ~np.isnan(n + k)) and (k < n).any() and is_near)
        return names

    def contents(self, unit: str | None) -> list[str]:
        """Counts of eggs that change from visit to visit, and then counts of young."""
        counts = [n for n in self.names if hints("young", n) or EGGS.search(name_key(n))]
        counts = [n for n in counts if not hints("age", n) and self.whole_numbers(n) is not None]
        eggs = [
            n for n in counts if EGGS.search(name_key(n)) and unit and self.varies(n, self.groups(unit)) > 0
        ]
        return eggs and [*eggs, *(name for name in counts if not EGGS.search(name_key(name)))]

    def varies(self, name: str, groups: Array) -> float:
        """The share of the groups in which a column has more than one value."""
        codes = self.text(name).codes
        pairs = np.unique(groups[codes >= 0] * (codes.max() + 1) + codes[codes >= 0]) // max(
            codes.max() + 1, 1
        )
        return float(np.mean(np.bincount(pairs, minlength=groups.max() + 1) > 1))

    def steps(self, unit: str, date: str) -> tuple[Array, Array, Array]:
        """Each row of an id that has a later one, that next row, and the days between them."""
        days = self.days(date)
        days = np.full(len(self.table), np.nan) if days is None else days
        groups = self.groups(unit, *usual_columns(NESTS, "season", self.table)[:1])
        order = np.lexsort([days, groups])
        same = (np.diff(groups[order]) == 0) & ~np.isnan(np.diff(days[order]))
        return order[:-1][same], order[1:][same], np.diff(days[order])[same]

    def spans_the_gaps(self, length: str, unit: str, date: str) -> bool:
        """Whether every row has a length, and those match the gaps between an id's dates."""
        if not len(self.table) or ((days := self.table.numbers(length)) > 0).mean() <= 0.98:
            return False
        earlier, later, gaps = self.steps(unit, date)
        matches = (gaps == days[earlier]) | (gaps == days[later]) | (2 * gaps == days[earlier] + days[later])
        return bool(len(gaps) and matches.mean() > 0.85)

    @cached_property
    def histories(self) -> list[str]:
        """What `history=` could be: columns of strings, and runs of numbered columns with few values."""
        found = []
        for name, column in self.table.columns.items():
            first = column.levels[:50] if isinstance(column, Text) else []
            widths = {len(level) for level in first}
            is_coded = all(re.fullmatch(r"[01.]{4,}", level) for level in first) and len(widths) <= 3
            found += [name] * bool(first and (is_coded or (name_key(name) == "ch" and min(widths) > 1)))
        for names in column_series(self.table).values():
            levels = {level for name in names[:40] for level in self.text(name).levels}
            if 1 < len(levels) <= 30 and not any("." in level for level in levels):
                found.append(f"{names[0]}:{names[-1]}")
        return found

    @cached_property
    def stackable(self) -> list[str]:
        """Stems such as Date and Status, where there is a numbered column of each for every visit."""
        series = {stem: names for stem, names in column_series(self.table, 3).items() if stem}
        dated = [
            stem for stem, names in series.items() if hints("date", stem) or self.is_written_dates(names[0])
        ]
        stems = [
            stem for stem, names in series.items() if dated and abs(len(names) - len(series[dated[0]])) <= 1
        ]
        return stems if len(stems) > 1 else []

    def described(self, name: str) -> str:
        """A column in a few words, from all its rows."""
        column = self.whole.columns[name]
        text, numbers, blanks = as_text(column), self.whole.numbers(name), int(is_missing(column).sum())
        if not text.levels:
            return "nothing"
        if (
            len(text.levels) > 4
            and np.isnan(numbers).sum() == blanks
            and max(map(len, text.levels[:50])) < 24
        ):
            values = f"{np.nanmin(numbers):.6g} to {np.nanmax(numbers):.6g}"
        else:
            values = ", ".join(level[:14] for level in text.levels[:4]) + ", ..." * (len(text.levels) > 4)
            values = f"dates such as {text.levels[0]}" if self.is_written_dates(name) else values
        sizes = counted(len(text.levels), "value") + f", {blanks:,} blank" * bool(blanks)
        return f"{sizes}: {values}"
