"""The deviances behind the reference values are from R's glm."""

import pytest
from codes import refused
from pytest import approx
from studies import brood_frame, nest_frame

import nestglm as ng


@pytest.fixture(scope="module")
def redstart(real_data):
    study = ng.read(real_data / "redstart.xlsx", sheet="NestData", join="AnnualCovariates")
    return lambda terms: ng.fit(f"dsr ~ {terms}", study)


@pytest.mark.parametrize(
    ("terms", "df", "expected"),
    [
        ("Predators", (1, 11), [0.128557, 1.62274, 0.22897, 0.005199]),
        ("Predators + MayTemp", (2, 10), [0.452325, 4.12950, 0.04927, 0.018266]),
    ],
)
def test_redstarts(redstart, terms, df, expected):
    for full in ("factor(Year)", "Predators + factor(Year)"):
        test = ng.anodev(redstart(1), redstart(terms), redstart(full))
        assert [test.r_squared, test.statistic, test.pvalue, ng.r_squared(redstart(terms))] == approx(
            expected, abs=1e-5
        )
        assert test.df == df


@pytest.mark.parametrize(
    ("models", "code"),
    [
        (("1", "x", "site"), "varies_within_groups"),
        (("1", "x", "x + site"), "varies_within_groups"),
        (("1", "rain", "site + x"), "not_groups"),
        (("1", "factor(rain)", "site"), "no_residual_groups"),
        (("rain", "1", "site"), "not_nested"),
        (("1", "rain", "(1|site)"), "not_combinable"),
    ],
)
def test_what_is_no_analysis_of_deviance(models, code):
    frame = nest_frame()
    frame["rain"] = frame["site"].str[1].astype(float)
    with refused(code):
        ng.anodev(*(ng.fit(f"dsr ~ {terms}", frame) for terms in models))


def test_r_squared_is_for_nests():
    with refused("not_nests"):
        ng.r_squared(ng.fit("dsr ~ x", brood_frame()))
