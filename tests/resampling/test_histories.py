"""Simulation, residuals, the test of fit and the bootstrap, for missed young, causes and the further families."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from codes import refused
from pytest import approx
from scipy import stats
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng
from nestglm.resampling import parallel, replicates

MISSED = "dsr ~ 1; detection ~ 1"


def missed(broods=150, patience=2, hiding=0.0, dsr=0.95, most=5):
    """Counts every 4 days to age 24, which see 70% of the young and stop after `patience` zeros in a row."""
    rng, rows = np.random.default_rng(0), []
    for brood in range(broods):
        alive, zeros = rng.integers(1, most + 1), 0
        rows.append((brood, 0, alive, rng.normal(), brood % 15))
        for age in range(4, 25, 4):
            alive = rng.binomial(alive, dsr**4)
            count = rng.binomial(alive, 0.7) * (rng.random() >= hiding)
            rows.append((brood, age, count, rng.normal(), brood % 15))
            if (zeros := 0 if count else zeros + 1) == patience:
                break
    return pd.DataFrame(rows, columns=["brood", "age", "count", "wind", "site"])


def with_causes(nests=400):
    frame, rng = nest_frame(nests=nests), np.random.default_rng(1)
    cause = rng.choice(["flood", "fox", None], nests, p=[0.25, 0.5, 0.25])
    return frame.assign(cause=np.where(frame["Fate"] == 1, cause, None))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("dsr ~ age; rho ~ 1; detection ~ wind", [2.8, 0.03, -1, 1, -0.6]),
        ("alpha ~ (1|site); beta ~ 1; detection ~ age", [-2.5, -0.2, 0.2, 0.05, 0.5]),
    ],
)
def test_a_detection_model_recovers_what_was_simulated(formula, truth):
    fit = ng.fit(formula, ng.simulate(formula, missed(400), truth, seed=1))
    assert ((fit.params - truth) / fit.bse).abs().max() < 3.3


@pytest.mark.parametrize("patience", [1, 2, 99])
def test_simulated_broods_are_given_up_as_the_real_ones_were(patience):
    real = missed(1000, patience)
    drawn = ng.simulate(MISSED, real, {"dsr": 0.95, "detection": 0.7}, seed=0).raw_counts.intervals
    assert (len(drawn), drawn["k"].sum()) == approx((len(real), real["count"].sum()), rel=0.03)
    series = drawn.groupby("unit")["k"].agg(lambda counts: "".join(map(str, counts)))
    assert not series.str[:-1].str.contains("0" * patience).any()
    assert (series.str.endswith("0" * patience) | (series.str.len() == 7)).all()


def test_a_count_is_expected_from_the_broods_earlier_ones():
    frame = missed(40, most=3)
    fit = ng.fit(MISSED, frame)
    dsr, seen = expit(fit.params.to_numpy())
    residuals = fit.residuals()
    for brood in range(4):
        size, *counts = frame.loc[frame["brood"] == brood, "count"][:4]

        def chance(series, size=size):
            paths = np.array(list(product(range(size + 1), repeat=len(series))))
            before = np.c_[np.full(len(paths), size), paths[:, :-1]]
            return (
                (stats.binom.pmf(paths, before, dsr**4) * stats.binom.pmf(series, paths, seen)).prod(1).sum()
            )

        weights = np.array([chance([*counts[:-1], count]) for count in range(size + 1)])
        law = stats.rv_discrete(values=(range(size + 1), weights / weights.sum()))
        row = residuals[residuals["unit"].astype(int) == brood].iloc[len(counts) - 1]
        assert (row["expected"], row["pearson"]) == approx(
            (law.mean(), (counts[-1] - law.mean()) / law.std())
        )
    assert fit.fitted().tolist() == approx([dsr**4] * len(residuals))


@pytest.mark.slow
def test_the_test_of_fit_finds_broods_that_hide_together():
    right, wrong = (ng.fit(MISSED, missed(250, hiding=hiding)) for hiding in (0, 0.15))
    assert stats.kstest(right.residuals()["quantile"], "norm").pvalue > 0.01
    right, wrong = right.gof(19, seed=0), wrong.gof(19, seed=0)
    assert right.pvalue > 0.05
    assert right.c_hat == approx(1, abs=0.15)
    assert wrong.statistic > 2 * wrong.simulated.max()
    assert np.isnan(ng.fit(MISSED, missed(most=1)).gof(3, seed=0).c_hat)


@pytest.mark.parametrize(
    ("formula", "frame", "unit", "reading", "options"),
    [
        ("dsr ~ 1; detection ~ wind", missed(60), "brood", {}, {}),
        ("risk ~ x", with_causes(150), "id", {"cause": "cause"}, {}),
        ("meanlog ~ x; sdlog ~ 1", nest_frame(), "id", {}, {}),
        ("dsr ~ wind", missed(60), "brood", {}, {"family": "quasibinomial"}),
    ],
)
def test_a_replicate_is_the_fit_to_its_resample(formula, frame, unit, reading, options):
    fit, rows = (
        ng.fit(formula, ng.read(frame, **reading), **options),
        dict(list(frame.groupby(frame[unit].astype(str)))),
    )
    units = fit.study.intervals["unit"].astype(str).unique()
    times = replicates.draw_counts(np.random.default_rng(parallel.seeds(1, 2)[0]), np.ones(len(units)))
    copies = [
        rows[name].assign(**{unit: f"r{i}"}) for i, name in enumerate(np.repeat(units, times.astype(int)))
    ]
    expected = ng.fit(formula, ng.read(pd.concat(copies), **reading), **options).params
    assert ((fit.bootstrap(2, seed=1).params.iloc[0] - expected) / fit.bse).abs().max() < 2e-3


def test_causes_are_drawn_by_their_risks_and_go_unknown_at_the_real_rate():
    study, formula = ng.read(with_causes(2500), cause="cause"), "risk.flood ~ age; risk.fox ~ x"
    truth = {"risk.flood": [-5, 0.08], "risk.fox": [-3.3, -0.5]}
    drawn = ng.simulate(formula, study, truth, seed=0)
    fit = ng.fit(formula, drawn)
    assert ((fit.params - [*truth["risk.flood"], *truth["risk.fox"]]) / fit.bse).abs().max() < 3.3
    assert drawn.intervals.query("k == 0")["cause"].isna().mean() == approx(0.25, abs=0.04)


@pytest.mark.slow
def test_the_test_of_fit_finds_causes_that_trade_places_with_age():
    truth = {"risk.flood": [-5.2, 0.1], "risk.fox": [-2.8, -0.1]}
    study = ng.simulate("risk ~ age", ng.read(with_causes(), cause="cause"), truth, seed=0)
    wrong, right = (ng.fit(formula, study).gof(19, seed=0) for formula in ("risk ~ 1", "risk ~ age"))
    assert wrong.statistic > 1.5 * wrong.simulated.max()
    assert right.pvalue > 0.05
    # With constant risks, losses of unknown cause are shared as the known ones are.
    shares = study.intervals["cause"].value_counts(normalize=True, sort=False)
    totals = wrong.table.query("by == 'age'").groupby("cause")[["observed", "expected"]].sum()
    assert approx(np.tile(study.losses * shares, (2, 1)), rel=1e-4) == totals.to_numpy().T


def test_residuals_by_cause():
    fit = ng.fit("risk ~ 1", ng.read(with_causes(), cause="cause"))
    odds, rows = np.exp(fit.params.to_numpy()), fit.residuals()
    survival, share = (1 + odds.sum()) ** -rows["days"], odds[1] / odds.sum()
    taken = np.where(rows["cause"].isna(), share * (rows["k"] == 0), rows["cause"] == "fox")
    risk = share * (1 - survival)
    assert rows["expected"].tolist() == approx(survival.tolist())
    assert rows["pearson.fox"].tolist() == approx(((taken - risk) / np.sqrt(risk * (1 - risk))).tolist())


@pytest.mark.slow
def test_a_log_normal_curve_is_simulated_and_tested():
    formula, truth = "meanlog ~ x; sdlog ~ 1", [2.6, 0.3, -0.7]
    study = ng.simulate(formula, nest_frame(nests=600), truth, seed=1)
    fit = ng.fit(formula, study)
    assert ((fit.params - truth) / fit.bse).abs().max() < 3.3
    assert fit.gof(19, seed=0).pvalue > 0.05
    assert ng.fit("dsr ~ x", study).gof(19, seed=0).pvalue == 0.05


def test_the_quasi_binomial_has_pearson_residuals_and_nothing_that_needs_a_distribution():
    fit = ng.fit("dsr ~ 1", brood_frame(), family="quasibinomial")
    rows, mu = fit.residuals(), expit(fit.params.iloc[0]) ** 7
    assert rows["pearson"].tolist() == approx(
        ((rows["k"] - rows["n"] * mu) / np.sqrt(rows["n"] * mu * (1 - mu))).tolist()
    )
    assert rows["quantile"].isna().all()
    for call in (
        fit.gof,
        fit.simulate,
        lambda: ng.simulate("dsr ~ 1", fit.study, [3], family="quasibinomial"),
    ):
        with refused("no_likelihood"):
            call()
