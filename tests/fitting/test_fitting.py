"""Fits against closed forms, and what must leave them unchanged."""

import pickle

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from autograd.scipy.special import betaln
from codes import codes, refused
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import logit
from studies import brood_frame, daily_intervals, nest_frame

import nestglm as ng
from nestglm.fitting.request import Request
from nestglm.fitting.solution import solve

NESTS = nest_frame()
FORMULA = "dsr ~ age + x + habitat"


@pytest.mark.parametrize(
    ("link", "forward"), [("logit", logit), ("log", np.log), ("loglog", lambda p: -np.log(-np.log(p)))]
)
def test_daily_visits_give_the_binomial_estimate(link, forward):
    fit = ng.fit("dsr ~ 1", daily_intervals(a=(180, 20)), link=link)
    assert fit.params["dsr", "Intercept"] == approx(forward(0.9), abs=1e-7)
    assert fit.predict()["se"][0] == approx(np.sqrt(0.9 * 0.1 / 200), rel=1e-3)
    assert fit.conf_int()[1].iloc[0] == approx(forward(0.9) + 1.959964 * fit.bse.iloc[0], abs=1e-6)
    assert fit.deviance == approx(-2 * (180 * np.log(0.9) + 20 * np.log(0.1)))
    assert (fit.aic, fit.bic) == approx((fit.deviance + 2, fit.deviance + np.log(200)))


def test_a_fractional_last_day_counts_in_proportion():
    frame = pd.DataFrame({"exposure": 2.5, "survived": [1, 1, 1, 0], "age": 4})
    fit = ng.fit("dsr ~ 0 + offset(age / 2)", frame)
    mu = np.prod((1 / (1 + np.exp(-np.array([2, 2.5, 3])))) ** [1, 1, 0.5])
    assert fit.llf == approx(3 * np.log(mu) + np.log(1 - mu))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_row_order_changes_nothing(seed):
    plain, shuffled = ng.fit(FORMULA, NESTS), ng.fit(FORMULA, NESTS.sample(frac=1, random_state=seed))
    pd.testing.assert_frame_equal(plain.to_frame(), shuffled.to_frame(), rtol=1e-7)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(-6, 6), st.floats(-1e4, 1e4))
def test_the_scale_of_a_covariate_changes_nothing(power, shift):
    scale = 10.0**power
    plain, scaled = ng.fit(FORMULA, NESTS), ng.fit(FORMULA, NESTS.assign(x=(NESTS["x"] + shift) * scale))
    assert scaled.deviance == approx(plain.deviance, abs=1e-6)
    assert scaled.params["dsr", "x"] * scale == approx(plain.params["dsr", "x"], rel=1e-5)
    assert scaled.bse["dsr", "x"] * scale == approx(plain.bse["dsr", "x"], rel=1e-4)


@pytest.mark.parametrize(
    "formula", ["dsr ~ {0} + I({0}^2)", "dsr ~ age * ({0} + I({0}^2))", "alpha ~ {0} + I({0}^2); beta ~ 1"]
)
def test_a_map_coordinate_and_its_square_need_no_centring(formula):
    frame = NESTS.assign(northing=5_200_000 + 800 * NESTS["x"])
    raw, centred = ng.fit(formula.format("northing"), frame), ng.fit(formula.format("x"), frame)
    assert raw.converged
    assert not raw.notes
    assert (raw.n_params, raw.deviance) == (centred.n_params, approx(centred.deviance, abs=1e-5))
    columns = ["estimate", "se"]
    expected = centred.survival(20, {"x": 1})[columns].to_numpy()
    assert raw.survival(20, {"northing": 5_200_800})[columns].to_numpy() == approx(expected, rel=1e-4)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(["model", "robust"]))
def test_freq_stands_for_repeated_rows(seed, cov):
    frame = NESTS.drop(columns="id")
    freq = np.random.default_rng(seed).integers(1, 4, len(frame))
    formula = "dsr ~ age + scale(x)"
    weighted = ng.fit(formula, frame.assign(Freq=freq), cov=cov)
    repeated = ng.fit(formula, frame.loc[frame.index.repeat(freq)], cov=cov)
    assert weighted.aicc == approx(repeated.aicc)
    pd.testing.assert_frame_equal(weighted.to_frame(), repeated.to_frame(), rtol=1e-6)
    pd.testing.assert_frame_equal(weighted.predict(), repeated.predict(), rtol=1e-6)


def test_a_model_that_is_constant_within_intervals_is_not_expanded_to_days():
    problem = ng.fit("dsr ~ x + habitat", NESTS)._solution.problem
    assert [channel.days for channel in problem.likelihood().blocks[0].channels] == [None]


def test_aliased_columns_and_unused_levels_are_dropped_by_name():
    habitat = pd.Categorical(NESTS["habitat"], ["marsh", "prairie", "tundra", "wood"])
    frame = NESTS.assign(
        double=2 * NESTS["x"] - 7, laid=NESTS["FirstFound"] - NESTS["AgeFound"], habitat=habitat
    )
    fit = ng.fit("dsr ~ x + double + age + day + laid + habitat", frame)
    assert "aliased" in codes(fit)
    assert "unused_levels" in codes(fit)
    pd.testing.assert_frame_equal(
        fit.to_frame(), ng.fit("dsr ~ x + age + day + habitat", NESTS).to_frame(), rtol=1e-4
    )


def test_missing_covariates_drop_rows_with_a_count():
    frame = NESTS.assign(x=NESTS["x"].mask(NESTS.index < 5))
    lost = len(ng.read(NESTS.head(5)))
    with pytest.warns(ng.NestglmWarning, match=f"Left out {lost} intervals.*missing x"):
        fit = ng.fit("dsr ~ x", frame)
    assert fit.deviance == approx(ng.fit("dsr ~ x", NESTS.tail(-5)).deviance)


class Shapes(ng.Family):
    """The beta-binomial again, through log-beta functions."""

    parameters = {"size": "log"}  # noqa: RUF012

    def log_prob(self, k, n, log_mu, size):
        a, b = anp.exp(log_mu) * size, -anp.expm1(log_mu) * size
        return ng.log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b)


class Looping(ng.Family):
    """And through a loop whose length depends on the data, which can't be recorded."""

    parameters = {"size": "log"}  # noqa: RUF012

    def log_prob(self, k, n, log_mu, size):
        a, b, total = anp.exp(log_mu) * size, -anp.expm1(log_mu) * size, ng.log_choose(n, k)
        for j in range(int(n.max())):
            total = (
                total + (j < k) * anp.log(a + j) + (j < n - k) * anp.log(b + j) - (j < n) * anp.log(size + j)
            )
        return total


@pytest.mark.parametrize("family", [Shapes(), Looping])
def test_a_users_family_needs_no_derivatives(family):
    broods = brood_frame(rho=0.3)
    own, built_in = ng.fit("dsr ~ age; size ~ x", broods, family=family), ng.fit("dsr ~ age; rho ~ x", broods)
    assert own.deviance == approx(built_in.deviance, abs=1e-6)
    # log((1 - rho) / rho) is minus the logit of rho.
    assert own.params.to_numpy() == approx(built_in.params.to_numpy() * [1, 1, -1, -1], abs=1e-5)
    assert own.bse.to_numpy() == approx(built_in.bse.to_numpy(), rel=1e-3)
    with refused("family_incomplete"):
        own.simulate(1)


def test_changing_a_family_between_fits_takes_effect():
    class Scaled(ng.Binomial):
        factor = 1.0

        def log_prob(self, k, n, log_mu):
            return super().log_prob(k, n, self.factor * log_mu)

    family, data = Scaled(), daily_intervals(a=(81, 19))
    first = ng.fit("dsr ~ 1", data, family=family)
    family.factor = 2.0
    assert ng.fit("dsr ~ 1", data, family=family).predict()["estimate"][0] == approx(0.9)
    assert first.conf_int(method="profile").equals(ng.fit("dsr ~ 1", data).conf_int(method="profile"))


def test_users_functions_are_found_in_the_callers_scope():
    def halved(x):
        return x / 2

    assert ng.fit("dsr ~ halved(x)", NESTS).params.iloc[1] == approx(
        2 * ng.fit("dsr ~ x", NESTS).params.iloc[1]
    )


@pytest.mark.parametrize(
    "start", [{"dsr": 0.5}, {"dsr": [9, -3]}, [-4, 2], {("dsr", "x"): 5}, {"dsr": {"x": -5}}]
)
def test_any_start_reaches_the_same_maximum(start):
    assert ng.fit("dsr ~ x", NESTS, start=start).deviance == approx(ng.fit("dsr ~ x", NESTS).deviance)


def test_a_fit_survives_pickling():
    fit = ng.fit("dsr ~ ns(age, 2) + habitat", NESTS)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).survival(20), fit.survival(20))


def test_users_text_stays_text_in_html():
    frame = NESTS.assign(habitat=NESTS["habitat"].replace("wood", "x<script>"))
    page = ng.fit("dsr ~ habitat", frame).summary()._repr_html_()
    assert "x&lt;script&gt;" in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("Fate ~ x", {}, ng.FormulaError, "not a parameter"),
        ("dsr ~ habitta", {}, ng.FormulaError, "habitat"),
        ("dsr ~ 1; alpha ~ 1", {}, ng.FormulaError, "one curve"),
        ("dsr ~ 1; rho ~ 1", {"family": "binomial"}, ng.FormulaError, "beta-binomial"),
        ("dsr ~ 1; rho ~ 1", {}, ng.FitError, "single nest"),
        ("dsr ~ 1", {"family": "normal"}, ng.FitError, "single nest"),
        ("dsr ~ 1", {"family": "binomal"}, ng.FitError, "Did you mean 'binomial'"),
        ("dsr ~ 1", {"link": "probit"}, ng.FitError, "logit, log, loglog or cloglog"),
        ("alpha ~ 1; beta ~ 1", {"fixed": {"beta": 2}}, ng.FormulaError, "both"),
        ("alpha ~ 1", {"fixed": {"beta": -1}}, ng.FitError, "natural scale"),
        ("dsr ~ 1", {"cov": "sandwich"}, ng.FitError, "robust"),
        ("dsr ~ 1", {"cluster": "site"}, ng.FitError, "cov='robust'"),
        ("dsr ~ 1", {"cov": "robust", "cluster": "sight"}, ng.FormulaError, "site"),
        ("dsr ~ 1", {"start": {("dsr", "z"): 1}}, ng.FitError, "does not have"),
        ("dsr ~ brood_size", {}, ng.NestglmError, "read_broods"),
        ("dsr ~ hatch_size", {}, ng.NestglmError, "counts of broods"),
        ("dsr ~ visited", {}, ng.NestglmError, "read_visits"),
        ("dsr ~ 0 + x", {"link": "log"}, ng.FitError, "intercept"),
    ],
)
def test_bad_requests_name_the_cure(formula, options, error, words):
    with pytest.raises(error, match=words):
        ng.fit(formula, NESTS, **options)


def test_gains_are_refused_under_a_discrete_family_with_both_cures():
    with refused("count_rises"):
        ng.fit("dsr ~ 1", ng.datasets.load("goslings"))


def test_a_fit_from_a_guess_defers_its_covariance_and_loses_nothing():
    request, study = Request.parse("dsr ~ age + x"), ng.read(nest_frame())
    cold = solve(request, study)
    warm = pickle.loads(pickle.dumps(solve(request, study, guess=lambda problem: cold.theta * 1.0001)))
    assert "root" not in vars(warm.covariance)
    assert warm.log_likelihood == approx(cold.log_likelihood, abs=1e-8)
    assert warm.standard_errors == approx(cold.standard_errors, rel=1e-4)
