"""Predictions under causes of failure, detection and the log-normal curve."""

import numpy as np
import pytest
from codes import refused
from pytest import approx
from scipy import stats
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng

NESTS = nest_frame(nests=200)
NESTS["cause"] = np.where(
    NESTS["Fate"], np.random.default_rng(0).choice(["flood", "fox", "fox", ""], 200), ""
)


@pytest.fixture(scope="module")
def study():
    return ng.read(NESTS, cause="cause")


@pytest.fixture(scope="module")
def fit(study):
    return ng.fit("risk.fox ~ age + x; risk ~ 1", study)


def plain_losses(fit, b, ages, x):
    flood, fox = (b[fit.params.index.get_loc(name)] for name in ("risk.flood", "risk.fox"))
    odds = np.exp([[flood[0], fox @ [1, age, x]] for age, x in np.broadcast(ages, x)])
    lives = 1 / (1 + odds.sum(axis=1))
    return lives.cumprod() @ odds


def test_losses_have_delta_method_errors_and_sum_with_survival_to_one(fit):
    at, b = {"age": 2, "x": [0.5, 1]}, fit.params.to_numpy()
    frame = fit.losses([0, 12], at)
    assert list(frame.columns[:4]) == ["age", "x", "days", "cause"]
    assert frame.iloc[0, -4:].tolist() == [0, 0, 0, 0]
    expected = plain_losses(fit, b, range(2, 14), 0.5)
    gradients = (
        np.array([plain_losses(fit, b + step, range(2, 14), 0.5) - expected for step in 1e-7 * np.eye(4)])
        / 1e-7
    )
    assert frame["estimate"][2:4].tolist() == approx(expected)
    assert frame["se"][2:4].tolist() == approx(
        np.diag(gradients.T @ fit.cov_params().to_numpy() @ gradients) ** 0.5, rel=1e-4
    )
    lost = fit.losses([1, 7.5, 20], at).groupby(["x", "days"])["estimate"].sum().to_numpy()
    assert lost + fit.survival([1, 7.5, 20], at)["estimate"].to_numpy() == approx(1)


def test_losses_along_a_path(fit):
    x, b = [0, 0, 1, -1, -1, 2], fit.params.to_numpy()
    frame, expected = fit.losses([3, 6], along={"x": x})[2:], plain_losses(fit, b, range(6), x)
    gradients = (
        np.array([plain_losses(fit, b + step, range(6), x) - expected for step in 1e-7 * np.eye(4)]) / 1e-7
    )
    assert frame["estimate"].tolist() == approx(expected)
    assert frame["se"].tolist() == approx(
        np.diag(gradients.T @ fit.cov_params().to_numpy() @ gradients) ** 0.5, rel=1e-4
    )


def test_a_risk_is_that_of_one_day_among_its_rivals(fit):
    at, expected = {"age": 5, "x": 1}, plain_losses(fit, fit.params.to_numpy(), [5], 1)
    assert fit.predict(at, "risk")["estimate"].tolist() == approx(expected)
    assert fit.predict(at, "risk.flood")["estimate"][0] == approx(expected[0])
    assert fit.predict(at)["estimate"][0] == approx(1 - expected.sum())


def test_an_average_has_losses_and_a_plain_fit_refuses_them(study):
    average = ng.aic_table(["risk ~ 1", "risk ~ x", "risk ~ x + age"], study).average()
    assert average.losses(20)["estimate"].sum() + average.survival(20)["estimate"][0] == approx(1)
    with refused("no_causes"):
        ng.fit("dsr ~ 1", study).losses(20)


def test_a_cause_that_never_strikes_a_level_has_profile_limits_there():
    nests = NESTS.assign(
        cause=NESTS["cause"].mask((NESTS["habitat"] == "wood") & (NESTS["cause"] == "flood"), "fox")
    )
    frame = ng.fit("risk ~ habitat", ng.read(nests, cause="cause")).losses(20)
    assert frame["se"].isna().tolist() == [False] * 4 + [True, True]
    assert frame["lower"][4] == 0 and 0.005 < frame["upper"][4] < 0.15
    assert frame["estimate"][4] == approx(0, abs=1e-5)


def test_detection_is_predicted_by_its_own_covariates():
    counts = brood_frame(broods=60)
    seen = np.random.default_rng(0).binomial(counts["count"], 0.8)
    fit = ng.fit(
        "dsr ~ x; detection ~ age", counts.assign(count=np.where(counts["age"] > 0, seen, counts["count"]))
    )
    frame = fit.predict({"age": [7, 28]}, "detection")
    assert list(frame.columns[:-4]) == ["age"] and not frame.attrs["notes"]
    assert frame["estimate"].tolist() == approx(expit(fit.params["detection"] @ np.array([[1, 1], [7, 28]])))
    assert fit.survival(28, {"x": 0})["estimate"][0] == approx(expit(fit.params["dsr", "Intercept"]) ** 28)


def test_the_log_normal_curve():
    fit = ng.fit("meanlog ~ x; sdlog ~ 1", NESTS)
    (intercept, slope, log_sd), at = fit.params, {"x": 1, "age": 4}
    law = stats.lognorm(np.exp(log_sd), scale=np.exp(intercept + slope))
    assert fit.survival(10, at)["estimate"][0] == approx(law.sf(14) / law.sf(4))
    assert fit.predict(at)["estimate"][0] == approx(law.sf(5) / law.sf(4))
    assert fit.predict({"x": 1}, "meanlog")["estimate"][0] == approx(intercept + slope)
