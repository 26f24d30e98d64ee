"""Studies for calibration.py, drawn without nestglm's simulator."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr

BROODS, LAST_AGE = 83, 38
BROOD_DSR = np.repeat([0.92, 0.96, 0.99], [10, 10, LAST_AGE - 20])
PERIOD, VISIT_EVERY = 25, 4


def survivors(rng: np.random.Generator, counts: str, n: int, mu: float) -> int:
    if counts == "independent":
        return rng.binomial(n, mu)
    if counts == "rho .3":
        return rng.binomial(n, rng.beta(mu * 0.7 / 0.3, (1 - mu) * 0.7 / 0.3))
    if counts == "mixing":
        # Three survivors in ten leave, and on average as many are adopted, in pairs.
        return rng.binomial(n, 0.7 * mu) + 2 * rng.poisson(0.3 * n * mu / 2)
    sd = np.sqrt(float(counts[2]) * n * mu * (1 - mu))
    return max(0, round(rng.normal(centre_for(n * mu, sd) if "mean kept" in counts else n * mu, sd)))


@cache
def centre_for(mean: float, sd: float) -> float:
    """The centre of a normal whose draws, rounded and cut at 0, have this mean."""
    return brentq(lambda centre: ndtr((centre - np.arange(0.5, 200)) / sd).sum() - mean, -50, 100)


def broods(rng: np.random.Generator, counts: str) -> pd.DataFrame:
    """Broods of 2 to 7, first seen at ages 0 to 4 and then every 3 to 12 days. `noise` has no effect."""
    rows = []
    for brood in range(BROODS):
        age, count, noise = rng.integers(0, 5), rng.integers(2, 8), rng.normal()
        rows.append((brood, age, count, noise))
        while count > 0 and (following := age + rng.integers(3, 13)) <= LAST_AGE:
            age, count = following, survivors(rng, counts, count, BROOD_DSR[age:following].prod())
            rows.append((brood, age, count, noise))
    return pd.DataFrame(rows, columns=["brood", "age", "count", "noise"])


def missed_broods(rng: np.random.Generator, fault: str) -> pd.DataFrame:
    """150 broods counted every 4 days to age 28, or until two counts in a row are 0."""
    rows = []
    for brood in range(150):
        alive, zeros = rng.integers(2, 6), 0
        rows.append((brood, 0, alive))
        for age in range(4, 29, 4):
            mu = expit(2.4 + 0.08 * age if fault == "age" else 3.2) ** 4
            alive = rng.binomial(alive, rng.beta(2 * mu, 2 * (1 - mu)) if fault == "rho" else mu)
            count = 0 if fault == "hiding" and rng.random() < 0.08 else rng.binomial(alive, 0.75)
            rows.append((brood, age, count))
            if (zeros := 0 if count else zeros + 1) == 2:
                break
    return pd.DataFrame(rows, columns=["brood", "age", "count"])


def found_nests(
    rng: np.random.Generator, laid: pd.DataFrame, dsr: np.ndarray, latest: int = 15, earliest: int = 0
) -> pd.DataFrame:
    """Those alive when searched for, at an age from `earliest` to `latest`, in MARK's layout.

    `dsr` is nests by ages. `laid` has each nest's first `day` and its covariates.
    `lost_at` is the age at which a nest failed.
    """
    lived = np.cumprod(rng.random(dsr.shape) < dsr, axis=1).sum(axis=1)
    age, failed = rng.integers(earliest, latest + 1, len(laid)), lived < PERIOD
    seen = np.where(failed, age + (lived - age) // VISIT_EVERY * VISIT_EVERY, PERIOD)
    checked, day = np.minimum(seen + VISIT_EVERY, PERIOD), laid["day"]
    nests = laid.drop(columns="day").assign(
        FirstFound=day + age, LastPresent=day + seen, LastChecked=day + checked, Fate=1 * failed, AgeFound=age
    )
    return nests.assign(lost_at=lived)[lived >= age]


def season(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """Nests begun on days 1 to 60, with two standard normal covariates."""
    return pd.DataFrame(
        {"day": rng.integers(1, 61, size), "x": rng.normal(size=size), "noise": rng.normal(size=size)}
    )


def daily_rates(laid: pd.DataFrame, logit: Callable[..., np.ndarray]) -> np.ndarray:
    """From a function of age, day and `x`, as nests by ages."""
    age, day, x = np.arange(PERIOD), *(laid[name].to_numpy()[:, None] for name in ("day", "x"))
    return expit(logit(age, day + age, x) + np.zeros((len(laid), PERIOD)))


def nests_with_causes(rng: np.random.Generator, fault: str) -> pd.DataFrame:
    """A third of the causes are unknown. With a fault, the causes trade places as nests age, at one total risk."""
    laid = season(rng, 400)
    nests = found_nests(rng, laid, np.full((len(laid), PERIOD), 0.96))
    taken = rng.random(len(nests)) < expit(0.15 * (14 - nests["lost_at"]) if fault else 0.5)
    known = (nests["Fate"] == 1) & (rng.random(len(nests)) < 2 / 3)
    return nests.assign(cause=np.where(known, np.where(taken, "predation", "weather"), None))
