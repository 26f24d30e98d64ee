import numpy as np
import pandas as pd
import pytest
from codes import codes, refused, warned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

from nestglm.classical import combine_stages, compare_rates, expected_exposure, mayfield
from nestglm.errors import DataError, FitError, NestglmError, NestglmWarning
from nestglm.readers.api import read_broods, read_nests
from nestglm.results.fit import fit

FOUR = ["estimate", "se", "lower", "upper"]
# 10 days survived; 4 survived and lost within 6; lost within 1; 7 survived.
ROWS = [(1, 11, 11, 0), (1, 5, 11, 1), (3, 3, 4, 1), (2, 9, 9, 0)]


def test_kirtlands_warbler():
    rate = mayfield(losses=35, exposure=882.5)
    assert (rate.dsr, rate.se) == approx((0.96034, 0.006569), abs=5e-7)
    period = rate.survival(14)
    assert list(period) == FOUR
    assert period.estimate[0] == approx(0.56748, abs=5e-6)
    limits = 0.96034 + np.array([-1, 1]) * 1.959964 * 0.006569
    assert period.loc[0, ["lower", "upper"]].tolist() == approx(limits**14, abs=1e-5)


@pytest.mark.parametrize(
    ("losses", "exposure", "days", "dsr", "success", "se"),
    [(34, 710, 26, 0.952113, 0.279188, 0.061095), (6, 281, 14, 0.978648, 0.739212, 0.091191)],
)
def test_doves_and_grackles(losses, exposure, days, dsr, success, se):
    rate = mayfield(losses=losses, exposure=exposure)
    assert (rate.dsr, *rate.survival(days).loc[0, ["estimate", "se"]]) == approx((dsr, success, se), abs=1e-6)


@pytest.mark.parametrize(
    ("method", "exposure", "dsr", "se"),
    [("midpoint", 6595.5, 0.951937, 0.002634), ("40%", 6438.8, 0.950767, 0.002696)],
)
def test_mallards(mallards, method, exposure, dsr, se):
    rate = mayfield(mallards, method)
    assert (rate.losses, rate.exposure, rate.dsr, rate.se) == approx((317, exposure, dsr, se), abs=1e-6)


def test_ml_is_marks_constant_model(real_data):
    rate = mayfield(read_nests(real_data / "killdeer.inp"), "ml")
    assert (rate.dsr, rate.se) == approx((0.9722669, 0.0111679), abs=1e-6)
    assert rate.survival(39).loc[0, ["estimate", "se"]].tolist() == approx([0.3339134, 0.1495833], abs=1e-5)


def test_ml_solves_johnsons_equation(nests):
    root = brentq(lambda s: 21 / s - sum(t * s ** (t - 1) / (1 - s**t) for t in (6, 1)), 0.5, 0.999)
    rate = mayfield(nests(ROWS), "ml")
    assert (rate.dsr, rate.losses, rate.exposure) == approx((root, 2, 2 / (1 - root)), rel=1e-6)


def test_ml_by_group_and_stage_equals_separate_runs(nests):
    study = nests(ROWS * 2 + ROWS[:2], site=["b"] * 8 + ["a"] * 2, AgeFound=[0, 1, 8, 3] * 2 + [0, 1])
    both = mayfield(study, "ml", by="site", stages=[6])
    alone = mayfield(nests(ROWS * 2, AgeFound=[0, 1, 8, 3] * 2), "ml", stages=[6])
    assert both.dsr["b"].tolist() == approx(alone.dsr.tolist(), abs=1e-6)
    assert both.losses.sum() == approx(5, abs=1e-3)


def test_ml_at_the_boundaries(nests):
    rates = mayfield(nests([ROWS[0], (1, 1, 5, 1)], site=["safe", "doomed"]), "ml", by="site")
    assert rates.dsr.to_dict() == {"doomed": 0, "safe": 1}
    assert rates.se["safe"] == approx(10**-0.5)


def test_a_one_day_failure_counts_a_whole_day(nests):
    assert mayfield(nests(ROWS)).exposure == 21 + 3 + 1
    assert mayfield(nests(ROWS), "40%").exposure == approx(21 + 2.4 + 1)


@pytest.mark.parametrize("method", ["midpoint", "ml"])
@pytest.mark.parametrize("cov", ["model", "robust"])
def test_freq_is_repetition(nests, method, cov):
    freq = [3, 2, 1, 4]
    weighted = mayfield(nests(ROWS, Freq=freq), method, cov=cov)
    repeated = mayfield(nests(np.repeat(ROWS, freq, axis=0)), method, cov=cov)
    pd.testing.assert_frame_equal(weighted.to_frame(), repeated.to_frame())


def test_groups(nests):
    rates = mayfield(nests(ROWS, site=["b", "b", "a", "a"]), by="site")
    assert rates.dsr.to_dict() == approx({"a": 1 - 1 / 8, "b": 1 - 1 / 17})
    assert rates["b"].se == approx(np.sqrt(16 / 17**3))
    table = rates.survival([2, 3])
    assert list(table) == ["site", "days", *FOUR]
    assert table[["site", "days"]].to_numpy().tolist() == [["a", 2], ["a", 3], ["b", 2], ["b", 3]]
    assert table.estimate.tolist() == approx([(7 / 8) ** 2, (7 / 8) ** 3, (16 / 17) ** 2, (16 / 17) ** 3])
    assert "site" in repr(rates)
    assert "<table>" in rates._repr_html_()


def test_a_missing_group_is_reported(nests):
    with pytest.warns(NestglmWarning) as caught:
        rates = mayfield(nests(ROWS, site=["b", "b", "b", None]), by="site")
    assert "for a missing site" in str(caught[0].message)
    assert rates.exposure.to_dict() == {"b": 18}


def test_totals_by_group_are_matched_by_name():
    rates = mayfield(losses={"eggs": 35, "young": 22}, exposure={"young": 735, "eggs": 882.5})
    assert rates.dsr.to_dict() == approx({"eggs": 1 - 35 / 882.5, "young": 1 - 22 / 735})


def test_stages_split_exposure_at_the_boundary(nests):
    # The second nest is at risk from age 0 to 4 + 3, so its loss falls after age 6; the third's falls before.
    rates = mayfield(nests(ROWS, AgeFound=[0, 0, 5, 8]), stages=[6])
    assert rates.exposure.tolist() == [6 + 6 + 1, 4 + 1 + 7]
    assert rates.losses.tolist() == [1, 1]
    assert rates.dsr.index.tolist() == ["0-5", "6+"]


def test_eggs_and_young_are_separate_stages(broods):
    rates = mayfield(broods({-6: 5, -2: 4, 4: 4, 8: 2}), stages=[0])
    assert rates.losses.tolist() == [1, 2]
    assert rates.exposure.tolist() == [4.5 * 4 + 4 * 2, 4 * 4 + 3 * 4]


@pytest.mark.slow
@given(
    st.lists(st.tuples(*[st.integers(1, 30)] * 3), min_size=1, max_size=6),
    st.sampled_from(["midpoint", "40%"]),
)
def test_blocks_add_up_to_the_whole(nests, draws, method):
    rows = [(1, 1 + alive / 2, 1 + (alive + lost) / 2, 1) for alive, lost, _ in draws] + [(1, 71, 71, 0)]
    study = nests(rows, AgeFound=[age for *_, age in draws] + [0])
    whole, blocks = mayfield(study, method), mayfield(study, method, by="age_block")
    assert (blocks.losses.sum(), blocks.exposure.sum()) == approx((len(draws), whole.exposure))


def test_counts_take_gains_as_negative_losses(broods):
    rate = mayfield(broods({0: 5, 4: 2}, {0: 3, 6: 4}))
    assert (rate.losses, rate.exposure) == (3 - 1, 3.5 * 4 + 3.5 * 6)
    assert codes(rate) == {"has_gains", "siblings_taken_as_independent"}


def test_robust_error_is_that_of_a_ratio_over_broods(simulated_data):
    counts = pd.read_csv(simulated_data / "simulated-chicks.csv")
    rows = read_broods(counts).intervals.eval("lost = n - k")
    rows["exposure"] = np.where(rows.days == 1, rows.n, (rows.n + rows.k) / 2 * rows.days)
    totals = rows.groupby("unit", observed=True)[["lost", "exposure"]].sum()
    residuals = totals.lost - totals.lost.sum() / totals.exposure.sum() * totals.exposure
    expected = residuals.std() / np.sqrt(len(totals)) / totals.exposure.mean()
    assert mayfield(read_broods(counts), cov="robust").se == approx(expected)


def test_variance_when_nothing_was_lost():
    with warned("no_losses"):
        rate = mayfield(losses=0, exposure=400)
    assert (rate.dsr, rate.se) == (1, 0.05)
    assert rate.survival(2).loc[0, ["lower", "upper"]].tolist() == approx([(1 - 1.959964 * 0.05) ** 2, 1])


def test_a_cut_limit_is_reported():
    with warned("limits_cut"):
        assert mayfield(losses=1, exposure=50).survival(10).upper[0] == 1


@pytest.mark.slow
@given(st.integers(0, 200), st.floats(0.5, 5000), st.floats(0, 60))
def test_limits_hold_the_estimate_and_stay_in_range(losses, survived, days):
    row = mayfield(losses=losses, exposure=losses + survived).survival(days).iloc[0]
    assert 0 <= row.lower <= row.estimate <= row.upper <= 1


def test_z_test():
    test = compare_rates((1 - 0.0299, 0.00629), (1 - 0.0399, 0.0066))
    assert test.statistic == approx(1.096, abs=1e-3)
    assert test.pvalue == approx(0.273, abs=1e-3)


def test_z_test_of_two_groups():
    rates = mayfield(losses=[10, 30], exposure=[500, 600])
    expected = (0.05 - 0.02) / np.sqrt(0.02 * 0.98 / 500 + 0.05 * 0.95 / 600)
    assert compare_rates(rates).statistic == approx(expected)
    assert compare_rates(rates[1], rates[0]).statistic == approx(-expected)


def test_stages_multiply():
    row = combine_stages([(0.9601, 0.0066), (0.9701, 0.00629)], [14, 9]).iloc[0]
    assert row.estimate == approx(0.4303, abs=5e-5)
    assert row.se == approx(row.estimate * np.hypot(14 * 0.0066 / 0.9601, 9 * 0.00629 / 0.9701))
    assert row.lower < row.estimate < row.upper


def test_ml_stages_multiply_to_the_fits_survival(simulated_data):
    study = read_broods(simulated_data / "simulated-chicks.csv", age_blocks=[10, 20])
    rates = mayfield(study, "ml", by="age_block")
    expected = fit("dsr ~ age_block", study).survival(35)[FOUR]
    by_name = combine_stages(rates, {"20+": 15, "0-9": 10, "10-19": 10})
    pd.testing.assert_frame_equal(by_name, expected, rtol=1e-5)


def test_expected_exposure_in_johnsons_table():
    table = expected_exposure([[0.95], [0.98]], [4, 15, 34])
    assert table == approx(np.array([[2.436, 7.052, 12.797], [2.475, 7.623, 15.571]]), abs=5e-4)


@given(st.floats(0, 1) | st.floats(1 - 1e-5, 1), st.integers(1, 60))
def test_expected_exposure_is_the_mean_day_of_loss(dsr, days):
    mean_day = np.average(np.arange(1, days + 1), weights=dsr ** np.arange(days))
    assert expected_exposure(dsr, days) == approx(mean_day, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mayfield(losses=0, exposure=0), "no exposure"),
        (lambda: mayfield(losses=882.5, exposure=35), "more losses"),
        (lambda: mayfield(losses=-1, exposure=35), "negative"),
        (lambda: mayfield(losses=np.nan, exposure=35), "finite numbers"),
        (lambda: mayfield(losses="3", exposure=35), "finite numbers"),
        (lambda: mayfield(35, 882.5), "totals by name"),
        (lambda: mayfield(losses=3), "both losses= and exposure="),
        (lambda: mayfield(losses=3, exposure=35, method="ml"), "need a study"),
        (lambda: mayfield(losses={"a": 1}, exposure={"b": 9}), "each group once"),
        (lambda: mayfield(losses=3, exposure=35).survival(-1), "days must be from 0"),
        (lambda: mayfield(losses=3, exposure=35).survival(5, alpha=95), "between 0 and 1"),
        (lambda: expected_exposure(1.2, 4), "from 0 to 1"),
        (lambda: expected_exposure(0.9, 0), "at least 1"),
        (lambda: compare_rates((95, 0.1), (0.9, 0.1)), "from 0 to 1"),
        (lambda: compare_rates(0.95, 0.9), "or a pair"),
        (lambda: compare_rates((0.9, 0), (0.8, 0)), "no variance"),
        (lambda: compare_rates(mayfield(losses=[1, 2, 3], exposure=[9, 9, 9])), "needs two rates"),
        (lambda: combine_stages([(0.9, 0.01)], [14, 9]), "one length for each stage"),
    ],
)
def test_bad_numbers(call, message):
    with pytest.raises(NestglmError, match=message):
        call()


def test_bad_requests_of_a_study(nests, broods):
    study = nests(ROWS, site=list("aabb"), AgeFound=0)
    with refused("bad_option", FitError, option="method"):
        mayfield(study, "mid-point")
    with refused("unknown_group", DataError):
        mayfield(study, by="Site")
    with refused("empty_stage", DataError):
        mayfield(study, stages=[5, 30])
    with refused("no_ages", DataError):
        mayfield(nests(ROWS), stages=[5])
    with refused("no_exposure", DataError):
        mayfield(nests([(1, 1, 15, 1), (1, 1, 16, 1)], AgeFound=0), "ml", stages=[10])
    with refused("losses_exceed_exposure", DataError):
        mayfield(nests([(1, 1, 3, 1)]), "40%")
    with refused("gains_exceed_losses", DataError):
        mayfield(broods({0: 3, 5: 4}))
    with refused("has_gains", DataError):
        mayfield(broods({0: 3, 5: 4, 9: 1}), "ml")
    with refused("too_few_clusters", FitError):
        mayfield(broods({0: 3, 5: 2}), cov="robust")


def test_square_root_limits(mallards):
    result = mayfield(mallards, limits="sqrt")
    ends = [*result.to_frame().iloc[0, -2:], *result.survival(35).iloc[0, -2:]]
    assert ends == pytest.approx([0.946636, 0.956961, 0.146692, 0.214432], abs=1e-6)
    rows = mayfield(losses=[6, 0], exposure=[281, 50], limits="sqrt").to_frame()
    assert rows.iloc[:, -2:].to_numpy().ravel() == pytest.approx(
        [0.958401, 0.992205, 0.025**0.02, 1], abs=1e-6
    )
