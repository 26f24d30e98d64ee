"""Predictions with random intercepts, against numerical integration and the joint Hessian."""

import numpy as np
import pytest
from codes import refused
from pytest import approx
from scipy.special import expit
from studies import nest_frame

import nestglm as ng
from nestglm.prediction.paths import _rule

NESTS = nest_frame(nests=240, site_sd=0.8).assign(year=np.tile(np.arange(2011, 2017), 40))
NESTS["Fate"] = np.where((NESTS["year"] % 3 == 0) & (NESTS.index % 4 > 0), 0, NESTS["Fate"])
NESTS["LastPresent"] = np.where(NESTS["Fate"] == 0, NESTS["LastChecked"], NESTS["LastPresent"])
Z = np.linspace(-9, 9, 1201)
DENSITY = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def averaged(eta, sd, days):
    return expit(np.asarray(eta)[..., None] + sd * Z) ** np.asarray(days)[..., None] @ DENSITY


def with_error(fit, function):
    b = fit.params.to_numpy()
    gradient = np.array([function(b + step) - function(b - step) for step in 1e-5 * np.eye(len(b))]) / 2e-5
    return function(b), np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient)


@pytest.fixture(scope="module")
def crossed():
    fit = ng.fit("dsr ~ x + (1|site) + (1|year)", NESTS)
    assert fit.params["sd"].min() > 0.2
    return fit


@pytest.mark.parametrize("tenths", [1, 3, 6, 10, 11, 20, 45])
@pytest.mark.parametrize(("exact", "error"), [(True, 1e-7), (False, 1e-4)])
def test_the_rules_of_integration_keep_their_errors(tenths, exact, error):
    nodes, weights = _rule(tenths, exact)
    for eta in np.linspace(0, 8, 17):
        got = weights @ expit(eta + tenths / 10 * nodes) ** 40
        assert got == approx(averaged(eta, tenths / 10, 40), abs=error)


def test_typical_and_average_say_which_they_are(crossed):
    typical, average = (crossed.survival(20, {"x": 0}, random=kind) for kind in ("typical", "average"))
    assert typical["estimate"][0] == approx(expit(crossed.params.iloc[0]) ** 20)
    expected = with_error(crossed, lambda b: averaged(b[0], np.hypot(*b[2:]), 20))
    assert average.iloc[0][["estimate", "se"]].tolist() == approx(expected, rel=1e-4)
    assert "typical group of site and year" in str(typical) and "Averaged over" in str(average)


def test_success_integrates_both_survival_and_the_weights(crossed):
    def success(b):
        eta, sd = b[0] + b[1] * NESTS["x"].to_numpy(), np.hypot(*b[2:])
        return averaged(eta, sd, 20), 1 / averaged(eta, sd, NESTS["AgeFound"].to_numpy())

    mean, se = with_error(crossed, lambda b: np.average(success(b)[0], weights=success(b)[1]))
    survival, weights = success(crossed.params.to_numpy())
    se = np.sqrt(se**2 + weights**2 @ (survival - mean) ** 2 / weights.sum() ** 2)
    assert crossed.success(20, random="average").iloc[0].tolist()[:2] == approx([mean, se], rel=1e-4)


def test_a_named_group_has_its_own_effect_and_the_rest_are_averaged(crossed):
    b, site = crossed.params.to_numpy(), crossed.random["site"].effects["estimate"]
    year = crossed.random["year"].effects["estimate"][2012]
    assert crossed.predict({"x": 0, "site": "s2", "year": 2012})["estimate"][0] == approx(
        expit(b[0] + site["s2"] + year)
    )
    got = crossed.survival(20, {"x": 0, "site": ["s2", "s5"]}, random="average")["estimate"]
    assert got.tolist() == approx(averaged(b[0] + site[["s2", "s5"]].to_numpy(), b[3], 20))
    own = NESTS[NESTS["site"] == "s5"]
    eta = b[0] + b[1] * own["x"].to_numpy() + site["s5"]
    expected = np.average(
        averaged(eta, b[3], 20), weights=1 / averaged(eta, b[3], own["AgeFound"].to_numpy())
    )
    assert crossed.success(20, by="site", random="average").set_index("site")["estimate"]["s5"] == approx(
        expected
    )
    with refused("unknown_group"):
        crossed.predict({"site": "s99"})


@pytest.mark.slow
def test_a_well_known_group_has_the_error_of_a_fixed_effect():
    """With a large sd and many nests a group, shrinkage vanishes, and so must the intercept's own error."""
    nests = nest_frame(seed=3, nests=1500, site_sd=1.2, sites=5)
    random, fixed = ng.fit("dsr ~ x + (1|site)", nests), ng.fit("dsr ~ x + site", nests)
    at = {"x": 0.5, "site": ["s0", "s2", "s4"]}
    for ask in (
        lambda fit: fit.survival(10, at),
        lambda fit: fit.success(10, by="site"),
        lambda fit: fit.contrast("site", 10),
    ):
        assert ask(random)["estimate"].tolist() == approx(ask(fixed)["estimate"].tolist(), abs=0.015)
        assert ask(random)["se"].tolist() == approx(ask(fixed)["se"].tolist(), rel=0.1, abs=1e-4)


def test_a_nested_group_is_named_by_all_its_columns():
    fit = ng.fit("dsr ~ (1|site/year)", NESTS)
    effect = (
        fit.random["site"].effects["estimate"]["s1"] + fit.random["site:year"].effects["estimate"]["s1:2013"]
    )
    assert fit.predict({"site": "s1", "year": 2013})["estimate"][0] == approx(
        expit(fit.params.iloc[0] + effect)
    )
    with refused("group_half_named"):
        fit.predict({"year": 2013})


def test_with_late_entry_those_that_reach_an_age_are_the_hardier():
    fit = ng.fit("dsr ~ x + (1|id)", nest_frame(seed=2, nests=200, site_sd=1.2, sites=200), late_entry=True)
    (intercept, slope, sd), first = fit.params, fit.study.intervals.groupby("unit", observed=True).first()
    assert sd > 0.3
    expected = averaged(intercept, sd, 18) / averaged(intercept, sd, 8)
    assert fit.survival(10, {"x": 0, "age": 8}, random="average")["estimate"][0] == approx(expected)
    eta = intercept + slope * first["x"].to_numpy()
    started = 1 / averaged(eta, sd, first["age"].to_numpy())
    assert fit.success(10, age=8)["estimate"][0] == approx(
        started @ averaged(eta, sd, 18) / (started @ averaged(eta, sd, 8))
    )
