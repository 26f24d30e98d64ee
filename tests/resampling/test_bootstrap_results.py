"""What a bootstrap resamples under each kind of model, and what it predicts."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from pytest import approx
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng
from nestglm.resampling import parallel, replicates

NESTS = nest_frame(nests=300, site_sd=0.8, sites=12).assign(plot=np.arange(300) % 3)


def times_drawn(size, seed, n):
    seeds = parallel.seeds(seed, n)
    return [replicates.draw_counts(np.random.default_rng(each), np.ones(size)).astype(int) for each in seeds]


def test_replicates_in_lockstep_are_the_fits_to_their_resamples():
    frame, formula = brood_frame(broods=60, rho=0.3), "dsr ~ x; rho ~ x"
    fit, broods = ng.fit(formula, frame), dict(list(frame.groupby("brood")))
    draws = fit.bootstrap(2, seed=3).params
    for number, times in enumerate(times_drawn(60, 3, 2)):
        chosen = np.repeat(fit.study.intervals["unit"].unique(), times)
        resample = pd.concat(broods[name].assign(brood=f"r{i}") for i, name in enumerate(chosen))
        assert ((draws.iloc[number] - ng.fit(formula, resample).params) / fit.bse).abs().max() < 1e-3


def test_workers_change_nothing_in_lockstep(monkeypatch):
    monkeypatch.setattr("nestglm.resampling.refits._CELLS", 1000)
    fit = ng.fit("dsr ~ x", NESTS)
    assert fit.bootstrap(100, 7, n_jobs=2).params.equals(fit.bootstrap(100, 7).params)


@pytest.mark.parametrize("terms", ["(1|site)", "(1|site/plot)"])
def test_a_nested_design_resamples_its_top_groups(terms):
    fit, sites = (
        ng.fit(f"dsr ~ x + {terms}", NESTS),
        [rows for _, rows in NESTS.drop(columns="id").groupby("site")],
    )
    boot = fit.bootstrap(2, seed=4)
    assert boot.resampled == "groups of site"
    for number, times in enumerate(times_drawn(12, 4, 2)):
        resample = pd.concat(sites[site].assign(site=i) for i, site in enumerate(np.repeat(range(12), times)))
        assert boot.params.iloc[number].tolist() == approx(
            ng.fit(fit.formula, resample).params.tolist(), abs=5e-3
        )
    with refused("not_combinable"):
        boot.survival(10, {"site": "s1"})


def test_a_row_with_a_frequency_is_that_many_groups_of_a_nests_own_intercept():
    rows = nest_frame(nests=60).assign(Freq=5).rename(columns={"id": "nest"})
    boot = ng.fit("dsr ~ x + (1|nest)", rows).bootstrap(40, seed=0)
    plain = ng.fit("dsr ~ x + (1|nest)", rows.loc[rows.index.repeat(5)].assign(Freq=1, nest=range(300)))
    assert boot.resampled == "nests"
    assert boot.bse["dsr", "x"] == approx(plain.bse["dsr", "x"], rel=0.35)


@pytest.mark.slow
def test_a_crossed_design_gets_a_parametric_bootstrap():
    fit = ng.fit("dsr ~ x + (1|site) + (1|year)", NESTS.assign(year=np.arange(300) % 7))
    boot = fit.bootstrap(40, seed=1)
    assert boot.resampled is None
    assert "parametric_bootstrap" in codes(boot)
    assert boot.bse["dsr"].tolist() == approx(fit.bse["dsr"].tolist(), rel=0.35)
    assert boot.success(20)["se"][0] == approx(fit.success(20, random="average")["se"][0], rel=0.35)
    first = fit.simulate(np.random.default_rng(parallel.seeds(1, 40)[0]))
    assert boot.params.iloc[0].tolist() == approx(ng.fit(fit.formula, first).params.tolist(), abs=1e-3)


def test_each_replicate_of_success_averages_over_its_own_nests():
    boot = ng.fit("dsr ~ x", NESTS).bootstrap(50, seed=2)
    shares = []
    for (level, slope), times in zip(boot.params.to_numpy(), times_drawn(300, 2, 50), strict=True):
        dsr = expit(level + slope * NESTS["x"])
        shares.append(np.average(dsr**20, weights=times / dsr ** NESTS["AgeFound"]))
    row = boot.success(20).iloc[0]
    assert row["se"] == approx(np.std(shares, ddof=1))
    assert [row["lower"], row["upper"]] == approx(np.quantile(shares, [0.025, 0.975], method="weibull"))


def test_a_bootstrap_follows_a_path_and_makes_contrasts():
    boot, path = ng.fit("dsr ~ x", NESTS).bootstrap(30, seed=2), np.linspace(-1, 1, 8)
    level, slope = boot.params.to_numpy().T
    survival = expit(level + slope * path[:, None]).prod(axis=0)
    assert boot.survival(8, along=pd.DataFrame({"x": path}))["se"][0] == approx(survival.std(ddof=1))
    gaps = expit(level + slope) - expit(level)
    assert boot.contrast("x", 1, {"x": [0, 1]})["se"][0] == approx(gaps.std(ddof=1))
    with refused("bad_option"):
        boot.contrast("x", 1, {"x": [0, 1]}, method="lognormal")
