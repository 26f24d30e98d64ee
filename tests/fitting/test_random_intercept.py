"""One random intercept."""

import numpy as np
import pandas as pd
import pytest
from codes import refused
from pytest import approx
from scipy import integrate, optimize, stats
from scipy.special import expit
from studies import daily_intervals, has_note, nest_frame

import nestglm as ng
from nestglm.resampling import parallel, replicates

NESTS = nest_frame(site_sd=0.7)


@pytest.fixture(scope="module")
def mixed():
    return ng.fit("dsr ~ x + (1|site)", NESTS)


@pytest.mark.slow
def test_the_random_intercept_matches_direct_integration(mixed):
    (intercept, slope, sd), total = mixed.params, 0
    for site, rows in mixed.study.intervals.groupby("site", observed=True):
        x, days, k = rows[["x", "days", "k"]].to_numpy().T

        def log_joint(u, x=x, days=days, k=k):
            return stats.bernoulli.logpmf(
                k, expit(intercept + slope * x + u) ** days
            ).sum() + stats.norm.logpdf(u, 0, sd)

        mode = optimize.minimize_scalar(lambda u: -log_joint(u), bounds=(-4, 4), method="bounded")
        assert mixed.random.effects["estimate"][site] == approx(mode.x, abs=1e-4)
        total += (
            np.log(integrate.quad(lambda u, top=mode.fun: np.exp(log_joint(u) + top), -5, 5)[0]) - mode.fun
        )
    assert mixed.llf == approx(total, abs=1e-6)
    assert 0 < mixed.random.lower < mixed.random.sd == sd < mixed.random.upper


def test_predictions_for_a_typical_group_and_averaged_over_groups(mixed):
    intercept, _, sd = mixed.params
    assert mixed.survival(20, {"x": 0})["estimate"][0] == approx(expit(intercept) ** 20)

    def mean(intercept, sd):
        return stats.norm.expect(lambda z: expit(intercept + sd * z) ** 20, lb=-9, ub=9)

    gradient = np.array([mean(intercept + 1e-5, sd), mean(intercept, sd), mean(intercept, sd + 1e-5)])
    gradient = (gradient - mean(intercept, sd)) / 1e-5
    row = mixed.survival(20, {"x": 0}, random="average").iloc[0]
    assert row["estimate"] == approx(mean(intercept, sd))
    assert row["se"] == approx(np.sqrt(gradient @ mixed.cov_params().to_numpy() @ gradient), rel=1e-3)


def test_the_random_intercept_is_tested_at_its_boundary(mixed):
    test = ng.lrt(ng.fit("dsr ~ x", NESTS), mixed)
    assert test.pvalue == approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert ng.drop1(mixed).loc[("dsr", "(1|site)"), "pvalue"] == approx(test.pvalue)


def test_alpha_takes_the_same_random_intercept_as_loglog():
    weibull, rate = ng.fit("alpha ~ x + (1|site)", NESTS), ng.fit("dsr ~ x + (1|site)", NESTS, link="loglog")
    assert weibull.params.to_numpy() == approx(rate.params.to_numpy() * [-1, -1, 1], abs=1e-5)


def test_groups_that_are_alike_put_the_sd_at_zero():
    fit = ng.fit("dsr ~ (1|group)", daily_intervals(**dict.fromkeys("abcdef", (45, 5))))
    assert has_note(fit, "at 0")
    assert (fit.random.sd, fit.random.lower) == (approx(0, abs=1e-4), 0)
    assert np.isnan(fit.random.se)
    assert fit.bse.iloc[0] == approx(np.sqrt(1 / 27), rel=1e-3)
    assert np.isfinite(fit.bootstrap(5, seed=1).params).all(axis=None)


def test_the_bootstrap_of_a_random_intercept_resamples_groups(mixed):
    times = replicates.draw_counts(np.random.default_rng(parallel.seeds(4, 2)[0]), np.ones(8)).astype(int)
    sites = np.repeat([f"s{number}" for number in range(8)], times)
    copies = [
        NESTS[NESTS["site"] == site].assign(site=f"r{i}").drop(columns="id") for i, site in enumerate(sites)
    ]
    expected = ng.fit(mixed.formula, pd.concat(copies)).params
    assert mixed.bootstrap(2, seed=4).params.iloc[0].tolist() == approx(expected.tolist(), abs=1e-3)


@pytest.mark.parametrize("formula", ["dsr ~ shared(1|site)", "alpha ~ 1; beta ~ (1|site)"])
def test_other_random_effects_are_refused(formula):
    with refused("effect_not_allowed"):
        ng.fit(formula, NESTS)
