"""Reference values come from R's survfit, and from direct code that was checked by Turnbull's self-consistency."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from studies import nest_frame

import nestglm as ng


def known_ends(found, ended, failed, **columns):
    frame = pd.DataFrame(
        {"found": found, "ended": ended, "fate": np.where(failed, "failed", "fledged"), **columns}
    )
    keywords = {"found": "found", "ended": "ended", "failed": ["failed"]}
    return ng.read_outcomes(
        frame.assign(AgeFound=found, found=frame["found"] + 1, ended=frame["ended"] + 1), **keywords
    )


def test_mallards(mallards):
    early, usual = ng.kaplan_meier(mallards, age=1), ng.kaplan_meier(mallards)
    assert (early.deviance, usual.age) == (approx(1528.34825, abs=1e-4), 3)
    assert early.survival([10, 20, 30]).to_numpy()[:, 1:] == approx(
        np.array(
            [
                [227, 0.421263, 0.095780, 0.252073, 0.611210],
                [233, 0.245146, 0.056754, 0.151128, 0.372021],
                [204, 0.158207, 0.037411, 0.097774, 0.245815],
            ]
        ),
        abs=2e-6,
    )
    rows = usual.survival([3, 10, 30])
    assert rows["at_risk"][0] == 26
    assert rows[["estimate", "se"]].to_numpy().ravel() == approx(
        [1, 0, 0.706545, 0.072782, 0.265346, 0.031938], abs=2e-6
    )
    assert (codes(early), codes(usual)) == ({"conditional_on_age", "few_at_risk"}, {"conditional_on_age"})


def test_the_landscape(real_data):
    curve = ng.kaplan_meier(real_data / "simulated-landscape.csv")
    assert (curve.age, curve.deviance) == (1, approx(2310.95736, abs=1e-4))
    assert curve.survival([10, 20, 30])[["estimate", "se"]].to_numpy().ravel() == approx(
        [0.686158, 0.042809, 0.485147, 0.032705, 0.376324, 0.025439], abs=2e-6
    )


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_with_known_ends_it_is_the_product_limit_with_greenwoods_variance(seed):
    rng = np.random.default_rng(seed)
    found = np.r_[0, rng.integers(0, 8, 40)]
    ended, failed = np.r_[25, found[1:] + rng.integers(1, 15, 40)], np.r_[False, rng.random(40) < 0.6]
    days = np.arange(1, 21)[:, None]
    risk, lost = ((found < days) & (days <= ended)).sum(axis=1), ((ended == days) & failed).sum(axis=1)
    product = np.cumprod(1 - lost / risk)
    rows = ng.kaplan_meier(known_ends(found, ended, failed), age=0).survival(days.ravel())
    assert rows["estimate"].to_numpy() == approx(product)
    assert rows["se"].fillna(0).to_numpy() == approx(product * np.cumsum(lost / risk / (risk - lost)) ** 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_with_visits_at_any_time_no_other_hazards_are_more_likely(seed):
    from scipy.optimize import minimize

    rng = np.random.default_rng(seed)
    found = rng.uniform(0, 5, 60)
    frame = pd.DataFrame({"age": found, "exposure": rng.uniform(1, 6, 60), "survived": rng.random(60) < 0.7})
    frame.loc[60] = [0.0, 12.0, True]
    start, end, lived = frame["age"].to_numpy(), frame.eval("age + exposure").to_numpy(), frame["survived"]
    middles = np.convolve(np.unique([start, end]), [0.5, 0.5], "valid")
    inside = (start[:, None] < middles) & (middles < end[:, None])

    def deviance(hazards):
        total = inside @ hazards + 1e-12
        return 2 * np.where(lived, total, -np.log(-np.expm1(-total))).sum()

    best = minimize(
        deviance, np.full(len(middles), 0.01), bounds=[(0, 5)] * len(middles), method="SLSQP", tol=1e-10
    )
    assert ng.kaplan_meier(ng.read_intervals(frame, age="age")).deviance == approx(best.fun, abs=1e-3)


def test_groups_are_separate_curves_from_one_age():
    frame = nest_frame()
    curves = ng.kaplan_meier(frame, by="habitat")
    for habitat, rows in curves.survival([12, 20]).groupby("habitat", observed=True):
        alone = ng.kaplan_meier(frame[frame["habitat"] == habitat], age=curves.age).survival([12, 20])
        assert rows["estimate"].tolist() == approx(alone["estimate"].tolist())


def test_a_gap_is_unknown_and_a_day_that_none_survived_is_final():
    gap = ng.kaplan_meier(known_ends([0, 0, 6], [3, 2, 9], [False, True, False]), age=0)
    assert "nobody_at_risk" in codes(gap)
    assert gap.survival([3, 7, 40])["estimate"].tolist() == approx([0.5, np.nan, np.nan], nan_ok=True)
    fatal = ng.kaplan_meier(known_ends([0, 4], [3, 9], [True, False]), age=0)
    assert "falls_to_zero" in codes(fatal)
    assert fatal.survival([2, 8])["estimate"].tolist() == [1, 0]


def test_refusals(chicks):
    with refused("not_nests"):
        ng.kaplan_meier(chicks)
    with refused("unknown_group"):
        ng.kaplan_meier(nest_frame(), by="habitta")
    with refused("nobody_at_risk"):
        ng.kaplan_meier(nest_frame(), age=90)
    with refused("before_start", start=5):
        ng.kaplan_meier(nest_frame(), age=5).survival(4)


def test_plovers_as_by_survfit(real_data):
    nests = ng.read_table(real_data / "plover.sqlite", sheet="Nests")[
        ["found_date", "end_date", "fate", "nest_initiation_date"]
    ]
    nests["AgeFound"] = nests["found_date"] - nests.pop("nest_initiation_date")
    failed = ["Predated", "Flooded", "Abandoned", "Unhatched", "Other"]
    reading = {"found": "found_date", "ended": "end_date", "origin": "1970-01-01", "bad_rows": "skip"}
    curve = ng.kaplan_meier(ng.read(nests[nests["AgeFound"] >= 0], failed=failed, **reading), age=0)
    assert curve.survival([10, 25]).to_numpy()[:, 2:].ravel() == approx(
        [0.779504, 0.048952, 0.669199, 0.860685, 0.573882, 0.038683, 0.496918, 0.647425], abs=2e-6
    )
    assert "starts_later" in codes(curve)


def test_without_ages_it_runs_from_the_day_found(real_data):
    curve = ng.kaplan_meier(ng.datasets.load("everglades", where="n_days_incubation %in% 1:40"))
    assert curve.survival([10, 20, 30])[["estimate", "se"]].to_numpy().ravel() == approx(
        [0.898334, 0.004856, 0.839723, 0.006331, 0.746492, 0.010275], abs=2e-6
    )
    assert "days_since_found" in codes(curve)
