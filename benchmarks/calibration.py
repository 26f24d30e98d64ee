"""Do 95% limits cover, and do 5% tests reject 5%? python benchmarks/calibration.py [limits|tests] [RUNS]

Each run has 83 broods, as in Manly and Schmutz (2001), drawn here without nestglm's simulator.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
import synthetic
from scipy import special
from scipy.optimize import brentq

import nestglm as ng

BROODS, LAST_AGE, AGES = 83, 38, [5, 10, 20, 35]
DSR = np.repeat([0.92, 0.96, 0.99], [10, 10, LAST_AGE - 20])
MODEL = "dsr ~ age_block"
# The counts, and the family that is fitted to them.
CELLS = [
    ("independent", "binomial"),
    ("rho .3", "binomial"),
    ("rho .3", "betabinomial"),
    ("D 2", "normal"),
    ("D 4", "normal"),
]
# Cutting draws at 0 raises survival above the truth. These cells move each mean back to where it belongs.
MEAN_KEPT = [("D 2, mean kept", "normal"), ("D 4, mean kept", "normal")]


def survivors(rng: np.random.Generator, counts: str, n: int, mu: float) -> int:
    if counts == "independent":
        return rng.binomial(n, mu)
    if counts == "rho .3":
        return rng.binomial(n, rng.beta(mu * 0.7 / 0.3, (1 - mu) * 0.7 / 0.3))
    sd = np.sqrt(float(counts[2]) * n * mu * (1 - mu))
    return max(0, round(rng.normal(centre_for(n * mu, sd) if "mean kept" in counts else n * mu, sd)))


def centre_for(mean: float, sd: float) -> float:
    """The centre of a normal whose draws, rounded and cut at 0, have this mean."""
    return brentq(lambda centre: special.ndtr((centre - np.arange(0.5, 200)) / sd).sum() - mean, -50, 100)


def draw_study(rng: np.random.Generator, counts: str) -> ng.Study:
    """Broods of 2 to 7, first seen at ages 0 to 4 and then every 3 to 12 days. `noise` has no effect."""
    rows = []
    for brood in range(BROODS):
        age, count, noise = rng.integers(0, 5), rng.integers(2, 8), rng.normal()
        rows.append((brood, age, count, noise))
        while count > 0 and (following := age + rng.integers(3, 13)) <= LAST_AGE:
            age, count = following, survivors(rng, counts, count, DSR[age:following].prod())
            rows.append((brood, age, count, noise))
    return ng.read_broods(pd.DataFrame(rows, columns=["brood", "age", "count", "noise"]), age_blocks=[10, 20])


def coverage_run(counts: str, family: str, seed: int) -> np.ndarray:
    """Model, robust and bootstrap limits by age: 1 if they cover, 0 if not, NaN if there are none."""
    warnings.simplefilter("ignore", ng.NestglmWarning)
    study = draw_study(np.random.default_rng(seed), counts)
    fit = ng.fit(MODEL, study, family=family)
    if not fit.converged:
        return np.full((4, len(AGES)), np.nan)
    sources = (fit, ng.fit(MODEL, study, family=family, cov="robust"), fit.bootstrap(399, seed=seed))
    frames, truth = [source.survival(AGES) for source in sources], np.cumprod(DSR)[np.array(AGES) - 1]
    covered = [((f["lower"] <= truth) & (truth <= f["upper"])).where(f["lower"].notna()) for f in frames]
    return np.array([*covered, frames[0]["estimate"] - truth], float)


def coverage(runs: int) -> None:
    print(
        f"| Counts | Family | Limits | {' | '.join(f'Age {age}' for age in AGES)} |\n|---|---|---|{'--:|' * 4}"
    )
    for counts, family in CELLS + MEAN_KEPT:
        results = np.array(
            joblib.Parallel(-1)(joblib.delayed(coverage_run)(counts, family, s) for s in range(runs))
        )
        *shares, bias = np.nanmean(results, axis=0)
        for name, row in zip(("model", "robust", "bootstrap"), shares, strict=True):
            print(f"| {counts} | {family} | {name} | {' | '.join(f'{share:.1%}' for share in row)} |")
        lost = np.isnan(results).any(axis=(1, 2)).sum()
        print(
            f"| | | (bias; {lost} runs without limits) | {' | '.join(f'{x:+.3f}' for x in bias)} |",
            flush=True,
        )


def rejection_run(counts: str, family: str, seed: int) -> list[float]:
    """The p-values of a term that has no effect, of rho where it is 0, and of the goodness of fit."""
    warnings.simplefilter("ignore", ng.NestglmWarning)
    rng = np.random.default_rng(seed)
    if counts == "nests":
        study = ng.read(synthetic.nests(200, seed + 1000).assign(noise=rng.normal(size=200)))
        model = "dsr ~ age + cover + habitat"
    else:
        study, model = draw_study(rng, counts), MODEL
    fit = ng.fit(model, study, family=family)
    try:
        term = ng.lrt(fit, ng.fit(f"{model} + noise", study, family=family)).pvalue
        rho = ng.lrt(fit, ng.fit(f"{model}; rho ~ 1", study)).pvalue if counts == "independent" else np.nan
        return [term, rho, fit.gof(99, seed=seed).pvalue]
    except ng.FitError:
        return [np.nan] * 3


def rejections(runs: int) -> None:
    print(
        "| Data | Family | `lrt` of a term | `lrt` of `rho` | `gof` | Runs lost |\n|---|---|--:|--:|--:|--:|"
    )
    for counts, family in [CELLS[0], *CELLS[2:], ("nests", "binomial")]:
        pvalues = pd.DataFrame(
            joblib.Parallel(-1)(joblib.delayed(rejection_run)(counts, family, s) for s in range(runs))
        )
        shares = [f"{(p.dropna() < 0.05).mean():.1%}" if p.notna().any() else "" for _, p in pvalues.items()]
        print(f"| {counts} | {family} | {' | '.join(shares)} | {pvalues[0].isna().sum()} |", flush=True)


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if not word.isdigit()] or ["limits", "tests"]
    for word in chosen:
        {"limits": coverage, "tests": rejections}[word](
            next((int(w) for w in sys.argv[1:] if w.isdigit()), 500)
        )
        print()
