"""Causes of failure, against a plain loop over each nest's days."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from pytest import approx
from studies import brood_frame, has_note, nest_frame

import nestglm as ng

pytestmark = pytest.mark.filterwarnings("ignore::nestglm.NestglmWarning")

GATHERED = {"predation": ["predation"], "other": ["deadeggs", "deadnestling", "blownout from storm"]}


def cause_frame(seed=0, words=("flood", "fox", "fox", "unknown"), nests=200):
    frame = nest_frame(seed, nests)
    return frame.assign(cause=np.where(frame["Fate"], np.random.default_rng(seed).choice(words, nests), None))


def plain_log_likelihoods(frame, log_odds, causes):
    """`log_odds(nest, age)` has an entry for each cause. A part of a day counts in proportion."""
    values = []
    for nest in frame.itertuples():

        def days(first, last, nest=nest):
            for day in np.arange(first, last):
                odds = np.exp(log_odds(nest, nest.AgeFound + day - nest.FirstFound))
                yield (1 + odds.sum()) ** -min(1, last - day), odds / odds.sum()

        chance = np.prod([survival for survival, _ in days(nest.FirstFound, nest.LastPresent)])
        if nest.Fate:
            alive, lost = 1.0, 0.0
            for survival, shares in days(nest.LastPresent, nest.LastChecked):
                lost += (
                    alive * (1 - survival) * (shares[causes.index(nest.cause)] if nest.cause in causes else 1)
                )
                alive *= survival
            chance *= lost
        values.append(np.log(chance))
    return np.array(values)


@pytest.mark.parametrize(
    ("formula", "deviance", "estimates", "errors"),
    [
        ("risk ~ 1", 838.6798, [-4.56967, -3.83207], [0.19972, 0.12718]),
        ("risk ~ tmt", 822.1690, [-4.73312, 0.46835, -3.56040, -1.51530], [0.38824, 0.48632]),
        ("risk ~ age", 823.4229, [-5.86661, 0.07823, -3.63796, -0.02184], [0.01889, 0.01721]),
    ],
)
def test_the_elepaio(real_data, formula, deviance, estimates, errors):
    fit = ng.fit(formula, ng.read(real_data / "elepaio.csv", cause="cause", causes=GATHERED))
    assert fit.deviance == approx(deviance, abs=1e-3) and fit.params.to_numpy() == approx(estimates, abs=1e-4)
    assert [fit.bse[f"risk.{cause}"].iloc[-1] for cause in ("other", "predation")] == approx(errors, rel=1e-3)
    assert has_note(fit, "45 losses of 113 had no known cause")


@pytest.mark.slow
def test_each_cause_may_have_its_own_formula_and_days_may_be_cut():
    frame = cause_frame(words=("flood", "fox", "storm damage", "", "unknown"), nests=120)
    frame["LastChecked"] = frame["LastChecked"] - 0.4 * frame["Fate"]
    study = ng.read(frame, cause="cause")
    fit = ng.fit("risk.fox ~ age + x; `risk.storm damage` ~ offset(age / 50); risk ~ x", study, cov="robust")

    def logs(p):
        def log_odds(nest, age):
            return [p[0] + p[1] * nest.x, p[2] + p[3] * age + p[4] * nest.x, p[5] + age / 50]

        return plain_log_likelihoods(frame, log_odds, ["flood", "fox", "storm damage"])

    params = fit.params.to_numpy()
    assert fit.llf == approx(logs(params).sum())
    scores = np.array([(logs(params + step) - logs(params - step)) / 2e-5 for step in 1e-5 * np.eye(6)])
    assert scores.sum(axis=1) == approx(0, abs=1e-3)
    bread = ng.fit(fit.formula, study).cov_params().to_numpy()
    assert fit.cov_params().to_numpy() == approx(bread @ scores @ scores.T @ bread * 120 / 119, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_constant_risks_share_out_the_constant_rate(seed):
    frame = cause_frame(seed).assign(Freq=lambda f: 1 + f.index % 3)
    fit, plain = ng.fit("risk ~ 1", ng.read(frame, cause="cause")), ng.fit("dsr ~ 1", frame)
    known = frame.groupby("cause")["Freq"].sum()[["flood", "fox"]].to_numpy()
    shares = known / known.sum()
    assert np.exp(fit.params.to_numpy()) == approx(np.exp(-plain.params.item()) * shares)
    assert fit.llf == approx(plain.llf + known @ np.log(shares))
    assert fit.survival(20).to_numpy() == approx(plain.survival(20).to_numpy(), rel=1e-5)


def test_every_layout_gives_one_answer():
    nests, visits, intervals = cause_frame(1), [], []
    for nest in nests.itertuples():
        days = range(nest.FirstFound, nest.LastChecked + 1, 4)
        for day in days:
            ended, age = nest.Fate and day == days[-1], nest.AgeFound + day - days[0]
            status = (nest.cause if nest.cause != "unknown" else "failed") if ended else "active"
            visits.append((nest.id, day, age, status, nest.cause if day == days[0] else None))
            if day > days[0]:
                intervals.append((nest.id, 4, age - 4, 1 - ended, nest.cause))
    visits = pd.DataFrame(visits, columns=["nest", "day", "age", "status", "why"])
    intervals = pd.DataFrame(intervals, columns=["nest", "exposure", "age", "survived", "why"])
    failed = ["fox", "flood", "failed"]
    studies = [
        ng.read_visits(visits, failed=failed, cause="why"),
        ng.read_visits(visits, failed=failed, cause="status"),
        ng.read_intervals(intervals, cause="why"),
    ]
    expected = ng.fit("risk ~ age", ng.read(nests, cause="cause"))
    for study in studies:
        assert ng.fit("risk ~ age", study).to_frame().to_numpy() == approx(
            expected.to_frame().to_numpy(), abs=1e-6
        )


def test_outcomes_give_each_cause_its_losses_over_the_exposure():
    frame = pd.DataFrame(
        {"days": [10, 4, 7, 20, 3, 6], "fate": [1, 1, 1, 0, 1, 0], "code": [1, 2, 2, 0, 2.0, 2]}
    )
    study = ng.read_outcomes(frame, cause="code", causes={"flood": [1], "fox": ["2"]})
    assert np.exp(ng.fit("risk ~ 1", study).params.to_numpy()) == approx(np.array([1, 3]) / (50 - 4))


def test_a_cause_with_no_losses_in_a_level_is_a_boundary():
    frame = cause_frame(2, words=("flood", "fox"))
    frame.loc[(frame["habitat"] == "wood") & (frame["Fate"] == 1), "cause"] = "fox"
    fit = ng.fit("risk ~ habitat", ng.read(frame, cause="cause"))
    assert fit.converged and has_note(fit, "no losses to flood where habitat is wood", "boundary")
    assert fit.bse.index[fit.bse.isna()].tolist() == [("risk.flood", "habitat[T.wood]")]


def test_spellings_are_one_cause_and_vague_words_are_none():
    words = ("Fox", "Fox", "fox ", "unknown predator", "cause unknown", "Failed", "?", "NA")
    study = ng.read(cause_frame(words=words), cause="cause")
    assert study.causes == ("Fox", "unknown predator") and "vague_causes" in codes(study)


def test_free_text_is_shown_how_to_be_gathered():
    frame = cause_frame(words=["fox"] * 100 + [f"{number} crows?" for number in range(200)])
    with refused("too_many_causes") as refusal:
        ng.fit("risk ~ 1", ng.read(frame, cause="cause"))
    proposed = eval(str(refusal.value).split("give causes=")[1])
    fit = ng.fit("risk ~ 1", ng.read(frame, cause="cause", causes=proposed))
    assert {"fox", "other"} <= set(fit.study.causes) and not fit.notes
    rare = ng.read(cause_frame(words=["fox", "flood"] * 20 + ["cow"]), cause="cause")
    assert "rare_causes" in codes(ng.fit("risk ~ 1", rare))


def test_values_that_are_not_gathered_or_not_there_are_noted():
    causes = {"mammal": ["fox", "foks"], "water": ["flood"]}
    study = ng.read(cause_frame(words=("fox", "flood", "cow")), cause="cause", causes=causes)
    assert has_note(study, "'foks'", "never holds") and has_note(study, "does not list 'cow'")
    with refused("code_in_two_lists"):
        ng.read(cause_frame(), cause="cause", causes={"a": ["fox"], "b": ["Fox"]})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("risk.foxes ~ 1", {}, "Did you mean 'risk.fox'"),
        ("risk ~ 1; dsr ~ 1", {}, "dsr has no place"),
        ("risk ~ 1; beta ~ 1", {}, "beta has no place"),
        ("risk ~ 1; rho ~ 1", {}, "betabinomial"),
        ("risk ~ 1; detection ~ 1", {}, "combined with detection"),
        ("risk ~ 1; clutch.alpha ~ 1", {}, "an egg stage"),
        ("risk ~ 1", {"family": "quasibinomial"}, "quasibinomial"),
        ("risk ~ 1", {"fixed": {"risk.fox": 0.1}}, "depends on those of the others"),
        ("risk ~ 1", {"link": {"risk": "log"}}, "one link"),
    ],
)
def test_refused_combinations(formula, options, message):
    with pytest.raises(ng.NestglmError, match=message):
        ng.fit(formula, ng.read(cause_frame(), cause="cause"), **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (cause_frame, "cause='cause'"),
        (brood_frame, "whole nests"),
        (lambda: ng.read(cause_frame(), cause="cause", causes={"fox": ["fox"]}), "at least two causes"),
    ],
)
def test_refused_data(data, message):
    with pytest.raises(ng.DataError, match=message):
        ng.fit("risk ~ 1", data())
