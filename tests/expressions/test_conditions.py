import numpy as np
import pandas as pd
import pytest
from codes import refused

from nestglm.expressions.conditions import evaluate_condition, parse_condition

ROWS = pd.DataFrame(
    {
        "species": ["greg", "whib", None, "greg", "__import__('os').abort()"],
        "year": [2014, 2015, 2016, np.nan, 2020],
        "egg count": ["3", "4", "?", "10", None],
        "found": pd.to_datetime(
            ["2015-04-30 00:00", "2015-05-01 10:30", "2015-05-02 00:00", None, "2016-05-01 00:00"]
        ),
        "ended": ["2015-05-20", "2015-05-03", "2015-05-30", "2015-06-01", None],
        "kept": [True, False, True, True, False],
    }
)


def verdict(text, frame=ROWS):
    return evaluate_condition(text, list(frame), frame.__getitem__)


@pytest.mark.parametrize(
    ("text", "kept", "unknown"),
    [
        ("species == 'greg' & year >= 2014", [0], [2, 3]),
        ("species != 'greg'", [1, 4], [2]),
        ("species != 'greg' | is.na(species)", [1, 2, 4], []),
        ("year %in% 2015:2019", [1, 2], []),
        ("!(year %in% 2015:2019)", [0, 3, 4], []),
        ("year %in% c(2014, NA)", [0, 3], []),
        ("species not in ['greg'] and\n kept", [2], []),
        ("`egg count` > 3", [1, 3], [2, 4]),
        ("`egg count` == 4", [1], [4]),
        ("found >= '2015-05-01'", [1, 2, 4], [3]),
        ("found <= as.Date('2015-05-01')", [0, 1], [3]),
        ("found < '2015-05-01 10:00'", [0], [3]),
        ("found %in% c('2015-05-01', '2016-05-01')", [1, 4], []),
        ("ended > '2015-05-20'", [2, 3], [4]),
        ("as.Date(ended) - found > 19", [0, 2], [3, 4]),
        ("found + 20 < ended", [2], [3, 4]),
        ("!is.na(found) & !kept", [1, 4], []),
        ("year > mean(year, na.rm = TRUE)", [4], [3]),
    ],
)
def test_rows_are_chosen_as_in_r(text, kept, unknown):
    found = verdict(text)
    assert (np.flatnonzero(found.kept).tolist(), np.flatnonzero(found.unknown).tolist()) == (kept, unknown)
    assert any("undecided" in note for note in found.notes) == bool(unknown)


def test_a_value_that_matches_nothing_is_noted():
    assert "Did you mean 'greg'" in verdict("species != 'Greg'").notes[0]
    assert not verdict("`egg count` %in% 1:40").notes
    assert parse_condition("`egg count` > 3 & is.na(year)").names == ("egg count", "year")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("species = 'greg'", "syntax"),
        ("species == greg", "no_such_column"),
        ("egg_count > 1", "no_such_column"),
        ("year", "not_a_condition"),
        ("1 == 1", "not_a_condition"),
        ("year == c(2014, 2015)", "bad_expression"),
        ("year != NA", "bad_condition"),
        ("found > 2015-05-01", "not_a_date"),
        ("found > '1/5/2015'", "not_a_date"),
        ("species > 3", "not_numbers"),
        ("year > mean(year)", "missing_values"),
        ("open(species)", "no_such_function"),
        ("", "bad_condition"),
    ],
)
def test_a_bad_condition_is_refused_with_its_cure(text, code):
    with refused(code):
        verdict(text)
