"""What formulaic does for us, and its own objects going in and out."""

import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from codes import refused
from formulaic import Formula
from numpy.testing import assert_allclose, assert_array_equal

from nestglm.formula import matrices, model_text, parse_model
from nestglm.formula.exchange import model_matrix

RNG = np.random.default_rng(3)
FRAME = pd.DataFrame({"x": RNG.normal(size=12), "a": list("pqr") * 4, "b": list("uuvv") * 3})


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        (Formula("dsr ~ a*x"), "dsr ~ 1 + a + x + a:x"),
        (
            Formula("`nest ht` + {x**2} + np.log(`nest ht`) - 1"),
            "dsr ~ 0 + `nest ht` + I(x**2) + np.log(`nest ht`)",
        ),
        (Formula(alpha="1 + C(a)", beta="1"), "alpha ~ C(a); beta ~ 1"),
        (Formula(("risk.other ~ x", "risk ~ 1")), "risk.other ~ x; risk ~ 1"),
    ],
    ids=range(4),
)
def test_a_formula_object_is_the_model_of_its_text(formula, text):
    found, expected = parse_model(formula), parse_model(text)
    assert list(found) == list(expected)
    for name, side in found.items():
        assert side.intercept == expected[name].intercept
        assert [term.factors for term in side.terms] == [term.factors for term in expected[name].terms]


def test_what_is_no_model_is_refused():
    assert model_text(3) is None
    with refused("bad_formula"):
        parse_model(Formula("dsr ~ x | site"))
    with refused("bad_formula"):
        parse_model(Formula("k + n ~ x"))


def test_the_model_matrix_has_a_row_a_day_and_a_spec_that_takes_raw_variables(spans_of, learned):
    spans = spans_of(FRAME.to_dict("list"), days=[1, 2, 3] * 4, age=np.arange(12))
    encoder, _ = learned("age * a + center(x)", spans)
    found = pickle.loads(pickle.dumps(model_matrix(encoder, spans)))
    days = FRAME.assign(age=np.arange(12), centred=FRAME.x - FRAME.x.mean()).loc[
        FRAME.index.repeat([1, 2, 3] * 4)
    ]
    days["age"] += days.groupby(level=0).cumcount()
    expected = formulaic.model_matrix("age * a + centred", days.reset_index(drop=True))
    assert isinstance(found, formulaic.ModelMatrix)
    assert tuple(found.columns) == found.model_spec.column_names == encoder.columns
    assert_allclose(found.to_numpy(), expected.to_numpy(float))
    assert_allclose(
        found.model_spec.get_model_matrix(days.iloc[-2:]).to_numpy(), expected.to_numpy(float)[-2:]
    )


def test_a_shared_term_is_built_once_for_each_coding(spans_of, learned, monkeypatch):
    spans, cache, built = spans_of(FRAME.to_dict("list")), {}, []
    terms = ["x", "a", "b", "a:b", "x:a", "x:b"]
    formulas = [" + ".join([lead, *some]) for lead in "01" for some in itertools.combinations(terms, 3)]
    alone = [learned(formula, spans) for formula in formulas]
    build = matrices.build
    monkeypatch.setattr(matrices, "build", lambda *given: built.extend(given[1]) or build(*given))
    for _ in range(2):
        built.clear()
        for formula, (encoder, design) in zip(formulas, alone, strict=True):
            shared = learned(formula, spans, cache=cache)
            assert shared[0].columns == encoder.columns
            assert_array_equal(shared[1].static, design.static)
        assert len(built) < 30
    assert not built


def test_batches_of_rows_join_up(spans_of, learned, monkeypatch):
    monkeypatch.setattr(matrices, "_LEAST_BATCH_CELLS", 35)
    expected = formulaic.model_matrix("a * x", FRAME).to_numpy(float)
    assert_allclose(learned("a * x", spans_of(FRAME.to_dict("list")))[1].static, expected)


@pytest.mark.parametrize(
    ("offset", "noted"),
    [("logexp", True), ("-log(span / 7)", True), ("log(area)", False), ("0.3", False), ("age", False)],
)
def test_an_offset_of_log_exposure_is_noted(offset, noted, spans_of, learned):
    days = np.array([3, 5, 4, 2, 7])
    columns = {"span": days, "logexp": np.log(days).round(2), "area": [2, 1, 9, 4, 3]}
    notes = learned(f"offset({offset})", spans_of(columns, days=days, age=days))[0].notes
    assert any("counts exposure twice" in note for note in notes) == noted
