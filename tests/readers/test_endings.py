"""How a nest's history ends: outcomes, counts of contents, last intervals and fates."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from field_notes import FLEDGING, by_nest, constant_rate, season
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import expit
from studies import has_note

import nestglm as ng


@given(st.lists(st.tuples(st.integers(1, 160), st.booleans()), min_size=1, max_size=8))
def test_a_failure_takes_the_last_day_of_an_outcome(nests):
    frame = pd.DataFrame(
        [(quarters / 4, int(failed), 3) for quarters, failed in nests], columns=["d", "Fail", "AgeFound"]
    )
    expected = []
    for days, failed, _ in frame.itertuples(index=False):
        lived = max(days - 1, 0) if failed else days
        expected += [(3, lived, 1)] * (lived > 0) + [(3 + lived, days - lived, 0)] * failed
    study = ng.read_outcomes(frame, days="d")
    assert list(study.intervals[["age", "days", "k"]].itertuples(index=False, name=None)) == expected


def test_outcomes_by_days_and_by_dates_agree(spells):
    frame = pd.DataFrame({"a": [5, 9], "b": [12, 12], "d": [7, 3], "fate": ["hatched", "flooded"]})
    for roles in ({"found": "a", "ended": "b"}, {"found": "a", "days": "d"}, {"ended": "b", "days": "d"}):
        assert spells(ng.read(frame, **roles)) == [(5, 7, 1), (9, 2, 1), (11, 1, 0)]
    assert "failure_on_last_day" in codes(ng.read(frame, found="a", ended="b"))
    with refused("days_and_ended"):
        ng.read(frame, found="a", ended="b", days="d")


def test_an_outcome_that_is_unknown_counts_and_one_that_is_blank_does_not():
    frame = pd.DataFrame({"ObsDays": [4, 8, 16, 0], "fate": ["lost", "unknown", None, "hatched"]})
    assert ng.read(frame).exposure == 12 and "blank_fate" in codes(ng.read(frame))
    assert ng.read(frame, unknown=["NA"]).exposure == 28
    with refused("same_day_failure"):
        ng.read(frame.assign(fate="lost"))


V = season(nests=40)
N = by_nest(V)
ROWS = N.set_axis(["nest", "found", "LastAlive", "LastCheck", "failed", "AgeFound", "clutch"], axis=1)
FATES = np.where(V["nest"].isin(N["nest"][N["failed"]]), "failed", "fledged")


@pytest.mark.parametrize(
    "options", [{}, {"success": "midpoint"}, {"success": "at_visit"}, {"end_age": FLEDGING}]
)
@pytest.mark.parametrize("shape", ["visits", "nests", "contents"])
def test_last_intervals(shape, options):
    lived, last = (N["alive"] - N["found"]).dt.days, (N["checked"] - N["alive"]).dt.days
    share = {None: 0, "midpoint": 0.5, "at_visit": 1}[options.get("success")]
    if "end_age" in options:
        share, last = 1, np.minimum(last, FLEDGING - N["age"] - lived)
    study = {
        "visits": lambda: ng.read_visits(V, **options),
        "nests": lambda: ng.read(ROWS, **options),
        "contents": lambda: ng.read(V.assign(status=FATES), contents="eggs,young", **options),
    }[shape]()
    expected = constant_rate(lived.sum() + share * last[~N["failed"]].sum(), last[N["failed"]])
    assert expit(ng.fit("dsr ~ 1", study).params.iloc[0]) == approx(expected, abs=1e-7)
    assert ("success_between_visits" in codes(study)) == (not options)
    assert (study.fates()["fate"] == "succeeded").sum() == (~N["failed"]).sum()


@pytest.mark.slow
def test_end_age_removes_the_bias_of_dropping_last_intervals():
    visits = season(seed=1, nests=4000)
    dropped, cut = (ng.fit("dsr ~ 1", ng.read_visits(visits, end_age=age)) for age in (None, FLEDGING))
    truth = np.log(0.96 / 0.04)
    assert abs(cut.params.iloc[0] - truth) < 2 * cut.bse.iloc[0] < truth - dropped.params.iloc[0]


def test_end_age_leaves_out_later_intervals(spells):
    frame = pd.DataFrame(
        {"found": 1, "last_present": [9, 13, 3, 9], "last_checked": [15, 17, 3, 9], "fate": [1, 1, 0, 0]}
    )
    study = ng.read(frame.assign(AgeFound=[0, 0, 12, None]), end_age=10)
    assert spells(study, "unit days k") == [(1, 8, 1), (1, 6, 0), (2, 14, 1), (4, 8, 1)]
    assert study.fates()["fate"].tolist()[:2] == ["failed", "succeeded"]
    assert all(
        has_note(study, words) for words in ("1 nest that failed after", "1 nest found at age", "no age")
    )
    with refused("needs_ages"):
        ng.read(frame, end_age=10)


def checks(counts, **columns):
    eggs, young = zip(*(cell.split("/") for cell in counts.split()), strict=True)
    return pd.DataFrame(
        {"nest": "A", "date": 1 + 4 * np.arange(len(eggs)), "eggs": eggs, "young": young, **columns}
    )


@pytest.mark.parametrize(
    ("counts", "columns", "options", "expected", "fate"),
    [
        ("0/0 2/0 / 0/0 0/0", {}, {}, [(5, 8, 0)], "failed"),
        ("3/ /2+ 0/0", {}, {"empty": "failed"}, [(1, 4, 1), (5, 4, 0)], "failed"),
        ("3/0 0/2 0/0 0/2 0/0", {}, {"empty": "unknown"}, [(1, 4, 1), (5, 8, 1)], "unknown"),
        ("3/0 0/2 0/0 0/0", {"AgeFound": 0}, {"end_age": 10}, [(1, 4, 1), (5, 4, 0)], "failed"),
        ("3/0 0/2 0/0", {"AgeFound": 3}, {"end_age": 10}, [(1, 4, 1), (5, 3, 1)], "succeeded"),
        ("3/0 3/0 0/0", {"fate": "hatched"}, {}, [(1, 4, 1)], "succeeded"),
        ("3/0 3/0 3/0", {"fate": "abandoned"}, {}, [(1, 4, 1), (5, 4, 0)], "failed"),
        ("3/0 3/0 3/0", {"status": ["active", "deserted", "deserted"]}, {}, [(1, 4, 0)], "failed"),
        ("3/0 0/3 0/0", {"fate": [None, None, 0]}, {"empty": "failed"}, [(1, 4, 1)], "succeeded"),
    ],
)
def test_contents(spells, counts, columns, options, expected, fate):
    study = ng.read(checks(counts, **columns), contents=["young", "eggs"], **options)
    assert spells(study) == expected and study.fates()["fate"].tolist() == [fate]


@pytest.mark.parametrize(
    ("counts", "options", "code"),
    [
        ("3/0 0/2 0/0", {}, "empty_nests"),
        ("3/0 0/0 2/0", {}, "alive_after_end"),
        ("3/0 0/2 0/0 2/0", {"empty": "unknown"}, "alive_after_end"),
        ("3/0 gone/0", {}, "not_a_count"),
        ("3/0 -9/0", {}, "negative_number"),
    ],
)
def test_doubtful_contents(counts, options, code):
    with refused(code):
        ng.read(checks(counts), contents=["eggs", "young"], **options)


def test_what_other_words_mean(spells):
    frame = pd.DataFrame({"nest": "A", "date": [1, 3, 6, 10], "status": ["E", "E", "nf", "X"]})
    assert spells(ng.read(frame, alive="E", unknown="nf", failed="X")) == [(1, 2, 1), (3, 7, 0)]
    assert spells(ng.read(frame, alive="E", unknown="nf", succeeded="X")) == [(1, 2, 1)]
    assert spells(ng.read(frame.assign(status=[0, 0, 0, 1]), alive=[0]))[-1] == (6, 4, 0)
    for options, code in [
        ({"alive": "E", "failed": "X"}, "unknown_codes"),
        ({"alive": "E", "unknown": "E"}, "code_in_two_lists"),
    ]:
        with refused(code):
            ng.read(frame, **options)


def test_a_nest_with_no_interval_keeps_its_fate_and_its_covariates():
    frame = pd.DataFrame({"nest": np.repeat(list("ABC"), 2), "date": [1, 8] * 3, "site": list("xxxxyy")})
    study = ng.read(frame.assign(status=["active", "failed"] + ["active", "fledged"] * 2))
    assert study.fates()["fate"].tolist() == ["failed", "succeeded", "succeeded"]
    assert study.where("site == 'x'").fates()["unit"].tolist() == ["A", "B"]


def test_outcomes_are_a_logistic_regression_of_days_with_their_weather_up_to_end_age():
    weather = pd.DataFrame({"date": pd.date_range("2023-01-01", "2025-12-31")})
    rain = pd.Series(np.random.default_rng(0).random(len(weather)), weather["date"])
    days = [
        (
            not (nest.failed and date == nest.checked - pd.Timedelta(days=1)),
            1,
            age,
            rain[date],
            date.year == 2024,
        )
        for nest in N.itertuples()
        for age, date in enumerate(pd.date_range(nest.found, nest.checked)[:-1], nest.age)
        if age < FLEDGING
    ]
    lived, design, beta = np.array(days, float)[:, 0], np.array(days, float)[:, 1:], np.zeros(4)
    for _ in range(20):
        p = expit(design @ beta)
        beta += np.linalg.solve(design.T * p * (1 - p) @ design, design.T @ (lived - p))
    daily = weather.assign(rain=rain.to_numpy())
    study = ng.read_outcomes(N, ended="checked", age_found="age", daily=daily, end_age=FLEDGING)
    assert ng.fit("dsr ~ age + rain + I(year == 2024)", study).params.to_numpy() == approx(beta, abs=1e-5)


@pytest.mark.parametrize(("name", "failure"), [("fate", 0), ("outcome", 1)])
def test_final_fates_coded_the_other_way_round_are_refused(name, failure):
    visits = V.drop(columns="status").assign(**{name: np.where(FATES == "failed", failure, 1 - failure)})
    with refused("codes_contradicted"):
        ng.read(visits, contents="eggs,young", bad_rows="skip")
    assert ng.read(visits, contents="eggs,young", failed=failure).losses == N["failed"].sum()
