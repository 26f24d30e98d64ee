"""Robust covariance, profiles and the bootstrap."""

import importlib
import io
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from codes import codes, refused, warned
from pytest import approx
from scipy import stats
from scipy.special import expit
from studies import brood_frame, daily_intervals, nest_frame

import nestglm as ng
from nestglm.resampling import parallel, replicates
from nestglm.resampling.refits import ResampleAndRefit

NESTS = nest_frame(site_sd=0.7)


@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_sandwich_matches_that_of_logistic_regression(cluster):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"id": np.repeat(range(60), 3), "exposure": 1, "n": 5, "x": rng.normal(size=180)})
    frame = frame.assign(id=range(180), survived=rng.binomial(5, rng.beta(4, 1, 180)), site=frame["id"] // 2)
    fit = ng.fit("dsr ~ x", frame, cov="robust", cluster=cluster)
    design = np.c_[np.ones(180), frame["x"]]
    p = expit(design @ fit.params.to_numpy())
    bread = np.linalg.inv(design.T * (5 * p * (1 - p)) @ design)
    scores = (
        pd.DataFrame(design * (frame["survived"] - 5 * p).to_numpy()[:, None])
        .groupby(frame[cluster or "id"])
        .sum()
    )
    meat = scores.to_numpy().T @ scores.to_numpy() * len(scores) / (len(scores) - 1)
    assert fit.cov_params().to_numpy() == approx(bread @ meat @ bread, rel=1e-3)


def test_a_level_within_one_cluster_has_no_limits_over_clusters():
    frame = NESTS.assign(plot=np.arange(150) % 25, fenced=np.arange(150) % 25 == 0)
    fit = ng.fit("dsr ~ x + fenced", frame, cov="robust", cluster="plot")
    for result in (fit, fit.bootstrap(30, seed=0)):
        assert "no_cluster_error" in codes(result)
        assert result.bse.isna().tolist() == [False, False, True]
        assert result.to_frame()["estimate"].notna().all()
        assert result.survival(20)["se"].isna().tolist() == [False, True]


def test_intervals_without_an_id_are_said_to_be_their_own_clusters():
    assert "intervals_as_clusters" in codes(ng.fit("dsr ~ 1", daily_intervals(a=(90, 10)), cov="robust"))


def test_profile_limits_raise_the_deviance_by_the_critical_value():
    fit = ng.fit("dsr ~ age + x", NESTS)
    for end in fit.conf_int(0.1, "profile").loc["dsr", "x"]:
        held = ng.fit(f"dsr ~ age + offset({end} * x)", NESTS)
        assert held.deviance - fit.deviance == approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


@pytest.mark.parametrize("formula", ["dsr ~ age + x", "dsr ~ habitat + offset(x / 2)", "alpha ~ x; beta ~ 1"])
def test_a_replicate_is_the_fit_to_its_resample(formula):
    frame = NESTS.drop(columns="id")
    fit = ng.fit(formula, frame)
    draws = fit.bootstrap(3, seed=5).params
    for number, seed in enumerate(parallel.seeds(5, 3)):
        times = replicates.draw_counts(np.random.default_rng(seed), np.ones(len(frame))).astype(int)
        resample = ng.fit(formula, frame.loc[frame.index.repeat(times)])
        assert ((draws.iloc[number] - resample.params) / fit.bse).abs().max() < 1e-3


def test_the_bootstrap_repeats_both_steps_of_hatch_size():
    frame = brood_frame(broods=60)
    frame = frame[(frame["age"] > 0) | (frame.groupby("brood").ngroup() % 2 == 0)]
    fit = ng.fit("dsr ~ hatch_size", frame)
    units = fit.study.intervals["unit"].unique()
    times = replicates.draw_counts(
        np.random.default_rng(parallel.seeds(2, 2)[0]), np.ones(len(units))
    ).astype(int)
    copies = [
        frame[frame["brood"] == unit].assign(brood=f"r{i}") for i, unit in enumerate(np.repeat(units, times))
    ]
    expected = ng.fit("dsr ~ hatch_size", pd.concat(copies)).params
    assert fit.bootstrap(2, seed=2).params.iloc[0].tolist() == approx(expected.tolist(), abs=2e-4)


def test_the_bootstrap_resamples_whole_broods():
    fit = ng.fit("dsr ~ 1", brood_frame(rho=0.4))
    robust, boot = ng.fit("dsr ~ 1", fit.study, cov="robust"), fit.bootstrap(400, seed=1)
    assert boot.bse.iloc[0] == approx(robust.bse.iloc[0], rel=0.12)
    assert boot.bse.iloc[0] > 1.3 * fit.bse.iloc[0]
    survival = expit(boot.params.iloc[:, 0]) ** 20
    row = boot.survival(20).iloc[0]
    assert row["se"] == approx(survival.std())
    assert (survival < row["lower"]).sum() == (survival > row["upper"]).sum() == 10
    normal, lognormal = (boot.survival(20, method=method).iloc[0] for method in ("normal", "lognormal"))
    assert normal["upper"] == approx(row["estimate"] + 1.959964 * row["se"])
    assert lognormal["lower"] * lognormal["upper"] == approx(row["estimate"] ** 2)


def test_replicates_at_a_boundary_or_without_a_level_are_marked():
    fit = ng.fit("dsr ~ group", daily_intervals(a=(90, 10), b=(1, 1)))
    boot = fit.bootstrap(200, seed=0)
    draws = boot.params["dsr", "group[T.b]"]
    for seed, draw in zip(parallel.seeds(0, 200), draws, strict=True):
        lived, died = replicates.unit_weights(np.random.default_rng(seed), fit.study)[-2:] > 0
        assert (
            np.isfinite(draw)
            if lived and died
            else str(draw) == ("inf" if lived else "-inf" if died else "nan")
        )
    assert "replicates_undetermined" in codes(boot)
    assert "replicates_undetermined" in codes(boot)
    assert boot.bse.isna().tolist() == [False, True]
    assert boot.survival(1, {"group": "b"}).iloc[0][["lower", "upper"]].tolist() == approx([0, 1], abs=1e-6)


def test_failed_refits_are_counted(monkeypatch):
    fit = ng.fit("dsr ~ age + x", NESTS)
    calls, real = iter(range(99)), ResampleAndRefit.refit
    monkeypatch.setattr(
        ResampleAndRefit, "refit", lambda self, seed: real(self, seed) if next(calls) % 5 else None
    )
    with warned("refits_failed"):
        boot = fit.bootstrap(20, seed=0)
    assert (boot.n_failed, len(boot.params)) == (4, 16)


def test_workers_change_nothing():
    fit = ng.fit("dsr ~ age + x", NESTS)
    pd.testing.assert_frame_equal(
        fit.bootstrap(40, 7, n_jobs=2).params, fit.bootstrap(40, 7).params, check_exact=True
    )
    assert fit.gof(10, 7, n_jobs=2).simulated.tolist() == fit.gof(10, 7).simulated.tolist()
    tables = [ng.dredge("dsr ~ x + age", NESTS, n_jobs=n_jobs).to_frame() for n_jobs in (1, 2)]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.slow
def test_a_family_written_in_a_script_runs_on_workers(tmp_path):
    script = """
import threading
from autograd.numpy import exp, expm1
from autograd.scipy.special import betaln
import nestglm as ng

class Shapes(ng.Family):
    parameters = {"size": "log"}

    def log_prob(self, k, n, log_mu, size):
        a, b = exp(log_mu) * size, -expm1(log_mu) * size
        return ng.log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b)

fit = ng.dredge("dsr ~ age", ng.datasets.load("chicks"), family=Shapes(), n_jobs=2).best
print(fit.bootstrap(4, 1, n_jobs=2).params.equals(fit.bootstrap(4, 1).params))
fit.family.lock = threading.Lock()
try:
    fit.bootstrap(4, 1, n_jobs=2)
except ng.FitError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("True"), done.stderr
    assert "Use n_jobs=1" in done.stdout


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_bootstrap():
    distributed = pytest.importorskip("distributed")
    fit = ng.fit("dsr ~ age + x", NESTS)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**settings) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream() as stream,
    ):
        remote = fit.bootstrap(40, seed=7, n_jobs=-1)
    assert stream.data
    pd.testing.assert_frame_equal(remote.params, fit.bootstrap(40, seed=7).params, check_exact=True)


@pytest.mark.parametrize("watched", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal_and_is_cleared_by_ctrl_c(watched, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: watched
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)

    def interrupted(item):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        parallel.run(interrupted, range(5), label="refits")
    assert ("refits" in screen.getvalue(), screen.getvalue().endswith("\r")) == (watched, watched)


@pytest.mark.slow
def test_a_family_in_a_module_that_the_workers_have_not_seen(tmp_path, monkeypatch):
    ng.dredge("dsr ~ x + age", NESTS, n_jobs=2)
    for name in ("late_family", "lost_family"):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.py").write_text("import nestglm\nclass Mine(nestglm.Binomial): pass")
    with monkeypatch.context() as briefly:
        briefly.syspath_prepend(tmp_path / "lost_family")
        lost = ng.fit("dsr ~ age", NESTS, family=importlib.import_module("lost_family").Mine)
    monkeypatch.syspath_prepend(tmp_path / "late_family")
    late = ng.fit("dsr ~ age", NESTS, family=importlib.import_module("late_family").Mine)
    assert late.bootstrap(4, 1, n_jobs=2).params.equals(late.bootstrap(4, 1).params)
    with refused("cannot_be_sent"):
        lost.bootstrap(4, 1, n_jobs=2)
