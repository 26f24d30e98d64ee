"""Rerun Tables 1 and 2 of Hensler and Nichols (1981), and print them in Markdown.

python benchmarks/hensler_nichols.py [--runs 10000] [--seed 1981] [--full]
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

from nestglm.classical import power
from nestglm.classical.mayfield_result import mayfield_variance
from nestglm.classical.planning import discovery, nest_variance, simulate_totals
from nestglm.errors import NestglmWarning

NESTS = (20, 75, 500)
LEVELS = (0.90, 0.95, 0.99)
DIFFERENCES = (-0.04, -0.03, -0.02, -0.01, -0.005, -0.001, 0, 0.001, 0.005, 0.01, 0.02, 0.03, 0.04)

# From their Table 1, by (period, dsr), for 20, 75 and 500 nests: the mean estimate, the mean standard error,
# the mean apparent success, and the coverage of 95% limits. NaN is illegible in our copy.
NAN = float("nan")
TABLE_1 = {
    (10, 0.75): [(0.741, 0.0536, 0.152, 0.95), (0.750, 0.0270, 0.152, 0.95), (0.751, 0.0105, 0.152, 0.95)],
    (10, 0.85): [(0.849, 0.0387, 0.369, 0.96), (0.846, 0.0204, 0.363, 0.91), (0.849, 0.0078, 0.367, 0.94)],
    (10, 0.90): [(0.901, 0.0308, 0.547, 0.94), (0.899, 0.0161, 0.539, 0.94), (0.902, 0.0062, 0.539, 0.94)],
    (10, 0.95): [(0.947, 0.0221, 0.739, 0.94), (0.952, 0.0109, 0.758, 0.92), (0.950, 0.0043, 0.744, 0.98)],
    (20, 0.85): [(0.847, 0.0336, 0.131, 0.95), (0.847, 0.0173, 0.120, 0.97), (0.850, 0.0066, 0.122, 0.95)],
    (20, 0.90): [(0.899, 0.0251, 0.288, 0.88), (0.899, 0.0129, 0.277, 0.92), (0.901, 0.0050, 0.280, 0.93)],
    (20, 0.95): [(0.948, 0.0166, 0.554, 0.90), (0.949, 0.0086, 0.558, 0.95), (0.950, 0.0033, 0.558, 0.94)],
    (20, 0.97): [(0.969, 0.0125, 0.712, 0.95), (0.970, 0.0064, 0.715, 0.96), (0.970, 0.0025, 0.718, 0.95)],
    (20, 0.99): [(0.991, 0.0066, 0.913, 0.84), (0.990, 0.0035, 0.900, 0.95), (0.990, 0.0014, 0.898, 0.97)],
    (30, 0.90): [(0.893, 0.0240, 0.129, 0.95), (0.899, 0.0118, 0.135, 0.93), (0.900, 0.0045, 0.131, 0.98)],
    (30, 0.95): [(0.948, 0.0146, 0.398, 0.93), (0.949, 0.0074, 0.403, 0.88), (0.950, 0.0028, 0.411, 0.97)],
    (30, 0.97): [(0.968, 0.0109, 0.594, 0.96), (0.969, 0.0055, 0.600, 0.94), (0.970, 0.0021, 0.603, 0.95)],
    (30, 0.99): [(0.990, 0.0058, 0.848, 0.86), (0.990, 0.0029, 0.857, 0.91), (0.990, 0.0011, 0.854, 0.90)],
    (30, 0.995): [(0.995, 0.0043, 0.925, NAN), (0.995, 0.0021, 0.925, 0.91), (0.995, 0.0008, 0.925, 0.95)],
    (40, 0.95): [(0.949, 0.0132, 0.293, 0.95), (0.950, 0.0067, 0.301, 0.96), (0.950, 0.0026, 0.294, 0.92)],
    (40, 0.97): [(0.967, 0.0098, 0.482, 0.93), (0.969, 0.0049, 0.503, 0.93), (0.970, 0.0019, 0.507, 0.98)],
    (40, 0.99): [(0.990, 0.0055, 0.806, 0.88), (0.990, 0.0026, 0.811, 0.96), (0.990, 0.0010, 0.805, 0.96)],
    (40, 0.995): [(0.995, 0.0096, 0.898, 1.00), (0.995, 0.0018, 0.903, 0.90), (0.995, 0.0007, 0.901, 0.94)],
}
FIGURES = ("estimate", "se", "apparent", "coverage 95%")

# From their Table 2, by (period, dsr, nests): the percentage rejected at alpha 0.05, for each of DIFFERENCES.
TABLE_2 = {
    (10, 0.95, 20): (21, 13, 7, 4, 6, 3, 6, 3, 5, 6, 5, 12, 16),
    (10, 0.95, 75): (69, 33, 25, 10, 6, 5, 4, 11, 5, 9, 32, 70, 89),
    (10, 0.95, 500): (100, 99, 86, 35, 15, 1, 4, 2, 14, 38, 98, 100, 100),
    (20, 0.95, 20): (26, 24, 13, 6, 7, 0, 2, 8, 5, 6, 21, 30, NAN),
    (20, 0.95, 75): (82, 58, 38, 10, 10, 4, 3, 6, 4, 10, 48, 92, NAN),
    (20, 0.95, 500): (100, 100, 99, 50, 19, 9, 4, 5, 28, 68, 99, 100, NAN),
    (30, 0.95, 20): (33, 23, 15, 5, 3, 3, 6, 7, 7, 12, 21, 47, 80),
    (30, 0.95, 75): (88, 70, 39, 17, 4, 1, 7, 2, 9, 18, 65, 98, 100),
    (30, 0.95, 500): (100, 100, 99, 69, 20, 2, 8, 7, 23, 83, 100, 100, 100),
    (40, 0.99, 20): (NAN, 73, 49, 24, 7, 1, 3, 5, 3),
    (40, 0.99, 75): (100, 100, 97, 55, 20, 6, 5, 5, 29),
    (40, 0.99, 500): (100, 100, 100, 100, 87, 9, 8, 16, 100),
}


def estimates(runs: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for (period, dsr), printed in TABLE_1.items():
        found = discovery(dsr, period)
        for nests, theirs in zip(NESTS, printed, strict=True):
            losses, exposure = simulate_totals(rng, dsr, found, nests, runs)
            estimate, variance = 1 - losses / exposure, mayfield_variance(losses, exposure)
            error = np.abs(estimate - dsr) / np.sqrt(variance)
            rows.append(
                {"period": period, "dsr": dsr, "nests": nests, "success": dsr**period}
                | {"estimate": estimate.mean(), "se": np.sqrt(variance).mean()}
                | {"1/I": nest_variance(dsr, found), "nests x variance": nests * variance.mean()}
                | {"apparent": 1 - losses.mean() / nests, "no losses": np.mean(losses == 0)}
                | {f"coverage {level:.0%}": np.mean(error < ndtri((1 + level) / 2)) for level in LEVELS}
                | {f"their {name}": figure for name, figure in zip(FIGURES, theirs, strict=True)}
            )
    return pd.DataFrame(rows)


def powers(runs: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for (period, dsr, nests), printed in TABLE_2.items():
        for (difference, theirs), alpha in itertools.product(
            zip(DIFFERENCES, printed, strict=False), (0.1, 0.05, 0.01)
        ):
            setting = (dsr, dsr + difference, period, nests, alpha)
            rows.append(
                {"period": period, "dsr": dsr, "nests": nests, "alpha": alpha, "difference": difference}
                | {
                    "simulated": power(*setting, method="simulation", n=runs, seed=rng),
                    "formula": power(*setting),
                }
                | {"theirs": theirs / 100 if alpha == 0.05 else NAN}
            )
    return pd.DataFrame(rows)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n### {title}\n")
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).itertuples(index=False)]
    for row in rows:
        print("|", " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row), "|")


def beside(ours: float, theirs: float, digits: int) -> str:
    return f"{ours:.{digits}f} ({'-' if np.isnan(theirs) else f'{theirs:.{digits}f}'})"


def show_estimates(table: pd.DataFrame) -> None:
    rows = []
    for nests, group in table.groupby("nests"):
        row = {
            "nests": nests,
            "true dsr": f"{group['dsr'].mean():.4f}",
            "true success": f"{group['success'].mean():.3f}",
        }
        for name, digits in zip(FIGURES, (4, 4, 3, 3), strict=True):
            pairs = group[[name, f"their {name}"]].dropna()
            ours, theirs = pairs.mean()
            row[name] = beside(ours, theirs, digits)
        rows.append(row)
    show("Table 1, averaged over the 18 settings: ours (theirs)", pd.DataFrame(rows))
    small = table[(table["nests"] == NESTS[0]) & (table["dsr"] >= 0.99)]
    columns = ["period", "dsr", "no losses", "se", "their se", "coverage 95%", "their coverage 95%"]
    show("Table 1, where some studies of 20 nests lose none", small[columns])


def show_powers(table: pd.DataFrame) -> None:
    usual = table[table["alpha"] == 0.05]
    cells = usual.assign(
        cell=[beside(100 * a, 100 * b, 0) for a, b in usual[["simulated", "theirs"]].to_numpy()]
    )
    wide = cells.pivot(index=["period", "dsr", "nests"], columns="difference", values="cell").fillna("")
    show("Table 2, percentage rejected at alpha 0.05: ours (theirs)", wide.reset_index())
    gaps = usual.dropna().assign(gap=lambda rows: (rows["formula"] - rows["simulated"]).abs())
    # Their figures are shares of 100 runs.
    spread = np.sqrt(gaps["simulated"] * (1 - gaps["simulated"]) / 100)
    gaps["apart"] = (gaps["theirs"] - gaps["simulated"]).abs() > 1.96 * spread + 0.005
    summary = gaps.groupby("nests").agg(
        **{
            "cells": ("gap", "size"),
            "our mean power": ("simulated", "mean"),
            "theirs": ("theirs", "mean"),
            "cells apart by more than chance": ("apart", "sum"),
            "largest error of the formula": ("gap", "max"),
        }
    )
    show("Table 2, summed up", summary.round(3).reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1981)
    parser.add_argument("--full", action="store_true", help="also print every row of both tables")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NestglmWarning)
    rng = np.random.default_rng(options.seed)
    first, second = estimates(options.runs, rng), powers(options.runs, rng)
    show_estimates(first)
    show_powers(second)
    if options.full:
        show("Table 1 in full", first)
        show("Table 2 in full", second)


if __name__ == "__main__":
    main()
