"""The app's work, without a browser."""

import runpy
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from nestglm.app import data_step, fields
from nestglm.app.choices import Choices, confined, file_name, ranking_call
from nestglm.app.work import examples
from nestglm.app.worker import perform
from nestglm.keywords import READING

HERE = Path(__file__).parent
CASES = HERE.parent / "cases" / "files"
analyses = runpy.run_path(str(HERE / "analyses.py"))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(path, keywords=None):
    shutil.copy(path, path.name)
    return Choices(path.name, hash(Path.cwd()), keywords or {})


@pytest.mark.slow
@pytest.mark.parametrize("name", analyses["ANALYSES"])
def test_the_python_script_gives_the_numbers_of_the_page(name):
    analyses["assert_printed"](analyses["prepared"](name), [sys.executable, "analysis.py"])


def test_ticks_become_models():
    form = {
        "terms": ["age", "cover", "of_another_file"],
        "random": ["a b"],
        "formulas": ["day\ndsr~age+(1|`a b`)"],
    }
    call = ranking_call(form, ["age", "day", "cover"], ["a b"])
    assert [text.replace(" + (1|`a b`)", " R") for text in call.first] == [
        *("dsr ~ 1 R", "dsr~age+(1|`a b`)", "dsr ~ cover R", "dsr ~ age + cover R", "dsr ~ day"),
    ]


@pytest.mark.parametrize(
    ("step", "form", "code"),
    [
        ("rank", {"formulas": ["dsr ~ math.sqrt(cover)"]}, "unknown_function"),
        ("rank", {"c_hat": ["much"]}, "bad_number"),
        ("rank", {"kind": ["stages"]}, "no_models"),
        ("answer", {"stages": ["egg=14, egg=12"]}, "bad_pair"),
        ("answer", {"period": ["nan"]}, "bad_option"),
        ("answer", {"by": ["habitat"]}, "no_period"),
    ],
)
def test_a_bad_field_is_refused(step, form, code):
    choices = opened(examples()["nests (simulated)"][0])
    assert (
        perform(step, replace(choices, **{"models" if step == "rank" else "results": form})).error.code
        == code
    )


@pytest.mark.parametrize(
    "name", [name for name, row in READING.items() if row.example is not None or row.choices]
)
def test_a_field_gives_back_the_value_that_it_shows(name):
    row = READING[name]
    value = row.choices[-1] if row.choices else row.example
    form = {name: fields._shown(row, value)}
    assert fields.changed_keywords(form, {name: value}) == {}
    assert fields.changed_keywords(form, {})[name] in (value, [value])
    assert fields.changed_keywords({name: [""]}, {name: value}) == {name: None}


def test_no_name_leads_out_of_the_folder():
    assert [file_name(name) for name in ("../a.csv", "C:\\b\\a.csv", "..", "~a")] == [
        "a.csv",
        "a.csv",
        "data",
        "_a",
    ]
    keywords = {"join": "/data/book.xlsx#Sites", "daily": ["../rain.csv"], "spec": "other.toml"}
    assert confined(keywords) == {"join": ["book.xlsx#Sites"], "daily": ["rain.csv"]}


def test_a_column_is_named_in_answer_to_a_question():
    choices = opened(CASES / "covariate_as_exposure.csv")
    layout = perform("read", choices).value.question
    place = [choice.keywords["layout"] for choice in layout.choices].index("outcomes")
    given = data_step.answer_of(layout, {"choice": [str(place)]}, {})
    column = perform("read", replace(choices, keywords=given)).value.question
    given |= data_step.answer_of(column, {"days": ["AtRisk"]}, given)
    choices = replace(choices, keywords=given, results={"period": ["1"]})
    assert "0.943" in perform("answer", choices).value


def test_missed_young_are_modelled_by_a_click(simulated_data):
    choices = replace(opened(simulated_data / "simulated-missed.csv"), models={"missed": ["yes"]})
    assert perform("rank", choices).value.names == ["dsr ~ 1; detection ~ 1"]
    assert perform("rank", replace(choices, models={})).error.code == "count_rises"
