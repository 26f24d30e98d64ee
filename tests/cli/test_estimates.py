"""The numbers that `fit` and `dredge` end with, against reference values and sums done here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

CASES = Path(__file__).parent.parent / "cases"
MALLARD_MODELS = ["dsr ~ 1", "dsr ~ age", "dsr ~ PpnGrass", "dsr ~ age + PpnGrass"]


def coefficients(result):
    return {row["term"]: row["estimate"] for row in result["models"][0]["coefficients"]}


def test_success_comes_before_survival(run, record, real_data):
    arguments = ["fit", real_data / "mallard.txt", "dsr ~ age + PpnGrass", "--period", 35]
    out = run(*arguments)[1]
    assert out.index("Success of") < out.index("0.171802") < out.index("Survival over 35 days")
    rows = record(*arguments, "--given", "age=0,1")["success"]
    assert {row["age"]: row["estimate"] for row in rows} == approx({0: 0.171802, 1: 0.177508}, abs=1e-5)


@pytest.mark.slow
def test_a_period_starts_within_the_data(run, record):
    arguments = ["fit", next(CASES.rglob("period_day1.csv")), "dsr ~ day", "--period", 25]
    [row] = record(*arguments)["survival"]
    assert (row["day"], row["estimate"]) == (121, approx(0.826653, abs=1e-5))
    assert "from the start of the season" in run(*arguments)[1]
    assert "from the start" not in run(*arguments, "--given", "day=130")[1]
    assert "beyond the data in day" in run(*arguments, "--given", "day=1")[1].split("Survival over")[1]


def test_given_values_are_crossed_and_joined(record, nests):
    given = ["--given", "x=0.5,habitat=wood", "--given", "habitat=marsh", "--given", "age=3"]
    result = record("fit", nests, "dsr ~ age + x + habitat", "--period", 10, *given)
    b = coefficients(result)
    eta = b["Intercept"] + 0.5 * b["x"] + b["age"] * np.arange(3, 13)
    expected = {"wood": expit(eta + b["habitat[T.wood]"]).prod(), "marsh": expit(eta).prod()}
    for kind in ("success", "survival"):
        assert {row["habitat"]: row["estimate"] for row in result[kind]} == approx(expected)


def test_success_by_group(record, nests):
    result = record("fit", nests, "dsr ~ x", "--period", 20, "--by", "habitat")
    frame, b = pd.read_csv(nests), coefficients(result)
    dsr = expit(b["Intercept"] + b["x"] * frame["x"])
    weights = dsr ** -frame["AgeFound"]
    sums = pd.DataFrame({"lived": weights * dsr**20, "all": weights}).groupby(frame["habitat"]).sum()
    assert {row["habitat"]: row["estimate"] for row in result["success"]} == approx(
        (sums["lived"] / sums["all"]).to_dict()
    )


def test_a_path_of_covariates_from_a_file(record, nests, write):
    result = record("fit", nests, "dsr ~ x", "--period", 3, "--along", write("x\n0\n1\n-1\n", "path.csv"))
    b = coefficients(result)
    assert result["survival"][0]["estimate"] == approx(
        expit(b["Intercept"] + b["x"] * np.r_[0, 1, -1]).prod()
    )


def test_it_says_which_group_survival_is_for(run, record, nests):
    arguments = ["fit", nests, "dsr ~ (1|site)", "--period", 20]
    said = " ".join(run(*arguments)[1].split("Survival over")[1].split())
    assert "typical" in said
    typical, average = record(*arguments), record(*arguments, "--random", "average")
    b, (nodes, weights) = coefficients(typical), np.polynomial.hermite_e.hermegauss(40)
    assert typical["survival"][0]["estimate"] == approx(expit(b["Intercept"]) ** 20)
    assert average["survival"][0]["estimate"] == approx(
        np.average(expit(b["Intercept"] + b["site"] * nodes) ** 20, weights=weights), abs=1e-5
    )
    assert (typical["random"], average["random"]) == ("typical", "average")


def test_an_estimate_that_cannot_be_made_costs_no_other(record, simulated_data):
    result = record("fit", simulated_data / "simulated-chicks.csv", "dsr ~ brood_size", "--period", 20)
    assert result["success"] == [] and len(result["survival"]) == 1
    assert "brood_size" in result["success_notes"][0]


def test_the_success_of_broods_is_that_of_their_young(run, simulated_data):
    out = run("fit", simulated_data / "simulated-chicks.csv", "dsr ~ (1|year)", "--period", 20)[1]
    assert "the share of the young" in out
    notes = [line for line in out.split("Success over")[0].splitlines() if line.startswith("Note:")]
    assert len(notes) == len(set(notes)) > 0


def test_c_hat_and_the_criterion(record, real_data):
    result = record("fit", real_data / "mallard.txt", "dsr ~ 1", "--criterion", "bic", "--c-hat", 4)
    [model], dsr = result["models"], expit(3.005653)
    assert model["QBIC"] == approx(1567.116 / 4 + np.log(6126), abs=1e-3)
    assert model["AICc"] == approx(1569.117, abs=1e-3)
    assert model["coefficients"][0]["se"] == approx(2 * 0.0576808, rel=1e-4)
    assert result["survival"][0]["se"] == approx(2 * 0.0576808 * dsr * (1 - dsr), rel=1e-4)


def test_the_average(record, real_data):
    models = ["dsr ~ 1", "dsr ~ time", "dsr ~ time + I((time - 20)**2)"]
    [row] = record("fit", real_data / "killdeer.inp", *models, "--average", "--given", "day=1")["survival"]
    assert (row["estimate"], row["se"]) == approx((0.9565048, 0.0768182), abs=1e-4)


def test_averaged_coefficients(record, real_data):
    rows = record("fit", real_data / "mallard.txt", *MALLARD_MODELS, "--average")["average"]["coefficients"]
    [row] = (row for row in rows if row["term"] == "PpnGrass")
    assert (row["estimate"], row["se"]) == approx((0.237313, 0.245976), abs=1e-4)


def test_the_losses_by_cause_and_survival_sum_to_one(record, real_data):
    causes = [
        "--causes",
        "predation=predation",
        "--causes",
        "other=deadeggs,deadnestling,blownout from storm",
    ]
    arguments = ["fit", real_data / "elepaio.csv", "risk ~ 1", "--column", "cause=cause", *causes]
    odds = np.exp([-4.56967, -3.83207])
    for flags, days in (([], 1), (["--period", 30], 30)):
        result, survival = record(*arguments, *flags), (1 + odds.sum()) ** -days
        losses = {row["cause"]: row["estimate"] for row in result["losses"]}
        assert [losses["other"], losses["predation"]] == approx(odds / odds.sum() * (1 - survival), abs=1e-4)
        assert result["survival"][0]["estimate"] == approx(survival, abs=1e-4)


@pytest.mark.slow
def test_dredge(run, record, real_data):
    arguments = ["dredge", real_data / "mallard.txt", "dsr ~ age + PpnGrass"]
    result = record(*arguments)
    models = {model["model"]: model for model in result["models"]}
    assert sorted(models) == sorted(MALLARD_MODELS)
    assert models["dsr ~ age"]["deviance"] == approx(1560.06396, abs=1e-3)
    assert {row["term"]: row["importance"] for row in result["importance"]}["age"] == approx(
        models["dsr ~ age"]["weight"] + models["dsr ~ age + PpnGrass"]["weight"]
    )
    assert len(record(*arguments, "--keep", "age")["models"]) == 2
    assert len(record(*arguments, "--max-correlation", 0.001)["models"]) == 3
    assert "Not shown: 3 models" in run(*arguments, "--top", 1)[1]


@pytest.mark.slow
def test_the_bootstrap_gives_the_limits(record, real_data):
    arguments = ["fit", real_data / "mallard.txt", "dsr ~ 1", "--period", 35, "--bootstrap", 200]
    result, dsr = record(*arguments), expit(3.005653)
    assert (result["estimates_from"], result["bootstrap"]["replicates"]) == ("bootstrap", 200)
    assert result["success"][0]["se"] == approx(0.0576808 * 35 * (1 - dsr) * dsr**35, rel=0.2)
    assert record(*arguments)["success"] == result["success"] != record(*arguments, "--seed", 1)["success"]


@pytest.mark.slow
def test_the_killdeer_posterior(record, real_data):
    options = ["--posterior", "--prior", "dsr:Intercept=normal(0, 2.5)", "--draws", 1000, "--chains", 2]
    posterior = record("fit", real_data / "killdeer.inp", "dsr ~ 1", *options)["posterior"]
    [row] = posterior["coefficients"]
    assert (row["estimate"], row["se"]) == approx((3.5376, 0.4053), abs=0.05)
    assert posterior["priors"] == [{"parameter": "dsr", "term": "Intercept", "prior": "normal(0, 2.5)"}]


@pytest.mark.slow
def test_short_chains_are_doubted_beside_each_number(run, nests):
    out = run("fit", nests, "dsr ~ 1", "--period", 20, "--posterior", "--draws", 30, "--chains", 2)[1]
    tables = out.split("Posterior of")[1].split("under the best model")
    assert [("(ESS)" in table) for table in tables] == [True] * 3


def test_profile_limits_have_the_right_deviance(record, write):
    data = write("exposure,survived\n" + "1,1\n" * 18 + "1,0\n" * 2)
    [row] = record("fit", data, "dsr ~ 1", "--profile")["profile"]["coefficients"]
    dsr = np.array([0.9, expit(row["lower"]), expit(row["upper"])])
    deviances = -2 * (18 * np.log(dsr) + 2 * np.log(1 - dsr))
    assert deviances[1:] - deviances[0] == approx(3.8415, abs=0.01)
    assert (
        "--cov robust"
        in record("fit", data, "dsr ~ 1", "--profile", "--cov", "robust")["profile"]["notes"][0]
    )


@pytest.mark.parametrize(("flags", "rho"), [(["--fixed", "rho=0.3"], 0), (["--start", "rho=0.3"], 1)])
def test_fixed_and_starting_values(record, simulated_data, flags, rho):
    result = record(
        "fit", simulated_data / "simulated-chicks.csv", "dsr ~ 1", "--family", "betabinomial", *flags
    )
    assert result["models"][0]["K"] == 1 + rho
