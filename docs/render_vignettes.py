"""Run the scripts in vignettes/, and write them to docs/vignettes/ with their output and figures.

Usage: python docs/render_vignettes.py [NAME...]
"""

import contextlib
import io
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jupytext
import matplotlib as mpl
import matplotlib.pyplot as plt
from PIL import Image

from nestglm.display import WIDTH
from nestglm.errors import gathered_notes
from nestglm.saving import write_whole

SCRIPTS = Path(__file__).resolve().parent.parent / "vignettes"
PAGES = Path(__file__).resolve().parent / "vignettes"
_DPI, _PALETTES, _MOST_BYTES = 110, (128, 16, 8, 4), 40_000


@dataclass
class Cell:
    is_code: bool
    source: str
    printed: str = ""
    # Each figure's description, and the figure as a PNG.
    figures: list[tuple[str, bytes]] = field(default_factory=list)


def read_cells(script: Path) -> list[Cell]:
    notebook = jupytext.read(script, fmt="py:percent")
    return [Cell(cell.cell_type == "code", cell.source) for cell in notebook.cells]


def run(script: Path) -> list[Cell]:
    """The cells with what they print and draw, and any warning that has not been printed as a note."""
    mpl.use("agg")
    cells, namespace, said = read_cells(script), dict[str, Any](__name__="__main__"), ""
    for cell in (cell for cell in cells if cell.is_code):
        with contextlib.redirect_stdout(io.StringIO()) as printed, gathered_notes() as notes:
            exec(compile(cell.source, script.name, "exec"), namespace)
        said += " ".join(printed.getvalue().split())
        unsaid = [note for note in dict.fromkeys(notes) if note not in said]
        said += " ".join(unsaid)
        warnings = [textwrap.fill(f"Warning: {note}", WIDTH, subsequent_indent="  ") for note in unsaid]
        cell.printed = "\n".join([*warnings, "", printed.getvalue()]).strip("\n")
        cell.figures = list(_take_figures())
    return cells


def _take_figures() -> Iterator[tuple[str, bytes]]:
    for figure in map(plt.figure, plt.get_fignums()):
        whole, ax = io.BytesIO(), figure.axes[0]
        figure.savefig(whole, format="png", dpi=_DPI)
        plt.close(figure)
        yield " ".join(f"{ax.get_ylabel()} against {ax.get_xlabel()}".split()), _compressed(Image.open(whole))


def _compressed(picture: Image.Image) -> bytes:
    """With fewer colours if it is a busy one, since the pictures are kept in the repository."""
    for colours in _PALETTES:
        small = io.BytesIO()
        picture.convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
        if small.tell() < _MOST_BYTES:
            break
    return small.getvalue()


def page(name: str, cells: list[Cell]) -> dict[str, bytes]:
    """The Markdown page and its pictures, by file name."""
    blocks = [f"<!-- Made from vignettes/{name}.py by docs/render_vignettes.py. Edit the script. -->"]
    files: dict[str, bytes] = {}
    for cell in cells:
        blocks.append(f"```python\n{cell.source}\n```" if cell.is_code else cell.source)
        if cell.printed:
            blocks.append(f"```text\n{cell.printed}\n```")
        for description, png in cell.figures:
            filename = f"{name}-{len(files) + 1}.png"
            files[filename] = png
            blocks.append(f"![{description}]({filename})")
    return files | {f"{name}.md": ("\n\n".join(blocks) + "\n").encode()}


def main(names: list[str]) -> None:
    for name in names or sorted(script.stem for script in SCRIPTS.glob("*.py")):
        files = page(name, run(SCRIPTS / f"{name}.py"))
        for filename, content in files.items():
            write_whole(PAGES / filename, content)
        for picture in PAGES.glob(f"{name}-*.png"):
            if picture.name not in files:
                picture.unlink()
        print(f"Wrote {PAGES / name}.md")


if __name__ == "__main__":
    main(sys.argv[1:])
