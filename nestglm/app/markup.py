"""Results as HTML, in which all of the user's text stays text."""

import base64
from collections.abc import Iterable
from html import escape

import pandas as pd

from nestglm.display import NoteLine
from nestglm.document import Figure, Heading, Table

MOST_ROWS = 100


def html_of(blocks: Iterable[object]) -> str:
    return "".join(map(_block, blocks))


def _block(block: object) -> str:
    if isinstance(block, pd.DataFrame):
        block = Table("", "", block)
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Figure):
        picture, caption = base64.b64encode(block.encoded("svg")).decode(), escape(block.caption)
        return (
            f'<figure><img alt="{caption}" src="data:image/svg+xml;base64,{picture}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )
    if isinstance(block, NoteLine):
        return (
            f'<p class="note {block.note.severity}" data-code="{escape(block.note.code)}">{escape(block)}</p>'
        )
    tag = "h3" if isinstance(block, Heading) else "p"
    return f"<{tag}>{escape(str(block))}</{tag}>"


def _table(table: Table) -> str:
    header, rows, numeric = table.cells()

    def line(tag: str, row: list[str]) -> str:
        kinds = ("number" if is_number else "text" for is_number in numeric)
        return "".join(
            f'<{tag} class="{kind}">{escape(c)}</{tag}>' for c, kind in zip(row, kinds, strict=True)
        )

    cut = f" These are the first {MOST_ROWS} of {len(rows):,} rows." * (len(rows) > MOST_ROWS)
    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows[:MOST_ROWS])
    return (
        f'<div class="table-box" tabindex="0"><table data-name="{escape(table.name)}">'
        f"<caption>{escape(table.caption + cut)}</caption>"
        f"<thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table></div>"
    )
