"""For each kind of model and each way of reading: the paragraph says what was done, and the script does it again."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from output.pages import blanks, run_script, section
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent.parent / "cases"


@pytest.fixture(scope="module")
def files(tmp_path_factory, simulated_data):
    folder = tmp_path_factory.mktemp("files")
    nests = nest_frame(site_sd=0.7)
    nests["cause"] = np.where(nests["Fate"] == 1, np.array(["fox", "flood", ""])[nests.index % 3], "")
    nests.to_csv(folder / "nests.csv", index=False)
    brood_frame(rho=0.3, broods=60).to_csv(folder / "broods.csv", index=False)
    named = {name: simulated_data / f"simulated-{name}.csv" for name in ("ducklings", "goslings")}
    return named | {name: folder / f"{name}.csv" for name in ("nests", "broods")}


def check(page, fit, said, unsaid):
    paragraph = section(page, "Methods")
    assert [phrase for phrase in said if phrase not in paragraph] == []
    assert not re.search(unsaid, paragraph)
    again = run_script(page)["table"].best
    pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame(), atol=1e-4, rtol=1e-3)


# The formula, its file and options, phrases that the paragraph must have, and a pattern that it must not.
MODELS = [
    ("dsr ~ x", "nests", {}, ["logit link", "observed information", "Auk 121"], "Weibull|binomial|sandwich|ranked"),
    ("dsr ~ age", "nests", {"link": "loglog"}, ["loglog link", "its own value of age"], "logit link"),
    ("dsr ~ 1", "nests", {"cov": "robust", "cluster": "site"}, ["jackknife", "on site"], "observed inf"),
    ("alpha ~ x; beta ~ 1", "nests", {}, ["a Weibull curve"], "daily survival rates|exponential"),
    ("alpha ~ x", "nests", {}, ["exponential curve"], "a Weibull curve"),
    ("alpha ~ 1", "nests", {"fixed": {"beta": 1.3}}, ["beta fixed at 1.3"], "exponential"),
    ("meanlog ~ x; sdlog ~ 1", "nests", {}, ["log-normal curve", "identity link"], "Weibull|daily survival rates"),
    ("dsr ~ 1", "goslings", {"family": "quasibinomial"}, ["quasi-likelihood", "clustered on brood"], "observed inf"),
    ("dsr ~ (1|site)", "nests", {}, ["intercept for site", "quadrature", "typical group"], "Laplace"),
    ("dsr ~ (1|site) + (1|habitat)", "nests", {}, ["for site and habitat", "Laplace"], "quadrature"),
    ("dsr ~ (1 + x|site)", "nests", {}, ["intercept and slope of x for site", "Student's t"], "quadrature"),
    ("dsr ~ s(age)", "nests", {}, ["s(age) by penalised splines"], "random|Student"),
    ("dsr ~ (1|site)", "nests", {"late_entry": True}, ["corrected for nests that failed"], "conditioned"),
    ("dsr ~ 1", "goslings", {"family": "quasipoisson"}, ["quasi-Poisson", "on the log scale"], "logit"),
    ("risk ~ (1|site)", "nests", {}, ["site in risk.fox"], "quadrature"),
    ("dsr ~ (1|id)", "nests", {"late_entry": True}, ["conditioned on its having lived"], "Laplace"),
    ("risk.fox ~ x; risk ~ 1", "nests", {}, ["causes flood and fox", "missing at random", "Nagy and"], "a logit link"),
    ("dsr ~ 1; detection ~ age", "goslings", {}, ["probability of detection", "Condor 106"], "each count was"),
    ("dsr ~ 1", "broods", {"fixed": {"detection": 0.9}}, ["detection fixed at 0.9"], "beta-binomial"),
    ("dsr ~ 1; rho ~ 1", "broods", {}, ["was beta-binomial"], "was binomial"),
    ("dsr ~ 1", "broods", {"family": "betabinomial", "fixed": {"rho": 0.5}}, ["rho fixed at 0.5"], "was binomial"),
    ("dsr ~ 1", "broods", {"family": "betabinomial", "fixed": {"rho": 0}}, ["was binomial"], "beta-binomial"),
    ("dsr ~ 1; rho ~ age", "broods", {"link": {"rho": "log"}}, ["rho had a log link"], "Weibull"),
    ("dsr ~ 1", "goslings", {"family": "normal"}, ["normal with an inflated", "Manly"], "was binomial"),
    ("alpha_r ~ 1", "broods", {}, ["a correlated one, which was beta-binomial"], "two binomial"),
    ("alpha_r ~ 1", "broods", {"family": "binomial"}, ["two binomial processes"], "a correlated one"),
    ("clutch.rho ~ 1; dsr ~ 1", "ducklings", {}, ["eggs was beta-binomial", "young was binomial"], "mixture"),
    ("clutch.alpha ~ 1; dsr ~ hatch_size", "ducklings", {}, ["size at hatching"], "beta-binomial"),
]  # fmt: skip


@pytest.mark.parametrize(("formula", "file", "options", "said", "unsaid"), MODELS, ids=[m[0] for m in MODELS])
def test_each_kind_of_model(report, files, formula, file, options, said, unsaid):
    reading = {"cause": "cause"} if "risk" in formula else {}
    fit = ng.fit(formula, ng.read(files[file], **reading), **options)
    check(report(fit, period=20), fit, said, unsaid)


READINGS = [
    ("missed_brood", {"gains": "backfill"}, ["were raised to it"], "left out"),
    ("missed_brood", {"gains": "drop"}, ["a count rose were left out"], "raised"),
    ("missed_brood", {"gains": "backfill", "ages": (0, 20)}, ["ages from 0 to 20"], "left out"),
    ("subset", {"where": "Site != 'trial'"}, ["the condition Site != 'trial'"], "left out"),
    ("bad_rows", {"bad_rows": "skip"}, ["left out 3 nests for impossible records"], "condition"),
    ("mayfield_days", {"layout": "outcomes"}, ["Mayfield logistic regression", "Bird Study 46"], "last visit"),
    ("end_date_only", {}, ["days of exposure were taken as known"], "last visit"),
    ("unknown_word", {"unknown": ["not found", "not checked"]}, ["not checked was taken as unknown"], "left out"),
    ("eggs_and_chicks", {"contents": ["eggs", "chicks"], "empty": "failed"}, ["eggs and chicks", "a failure"], "Times"),
    ("same_day_times", {"times": True}, ["Times of day"], "left out"),
    ("alive_at_last_check", {"success": "at_visit"}, ["up to the visit that found it so"], "middle"),
    ("alive_at_last_check", {"success": "midpoint"}, ["the middle of its last interval"], "found it so"),
    ("two_part_id", {"id": ["island", "nest"]}, ["since ages were not known"], "Dinsmore et al. 2002\\)"),
    ("initiation_name", {"end_age": 20}, ["succeeded at an age of 20 days", "living to be found"], "last visit"),
    ("initiation_name", {"same_day_failure": "next_day"}, ["within the next day"], "was ended"),
    ("initiation_name", {"end_day": 150}, ["ended on day 150"], "next day"),
    ("initiation_name", {"compute": {"one": "0 + 1"}}, ["The column one was computed as"], "next day"),
]  # fmt: skip


@pytest.mark.parametrize(("case", "options", "said", "unsaid"), READINGS)
def test_each_way_of_reading(report, case, options, said, unsaid):
    fit = ng.fit("dsr ~ 1", ng.read(next(CASES.rglob(f"{case}.csv")), **options))
    check(report(fit, period=20), fit, said, unsaid)


def test_a_study_that_was_narrowed_after_reading(report, files):
    fit = ng.fit("dsr ~ x", ng.read(files["nests"]).where("habitat != 'wood'"))
    check(report(fit), fit, ["the condition habitat != 'wood'"], "Success")


def test_one_intercept_beside_several(report, files):
    table = ng.aic_table(["dsr ~ (1|site)", "dsr ~ (1|site) + (1|habitat)"], files["nests"])
    check(report(table), table.best, ["for site was integrated out by Laplace"], "quadrature")
    page = report(table["dsr ~ (1|site)"])
    assert "fitted here by quadrature" in page
    assert run_script(page)["model"].converged


def test_a_table_says_which_models_differ(report, files):
    models = ["dsr ~ 1", "dsr ~ x; rho ~ 1", "alpha ~ 1; beta ~ 1"]
    table = ng.aic_table(models, files["broods"], c_hat=1.5)
    page, size = report(table, period=28), table.best.study.intervals["n"].sum()
    said = [
        "In 1 of the 3 models, survivorship was a Weibull",
        "In 2 of the 3 models, survival over",
        "by QAICc",
    ]
    said += [
        f"{size:,} (the sum of the starting counts)",
        "multiplied, by c-hat = 1.5",
        "averaged over the models",
    ]
    check(page, table.best, said, "simulated")


@pytest.mark.parametrize(
    ("resample", "said"),
    [
        (lambda fit: fit.bootstrap(20, seed=3), ["20 bootstrap refits to resamples of whole nests"]),
        (
            lambda fit: fit.posterior(40, 2, {("dsr", "x"): "normal(0, 0.7)"}, seed=3),
            ["2 chains of 40 draws", "dsr x: normal(0, 0.7)", "R-hat"],
        ),
    ],
    ids=["bootstrap", "posterior"],
)
def test_resampled_estimates(report, files, resample, said):
    model = resample(ng.fit("dsr ~ x", files["nests"]))
    page = report(model, period=20, by="habitat")
    assert all(phrase in section(page, "Methods") for phrase in said)
    assert "delta method" not in page
    assert f"{model.success(20, 'habitat')['upper'][0]:.3f}" in section(page, "Summary")
    assert all(note in section(page, "Summary") for note in model.notes)
    pd.testing.assert_frame_equal(run_script(page)["model"].params, model.params)


def test_the_script_keeps_every_option(simulated_data, tmp_path, report):
    path = Path(shutil.copy(simulated_data / "simulated-chicks.csv", tmp_path / "it's here.csv"))
    study = ng.read(path, ages=(0, 30), age_blocks=np.array([7, 14]))
    knot = 12  # noqa: F841 (a formula names it)
    models = {
        'a "name"\nover two lines': ng.fit("dsr ~ age_block", study, link="loglog", family=ng.BetaBinomial()),
        "Weibull": ng.fit("alpha ~ 1", study, fixed={"beta": 0.5}, cluster="year", cov="robust"),
        "knot": ng.fit("dsr ~ I(age > knot)", study).inflated(2),
        "printed": ng.Reported(1200.0, 3),
    }
    table = ng.aic_table(models, criterion="BIC", n=500)
    page = report(table)
    again = run_script(page)["table"]
    pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())
    for name in ("Weibull", "knot"):
        pd.testing.assert_series_equal(again[name].bse, table[name].bse)

    pd.read_csv(path).iloc[:-40].to_csv(path, index=False)
    with pytest.raises(AssertionError, match="differs from the report"):
        run_script(page)


def test_fits_made_in_a_loop(report, files):
    """The names are those that the script would like for itself."""
    fits, functions = {}, [np.sqrt, lambda x: x**3]
    for number, (study, models) in enumerate([(5, [0, 9, 40]), (12, [0, 15, 40])]):  # noqa: B007
        table, f = SimpleNamespace(shift=number), functions[number]  # noqa: F841
        formula = (
            "dsr ~ pmax(age - study, 0) + cut(age + 1, models) + f(x + 9 + table.shift) + np.tanh(expit(x))"
        )
        fits[f"model {number}"] = ng.fit(formula, files["nests"])
    again = run_script(report(ng.aic_table(fits)), f_=functions[1])["table_"]
    for name, fit in fits.items():
        pd.testing.assert_series_equal(again[name].params, fit.params)


def test_options_that_were_changed_in_place_in_a_loop(report, files):
    fixed, blocks, fits = {}, [0], {}
    for beta, age in ((0.8, 5), (1.3, 10)):
        fixed["beta"], blocks[0] = beta, age
        fits[beta] = ng.fit("alpha ~ age_block", ng.read(files["nests"], age_blocks=blocks), fixed=fixed)
    table = ng.aic_table(fits)
    check(report(table), table.best, ["fixed at 0.8", "fixed at 1.3", "began at 5 days"], "exponential")


def test_the_script_gives_the_estimates_that_are_shown(report, files, capsys):
    fit, along = ng.fit("dsr ~ age + x + habitat", files["nests"]), pd.DataFrame({"x": [0, 1, 1.5]})
    run_script(report(fit, period=3, at={"age": 2, "habitat": "wood"}, along=along))
    intercept, by_age, by_x, wood = fit.params["dsr"][["Intercept", "age", "x", "habitat[T.wood]"]]
    expected = expit(intercept + wood + by_age * np.arange(2, 5) + by_x * along["x"]).prod()
    assert capsys.readouterr().out.count(f"{expected:.5f}") == 2


def test_the_script_asks_for_what_was_only_in_memory(odd_frame, report):
    def cube(x):
        return x**3

    frame = odd_frame.assign(size=np.arange(120) % 5)
    table = ng.aic_table(["dsr ~ 1", "dsr ~ cube(size)"], ng.read_intervals(frame), link="loglog")
    again = run_script(report(table), frame=frame, cube=cube)["table"]
    pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())


def test_the_script_leaves_out_the_same_missing_rows(odd_frame, tmp_path, report):
    gappy = np.where(odd_frame.index < 5, np.nan, odd_frame.index)
    odd_frame.assign(gappy=gappy).to_csv(tmp_path / "nests.csv")
    table = ng.aic_table(["dsr ~ 1", "dsr ~ gappy"], tmp_path / "nests.csv")
    check(report(table), table.best, ["Intervals that lacked gappy were left out"], "impossible")
    assert blanks(report(table["dsr ~ 1"])) == {"given"}


def test_the_script_asks_for_daily_covariates_in_a_frame(tmp_path, report):
    nests = pd.DataFrame({"exposure": 1, "survived": np.arange(60) % 4 > 0, "day": 1 + np.arange(60) % 9})
    nests.astype(int).to_csv(tmp_path / "nests.csv", index=False)
    daily = pd.DataFrame({"day": range(1, 11), "rain": np.arange(10) % 3})
    table = ng.aic_table(["dsr ~ rain"], ng.read(tmp_path / "nests.csv", daily=daily))
    pd.testing.assert_frame_equal(
        run_script(report(table), daily=daily)["table"].to_frame(), table.to_frame()
    )
