"""What is asked, what is not, and the keywords that change a table before it is read."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, note_of, refused
from field_notes import CASES, season
from pytest import approx

import nestglm as ng
from nestglm.study.constant_rate import constant_rate
from nestglm.tables.date_text import parse_date, split_range

FILES = CASES / "files"
MARK = pd.DataFrame({"FirstFound": 1, "LastPresent": [20] * 6 + [8] * 6, "LastChecked": [20] * 6 + [11] * 6})


def test_codes_come_with_their_tallies_and_no_number():
    report = ng.check(FILES / "codes_letters.csv")
    [question] = report.questions
    counts = pd.read_csv(FILES / "codes_letters.csv")["Fate"].value_counts().to_dict()
    assert dict(question.evidence[["code", "nests"]].to_numpy()) == counts
    assert not question.choices and not report.proposals and report.spec is None
    with refused("unknown_codes") as caught:
        ng.read(FILES / "codes_letters.csv")
    assert caught.value.questions[0].to_dict() == question.to_dict()


def test_two_codes_are_settled_only_by_exact_evidence():
    frame = MARK.assign(Fate=[1] * 6 + [2] * 6)
    spec = ng.read(frame).spec
    assert (spec.keywords["failed"], spec.origins["failed"]) == ([2], "evidence")
    assert not ng.check(frame.assign(LastChecked=[21] + [20] * 5 + [11] * 6)).ok


def test_a_question_is_short_however_many_codes():
    frame = pd.DataFrame(
        {"FirstFound": 1, "LastPresent": 9, "LastChecked": 12, "Fate": [f"note {i}x" for i in range(3000)]}
    )
    assert len(str(ng.check(frame)).splitlines()) < 35


@pytest.mark.parametrize("name", ["chicks", "ducklings", "goslings", "missed"])
def test_the_examples_ask_nothing(simulated_data, name):
    assert ng.check(simulated_data / f"simulated-{name}.csv").questions == ()


def test_a_second_column_of_fates_that_disagrees_is_asked_about():
    frame = pd.DataFrame({"ObsDays": range(5, 17), "Fate": ["failed"] * 6 + ["hatched"] * 6})
    assert ng.check(frame.assign(FinalOutcome=frame["Fate"])).ok
    with refused("rival_columns"):
        ng.read(frame.assign(FinalOutcome=["failed"] * 9 + ["fledged"] * 3))


def test_a_year_under_another_name_divides_an_id():
    visits = pd.DataFrame(
        {"nest": 1, "day": [1, 5, 9, 14], "status": "active", "rok": [2020, 2020, 2021, 2021]}
    )
    with refused("id_divided"):
        ng.read(visits)
    assert ng.read(visits, season="rok").exposure == 9


def test_impossible_rows_name_every_cure():
    [question] = ng.check(FILES / "same_day_deaths.csv").questions
    assert {"bad_rows", "same_day_failure", "layout"} <= set(question.keywords)
    assert "layout" not in ng.check(FILES / "same_day_deaths.csv", layout="nests").questions[0].keywords
    assert "across_years" in ng.check(FILES / "collars_long_gap.csv").questions[0].keywords
    assert "renests" in ng.check(FILES / "box_renests.csv", id="Box").questions[0].keywords


def test_a_sheet_is_asked_for_before_anything_else(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        MARK.assign(Fate=list("SDA" * 4)).to_excel(book, sheet_name="old", index=False)
        MARK.assign(Fate=[0] * 6 + [1] * 6).to_excel(book, sheet_name="new", index=False)
    report = ng.check(tmp_path / "book.xlsx")
    assert [question.keywords for question in report.questions] == [("sheet",)]
    assert [keywords for _, keywords in report.proposals] == [{"sheet": "new"}]


@pytest.mark.parametrize(
    ("file", "options", "losses"),
    [("skipped_failures_visits.csv", {"contents": ["Eggs", "Chicks"]}, 2), ("collars_long_gap.csv", {}, 1)],
)
def test_skipped_failures_are_counted(file, options, losses):
    assert (
        note_of(ng.read(FILES / file, bad_rows="skip", **options), "units_skipped").fields["losses"] == losses
    )


def test_a_last_date_with_only_deaths_gets_a_note():
    assert "last_date_only_deaths" in codes(ng.read(FILES / "collars_last_date_deaths.csv"))
    assert "last_date_only_deaths" not in codes(ng.read_visits(season()))


def test_at_applies_to_the_age_beside_two_dates():
    study = ng.read(FILES / "age_at_end.csv", day="From", until="To", exposure=False, at="end")
    assert ng.fit("dsr ~ age", study).params.tolist() == approx([2.946342, -0.042779], abs=1e-5)


def test_a_failure_on_the_last_live_day_takes_the_next(spells):
    visits = pd.DataFrame({"nest": 1, "date": [1, 4, 4], "status": ["active", "active", "failed"]})
    assert spells(ng.read(visits, same_day_failure="next_day")) == [(1, 3, 1), (4, 1, 0)]


def test_renests_from_counts(spells):
    visits = pd.DataFrame({"nest": "A", "date": [1, 3, 6, 9, 20, 24], "eggs": [0, 2, 0, 0, 3, 3]})
    assert spells(ng.read(visits, contents=["eggs"], renests=True), "unit day k") == [
        ("A #1", 3, 0),
        ("A #2", 20, 1),
    ]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("7-10 May 2021", ("2021-05-07", "2021-05-10")),
        ("7 \u2013 10 May 2021", ("2021-05-07", "2021-05-10")),
        ("7th to 10th May 2021", ("2021-05-07", "2021-05-10")),
        ("May 7-10, 2021", ("2021-05-07", "2021-05-10")),
        ("30 May\u20143 Jun 2021", ("2021-05-30", "2021-06-03")),
        ("30 Dec-2 Jan 2022", ("2021-12-30", "2022-01-02")),
        ("2021-05-07 - 2021-05-10", ("2021-05-07", "2021-05-10")),
        ("7-10/5/2021", ("2021-05-07", "2021-05-10")),
        ("7.-10.5.2021", ("2021-05-07", "2021-05-10")),
    ],
)
def test_ranges_of_dates(text, days):
    assert tuple(str(parse_date(end).date(dayfirst=True)) for end in split_range(text)) == days


@pytest.mark.parametrize("text", ["7-May-21", "7-May-2021", "May-7-21", "2021-May-07", "10-05-2021", "7-May"])
def test_a_single_date_is_no_range(text):
    assert split_range(text) is None and parse_date(text)


def test_a_range_is_refused_with_its_cure():
    report = ng.check(FILES / "date_ranges.csv")
    assert report.problems[["row", "code"]].to_numpy().tolist() == [[row, "date_range"] for row in (2, 3, 5)]
    study = ng.read(FILES / "date_ranges.csv", compute={"LastChecked": "range_end(LastChecked)"})
    assert constant_rate(study) == approx(0.950193, abs=1e-6)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-x^2 + 1", [0, -3, np.nan]),
        ("ifelse(x > 1 | y == 0, 1, 0)", [0, 1, 1]),
        ("ifelse(x > 1 & y == 1, 1, 0)", [0, 1, 0]),
        ("end - start", [4, 30, np.nan]),
        ("pmin(end, start + 10) - start", [4, 10, np.nan]),
        ("ifelse(is.na(end), start + 1, end) - start", [4, 30, 1]),
        ("range_end(span) - range_start(span)", [3, 0, np.nan]),
        ("as.numeric(paste(y, x, sep = '.'))", [1.1, 1.2, np.nan]),
        ("7", [7, 7, 7]),
    ],
)
def test_computed_columns(expression, expected):
    frame = pd.DataFrame(
        {"x": [1, 2, None], "y": [1, 1, 0], "start": "1 May 2021", "end": ["5 May 2021", "31 May 2021", None]}
    ).assign(ObsDays=9, Fate="fledged", span=["12-15", "8", None])
    before = frame.copy()
    assert ng.read_outcomes(frame, compute={"z": expression}).intervals["z"].tolist() == approx(
        expected, nan_ok=True
    )
    assert frame.equals(before)


def test_stacking_keeps_the_rows_numbers(write):
    path = write("Date_1,Status_1,Date_2,Status_2\n1,active,5,failed\n2,active,x,active\n3,active,9,active\n")
    assert ng.check(path, stack="Date,Status", id="row").problems["row"].tolist() == [3]
    assert ng.read(path, stack="Date,Status", id="row", bad_rows="skip").exposure == 10
    with refused("no_such_column", column="Day"):
        ng.read(path, stack=["Day"])


def test_a_usual_name_is_taken_only_if_its_cells_fit():
    frame = MARK.assign(Fate=[0] * 6 + [1] * 6)
    study = ng.read(frame.assign(Frequency=164.123 + np.arange(12) / 20, AgeFound="adult"))
    assert study.n_units == 12 and not study.has("age")
    assert ng.check(frame.assign(Freq=4123 + np.arange(12))).questions[0].needed == ("freq",)


def test_a_status_that_does_not_tell_failure_from_fledging_is_asked_about():
    visits = season()
    ending = visits.groupby("nest")["status"].transform("last")
    frame = visits[["nest", "date"]].assign(active=1 * (visits["status"] == "active"))
    for column in (
        {"Ending": ending},
        {"ChicksFledged": 3 * (ending == "fledged")},
        {"Predated": ending == "failed"},
    ):
        with refused("fate_contradicts_status"):
            ng.read(frame.assign(**column))


@pytest.mark.parametrize(
    ("file", "columns"),
    [
        ("covariate_as_count.csv", {"Count": np.arange(32) % 3}),
        ("covariate_as_exposure.csv", {"Days": np.arange(16) + 9}),
        ("final_fate_unnamed_id.csv", {"ID": np.arange(31)}),
        ("mayfield_totals.csv", {"Success": np.arange(15) % 2}),
    ],
)
def test_a_covariate_with_a_usual_name_is_not_taken_in_silence(file, columns):
    assert ng.check(pd.read_csv(FILES / file).assign(**columns)).questions
