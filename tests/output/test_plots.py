"""What is drawn is compared with closed forms, and with sums done here from the coefficients."""

import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from codes import refused
from scipy.special import expit
from scipy.stats import binom, norm
from studies import nest_frame

import nestglm as ng
from nestglm import plot

pytestmark = pytest.mark.slow

Z = norm.ppf(0.975)


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines if line.get_gid()}


def words(ax):
    """All the text of a figure, which is drawn first so that any bad mathtext raises."""
    ax.figure.savefig(io.BytesIO(), format="svg")
    return " ".join(" ".join(text.get_text() for text in ax.figure.findobj(plt.Text)).split())


def test_importing_nestglm_loads_nothing_for_drawing_or_downloading():
    code = "import sys, nestglm as ng; ng.plot.dsr, ng.report, ng.datasets.load; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "jinja2", "pooch"} & set(loaded.split())


def test_dsr_has_the_curve_its_band_and_a_rug(table, chicks):
    fit = table["dsr ~ age"]
    ax = plot.dsr(fit)
    ((age, rate),) = curves(ax).values()
    assert (age[0], age[-1]) == (0, 37)
    design = np.column_stack([np.ones_like(age), age])
    eta = design @ fit.params.to_numpy()
    margin = Z * np.sqrt(((design @ fit.cov_params().to_numpy()) * design).sum(axis=1))
    assert rate == pytest.approx(expit(eta))
    band, rug = ax.collections
    edges = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1]
    assert edges.min().to_numpy() == pytest.approx(expit(eta - margin))
    assert edges.max().to_numpy() == pytest.approx(expit(eta + margin))
    assert [tick[0, 0] for tick in rug.get_segments()] == sorted(set(chicks.intervals["age"]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age (days)", "Daily survival rate")


def test_a_table_is_drawn_as_its_average(table):
    ax = plot.dsr(table, "age", at={"brood_size": 3})
    age, rate = curves(ax)["year = 2020"]
    values = {
        "Intercept": 1,
        "age": age,
        "brood_size": 3,
        "factor(year)[T.2020]": 1,
        "factor(year)[T.2021]": 0,
    }
    expected = sum(
        weight * expit(sum(b * values[term] for term, b in table[name].params["dsr"].items()))
        for name, weight in table.to_frame()["weight"].items()
    )
    assert rate == pytest.approx(expected)
    assert "Average of 3 models" in words(ax)
    assert "brood_size = 3" in words(ax)


def test_period_survival_multiplies_the_days(table):
    fit = table["dsr ~ age + brood_size"]
    intercept, by_age, by_size = fit.params
    ((size, survival),) = curves(plot.survival(fit, 20, "brood_size")).values()
    assert survival == pytest.approx(
        expit(intercept + by_age * np.arange(20)[:, None] + by_size * size).prod(0)
    )
    # The data end at age 38.
    assert curves(plot.survival(fit, 20, "age"))[fit.formula][0].max() == 18


def test_estimators_share_a_start(table, chicks):
    subjects = {"fit": table["dsr ~ age"], "Mayfield": ng.mayfield(losses=35, exposure=882.5)}
    drawn = curves(plot.survival(subjects, 14, at={"age": 5}))
    intercept, slope = subjects["fit"].params
    assert drawn["fit"][0].tolist() == drawn["Mayfield"][0].tolist() == list(range(5, 20))
    assert drawn["fit"][1] == pytest.approx(np.r_[1, expit(intercept + slope * np.arange(5, 19)).cumprod()])
    assert drawn["Mayfield"][1][-1] == pytest.approx(0.56748, abs=1e-5)


def test_a_study_is_drawn_by_the_iterative_method(chicks):
    ((age, survival),) = curves(plot.survival(chicks)).values()
    assert age[-1] == 38
    assert survival[[5, 10, 20, 35]] == pytest.approx([0.709682, 0.503648, 0.390483, 0.316162], abs=1e-5)
    ((age, rate),) = curves(plot.dsr(chicks)).values()
    assert rate[age < 10] == pytest.approx(0.503648**0.1, abs=1e-5)


def test_pollock_is_drawn_at_the_ends_of_its_stages():
    doves = ng.pollock([11, 8, 6], [16, 9, 9], breaks=[8, 16, 26])
    ((age, survival),) = curves(plot.survival(doves)).values()
    assert age.tolist() == [8, 16, 26]
    assert survival == pytest.approx(1 - np.cumsum([0.293, 0.077283, 0.283372]), abs=1e-5)


def test_covariates_may_have_the_names_of_result_columns(odd_frame):
    frame = odd_frame.iloc[:, :2].assign(period=np.repeat([10, 20, 30], 40), estimate=np.arange(120) % 7)
    study = ng.read_intervals(frame, exposure="exposure")
    days, survival = curves(plot.survival(ng.fit("dsr ~ factor(period)", study), 3))["period = 20"]
    assert survival == pytest.approx(0.8**days)
    fit = ng.fit("dsr ~ estimate", study)
    ((x, rate),) = curves(plot.dsr(fit)).values()
    assert x.max() == 6
    assert rate == pytest.approx(expit(fit.params.iloc[0] + fit.params.iloc[1] * x))


def test_a_flat_line_says_why_it_is_flat(table):
    assert "no term in brood_size" in words(plot.dsr(table["dsr ~ age"], "brood_size"))
    assert "no term" not in words(plot.dsr(table["dsr ~ age"], "age"))


def test_a_figure_repeats_the_notes_of_its_prediction(table, mixed):
    assert "beyond the data in age" in words(plot.survival(table["dsr ~ age"], 90))
    assert "beyond the data" not in words(plot.survival(table["dsr ~ age"], 30))
    assert "typical group" in words(plot.dsr(mixed))
    assert "Averaged over" in words(plot.survival(mixed, 20, "x", random="average"))
    assert "no term" not in words(plot.survival(mixed, 20, by="site"))


@pytest.fixture(scope="module")
def mixed():
    return ng.fit("dsr ~ x + (1|site)", nest_frame(site_sd=1))


def test_random_effects_are_the_conditional_modes(mixed):
    rows, (intercept, slope, sd) = mixed.study.intervals, mixed.params
    effects = np.linspace(-4, 4, 4001)[:, None]
    mu = expit(intercept + slope * rows["x"].to_numpy() + effects) ** rows["days"].to_numpy()
    logs = (
        pd.DataFrame(np.log(np.where(rows["k"] == 1, mu, 1 - mu)).T).groupby(rows["site"].astype(str)).sum()
    )
    logs -= effects.T**2 / (2 * sd**2)
    ax = plot.random_effects(mixed)
    logs = logs.loc[[label.get_text() for label in ax.get_yticklabels()]].to_numpy()
    peak, sites = logs.argmax(axis=1), np.arange(8)
    curvature = (2 * logs[sites, peak] - logs[sites, peak - 1] - logs[sites, peak + 1]) / 0.002**2
    ((drawn, _),) = curves(ax).values()
    assert drawn == pytest.approx(effects[peak, 0], abs=0.002)
    assert (np.diff(drawn) < 0).all()
    assert [np.ptp(bar[:, 0]) for bar in ax.collections[0].get_segments()] == pytest.approx(
        2 * Z / np.sqrt(curvature), rel=0.01
    )


def test_losses_are_stacked_by_cause():
    causes = np.array(["fox", "fox", "flood"])[np.arange(150) % 3]
    frame = nest_frame().assign(cause=lambda nests: np.where(nests["Fate"] == 1, causes, ""))
    fit = ng.fit("risk ~ age + habitat", ng.read(frame, cause="cause"))
    ax = plot.losses(fit, 12, at={"age": 3})
    b, ages = fit.params, np.arange(3, 15)
    odds = np.exp(
        [b[f"risk.{name}", "Intercept"] + b[f"risk.{name}", "age"] * ages for name in ("flood", "fox")]
    )
    alive = np.cumprod(1 / (1 + odds.sum(axis=0)))
    drawn = curves(ax)
    assert drawn["flood"][0].tolist() == list(range(3, 16))
    assert drawn["flood"][1][1:] == pytest.approx(np.cumsum(odds[0] * alive))
    assert drawn["fox"][1][1:] == pytest.approx(1 - alive)
    assert "habitat = marsh" in words(ax)
    assert "Daily risk of loss to fox" in words(plot.dsr(fit, parameter="risk.fox"))


def test_a_quasi_binomial_fit_has_pearson_residuals_and_no_simulations(chicks):
    fit = ng.fit("dsr ~ age", chicks, family="quasibinomial")
    assert len(plot.residuals(fit).collections[0].get_offsets()) == len(chicks)
    assert "Pearson residual" in words(plot.residuals(fit))
    assert list(curves(plot.broods(fit))) == ["Observed", "Predicted"]


def test_a_detection_model_is_drawn_or_refused_by_name():
    fit = ng.fit("dsr ~ 1; detection ~ age", ng.datasets.load("goslings"))
    ((age, seen),) = curves(plot.dsr(fit, parameter="detection")).values()
    assert seen == pytest.approx(
        expit(fit.params["detection", "Intercept"] + fit.params["detection", "age"] * age)
    )
    assert len(plot.residuals(fit, "age").collections[0].get_offsets()) == len(fit.study)
    with refused("not_combinable", ng.FitError):
        plot.broods(fit)


def test_many_effects_go_unnamed():
    fit = ng.fit("dsr ~ (1|site) + (1|habitat)", nest_frame(site_sd=1, sites=40, nests=300))
    ax = plot.random_effects(fit)
    assert [len(x) for x, _ in curves(ax).values()] == [40, 3]
    assert not ax.get_yticklabels()
    assert len(plot.random_effects(fit, "habitat").get_yticklabels()) == 3


def test_a_posterior_is_drawn_from_its_draws_with_its_doubts(mixed):
    posterior = mixed.posterior(40, 2, seed=0)
    intercepts, slopes = posterior.params["dsr"].to_numpy().T[..., None]
    ((x, survival),) = curves(plot.survival(posterior, 20, "x")).values()
    assert survival == pytest.approx((expit(intercepts + slopes * x) ** 20).mean(axis=0))
    bar = plot.coefficients(posterior).collections[0].get_segments()[0]
    assert bar[:, 0] == pytest.approx(np.quantile(slopes, [0.025, 0.975]))
    for draw in (plot.dsr, plot.survival, plot.coefficients, plot.random_effects):
        assert "The posterior is in doubt" in words(draw(posterior))
    assert "Posterior" not in words(plot.residuals(posterior))


def test_pooled_fits_are_drawn_as_their_mean():
    fits = [
        ng.fit("dsr ~ x", nest_frame().assign(x=lambda f, k=k: f["x"] + k * (f.index % 2))) for k in (0, 1)
    ]
    ((x, rate),) = curves(plot.dsr(ng.pool(fits))).values()
    assert rate == pytest.approx(sum(expit(f.params.iloc[0] + f.params.iloc[1] * x) for f in fits) / 2)
    assert "pooled over 2" in words(plot.coefficients(ng.pool(fits)))
    with pytest.raises(ng.FitError, match="can't pool"):
        plot.residuals(ng.pool(fits))


def test_a_second_plot_on_the_same_axes_looks_different(table):
    _, ax = plt.subplots()
    for name in ("dsr ~ age", "dsr ~ age + brood_size"):
        assert plot.dsr(table[name], "age", ax=ax) is ax
    assert (
        len({line.get_color() for line in ax.lines}) == len({line.get_linestyle() for line in ax.lines}) == 2
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "dsr ~ age",
        "dsr ~ age + brood_size",
    ]


def test_coefficients_have_wald_limits(chicks):
    ax = plot.coefficients(
        ng.fit("dsr ~ factor(year) + brood_size", chicks, link="loglog", family="betabinomial")
    )
    estimates, errors = np.array([-0.438248, -0.477459, -0.116174]), np.array([0.169786, 0.172664, 0.036446])
    assert next(iter(curves(ax).values()))[0] == pytest.approx(estimates, abs=1e-3)
    assert [bar[1, 0] for bar in ax.collections[0].get_segments()] == pytest.approx(
        estimates + Z * errors, abs=5e-3
    )
    assert ax.get_yticklabels()[-1].get_text() == "brood_size"
    assert "loglog" in ax.get_xlabel()


def test_a_level_without_failures_is_marked(odd_frame):
    frame = odd_frame.iloc[:, :2].assign(site=np.where(np.arange(120) < 100, "a", "b"))
    fit = ng.fit("dsr ~ site", frame)
    assert "site[T.b] *" in words(plot.coefficients(fit))
    assert "no standard error" in words(plot.dsr(fit))


def test_weights_account_for_the_models_not_shown():
    deviances = {"a": 10, "b": 10 + 2 * np.log(2), "c": 10 + 2 * np.log(5)}
    table = ng.aic_table({name: ng.Reported(value, 1) for name, value in deviances.items()}, criterion="AIC")
    ax = plot.weights(table, most=2)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([1 / 1.7, 0.5 / 1.7])
    assert f"1 model, with weight {0.2 / 1.7:.3f}" in words(ax)


@pytest.mark.parametrize(("x", "column"), [("age", "age"), ("n", "n"), ("expected", "expected")])
def test_pearson_residuals(chicks, x, column):
    fit = ng.fit("dsr ~ 1", chicks)
    rows = chicks.intervals
    mu = expit(fit.params.iloc[0]) ** rows["days"]
    rows["expected"] = rows["n"] * mu
    points = np.asarray(plot.residuals(fit, x, kind="pearson").collections[0].get_offsets())
    assert points[:, 0] == pytest.approx(rows[column])
    assert points[:, 1] == pytest.approx((rows["k"] - rows["expected"]) / np.sqrt(rows["n"] * mu * (1 - mu)))


def test_an_averages_residuals_come_from_the_mixed_distribution(chicks):
    table = ng.aic_table(["dsr ~ 1", "dsr ~ year"], chicks, c_hat=10)
    rows, below, at = chicks.intervals, 0, 0
    assert table.to_frame()["weight"].min() > 0.1
    for name, weight in table.to_frame()["weight"].items():
        terms = table[name].params["dsr"]
        counts = binom(
            rows["n"], expit(terms["Intercept"] + terms.get("year", 0) * rows["year"]) ** rows["days"]
        )
        below, at = below + weight * counts.cdf(rows["k"] - 1), at + weight * counts.pmf(rows["k"])
    points = np.asarray(plot.residuals(table, "brood", seed=3).collections[0].get_offsets())
    assert norm.cdf(points[:, 1]) == pytest.approx(below + at * np.random.default_rng(3).random(len(rows)))
    assert points[:, 0].max() == 200


def test_brood_trajectories():
    counts = pd.DataFrame({"brood": list("aaabbb"), "age": [0, 1, 2] * 2, "count": [6, 4, 3, 4, 4, 2]})
    fit = ng.fit("dsr ~ 1", counts)
    rate = 13 / 18
    pooled, one = plot.broods(fit, simulations=3), curves(plot.broods(fit, "a", simulations=2))
    assert curves(pooled)["Observed"][1] == pytest.approx([1, 0.8, 0.5])
    assert curves(pooled)["Predicted"][1] == pytest.approx([1, rate, rate**2])
    assert len(pooled.lines) == 5
    assert one["Observed"].tolist() == [[0, 1, 2], [6, 4, 3]]
    assert one["Predicted"][1] == pytest.approx([6, 6 * rate, 6 * rate**2])
    assert one["2 simulations"][1][0] == 6
    alone = curves(plot.broods(fit.study, "b"))["Observed"][1]
    assert alone[~np.isnan(alone)].tolist() == [4, 4, 4, 2]


def test_the_mixtures_parts_and_eiu(mixture):
    b = mixture.params.droplevel("term")
    drawn = curves(plot.mixture(mixture, days=30))
    random, correlated = (np.exp(-np.exp(b[name]) * np.arange(31)) for name in ("alpha_r", "alpha_c"))
    assert drawn["Random part"][1] == pytest.approx(random)
    assert drawn["Correlated part"][1] == pytest.approx(correlated)
    assert drawn["All young"][1] == pytest.approx(
        expit(-b["share"]) * random + expit(b["share"]) * correlated
    )
    ((_, eiu),) = curves(plot.mixture(mixture, "eiu", at={"brood_size": 5})).values()
    assert eiu == pytest.approx(1 + 4 * expit(b["rho"]))


@pytest.mark.parametrize(
    "draw", [plot.dsr, plot.survival, plot.coefficients, plot.residuals, plot.broods, plot.mixture]
)
def test_a_stalled_fit_says_so(draw, mixture, stall):
    options = {"simulations": 1} if draw is plot.broods else {}
    assert "Did not converge" in words(draw(stall(mixture), **options))


def test_a_table_names_its_stalled_models(table, stall):
    mixed = ng.aic_table({"good": table["dsr ~ age"], "bad": stall(table.best)})
    assert "did not converge" in words(plot.weights(mixed))
    for ax in (plot.weights(mixed, most=1), plot.dsr(mixed), plot.coefficients(mixed)):
        assert "given no weight: bad" in words(ax)
    assert "converge" not in words(plot.dsr(table))


def test_names_from_the_data_stay_text(odd_frame, odd_names):
    column, levels = odd_names
    fit = ng.fit(f"dsr ~ `{column}`", odd_frame)
    ax = plot.dsr(fit)
    ticks = [tick.get_text()[0] for tick in ax.get_xticklabels()]
    rates = dict(zip(ticks, curves(ax)[fit.formula][1], strict=True))
    assert rates == pytest.approx({"$": 0.9, "<": 0.8, "_": 0.75})
    legend = plot.survival(fit, 5)
    assert len(legend.get_legend().get_texts()) == 3
    others = [plot.coefficients(fit), plot.weights(ng.aic_table([fit])), plot.residuals(fit, column)]
    for drawn in (ax, legend, *others):
        assert "$x^$ <b>" in words(drawn)
    assert f"{column} = {levels[2]}" in words(legend)
    assert levels[0] in words(ax)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plot.dsr(fit, "aeg"), "Did you mean 'age'"),
        (lambda fit: plot.dsr(fit, "age", by="age"), "both name"),
        (lambda fit: plot.dsr(fit, "age", by="brood"), "200 combinations of brood"),
        (lambda fit: plot.dsr("nests.csv"), "not a str"),
        (lambda fit: plot.dsr(fit.study, "age", by="year"), "use ng.fit"),
        (lambda fit: plot.survival(fit, x="age"), "Give days="),
        (lambda fit: plot.survival(fit, -1), "not a period"),
        (lambda fit: plot.survival(fit, 60, "age"), "too few days"),
        (lambda fit: plot.survival(ng.mayfield(losses=1, exposure=9)), "Give days="),
        (lambda fit: plot.random_effects(fit), "no random intercept"),
        (lambda fit: plot.losses(fit), "needs a model of causes"),
        (lambda fit: plot.weights(fit), "takes an AIC table"),
        (lambda fit: plot.mixture(fit), "needs mixtures"),
        (lambda fit: plot.broods(fit, "b00003"), "Did you mean 'b0003'"),
        (lambda fit: plot.residuals(fit, "weight"), "not a column"),
    ],
)
def test_a_bad_request_is_explained_and_leaves_no_figure(table, draw, message):
    with pytest.raises(ng.FitError, match=message):
        draw(table["dsr ~ age"])
    assert not plt.get_fignums()
