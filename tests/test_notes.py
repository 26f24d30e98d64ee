import copy
import json
import pickle

import numpy as np
import pytest
from codes import refused

import nestglm as ng
from nestglm.errors import warn
from nestglm.spelling import Spelling, call, keyword, spelled

NOTE = ng.Note("Three nests were left out.", "rows_left_out", "info", nests=np.int64(3), rates=(0.9, np.nan))


@pytest.mark.parametrize("again", [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))])
def test_a_note_is_text_and_keeps_its_data(again):
    note = again(NOTE)
    assert note == "Three nests were left out."
    assert (note.code, note.severity, note.fields["nests"]) == ("rows_left_out", "info", 3)


def test_the_details_of_a_note_are_strict_json():
    assert json.loads(json.dumps(NOTE.details(), allow_nan=False))["fields"] == {
        "nests": 3,
        "rates": [0.9, None],
    }


def test_an_error_keeps_its_data_between_processes():
    with refused("no_column", ng.DataError, column="Fate"):
        raise pickle.loads(pickle.dumps(ng.DataError("No such column.", code="no_column", column="Fate")))


def test_an_error_made_from_a_note_has_its_code():
    with refused("rows_left_out", nests=3, model="a"):
        raise ng.FitError(NOTE.reworded("In model a, nests were left out.", model="a"))


def test_a_warning_has_the_data_of_its_note():
    with pytest.warns(ng.NestglmWarning) as caught:
        warn([NOTE])
    assert (caught[0].message.code, caught[0].message.severity) == ("rows_left_out", "info")


def test_an_interface_spells_keywords_only_while_it_runs():
    class Flags(Spelling):
        def keyword(self, name, value, scope):
            return f"--{name} {value}"

    with spelled(Flags()):
        assert keyword("sheet", "nests") == "--sheet nests"
    assert [keyword("sheet", "nests"), keyword("sheet"), call("lrt")] == ["sheet='nests'", "sheet=", "lrt()"]
