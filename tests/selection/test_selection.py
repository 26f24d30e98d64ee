import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused, warned
from pytest import approx
from scipy import stats
from studies import brood_frame, nest_frame

import nestglm as ng

FRAME = nest_frame()
NESTS, BROODS = ng.read(FRAME), ng.read(brood_frame(rho=0.05))


def test_criteria_and_weights():
    models = {"small": ng.Reported(100, 2, 50), "large": ng.Reported(90, 5, 50)}
    table = ng.aic_table(models)
    assert list(table.to_frame().columns) == ["K", "deviance", "AICc", "delta", "weight"]
    assert table.to_frame()["AICc"].tolist() == approx([100 + 60 / 44, 104 + 12 / 47])
    assert table.evidence_ratio("large", "small") == approx(np.exp((4 + 12 / 47 - 60 / 44) / 2))
    assert ng.aic_table(models, c_hat=2).to_frame()["QAICc"].tolist() == approx([54 + 12 / 47, 55 + 60 / 44])
    assert ng.aic_table(models, criterion="bic", n=20).to_frame()["BIC"]["small"] == approx(
        100 + 2 * np.log(20)
    )
    assert ng.aic_table(models, n=6).to_frame()["status"]["large"] == "too few data"


def test_formulas_are_fitted_on_the_rows_they_share():
    frame = FRAME.assign(x=FRAME["x"].mask(FRAME.index < 9))
    table = ng.aic_table(["dsr ~ 1", "dsr ~ x"], frame)
    assert table["dsr~1"].deviance == approx(ng.fit("dsr ~ 1", FRAME.tail(-9)).deviance)
    assert "rows_left_out" in codes(table)
    apart = [ng.fit("dsr ~ 1", frame), ng.fit("dsr ~ x", frame)]
    for compare in (lambda: ng.aic_table(apart), lambda: ng.lrt(*apart)):
        with refused("different_data", ng.FitError):
            compare()


def test_subsets_of_equal_size_are_different_data():
    frame = FRAME.iloc[[0, 0, *range(1, 60)]].assign(id=range(61))
    with refused("different_data", ng.FitError):
        ng.aic_table([ng.fit("dsr ~ 1", frame.iloc[1:]), ng.fit("dsr ~ x", frame[frame["id"] != 1])])


def test_a_failed_candidate_takes_no_weight_and_the_others_go_on():
    with warned("model_failed"):
        table = ng.aic_table(["dsr ~ 1; rho ~ 1", "dsr ~ x", "dsr ~ 1"], NESTS)
    frame = table.to_frame()
    assert frame.iloc[-1][["weight", "status"]].tolist() == [0, "failed"]
    assert frame["weight"].sum() == approx(1)
    assert "failed" in str(table)
    assert len(table.average().predict()) == 1
    with refused("model_failed", ng.FitError):
        table["dsr ~ 1; rho ~ 1"]


@pytest.mark.parametrize(
    ("models", "options", "words"),
    [
        (["dsr ~ 1", "dsr ~ 1; dispersion ~ 1"], {}, "density"),
        (["dsr ~ 1", "dsr ~ 1"], {}, "twice"),
        (["dsr ~ 1", "dsr~1"], {}, "twice"),
        (["dsr ~ 1", "dsr ~ agee"], {}, "age"),
        (["dsr ~ 1"], {"c_hat": 0.5}, "at least 1"),
        (["dsr ~ 1"], {"criterion": "DIC"}, "AICc"),
        (["dsr ~ 1"], {"famly": "normal"}, "family"),
        (["dsr ~ 1", ng.Reported(10, 1, 7)], {}, "sample sizes"),
        ([], {}, "no models"),
    ],
)
def test_tables_that_would_mislead_are_refused(models, options, words):
    with pytest.raises(ng.NestglmError, match=words):
        ng.aic_table(models, BROODS, **options)


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        (("dsr ~ x", {}), ("dsr ~ x * habitat", {}), 4),
        (("dsr ~ age", {}), ("dsr ~ poly(age, 3)", {}), 2),
        (("dsr ~ x", {}), ("dsr ~ x + age", {}), 1),
        (("dsr ~ I(habitat == 'wood')", {}), ("dsr ~ habitat", {}), 1),
        (("dsr ~ offset(0.4 * x)", {}), ("dsr ~ x", {}), 1),
        (("dsr ~ 1", {"link": "log"}), ("dsr ~ x", {}), 1),
        (("alpha ~ 1", {}), ("alpha ~ 1; beta ~ 1", {}), 1),
        (("alpha ~ 1", {"fixed": {"beta": 1.3}}), ("alpha ~ 1; beta ~ 1", {}), 1),
        (("dsr ~ x", {"link": "loglog"}), ("alpha ~ x; beta ~ 1", {}), 1),
        (("alpha ~ 1", {}), ("dsr ~ age", {}), 1),
    ],
)
def test_lrt_of_nested_models(smaller, larger, df):
    small, large = (ng.fit(formula, NESTS, **options) for formula, options in (smaller, larger))
    test = ng.lrt(small, large)
    assert (test.statistic, test.df) == (approx(small.deviance - large.deviance), df)
    assert test.pvalue == approx(stats.chi2.sf(test.statistic, df))


@pytest.mark.parametrize(
    ("smaller", "larger", "code"),
    [
        (("dsr ~ x", {}), ("dsr ~ habitat", {}), "not_nested"),
        (("dsr ~ age", {}), ("dsr ~ day + x", {}), "not_nested"),
        (("dsr ~ x", {"link": "loglog"}), ("dsr ~ x + age", {}), "not_nested"),
        (("dsr ~ offset(x)", {}), ("dsr ~ age", {}), "not_nested"),
        (("alpha ~ 1", {"fixed": {"beta": 1.3}}), ("alpha ~ x", {}), "not_nested"),
        (("alpha ~ 1; beta ~ 1", {}), ("dsr ~ age + x", {}), "not_nested"),
        (("dsr ~ (1|site)", {}), ("dsr ~ x + age", {}), "not_nested"),
        (("dsr ~ (1|site)", {}), ("dsr ~ x + (1|site)", {"link": "loglog"}), "not_nested"),
        (("dsr ~ x", {}), ("dsr ~ 1", {}), "larger_first"),
        (("dsr ~ day", {}), ("dsr ~ time", {}), "same_model"),
    ],
)
def test_lrt_refuses_models_that_are_not_nested(smaller, larger, code):
    with refused(code, ng.FitError):
        ng.lrt(*(ng.fit(formula, NESTS, **options) for formula, options in (smaller, larger)))


def test_lrt_at_a_boundary():
    binomial = ng.fit("dsr ~ 1", BROODS)
    one = ng.lrt(binomial, ng.fit("dsr ~ 1; rho ~ 1", BROODS))
    assert one.pvalue == approx(stats.chi2.sf(one.statistic, 1) / 2)
    two = ng.lrt(binomial, ng.fit("dsr ~ x; rho ~ 1", BROODS))
    assert two.pvalue == approx(stats.chi2.sf(two.statistic, [1, 2]).mean())
    with refused("not_comparable", ng.FitError):
        ng.lrt(binomial, ng.fit("dsr ~ 1", BROODS, family="normal"))


def test_drop1_respects_marginality():
    full = ng.fit("dsr ~ x * age + brood_size; rho ~ age", BROODS)
    tests = ng.drop1(full)
    assert list(tests.index) == [("dsr", "brood_size"), ("dsr", "x:age"), ("rho", "age")]
    without = ng.fit("dsr ~ x + age + brood_size; rho ~ age", BROODS)
    assert tests.loc[("dsr", "x:age"), "statistic"] == approx(without.deviance - full.deviance, abs=1e-6)
    assert ng.drop1(ng.fit("dsr ~ 1", BROODS)).empty


def test_dredge_respects_marginality_and_keep():
    table = ng.dredge("dsr ~ x * habitat + age", NESTS)
    pairs = ["1", "x", "habitat", "x + habitat", "x + habitat + x:habitat"]
    with_age = ["age", "x + age", "habitat + age", "x + habitat + age", "x + habitat + age + x:habitat"]
    assert set(table) == {f"dsr ~ {side}" for side in pairs + with_age}
    weights = table.to_frame()["weight"]
    assert table.importance()["dsr", "age"] == approx(weights[[f"dsr ~ {side}" for side in with_age]].sum())
    assert table["dsr ~ x + age"].deviance == approx(ng.fit("dsr ~ x + age", NESTS).deviance)
    assert len(ng.dredge("dsr ~ x * habitat + age", NESTS, keep=["habitat:x"])) == 2
    assert len(ng.dredge("dsr ~ x + age; rho ~ age", BROODS, keep="rho ~ age")) == 4
    with pytest.raises(ng.FormulaError, match="habitat"):
        ng.dredge("dsr ~ x + habitat", NESTS, keep=["habitta"])


def test_fits_in_a_table_of_a_large_study_can_still_be_tested_and_resampled():
    study = ng.datasets.load("ducklings")
    table, alone = ng.aic_table(["dsr ~ 1", "dsr ~ pond"], study), ng.fit("dsr ~ pond", study)
    assert table.best._solution.problem.encoded is None
    assert ng.lrt(table["dsr ~ 1"], table.best).df == 1
    assert table.best.bootstrap(3, seed=0).params.equals(alone.bootstrap(3, seed=0).params)


def test_a_large_study_s_sub_models_keep_no_design():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(10_000, 5)), columns=list("vwxyz"))
    study = ng.read(frame.assign(exposure=1, survived=1 * (rng.random(10_000) < 0.9)))
    table = ng.dredge("dsr ~ v + w + x + y + z", study)
    # Each model has an array of row numbers, and its design would be three and a half more.
    assert len(pickle.dumps(table)) < 2 * len(table) * 10_000 * 8


def test_dredge_refuses_too_many_models():
    with refused("too_many_models", ng.FitError):
        ng.dredge("dsr ~ " + " + ".join(f"I(x > {cut})" for cut in range(40)), NESTS)


@pytest.mark.parametrize("c_hat", [1, 1.7])
def test_the_average_has_the_unconditional_variance(c_hat):
    table = ng.aic_table(["dsr ~ x", "dsr ~ x + habitat", "alpha ~ x; beta ~ 1"], NESTS, c_hat=c_hat)
    at = {"x": 1, "habitat": "wood"}
    each = [table[name].survival(20, at).iloc[0] for name in table]
    estimates, errors = (np.array([row[column] for row in each]) for column in ("estimate", "se"))
    weights = table.to_frame()["weight"].to_numpy()
    mean = weights @ estimates
    averaged = table.average().survival(20, at).iloc[0]
    assert averaged["estimate"] == approx(mean)
    assert averaged["se"] == approx(np.sqrt(weights @ (c_hat * errors**2 + (estimates - mean) ** 2)))
    assert 0 < averaged["lower"] < mean < averaged["upper"] < 1
    assert table.average().predict()["habitat"].tolist() == ["marsh", "prairie", "wood"]


def test_a_negligible_model_does_not_blank_the_average():
    chicks = ng.datasets.table("chicks")
    chicks["wet"] = (chicks.groupby("brood").ngroup() % 2 == 0) & (chicks["year"] > 2019)
    table = ng.aic_table(["dsr ~ age + factor(year) + wet", "dsr ~ factor(year) * wet"], chicks)
    assert table["dsr ~ factor(year) * wet"].survival(35)["estimate"].isna().sum() == 1
    assert table.average().survival(35)["estimate"].tolist() == approx(
        table.best.survival(35)["estimate"].tolist()
    )


def test_exports_keep_users_text_as_text(tmp_path):
    names = ['=HYPERLINK("x")', "@a|b_c*<i>", "-1+2 50% & $\\input{x}$"]
    table = ng.aic_table({name: ng.Reported(-10.5 + number, 1, 99) for number, name in enumerate(names)})
    text = table.to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == text
    rows = list(csv.reader(io.StringIO(text)))[1:]
    assert [row[0] for row in rows] == [f"'{name}" for name in names]
    assert rows[0][2] == "-10.5"
    assert r"| @a\|b\_c\*&lt;i> | 1 | -9.500 |" in table.to_markdown()
    assert r"-1+2 50\% \& \$\textbackslash{}input\{x\}\$ & 1 & -8.500" in table.to_latex()


def test_a_failed_export_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with refused("target_is_folder", ng.NestglmError):
        ng.aic_table([ng.Reported(1, 1, 9)]).to_csv(tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
