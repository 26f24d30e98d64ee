"""The quasi-Poisson family, against plain Newton steps."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from pytest import approx
from studies import nest_frame

import nestglm as ng

RNG = np.random.default_rng(3)
ROWS = pd.DataFrame(
    {"id": np.arange(240) // 3, "n": RNG.integers(2, 7, 240), "exposure": RNG.integers(2, 6, 240)}
)
ROWS["late"] = ROWS.index % 3 == 2
ROWS["survived"] = RNG.poisson(ROWS["n"] * np.where(ROWS["late"], 1.05, 0.95) ** ROWS["exposure"])


def test_estimates_errors_and_a_rate_above_one():
    fit = ng.fit("dsr ~ late", ROWS, family="quasipoisson")
    design, beta = np.c_[np.ones(240), ROWS["late"]] * ROWS[["exposure"]].to_numpy(), np.zeros(2)
    for _ in range(8):
        mean = ROWS["n"].to_numpy() * np.exp(design @ beta)
        information, scores = design.T * mean @ design, design * (ROWS["survived"].to_numpy() - mean)[:, None]
        beta = beta + np.linalg.solve(information, scores.sum(axis=0))
    by_brood = np.linalg.solve(information, scores.reshape(80, 3, 2).sum(axis=1).T)
    covariance = by_brood @ by_brood.T * 80 / 79
    assert fit.converged and fit.params.tolist() == approx(beta) and "rate_above_one" in codes(fit)
    assert fit.cov_params().to_numpy() == approx(covariance, rel=1e-4)
    assert fit._solution.overdispersion == approx(np.trace(information @ covariance) / 2, rel=1e-4)
    limits = np.exp(10 * (beta.sum() + 1.959964 * np.sqrt(covariance.sum()) * np.array([0, -1, 1])))
    for got in (fit.survival(10, {"late": True}), fit.success(10, at={"late": True})):
        assert got[["estimate", "lower", "upper"]].iloc[0].tolist() == approx(limits, rel=1e-4)
    assert limits[0] > 1


@pytest.mark.parametrize(
    ("formula", "data", "options", "code"),
    [
        ("dsr ~ 1", nest_frame(), {}, "needs_siblings"),
        ("dsr ~ 1", ROWS, {"link": "logit"}, "bad_link"),
        ("alpha ~ 1", ROWS, {}, "not_combinable"),
        ("dsr ~ (1|id)", ROWS, {}, "no_likelihood"),
    ],
)
def test_refusals(formula, data, options, code):
    with refused(code):
        ng.fit(formula, data, family="quasipoisson", **options)
