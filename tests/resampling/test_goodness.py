"""The test of fit, c_hat, residuals and fitted values."""

import numpy as np
import pandas as pd
import pytest
from codes import codes
from pytest import approx
from scipy import stats
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng


def test_pearson_residuals_use_the_familys_variance():
    study = ng.read(brood_frame(rho=0.3))
    n, k = study.intervals["n"], study.intervals["k"]
    for name, inflation in (("rho", lambda rho: 1 + rho * (n - 1)), ("dispersion", lambda d: d)):
        fit = ng.fit(f"dsr ~ 1; {name} ~ 1", study)
        mu, value = fit.survival(7)["estimate"][0], fit.predict(parameter=name)["estimate"][0]
        expected = (k - n * mu) / np.sqrt(n * mu * (1 - mu) * inflation(value))
        assert fit.residuals()["pearson"].to_numpy() == approx(expected.to_numpy())


@pytest.mark.slow
def test_quantile_residuals_are_normal_only_under_the_true_model():
    ducklings = ng.datasets.load("ducklings")
    true = ng.fit(
        "clutch.alpha ~ 1; clutch.rho ~ 1; alpha_r ~ pond; rho ~ age", ducklings, link={"rho": "log"}
    )
    assert stats.kstest(true.residuals(1)["quantile"], "norm").pvalue > 0.01
    assert stats.kstest(ng.fit("dsr ~ 1", ducklings).residuals(1)["quantile"], "norm").pvalue < 1e-4


@pytest.mark.slow
def test_gof_finds_overdispersion_and_passes_the_true_family():
    study = ng.read(brood_frame(rho=0.3))
    wrong, right = ng.fit("dsr ~ 1", study), ng.fit("dsr ~ 1; rho ~ 1", study)
    result = wrong.gof(40, seed=1)
    n, k = study.intervals["n"], study.intervals["k"]
    assert result.statistic == approx((wrong.deviance + 2 * stats.binom.logpmf(k, n, k / n).sum()) / len(n))
    assert result.pvalue == 1 / 41
    assert result.c_hat > 1.5
    result = right.gof(40, seed=1)
    assert result.pvalue > 0.05
    assert result.c_hat == approx(1, abs=0.1)


@pytest.mark.slow
def test_gof_for_nests_compares_observed_with_expected_failures():
    formula = "dsr ~ I(age > 12)"
    study = ng.simulate(formula, nest_frame(nests=400), [2, 2], seed=0)
    wrong, right = (ng.fit(model, study).gof(40, seed=1) for model in ("dsr ~ 1", formula))
    assert wrong.pvalue == 1 / 41
    assert right.pvalue > 0.05
    assert np.isnan(right.c_hat)
    # Under the logit link the intercept's score equation makes the totals agree.
    totals = right.table.groupby("by")[["observed", "expected"]].sum()
    assert list(totals.index) == ["age", "day", "fitted risk"]
    assert totals.to_numpy() == approx(study.losses, rel=1e-5)


def test_c_hat_is_the_inflation_of_the_variance():
    rng, mu, rho = np.random.default_rng(0), 0.9, 0.5
    survived = rng.binomial(8, rng.beta(mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1), 3000))
    fit = ng.fit("dsr ~ 1", pd.DataFrame({"exposure": 5, "n": 8, "survived": survived}))
    result = fit.gof(10, seed=0)
    assert result.c_hat == approx(1 + rho * 7, rel=0.1)
    assert result.c_hat_deviance == approx(result.statistic / result.simulated.mean())
    assert result.c_hat_deviance < 0.7 * result.c_hat


@pytest.mark.parametrize("layout", ["broods", "intervals"])
def test_broods_of_one_are_tested_as_nests_are(layout):
    visits = pd.DataFrame(
        [(i, age, 1) for i in range(300) for age in range(0, 31, 3)], columns=["brood", "age", "count"]
    )
    study = ng.simulate("dsr ~ age", visits, [1.5, 0.2], seed=1)
    if layout == "intervals":
        names = {"unit": "nest", "days": "exposure", "k": "survived", "n": "n", "age": "age"}
        study = ng.read_intervals(study.intervals[list(names)].rename(columns=names))
    result = ng.fit("dsr ~ 1", study).gof(19, seed=1)
    assert result.pvalue == 1 / 20
    assert np.isnan([result.c_hat, result.c_hat_deviance]).all()
    assert "no_c_hat" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [["site"], ["site", "year"]])
def test_the_table_the_residuals_and_fitted_values_use_each_groups_effect(groups):
    frame = nest_frame(nests=400, site_sd=1.5, sites=20).assign(year=np.arange(400) % 6)
    fit = ng.fit("dsr ~ " + " + ".join(f"(1|{group})" for group in groups), frame)
    rows = fit.study.intervals
    effects = sum(fit.random[group].effects["estimate"].loc[rows[group]].to_numpy() for group in groups)
    dsr, days = expit(fit.params.iloc[0] + effects), rows["days"].to_numpy()
    assert fit.fitted().to_numpy() == approx(dsr**days)
    assert fit.residuals()["pearson"].to_numpy() == approx(
        (rows["k"] - dsr**days) / np.sqrt(dsr**days * (1 - dsr**days))
    )
    at_risk = np.where(rows["k"] > 0, days, 1 / (1 - dsr) - days * dsr**days / (1 - dsr**days))
    result = fit.gof(9, seed=1)
    assert result.table.groupby("by")["expected"].sum().tolist() == approx([(1 - dsr) @ at_risk] * 3)
    assert result.pvalue == (1 + (result.simulated >= result.statistic).sum()) / 10
