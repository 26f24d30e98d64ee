"""Missed young, against sums over every path that the true number could have taken."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from codes import codes
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.special import expit
from studies import brood_frame, has_note, nest_frame

import nestglm as ng
from nestglm.fitting.problem import set_up
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows

pytestmark = pytest.mark.filterwarnings("ignore::nestglm.NestglmWarning")


def survivors(k, n, mu, rho):
    if rho == 0 or n == 0:
        return stats.binom.pmf(k, n, mu)
    return stats.betabinom.pmf(k, n, mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1))


def over_every_path(counts, mus, detections, rho):
    size, total = max(counts), 0.0
    for path in itertools.combinations_with_replacement(range(size, -1, -1), len(counts) - 1):
        steps = [
            survivors(k, n, mu, rho)
            for (n, k), mu in zip(itertools.pairwise((size, *path)), mus, strict=True)
        ]
        total += np.prod(steps) * stats.binom.pmf(counts[1:], path, detections).prod()
    return total


def by_matrices(frame, mu_of, detection_of, rho=0.0):
    """Each brood's likelihood. `mu_of` takes the rows that start and end an interval, `detection_of` the end."""
    chances = []
    for _, brood in frame.groupby("brood", sort=False):
        rows, alive = list(brood.itertuples()), np.arange(brood["count"].max() + 1)
        state = 1.0 * (alive == alive[-1])
        for start, end in itertools.pairwise(rows):
            moves = np.array([survivors(alive, n, mu_of(start, end), rho) for n in alive])
            state = state @ moves * stats.binom.pmf(end.count, alive, detection_of(end))
        chances.append(state.sum())
    return np.array(chances)


def missed_frame(seed=0, broods=40, largest=4, site_sd=0.0):
    rng, rows = np.random.default_rng(seed), []
    effects = rng.normal(0, site_sd, 5)
    for brood in range(broods):
        alive, age = rng.integers(1, largest + 1), 0
        for visit in range(5):
            wind = rng.normal()
            seen = rng.binomial(alive, expit(1 - 0.6 * wind)) if visit else alive
            rows.append((f"b{brood}", age, seen, wind, brood % 5))
            days = rng.integers(2, 7)
            alive, age = rng.binomial(alive, expit(2.8 + effects[brood % 5]) ** days), age + days
    return pd.DataFrame(rows, columns=["brood", "age", "count", "wind", "site"])


def problem_of(formula, frame):
    request = Request.parse(formula)
    return set_up(request, complete_rows([request], ng.read_broods(frame))[0], counts_matter=False)


series = st.lists(st.integers(0, 3), min_size=2, max_size=4)


@pytest.mark.slow
@given(st.lists(series, max_size=3), st.floats(0, 3), st.floats(-2, 2), st.floats(-3, 1))
def test_the_forward_algorithm_equals_a_sum_over_every_path(broods, dsr, detection, rho):
    broods = [[2, 0, 1], *broods]
    rows = [
        (b, 2 * t + t * t, count, np.sin(b + t))
        for b, own in enumerate(broods)
        for t, count in enumerate(own)
    ]
    frame = pd.DataFrame(rows, columns=["brood", "age", "count", "wind"])
    problem = problem_of("dsr ~ age; detection ~ wind; rho ~ 1", frame)
    theta = np.linalg.solve(problem.model.to_params, [dsr, 0.05, detection, -0.5, rho])
    expected = []
    for _, brood in frame.groupby("brood"):
        mus = [expit(dsr + 0.05 * np.arange(a, b)).prod() for a, b in itertools.pairwise(brood["age"])]
        detections = expit(detection - 0.5 * brood["wind"].to_numpy()[1:])
        expected.append(np.log(over_every_path(brood["count"].tolist(), mus, detections, expit(rho))))
    values = problem.likelihood().values(theta)
    assert np.bincount(problem.study.unit_codes, values) == approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        "dsr ~ age + wind; detection ~ wind + age; rho ~ wind",
        "alpha ~ wind; beta ~ 1; detection ~ wind",
        "dsr ~ age + (1|site); detection ~ wind; rho ~ 1",
    ],
)
def test_derivatives_equal_differences(formula):
    problem = problem_of(formula, missed_frame(broods=12).assign(freq=lambda f: 1 + f["site"] % 2))
    likelihood, theta = problem.likelihood(), problem.starts[0] + 0.03
    at = likelihood.derivatives(theta)
    for number, step in enumerate(1e-5 * np.eye(len(theta))):
        above, below = likelihood.derivatives(theta + step), likelihood.derivatives(theta - step)
        assert at.gradient[number] == approx((above.value - below.value) / 2e-5, rel=1e-5, abs=1e-5)
        assert at.hessian[number] == approx((above.gradient - below.gradient) / 2e-5, rel=1e-5, abs=1e-4)


def test_parts_of_any_size_give_one_answer(monkeypatch):
    problem = problem_of("dsr ~ age; detection ~ wind", missed_frame())
    whole = problem.likelihood().derivatives(problem.starts[0])
    monkeypatch.setattr("nestglm.engine.likelihood.PART_SIZE", 20)
    assert len(problem.likelihood().parts) > 10
    for ours, theirs in zip(problem.likelihood().derivatives(problem.starts[0]), whole, strict=True):
        assert ours == approx(theirs)


@pytest.mark.parametrize(
    ("data", "formula", "deviance", "estimates", "errors"),
    [
        ("missed", "dsr ~ 1; detection ~ 1", 4121.4453, [3.13779, 1.08544], [0.04273, 0.05466]),
        ("missed", "dsr ~ age; detection ~ 1; rho ~ 1", 4010.9401, [2.62203, 0.05614, 1.13418, -1.56345],
         [0.08613, 0.00854, 0.05566, 0.21421]),
        ("plover", "dsr ~ age; detection ~ 1", 2416.9823, [2.76509, 0.09699, 3.05204], [0.09983, 0.01357, 0.09272]),
        ("plover", "dsr ~ age; detection ~ 1; rho ~ 1", 2399.0237, [2.74782, 0.09466, 3.09254, -1.90662], [0.33068]),
    ],
)  # fmt: skip
def test_reference_values(real_data, data, formula, deviance, estimates, errors):
    if data == "plover":
        study = ng.read(real_data / "plover-broods.csv", count="chicks", ages=(0, 25))
    else:
        study = ng.read(real_data / "simulated-missed.csv")
    fit = ng.fit(formula, study)
    assert fit.converged and fit.deviance == approx(deviance, abs=1e-3)
    assert fit.params.to_numpy() == approx(estimates, abs=1e-4)
    assert fit.bse.to_numpy()[-len(errors) :] == approx(errors, rel=1e-3)
    if data == "plover":
        assert (fit.study.n_units, fit.n_eff) == (339, 2377 - 339)


@pytest.mark.slow
def test_a_weibull_with_robust_errors():
    frame = missed_frame(1, broods=25)
    fit = ng.fit("alpha ~ 1; beta ~ 1; detection ~ wind", frame, cov="robust")

    def logs(p):
        mu_of = lambda a, b: np.exp(-np.exp(p[0]) * (b.age ** np.exp(p[1]) - a.age ** np.exp(p[1])))  # noqa: E731
        return np.log(by_matrices(frame, mu_of, lambda end: expit(p[2] + p[3] * end.wind)))

    params = fit.params.to_numpy()
    assert fit.llf == approx(logs(params).sum())
    scores = np.array([(logs(params + step) - logs(params - step)) / 2e-5 for step in 1e-5 * np.eye(4)])
    assert scores.sum(axis=1) == approx(0, abs=1e-4)
    bread = ng.fit(fit.formula, frame).cov_params().to_numpy()
    assert fit.cov_params().to_numpy() == approx(bread @ scores @ scores.T @ bread * 25 / 24, rel=1e-4)


def test_marked_chicks_with_a_random_intercept():
    frame = missed_frame(2, broods=60, largest=1, site_sd=1.2)
    sightings = frame.rename(columns={"brood": "chick", "count": "seen", "age": "day"})
    fit = ng.fit("dsr ~ 1 + (1|site); detection ~ 1", sightings.assign(day=sightings["day"] + 100))
    dsr, detection, sd = fit.params
    z = np.linspace(-7, 7, 281)
    daily, p, by_site = expit(dsr + sd * z), expit(detection), np.ones((5, len(z)))
    for _, chick in frame.groupby("brood"):
        # Cormack, Jolly and Seber: known alive to its last sighting, and never seen after.
        seen, phi = chick["count"].to_numpy()[1:], daily ** np.diff(chick["age"])[:, None]
        last, never = np.flatnonzero(chick["count"])[-1], 1
        for survival in phi[last:][::-1]:
            never = 1 - survival + survival * (1 - p) * never
        by_site[chick["site"].iloc[0]] *= (
            phi[:last].prod(axis=0) * np.where(seen, p, 1 - p)[:last].prod() * never
        )
    assert sd > 0.3
    assert fit.llf == approx(np.log(by_site @ stats.norm.pdf(z) * 0.05).sum(), abs=1e-5)


def test_a_family_of_ones_own():
    class AllOrNone(ng.Family):
        def log_prob(self, k, n, log_mu):
            return (
                (k == n) * log_mu + (k == 0) * ng.log1mexp(log_mu) + np.where((k > 0) & (k < n), -np.inf, 0)
            )

    frame = missed_frame(3)
    own = ng.fit("dsr ~ 1; detection ~ 1", frame, family=AllOrNone())
    built_in = ng.fit("dsr ~ 1; detection ~ 1", frame, fixed={"rho": 1})
    assert own.converged and own.deviance == approx(built_in.deviance)
    assert own.bse.to_numpy() == approx(built_in.bse.to_numpy(), rel=1e-4)


def test_certain_detection_is_the_ordinary_model_and_a_boundary():
    frame = brood_frame(rho=0.2)
    plain, certain = (
        ng.fit("dsr ~ x; rho ~ 1", frame),
        ng.fit("dsr ~ x; rho ~ 1", frame, fixed={"detection": 1}),
    )
    assert certain.deviance == approx(plain.deviance) and certain.bse.to_numpy() == approx(
        plain.bse.to_numpy()
    )
    assert certain.n_eff == len(frame) - frame["brood"].nunique()

    steady = pd.DataFrame(
        [(b, 5 * t, 3 - (t > b % 7)) for b in range(30) for t in range(6)], columns=frame.columns[:3]
    )
    fit = ng.fit("dsr ~ 1; detection ~ 1", steady)
    assert (
        fit.converged
        and has_note(fit, "detection is at 1, a boundary")
        and np.isnan(fit.bse["detection"].item())
    )
    assert fit.bse["dsr"].item() == approx(ng.fit("dsr ~ 1", steady).bse.item(), rel=1e-4)
    lower, upper = fit.conf_int(method="profile").loc["detection"].iloc[0]
    at_limit = ng.fit("dsr ~ 1", steady, fixed={"detection": expit(lower)})
    assert upper == np.inf and at_limit.deviance - fit.deviance == approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_a_count_that_lacks_a_value_is_left_out_and_its_brood_goes_on():
    frame = missed_frame(4)
    gaps = frame.assign(wind=frame["wind"].mask(frame.index.isin([0, 7, 14])))
    fit = ng.fit("dsr ~ 1; detection ~ wind", gaps)
    assert fit.deviance == approx(ng.fit(fit.formula, frame.drop(index=[7, 14])).deviance)
    assert has_note(fit, "Left out 2 counts", "wind", "b1 and b2")


def test_counts_are_used_as_recorded_and_a_frequency_repeats_a_brood():
    frame = missed_frame(5)
    doubled = pd.concat([frame, frame.assign(brood=frame["brood"] + "x")])
    typed = frame.assign(
        count=frame["count"].astype(str).mask(frame.index % 3 == 1, lambda c: c + "+"), freq=2
    )
    fit = ng.fit("dsr ~ age; detection ~ 1", ng.read_broods(typed, gains="backfill"))
    expected = ng.fit(fit.formula, doubled)
    assert (fit.deviance, fit.aicc, *fit.bse) == approx((expected.deviance, expected.aicc, *expected.bse))
    assert "option_unused" in codes(fit)
    again = pickle.loads(pickle.dumps(fit))
    assert ng.fit(fit.formula, again.study).deviance == approx(fit.deviance)


@pytest.mark.parametrize("gains", ["keep", "backfill", "drop"])
def test_other_models_take_a_detection_fits_study_as_it_was_read(gains):
    study = ng.read_broods(missed_frame(7), gains=gains)
    again = ng.fit("dsr ~ 1", ng.fit("detection ~ 1", study).study, family="quasibinomial").study
    pd.testing.assert_frame_equal(again.intervals, study.intervals)


def test_a_first_count_that_a_later_one_passes_is_noted():
    frame = missed_frame(6, largest=3)
    frame.loc[[1, 6], "count"] = 4
    assert has_note(ng.fit("dsr ~ 1; detection ~ 1", frame), "2 broods of 40", "above the first")


def test_a_brood_that_dies_twice_is_noted_with_both_cures():
    seen = {"P1": "22222", "P2": "20202", "P3": "11011", "P4": "21100", "P5": "20221"}
    rows = [(brood, 1 + 7 * t, int(count)) for brood, own in seen.items() for t, count in enumerate(own)]
    frame = pd.DataFrame(rows, columns=["brood", "age", "count"])
    fit = ng.fit("dsr ~ 1", frame)
    assert fit.predict()["estimate"].item() == approx(0.929624, abs=1e-6)
    assert has_note(fit.study, "more than once", "detection ~ 1", "3 losses for 10", "0.986036")
    assert has_note(fit, f"{expit(ng.fit('dsr ~ 1; detection ~ 1', frame).params.iloc[0]):.6f}")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("dsr ~ 1", {}, r"count rises.*'detection ~ 1'.*backfill"),
        ("dsr ~ 1", {"fixed": {"detection": 1}}, "count rises, so detection can't be fixed at 1"),
        ("dsr ~ 1", {"fixed": {"detection": 0}}, "between 0 and 1"),
        ("dsr ~ brood_size; detection ~ 1", {}, "brood_size can't be used with detection"),
        ("detection ~ brood_size", {}, "brood_size can't be used with detection"),
        ("dsr ~ hatch_size; detection ~ 1", {}, "hatch_size can't be used with detection"),
        ("clutch.alpha ~ 1; detection ~ 1", {}, "an egg stage"),
        ("alpha_r ~ 1; detection ~ 1", {}, "the mixture"),
        ("detection ~ 1", {"family": "normal"}, "the normal family"),
        ("detection ~ 1", {"family": "quasibinomial"}, "the quasibinomial family"),
        ("detection ~ 1", {"link": {"detection": "log"}}, "Use logit"),
        ("dsr ~ s(age); detection ~ 1", {}, "a smooth"),
        ("dsr ~ (1|site) + (1|brood); detection ~ 1", {}, "several random intercepts"),
        ("dsr ~ (1|brood); detection ~ 1", {"late_entry": True}, "late_entry"),
        ("dsr ~ (1|wind); detection ~ 1", {}, "'wind' changes between counts"),
        ("detection ~ 1", {"cov": "robust", "cluster": "wind"}, "'wind' changes between counts"),
    ],
)
def test_refused_combinations(formula, options, message):
    with pytest.raises(ng.NestglmError, match=message):
        ng.fit(formula, missed_frame(), **options)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (lambda f: nest_frame(), "", "read_broods"),
        (lambda f: f.groupby("brood").head(2), "", "counted three times"),
        (lambda f: f.assign(count=f["count"] * 17), "", "limit of 50"),
        (lambda f: f.assign(count=f["count"].clip(0, 1)), "; rho ~ 1", "rho can't be estimated"),
        (lambda f: ng.read(f).where("brood_size > 1"), "", "chosen by brood_size"),
    ],
)
def test_refused_data(data, formula, message):
    with pytest.raises(ng.NestglmError, match=message):
        ng.fit("detection ~ 1" + formula, data(missed_frame()))
