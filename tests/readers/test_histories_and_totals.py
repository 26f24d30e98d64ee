"""Histories in their four codings, and tables of totals."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from field_notes import CASES
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import expit

import nestglm as ng


def strings(*histories, coding="alive", **options):
    return ng.read_histories(pd.DataFrame({"ch": histories}), history="ch", coding=coding, **options)


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.lists(st.integers(1, 3), min_size=1, max_size=3), st.booleans()),
        min_size=1,
        max_size=5,
    )
)
def test_strings_columns_and_visits_agree(nests):
    histories, expected = [], []
    for unit, (first, gaps, failed) in enumerate(nests, 1):
        days, cells = np.cumsum([first, *gaps]), ["0"] * first + ["."] * (14 - first)
        for day in days:
            cells[day] = "1"
        cells[days[-1] :] = ["0"] * (14 - days[-1]) if failed else cells[days[-1] :]
        histories.append("".join(cells))
        expected += [
            [unit, day + 1, gap, 1 - (failed and day + gap == days[-1])]
            for day, gap in zip(days, gaps, strict=False)
        ]
    wide = pd.DataFrame(map(list, histories), columns=[f"d{day}" for day in range(1, 15)])
    for study in (strings(*histories), ng.read(wide.iloc[:, ::-1], history="d1:d14", coding="alive")):
        assert study.intervals[["unit", "day", "days", "k"]].to_numpy().tolist() == expected


def test_known_fates_with_a_gap_and_weekly_occasions(spells):
    study = strings("100011", "001010", coding="known-fate", occasions=[0, 7, 14, 28])
    assert spells(study, "unit day days k") == [(1, 0, 7, 1), (1, 14, 14, 0), (2, 7, 7, 1), (2, 14, 14, 1)]
    assert "occasions_assumed" not in codes(study) and "occasions_assumed" in codes(strings("110", "111"))


@pytest.mark.parametrize(
    ("histories", "options", "code"),
    [
        (["1101", "1111"], {}, "alive_after_end"),
        (["1110", "1010"], {"coding": "known-fate"}, "alive_after_end"),
        (["1001", "1010"], {"coding": "known-fate"}, "history_entry"),
        (["101", "101"], {"coding": "known-fate"}, "history_length"),
        (["1110", "1111", "110"], {}, "history_length"),
        (["1", "1"], {}, "history_length"),
        (["110", "111"], {"gains": "drop"}, "keyword_does_not_apply"),
        ([1110, 1111], {}, "history_as_numbers"),
        (["1120", "1111"], {}, "unknown_codes"),
        (["1120", "1111"], {"coding": "seen"}, "history_entry"),
        (["110", "111"], {"occasions": [1, 2]}, "bad_keyword_value"),
        (["110", "111"], {"occasions": [1, 3, 2]}, "occasions_unread"),
        (["110", "111"], {"coding": "seen", "end_age": 4}, "keyword_does_not_apply"),
    ],
)
def test_impossible_histories(histories, options, code):
    with refused(code):
        strings(*histories, **options)


@pytest.mark.parametrize(
    "heads",
    [
        [f"2021-05-{day:02}" for day in (1, 4, 9, 10, 20)],
        [f"{day} May" for day in (1, 4, 9, 10, 20)],
        list(map(str, (1, 4, 9, 10, 20))),
    ],
)
def test_occasions_in_the_header(write, spells, heads):
    path = write(f"nest,{','.join(heads)}\nA,E,E,,C,X\nB,,E,E,E,C\nC,E,X,,,\n")
    study = ng.read(path, coding="alive", alive=["E", "C"], failed=["X"])
    assert spells(study)[:3] == [(1, 3, 1), (4, 6, 1), (10, 10, 0)]


def test_padding_ages_and_covariates(spells):
    frame = pd.DataFrame({"Age1": 1, "Age2": 1, "Age3": [0, 1], "Age4": 0, "until": [2, 4], "brood": "x"})
    study = ng.read(frame, history="Age1:Age4", coding="alive", last="until")
    assert spells(study, "unit age k brood") == [
        (1, 1, 1, "x"),
        (2, 1, 1, "x"),
        (2, 2, 1, "x"),
        (2, 3, 0, "x"),
    ]
    assert not study.has("day")


def test_sightings_are_broods_of_one():
    frame = ng.read_table(CASES / "files" / "history_seen.csv")
    long = [
        (chick, day, int(cell))
        for chick, history in frame.to_numpy()
        for day, cell in enumerate(history)
        if day >= history.index("1")
    ]
    broods = ng.read_broods(pd.DataFrame(long, columns=["chick", "day", "seen"]))
    fits = [ng.fit("dsr ~ 1; detection ~ 1", study) for study in (broods, ng.read(frame, coding="seen"))]
    assert expit(fits[1].params.to_numpy()) == approx([0.939772, 0.717309], abs=1e-6)
    assert fits[1].params.to_numpy() == approx(fits[0].params.to_numpy())


def test_groups_of_a_known_fate_file():
    path = CASES / "files" / "known_fate_groups.inp"
    study = ng.read(path, coding="known-fate", groups=["adult", "juvenile"])
    assert expit(ng.fit("dsr ~ 0 + group", study).params.to_numpy()) == approx([0.96, 0.882883], abs=1e-6)
    assert ng.check(path, coding="known-fate").questions[0].needed == ("groups",)


TOTALS = pd.DataFrame({"site": ["fen", "moor", "wood"], "Losses": [9, 40, 3], "NestDays": [166.5, 2400, 90]})


def test_totals_give_mayfields_rates_and_errors():
    study, rate = ng.read(TOTALS, layout="totals"), 1 - TOTALS["Losses"] / TOTALS["NestDays"]
    rows = ng.fit("dsr ~ site", study).predict({"site": TOTALS["site"].tolist()})
    assert rows["estimate"].tolist() == approx(rate.tolist()) == study.describe("site")["dsr"].tolist()
    assert rows["se"].tolist() == approx(np.sqrt(rate * (1 - rate) / TOTALS["NestDays"]).tolist(), abs=1e-6)


def test_totals_refuse_what_needs_single_nests():
    fit = ng.fit("dsr ~ 1", ng.read(TOTALS, layout="totals"))
    for use in (
        fit.residuals,
        fit.simulate,
        fit.gof,
        fit.study.fates,
        lambda: ng.cross_validate([fit], folds=2),
    ):
        with refused("needs_nests"):
            use()
    with refused("fewer_days_than_losses"):
        ng.read(TOTALS.assign(NestDays=5), layout="totals")
