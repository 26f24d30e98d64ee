"""Results that read well in a terminal and in Jupyter, from one description."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import pandas as pd

from nestglm.notes import Note, as_note

Part: TypeAlias = str | pd.DataFrame
WIDTH = 100
# The classes stop Jupyter from reading dollar signs in users' text as mathematics.
_NO_MATHEMATICS = '<div class="tex2jax_ignore mathjax_ignore">'


def format_cell(value: object) -> str:
    """Whole numbers as they are, others to about five figures, and a dash for what is missing."""
    if isinstance(value, bool | Integral) or not isinstance(value, Real):
        return "-" if value is None or value is pd.NA else str(value)
    number = float(value)
    if number != number:
        return "-"
    if number == 0:
        return "0"
    if not 1e-4 <= abs(number) < 1e9:
        return f"{number:.3e}"
    return f"{number:.3f}" if abs(number) >= 100 else f"{number:.6f}"


def level_text(alpha: float) -> str:
    """`95%` for an alpha of 0.05."""
    return f"{100 * (1 - alpha):.6g}%"


def cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """A table's header, its rows as text, and which columns are numbers. A named index is shown."""
    decimals = frame.attrs.get("decimals")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [frame.iloc[:, position].tolist() for position in range(frame.shape[1])]
    numeric = [all(_reads_as_number(value) for value in column) for column in columns]
    texts = [_column_text(column, decimals) for column in columns]
    return [str(name) for name in frame.columns], [list(row) for row in zip(*texts, strict=True)], numeric


def _column_text(column: list[object], decimals: int | None) -> list[str]:
    if decimals is not None:
        return [f"{v:.{decimals}f}" if isinstance(v, float) and v == v else format_cell(v) for v in column]
    if all(isinstance(value, float) and value.is_integer() and abs(value) < 1e9 for value in column):
        return [f"{value:.0f}" for value in column]
    return [format_cell(value) for value in column]


def _reads_as_number(value: object) -> bool:
    try:
        float(format_cell(value).lstrip("<"))
    except ValueError:
        return format_cell(value) in ("-", "")
    return True


def text_table(frame: pd.DataFrame) -> str:
    header, rows, numeric = cells(frame)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in [header, *rows]
    )


def html_table(frame: pd.DataFrame) -> str:
    header, rows, numeric = cells(frame)

    def line(tag: str, row: list[str]) -> str:
        return "".join(
            f'<{tag} style="text-align:{"right" if right else "left"}">{html.escape(cell)}</{tag}>'
            for cell, right in zip(row, numeric, strict=True)
        )

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>"


class NoteLine(str):
    """A note as it is printed, which still knows the `note` that it shows."""

    note: Note

    def __new__(cls, note: str) -> Self:
        line = super().__new__(cls, f"Note: {note}")
        line.note = as_note(note)
        return line

    def __getnewargs__(self) -> tuple[str]:
        return (self.note,)


def note_lines(notes: Iterable[str]) -> list[Part]:
    return [NoteLine(note) for note in dict.fromkeys(notes)]


def notes_in(parts: Iterable[object]) -> list[Note]:
    return [part.note for part in parts if isinstance(part, NoteLine)]


def _text_with_notes(table: str, notes: Iterable[str]) -> str:
    return "\n".join([table, *map(str, note_lines(notes))])


class NotedFrame(pd.DataFrame):
    """A DataFrame that shows `attrs["notes"]` below itself, since Python shows a warning only once."""

    @property
    def _constructor(self) -> type["NotedFrame"]:
        return NotedFrame

    def __repr__(self) -> str:
        if self.empty:
            table = "There are no rows."
        else:
            table = text_table(self) if "decimals" in self.attrs else super().__repr__()
        return _text_with_notes(table, self.attrs.get("notes", ()))

    def _repr_html_(self) -> Any:
        table = html_table(self) if "decimals" in self.attrs else super()._repr_html_()
        lines = (f"<p>{html.escape(str(line))}</p>" for line in note_lines(self.attrs.get("notes", ())))
        return table and f"{_NO_MATHEMATICS}{table}{''.join(lines)}</div>"


class NotedSeries(pd.Series):
    """A Series that shows as a table in a notebook, with `attrs["notes"]` below it."""

    @property
    def _constructor(self) -> type["NotedSeries"]:
        return NotedSeries

    def __repr__(self) -> str:
        return _text_with_notes(super().__repr__(), self.attrs.get("notes", ()))

    def _repr_html_(self) -> Any:
        return with_notes(self.to_frame(), self.attrs.get("notes", ()))._repr_html_()


def with_notes(frame: pd.DataFrame, notes: Iterable[str]) -> NotedFrame:
    noted = NotedFrame(frame)
    noted.attrs = {**frame.attrs, "notes": list(dict.fromkeys(notes))}
    return noted


class Displayed:
    """Gives `print`, `repr` and Jupyter's HTML to any result that can list its parts."""

    def parts(self) -> Sequence[Part]:
        """A title, then paragraphs and tables. All text is plain: it is escaped where needed."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return (
            "\n".join(
                f"\n{text_table(part)}\n"
                if isinstance(part, pd.DataFrame)
                else textwrap.fill(
                    part, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
                )
                for part in self.parts()
            )
            .replace("\n\n\n", "\n\n")
            .strip("\n")
        )

    def _repr_html_(self) -> str:
        title, *rest = self.parts()
        body = "".join(
            html_table(part) if isinstance(part, pd.DataFrame) else f"<p>{html.escape(part)}</p>"
            for part in rest
        )
        return f"{_NO_MATHEMATICS}<p><strong>{html.escape(str(title))}</strong></p>{body}</div>"


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Displayed):
    """A ready list of parts."""

    content: Sequence[Part]

    def parts(self) -> Sequence[Part]:
        return self.content
