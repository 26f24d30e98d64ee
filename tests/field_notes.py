"""One seeded season of visits, from which tests write files in many shapes, and a way to run commands."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import expit

import nestglm as ng
from nestglm.cli import main
from nestglm.keywords import FATE_LISTS

CASES = Path(__file__).parent / "cases"
FLEDGING = 25


def season(seed=3, nests=60):
    """A row a visit. Nests have a DSR of .96, hatch at 13 days and fledge at 25."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(nests):
        laid = pd.Timestamp(rng.choice([2023, 2024, 2025]), 4, 20) + pd.Timedelta(days=rng.integers(50))
        age, clutch = int(rng.integers(10)), int(rng.integers(3, 6))
        dies, status = age + rng.geometric(0.04), "active"
        while status == "active":
            status = "failed" if dies <= min(age, FLEDGING) else "fledged" if age >= FLEDGING else "active"
            held = clutch * (status == "active")
            date = laid + pd.Timedelta(days=age)
            rows.append((f"n{number}", date, age, status, held * (age < 13), held * (age >= 13), clutch))
            age += int(rng.integers(3, 6))
    return pd.DataFrame(rows, columns=["nest", "date", "age", "status", "eggs", "young", "clutch"])


def by_nest(visits):
    """A row a nest, whose last check is the visit that found it failed or fledged."""
    nests = visits.groupby("nest", sort=False)
    return pd.DataFrame(
        {
            "found": nests["date"].first(),
            "alive": nests["date"].agg(lambda dates: dates.iloc[-2]),
            "checked": nests["date"].last(),
            "failed": nests["status"].last() == "failed",
            "age": nests["age"].first(),
            "clutch": nests["clutch"].first(),
        }
    ).reset_index()


def constant_rate(survived_days, failed_intervals):
    def deviance(eta):
        return (
            -survived_days * np.log(expit(eta)) - np.log1p(-(expit(eta) ** np.array(failed_intervals))).sum()
        )

    return expit(minimize_scalar(deviance, bounds=(0, 8), options={"xatol": 1e-9}).x)


def run(capsys, *arguments):
    """A command's JSON; or, if it is refused, its message and the arguments of each command that it proposes."""
    status = main([*map(str, arguments), *["--json"] * ("--json" not in arguments)])
    out, err = capsys.readouterr()
    if status == 0:
        return json.loads(out)
    return err, [shlex.split(line)[1:] for line in err.splitlines() if line.startswith("  nestglm ")]


def coefficients(record):
    return [row["estimate"] for row in record["models"][0]["coefficients"]]


def rate(record):
    return expit(coefficients(record)[0])


def answered(source, knows, **given):
    """The last check and the code of each question, when each is answered from what the owner `knows`."""
    asked = []
    while (report := ng.check(source, **given)).questions:
        question = report.questions[0]
        answer = {name: knows[name] for name in question.keywords if name in knows}
        answer |= {name: [] for name in FATE_LISTS if question.code == "which_codes" and name not in knows}
        assert {**given, **answer} != given, f"the owner has no answer to this:\n{question}"
        given |= answer
        asked.append(question.code)
    assert report.ok, report
    return report, asked
