import numpy as np
import pytest
from codes import refused
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from reference import SMITH_FIGURE_2B
from scipy import stats
from scipy.special import expit
from studies import brood_frame, has_note

import nestglm as ng

chances = st.floats(0.001, 0.999)


def pmf(family, n, mu, **parameters):
    k = np.arange(n + 1.0)
    with np.errstate(divide="ignore"):
        return np.exp(family.log_prob(k, np.full(n + 1, float(n)), np.full(n + 1, np.log(mu)), **parameters))


def test_smith_figure_2b():
    assert pmf(ng.BetaBinomial(), 10, 0.6, rho=0.2) == approx(SMITH_FIGURE_2B, abs=1e-6)


@given(st.integers(1, 60), chances, chances)
def test_probabilities_match_scipy_and_sum_to_one(n, mu, rho):
    k, size = np.arange(n + 1), (1 - rho) / rho
    assert pmf(ng.Binomial(), n, mu) == approx(stats.binom.pmf(k, n, mu), rel=1e-9, abs=1e-300)
    ours = pmf(ng.BetaBinomial(), n, mu, rho=rho)
    assert ours == approx(stats.betabinom.pmf(k, n, mu * size, (1 - mu) * size), rel=1e-7)
    assert ours.sum() == approx(1, abs=1e-12)


@given(st.integers(1, 30), chances)
def test_beta_binomial_is_exact_at_both_limits(n, mu):
    assert pmf(ng.BetaBinomial(), n, mu, rho=0.0) == approx(
        stats.binom.pmf(np.arange(n + 1), n, mu), rel=1e-11
    )
    assert pmf(ng.BetaBinomial(), n, mu, rho=1.0) == approx([1 - mu, *[0] * (n - 1), mu], rel=1e-12, abs=0)


@given(st.integers(1, 12), st.floats(0.3, 0.9), st.floats(1, 5))
def test_normal_matches_scipy(n, mu, dispersion):
    expected = stats.norm.pdf(np.arange(n + 1), n * mu, np.sqrt(dispersion * n * mu * (1 - mu)))
    assert pmf(ng.Normal(), n, mu, dispersion=dispersion) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.3, 1.0])
def test_beta_binomial_draws_have_the_right_moments(rho):
    size = 40_000
    draws = ng.BetaBinomial().sample(
        np.random.default_rng(1), np.full(size, 6), np.full(size, 0.7), np.full(size, rho)
    )
    assert draws.mean() == approx(4.2, abs=0.05)
    assert draws.var() == approx(6 * 0.7 * 0.3 * (1 + 5 * rho), rel=0.03)


@pytest.mark.slow
def test_the_quasi_binomial_on_broods_that_adopt(simulated_data):
    study = ng.read(simulated_data / "simulated-goslings.csv", age_blocks=[10, 20])
    fit = ng.fit("dsr ~ age_block", study, family="quasibinomial")
    assert fit.params.to_numpy() == approx([3.13189, 0.39486, 0.75066], abs=1e-4)
    rows, steps = study.intervals, 1e-4 * np.eye(3)

    def by_brood(p):
        ages = (np.arange(row.age, row.age + row.days) for row in rows.itertuples())
        mu = np.array(
            [expit(p[0] + np.array([0, *p[1:]])[np.digitize(own, [10, 20])]).prod() for own in ages]
        )
        return (
            (rows["k"] * np.log(mu) + (rows["n"] - rows["k"]) * np.log1p(-mu))
            .groupby(rows["unit"].astype(str))
            .sum()
        )

    def scores(p):
        return np.array([(by_brood(p + step) - by_brood(p - step)) / 2e-4 for step in steps])

    params = fit.params.to_numpy()
    bread = np.linalg.inv(
        [(scores(params + step) - scores(params - step)).sum(axis=1) / 2e-4 for step in steps]
    )
    expected = bread @ scores(params) @ scores(params).T @ bread * 83 / 82
    assert fit.cov_params().to_numpy() == approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore::nestglm.NestglmWarning")
def test_the_quasi_binomial_has_no_maximum_where_gains_outweigh_losses():
    frame = brood_frame(broods=40).assign(adopts=lambda f: f["x"] > 1)
    frame["count"] = frame["count"].mask(frame["adopts"], 3 + frame["age"] // 7)
    fit = ng.fit("dsr ~ adopts", frame, family="quasibinomial")
    assert not fit.converged and has_note(fit, "gains outweigh losses")
    with refused("no_likelihood"):
        ng.fit("dsr ~ (1|brood)", frame, family="quasibinomial")


def test_a_family_may_keep_a_name_that_a_model_also_has():
    class Renamed(ng.BetaBinomial):
        parameters = {"risk": "logit"}  # noqa: RUF012

        def log_prob(self, k, n, log_mu, risk):
            return super().log_prob(k, n, log_mu, risk)

    frame = brood_frame(rho=0.2)
    assert ng.fit("risk ~ x", frame, family=Renamed()).deviance == approx(ng.fit("rho ~ x", frame).deviance)
