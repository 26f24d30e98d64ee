"""Crossed and nested random intercepts, against a dense Laplace approximation in plain numpy."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from codes import refused
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit
from studies import brood_frame, has_note, nest_frame

import nestglm as ng
from nestglm import limits
from nestglm.engine import sparse_structure

NESTS = nest_frame(nests=240, site_sd=0.7, sites=12)
NESTS["year"] = np.random.default_rng(1).integers(2001, 2007, len(NESTS))
NESTS["plot"] = np.random.default_rng(2).integers(3, size=len(NESTS))
# A year's or a plot's effect: some failures of the good ones are turned into successes.
SAVED = (NESTS["Fate"] == 1) & ((NESTS["year"] % 3 == 0) | ((NESTS["plot"] == 1) & (NESTS["site"] < "s4")))
SAVED &= NESTS.index % 3 > 0
NESTS.loc[SAVED, "LastPresent"] = NESTS.loc[SAVED, "LastChecked"] = NESTS["FirstFound"] + 20
NESTS.loc[SAVED, "Fate"] = 0


def broods():
    rng, rows = np.random.default_rng(3), []
    ponds, years = rng.normal(0, 0.6, 10), rng.normal(0, 0.5, 6)
    for brood in range(150):
        pond, year, count = rng.integers(10), rng.integers(6), rng.integers(3, 9)
        for age in range(0, 29, 7):
            rows.append((brood, age, count, pond, year))
            mu = expit(3.3 + ponds[pond] + years[year]) ** 7
            count = rng.binomial(count, rng.beta(4 * mu, 4 * (1 - mu)))
    return pd.DataFrame(rows, columns=["brood", "age", "count", "pond", "year"])


class Dense:
    """Laplace's approximation with full matrices, and numerical derivatives of `log_prob(shift)`."""

    def __init__(self, rows, sds, log_prob):
        codes = [rows.groupby(name.split(":"), observed=True).ngroup().to_numpy() for name in sds.index]
        indicators = [np.eye(own.max() + 1)[own] for own in codes]
        scale = sds.to_numpy().repeat([own.shape[1] for own in indicators])
        design, z, h = np.hstack(indicators) * scale, np.zeros(len(scale)), 1e-3
        for _ in range(30):
            down, value, up = (log_prob(design @ z + step) for step in (-h, 0, h))
            hessian = np.eye(len(z)) - design.T * ((up - 2 * value + down) / h**2) @ design
            step = np.linalg.solve(hessian, design.T @ (up - down) / (2 * h) - z)
            z = z + step / max(1, np.abs(step).max())
            if np.abs(step).max() < 1e-8:
                break
        self.llf = value.sum() - z @ z / 2 - np.linalg.slogdet(hessian)[1] / 2
        self.effects = scale * z
        self.covariance = np.outer(scale, scale) * np.linalg.inv(hessian)


def aged(rows, params):
    days = np.arange(rows["days"].max())
    eta = params[0] + params[1] * (rows[["age"]].to_numpy() + days) + params[2] * rows[["x"]].to_numpy()
    within, k = days < rows[["days"]].to_numpy(), rows["k"].to_numpy()
    return lambda shift: np.log(np.abs(1 - k - np.prod(expit(eta + shift[:, None]) ** within, axis=1)))


def weibull(rows, params):
    age, days, x, k = rows[["age", "days", "x", "k"]].to_numpy().T
    beta = np.exp(params[1] + params[2] * x)
    return lambda shift: stats.bernoulli.logpmf(
        k, np.exp(-np.exp(params[0] + shift) * ((age + days) ** beta - age**beta))
    )


def correlated(rows, params):
    days, n, k = rows[["days", "n", "k"]].to_numpy().T

    def log_prob(shift):
        mu, size = expit(params[0] + shift) ** days, np.exp(-params[1])
        return stats.betabinom.logpmf(k, n, mu * size, (1 - mu) * size)

    return log_prob


class Poisson(ng.Family):
    """Of the losses."""

    def log_prob(self, k, n, log_mu):
        mean = -n * anp.expm1(log_mu)
        return (n - k) * anp.log(mean) - mean


def poisson(rows, params):
    days, n, k = rows[["days", "n", "k"]].to_numpy().T

    def log_prob(shift):
        mean = n * (1 - expit(params[0] + shift) ** days)
        return (n - k) * np.log(mean) - mean

    return log_prob


def dense_at(fit, plain, params):
    rows, names = fit.study.intervals, fit.params["sd"].index
    return Dense(rows, pd.Series(params[-len(names) :], names), plain(rows, params))


@pytest.fixture(scope="module")
def crossed():
    return ng.fit("dsr ~ age + x + (1|site) + (1|year)", NESTS)


@pytest.mark.parametrize(
    ("formula", "data", "options", "plain"),
    [
        ("dsr ~ age + x + (1|year) + (1|site/plot)", NESTS, {}, aged),
        ("alpha ~ (1|site) + (1|year); beta ~ x", NESTS, {}, weibull),
        ("dsr ~ (1|pond) + (1|year); rho ~ 1", broods(), {}, correlated),
        ("dsr ~ (1|pond/year)", broods(), {"family": Poisson}, poisson),
    ],
)
def test_the_fit_is_the_maximum_of_a_dense_laplace_approximation(formula, data, options, plain):
    fit = ng.fit(formula, data, **options)
    params = fit.params.to_numpy()
    assert fit.converged
    assert fit.llf == approx(dense_at(fit, plain, params).llf, abs=1e-4)
    # A step of a fifth of a standard error, along any axis of the covariance, costs 0.02.
    for step in 0.2 * np.linalg.cholesky(fit.cov_params()).T:
        up, down = (dense_at(fit, plain, params + sign * step).llf - fit.llf for sign in (1, -1))
        assert (up + down) / 2 == approx(-0.02, rel=0.03)
        assert abs(up - down) < 0.008


def test_effects_with_their_errors_and_gradients(crossed):
    params, found = crossed.params.to_numpy(), crossed._solution.effects
    dense = dense_at(crossed, aged, params)
    effects = pd.concat({name: own.effects for name, own in crossed.random.items()})
    assert effects["estimate"].to_numpy() == approx(dense.effects, abs=1e-5)
    assert effects["se"].to_numpy() == approx(np.sqrt(np.diag(dense.covariance)), rel=1e-4)
    some = np.array([0, 3, 13])
    mix = np.array([1.0, -2.0, 0.5])
    assert found.variances(some, mix[:, None], True) == approx(
        mix @ dense.covariance[np.ix_(some, some)] @ mix, rel=1e-3
    )
    step = 1e-4 * np.array([1, 0.1, -1, 2, -1])
    moved = dense_at(crossed, aged, params + step).effects - dense.effects
    in_theta = np.linalg.solve(crossed._solution.model.to_params, step)
    assert in_theta @ found.gradients == approx(moved, abs=2e-7)


@pytest.mark.slow
def test_profile_limits_of_a_standard_deviation(crossed):
    site = crossed.random["site"]
    assert 0 < site.lower < site.sd == crossed.params["sd", "site"] < site.upper
    others, scale = crossed.params.to_numpy()[[0, 1, 2, 4]], crossed.bse.to_numpy()[[0, 1, 2, 4]]
    rows = crossed.study.intervals

    def deviance(moves):
        params = others + moves * scale
        sds = pd.Series([site.upper, params[3]], ["site", "year"])
        return -2 * Dense(rows, sds, aged(rows, params)).llf

    least = optimize.minimize(deviance, np.zeros(4), options={"eps": 1e-3, "gtol": 0.02}).fun
    assert least - crossed.deviance == approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "cells"), [(1, 131_072), (10**9, 1)])
def test_the_sparse_algebra_matches_the_dense(cost, cells, monkeypatch):
    monkeypatch.setattr(sparse_structure, "_GATHER_COST", cost)
    monkeypatch.setattr(sparse_structure, "_CELLS_AT_ONCE", cells)
    rng, sizes, widths = np.random.default_rng(0), (9, 300, 20), (1, 2, 2)
    codes = [rng.permutation(np.arange(900) % size) for size in sizes]
    pattern = sparse_structure.SparseStructure(codes, [np.ones(size) for size in sizes], widths)
    assert type(pattern.products).__name__ == ("_Pairs" if cost == 1 else "_Strips")
    # Each row has an intercept and a covariate, which the five slots load on.
    loadings, columns, weights = (
        rng.normal(size=(2, 5)),
        np.array([np.ones(900), rng.normal(size=900)]),
        rng.random(900),
    )
    indicators = [np.eye(sizes[factor])[codes[factor]] for factor in (0, 1, 1, 2, 2)]
    design = np.hstack(
        [own * (loading @ columns)[:, None] for own, loading in zip(indicators, loadings.T, strict=True)]
    )
    inverse = np.linalg.inv(np.eye(649) + design.T * weights @ design)
    curvatures = pattern.by_cell((columns[:, None] * columns * weights).reshape(4, -1)).reshape(2, 2, -1)
    precision, target = sparse_structure.Precision(pattern, loadings, curvatures), rng.normal(size=649)
    assert precision.log_determinants().sum() == approx(-np.linalg.slogdet(inverse)[1])
    assert precision.solve(target) == approx(inverse @ target)
    assert precision.variances() == approx(np.diag(inverse))
    groups = pattern.groups
    assert precision.covariances(np.eye(5)) == approx(inverse[groups[:, None], groups])


def test_a_frequency_is_that_many_nests_with_their_own_intercepts():
    few = brood_frame(broods=40, rho=0.3).assign(site=lambda rows: rows["brood"].str[-1])
    few = ng.read(few).intervals[["unit", "n", "k", "days", "x", "site"]]
    few.columns = ["id", "n", "survived", "exposure", "x", "site"]
    few["Freq"] = few["id"].str[1:].astype(int) % 3 + 1
    copies = [
        few[few["Freq"] > i].assign(id=lambda rows, i=i: rows["id"].str[1:] + f"-{i}") for i in range(3)
    ]
    each = pd.concat(copies).drop(columns="Freq")
    short, long = (ng.fit("dsr ~ x + (1|site/id)", data, cov="robust") for data in (few, each))
    assert short.deviance == approx(long.deviance)
    assert short.params.to_numpy() == approx(long.params.to_numpy(), abs=1e-5)
    assert short.bse.to_numpy() == approx(long.bse.to_numpy(), rel=1e-3, nan_ok=True)
    assert short.params["sd", "site:id"] > 0.1
    assert has_note(short, "(1|site:id)", "one or two broods")


@pytest.mark.slow
def test_robust_errors_of_a_nested_design_rest_on_its_top_groups():
    fit = ng.fit("dsr ~ age + x + (1|site/plot)", NESTS)
    # Without a site, the estimates move by about as much as one Newton step says.
    moves = [
        fit.update(data=NESTS[NESTS["site"] != site]).params - fit.params for site in NESTS["site"].unique()
    ]
    robust = ng.fit(fit.formula, NESTS, cov="robust")
    assert robust.bse["dsr"].to_numpy() == approx(
        np.sqrt(np.square(moves).sum(axis=0) * 11 / 12)[:3], rel=0.05
    )
    with refused("crossed_clusters"):
        ng.fit("dsr ~ (1|site) + (1|year)", NESTS, cov="robust")


def test_reweighting_top_groups_is_copying_them():
    problem, times = ng.fit("dsr ~ x + (1|site/plot)", NESTS)._solution.problem, np.arange(12) % 3
    sites = np.repeat(problem.top.labels, times)
    copies = [NESTS[NESTS["site"] == site].assign(site=i).drop(columns="id") for i, site in enumerate(sites)]
    expected = ng.fit("dsr ~ x + (1|site/plot)", pd.concat(copies))
    at_maximum = problem.likelihood().reweighted(1.0 * times).derivatives(expected._solution.theta)
    assert at_maximum.value == approx(expected.llf)
    assert at_maximum.gradient == approx(0, abs=1e-4)


def test_standard_deviations_of_zero_leave_the_other_errors_whole():
    cells = [(a, b, survived) for a in "abcdef" for b in "xyz" for survived in [1] * 18 + [0] * 2]
    data = pd.DataFrame(cells, columns=["site", "year", "survived"]).assign(exposure=1)
    fit = ng.fit("dsr ~ (1|site) + (1|year)", data)
    assert fit.converged
    assert fit.params.tolist() == [approx(np.log(9)), 0, 0]
    assert fit.bse.to_numpy() == approx([np.sqrt(1 / 32.4), np.nan, np.nan], rel=1e-4, nan_ok=True)
    assert has_note(fit, "(1|site) is at 0") and has_note(fit.random["year"], "only 3 groups")
    assert fit.random["site"].lower == 0 < fit.random["site"].upper


def test_a_spread_that_the_data_cannot_show_is_explained():
    assert has_note(ng.fit("dsr ~ site + (1|site) + (1|year)", NESTS), "(1|site)", "also a factor")
    no_losses = ng.fit("dsr ~ (1|site) + (1|year)", NESTS[NESTS["Fate"] == 0])
    assert no_losses.to_frame()["estimate"].isna().all()
    assert has_note(no_losses, "don't determine", "(1|year)")


def test_intercepts_are_looked_up_by_name_and_printed_briefly():
    random = ng.fit("dsr ~ (1|site/plot)", NESTS).random
    assert list(random) == list(random.to_frame().index) == ["site", "site:plot"]
    assert random["plot:site"].effects.index[:2].tolist() == ["s0:0", "s0:1"]
    assert len(random["site:plot"].effects) == 36 > len(str(random["site:plot"]).splitlines())
    assert "year" not in random
    with refused("unknown_group"):
        random["sites"]
    with pytest.raises(AttributeError, match=r"fit.random\['site'\].sd"):
        _ = random.sd


def test_designs_that_cannot_be_fitted_are_refused(monkeypatch):
    with refused("same_groups"):
        ng.fit("dsr ~ (1|site) + (1|place)", NESTS.assign(place=NESTS["site"].str.upper()))
    monkeypatch.setattr(limits, "DENSE_GROUPS", 17)
    with refused("too_large"):
        ng.fit("dsr ~ (1|site/plot) + (1|year)", NESTS)


@pytest.fixture(scope="module")
def everglades(real_data):
    roles = {"days": "n_days_incubation", "fate": "incubation_success", "failed": [0]}
    return ng.read(real_data / "everglades-nests.csv", where="n_days_incubation %in% 1:40", **roles)


@pytest.mark.parametrize(
    ("formula", "deviance", "params", "se"),
    [
        ("(1|year) + (1|colony) + (1|species)", 9954.777, [5.11286, 0.82276, 0.46613, 1.11947], 0.421397),
        ("(1|colony/year)", 10111.415, [4.49618, 0, 1.02461], 0.129652),
    ],
)
def test_the_everglades_match_glmmtmb(everglades, formula, deviance, params, se):
    fit = ng.fit(f"dsr ~ {formula}", everglades)
    assert (fit.study.n_units, fit.study.losses, fit.converged) == (4155, 995, True)
    assert fit.deviance == approx(deviance, abs=1e-3)
    assert fit.params.tolist() == approx(params, abs=1e-3)
    assert fit.bse.iloc[0] == approx(se, rel=0.01)


def test_the_cranes_match_glmmtmb(real_data):
    nests = pd.read_csv(real_data / "crane.csv").query("Include_YN == 'Y'").rename(columns=str.strip)
    dates = {"Day.Found": "FirstFound", "Last.Day.Alive": "LastPresent", "First.Day.Dead": "LastChecked"}
    nests = nests[[*dates, "Fate", "CGenAny", "Pair", "Year"]].rename(columns=dates)
    fit = ng.fit("dsr ~ CGenAny + (1|Pair) + (1|Year)", nests, link="loglog")
    assert fit.converged and fit.deviance == approx(624.5208, abs=1e-3)
    assert fit.params.tolist() == approx([4.548714, -0.709481, 0, 0], abs=1e-3)
    assert fit.bse["dsr"].tolist() == approx([0.635226, 0.286234], rel=0.01)
