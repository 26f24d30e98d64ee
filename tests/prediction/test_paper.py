"""The numbers of a results section: contrasts of success, stages, odds ratios and productivity."""

import numpy as np
import pandas as pd
import pytest
import reference
from codes import codes, note_of, refused
from pytest import approx
from scipy.special import expit, logit
from studies import nest_frame

import nestglm as ng

NESTS = nest_frame(seed=5, nests=300, site_sd=0.5).assign(
    period=np.tile(["after", "before"], 150), young=lambda rows: (1 + rows.index % 4) * (1 - rows["Fate"])
)


def numbers(table):
    return table[["estimate", "se", "lower", "upper"]].to_numpy().squeeze()


def notes(table):
    return table.attrs["notes"]


@pytest.fixture(scope="module")
def elepaio(real_data):
    rows = pd.read_csv(real_data / "elepaio.csv").filter(regex="^(?!.*CD$)")
    return ng.read(rows.assign(after=1 * (rows["year"] == 2017), treated=rows["site"].isin(["KKI", "LKE"])))


@pytest.mark.parametrize(
    ("formula", "variable", "options", "expected"),
    [
        ("tmt", "tmt", {}, (0.216635, 0.083094, 0.053774, 0.379495)),
        ("tmt", "tmt", {"kind": "ratio"}, (1.778579, 0.357965, 1.198826, 2.638701)),
        ("age + tmt + elev", "tmt", {"as_observed": True}, (0.222476, 0.082701, 0.060386, 0.384566)),
        (
            "age + tmt + elev",
            "tmt",
            {"as_observed": True, "kind": "ratio"},
            (1.819293, 0.368563, 1.223097, 2.706102),
        ),
        ("age + tmt + elev", "tmt", {}, (0.217097, 0.083101, 0.054222, 0.379973)),
        ("age + tmt + elev", "tmt", {"kind": "ratio"}, (1.796201, 0.367115, 1.203325, 2.681188)),
        ("after * treated", ["after", "treated"], {}, (0.268624, 0.136672, 0.000752, 0.536496)),
        (
            "after * treated",
            ["after", "treated"],
            {"kind": "ratio"},
            (2.148606, 0.959591, 0.895367, 5.155998),
        ),
    ],
)
def test_reference_contrasts_of_success(elepaio, formula, variable, options, expected):
    got = ng.fit(f"dsr ~ {formula}", elepaio).contrast(variable, 35, of="success", **options)
    assert numbers(got) == approx(expected, rel=1e-4, abs=1e-5)
    assert "no_interaction" not in codes(notes(got))


def test_reference_stages(elepaio, real_data):
    got = ng.fit("dsr ~ age + tmt", elepaio).success(stages={"laying": 3, "egg": 17, "nestling": 15})
    assert got["stage"].tolist() == ["laying", "egg", "nestling", "whole"]
    expected = [
        (0.928570, 0.013054, 0.898366, 0.950295),
        (0.605782, 0.034459, 0.536634, 0.670938),
        (0.561042, 0.043160, 0.475497, 0.643108),
        (0.315593, 0.034859, 0.251540, 0.387511),
    ]
    assert numbers(got) == approx(np.array(expected), abs=1e-5)
    got = ng.fit("dsr ~ age + PpnGrass", real_data / "mallard.txt").success(stages={"laying": 9, "egg": 26})
    assert numbers(got)[1] == approx([0.303246, 0.021345, 0.263106, 0.346629], abs=1e-5)


def test_reference_odds_ratios(elepaio, real_data):
    assert numbers(ng.fit("dsr ~ tmt", elepaio).odds_ratios()) == approx(
        [1.833658, 0.440856, 1.144639, 2.937433], rel=1e-4
    )
    redstarts = reference.load("redstart", real_data)
    got = ng.fit("dsr ~ DBH", redstarts).odds_ratios(per={"DBH": 10})
    assert numbers(got) == approx([1.194325, 0.063226, 1.076617, 1.324903], rel=1e-4)
    fit = ng.fit("dsr ~ DBH", redstarts, link="loglog")
    hazard = fit.odds_ratios(per={"DBH": 10}).loc["DBH"]
    assert hazard["ratio"] == "hazard"
    assert hazard[["estimate", "lower", "upper"]].tolist() == approx([0.839316, 0.757595, 0.929853], rel=1e-4)
    got = fit.contrast("DBH", at={"DBH": [10, 20]}, kind="odds")
    assert numbers(got) == approx([1.195048, 0.063496, 1.076859, 1.326209], rel=1e-4)


def test_reference_productivity(real_data):
    rows = pd.read_csv(real_data / "everglades-nests.csv", usecols=range(17), na_values="NULL").query(
        "species == 'greg' and year == 2024"
    )
    rows = rows.apply(pd.to_numeric, errors="coerce")
    failed = (rows["incubation_success"] == 0) | (rows["nestling_success"] == 0)
    rows = rows.assign(days=rows[["n_days_incubation", "n_days_nestling"]].sum(axis=1), lost=1 * failed)
    rows = rows.loc[failed | (rows["nestling_success"] == 1), ["days", "lost", "fledged"]]
    study = ng.read(
        rows, layout="outcomes", days="days", fate="lost", failed=[1], succeeded=[0], bad_rows="skip"
    )
    got = ng.fit("dsr ~ 1", study).productivity(49, young="fledged")
    assert numbers(got) == approx([0.610575, 0.068913, 0.489404, 0.761746], abs=1e-5)
    assert note_of(notes(got), "young_not_counted").fields["nests"] == 3


@pytest.mark.parametrize(
    "formula", ["dsr ~ age + x", "dsr ~ x + (1|site)", "dsr ~ s(age) + x", "alpha ~ x; beta ~ 1"]
)
def test_stages_multiply_to_the_whole(formula):
    fit = ng.fit(formula, NESTS)
    got = fit.success(stages={"egg": 8, "chick": 14}, by="period")
    egg, chick, whole = got["estimate"].to_numpy().reshape(2, 3).T
    assert egg * chick == approx(whole)
    assert numbers(got)[2::3] == approx(numbers(fit.success(22, by="period")))


def test_a_covariate_whose_levels_are_the_stages_follows_them():
    rows = (
        ng.read(NESTS)
        .intervals[["unit", "k", "days", "age"]]
        .set_axis(["id", "survived", "exposure", "age"], axis=1)
    )
    fit = ng.fit("dsr ~ 0 + phase", rows.assign(phase=np.where(rows["age"] < 9, "egg", "chick")))
    chick, egg = expit(fit.params)
    got = fit.success(stages={"egg": 9, "chick": 11})
    assert got["estimate"].tolist() == approx([egg**9, chick**11, egg**9 * chick**11])


def test_a_difference_of_differences_needs_an_interaction():
    got = ng.fit("dsr ~ period + habitat", NESTS).contrast(["period", "habitat"], 20, of="success")
    assert len(got) == 3 and "no_interaction" in codes(notes(got))


def test_over_weights_the_levels_that_occur_by_their_nests():
    nests = NESTS[(NESTS["habitat"] != "wood") | (NESTS["period"] == "after")]
    fit = ng.fit("dsr ~ x + habitat + period", nests)
    design = pd.get_dummies(nests[["habitat", "period"]], drop_first=True).to_numpy(float)

    def mean(params, x):
        return np.mean(expit(params[0] + params[1] * x + design @ params[2:]) ** 20)

    params, steps = fit.params.to_numpy(), 1e-6 * np.eye(5)
    got = fit.survival(20, {"x": [0, 1]}, over=["habitat", "period"])
    assert got.columns[:-4].tolist() == ["x"]
    for x, (estimate, se, lower, _) in enumerate(numbers(got)):
        slopes = np.array([mean(params + step, x) - mean(params - step, x) for step in steps]) / 2e-6
        assert [estimate, se**2] == approx(
            [mean(params, x), slopes @ fit.cov_params().to_numpy() @ slopes], rel=1e-6
        )
        assert logit(lower) == approx(logit(estimate) - 1.959964 * se / (estimate * (1 - estimate)))
    assert fit.predict(over="period")["habitat"].tolist() == ["marsh", "prairie", "wood"]


def test_standardised_slopes_are_those_of_scaled_covariates():
    nests = NESTS.assign(height=NESTS.index % 7 * 3.0)
    scaled = nests.assign(**{name: nests[name] / nests[name].std() for name in ("x", "height")})
    got, expected = ng.fit("dsr ~ x * height + habitat", nests), ng.fit("dsr ~ x * height + habitat", scaled)
    assert got.to_frame(0.15, standardize=True).to_numpy() == approx(
        expected.to_frame(0.15).to_numpy(), rel=1e-5
    )
    assert "85%" in str(got.summary(alpha=0.15))
    assert "not_standardized" in codes(notes(ng.fit("dsr ~ poly(x, 2)", nests).to_frame(standardize=True)))


@pytest.mark.slow
def test_every_kind_of_result_has_them():
    fit = ng.fit("dsr ~ x + period", NESTS)
    others = [
        fit.bootstrap(200, seed=1),
        fit.bootstrap(60, seed=1, kind="parametric", visit_every=4),
        fit.posterior(300, 1, seed=1),
        ng.pool([fit, ng.fit(fit.formula, NESTS.assign(x=NESTS["x"] + 0.01))]),
        ng.aic_table([fit.formula, "dsr ~ x + period + habitat"], NESTS).average(),
    ]
    for ask in (
        lambda model: model.success(stages={"egg": 8, "chick": 14}),
        lambda model: model.contrast("period", 22, of="success", as_observed=True),
        lambda model: model.odds_ratios().loc[["x"]],
        lambda model: model.productivity(22, "young"),
    ):
        expected = ask(fit)
        for got in map(ask, others):
            assert (abs(got["estimate"] - expected["estimate"]) < 0.4 * expected["se"]).all()
            assert got["se"].tolist() == approx(expected["se"].tolist(), rel=0.3)


@pytest.mark.parametrize(
    ("ask", "code"),
    [
        (lambda fit: fit.success(stages={"egg": 0, "chick": 5}), "bad_stages"),
        (lambda fit: fit.success(20, stages={"egg": 5}), "bad_stages"),
        (lambda fit: fit.productivity(20, "fledged"), "unknown_column"),
        (lambda fit: fit.productivity(20, "habitat"), "bad_count"),
        (lambda fit: fit.contrast("period", as_observed=True), "bad_option"),
        (lambda fit: fit.odds_ratios(per={"cover": 2}), "bad_option"),
        (lambda fit: fit.survival(20, over="x"), "bad_over"),
        (lambda fit: fit.update(link="log").odds_ratios(), "no_odds_ratios"),
        (lambda fit: fit.update(cov="robust").survival(20, limits="profile"), "not_combinable"),
    ],
)
def test_refusals(ask, code):
    with refused(code):
        ask(ng.fit("dsr ~ x + period", NESTS))


def test_an_interaction_or_a_curve_has_no_single_odds_ratio():
    got = ng.fit("dsr ~ x * period + habitat + age + I(age^2)", NESTS).odds_ratios()
    assert got.index.tolist() == ["habitat[T.prairie]", "habitat[T.wood]"]
    assert "terms_left_out" in codes(notes(got))


def test_the_test_of_fit_has_simulation_errors():
    test = ng.fit("dsr ~ 1", ng.datasets.load("chicks")).gof(30, seed=1)
    assert test.pvalue_se == approx(np.sqrt(test.pvalue * (1 - test.pvalue) / 30))
    assert 0 < test.c_hat_se < 0.1 * test.c_hat
