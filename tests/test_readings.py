"""A file that release 616a668 read is still read in the same way, unless that way was wrong."""

import json

import pytest
from readings import RECORD, covariate_digests, path_of, summary, ways_to_read

import nestglm as ng

RECORDED = json.loads(RECORD.read_text("utf-8"))
FILES = "tests/cases/files"
# Readings that were wrong, each with its reason. The readers' own tests say what is right.
WRONG = {
    f"{FILES}/attempt_number_as_id.csv, bare": "the attempt's number was taken for the nest's id",
    f"{FILES}/final_fate_unnamed_id.csv, bare": "every interval of a failed nest counted as a failure",
    f"{FILES}/nests_with_chicks.csv, bare": "nests were read as broods, because one column counts chicks",
    f"{FILES}/sum_rows_within.csv, bare": "rows of totals were read as a brood",
    f"{FILES}/sum_rows_within.csv, keywords": "rows of totals were read as a brood",
    f"{FILES}/totals_row.csv, bare": "a row of totals was read as a brood",
    f"{FILES}/totals_row.csv, keywords": "a row of totals was read as a brood",
    f"{FILES}/visits_with_days.csv, bare": "the days since finding were taken for each interval's length",
    "tests/cases/mayfield_days.csv, bare": "each nest's whole exposure was taken for one interval",
    "tests/cases/two_part_id.csv, bare": "nests of one number on two islands were taken for one nest",
}
# Files whose intervals were right, but in which one covariate was wrong.
WRONG_COVARIATE = {
    f"{FILES}/r/blank_level.rds": "a blank level was not missing",
    f"{FILES}/r/duplicate_names.rds": "the second of two columns of one name replaced the first",
    f"{FILES}/r/integer64.rds": "the bits of 64-bit integers were read as floats",
    f"{FILES}/r/integer_na.parquet": "R's missing integer was read as a number",
    f"{FILES}/r/latin1_strings.rds": "Latin-1 text was left as bytes",
}


def differences(study, recorded, wrong_covariates=0):
    """Today's value beside the recorded one, wherever they differ. A reading may gain covariates."""
    today = summary(study)
    found = {name: (today.get(name), recorded.get(name)) for name in {*today, *recorded} - {"covariates"}}
    found = {name: pair for name, pair in found.items() if pair[0] != pair[1]}
    names, digests = covariate_digests(study), set(recorded["covariates"].split())
    if len(lost := digests - set(names)) > wrong_covariates:
        new = [name for digest, name in names.items() if digest not in digests]
        found["covariates"] = f"{len(lost)} are lost or changed, and these are new or changed: {new}"
    return found


@pytest.mark.parametrize(
    "reading",
    [
        pytest.param(name, marks=() if name.startswith("tests/") else pytest.mark.slow)
        for name in RECORDED
        if name not in WRONG
    ],
)
def test_a_file_is_read_as_the_release_read_it(reading, request):
    file, way = reading.rsplit(", ", 1)
    real_data = None if file.startswith("tests/") else request.getfixturevalue("real_data")
    study = ng.read(path_of(file, real_data), **ways_to_read(file, real_data)[way])
    assert differences(study, RECORDED[reading], int(file in WRONG_COVARIATE)) == {}


def test_the_exceptions_name_recorded_readings():
    assert set(WRONG) <= set(RECORDED)
    assert {f"{file}, bare" for file in WRONG_COVARIATE} <= set(RECORDED)


@pytest.mark.parametrize(
    ("change", "seen_in"),
    [
        (lambda f: f.iloc[1:], "units"),
        (lambda f: f.assign(LastChecked=f["LastChecked"] + f["Fate"]), "exposure"),
        (lambda f: f.iloc[::-1], "intervals"),
        (lambda f: f.assign(**{n: f[n] + 1 for n in ("FirstFound", "LastPresent", "LastChecked")}), "day"),
        (lambda f: f.assign(Site=f["Site"].to_numpy()[::-1]), "covariates"),
    ],
)
def test_a_changed_reading_is_noticed(change, seen_in):
    frame = ng.read_table(path_of("tests/cases/subset.csv", None))
    recorded = RECORDED["tests/cases/subset.csv, bare"]
    assert differences(ng.read(frame), recorded) == {}
    assert seen_in in differences(ng.read(change(frame)), recorded)
