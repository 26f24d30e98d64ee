"""Find the row of column names among titles and comments, and make a table of what lies under it."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.notes import Note
from nestglm.tables.cells import Column, is_missing, name_key, text_at, tidy_text
from nestglm.tables.table import Table

SEARCHED_ROWS, _SHORTEST_RUN = 200, 5
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    rf"[-+.,]?\d[\d\s.,:/T+-]*(?:e[-+]?\d+|[ap]m|z)?|(?:\d+[-. ]*{_MONTH}|{_MONTH}[-. ]+\d)[-\d.,: ]*",
    re.IGNORECASE,
)


def is_value(cell: str) -> bool:
    """A number or a date, as opposed to a word."""
    return bool(_VALUE.fullmatch(cell))


@dataclass(frozen=True)
class Header:
    position: int
    names: list[str]
    known: int  # how many of the names a reader knows; one alone may be chance, and counts as none


def _occasions(row: Sequence[str]) -> list[int]:
    """The places of a run of different days or dates that ends a row, as where there is a column for each day."""
    run = list(itertools.takewhile(lambda at: is_value(row[at]), reversed(range(len(row)))))
    if len(run) < _SHORTEST_RUN or len({row[at] for at in run}) < len(run):
        return []
    numbers = [int(row[at]) for at in run if row[at].isdecimal()]
    is_dates = all(re.search(r"\d[-/ ]|[a-z]|\d\.\d+\.", row[at]) for at in run)
    return run if is_dates or (len(numbers) == len(run) and numbers == sorted(numbers, reverse=True)) else []


def _unrivalled(rows: Sequence[Sequence[str]], vocabulary: Collection[str]) -> Header | None:
    """The usual case, told quickly: a first row of words with more known names than all the other rows have."""
    names = [tidy_text(cell) for cell in rows[0]]
    if not names or names[0].startswith("#") or any(map(is_value, names)):
        return None
    others = {cell for cell in set().union(*rows[1:]) if not cell[-1:].isdigit() or "day" in cell.lower()}
    known, elsewhere = (set(map(name_key, cells)).intersection(vocabulary) for cells in (names, others))
    return (
        Header(0, names, len(known))
        if len(known) > max(len(elsewhere), 1) and not known & elsewhere
        else None
    )


def find_header(rows: Sequence[Sequence[str]], vocabulary: Collection[str]) -> Header | None:
    """The first of the rows with most names in `vocabulary`, and then with most words above data."""
    if rows and (first := _unrivalled(rows[:SEARCHED_ROWS], vocabulary)):
        return first
    tidy = [[tidy_text(cell) for cell in row] for row in rows[:SEARCHED_ROWS]]
    filled = [position for position, row in enumerate(tidy) if any(row)]
    if not filled:
        return None
    usual_width = statistics.mode(len(tidy[position]) for position in reversed(filled))
    lowest = {column: position for position in filled for column, cell in enumerate(tidy[position]) if cell}
    records = {tuple(row) for row in tidy if any(map(is_value, row))}
    # Words such as `active` and `failed` are names that a reader knows, but also recur as data.
    uses = Counter(place for row in records for place in enumerate(row))

    def rank(position: int) -> tuple[int, bool, float]:
        row = tidy[position]
        words = {cell: column for column, cell in enumerate(row) if cell and not is_value(cell)}
        known = len(
            {name_key(word) for word, at in words.items() if uses[at, word] < 3}.intersection(vocabulary)
        )
        if known < 2 or 2 * len(words) <= sum(map(bool, row)):
            known = 0
        above_data = sum(lowest[column] > position for column in [*words.values(), *_occasions(row)])
        fits = len(row) in (usual_width, usual_width - 1)
        return known, not row[0].startswith("#"), above_data * (1 if fits else 0.5)

    ranks = {position: rank(position) for position in filled}
    # A comment may list the columns, so it is the header only if no plain row names any.
    plain = [position for position in filled if ranks[position][0] and ranks[position][1]]
    best = max(plain or filled, key=ranks.__getitem__)
    return Header(best, tidy[best], ranks[best][0])


def headed_table(source: str, names: Sequence[str], columns: Sequence[Column], rows: Array) -> Table:
    """Columns with no name are kept only if they are full; the rest are stray cells beside the table."""
    table = Table(source, {}, rows)
    named = {position: name for position, name in enumerate(names[: len(columns)]) if name}
    in_use = np.zeros(len(rows), dtype=bool)
    for position in named:
        in_use |= ~is_missing(columns[position])
    strays = []
    for position, column in enumerate(columns):
        filled = ~is_missing(column)
        if position in named:
            table.add(named[position], column)
        elif in_use.any() and filled[in_use].all():
            table.add(f"column_{position + 1}", column)
        else:
            strays += [f"'{text_at(column, at)}' (row {rows[at]})" for at in np.flatnonzero(filled)]
    if strays:
        table.notes.append(
            Note(f"{source}: cells under no column name are left out: {listing(strays, 3)}.", "unnamed_cells")
        )
    return table


def note_data_above(table: Table, rows: Sequence[Sequence[str]], header: Header) -> None:
    """Titles are passed over in silence, but rows that look like data are not."""
    enough = max(3, len(table.columns) / 2)
    above = [at + 1 for at, row in enumerate(rows[: header.position]) if sum(map(is_value, row)) >= enough]
    if above:
        table.notes.append(
            Note(f"{table.place(above)}: left out, being above the column names.", "rows_above_names")
        )
