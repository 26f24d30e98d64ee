"""Held-out scores, against refits and probabilities worked out in plain code."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from studies import brood_frame, daily_intervals, nest_frame

import nestglm as ng

FRAME = nest_frame(site_sd=0.8, sites=5)


def held_out_rows(frame, by, formula, **options):
    """Each group's intervals, with the fit to the other groups."""
    for _, held in frame.groupby(by):
        yield ng.read(held).intervals, ng.fit(formula, frame.drop(held.index), **options)


@pytest.mark.slow
def test_groups_are_held_out_whole():
    found = ng.cross_validate(["dsr ~ 1", "dsr ~ x"], FRAME, by="site")
    scores = {}
    for formula in found.index:
        parts = []
        for rows, fit in held_out_rows(FRAME, "site", formula):
            dsr = expit(fit.params.iloc[0] + fit.params.get(("dsr", "x"), 0) * rows["x"])
            parts.append(rows.assign(dsr=dsr, score=stats.binom.logpmf(rows["k"], 1, dsr ** rows["days"])))
        rows = pd.concat(parts)
        scores[formula] = rows.groupby("site")["score"].sum()
        gaps = next(iter(scores.values())) - scores[formula]
        expected = [scores[formula].sum(), scores[formula].std() * 5**0.5, gaps.sum(), gaps.std() * 5**0.5]
        rows["weight"] = rows["days"] ** rows["k"]
        sites = [own for _, own in rows.groupby("site")]
        auc = np.average(
            [roc_auc_score(own["k"], own["dsr"], sample_weight=own["weight"]) for own in sites],
            weights=[own.groupby("k")["weight"].sum().prod() for own in sites],
        )
        assert found.loc[formula].tolist() == approx([*expected, auc], abs=1e-5)
    assert found["log_score"].is_monotonic_decreasing


def test_a_row_a_nest_is_ranked_by_its_days():
    frame = FRAME.assign(half=FRAME.index % 2)
    areas, pairs = [], []
    for rows, fit in held_out_rows(frame, "half", "dsr ~ age + x"):
        days = rows.loc[rows.index.repeat(rows["days"].astype(int))]
        eta = np.c_[days["age"] + days.groupby(level=0).cumcount(), days["x"]] @ fit.params.iloc[1:]
        weights = days["days"] ** (days["k"] - 1.0)
        areas.append(roc_auc_score(days["k"], eta, sample_weight=weights))
        pairs.append(weights.groupby(days["k"].to_numpy()).sum().prod())
    found = ng.cross_validate("dsr ~ age + x", frame, by="half")
    assert found["auc"].iloc[0] == approx(np.average(areas, weights=pairs), abs=1e-5)


def test_unequal_intervals_alone_raise_the_auc():
    rng = np.random.default_rng(0)
    days = rng.choice([1, 10], 400)
    frame = pd.DataFrame(
        {"nest": range(400), "exposure": days, "survived": 1 * (rng.random(400) < 0.95**days)}
    )
    found, alone = ng.cross_validate("dsr ~ 1", frame, 4, seed=0), roc_auc_score(frame["survived"], -days)
    assert found["auc"].iloc[0] == approx(alone, abs=0.02)
    assert f"AUC of {found['auc'].iloc[0]:.2f}" in found.attrs["notes"][0]


@pytest.mark.slow
def test_leaving_one_brood_out():
    frame = brood_frame(broods=12, rho=0.3)
    total = 0
    for rows, fit in held_out_rows(frame, "brood", "dsr ~ 1; rho ~ 1"):
        mu, size = expit(fit.params.iloc[0]) ** rows["days"], np.exp(-fit.params.iloc[1])
        total += stats.betabinom.logpmf(rows["k"], rows["n"], mu * size, (1 - mu) * size).sum()
    assert ng.cross_validate(ng.fit("dsr ~ 1; rho ~ 1", frame), folds=12)["log_score"].iloc[0] == approx(
        total
    )


def test_detection_and_risk_models_are_scored_by_their_own_likelihoods():
    broods = brood_frame(broods=30).assign(half=lambda frame: frame["brood"].str[-1].astype(int) % 2)
    certain = ng.cross_validate("dsr ~ x", broods, by="half", fixed={"detection": 1}).iloc[0]
    assert certain["log_score"] == approx(
        ng.cross_validate("dsr ~ x", broods, by="half")["log_score"].iloc[0]
    )
    assert np.isnan(certain["auc"])
    # With constant risks, the causes add a multinomial term to the score of dsr ~ 1.
    frame = FRAME.assign(why=pd.Series(["fox", "fox", "flood"] * 50).where(FRAME["Fate"] == 1))
    counts = pd.crosstab(frame["site"], frame["why"])
    others = counts.sum() - counts
    causes = (counts * np.log(others.div(others.sum(axis=1), axis=0))).sum().sum()
    risk, dsr = (
        ng.cross_validate(f, ng.read(frame, cause="why"), by="site").iloc[0] for f in ("risk ~ 1", "dsr ~ 1")
    )
    assert risk["log_score"] == approx(dsr["log_score"] + causes, abs=1e-5)


@pytest.mark.slow
def test_a_new_group_s_effect_is_integrated_out():
    total, z = 0, np.linspace(-8, 8, 801)
    for rows, fit in held_out_rows(FRAME, "site", "dsr ~ (1|site)"):
        mu = expit(fit.params.iloc[0] + fit.random.sd * z) ** rows[["days"]].to_numpy()
        logs = (
            pd.DataFrame(stats.binom.logpmf(rows[["k"]].to_numpy(), 1, mu))
            .groupby(rows["unit"].to_numpy())
            .sum()
        )
        total += np.log(np.exp(logs) @ stats.norm.pdf(z) * 0.02).sum()
    assert ng.cross_validate("dsr ~ (1|site)", FRAME, by="site")["log_score"].iloc[0] == approx(
        total, abs=1e-4
    )


@pytest.mark.slow
def test_a_known_group_s_effect_is_used():
    frame = nest_frame(nests=300, site_sd=1.3, sites=6).assign(year=np.arange(300) % 5)
    models = ["dsr ~ 1", "dsr ~ site", "dsr ~ (1|site)", "dsr ~ (1|site) + (1|year)"]
    delta = ng.cross_validate(models, frame, folds=3, seed=1)["delta"]
    assert delta["dsr ~ 1"] > 8
    assert delta.drop("dsr ~ 1").max() < 3


@pytest.mark.slow
def test_a_row_with_freq_is_that_many_nests():
    few = FRAME.head(12).drop(columns="id").assign(Freq=[1, 2, 3] * 4)
    many = few.loc[few.index.repeat(few["Freq"])].drop(columns="Freq").reset_index(drop=True)
    found, expected = (ng.cross_validate("dsr ~ 1", frame, folds=24, seed=0) for frame in (few, many))
    assert found.iloc[0].tolist() == approx(expected.iloc[0].tolist(), abs=1e-6)


def test_the_seed_sets_the_folds():
    first, again, other = (ng.cross_validate("dsr ~ age", FRAME, 3, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_rate_above_1_on_held_out_days_gives_no_score():
    frame = daily_intervals(a=(80, 20), b=(90, 10), c=(95, 5))
    frame["x"] = frame["group"].map({"a": 0, "b": 1, "c": 4})
    found = ng.cross_validate(["dsr ~ x", "dsr ~ 1"], frame, by="group", link="log")
    assert found.loc["dsr ~ x"].isna().all()
    assert "passes 1" in found.attrs["notes"][0]


def test_a_level_that_the_other_folds_lack_gives_no_score():
    found = ng.cross_validate(["dsr ~ site", "dsr ~ 1"], FRAME, by="site")
    assert found["log_score"].isna().to_dict() == {"dsr ~ 1": False, "dsr ~ site": True}
    assert "of some level" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("dsr ~ 1", {"folds": 1}, "from 2 to 150"),
        ("dsr ~ 1", {"by": "sight"}, "not a column"),
        ("dsr ~ 1", {"by": "age"}, "one value for each nest"),
        ("dsr ~ (1|id)", {"late_entry": True}, "late_entry"),
        ("dsr ~ 1", {"family": "quasibinomial"}, "QAICc"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(ng.FitError, match=words):
        ng.cross_validate(formula, FRAME, **options)
