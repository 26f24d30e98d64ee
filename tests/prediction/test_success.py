"""Success against a plain loop over nests and days, with numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import expit, logit
from studies import brood_frame, nest_frame

import nestglm as ng

DATES = ["FirstFound", "LastPresent", "LastChecked"]
NESTS = nest_frame(nests=80)
NESTS[DATES] += 12
DAYS = np.arange(1, 100)
WEATHER = pd.DataFrame({"day": DAYS, "rain": np.random.default_rng(1).exponential(2, len(DAYS))})
RAIN = dict(zip(WEATHER["day"], WEATHER["rain"], strict=True))
COLUMNS = ["estimate", "se", "lower", "upper"]


def plain(fit, rate, days, nests=NESTS, age=0, set_rate=None):
    """`rate(coefficients, nest, age, day)` is one day's survival. `set_rate` takes its place over the period."""

    def at(b):
        def over(rate, nest, first, last):
            day_one = nest.FirstFound - nest.AgeFound
            return np.prod([rate(b, nest, a, day_one + a) for a in range(first, last)])

        rows = list(nests.itertuples())
        survival = np.array([over(set_rate or rate, nest, age, age + days) for nest in rows])
        weights = np.array([over(rate, n, n.AgeFound, age) / over(rate, n, age, n.AgeFound) for n in rows])
        mean = weights @ survival / weights.sum()
        return mean, (weights**2) @ (survival - mean) ** 2 / weights.sum() ** 2

    b = fit.params.to_numpy()
    mean, variance = at(b)
    gradient = np.array([at(b + step)[0] - mean for step in 1e-7 * np.eye(len(b))]) / 1e-7
    se = np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient + variance)
    return approx(
        [mean, se, *expit(logit(mean) + np.array([-1, 1]) * 1.959964 * se / (mean * (1 - mean)))], rel=2e-4
    )


def row(frame, number=0):
    return frame[COLUMNS].iloc[number].tolist()


def says(frame, *words):
    return any(all(word in note for word in words) for note in frame.attrs["notes"])


@pytest.fixture(scope="module")
def fit():
    return ng.fit("dsr ~ age + day + x + rain", ng.read(NESTS, daily=WEATHER))


def rate(b, nest, age, day):
    return expit(b @ [1, age, day, nest.x, RAIN[day]])


def test_the_mallards(real_data):
    fit = ng.fit("dsr ~ age + PpnGrass", real_data / "mallard.txt")
    assert fit.success(35)["estimate"][0] == approx(0.171802, abs=1e-6)
    assert fit.success(35, age=1)["estimate"][0] == approx(0.177508, abs=1e-6)


@pytest.mark.parametrize("age", [0, 6])
def test_each_nest_has_its_own_dates_weather_and_weight(fit, age):
    assert row(fit.success(14, age=age)) == plain(fit, rate, 14, age=age)


def test_by_splits_the_nests_and_days_may_be_a_list(fit):
    frame = fit.success([0, 10], by="habitat")
    assert frame[["habitat", "days"]].to_numpy().tolist()[:3] == [["marsh", 0], ["marsh", 10], ["prairie", 0]]
    assert row(frame) == [1, 0, 1, 1] and "by_not_in_model" in codes(frame)
    assert row(frame, 5) == plain(fit, rate, 10, NESTS[NESTS["habitat"] == "wood"])


def test_at_sets_the_period_but_not_who_was_missed(fit):
    frame = fit.success(10, at={"rain": [0, 3], "day": 20})
    assert row(frame, 1) == plain(
        fit, rate, 10, set_rate=lambda b, n, age, day: expit(b @ [1, age, 20 + age, n.x, 3])
    )
    frame = fit.success(10, at={"x": 1})
    assert row(frame) == plain(
        fit, rate, 10, set_rate=lambda b, n, age, day: expit(b @ [1, age, day, 1, RAIN[day]])
    )


def test_along_gives_the_weather_of_each_day(fit):
    rain = [0, 0, 5, 5, 1, 0]
    expected = plain(fit, rate, 6, set_rate=lambda b, n, age, day: expit(b @ [1, age, day, n.x, rain[age]]))
    assert row(fit.success(6, along={"rain": rain})) == expected
    rates = expit([fit.params @ [1, 2 + t, 9 + t, 0.5, rain[t]] for t in range(6)])
    along = pd.DataFrame({"day": range(9, 15), "rain": rain})
    got = fit.survival([2.5, 6], {"age": 2, "x": 0.5}, along=along)["estimate"].tolist()
    assert got == approx([rates[:2].prod() * rates[2] ** 0.5, rates.prod()])


@pytest.mark.parametrize(
    ("formula", "options", "daily"),
    [
        (
            "dsr ~ x",
            {"link": "loglog", "cov": "robust"},
            lambda b, n, a, d: np.exp(-np.exp(-b[0] - b[1] * n.x)),
        ),
        ("dsr ~ I(x > 0)", {"link": "log"}, lambda b, n, a, d: np.exp(b[0] + b[1] * (n.x > 0))),
        (
            "alpha ~ x + rain; beta ~ 1",
            {},
            lambda b, n, a, d: np.exp(
                -np.exp(b[:3] @ [1, n.x, RAIN[d]]) * np.diff(np.r_[a, a + 1] ** np.exp(b[3]))[0]
            ),
        ),
    ],
)
def test_other_links_curves_and_covariances(formula, options, daily):
    fit = ng.fit(formula, ng.read(NESTS, daily=WEATHER), **options)
    assert row(fit.success(8)) == plain(fit, daily, 8)


def test_two_spellings_of_a_model_and_renumbered_days_give_one_answer():
    later = NESTS.assign(**(NESTS[DATES] + 120))
    laid = NESTS.assign(laid=NESTS["FirstFound"] - NESTS["AgeFound"])
    expected = approx(row(ng.fit("dsr ~ day + age", NESTS).success(20)))
    assert row(ng.fit("dsr ~ time + scale(age)", later).success(20)) == expected
    assert row(ng.fit("dsr ~ laid + age", laid).success(20)) == expected
    assert row(ng.fit("dsr ~ laid + age", laid).success(20, at={"day": 9})) == approx(
        row(ng.fit("dsr ~ day + age", laid).success(20, at={"laid": 9}))
    )


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_a_frequency_is_that_many_nests_in_any_order(seed):
    rng = np.random.default_rng(seed)
    counted = NESTS.assign(Freq=rng.integers(1, 7, len(NESTS)))
    each = NESTS.loc[NESTS.index.repeat(counted["Freq"])].drop(columns="id").sample(frac=1, random_state=rng)
    assert row(ng.fit("dsr ~ age + x", counted).success(12)) == approx(
        row(ng.fit("dsr ~ age + x", each).success(12))
    )


def test_batches_change_nothing(fit, monkeypatch):
    expected = approx(row(fit.success(14, by="habitat"), 1))
    monkeypatch.setattr("nestglm.prediction.paths._BATCH_DAYS", 70)
    assert row(fit.success(14, by="habitat"), 1) == expected


def test_without_ages_nests_start_when_found():
    fit = ng.fit("dsr ~ day + x", NESTS.drop(columns="AgeFound"))
    frame = fit.success(9)
    assert row(frame) == plain(
        fit, lambda b, n, age, day: expit(b @ [1, day, n.x]), 9, NESTS.assign(AgeFound=0)
    )
    assert (
        "no_ages" in codes(frame) and "Without ages" in str(frame) and "Without ages" in frame._repr_html_()
    )
    with refused("no_ages"):
        fit.success(9, age=3)


def test_nests_whose_weather_is_unknown_are_left_out_and_counted():
    fit = ng.fit("dsr ~ age + day + x + rain", ng.read(NESTS, daily=WEATHER[WEATHER["day"] >= 13]))
    covered = NESTS[NESTS["FirstFound"] - NESTS["AgeFound"] >= 13]
    frame = fit.success(9)
    assert row(frame) == plain(fit, rate, 9, covered)
    assert says(frame, f"leaves out {len(NESTS) - len(covered)} nests of 80", "rain")
    assert "nests_left_out" not in codes(fit.success(9, at={"rain": 1}))
    with refused("too_many_left_out"):
        fit.success(95)


def test_a_stage_needs_its_path():
    visits = ng.read(NESTS).intervals
    table = visits[["unit", "days", "k", "age", "x"]].set_axis(
        ["nest", "exposure", "survived", "age", "x"], axis=1
    )
    fit = ng.fit("dsr ~ stage + x", table.assign(stage=np.where(table["age"] < 9, "egg", "young")))
    with refused("no_known_path"):
        fit.success(12)
    frame = fit.success(12, along={"stage": ["egg"] * 9 + ["young"] * 3})
    assert row(frame) == plain(fit, lambda b, n, age, day: expit(b @ [1, age >= 9, n.x]), 12)


def test_broods_count_by_their_first_size():
    counts = brood_frame(rho=0.2)
    fit, first = ng.fit("dsr ~ x + hatch_size; rho ~ 1", counts), counts[counts["age"] == 0]
    b = fit.params["dsr"].to_numpy()
    survival = expit(b[0] + b[1] * first["x"] + b[2] * first["count"]) ** 28
    assert fit.success(28)["estimate"][0] == approx(np.average(survival, weights=first["count"]))
    with refused("no_known_path"):
        ng.fit("dsr ~ brood_size", counts).success(28)


@pytest.mark.slow
def test_eggs_then_a_mixture():
    study = ng.datasets.load("ducklings")
    fit = ng.fit("clutch.alpha ~ 1; alpha_r ~ pond", study)
    first, b = study.intervals.groupby("unit", observed=True).first(), fit.params
    eggs, share = np.exp(b["clutch.alpha", "Intercept"]), expit(b["share", "Intercept"])

    def alive(age):
        random, correlated = (
            np.exp(b["alpha_r"] @ [np.ones(len(first)), first["pond"]]),
            np.exp(b["alpha_c"].iloc[0]),
        )
        young = (1 - share) * np.exp(-random * np.maximum(age, 0)) + share * np.exp(
            -correlated * np.maximum(age, 0)
        )
        return np.exp(-eggs * np.minimum(age, 0)) * young

    for age in (0, -20):
        expected = np.average(alive(40) / alive(age), weights=first["n"] * alive(age) / alive(first["age"]))
        assert fit.success(40 - age, age=age)["estimate"][0] == approx(expected)
    with refused("not_combinable"):
        fit.survival(2, along={"pond": [0, 1]})


def test_an_average_weighs_the_models_and_adds_their_spread():
    table = ng.aic_table(["dsr ~ x", "dsr ~ x + age", "dsr ~ x + day"], NESTS, c_hat=1.5)
    each = pd.concat([table[name].success(20) for name in table])
    weights = table.to_frame()["weight"].to_numpy()
    mean = weights @ each["estimate"]
    se = np.sqrt(weights @ (1.5 * each["se"] ** 2 + (each["estimate"] - mean) ** 2))
    assert row(table.average().success(20))[:2] == approx([mean, se])


def test_a_period_beyond_the_data_says_so(fit):
    assert [note.fields["variable"] for note in fit.success(15).attrs["notes"]] == ["day"]
    assert "beyond_data" in codes(fit.success(50))
    assert "beyond_data" in codes(fit.success(15, at={"x": 9}))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"by": "habitta"}, "Did you mean 'habitat'"),
        ({"by": "age"}, "changes in the life"),
        ({"by": "x", "at": {"x": 1}}, "Keep one"),
        ({"at": {"age": 3}}, "Use age="),
        ({"at": {"AgeFound": 3}}, "Use age="),
        ({"at": {"x": "high"}}, "number"),
        ({"age": [0, 1]}, "one age"),
        ({"along": {"rain": [1, 2]}}, "2 rows for 3 days"),
        ({"along": {"rian": [1, 2, 3]}}, "Did you mean 'rain'"),
        ({"along": {"rain": [1, None, 3]}}, "missing"),
        ({"along": {"rain": [1, 2, 3]}, "at": {"rain": 1}}, "both"),
        ({"along": {"day": [1, 5, 9]}}, "advances by itself"),
        ({"along": [1, 2, 3]}, "a row for each day"),
    ],
)
def test_bad_arguments_name_the_cure(fit, arguments, words):
    with pytest.raises(ng.FitError, match=words):
        fit.success(3, **arguments)


def test_a_nest_that_stands_for_very_many_is_named():
    odd = NESTS.copy()
    odd.loc[odd["Fate"].idxmax(), ["x", "AgeFound"]] = -4, 25
    assert says(ng.fit("dsr ~ x", odd).success(30), "leans on nest", odd["id"][odd["Fate"].idxmax()])
    assert "heavy_nest" not in codes(ng.fit("dsr ~ x", NESTS).success(30))


def test_a_period_past_the_last_block_of_ages_is_refused_with_the_cure():
    fit = ng.fit("dsr ~ age_block", NESTS)
    for ask in (fit.success, fit.survival):
        with refused("unknown_age_block"):
            ask(45)
