import numpy as np
import pandas as pd
import pytest
from codes import codes, refused, warned
from pytest import approx
from scipy import stats
from studies import nest_frame

from nestglm import read
from nestglm.classical import apparent_success, compare_estimators, heterogeneity, pollock
from nestglm.errors import DataError

TOTALS = {"ages": [0, 2, 5, 9, 12], "losses": [30, 22, 25, 9, 8], "exposure": [400, 350, 500, 200, 260]}


def test_doves(nests):
    from_study = apparent_success(nests([(1, 9, 9, 0), (1, 4, 6, 1)], Freq=[25, 34]))
    for result in (from_study, apparent_success(successes=25, nests=59)):
        assert (result.estimate, result.se) == approx((25 / 59, 0.0643), abs=5e-5)
    assert "too high" in repr(from_study)


@pytest.mark.parametrize("successes", [0, 23, 29])
def test_limits_are_wilsons(successes):
    row = apparent_success(successes=successes, nests=29).survival(14).iloc[0]
    assert (row.lower, row.upper) == approx(
        tuple(stats.binomtest(successes, 29).proportion_ci(method="wilson"))
    )


def test_counts_take_their_error_over_broods(broods):
    result = apparent_success(broods({0: 4, 5: 3, 9: 1}, {0: 4, 9: 4}, {2: 4, 6: 0}))
    assert (result.estimate, result.se) == approx((5 / 12, stats.sem([1 / 4, 1, 0])))


def test_more_successes_than_nests():
    with refused("bad_option", DataError, option="successes"):
        apparent_success(successes=59, nests=25)


def test_johnsons_two_groups(nests):
    # Of a million nests of each kind, those still alive are found at each age and visited daily to age 10.
    rows, freq, ages = [], [], []
    for age in range(10):
        for day in range(age, 11):
            failed = day < 10
            rows.append((1 + age, 1 + day, 1 + day + failed, int(failed)))
            freq.append(round(sum(1e6 * (1 - m) ** day * (m if failed else 1) for m in (0.05, 0.10))))
            ages.append(age)
    study = nests(rows, Freq=freq, AgeFound=ages)
    line = heterogeneity(study)
    assert (line.pooled, line.intercept, line.by_age.mortality[0]) == approx(
        (0.0713, 0.0723, 0.0724), abs=5e-5
    )
    assert "The line falls" in repr(line)
    found_at_once = apparent_success(nests(rows[:11], Freq=freq[:11])).estimate
    assert found_at_once == approx(0.4737, abs=5e-5)
    assert abs(line.survival(10).estimate[0] - 0.4737) < abs((1 - line.pooled) ** 10 - 0.4737)


def test_unweighted_line_is_least_squares():
    line = heterogeneity(**TOTALS)
    expected = stats.linregress(TOTALS["ages"], np.divide(TOTALS["losses"], TOTALS["exposure"]))
    assert (line.intercept, line.se, line.slope, line.slope_se, line.pvalue) == approx(
        (expected.intercept, expected.intercept_stderr, expected.slope, expected.stderr, expected.pvalue)
    )


def test_weighting_is_repeating_each_point_by_its_exposure():
    mortality = np.divide(TOTALS["losses"], TOTALS["exposure"])
    expected = stats.linregress(
        *(np.repeat(values, TOTALS["exposure"]) for values in (TOTALS["ages"], mortality))
    )
    line = heterogeneity(**TOTALS, weighted=True)
    assert (line.intercept, line.slope) == approx((expected.intercept, expected.slope))


def test_with_eggs_the_intercept_is_at_the_youngest_age():
    with warned("start_chosen"):
        eggs = heterogeneity(**TOTALS | {"ages": np.subtract(TOTALS["ages"], 20)})
    assert eggs.intercept == approx(heterogeneity(**TOTALS).intercept)


def test_a_negative_intercept_gives_no_survival():
    line = heterogeneity(ages=[10, 11, 12], losses=[10, 21, 30], exposure=[500] * 3)
    assert "impossible_intercept" in codes(line)
    assert np.isnan(line.survival(10).estimate[0])


def test_bad_input(nests):
    with refused("no_ages", DataError):
        heterogeneity(nests([(1, 9, 9, 0)]))
    with refused("too_few_ages", DataError):
        heterogeneity(nests([(1, 9, 9, 0), (1, 4, 6, 1)], AgeFound=[1, 2]))
    with refused("impossible_totals", DataError):
        heterogeneity(ages=[1, 2, 3], losses=[1, 9, 1], exposure=[5, 5, 5])


def test_a_nest_that_fledged_by_its_second_visit_is_a_success():
    rows = [
        (i, day, status)
        for i in range(10)
        for day, status in [(1, "active"), (8, "fledged" if i < 6 else "failed")]
    ]
    result = apparent_success(pd.DataFrame(rows, columns=["nest", "date", "status"]))
    assert (result.successes, result.total) == (6, 10)


@pytest.mark.parametrize("unsettled", ["unknown", "active"])
def test_nests_without_a_known_end_are_neither_successes_nor_failures(unsettled):
    fates = ["fledged"] * 3 + ["depredated"] * 3 + [unsettled] * 4
    checked = [25] * 3 + [14] * 3 + [10] * 4
    frame = pd.DataFrame(
        {"FirstFound": 1, "LastPresent": [25] * 3 + [10] * 7, "LastChecked": checked, "Fate": fates}
    )
    result, staged = apparent_success(frame), pollock(frame, constant=True, breaks=[12, 24])
    assert (result.successes, result.total) == (3, 6)
    assert staged.to_frame()[["successes", "failures"]].sum().tolist() == [3, 3]
    assert all("unknown_fates_left_out" in codes(each) for each in (result, staged))


def test_every_row_of_a_comparison_begins_at_the_stated_age():
    study = read(nest_frame(nests=200))
    table = compare_estimators(study, 8, start=4, breaks=[8, 16, 32], n=5)
    expected = heterogeneity(study, True, start=4).survival(8)["estimate"][0]
    assert table.to_frame().loc["Corrected for heterogeneity", "estimate"] == approx(expected)
    assert "begins at age 0" in table.skipped["Pollock, full"]
