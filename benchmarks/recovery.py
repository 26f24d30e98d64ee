"""Can the full model of eggs, young and mixed mortality be recovered? python benchmarks/recovery.py [STUDIES]

The studies are the size of Smith and others' (2005), and are drawn here without nestglm's simulator.
"""

import sys
import time
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import special

import nestglm as ng

FORMULA = "clutch.alpha ~ 1; clutch.rho ~ 1; alpha_r ~ pond; rho ~ age"
TRUTH = {
    ("clutch.alpha", "Intercept"): -5.0,
    ("clutch.rho", "Intercept"): 0.0,
    ("alpha_r", "Intercept"): -5.0,
    ("alpha_r", "pond"): -0.4,
    ("alpha_c", "Intercept"): -3.0,
    ("share", "Intercept"): -0.4,
    ("rho", "Intercept"): -0.5,
    ("rho", "age"): -0.03,
}
EGG_RATE, EGG_RHO, RANDOM_RATE, POND, CORRELATED_RATE, SHARE, RHO, RHO_DECAY = TRUTH.values()
FAMILIES, FLEDGING_AGE = 120, 56


def correlated_survivors(rng: np.random.Generator, count: int, mu: float, rho: float) -> int:
    return rng.binomial(count, rng.beta(mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1)))


def survivorships(age: float, pond: float) -> np.ndarray:
    """Of the random and the correlated part, each times its share."""
    rates = np.exp([RANDOM_RATE + POND * pond, CORRELATED_RATE])
    return special.expit(np.array([-SHARE, SHARE])) * np.exp(-rates * age)


def survivors(rng: np.random.Generator, count: int, start: int, end: int, pond: float) -> int:
    if start < 0:
        mu = np.exp(-np.exp(EGG_RATE) * (min(end, 0) - start))
        count, start = correlated_survivors(rng, count, mu, special.expit(EGG_RHO)), 0
    if end <= 0:
        return count
    before, after = survivorships(start, pond), survivorships(end, pond)
    if rng.random() < before[1] / before.sum():
        return correlated_survivors(rng, count, after[1] / before[1], np.exp(RHO + RHO_DECAY * start))
    return rng.binomial(count, after[0] / before[0])


def draw_study(rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for family in range(FAMILIES):
        pond, count = rng.normal(), rng.integers(5, 14)
        eggs = [rng.integers(-34, -20), rng.integers(-18, -3)] if rng.random() < 0.4 else []
        young = np.cumsum([rng.integers(1, 6), *rng.integers(3, 9, 20)])
        ages = [*eggs, *young[young <= FLEDGING_AGE]]
        for age, following in zip(ages, [*ages[1:], None], strict=True):
            rows.append((family, age, count, pond))
            if count == 0 or following is None:
                break
            count = survivors(rng, count, age, following, pond)
    return pd.DataFrame(rows, columns=["brood", "age", "count", "pond"])


def one_study(seed: int) -> tuple[pd.DataFrame, dict[str, float]]:
    warnings.simplefilter("ignore", ng.NestglmWarning)
    study = ng.read_broods(draw_study(np.random.default_rng(seed)))
    began = time.perf_counter()
    fit = ng.fit(FORMULA, study, link={"rho": "log"})
    took = time.perf_counter() - began
    from_truth = ng.fit(FORMULA, study, link={"rho": "log"}, start=TRUTH)
    estimates = fit.to_frame().assign(truth=list(TRUTH.values()))
    estimates.index = [f"`{parameter}`, {term}" for parameter, term in estimates.index]
    fledging = fit.fledging(FLEDGING_AGE, {"pond": 0}).assign(truth=survivorships(FLEDGING_AGE, 0).sum())
    outcome = {
        "intervals": len(study),
        "converged": fit.converged,
        "as good as a start at the truth": fit.deviance <= from_truth.deviance + 1e-3,
        "said to be inseparable": any("can't separate" in note for note in fit.notes),
        "said to have several maxima": any("different maxima" in note for note in fit.notes),
        "seconds": took,
    }
    return pd.concat([estimates, fledging.set_axis(["probability of fledging"])]), outcome


def main(studies: int) -> None:
    results = joblib.Parallel(-1)(joblib.delayed(one_study)(seed) for seed in range(studies))
    print("| Quantity | Truth | Bias | SD | Mean SE | Coverage | No limits |\n|---|--:|--:|--:|--:|--:|--:|")
    for name, rows in pd.concat([estimates for estimates, _ in results]).groupby(level=0, sort=False):
        truth, given = rows["truth"].iloc[0], rows.dropna(subset="lower")
        covered = ((given["lower"] <= truth) & (truth <= given["upper"])).mean()
        figures = (truth, given["estimate"].mean() - truth, given["estimate"].std(), given["se"].mean())
        print(
            f"| {name} | {' | '.join(f'{x:.3f}' for x in figures)} | {covered:.1%} | {len(rows) - len(given)} |"
        )
    print("\nMeans over the studies:")
    print(pd.DataFrame([outcome for _, outcome in results]).mean().round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
