import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from reference import SMITH_FIGURE_2B
from scipy import stats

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
