"""Which models share a table or a test, and by what method."""

from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from codes import codes, note_of, refused
from pytest import approx
from scipy import stats
from studies import brood_frame, has_note, nest_frame

import nestglm as ng

FRAME = nest_frame(site_sd=0.7).assign(year=np.arange(150) % 5)
NESTS, BROODS = ng.read(FRAME), ng.read(brood_frame(rho=0.2))


@pytest.mark.parametrize(
    "pair",
    [
        ("dsr ~ age + x", "dsr ~ x + age"),
        ("dsr ~ age * x", "~ x:age + x + age"),
        ("alpha ~ x; beta ~ 1", "beta ~ 1; alpha ~ x"),
        ("dsr ~ (1|site) + (1|year)", "dsr ~ (1|year) + (1|site)"),
        ("dsr ~ x", formulaic.Formula("x")),
    ],
    ids=range(5),
)
def test_the_same_terms_in_another_order_are_refused(pair):
    with refused("listed_twice", ng.FitError):
        ng.aic_table(pair, NESTS)


@pytest.mark.parametrize(
    ("one", "again"),
    [
        ("dsr ~ day", "dsr ~ time"),
        ("dsr ~ habitat", "dsr ~ 0 + C(habitat)"),
        ("dsr ~ x + I(x^2)", "dsr ~ poly(x, 2)"),
        ("dsr ~ 1", "alpha ~ 1"),
        ("dsr ~ (1|site)", "dsr ~ (1|site:label)"),
    ],
)
def test_a_model_written_another_way_takes_weight_once(one, again):
    study = ng.read(FRAME.assign(label="same"))
    table, right = ng.aic_table([one, again, "dsr ~ age"], study), ng.aic_table([one, "dsr ~ age"], study)
    weights = table.to_frame()["weight"]
    assert weights[again] == 0
    assert weights.drop(again).to_dict() == approx(right.to_frame()["weight"].to_dict())
    assert table.best.formula == right.best.formula
    assert note_of(table, "repeated_model").fields["models"] == [again]


def test_different_models_that_fit_alike_both_take_weight():
    frame = pd.DataFrame(
        {"a": np.arange(100) % 5, "b": np.arange(100) // 5 % 5, "exposure": 1, "survived": 1}
    )
    frame.loc[(frame["a"] == frame["b"]), "survived"] = 0
    table = ng.aic_table(["dsr ~ (1|a)", "dsr ~ (1|b)"], frame)
    assert table.to_frame()["weight"].tolist() == approx([0.5, 0.5], abs=1e-4)


def test_c_hat_inflates_only_the_errors_that_are_not_robust():
    fits = [ng.fit("dsr ~ age", BROODS, cov="robust"), ng.fit("dsr ~ x", BROODS)]
    alone = ng.aic_table(fits[:1], c_hat=2).average().survival(20)
    assert alone["se"][0] == approx(fits[0].survival(20)["se"][0])
    table = ng.aic_table(fits, c_hat=2)
    weights = table.to_frame()["weight"][[fit.formula for fit in fits]].to_numpy()
    each = pd.concat([fit.survival(20) for fit in fits])
    spread = (each["estimate"] - weights @ each["estimate"]) ** 2
    assert table.average().survival(20)["se"][0] ** 2 == approx(weights @ (each["se"] ** 2 * [1, 2] + spread))


def test_tests_are_divided_by_c_hat():
    table = ng.aic_table(["dsr ~ 1", "dsr ~ x"], BROODS, c_hat=2)
    small, large = table["dsr ~ 1"], table["dsr ~ x"].inflated(2)
    tests = [*table.neighbour_tests(), ng.lrt(small, large), ng.drop1(large).iloc[0], ng.anova(large).iloc[1]]
    assert [test.pvalue for test in tests] == approx(
        [stats.chi2.sf((small.deviance - large.deviance) / 2, 1)] * 4
    )


@pytest.mark.slow
def test_quadrature_and_laplace_are_never_compared():
    # So few nests a group that the two methods differ.
    study = ng.read(
        nest_frame(site_sd=1.2, sites=70).assign(year=np.arange(150) % 2 * 5 + np.arange(150) % 5)
    )
    one, two = (ng.fit(formula, study) for formula in ("dsr ~ (1|site)", "dsr ~ (1|site) + (1|year)"))
    table = ng.aic_table([one.formula, two.formula, "dsr ~ 1"], study)
    laplace = table[one.formula].deviance
    assert abs(laplace - one.deviance) > 0.05
    assert "laplace_for_all" in codes(table)
    assert ng.aic_table([one, two])[one.formula].deviance == approx(laplace, abs=1e-5)
    assert "laplace_for_all" not in codes(ng.aic_table([one, "dsr ~ 1"], study))
    statistic = max(laplace - two.deviance, 0)
    test = ng.lrt(one, two)
    assert (test.statistic, test.df, "laplace_for_all" in codes(test)) == (
        approx(statistic, abs=1e-5),
        1,
        True,
    )
    assert ng.drop1(two).loc[("dsr", "(1|year)"), "statistic"] == approx(statistic, abs=1e-5)
    sequence = ng.anova(ng.fit("dsr ~ 1", study), one, two)
    assert sequence["deviance"].tolist() == approx(
        [table[name].deviance for name in sequence.index], abs=1e-5
    )
    assert sequence["pvalue"].iloc[1] == approx(stats.chi2.sf(sequence["statistic"].iloc[1], 1) / 2)


def test_random_intercepts_are_nested_only_in_models_that_have_them():
    both = ng.fit("dsr ~ (1|site) + (1|year)", NESTS)
    with refused("not_nested", ng.FitError):
        ng.lrt(ng.fit("dsr ~ (1|habitat)", NESTS), both)
    with refused("several_boundaries", ng.FitError):
        ng.lrt(ng.fit("dsr ~ 1", NESTS), both)
    assert ng.dredge("dsr ~ x + (1|site) + (1|year)", NESTS)[both.formula].deviance == approx(both.deviance)


def test_drop1_uses_the_fit_s_copy_of_a_family():
    class Scaled(ng.Family):
        power = 1.0

        def log_prob(self, k, n, log_mu):
            return self.power * ng.Binomial().log_prob(k, n, log_mu)

    family = Scaled()
    fit = ng.fit("dsr ~ x + age", BROODS, family=family)
    family.power = 1.05
    expected = ng.drop1(ng.fit("dsr ~ x + age", BROODS))
    assert ng.drop1(fit)["pvalue"].tolist() == approx(expected["pvalue"].tolist())
    assert fit.update("- x").deviance == approx(expected.loc[("dsr", "x"), "deviance"])


def test_anova_adds_one_fit_s_terms_in_turn():
    formulas = ["dsr ~ 1", "dsr ~ x", "dsr ~ x + habitat", "dsr ~ x + habitat + x:habitat"]
    fits = [ng.fit(formula, NESTS) for formula in formulas]
    drops = -np.diff([fit.deviance for fit in fits])
    for found in (ng.anova(fits[-1]), ng.anova(*fits)):
        assert list(found.index) == formulas
        assert found["pvalue"].iloc[1:].tolist() == approx(stats.chi2.sf(drops, [1, 2, 2]))
    assert ng.anova(fits[2], fits[1])["statistic"].iloc[1] == approx(drops[1])
    with refused("not_nested", ng.FitError):
        ng.anova(fits[1], ng.fit("dsr ~ habitat", NESTS))


def test_the_quasi_binomial_is_ranked_by_qaicc_and_tested_by_wald():
    formulas = ["dsr ~ 1", "dsr ~ x + I(x^2)", "dsr ~ x"]
    table = ng.aic_table(formulas, BROODS, family="quasibinomial")
    rows, largest = BROODS.intervals, table[formulas[1]]

    def survival(fit):
        b = np.pad(fit.params.to_numpy(), (0, 3 - fit.n_params))
        return (1 + np.exp(-np.polyval(b[::-1], rows["x"]))) ** -rows["days"]

    mu = survival(largest)
    c_hat = ((rows["k"] - rows["n"] * mu) ** 2 / (rows["n"] * mu * (1 - mu))).sum() / (len(rows) - 3)
    assert (table.criterion, table.c_hat, c_hat > 1.3) == ("QAICc", approx(c_hat), True)
    scores = []
    for name in table:
        mu, size = survival(table[name]), table[name].n_params
        deviance = -2 * (rows["k"] * np.log(mu) + (rows["n"] - rows["k"]) * np.log1p(-mu)).sum()
        scores.append(deviance / c_hat + 2 * size * rows["n"].sum() / (rows["n"].sum() - size - 1))
    assert table.to_frame()["delta"].tolist() == approx(np.array(scores) - scores[0], abs=1e-6)
    assert ng.dredge("dsr ~ x + I(x^2)", BROODS, family="quasibinomial").c_hat == approx(c_hat)
    assert ng.drop1(largest)["pvalue"].tolist() == approx(largest.pvalues.iloc[1:].tolist())
    assert ng.anova(table["dsr ~ 1"], largest)["pvalue"].iloc[1] == approx(largest.wald().pvalue)
    with refused("no_likelihood", ng.FitError):
        ng.lrt(table["dsr ~ 1"], largest)
    with refused("not_comparable", ng.FitError):
        ng.aic_table([largest, "dsr ~ 1"], BROODS)


def test_detection_models_are_compared_only_with_each_other():
    for compare in (ng.aic_table, ng.cross_validate):
        with refused("not_comparable", ng.FitError):
            compare(["dsr ~ 1", "dsr ~ 1; detection ~ 1"], BROODS)
    certain, free = (
        ng.fit("dsr ~ 1", BROODS, fixed={"detection": 1}),
        ng.fit("dsr ~ 1; detection ~ 1", BROODS),
    )
    assert len(ng.aic_table({"certain": certain, "free": free})) == 2
    assert note_of(ng.lrt(certain, free), "boundary_test").fields["parameter"] == "detection"
    table = ng.dredge("dsr ~ x; detection ~ age", BROODS)
    assert table["dsr ~ 1; detection ~ 1"].deviance == approx(free.deviance, abs=1e-4)


def test_every_way_to_a_fit_says_that_a_missed_brood_dies_twice():
    study = ng.read(Path(__file__).parent.parent / "cases" / "missed_brood.csv")
    results = (
        ng.aic_table("dsr ~ 1", study),
        ng.dredge("dsr ~ age", study),
        ng.fit("dsr ~ age", study).update("~ 1"),
    )
    assert all(has_note(result, "die more than once") for result in results)


@pytest.mark.slow
def test_risk_models_are_compared_only_with_each_other():
    frame = FRAME.assign(why=pd.Series(["fox", "flood", "crow"] * 50).where(FRAME["Fate"] == 1))
    study = ng.read(frame, cause="why")
    small, large = ng.fit("risk ~ 1", study), ng.fit("risk.fox ~ x; risk ~ 1", study)
    with refused("not_comparable", ng.FitError):
        ng.lrt(ng.fit("dsr ~ 1", study), small)
    test = ng.lrt(small, large)
    assert (test.statistic, test.df) == (approx(small.deviance - large.deviance), 1)
    everywhere = ng.fit("risk ~ x", study)
    dropped = ng.fit("risk.fox ~ 1; risk ~ x", study)
    assert ng.drop1(everywhere).loc[("risk.fox", "x"), "deviance"] == approx(dropped.deviance)
    assert everywhere.update("- x").deviance == approx(small.deviance)
    assert (everywhere.wald("risk ~ x").df, ng.anova(everywhere)["df"].sum()) == (3, 3)
    assert len(ng.dredge("risk ~ x + age", study, max_correlation=0.9)) == 4
    other = ng.read(frame, cause="why", causes={"animal": ["fox", "crow"], "water": ["flood"]})
    with refused("different_data", ng.FitError):
        ng.aic_table([large, ng.fit("risk ~ 1", other)])
