"""Tables that have a plausible wrong reading."""

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from field_notes import by_nest, season
from pytest import approx
from studies import has_note, nest_frame

import nestglm as ng

NESTS = nest_frame()


def visits(status, **columns):
    return pd.DataFrame({"nest": list("AAABBBCCC"), "date": [1, 5, 9] * 3, "status": status, **columns})


def test_yes_in_a_column_of_successes_is_success():
    frame = NESTS.assign(LastChecked=NESTS["LastChecked"] + 3, Fledged=np.where(NESTS["Fate"], "No", "Yes"))
    assert ng.read_nests(frame.drop(columns="Fate"), fate="Fledged").losses == NESTS["Fate"].sum()
    frame["Fledged"] = 1 - NESTS["Fate"]
    frame["LastChecked"] = frame["LastChecked"].mask(
        frame.index == frame["Fate"].idxmax(), frame["LastPresent"]
    )
    with refused("same_day_failure"):
        ng.read_nests(frame.drop(columns="Fate"), fate="Fledged")


def test_a_new_word_for_failure_adds_to_the_usual_code_but_new_codes_replace_it():
    study = ng.read_visits(visits([1, 1, 0, 1, 1, "mowed", 1, 1, 1]), failed=["mowed"])
    assert study.losses == 2
    study = ng.read_nests(NESTS.assign(Fate=NESTS["Fate"] + 1), failed=[2])
    assert study.losses == NESTS["Fate"].sum()
    assert has_note(study, "'1'", "alive")


@pytest.mark.parametrize(
    ("status", "fates"),
    [
        ([1, 1, 0] * 3, ["depredated", "fledged", "fledged"]),
        (["eggs"] * 9, ["abandoned", "active", "active"]),
    ],
)
def test_a_fate_that_contradicts_the_status_is_refused(status, fates):
    frame = visits(status, Fate=[cell for fate in fates for cell in ("", "", fate)])
    with refused("fate_contradicts_status"):
        ng.read(frame)
    assert "fate_contradicts_status" in codes(ng.read(frame, status="status"))


@pytest.mark.parametrize(("options", "first_day"), [({}, 125), ({"season_start": "1 May"}, 5)])
@pytest.mark.parametrize("dated", [True, False])
def test_days_of_the_year_meet_their_own_weather(options, first_day, dated):
    frame = visits([1, 1, 0] + [1] * 6, year=2021).drop(columns="date").assign(DOY=[125, 130, 135] * 3)
    weather = pd.DataFrame({"temp": np.arange(1.0, 366)}, pd.date_range("2021-01-01", "2021-12-31"))
    if not dated:
        weather = weather.reset_index(drop=True).assign(year=2021, doy=range(1, 366))
    study = ng.read_visits(frame, daily=weather, **options)
    assert study.intervals["day"][0] == first_day
    assert ng.fit("dsr ~ temp", study).predict()["temp"][0] == approx(129.5)


def test_weather_by_day_of_the_year_beside_plain_day_numbers_gets_a_note():
    weather = pd.DataFrame({"doy": range(1, 366), "temp": 1.0})
    assert has_note(ng.read_nests(NESTS, daily=weather), "1 January")


@pytest.mark.parametrize("dtype", ["boolean", object])
@pytest.mark.parametrize("formula", ["dsr ~ 0 + cage", "dsr ~ cage:x", "dsr ~ I(!cage & x > 0)"])
def test_truth_values_stay_truth_values_when_one_is_missing(dtype, formula):
    whole = NESTS.assign(cage=NESTS["habitat"] == "wood")
    gappy = ng.fit(formula, whole.assign(cage=whole["cage"].astype(dtype).mask(whole.index == 0)))
    pd.testing.assert_frame_equal(gappy.predict(), ng.fit(formula, whole.tail(-1)).predict())


def test_an_id_that_spans_sites_is_asked_about():
    frame = pd.DataFrame({"site": list("aabb"), "nest": 1, "date": [1, 5, 40, 44], "status": "active"})
    assert ng.check(frame).questions[0].choices[0].keywords == {"id": ["site", "nest"]}
    assert ng.read_visits(frame, id=["site", "nest"]).notes == ()


def test_visits_with_a_column_like_exposure_are_not_taken_for_intervals():
    frame = visits(["active", "active", "failed"] + ["active"] * 6, T=20, state="Iowa")
    with refused("rival_layouts"):
        ng.read(frame)
    assert ng.read_visits(frame.rename(columns={"status": "fate"})).exposure == 24


def test_age_is_checked_against_at_even_beside_day():
    frame = pd.DataFrame({"id": 1, "exposure": [2, 5, 3], "survived": 1, "day": [1, 3, 8], "age": [2, 7, 10]})
    with refused("taken_elsewhere"):
        ng.read_intervals(frame)


def test_long_exposures_are_asked_about_and_a_column_called_frequency_gets_a_note():
    with refused("rival_layouts"):
        ng.read(pd.DataFrame({"exposure": [12, 7.5, 20], "failed": [0, 1, 0]}))
    assert "frequencies_by_name" in codes(ng.read(NESTS.assign(Frequency=3)))


@pytest.mark.parametrize("answers", [["Y", "N"], [1, 0], [True, False]])
def test_whether_a_brood_hatched_is_not_its_hatch_date(answers):
    frame = pd.DataFrame({"brood": list("AABB"), "date": [5, 9] * 2, "chicks": [3, 2, 4, 4]})
    study = ng.read(frame.assign(Hatched=np.repeat(answers, 2)))
    assert not study.has("age") and "Hatched" in study.covariates


@pytest.mark.parametrize(
    "scale", [lambda a: (a - a.mean()) / a.std(), lambda a: a - a.mean(), lambda a: a / 29, lambda a: a // 7]
)
def test_ages_that_are_not_days_are_refused(scale):
    ages = np.concatenate([np.arange(first, 29, 4) for first in (0, 1, 2, 3, 5)]).astype(float)
    frame = pd.DataFrame({"nest": np.cumsum(np.diff(ages, prepend=99) < 0), "exposure": 4, "survived": 1})
    assert not ng.read(frame.assign(Age=ages)).notes and not ng.read(frame.assign(Age=ages + 0.3)).notes
    with refused("not_in_days"):
        ng.read(frame.assign(Age=scale(ages)))


def test_young_nests_with_long_intervals_are_not_doubted():
    assert not ng.read(NESTS.assign(AgeFound=NESTS["AgeFound"] % 4)).notes


@pytest.mark.parametrize(
    "columns",
    [
        {"ObsDays": [9, 12, 8], "start": [5, 4, 6], "survived": [5, 2, 6]},
        {"Exposure": [3, 4, 3], "Fail": [0, 1, 0]},
    ],
)
def test_intervals_are_not_taken_for_outcomes(columns):
    assert ng.check(pd.DataFrame(columns)).questions[0].choices[0].keywords == {"layout": "intervals"}


def test_thousands_marks_in_day_numbers(write):
    text = "FirstFound;LastPresent;LastChecked;Fate\n1.201;1.209;1.212;1\n1.203;1.215;1.215;0\n"
    assert "short_intervals" in codes(ng.read(write(text)))
    report = ng.check(write(text.replace(".", ",").replace(";", "\t")))
    assert [changes for _, changes in report.proposals] == [{"decimal": "."}, {"decimal": ","}]


def test_uneven_intervals_are_not_doubted_but_a_broods_age_in_weeks_is():
    days = np.array([1, 9] * 4)
    assert not ng.read(pd.DataFrame({"nest": 1, "t": days, "survived": 1, "age": days.cumsum() - days})).notes
    counts = pd.DataFrame(
        {"brood": 1, "date": 100 + 4 * np.arange(9), "chicks": 4, "age": 4 * np.arange(9) / 7}
    )
    assert ng.check(counts).proposals[0][1] == {"age": False}
    assert "only from 0 to 4.57" in ng.check(counts.drop(columns="date")).messages[0]


def test_only_a_real_date_of_laying_gives_ages():
    laid = NESTS["FirstFound"] - NESTS["AgeFound"]
    plain, scaled = NESTS.drop(columns="AgeFound"), (laid - laid.mean()) / laid.std()
    assert (ng.read(plain.assign(est_lay_date=laid)).column("age") == ng.read(NESTS).column("age")).all()
    assert not ng.read(plain.assign(z_lay_date=scaled)).has("age")
    with refused("not_in_days"):
        ng.read(plain.assign(LayDate=scaled))
    assert not ng.read(NESTS.assign(AgeFound=NESTS["AgeFound"] * 0.61 - 1.3)).notes


def test_a_formula_that_needs_ages_is_told_where_they_may_be():
    with pytest.raises(ng.FormulaError, match=r"initiation=, as age_found='Age\.on\.finding'"):
        ng.fit("dsr ~ age", NESTS.rename(columns={"AgeFound": "Age.on.finding"}))


def test_a_sheet_of_visits_is_preferred_to_a_summary(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"nest": list("ABC"), "ObsDays": 8, "Fail": [1, 0, 0]}).to_excel(
            book, sheet_name="summary"
        )
        visits([1, 1, 0] + [1] * 6).to_excel(book, sheet_name="checks")
    assert ng.read(tmp_path / "book.xlsx").layout == "visits"
    assert ng.read_outcomes(tmp_path / "book.xlsx").exposure == 24


def test_an_id_written_once_must_be_filled_down():
    with pytest.raises(ng.DataError, match="fill it down"):
        ng.read(visits([1, 1, 0] * 3).assign(nest=["A", None, None] * 3), bad_rows="skip")


SEASON = season()
FLEDGED = SEASON["status"] == "fledged"
DATED = SEASON[["nest", "date"]]


def test_a_0_before_a_1_in_a_column_of_fledging_means_not_yet():
    study = ng.read_visits(DATED.assign(Fledged=1 * FLEDGED), fate="Fledged")
    assert study.intervals.equals(ng.read_visits(SEASON[["nest", "date", "status"]]).intervals)


def test_nests_that_all_fail_get_a_note():
    study = ng.read_visits(DATED.assign(status=1 * (SEASON["status"] == "active")))
    assert study.losses == 60 and "all_failed" in codes(study)
    assert "all_failed" not in codes(ng.read_visits(SEASON))


def test_a_word_for_a_living_nest_does_not_settle_an_empty_one():
    fates = FLEDGED.groupby(SEASON["nest"]).transform("any").map({True: "survived", False: "depredated"})
    frame = DATED.assign(status=1 * (SEASON["status"] == "active"), Fate=fates)
    with refused("ended_yet_alive"):
        ng.read_visits(frame, status="status", fate="Fate")
    study = ng.read_visits(frame, status="status", fate="Fate", succeeded=["survived"])
    assert study.losses == by_nest(SEASON)["failed"].sum()


def test_a_running_total_of_exposure_gets_a_note():
    ages = SEASON.groupby("nest")["age"]
    steps = SEASON[["nest"]].assign(survived=1 * (SEASON["status"] != "failed"))[ages.cumcount() > 0]
    total, each = SEASON["age"] - ages.transform("first"), ages.diff()
    assert "running_total" in codes(ng.read(steps.assign(exposure=total.loc[steps.index])))
    assert "running_total" not in codes(ng.read(steps.assign(exposure=each.dropna())))


def test_failures_that_lived_longer_get_a_note_where_the_dates_fit_either_code():
    frame = pd.DataFrame({"FirstFound": 1, "LastPresent": [9, 12, 10, 14], "LastChecked": 16})
    assert "failure_code_assumed" in codes(ng.read(frame.assign(Fate=[0, 0, 1, 1])))
    assert "failure_code_assumed" not in codes(ng.read(frame.assign(Fate=[1, 1, 0, 0])))
