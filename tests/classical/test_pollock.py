import time

import numpy as np
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize
from scipy.special import softmax, xlogy

from nestglm.classical import pollock
from nestglm.errors import DataError, FitError, NestglmError, NestglmWarning
from nestglm.selection.likelihood_ratio import lrt

DOVES = [11, 8, 6], [16, 9, 9]


def cells(delta, q):
    stages = len(q)
    failing = [sum(delta[i] * q[i + j] for i in range(stages - j)) for j in range(stages)]
    unscaled = np.r_[np.multiply(delta, 1 - sum(q)), failing]
    return unscaled / unscaled.sum()


def test_doves():
    full = pollock(*DOVES)
    assert full.encounter.tolist() == approx([0.44, 0.32, 0.24])
    assert full.failure.tolist() == approx([0.293, 0.077283, 0.283372], abs=1e-5)
    errors = [0.099277, 0.093295, 0.085417, 0.138181, 0.144251, 0.110423]
    assert np.sqrt(np.diag(full.cov_params())) == approx(errors, abs=1e-6)
    assert (full.success, full.success_se) == approx((0.346344, 0.065956), abs=1e-6)
    assert full.notes == ()


def test_covariances_in_the_papers_table_1():
    cov = pollock(*DOVES).cov_params().to_numpy()
    assert cov[0] == approx([0.009856, -0.005632, -0.004224, -0.002967, 0.006819, -0.005225], abs=2e-6)
    assert cov[3] == approx([-0.002967, 0.006363, -0.003397, 0.019093, -0.012361, -0.001795], abs=2e-6)


def test_doves_constant_model_and_its_test():
    constant = pollock(*DOVES, constant=True)
    assert (constant.failure[1], constant.failure_se[1]) == approx((0.293103, 0.042826), abs=1e-6)
    assert (constant.success, constant.success_se) == approx((0.353238, 0.064201), abs=1e-6)
    test = lrt(constant, pollock(*DOVES))
    assert (test.statistic, test.df, test.pvalue) == approx((2.7951, 2, 0.2472), abs=1e-4)


def test_a_study_with_unequal_stages_is_tallied_like_the_doves(nests):
    # Each row sits at an edge of its stage.
    hatched = [(1, 1 + watched, 1 + watched, 0) for watched in (26, 19, 18, 11, 10, 1)]
    failed = [(1, lasted, 1 + lasted, 1) for lasted in (1, 8, 9, 16, 17, 26)]
    study = nests(hatched + failed, Freq=[5, 6, 4, 4, 3, 3, 8, 8, 5, 4, 4, 5])
    for breaks in ([8, 16, 26], [0, 8, 16, 26]):
        model = pollock(study, breaks=breaks)
        assert model.to_frame()[["successes", "failures"]].T.to_numpy().tolist() == list(DOVES)
    table = model.survival([8, 26])
    assert table.estimate.tolist() == approx([1 - 0.293, 0.346344], abs=1e-5)
    assert table.se.tolist() == approx([0.138181, 0.065956], abs=1e-6)
    assert "unequal_stages" in codes(pollock(study, constant=True, breaks=[8, 16, 26]))


def test_recorded_ages_win_and_unfinished_nests_are_reported(nests):
    study = nests([(1, 4, 4, 0), (1, 4, 4, 0), (1, 2, 3, 1)], AgeFound=[2, 17, 5])
    model = pollock(study, breaks=[10, 20])
    assert model.to_frame().successes.tolist() == [1, 1]
    assert "counted_as_successes" in codes(model)


@pytest.mark.parametrize("counts", [([11, 8, 6], [16, 2, 9]), ([3, 0, 9, 4], [2, 7, 0, 5])])
def test_a_negative_q_gives_the_constrained_maximum(counts):
    with pytest.warns(NestglmWarning) as caught:
        model = pollock(*counts)
    assert "constrained maximum" in str(caught[-1].message)
    stages = len(counts[0])

    def deviance(x):
        return -xlogy(np.ravel(counts), cells(softmax(x[:stages]), softmax(x[stages:])[:-1])).sum()

    starts = np.random.default_rng(0).normal(size=(3, 2 * stages + 1))
    best = min((minimize(deviance, start, tol=1e-9) for start in starts), key=lambda search: search.fun)
    assert model.constrained and model.converged and model.failure.min() == 0
    assert model.llf == approx(-best.fun, abs=1e-5)
    assert model.failure.tolist() == approx(softmax(best.x[stages:])[:-1], abs=1e-4)


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=2, max_size=8))
def test_any_counts_give_probabilities_and_nested_likelihoods(rows):
    successes, failures = np.transpose(rows)
    successes[0] += 1
    full, constant = pollock(successes, failures), pollock(successes, failures, constant=True)
    for model in (full, constant):
        assert model.converged and model.failure.min() >= 0 and 0 < model.success <= 1
        fitted = cells(model.encounter.tolist(), model.failure.tolist())
        assert model.llf == approx(xlogy(np.r_[successes, failures], fitted).sum())
    assert full.llf >= constant.llf - 1e-7


def test_thirty_daily_stages_are_quick():
    truth = cells(np.full(30, 1 / 30), 0.03 * 0.97 ** np.arange(30))
    counts = np.random.default_rng(1).multinomial(2000, truth)
    began = time.process_time()
    model = pollock(counts[:30], counts[30:])
    assert time.process_time() - began < 3
    assert model.converged and model.constrained
    assert model.llf > xlogy(counts, truth).sum()
    assert model.success == approx(0.97**30, abs=3 * model.success_se)


def test_daily_stages_recover_the_truth_and_long_ones_overstate_it():
    def success(length):
        hatched, failed = np.zeros((2, 24 // length))
        for age in range(24):
            hatched[age // length] += 0.95**24
            for watched in range(24 - age):
                failed[watched // length] += 0.95 ** (age + watched) * 0.05
        return pollock(np.round(1e6 * hatched), np.round(1e6 * failed)).success

    assert success(1) == approx(0.95**24, abs=1e-5)
    assert success(1) < success(4) < success(8)


def test_no_failures():
    model = pollock([5, 4], [0, 0])
    assert model.success == 1 and np.isnan(model.success_se)
    assert "No nest failed" in repr(model)


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda: pollock([0, 8, 6], [16, 9, 9]), "no_early_successes"),
        (lambda: pollock([0, 0], [3, 4], constant=True), "no_successes"),
        (lambda: pollock([11, 8], [16, 9, 9]), "unequal_lengths"),
        (lambda: pollock([11, -8], [16, 9]), "bad_option"),
        (lambda: pollock([0.44, 0.56], [16, 9]), "bad_option"),
        (lambda: pollock([], []), "bad_option"),
        (lambda: pollock(*DOVES, breaks=[8, 16]), "unequal_lengths"),
        (lambda: pollock(*DOVES, breaks=[8, 8, 10]), "bad_option"),
        (lambda: pollock(*DOVES).survival(26), "no_breaks"),
        (lambda: pollock(*DOVES, breaks=[8, 16, 26]).survival(20), "not_a_stage_end"),
    ],
)
def test_bad_counts(call, code):
    with refused(code, NestglmError):
        call()


def test_bad_studies_and_tests(nests, chicks):
    with refused("study_or_totals", DataError):
        pollock(nests([(1, 9, 9, 0)]))
    with refused("outside_stages", DataError):
        pollock(nests([(1, 27, 27, 0)]), breaks=[8, 16])
    with refused("not_nests", DataError):
        pollock(chicks, breaks=[20, 40])
    with refused("larger_first", FitError):
        lrt(pollock(*DOVES), pollock(*DOVES, constant=True))
    with refused("different_data", FitError):
        lrt(pollock([5, 4, 3], [3, 2, 1], constant=True), pollock(*DOVES))
