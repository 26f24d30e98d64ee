"""A report's description as a web page, a Word document, a workbook, or a folder of tables and figures."""

import base64
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from nestglm.display import NoteLine
from nestglm.document import Code, Document, Figure, Heading, Section, Table
from nestglm.excel import workbook
from nestglm.export import csv_bytes, csv_text
from nestglm.notes import with_code
from nestglm.saving import FilePath, check_target, office_library
from nestglm.word import word_file

_LIBRARIES = {".docx": ("docx", "A Word document"), ".xlsx": ("xlsxwriter", "An Excel workbook")}


def check_report_path(path: FilePath) -> None:
    """Refuse, before any work is done, a report that could not be written."""
    check_target(path)
    if (suffix := Path(path).suffix.lower()) in _LIBRARIES:
        office_library(*_LIBRARIES[suffix])


def encoded(document: Document, path: FilePath) -> bytes:
    """In the format that the file's name asks for."""
    match Path(path).suffix.lower():
        case ".docx":
            return word_file(document)
        case ".xlsx":
            tables = [
                replace(table, name=name) for name, table in _named(document) if isinstance(table, Table)
            ]
            return workbook(tables, _all_notes(document))
    return web_page(document).encode(errors="backslashreplace")


def folder_files(document: Document) -> dict[str, bytes]:
    """Each table as CSV, each figure as PNG and PDF, and their captions and notes as text."""
    files, lines = dict[str, bytes](), [document.title, *document.alarms]
    for name, block in _named(document):
        if isinstance(block, Table):
            own = {f"{name}.csv": csv_bytes(csv_text(block.frame, with_code(block.notes, "not_converged")))}
        else:
            own = {f"{name}.{kind}": block.encoded(kind) for kind in ("png", "pdf")}
        lines += [
            "",
            ", ".join(own),
            *filter(None, [block.caption]),
            *map(NoteLine, getattr(block, "notes", ())),
        ]
        files |= own
    lines += [
        "",
        *(text for text in _all_notes(document) if text not in lines and NoteLine(text) not in lines),
    ]
    return files | {"captions.txt": csv_bytes("\n".join(lines) + "\n")}


def _all_notes(document: Document) -> list[str]:
    """With what the summary says of where the estimates come from."""
    notes = (block.note for block in document.blocks() if isinstance(block, NoteLine))
    basis = document.sections[0].content[-1]
    return list(dict.fromkeys([*document.alarms, str(basis), *notes]))


def _named(document: Document) -> Iterator[tuple[str, Table | Figure]]:
    """Each table and figure, under a name that is safe for a file and that no other of its kind has."""
    taken = set[tuple[type, str]]()
    for section in document.sections:
        folded = ((title, block) for title, blocks in section.folded.items() for block in blocks)
        for title, block in [*(("", block) for block in section.content), *folded]:
            if isinstance(block, Table | Figure) and block.name:
                name = stem = re.sub(r"[^\w-]+", "_", block.name)[:60].strip("_")
                number = 1
                while (type(block), name.casefold()) in taken:
                    name = f"{stem}_{(number := number + 1)}"
                taken.add((type(block), name.casefold()))
                yield name, replace(block, caption=block.caption or title)


def web_page(document: Document) -> str:
    """One file that needs no network."""
    import jinja2

    sections: list[Section] = []
    for section in document.sections:
        if section.title:
            sections.append(replace(section))
        else:
            sections[-1].content = [*sections[-1].content, Heading(section.part), *section.content]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nestglm.output", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: next(
        kind.__name__ for kind in (Heading, NoteLine, Code, Table, Figure, str) if isinstance(block, kind)
    )
    environment.filters["uri"] = lambda figure: (
        "data:image/svg+xml;base64," + base64.b64encode(figure.encoded("svg")).decode()
    )
    template = environment.get_template("report.html.jinja")
    return template.render(document=document, sections=sections, numbers=document.captions())
