"""Rows left out by choice, or for being impossible."""

import pickle

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from field_notes import CASES, by_nest, constant_rate, season
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import brood_frame, has_note, nest_frame

import nestglm as ng

V = season(nests=12)
N = by_nest(V)


def test_skipped_rows_have_the_numbers_that_check_and_read_table_give():
    path = CASES / "bad_rows.csv"
    study = ng.read(path, bad_rows="skip")
    assert study.skipped["row"].tolist() == ng.check(path).problems["row"].tolist() == [6, 11, 16]
    rows = ng.read_table(path, row_numbers=True).loc[study.skipped["row"]]
    assert rows["Nest"].tolist() == study.skipped["id"].tolist() == ["N05", "N10", "N15"]
    assert "FirstFound is missing" in study.skipped["reason"][2] and ng.read(nest_frame()).skipped.empty
    rates = [f"{constant_rate(194, [3] * 7 + extra):.6f}" for extra in ([], [1])]
    assert has_note(study, "skipped 3 nests with 1 failure", "kept 15 with 7 failures", *rates)


def test_a_skipped_row_with_a_frequency_is_that_many_nests():
    frame = pd.read_csv(CASES / "bad_rows.csv").assign(Freq=3)
    assert has_note(ng.read(frame, bad_rows="skip"), "skipped 9 nests with 3 failures")


@pytest.mark.parametrize("year", [{}, {"year": [2020] * 3 + [2021] * 3}])
def test_only_the_bad_use_of_an_id_is_skipped(year):
    dates = [f"{year}-05-0{day}" for year in (2020, 2021) for day in (1, 4, 8)]
    frame = pd.DataFrame({"nest": "A", "date": dates, "status": [1, 0, 1, 1, 1, 0], **year})
    study = ng.read(frame, bad_rows="skip")
    assert study.intervals["year" if year else "season"].tolist() == [2021] * 2 and has_note(
        study, "1 nest with 1 failure"
    )


def test_a_common_unknown_code_is_not_skipped_but_a_slip_is():
    frame = nest_frame().astype({"Fate": str})
    assert (
        len(ng.read(frame.assign(Fate=frame["Fate"].mask(frame.index == 3, "l")), bad_rows="skip").skipped)
        == 1
    )
    with refused("unknown_codes"):
        ng.read(frame.replace({"Fate": {"1": "P"}}), bad_rows="skip")
    with refused("all_skipped"):
        ng.read(frame.assign(FirstFound=99), bad_rows="skip")


def test_a_spreadsheets_error_is_never_a_live_nest():
    frame = nest_frame().astype({"Fate": str})
    with refused("spreadsheet_error"):
        ng.read(frame.assign(Fate=frame["Fate"].mask(frame.index < 9, "#REF!")), failed=[1])


LAYOUTS = {
    "nests": N.drop(columns="age").set_axis(
        ["nest", "found", "LastAlive", "LastCheck", "failed", "clutch"], axis=1
    ),
    "outcomes": N[["nest", "found", "checked", "failed"]].rename(columns={"checked": "ended"}),
    "visits": V[["nest", "date", "age", "status"]],
    "contents": V[["nest", "date", "eggs", "young"]],
    "broods": brood_frame(broods=8).rename(columns={"brood": "nest"}),
    "intervals": pd.DataFrame(
        {"nest": np.repeat(list("abcdef"), 2), "exposure": 3, "survived": [1, 0, 1, 1] * 3}
    ),
}
SLIPS = ["", "oops", "-4", "2031-01-01", "0", "1", "failed", "1e9", "2.5"]


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.lists(
        st.tuples(st.integers(0, 99), st.integers(0, 9), st.sampled_from(SLIPS)), min_size=1, max_size=3
    ),
)
def test_slips_are_refused_with_cures_that_work_and_skipping_leaves_out_whole_nests(layout, slips):
    frame = LAYOUTS[layout].astype(str).astype(object)
    options = (
        {"contents": ["eggs", "young"], "empty": "failed"} if layout == "contents" else {"layout": layout}
    )
    for row, column, cell in slips:
        frame.iloc[row % len(frame), 1 + column % (frame.shape[1] - 1)] = cell
    report = ng.check(frame, **options)
    for _, changes in report.proposals:
        assert len(ng.read(frame, **{**options, **changes}))
    skipping = ng.check(frame, bad_rows="skip", **options)
    if skipping.ok:
        study = skipping.study
        assert study.skipped.empty == report.ok
        clean = ng.read(frame[~frame["nest"].isin(study.skipped["id"])], **options)
        assert study.intervals[["row", "days", "n", "k"]].equals(clean.intervals[["row", "days", "n", "k"]])


def test_where_comes_before_the_checks_and_never_runs_a_cell():
    frame = pd.read_csv(CASES / "bad_rows.csv").assign(note="__import__('os').abort()")
    study = ng.read(frame, where="!(Nest %in% c('N05', 'N10', 'N15')) & note != ''")
    assert study.n_units == 15 and has_note(study, "15 of 18 rows")
    with refused("nothing_kept"):
        ng.read(frame, where="Fate > 1")


def test_where_knows_dates_in_any_form_and_their_year():
    frame = LAYOUTS["nests"].assign(found=N["found"].dt.strftime("%d %b %Y"))
    later = N["nest"][N["found"].dt.year >= 2024].tolist()
    for study in (
        ng.read(frame, where="year >= 2024"),
        ng.read(frame, where="found >= '2024-01-01'"),
        ng.read(frame).where("year >= 2024"),
    ):
        assert sorted(study.fates()["unit"]) == sorted(later)


def test_a_stage_is_chosen_by_intervals_and_not_by_visits():
    visits = V.drop(columns="young")
    assert "histories_cut" in codes(ng.read(visits, where="eggs > 0"))
    whole = ng.read(visits)
    eggs = pickle.loads(pickle.dumps(whole.where("eggs > 0")))
    lost_as_eggs = ((V["status"] == "failed") & (V["eggs"].shift() > 0)).sum()
    assert eggs.losses == (eggs.fates()["fate"] == "failed").sum() == lost_as_eggs < whole.losses
    assert eggs.conditions == ("eggs > 0",) and whole.conditions == ()
