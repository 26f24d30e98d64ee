"""nestglm and R side by side, on the same seeded data: python benchmarks/speed.py [WORD ...]

R needs lme4, glmmTMB and mgcv. It is handed its rows ready-made, while nestglm's time includes reading and checking
the data frame, unless the row says otherwise.
Words choose the rows whose names hold them; "costs" and "scale" choose the other two tables.
"""

import compileall
import gc
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import synthetic

import nestglm as ng

PLAIN, AGED = "dsr ~ cover + habitat", "dsr ~ age + cover + habitat"
CROSSED = f"{PLAIN} + (1|site) + (1|year) + (1|female)"
SLOPE, SURFACE = "dsr ~ cover + (1 + cover|site)", "dsr ~ s(east, north)"
HERE = Path(__file__).parent


class Work(NamedTuple):
    name: str
    r_work: str
    target: float | None
    runs: int
    data: Callable[[], pd.DataFrame]
    task: Callable[[Any], Any]
    read_first: bool = False


def with_noise(frame: pd.DataFrame) -> pd.DataFrame:
    rng = np.random.default_rng(2)
    return frame.assign(**{f"z{number}": rng.normal(size=len(frame)).round(6) for number in range(1, 6)})


def errors_of(formula: str, **options: str) -> Callable[[pd.DataFrame | ng.Study], ng.Fit]:
    def task(frame: pd.DataFrame | ng.Study) -> ng.Fit:
        fit = ng.fit(formula, frame, **options)
        assert fit.converged and np.isfinite(fit.bse["dsr"].to_numpy()).all()
        return fit

    return task


def from_file(saved: tuple[Path, ng.Spec]) -> ng.Fit:
    return errors_of(PLAIN)(ng.read(saved[0], spec=saved[1]))


def bootstrap_of(formula: str) -> Callable[[pd.DataFrame], None]:
    def task(frame: pd.DataFrame) -> None:
        assert len(ng.fit(formula, frame).bootstrap(1000, seed=1, n_jobs=2).params) == 1000

    return task


def many() -> pd.DataFrame:
    return synthetic.nests(100_000)


def few() -> pd.DataFrame:
    return synthetic.nests(600)


WORKS = [
    Work("100,000 nests, a number and a four-level factor", "plain", 6, 7, many, errors_of(PLAIN)),
    Work("100,000 nests with daily age", "aged", 12, 3, many, errors_of(AGED)),
    Work("600 nests with daily age", "aged", 1.5, 30, few, errors_of(AGED)),
    Work(
        "300 broods, beta-binomial, loglog",
        "broods",
        8,
        7,
        lambda: synthetic.broods(300),
        errors_of("dsr ~ cover + factor(year)", family="betabinomial", link="loglog"),
    ),
    Work(
        "600 nests in 15 sites, random intercept",
        "sites",
        2,
        5,
        lambda: synthetic.nests(600, site_sd=0.4),
        errors_of(f"{PLAIN} + (1|site)", link="loglog"),
    ),
    *(
        Work(
            f"{size:,} nests, crossed: 40 sites, 12 years, {females:,} females",
            "crossed",
            8 if size == 1_000 else 5,
            runs,
            partial(synthetic.crossed, size, females),
            errors_of(CROSSED, link="loglog"),
            read_first=True,
        )
        for size, females, runs in ((1_000, 300, 5), (20_000, 4_000, 1))
    ),
    *(
        Work(
            f"{size:,} nests, {name}",
            r_work,
            target,
            5 if size == 1_000 else 1,
            partial(synthetic.landscape, size),
            errors_of(formula, link="loglog"),
            read_first=True,
        )
        for name, r_work, formula, targets in (
            ("a correlated slope", "slope", SLOPE, (10, 10)),
            ("a curve", "curve", "dsr ~ s(cover)", (1, 5)),
            ("a surface", "surface", SURFACE, (1, 5)),
            ("a curve, beside discrete `bam`", "bam_curve", "dsr ~ s(cover)", (None, None)),
            ("a surface, beside discrete `bam`", "bam_surface", SURFACE, (None, None)),
        )
        for size, target in zip((1_000, 20_000), targets, strict=True)
        if target or size > 1_000
    ),
    Work(
        "1,000 bootstrap refits of the 600 nests with age, two cores",
        "bootstrap",
        8,
        3,
        few,
        bootstrap_of(AGED),
    ),
    Work("1,000 bootstrap refits without age, two cores", "plain_bootstrap", 10, 3, few, bootstrap_of(PLAIN)),
    Work("600 nests without age, from a `Study`", "plain", 1, 30, few, errors_of(PLAIN), read_first=True),
    Work("600 nests without age, from a CSV file and its saved reading", "file", 1, 30, few, from_file),
    Work(
        "dredge of 256 models, 600 nests with age",
        "dredge",
        12,
        3,
        lambda: with_noise(few()),
        lambda frame: ng.dredge(f"{AGED} + z1 + z2 + z3 + z4 + z5", frame),
    ),
]


def best_time(task: Callable[[], Any], runs: int) -> tuple[float, Any]:
    times = []
    for _ in range(runs):
        gc.collect()
        began = time.perf_counter()
        result = task()
        times.append(time.perf_counter() - began)
    return min(times), result


def rows_for_r(frame: pd.DataFrame, by_day: bool) -> pd.DataFrame:
    """The intervals; or a row for each day survived, and one at its midpoint for each failure."""
    rows = ng.read(frame).intervals
    if not by_day:
        return rows
    survived = rows["k"] == 1
    daily = rows.loc[rows.index.repeat(np.where(survived, rows["days"], 1).astype(int))]
    elapsed = np.where(daily["k"] == 1, daily.groupby(level=0).cumcount(), (daily["days"] - 1) / 2)
    return daily.assign(age=daily["age"] + elapsed, days=np.where(daily["k"] == 1, 1, daily["days"]))


def agreement(work: Work, fit: ng.Fit, found: list[float]) -> str:
    deviance, *coefficients = found
    if not coefficients:
        assert abs(fit.deviance - deviance) < 5, f"{work.name}: nestglm and mgcv disagree"
        return f"deviance within {abs(fit.deviance - deviance):.2f}"
    gap = np.abs((fit.params["dsr"] - coefficients) / fit.bse["dsr"]).max()
    if work.r_work == "aged":
        assert gap < 1, f"{work.name}: the coefficients differ by {gap} standard errors"
        return f"within {gap:.2f} SE (R uses midpoints)"
    assert abs(fit.deviance - deviance) < 1e-3 and gap < 0.01, f"{work.name}: nestglm and R disagree"
    return "same deviance and coefficients"


def compare(work: Work, folder: Path) -> str:
    frame, path = work.data(), folder / "rows.csv"
    rows_for_r(frame, by_day=work.r_work in ("aged", "bootstrap", "dredge")).to_csv(path, index=False)
    command = ["Rscript", str(HERE / "speed.R"), work.r_work, str(path), str(work.runs)]
    theirs, *found = map(
        float, subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    )
    data: Any = ng.read(frame) if work.read_first else frame
    if work.task is from_file:
        frame.to_csv(path, index=False)
        data = path, ng.check(path).spec
    ours, result = best_time(lambda: work.task(data), max(work.runs, 3))
    target = "" if work.target is None else f"{work.target:g}" + " (missed)" * (theirs / ours < work.target)
    cells = [work.name, seconds(ours), seconds(theirs), f"{theirs / ours:.1f}", target]
    return f"| {' | '.join([*cells, agreement(work, result, found) if found else ''])} |"


def seconds(value: float) -> str:
    return f"{value:.2f} s" if value >= 1 else f"{1000 * value:.3g} ms"


def in_own_process(path: Path, formula: str, runs: int, link: str = "logit") -> tuple[float, float]:
    """The best time to read a file and fit it, and the process's peak memory in GB."""
    output = subprocess.run(
        [sys.executable, __file__, "--one", str(path), formula, str(runs), link],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    took, peak = map(float, output.split())
    return took, peak


def run_one(path: str, formula: str, runs: str, link: str) -> None:
    took, converged = best_time(lambda: ng.fit(formula, path, link=link).converged, int(runs))
    assert converged
    # Linux's own figure for this process: getrusage would include the parent's peak.
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    print(took, int(peak.split()[1]) * 1024 / 1e9)


def growth(studies: dict[str, Callable[[], pd.DataFrame]], path: Path, formula: str, link: str) -> None:
    """A row for each study, which is ten times the size of the one before."""
    before = None
    for name, data in studies.items():
        data().to_csv(path, index=False)
        took, peak = in_own_process(path, formula, 3, link)
        times = "" if before is None else f"{took / before:.1f}" + " (missed)" * (took > 12 * before)
        print(f"| {name} | {seconds(took)} | {times} | {peak:.2f} GB{' (missed)' * (peak > 2)} |", flush=True)
        before = took


def scale(folder: Path) -> None:
    print(
        "\n| From a CSV file | Time | Growth (at most 12) | Peak memory (at most 2 GB) |\n|---|--:|--:|--:|"
    )
    path = folder / "nests.csv"
    aged = {
        f"{size:,} nests with daily age": partial(synthetic.nests, size) for size in (10**4, 10**5, 10**6)
    }
    growth(aged, path, AGED, "logit")
    crossed = {
        f"{size:,} nests, crossed, with {size // 5:,} females": partial(synthetic.crossed, size, size // 5)
        for size in (20_000, 200_000)
    }
    growth(crossed, path, CROSSED, "loglog")
    for name, formula in (
        ("a correlated slope", SLOPE),
        ("a curve", "dsr ~ s(cover)"),
        ("a surface", SURFACE),
    ):
        sizes = {f"{size:,} nests, {name}": partial(synthetic.landscape, size) for size in (20_000, 200_000)}
        growth(sizes, path, formula, "loglog")
    synthetic.nests(100_000, sites=200).to_csv(path, index=False)
    took, peak = in_own_process(path, "dsr ~ age + cover + factor(site)", 1)
    print(f"| 100,000 nests, daily age and a factor of 200 levels | {seconds(took)} | | {peak:.2f} GB |")

    few().to_csv(path, index=False)
    command = [sys.executable, "-m", "nestglm", "fit", str(path), "dsr ~ 1", PLAIN, AGED, "--period", "30"]
    # pip compiles what it installs, but a checkout may be compiled anew at every start.
    compileall.compile_dir(Path(ng.__file__).parent, quiet=1)
    took, _ = best_time(lambda: subprocess.run(command, capture_output=True, check=True), 5)
    print(f"| `nestglm fit`, three models of 600 nests, start-up included | {seconds(took)} | | |")


def own_costs() -> None:
    """What an addition costs, beside the same work without it."""
    broods, small, large = (
        ng.read(synthetic.missed(340)),
        *(ng.read(synthetic.crossed(n, n // 4)) for n in (1_000, 20_000)),
    )
    nests = ng.read(synthetic.frail(300))

    def sampled(late_entry: bool) -> None:
        ng.fit("dsr ~ cover + (1|nest)", nests, late_entry=late_entry).posterior(500, 1, seed=1)

    def fit_and_success(study: ng.Study) -> None:
        ng.fit(CROSSED, study).success(30)

    missed = ng.datasets.load("missed")
    pairs: list[tuple[str, Callable[[], Any], Callable[[], Any], float, int]] = [
        (
            "a detection model, with a random intercept on survival",
            partial(ng.fit, "dsr ~ age + (1|brood); detection ~ 1", missed),
            partial(ng.fit, "dsr ~ age; detection ~ 1", missed),
            15,
            5,
        ),
        (
            "a detection model, with a random intercept of sd 1 on detection",
            partial(ng.fit, "dsr ~ age; detection ~ (1|brood)", broods),
            partial(ng.fit, "dsr ~ age; detection ~ 1", broods),
            15,
            5,
        ),
        (
            "a posterior of 300 nests, with `late_entry`",
            partial(sampled, True),
            partial(sampled, False),
            5,
            2,
        ),
        *(
            (
                f"{study.n_units:,} nests, crossed, with `success`",
                partial(fit_and_success, study),
                partial(ng.fit, CROSSED, study),
                4,
                5,
            )
            for study in (small, large)
        ),
    ]
    print("\n| Work | With | Without | Times as long | At most |\n|---|--:|--:|--:|--:|")
    for name, added, plain, most, runs in pairs:
        longer, shorter = (best_time(task, runs)[0] for task in (added, plain))
        verdict = f"{most}" + " (missed)" * (longer > most * shorter)
        print(
            f"| {name} | {seconds(longer)} | {seconds(shorter)} | {longer / shorter:.1f} | {verdict} |",
            flush=True,
        )


def main(words: list[str]) -> None:
    r_version = subprocess.run(["Rscript", "--version"], capture_output=True, text=True, check=True)
    print(
        f"{os.cpu_count()} cores, {platform.machine()}; Python {platform.python_version()}, numpy {np.__version__}, "
        f"pandas {pd.__version__}; {(r_version.stdout or r_version.stderr).strip()}\n"
    )
    print("| Work | nestglm | R | Times faster | Target | Agreement |\n|---|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        for work in WORKS:
            if not words or any(word in work.name for word in words):
                print(compare(work, Path(folder)), flush=True)
        if not words or "costs" in words:
            own_costs()
        if not words or "scale" in words:
            scale(Path(folder))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ng.NestglmWarning)
    if sys.argv[1:2] == ["--one"]:
        run_one(*sys.argv[2:])
    else:
        main(sys.argv[1:])
