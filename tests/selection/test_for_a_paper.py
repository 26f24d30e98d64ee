"""Averaged coefficients, collinearity, Wald tests, updates and pooling, against plain code."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, note_of, refused
from pytest import approx
from scipy import stats
from scipy.special import expit, logit
from studies import brood_frame, nest_frame

import nestglm as ng

FRAME = nest_frame()
FRAME["z"] = -FRAME["x"] + np.random.default_rng(1).normal(0, 0.6, len(FRAME))
NESTS = ng.read(FRAME)


def test_the_mallards_averaged_coefficient():
    models = ["dsr ~ 1", "dsr ~ age", "dsr ~ PpnGrass", "dsr ~ age + PpnGrass"]
    average = ng.aic_table(models, ng.datasets.load("mallard")).average()
    for kind, expected in (("full", [0.237313, 0.245976]), ("subset", [0.373088, 0.210866])):
        found = average.coefficients(kind)
        assert list(found.columns) == ["estimate", "se", "lower", "upper"]
        assert found.loc[("dsr", "PpnGrass")].tolist()[:2] == approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("models", "kept"),
    [
        (["x + age", "x * age", "z"], {"Intercept", "z", "x:age"}),
        (["x", "x + I(x^2)", "z"], {"Intercept", "z", "I(x^2)"}),
        (["x + z", "poly(x, 2)"], {"Intercept", "z"}),
        (["x * age + z", "age * x", "1"], {"Intercept", "x", "age", "z", "x:age"}),
        (["habitat + x", "0 + habitat"], {"x"}),
    ],
)
def test_a_coefficient_that_changes_its_meaning_is_left_out(models, kept):
    found = ng.aic_table([f"dsr ~ {side}" for side in models], NESTS).average().coefficients()
    assert {term.replace("age:x", "x:age") for _, term in found.index} == kept
    assert bool(found.attrs["notes"]) == (len(kept) < 5)


def test_coefficients_under_different_links_or_curves_are_not_averaged():
    for other in (ng.fit("dsr ~ x + z", NESTS, link="loglog"), ng.fit("alpha ~ x", NESTS)):
        with refused("nothing_to_average", ng.FitError):
            ng.aic_table([ng.fit("dsr ~ x", NESTS), other]).average().coefficients()


def test_vif_is_fox_and_monette_s_ratio_of_determinants():
    fit = ng.fit("dsr ~ x + z + habitat + poly(age, 2)", NESTS)
    covariance = fit.cov_params().to_numpy()[1:, 1:]
    r = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    found, det = ng.vif(fit), np.linalg.det
    for term, own in {"x": [0], "z": [1], "habitat": [2, 3], "poly(age, 2)": [4, 5]}.items():
        rest = np.setdiff1d(range(6), own)
        gvif = det(r[np.ix_(own, own)]) * det(r[np.ix_(rest, rest)]) / det(r)
        assert found.loc[("dsr", term)].tolist() == approx([gvif, len(own), gvif ** (0.5 / len(own))])
    with refused("aliased", ng.FitError):
        ng.vif(ng.fit("dsr ~ day + time", NESTS))


def test_dredge_keeps_correlated_terms_apart():
    r = abs(FRAME["x"].corr(FRAME["z"]))
    formula = "dsr ~ x + I(x^2) + z + age"
    assert len(ng.dredge(formula, NESTS, max_correlation=r + 1e-6)) == 16
    table = ng.dredge(formula, NESTS, max_correlation=r - 1e-6)
    assert (len(table), note_of(table, "kept_apart").fields["pairs"]) == (12, [f"x and z ({r:.2f})"])
    assert not any({"x", "z"} <= set(name.split()) for name in table)
    assert len(ng.dredge(formula, NESTS, keep="z", max_correlation=0.7)) == 4
    with refused("kept_terms_correlated", ng.FitError):
        ng.dredge(formula, NESTS, keep=["x", "z"], max_correlation=0.7)
    # A factor's correlation with a number is the root of R squared.
    frame = FRAME.assign(band=pd.cut(FRAME["x"], 3).astype(str))
    r = frame["x"].corr(frame.groupby("band")["x"].transform("mean"))
    assert [len(ng.dredge("dsr ~ band + x", frame, max_correlation=r + gap)) for gap in (-1e-6, 1e-6)] == [
        3,
        4,
    ]


@pytest.mark.slow
def test_starting_from_neighbours_changes_no_result():
    frame = FRAME.assign(safe=(FRAME["Fate"] == 0) & (FRAME["x"] > 1))
    table = ng.dredge("dsr ~ x * habitat + z + age + safe", study := ng.read(frame))
    for name, fit in table.fits.items():
        alone = ng.fit(name, study)
        assert (fit.deviance, fit.notes) == (approx(alone.deviance, abs=1e-6), alone.notes)
        pd.testing.assert_frame_equal(
            fit.to_frame().iloc[:, :2], alone.to_frame().iloc[:, :2], rtol=1e-3, atol=1e-6
        )


@pytest.mark.parametrize("options", [{}, {"cov": "robust"}])
def test_wald_is_the_quadratic_form(options):
    fit = ng.fit("dsr ~ x + habitat + age", NESTS, **options)
    for terms, rows in (
        (["habitat"], [2, 3]),
        (["dsr ~ x", "habitat[T.wood]"], [1, 3]),
        ([("dsr", "age"), "Intercept"], [0, 4]),
        ([], [1, 2, 3, 4]),
    ):
        b, covariance = fit.params.to_numpy()[rows], fit.cov_params().to_numpy()[np.ix_(rows, rows)]
        statistic, test = b @ np.linalg.solve(covariance, b), fit.wald(*terms)
        assert (test.statistic, test.df) == (approx(statistic), len(rows))
        assert test.pvalue == approx(stats.chi2.sf(statistic, len(rows)))


def test_wald_tests_that_would_mislead():
    fit = ng.fit("dsr ~ x * habitat", NESTS)
    assert fit.inflated(2).wald("x").statistic == approx(fit.wald("x").statistic / 2)
    assert "term_in_interaction" in codes(fit.wald("x"))
    with pytest.raises(ng.FormulaError, match="Did you mean 'habitat'"):
        fit.wald("habitta")
    with refused("no_standard_error", ng.FitError):
        ng.fit("dsr ~ x + z + age", NESTS, cov="robust", cluster="habitat").wald()


@pytest.mark.parametrize(
    ("change", "formula"),
    [
        ("+ z - age", "dsr ~ x + z + offset(x / 9) + (1|site)"),
        (". ~ . - (1|site) - offset(x/9) - 1", "dsr ~ 0 + x + age"),
        ("~ .^2 - (1|site)", "dsr ~ x + age + x:age + offset(x / 9)"),
        ("~ z", "dsr ~ z"),
    ],
)
def test_update_revises_the_formula(change, formula):
    found = ng.fit("dsr ~ x + age + offset(x / 9) + (1|site)", NESTS, link="loglog").update(change)
    assert (found.formula, found.deviance) == (
        formula,
        approx(ng.fit(formula, NESTS, link="loglog").deviance),
    )


@pytest.mark.slow
def test_update_takes_other_parameters_options_and_data():
    fit = ng.fit("dsr ~ x", brood_frame(rho=0.2))
    assert fit.update("rho ~ . + age", cov="robust").formula == "dsr ~ x; rho ~ age"
    frame = FRAME.assign(z=FRAME["z"].mask(FRAME.index < 9))
    fit = ng.fit("dsr ~ x + z", frame)
    assert "rows_left_out_before" in codes(fit.update("- z"))
    assert ng.lrt(fit.update("- z"), fit).df == 1
    assert fit.update("- z", frame).deviance == approx(ng.fit("dsr ~ x", FRAME).deviance)
    for change, words in (("z", "Put + or ~"), ("- (1|site)", "no such random"), ("+ zz", "not in the data")):
        with pytest.raises(ng.FormulaError) as caught:
            fit.update(change)
        assert words in str(caught.value)


def imputed_fits(formula):
    rng = np.random.default_rng(4)
    return [
        ng.fit(formula, FRAME.assign(x=FRAME["x"].mask(FRAME.index < 40, rng.normal(size=150))))
        for _ in range(4)
    ]


def rubin(estimates, errors):
    between, within = 1.25 * np.var(estimates, axis=0, ddof=1), np.mean(np.square(errors), axis=0)
    return np.mean(estimates, axis=0), np.sqrt(within + between), 3 * (1 + within / between) ** 2


def test_pool_follows_rubin_s_rules():
    fits = imputed_fits("dsr ~ x + age")
    pooled = ng.pool(fits)
    mean, se, df = rubin([fit.params for fit in fits], [fit.bse for fit in fits])
    margin = stats.t.ppf(0.975, df) * se
    expected = np.c_[mean, se, mean - margin, mean + margin, 2 * stats.t.sf(np.abs(mean) / se, df), df]
    np.testing.assert_allclose(pooled.to_frame().iloc[:, :6], expected, rtol=1e-8)
    for ask in (lambda fit: fit.survival(20, {"x": 1}), lambda fit: fit.success(20)):
        each = pd.concat(map(ask, fits))
        mean, se, df = rubin(each["estimate"], each["se"])
        lower = expit(logit(mean) - stats.t.ppf(0.975, df) * se / (mean * (1 - mean)))
        assert ask(pooled)[["estimate", "se", "lower"]].iloc[0].tolist() == approx([mean, se, lower])
    assert not pooled.notes


def test_pooling_that_would_mislead():
    fit = ng.fit("dsr ~ x", NESTS)
    alike = ng.pool([fit, fit])
    assert "imputations_alike" in codes(alike)
    assert alike.conf_int().to_numpy() == approx(fit.conf_int().to_numpy())
    assert "imputed_scales_differ" in codes(ng.pool(imputed_fits("dsr ~ scale(x) + habitat")))
    for others, code in (
        ([], "too_few_fits"),
        ([fit.update("+ z")], "fits_differ"),
        ([fit.update(link="log")], "fits_differ"),
    ):
        with refused(code, ng.FitError):
            ng.pool([fit, *others])
