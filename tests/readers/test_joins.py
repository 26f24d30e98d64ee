import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st

import nestglm as ng

NESTS = pd.DataFrame(
    {
        "NestID": [1, 2, 3, 4],
        "FirstFound": [1, 5, 3, 2],
        "LastPresent": [9, 5, 10, 8],
        "LastChecked": [9, 9, 12, 8],
        "Fate": [0, 1, 1, 0],
        "Site": ["a", "b", "a", "c"],
        "Year": [2019, 2019, 2020, 2020],
    }
)
SITES = pd.DataFrame({"site": ["c", "b", "a", "d"], "depth": [3.5, 2.5, 1.5, 9.0]})
YEARS = pd.DataFrame({"yr": [2020, 2019], "mice": [20, 19]})


def by_nest(study, name):
    return study.intervals.drop_duplicates("unit")[name].tolist()


def test_several_tables_by_names_in_any_case():
    before = NESTS.copy()
    study = ng.read(NESTS, join=[SITES, YEARS])
    assert by_nest(study, "depth") == [1.5, 2.5, 1.5, 3.5] and by_nest(study, "mice") == [19, 19, 20, 20]
    assert not study.notes and NESTS.equals(before)


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 3)), min_size=1, max_size=12), st.randoms())
def test_it_is_a_left_merge(keys, random):
    left = pd.DataFrame(keys, columns=["site", "plot"])
    pairs = [(site, plot) for site in "abcd" for plot in (1, 2, 3)]
    right = pd.DataFrame(random.sample(pairs, 12), columns=["site", "plot"]).assign(x=np.arange(12) / 2)
    assert ng.read_table(left, join=right)["x"].tolist() == left.merge(right, how="left")["x"].tolist()


def test_a_missing_key_is_named_and_can_be_left_out():
    with pytest.raises(ng.DataError, match=r"row 1 \(nest 2\): the joined table has no row for site 'b'"):
        ng.read(NESTS, join=SITES.drop(index=1))
    for options in ({"where": "Site != 'b'"}, {"bad_rows": "skip"}):
        assert by_nest(ng.read(NESTS, join=SITES.drop(index=1), **options), "depth") == [1.5, 1.5, 3.5]


def test_a_misspelled_key_gets_the_nearest():
    with pytest.raises(ng.DataError, match="Did you mean 'A'"):
        ng.read(NESTS, join=SITES.replace({"site": {"a": "A"}}))


def test_a_stray_word_is_found_in_its_own_table_however_many_nests_share_it():
    study = ng.read(NESTS.assign(Site=list("aaab")), join=SITES.assign(depth=[3.5, 2.5, "dry", 9.0]))
    with pytest.raises(ng.NestglmError, match="the joined table, row 2: depth is a column of numbers"):
        ng.fit("dsr ~ depth", study)


def test_a_blank_key_matches_nothing():
    with refused("unmatched_row"):
        ng.read(NESTS.replace({"Site": {"b": None}}), join=SITES.replace({"site": {"b": None}}))


def test_a_repeated_key_is_named_unless_it_is_harmless():
    with pytest.raises(ng.DataError, match="rows 2 and 4: there is more than one row for site 'a'"):
        ng.read(NESTS, join=pd.concat([SITES, SITES[2:3].assign(depth=0)], ignore_index=True))
    harmless = pd.concat([SITES, SITES, SITES[3:].assign(depth=0)], ignore_index=True)
    assert by_nest(ng.read(NESTS, join=harmless), "depth") == [1.5, 2.5, 1.5, 3.5]


def test_files_that_write_numbers_differently(write):
    path = write("NestID;height;clutch\n001;1,5;3\n002;2,25;4\n003;0,5;3\n004;1;2\n", "plants.csv")
    study = ng.read(NESTS, join=path)
    assert by_nest(study, "height") == [1.5, 2.25, 0.5, 1] and by_nest(study, "clutch") == [3, 4, 3, 2]


def test_ids_that_differ_only_as_numbers_stay_apart():
    left, right = pd.DataFrame({"id": ["1.1", "1.10"]}), pd.DataFrame({"id": ["1.10", "1.1"], "x": [10, 1]})
    assert ng.read_table(left, join=right)["x"].tolist() == [1, 10]


def test_join_on_chooses_and_pairs_columns():
    plants = pd.DataFrame({"tag": [4, 3, 2, 1], "Site": "north", "height": [4.5, 3.5, 2.5, 1.5]})
    study = ng.read(NESTS, join=[plants, YEARS], join_on="NestID=tag")
    assert by_nest(study, "height") == [1.5, 2.5, 3.5, 4.5] and "joined_columns_left_out" in codes(study)
    with refused("unmatched_row"):
        ng.read(NESTS, join=plants.rename(columns={"tag": "NestID"}))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"join": SITES.rename(columns={"site": "place"})}, "no_shared_column"),
        ({"join": SITES, "join_on": "plot"}, "no_such_column"),
        ({"join_on": "Site"}, "join_on_alone"),
        ({"join": "sites.csv"}, "no_such_file"),
    ],
)
def test_tables_that_cannot_be_matched(options, code):
    with refused(code):
        ng.read(NESTS, **options)


def test_only_a_table_of_nests_can_supply_a_role():
    assert (
        by_nest(ng.read(NESTS, join=pd.DataFrame({"NestID": [1, 2, 3, 4], "AgeFound": 6})), "age") == [6] * 4
    )
    assert ng.read(NESTS, join=SITES.assign(Freq=7)).n_units == 4


@pytest.mark.parametrize("day_one", ["05-01", "12-28"])
def test_the_year_may_come_from_dates(day_one):
    start = pd.to_datetime(NESTS["Year"].astype(str) + "-" + day_one)
    dates = {name: start + pd.to_timedelta(NESTS[name], "D") for name in NESTS.columns[1:4]}
    study = ng.read(NESTS.assign(**dates).drop(columns="Year"), join=YEARS)
    assert by_nest(study, "mice") == [19, 19, 20, 20]


@pytest.mark.parametrize("join", ["AnnualCovariates", "{}#AnnualCovariates", "{}"])
def test_redstarts_and_their_years(real_data, join):
    path = real_data / "redstart.xlsx"
    study = ng.read(path, join=join.format(path), where="BaffleStatus == 'N'")
    fit = ng.fit("dsr ~ DBH + Predators + MayTemp + JuneRain + age", study)
    assert fit.deviance == pytest.approx(1410.611, abs=0.001)
