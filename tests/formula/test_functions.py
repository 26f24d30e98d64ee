"""Python's spellings, and the errors of evaluation. R's spellings are checked against R itself."""

import re
from decimal import Decimal

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nestglm.errors import FormulaError

DATA = {
    "x": [0.3, -1.2, 2.5, 0.9, -0.4, 1.7, 3.1, 0.0],
    "k": [1, 2, 3, 4, 5, 6, 7, 8],
    "h": ["a", "b", "c", "a", "b", "c", "a", "b"],
    "g": [1, 2, 3, 1, 2, 3, 1, 2],
    "laid": pd.to_datetime(["2021-05-01", "2021-05-02"] * 4),
}


@pytest.mark.parametrize(
    "formula",
    [
        "C(h) * x",
        "0 + C(g)",
        "C(h, Treatment('b'))",
        "C(h, Treatment(reference='c'))",
        "C(g, contr.treatment(base=2))",
        "C(h, contr.treatment('b'))",
        "C(h, levels=['c', 'a', 'b'])",
        "C(h, Sum)",
        "C(h, contr.helmert)",
        "C(h, contr.poly)",
        "C(h, contr.diff)",
        "h:C(g)",
        "np.log(k) + np.maximum(x, 0) + np.where(x > 0, k, -k)",
        "I(k ** 2) + I(-k ** 2 // 3) + I(2 * k % 3)",
        "center(x) + scale(k) + standardize(k)",
        "poly(x, degree=3)",
        "bs(x, df=5)",
        "bs(x, knots=[0, 1], degree=2, lower_bound=-2, upper_bound=4)",
        "0 + bs(x, df=5, include_intercept=True)",
        "0 + cr(x, df=4)",
        "0 + cc(x, df=3)",
        "cr(x, df=3, constraints='center')",
    ],
)
def test_python_spellings_give_what_formulaic_gives(formula, spans_of, learned):
    expected = formulaic.model_matrix(formula, pd.DataFrame(DATA))
    encoder, design = learned(formula, spans_of(DATA))
    assert_allclose(design.static, expected.to_numpy(float), atol=1e-12)
    assert_allclose(encoder.encode(spans_of(DATA).take(np.array([2]))).static, design.static[[2]], atol=1e-12)
    if formula.startswith(("C(h", "h:")):
        assert encoder.columns == tuple(expected.columns)


def test_cr_does_not_overlap_the_intercept(spans_of, learned):
    ours = learned("cr(x, df=4)", spans_of(DATA))[1].static
    whole = formulaic.model_matrix("0 + cr(x, df=4)", pd.DataFrame(DATA)).to_numpy()
    assert ours.shape[1] == np.linalg.matrix_rank(ours) == np.linalg.matrix_rank(np.c_[ours, whole]) == 4


@pytest.mark.parametrize(
    ("test", "rows"),
    [
        ("k > 2 and not k > 4 or k == 8", [3, 4, 8]),
        ("(k > 2) & ~(k > 4)", [3, 4]),
        ("k > 2 && k < 5 || False", [3, 4]),
        ("h in ('a', 'c') and k not in [1, 3]", [4, 6, 7]),
        ("h.isin(['c'])", [3, 6]),
        ("k<-1 + 3", [1]),
        ("h == ifelse(k > 4, 'b', 'c')", [3, 5, 8]),
        ("laid == '2021-05-02'", [2, 4, 6, 8]),
        ("k > math.pi * 2", [7, 8]),
    ],
)
def test_conditions(test, rows, spans_of, learned):
    encoder, design = learned(f"{{{test}}}", spans_of(DATA))
    assert encoder.columns[1] == f"{{{test}}}[T.True]"
    assert (np.flatnonzero(design.static[:, 1]) + 1).tolist() == rows


@pytest.mark.parametrize(
    "column",
    [
        pd.array([100, 3], "Int8"),
        np.array([100, 3], np.uint8),
        np.array([100, 3], np.float32),
        pd.Series([100, 3.0], dtype=object),
        [Decimal(100), Decimal(3)],
    ],
)
def test_every_kind_of_number_is_a_float(column, spans_of, learned):
    assert learned("0 + I(-x * x)", spans_of({"x": column}))[1].static.tolist() == [[-10_000], [-9]]


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
def test_every_kind_of_truth_value_is_logical(dtype, spans_of, learned):
    spans = spans_of({"b": pd.Series([True, False], dtype=dtype)})
    assert learned("b + I(3 * b)", spans)[1].static.tolist() == [[1, 1, 3], [1, 0, 0]]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_as_numeric_reads_the_numbers_in_a_text_column(dtype, spans_of, learned):
    spans = spans_of({"t": pd.Series(["10", "9"], dtype=dtype)})
    assert learned("0 + as.numeric(t)", spans)[1].static.tolist() == [[10], [9]]


def test_dates_can_be_levels(spans_of, learned):
    encoder, _ = learned("factor(laid)", spans_of(DATA))
    assert encoder.columns[1] == "factor(laid)[T.2021-05-02]"
    assert encoder.encode(spans_of({"laid": ["2021-05-02"]})).static.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Laid", "Did you mean 'laid'?"),
        ("sqr(x)", "Did you mean 'sqrt'?"),
        ("te(x, x)", "s(x, y)"),
        ("is.na(x)", "fill the column"),
        ("I(offset(x))", "a term of its own"),
        ("I(x - quantile(c(), 0.5))", "no values to summarise"),
        ("interaction(h, g, sep = k)", "sep must be text"),
        ("I(2)", "uses no variable"),
        ("mean(k)", "it is 4.5, not a value for each row"),
        ("log(k - 1)", "log(k - 1): a value is -inf where k = 1 (1 of 8 rows)"),
        ("sqrt(x)", "not a number where x = -1.2"),
        ("I(sqrt(x) > 1)", "where x = -1.2"),
        ("I(!(sqrt(x) > 1) & k > 0)", "where x = -1.2"),
        ("ifelse(sqrt(x) > 1, 'a', 'b')", "where x = -1.2"),
        ("factor(sqrt(x))", "where x = -1.2"),
        ("scale(log(k - 1))", "-inf where k = 1"),
        ("offset(1 / x)", "inf where x = 0"),
        ("I(k / (age - 4))", "inf where k = 1 and age = 4 (8 of 24 days)"),
        ("I(k * 1e200):I(g * 1e200)", "overflows"),
        ("cut(k, c(1, 4, 8))", "the value 1 is outside the intervals, which run from (1,4] to (4,8]"),
        ("cut(k, c(0, 4, 4, 8))", "must all differ"),
        ("cut(k, 2, labels = 'a')", "one name for each"),
        ("factor(h, levels = c('a', 'b'))", "the data hold 'c'"),
        ("relevel(h, 'B')", "Did you mean 'b'?"),
        ("relevel(factor(g + 1), 3)", "could be a level, or a position"),
        ("C(h, Treatment('z'))", "the reference 'z' is not in the data"),
        ("C(g, contr.treatment(3))", "could be the number of levels"),
        ("C(h, contr.sum(4))", "for 4 levels, not 3"),
        ("C(h, c(1, 0, -1))", "Matrices are not supported"),
        ("log(h)", "numbers are needed, not text"),
        ("I(factor(g) + 1)", "numbers are needed, not a factor"),
        ("I(h > 'a')", "> needs numbers"),
        ("as.numeric(h)", "as.numeric(factor(x))"),
        ("I(h == c('a', 'b'))", "%in%"),
        ("I(k * c(1, 2, 3, 4, 5, 6, 7, 8))", "can't be lined up"),
        ("I(k %in% g)", "not a column"),
        ("I(x:k)", "outside I()"),
        ("laid", "holds dates"),
        ("scale(k * 0 + 0.1)", "no spread"),
        ("poly(g, 3)", "needs 4 different values, and there are 3"),
        ("poly(x, k)", "degree must be a whole number"),
        ("ns(x, knots = 9)", "strictly between"),
        ("bs(x, df = 2)", "df must be a whole number from 3"),
        ("bs(x, df = 6, knots = 1)", "disagree"),
        ("ns(x, nots = 1)", "Did you mean 'knots'?"),
        ("sqrt(x, 2)", "too many"),
        ("I(h = 'a')", "To compare, write =="),
        ("cr(x)", "In the term cr(x)"),
    ],
)
def test_errors_name_the_term_and_the_cause(formula, message, spans_of, learned):
    with pytest.raises(FormulaError, match=re.escape(message)):
        learned(formula, spans_of(DATA, days=[3] * 8, age=[3] * 8))
