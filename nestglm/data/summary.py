"""What a printed study says."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestglm.display import Part, note_lines
from nestglm.errors import counted, listing

if TYPE_CHECKING:
    from nestglm.data.study import Study


def describe_values(values: pd.Series) -> str:
    """A column's range or levels, and how much of it is missing."""
    known = values.dropna()
    if known.empty:
        return "empty"
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = known.cat.remove_unused_categories().cat.categories
        text = (
            f"{counted(len(levels), 'level')}: {listing([str(level)[:20] for level in levels.tolist()], 4)}"
        )
    elif values.dtype.kind == "b":
        text = "true or false"
    else:
        text = f"{known.min():.7g} to {known.max():.7g}"
    return text + (f"; {len(values) - len(known):,} missing" if len(known) < len(values) else "")


def overview(study: "Study") -> list[str]:
    """Counts, then ranges."""
    n, k, days, freq = map(study.column, ("n", "k", "days", "freq"))
    counts = [
        counted(study.n_units, study.unit_name),
        counted(freq.sum(), "interval"),
        counted(study.losses, "loss", "losses"),
    ]
    if gains := freq[k > n].sum():
        counts.append(f"{counted(gains, 'interval')} with a gain")
    each = "individual" if study.is_counts else "nest"
    counts.append(f"{counted(round(study.exposure, 1), f'{each}-day')} of exposure")
    ranges = [f"Intervals last {days.min():g} to {days.max():g} days"] if len(days) else []
    if study.is_counts and len(days):
        ranges.append(f"starting counts {n.min()} to {n.max()}")
    for name, label in (("age", "ages"), ("day", "days of the season")):
        if study.has(name) and not np.isnan(start := study.column(name)).all():
            ranges.append(f"{label} {np.nanmin(start):g} to {np.nanmax(start + days):g}")
    if study.season_start:
        ranges.append(f"day 1 is {study.season_start}")
    return [", ".join(counts), "; ".join(ranges) + "."]


def study_parts(study: "Study") -> list[Part]:
    counts, ranges = overview(study)
    parts: list[Part] = [f"{study.source}: {counts}", ranges]
    covariates = study.spans.covariates
    if len(covariates.columns):
        values = [describe_values(column) for _, column in covariates.items()]
        parts.append(pd.DataFrame({"covariate": list(covariates.columns), "values by interval": values}))
    if study.daily is not None and study.daily.names:
        parts.append(f"Daily covariates: {listing(study.daily.names, 20)}.")
    return [*parts, *note_lines(study.notes)]
