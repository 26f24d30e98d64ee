import io
import sys

import numpy as np
import pandas as pd
import pytest
from codes import refused
from studies import nest_frame

import nestglm as ng
from nestglm.export import exportable


@pytest.fixture(scope="module")
def fit():
    frame = nest_frame(site_sd=0.8).replace({"habitat": {"wood": "=w_1&"}})
    return ng.fit("dsr ~ x + habitat + (1|site) + (1|AgeFound)", frame)


def test_a_prediction_keeps_its_digits_its_notes_and_its_text(fit):
    success = fit.success(20, by="habitat", at={"x": 30})
    table = exportable(success)
    saved = pd.read_csv(io.StringIO(table.to_csv()))
    assert list(saved) == [*success.columns, "notes"]
    assert saved["estimate"].tolist() == pytest.approx(success["estimate"].tolist(), rel=1e-12)
    assert "'=w_1&" in saved["habitat"].tolist()
    assert r"=w\_1\&" in table.to_latex()
    assert all(
        "beyond the data in x" in text for text in (saved["notes"][0], table.to_latex(), table.to_markdown())
    )
    assert "notes" not in success


@pytest.mark.parametrize(
    ("make", "row"),
    [
        (lambda fit: fit, "| sd | AgeFound |"),
        (lambda fit: fit.random, "| site | 8 |"),
        (lambda fit: fit.wald("habitat"), "| 2 |"),
        (ng.vif, "| dsr | habitat |"),
        (lambda fit: ng.aic_table(["dsr ~ 1", "dsr ~ x"], fit.study).importance(), "| dsr | x |"),
    ],
)
def test_other_results(fit, make, row):
    assert row in exportable(make(fit)).to_markdown()


def test_what_has_no_table_is_refused():
    with refused("wrong_type", ng.NestglmError):
        exportable(0.5)


def test_excel_has_numbers_as_numbers_and_labels_as_text(tmp_path):
    import openpyxl

    labels = ["=1+1", "http://a.example", "<r>x</r>", "007"]
    frame = pd.DataFrame({"exposure": 1, "survived": [1, 1, 0] * 4, "site": np.repeat(labels, 3)})
    rows = ng.fit("dsr ~ site", frame).success(2, by="site")
    book = openpyxl.load_workbook(ng.exportable(rows).to_excel(tmp_path / "a.xlsx"))
    header, *body = book["table"].rows
    assert [cell.value for cell in header] == list(rows)
    assert {(row[0].value, row[0].data_type, row[0].hyperlink) for row in body} == {
        (x, "s", None) for x in labels
    }
    assert [row[1].value for row in body] == pytest.approx([4 / 9] * 4)
    assert [row[1].value for row in book["notes"].rows][1:] == rows.attrs["notes"] != []


def test_word_has_a_real_table_with_its_notes(tmp_path):
    import docx

    result = ng.mayfield(
        losses={"<b>\x07": 6, "none": 0}, exposure={"<b>\x07": 281, "none": 9}, limits="sqrt"
    )
    file = docx.Document(result.to_docx(tmp_path / "a.docx", alpha=0.15))
    assert [cell.text for cell in file.tables[0].rows[1].cells][:4] == ["<b>\ufffd", "6", "281", "0.9786"]
    caption, note = (paragraph.text for paragraph in file.paragraphs)
    assert caption.startswith("Table 1. Mayfield") and "85%" in caption and result.notes[0] in note


@pytest.mark.parametrize("method", ["to_csv", "to_markdown", "to_latex", "to_excel", "to_docx"])
def test_no_export_replaces_the_data(write, method):
    data = write(text := "exposure,survived\n1,1\n1,0\n")
    fit = ng.fit("dsr ~ 1", data)
    for result in (fit, ng.aic_table([fit]), ng.exportable(fit.predict()), ng.mayfield(data)):
        with refused("would_replace_data"):
            getattr(result, method)(data)
    assert data.read_text() == text


@pytest.mark.parametrize(("module", "method"), [("docx", "to_docx"), ("xlsxwriter", "to_excel")])
def test_a_missing_extra_is_named(monkeypatch, tmp_path, module, method):
    monkeypatch.setitem(sys.modules, module, None)
    with refused("missing_extra", extra="office"):
        getattr(ng.mayfield(losses=1, exposure=9), method)(tmp_path / "a")
    assert not list(tmp_path.iterdir())
