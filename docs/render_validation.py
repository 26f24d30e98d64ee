"""Write the validation tables of evidence.md: each published value beside ours. This needs NESTGLM_DATA."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import nestglm as ng

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent / "tests"))
import reference  # noqa: E402

INTRODUCTION = """\
`python docs/render_validation.py` writes these tables, computing each of nestglm's values. The tests require
agreement to 0.001 in deviances and estimates (relative above 1), and to 1% in standard errors.

| Source | Meaning |
|---|---|
| MARK | Program MARK's output, published beside [the data](datasets.md) |
| R | `glm`, `glmer` (25 nodes) or `glmmTMB`, in R 4.2 |
| Direct | a separate, plain implementation of the likelihood in scipy |
| a paper's authors | recomputed from the figures that the paper prints |

Broods have `age_blocks=[10, 20]`. The goslings, chicks, ducklings, missed young and landscape are simulated.

### Fits

The last two columns are the largest differences from the source's figures, which are in `tests/reference.py`.

| Data | Model | Source | Its deviance | nestglm | Estimates | Standard errors |
|---|---|---|--:|--:|--:|--:|
"""
Line = tuple[str, float, float]


def table(title: str, lines: Iterable[Line]) -> str:
    rows = []
    for quantity, theirs, ours in lines:
        published = np.format_float_positional(theirs, trim="-")
        decimals = len(published.partition(".")[2])
        rows.append(f"| {quantity} | {published} | {ours:.{decimals}f} |\n")
    return f"\n{title}\n\n| Quantity | Source | nestglm |\n|---|--:|--:|\n{''.join(rows)}"


def fitted(row: reference.Row, folder: Path) -> str:
    fit = ng.fit(row.formula, reference.load(row.data, folder), **row.options)
    options = "".join(
        f", {value if isinstance(value, str) else f'`{name}={value}`'}" for name, value in row.options.items()
    )
    model = f"`{row.formula}`{options}".replace("|", r"\|")
    cells = [
        row.data[0].upper() + row.data[1:],
        model,
        row.source,
        f"{row.deviance:.3f}",
        f"{fit.deviance:.3f}",
    ]
    for published, ours in ((row.estimates, fit.params), (row.errors, fit.bse)):
        gaps = [
            abs(value - theirs) for theirs, value in zip(published, ours, strict=False) if theirs is not None
        ]
        cells.append(f"{max(gaps):.5f}" if gaps else "")
    return f"| {' | '.join(cells)} |\n"


def further(folder: Path) -> Iterator[Line]:
    models = ng.aic_table(
        ["dsr ~ 1", "dsr ~ age", "dsr ~ PpnGrass", "dsr ~ age + PpnGrass"], folder / "mallard.txt"
    )
    for age, theirs in ((0, 0.171802), (1, 0.177508)):
        ours = models["dsr ~ age + PpnGrass"].success(35, age=age)["estimate"][0]
        yield f"success over 35 days from age {age}", theirs, ours
    for kind, (estimate, se) in (("full", (0.237313, 0.245976)), ("subset", (0.373088, 0.210866))):
        averaged = models.average().coefficients(kind).loc["dsr", "PpnGrass"]
        yield from pairs(f"{kind} average of `PpnGrass`", {"estimate": estimate, "se": se}, averaged)


def pairs(name: str, published: dict[str, float], ours: object) -> Iterator[Line]:
    return ((f"{name}, {key}", theirs, ours[key]) for key, theirs in published.items())  # type: ignore[index]


def killdeer(folder: Path) -> Iterator[Line]:
    formulas = {"constant": "dsr ~ 1", "linear": "dsr ~ time", "quadratic": reference.QUADRATIC}
    models = ng.aic_table(formulas, folder / "killdeer.inp")
    daily = {"estimate": 0.9722669, "se": 0.0111679, "lower": 0.9396425}
    yield from pairs("constant DSR", daily, models["constant"].predict().iloc[0])
    for name, published in {
        "constant": {"estimate": 0.3339134, "se": 0.1495833, "lower": 0.1182906, "upper": 0.6519547},
        "linear": {"estimate": 0.3226129, "se": 0.1526737},
        "quadratic": {"estimate": 0.1684153, "se": 0.1505241},
    }.items():
        yield from pairs(f"39 days, {name}", published, models[name].survival(39).iloc[0])
    weights = {"quadratic": 0.3992023, "constant": 0.3382669, "linear": 0.2625309}
    yield from pairs("weight", weights, models.to_frame()["weight"])
    first_day = models.average().predict({"day": 1}).iloc[0]
    yield from pairs("averaged DSR on day 1", {"estimate": 0.9565048, "se": 0.0768182}, first_day)


def mayfield(folder: Path) -> Iterator[Line]:
    for method, published in (
        ("midpoint", (6595.5, 0.951937, 0.002634)),
        ("40%", (6438.8, 0.950767, 0.002696)),
    ):
        ours = ng.mayfield(reference.load("mallard", folder), method)
        for key, theirs in zip(("exposure", "dsr", "se"), published, strict=True):
            yield f"mallards, {method}, {key}", theirs, getattr(ours, key)
    for name, smooth, published in (
        ("goslings", True, (0.808272, 0.653304, 0.485247, 0.3584)),
        ("goslings", False, (0.799492, 0.65364, 0.485439, 0.359894)),
        ("chicks", True, (0.709682, 0.503648, 0.390483, 0.316162)),
        ("chicks", False, (0.711211, 0.503904, 0.390225, 0.32063)),
    ):
        ages = (5, 10, 20, 35)
        ours = ng.iterative_mayfield(reference.load(name), smooth=smooth).survival(ages, resample=False)
        for age, theirs, value in zip(ages, published, ours["estimate"], strict=True):
            yield f"{name}, iterative, {'' if smooth else 'un'}smoothed, to age {age}", theirs, value


def johnson() -> Iterator[Line]:
    warblers = ng.mayfield(losses=35, exposure=882.5)
    yield "DSR from 35 losses in 882.5 days", 0.96034, warblers.dsr
    yield "its standard error", 0.006569, warblers.se
    yield "over 14 days (printed as 0.5671, after rounding)", 0.56748, warblers.survival(14)["estimate"][0]
    for dsr, published in ((0.95, (2.436, 7.052, 12.797)), (0.98, (2.475, 7.623, 15.571))):
        for days, theirs in zip((4, 15, 34), published, strict=True):
            yield (
                f"days at risk of a nest lost within {days}, at {dsr}",
                theirs,
                ng.expected_exposure(dsr, days),
            )


def hensler_and_nichols() -> Iterator[Line]:
    for period, dsr, published in (
        (10, 0.75, {0.05: 39.18, 0.02: 244.86, 0.01: 979.45, 0.005: 3917.81}),
        (20, 0.95, {0.01: 59.65, 0.005: 238.59}),
        (30, 0.9, {0.01: 128.13, 0.005: 512.51}),
        (40, 0.95, {0.01: 37.32, 0.005: 149.29}),
    ):
        for cv, theirs in published.items():
            ours = ng.sample_size(dsr, period, cv, rounded=False)
            yield f"nests needed: {period} days, DSR {dsr}, cv {cv}", theirs, ours


def cornelius_and_pollock() -> Iterator[Line]:
    full, constant = (ng.pollock([11, 8, 6], [16, 9, 9], constant=same) for same in (False, True))
    for stage, (theirs, ours) in enumerate(zip((0.293, 0.077283, 0.283372), full.failure, strict=True), 1):
        yield f"doves, failure in stage {stage}", theirs, ours
    for name, model, published in (
        ("full", full, (0.346344, 0.065956)),
        ("constant", constant, (0.353238, 0.064201)),
    ):
        yield f"success, {name} model", published[0], model.success
        yield "its standard error", published[1], model.success_se
    test = ng.lrt(constant, full)
    yield "test of the constant model", 2.7951, test.statistic
    yield "its p-value", 0.2472, test.pvalue
    for name, losses, exposure, days, published in (
        ("doves", 34, 710, 26, {"estimate": 0.279188, "se": 0.061095}),
        ("grackles", 6, 281, 14, {"estimate": 0.739212, "se": 0.091191}),
    ):
        ours = ng.mayfield(losses=losses, exposure=exposure).survival(days).iloc[0]
        yield from pairs(f"{name}, Mayfield over {days} days", published, ours)


def smith() -> Iterator[Line]:
    ranked = ng.aic_table(
        [ng.Reported(deviance, size, 8697) for size, deviance, _ in reference.SMITH_TABLE_1]
    )
    for (_, _, theirs), (name, ours) in zip(
        reference.SMITH_TABLE_1, ranked.to_frame()["delta"].items(), strict=True
    ):
        yield f"Table 1, difference in AICc, {name}", theirs, ours
    for age, theirs in reference.SMITH_FIGURE_1.items():
        yield (
            f"Figure 1, survival to age {age}",
            theirs,
            reference.smith_figure_1().survival(age)["estimate"][0],
        )
    for k, theirs in enumerate(reference.SMITH_FIGURE_2B):
        yield f"Figure 2b, {k} survivors", theirs, np.exp(ng.BetaBinomial().log_prob(k, 10, np.log(0.6), 0.2))


def page(folder: Path) -> str:
    text = INTRODUCTION + "".join(fitted(row, folder) for row in reference.ROWS)
    return text + "".join(
        table(f"### {title}", lines)
        for title, lines in (
            ("Derived values for the killdeer (MARK)", killdeer(folder)),
            ("Derived values for the mallards (Direct)", further(folder)),
            ("Mayfield's estimators (Direct)", mayfield(folder)),
            ("Johnson (1979)", johnson()),
            ("Hensler and Nichols (1981)", hensler_and_nichols()),
            ("Cornelius and Pollock", cornelius_and_pollock()),
            ("Smith and others (2005)", smith()),
        )
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ng.NestglmWarning)
    (DOCS / "generated" / "validation.md").write_text(
        page(Path(os.environ["NESTGLM_DATA"])), encoding="utf-8"
    )
