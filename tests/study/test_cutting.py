"""Part of a study by age or day, and its first table."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from field_notes import by_nest, season
from pytest import approx

import nestglm as ng
from nestglm.study.constant_rate import constant_rate

MARK = ["FirstFound", "LastPresent", "LastChecked", "Fate", "AgeFound"]
# The failed intervals that reach age 10 end 1 and 3 days after it.
FOUR = pd.DataFrame(
    [(1, 21, 21, 0, 0), (1, 8, 12, 1, 0), (1, 10, 14, 1, 0), (13, 17, 21, 1, 12)], columns=MARK
)


def visited_every_four_days(size=6000):
    rng = np.random.default_rng(21)
    lived, age = np.minimum(rng.geometric(0.04, size) - 1, 30), rng.integers(0, 18, size)
    seen = np.where(lived < 30, age + (lived - age) // 4 * 4, 30)
    columns = [1 + age, 1 + seen, 1 + np.minimum(seen + 4, 30), 1 * (lived < 30), age]
    return pd.DataFrame(dict(zip(MARK, columns, strict=True)))[lived >= age]


def test_a_span_is_divided_at_the_mean_next_visit(spells):
    study = ng.read(FOUR)
    young, old = study.where("age < 10"), study.where("age >= 10")
    assert spells(young, "age days k") == [(0, 12, 1), (0, 7, 1), (7, 4, 0), (0, 9, 1), (9, 4, 0)]
    assert spells(old, "age day days k") == [(12, 13, 8, 1), (12, 13, 4, 1), (16, 17, 4, 0)]
    assert young.fates()["fate"].tolist() == ["alive", "failed", "failed"] and "spans_divided" in codes(old)
    assert spells(study.where("age >= 10 & day < 18"), "age days")[0] == (12, 8)


@pytest.mark.parametrize("condition", ["age < 14", "age >= 14", "day > 20", "age >= 8 & day < 22"])
def test_a_part_of_marks_layout_has_the_true_rate(condition):
    assert constant_rate(ng.read(visited_every_four_days()).where(condition)) == approx(0.96, abs=0.003)


def test_outcomes_are_divided_exactly(spells):
    study = ng.read_outcomes(pd.DataFrame({"days": [20, 12], "fate": ["fledged", "failed"], "AgeFound": 0}))
    assert spells(study.where("age >= 10"), "age days k") == [(10, 10, 1), (10, 1, 1), (11, 1, 0)]


def test_weather_chooses_no_intervals():
    with refused("condition_on_weather", variable="rain"):
        ng.read(FOUR, daily=pd.DataFrame({"day": range(1, 30), "rain": 1.0})).where("rain > 0")


def test_end_day_ends_a_span_at_the_mean_last_visit(spells):
    assert spells(ng.read(FOUR, end_day=11)) == [(1, 8, 1), (1, 7, 1), (1, 9, 1)]
    assert constant_rate(ng.read(visited_every_four_days(), end_day=22)) == approx(0.96, abs=0.002)


@pytest.mark.parametrize("end", ["2024-05-20", "20 May"])
def test_end_day_as_a_date(end):
    visits = season()[["nest", "date", "status"]]
    early = visits["date"] <= end if end[4] == "-" else visits["date"].dt.strftime("%m-%d") <= "05-20"
    study, expected = ng.read(visits, end_day=end), ng.read(visits[early])
    assert (study.losses, study.exposure) == (expected.losses, expected.exposure)


def test_end_day_ends_the_counts_of_broods(spells):
    counts = pd.DataFrame({"brood": 1, "date": [1, 5, 9], "count": [4, 3, 1]})
    study = ng.read(counts, end_day=8)
    assert spells(study, "n k") == [(4, 3)] and len(study.raw_counts) == 2
    with refused("end_day_needs_dates"):
        ng.read(counts, end_day="20 May")
    with refused("nothing_kept"):
        ng.read(counts, end_day=2)


def test_end_age_keeps_whole_intervals_where_nests_were_followed_on(spells):
    assert spells(ng.read(FOUR, end_age=10), "days k") == [(12, 1), (7, 1), (4, 0), (9, 1), (4, 0)]
    assert spells(ng.read(FOUR[:3], end_age=10), "days k") == [(10, 1), (7, 1), (3, 0), (9, 1), (1, 0)]
    assert constant_rate(ng.read(visited_every_four_days(), end_age=14)) == approx(0.96, abs=0.002)


def test_describe_against_plain_sums():
    visits = season()
    nests = by_nest(visits).assign(lived=lambda n: (n.alive - n.found).dt.days)
    nests["exposure"] = nests["lived"] + nests["failed"] * (nests["checked"] - nests["alive"]).dt.days / 2
    sums = (
        nests[nests["exposure"] > 0]
        .groupby("clutch")
        .agg({"nest": "size", "failed": "sum", "exposure": "sum"})
    )
    table = ng.read_visits(visits).describe("clutch")
    assert table[["nests", "failures", "exposure"]].to_numpy().tolist() == sums.to_numpy().tolist()
    assert table["dsr"].tolist() == approx((1 - sums["failed"] / sums["exposure"]).tolist())
    assert table["apparent_success"].tolist() == approx((1 - sums["failed"] / sums["nest"]).tolist())
    assert ng.read_visits(visits).describe()["failures"].tolist() == [nests["failed"].sum()]
    with refused("no_such_column", column="cluch"):
        ng.read_visits(visits).describe("cluch")


def test_describe_lets_a_chick_die_only_once():
    study = ng.read(pd.DataFrame({"ch": ["10100", "10101"]}), coding="seen")
    assert study.describe()[["young", "failures", "apparent_success"]].to_numpy().tolist() == [[2, 1, 0.5]]
