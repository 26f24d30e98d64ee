"""How long simulated nests and broods are followed, and the random effects that they are given."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import expit

import nestglm as ng


def nests_of_varied_length(size=3000, dsr=0.93):
    """Found at ages 0 to 9 and visited daily. Most fledge at 12 to 20, and one is followed to age 60."""
    rng = np.random.default_rng(0)
    found, end = rng.integers(0, 10, size), np.r_[60, rng.integers(12, 21, size - 1)]
    lived = np.r_[99, rng.geometric(1 - dsr, size - 1) - 1]
    failed, seen = lived < end - found, np.minimum(lived, end - found)
    days = {"FirstFound": 1, "LastPresent": 1 + seen, "LastChecked": 1 + seen + failed}
    frame = pd.DataFrame({**days, "Fate": 1 * failed, "AgeFound": found})
    return frame, (1 - dsr ** (end - found)).sum()


@pytest.mark.parametrize("layout", ["nests", "no ages", "outcomes"])
def test_a_true_model_gives_the_real_number_of_losses(layout):
    frame, losses = nests_of_varied_length()
    if layout == "outcomes":
        days = frame["LastChecked"] - 1
        study = ng.read(pd.DataFrame({"Mayfield_days": days, "Fate": frame["Fate"]}), layout="outcomes")
    else:
        study = ng.read(frame.drop(columns="AgeFound") if layout == "no ages" else frame)
    drawn = [ng.simulate("dsr ~ 1", study, {"dsr": 0.93}, seed) for seed in range(8)]
    assert np.mean([each.losses for each in drawn]) == approx(losses, rel=0.02)
    assert drawn[0].layout == study.layout
    assert drawn[0].intervals.groupby("unit").size().max() == 2


def test_a_nest_goes_on_for_as_long_as_its_own_sites_weather():
    frame = pd.DataFrame(
        {"FirstFound": 1, "LastPresent": [31, 3, 3], "LastChecked": [31, 5, 5], "Fate": [0, 1, 1]}
    )
    weather = pd.concat(
        pd.DataFrame({"site": site, "day": range(1, end)}) for site, end in (("a", 40), ("b", 12))
    )
    study = ng.read(frame.assign(site=list("aab")), daily=weather.assign(rain=weather["day"] % 3))
    assert ng.simulate("dsr ~ rain", study, [30, 0], seed=0).intervals["days"].tolist() == [30, 30, 11]


def test_no_simulated_visit_passes_end_age():
    study = ng.read(nests_of_varied_length(300)[0], end_age=12)
    drawn = ng.simulate("dsr ~ 1", study, {"dsr": 1 - 1e-12}, seed=0).intervals
    assert set(drawn["age"] + drawn["days"]) == {12}


@pytest.mark.slow
def test_the_real_redstarts_are_followed_no_longer_than_they_were(real_data):
    fit = ng.fit("dsr ~ 1", ng.datasets.load("redstart"))
    assert np.mean([fit.simulate(seed).losses for seed in range(20)]) == approx(fit.study.losses, abs=10)


def alike(size, **columns):
    return pd.DataFrame(
        {"FirstFound": 1, "LastPresent": [21] * size, "LastChecked": 21, "Fate": 0, **columns}
    )


def test_several_intercepts_are_recovered():
    rng = np.random.default_rng(1)
    frame = alike(3000, site=rng.integers(60, size=3000), year=rng.integers(40, size=3000))
    formula, truth = "dsr ~ (1|site) + (1|year)", [3.3, 0.8, 0.3]
    fit = ng.fit(formula, ng.simulate(formula, frame, truth, seed=1, visit_every=4))
    assert ((fit.params - truth) / fit.bse).abs().max() < 3


@pytest.mark.parametrize("late_entry", [False, True])
def test_each_nest_of_a_row_has_its_own_intercept_and_those_found_late_are_sturdy(late_entry):
    frame = alike(2, nest=["a", "b"], Freq=4000, AgeFound=15)
    drawn = ng.simulate("dsr ~ (1|nest)", frame, [3, 1.2], seed=2, visit_every=20, late_entry=late_entry)

    def reaching(days):
        return integrate.quad(lambda z: stats.norm.pdf(z) * expit(3 + 1.2 * z) ** days, -9, 9)[0]

    expected = reaching(35) / reaching(15) if late_entry else reaching(20)
    assert 1 - drawn.losses / 8000 == approx(expected, abs=0.017)
    assert drawn.intervals["nest"].nunique() == 8000
