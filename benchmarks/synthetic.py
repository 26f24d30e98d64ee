"""Seeded data for the benchmarks, drawn without nestglm."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

HABITATS = ["hay", "marsh", "prairie", "wood"]
FLEDGING_AGE, VISIT_EVERY = 30, 4


def nests(size: int, seed: int = 1, sites: int = 15, site_sd: float = 0.0) -> pd.DataFrame:
    """Nests in MARK's layout, found at ages 0 to 19 and visited every four days: about 13 days at risk each."""
    rng = np.random.default_rng(seed)
    found, age = rng.integers(1, 60, size), rng.integers(0, 20, size)
    cover, habitat, site = rng.normal(size=size), rng.integers(4, size=size), rng.integers(sites, size=size)
    eta = 2.6 + 0.3 * cover + 0.1 * habitat + rng.normal(0, site_sd, sites)[site]
    return _followed(rng, found, age, eta, cover, habitat).assign(site=site)


def crossed(size: int, females: int, seed: int = 1, sites: int = 40, years: int = 12) -> pd.DataFrame:
    """The same, with effects of site, year and female. A female keeps to one site, and nests in any year."""
    rng = np.random.default_rng(seed)
    found, age = rng.integers(1, 60, size), rng.integers(0, 20, size)
    cover, habitat = rng.normal(size=size), rng.integers(4, size=size)
    female, year = rng.integers(females, size=size), rng.integers(years, size=size)
    groups = {"site": rng.integers(sites, size=females)[female], "year": year, "female": female}
    eta = 2.6 + 0.3 * cover + 0.1 * habitat
    for name, number, sd in (("site", sites, 0.4), ("year", years, 0.3), ("female", females, 0.5)):
        eta += rng.normal(0, sd, number)[groups[name]]
    return _followed(rng, found, age, eta, cover, habitat).assign(**groups)


def frail(size: int, seed: int = 1) -> pd.DataFrame:
    """The same, with an effect for each nest."""
    rng = np.random.default_rng(seed)
    found, age = rng.integers(1, 60, size), rng.integers(0, 20, size)
    cover, habitat = rng.normal(size=size), rng.integers(4, size=size)
    eta = 2.6 + 0.3 * cover + rng.normal(0, 0.8, size)
    return _followed(rng, found, age, eta, cover, habitat).assign(nest=np.arange(size))


def landscape(size: int, seed: int = 1) -> pd.DataFrame:
    """The same, with a slope of cover that differs between 30 sites, a bend in it, and a surface in space."""
    rng = np.random.default_rng(seed)
    found, age = rng.integers(1, 60, size), rng.integers(0, 20, size)
    cover, habitat, site = rng.normal(size=size), rng.integers(4, size=size), rng.integers(30, size=size)
    (east, north), effects = rng.uniform(0, 10, (2, size)).round(3), rng.normal(0, 0.35, (2, 30))
    eta = 2.8 + effects[0, site] + (0.3 + effects[0, site] / 2 + effects[1, site]) * cover - 0.15 * cover**2
    eta += 0.5 * np.sin(east / 2) * np.cos(north / 2)
    return _followed(rng, found, age, eta, cover, habitat).assign(site=site, east=east, north=north)


def _followed(
    rng: np.random.Generator, found: NDArray, age: NDArray, eta: NDArray, cover: NDArray, habitat: NDArray
) -> pd.DataFrame:
    size = len(found)
    lived, alive = np.zeros(size, int), np.ones(size, bool)
    for day in range(FLEDGING_AGE):
        followed = alive & (age + day < FLEDGING_AGE)
        alive &= ~followed | (rng.random(size) < expit(eta + 0.02 * (age + day)))
        lived += followed & alive
    seen = np.where(alive, lived, lived // VISIT_EVERY * VISIT_EVERY)
    checked = np.where(alive, seen, np.minimum(seen + VISIT_EVERY, FLEDGING_AGE - age))
    return pd.DataFrame(
        {
            "FirstFound": found,
            "LastPresent": found + seen,
            "LastChecked": found + checked,
            "Fate": (~alive).astype(int),
            "AgeFound": age,
            "cover": cover.round(6),
            "habitat": pd.Categorical.from_codes(habitat, HABITATS),
        }
    )


def missed(size: int, seed: int = 1) -> pd.DataFrame:
    """Broods counted every four days, each with its own chance that a chick is seen."""
    rng = np.random.default_rng(seed)
    alive, seen, counts = rng.integers(2, 5, size), expit(rng.normal(1.5, 1, size)), []
    for age in range(0, 29, 4):
        counts.append(
            pd.DataFrame({"brood": range(size), "age": age, "count": rng.binomial(alive, seen if age else 1)})
        )
        alive = rng.binomial(alive, 0.96**4)
    return pd.concat(counts).sort_values(["brood", "age"])


def broods(size: int, seed: int = 1) -> pd.DataFrame:
    """Counts of broods every 3 to 9 days, with beta-binomial losses."""
    rng, rows = np.random.default_rng(seed), []
    for brood in range(size):
        age, count, cover, year = 0, rng.integers(3, 10), round(rng.normal(), 6), rng.integers(2019, 2022)
        while age < 36:
            rows.append((brood, age, count, cover, year))
            if count == 0:
                break
            days = rng.integers(3, 10)
            mu = np.exp(-days * np.exp(-3.5 - 0.3 * cover + 0.2 * (year - 2020)))
            age, count = age + days, rng.binomial(count, rng.beta(3 * mu, 3 * (1 - mu)))
    return pd.DataFrame(rows, columns=["brood", "age", "count", "cover", "year"])
