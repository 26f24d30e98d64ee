import json
import subprocess
import sys

import pytest
from pytest import approx


@pytest.mark.slow
def test_the_demo_runs_as_a_module_without_the_heavy_imports(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "nestglm", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "1101.410" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"matplotlib", "pooch", "joblib", "scipy.stats", "scipy.optimize"}


def test_mallards(run, real_data):
    formulas = ["dsr ~ 1", "dsr ~ age", "dsr ~ age + PpnGrass"]
    status, out, err = run("fit", real_data / "mallard.txt", *formulas, "--period", 35)
    assert (status, err) == (0, "")
    for text in (
        "565 nests",
        "1567.116",
        "1560.064",
        "1557.006",
        "2.425537",
        "Likelihood-ratio",
        "over 35 days",
    ):
        assert text in out


def test_json(run, simulated_data):
    full = "dsr ~ age_block + C(year) + brood_size"
    options = ["--family", "betabinomial", "--age-blocks", "10,20", "--period", 35, "--json"]
    status, out, _ = run("fit", simulated_data / "simulated-chicks.csv", "dsr ~ 1", full, *options)
    record = json.loads(out)
    best = record["models"][0]
    assert (status, best["model"], best["K"], best["deviance"]) == (0, full, 7, approx(1101.40961, abs=1e-3))
    assert best["coefficients"][-1]["estimate"] == approx(-0.727922, abs=1e-3)
    assert [row["year"] for row in record["survival"]] == [2019, 2020, 2021]
    assert record["tests"][0]["df"] == 5


def test_json_stays_valid_when_a_model_fails(run, nests):
    _, out, _ = run("fit", nests, "dsr ~ x", "rho ~ 1", "--json")
    failed = json.loads(out, parse_constant=pytest.fail)["models"][1]
    assert (failed["status"], failed["deviance"], failed["converged"]) == ("failed", None, False)


def test_mayfield(run, real_data):
    assert "0.951937" in run("mayfield", real_data / "mallard.txt")[1]
    out = run("mayfield", real_data / "mallard.xlsx", "--by", "Habitat", "--period", 35)[1]
    assert out.count("\nW ") == 2


def test_check_exits_2_on_problems(run, nests):
    assert run("check", nests)[0] == 0
    status, out, _ = run("check", nests, "--column", "found=Began")
    assert status == 2
    assert "Began" in out


@pytest.mark.slow
def test_the_report_is_written_but_never_over_the_data(run, nests, tmp_path):
    arguments = ["fit", nests, "dsr ~ x", "--simulations", 2, "--report"]
    assert run(*arguments, tmp_path / "out.html")[0] == 0
    assert "dsr ~ x" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "would replace your data" in run(*arguments, nests)[2]


@pytest.mark.parametrize(
    ("formula", "words"), [("dsr ~ habitta", "habitat"), ("dsr ~ (", "("), ("--json", "no model")]
)
def test_a_bad_formula_exits_2(run, nests, formula, words):
    status, out, err = run("fit", nests, formula)
    assert (status, out) == (2, "")
    assert words in err


def test_a_missing_file(run, tmp_path):
    status, _, err = run("fit", tmp_path / "absent.csv", "dsr ~ 1")
    assert status == 2
    assert "absent.csv" in err
