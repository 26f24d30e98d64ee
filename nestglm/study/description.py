"""A paper's first table: nests, failures, exposure, apparent success and Mayfield's rate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestglm.errors import DataError, listing, suggestion, warn
from nestglm.notes import Note, with_code
from nestglm.study.spans import SLACK

if TYPE_CHECKING:
    from nestglm.study.study import Study


def describe(study: "Study", by: str | Sequence[str] | None) -> pd.DataFrame:
    names = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
    for name in names:
        if name not in study._covariates:
            raise DataError(
                f"{study.source} has no covariate {name!r} to make groups of.{suggestion(name, study._covariates)} "
                f"It has {listing(list(study._covariates), 20) or 'none'}.",
                code="no_such_column",
                column=name,
            )
    notes = []
    if with_code(study.notes, "seen_after_zero") and study.raw_counts is not None:
        from nestglm.study.series import all_counts, as_read

        study = as_read(all_counts(study), "backfill")
        text = "Young that were missed count as alive until they were last seen, and as lost after that."
        notes.append(
            Note(f"{text} So survival is too low: a model with detection allows for it.", "counts_backfilled")
        )
    n, k, days, freq = map(study.column, ("n", "k", "days", "freq"))
    keys = [study._covariates[name] for name in names] or [pd.Series(np.zeros(len(study)))]
    group = keys[0].groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    enters = ~pd.DataFrame({"unit": study.unit_codes, "group": group}).duplicated().to_numpy()
    # Mayfield's exposure ends halfway through the interval of a loss, unless that is a single day.
    share = np.where(days <= 1 + SLACK, 1, 0.5)
    columns = {
        f"{study.unit_name}s": freq * enters,
        "young": freq * n * enters,
        "failures": freq * (n - k),
        "exposure": freq * days * (k + share * (n - k)),
    }
    table = pd.DataFrame(columns).groupby(keys, observed=True, dropna=False).sum()
    table["apparent_success"] = 1 - table["failures"] / table["young"]
    table["dsr"] = 1 - table["failures"] / table["exposure"]
    if study.layout == "totals":
        table = table.drop(columns=["groups", "apparent_success"])
    table = table if study.is_counts else table.drop(columns="young")
    if enters.sum() > len(study.first_intervals):
        text = f"Some {study.unit_name}s change their {listing(names, joint='or')}, and count in each of their groups."
        notes.append(Note(text, "units_in_several_groups", by=names))
    if (
        study.layout == "intervals"
        and len(study.first_intervals) == len(study)
        and not study.options.get("id")
    ):
        text = (
            "No id was read, so each interval counts as a nest, and apparent success is that of an interval."
        )
        notes.append(Note(text, "intervals_without_ids"))
    warn(notes)
    table = table if names else table.reset_index(drop=True)
    table.attrs["notes"] = notes
    return table
