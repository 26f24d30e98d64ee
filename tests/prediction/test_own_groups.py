"""Success for the study's own groups, and the bias of late discovery, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, note_of
from pytest import approx
from scipy import stats
from scipy.special import expit, log_expit
from studies import nest_frame

import nestglm as ng

NESTS = nest_frame(seed=2, nests=400, site_sd=0.8, sites=10).assign(female=lambda rows: rows.index % 150)
LIVED, GAP = (NESTS["LastPresent"] - NESTS["FirstFound"]).to_numpy(), 4
FAILED, FOUND, X = (NESTS[name].to_numpy() for name in ("Fate", "AgeFound", "x"))
SITES, FEMALES = (pd.get_dummies(NESTS[name]).to_numpy(float) for name in ("site", "female"))
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(30)


def correlated(p):
    slope = p[3] * X[:, None]
    return np.hstack([SITES * (p[2] + slope * p[4]), SITES * slope * np.sqrt(1 - p[4] ** 2)])


LOADS = {
    "dsr ~ x + (1|site)": lambda p: SITES * p[2],
    "dsr ~ x + (1|site) + (1|female)": lambda p: np.hstack([SITES * p[2], FEMALES * p[3]]),
    "dsr ~ x + (1 + x|site)": correlated,
}


def derivatives(eta, step=0.01):
    """Each nest's first three, in a shift of its intercept."""
    log_rate = log_expit(eta + step * np.c_[[-2, -1, 0, 1, 2]])
    a, b, c, d, e = LIVED * log_rate + FAILED * np.log(-np.expm1(GAP * log_rate))
    return (
        (a - 8 * b + 8 * d - e) / (12 * step),
        (b - 2 * c + d) / step**2,
        (e - 2 * d + 2 * b - a) / (2 * step**3),
    )


def effects(params, loads):
    """The nests' predictors at the modes, their covariance, and their means."""
    fixed, z = params[0] + params[1] * X, np.zeros(loads.shape[1])
    for _ in range(10):
        first, second, third = derivatives(fixed + loads @ z)
        inverse = np.linalg.inv(np.eye(len(z)) - loads.T * second @ loads)
        z = z + inverse @ (loads.T @ first - z)
    mode, covariance = fixed + loads @ z, loads @ inverse @ loads.T
    return mode, covariance, mode + covariance @ (third * covariance.diagonal()) / 2


def nests_success(params, loads, age, nudge=0.0):
    mode, covariance, mean = effects(params, loads)
    variance, late, early = covariance.diagonal(), np.maximum(FOUND - age, 0), np.maximum(age - FOUND, 0)
    rates = expit(mean - late * expit(-mode) * variance + nudge + np.sqrt(variance) * NODES[:, None])
    reached = np.average(rates**early, axis=0, weights=WEIGHTS)
    survival = np.average(rates ** (early + 15), axis=0, weights=WEIGHTS) / reached
    return survival, reached / expit(mode + nudge) ** late, covariance


@pytest.mark.parametrize("age", [0, 6])
@pytest.mark.parametrize("formula", LOADS)
def test_success_and_its_error(formula, age):
    nests = NESTS
    fit = ng.fit(formula, nests)
    params, loads, known = fit.params.to_numpy(), LOADS[formula], fit.bse.notna().to_numpy()

    def mean(params):
        survival, weights, _ = nests_success(params, loads(params), age)
        return np.average(survival, weights=weights)

    survival, weights, covariance = nests_success(params, loads(params), age)
    success, shares = mean(params), weights / weights.sum()
    moved, moved_weights, _ = nests_success(params, loads(params), age, 1e-5)
    slopes = shares * (moved - survival + (survival - success) * np.log(moved_weights / weights)) / 1e-5
    gradient = (
        np.array([mean(params + s) - mean(params - s) for s in 1e-4 * np.eye(len(params))[known]]) / 2e-4
    )
    variance = (
        gradient @ fit.cov_params().to_numpy()[known][:, known] @ gradient + slopes @ covariance @ slopes
    )
    got = fit.success(15, age=age)
    assert got.iloc[0, :2].tolist() == approx(
        [success, np.sqrt(variance + shares**2 @ (survival - success) ** 2)], rel=2e-4
    )
    assert "own_groups" in codes(got.attrs["notes"])


def test_the_average_is_for_those_that_reach_the_age():
    fit = ng.fit("dsr ~ (1|site)", NESTS)
    rates = expit(fit.params.iloc[0] + fit.params.iloc[1] * NODES)
    got = fit.success(10, age=12, random="average").iloc[0]
    assert got["estimate"] == approx(WEIGHTS @ rates**22 / (WEIGHTS @ rates**12))
    margin = stats.t.ppf(0.975, 9) * got["se"] / (got["estimate"] * (1 - got["estimate"]))
    assert got["upper"] == approx(expit(np.log(got["estimate"] / (1 - got["estimate"])) + margin))


@pytest.mark.parametrize("formula", list(LOADS)[:2])
def test_late_entry_takes_the_bias_from_the_coefficients_alone(formula):
    fit, corrected = (ng.fit(formula, NESTS, late_entry=late) for late in (False, True))
    params = fit.params.to_numpy()
    mode, covariance, _ = effects(params, LOADS[formula](params))
    j, c, design = -derivatives(mode)[1], covariance.diagonal(), np.c_[np.ones(len(X)), X]
    offsets = FOUND * expit(-mode) * c / np.maximum(1 - j * c, 0.05)
    mixed = j[:, None] * design
    following = -covariance @ mixed
    bias = np.linalg.solve(design.T @ mixed + mixed.T @ following, offsets @ (mixed + j[:, None] * following))
    assert (fit.params - corrected.params).tolist() == approx([*bias, *0 * params[2:]], abs=1e-5)
    assert corrected.predict({"x": 0})["estimate"][0] == approx(expit(params[0] - bias[0]), abs=1e-6)
    assert (corrected.deviance, corrected.bse.fillna(0).tolist()) == (
        fit.deviance,
        fit.bse.fillna(0).tolist(),
    )
    for ask in (lambda own: own.success(20), lambda own: own.survival(20, {"site": "s1"})):
        assert ask(corrected).equals(ask(fit))


def test_columns_that_are_constant_within_groups_have_few_degrees_of_freedom():
    fit = ng.fit("dsr ~ x + altitude + (1|site) + (1|female)", NESTS.assign(altitude=SITES @ np.arange(10)))
    assert fit.df["dsr"].tolist() == [8, np.inf, 8]
    row = fit.to_frame().loc["dsr", "altitude"]
    assert row["upper"] == approx(row["estimate"] + stats.t.ppf(0.975, 8) * row["se"])
    assert row["pvalue"] == approx(2 * stats.t.sf(abs(row["estimate"] / row["se"]), 8))
    assert fit.wald("altitude").pvalue == approx(row["pvalue"])


def test_few_clusters_have_the_jackknife_and_t():
    fit = ng.fit("dsr ~ x", NESTS, cov="robust", cluster="site")
    design = np.c_[np.ones(len(X)), X]
    first, second, _ = derivatives(design @ fit.params.to_numpy())
    whole = -design.T * second @ design
    moves = np.array(
        [
            np.linalg.solve(whole + design.T * (own * second) @ design, design.T @ (own * first))
            for own in SITES.T
        ]
    )
    assert fit.cov_params().to_numpy() == approx(0.9 * moves.T @ moves, rel=1e-4)
    assert fit.df.tolist() == [9, 9] and "few_clusters" in codes(fit)


def test_groups_whose_spread_is_0_have_contrasts_with_no_limits():
    twins = pd.concat(
        [NESTS[:60].assign(site=site, id=lambda rows, site=site: rows["id"] + site) for site in "abcde"]
    )
    fit = ng.fit("dsr ~ (1|site)", twins)
    got = fit.contrast("site", 20)
    assert (got["estimate"] == 0).all() and got["lower"].isna().all()
    assert note_of(got.attrs["notes"], "contrast_sd_zero").fields["upper"] == approx(fit.random.upper)


@pytest.mark.parametrize("x", [-9, -99])
def test_a_nest_that_outweighs_its_small_group_is_named(x):
    odd = NESTS.iloc[[0]].assign(
        id="odd", AgeFound=24, x=x, Fate=1, FirstFound=1, LastPresent=1, LastChecked=5
    )
    nests = pd.concat([NESTS, odd]).assign(part=["many"] * 395 + ["few"] * 6)
    fit = ng.fit("dsr ~ 1 + offset(0.4 * x)", nests)
    rates = expit(fit.params.item() + 0.4 * X[395:])
    got = fit.success(20, by="part")
    note = note_of(got.attrs["notes"], "heavy_nest")
    assert note.fields == {
        "nests": ["odd"],
        "success_without": approx(np.average(rates**20, weights=rates ** -FOUND[395:])),
    }
    assert got["estimate"].notna().all()


def test_nests_that_reach_a_day_which_was_never_watched_are_left_out():
    nests = nest_frame(seed=1, nests=900).assign(
        AgeFound=0, FirstFound=lambda rows: 1 + 0 * rows["FirstFound"]
    )
    nests = nests.assign(LastPresent=1 + nests.index % 5, Fate=1 * (nests.index % 5 < 4))
    nests = nests.assign(LastChecked=nests["LastPresent"] + nests["Fate"], AgeFound=2 * (nests.index < 5))
    got = ng.fit("dsr ~ factor(day)", nests).success(4)
    assert got["estimate"][0] == approx(0.2)
    assert note_of(got.attrs["notes"], "nests_left_out").fields["nests"] == 5


def test_profile_limits_on_request_and_with_overdispersion():
    fit = ng.fit("dsr ~ 1", NESTS[:40])
    for own in (fit, fit.inflated(2)):
        expected = expit(own.conf_int(method="profile").to_numpy()[0]) ** 20
        assert own.survival(20, limits="profile").iloc[0, 2:].tolist() == approx(expected, abs=1e-5)
        assert own.success(20, limits="profile").iloc[0, 2:].tolist() == approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_level_with_no_losses_in_contrasts_averages_and_bootstraps():
    safe = (NESTS["Fate"] == 0) & (NESTS.index < 12)
    nests = NESTS.assign(plot=np.where(safe, "fenced", "control"))
    fit = ng.fit("dsr ~ plot", nests)
    got, control = fit.contrast("plot", 20).iloc[0], fit.survival(20)["estimate"][0]
    # The fenced nests alone allow survival down to where their likelihood has fallen by 1.92.
    assert np.isnan(got["se"]) and got["lower"] == approx(np.exp(-1.92 / safe.sum()) - control, abs=0.02)
    assert fit.bootstrap(30, seed=1).contrast("plot", 20)["lower"].isna().all()
    assert fit.update(cov="robust").contrast("plot", 20)["lower"].isna().all()
    table = ng.aic_table(["dsr ~ plot", "dsr ~ plot + age"], nests)
    distances = np.array([1 - table[name].survival(20)["lower"][1] for name in table])
    expected = [1 - np.sqrt(table.to_frame()["weight"] @ distances**2), 1]
    assert table.average().survival(20).iloc[1, -2:].tolist() == approx(expected)
