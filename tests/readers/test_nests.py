import pickle

import numpy as np
import pandas as pd
import pytest
from codes import codes, refused

from nestglm.errors import DataError, NestglmWarning
from nestglm.readers.api import read, read_nests
from nestglm.readers.check import check

EXPECTED = [(1, 8, 1), (5, 4, 0), (3, 7, 1), (10, 2, 0)]


def nests(**changes):
    base = {"FirstFound": [1, 5, 3], "LastPresent": [9, 5, 10], "LastChecked": [9, 9, 12], "Fate": [0, 1, 1]}
    return pd.DataFrame(base | changes)


def test_a_nest_gives_a_survived_and_a_failed_interval(spells):
    study = read_nests(nests(Freq=[2, 1, 3]))
    assert spells(study) == EXPECTED
    assert spells(study, "unit n freq") == [(1, 1, 2), (2, 1, 1), (3, 1, 3), (3, 1, 3)]
    assert (study.n_units, study.losses, study.n_eff, study.exposure) == (6, 4, 16 + 1 + 24, 16 + 4 + 27)
    assert [study.column(name).dtype.kind for name in ("n", "k", "freq", "days", "day")] == list("iiiff")
    assert not study.has("age") and not study.notes


@pytest.mark.parametrize(
    "ages", [{"AgeFound": [4, 2, 0]}, {"AgeDay1": [4, -2, -2]}, {"initiation date": [-3, 3, 3]}]
)
def test_ages(ages):
    assert read_nests(nests(**ages)).column("age").tolist() == [4, 2, 0, 7]


def test_age_columns_stay_covariates_and_their_disagreement_is_noted(noted):
    study = read_nests(nests(AgeFound=[4, 2, 1], AgeDay1=[4, -2, -2]))
    assert study.covariates == ("AgeFound", "AgeDay1")
    assert noted(study, "row 2", "different ages")
    assert (
        read_nests(nests(AgeFound=[4, 2, 1], AgeDay1=[4, -2, -2]), age_found="AgeFound").column("age")[2] == 1
    )


def test_a_column_named_age_is_a_covariate_unless_the_reader_used_it(noted):
    plain, used = read_nests(nests(age=[4, 2, 0])), read_nests(nests(age=[4, 2, 0]), age_found="age")
    assert noted(plain, "'age' is an ordinary covariate") and not plain.spans.varies_by_day("age")
    assert used.spans.varies_by_day("age") and not used.covariates


def test_names_in_any_case_or_spacing_and_by_keyword(spells):
    frame = nests().set_axis(["date found", "LAST_ACTIVE", "Last.Check", "Fate (1=failed)"], axis=1)
    assert spells(read(frame)) == EXPECTED
    frame.columns = ["i", "j", "kk", "end"]
    assert spells(read(frame, found="i", last_present="J", last_checked="kk", fate="end")) == EXPECTED


def test_rival_and_misspelt_columns_are_asked_about():
    frame = nests().rename(columns={"FirstFound": "DateFound"})
    with refused("rival_columns"):
        read(frame.assign(found=1))
    with refused("columns_missing"):
        read(nests().rename(columns={"FirstFound": "FirstFoound"}))
    with pytest.raises(DataError, match=r"names no column\. Did you mean 'DateFound'"):
        read(frame, found="DateFuond")


def test_impossible_rows_are_refused_together_by_row_and_id(write):
    path = write("""
        Survey of 2021

        nest,FirstFound,LastPresent,LastChecked,Fate,Freq
        A1,1,9,9,0,1
        B7,5,5,5,1,1
        B8,9,5,6,1,1
        B9,1,x,9,0,1
        C1,1,9,8,0,1.5
        C2,2,7,7,1,1
        C3,,7,7,0,1
        C4,2,7,7,0,1
        """)
    with pytest.raises(DataError) as refusal:
        read_nests(path)
    for phrase in [
        "nests.csv, rows 5 and 9 (nests B7, C2): the nest failed, but LastChecked equals LastPresent",
        "row 6 (nest B8): LastPresent is before FirstFound",
        "row 7 (nest B9): LastPresent is 'x'",
        "row 8 (nest C1): LastChecked is before LastPresent",
        "row 8 (nest C1): Freq is '1.5'",
        "row 10 (nest C3): FirstFound is missing",
    ]:
        assert phrase in str(refusal.value)
    report = check(path)
    assert not report.ok and report.problems["row"].tolist() == [5, 6, 7, 8, 8, 9, 10]
    assert report.columns["read as"].tolist() == [
        "id",
        "found",
        "last_present",
        "last_checked",
        "fate",
        "freq",
    ]
    assert "(nests B7, C2)" in " ".join(str(report).split()) and "<p>" in report._repr_html_()


def test_check_reports_without_raising_or_warning(write, recwarn):
    report = check(nests(height=["1.5", "tall", "2"], Freq=[1, 1, 0]))
    assert report.ok and report.study.n_units == 2 and "'tall'" in str(report)
    assert "no file" in str(check("absent.csv")) and not check(write("")).ok
    assert not recwarn.list


@pytest.mark.parametrize(
    ("fates", "options"),
    [
        (["Hatched", "depredated", " ABANDONED."], {}),
        ([False, True, True], {}),
        (["fledged", "mowed", "depredated"], {"failed": ["mowed"]}),
        (["S", "F", "F"], {"failed": "F"}),
        ([1, 0, 0], {"failed": ["0"]}),
        ([1, 2, 3], {"failed": [2, 3]}),
        (pd.Categorical(["active", "failed", "failed"], ["other", "failed", "active"]), {}),
    ],
)
def test_fates(spells, fates, options):
    assert spells(read_nests(nests(Fate=fates), **options)) == EXPECTED


@pytest.mark.parametrize(
    ("fates", "options", "code"),
    [
        (["hatched", "mowed", "gone"], {}, "unknown_codes"),
        ([0, 1, 2], {}, "unknown_codes"),
        ([1, 0, 0], {}, "codes_contradicted"),
        (["hatched", "mowed", "mowed"], {"failed": ["mowwed"]}, "code_never_held"),
        ([None] * 3, {}, "missing_cell"),
    ],
)
def test_doubtful_fates_are_refused(fates, options, code):
    with refused(code):
        read_nests(nests(Fate=fates), **options)


@pytest.mark.parametrize(
    ("fate", "options", "phrase"),
    [
        ("unknown", {}, "unknown fate"),
        (None, {}, "unknown fate"),
        ("fledged", {}, "succeeded between two visits"),
        ("abandoned", {"failed": ["depredated"]}, "'abandoned'"),
    ],
)
def test_a_nest_counts_to_its_last_live_visit(spells, noted, fate, options, phrase):
    study = read_nests(nests(Fate=["hatched", "depredated", fate]), **options)
    assert spells(study) == EXPECTED[:3] and noted(study, phrase, "last live visit")


def test_nests_with_no_exposure_are_counted_in_one_warning():
    with pytest.warns(NestglmWarning, match="2 nests are left out for no exposure") as raised:
        study = read_nests(nests(LastPresent=[1, 5, 10], LastChecked=[1, 5, 12], Fate=[0, 0, 1]))
    assert [str(warning.message) for warning in raised] == list(study.notes)
    assert raised[0].filename == __file__ and study.n_units == 1


def test_a_repeated_id_is_still_a_nest_a_row():
    study = read_nests(nests(nest=["a", "a", "b"]))
    assert study.n_units == 3 and study.intervals["nest"].tolist() == ["a", "a", "b", "b"]
    assert "repeated_id" in codes(study)
    assert not read_nests(nests(nest=[7, 7, 8], year=[2020, 2021, 2021])).notes


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"LastChecked": [9, 9, 1200]}, "past_limit"),
        ({"LastChecked": [9, 9, 1e12]}, "mixed_dates"),
        ({"LastChecked": [9, 9, np.inf]}, "not_a_date"),
        ({"FirstFound": [1, -99, 3]}, "negative_number"),
        ({"AgeFound": [1, 2, 2e4]}, "past_limit"),
        ({"Freq": [1, 1, 1e30]}, "past_limit"),
    ],
)
def test_limits(changes, code):
    with refused(code):
        read_nests(nests(**changes))


def test_the_frame_and_the_study_are_independent(spells):
    frame = nests(height=[1.0, 2.0, 3.0], site=[" a", "NA", "b"])
    before = frame.copy()
    study = read_nests(frame)
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, ["FirstFound", "height"]] = 0
    assert spells(pickle.loads(pickle.dumps(study)), "day height") == [(1, 1), (5, 2), (3, 3), (10, 3)]


def test_read_records_its_arguments_and_refuses_foreign_ones(write):
    path = write(nests().to_csv(index=False))
    study = read(path, age_blocks="10,20", sheet=None)
    assert study.read_with == ("read_nests", {"source": str(path), "age_blocks": "10,20"})
    assert study.age_blocks == (10, 20) and read(study) is study
    assert read_nests(nests()).read_with == ("read_nests", {"source": None})
    for source, options, code in [
        (path, {"gains": "drop"}, "keyword_does_not_apply"),
        (path, {"age_block": [10]}, "no_such_keyword"),
        (path, {"age_blocks": [20, 10]}, "bad_keyword_value"),
        (path, {"sheet": "a"}, "keyword_does_not_apply"),
        (study, {"age_blocks": [10]}, "already_read"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, "layout_unknown"),
        (nests()[:0], {}, "no_rows"),
        ([1, 2], {}, "not_a_table"),
    ]:
        with refused(code):
            read(source, **options)


def test_the_printed_study():
    text = str(read_nests(nests(AgeFound=[4, 2, 0], site=["b", None, "a"])))
    for phrase in ["3 nests, 4 intervals, 2 losses, 21 nest-days", "ages 0 to 12", "a and b; 1 missing"]:
        assert phrase in text
