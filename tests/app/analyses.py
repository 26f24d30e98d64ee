"""Analyses made as the app makes them, whose scripts must give the page's numbers.

As a program, this runs their R scripts, for which the R package must be installed: python tests/app/analyses.py
"""

import contextlib
import io
import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import nestglm
from nestglm.app import tasks
from nestglm.app.choices import Choices
from nestglm.app.worker import perform

NAME, LEVEL = 'it\'s "wet"; #1', "w\"ood\\ ')"
FILE = "my 'nests'.csv"
ANALYSES = {
    "average": (
        {"terms": ["age", f"`{NAME}`", "height"]},
        {"model": ["average"], "period": ["28"], "by": [NAME], "contrast": [NAME], "level": ["85"]},
    ),
    "second model, inflated": (
        {"kind": ["dredge"], "terms": ["age", "cover"], "c_hat": ["1.5"]},
        {"model": ["dsr ~ age + cover"], "stages": ["egg=14, next=12"], "at": ["cover=0.2, 0.8"]},
    ),
    "stages": (
        {
            "kind": ["stages"],
            "terms": ["age", "cover"],
            "stage:cover": ["2"],
            "later": ["in = I(age^2)"],
            "criterion": ["BIC"],
        },
        {},
    ),
}


def prepared(name):
    """Unpacks the scripts and their data into the folder `taken`, and gives the numbers that the page shows."""
    nests = pd.read_csv(Path(nestglm.__file__).parent / "app" / "simulated-nests.csv")
    nests.replace("wood", LEVEL).rename(columns={"habitat": NAME}).to_csv(FILE, index=False)
    pd.DataFrame({"site": list("ABCDEFGH"), "height": [3, 1, 4, 1, 5, 9, 2, 6]}).to_csv(
        "sites.csv", index=False
    )
    choices = Choices(FILE, hash(Path.cwd()), {"join": ["sites.csv"]}, *ANALYSES[name])
    content, error = perform("analysis.zip", choices)
    assert error is None, error
    zipfile.ZipFile(io.BytesIO(content)).extractall("taken")
    tables = [
        answer.rows[["estimate", "lower", "upper"]] for answer in tasks._analysis(choices).answers.values()
    ]
    return np.concatenate([table.to_numpy().ravel() for table in tables])


def assert_printed(numbers, command):
    done = subprocess.run(command, cwd="taken", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    printed = np.array(re.findall(r"-?\d+\.\d+(?:e-\d+)?", done.stdout), float)
    assert len(numbers) and all(np.abs(printed - number).min() < 2e-6 for number in numbers), done.stdout


if __name__ == "__main__":
    for name in ANALYSES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            assert_printed(prepared(name), ["Rscript", "analysis.R"])
        print(f"The R script gives the page's numbers: {name}")
