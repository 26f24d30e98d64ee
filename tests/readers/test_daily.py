import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import nestglm as ng
from nestglm.readers.api import read_broods, read_nests

NUMBERED = pd.DataFrame(
    {"FirstFound": [1, 3], "LastPresent": [3, 3], "LastChecked": [3, 6], "Fate": [0, 1], "Year": [2020, 2021]}
)
DATED = NUMBERED.assign(
    **{
        name: NUMBERED["Year"].astype(str) + "-05-0" + NUMBERED[name].astype(str)
        for name in NUMBERED.columns[:3]
    }
)
DAYS = pd.date_range("2020-05-01", "2020-05-20").union(pd.date_range("2021-05-01", "2021-05-20"))
RAIN = 100 * (DAYS.year - 2020) + DAYS.day
WEATHER = pd.DataFrame({"date": DAYS, "rain": RAIN})


@pytest.mark.parametrize("nests", [NUMBERED, DATED], ids=["day numbers", "dates"])
@pytest.mark.parametrize(
    "when",
    [
        {"Date": DAYS.strftime("%d/%m/%Y")},
        {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
        {"year": DAYS.year, "doy": DAYS.day_of_year},
        {"year": DAYS.year, "day": DAYS.day},
    ],
    ids=["date", "three columns", "day of year", "day of season"],
)
def test_each_day_at_risk_gets_its_own_weather(nests, when):
    study = read_nests(nests, daily=pd.DataFrame({**when, "rain": RAIN})[::-1], season_start="1 May")
    assert study.daily.names == ("rain",)
    assert study.spans.values("rain", by_day=True).tolist() == [1, 2, 103, 104, 105]


def test_days_alone_serve_every_year_and_text_is_a_factor():
    study = read_nests(NUMBERED, daily=pd.DataFrame({"day": range(1, 6), "sky": list("babab")}))
    sky = study.spans.values("sky", by_day=True)
    assert sky.tolist() == list("babab") and list(sky.cat.categories) == ["a", "b"]


def test_days_with_no_weather_are_listed():
    gappy = WEATHER.drop(index=1).assign(rain=lambda frame: frame["rain"].where(frame["rain"] != 104))
    with refused("daily_values_missing"):
        read_nests(DATED, daily=gappy).spans.values("rain", by_day=True)


def test_a_year_is_needed_only_if_there_are_several():
    day = np.array([2.0, 3.5])
    assert read_nests(DATED[:1], daily=WEATHER[:20]).daily.lookup("rain", day, None).tolist() == [2, 3]
    with refused("needs_years"):
        read_nests(DATED, daily=WEATHER).daily.lookup("rain", day, None)


def test_a_taken_name_and_a_stray_word():
    assert "daily_name_taken" in codes(read_nests(DATED.assign(rain=1), daily=WEATHER))
    assert "'trace'" in read_nests(DATED, daily=WEATHER.assign(rain=["trace", *RAIN[1:]])).unusable["rain"]


@pytest.mark.parametrize(
    ("nests", "options", "code"),
    [
        (NUMBERED, {"daily": WEATHER}, "needs_season_start"),
        (NUMBERED.drop(columns="Year"), {"daily": WEATHER, "season_start": "1 May"}, "needs_years"),
        (DATED, {"daily": WEATHER.iloc[[0, 0, 1]]}, "repeated_day"),
        (DATED, {"daily": WEATHER[["rain"]]}, "daily_undated"),
    ],
)
def test_weather_that_cannot_be_matched(nests, options, code):
    with refused(code):
        read_nests(nests, **options)


def test_counts_by_age_alone_have_no_days(simulated_data):
    with refused("daily_needs_dates"):
        read_broods(simulated_data / "simulated-chicks.csv", daily=WEATHER)


def by_day(study, name):
    return study.spans.values(name, by_day=True).tolist()


SITED = DATED.assign(site=["b", "a"], NestID=["x", "y"])
STATIONS = pd.concat([WEATHER.assign(Site="a"), WEATHER.assign(Site="b", rain=RAIN + 0.5)], ignore_index=True)


def test_weather_by_site_or_by_nest():
    expected = [1.5, 2.5, 103, 104, 105]
    assert by_day(read_nests(SITED, daily=STATIONS), "rain") == expected
    loggers = STATIONS.assign(nest=STATIONS["Site"].map({"a": "y", "b": "x"})).drop(columns="Site")
    assert by_day(read_nests(SITED, daily=loggers.sample(frac=1, random_state=1)), "rain") == expected


def test_a_site_with_no_weather_is_named():
    study = read_nests(SITED.assign(site=["c", "a"]), daily=STATIONS)
    assert study.spans.lacks_weather(["rain", "age"]).tolist() == [True, False]
    longer = study.spans.shifted(np.array([0, 0.25]), np.array([2, 30]))
    assert longer.weather_lasts(["rain"]).tolist() == [0, 17.75]
    with refused("daily_values_missing"):
        by_day(study, "rain")
    with refused("repeated_day"):
        read_nests(SITED, daily=STATIONS.assign(Site="a"))


def test_sites_that_were_watched_in_turn_keep_their_own_days():
    in_turn = WEATHER.assign(site=np.where(DAYS.year == 2020, "a", "b"))
    with refused("daily_values_missing"):
        by_day(read_nests(SITED, daily=in_turn), "rain")
    assert by_day(read_nests(SITED, daily=WEATHER.assign(site="a")), "rain") == [1, 2, 103, 104, 105]


def test_one_nest_does_not_lend_its_days_to_another():
    with refused("daily_values_missing"):
        by_day(read_nests(SITED, daily=WEATHER.assign(NestID="x")), "rain")
    assert by_day(read_nests(SITED, daily=WEATHER.assign(ID=range(40))), "rain") == [1, 2, 103, 104, 105]


RATS = NUMBERED.assign(**{f"Rat{day}": [day, 10 * day] for day in range(1, 6)})


def test_numbered_columns_go_by_day():
    study = read_nests(RATS)
    assert by_day(study, "Rat") == [1, 2, 30, 40, 50] and "Rat2" in study.covariates
    with refused("daily_values_missing"):
        by_day(read_nests(RATS.assign(Rat4=[1, None])), "Rat")


@pytest.mark.parametrize(
    ("nests", "message"),
    [
        (RATS.drop(columns="Rat4"), "no column for day 4"),
        (RATS.assign(Rat2=["few", 2]), "not every cell of Rat2"),
        (RATS.assign(**DATED), "season_start="),
    ],
)
def test_numbered_columns_that_are_not_days(nests, message):
    study = read_nests(nests)
    assert study.daily is None and message in study.unusable["Rat"]


def test_a_fit_to_each_nests_own_days_equals_one_to_a_row_a_day():
    random = np.random.default_rng(3)
    rats = random.poisson(1.5, (80, 12))
    lived = random.random(rats.shape) < expit(3 - 0.6 * rats)
    days = np.minimum(lived.cumprod(axis=1).sum(axis=1), 12)
    nests = pd.DataFrame({"FirstFound": 1, "LastPresent": days + 1, "Fate": 1 * (days < 12)})
    nests = nests.assign(LastChecked=nests["LastPresent"] + nests["Fate"], nest=range(80))
    wide = nests.join(pd.DataFrame(rats, columns=[f"Rat{day + 1}" for day in range(12)]))
    nest, day = np.indices(rats.shape).reshape(2, -1)
    long = pd.DataFrame({"nest": nest, "day": day + 1, "Rat": rats.ravel()})
    rows = long.assign(exposure=1, survived=1 * lived.ravel())[day <= days[nest]]
    expected = ng.fit("dsr ~ Rat", rows)
    for study in (read_nests(wide), read_nests(nests, daily=long)):
        fit = ng.fit("dsr ~ Rat", study)
        assert fit.params.to_numpy() == pytest.approx(expected.params.to_numpy(), abs=1e-6)
        each = expit(fit.params.iloc[0] + fit.params.iloc[1] * rats).prod(axis=1)
        assert fit.success(12)["estimate"].item() == pytest.approx(each.mean())
        replicates = [model.bootstrap(8, seed=1).params.to_numpy() for model in (fit, expected)]
        assert replicates[0] == pytest.approx(replicates[1], abs=1e-4)


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(10, 40), st.integers(1, 35)), min_size=1, max_size=4))
def test_a_day_is_shared_between_the_weather_of_two_dates(tenths):
    rain = np.array([0, 1, 0, 8, 3, 0, 5, 2, 7.0])
    start, length = np.array(tenths).T
    rows = pd.DataFrame({"exposure": length / 10, "survived": 1, "day": start / 10, "age": 2.0})
    rows = pd.concat([rows, rows[:1].assign(survived=0)], ignore_index=True)
    study = ng.read_intervals(rows, daily=pd.DataFrame({"day": range(9), "rain": rain}), day="day", age="age")
    daily = ng.fit("dsr ~ 0 + offset(3 - rain / 2 + age / 5)", study).residuals()["expected"]
    weibull = ng.fit("alpha ~ 0 + offset(rain / 4 - 4)", study, fixed={"beta": 1.5}).residuals()["expected"]
    for at, (first, count) in enumerate(tenths):
        steps = np.arange(count)
        wet, age = rain[(first + steps) // 10], 2 + steps / 10
        assert daily[at] == pytest.approx((expit(3 - wet / 2 + (2 + steps // 10) / 5) ** 0.1).prod())
        assert weibull[at] == pytest.approx(np.exp(-np.exp(wet / 4 - 4) @ ((age + 0.1) ** 1.5 - age**1.5)))


def test_weather_changes_no_model_that_does_not_use_it():
    random = np.random.default_rng(5)
    rows = pd.DataFrame({"exposure": random.uniform(0.5, 4, 60), "day": random.uniform(1, 9, 60)})
    rows = rows.assign(survived=1 * (random.random(60) < 0.8), age=random.uniform(0, 15, 60))
    plain, wet = (
        ng.read_intervals(rows),
        ng.read_intervals(rows, daily=pd.DataFrame({"day": [1], "rain": [0]})),
    )
    fits = [ng.fit("dsr ~ scale(age) + day + visited", study) for study in (plain, wet)]
    assert fits[1].params.to_numpy() == pytest.approx(fits[0].params.to_numpy())
    for rates in (lambda study: ng.mayfield(study, stages=[8]), ng.iterative_mayfield):
        pd.testing.assert_frame_equal(rates(wet).to_frame(), rates(plain).to_frame())
