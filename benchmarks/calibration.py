"""Do 95% limits cover, and do 5% tests reject 5%? python benchmarks/calibration.py [PART ...] [RUNS]

The parts are designs, limits, bootstrap, random, tests and power. Each prints its table of docs/evidence.md.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import calibration_data as data
import calibration_designs
import joblib
import numpy as np
import pandas as pd
from scipy.special import expit

import nestglm as ng

Rows = Iterator[list[Any]]
AGES, MODEL = [5, 10, 20, 35], "dsr ~ age_block"
SURVIVAL = np.cumprod(data.BROOD_DSR)[np.array(AGES) - 1]
# The counts, and the families that are fitted to them.
FAMILIES = {
    "independent": ["binomial", "quasibinomial"],
    "rho .3": ["binomial", "betabinomial", "quasibinomial", "quasipoisson"],
    **{
        counts: ["normal", "quasibinomial", "quasipoisson"]
        for counts in ("mixing", "D 2, mean kept", "D 4, mean kept", "D 4")
    },
}
# With 19 simulations, a p-value of 0.05 means that none reached the observed statistic.
SIMULATIONS = 19


def each_seed(run: Callable[..., Any], runs: int, *arguments: Any) -> list[Any]:
    return joblib.Parallel(-1)(joblib.delayed(quietly)(run, seed, arguments) for seed in range(runs))


def repeat(run: Callable[..., Any], runs: int, *arguments: Any) -> np.ndarray:
    """The results of a run from each seed."""
    return np.array(each_seed(run, runs, *arguments), float)


def quietly(run: Callable[..., Any], seed: int, arguments: tuple[Any, ...]) -> Any:
    warnings.simplefilter("ignore", ng.NestglmWarning)
    return run(np.random.default_rng(seed), *arguments)


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))


def judged(frame: pd.DataFrame, truth: Any, converged: bool = True) -> np.ndarray:
    """By row: whether the limits cover, and the error of the estimate. Both are NaN without limits."""
    covered = (frame["lower"] <= truth) & (truth <= frame["upper"])
    return np.where(frame["lower"].notna() & converged, [covered, frame["estimate"] - truth], np.nan)


def percent(results: np.ndarray) -> list[str]:
    return ["" if np.isnan(column).all() else f"{np.nanmean(column):.1%}" for column in results.T]


def lost(results: np.ndarray) -> int:
    return int(np.isnan(results.reshape(len(results), -1)).any(axis=1).sum())


def design_run(rng: np.random.Generator, name: str) -> dict[str, np.ndarray]:
    """A quantity that is refused, or whose fit did not converge, is absent."""
    results = {}
    with suppress(ng.NestglmError):
        for quantity, predict, truth in calibration_designs.DESIGNS[name](rng):
            with suppress(ng.NestglmError):
                results[quantity] = judged(predict(), truth)[:, 0]
    return results


def designs(runs: int = 1000) -> Rows:
    yield ["Design", "Quantity", "Coverage", "Bias", "No estimate"]
    for name in calibration_designs.DESIGNS:
        found = each_seed(design_run, runs, name)
        for number, quantity in enumerate(max(found, key=len)):
            covered, errors = np.array([run.get(quantity, [np.nan] * 2) for run in found]).T
            cells = f"{np.nanmean(covered):.1%}", f"{np.nanmean(errors):+.3f}", lost(covered)
            yield ["" if number else name, quantity, *cells]


def read_broods(rng: np.random.Generator, counts: str) -> ng.Study:
    return ng.read_broods(data.broods(rng, counts), age_blocks=[10, 20])


def kinds_of_limits(counts: str) -> list[tuple[str, str]]:
    """A quasi-likelihood has robust confidence intervals only."""
    kinds = ((family, cov) for family in FAMILIES[counts] for cov in ("model", "robust"))
    return [(family, cov) for family, cov in kinds if cov == "robust" or not family.startswith("quasi")]


def limits_run(rng: np.random.Generator, counts: str) -> list[np.ndarray]:
    study = read_broods(rng, counts)
    fits = [ng.fit(MODEL, study, family=family, cov=cov) for family, cov in kinds_of_limits(counts)]
    return [judged(fit.survival(AGES), SURVIVAL, fit.converged) for fit in fits]


def coverage_cells(results: np.ndarray) -> list[Any]:
    bias = np.nanmean(results[:, 1], axis=0)
    return [*percent(results[:, 0]), f"{bias[np.abs(bias).argmax()]:+.3f}", lost(results)]


COVERAGE = [*(f"Age {age}" for age in AGES), "Largest bias", "Runs lost"]


def limits(runs: int = 1000) -> Rows:
    yield ["Counts", "Family", "Limits", *COVERAGE]
    for counts in FAMILIES:
        results = repeat(limits_run, runs, counts)
        for number, kind in enumerate(kinds_of_limits(counts)):
            yield [counts, *kind, *coverage_cells(results[:, number])]


def bootstrap_run(rng: np.random.Generator, counts: str, family: str) -> np.ndarray:
    fit = ng.fit(MODEL, read_broods(rng, counts), family=family)
    if not fit.converged:
        return np.full((2, len(AGES)), np.nan)
    return judged(fit.bootstrap(199, seed_from(rng)).survival(AGES), SURVIVAL)


def bootstrap(runs: int = 300) -> Rows:
    yield ["Counts", "Family", *COVERAGE]
    for cell in (("rho .3", "binomial"), ("rho .3", "betabinomial"), ("D 4, mean kept", "quasibinomial")):
        yield [*cell, *coverage_cells(repeat(bootstrap_run, runs, *cell))]


SDS = {"site": 0.5, "plot": 0.4, "year": 0.4, "female": 0.4, "nest": 1.0}
THREE = "(1|site) + (1|year) + (1|female)"
# The random intercepts, the latest age at which nests are found, and whether the fit allows for that.
DESIGNS = [
    *((terms, 15, False) for terms in ("(1|site)", "(1|site/plot)", "(1|site) + (1|year)", THREE)),
    (THREE, 0, False),
    ("(1|nest)", 15, False),
    ("(1|nest)", 15, True),
]
FIXED = [3.2, 0.4, 0.3]


def random_run(rng: np.random.Generator, terms: str, latest: int, late_entry: bool) -> np.ndarray:
    laid, plot = data.season(rng, 1000), rng.integers(160, size=1000)
    laid = laid.assign(site=plot // 4, plot=plot, year=rng.integers(12, size=1000), nest=range(1000))
    laid = laid.assign(female=rng.integers(300, size=1000), grass=rng.normal(size=40)[laid["site"]])
    eta = FIXED[0] + laid[["x", "grass"]].to_numpy() @ FIXED[1:]
    eta += sum(rng.normal(0, sd, 1000)[laid[column]] for column, sd in SDS.items() if column in terms)
    nests = data.found_nests(rng, laid, np.tile(expit(eta)[:, None], data.PERIOD), latest)
    fit = ng.fit(f"dsr ~ x + grass + {terms}", nests, late_entry=late_entry)
    return judged(fit.to_frame().loc["dsr"], FIXED, fit.converged)


def random(runs: int = 500) -> Rows:
    yield [
        "Intercepts",
        "Found",
        "Intercept",
        "Of the nest",
        "Of the site",
        "Bias of the intercept",
        "Runs lost",
    ]
    for terms, latest, late_entry in DESIGNS:
        results = repeat(random_run, runs, terms, latest, late_entry)
        name = "`" + terms.replace("|", "\\|") + "`" + ", `late_entry=True`" * late_entry
        bias = f"{np.nanmean(results[:, 1, 0]):+.3f}"
        yield [name, "late" if latest else "at laying", *percent(results[:, 0]), bias, lost(results)]


def tests_run(rng: np.random.Generator, counts: str, family: str) -> list[float]:
    """The p-values of a term that has no effect, of rho where it is 0, and of the goodness of fit."""
    if counts == "nests":
        laid, model = data.season(rng, 300), "dsr ~ age + x"
        dsr = data.daily_rates(laid, lambda age, day, x: 2.8 + 0.03 * age + 0.4 * x)
        study = ng.read(data.found_nests(rng, laid, dsr))
    else:
        study, model = read_broods(rng, counts), MODEL
    fit, larger = (ng.fit(formula, study, family=family) for formula in (model, f"{model} + noise"))
    if family == "quasibinomial":
        return [larger.pvalues["dsr", "noise"], np.nan, np.nan]
    try:
        rho = ng.lrt(fit, ng.fit(f"{model}; rho ~ 1", study)).pvalue if counts == "independent" else np.nan
        return [ng.lrt(fit, larger).pvalue, rho, fit.gof(SIMULATIONS, seed_from(rng)).pvalue]
    except ng.FitError:
        return [np.nan] * 3


def rejected(pvalues: np.ndarray) -> list[str]:
    return percent(np.where(np.isnan(pvalues), np.nan, pvalues <= 0.05))


def tests(runs: int = 400) -> Rows:
    yield ["Data", "Family", "A term", "`rho`", "`gof`", "Runs lost"]
    cells = [
        ("independent", "binomial"),
        ("rho .3", "betabinomial"),
        ("D 4", "normal"),
        ("mixing", "quasibinomial"),
    ]
    for cell in [*cells, ("nests", "binomial")]:
        pvalues = repeat(tests_run, runs, *cell)
        yield [*cell, *rejected(pvalues), lost(pvalues[:, 0])]


MISSED, CAUSES = "dsr ~ 1; detection ~ 1", "risk ~ 1"
FAULTS = [
    (MISSED, "", "nothing"),
    (MISSED, "age", "survival rises with age"),
    (MISSED, "rho", "siblings die together, with `rho` 0.33"),
    (MISSED, "hiding", "a whole brood hides at 8% of counts"),
    (CAUSES, "", "nothing"),
    (CAUSES, "age", "one cause gives way to the other with age, at the same total risk"),
]


def power_run(rng: np.random.Generator, model: str, fault: str) -> list[float]:
    if model == MISSED:
        study = ng.read_broods(data.missed_broods(rng, fault))
    else:
        study = ng.read_nests(data.nests_with_causes(rng, fault), cause="cause")
    return [ng.fit(model, study).gof(SIMULATIONS, seed_from(rng)).pvalue]


def power(runs: int = 200) -> Rows:
    yield ["Model", "What it misses", "`gof` rejects"]
    for model, fault, words in FAULTS:
        yield [
            f"`{model}`",
            words,
            *rejected(repeat(power_run, runs if not fault else runs // 4, model, fault)),
        ]


def print_table(rows: Rows) -> None:
    """In Markdown, a row at a time. Columns of numbers are set to the right."""
    header, first = next(rows), next(rows)
    rule = ["---" if str(cell).strip("+-.%0123456789") else "--:" for cell in first]
    for row in (header, rule, first):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


PARTS = {part.__name__: part for part in (designs, limits, bootstrap, random, tests, power)}

if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:] if word.isdigit()]
    chosen = [word for word in sys.argv[1:] if not word.isdigit()]
    if len(sizes) > 1 or not set(chosen) <= set(PARTS):
        sys.exit(__doc__)
    for name in chosen or PARTS:
        print_table(PARTS[name](*sizes))
