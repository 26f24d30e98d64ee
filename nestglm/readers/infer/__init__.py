"""The only part of the readers that weighs names and evidence. What it can't settle, it asks."""

from collections.abc import Mapping
from typing import Any

from nestglm.readers.infer.codes import settle_codes
from nestglm.readers.infer.columns import settle_columns
from nestglm.readers.infer.doubts import revised
from nestglm.readers.infer.draft import Draft
from nestglm.readers.infer.layout import settle_layout
from nestglm.readers.infer.sheets import sheet_fit, sheet_question
from nestglm.tables.table import Table

__all__ = ["drafted", "revised", "sheet_fit", "sheet_question"]


def drafted(table: Table, given: Mapping[str, Any], is_strict: bool) -> Draft:
    """A whole reading, or else a `DataError` with the first question. If `is_strict`, no code goes by its word."""
    draft = Draft(table, given)
    settle_layout(draft)
    settle_columns(draft)
    settle_codes(draft, is_strict)
    return draft
