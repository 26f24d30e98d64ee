import hashlib

import numpy as np
import pandas as pd
import pytest
from codes import refused
from scipy.optimize import minimize_scalar

from nestglm.readers.api import read, read_broods, read_intervals, read_nests
from nestglm.readers.check import check
from nestglm.readers.frames import read_table

INP_COVARIATES = ["Robel", "PpnGrass", "Native", "Planted", "Wetland", "AgeDay1"]


def constant_fit(study):
    """Deviance and logit of constant daily survival, for nests."""
    days, k, freq = map(study.column, ("days", "k", "freq"))

    def deviance(eta):
        survival = (1 + np.exp(-eta)) ** -days
        return -2 * freq @ np.log(np.where(k == 1, survival, 1 - survival))

    best = minimize_scalar(deviance, bounds=(0, 8), options={"xatol": 1e-8})
    return best.fun, best.x


@pytest.mark.parametrize(
    ("name", "options", "nests", "expected"),
    [
        ("killdeer.inp", {}, 18, (42.51028, 3.557002)),
        ("killdeer.xlsx", {}, 18, (42.51028, 3.557002)),
        ("killdeer.xlsx", {"sheet": "killdeer-mayfield"}, 18, (42.51028, 3.557002)),
        ("killdeer.xlsx", {"sheet": "killdeer-age"}, 18, (42.51028, 3.557002)),
        ("mallard.txt", {}, 565, (1567.116, 3.005653)),
        ("mallard.xlsx", {}, 565, (1567.116, 3.005653)),
        ("mallard.inp", {"covariates": INP_COVARIATES}, 565, (1567.116, 3.005653)),
        ("sparrow-intervals.csv", {"survived": "fate"}, 9, (18.12325, 3.44312)),
    ],
)
def test_constant_survival_is_the_published_value(real_data, name, options, nests, expected):
    study = read(real_data / name, **options)
    assert study.n_units == nests
    assert constant_fit(study) == pytest.approx(expected, abs=1e-3)


def test_mallards_are_the_same_in_all_three_files(real_data, spells):
    studies = [read_nests(real_data / name) for name in ("mallard.txt", "mallard.xlsx")]
    studies.append(read_nests(real_data / "mallard.inp", covariates=INP_COVARIATES))
    first, *others = (sorted(spells(study, "day age days k Robel")) for study in studies)
    assert all(other == first for other in others)
    assert {(study.n_eff, study.losses) for study in studies} == {(6126, 317)}


def test_the_other_nest_files(real_data):
    assert read(real_data / "elepaio.csv").n_units == 191
    redstarts = read(real_data / "redstart.xlsx")
    assert (redstarts.n_units, redstarts.source) == (537, "redstart.xlsx, sheet 'NestData'")
    assert list(redstarts.intervals["BaffleStatus"].cat.categories) == ["N", "Y"]
    years = read_table(real_data / "redstart.xlsx", sheet="AnnualCovariates")
    assert years["Year"].tolist() == list(range(1983, 1996))
    assert read(read_table(real_data / "redstart.xlsx").merge(years, on="Year")).n_units == 537


@pytest.mark.parametrize(("name", "broods"), [("goslings", 83), ("chicks", 200), ("ducklings", 300)])
def test_simulated_files_read_without_a_note(simulated_data, name, broods):
    study = read(simulated_data / f"simulated-{name}.csv")
    assert (study.layout, study.n_units, study.notes) == ("broods", broods, ())


def test_plover_counts(real_data):
    path = real_data / "plover-broods.csv"
    kept, backfilled, dropped = (
        read_broods(path, count="chicks", ages=(0, 25), gains=gains) for gains in ("keep", "backfill", "drop")
    )
    assert (kept.n_units, len(kept), (kept.column("k") > kept.column("n")).sum()) == (339, 1907, 98)
    assert (backfilled.n_units, len(backfilled), backfilled.n_eff, backfilled.losses) == (
        339,
        1912,
        3806,
        292,
    )
    assert len(dropped) == 1907 - 98


def test_sparrow_ages_are_moved_to_the_start(real_data, spells):
    path, names = real_data / "sparrow-intervals.csv", {"survived": "fate", "age": "nage", "day": "sday"}
    assert spells(read_intervals(path, **names, at="end"), "age day days")[:2] == [(12, 151, 2), (14, 153, 3)]
    spec = read_intervals(path, **names).spec
    assert (spec.keywords["at"], spec.origins["at"]) == ("end", "evidence")
    assert not check(path).ok


def test_a_database_table_is_read_and_left_unchanged(real_data):
    path = real_data / "plover.sqlite"
    before = hashlib.sha256(path.read_bytes()).digest()
    assert {"ID", "date", "chicks"} <= set(read_table(path, sheet="Broods"))
    assert hashlib.sha256(path.read_bytes()).digest() == before


def test_redstart_weather(real_data):
    files = [real_data / f"redstart-{kind}.txt" for kind in ("temperature", "precipitation")]
    study = read(real_data / "redstart.xlsx", daily=files, season_start="27 May")
    with refused("daily_values_missing"):
        study.spans.values("STA_1", by_day=True)

    june = study.take(study.column("day") + study.column("days") <= 36)
    dates = [
        pd.Timestamp(year, 5, 27) + pd.Timedelta(days=day - 1 + elapsed)
        for year, day, days in june.intervals[["Year", "day", "days"]].itertuples(index=False)
        for elapsed in range(int(days))
    ]
    heat, rain = (pd.read_csv(file, sep="\t", comment="#") for file in files)
    heat = heat.set_index(["Year.1", "Month", "Day"])["STA_1"].to_dict()
    rain = rain.set_index("DATE")["WS_5"].to_dict()
    assert june.spans.values("STA_1", True).tolist() == [heat[d.year, d.month, d.day] for d in dates]
    assert june.spans.values("WS_5", True).tolist() == [rain[int(f"{d:%y%m%d}")] for d in dates]
