"""Uninformative models, subsets, stages and the table for a paper."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from codes import codes, note_of, refused
from pytest import approx
from studies import brood_frame, nest_frame

import nestglm as ng
from nestglm.selection import candidates


@pytest.fixture(scope="module")
def frame():
    frame, rng = nest_frame(nests=300), np.random.default_rng(1)
    rain = {site: rng.normal() for site in sorted(set(frame["site"]))}
    return frame.assign(z=rng.normal(size=300), w=rng.normal(size=300), rain=frame["site"].map(rain))


@pytest.fixture(scope="module")
def table(frame):
    return ng.dredge("dsr ~ x + z + w + age", frame)


def by_lrt(table):
    """The definition, with no short cut."""
    scores, found = table.to_frame().query("weight > 0")[table.criterion], {}
    for name, other in permutations(scores.index, 2):
        if name not in found and scores[other] < scores[name]:
            try:
                ng.lrt(table[other], table[name])
            except ng.FitError:
                continue
            found[name] = other
    return found


@pytest.mark.parametrize("formula", ["x * z + habitat", "x + rain + site", "x + time + day + z"])
def test_uninformative_models_are_those_that_lrt_finds(frame, formula):
    table = ng.dredge(f"dsr ~ {formula}", frame)
    assert table.uninformative()["extends"].to_dict() == by_lrt(table) != {}


def test_nesting_that_the_terms_do_not_show(frame):
    table = ng.aic_table(["dsr ~ x + rain", "dsr ~ x + site", "dsr ~ x + poly(z, 2)", "dsr ~ x + z"], frame)
    assert table.uninformative().loc["dsr ~ x + site"].tolist() == ["dsr ~ x + rain", "site"]
    assert table.uninformative()["extends"].to_dict() == by_lrt(table)
    broods = ng.aic_table(["dsr ~ 1", "dsr ~ 1; rho ~ 1", "dsr ~ (1|brood)"], brood_frame(2))
    assert set(broods.uninformative()["terms"]) == {"rho ~ 1", "(1|brood)"}


def test_they_are_marked_and_those_near_the_best_are_named(table):
    marked, deltas = table.uninformative().index, table.to_frame()["delta"]
    assert note_of(table, "uninformative_models").fields["models"] == [
        name for name in marked if deltas[name] <= 2
    ]
    assert sum(line.endswith("uninformative") for line in str(table).splitlines()) == len(marked)
    assert not len(table.subset(informative=True).uninformative())
    assert set(table.subset(informative=True)) == set(table) - set(marked)


def test_a_subset_is_the_table_of_its_own_models(table, frame):
    whole = table.to_frame()
    near, likely = table.subset(delta=2), table.subset(weight=0.9)
    assert list(near) == list(whole.index[whole["delta"] <= 2])
    assert whole["weight"][: len(likely)].sum() >= 0.9 > whole["weight"][: len(likely) - 1].sum()
    assert note_of(near, "subset").fields["weight"] == approx(whole["weight"][list(near)].sum())
    alone = ng.aic_table(list(near), frame)
    assert near.average().coefficients().to_numpy() == approx(
        alone.average().coefficients().to_numpy(), abs=1e-5
    )
    assert len(table.subset(weight=1)) == len(table) == len(ng.aic_table([near, table]))


@pytest.mark.parametrize("bad", [{"delta": -1}, {"delta": np.nan}, {"weight": 95}, {"informative": "yes"}])
def test_a_bad_subset(table, bad):
    with refused("bad_option", option=next(iter(bad))):
        table.subset(**bad)


def test_tables_of_different_data_are_not_joined(table, frame):
    with refused("different_data"):
        ng.aic_table([table, ng.aic_table(["dsr ~ 1"], frame[:200])])
    assert "ranked_anew" in codes(ng.aic_table([ng.aic_table(["dsr ~ 1"], frame, c_hat=2), table]))


def test_the_table_for_a_paper(frame):
    table = ng.aic_table({"null": "dsr ~ 1", "cover": "dsr ~ x", "broken": "rho ~ 1"}, frame)
    paper = table.for_paper()
    assert " ".join(paper) == "model formula K deviance AICc delta weight cumulative status"
    assert paper.iloc[0, :4].tolist() == ["cover", "dsr ~ x", 2, round(table.best.deviance, 2)]
    assert paper["cumulative"].iloc[-1] == 1
    assert (
        f"| 2 | {table.best.deviance:.2f} | {table.best.aicc:.2f} | 0.00 |"
        in ng.exportable(paper).to_markdown()
    )


def test_stages_follow_the_rule_and_fit_each_model_once(frame, monkeypatch):
    solved, solve = [], candidates.solve
    monkeypatch.setattr(candidates, "solve", lambda r, *rest: solved.append(r.formula) or solve(r, *rest))
    frame = frame.assign(w=frame["w"].mask(frame.index < 9))
    stages = {"time": ["age", "day", "age + day"], "nest": ["x", "x + age"], "noise": ["z", "w"]}
    table = ng.staged_table(stages, frame, within=3)
    assert sorted(solved) == sorted(table)
    assert {fit.study.n_units for fit in table.fits.values()} == {291}

    def terms(names):
        return {frozenset(name[6:].split(" + ")) - {"1"} for name in names}

    carried = terms(["dsr ~ 1"])
    for stage, entries in stages.items():
        own = table.stages[stage]
        assert terms(own) == carried | {
            known | set(entry.split(" + ")) for known in carried for entry in entries
        }
        carried = terms(set(own.to_frame().query("delta <= 3").index) - set(by_lrt(own)))
    pd.testing.assert_frame_equal(table.to_frame(), ng.aic_table(list(table), frame).to_frame())
    assert "selected_in_stages" in codes(table)


def test_a_stage_may_add_nothing_to_a_base_with_options():
    table = ng.staged_table(
        {"a": ["x"], "b": "I(x^2)"}, brood_frame(rho=0.3), "dsr ~ 1; rho ~ 1", link="loglog"
    )
    assert list(table.stages["b"]) == ["dsr ~ 1; rho ~ 1", "dsr ~ I(x^2); rho ~ 1"]
    assert table.best.links["dsr"] == "loglog"


@pytest.mark.parametrize(
    "entry", ["", "habitta", "x +", "lgo(x)", "dsr ~ x", "- age", "x - age", 3, "(1|stie)", "gap"]
)
def test_a_bad_entry_is_refused_by_name_before_any_fitting(frame, monkeypatch, entry):
    monkeypatch.setattr(candidates, "solve", pytest.fail)
    data = frame.assign(gap=np.where(frame.index < 9, None, "one level"))
    entry = "log(gap)" if entry == "gap" else entry
    with pytest.raises(ng.NestglmError) as caught:
        ng.staged_table({"first": ["z"], "second": ["x", entry]}, data, "dsr ~ age")
    assert (caught.value.fields["stage"], caught.value.fields["entry"]) == ("second", entry)


def test_an_empty_stage(frame):
    with refused("empty_stage", stage="second"):
        ng.staged_table({"first": ["z"], "second": []}, frame)


def test_twins_of_a_dredge_share_their_weight_in_any_order(frame):
    data, alone = frame.assign(bare=1 - frame["x"]), ng.dredge("dsr ~ x + z", frame).importance()["dsr"]
    for terms in ("x + bare", "bare + x"):
        table = ng.dredge(f"dsr ~ {terms} + z", data)
        expected = {"x": alone["x"] / 2, "bare": alone["x"] / 2, "z": alone["z"]}
        assert table.importance()["dsr"].to_dict() == approx(expected)
        assert note_of(table, "terms_not_separable").fields["terms"] == ("bare", "x")


def test_a_candidate_that_fails_takes_no_data_from_the_others(frame):
    data = frame.assign(depth=frame["z"].mask(frame.index < 150), w=frame["w"].mask(frame.index > 290))
    table = ng.aic_table(["dsr ~ 1", "dsr ~ w", "dsr ~ depth; rho ~ 1"], data)
    assert table["dsr ~ 1"].n_eff == ng.fit("dsr ~ w", data).n_eff
    assert "model_failed" in codes(table)


def test_a_light_model_deletes_no_coefficient():
    data = nest_frame(nests=600).assign(z=np.random.default_rng(0).normal(size=600))
    table = ng.aic_table(["dsr ~ x + z + age", "dsr ~ x + age", "dsr ~ z * age"], data)
    assert table.to_frame()["weight"].iloc[-1] < 1e-3
    averaged, without = table.average().coefficients(), table.subset(delta=10).average().coefficients()
    assert averaged.loc[without.index].to_numpy() == approx(without.to_numpy(), abs=1e-4)


def test_every_result_is_a_table_with_its_notes_in_a_notebook(frame):
    table = ng.aic_table(["dsr ~ x", "dsr ~ x + z", "dsr ~ x * z"], frame, c_hat=1.5)
    for result in (
        table.neighbour_tests(),
        table.average().coefficients(),
        table.importance(),
        table.for_paper(),
    ):
        page = result._repr_html_()
        assert "<table" in page and "Note: " in page
    assert isinstance(table.neighbour_tests(), list)


def test_an_average_says_when_it_draws_groups_together(frame):
    table = ng.aic_table(["dsr ~ x", "dsr ~ x + site"], frame)
    note = note_of(table.average().success(20, by="site").attrs["notes"], "groups_drawn_together")
    assert note.fields["weight"] == approx(table.to_frame()["weight"]["dsr ~ x + site"])
    assert "groups_drawn_together" not in codes(table.average().success(20, at={"x": [0, 1]}).attrs["notes"])


def test_the_quasi_poisson_is_ranked_with_the_c_hat_of_its_sandwich():
    study = ng.read(brood_frame(rho=0.1))
    table, rows = ng.aic_table(["dsr ~ 1", "dsr ~ x"], study, family="quasipoisson"), study.intervals
    design = np.c_[rows["days"], rows["days"] * rows["x"]]
    logs = design @ table["dsr ~ x"].params.to_numpy()
    means = rows["n"].to_numpy() * np.exp(logs)
    scores = (
        pd.DataFrame(design * (rows["k"].to_numpy() - means)[:, None])
        .groupby(study.unit_codes)
        .sum()
        .to_numpy()
    )
    c_hat = np.trace(np.linalg.solve(design.T * means @ design, scores.T @ scores)) * 120 / 119 / 2
    assert (table.criterion, table.c_hat, c_hat < 1) == ("QAICc", approx(c_hat, rel=1e-5), True)
    expected = -2 * (rows["k"] @ logs - means.sum()) / c_hat + 4 + 12 / (study.n_eff - 3)
    assert table.to_frame()["QAICc"]["dsr ~ x"] == approx(expected, rel=1e-5)


def test_an_average_of_one_model_keeps_its_t_intervals_and_leaves_out_smooths():
    fit = ng.fit("dsr ~ x + s(age) + (1|site)", nest_frame(site_sd=1))
    averaged = ng.aic_table([fit]).average().coefficients()
    assert averaged.to_numpy() == approx(fit.to_frame().iloc[:2, :4].to_numpy())
    assert note_of(averaged.attrs["notes"], "term_not_averaged").fields["term"] == "s(age)"
