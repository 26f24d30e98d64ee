"""The columns that tell one nest or brood from another."""

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.readers.problems import Reading
from nestglm.tables.cells import Column, Text, as_text, is_missing, name_key

# Columns within which ids may start again.
PLACES = (
    "site",
    "studysite",
    "plot",
    "area",
    "studyarea",
    "colony",
    "island",
    "grid",
    "transect",
    "sheet",
    "species",
)


def id_column(reading: Reading) -> Column:
    """The ids, joined to any further columns given as `id=[...]`."""
    table = reading.table
    column = table.columns[reading.roles["id"]]
    for name in reversed(reading.options.get("id_also", ())):
        left, right = as_text(table.columns[name]), as_text(column)
        reading.refuse(
            left.codes < 0, f"{name} is missing, but it is part of the id. Fill it in.", code="missing_cell"
        )
        codes, pairs = pd.factorize((left.codes + 1) * (len(right.levels) + 1) + right.codes + 1)
        lefts, rights = ["", *left.levels], ["", *right.levels]
        column = Text(
            codes, [f"{lefts[pair // len(rights)]} / {rights[pair % len(rights)]}" for pair in pairs]
        )
    return column


def codes_of(column: Column) -> Array:
    return column.codes if isinstance(column, Text) else pd.factorize(column)[0]


def season_codes(reading: Reading) -> Array | None:
    """The seasons that part one use of an id from another, if any do."""
    name = reading.roles.get("season")
    return (
        None if name is None or reading.options.get("across_years") else codes_of(reading.table.columns[name])
    )


def id_keys(reading: Reading, by_place: bool = False) -> Array:
    """A number for each id within its season, and perhaps its site; -1 where the id is missing."""
    table = reading.table
    names = [reading.roles["id"], *reading.options.get("id_also", ())]
    names += [name for name in table.columns if by_place and name_key(name) in PLACES]
    parts = [codes_of(table.columns[name]) for name in names]
    keys = parts[0].astype(np.int64)
    for part in (*parts[1:], season_codes(reading)):
        if part is not None:
            keys = pd.factorize(keys * (part.max() + 2) + part + 1)[0]
    return np.where(parts[0] < 0, -1, keys)


def unique_ids(reading: Reading) -> Column | None:
    """The ids, if they tell every nest from every other. A row is a nest in any case."""
    if "id" not in reading.roles:
        return None
    ids = id_column(reading)
    if not is_missing(ids).any():
        if isinstance(ids, Text):
            if np.bincount(ids.codes).max() == 1:
                return ids
        elif (ids[1:] > ids[:-1]).all() or pd.Index(ids).is_unique:
            return ids
    reading.note(
        repeated_ids(reading),
        "an id is on more than one row, and each row is taken as a nest. Remove any that was entered twice.",
        code="repeated_id",
    )
    return None


def repeated_ids(reading: Reading) -> Array:
    keys = id_keys(reading, by_place=True)
    return pd.Index(keys).duplicated(keep=False) & (keys >= 0)
