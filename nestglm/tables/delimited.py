"""Text files whose cells are parted by commas, semicolons, tabs, bars or spaces."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import DataError
from nestglm.notes import Note
from nestglm.tables.cells import MISSING, Column, is_missing, text_at, text_column
from nestglm.tables.header import SEARCHED_ROWS, Header, find_header, headed_table, is_value, note_data_above
from nestglm.tables.remarks import rejoined_remarks, too_many_cells
from nestglm.tables.table import Table

_SEPARATORS = (",", ";", "\t", "|", " ")
_FEW_CELLS = 20_000
_SAMPLE_CHARACTERS = 1_000_000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_MEASUREMENT = re.compile(r"(?![01.]*$)-?\d+\.\d{4,}")


@dataclass(frozen=True)
class _Dialect:
    separator: str
    padded: bool  # spaces may follow a separator

    def encoded(self, text: str) -> bytes:
        if self.separator == " ":
            text = "\n".join(line.strip() for line in re.sub("[\t\xa0]", " ", text).split("\n"))
        return text.encode("utf-8", "replace")

    def records(self, lines: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.padded)


def _lines(content: bytes) -> io.TextIOWrapper:
    """A StringIO would take four bytes a character."""
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def delimited_table(text: str, source: str, vocabulary: Collection[str]) -> Table:
    separators: tuple[str, ...] = _SEPARATORS
    if hint := _EXCEL_HINT.match(text):
        # Excel hides this line, so it takes no row number.
        separators, text = (hint[1],), text[hint.end() :]
    if "#" in text:
        # A quotation mark in a comment must not swallow the rows below it.
        text = re.sub(r'(?m)^#.*".*', _unquoted_comment, text)
    try:
        dialect, sample, header = _sniff(text[:_SAMPLE_CHARACTERS], separators, source, vocabulary)
        content, widths, closed = _records(text, dialect, header)
        columns = _columns(content, dialect, widths, sample, header, source)
    except (csv.Error, pd.errors.ParserError) as error:
        raise DataError(
            f"{source} can't be split into rows and columns ({str(error).strip()}). "
            "Look for a quotation mark that is never closed.",
            code="cannot_split",
        ) from None
    widths = widths[header.position + 1 :]
    rows = np.arange(len(widths)) + header.position + 2
    if _has_row_names(text, dialect, header, widths):
        header = replace(header, names=["", *header.names])
    remarks = (
        None
        if dialect.separator == " "
        else rejoined_remarks(header.names, columns, widths, dialect.separator)
    )
    if remarks:
        columns = [*columns[: len(header.names) - 1], remarks.column]
    table = headed_table(source, header.names, columns, rows)
    table.separator = dialect.separator
    if remarks:
        remarks.report(table)
    if closed:
        table.notes.append(
            Note(
                f"{table.place(closed)}: a quotation mark in the last cell is not closed, and is ignored.",
                "unclosed_quote",
            )
        )
    note_data_above(table, sample, header)
    _find_ragged_rows(table, columns, widths, header)
    _find_swallowed_rows(table, dialect, content, header)
    return table


def _unquoted_comment(line: re.Match[str]) -> str:
    is_comment = line[0].startswith("# ") or line[0].count('"') % 2
    return line[0].replace('"', "'") if is_comment else line[0]


def _sniff(
    start: str, separators: tuple[str, ...], source: str, vocabulary: Collection[str]
) -> tuple[_Dialect, list[list[str]], Header]:
    """The separator under which the names are known and the rows are as wide as the names."""
    start = "\n".join(start.split("\n", SEARCHED_ROWS)[:SEARCHED_ROWS])
    trials = []
    for separator in [s for s in separators if s in start] or separators[:1]:
        dialect = _Dialect(separator, padded=separator == " " or f'{separator} "' in start)
        sample = list(dialect.records(_lines(dialect.encoded(start))))
        if header := find_header(sample, vocabulary):
            width = len(header.names)
            below = [len(row) for row in sample[header.position + 1 :] if row]
            regular = width > 1 and 2 * sum(w in (width, width + 1) for w in below) >= len(below)
            # Under a wrong separator, a row of data can pass for names.
            clean = not any(re.search(r"^[-+]?\d|[,;|]", name) for name in header.names)
            rank = (header.known > 0, regular, clean, separator != " ", header.known, width)
            trials.append((rank, (dialect, sample, header)))
    if not trials:
        raise DataError(f"{source} is empty: it has no column names and no rows.", code="empty_file")
    return max(trials, key=lambda trial: trial[0])[1]


def _records(text: str, dialect: _Dialect, header: Header) -> tuple[bytes, Array, list[int]]:
    """The content, the number of cells in each row, and the rows at whose end a quotation was closed."""

    def widths(content: bytes) -> Array:
        return np.fromiter(map(len, dialect.records(_lines(content))), dtype=np.intp)

    content = dialect.encoded(text)
    with contextlib.suppress(csv.Error):
        if len(found := widths(content)) >= content.count(b"\n") + (not content.endswith(b"\n")):
            return content, found, []
    # A ditto mark in a last cell would otherwise swallow the rows below it.
    lines, closed = text.split("\n"), []
    for at in range(header.position + 1, len(lines) - 1):
        if lines[at].count('"') % 2:
            own, below = (next(dialect.records([line + "\n"])) for line in lines[at : at + 2])
            is_row = len(below) >= len(header.names) and any(map(is_value, below))
            if is_row and len(own) >= len(header.names) and own[-1].endswith("\n"):
                lines[at] += '"'
                closed.append(at + 1)
    content = dialect.encoded("\n".join(lines))
    return content, widths(content), closed


def _columns(
    content: bytes, dialect: _Dialect, widths: Array, sample: list[list[str]], header: Header, source: str
) -> list[Column]:
    first = header.position + 1
    width = int(widths[header.position :].max())
    if width * len(widths) > limits.TABLE_CELLS:
        raise DataError(
            f"{source} has {len(widths):,} rows of up to {width:,} cells, and the limit is "
            f"{limits.TABLE_CELLS:,} cells. Keep only the columns that you need.",
            code="too_many_cells",
        )
    if not widths[first:].any():
        return [text_column(np.full(len(widths) - first, None)) for _ in range(width)]
    lines = _lines(content)
    if width * len(widths) <= _FEW_CELLS and b'"' not in content:
        # Starting pandas' parser would take longer than all the reading.
        by_column = itertools.zip_longest([""] * width, *list(dialect.records(lines))[first:], fillvalue="")
        return [text_column(np.array(own[1:], dtype=object)) for own in by_column]
    list(itertools.islice(dialect.records(lines), first))
    # A first row of full width, dropped below, tells pandas how many columns there are.
    body = (dialect.separator.join(["0"] * width) + "\n" + lines.read()).encode()

    def parse(measured: list[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(body),
            sep=dialect.separator,
            skipinitialspace=dialect.padded,
            header=None,
            dtype={position: float if position in measured else object for position in range(width)},
            keep_default_na=False,
            na_values={position: list(MISSING) for position in measured},
            skip_blank_lines=False,
        )

    # In a long file, measurements are parsed at once: as text they would take ten times the memory.
    cells = [(at, cell) for row in sample[first:] for at, cell in enumerate(row)]
    measured = {at for at, cell in cells if _MEASUREMENT.fullmatch(cell)} if len(widths) > 10_000 else set()
    try:
        frame = parse(sorted(measured))
    except ValueError:
        frame = parse([])
    if len(frame) - 1 != len(widths) - first:
        raise csv.Error("its rows can be counted in two ways")
    arrays = (frame.pop(position).to_numpy()[1:] for position in range(width))
    return [array if array.dtype.kind == "f" else text_column(array) for array in arrays]


def _has_row_names(text: str, dialect: _Dialect, header: Header, widths: Array) -> bool:
    """R's write.table starts each row with a name, for which the header has no cell."""
    widths = widths[widths > 0]
    if not len(widths) or (widths != len(header.names) + 1).any():
        return False
    lines = text.split("\n", header.position + 3)[header.position + 1 : header.position + 3]
    pattern = r'\s*"?\d+"?\s' if dialect.separator == " " else r'"\d+"'
    return all(re.match(pattern, line) for line in lines if line)


def _find_ragged_rows(table: Table, columns: list[Column], widths: Array, header: Header) -> None:
    """A separator too many or too few moves the later cells of a row into the wrong columns."""
    width = max(position for position, name in enumerate(header.names) if name) + 1
    short = (widths > 0) & (widths < width)
    if table.separator == " ":
        advice = "With spaces between cells, write NA for a missing cell and quote text that has spaces."
        ragged = short | (widths > width)
        table.faults.append(
            (
                table.rows[ragged],
                Note(f"there are not {width} cells, one for each name. {advice}", "ragged_rows"),
            )
        )
        return
    if short.any() and (doubtful := short & (sum(~is_missing(column) for column in columns) > 1)).any():
        table.notes.append(
            Note(
                f"{table.place(table.rows[doubtful])}: there are fewer cells than column names, so the last "
                "columns are taken as missing. Check that no cell was skipped.",
                "short_rows",
            )
        )
    if len(columns) > width == len(header.names):
        last, extra = columns[width - 1], columns[width]
        long = ~is_missing(extra)
        usual = {text_at(last, at) for at in np.flatnonzero(~long)[:10_000]} if long.any() else set()
        # A remark after a whole row is harmless; a value pushed out of the last column is not.
        shifted = [
            at
            for at in np.flatnonzero(long)
            if is_value(text_at(extra, at))
            or not (text_at(last, at) in usual or (is_value(text_at(last, at)) and any(map(is_value, usual))))
        ]
        table.faults.append((table.rows[shifted], too_many_cells(table.separator)))


def _find_swallowed_rows(table: Table, dialect: _Dialect, content: bytes, header: Header) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    if content.count(b"\n") - content.endswith(b"\n") <= header.position + len(table):
        return
    enough = max(len(header.names) - 1, 2)
    rows = [
        position + 1
        for position, record in enumerate(dialect.records(_lines(content)))
        if any("\n" in cell and cell.count(dialect.separator) >= enough for cell in record)
        and (dialect.separator != " " or len(record) != len(header.names))
    ]
    text = "a quotation mark opens a cell that runs on over the rows below. Close it or remove it."
    table.faults.append((np.array(rows, dtype=np.intp), Note(text, "unclosed_quote")))
