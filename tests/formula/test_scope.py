"""Functions and constants from the caller's scope."""

import math
import pickle
import time

import numpy as np
import pandas as pd
import pytest
from codes import refused
from numpy.testing import assert_allclose

from nestglm.formula import capture_scope, parse_model

X = [3.0, 1.0, 4.0, 1.5, 9.0, 2.0]
CUTOFF = 2


@pytest.fixture
def spans(spans_of):
    return spans_of({"x": X, "h": list("ababab")}, day=X)


def test_only_what_is_named_is_captured_and_it_pickles():
    knots, unrelated, h = [2, 3], object(), pd.DataFrame()  # noqa: F841
    scope = capture_scope(parse_model("~ np.log(x) + ns(x, knots=knots) + I(x > CUTOFF) + h + time").values())
    knots.append(4)
    assert pickle.loads(pickle.dumps(scope)) == {"np.log": np.log, "knots": [2, 3], "CUTOFF": 2}


def test_locals_hide_globals():
    CUTOFF = 5
    assert capture_scope(parse_model("~ I(x > CUTOFF)").values()) == {"CUTOFF": CUTOFF}


def test_stray_names_change_nothing(spans, learned):
    formula = "time + log(x) + I(x %in% c(1, 9)) + C(h) + scale(x) + poly(x, 2)"
    stray = {"time": time, "x": 7, "c": 3, "C": [1], "I": abs, "log": math.log, "scale": 2, "poly": np.poly}
    assert_allclose(learned(formula, spans, stray)[1].static, learned(formula, spans)[1].static)


def test_the_user_s_function_wins_over_ours(spans, learned):
    assert learned("0 + scale(x)", spans, {"scale": lambda x: x / 10})[1].static[0, 0] == 0.3
    assert_allclose(learned("0 + I(x * var(x))", spans, {"var": np.var})[1].static[1], np.var(X))


def test_a_constant_or_a_loose_array_is_not_a_term(spans, learned):
    for loose in (3, np.arange(6)):
        with refused("unknown_variable"):
            learned("mass", spans, {"mass": loose})


def test_a_variable_that_hides_t_is_pointed_out(spans, learned):
    encoder, design = learned("0 + scale(x, center = T, scale = F)", spans, {"T": 3})
    assert design.static[0, 0] == 0
    assert "your own variable T, which is 3" in encoder.notes[0]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, k: x**k, [16, 1]),
        (lambda x, k: x.apply(math.sqrt), [2, 1]),
        (lambda x, k: [value + k for value in x], [6, 3]),
        (lambda x, k: x > k, [1, 0]),
        (lambda x, k: np.where(x > k, "high", "low"), [0, 1]),
        (lambda x, k: pd.cut(x, [0, k, 10]), [1, 0]),
        (lambda x, k: np.vander(x, k + 1, increasing=True)[:, 1:], [16, 1]),
        (lambda x, k: x.sort_values() * k, [8, 2]),
        (lambda x, k: np.multiply(x, k, out=x), [8, 2]),
    ],
)
def test_row_by_row_functions_predict(function, expected, spans, spans_of, learned):
    encoder, design = learned("x + f(x, k = 2)", spans, {"f": function})
    assert encoder.notes == ()
    assert design.static[:, 1].tolist() == X
    assert design.static[[2, 1], -1].tolist() == expected
    assert encoder.encode(spans_of({"x": [4, 1]})).static[:, -1].tolist() == expected


def test_a_function_s_levels_keep_their_places(spans, spans_of, learned):
    encoder, _ = learned("0 + as.numeric(f(h))", spans, {"f": pd.Categorical})
    assert encoder.encode(spans_of({"h": ["b"]})).static.tolist() == [[2]]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x - x.mean()) / x.std(),
        lambda x: x - x.min(),
        lambda x: x / x.max(),
        lambda x: x > x.median(),
        lambda x: x.clip(upper=x.quantile(0.9)),
        lambda x: x.rank(),
        lambda x: x.cumsum(),
        lambda x: pd.qcut(x, 2),
        lambda x: pd.factorize(x)[0],
        lambda x: x.groupby(x > 2).transform("mean"),
    ],
)
def test_a_function_that_looks_at_other_rows_cannot_predict(function, spans, spans_of, learned):
    encoder, _ = learned("f(x)", spans, {"f": function})
    assert "depends on the other rows" in encoder.notes[0]
    with refused("own_function_failed"):
        encoder.encode(spans_of({"x": [4]}))


def test_a_function_that_shows_it_only_on_new_data_is_refused_there(spans, spans_of, learned):
    encoder, _ = learned("f(x)", spans, {"f": lambda x: x.clip(upper=100 * x.min())})
    with refused("own_function_failed"):
        encoder.encode(spans_of({"x": [1, 500]}))


def test_a_function_that_has_changed_is_refused(spans, learned):
    settings = {"shift": 1}
    encoder, _ = learned("f(x)", spans, {"f": lambda x: x + settings["shift"]})
    settings["shift"] = 2
    with refused("own_function_failed"):
        encoder.encode(spans)


def test_a_function_s_own_error_is_passed_on(spans, learned):
    with refused("own_function_failed") as caught:
        learned("math.log(x)", spans)
    assert isinstance(caught.value.__cause__, TypeError)
