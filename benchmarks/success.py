"""Is success unbiased, do its limits cover, and is it quick? python benchmarks/success.py [coverage|time] [SIZE]

Each part prints a table of the manual. SIZE is the runs in each row, or the nests of the large study.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import calibration_data as data
import numpy as np
import pandas as pd
import synthetic
from calibration import judged, print_table, repeat
from scipy.special import expit

import nestglm as ng

LAID, SITES, FIRST_DAYS = 400, 30, np.arange(1, 61)
# One season's rain, the same in every run, since success is for the weather that the study had.
RAIN = np.random.default_rng(0).exponential(8, 90) * (np.random.default_rng(1).random(90) < 0.25)


class Season(NamedTuple):
    """`logit` is the true logit of daily survival, by age, day and `x`. Nests are found at ages up to `latest`."""

    model: str
    logit: Callable[..., np.ndarray]
    latest: int = 15
    site_sd: float = 0.0


SEASONS = {
    "found late": Season("dsr ~ age", lambda age, day, x: 2.8 + 0.03 * age),
    "found late, seasonal trend": Season("dsr ~ day", lambda age, day, x: 4.5 - 0.03 * day),
    "found at laying, strong covariate": Season("dsr ~ x", lambda age, day, x: 3.2 + x, latest=0),
    "found late, strong covariate": Season("dsr ~ x", lambda age, day, x: 3.2 + x),
    "all three": Season("dsr ~ age + day + x", lambda age, day, x: 4.1 + 0.03 * age - 0.03 * day + x),
    "found late, losses on wet days": Season(
        "dsr ~ I(rain > 0)", lambda age, day, x: 4 - 2 * (RAIN[day] > 0)
    ),
    "found late, covariate, 30 sites": Season("dsr ~ x + (1|site)", lambda age, day, x: 3.2 + x, site_sd=0.5),
}


def truth(season: Season, effects: np.ndarray) -> float:
    """The share of all nests laid in sites with these effects that succeed, integrated over their dates and `x`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    sites, counts = np.unique(effects, return_counts=True)
    days = FIRST_DAYS[:1] if season.site_sd else FIRST_DAYS  # the design with sites has no trend
    day, x, site = (axis.ravel() for axis in np.meshgrid(days, nodes, sites, indexing="ij"))
    survival = rates(season, pd.DataFrame({"day": day, "x": x}), site).prod(axis=1)
    return float(np.average(survival, weights=np.tile(np.outer(weights, counts).ravel(), len(days))))


def rates(season: Season, laid: pd.DataFrame, effects: np.ndarray) -> np.ndarray:
    age, day, x = np.arange(data.PERIOD), *(laid[name].to_numpy()[:, None] for name in ("day", "x"))
    return expit(season.logit(age, day + age, x) + effects[:, None] + 0 * age)


def run(rng: np.random.Generator, name: str) -> np.ndarray:
    season, laid = SEASONS[name], data.season(rng, LAID).assign(site=rng.integers(SITES, size=LAID))
    effects = rng.normal(0, season.site_sd, SITES)[laid["site"]]
    nests = data.found_nests(rng, laid, rates(season, laid, effects), season.latest)
    fit = ng.fit(season.model, ng.read(nests, daily=pd.DataFrame({"day": range(len(RAIN)), "rain": RAIN})))
    success, true = fit.success(data.PERIOD), truth(season, effects)
    rivals = fit.survival(data.PERIOD)["estimate"][0], 1 - nests["Fate"].mean()
    return np.r_[judged(success, true, fit.converged)[:, 0], success["se"], true, np.array(rivals) - true]


def coverage(runs: int = 1000) -> Iterator[list[Any]]:
    yield [
        "Nests",
        "Model",
        "Truth",
        "Bias",
        "SD",
        "Mean SE",
        "Coverage",
        "Bias of `survival`",
        "Of apparent success",
    ]
    for name, season in SEASONS.items():
        covered, errors, se, true, *rivals = repeat(run, runs, name).T
        if lost := np.isnan(covered).sum():
            print(f"{name}: {lost} runs gave no limits, and count as misses.", file=sys.stderr)
        yield [
            *(
                name,
                "`" + season.model.replace("|", "\\|") + "`",
                f"{true.mean():.3f}",
                f"{np.nanmean(errors):+.3f}",
            ),
            *(f"{np.nanstd(errors):.3f}", f"{np.nanmean(se):.3f}", f"{np.nansum(covered) / runs:.1%}"),
            *(f"{np.nanmean(rival):+.3f}" for rival in rivals),
        ]


def least_time(work: Callable[..., Any], repeats: int, *arguments: Any) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start, result = time.process_time(), work(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def timing(large: int = 1_000_000) -> Iterator[list[Any]]:
    yield ["Model", "600 nests", f"{large:,} nests"]
    warnings.simplefilter("ignore", ng.NestglmWarning)
    studies = [
        (ng.read(synthetic.nests(size, site_sd=0.5)), repeats) for size, repeats in ((600, 30), (large, 2))
    ]
    for model in (
        "dsr ~ 1",
        "dsr ~ cover + habitat",
        "dsr ~ age + day",
        "dsr ~ age + cover",
        "alpha ~ cover; beta ~ 1",
        "dsr ~ cover + (1|site)",
    ):
        cells = []
        for study, repeats in studies:
            if "|" in model and study.n_units > 100_000:
                cells.append("")
                continue
            fitting, fit = least_time(ng.fit, repeats, model, study)
            cells.append(f"{least_time(fit.success, repeats, synthetic.FLEDGING_AGE)[0] / fitting:.2f}")
        yield ["`" + model.replace("|", "\\|") + "`", *cells]


PARTS = {"coverage": coverage, "time": timing}

if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:] if word.isdigit()]
    chosen = [word for word in sys.argv[1:] if not word.isdigit()]
    if not set(chosen) <= set(PARTS) or len(sizes) > (len(chosen) == 1):
        sys.exit(__doc__)
    for part in chosen or PARTS:
        print_table(PARTS[part](*sizes))
