"""One description of a document, from which its web page, its Word file and its folder of files are made."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from nestglm.digits import rounded
from nestglm.display import cells
from nestglm.errors import warn
from nestglm.notes import Note

if TYPE_CHECKING:
    import matplotlib.figure

PRINT_DPI = 300
_MISSING_GLYPH = "Glyph .* missing from|Matplotlib currently does not support"


class Heading(str):
    """A line that stands out."""


class Code(str):
    """A program, whose lines and spaces are kept."""


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has every row and digit, for a file called `name`. A page shows `printed`, if that differs."""

    name: str
    caption: str
    frame: pd.DataFrame
    notes: Sequence[str] = ()
    printed: pd.DataFrame | None = None

    def cells(self) -> tuple[list[str], list[list[str]], list[bool]]:
        """The header, the rows rounded to the digits that their errors support, and which columns are numbers."""
        frame = self.frame if self.printed is None else self.printed
        return cells(frame if "decimals" in frame.attrs else rounded(frame))


@dataclass(frozen=True, eq=False)
class Figure:
    """A drawing that is made once, and saved in whatever format a document needs."""

    name: str
    caption: str
    drawing: "matplotlib.figure.Figure"

    def encoded(self, kind: str) -> bytes:
        """As `svg`, `png` or `pdf`. The same figure always gives the same bytes."""
        import matplotlib as mpl

        # Text stays text, for a browser to draw in any script and for a journal to edit.
        style: Any = {"svg.fonttype": "none", "svg.hashsalt": "nestglm", "pdf.fonttype": 42}
        dated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
        # A browser has other fonts, and for the other formats the loss is told in a note.
        warnings.filterwarnings("ignore", _MISSING_GLYPH, module=re.escape(__name__))
        if kind != "svg" and (missing := self._missing_letters()):
            text = (
                f"matplotlib's font lacks some letters in the figures, such as {missing[0]}, which show as boxes. "
                "Set its font.family to a font that has them."
            )
            warn([Note(text, "missing_glyphs")])
        with mpl.rc_context(style):
            file = io.BytesIO()
            self.drawing.savefig(file, format=kind, dpi=150 if kind == "svg" else PRINT_DPI, metadata=dated)
        return file.getvalue()

    def _missing_letters(self) -> list[str]:
        import matplotlib as mpl
        from matplotlib import font_manager, text

        letters = {
            letter
            for own in self.drawing.findobj(text.Text)
            for letter in own.get_text()
            if not letter.isascii()
        }
        paths = (
            font_manager.findfont(font_manager.FontProperties(family=[name]))
            for name in mpl.rcParams["font.family"]
        )
        fonts = [font_manager.get_font(path) for path in paths]
        return sorted(
            letter for letter in letters if not any(font.get_char_index(ord(letter)) for font in fonts)
        )


Block: TypeAlias = str | Table | Figure


@dataclass
class Section:
    """`folded` is long or lesser matter, by name. A paper puts the section in its `part`, such as Results."""

    title: str
    part: str = ""
    content: list[Block] = field(default_factory=list)
    folded: dict[str, Sequence[Block]] = field(default_factory=dict)


@dataclass(frozen=True)
class Document:
    """`alarms` stand before all else."""

    title: str
    sections: Sequence[Section]
    alarms: Sequence[str] = ()

    def blocks(self) -> Iterator[Block]:
        """All but what is folded away."""
        return (block for section in self.sections for block in section.content)

    def captions(self) -> dict[Table | Figure, tuple[str, int]]:
        """The kind and number of each table and figure that has a caption."""
        return {
            block: (kind.__name__, number)
            for kind in (Table, Figure)
            for number, block in enumerate(
                (
                    own
                    for own in self.blocks()
                    if isinstance(own, Table | Figure) and type(own) is kind and own.caption
                ),
                1,
            )
        }
