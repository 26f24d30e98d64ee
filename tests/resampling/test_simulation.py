"""Studies drawn from a model."""

import pandas as pd
import pytest
from codes import refused
from pytest import approx
from studies import brood_frame, nest_frame

import nestglm as ng


def schedule(broods, ages, count=8):
    rows = [(f"b{number}", age, count, number % 2, number % 60) for number in range(broods) for age in ages]
    return ng.read_broods(pd.DataFrame(rows, columns=["brood", "age", "count", "x", "site"]))


YOUNG, EGGS = schedule(1500, [0, 4, 10, 19, 30]), schedule(1500, [-20, -8, 3, 9, 18, 30])


@pytest.mark.parametrize(
    ("formula", "study", "truth"),
    [
        ("dsr ~ age + brood_size", YOUNG, [3.5, 0.03, -0.1]),
        ("alpha ~ x; beta ~ 1; rho ~ age", YOUNG, [-2.5, 0.4, -0.4, -0.5, -0.05]),
        ("alpha_r ~ x", YOUNG, [-4.5, 0.5, -2.5, -0.5, 0.3]),
        ("clutch.alpha ~ 1; clutch.rho ~ 1; dsr ~ x + hatch_size", EGGS, [-4.2, -1, 3, 0.4, 0.05]),
        ("dsr ~ x + (1|site)", YOUNG, [3.3, 0.3, 0.5]),
        ("dsr ~ age + x", ng.read(nest_frame(nests=2500)), [2.5, 0.03, -0.5]),
    ],
)
def test_fits_recover_what_was_simulated(formula, study, truth):
    fit = ng.fit(formula, ng.simulate(formula, study, truth, seed=1))
    assert ((fit.params - truth) / fit.bse).abs().max() < 3.3


def test_the_normal_familys_draws_are_rounded_and_may_gain():
    drawn = ng.simulate(
        "dsr ~ 1", schedule(4000, [0, 5], 40), {"dsr": 0.98, "dispersion": 3}, 1, family="normal"
    )
    k, mu = drawn.intervals["k"], 0.98**5
    assert (k.mean(), k.var()) == (
        approx(40 * mu, abs=0.15),
        approx(3 * 40 * mu * (1 - mu) + 1 / 12, rel=0.07),
    )
    assert k.max() > 40


def test_a_unit_that_outlives_its_counterpart_goes_on_at_its_usual_spacing():
    frame = pd.DataFrame({"brood": list("aaabb"), "age": [0, 4, 8, 0, 18], "count": [5, 3, 0, 4, 4]})
    drawn = ng.simulate("dsr ~ 1", frame, {"dsr": 1 - 1e-12}, seed=0).intervals
    assert drawn[["age", "days", "n"]].to_numpy().tolist() == [
        [0, 4, 5],
        [4, 4, 5],
        [8, 4, 5],
        [12, 4, 5],
        [16, 2, 5],
        [0, 18, 4],
    ]


def test_marks_layout_is_simulated_at_the_assumed_spacing():
    frame = pd.DataFrame({"FirstFound": [1], "LastPresent": 31, "LastChecked": 31, "Fate": 0, "Freq": 3000})
    drawn = ng.simulate("dsr ~ 1", frame, {"dsr": 0.95}, seed=0, visit_every=6)
    intervals = drawn.intervals
    assert (drawn.layout, drawn.n_units) == ("nests", 3000)
    assert set(intervals.loc[intervals["k"] == 0, "days"]) == {6}
    assert intervals.groupby("unit").size().max() == 2
    assert drawn.losses / 3000 == approx(1 - 0.95**30, abs=0.025)
    with refused("visits_unknown"):
        ng.simulate("dsr ~ 1", frame, {"dsr": 0.95})


def test_the_same_seed_gives_the_same_study_and_params_must_be_whole():
    fit = ng.fit("dsr ~ x", brood_frame())
    assert fit.simulate(3).intervals.equals(ng.simulate("dsr ~ x", fit.study, fit.params, seed=3).intervals)
    assert not fit.simulate(3).intervals.equals(fit.simulate(4).intervals)
    with refused("coefficients_missing"):
        ng.simulate("dsr ~ x; rho ~ 1", fit.study, fit.params)
