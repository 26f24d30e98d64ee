"""What `predict` and `survival` fill in, and what they say about it."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from codes import codes, warned
from pytest import approx
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng

NESTS = nest_frame()
DATES = ["FirstFound", "LastPresent", "LastChecked"]
RAIN = np.random.default_rng(0).exponential(8, 99) * (np.random.default_rng(1).random(99) < 0.3)
WEATHER = pd.DataFrame({"day": np.arange(1, 100), "rain": RAIN})


def says(frame, *words):
    return any(all(word in note for word in words) for note in frame.attrs["notes"])


@pytest.fixture(scope="module")
def staged():
    visits = ng.read(NESTS).intervals
    table = visits[["unit", "days", "k", "age"]].set_axis(["nest", "exposure", "survived", "age"], axis=1)
    return table.assign(stage=np.where(table["age"] < 16, "egg", "young"), hatched=1.0 * (table["age"] >= 16))


@pytest.fixture(scope="module")
def ducklings():
    return ng.datasets.load("ducklings", ages=(-34, 15))


def test_a_period_starts_on_the_first_day_observed():
    frame = ng.fit("dsr ~ day", Path(__file__).parents[1] / "cases" / "period_day1.csv").survival(25)
    assert frame.iloc[0][["day", "estimate"]].tolist() == approx([121, 0.826653], abs=1e-6)


@pytest.mark.parametrize("formula", ["dsr ~ poly(day, 2)", "dsr ~ time + age", "alpha ~ Time"])
def test_renumbering_the_days_changes_nothing(formula):
    fits = (ng.fit(formula, NESTS.assign(**(NESTS[DATES] + shift))) for shift in (0, 120))
    first, second = (fit.survival(20) for fit in fits)
    assert second["estimate"][0] == approx(first["estimate"][0])
    assert second.attrs["notes"] == []


def test_reaching_beyond_the_data_is_said_by_variable_wherever_it_is_shown():
    fit = ng.fit("dsr ~ age + time + x", NESTS)
    with warned("beyond_data"):
        frame = fit.survival(60, {"x": 8})
    assert [note.split(":")[0][-6:] for note in frame.attrs["notes"]] == ["in age", "a in x"]
    assert says(fit.predict({"day": 200}), "in time: 199") and "beyond_data" in codes(fit.fledging(90))
    assert "beyond_data" in codes(fit.contrast("x", at={"x": [0, 30]}))
    for shown in (frame, frame.round(2), pickle.loads(pickle.dumps(frame))):
        assert "beyond the data in x" in str(shown)
    assert type(fit.survival(20, {"x": 2})) is pd.DataFrame


@pytest.mark.parametrize("term", ["I(x > 0)", "cut(x, c(-Inf, 0, Inf))", "ifelse(x < 1, 0, x)", "pmax(x, 0)"])
def test_a_mean_put_through_a_threshold_points_to_success(term):
    fit = ng.fit(f"dsr ~ {term}", NESTS)
    assert "mean_through_threshold" in codes(fit.predict())
    assert not fit.predict({"x": 1}).attrs["notes"]


def test_a_mean_in_place_of_weather_or_stage_says_so(staged):
    study = ng.read(NESTS, daily=WEATHER)
    assert "mean_through_threshold" in codes(ng.fit("dsr ~ I(rain > 0)", study).survival(20))
    assert "held_constant" in codes(ng.fit("dsr ~ rain + day", study).survival(20, {"day": 5}))
    assert "held_constant" in codes(ng.fit("dsr ~ hatched", staged).survival(20))
    by_stage = ng.fit("dsr ~ stage", staged)
    assert "held_constant" in codes(by_stage.survival(20))
    assert (
        "held_constant" not in codes(by_stage.predict())
        and not by_stage.survival(9, {"stage": "egg"}).attrs["notes"]
    )


def test_a_day_given_to_a_model_of_weather_means_that_days_weather():
    fit = ng.fit("dsr ~ I(rain > 0)", ng.read(NESTS, daily=WEATHER))
    rates = expit(fit.params.iloc[0] + fit.params.iloc[1] * (RAIN > 0))
    assert fit.survival(35, {"day": 20})["estimate"][0] == approx(rates[19:54].prod())
    assert fit.predict({"day": range(1, 9)})["estimate"].tolist() == approx(rates[:8])
    assert "mean_through_threshold" in codes(fit.survival(35, {"day": 90}))


def test_the_weather_is_that_of_the_year_given():
    weather = pd.concat([WEATHER.assign(year=2020), WEATHER.assign(year=2021, rain=RAIN[::-1])])
    fit = ng.fit("dsr ~ rain", ng.read(NESTS.assign(year=[2020, 2021] * 75), daily=weather))
    expected = [
        expit(fit.params.iloc[0] + fit.params.iloc[1] * rain[4:14]).prod() for rain in (RAIN, RAIN[::-1])
    ]
    frame = fit.survival(10, {"day": 5, "year": [2020, 2021]})
    assert frame["estimate"].tolist() == approx(expected) and "at_unused" not in codes(frame)
    assert "held_constant" in codes(fit.survival(10, {"day": 5}))


def test_columns_that_fix_the_age_are_used():
    fit = ng.fit("dsr ~ NestAge", NESTS.assign(AgeDay1=NESTS["AgeFound"] - NESTS["FirstFound"] + 1))
    rates = expit(fit.params.iloc[0] + fit.params.iloc[1] * np.arange(31))
    assert fit.predict({"AgeDay1": 1, "day": [1, 30]})["estimate"].tolist() == approx(rates[[1, 30]])
    assert fit.survival(10, {"AgeFound": [1, 9]})["estimate"].tolist() == approx(
        [rates[1:11].prod(), rates[9:19].prod()]
    )


def test_a_value_that_changes_nothing_is_named():
    fit = ng.fit("dsr ~ x", NESTS)
    with warned("at_unused"):
        assert fit.predict({"habitat": "wood"})["estimate"][0] == fit.predict()["estimate"][0]
    assert "at_unused" in codes(fit.survival(5, {"age": 3}))


@pytest.fixture(scope="module")
def dated_broods():
    counts = brood_frame()
    hatched = counts["brood"].str[1:].astype(int) % 40 + 1
    rng, rows = np.random.default_rng(0), []
    for brood, day in hatched.groupby(counts["brood"]).first().items():
        alive = 6
        for age in range(0, 29, 7):
            rows += [(brood, age, day + age, alive)] if alive or rows[-1][-1] else []
            alive = rng.binomial(alive, expit(2 + 0.1 * age + 0.01 * day) ** 7)
    return ng.read(pd.DataFrame(rows, columns=["brood", "age", "day", "count"]))


def test_a_hatch_day_and_a_day_fix_the_age(dated_broods):
    fit = ng.fit("dsr ~ age", dated_broods)
    assert fit.predict({"hatch_day": 10, "day": 13})["estimate"][0] == approx(expit(fit.params @ [1, 3]))


@pytest.mark.parametrize("light", ["dsr ~ hatch_day", "dsr ~ I(hatch_day > 9)"])
def test_a_model_of_no_weight_moves_no_default(dated_broods, light):
    base = ["dsr ~ day + age", "dsr ~ age"]
    few, more = (ng.aic_table(models, dated_broods).average() for models in (base, [*base, light]))
    assert more.table.to_frame()["weight"][light] < 1e-9
    for ask in (
        lambda model: model.survival(25),
        lambda model: model.predict(),
        lambda model: model.success(25),
    ):
        assert ask(more)["estimate"][0] == approx(ask(few)["estimate"][0])
        assert ask(more).attrs["notes"] == ask(few).attrs["notes"]


def test_with_eggs_the_daily_rate_is_the_youngs(ducklings):
    fit = ng.fit("clutch.alpha ~ 1; dsr ~ 1", ducklings)
    assert fit.predict(parameter="dsr")["estimate"][0] == approx(expit(fit.params["dsr", "Intercept"]))


def test_hatch_size_follows_the_clutch(ducklings):
    fit = ng.fit("clutch.alpha ~ 1; alpha ~ hatch_size", ducklings)
    hatching = np.exp(-30 * np.exp(fit.params["clutch.alpha", "Intercept"]))
    young = np.exp(-15 * np.exp(fit.params["alpha"] @ [1, 4 * hatching]))
    assert fit.fledging(15, {"age": -30, "brood_size": 4})["estimate"][0] == approx(hatching * young)
    assert fit.survival(15, {"brood_size": 4})["hatch_size"][0] == 4
    assert fit.survival(15)["hatch_size"][0] == approx(fit.hatch_sizes[fit.hatch_sizes > 0].mean())


@pytest.mark.slow
def test_age_follows_the_stage_except_in_a_contrast_of_stages(staged):
    fit = ng.fit("dsr ~ age + stage", staged)
    assert fit.survival(5, {"stage": ["egg", "young"]})["age"].tolist() == [0, 16]
    assert fit.predict({"stage": "young"})["age"][0] > 16
    age = fit.contrast("stage")["age"][0]
    assert fit.contrast("stage")["estimate"][0] == approx(
        np.diff(expit([fit.params @ [1, age, s] for s in (0, 1)]))[0]
    )


def test_a_period_starts_with_the_first_day_not_at_the_hour_of_the_first_visit():
    for shift, first in ((0.5, 1), (120.5, 121)):
        fit = ng.fit("dsr ~ day", ng.read(NESTS.assign(**(NESTS[DATES] + shift)), times=True))
        assert fit.survival(20)["day"][0] == first
