"""Which of a file's tables holds the nests."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nestglm.errors import NestglmError, listing
from nestglm.keywords import READING
from nestglm.readers.infer.layout import is_coarse
from nestglm.readers.infer.names import found_columns, match, possible_layouts
from nestglm.readers.questions import Choice, Question
from nestglm.readers.roles import USUAL_NAMES
from nestglm.tables.cells import is_missing
from nestglm.tables.sources import Source, load_table
from nestglm.tables.table import Table


def sheet_fit(table: Table, given: Mapping[str, Any]) -> float:
    """1 for a sheet that has all of a layout's columns, with something in them."""
    layouts, fits = possible_layouts(given), []
    for layout in layouts:
        found = match(layout, table, given)
        needed = [name for role, name in found.roles.items() if any(role in need for need in layout.needs)]
        is_form = any(
            is_missing(table.columns[n]).all() for n in needed if isinstance(n, str) and n in table.columns
        )
        # A sheet of outcomes, or of counts without ages, may only sum up another that has more to tell.
        fits.append(
            found.fit * (0.5 if is_form else 0.99 if len(layouts) > 1 and is_coarse(layout, found) else 1)
        )
    return max(fits)


def sheet_question(source: Source, chosen: Table, given: Mapping[str, Any]) -> Question | None:
    """For a sheet that raised a question, if another could have been meant."""
    named = {role: value for role, value in given.items() if READING[role].topic == "columns" and value}
    rows = []
    for name in chosen.sheets:
        try:
            table = load_table(source, {**given, "sheet": name}, USUAL_NAMES, lambda table: 1)
        except NestglmError:
            continue
        has_named = all(found_columns(role, value, table) for role, value in named.items())
        if name == chosen.sheet or (len(table) > 1 and len(table.columns) > 1 and has_named):
            rows.append((name, len(table), listing(list(table.columns), 6)))
    if len(rows) < 2:
        return None
    choices = tuple(Choice(f"the records are in {name!r}", {"sheet": name}) for name, *_ in rows)
    text = f"{chosen.path.name if chosen.path else source} has {len(rows)} tables. Which holds the records to analyse?"
    evidence = pd.DataFrame(rows, columns=["sheet", "rows", "columns"])
    return Question(text, ("sheet",), evidence, choices, "which_sheet", ("sheet",))
