import numpy as np
import pytest
from codes import refused, warned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from nestglm.classical import power, sample_size
from nestglm.errors import NestglmError, NestglmWarning


@pytest.mark.parametrize(
    ("period", "dsr", "cv", "nests"),
    [
        (10, 0.75, 0.05, 39.18),
        (10, 0.75, 0.02, 244.86),
        (10, 0.75, 0.01, 979.45),
        (10, 0.75, 0.005, 3917.81),
        (20, 0.95, 0.01, 59.65),
        (20, 0.95, 0.005, 238.59),
        (30, 0.90, 0.01, 128.13),
        (30, 0.90, 0.005, 512.51),
        (40, 0.95, 0.01, 37.32),
        (40, 0.95, 0.005, 149.29),
    ],
)
def test_hensler_and_nichols_table_3(period, dsr, cv, nests):
    assert sample_size(dsr, period, cv, rounded=False) == approx(nests, abs=0.005)
    assert sample_size(dsr, period, cv) == int(nests) + 1


def test_never_fewer_than_twenty():
    with warned("too_few_nests"):
        assert sample_size(0.95, 20, 0.05) == 20


@given(st.floats(0.5, 0.99), st.lists(st.integers(1, 9), min_size=1, max_size=20))
def test_any_discovery_agrees_with_the_papers_equation(p, weights):
    period, theta = len(weights), np.divide(weights, sum(weights))
    success = days = 0
    for t in range(1, period + 1):
        hatches, fails = theta[period - t] * p**t, p ** (t - 1) * (1 - p) * theta[: period - t + 1].sum()
        success, days = success + hatches, days + t * (hatches + fails)
    expected = (1 - p) ** 2 / ((days * (1 - p) ** 2 + (success - 1) * (1 - 2 * p)) * 0.01**2)
    assert sample_size(p, period, 0.01, found=weights, rounded=False) == approx(expected)


@pytest.mark.parametrize("options", [{}, {"method": "simulation", "seed": 1}])
@pytest.mark.parametrize(("other", "printed"), [(0.92, 0.58), (0.98, 0.92)])
def test_power_is_within_the_error_of_the_papers_100_runs(other, printed, options):
    ours = power(0.95, other, 20, 75, **options)
    assert abs(ours - printed) < 1.96 * np.sqrt(ours * (1 - ours) / 100)


def test_simulated_power_agrees_with_nests_followed_one_by_one():
    rng, found = np.random.default_rng(3), np.array([5, 1, 1, 0, 3, 0, 0, 2]) / 12

    def study(dsr, nests):
        left = 8 - rng.choice(8, (20_000, nests), p=found)
        dies_on = rng.geometric(1 - dsr, left.shape)
        lost, exposure = (dies_on <= left).sum(1), np.minimum(dies_on, left).sum(1)
        return lost / exposure, np.where(lost, lost * (exposure - lost) / exposure**3, 1 / exposure)

    (first, first_variance), (second, second_variance) = study(0.9, 30), study(0.96, 50)
    expected = np.mean(abs(first - second) / np.sqrt(first_variance + second_variance) > 1.959964)
    ours = power(0.9, 0.96, 8, (30, 50), method="simulation", found=found, n=20_000, seed=4)
    assert ours == approx(expected, abs=0.015)


def test_formula_and_simulation_meet_in_large_studies():
    assert power(0.95, 0.955, 20, 1500, method="simulation", seed=2) == approx(
        power(0.95, 0.955, 20, 1500), abs=0.02
    )


def test_equal_rates_are_rejected_at_alpha():
    assert power(0.95, 0.95, 20, 75, alpha=0.1) == approx(0.1)


def test_few_losses_point_to_simulation():
    with pytest.warns(NestglmWarning, match="simulation"):
        power(0.95, 0.995, 10, 20)


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda: sample_size(95, 20, 0.01), "bad_option"),
        (lambda: sample_size(1, 20, 0.01), "bad_option"),
        (lambda: sample_size(0.95, 20.5, 0.01), "bad_option"),
        (lambda: sample_size(0.95, 20, 0), "bad_option"),
        (lambda: sample_size(0.95, 20, 1e-200), "too_many_nests"),
        (lambda: sample_size(0.95, 20, 0.01, found=[1, 1]), "bad_option"),
        (lambda: sample_size(0.95, 2, 0.01, found=[1, -1]), "bad_option"),
        (lambda: power(0.95, -0.1, 20, 75), "bad_option"),
        (lambda: power(0.95, 0.9, 20, 0), "bad_option"),
        (lambda: power(0.95, 0.9, 20, [5, 5, 5]), "bad_option"),
        (lambda: power(0.95, 0.9, 20, 75, method="simulate"), "bad_option"),
    ],
)
def test_bad_input(call, code):
    with refused(code, NestglmError):
        call()
