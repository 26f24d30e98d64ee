"""`bad_rows="skip"`: leave out each nest or brood that has an impossible row, and say what that costs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted, listing
from nestglm.notes import Note
from nestglm.readers.columns.ids import id_keys
from nestglm.readers.problems import Reading, in_order_of_rows
from nestglm.study.constant_rate import constant_rate
from nestglm.study.study import SKIPPED, Study
from nestglm.tables.table import Table


@dataclass
class Skips:
    """All that has been left out so far."""

    all_rows: Array
    lines: list[tuple[Any, str, str]] = field(default_factory=list)
    units: int = 0
    losses: int = 0
    rows: int = 0
    first_message: str = ""

    def without_bad_units(self, table: Table, reading: Reading) -> Table:
        """`table` is the one that the reading began with."""
        bad = np.zeros(len(table), dtype=bool)
        for problem in reading.problems:
            bad[problem.skippable] = True
            self.lines += [(row, unit, reason) for row, unit, _, reason in problem.by_row()]
        self.first_message = self.first_message or reading.problems[0].message()
        units = _units(table, reading, bad)
        gone = np.isin(units, units[bad])
        by_unit = pd.DataFrame({name: reading.tally(name, len(table))[gone] for name in ("freq", "losses")})
        by_unit = by_unit.groupby(units[gone]).agg({"freq": "max", "losses": "sum"})
        freq, losses = by_unit["freq"].fillna(1), by_unit["losses"]
        is_counts = (
            reading.layout.name in ("broods", "totals")
            or "n" in reading.roles
            or reading.options.get("coding") == "counts"
        )
        self.units += int(freq.sum())
        self.losses += int(freq @ (losses if is_counts else losses.clip(upper=1)))
        self.rows += int(gone.sum())
        return table.take(~gone)

    def noted_in(self, study: Study) -> Study:
        if not self.lines:
            return study
        skipped = in_order_of_rows(pd.DataFrame(self.lines, columns=list(SKIPPED)), self.all_rows)
        rows = skipped["row"].unique()
        lost = ("loss", "losses") if study.is_counts else ("failure",)
        note = (
            f"{study.source}: skipped {counted(self.units, study.unit_name)} with {counted(self.losses, *lost)}, for "
            f"impossible row{'s' * (len(rows) > 1)} {listing(list(rows), 4)}; kept {study.n_units:,} with "
            f"{counted(study.losses, *lost)}."
        )
        if self.units > study.n_units:
            note += " That is most of them, so check how the file was read."
        if self.losses:
            note += (
                f" Skipping losses makes survival too high: constant daily survival is {constant_rate(study):.6f} "
                f"without them, and {constant_rate(study, self.losses):.6f} if each was lost on its first day."
            )
        return replace(
            study,
            notes=(
                Note(note, "units_skipped", units=self.units, losses=self.losses, biases=bool(self.losses)),
                *study.notes,
            ),
            _skipped=skipped,
        )


def _units(table: Table, reading: Reading, bad: Array) -> Array:
    """A number for each row's nest or brood. A bad row that can't be dated takes every use of its id with it."""
    own = np.arange(len(table))
    if reading.layout.name in ("nests", "outcomes", "histories", "totals") or "id" not in reading.roles:
        return own
    whole = Reading(table, reading.layout, reading.options)
    keys, gathered = id_keys(whole), reading.tally("unit", len(table))
    by_id = np.isnan(gathered) | np.isin(keys, keys[bad & np.isnan(gathered)])
    # The rows of one id and year may belong to a unit that goes on into the next year.
    firsts = pd.Series(gathered).groupby(keys).transform("min").to_numpy()
    units = np.where(by_id, np.where(np.isnan(firsts), len(table) + keys, firsts), gathered)
    return np.where(keys < 0, -1 - own, units)
