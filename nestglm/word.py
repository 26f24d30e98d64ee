"""A document as a Word file, with real tables, captions and styles, to edit into a paper."""

import io
import re
from collections.abc import Iterable
from itertools import groupby
from typing import Any

from nestglm.display import NoteLine
from nestglm.document import Block, Code, Document, Figure, Heading, Table
from nestglm.saving import office_library

# In inches: between the margins of a page that fits both A4 and US Letter, and of a character of 9 points.
_TEXT_WIDTH, _CHARACTER, _PADDING = 6.25, 0.07, 0.2
_MOST_KEPT_TOGETHER = 20
_PARTS = ("", "Methods", "Results", "References", "Appendix")
# XML can't hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def word_file(document: Document) -> bytes:
    """The sections in the order of a paper. What a web page folds away goes into the appendix."""
    writer = _Writer(document)
    for alarm in document.alarms:
        writer.paragraph(alarm, "Warning").runs[0].bold = True
    sections = sorted(
        document.sections, key=lambda section: (_PARTS.index(section.part), section.title != section.part)
    )
    for part, own in groupby(sections, lambda section: section.part):
        if part:
            writer.paragraph(part, "Heading 1")
        for section in own:
            if section.title not in (part, ""):
                writer.paragraph(section.title, "Heading 2" if part else "Heading 1")
            writer.add(section.content)
    for section in (section for section in sections if section.folded):
        writer.paragraph(f"{section.title}, in more detail", "Heading 2")
        for name, blocks in section.folded.items():
            writer.add([Heading(name), *blocks])
    file = io.BytesIO()
    writer.file.save(file)
    return file.getvalue()


def _clean(text: str) -> str:
    return _CONTROLS.sub("\N{REPLACEMENT CHARACTER}", text)


def _element(parent: Any, tag: str, **attributes: object) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    parent.append(
        child := OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(v) for name, v in attributes.items()})
    )
    return child


class _Writer:
    def __init__(self, document: Document) -> None:
        self.file = office_library("docx", "A Word document").Document()
        self._numbers, self._after_display = document.captions(), False
        from docx.shared import Inches

        page, properties = self.file.sections[0], self.file.core_properties
        page.left_margin = page.right_margin = (page.page_width - Inches(_TEXT_WIDTH)) // 2
        properties.title, properties.author, properties.comments = _clean(document.title)[:255], "", ""
        self._define_styles()
        if document.title:
            self.paragraph(document.title, "Title")

    def _define_styles(self) -> None:
        from docx.enum.style import WD_STYLE_TYPE
        from docx.shared import Pt, RGBColor

        styles = self.file.styles
        for name, size, after in (
            ("Note", 9.5, 4),
            ("Warning", 9.5, 4),
            ("Table text", 9, 1),
            ("Code", 7.5, 0),
        ):
            style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            style.base_style, style.font.size = styles["Normal"], Pt(size)
            style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(after), 1
        styles["Normal"].font.name = "Times New Roman"
        for name in ("Title", "Heading 1", "Heading 2", "Heading 3", "Caption"):
            styles[name].font.color.rgb = RGBColor(0, 0, 0)
        styles["Title"].font.size, styles["Code"].font.name = Pt(20), "Courier New"
        styles["Warning"].font.color.rgb = RGBColor(0x8A, 0x2B, 0)
        styles["Table text"].paragraph_format.space_before = Pt(1)
        caption = styles["Caption"]
        caption.font.bold, caption.font.size, caption.paragraph_format.space_after = False, Pt(10), Pt(6)

    def paragraph(self, text: str, style: str | None = None) -> Any:
        from docx.shared import Pt

        paragraph = self.file.add_paragraph(_clean(text), style)
        if self._after_display and not (style or "").startswith("Heading"):
            paragraph.paragraph_format.space_before = Pt(8)
        self._after_display = False
        return paragraph

    def add(self, blocks: Iterable[Block]) -> None:
        from docx.shared import Inches

        for block in blocks:
            if isinstance(block, Table):
                self._table(block)
            elif isinstance(block, Figure):
                holder, width = self.paragraph(""), min(block.drawing.get_figwidth(), _TEXT_WIDTH)
                holder.paragraph_format.keep_with_next = True
                picture = holder.add_run().add_picture(io.BytesIO(block.encoded("png")), Inches(width))
                picture._inline.docPr.set("descr", _clean(block.caption))
                self._caption(block)
                self._after_display = True
            elif isinstance(block, NoteLine):
                self.paragraph(block, "Note" if block.note.severity == "info" else "Warning")
            else:
                self.paragraph(block, {Heading: "Heading 3", Code: "Code"}.get(type(block)))

    def _caption(self, block: Table | Figure) -> Any:
        paragraph = self.paragraph("", "Caption")
        if block in self._numbers:
            # A field, so that Word renumbers the captions when one is removed.
            kind, number = self._numbers[block]
            paragraph.add_run(f"{kind} ").bold = True
            for step in ("begin", "code", "separate", "number", "end"):
                run = paragraph.add_run(str(number) * (step == "number"))
                run.bold = True
                if step == "code":
                    _element(run._r, "instrText").text = f"SEQ {kind} \\* ARABIC"
                elif step != "number":
                    _element(run._r, "fldChar", fldCharType=step)
            paragraph.add_run(". ").bold = True
        paragraph.add_run(_clean(block.caption))
        return paragraph

    def _table(self, block: Table) -> None:
        """With a journal's three rules, and a header that repeats on each page."""
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.shared import Inches

        if block.caption or self._after_display:
            self._caption(block).paragraph_format.keep_with_next = True
        header, rows, numeric = block.cells()
        table, widths = self.file.add_table(0, len(header)), _widths(header, rows)
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Inches(width)
        # Found once, since python-docx searches the styles each time that it is given one.
        style = self.file.styles["Table text"].style_id
        for number, texts in enumerate([header, *rows]):
            row = table.add_row()
            for tag in ("cantSplit", "tblHeader")[: 1 + (number == 0)]:
                _element(row._tr.get_or_add_trPr(), tag)
            rules = ["top"] * (number == 0) + ["bottom"] * (number in (0, len(rows)))
            for cell, text, is_number in zip(row.cells, texts, numeric, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style
                paragraph.add_run(_clean(text)).bold = number == 0 or None
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else None
                if number < len(rows) and (number == 0 or len(rows) <= _MOST_KEPT_TOGETHER):
                    paragraph.paragraph_format.keep_with_next = True
                borders = _element(cell._tc.get_or_add_tcPr(), "tcBorders") if rules else None
                for side in rules:
                    _element(borders, side, val="single", sz=6, color="000000")
        self._after_display = True


def _widths(header: list[str], rows: list[list[str]]) -> list[float]:
    """Each column as wide as its text. If that is too much, only those that hold several words give way."""
    columns = list(zip(header, *rows, strict=True))
    wanted = [_CHARACTER * max(map(len, column)) + _PADDING for column in columns]
    least = [
        _CHARACTER * min(max(map(len, " ".join(column).split() or [""])), 24) + _PADDING for column in columns
    ]
    if sum(least) >= _TEXT_WIDTH:
        return [width * _TEXT_WIDTH / sum(least) for width in least]
    share = min((_TEXT_WIDTH - sum(least)) / max(sum(wanted) - sum(least), 1e-9), 1)
    return [low + share * (high - low) for low, high in zip(least, wanted, strict=True)]
