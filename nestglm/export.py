"""Tables as CSV, Markdown, LaTeX, Excel and Word, with users' text staying text."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from nestglm.display import Displayed, NoteLine, Part, cells, level_text, note_lines, notes_in
from nestglm.document import Document, Section, Table
from nestglm.errors import NestglmError
from nestglm.excel import workbook
from nestglm.saving import FilePath, write_whole
from nestglm.spelling import keyword
from nestglm.word import word_file

Target = str | PathLike[str] | None

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


class Exportable:
    """A result that can be saved as a table, with its notes.

    A method that makes text returns it and, given a path, also writes it whole. Each takes the options of the
    result's own `to_frame`, such as ``alpha=0.15`` for 85% confidence intervals.
    """

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def parts(self) -> Sequence[Part]:
        raise NotImplementedError

    def to_csv(self, path: Target = None, **options: Any) -> str:
        """All digits are kept. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        table = self._table(options)
        frame = table.frame
        if not getattr(self, "converged", True):
            frame = frame.assign(status="did not converge")
        if "alpha" in options:
            frame = frame.assign(confidence=1 - options["alpha"])
        if options.get("standardize"):
            frame = frame.assign(standardized=True)
        text = csv_text(frame, table.notes if isinstance(self, _Frame) else ())
        if path is not None:
            write_whole(path, csv_bytes(text))
        return text

    def to_markdown(self, path: Target = None, **options: Any) -> str:
        """The printed table, and the notes that follow it."""
        header, rows, numeric, notes = self._shown(options)
        lines = [[*map(_markdown, header)], ["--:" if right else ":--" for right in numeric]]
        lines += [[*map(_markdown, row)] for row in rows]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return _saved(table + "".join(f"\n{_markdown(note)}\n" for note in notes), path)

    def to_latex(self, path: Target = None, **options: Any) -> str:
        """A `tabular` that needs no package."""
        header, rows, numeric, notes = self._shown(options)
        # The empty group stops a row that begins with * from being read as part of the line break.
        first, *rest = (
            "{}" * row[0].startswith("*") + " & ".join(map(_latex, row)) + r" \\" for row in [header, *rows]
        )
        opening = r"\begin{tabular}{" + "".join("r" if right else "l" for right in numeric) + "}"
        lines = [opening, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}"]
        return _saved("\n".join(lines) + "\n" + "".join(f"\n{_latex(note)}\n" for note in notes), path)

    def to_excel(self, path: FilePath, **options: Any) -> Path:
        """A workbook with every digit, and the notes on a second sheet. It needs `nestglm[office]`."""
        return write_whole(path, workbook([self._table(options)]))

    def to_docx(self, path: FilePath, **options: Any) -> Path:
        """A Word table, rounded for print, with its caption and notes. It needs `nestglm[office]`."""
        table = self._table(options)
        section = Section("", content=[table, *map(NoteLine, table.notes)])
        return write_whole(path, word_file(Document("", [section])))

    def _printed(self, **options: Any) -> Sequence[Part]:
        return self.summary(**options).parts() if options else self.parts()  # type: ignore[attr-defined]

    def _table(self, options: Mapping[str, Any]) -> Table:
        known = inspect.signature(self.to_frame).parameters if hasattr(self, "summary") else {}
        if unknown := [name for name in options if name not in known]:
            raise NestglmError(
                f"This table can't be changed by {keyword(unknown[0])} as it is saved. If it is a prediction, give "
                "that when you make it.",
                code="unknown_option",
                option=unknown[0],
            )
        return table_of("table", self._printed(**options), self.to_frame(**options))

    def _shown(self, options: Mapping[str, Any]) -> tuple[list[str], list[list[str]], list[bool], list[str]]:
        table = self._table(options)
        said = [f"The confidence intervals are {level_text(options['alpha'])}."] if "alpha" in options else []
        said += ["Slopes are per standard deviation of their covariates."] * bool(options.get("standardize"))
        return *cells(table.printed), [*said, *map(NoteLine, table.notes)]


def table_of(name: str, parts: Sequence[Part], frame: pd.DataFrame | None = None) -> Table:
    """A printed result as one table. What stands above it is its caption, and what follows are its notes."""
    at = next(place for place, part in enumerate(parts) if isinstance(part, pd.DataFrame))
    caption = " ".join(f"{line.removesuffix('.')}." for line in map(str, parts[:at]))
    notes = [getattr(part, "note", part) for part in parts[at + 1 :] if isinstance(part, str)]
    return Table(name, caption, parts[at] if frame is None else frame, notes, parts[at])


@dataclass(frozen=True, eq=False)
class _Frame(Exportable):
    frame: pd.DataFrame
    notes: Sequence[str]
    title: Sequence[Part] = ()

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def parts(self) -> Sequence[Part]:
        return [*self.title, self.frame, *note_lines(self.notes)]


def exportable(result: Any) -> Exportable:
    """Any result, such as the table of `success`, with exports that keep its notes.

    It has `to_csv`, `to_markdown`, `to_latex`, `to_excel` and `to_docx`. Unlike a DataFrame's own methods, they
    never write over a file that was read as data, and never let a label run as a formula.
    """
    if isinstance(result, Exportable):
        return result
    if isinstance(result, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(result)
        frame.attrs = dict(result.attrs)
        return _Frame(frame, result.attrs.get("notes", ()))
    parts = result.parts() if isinstance(result, Displayed) else ()
    if not (tables := [part for part in parts if isinstance(part, pd.DataFrame)]):
        raise NestglmError(
            f"exportable takes a result that has a table, not a {type(result).__name__}.", code="wrong_type"
        )
    # A table that is printed may be rounded, or cut short.
    return _Frame(result.to_frame() if hasattr(result, "to_frame") else tables[0], notes_in(parts), parts[:1])


def csv_text(frame: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """With any notes in a last column, where they can't be parted from the numbers."""
    frame = pd.DataFrame(frame).reset_index(drop=frame.index.names == [None], allow_duplicates=True)
    if notes:
        frame.insert(frame.shape[1], "notes", " ".join(notes), allow_duplicates=True)
    return frame.astype(object).map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def csv_bytes(text: str) -> bytes:
    # With the mark, Excel reads the file as UTF-8.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def _inert(cell: object) -> object:
    is_live = isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+\-@]", cell)
    return f"'{cell}" if is_live else cell


def _markdown(text: str) -> str:
    return (
        re.sub(r"([\\`*_\[\]|~$])", r"\\\1", " ".join(text.split()))
        .replace("&", "&amp;")
        .replace("<", "&lt;")
    )


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(text.split()))


def _saved(text: str, path: Target) -> str:
    if path is not None:
        write_whole(path, text.encode(errors="backslashreplace"))
    return text
