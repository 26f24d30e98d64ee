"""Leave out the rows that are not data: empty ones, comments, units, repeated names, totals and notes."""

import re
from dataclasses import replace

import numpy as np

from nestglm.arrays import Array
from nestglm.notes import Note
from nestglm.tables.cells import Text, is_missing
from nestglm.tables.header import is_value
from nestglm.tables.table import Table

_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sums?|means?|averages?|overall)( ?[:(].*| \w+)?", re.IGNORECASE)
_LONGEST_FOOTER, _MOST_LABELS = 30, 100_000


def without_stray_rows(table: Table) -> Table:
    if not table.columns or not len(table):
        return table
    for find, what in (
        (_empty, None),
        (_comments, "a comment"),
        (_repeated_names, "the column names again"),
        (_subtotals, "totals of the rows above"),
        (_footer, "totals or notes below the table"),
        (_lone_words, "a note"),
        (_units, "units or a second row of names"),
    ):
        stray = find(table) if len(table) else []
        if len(stray):
            if what:
                sample = next(filter(None, table.row_text(stray[0])))[:40]
                table.notes.append(
                    Note(f"{table.place(table.rows[stray])}: left out as {what} ('{sample}').", "stray_rows")
                )
            table = table.take(np.delete(np.arange(len(table)), stray))
    # A fault in a row that is no data is no fault.
    faults = [(rows[np.isin(rows, table.rows)], text) for rows, text in table.faults]
    return replace(table, faults=[(rows, text) for rows, text in faults if len(rows)])


def _with_filled(table: Table, count: int) -> Array:
    """The rows with exactly `count` cells filled, for a count of 0 or 1."""
    columns = list(table.columns.values())
    if not any(is_missing(column).any() for column in columns[: count + 1]):
        return np.array([], dtype=np.intp)
    return np.flatnonzero(sum(~is_missing(column) for column in columns) == count)


def _empty(table: Table) -> Array:
    return _with_filled(table, 0)


def _has_values(cells: list[str]) -> bool:
    return any(map(is_value, cells))


def _lone_words(table: Table) -> list[int]:
    if len(table.columns) < 3 or table.from_frame:
        return []
    return [at for at in _with_filled(table, 1).tolist() if not _has_values(table.row_text(at))]


def _comments(table: Table) -> list[int]:
    first = next(iter(table.columns.values()))
    if table.from_frame or not isinstance(first, Text) or "\0#" not in first.joined:
        return []
    marked = np.flatnonzero(first.spread([level.startswith("#") for level in first.levels], False)).tolist()
    if 2 * len(marked) > len(table):  # ids such as #12
        return [at for at in marked if not _has_values(table.row_text(at))]
    # `#12` among other ids, or `#N/A`, may be data, but a mark that stands apart is a comment.
    cells = {at: table.row_text(at) for at in marked}
    comments = [at for at, row in cells.items() if row[0][1:2] in " #" or not _has_values(row)]
    if kept := sorted(set(cells) - set(comments)):
        table.notes.append(
            Note(
                f"{table.place(table.rows[kept])}: read as data, though starting with '#'. "
                "To leave a row out, put a space after the '#'.",
                "hash_rows_kept",
            )
        )
    return comments


def _repeated_names(table: Table) -> Array:
    same = np.ones(len(table), dtype=bool)
    for name, column in table.columns.items():
        name = table.namesakes.get(name, name)
        if not isinstance(column, Text) or name not in column.levels:
            return np.array([], dtype=np.intp)
        same &= column.codes == column.levels.index(name)
    return np.flatnonzero(same)


def _is_prose(cells: list[str], data: list[str]) -> bool:
    """Whether a row has no value at all, and words where the row of `data` has values."""
    return not _has_values(cells) and any(cell and is_value(d) for cell, d in zip(cells, data, strict=True))


def _units(table: Table) -> list[int]:
    if len(table) < 2 or _has_values(first := table.row_text(0)):
        return []
    data = table.row_text(1)
    return [0] if sum(map(is_value, data)) >= 2 and _is_prose(first, data) else []


def _footer(table: Table) -> list[int]:
    """Walk up from the last row, for as long as rows are totals, prose, or scraps that follow those."""
    data = table.row_text(len(table) // 2 if len(table) > 2 else 0)
    start = len(table)
    for at in range(len(table) - 1, max(len(table) - 1 - _LONGEST_FOOTER, 0), -1):
        cells = table.row_text(at)
        filled = [cell for cell in cells if cell]
        is_scrap = 2 * len(filled) <= sum(map(bool, data))
        after_gap = not table.from_frame and table.rows[at] > table.rows[at - 1] + 1
        if (
            _is_labelled_total(table, at, cells)
            or (sum(map(is_value, data)) >= 2 and _is_prose(cells, data))
            or (
                is_scrap
                and (not _has_values(cells) or (after_gap and len(filled) <= 2 and not is_value(filled[0])))
            )
            or _is_sum(table, at, cells)
        ):
            start = at
        elif not is_scrap:
            break
    return list(range(start, len(table)))


def _subtotals(table: Table) -> list[int]:
    """Rows that are labelled as totals, each with a sum or a mean of the rows since the one before."""
    labelled = np.zeros(len(table), dtype=bool)
    for column in table.columns.values():
        if isinstance(column, Text) and len(column.levels) <= _MOST_LABELS and _TOTAL.search(column.joined):
            labelled |= column.spread([bool(_TOTAL.fullmatch(level)) for level in column.levels], False)
    ends = np.flatnonzero(labelled).tolist()
    if not 0 < len(ends) <= len(table) / 2:
        return []
    numbers = [table.numbers(name) for name in table.columns]

    def sums_up(start: int, at: int) -> bool:
        cells = zip(numbers, table.row_text(at), strict=True)
        return at - start > 1 and any(_summary(own[start:at], own[at], cell) for own, cell in cells)

    return [
        at for start, at in zip([0, *(end + 1 for end in ends)], ends, strict=False) if sums_up(start, at)
    ]


def _summary(above: Array, number: float, cell: str) -> str | None:
    """Whether a cell is the "sum" of several above it, or their "mean", to as many places as it shows."""
    above = above[~np.isnan(above)]
    if np.count_nonzero(above) < 2 or np.isnan(number):
        return None
    if abs(number - above.sum()) <= 1e-6 * abs(number):
        return "sum"
    places = len(decimals[1]) if (decimals := re.search(r"[.,](\d+)$", cell)) else 0
    is_mean = abs(number - above.mean()) <= max(0.501 * 10.0**-places, 1e-9 * abs(number))
    return "mean" if is_mean and above.min() < above.max() else None


def _is_labelled_total(table: Table, at: int, cells: list[str]) -> bool:
    for cell, column in zip(cells, table.columns.values(), strict=True):
        if isinstance(column, Text) and cell and not is_value(cell):
            return bool(_TOTAL.fullmatch(cell)) and np.count_nonzero(column.codes == column.codes[at]) == 1
    return False


def _is_sum(table: Table, at: int, cells: list[str]) -> bool:
    """Whatever its label, a row of sums of the cells above it; or of means, with a fraction among whole numbers."""
    if at < 3 or sum(bool(cell) and not is_value(cell) for cell in cells) > 1:
        return False
    sums = means = fractions = 0
    for name, cell in zip(table.columns, cells, strict=True):
        if is_value(cell):
            numbers = table.numbers(name)
            above = numbers[:at]
            if (kind := _summary(above, numbers[at], cell)) is None and (numbers[at] or np.nansum(above)):
                return False
            sums += int(kind == "sum" and np.count_nonzero(above > 0) > 2)
            means += kind == "mean"
            fractions += int(kind == "mean" and numbers[at] % 1 > 0 and not (above % 1 > 0).any())
    return sums >= 2 or (fractions > 0 and sums + means >= 2)
