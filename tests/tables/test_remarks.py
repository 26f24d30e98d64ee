"""Separators and quotation marks typed in a last column of remarks."""

import pytest

from nestglm.errors import DataError
from nestglm.readers.frames import read_table

TEXT = "nest,site,height,notes\nA,marsh,1.5,\nB,wood,2.25,fine\nC,marsh,0.5,{}\nD,wood,3.5,\n"


@pytest.mark.parametrize(
    ("typed", "read"),
    [("wet, cold", "wet, cold"), ("1E,2C,,gone", "1E, 2C, gone"), (",late", "late"), ("gone,  ", "gone")],
)
def test_bare_commas_stay_in_the_remarks(write, typed, read):
    frame = read_table(write(TEXT.format(typed)))
    assert list(frame.columns) == ["nest", "site", "height", "notes"]
    assert frame["notes"][2] == read and frame["height"].tolist() == [1.5, 2.25, 0.5, 3.5]


def test_sentences_are_remarks_under_any_name(write):
    text = TEXT.format("seen from the hide, at dusk").replace("notes", "story").replace("fine", "all is well")
    with pytest.warns(match="row 4: the extra cells of 1 row are taken as part of the last column, story"):
        assert read_table(write(text))["story"][2] == "seen from the hide, at dusk"


@pytest.mark.parametrize(
    "text",
    [
        TEXT.format("wet").replace("0.5", "0,5"),
        TEXT.format("wet").replace("marsh,0.5", "marsh, north,0.5"),
        "nest,height,site,notes\nA,1.5,marsh,\nB,2.25,wood,\nC,0,5,marsh,wet\n",
    ],
    ids=["a decimal comma", "a comma in a word", "before a column of words"],
)
def test_a_comma_further_left_is_still_refused(write, text):
    with pytest.raises(DataError, match="row 4: there are more cells"):
        read_table(write(text))


def test_a_decimal_comma_before_a_blank_remark_is_noted(write):
    with pytest.warns(match="row 4: there are more cells"):
        read_table(write(TEXT.format("").replace("0.5", "0,5")))


@pytest.mark.parametrize("later", ["", '"', 'a 2" chick'])
def test_a_ditto_mark_swallows_no_rows(write, later):
    with pytest.warns(match="quotation mark in the last cell is not closed"):
        frame = read_table(write(TEXT.format('"') + f"E,wood,1.0,{later}\nF,wood,2.0,\n"))
    assert frame["nest"].tolist() == list("ABCDEF")


def test_a_quoted_remark_may_span_lines(write):
    assert read_table(write(TEXT.format('"wet,\ncold"')))["notes"][2] == "wet, cold"


@pytest.mark.slow
def test_every_line_of_the_everglades_checks_is_a_visit(real_data):
    path = real_data / "everglades-checks.csv"
    cells = [line.split(",", 7) for line in path.read_text("utf-8").splitlines()[1:]]
    frame = read_table(path)
    assert frame["colony"].tolist() == [row[1] for row in cells]
    assert frame["eggs"].sum() == sum(float(row[5] or 0) for row in cells)
