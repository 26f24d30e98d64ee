"""Studies of nests in which a plain confidence interval fails, for calibration.py.

Each design draws one study, and yields a name, a prediction and its true value for each quantity.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import calibration_data as data
import numpy as np
import pandas as pd
from calibration_data import PERIOD
from scipy.special import expit

import nestglm as ng

Quantities = Iterator[tuple[str, Callable[[], pd.DataFrame], float]]
Design = Callable[[np.random.Generator], Quantities]
AGE = np.arange(PERIOD)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(61)


def steady(eta: Any) -> np.ndarray:
    """Daily survival that does not change with age, as nests by ages."""
    return np.tile(expit(np.asarray(eta))[:, None], PERIOD)


def expected_success(centre: float, sd: float, days: int = PERIOD) -> float:
    """Mean success where the logit of daily survival is normal."""
    return float(np.average(expit(centre + sd * _NODES) ** days, weights=_WEIGHTS))


def converged(formula: str, nests: Any, **options: Any) -> ng.Fit:
    fit = ng.fit(formula, nests, **options)
    if not fit.converged:
        raise ng.FitError("The fit did not converge.")
    return fit


def term(fit: ng.Fit, name: str, parameter: str = "dsr") -> pd.DataFrame:
    return fit.to_frame().loc[[(parameter, name)]]


def part_of_a_study(rng: np.random.Generator) -> Quantities:
    laid = data.season(rng, 400)
    nests = data.found_nests(rng, laid, np.full((len(laid), PERIOD), 0.96))
    study = ng.read(nests.drop(columns="lost_at"))

    def rate(part: Callable[[], ng.Study]) -> pd.DataFrame:
        return converged("dsr ~ 1", part()).survival(1)

    for condition in ("age < 14", "age >= 14"):
        yield f'daily rate, `where("{condition}")`', partial(rate, partial(study.where, condition)), 0.96
    yield "daily rate, `end_day=45`", partial(rate, partial(ng.read, nests, end_day=45)), 0.96
    hatching = partial(ng.read, nests, end_age=12)
    yield "success to `end_age=12`", lambda: converged("dsr ~ 1", hatching()).success(12), 0.96**12


def block_without_losses(rng: np.random.Generator, early: int) -> Quantities:
    """Only `early` of 300 nests are searched for before age 5, so that block often has no loss."""
    rates = np.repeat([0.97, 0.96, 0.97], [5, 10, PERIOD - 15])
    nests = pd.concat(
        data.found_nests(rng, data.season(rng, size), np.tile(rates, (size, 1)), latest, earliest)
        for size, earliest, latest in ((early, 0, 3), (300 - early, 5, 15))
    )
    fit = converged("dsr ~ age_block", ng.read(nests.reset_index(drop=True), age_blocks=[5, 15]))
    yield "survival", partial(fit.survival, PERIOD), rates.prod()
    yield 'the same, `limits="profile"`', partial(fit.survival, PERIOD, limits="profile"), rates.prod()


def grouped(rng: np.random.Generator, size: int, sds: dict[str, float], **groups: Any) -> Quantities:
    """Each of `groups` is a number of equal groups, or the share of the nests in each."""
    laid, eta = data.season(rng, size), np.full(size, 3.2)
    for name, shares in groups.items():
        count = shares if isinstance(shares, int) else len(shares)
        laid[name] = rng.choice(count, size, p=None if isinstance(shares, int) else shares)
        eta += rng.normal(0, sds[name], count)[laid[name]]
    nests = ng.read(data.found_nests(rng, laid, steady(eta)))
    formula = "dsr ~ " + " + ".join(f"(1|{name})" for name in groups)
    fit, lives = converged(formula, nests), expit(eta)
    whole = np.mean(lives**PERIOD)
    yield "success", partial(fit.success, PERIOD), whole
    yield "success from age 12", partial(fit.success, PERIOD - 12, age=12), whole / np.mean(lives**12)
    yield "intercept", partial(term, fit, "Intercept"), 3.2
    yield (
        "intercept, `late_entry=True`",
        lambda: term(converged(formula, nests, late_entry=True), "Intercept"),
        3.2,
    )


def few_clusters(rng: np.random.Generator) -> Quantities:
    """Six sites of 15 to 100 nests, found at laying, and a model that leaves the sites out."""
    site = np.repeat(np.arange(6), [15, 25, 40, 60, 80, 100])
    laid = data.season(rng, len(site)).assign(site=site)
    nests = data.found_nests(rng, laid, steady(3.2 + rng.normal(0, 0.4, 6)[site]), latest=0)
    fit = converged("dsr ~ 1", nests, cov="robust", cluster="site")
    # A constant rate tends to the sites' rates, weighted by their days at risk.
    rates = expit(3.2 + 0.4 * _NODES)
    at_risk = (1 - rates**PERIOD) / (1 - rates)
    yield "daily rate, robust", partial(fit.survival, 1), np.average(rates, weights=_WEIGHTS * at_risk)


def slope(rng: np.random.Generator) -> Quantities:
    laid = data.season(rng, 1000).assign(site=rng.integers(30, size=1000))
    level, tilt = rng.multivariate_normal([0, 0], [[0.25, 0.045], [0.045, 0.09]], 30)[laid["site"]].T
    eta = 3.2 + level + (0.4 + tilt) * laid["x"].to_numpy()
    fit = converged("dsr ~ x + (1 + x | site)", data.found_nests(rng, laid, steady(eta)))
    yield "mean slope", partial(term, fit, "x"), 0.4
    yield "success", partial(fit.success, PERIOD), np.mean(expit(eta) ** PERIOD)


def smooth(rng: np.random.Generator) -> Quantities:
    rates, laid = expit(3.2 + 0.6 * np.sin(AGE / 4)), data.season(rng, 800)
    fit = converged("dsr ~ s(age)", data.found_nests(rng, laid, np.tile(rates, (len(laid), 1))))
    # The bands hold on average along the curve, so each run tries one age.
    age = int(rng.integers(PERIOD))
    yield "daily rate at a random age", partial(fit.predict, {"age": [age]}), rates[age]
    yield "success", partial(fit.success, PERIOD), rates.prod()


def experiment(rng: np.random.Generator) -> Quantities:
    """Before and after, on control and impact plots, with a covariate that varies between nests."""
    laid = data.season(rng, 800)
    after, impact = rng.random((2, len(laid))) < 0.5
    laid = laid.assign(period=np.where(after, "second", "first"), tmt=np.where(impact, "impact", "control"))
    eta = 3.0 + 0.2 * after + 0.1 * impact + 0.5 * after * impact + 0.5 * laid["x"].to_numpy()
    fit = converged("dsr ~ period * tmt + x", data.found_nests(rng, laid, steady(eta)))

    def cells(days: int) -> np.ndarray:
        return np.array(
            [[expected_success(mean, 0.5, days) for mean in row] for row in ([3, 3.1], [3.2, 3.8])]
        )

    whole, hatched = cells(PERIOD), cells(12).mean()
    control, treated = whole.mean(axis=0)
    contrast = partial(fit.contrast, days=PERIOD, of="success")
    yield "difference in success", partial(contrast, "tmt"), treated - control
    yield "the same, as observed", partial(contrast, "tmt", as_observed=True), treated - control
    yield "ratio of success", partial(contrast, "tmt", kind="ratio"), treated / control
    yield (
        "difference of differences",
        partial(contrast, ["period", "tmt"]),
        np.diff(np.diff(whole), axis=0).item(),
    )
    stages = partial(fit.success, stages={"egg": 12, "nestling": PERIOD - 12})
    yield "egg stage", lambda: stages().iloc[[0]], hatched
    yield "nestling stage", lambda: stages().iloc[[1]], whole.mean() / hatched


DESIGNS: dict[str, Design] = {
    "part of a study": part_of_a_study,
    "6 nests in the first age block": partial(block_without_losses, early=6),
    "20 nests in the first age block": partial(block_without_losses, early=20),
    "30 sites": partial(grouped, size=600, sds={"site": 0.5}, site=30),
    "5 sites": partial(grouped, size=600, sds={"site": 0.3}, site=5),
    "6 sites, one with 70% of nests": partial(grouped, size=600, sds={"site": 0.7}, site=[0.7] + [0.06] * 5),
    "40 sites, 12 years, 300 females": partial(
        grouped, size=1000, sds={"site": 0.5, "year": 0.4, "female": 0.4}, site=40, year=12, female=300
    ),
    "600 nests of 400 females": partial(grouped, size=600, sds={"female": 1.0}, female=400),
    "6 clusters": few_clusters,
    "random slope, 30 sites": slope,
    "smooth of age": smooth,
    "experiment": experiment,
}
