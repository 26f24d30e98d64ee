import itertools

import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st

from nestglm.readers.api import read, read_broods


def counts(values, **columns):
    return pd.DataFrame({"brood": "K", "age": range(0, 5 * len(values), 5), "count": values} | columns)


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ("keep", [(4, 2), (2, 3), (3, 0), (1, 0)]),
        ("backfill", [(4, 3), (3, 3), (3, 1), (1, 1), (1, 0)]),
        ("drop", [(4, 2), (3, 0), (1, 0)]),
    ],
)
def test_gains(spells, gains, expected):
    study = read_broods(counts([4, 2, 3, 0, 1, 0, 0]), gains=gains)
    assert spells(study, "n k") == expected and study.notes


@given(st.lists(st.lists(st.integers(1, 9), min_size=2, max_size=5), min_size=1, max_size=4))
def test_backfilling_stays_within_each_brood(broods):
    frame = pd.concat([counts(values, brood=number) for number, values in enumerate(broods)])
    study = read_broods(frame, gains="backfill")
    filled = [[max(values[at:]) for at in range(len(values))] for values in broods]
    expected = [pair for values in filled for pair in itertools.pairwise(values)]
    assert list(zip(study.column("n"), study.column("k"), strict=True)) == expected


def test_inexact_empty_and_repeated_counts(spells, noted):
    study = read_broods(counts(["4", "2+", "", "3", "2", "~2", "1"], age=[0, 2, 4, 6, 6, 8, 9]))
    assert spells(study, "age days n k") == [(0, 6, 4, 3), (6, 3, 3, 1)]
    assert (
        noted(study, "'2+' or '~2'")
        and "missing_counts" in codes(study)
        and "same_day_counts" in codes(study)
    )


def test_ages_are_applied_before_anything_else(spells):
    study = read_broods(counts([2, 2, 5, "dead"]), ages=(0, 5), gains="backfill")
    assert spells(study, "n k") == [(2, 2)] and study.ages == (0, 5)


def test_dates_give_ages_and_the_hatch_day(spells):
    dates = {"date": ["2021-05-04", "2021-05-09", "2021-05-16"], "hatch_date": ["2021-05-03", None, None]}
    study = read(counts([4, 3, 3], **dates).drop(columns="age"), season_start="1 May")
    assert spells(study, "age day days") == [(1, 4, 5), (6, 9, 7)]
    assert study.spans.values("hatch_day").tolist() == [3, 3] and study.covariates == ("brood",)


def test_an_id_used_again_in_another_year_is_another_brood(spells):
    study = read_broods(counts([4, 3, 6, 5], age=[0, 9, 2, 7], year=[2020, 2020, 2021, 2021]))
    assert spells(study, "brood n k") == [("K (2020)", 4, 3), ("K (2021)", 6, 5)]


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (counts([3, "dead"]), "not_a_count"),
        (counts([3, -1]), "not_a_count"),
        (counts([3, 2.5]), "not_a_count"),
        (counts([3, 10**9]), "past_limit"),
        (counts([3, 2], age=[0, None]), "missing_cell"),
        (counts([3, 2], age=[0, 5000]), "past_limit"),
        (counts([3, 2], date=[10, 40]), "hatch_dates_differ"),
        (counts([3, 2], date=[10, 15], hatch_date=[10, 12]).drop(columns="age"), "hatch_dates_differ"),
        (counts([3, 2], date=[1, 6], status="active", nest=1), "rival_layouts"),
        (counts([3, 2]).rename(columns={"age": "Age (weeks)"}), "columns_missing"),
        (counts([0, 0]), "no_intervals"),
    ],
)
def test_impossible_counts(frame, code):
    with refused(code):
        read(frame)


def test_every_count_is_kept_as_recorded_with_its_own_covariates(spells):
    frame = counts(["3", "0", "1", "2+", "3+1", "", "at least 1"], age=[0, 2, 4, 4, 6, 8, 9], wind=range(7))
    raw = read_broods(frame, gains="drop").raw_counts
    assert spells(raw, "age n wind") == [(0, 3, 0), (2, 0, 1), (4, 2, 3), (9, 1, 6)]


@pytest.mark.parametrize("dates", [[130, 135, 142], ["2022-05-30", "2022-06-04", "2022-06-11"]])
def test_counts_need_no_ages(spells, dates):
    frame = counts([4, 4, 3], date=dates).drop(columns="age").iloc[::-1]
    study = read(frame)
    assert spells(study, "days n k") == [(5, 4, 4), (7, 4, 3)] and study.has("day") and not study.has("age")
    with refused("needs_ages"):
        read(frame, ages=(0, 25))
