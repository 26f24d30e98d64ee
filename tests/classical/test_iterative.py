import numpy as np
import pandas as pd
import pytest
from codes import note_of, refused, warned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from nestglm.classical import compare_estimators, iterative_mayfield, klett_johnson, mayfield, pollock
from nestglm.errors import DataError, NestglmError
from nestglm.readers.api import read_broods
from nestglm.results.fit import fit

AGES = [5, 10, 20, 35]
ROWS = [(1, 11, 11, 0), (1, 5, 11, 1), (3, 3, 4, 1), (2, 9, 9, 0)]


def one_pass(study, dsr):
    """Those at risk and the survivors at each age, straight from Manly and Schmutz's description."""
    at_risk, survivors = np.zeros((2, len(dsr)))
    for age, days, n, k in study.intervals[["age", "days", "n", "k"]].astype(int).to_numpy():
        rates, alive = dsr[age : age + days], n
        for day in range(days):
            at_risk[age + day] += alive
            alive -= (n - k) * rates[:day].prod() * (1 - rates[day]) / (1 - rates.prod())
            survivors[age + day] += alive
    return at_risk, survivors


@pytest.mark.parametrize(
    ("name", "smooth", "expected"),
    [
        ("goslings", True, [0.808272, 0.653304, 0.485247, 0.358400]),
        ("goslings", False, [0.799492, 0.653640, 0.485439, 0.359894]),
        ("chicks", True, [0.709682, 0.503648, 0.390483, 0.316162]),
        ("chicks", False, [0.711211, 0.503904, 0.390225, 0.320630]),
    ],
)
def test_reference_values(request, name, smooth, expected):
    rates = iterative_mayfield(request.getfixturevalue(name), smooth=smooth)
    assert rates.survival(AGES, resample=False).estimate.tolist() == approx(expected, abs=1e-6)


def test_klett_johnson_is_one_pass(goslings):
    rates = klett_johnson(goslings)
    at_risk, survivors = one_pass(goslings, np.full(len(rates.dsr), 0.95))
    assert approx(np.array([at_risk, survivors, survivors / at_risk])) == rates.to_frame().to_numpy().T
    assert rates.converged


def test_uneven_blocks_reach_a_fixed_point(goslings):
    dsr = iterative_mayfield(goslings, block=[3, 12, 25]).dsr.to_numpy()
    at_risk, survivors = (np.add.reduceat(totals, [0, 3, 12, 25]) for totals in one_pass(goslings, dsr))
    assert dsr[[2, 3, 24, 25]] == approx(survivors / at_risk, abs=1e-9)


@pytest.mark.parametrize(("name", "scale"), [("chicks", 1), ("ducklings", 1), ("chicks", 0.77)])
def test_without_gains_it_is_the_binomial_fit(simulated_data, name, scale):
    counts = pd.read_csv(simulated_data / f"simulated-{name}.csv")
    study = read_broods(counts.assign(age=counts.age * scale), age_blocks=[10, 20])
    dsr = iterative_mayfield(study, block=[10, 20]).dsr
    expected = fit("dsr ~ age_block", study).predict(at={"age": dsr.index.tolist()}).estimate
    assert dsr.tolist() == approx(expected.tolist(), abs=1e-6)


@pytest.mark.slow
@given(st.lists(st.lists(st.integers(0, 2), min_size=4, max_size=4), min_size=1, max_size=5))
def test_daily_counts_give_kaplan_meier(broods, deaths):
    counts = 9 - np.cumsum(np.c_[np.zeros(len(deaths), int), deaths], axis=1)
    study, totals = broods(*(dict(enumerate(row)) for row in counts)), counts.sum(axis=0)
    for rates in (klett_johnson(study), iterative_mayfield(study, block=1)):
        assert rates.survival([1, 2, 3, 4], resample=False).estimate.tolist() == approx(
            totals[1:] / totals[0]
        )


def test_freq_is_repetition(nests):
    weighted = iterative_mayfield(nests(ROWS, Freq=[3, 2, 1, 4], AgeFound=0), block=5)
    repeated = iterative_mayfield(nests(np.repeat(ROWS, [3, 2, 1, 4], axis=0), AgeFound=0), block=5)
    pd.testing.assert_frame_equal(weighted.to_frame(), repeated.to_frame())


def test_gains_can_lift_a_rate_above_one(broods):
    with warned("above_one"):
        rates = iterative_mayfield(broods({0: 5, 1: 4, 2: 5, 3: 3}), block=1)
    assert rates.dsr.tolist() == approx([4 / 5, 5 / 4, 3 / 5])


def test_resamples_converge_despite_gains(goslings):
    assert iterative_mayfield(goslings, block=3).bootstrap(20, seed=1).failed == 0


def test_daily_blocks_converge_despite_gains(goslings):
    rates = iterative_mayfield(goslings, block=1)
    assert rates.converged and rates.dsr.max() > 1
    assert (rates.to_frame().eval("at_risk - survivors").sum()) == approx(
        goslings.intervals.eval("n - k").sum()
    )


@pytest.mark.parametrize("estimator", [klett_johnson, iterative_mayfield])
def test_an_age_with_nobody_at_risk_is_not_filled_in(broods, estimator):
    rates = estimator(broods({0: 5, 4: 4}, {7: 5, 12: 3}))
    assert rates.dsr.index[rates.dsr.isna()].tolist() == [4, 5, 6]
    assert "Nobody was at risk at ages 4 to 6" in repr(rates)
    with warned("nobody_at_risk"):
        table = rates.survival([4, 8, 15], resample=False)
    assert table.estimate.tolist() == approx([0.8, np.nan, np.nan], nan_ok=True, abs=0.005)


def test_no_losses(broods):
    assert iterative_mayfield(broods({0: 5, 4: 5}, {1: 2, 3: 2})).dsr.tolist() == [1] * 4


def test_survival_stays_zero_after_the_last_death(broods):
    assert klett_johnson(broods({0: 5, 1: 0})).survival(9, resample=False).estimate[0] == 0


def test_fractional_periods_and_eggs(broods):
    rates = klett_johnson(broods({-2: 8, -1: 6, 0: 3, 1: 2}))
    table = rates.survival(2, start=-1.5, resample=False)
    assert table.estimate[0] == approx((6 / 8) ** 0.5 * (3 / 6) * (2 / 3) ** 0.5)


def test_missing_ages_are_reported(nests):
    rates = klett_johnson(nests(ROWS, AgeFound=[0, 0, 0, None]))
    assert [note_of(rates, "rows_left_out").fields[name] for name in ("rows", "missing")] == [1, "age"]
    assert rates.to_frame().at_risk[0] == approx(3)


def test_long_blocks_are_pointed_out(chicks, goslings):
    for study in (chicks, goslings):
        with warned("block_too_long"):
            iterative_mayfield(study, block=20)
        assert iterative_mayfield(study, block=10).notes == ()


def test_not_converging_is_shown_everywhere(chicks):
    rates = iterative_mayfield(chicks, max_passes=3)
    assert not rates.converged and "NOT CONVERGED" in repr(rates)
    with warned("not_converged"):
        rates.survival(10, resample=False)
    assert rates.bootstrap(4, seed=1).failed == 4


def test_bootstrap_resamples_whole_broods(broods):
    # Broods live or die whole, so the error is binomial on 50 broods, not on 400 chicks.
    study = broods(*[{0: 8, 1: 8}] * 30, *[{0: 8, 1: 0}] * 20)
    resampled = klett_johnson(study).bootstrap(1000, seed=1)
    se = np.sqrt(0.6 * 0.4 / 50)
    for method in ("percentile", "normal", "lognormal"):
        row = resampled.survival(1, method=method).iloc[0]
        assert row.se == approx(se, rel=0.07)
        assert (row.lower, row.upper) == approx((0.6 - 1.96 * se, 0.6 + 1.96 * se), abs=0.03)


@pytest.mark.slow
def test_survival_has_repeatable_bootstrap_limits(goslings):
    rates = iterative_mayfield(goslings)
    table = rates.survival(AGES)
    assert list(table) == ["days", "estimate", "se", "lower", "upper"]
    assert table.eval("0 < lower < estimate < upper < 1").all()
    pd.testing.assert_frame_equal(table, rates.bootstrap(200, seed=0).survival(AGES))


def test_resamples_with_a_gap_are_counted(broods):
    resampled = klett_johnson(broods({0: 5, 2: 4}, {0: 5, 2: 3}, {0: 5, 6: 2})).bootstrap(50, seed=1)
    gaps = resampled.dsr[5].isna().sum()
    with warned("resamples_with_gaps") as caught:
        assert resampled.survival(6).se[0] > 0
    assert note_of(caught, "resamples_with_gaps").fields["resamples"] == gaps


@pytest.mark.parametrize("block", [0, -5, 2.5, "ten", [20, 10], [4.5]])
def test_bad_blocks(goslings, block):
    with refused("bad_option", NestglmError, option="block"):
        iterative_mayfield(goslings, block=block)


def test_ages_are_needed(nests):
    with refused("no_ages", DataError):
        iterative_mayfield(nests(ROWS))


def test_side_by_side_for_counts_with_gains(goslings):
    table = compare_estimators(goslings, 35, n=20).to_frame()
    assert list(table) == ["estimate", "se", "lower", "upper"]
    assert table.estimate["Iterative Mayfield, smoothed"] == approx(0.358400, abs=1e-6)
    assert table.estimate["Iterative Mayfield, unsmoothed"] == approx(0.359894, abs=1e-6)
    assert table.se["Mayfield, midpoint"] == mayfield(goslings, cov="robust").survival(35).se[0]
    assert "Maximum likelihood (normal), by age block" in table.index


def test_side_by_side_starts_at_the_youngest_age(mallards):
    comparison = compare_estimators(mallards, [10, 30], n=20)
    estimate = comparison.to_frame().estimate
    assert "from age 1" in comparison.title and estimate.notna().all()
    assert estimate["Mayfield, 40%"].tolist() == approx([0.950767**10, 0.950767**30], rel=1e-4)
    assert estimate["Iterative Mayfield, smoothed"].tolist() == approx(
        estimate["Maximum likelihood, by age block"].tolist(), abs=1e-5
    )


def test_side_by_side_says_what_it_left_out(nests):
    study = nests(ROWS)
    comparison = compare_estimators(study, 10, breaks=[5, 10])
    assert comparison.to_frame().estimate["Pollock, full"] == approx(pollock(study, breaks=[5, 10]).success)
    assert "The data give no ages" in repr(comparison)
    assert "end of a stage" in compare_estimators(study, 7, breaks=[5, 10]).skipped["Pollock, full"]
