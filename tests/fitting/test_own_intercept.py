"""A random intercept for each nest: late entry, frequencies, large spreads and labels that recur."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit
from studies import brood_frame, has_note, nest_frame

import nestglm as ng
from nestglm.fitting.problem import set_up
from nestglm.fitting.request import Request

CASES = Path(__file__).parents[1] / "cases"
Z = np.linspace(-8, 8, 161)
DENSITY = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def found_late(size=900):
    """Nests that differ in frailty, each found at an age up to 14 if it lives so long, and seen daily to 30."""
    rng = np.random.default_rng(1)
    dies, age = rng.geometric(1 - expit(3.2 + rng.standard_normal(size))), rng.integers(0, 15, size)
    age, dies = age[dies > age], dies[dies > age]
    failed, last = dies <= 30, np.minimum(dies - 1, 30)
    days = {"FirstFound": 1 + age, "LastPresent": 1 + last, "LastChecked": 1 + last + failed}
    return pd.DataFrame(days).assign(NestID=np.arange(len(age)), Fate=1 * failed, AgeFound=age)


LATE = found_late()


def conditioned(intercept, slope, sd):
    """Each nest's log-likelihood on a grid of effects, given that it lived to be found."""
    rates = expit(intercept + slope * np.arange(31)[:, None] + sd * Z)
    living = np.vstack([np.ones(len(Z)), np.cumprod(rates, axis=0)])
    last = LATE["LastPresent"] - 1
    whole = living[last] - LATE[["Fate"]].to_numpy() * living[last + 1]
    return np.log(whole @ DENSITY / (living[LATE["AgeFound"]] @ DENSITY))


def test_late_entry_maximises_the_conditioned_likelihood():
    fit = ng.fit("dsr ~ (1|NestID)", LATE, late_entry=True)
    best = optimize.minimize(lambda p: -conditioned(p[0], 0, p[1]).sum(), [3, 1])
    assert fit.converged and not fit.notes
    assert fit.llf == approx(-best.fun, abs=1e-3)
    assert fit.params.tolist() == approx(best.x, abs=1e-3)
    assert "own_intercept_found_late" in codes(ng.fit(fit.formula, LATE))


def test_late_entry_follows_age_through_the_days_before_discovery():
    problem = set_up(Request.parse("dsr ~ age + (1|NestID)", late_entry=True), ng.read(LATE))
    theta, likelihood = np.array([3.0, 0.02, 0.9]), problem.likelihood()
    assert likelihood.by_group(theta) == approx(conditioned(3.0, 0.02, 0.9), abs=1e-6)
    value, gradient = problem.likelihood().slopes(theta)
    assert value == approx(conditioned(3.0, 0.02, 0.9).sum())
    assert gradient == approx(likelihood.derivatives(theta).gradient, rel=1e-5)


def test_a_spread_that_runs_away_is_no_fit():
    fates = pd.DataFrame({"nest": range(30), "survived": [0, 1] * 15, "exposure": [1, 30] * 15})
    fit = ng.fit("dsr ~ (1|nest)", fates)
    assert not fit.converged and has_note(fit, "(1|nest)", "too small")


@pytest.mark.parametrize(
    ("formula", "data", "code"),
    [
        ("dsr ~ x + (1 + x|site)", nest_frame(), "not_combinable"),
        ("dsr ~ s(x) + (1|site)", nest_frame(), "not_combinable"),
        ("dsr ~ (1|id)", nest_frame().drop(columns="AgeFound"), "no_ages"),
        ("dsr ~ (1|brood)", brood_frame(), "not_combinable"),
    ],
)
def test_late_entry_is_refused_where_it_has_no_meaning(formula, data, code):
    with refused(code):
        ng.fit(formula, data, late_entry=True)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("dsr ~ (1|NestID)", {}),
        ("dsr ~ (1|NestID)", {"cov": "robust", "late_entry": True}),
        ("dsr ~ age", {"cov": "robust", "cluster": "NestID"}),
    ],
)
def test_a_frequency_is_that_many_nests(formula, options):
    counted = LATE.drop(columns="NestID").value_counts().rename("Freq").reset_index()
    short, long = (ng.fit(formula, data, **options) for data in (counted.reset_index(names="NestID"), LATE))
    assert len(short.study) < len(long.study) / 2
    assert short.deviance == approx(long.deviance)
    assert short.to_frame().iloc[:, :2].to_numpy() == approx(long.to_frame().iloc[:, :2].to_numpy(), rel=1e-4)


def test_a_large_spread_gets_the_nodes_that_it_needs():
    fit = ng.fit("dsr ~ (1|key)", CASES / "big_sd.csv")
    assert fit.converged and fit.deviance == approx(37.16215, abs=1e-3)
    assert fit.params.tolist() == approx([3.33558, 3.50543], rel=1e-3)


@pytest.mark.slow
def test_the_profile_of_a_large_spread_gets_them_too():
    fit, z = ng.fit("dsr ~ (1|key)", CASES / "big_sd.csv"), np.linspace(-8, 8, 4001)
    rows, density = fit.study.intervals, stats.norm.pdf(z) * (z[1] - z[0])

    def deviance(intercept):
        mu = expit(intercept + fit.random.upper * z) ** rows[["days"]].to_numpy()
        by_nest = pd.DataFrame(np.where(rows[["k"]], mu, 1 - mu)).groupby(rows["unit"].to_numpy()).prod()
        return -2 * np.log(by_nest @ density).sum()

    assert optimize.minimize_scalar(deviance, (2, 5)).fun - fit.deviance == approx(3.841, abs=0.03)


def test_a_spread_that_one_fate_a_nest_cannot_show_has_no_upper_limit():
    fates = pd.DataFrame({"nest": range(40), "survived": [0, 1] * 20, "exposure": 20})
    random = ng.fit("dsr ~ (1|nest)", fates).random
    assert (random.lower, random.upper) == (0, np.inf)


def test_labels_that_recur_across_years_are_noted():
    assert has_note(ng.fit("dsr ~ (1|Nest)", CASES / "reused_id.csv"), "pools different", "(1|Nest:Year)")
    nests = pd.read_csv(CASES / "reused_id.csv")
    rings = ng.read(nests.rename(columns={"Nest": "ring"}), id=["Year", "ring"])
    assert has_note(ng.fit("dsr ~ (1|ring)", rings), "(1|ring:Year)")
    assert "labels_reused" in codes(ng.fit("dsr ~ (1|Nest)", nests.drop(columns="Year")))
    own = ng.fit("dsr ~ (1|Nest:Year)", CASES / "reused_id.csv")
    assert (own.random.sd, own.deviance) == approx((1.7206, 48.149), abs=2e-3)
    assert "labels_reused" not in codes(own) and not ng.fit("dsr ~ (1|site)", nest_frame(site_sd=1)).notes
