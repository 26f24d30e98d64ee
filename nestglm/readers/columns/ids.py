"""The columns that tell one nest or brood from another."""

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.readers.columns.seasons import season_labels
from nestglm.readers.problems import Fix, Reading
from nestglm.readers.roles import find_column, no_such_column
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
    for wanted in reversed(reading.options.get("id_also", ())):
        name = find_column(wanted, table)
        if name is None:
            reading.refuse_table(no_such_column("id", wanted, table))
            continue
        left, right = as_text(table.columns[name]), as_text(column)
        reading.refuse(left.codes < 0, f"{name} is missing, but it is part of the id. Fill it in.")
        codes, pairs = pd.factorize((left.codes + 1) * (len(right.levels) + 1) + right.codes + 1)
        lefts, rights = ["", *left.levels], ["", *right.levels]
        column = Text(
            codes, [f"{lefts[pair // len(rights)]} / {rights[pair % len(rights)]}" for pair in pairs]
        )
    return column


def codes_of(column: Column) -> Array:
    return column.codes if isinstance(column, Text) else pd.factorize(column)[0]


def season_codes(reading: Reading) -> Array | None:
    """A column `season` that holds no years, but `wet` and `dry`, does not part one nest from another."""
    name = reading.roles.get("season")
    if name is None:
        return None
    if "season" not in reading.options and name_key(name) == "season" and season_labels(reading) is None:
        return None
    return codes_of(reading.table.columns[name])


def choose_id(reading: Reading) -> None:
    """Of several columns named like an id, one that numbers the rows is none, and the rest must agree."""
    ranks, table = reading.layout.ranks["id"], reading.table
    names = sorted((n for n in table.columns if name_key(n) in ranks), key=lambda n: ranks[name_key(n)])
    if "id" in reading.options or len(names) < 2:
        return
    codes = {name: codes_of(table.columns[name]) for name in names}
    grouping = [name for name in names if 0 <= codes[name].max() < len(table) - 1]
    if not grouping:
        return
    chosen = reading.roles["id"] = grouping[0]
    for other in grouping[1:]:
        known = codes[other] >= 0
        pairs = codes[chosen][known] * len(table) + codes[other][known]
        if len(np.unique(pairs)) > len(np.unique(codes[chosen][known])):
            reading.refuse_table(
                f"either {chosen} or {other} could tell one {reading.layout.unit} from another. "
                f"Say which, as id={other!r}, or give both as id=[{other!r}, {chosen!r}].",
                Fix("it takes both to tell them apart", {"id": [other, chosen]}),
                *(Fix(f"{name} alone does", {"id": name}) for name in (other, chosen)),
            )
            reading.stop_if_refused()


def id_keys(reading: Reading, by_place: bool = False) -> Array:
    """A number for each id within its season, and perhaps its site; -1 where the id is missing."""
    table = reading.table
    names = [reading.roles["id"], *(find_column(name, table) for name in reading.options.get("id_also", ()))]
    names += [name for name in table.columns if by_place and name_key(name) in PLACES]
    parts = [codes_of(table.columns[name]) for name in names if name]
    keys = parts[0].astype(np.int64)
    for part in (*parts[1:], season_codes(reading)):
        if part is not None:
            keys = pd.factorize(keys * (part.max() + 2) + part + 1)[0]
    return np.where(parts[0] < 0, -1, keys)


def last_rows(reading: Reading, time: Array | None = None) -> Array:
    """Which rows are the last of their id, by `time` or else as they are listed."""
    if "id" not in reading.roles:
        return np.ones(len(reading.table), dtype=bool)
    clock = pd.Series(np.arange(len(reading.table)) if time is None else time)
    return (clock == clock.groupby(id_keys(reading)).transform("max")).to_numpy()


def parting_cures(reading: Reading) -> list[Fix]:
    """Where the visits to one id contradict each other, ids may start again at each site."""
    if "id_also" in reading.options:
        return []
    own, keys, parts = reading.roles["id"], id_keys(reading), {}
    for name, column in reading.table.columns.items():
        if name_key(name) in PLACES and name != own:
            codes = pd.Series(codes_of(column))
            parts[name] = (codes.where(codes >= 0).groupby(keys).nunique() > 1).sum()
    # Two sites' nests of one number often differ in species too, but the site is what parts them.
    splitting = [name for name in parts if parts[name]]
    best = max(splitting, key=lambda name: (name_key(name) != "species", parts[name]), default=None)
    return [Fix(f"ids start again in each {best}", {"id": [best, own]})] if best else []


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
    )
    return None


def repeated_ids(reading: Reading) -> Array:
    keys = id_keys(reading, by_place=True)
    return pd.Index(keys).duplicated(keep=False) & (keys >= 0)
