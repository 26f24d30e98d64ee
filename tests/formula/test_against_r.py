"""Design matrices against those of R's model.matrix, as r_reference.R recorded them."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

R = json.loads((Path(__file__).parent / "r_reference.json").read_text(encoding="utf-8"))


def with_offset(design):
    offsets = [] if design.static_offset is None else [design.static_offset]
    return np.column_stack([design.static, *offsets])


def in_r_style(column):
    """`habitat[T.wood]` is R's `habitatwood`."""
    plain = re.sub(r"\[(?:T\.)?(.*?)\](?=:|$)", r"\1", column)
    return plain.replace("True", "TRUE").replace("False", "FALSE").replace("Intercept", "(Intercept)")


@pytest.mark.parametrize("formula", R["equal"])
def test_values_equal_those_of_r(formula, spans_of, learned):
    encoder, design = learned(formula, spans_of(R["fitted"]))
    for stage, columns in R["equal"][formula].items():
        found = design if stage == "fitted" else encoder.encode(spans_of(R["new"]))
        np.testing.assert_allclose(with_offset(found).T, list(columns.values()), rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("formula", R["aliased"])
def test_where_r_is_aliased_the_same_space_has_full_rank(formula, spans_of, learned):
    ours = learned(formula, spans_of(R["fitted"]))[1].static
    theirs = np.array(list(R["aliased"][formula]["fitted"].values())).T
    ranks = [np.linalg.matrix_rank(matrix) for matrix in (ours, theirs, np.c_[ours, theirs])]
    assert ranks == [ours.shape[1]] * 3


@pytest.mark.parametrize(
    "formula",
    [f for f in R["equal"] if f.startswith(("cut", "habitat", "inter", "as.factor", "(x + z", "poly(x"))],
)
def test_columns_are_named_for_the_same_levels_as_in_r(formula, spans_of, learned):
    encoder, _ = learned(formula, spans_of(R["fitted"]))
    expected = [name.replace(" ", "") for name in R["equal"][formula]["fitted"]]
    assert [in_r_style(column).replace(" ", "") for column in encoder.columns] == expected
