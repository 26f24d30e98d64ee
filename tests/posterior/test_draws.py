"""The draws against integrals on a grid, written without nestglm."""

import numpy as np
import pandas as pd
import pytest
from codes import refused
from scipy import stats
from scipy.special import expit, log_expit, logsumexp
from studies import daily_intervals

import nestglm as ng

pytestmark = pytest.mark.slow

GRID = np.linspace(-6, 14, 4001)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(41)


def binomial(lived, died, eta):
    return lived * log_expit(eta) + died * log_expit(-eta)


def moments(log_density, values):
    weights = np.exp(log_density - logsumexp(log_density))
    mean = (weights * values).sum()
    return mean, np.sqrt((weights * (values - mean) ** 2).sum())


def assert_drawn_from(posterior, label, log_density, values):
    """Within four Monte Carlo errors."""
    (mean, sd), draws = moments(log_density, values), posterior.params[label]
    error = sd / np.sqrt(min(posterior.ess[label], len(draws)))
    assert posterior.ess[label] > 150
    assert draws.mean() == pytest.approx(mean, abs=4 * error)
    assert draws.std() == pytest.approx(sd, abs=5 * error)


def test_the_killdeer_posterior(real_data):
    fit = ng.fit("dsr ~ 1", ng.datasets.load("killdeer"))
    posterior = fit.posterior(2000, 2, {("dsr", "Intercept"): "normal(0, 2.5)"}, seed=1)
    row = posterior.to_frame().iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx([3.5376, 0.4053], abs=0.03)
    assert [row["lower"], row["upper"]] == pytest.approx([2.813, 4.401], abs=0.08)
    assert posterior.converged and posterior.params.shape == (4000, 1)


@pytest.mark.parametrize(
    ("text", "prior"),
    [
        ("student_t(3, 1, 0.4)", stats.t(3, 1, 0.4)),
        ("cauchy(5, 0.5)", stats.cauchy(5, 0.5)),
        ("exponential(2)", stats.expon(scale=0.5)),
        ("uniform(1.5, 2.1)", stats.uniform(1.5, 0.6)),
        (None, stats.norm(3.5, 2)),
    ],
)
def test_each_form_of_prior(text, prior):
    posterior = ng.fit("dsr ~ 1", daily_intervals(a=(40, 3))).posterior(
        1200, 1, text and {"dsr": text}, seed=2
    )
    assert_drawn_from(posterior, ("dsr", "Intercept"), binomial(40, 3, GRID) + prior.logpdf(GRID), GRID)


def test_a_level_with_no_losses_is_sampled_and_a_users_prior_holds_for_the_coefficient_shown():
    fit = ng.fit("dsr ~ group", daily_intervals(a=(50, 5), b=(30, 0)))
    assert np.isnan(fit.bse.iloc[1])
    posterior = fit.posterior(
        1000, 1, {"dsr": "normal(1, 2)", ("dsr", "Intercept"): "normal(1, 0.5)"}, seed=3
    )
    a, b = np.meshgrid(GRID[::10], GRID[::10])
    joint = (
        binomial(50, 5, a)
        + binomial(30, 0, a + b)
        + stats.norm.logpdf(a, 1, 0.5)
        + stats.norm.logpdf(b, 1, 2)
    )
    assert_drawn_from(posterior, ("dsr", "Intercept"), joint, a)
    assert_drawn_from(posterior, ("dsr", "group[T.b]"), joint, b)


def test_the_log_link_stays_under_its_cap_when_nothing_was_lost():
    posterior = ng.fit("dsr ~ 1", daily_intervals(a=(80, 0)), link="log").posterior(1200, 1, seed=4)
    eta = np.linspace(-0.3, 0, 3001)
    assert_drawn_from(posterior, ("dsr", "Intercept"), 80 * eta + stats.norm.logpdf(eta, 0, 0.5), eta)
    assert posterior.params.to_numpy().max() <= 0 and posterior.divergences == 0


@pytest.mark.parametrize("deaths", [[4, 4, 4, 4, 4], [1, 2, 6, 14, 30]], ids=["sd of 0", "large sd"])
def test_a_random_intercept_and_a_named_group(deaths):
    groups = {f"g{number}": (60, died) for number, died in enumerate(deaths)}
    posterior = ng.fit("dsr ~ (1|group)", daily_intervals(**groups)).posterior(1000, 1, seed=5)
    level, sd = np.meshgrid(np.linspace(-3, 8, 111), np.linspace(0.01, 5.99, 300))
    joint, eta = stats.norm.logpdf(level, 3.5, 2) - sd, None
    for died in deaths:
        # Nodes about the group's own estimate serve a large sd, and those of the prior a small one.
        own = np.log(60 / died) + NODES * 1.3 / np.sqrt(died)
        eta = np.where(sd[..., None] > 0.5, own, level[..., None] + sd[..., None] * NODES)
        ratio = stats.norm.logpdf(own, level[..., None], sd[..., None]) - stats.norm.logpdf(NODES)
        terms = binomial(60, died, eta) + np.where(
            sd[..., None] > 0.5, ratio + np.log(1.3 / np.sqrt(died)), 0
        )
        each = logsumexp(terms, b=WEIGHTS, axis=-1)
        joint, shares = joint + each, WEIGHTS * np.exp(terms - each[..., None])
    assert_drawn_from(posterior, ("dsr", "Intercept"), joint, level)
    assert_drawn_from(posterior, ("sd", "group"), joint, sd)
    assert posterior.divergences == 0
    last_group = moments(joint, (shares * expit(eta)).sum(axis=-1))[0]
    assert posterior.predict({"group": "g4"}).estimate[0] == pytest.approx(last_group, abs=0.006)


def test_crossed_intercepts_against_importance_sampling():
    rng = np.random.default_rng(6)
    site, year = np.divmod(np.arange(12), 3)
    died = rng.binomial(8, expit(-1.5 + rng.normal(0, 0.8, 4)[site] + rng.normal(0, 0.5, 3)[year]))
    frame = daily_intervals(**{str(cell): (8 - d, d) for cell, d in enumerate(died)})
    frame = frame.assign(site=site[frame["group"].astype(int)], yr=year[frame["group"].astype(int)])
    priors = {"dsr": "normal(1.5, 0.7)", "sd": "normal(0, 0.7)"}
    posterior = ng.fit("dsr ~ (1|site) + (1|yr)", frame).posterior(2000, 1, priors, seed=6)

    # Few draws from the prior have any weight, so many are needed.
    size = 1_500_000
    level, sds = rng.normal(1.5, 0.7, size), np.abs(rng.normal(0, 0.7, (2, size)))
    sites, years = sds[0] * rng.normal(size=(4, size)), sds[1] * rng.normal(size=(3, size))
    weights = sum(
        binomial(8 - d, d, level + sites[s] + years[y]) for d, s, y in zip(died, site, year, strict=True)
    )
    for label, values in zip(posterior.params, (level, *sds), strict=True):
        assert_drawn_from(posterior, label, weights, values)
    for name, effects in (("site", sites), ("yr", years)):
        means = [moments(weights, effect)[0] for effect in effects]
        assert posterior.effects[name]["estimate"].tolist() == pytest.approx(means, abs=0.08)


@pytest.mark.parametrize("late_entry", [False, True])
def test_a_nests_own_intercept_where_a_row_is_many_nests(late_entry):
    lived, failed, freq, unseen = np.array(
        [[0, 2, 5, 9, 9], [1, 1, 1, 1, 0], [9, 6, 3, 1, 14], [1, 4, 1, 6, 3]]
    )
    frame = pd.DataFrame({"FirstFound": 1, "LastPresent": 1 + lived, "LastChecked": 1 + lived + failed})
    frame = frame.assign(id=list("abcde"), Fate=failed, Freq=freq, AgeFound=unseen)
    fit = ng.fit("dsr ~ (1|id)", frame, late_entry=late_entry)
    posterior = fit.posterior(500, 1, {"sd": "uniform(0, 2)"}, seed=7)
    level, sd = np.meshgrid(np.linspace(-2, 6, 81), np.linspace(0.02, 1.98, 50))
    eta, joint = level[..., None] + sd[..., None] * NODES, stats.norm.logpdf(level, 3.5, 2)
    for days, died, copies, before in zip(lived, failed, freq, unseen * late_entry, strict=True):
        seen, found = (
            logsumexp(binomial(*n, eta), b=WEIGHTS, axis=-1) for n in ((days + before, died), (before, 0))
        )
        joint += copies * (seen - found)
    assert_drawn_from(posterior, ("dsr", "Intercept"), joint, level)
    assert_drawn_from(posterior, ("sd", "id"), joint, sd)
    assert len(posterior.loo().pareto_k) == freq.sum()
    with refused("not_combinable"):
        posterior.predict({"id": "a"})


def test_loo_leaves_out_whole_nests():
    rng = np.random.default_rng(8)
    lived = np.minimum(rng.geometric(0.1, 25) - 1, 12)
    died = 1 * (lived < 12)
    rows = [
        (nest, 1, 1 * (day < days)) for nest, days in enumerate(lived) for day in range(days + died[nest])
    ]
    frame = pd.DataFrame(rows, columns=["nest", "exposure", "survived"])
    posterior = ng.fit("dsr ~ 1", frame).posterior(1500, 1, seed=8)
    each = binomial(lived[:, None], died[:, None], GRID)
    joint = each.sum(axis=0) + stats.norm.logpdf(GRID, 3.5, 2)
    exact = logsumexp(joint) - logsumexp(joint - each, axis=1)
    loo = posterior.loo()
    assert loo.loo_i.tolist() == pytest.approx(exact, abs=0.05)
    assert [loo.elpd_loo, loo.se] == pytest.approx([exact.sum(), 5 * exact.std()], abs=0.3)


def test_loo_integrates_out_a_nests_own_effect():
    frame = daily_intervals(**{f"n{number}": (3 + 2 * number, number % 2) for number in range(10)})
    frame = frame.assign(site=frame["group"] > "n4").rename(columns={"group": "nest"})
    for formula in ("dsr ~ (1|nest)", "dsr ~ (1|nest) + (1|site)"):
        posterior = ng.fit(formula, frame).posterior(10, 1, {"sd": "uniform(0, 1)"}, seed=9)
        drawn, params = posterior.to_arviz(), posterior.params["dsr"]["Intercept"].to_numpy()
        site = drawn.posterior["effect_site"].to_numpy()[0, :, 0] if "site" in formula else 0
        eta = (params + site)[:, None] + posterior.params["sd", "nest"].to_numpy()[:, None] * NODES
        expected = logsumexp(binomial(5, 1, eta), b=WEIGHTS / WEIGHTS.sum(), axis=1)
        assert drawn.log_likelihood["nests"].to_numpy()[0, :, 1] == pytest.approx(expected, abs=1e-5)
