"""Readers for clean files."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nestglm.data.study import Study
from nestglm.errors import DataError

_MARK = ["FirstFound", "LastPresent", "LastChecked", "Fate", "Freq"]


def read_table(source: Any, sheet: str | None = None, covariates: Any = None) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.reset_index(drop=True)
    path = Path(source)
    if path.suffix == ".xlsx":
        sheets = pd.read_excel(path, sheet_name=None, engine="calamine")
        return sheets[sheet] if sheet else next(f for f in sheets.values() if "FirstFound" in f)
    if path.suffix == ".inp":
        text = re.sub(r"(?is)/\*.*?\*/|nest survival[^;]*;", "", path.read_text()).replace(";", "")
        frame = pd.read_csv(io.StringIO(text), sep=r"\s+", header=None)
        frame.columns = [*_MARK, *(covariates or [f"x{i}" for i in range(1, frame.shape[1] - 4)])]
        return frame
    return pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")


def _study(core: dict[str, Any], covariates: pd.DataFrame, layout: Any, source: Any, **rest: Any) -> Study:
    text = {c: "category" for c in covariates if not pd.api.types.is_numeric_dtype(covariates[c])}
    name = "data frame" if isinstance(source, pd.DataFrame) else Path(source).name
    blocks = rest.pop("age_blocks")
    rest["age_blocks"] = None if blocks is None else tuple(map(float, blocks))
    return Study(pd.DataFrame(core), covariates.astype(text).reset_index(drop=True), layout, name, **rest)


def read_nests(source: Any, *, sheet: Any = None, covariates: Any = None, age_blocks: Any = None) -> Study:
    frame = read_table(source, sheet, covariates)
    found, present, checked, fate = (frame[name].to_numpy(float) for name in _MARK[:4])
    rows, lost = np.divmod(np.flatnonzero(np.c_[present > found, fate == 1]), 2)
    day = np.where(lost, present[rows], found[rows])
    days = np.where(lost, checked[rows], present[rows]) - day
    freq = frame["Freq"].to_numpy(int)[rows] if "Freq" in frame else 1
    core = {"unit": rows + 1, "n": 1, "k": 1 - lost, "days": days, "freq": freq, "row": rows + 2, "day": day}
    if "AgeDay1" in frame:
        core["age"] = frame["AgeDay1"].to_numpy()[rows] + day - 1
    elif "AgeFound" in frame:
        core["age"] = frame["AgeFound"].to_numpy()[rows] + day - found[rows]
    rest = frame.drop(columns=_MARK, errors="ignore").iloc[rows]
    return _study(core, rest, "nests", source, age_blocks=age_blocks)


def read_broods(
    source: Any, *, count: str = "count", ages: Any = None, gains: str = "keep", age_blocks: Any = None
) -> Study:
    frame = read_table(source)
    frame = frame.assign(**{count: pd.to_numeric(frame[count], errors="coerce")}).dropna(subset=count)
    if "age" not in frame:
        frame["age"] = (pd.to_datetime(frame["date"]) - pd.to_datetime(frame["hatch_date"])).dt.days
    if ages is not None:
        frame = frame[frame["age"].between(*ages)]
    frame = frame.sort_values(["brood", "age", count]).drop_duplicates(["brood", "age"], keep="last")
    if gains == "backfill":
        frame[count] = frame[::-1].groupby("brood")[count].cummax()
    unit, age, n = frame["brood"].to_numpy(), frame["age"].to_numpy(float), frame[count].to_numpy(int)
    at = np.flatnonzero((unit[1:] == unit[:-1]) & (n[:-1] > 0) & ((n[1:] <= n[:-1]) | (gains != "drop")))
    core = {"unit": unit[at], "n": n[at], "k": n[at + 1], "days": age[at + 1] - age[at], "freq": 1}
    core |= {"row": frame.index[at] + 2, "age": age[at]}
    rest = frame.drop(columns=["age", count, "date", "hatch_date"], errors="ignore").iloc[at]
    return _study(core, rest, "broods", source, age_blocks=age_blocks, ages=ages)


def read(source: Any, **options: Any) -> Study:
    if isinstance(source, Study):
        return source
    columns = read_table(source, options.get("sheet"))
    if "FirstFound" in columns:
        return read_nests(source, **options)
    if "brood" in columns:
        return read_broods(source, **options)
    raise DataError("The columns are those of neither nests nor broods.")
