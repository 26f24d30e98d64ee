"""What a user sees of a posterior: priors, predictions, warnings and refusals."""

import _thread
import pickle
import sys
import threading

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from codes import codes, note_of, refused, warned
from scipy.special import expit
from studies import brood_frame, daily_intervals, nest_frame

import nestglm as ng
from nestglm.resampling.posterior.density import Density
from nestglm.resampling.posterior.priors import choose_priors

pytestmark = pytest.mark.slow

NESTS = nest_frame(nests=80, site_sd=0.5, sites=6)


class Shapes(ng.Family):
    parameters = {"power": "log"}  # noqa: RUF012

    def log_prob(self, k, n, log_mu, power):
        return ng.Binomial().log_prob(k, n, log_mu * anp.where(n > 4, power, 1))


@pytest.fixture(scope="module")
def posterior():
    return ng.fit("dsr ~ x + habitat", NESTS).posterior(500, 2, seed=1)


def default_priors(formula, frame):
    return choose_priors(ng.fit(formula, frame)._solution, None)


def test_predictions_summarise_the_draws(posterior):
    b = posterior.params["dsr"]
    marsh, wood = (
        expit(b["Intercept"] + 0.5 * b["x"] + effect) ** 20 for effect in (0, b["habitat[T.wood]"])
    )
    at = {"x": 0.5, "habitat": ["marsh", "wood"]}
    for frame, draws in (
        (posterior.survival(20, at, alpha=0.2), wood),
        (posterior.contrast("habitat", 20, at, alpha=0.2), wood - marsh),
    ):
        expected = [draws.mean(), draws.std(), *draws.quantile([0.1, 0.9])]
        assert frame[["estimate", "se", "lower", "upper"]].iloc[-1].tolist() == pytest.approx(expected)


def test_success_is_near_the_fits(posterior):
    ours, fitted = (source.success(20).iloc[0] for source in (posterior, ng.fit("dsr ~ x + habitat", NESTS)))
    assert ours["estimate"] == pytest.approx(fitted["estimate"], abs=0.015)
    assert ours["se"] == pytest.approx(fitted["se"], rel=0.15)


def test_the_priors_are_printed_and_can_be_given_back(posterior):
    assert posterior.priors["dsr", "Intercept"] == "normal(3.5, 2) at mean covariates"
    assert all(prior in str(posterior) and prior in posterior.to_csv() for prior in posterior.priors)
    default, given = (choose_priors(posterior._solution, priors) for priors in (None, posterior.priors))
    for theta in np.random.default_rng(1).normal(size=(3, 4)):
        assert given.log_density(theta)[1] == pytest.approx(default.log_density(theta)[1], abs=2e-3)


def test_default_priors_follow_the_stated_rule():
    frame = NESTS.assign(wet=10.0 * (NESTS["x"] > 1))
    intervals = ng.read(frame).intervals
    assert default_priors("dsr ~ x", frame).each[1].arguments == pytest.approx(
        (0, 1.25 / intervals["x"].std(ddof=0))
    )
    assert default_priors("dsr ~ wet", frame).each[1].arguments == pytest.approx((0, 0.25))
    assert default_priors("dsr ~ 0 + habitat", frame).texts() == ["normal(3.5, 2.5)"] * 3


@pytest.mark.parametrize("formula", ["dsr ~ x", "dsr ~ x + I(x^2)", "dsr ~ x * habitat"])
def test_default_priors_stay_weak_in_any_units(formula):
    frame = NESTS.assign(x=2000 + 0.01 * NESTS["x"])
    fit = ng.fit(formula, frame)
    drawn = fit.posterior(300, 1, seed=2).params
    assert ((drawn.mean() - fit.params) / fit.bse).abs().max() < 0.6
    assert (drawn.std() / fit.bse).tolist() == pytest.approx([1] * fit.n_params, abs=0.25)


def test_a_default_prior_that_the_data_contradict_is_noted():
    frame = daily_intervals(a=(400, 100)).assign(exposure=1e-6)
    assert "default_prior_conflict" in codes(ng.fit("dsr ~ 1", frame, link="loglog").posterior(10, 1, seed=1))


@pytest.mark.parametrize(
    ("formula", "data", "options", "priors"),
    [
        ("dsr ~ age + (1|site) + (1|habitat) + (1|id)", NESTS, {}, {("dsr", "age"): "uniform(-0.01, 0.02)"}),
        ("alpha ~ x + (1|site/habitat); beta ~ 1", NESTS, {}, {"sd": "cauchy(0, 1)"}),
        ("dsr ~ age + x", NESTS, {"link": "log"}, {("dsr", "x"): "exponential(9)"}),
        ("meanlog ~ x; sdlog ~ 1", NESTS, {}, None),
        ("dsr ~ x; power ~ 1", brood_frame(broods=30), {"family": Shapes}, None),
        ("alpha_r ~ 1; rho ~ age", brood_frame(broods=40, rho=0.3), {"link": {"rho": "log"}}, None),
        ("dsr ~ x + (1|brood); detection ~ 1", brood_frame(broods=30), {}, None),
        (
            "risk ~ x",
            ng.read(NESTS.assign(why=np.where(NESTS["Fate"], NESTS["habitat"], None)), cause="why"),
            {},
            {"risk": "normal(0, 3)"},
        ),
    ],
)
def test_the_gradient_is_that_of_the_density(formula, data, options, priors):
    solution = ng.fit(formula, data, **options)._solution
    density = Density(solution, choose_priors(solution, priors))
    for point, step in np.random.default_rng(3).normal(size=(3, 2, density.effects.total)):
        difference = (density(point + 1e-6 * step)[0] - density(point - 1e-6 * step)[0]) / 2e-6
        assert density(point)[1] @ step == pytest.approx(difference, rel=1e-4, abs=1e-4)


def test_a_seed_gives_the_same_draws_on_any_number_of_workers():
    # Workers can't import a test's module, but a local class travels whole.
    class Local(ng.Family):
        parameters = {"power": "log"}  # noqa: RUF012

        def log_prob(self, k, n, log_mu, power):
            return ng.Binomial().log_prob(k, n, log_mu * anp.where(n > 4, power, 1))

    fit = ng.fit("dsr ~ x; power ~ 1", brood_frame(broods=20), family=Local)
    alone, shared, other = (
        fit.posterior(20, 2, seed=seed, n_jobs=n).params for seed, n in ((4, 1), (4, 2), (5, 1))
    )
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)
    assert not alone.equals(other) and not np.array_equal(alone[:20], alone[20:])


def test_doubts_are_said_wherever_a_result_is_shown(posterior):
    assert posterior.converged and not posterior.survival(5).attrs["notes"]
    with warned("posterior_ess") as raised:
        short = ng.fit("dsr ~ x", NESTS).posterior(12, 2, seed=1)
    assert raised[0].filename == __file__
    short._chains[0].statistics["diverging"][:3] = True
    short._chains[0].values[:] += 5
    short = ng.Posterior(short._solution, short._priors, short._chains, [], {})
    shown = [str(short), short._repr_html_(), short.to_csv(), short.to_latex(), str(short.loo())]
    for result in (short.predict(), short.survival(5), short.success(5)):
        shown.append(" ".join(result.attrs["notes"]))
    for text in shown:
        assert all(words in " ".join(text.split()) for words in ("R-hat", "(ESS)", "3 divergences"))


def test_a_nest_that_decides_a_coefficient_has_a_high_pareto_k():
    frame = NESTS.assign(odd=NESTS.index == (NESTS["LastPresent"] - NESTS["FirstFound"]).idxmin())
    loo = (
        ng.fit("dsr ~ odd", frame).posterior(600, 1, {("dsr", "odd[T.True]"): "normal(0, 10)"}, seed=1).loo()
    )
    assert note_of(loo, "high_pareto_k").fields["units"] == frame["id"][frame["odd"]].tolist()


def test_arviz_takes_the_draws(posterior):
    import arviz

    drawn = pickle.loads(pickle.dumps(posterior)).to_arviz()
    assert (
        drawn.posterior["dsr"].sel(dsr_term="x").to_numpy().ravel().tolist()
        == posterior.params["dsr", "x"].tolist()
    )
    theirs = arviz.loo(drawn)
    assert (theirs.elpd_loo if arviz.__version__ < "1" else theirs.elpd) == pytest.approx(
        posterior.loo().elpd_loo, abs=0.05
    )
    assert arviz.rhat(drawn)["dsr"].to_numpy() == pytest.approx(posterior.r_hat.to_numpy())


def test_ctrl_c_stops_the_sampler_and_gives_no_short_chain(posterior):
    fit = ng.fit("dsr ~ x", NESTS)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        fit.posterior(200_000, 1)


def test_without_the_extra_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with refused("extra_missing"):
        ng.fit("dsr ~ 1", NESTS).posterior()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": "normal(0, 1)"}, "Give a dict"),
        ({"priors": {"x": "normal(0, 1)"}}, r"Did you mean \('dsr', 'x'\)"),
        ({"priors": {"dsr": "norml(0, 1)"}}, "Did you mean 'normal'"),
        ({"priors": {"dsr": "__import__('os')"}}, "is not known"),
        ({"priors": {"dsr": "student_t(0, 1)"}}, r"student_t\(df, mean, scale\)"),
        ({"priors": {"dsr": "normal(0, -1)"}}, "above 0"),
        ({"priors": {"dsr": "uniform(2, 1)"}}, "lower end first"),
        ({"priors": {"sd": "uniform(-2, 0)"}}, "no value above 0"),
        ({"priors": {"dsr": "normal(0, 1) at mean covariates"}}, "Only an intercept"),
        ({"draws": 1.5}, "whole number"),
        ({"chains": 0}, "at least 1"),
        ({"draws": 10**9}, "limit"),
    ],
)
def test_bad_requests_name_the_cure(options, words):
    with pytest.raises(ng.FitError, match=words):
        ng.fit("dsr ~ x + (1|site)", NESTS).posterior(**options)


def test_what_has_no_likelihood_is_refused():
    with refused("no_likelihood"):
        ng.fit("dsr ~ 1", brood_frame(), family="quasibinomial").posterior()
    with refused("not_combinable"):
        ng.fit("dsr ~ 1", brood_frame()).inflated(2).posterior()
