"""The saved reading. `format-1/reading.toml` stands for the files that users keep, so it must never be edited."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from codes import refused
from hypothesis import given
from hypothesis import strategies as st

import nestglm as ng

SAMPLE = Path(__file__).parent / "format-1"
NESTS = pd.DataFrame(
    {"FirstFound": 1, "LastPresent": [9, 5, 7], "LastChecked": [9, 8, 10], "Fate": list("FSP")}
)
CODES = {"failed": ["S", "P"], "succeeded": ["F"]}


def test_format_1_is_still_read(spells, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    study = ng.read(SAMPLE / "nests.csv", spec=SAMPLE / "reading.toml")
    expected = [(3, 6, 1, 1.5), (4, 4, 1, 1.5), (8, 4, 0, 1.5), (2, 4, 1, 2), (6, 1, 0, 2), (5, 5, 1, 2)]
    assert spells(study, "day days k height") == expected
    assert study.fates()["fate"].tolist() == ["succeeded", "failed", "failed", "unknown"]
    assert study.intervals["cause"].dropna().tolist() == ["predation", "other causes"]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("format = 2\nnew_thing = 1", "spec_later_format"),
        ("layout = 'nests'", "spec_unreadable"),
        ("format = true", "spec_unreadable"),
        ("format = 1\nlayout = nests", "spec_unreadable"),
        ("format = 1\nspec = 'reading.toml'", "spec_unreadable"),
        ("format = 1\nfond = 'x'", "no_such_keyword"),
        ("format = 1\nfound = [1]", "bad_keyword_value"),
        ("format = 1\nwhere = 'np.pi > 0'", "no_such_column"),
        ("format = 1\ncompute = {x = 'print(1)'}", "no_such_function"),
    ],
)
def test_a_bad_file_is_refused(write, text, code):
    with refused(code):
        ng.read(NESTS, spec=write(text, "reading.toml"), **CODES)


def test_a_new_code_is_a_new_question_and_keywords_override():
    spec, later = ng.read(NESTS, **CODES).spec, NESTS.assign(Fate=["F", "S", "abandoned"])
    [question] = ng.check(later, spec=spec, bad_rows="skip").questions
    assert question.evidence["code"][0] == "abandoned" and question.known == {
        "failed": ["S", "P"],
        "succeeded": ["F"],
    }
    assert ng.read(later, spec=spec, unknown=["abandoned"]).losses == 1
    assert ng.read(NESTS, spec=spec, unknown=["P"]).losses == 1


def test_a_spec_records_what_is_absent_and_cannot_be_changed():
    spec = ng.read(NESTS, **CODES).spec
    assert not ng.read(NESTS.assign(AgeFound=3), spec=spec).has("age")
    assert [spec.origins[name] for name in ("failed", "found", "age_found", "bad_rows")] == [
        "given",
        "name",
        "default",
        "default",
    ]
    spec.keywords["failed"].append("F")
    assert spec.keywords["failed"] == ["S", "P"] and pickle.loads(pickle.dumps(spec)) == spec


def test_one_code_may_differ_between_two_columns(tmp_path):
    visits = pd.DataFrame(
        {"nest": list("AAABB"), "date": [1, 9, 20, 1, 5], "status": [1, 1, 0, 1, 0], "fate": [0, 0, 0, 1, 1]}
    )
    ng.read(visits, status="status", fate="fate").spec.save(tmp_path / "a.toml")
    assert ng.Spec.load(tmp_path / "a.toml").keywords["failed"] == {"status": [0], "fate": [1]}
    assert ng.read(visits, spec=tmp_path / "a.toml").fates()["fate"].tolist() == ["succeeded", "failed"]


def test_a_frame_cannot_be_saved_and_data_are_not_replaced(write, tmp_path):
    path = write(NESTS.assign(site="a").to_csv(index=False))
    with refused("spec_holds_frame", keyword="join"):
        ng.read(path, join=pd.DataFrame({"site": ["a"], "x": 1}), **CODES).spec.save(tmp_path / "a.toml")
    with refused("would_replace_data"):
        ng.read(path, **CODES).spec.save(path)
    assert not (tmp_path / "a.toml").exists()


@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1))
def test_any_text_survives_the_file(text):
    import tomllib

    keywords = {"fate": text, "causes": {text: [text, 1.5]}}
    assert tomllib.loads(ng.Spec(keywords).to_toml()) == {"format": 1, **keywords}
