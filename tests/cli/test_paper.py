"""From one command to the numbers, tables and figures of a paper. Reference values are from emmeans and direct code."""

import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import norm
from studies import nest_frame

import nestglm as ng
from nestglm.selection import candidates

pytestmark = pytest.mark.slow

RESULTS = ("estimate", "se", "lower", "upper")


def numbers(row):
    return [row[name] for name in RESULTS]


def test_contrasts_of_success(record, real_data):
    arguments = [
        "fit",
        real_data / "elepaio.csv",
        "dsr ~ age + tmt + elev",
        "--period",
        35,
        "--contrast",
        "tmt",
    ]
    alike, observed = record(*arguments, "--by", "tmt"), record(*arguments, "--as-observed")
    assert numbers(alike["contrast"][0]) == approx([0.217097, 0.083101, 0.054222, 0.379973], abs=1e-5)
    assert numbers(observed["contrast"][0]) == approx([0.222476, 0.082701, 0.060386, 0.384566], abs=1e-5)
    assert observed["contrast_ratio"][0]["estimate"] == approx(1.819293, abs=1e-5)
    # The successes that are shown are those whose difference is given.
    assert np.diff([row["estimate"] for row in alike["compared"]]) == approx(0.217097, abs=1e-5)
    assert np.diff([row["estimate"] for row in observed["success"]]) == approx(0.222476, abs=1e-5)


def test_stages_and_odds_ratios(record, real_data):
    result = record(
        "fit", real_data / "mallard.txt", "dsr ~ age + PpnGrass", "--stages", "laying=9,incubation=26"
    )
    assert [(row["stage"], round(row["estimate"], 5)) for row in result["success"]] == [
        ("laying", 0.56655),
        ("incubation", 0.30325),
        ("whole", 0.1718),
    ]
    flags = ["--odds-ratios", "--odds-per", "DBH=10"]
    [row] = record("fit", real_data / "redstart.xlsx", "dsr ~ DBH", *flags)["odds_ratios"]
    assert numbers(row) == approx([1.194325, 0.063226, 1.076617, 1.324903], abs=1e-5)


def test_young_for_each_nest(record, write):
    frame = nest_frame()
    frame["young"] = np.where(frame["Fate"] == 0, 1 + frame.index % 4, np.nan)
    result = record("fit", write(frame.to_csv(index=False)), "dsr ~ 1", "--period", 20, "--young", "young")
    assert result["productivity"][0]["estimate"] == approx(
        result["success"][0]["estimate"] * frame["young"].mean()
    )


def test_r_squared_and_the_analysis_of_deviance(record, real_data):
    models = ["dsr ~ factor(Year)", "dsr ~ 1", "dsr ~ Predators"]
    result = record(
        "fit", real_data / "redstart.xlsx", *models, "--join", "AnnualCovariates", "--anodev", "--r-squared"
    )
    assert (result["anodev"]["r_squared"], result["models"][0]["r_squared"]) == approx(
        (0.128557, 0.040283), abs=1e-6
    )


def test_the_level_and_the_scale_reach_every_table(run, record, nests):
    arguments = ["fit", nests, "dsr ~ x", "dsr ~ x + age", "--period", 9, "--average", "--confidence", 0.85]
    plain, result, z = record(*arguments), record(*arguments, "--standardize"), norm.ppf(0.925)
    for rows in (lambda of: of["models"][0]["coefficients"], lambda of: of["average"]["coefficients"]):
        slope, scaled = (next(row for row in rows(each) if row["term"] == "x") for each in (plain, result))
        assert slope["upper"] == approx(slope["estimate"] + z * slope["se"])
        assert numbers(scaled) == approx(np.array(numbers(slope)) * pd.read_csv(nests)["x"].std())
    estimate, se, _, upper = numbers(result["success"][0])
    assert upper == approx(expit(np.log(estimate / (1 - estimate)) + z * se / estimate / (1 - estimate)))
    out = run(*arguments)[1]
    assert "95%" not in out and out.count("85%") == 4


def test_profile_intervals_of_success(record, write):
    data = write("exposure,survived\n" + "1,1\n" * 18 + "1,0\n" * 2)
    [row] = record("fit", data, "dsr ~ 1", "--period", 3, "--limits", "profile")["success"]
    dsr = np.array([0.9**3, row["lower"], row["upper"]]) ** (1 / 3)
    deviances = -2 * (18 * np.log(dsr) + 2 * np.log(1 - dsr))
    assert deviances[1:] - deviances[0] == approx(3.8415, abs=0.01)


def test_an_average_gives_one_factor_at_a_time(record, nests):
    rows = record("fit", nests, "dsr ~ habitat", "dsr ~ site", "dsr ~ 1", "--average", "--c-hat", 9)[
        "survival"
    ]
    assert len(rows) == 3 + 8
    assert all((row["habitat"] == "all") != (row["site"] == "all") and row["upper"] for row in rows)
    shares = pd.read_csv(nests)["habitat"].value_counts(normalize=True)
    each = {row["habitat"]: row["estimate"] for row in record("fit", nests, "dsr ~ habitat")["survival"]}
    [row] = record("fit", nests, "dsr ~ habitat", "--over", "habitat")["survival"]
    assert row["estimate"] == approx(shares @ pd.Series(each))


def test_stages_and_subsets_of_models(record, nests, write):
    path = write("dsr ~ x\n[time]  # first\nage\nday # the date\n\n[place]\nhabitat\n", "stages.txt")
    result = record("fit", nests, "--models", path, "--within", 3, "--informative")
    table = ng.staged_table({"time": ["age", "day"], "place": ["habitat"]}, nests, "dsr ~ x", 3)
    assert [row["model"] for row in result["all_models"]] == list(table)
    assert [row["model"] for row in result["selection_stages"]["place"]] == list(table.stages["place"])
    assert [row["model"] for row in result["models"]] == [
        row["model"] for row in result["all_models"] if not row["uninformative"]
    ]
    assert sum(row["weight"] for row in result["models"]) == approx(1)


@pytest.mark.parametrize(
    ("text", "flags", "named"),
    [
        ("[a]\nage\n[b]\n", [], "'b'"),
        ("[a]\nage\n[b]\nhabitta", [], "habitta"),
        ("[a]\nage\n[a]\nx", [], "line 3"),
        ("[a]\ndsr ~ age", [], "dsr ~ age"),
        ("dsr ~ 1\ndsr ~ x\n[a]\nage", [], "dsr ~ x"),
        ("dsr ~ 1", ["--within", 2], "--within"),
        ("dsr ~ 1", ["--stages", "egg=14,chick=0"], "'chick'"),
        ("dsr ~ 1", ["--stages", "egg=14", "--period", 20], "--period 20"),
        ("dsr ~ 1", ["--period", 20, "--contrast", "tmt"], "--contrast names 'tmt'"),
        ("dsr ~ 1", ["--period", 20, "--young", "fledged"], "--young names 'fledged'"),
        ("dsr ~ 1", ["--confidence", 85], "0.85"),
        ("dsr ~ 1", ["--report", "."], "is a folder"),
        ("dsr ~ 1", ["--out", __file__], "is a file"),
    ],
)
def test_it_is_refused_by_name_before_any_fitting(run, nests, write, monkeypatch, text, flags, named):
    monkeypatch.setattr(candidates, "solve", pytest.fail)
    status, out, err = run("fit", nests, "--models", write(text, "models.txt"), *flags)
    assert (status, out, named in err) == (2, "", True), err


def test_the_elepaio_go_to_word_and_to_a_folder(record, real_data, tmp_path):
    import docx

    flags = [
        "--stages",
        "laying=3,incubation=17,nestling=15",
        "--by",
        "tmt",
        "--contrast",
        "tmt",
        "--simulations",
        0,
    ]
    files = ["--report", tmp_path / "paper.docx", "--out", tmp_path / "out"]
    result = record("fit", real_data / "elepaio.csv", "dsr ~ tmt", *flags, *files)
    document = docx.Document(tmp_path / "paper.docx")
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert "0.278 (SE 0.037;" in text and "0.217 (SE 0.083; 95% CI 0.054 to 0.379)" in text
    rows = [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]
    assert any(row[:4] == ["impact", "whole", "0.495", "0.074"] for row in rows)
    figures = sorted((tmp_path / "out").glob("*.png"))
    assert len(document.inline_shapes) == len(figures) == len(list((tmp_path / "out").glob("*.pdf"))) > 2
    saved = pd.read_csv(tmp_path / "out" / "contrast.csv")
    assert numbers(saved.iloc[0]) == approx(numbers(result["contrast"][0]), abs=1e-12)
    captions = (tmp_path / "out" / "captions.txt").read_text("utf-8-sig")
    assert all(path.name in captions for path in (tmp_path / "out").glob("*.[cp][sn][vg]"))


def test_losses_say_what_they_count(record, simulated_data):
    result = record("fit", simulated_data / "simulated-missed.csv", "dsr ~ 1; detection ~ 1")
    assert (result["data"]["losses"], result["fitted"]["losses"]) == (1087, 742)
    assert result["data"]["losses_are"] != result["fitted"]["losses_are"]


def test_the_classical_commands(run, real_data):
    assert "0.146692" in run("mayfield", real_data / "mallard.txt", "--limits", "sqrt", "--period", 35)[1]
    assert "0.421263" in run("kaplan-meier", real_data / "mallard.txt", "--from-age", 1, "--to-age", 10)[1]


@pytest.mark.parametrize(
    "flags",
    [
        "--given habitta=wood",
        "--given x=tall",
        "--period 9 --by age",
        "--period 9 --by habitat",
        "--gains drop",
        "--cluster site",
        "--late-entry",
    ],
)
def test_no_message_names_a_python_keyword(run, nests, flags):
    _, out, err = run("fit", nests, "dsr ~ x + (1|site)", *flags.split())
    assert not re.findall(r"\b(?:at|by|gains|random|cov|late_entry|along)=", out + err)


def test_a_full_disk_gives_a_message(nests):
    if not os.access("/dev/full", os.W_OK):
        pytest.skip("this system has no /dev/full")
    command = [sys.executable, "-m", "nestglm", "fit", nests, "dsr ~ 1"]
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n"), done.stderr[:8]) == (2, 1, "nestglm:")


@pytest.mark.parametrize("library", ["numpy", "pandas"])
def test_ctrl_c_while_importing_is_quiet(library):
    command = [sys.executable, "-X", "importtime", "-m", "nestglm", "demo"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if library in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130


def test_importing_the_library_leaves_ctrl_c_alone():
    code = "import signal as s; old = s.getsignal(2); import nestglm; print(int(s.getsignal(2) is old))"
    assert (
        json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) == 1
    )
