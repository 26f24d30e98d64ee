import numpy as np
import pandas as pd
import pytest
from codes import warned
from pytest import approx
from scipy.special import expit, logit
from studies import brood_frame, daily_intervals, nest_frame

import nestglm as ng

NESTS = nest_frame()
Z = 1.959963985


@pytest.fixture(scope="module")
def fit():
    return ng.fit("dsr ~ age + time + x + habitat", NESTS)


def test_survival_advances_age_and_day_with_delta_method_limits(fit):
    row = fit.survival(12, {"age": 3, "day": 10, "x": 0.5, "habitat": "wood"}).iloc[0]
    design = np.array([[1, 3 + t, 9 + t, 0.5, 0, 1] for t in range(12)])
    rates = expit(design @ fit.params.to_numpy())
    gradient = rates.prod() * (1 - rates) @ design
    estimate, se = rates.prod(), np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient)
    limits = expit(logit(estimate) + np.array([-Z, Z]) * se / (estimate * (1 - estimate)))
    assert row[["estimate", "se", "lower", "upper"]].tolist() == approx([estimate, se, *limits])


def test_what_is_left_out_gets_its_levels_its_mean_or_its_start(fit):
    frame = fit.survival(5)
    assert list(frame.columns) == ["age", "time", "x", "habitat", "estimate", "se", "lower", "upper"]
    assert frame["habitat"].tolist() == ["marsh", "prairie", "wood"]
    assert frame.iloc[0][["age", "time", "x"]].tolist() == approx([0, 0, NESTS["x"].mean()])


def test_lists_are_crossed_and_a_frame_is_not(fit):
    crossed = fit.predict({"x": [0, 1], "age": range(3), "habitat": "marsh"})
    assert len(crossed) == 6
    at = crossed[["x", "age", "habitat"]].iloc[[4, 1]]
    before = at.copy()
    assert fit.predict(at)["estimate"].tolist() == approx(crossed["estimate"][[4, 1]].tolist())
    pd.testing.assert_frame_equal(at, before)


def test_days_may_be_a_list(fit):
    frame = fit.survival([0, 4, 9], {"habitat": "marsh"})
    assert frame["days"].tolist() == [0, 4, 9]
    assert frame.iloc[0][["estimate", "se", "lower", "upper"]].tolist() == [1, 0, 1, 1]
    assert frame["estimate"][2] == approx(fit.survival(9)["estimate"][0])


def test_age_block_is_a_factor_in_predict_and_follows_age_in_survival():
    fit = ng.fit("dsr ~ age_block", ng.read(brood_frame(), age_blocks=[7, 21]))
    rates = fit.predict()
    assert rates["age_block"].tolist() == ["0-6", "7-20", "21+"]
    assert fit.survival(25)["estimate"][0] == approx(np.prod(rates["estimate"] ** [7, 14, 4]))
    from_second = fit.survival(20, {"age_block": "7-20"})["estimate"][0]
    assert from_second == approx(np.prod(rates["estimate"] ** [0, 14, 6]))
    assert fit.contrast("age_block")["estimate"][0] == approx(rates["estimate"][1] - rates["estimate"][0])
    assert len(ng.fit("alpha ~ age_block", fit.study).contrast("age_block")) == 3
    assert fit.predict({"age": 8})["estimate"][0] == approx(rates["estimate"][1])


def test_a_users_own_age_column_does_not_advance():
    frame = NESTS.assign(age=np.tile([1, 2, 3], 50))
    fit = ng.fit("dsr ~ age", ng.read_nests(frame, age_found="AgeFound"))
    assert fit.survival(10, {"age": 2})["estimate"][0] == approx(expit(fit.params @ [1, 2]) ** 10)


@pytest.mark.parametrize("empty", ["aa", "bb"])
def test_a_combination_that_the_data_lack_is_not_guessed(empty):
    cells = {"aa": (90, 10), "ab": (80, 20), "ba": (70, 30), "bb": (60, 40)}
    frame = daily_intervals(**{cell: counts for cell, counts in cells.items() if cell != empty})
    fit = ng.fit("dsr ~ row * column", frame.assign(row=frame["group"].str[0], column=frame["group"].str[1]))
    expected = [np.nan if cell == empty else lived / 100 for cell, (lived, _) in cells.items()]
    for predict in (fit.predict, lambda: fit.survival(1), lambda: fit.bootstrap(5, 0).survival(1)):
        with warned("no_estimate"):
            assert predict()["estimate"].tolist() == approx(expected, nan_ok=True)
    assert fit.contrast("row", kind="ratio")["estimate"].isna().tolist() == [empty == "aa", empty == "bb"]


def test_a_covariate_that_was_dropped_whole_has_no_effect_and_says_so():
    fit, plain = (
        ng.fit("dsr ~ age + x + I(2 * x) + twin", NESTS.assign(twin=-NESTS["x"])),
        ng.fit("dsr ~ age + x", NESTS),
    )
    assert fit.survival(9, {"x": 1, "twin": -1})["estimate"][0] == approx(
        plain.survival(9, {"x": 1})["estimate"][0]
    )
    with warned("aliased"):
        assert fit.predict({"x": 1})["estimate"][0] == approx(plain.predict({"x": 1})["estimate"][0])


def test_other_parameters_and_eiu():
    fit = ng.fit("dsr ~ x; rho ~ 1", brood_frame(rho=0.3))
    eta, se = fit.params["rho", "Intercept"], fit.bse["rho", "Intercept"]
    rho, slope, ends = expit(eta), expit(eta) * expit(-eta), expit(eta + np.array([-Z, Z]) * se)
    assert fit.predict(parameter="rho").iloc[0].tolist() == approx([rho, slope * se, *ends])
    at = {"brood_size": 5}
    assert fit.predict(at, "eiu").iloc[0].tolist() == approx(
        [5, 1 + 4 * rho, 4 * slope * se, *(1 + 4 * ends)]
    )
    size = fit.predict(at, "effective_size").iloc[0].tolist()
    assert size == approx(
        [5, 5 / (1 + 4 * rho), 20 * slope * se / (1 + 4 * rho) ** 2, *(5 / (1 + 4 * ends[::-1]))]
    )


def test_contrasts_match_independent_binomials():
    fit = ng.fit("dsr ~ group", daily_intervals(a=(180, 20), b=(285, 15), c=(80, 20)))
    difference, ratio = fit.contrast("group"), fit.contrast("group", days=10, kind="ratio")
    assert difference[["group", "versus"]].to_numpy().tolist() == [["b", "a"], ["c", "a"], ["c", "b"]]
    se = np.sqrt(0.9 * 0.1 / 200 + 0.95 * 0.05 / 300)
    assert difference.iloc[0, 2:].tolist() == approx([0.05, se, 0.05 - Z * se, 0.05 + Z * se], abs=1e-5)
    log_se = 10 * np.sqrt(0.1 / 180 + 0.05 / 285)
    expected = (0.95 / 0.9) ** 10 * np.array([1, log_se, np.exp(-Z * log_se), np.exp(Z * log_se)])
    assert ratio.iloc[0, 2:].tolist() == approx(expected, rel=1e-4)


def test_a_contrast_of_numbers_pairs_rows_that_are_otherwise_alike(fit):
    pairs, each = fit.contrast("x", 20, {"x": [0, 1]}), fit.survival(20, {"x": [0, 1]})
    assert pairs["habitat"].tolist() == ["marsh", "prairie", "wood"]
    assert pairs["estimate"].to_numpy() == approx(
        each["estimate"][3:].to_numpy() - each["estimate"][:3].to_numpy()
    )


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda fit: fit.predict({"habitta": "wood"}), "Did you mean 'habitat'"),
        (lambda fit: fit.predict({"habitat": "tundra"}), "tundra"),
        (lambda fit: fit.predict({"x": "high"}), "number"),
        (lambda fit: fit.predict({"x": np.nan}), "missing"),
        (lambda fit: fit.predict({"x": []}), "no rows"),
        (lambda fit: fit.predict({"day": 3, "time": 3}), "disagree"),
        (lambda fit: fit.predict({"x": range(2000), "age": range(2000)}), "1,000,000"),
        (lambda fit: fit.predict(parameter="rho"), "has no rho"),
        (lambda fit: fit.predict(parameter="exposed"), "not a mixture"),
        (lambda fit: fit.predict(alpha=95), "0.05"),
        (lambda fit: fit.survival(-1), "period"),
        (lambda fit: fit.survival(10**9), "period"),
        (lambda fit: fit.contrast("x"), "two or more values"),
        (lambda fit: fit.contrast("site"), "does not depend"),
    ],
)
def test_bad_predictions_name_the_cure(fit, use, words):
    with pytest.raises(ng.NestglmError, match=words):
        use(fit)
