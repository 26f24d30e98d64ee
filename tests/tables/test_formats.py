"""R's files, frames that are not pandas', RMark's input and databases on a share."""

import datetime
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pandas as pd
import polars as pl
import pytest
from codes import refused

import nestglm as ng
from nestglm.tables.databases import read_only_uri
from nestglm.tables.date_text import parse_date, time_of_day

R_FILES = Path(__file__).parent / "r"
SPELLS = [("A", 1, 8, 1), ("B", 5, 4, 0), ("C", 3, 7, 1), ("C", 10, 2, 0)]


@pytest.mark.filterwarnings("error::UserWarning:rdata")
@pytest.mark.parametrize("name", ["nests.rds", "study.rda"])
def test_r_files_keep_dates_factors_and_missing_values(spells, name):
    study = ng.read(R_FILES / name)
    assert spells(study, "unit day days k") == SPELLS and study.column("row").tolist() == [1, 2, 3, 3]
    frame = ng.read_table(R_FILES / name, sheet="nests" if name.endswith("rda") else None)
    assert list(frame["site"].cat.categories) == ["wood", "marsh"]
    blanks = {name: frame.index[column.isna()].tolist() for name, column in frame.items() if column.hasnans}
    assert blanks == {"site": [2], "eggs": [1], "shaded": [1], "observer": [1], "laid": [0]}
    assert frame.loc[0, ["observer", "watched", "seen"]].tolist() == [
        "Zoë",
        0.5,
        pd.Timestamp("2021-05-01 23:30"),
    ]


def test_r_files_without_a_table(write):
    with refused("empty_file"):
        ng.read(R_FILES / "numbers.rds")
    with refused("cannot_open"):
        ng.read(write((R_FILES / "nests.rds").read_bytes()[:200], "cut.rds"))


@pytest.mark.parametrize("form", [pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_arrow])
def test_polars_and_arrow(spells, form):
    days = {"FirstFound": [1, 5, 3], "LastPresent": [9, 5, 10], "LastChecked": [9, 9, 12]}
    columns = {name: [datetime.date(2021, 5, day) for day in column] for name, column in days.items()}
    columns |= {
        "nest": list("ABC"),
        "Fate": [False, True, True],
        "eggs": [4, None, 3],
        "site": ["b", None, "a"],
    }
    study = ng.read(form(pl.DataFrame(columns)))
    assert spells(study, "unit day days k") == SPELLS
    pd.testing.assert_frame_equal(study.intervals, ng.read(pd.DataFrame(columns)).intervals)
    assert ng.fit("dsr ~ 1", form(pl.DataFrame(columns))).deviance == ng.fit("dsr ~ 1", study).deviance


def test_an_enum_keeps_its_order():
    frame = pl.DataFrame(
        {"site": pl.Series(["marsh", "wood"], dtype=pl.Enum(["wood", "marsh"])), "x": [1, 2]}
    )
    assert list(ng.read_table(frame)["site"].cat.categories) == ["wood", "marsh"]


def test_what_is_no_frame():
    with refused("not_a_table"):
        ng.read([1, 2])


RMARK = """
    proc title  ;
    proc chmatrix occasions= 12  groups= 2  etype= Nest  icovar =  2 ICMeans NoHist hist= 3 ;
     time interval 1 1 1 1 1 1
     1 1 1 1 1 ;
     icovariates Robel AgeDay1 ;
    glabel(1)=HabitatWood;
    glabel(2)=HabitatMarsh;
    Nest Survival Group = 1 ;
    1 9 9 0 1 4.5 2;
    5 5 9 1 1 3.5 0;
    Nest Survival Group = 2 ;
    3 10 12 1 1 2.5 -1;
    proc estimate link=Logit NOLOOP varest=2ndPart ;
    model={ S(~1) };
    group=1 S rows=1 cols=11 Square ;
     1 1 1 1 1 1 1 1 1 1 1 ;
    design matrix constraints= 1  covariates= 1 ;
    1 ;
    blabel(1)=S:(Intercept);
    proc stop;
    """


def test_the_input_that_rmark_writes(write, spells):
    study = ng.read(write(RMARK, "mark001.inp"))
    assert spells(study, "days k age Robel group") == [
        (8, 1, 2, 4.5, "HabitatWood"),
        (4, 0, 4, 3.5, "HabitatWood"),
        (7, 1, 1, 2.5, "HabitatMarsh"),
        (2, 0, 8, 2.5, "HabitatMarsh"),
    ]
    assert (
        list(study.intervals["group"].cat.categories) == ["HabitatWood", "HabitatMarsh"] and not study.notes
    )


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [("= Nest ", "= Live ", "inp_other_model"), ("interval 1", "interval 7", "inp_time_intervals")],
)
def test_input_for_something_else(write, old, new, code):
    with refused(code):
        ng.read(write(RMARK.replace(old, new), "mark001.inp"))


def test_a_windows_share_has_no_host_in_its_address(tmp_path):
    assert read_only_uri(PureWindowsPath(r"\\lab\data\a b#.db")) == "file:////lab/data/a%20b%23.db?mode=ro"
    assert read_only_uri(PureWindowsPath(r"C:\data\a.db")) == "file:///C:/data/a.db?mode=ro"
    sqlite3.connect(tmp_path / "a.db").close()
    # Elsewhere two leading slashes are one, so SQLite can be shown to take this form.
    with closing(sqlite3.connect(read_only_uri(Path(f"/{tmp_path}/a.db")), uri=True)) as database:
        assert database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)


@pytest.mark.parametrize(
    ("text", "hours"),
    [("06:30", 6.5), ("6:30 pm", 18.5), ("12:15 AM", 0.25), ("12h00", 12), ("23:59:24Z", 23.99)],
)
def test_times_of_day(text, hours):
    assert 24 * time_of_day(text) == pytest.approx(hours) == 24 * parse_date(f"3 May 2021 {text}").time


def test_impossible_times():
    assert pd.isna([time_of_day(text) for text in ("25:00", "10:70", "13:00 am", "dawn")]).all()
