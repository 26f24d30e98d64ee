from dataclasses import dataclass
from typing import ClassVar

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import elementwise_grad
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from studies import nest_frame

import nestglm as ng
from nestglm.model import curves, specification
from nestglm.model.curves import LogNormal
from nestglm.model.roles import Role, same_hazard


@pytest.mark.slow
@given(st.sampled_from([0.0, 0.5, 3, 40, 900]), st.floats(0.1, 30), st.floats(-2, 8), st.floats(-2, 2))
def test_the_log_normal_matches_scipy_and_has_finite_derivatives(age, days, meanlog, log_sdlog):
    lifetime = stats.lognorm(np.exp(log_sdlog), scale=np.exp(meanlog))

    def curve(mean):
        return LogNormal()(np.array([age]), days, mean, log_sdlog)

    at, slope = np.array([meanlog]), elementwise_grad(curve)
    assert curve(at) == approx(lifetime.logsf(age + days) - lifetime.logsf(age), rel=1e-8)
    assert slope(at) == approx((curve(at + 1e-5) - curve(at - 1e-5)) / 2e-5, rel=1e-4, abs=1e-7)
    assert elementwise_grad(slope)(at) == approx(
        (slope(at + 1e-5) - slope(at - 1e-5)) / 2e-5, rel=1e-4, abs=1e-5
    )


def test_log_normal_mallards(real_data):
    fit = ng.fit("meanlog ~ PpnGrass; sdlog ~ 1", real_data / "mallard.txt")
    assert fit.deviance == approx(1558.4557, abs=1e-3)
    assert fit.params.to_numpy() == approx([2.07754, 0.47830, 0.21594], abs=1e-4)
    assert fit.bse.to_numpy() == approx([0.35341, 0.36371, 0.10671], rel=1e-3)
    lifetime = stats.lognorm(np.exp(0.21594), scale=np.exp(2.07754 + 0.47830 * 0.5))
    survival = fit.survival(30, {"PpnGrass": 0.5, "age": 5})["estimate"].item()
    assert survival == approx(lifetime.sf(35) / lifetime.sf(5), abs=1e-4)


def test_a_log_normal_with_a_random_intercept():
    frame = nest_frame(site_sd=0.8)
    fit = ng.fit("meanlog ~ x + (1|site)", frame)
    intercept, slope, log_sdlog, sd = fit.params
    z = np.linspace(-7, 7, 281)[:, None]
    lifetime = stats.lognorm(
        np.exp(log_sdlog), scale=np.exp(intercept + slope * frame["x"].to_numpy() + sd * z)
    )
    found, present, checked = (
        lifetime.sf((frame["AgeFound"] + frame[name] - frame["FirstFound"]).to_numpy())
        for name in ("FirstFound", "LastPresent", "LastChecked")
    )
    chances = (present - frame["Fate"].to_numpy() * checked) / found
    by_site = [chances[:, frame["site"] == site].prod(axis=1) for site in frame["site"].unique()]
    assert sd > 0.2 and fit.llf == approx(np.log(by_site @ stats.norm.pdf(z) * 0.05).sum(), abs=1e-5)


def test_cloglog_is_of_survival_and_says_so():
    fit, plain = (ng.fit("S ~ 1", nest_frame(), link=link) for link in ("cloglog", "logit"))
    assert -np.expm1(-np.exp(fit.params.item())) == approx(plain.predict()["estimate"].item())
    assert [note.code for note in fit.notes] == ["cloglog_of_survival"]


def test_a_fit_keeps_its_own_copy_of_its_options():
    fixed, start = {"sdlog": 1.0}, {"meanlog": [3.0]}
    fit = ng.fit("meanlog ~ 1", nest_frame(), fixed=fixed, start=start)
    fixed["sdlog"], start["meanlog"][0] = 2.0, 0.0
    assert fit.options == {"fixed": {"sdlog": 1.0}, "start": {"meanlog": [3.0]}}


@dataclass(frozen=True)
class Gompertz(curves.Curve):
    """A hazard that grows by the same factor each day."""

    roles: ClassVar = {
        "level": Role(("log",), same_hazard, (-3.5, 2.0), by_day=True, takes_effects=True),
        "growth": Role(("identity",), 0.01, (0.0, 0.1)),
    }
    needs_age: ClassVar = True

    def __call__(self, age, days, log_level, growth):
        return -anp.exp(log_level + growth * age) * anp.expm1(growth * days) / growth


def test_a_new_curve_is_one_class_and_one_line(monkeypatch):
    monkeypatch.setattr(specification, "CURVES", [*curves.CURVES, Gompertz])
    nests = nest_frame(site_sd=0.6)
    # On whole days it is the loglog link, with a line in age.
    new, old = ng.fit("level ~ x + (1|site)", nests), ng.fit("dsr ~ x + age + (1|site)", nests, link="loglog")
    assert new.deviance == approx(old.deviance)
    assert new.success(20).iloc[0].tolist() == approx(old.success(20).iloc[0].tolist(), rel=1e-4)
