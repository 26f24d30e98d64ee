"""The assembled gradient and Hessian against finite differences, for every kind of model."""

import autograd.numpy as anp
import numpy as np
import pytest
from pytest import approx
from studies import nest_frame

import nestglm as ng
from nestglm.engine import laplace
from nestglm.engine import likelihood as likelihoods
from nestglm.engine.kernel import Kernel
from nestglm.engine.tape import record
from nestglm.fitting.problem import set_up
from nestglm.fitting.request import Request

MODELS = [
    ("nests", "dsr ~ x + habitat", {}),
    ("nests", "dsr ~ age * x + day + offset(0.01 * age)", {"link": "loglog"}),
    ("nests", "dsr ~ age", {"link": "log"}),
    ("nests", "alpha ~ x + day; beta ~ x + I(day > 20)", {}),
    ("nests", "alpha ~ x; beta ~ 0 + offset(0.01 * day)", {}),
    ("nests", "dsr ~ age + x + (1|site)", {}),
    ("nests", "alpha ~ x + (1|site); beta ~ 1", {}),
    ("nests", "dsr ~ age + x + (1|id)", {"late_entry": True}),
    ("nests", "dsr ~ age * x + (1|site) + (1|habitat)", {}),
    ("nests", "alpha ~ day + (1|site/id); beta ~ x + I(day > 20)", {}),
    ("chicks", "dsr ~ age + (1|brood) + (1|year); dispersion ~ age", {}),
    ("ducklings", "clutch.alpha ~ 1; clutch.rho ~ 1; dsr ~ age + (1|brood) + (1|pond); rho ~ 1", {}),
    ("chicks", "dsr ~ age_block + brood_size; rho ~ age", {}),
    ("chicks", "alpha ~ 1; beta ~ 1; dispersion ~ brood_size", {}),
    ("chicks", "alpha_r ~ age; beta_r ~ 1; alpha_c ~ brood_size; beta_c ~ 1; share ~ age; rho ~ age", {}),
    ("ducklings", "clutch.alpha ~ age; clutch.beta ~ 1; dsr ~ age + pond; rho ~ 1", {}),
    ("ducklings", "clutch.share ~ 1; alpha_r ~ pond", {"fixed": {"clutch.rho": 1.0}}),
]


def problem_of(data, formula, options):
    study = ng.read(nest_frame(site_sd=0.5)) if data == "nests" else ng.datasets.load(data)
    if "(1|" in formula:
        study = study.take(study.unit_codes < 150)
    return set_up(Request.parse(formula, **options), study)


@pytest.mark.slow
@pytest.mark.parametrize(("data", "formula", "options"), MODELS)
def test_derivatives_match_finite_differences(data, formula, options, monkeypatch):
    # Differences would magnify the usual error in Laplace's modes.
    monkeypatch.setattr(laplace, "_SETTLED", 1e-12)
    problem = problem_of(data, formula, options)
    likelihood, basis = problem.likelihood(), problem.space.basis
    if is_laplace := problem.request.method == "laplace":
        likelihood = likelihood.exact()
    scale = 0.003 if options.get("link") == "log" else 0.1
    theta = problem.starts[0] + basis @ np.random.default_rng(0).normal(0, scale, len(basis))
    _, gradient, hessian = likelihood.derivatives(theta)
    for axis in basis.T:
        step = 1e-4 * scale
        up, down = likelihood.derivatives(theta + step * axis), likelihood.derivatives(theta - step * axis)
        assert gradient @ axis == approx((up.value - down.value) / (2 * step), rel=1e-5, abs=1e-4)
        assert hessian @ axis @ basis == approx(
            (up.gradient - down.gradient) @ basis / (2 * step), rel=1e-4 if is_laplace else 1e-5, abs=1e-3
        )
    scores = likelihood.cluster_scores(theta, np.zeros(len(problem.study), int))
    assert scores[:, 0] == approx(gradient, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(("data", "formula", "options"), [MODELS[1], MODELS[7], MODELS[11]])
def test_the_likelihood_given_the_effects_has_the_slopes_of_its_values(data, formula, options):
    problem, rng = problem_of(data, formula, options), np.random.default_rng(0)
    given, theta = problem.conditional(), problem.starts[0]
    shift, along = rng.normal(size=(2, len(problem.study)))
    step = problem.space.basis @ rng.normal(size=len(theta))
    total, gradient, in_shift = given.slopes(theta, shift)
    up, here, down = (given.values(theta + h * step, shift + h * along).sum() for h in (1e-5, 0, -1e-5))
    assert total == approx(here)
    assert gradient @ step + in_shift @ along == approx((up - down) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(("data", "formula", "options"), [MODELS[1], MODELS[5], MODELS[8], MODELS[15]])
def test_parts_and_threads_change_nothing(data, formula, options, monkeypatch):
    problem = problem_of(data, formula, options)
    whole = problem.likelihood().derivatives(problem.starts[0])
    monkeypatch.setattr(likelihoods, "PART_SIZE", 400)
    in_parts = problem.likelihood()
    assert len(in_parts.parts) >= 4
    for ours, theirs in zip(in_parts.derivatives(problem.starts[0]), whole, strict=True):
        differenced = problem.request.method == "laplace" and np.ndim(ours) == 2
        assert ours == (approx(theirs, abs=1e-3) if differenced else approx(theirs, rel=1e-9, abs=1e-7))


def test_a_tape_gives_closed_form_derivatives():
    def function(c, x, y):
        return anp.where(x > 0, anp.negative(-x) * -y, c / -y) + (1.0 * (c > 1) + 1.0 * (c > 0)) * x**2

    c, x, y = np.array([2.0, 3.0]), np.array([1.5, -0.5]), np.array([4.0, 2.0])
    assert record(function, (None,) * 3, (1, 2), 2) is not None
    jet = Kernel(function, [c, None, None], 2)([x, y], 2)
    assert jet.value == approx([-6 + 4.5, -1.5 + 0.5])
    assert jet.first[0] == approx([-4 + 6, -2])
    assert jet.first[1] == approx([-1.5, 0.75])
    assert jet.second[0, 1] == approx([-1, 0])
    assert jet.second[1, 1] == approx([0, -0.75])


def test_a_branch_on_the_data_is_never_frozen_into_a_tape():
    def function(n, x):
        return x**2 if anp.max(n) > 5 else x**3

    assert record(function, (None,) * 2, (1,), 2) is None
    x = np.array([2.0, 3.0])
    assert Kernel(function, [np.array([1.0, 9.0]), None], 2)([x], 2).second[0, 0] == approx([2, 2])
    assert Kernel(function, [np.array([1.0, 2.0]), None], 2)([x], 2).second[0, 0] == approx([12, 18])
