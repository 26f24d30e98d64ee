"""Random formulas: the text means what its tree means, and survives a round trip."""

import operator

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nestglm.errors import FormulaError
from nestglm.formula import parse_model

COLUMNS = {"x": np.array([2, -1, 3, 0]), "nest.ht": np.array([0.5, 2, 1.5, 4])}

# Each operator's rank in R's ?Syntax, its spellings and its meaning.
INFIX = [
    (1, ["|", "or"], np.logical_or),
    (2, ["&", "and"], np.logical_and),
    (4, [">"], operator.gt),
    (4, ["=="], operator.eq),
    (5, ["+"], operator.add),
    (5, ["-"], operator.sub),
    (6, ["*"], operator.mul),
    (6, ["/"], operator.truediv),
    (7, ["%%"], operator.mod),
    (9, ["^", "**"], operator.pow),
]
PREFIX = [(3, ["!", "not"], np.logical_not), (8, ["-"], operator.neg)]
LEAVES = [*COLUMNS.items(), ("`x`", COLUMNS["x"]), ("2", 2), ("3L", 3), (".5", 0.5), ("TRUE", 1), ("True", 1)]


@st.composite
def expressions(draw, depth=3):
    """Text with only the brackets that it needs, the rank of its last operator, and its value."""
    if depth == 0 or draw(st.integers(0, 5)) == 5:
        text, value = draw(st.sampled_from(LEAVES))
        return text, 10, np.zeros(4) + value
    rule = draw(st.sampled_from(INFIX + PREFIX))
    rank, spellings, function = rule
    least_ranks = [rank] if rule in PREFIX else [rank + (rank in (4, 9)), rank + (rank != 9)]
    operands = [draw(expressions(depth - 1)) for _ in least_ranks]
    texts = [t if r >= least else f"({t})" for (t, r, _), least in zip(operands, least_ranks, strict=True)]
    texts.insert(-1, draw(st.sampled_from(spellings)))
    with np.errstate(all="ignore"):
        value = function(*(operand[2] for operand in operands)).astype(float)
    assume(np.isfinite(value).all())
    return " ".join(texts), rank, value


@pytest.mark.slow
@settings(max_examples=150)
@given(expressions())
def test_an_expression_has_the_value_of_its_tree(spans_of, learned, expression):
    text, _, value = expression
    spans = spans_of({**COLUMNS, "zero": np.zeros(4)})
    assert_allclose(learned(f"0 + I(zero + ({text}))", spans)[1].static[:, 0], value, rtol=1e-12)


ATOMS = ["x", "`nest ht`", "factor( g )", "h", "age", "I(day > 3)", "(x > 0)", "poly(age, 2)", "{x ** 2}"]
algebra = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", "*", ":", "/", " %in% "]), inner).map("".join)
        | inner.map("({})^2".format)
    ),
    max_leaves=5,
)
formulas = st.tuples(
    st.sampled_from(["~ ", "~ 0 + "]), algebra, st.sampled_from(["", " + offset(x)", " - 1", " + (1|h)"])
).map("".join)


@given(formulas)
def test_a_side_and_any_subset_of_its_terms_read_back(formula):
    side = parse_model(formula)["dsr"]
    for one in (side, side.with_terms(side.terms[::2]), side.with_terms([])):
        assert parse_model(f"~ {one}")["dsr"] == one


@pytest.mark.slow
@given(formulas, st.integers(0, 1000))
def test_spans_equal_their_days_and_any_rows_encode_as_they_were_fitted(spans_of, learned, formula, seed):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=9), "nest ht": rng.random(9), "g": [1, 2, 3] * 3, "h": list("aabbbaabb")}
    spans = spans_of(columns, days=rng.integers(1, 4, 9), age=rng.permutation(9), day=rng.integers(1, 6, 9))
    span_of_day = np.repeat(np.arange(9), spans.lengths)
    days = spans.take(span_of_day).shifted(spans.elapsed, np.ones(len(span_of_day)))

    encoder, design = learned(formula[2:], spans)
    daily = np.array(encoder.is_daily)
    whole = np.empty((len(days), len(daily)))
    whole[:, ~daily] = design.static[span_of_day]
    whole[:, daily] = design.daily.reshape(len(days), daily.sum())

    flat_encoder, flat = learned(formula[2:], days, by_day=False)
    assert flat_encoder.columns == encoder.columns
    assert_allclose(flat.static, whole, atol=1e-12)
    rows = rng.integers(0, len(days), 2)
    again = encoder.encode(days.take(rows))
    assert_allclose(again.static, whole[rows][:, ~daily], atol=1e-12)
    assert_allclose(again.daily.reshape(2, daily.sum()), whole[rows][:, daily], atol=1e-12)


PIECES = [*"xh10()(),=+-*:^|!>~;{}[]`", "2.5", "'a'", "TRUE", "%in%", "I(", "c(", "C(", "cut(", "offset("]


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map(" ".join))
def test_any_text_gives_a_finite_design_or_a_formula_error(spans_of, learned, text):
    try:
        encoder, design = learned(text, spans_of({"x": [1, 2, 3], "h": list("aba")}))
    except FormulaError as error:
        assert str(error)
    else:
        assert np.isfinite(design.static).sum() == 3 * len(encoder.columns)
