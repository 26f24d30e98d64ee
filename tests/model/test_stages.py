"""Weibull curves, the mixture and the egg stage, against a plain implementation."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from pytest import approx
from scipy import stats
from scipy.special import expit
from studies import brood_frame, nest_frame

import nestglm as ng

DUCKLINGS = "clutch.alpha ~ 1; clutch.rho ~ 1; alpha_r ~ pond; rho ~ age"


def beta_binomial(k, n, mu, rho):
    return stats.betabinom.pmf(k, n, mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1)) if n else float(k == 0)


def mixture(k, n, a, b, alpha_r, beta_r, alpha_c, beta_c, share, rho):
    random, correlated = (lambda t: np.exp(-alpha_r * t**beta_r)), (lambda t: np.exp(-alpha_c * t**beta_c))
    w = share * correlated(a) / (share * correlated(a) + (1 - share) * random(a))
    chance = stats.binom.pmf(k, n, random(b) / random(a))
    return (1 - w) * chance + w * beta_binomial(k, n, correlated(b) / correlated(a), rho)


@pytest.fixture(scope="module")
def ducklings():
    return ng.datasets.load("ducklings")


@pytest.fixture(scope="module")
def fit(ducklings):
    return ng.fit(DUCKLINGS, ducklings, link={"rho": "log"})


def test_a_mixture_of_eggs_then_daily_rates_of_young(ducklings):
    few = ducklings.take(ducklings.unit_codes < 25)
    names = ["alpha_r", "beta_r", "alpha_c", "beta_c", "share", "rho"]
    eggs = [0.004, 1.2, 0.03, 0.8, 0.3, 0.6]
    fixed = {f"clutch.{name}": value for name, value in zip(names, eggs, strict=True)}
    ours = ng.fit("dsr ~ 0 + offset(3 + age / 20)", few, fixed=fixed | {"rho": 0.2})

    laid, total = few.intervals["age"].min(), 0
    for n, k, a, days in few.intervals[["n", "k", "age", "days"]].to_numpy(int):
        b = a + days
        mu = expit(3 + np.arange(max(a, 0), b) / 20).prod()
        if a >= 0:
            total += np.log(beta_binomial(k, n, mu, 0.2))
            continue
        hatched = [mixture(h, n, a - laid, min(b, 0) - laid, *eggs) for h in range(n + 1)]
        total += np.log(
            hatched[k] if b <= 0 else sum(p * beta_binomial(k, h, mu, 0.2) for h, p in enumerate(hatched))
        )
    assert ours.llf == approx(total)


def test_probabilities_sum_to_one_across_an_unseen_hatching():
    fixed = {
        "clutch.alpha": 0.02,
        "clutch.rho": 0.4,
        "alpha_r": 0.01,
        "alpha_c": 0.1,
        "share": 0.3,
        "rho": 1.0,
    }
    counts = [pd.DataFrame({"brood": "a", "age": [-9, 6], "count": [7, k]}) for k in range(8)]
    assert sum(np.exp(ng.fit("beta_r ~ 0", frame, fixed=fixed).llf) for frame in counts) == approx(1)


def test_the_eggs_curve_begins_at_the_first_of_ages():
    frame = pd.DataFrame({"brood": "a", "age": [-9, -4, 0, 2], "count": 1})
    fixed = {"clutch.alpha": 0.01, "clutch.beta": 2, "alpha": 0.1}
    assert ng.fit("beta ~ 0", frame, fixed=fixed).llf == approx(-0.01 * 9**2 - 0.2)
    assert ng.fit("beta ~ 0", ng.read(frame, ages=(-20, 9)), fixed=fixed).llf == approx(
        -0.01 * (20**2 - 11**2) - 0.2
    )


def test_a_daily_covariate_acts_on_each_days_weibull_increment():
    frame = pd.DataFrame({"exposure": [3], "survived": [1], "age": [2], "day": [10]})
    fit = ng.fit("alpha ~ 0 + offset(-day / 3)", frame, fixed={"beta": 1.5})
    assert fit.llf == approx(
        -sum(np.exp(-(10 + t) / 3) * ((3 + t) ** 1.5 - (2 + t) ** 1.5) for t in range(3))
    )


def test_a_daily_covariate_runs_back_to_hatching_in_the_mixtures_weights():
    frame = pd.DataFrame({"brood": "a", "age": [3, 5], "count": [2, 2]})
    fit = ng.fit("alpha_c ~ 0 + offset(-1 - age)", frame, fixed={"alpha_r": 0.05, "share": 0.5, "rho": 1.0})
    hazards = np.exp(-1 - np.arange(5))
    w = expit(0.15 - hazards[:3].sum())
    assert fit.llf == approx(np.log((1 - w) * np.exp(-0.1) ** 2 + w * np.exp(-hazards[3:].sum())))


@pytest.mark.slow
def test_derived_quantities(fit):
    p, pond = fit.params, 0.7
    alpha_r, alpha_c = np.exp(p["alpha_r"] @ [1, pond]), np.exp(p["alpha_c", "Intercept"])
    share, alpha_eggs = expit(p["share", "Intercept"]), np.exp(p["clutch.alpha", "Intercept"])

    def alive(age):
        return (1 - share) * np.exp(-alpha_r * age) + share * np.exp(-alpha_c * age)

    fledging = fit.fledging(56, {"age": [-10, 0, 20], "pond": pond})
    expected = [np.exp(-10 * alpha_eggs) * alive(56), alive(56), alive(56) / alive(20)]
    assert fledging["estimate"].tolist() == approx(expected)
    at = {"age": 20, "pond": pond}
    assert fit.predict(at)["estimate"][0] == approx(alive(21) / alive(20))
    assert fit.predict(at, "exposed")["estimate"][0] == approx(share * np.exp(-alpha_c * 20) / alive(20))
    assert fit.survival(5, at, part="correlated")["estimate"][0] == approx(np.exp(-5 * alpha_c))
    assert fit.predict({"age": 20, "brood_size": 6}, "eiu")["estimate"][0] == approx(
        1 + 5 * np.exp(p["rho"] @ [1, 20])
    )
    hatched = fit.predict({"age": -12, "brood_size": 9}, "hatch_size").iloc[0]
    size = 9 * np.exp(-12 * alpha_eggs)
    assert hatched[["estimate", "se"]].tolist() == approx([size, size * 12 * alpha_eggs * fit.bse.iloc[0]])
    assert (fledging["lower"] < fledging["estimate"]).all()
    with refused("age_below_zero"):
        fit.survival(5, {"age": -90})


def test_hatch_size_is_counted_or_expected_from_the_model_without_it(ducklings):
    base = "clutch.alpha ~ 1; alpha ~ pond"
    first, second = ng.fit(base, ducklings), ng.fit(base + " + hatch_size", ducklings)
    frame = pd.read_csv(ng.datasets.fetch("simulated-ducklings.csv"))
    sizes = {}
    for brood, counts in frame.groupby("brood"):
        before = counts[counts["age"] <= 0]
        row = before.iloc[-1] if len(before) else counts.iloc[0]
        rate = (
            first.params["clutch.alpha", "Intercept"]
            if len(before)
            else first.params["alpha"] @ [1, row["pond"]]
        )
        sizes[brood] = row["count"] * np.exp(np.exp(rate) * row["age"])
    by_hand = ng.fit(base + " + size", frame.assign(size=frame["brood"].map(sizes)))
    assert second.params.to_numpy() == approx(by_hand.params.to_numpy(), abs=1e-6)
    assert second.hatch_sizes.to_dict() == approx({brood: sizes[brood] for brood in second.hatch_sizes.index})
    assert ng.lrt(first, second).df == 1


def test_hatch_size_is_the_count_at_hatching_even_if_its_interval_is_left_out():
    goslings = ng.datasets.table("goslings")
    counted = goslings[goslings["age"] == 0].set_index("brood")["count"]
    dropped = ng.read(goslings, gains="drop")
    gappy = ng.read(goslings.assign(x=np.where(goslings["age"] == 0, np.nan, goslings.index % 3)))
    for fit in (ng.fit("dsr ~ hatch_size", dropped), ng.fit("dsr ~ hatch_size + x; dispersion ~ 1", gappy)):
        sizes, counts = fit.hatch_sizes.align(counted, join="inner")
        assert len(sizes) > 5
        assert sizes.tolist() == counts.tolist()
    assert ng.simulate("dsr ~ hatch_size", goslings, [3, 0.01], seed=0).n_units == 83


def test_a_mean_counts_each_brood_once_across_hatching(ducklings):
    intervals = ducklings.intervals
    with_young = intervals[intervals["age"] + intervals["days"] > 0].drop_duplicates("unit")
    fit = ng.fit("clutch.alpha ~ 1; alpha ~ pond", ducklings)
    assert fit.predict(parameter="alpha")["pond"][0] == approx(with_young["pond"].mean())


def test_hatch_day_is_the_day_of_the_season_at_hatching():
    frame = brood_frame()
    frame["hatched"] = frame.groupby("brood").ngroup() % 30 + 1
    dated = frame.assign(hatch_date=pd.Timestamp("2020-04-30") + pd.to_timedelta(frame["hatched"], "D"))
    dated["date"] = dated["hatch_date"] + pd.to_timedelta(dated.pop("age"), "D")
    assert ng.fit("alpha ~ hatch_day", dated).params.tolist() == approx(
        ng.fit("alpha ~ hatched", frame).params.tolist()
    )
    both = ng.fit("dsr ~ hatch_day + time", dated)
    assert both.survival(5, {"hatch_day": 12, "age": 3})["time"][0] == 14
    assert both.survival(5, {"day": 15, "age": 3})["hatch_day"][0] == 12
    assert both.survival(5).eval("hatch_day - time")[0] == approx(1)


YEAR, SIZE, AGE = "alpha_r ~ factor(year)", "hatch_size", "beta_r ~ 1"
SIZED = "alpha_c ~ hatch_size; beta_c ~ 0 + hatch_size"
SMITH_TABLE_1 = [
    (14, f"{YEAR} + {SIZE}; beta_r ~ 0 + {SIZE}; {SIZED}; rho ~ age"),
    (13, f"{YEAR} + {SIZE}; beta_r ~ 0 + {SIZE}; {SIZED}"),
    (14, f"{YEAR} + {SIZE}; beta_r ~ {SIZE}; {SIZED}"),
    (10, f"{YEAR}; rho ~ age"),
    (10, f"{YEAR}; {AGE}"),
    (9, YEAR),
    (10, f"alpha_r ~ {SIZE}; beta_r ~ 0 + {SIZE}; {SIZED}"),
    (11, f"alpha_r ~ {SIZE}; beta_r ~ {SIZE}; {SIZED}"),
    (7, AGE),
    (6, "alpha_r ~ 1"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "young"), SMITH_TABLE_1)
def test_smiths_ten_models_have_the_papers_k(size, young):
    frame = pd.read_csv(ng.datasets.fetch("simulated-ducklings.csv"))
    number = frame.groupby("brood").ngroup()
    study = frame.assign(year=np.array([1995, 1997, 1998, 1999])[number % 4])[number < 117]
    fit = ng.fit(f"clutch.alpha ~ 1; clutch.rho ~ 1; {young}", study, link={"rho": "log"})
    assert (fit.n_params, fit.converged) == (size, True)


def test_all_curves_stand_in_one_table_but_the_mixture_has_no_lrt():
    models = ["dsr ~ 1", "alpha ~ 1", "alpha ~ 1; beta ~ 1", "alpha_r ~ 1"]
    table = ng.aic_table(models, ng.datasets.load("chicks"), family="betabinomial")
    assert table.to_frame()["K"][models].tolist() == [2, 2, 3, 4]
    assert table["dsr ~ 1"].deviance == approx(table["alpha ~ 1"].deviance)
    with refused("no_chi_square"):
        ng.lrt(table["alpha ~ 1"], table["alpha_r ~ 1"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_that_the_data_cant_separate_says_so(seed, fit):
    single = ng.fit("alpha_r ~ 1", brood_frame(seed, rho=0.2 * (seed % 2)))
    assert "mixture_not_separated" in codes(single)
    assert single.bse.isna().all()
    assert single.predict(parameter="share")["se"].isna().all()
    assert single.survival(28)["estimate"][0] == approx(0.96**28, abs=0.07)
    assert not fit.notes


def test_ages_that_dont_suit_the_model_are_refused(ducklings):
    for formula, data, words in (
        ("alpha ~ 1", nest_frame().drop(columns="AgeFound"), "age_found="),
        ("alpha ~ 1", ducklings, "clutch.alpha ~ 1"),
        ("clutch.alpha ~ 1", brood_frame(), "no age is below 0"),
        ("clutch.alpha ~ hatch_size", ducklings, "result of it"),
        ("clutch.alpha ~ 1; dispersion ~ 1", ducklings, "beta-binomial"),
    ):
        with pytest.raises(ng.NestglmError, match=words):
            ng.fit(formula, data)
