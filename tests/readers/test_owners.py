"""Play each file's owner: state what is stated unasked, answer each question, and compare the rate."""

import json
import os
import statistics
from pathlib import Path

import pytest
from codes import codes
from field_notes import CASES, answered
from pytest import approx
from scipy.special import expit

import nestglm as ng

_DATA = os.environ.get("NESTGLM_DATA")
FOLDERS = {"cases": CASES / "files", "corpus": _DATA and Path(_DATA).resolve().parent / "corpus"}


def entries(folder):
    if not FOLDERS[folder] or not (FOLDERS[folder] / "answers.json").is_file():
        return []
    return json.loads((FOLDERS[folder] / "answers.json").read_text("utf-8"))


EVERY = [
    pytest.param(FOLDERS[folder] / entry["file"], entry, id=entry["file"], marks=marks)
    for folder, marks in (("cases", ()), ("corpus", pytest.mark.slow))
    for entry in entries(folder)
]


def assert_right(study, entry):
    fit = ng.fit(entry["formula"], study)
    assert expit(fit.params.iloc[0]) == approx(entry["dsr"], abs=1e-6)
    assert fit.study.n_units == entry["units"] and entry["failures"] in (None, fit.study.losses)


@pytest.mark.parametrize(("path", "entry"), EVERY)
def test_the_questions_lead_to_the_owners_rate(path, entry):
    report, asked = answered(path, entry["keywords"], **entry["given"])
    assert_right(report.study, entry)
    assert len(asked) <= 6 and "other" not in codes(report)


@pytest.mark.parametrize(("path", "entry"), EVERY)
def test_a_saved_reading_needs_no_inference_and_gives_the_same_study(path, entry, tmp_path, monkeypatch):
    study = ng.read(path, **entry["keywords"])
    assert_right(study, entry)
    study.spec.save(tmp_path / "reading.toml")
    for name in ng.readers.infer.__all__:
        monkeypatch.setattr(ng.readers.infer, name, None)
    for again in (ng.read(path, spec=tmp_path / "reading.toml"), ng.read(path, **study.spec.keywords)):
        assert again.intervals.equals(study.intervals)
        assert study.layout == "totals" or again.fates().equals(study.fates())
        assert again.spec == study.spec


@pytest.mark.slow
def test_a_real_file_takes_few_questions(real_data):
    folder = real_data.parent / "corpus"
    asked = [len(answered(folder / e["file"], e["keywords"], **e["given"])[1]) for e in entries("corpus")]
    assert statistics.median(asked) <= 3
