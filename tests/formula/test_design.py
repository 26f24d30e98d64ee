"""Daily and static columns, what is learned, and encoding again."""

import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from numpy.testing import assert_allclose, assert_array_equal

from nestglm import limits
from nestglm.errors import FormulaError
from nestglm.formula import parse_model

NESTS = {"x": [1.0, 2.0, 6.0], "habitat": ["wood", "grass", "wood"], "year": [2021, 2019, 2021]}


@pytest.fixture
def nests(spans_of):
    return spans_of(NESTS, days=[2, 1, 2.5], age=[9, 0, 4], day=[20, 1, 5], visited=[1, 1, 1])


def test_only_terms_that_change_get_a_row_a_day(nests, learned):
    encoder, design = learned("age * habitat + x + visited + offset(x) + offset(Time)", nests)
    assert encoder.columns == ("Intercept", "age", "habitat[T.wood]", "x", "visited", "age:habitat[T.wood]")
    assert encoder.column_terms == ("Intercept", "age", "habitat", "x", "visited", "age:habitat")
    assert encoder.is_daily == (False, True, False, False, True, True)
    assert encoder.variables == ("age", "habitat", "x", "visited", "Time")
    assert design.static.tolist() == [[1, 1, 1], [1, 0, 2], [1, 1, 6]]
    assert design.daily.T.tolist() == [[9, 10, 0, 4, 5, 6], [1, 0, 1, 1, 0, 0], [9, 10, 0, 4, 5, 6]]
    assert design.static_offset.tolist() == [1, 2, 6]
    assert design.daily_offset.tolist() == [19, 20, 0, 4, 5, 6]
    assert design.static.T.flags.c_contiguous
    assert design.daily.T.flags.c_contiguous


def test_without_by_day_values_are_those_at_the_start(nests, learned):
    _, design = learned("0 + NestAge + I(day > 4):x", nests, by_day=False)
    assert design.static.T.tolist() == [[9, 0, 4], [0, 2, 0], [1, 0, 6]]
    assert (design.daily.shape, design.static_offset, design.daily_offset) == ((0, 0), None, None)


def test_a_static_formula_never_counts_the_days(spans_of, learned):
    spans = spans_of(NESTS, days=[limits.DAYS_AT_RISK] * 3, age=[0, 0, 0])
    assert learned("scale(x) + habitat", spans)[1].static.shape == (3, 3)


def test_coding_looks_at_daily_and_static_terms_together(nests, learned):
    encoder, design = learned("0 + age_block + habitat", nests)
    assert encoder.columns == ("age_block[0-9]", "age_block[10-19]", "habitat[T.wood]")
    assert design.daily[:, 1].tolist() == [0, 1, 0, 0, 0, 0]


def test_a_factor_is_coded_in_full_where_its_margin_is_absent(spans_of, learned):
    encoder, _ = learned("x:year + x:habitat", spans_of(NESTS))
    assert encoder.columns == ("Intercept", "x:year", "x:habitat[grass]", "x:habitat[wood]")


def test_a_nest_s_variable_is_centred_over_nests_even_in_a_daily_term(nests, learned):
    _, design = learned("I(age * (x - mean(x))) + I(x - max(age))", nests)
    assert design.daily.T.tolist() == [[-18, -20, 0, 12, 15, 18], [-9, -9, -8, -4, -4, -4]]


@pytest.mark.parametrize(
    "term",
    [
        "scale(x)",
        "poly(x, 2)",
        "ns(x, 2)",
        "cr(x, df=3)",
        "cut(x, 2)",
        "I(x / sd(x) - median(x))",
        "I(x - np.mean(x))",
        "scale(age)",
        "bs(age, df=4)",
    ],
)
def test_layout_and_freq_change_nothing(term, spans_of, learned):
    repeated = spans_of({"x": [1, 2, 2, 2, 4, 9]}, days=[4, 2, 2, 2, 3, 1], age=[0, 1, 1, 1, 5, 2])
    weighted = spans_of({"x": [1, 2, 4, 9]}, days=[4, 2, 3, 1], age=[0, 1, 5, 2], freq=[1, 3, 1, 1])
    split = spans_of(
        {"x": [1, 1, 1, 2, 4, 9]},
        days=[1, 1, 2, 2, 3, 1],
        age=[0, 1, 2, 1, 5, 2],
        freq=[1, 1, 1, 3, 1, 1],
        unit=[0, 0, 0, 1, 2, 3],
    )
    expected = learned(term, repeated)[1]
    for layout in (weighted, split):
        found = pickle.loads(pickle.dumps(learned(term, layout)[0])).encode(repeated)
        assert_allclose(found.static, expected.static, atol=1e-12)
        assert_allclose(found.daily, expected.daily, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x - mean(x))", 5 - 3),
        ("I(x / max(x) + min(x))", 5 / 6 + 1),
        ("I((x - x.median()) / x.std())", 3 / np.sqrt(7)),
        ("I(x / np.std(x))", 5 / np.sqrt(14 / 3)),
        ("standardize(x)", 2 / np.sqrt(14 / 3)),
        ("center(x)", 2),
        ("cut(x, 5, labels = FALSE)", 4),
        ("as.numeric(factor(year))", 2),
    ],
)
def test_summaries_are_frozen_for_prediction(term, expected, nests, spans_of, learned):
    encoder, _ = learned(f"0 + {term}", nests)
    assert_allclose(encoder.encode(spans_of({"x": [5], "year": [2021]})).static, [[expected]])


def test_a_daily_variable_can_arrive_fixed(nests, spans_of, learned):
    encoder, _ = learned("age:x + age_block", nests)
    fixed = spans_of({"age": [3], "x": [2], "age_block": ["10-19"]}, days=[2])
    assert encoder.encode(fixed).daily.tolist() == [[1, 6], [1, 6]]


@pytest.mark.parametrize("year", [2021, 2021.0, "2021", "2021.0"])
@pytest.mark.parametrize("fitted_as", [int, float, str, "category"])
def test_a_level_is_known_by_its_value(year, fitted_as, spans_of, learned):
    encoder, _ = learned("factor(year)", spans_of({"year": pd.Series(NESTS["year"]).astype(fitted_as)}))
    assert encoder.columns == ("Intercept", "factor(year)[T.2021]")
    if (year, fitted_as) == ("2021.0", str):  # as text, 1.1 and 1.10 can be two plots
        with refused("unseen_level"):
            encoder.encode(spans_of({"year": [year]}))
    else:
        assert encoder.encode(spans_of({"year": [year]})).static.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("habitat", {"habitat": ["Wood"]}, "not seen 'Wood'. The levels are 'grass' and 'wood'. Did you"),
        ("I(habitat == 'wood')", {"habitat": ["marsh"]}, "not seen 'marsh'"),
        ("factor(year)", {"year": [2020]}, "factor(year): the fit has not seen 2020. The levels are 2019"),
        ("cut(x, c(0, 2, 4, 6))", {"x": [3]}, "not seen '(2,4]'"),
        ("cut(x, 2)", {"x": [7]}, "the value 7 is outside"),
        ("log(x)", {"x": [0]}, "-inf where x = 0"),
        ("habitat", {"habitat": [None]}, "missing"),
        ("x", {"x": ["tall"]}, "was a number in fitting"),
        ("x", {"X": [1]}, "have no 'x'"),
    ],
)
def test_new_data_that_the_fit_cannot_encode(formula, new, message, nests, spans_of, learned):
    encoder, _ = learned(formula, nests)
    with pytest.raises(FormulaError, match=re.escape(message)):
        encoder.encode(spans_of(new))


def test_b_splines_warn_beyond_their_range(nests, spans_of, learned):
    encoder, _ = learned("bs(x, degree = 1)", nests)
    with warned("beyond_boundary_knots"):
        assert_allclose(encoder.encode(spans_of({"x": [11]})).static, [[1, 2]])


def test_levels_are_raw_values_in_level_order(spans_of, learned):
    spans = spans_of({**NESTS, "burned": [True, False, True], "plot": ["b", "C", "a"]}, age=[0, 10, 0])
    formula = "factor(year, c(2021, 2019), c('p', 'q')) + relevel(C(habitat), 'wood') + burned + plot"
    assert learned(formula + " + age_block + I(x > 1)", spans)[0].levels == {
        "year": (2021, 2019),
        "habitat": ("wood", "grass"),
        "burned": (False, True),
        "plot": ("a", "b", "C"),
        "age_block": ("0-9", "10-19"),
    }


def test_a_categorical_keeps_its_order_and_loses_unused_levels(spans_of, learned):
    cover = pd.Categorical(["high", "low", "high"], ["none", "low", "high"], ordered=True)
    encoder, _ = learned("cover", spans_of({"cover": cover}))
    assert encoder.columns == ("Intercept", "cover[T.high]")
    assert encoder.levels == {"cover": ("low", "high")}
    assert encoder.notes == ("cover: dropped the unused level 'none'.",)


def test_a_factor_with_one_level_is_dropped(spans_of, learned):
    spans = spans_of({"site": ["a", "a"], "x": [1, 2]}, age=[0, 1])
    encoder, design = learned("site * x + age_block", spans)
    assert encoder.columns == ("Intercept", "x")
    assert design.daily.shape == (0, 0)
    assert "site is 'a' in every row" in encoder.notes[0]
    assert learned("0 + site", spans)[1].static.tolist() == [[1], [1]]


@pytest.mark.parametrize(
    ("formula", "note"),
    [
        ("x:Year", "factor(Year)"),
        ("I(habitat %in% c('wood', 'gras'))", "Did you mean 'grass'?"),
        ("I(x / max(x, 2))", "pmax()"),
        ("as.numeric(factor(Year))", "in the order 2019 and 2021"),
    ],
)
def test_likely_slips_get_a_note(formula, note, spans_of, learned):
    (found,) = learned(formula, spans_of({**NESTS, "Year": NESTS["year"]}))[0].notes
    assert note in found


def test_names_and_cells_are_never_evaluated(spans_of, learned):
    spans = spans_of({"1/0 + x": [1, 2], "Intercept": [3, 4], "höhe": ["{0}", "1/0"]})
    encoder, design = learned("`1/0 + x` + Intercept + höhe + log(Q('1/0 + x'))", spans)
    assert encoder.columns[:4] == ("Intercept", "`1/0 + x`", "`Intercept`", "höhe[T.{0}]")
    assert_allclose(design.static, [[1, 1, 3, 1, 0], [1, 2, 4, 0, np.log(2)]])


def test_column_names_are_unique_whatever_the_levels(spans_of, learned):
    spans = spans_of({"a": ["p", "p]:b[q"], "b": ["r", "q]:b[r"]})
    assert len(set(learned("0 + a:b", spans)[0].columns)) == 4


def test_an_unusable_variable_gives_its_own_message(spans_of, learned):
    spans = spans_of({"dbh": ["1", "2", "big"]}, unusable={"dbh": "row 3 holds 'big'", "age": "no ages"})
    for formula in ("dbh", "factor(dbh) + log(dbh)", "factor(dbh > 1)", "as.numeric(dbh)"):
        with refused("unusable_variable"):
            learned(formula, spans)
    with refused("unusable_variable"):
        learned("I(age * 2)", spans, {"age": 3})
    assert learned("C(dbh)", spans)[0].levels == {"dbh": ("1", "2", "big")}


def test_variables_leave_out_the_group_and_constants(nests):
    side = parse_model("~ I(age - k):habitat + offset(x) + (1|year)")["dsr"]
    assert side.variables(nests, {"k": 1}) == ("age", "habitat", "x")
    assert side.term_variables(side.terms[0], nests, {"k": 1}) == ("age", "habitat")


def test_a_shared_cache_evaluates_once_and_changes_nothing(nests, learned):
    calls, cache = [], {}

    def double(x):
        calls.append(1)
        return 2 * x

    scope = {"double": double}
    first = learned("double(x) + scale(age) + habitat", nests, scope, cache=cache)[1]
    first.static[:], first.daily[:] = 0, 0
    count = len(calls)
    for formula, by_day in [("0 + habitat + double(x):scale(age)", True), ("scale(age)", False)]:
        shared = learned(formula, nests, scope, by_day, cache)
        assert len(calls) == count
        alone = learned(formula, nests, {"double": lambda x: 2 * x}, by_day)
        assert shared[0].columns == alone[0].columns
        assert_array_equal(shared[1].static, alone[1].static)
        assert_array_equal(shared[1].daily, alone[1].daily)
    pickle.dumps(shared[0])  # another model's local function must not come along


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_many_levels_need_little_more_than_the_result(spans_of, learned):
    spans = spans_of({"site": np.arange(150_000) % 200})
    learned("factor(site)", spans.take(np.arange(200)))
    assert peak_bytes(lambda: learned("factor(site)", spans)) < 1.1 * 150_000 * 200 * 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("factor(id)", "3,000 columns"),
        ("factor(id %% 50):factor(id %% 51)", "2,550 columns"),
        ("factor(id %% 1200) + factor(id %% 1201)", "2,400 columns"),
        ("interaction(id, id)", "9,000,000 columns"),
        ("factor(id %% 1000):age", "300,003,000 cells"),
        ("ns(age, knots = seq(1, 98, length.out = 900))", "cells"),
        ("+".join(f"I(age+{number})" for number in range(850)), "255,000,000 cells"),
        (":".join(f"I(id > -{number})" for number in range(30)), "more than 7 factors"),
        ("I(id %in% 1:1e12)", "10,000 steps"),
        ("poly(id, 1e9)", "from 1 to 25"),
    ],
    ids=range(10),
)
def test_large_designs_are_refused_before_they_are_made(formula, message, spans_of, learned):
    spans = spans_of({"id": np.arange(3000)}, days=np.full(3000, 100), age=np.zeros(3000))

    def attempt():
        with pytest.raises(FormulaError, match=message):
            learned(formula, spans)

    assert peak_bytes(attempt) < 100e6


def test_a_huge_freq_is_not_expanded_to_learn_a_mean(spans_of, learned):
    spans = spans_of(days=[30, 30], age=[0, 5], freq=[1e7, 1e7])
    with refused("too_large"):
        learned("scale(age)", spans)
