"""Boundaries, flat directions and fits that don't converge are all reported."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused, warned
from pytest import approx
from scipy import optimize, stats
from studies import brood_frame, daily_intervals, has_note, nest_frame

import nestglm as ng
from nestglm.engine import newton


@pytest.mark.parametrize("link", ["logit", "log", "loglog"])
@pytest.mark.parametrize("safe", ["a", "c"])
def test_a_level_with_no_losses_spoils_nothing_else(link, safe):
    groups = {"a": (90, 10), "b": (160, 40), "c": (90, 10)} | {safe: (50, 0)}
    fit = ng.fit("dsr ~ group", daily_intervals(**groups), link=link)
    assert fit.converged
    assert fit.n_params == 3
    assert has_note(fit, "no losses", f"group is {safe}")
    assert "no losses" in " ".join(str(fit.summary()).split())
    assert fit.bse.isna().tolist() == [safe == "a", safe == "a", True]
    assert fit.to_frame()["estimate"].isna().tolist() == fit.bse.isna().tolist()
    with warned("profile_limits"):
        predicted = fit.predict().set_index("group")
    assert predicted.loc[safe, "estimate"] == approx(1, abs=1e-8)
    assert np.isnan(predicted.loc[safe, "se"])
    # The rule of three.
    assert predicted.loc[safe, ["lower", "upper"]].tolist() == approx(
        [0.05 ** (1 / groups[safe][0]), 1], abs=1e-5
    )
    assert predicted.loc["b", ["estimate", "se"]].tolist() == approx(
        [0.8, np.sqrt(0.8 * 0.2 / 200)], rel=1e-3
    )


@pytest.mark.parametrize("link", ["logit", "log", "loglog"])
def test_profile_limits_serve_a_level_with_no_losses(link):
    fit = ng.fit("dsr ~ 0 + group", daily_intervals(a=(90, 10), b=(50, 0)), link=link)
    lower, upper = fit.conf_int(method="profile").loc["dsr", "group[b]"]
    # Fifty days without a loss have the likelihood p**50.
    least = np.exp(-stats.chi2.ppf(0.95, 1) / 100)
    expected = {"logit": np.log(least / (1 - least)), "log": np.log(least), "loglog": -np.log(-np.log(least))}
    assert lower == approx(expected[link], rel=1e-4)
    assert upper == (approx(0, abs=1e-5) if link == "log" else np.inf)


@pytest.mark.parametrize("link", ["logit", "log", "loglog"])
def test_a_level_with_no_survivors(link):
    fit = ng.fit("dsr ~ group", daily_intervals(a=(90, 10), b=(0, 6)).assign(exposure=8), link=link)
    assert has_note(fit, "no survivors", "group is b")
    assert fit.bse.isna().tolist() == [False, True]
    assert fit.predict()["estimate"].tolist() == approx([0.9 ** (1 / 8), 0], abs=1e-5)


def test_an_age_block_with_no_losses_widens_the_interval_of_period_survival():
    frame = pd.concat([daily_intervals(a=(90, 10)).assign(age=3), daily_intervals(a=(60, 0)).assign(age=12)])
    fit = ng.fit("dsr ~ age_block", frame)
    assert has_note(fit, "no losses", "age_block is 10-19")
    got = fit.survival(20).iloc[0]

    def rise(survival):
        def deviance(young):
            old = (np.log(survival) - 10 * young) / 10
            return -2 * (90 * young + 10 * np.log(-np.expm1(young)) + 60 * old)

        least = optimize.minimize_scalar(
            deviance, bounds=(np.log(survival) / 10, -1e-9), options={"xatol": 1e-12}
        )
        return least.fun + 2 * (90 * np.log(0.9) + 10 * np.log(0.1))

    assert got["estimate"] == approx(0.9**10) and np.isnan(got["se"])
    assert [rise(got["lower"]), rise(got["upper"])] == approx([stats.chi2.ppf(0.95, 1)] * 2, abs=2e-3)


def test_separation():
    frame = daily_intervals(a=(30, 10)).assign(x=np.arange(40.0))
    fit = ng.fit("dsr ~ x", frame)
    assert "separation" in codes(fit)
    assert fit.bse.isna().all()
    assert fit.deviance == approx(0, abs=1e-6)


def test_no_losses_at_all():
    fit = ng.fit("dsr ~ 1", daily_intervals(a=(40, 0)))
    assert "no_losses" in codes(fit)
    assert fit.bse.isna().all()


def test_the_log_link_reaches_its_constrained_maximum():
    ages = np.repeat([0, 1, 2, 3], 50)
    frame = pd.DataFrame(
        {"exposure": 1, "age": ages, "survived": np.tile(np.arange(50), 4) >= np.array([20, 8, 1, 0])[ages]}
    )
    fit = ng.fit("dsr ~ age", frame.astype(int), link="log")

    def deviance(slope):
        """With the rate at 1 on the last day."""
        return -2 * stats.bernoulli.logpmf(frame["survived"], np.exp(slope * (ages - 3))).sum()

    best = optimize.minimize_scalar(deviance, bounds=(0.01, 1), method="bounded", options={"xatol": 1e-10})
    assert fit.converged
    assert fit.deviance == approx(best.fun, abs=1e-6)
    assert fit.params.tolist() == approx([-3 * best.x, best.x], abs=1e-6)
    assert has_note(fit, "sits at 1")
    with warned("no_estimate"):
        assert np.isnan(fit.predict({"age": 9})["estimate"][0])
    assert fit.survival([4, 5])["estimate"].isna().tolist() == [False, True]


def test_the_log_links_cap_and_rho_at_zero_together():
    frame = pd.DataFrame(
        {"exposure": 7, "n": 5, "survived": [5, 5, 4, 5] + [5] * 8, "g": list("aaaabbbbbbbb")}
    )
    fit = ng.fit("dsr ~ g; rho ~ 1", frame, link="log")
    assert fit.converged
    assert fit.llf == approx(stats.binom.logpmf([5, 5, 4, 5], 5, 0.95).sum(), abs=1e-6)


def test_a_profile_that_never_falls_has_an_infinite_limit():
    # As beta goes to 0 with alpha * beta fixed, the Weibull's hazard tends to c / age, which fits these data.
    ages = np.repeat([1, 3, 9], 30)
    frame = pd.DataFrame(
        {"exposure": 2 * ages, "age": ages, "survived": np.tile(np.arange(30), 3) >= 8 + ages // 2}
    )
    limits = ng.fit("alpha ~ 1; beta ~ 1", frame.astype(int)).conf_int(method="profile")
    assert (limits[1]["alpha", "Intercept"], limits[0]["beta", "Intercept"]) == (np.inf, -np.inf)


def test_rho_at_zero():
    frame = pd.DataFrame({"exposure": 5, "n": 6, "survived": [4, 5] * 30})
    fit, binomial = ng.fit("dsr ~ 1; rho ~ 1", frame), ng.fit("dsr ~ 1", frame)
    assert has_note(fit, "rho is at 0")
    assert fit.deviance == approx(binomial.deviance, abs=1e-6)
    assert fit.bse["dsr", "Intercept"] == approx(binomial.bse.iloc[0], rel=1e-3)
    assert np.isnan(fit.bse["rho", "Intercept"])
    assert ng.lrt(binomial, fit).pvalue == approx(1, abs=1e-3)


@pytest.mark.parametrize("link", ["logit", "log"])
def test_rho_at_one(link):
    frame = pd.DataFrame({"exposure": 1, "n": 6, "survived": [6] * 45 + [0] * 5})
    fit = ng.fit("dsr ~ 1; rho ~ 1", frame, link={"rho": link})
    assert has_note(fit, "rho is at 1")
    assert np.isnan(fit.bse["rho", "Intercept"])
    assert fit.predict().iloc[0][["estimate", "se"]].tolist() == approx([0.9, np.sqrt(0.09 / 50)], rel=1e-3)


def test_a_flat_direction():
    # Every interval runs from age 0 to 10, so only alpha * 10**beta is known.
    frame = daily_intervals(a=(70, 30), b=(50, 50)).assign(exposure=10, age=0)
    fit = ng.fit("alpha ~ group; beta ~ 1", frame)
    assert "not_determined" in codes(fit)
    assert fit.bse.isna().tolist() == [True, False, True]
    known = fit.survival(10, {"group": "a"}).iloc[0]
    assert known[["estimate", "se"]].tolist() == approx([0.7, np.sqrt(0.21 / 100)], rel=1e-3)
    assert np.isnan(fit.survival(5)["se"]).all()


def test_the_normal_family_has_no_maximum_without_losses_in_a_level():
    frame = pd.DataFrame(
        {"exposure": 5, "n": 6, "survived": [3, 5, 4, 2] * 10 + [6] * 10, "g": ["a"] * 40 + ["b"] * 10}
    )
    for link in ("logit", "log"):
        fit = ng.fit("dsr ~ g", frame, family="normal", link=link)
        assert not fit.converged
        assert "not_converged" in codes(fit)


def test_the_normal_family_warns_of_rare_losses():
    assert "few_losses_for_density" in codes(ng.fit("dsr ~ 1", brood_frame(dsr=0.995), family="normal"))
    assert not ng.fit("dsr ~ 1", brood_frame(dsr=0.95), family="normal").notes


def test_a_fit_that_did_not_converge_says_so_everywhere(monkeypatch):
    nests = ng.read(nest_frame())
    good = ng.fit("dsr ~ 1", nests)
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    fit = ng.fit("dsr ~ x + age", nests)
    assert not fit.converged
    table = ng.aic_table([good, fit])
    assert table.to_frame()["weight"].tolist() == [1, 0]
    for shown in (fit, fit.summary(), fit._repr_html_(), fit.to_csv(), fit.to_latex(), table, table.to_csv()):
        assert "did not converge" in str(shown).lower()
    for use in (fit.predict, lambda: fit.survival(5), fit.conf_int, fit.simulate):
        with warned("not_converged"):
            use()
    for use in (fit.bootstrap, fit.gof, lambda: ng.lrt(good, fit), lambda: ng.drop1(fit)):
        with refused("not_converged"):
            use()
