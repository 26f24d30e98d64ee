"""Every pair of features meets in some case here, and each case is checked against plain code."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from codes import codes
from pairs.plain import END, RAIN, SHAPE, SITES, Case, Plain, draw
from pytest import approx

import nestglm as ng

# The terms that stay, and the last, which tests drop.
TERMS = {
    "static": ("x + habitat", "x:habitat"),
    "clocks": ("x + age", "day"),
    "blocks": ("x", "age_block"),
    "weather": ("x", "rain"),
    "site weather": ("x", "rain"),
    "offset": ("offset(0.2 * x)", "x"),
}
CURVES = {
    **dict.fromkeys(["logit", "loglog", "log"], "dsr ~ {}"),
    "weibull": "alpha ~ {}; beta ~ 1",
    "lognormal": "meanlog ~ {}; sdlog ~ 1",
    "risk": "risk ~ {}",
}
RANDOM = {"none": "", "site": " + (1|site)", "crossed": " + (1|site) + (1|plot)", "own": " + (1|nest)"}
CHOICES = Case(
    layout=["nests", "visits", "intervals", "outcomes", "broods"],
    reading=["freq", "where", "skip", "join", "blank", "end_age", "times"],
    terms=list(TERMS),
    curve=list(CURVES),
    family=["binomial", "betabinomial", "own", "quasibinomial"],
    missed=[False, True],
    random=list(RANDOM),
    errors=["model", "robust"],
    use=["fitted", "average", "pool", "drop1", "cross_validate", "bootstrap", "posterior"],
)

# Its errors need more nodes of quadrature than its deviance does.
WIDE_FRAILTY = Case("nests", "times", "clocks", "weibull", "binomial", False, "own", "robust", "drop1")


class Urn(ng.Family):
    """A user's family: the beta-binomial, written in log-gammas."""

    parameters = {"rho": "logit"}  # noqa: RUF012

    def log_prob(self, k, n, log_mu, rho):
        from autograd.numpy import exp
        from autograd.scipy.special import betaln

        a, b = exp(log_mu) * (1 / rho - 1), (1 - exp(log_mu)) * (1 / rho - 1)
        return ng.log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b)


def is_offered(case):
    """False where the features can't meet, or are refused by name, or are left out for the reason given."""
    broods, quasi = case.layout == "broods", case.family == "quasibinomial"
    return not any(
        [
            not broods and (case.family != "binomial" or case.missed),
            broods and (case.curve == "risk" or case.random == "own" or case.reading == "end_age"),
            case.reading == "freq" and case.layout not in ("nests", "outcomes"),
            case.random != "none" and (case.curve in ("log", "risk") or quasi),
            case.random == "crossed" and (case.missed or case.errors == "robust"),
            case.random == "own" and case.use == "cross_validate",
            # These are offered, but too slow to check here.
            case.random == "own" and case.use in ("posterior", "fitted"),
            quasi
            and (
                case.missed or case.errors == "model" or case.use in ("drop1", "cross_validate", "posterior")
            ),
            # Frailty beside a term in age is weakly determined, and has the one case WIDE_FRAILTY.
            case.random == "own" and case.terms == "clocks" and case.curve in ("weibull", "loglog"),
            # The log link's cap would bind, and then the plain maximum lies elsewhere.
            case.curve == "log" and (case.terms != "blocks" or case.use == "cross_validate"),
        ]
    )


def slowness(case):
    refits, random = case.use in ("bootstrap", "posterior"), case.random != "none"
    counts = case.missed + (case.family in ("own", "betabinomial"))
    return refits + random + counts + (case.curve == "lognormal") + (random and (refits or case.missed))


def covering(seed=0):
    """Few cases that between them have every pair of choices that is offered."""
    rng = np.random.default_rng(seed)
    offered = [case for case in itertools.starmap(Case, itertools.product(*CHOICES)) if is_offered(case)]
    codes = np.array([pd.factorize(np.array(column))[0] for column in zip(*offered, strict=True)])
    places = itertools.combinations(range(len(codes)), 2)
    pairs = np.array([100 * number + 10 * codes[i] + codes[j] for number, (i, j) in enumerate(places)])
    wanted = np.bincount(pairs.ravel()) > 0
    # A case that is slow in several ways would take most of the time, and quicker ones have the same pairs.
    slow = np.array([slowness(case) for case in offered])
    noise = 1e-12 * (rng.random(len(offered)) - slow)
    while wanted.any():
        chosen = np.argmax(wanted[pairs].sum(axis=0) * 0.01 ** np.maximum(slow - 2, 0) + noise)
        wanted[pairs[:, chosen]] = False
        yield offered[chosen]


def table_of(case, units, intervals):
    """The study as a user would have typed it in this layout."""
    rows = intervals.join(units, on="unit").rename(columns={"unit": "nest"})
    rows = rows.assign(day=rows["laid"] + rows["age"])
    own = ["nest", "x", "habitat", "site", "plot", "trial", "half"]
    last = rows.groupby("nest").tail(1)
    if case.layout == "intervals":
        return rows[[*own, "age", "day", "cause"]].assign(exposure=rows["days"], survived=rows["k"])
    if case.layout in ("visits", "broods"):
        ends = last.assign(age=last["age"] + last["days"], day=last["day"] + last["days"], n=last["k"])
        visits = pd.concat([rows.assign(cause=""), ends]).sort_values(["nest", "age"], ignore_index=True)
        table = visits[[*own, "age"]].assign(date=visits["day"])
        if case.layout == "broods":
            return table.assign(count=visits["n"])
        return table.assign(status=np.where(visits["n"], "active", "failed"), cause=visits["cause"])
    found, ended = last["laid"] + last["found"], last["day"] + last["days"]
    table = last[[*own, "cause"]].assign(Fate=1 - last["k"], AgeFound=last["found"], Freq=last["freq"])
    if case.layout == "outcomes":
        return table.assign(found=found, ended=ended)
    return table.assign(
        FirstFound=found, LastPresent=ended.where(last["k"] > 0, last["day"]), LastChecked=ended
    )


def read(case, units, intervals):
    """A study, and the plain model of what ought to be left of it."""
    units = units.assign(trial=units.index % 10 == 0, half=units["site"] % 2)
    spoilt, options = units.index[units["trial"]], {"layout": case.layout, "id": "nest", "age_blocks": [9]}
    if case.reading == "end_age":
        # Those that succeeded were checked two days too late.
        late = (intervals["k"] > 0) & (intervals["age"] + intervals["days"] == END)
        table, options["end_age"] = (
            table_of(case, units, intervals.assign(days=intervals["days"] + 2 * late)),
            END,
        )
    else:
        table = table_of(case, units, intervals)
    if case.reading == "where":
        options["where"] = "!trial"
    if case.reading == "blank":
        table["x"] = table["x"].mask(table["trial"])
    if case.reading == "skip":
        column = next(name for name in ("LastChecked", "ended", "exposure", "count", "date") if name in table)
        table[column], options["bad_rows"] = table[column].mask(table["trial"], -7), "skip"
    if case.reading == "join":
        table, options["join"] = table.drop(columns="x"), units[["x"]].rename_axis("nest").reset_index()[::-1]
    if case.reading == "times":
        options["times"] = True
    if case.curve == "risk":
        options["cause"] = "cause"
    if "weather" in case.terms:
        days = pd.DataFrame(
            {"site": np.arange(SITES).repeat(80), "day": np.tile(range(80), SITES), "rain": RAIN.ravel()}
        )
        options["daily"] = days if "site" in case.terms else days[:80].drop(columns="site")
    if case.reading in ("where", "blank", "skip"):
        units, intervals = units.drop(spoilt), intervals[~intervals["unit"].isin(spoilt)]
    return ng.read(table, **options), Plain(case, units, intervals)


def formula_and_options(case):
    formula = (
        CURVES[case.curve].format(" + ".join(TERMS[case.terms]) + RANDOM[case.random])
        + "; detection ~ 1" * case.missed
    )
    options = {"family": Urn() if case.family == "own" else case.family, "cov": case.errors}
    options |= {"link": case.curve} if "log" in case.curve and case.curve != "lognormal" else {}
    if case.random == "own":
        # So few nests can't tell their frailty from a curve's shape, which is held fixed.
        formula, _, shape = formula.removesuffix(" ~ 1").partition("; ")
        options |= {"late_entry": True, "fixed": {shape: SHAPE} if shape else None}
    return formula, options


def without_last_term(case):
    return formula_and_options(case)[0].replace(" + ".join(TERMS[case.terms]), TERMS[case.terms][0])


def check_errors(case, fit, plain):
    """The fit is at the plain maximum, and the variance of one combination of the coefficients is the plain one."""
    params, mix = fit.params, np.cos(np.arange(fit.n_params)) / fit.bse.to_numpy()
    peak = plain.log_likelihood(params)
    if case.errors == "model":
        direction = fit.cov_params().to_numpy() @ mix
    else:
        steps = np.diag(0.0005 * fit.bse)
        corners = np.zeros(steps.shape)
        for i, j in zip(*np.tril_indices(len(steps)), strict=True):
            corners[i, j] = plain.log_likelihood(params + steps[i] + steps[j])
        corners += np.tril(corners, -1).T
        sides = np.array([plain.log_likelihood(params + step) for step in steps])
        direction = -steps @ np.linalg.solve(corners - sides - sides[:, None] + peak, steps @ mix)
    variance = mix @ fit.cov_params().to_numpy() @ mix
    step = 0.02 / np.sqrt(variance)
    (low, copies), (high, _) = (plain.by_cluster(params + sign * step * direction) for sign in (-1, 1))
    scores = (high - low) / (2 * step)
    assert scores @ copies / np.sqrt(variance) == approx(0, abs=0.02)
    if case.errors == "model":
        assert (2 * peak - (low + high) @ copies) / step**2 == approx(variance, rel=0.02)
    elif copies.sum() >= 20:  # Fewer clusters have the jackknife.
        assert scores**2 @ copies * copies.sum() / (copies.sum() - 1) == approx(variance, rel=0.05)


def check_fitted(case, fit, study, plain):
    shift = plain.laplace(fit.params)[1] if case.random != "none" else 0.0
    logs = np.log(pickle.loads(pickle.dumps(fit)).fitted())
    assert logs.sum() == approx(np.log(plain.survival(fit.params, shift)).sum(), rel=1e-4)


def check_average(case, fit, study, plain):
    (larger, options), smaller = formula_and_options(case), without_last_term(case)
    table = ng.aic_table([smaller, larger], study, **options)
    each = [plain.own_success(table[name].params.reindex(fit.params.index, fill_value=0.0)) for name in table]
    assert table.average().success(END)["estimate"][0] == approx(table.to_frame()["weight"] @ each, abs=1e-4)


def check_pool(case, fit, study, plain):
    (formula, options), (units, intervals) = formula_and_options(case), draw(case)
    other, its_plain = read(case, units.assign(x=units["x"] + np.sin(units.index)), intervals)
    fits = [fit, ng.fit(formula, other, **options)]
    each = np.array([plain.own_success(fit.params), its_plain.own_success(fits[1].params)])
    variance = np.mean([own.success(END)["se"][0] ** 2 for own in fits]) + 1.5 * each.var(ddof=1)
    assert ng.pool(fits).success(END).iloc[0, :2].tolist() == approx([each.mean(), variance**0.5], abs=1e-4)


def check_drop1(case, fit, study, plain):
    without = ng.fit(without_last_term(case), fit.study, **formula_and_options(case)[1])
    smaller = plain.log_likelihood(without.params.reindex(fit.params.index, fill_value=0.0))
    expected = approx(2 * (plain.log_likelihood(fit.params) - smaller), abs=5e-3)
    assert ng.lrt(without, fit).statistic == expected
    if case.curve != "risk":  # whose terms are dropped a cause at a time
        assert ng.drop1(fit)["statistic"].xs(TERMS[case.terms][1], level="term").iloc[0] == expected


def check_cross_validate(case, fit, study, plain):
    """With a fold for each half of the sites."""
    (formula, options), total = formula_and_options(case), 0.0
    for half in (0, 1):
        trained = ng.fit(formula, fit.study.where(f"half != {half}"), **options)
        total += (plain.held_out(trained) * plain.freq)[plain.units["site"] % 2 == half].sum()
    scores = ng.cross_validate([formula], study, by="half", folds=2, **options)
    assert scores["log_score"].iloc[0] == approx(total, abs=0.03)


def check_bootstrap(case, fit, study, plain):
    got = fit.bootstrap(25, seed=0).success(END).iloc[0]
    assert got["estimate"] == approx(plain.success(fit.params), abs=1e-4)
    assert 0.45 < got["se"] / fit.success(END, random="average")["se"][0] < 2


def check_posterior(case, fit, study, plain):
    posterior = fit.posterior(draws=20, chains=1, seed=1)
    draws = [plain.success(params) for _, params in posterior.params.iterrows()]
    assert posterior.success(END, random="average")["estimate"][0] == approx(np.mean(draws), abs=3e-3)
    assert np.mean(draws) == approx(
        plain.success(fit.params), abs=2 * fit.success(END, random="average")["se"][0]
    )
    own = fit.success(END).iloc[0]
    assert posterior.success(END)["estimate"][0] == approx(own["estimate"], abs=1.5 * own["se"])


@pytest.mark.slow
@pytest.mark.parametrize("case", [*covering(), WIDE_FRAILTY], ids=lambda case: "-".join(map(str, case)))
def test_features_agree_with_plain_code(case):
    (study, plain), (formula, options) = read(case, *draw(case)), formula_and_options(case)
    fit = ng.fit(formula, study, **options)
    assert fit.converged
    if case.family != "quasibinomial":
        assert fit.llf == approx(plain.log_likelihood(fit.params), abs=2e-3)
    assert fit.success(END)["estimate"][0] == approx(plain.own_success(fit.params), abs=1e-4)
    assert fit.success(END, random="average")["estimate"][0] == approx(plain.success(fit.params), abs=1e-4)
    # On a boundary the maximum is no peak, and its errors are withheld or rough.
    if fit.bse.notna().all() and "at_log_link_cap" not in codes(fit):
        check_errors(case, fit, plain)
    globals()[f"check_{case.use}"](case, fit, study, plain)
