"""Files that R and Arrow wrote. All hold the same 24 nests, and the coefficients are those of R's glm."""

import warnings

import pyarrow.parquet
import pytest
from codes import codes
from field_notes import CASES
from pytest import approx

import nestglm as ng

FOLDER = CASES / "files" / "r"


@pytest.mark.parametrize(
    ("file", "term", "slopes", "code"),
    [
        ("duplicate_names.rds", "cover", [0.000780], "column_renamed"),
        ("blank_level.rds", "habitat", [-0.100485], None),
        ("integer64.rds", "road", [0.000557], None),
        ("scaled_column.rds", "cover_z", [0.014784], None),
        ("posixlt_column.rds", "laid_day", [-0.006084], None),
        ("list_column.rds", "cover", [0.000780], "list_column"),
        ("with_glm.RData", "cover", [0.000780], None),
        ("ordered_factor.feather", "grazing", [-0.111600, -1.174274], None),
        ("integer_na.parquet", "cover", [0.000611], "missing_integer"),
    ],
)
def test_a_covariate_keeps_its_meaning(file, term, slopes, code):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        study = ng.read(FOLDER / file)
    assert ng.fit(f"dsr ~ {term}", study).params.tolist()[1:] == approx(slopes, abs=2e-6)
    assert code is None or code in codes(study)


def test_unmarked_latin_1():
    study = ng.read(FOLDER / "latin1_strings.rds")
    assert set(study.intervals["site"]) == {"Brühl", "Côte"} and "code_page_assumed" in codes(study)


def test_an_arrow_table_keeps_the_order_of_levels():
    study = ng.read(pyarrow.parquet.read_table(FOLDER / "ordered_factor.parquet"))
    assert study.intervals["grazing"].cat.categories.tolist() == ["low", "mid", "high"]
