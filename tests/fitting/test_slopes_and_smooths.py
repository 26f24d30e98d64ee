"""Random slopes, smooths, and effects on causes and detection, beyond their reference fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from codes import codes, refused
from pytest import approx
from scipy import stats
from scipy.special import expit, log_expit
from studies import brood_frame, nest_frame

import nestglm as ng

NESTS = nest_frame(seed=4, nests=300, site_sd=0.7).assign(
    cause=lambda rows: np.where(rows["Fate"], np.where(rows.index % 3, "fox", "flood"), None)
)


@pytest.fixture(scope="module")
def landscape(real_data):
    return reference.load("landscape", real_data)


@pytest.mark.slow
def test_what_follows_from_a_reference_slope(landscape):
    fit, level = (
        ng.fit(f"dsr ~ cover + ({own}|site)", landscape, link="loglog") for own in ("1 + cover", "1")
    )
    assert fit.params.index[2:].tolist() == [
        ("sd", "site"),
        ("sd", "cover|site"),
        ("cor", "Intercept,cover|site"),
    ]
    assert [own.effects["estimate"]["s000"] for own in fit.random.values()] == approx(
        [-0.144946, -0.113466], abs=1e-4
    )
    test = ng.lrt(level, fit)
    assert [test.statistic, test.pvalue] == approx([24.3551, 2.97e-6], rel=2e-3)
    assert ng.drop1(fit)["statistic"].iloc[-1] == approx(24.3551, abs=1e-3)
    at = {"cover": [-1, 1]}
    assert fit.survival(30, at)["estimate"].tolist() == approx([0.246494, 0.507480], abs=1e-5)
    assert fit.survival(30, at, random="average")["estimate"].tolist() == approx(
        [0.255377, 0.492949], abs=1e-5
    )
    apart = ng.lrt(fit.update("- (1 + cover|site) + (1 + cover||site)"), fit)
    assert apart.pvalue == approx(stats.chi2.sf(2265.69556 - 2262.73731, 1), abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "link", "edf", "at", "rates", "errors"),
    [
        (
            "s(cover)",
            "loglog",
            [3.3587],
            {"cover": [-1.5, 0, 1.5]},
            (0.943158, 0.973134, 0.975598),
            (0.005074, 0.002457, 0.002575),
        ),
        (
            "s(cover, by=habitat)",
            "loglog",
            [3.5099, 3.2818],
            {"habitat": ["open", "wood"], "cover": 1},
            (0.980097, 0.976791),
            (0.002809, 0.003125),
        ),
        ("s(east, north)", "loglog", [11.2167], {"east": 3, "north": 7}, (0.974617,), (0.003892,)),
        (
            "s(cover) + (1|site)",
            "loglog",
            [3.3087],
            {"cover": [-1.5, 0]},
            (0.943345, 0.972503),
            (0.006266, 0.003066),
        ),
        (
            "s(age)",
            "logit",
            [2.8412],
            {"age": [5, 18, 27]},
            (0.965987, 0.962561, 0.980608),
            (0.004092, 0.003037, 0.002827),
        ),
    ],
)
def test_reference_smooths(landscape, formula, link, edf, at, rates, errors):
    fit = pickle.loads(pickle.dumps(ng.fit(f"dsr ~ {formula}", landscape, link=link)))
    assert fit.smooths["edf"].tolist() == approx(edf, abs=0.01)
    assert approx(np.array([rates, errors]), abs=2e-5) == fit.predict(at)[["estimate", "se"]].to_numpy().T


def test_reference_tests_of_smooths(landscape, real_data):
    curve, surface = (ng.fit(f"dsr ~ s({own})", landscape, link="loglog") for own in ("cover", "east, north"))
    line = ng.fit("dsr ~ cover", landscape, link="loglog")
    assert [curve.smooths["pvalue_bent"].item(), ng.lrt(line, curve).pvalue] == approx(
        [0.00342] * 2, abs=1e-5
    )
    for table in (surface.smooths, ng.drop1(surface)):
        assert table[["statistic", "pvalue"]].iloc[0].tolist() == approx([23.6042, 1.89e-5], rel=3e-3)
    assert (curve.n_params, surface.n_params) == (3, 4)
    mallard = ng.fit("dsr ~ s(age)", real_data / "mallard.txt")
    assert mallard.predict({"age": 35}).iloc[0, 1:3].tolist() == approx([0.963940, 0.005559], abs=2e-5)
    assert mallard.survival(29, {"age": 1}).iloc[0, 1:3].tolist() == approx([0.215877, 0.022036], abs=2e-5)


def aged_nests(seed=3):
    """Sites differ in their level and in their trend with age."""
    rng, site = np.random.default_rng(seed), np.arange(500) % 15
    level, trend = rng.normal(0, [[0.5], [0.07]], (2, 15))
    alive = np.cumprod(
        rng.random((500, 20)) < expit(3 + level[site, None] + trend[site, None] * (np.arange(20) - 8)), axis=1
    )
    seen, fate = alive.sum(axis=1) // 4 * 4, 1 - alive[:, -1]
    return pd.DataFrame(
        {
            "FirstFound": 1,
            "LastPresent": 1 + seen,
            "LastChecked": 1 + seen + 4 * fate,
            "Fate": fate,
            "AgeFound": 0,
            "site": site,
        }
    )


@pytest.mark.slow
def test_a_slope_of_age_against_plain_laplace():
    nests = aged_nests()
    fit = ng.fit("dsr ~ age + (1 + age|site)", nests)
    ages, stencil = np.arange(20), 1e-3 * np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])

    def root(p):
        return np.array([[p[2], 0], [p[3] * p[4], p[3] * np.sqrt(1 - p[4] ** 2)]])

    def deviance(p):
        total = 0
        for _, rows in nests.groupby("site"):
            seen, failed, z = rows["LastPresent"].to_numpy() - 1, rows["Fate"].to_numpy() == 1, np.zeros(2)
            for _ in range(6):
                points = z + stencil
                level, trend = p[:2, None] + root(p) @ points.T
                alive = np.pad(
                    log_expit(level[:, None] + trend[:, None] * ages).cumsum(axis=1), ((0, 0), (1, 0))
                )
                lost = np.log(-np.expm1(alive[:, seen[failed] + 4] - alive[:, seen[failed]])).sum(axis=1)
                f = (alive[:, seen].sum(axis=1) + lost - (points**2).sum(axis=1) / 2).reshape(3, 3)
                mixed = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
                hessian = np.array([[f[:, 1] @ [1, -2, 1], mixed], [mixed, f[1] @ [1, -2, 1]]]) / 1e-6
                z = z - np.linalg.solve(hessian, np.array([f[2, 1] - f[0, 1], f[1, 2] - f[1, 0]]) / 2e-3)
            total += np.linalg.slogdet(hessian)[1] - 2 * f[1, 1]
        return total

    params = fit.params.to_numpy()
    assert fit.deviance == approx(deviance(params), abs=1e-4)
    step = 0.05 * np.linalg.cholesky(fit.cov_params()) @ np.array([1, -1, 1, 1, -1]) / np.sqrt(5)
    assert [deviance(params + sign * step) - fit.deviance for sign in (-1, 1)] == approx(
        [0.0025] * 2, abs=3e-4
    )

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def average(p):
        level, trend = p[:2, None] + root(p) @ np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
        return np.average(
            expit(level[:, None] + trend[:, None] * ages).prod(axis=1),
            weights=np.outer(weights, weights).ravel(),
        )

    slopes = np.array([average(params + own) - average(params - own) for own in 1e-6 * np.eye(5)]) / 2e-6
    expected = [average(params), np.sqrt(slopes @ fit.cov_params().to_numpy() @ slopes)]
    assert fit.survival(20, random="average").iloc[0, 1:3].tolist() == approx(expected, rel=1e-3)
    level, trend = (
        params[i] + own.effects["estimate"].to_numpy() for i, own in enumerate(fit.random.values())
    )
    assert fit.success(20, by="site")["estimate"].tolist() == approx(
        expit(level[:, None] + trend[:, None] * ages).prod(axis=1)
    )


@pytest.mark.slow
def test_simulated_slopes_are_recovered():
    template = pd.concat(
        [aged_nests().assign(site=lambda rows, i=i: rows["site"] + 15 * i) for i in range(8)],
        ignore_index=True,
    )
    template["x"] = 10 + 3 * np.random.default_rng(0).normal(size=len(template))
    truth = [2.0, 0.1, 1.5, 0.15, -0.9]
    fit = ng.fit("dsr ~ x + (1 + x|site)", ng.simulate("dsr ~ x + (1 + x|site)", template, truth, seed=1))
    assert (abs(fit.params - truth) < 3 * fit.bse).all()


def test_an_effect_that_causes_share_is_that_of_survival():
    shared, plain = (
        ng.fit("risk ~ shared(1|site)", ng.read(NESTS, cause="cause")),
        ng.fit("dsr ~ (1|site)", NESTS),
    )
    assert shared.params["sd.risk", "site"] == approx(plain.params["sd", "site"], abs=1e-5)
    for ask in (lambda fit: fit.survival(20, random="average"), lambda fit: fit.survival(20, {"site": "s1"})):
        assert ask(shared).iloc[0, -4:].tolist() == approx(ask(plain).iloc[0, -4:].tolist(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["risk ~ age + (1|site)", "risk.fox ~ x + (1 + x||site); risk ~ s(age)"])
@pytest.mark.parametrize("options", [{"random": "average"}, {"at": {"site": "s2"}}])
def test_losses_and_survival_add_up_under_effects_on_causes(formula, options):
    fit = ng.fit(formula, ng.read(NESTS, cause="cause"))
    assert fit.losses(20, **options)["estimate"].sum() + fit.survival(20, **options)[
        "estimate"
    ].sum() == approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("dsr ~ x + (1 + x|site)", NESTS),
        ("dsr ~ s(x) + (1|site)", NESTS),
        ("dsr ~ s(age) + x", NESTS),
        ("risk.fox ~ x + (1|site)", ng.read(NESTS, cause="cause")),
        ("dsr ~ x; detection ~ (1|brood)", brood_frame()),
    ],
)
def test_they_can_be_simulated_bootstrapped_and_selected(formula, data):
    fit = ng.fit(formula, data)
    expected = fit.success(20, random="average").iloc[0]
    for kind in ("nonparametric", "parametric"):
        got = fit.bootstrap(20, seed=1, kind=kind).success(20).iloc[0]
        assert (
            got["estimate"] == approx(expected["estimate"], abs=1e-3) and 0.5 < got["se"] / expected["se"] < 2
        )
    assert fit.gof(10, seed=1).n_failed == 0
    table = ng.dredge(formula, data)
    assert min(abs(table[name].deviance - fit.deviance) for name in table) < 1e-4
    assert table.average().success(20)["estimate"][0] == approx(fit.success(20)["estimate"][0], abs=0.03)


def test_a_smooth_does_not_depend_on_the_layout_or_on_frequencies():
    twice = pd.concat([NESTS, NESTS[:100].assign(id=lambda rows: rows["id"] + "b")])
    fits = [
        ng.fit("dsr ~ s(age) + s(x)", rows) for rows in (twice, NESTS.assign(Freq=1 + (NESTS.index < 100)))
    ]
    assert fits[0].deviance == approx(fits[1].deviance, abs=1e-6)
    assert fits[0].params.tolist() == approx(fits[1].params.tolist(), abs=1e-4)


def test_notes_on_smooths_and_slopes():
    fit = ng.fit("dsr ~ x + s(x) + s(AgeFound, k=20)", NESTS)
    assert codes(fit) == {"line_in_smooth", "smooth_k_lowered"} and fit.n_params == 5
    assert "slope_without_term" in codes(ng.fit("dsr ~ (0 + x|site)", NESTS))
    assert "surface_in_degrees" in codes(
        ng.fit("dsr ~ s(lon, lat)", NESTS.assign(lon=NESTS["x"], lat=NESTS["AgeFound"]))
    )

    def s(x):
        return 2 * x

    own = ng.fit("dsr ~ s(x)", NESTS)
    assert codes(own) == {"own_function"} and own.deviance == approx(ng.fit("dsr ~ x", NESTS).deviance)


@pytest.mark.parametrize(
    ("ask", "code"),
    [
        (lambda: ng.fit("dsr ~ s(habitat)", NESTS), "smooth_of_factor"),
        (lambda: ng.fit("dsr ~ s(x):habitat", NESTS), "bad_smooth"),
        (lambda: ng.fit("dsr ~ s(x, by=AgeFound)", NESTS), "bad_smooth"),
        (lambda: ng.fit("dsr ~ s(x)", NESTS, link="log"), "effect_under_log_link"),
        (lambda: ng.fit("dsr ~ s(x)", NESTS, cov="robust"), "not_combinable"),
        (lambda: ng.fit("dsr ~ s(x)", NESTS).posterior(), "not_combinable"),
        (lambda: ng.fit("dsr ~ s(x)", NESTS).wald("s(x)"), "no_wald_test"),
        (lambda: ng.fit("dsr ~ x + (x|site)", NESTS).posterior(), "not_combinable"),
        (lambda: ng.fit("dsr ~ x + (1 + x|id)", NESTS), "slope_not_varying"),
        (lambda: ng.fit("dsr ~ x + (1|site) + (1 + x|site)", NESTS), "bad_random_effect"),
        (lambda: ng.fit("dsr ~ (1|brood); detection ~ (1|brood)", brood_frame()), "not_combinable"),
        (lambda: ng.lrt(ng.fit("dsr ~ s(x)", NESTS), ng.fit("dsr ~ poly(x, 4)", NESTS)), "not_nested"),
    ],
)
def test_refusals(ask, code):
    with refused(code):
        ask()
