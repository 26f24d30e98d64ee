import pickle
import re
import time

import pytest

from nestglm import limits
from nestglm.errors import FormulaError
from nestglm.formula import parse_model


def side(text):
    return parse_model(f"~ {text}")["dsr"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ age", {"dsr": "age"}),
        ("rho ~ 1; dsr ~ age;", {"rho": "1", "dsr": "age"}),
        ("\n  clutch.alpha ~ 1\r\n\n  clutch.rho~x  # eggs\n", {"clutch.alpha": "1", "clutch.rho": "x"}),
        ("dsr ~ a +\n b\n rho ~ 1", {"dsr": "a + b", "rho": "1"}),
        ("dsr ~ a\n + b\nrho\n ~\n c", {"dsr": "a + b", "rho": "c"}),
        ("dsr ~ cut(x, # breaks\n c(1,\n 2))", {"dsr": "cut(x, c(1, 2))"}),
        ("rho ~ 1\n~ x", {"rho": "1", "dsr": "x"}),
        ("dsr ~ I(h == 'a;b~#') + `x; y ~`", {"dsr": "I(h == 'a;b~#') + `x; y ~`"}),
        ("~ x - 1", {"dsr": "0 + x"}),
        ("~ 0", {"dsr": "0"}),
        ("~ (1 | site) + offset(log(z)) + age", {"dsr": "age + offset(log(z)) + (1|site)"}),
        ("~ (1|site) + x + (1|year) + (1|site)", {"dsr": "x + (1|site) + (1|year)"}),
        ("~ (1|a/b/c)", {"dsr": "1 + (1|a) + (1|a:b) + (1|a:b:c)"}),
        ("~ (1|a:factor(`b c`)) + (1|`b c`:a)", {"dsr": "1 + (1|a:`b c`)"}),
        (
            "risk.predation ~ x; risk ~ 1; detection ~ 1",
            {"risk.predation": "x", "risk": "1", "detection": "1"},
        ),
        ("`risk.nest flooded` ~ x", {"risk.nest flooded": "x"}),
        ("~ (1|factor(`my site`))", {"dsr": "1 + (1|`my site`)"}),
        ("~ a:b + c*d", {"dsr": "c + d + a:b + c:d"}),
        ("~ day > 21", {"dsr": "(day > 21)"}),
        ("~ I(x^2) + I( x ** 2.0 ) + {x^2} + b:a + a:b + `a`:b", {"dsr": "I(x^2) + b:a"}),
    ],
)
def test_sides_and_their_text(text, expected):
    model = parse_model(text)
    assert [(name, str(one)) for name, one in model.items()] == list(expected.items())
    assert all(side(str(one)) == one for one in model.values())


def test_factors_give_marginality_whatever_the_spacing():
    main, interaction = side("factor( year )").terms[0], side("age:factor(year)").terms[0]
    assert main.factors < interaction.factors
    assert main.label == "factor( year )"
    assert not side("I(h == 'a b')").terms[0].factors & side("I(h == 'ab')").terms[0].factors


def test_with_terms_keeps_the_rest_and_restores_the_order():
    whole = side("0 + a*b + offset(z) + (1|site)")
    assert whole.with_terms([whole.terms[2], whole.terms[0]]) == side("0 + a + a:b + offset(z) + (1|site)")


def test_sides_pickle_and_the_cache_is_safe_from_callers():
    parse_model("dsr ~ a*log(b)").clear()
    found = parse_model("dsr ~ a*log(b)")["dsr"]
    assert {pickle.loads(pickle.dumps(found))} == {found}


@pytest.mark.parametrize(
    ("text", "advice"),
    [("age + age^2", "I(age^2)"), ("age**2", "I(age**2)"), ("age*age", "I(age^2)"), ("a - b", "I(a - b)")],
)
def test_arithmetic_outside_i_gets_a_note(text, advice):
    (note,) = side(text).notes
    assert advice in note
    assert len(side(text).terms) == 1


def test_proper_algebra_gets_no_note():
    assert side("(a + b + c)^2 - a:b - 1").notes == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ;\n", "empty"),
        (None, "is text"),
        ("age + x", "has no ~"),
        ("dsr ~", "Nothing follows"),
        ("dsr ~ a; ~ b", "'dsr' has two formulas"),
        ("cbind(k, n) ~ a", "one parameter"),
        ("dsr ~ a rho ~ b", "missing before 'rho'"),
        ("dsr ~ a +\nrho ~ b", "Separate parameters"),
        ("dsr ~ a +", "must follow"),
        ("dsr ~ log(a", "never closed"),
        ("dsr ~ log(a))", "')' is out of place"),
        ("dsr ~ nest height", "backticks"),
        ("dsr ~ I(h == 'a)", "quote is never closed"),
        ("dsr ~ I(h == \u201ca\u201d)", "word processor"),
        ("dsr ~ nests$x", "column alone"),
        ("dsr ~ I(x[1])", "Indexing"),
        ("dsr ~ I(1 < x < 3)", "chained"),
        ("dsr ~ I(1 if x else 0)", "ifelse"),
        ("dsr ~ ns(x, df=2, df=3)", "given twice"),
        ("dsr ~ .", "name each variable"),
        ("dsr ~ 'x'", "backticks"),
        ("dsr ~ day - 20", "I(day - 20)"),
        ("dsr ~ 2*x", "I(2*x)"),
        ("dsr ~ (time - 1)^2", "I((time - 1)^2)"),
        ("dsr ~ x^0.5", "I(x^0.5)"),
        ("dsr ~ x + day > 21", "inside I()"),
        ("dsr ~ !burned + x", "inside I()"),
        ("dsr ~ h %in% c('a', 'b')", "I(h %in% c('a', 'b'))"),
        ("dsr ~ x:offset(z)", "is added"),
        ("dsr ~ x - offset(z)", "is added"),
        ("dsr ~ x + 1|site", "needs its brackets"),
        ("dsr ~ (0|site)", "before the bar"),
        ("dsr ~ (1|site|year)", "one bar"),
        ("dsr ~ (1|site + year)", "For crossed groups"),
        ("dsr ~ (1|round(x))", "computed group"),
        ("dsr ~ x*(1|site)", "can only be added"),
        ("dsr ~ x - (1|site)", "can only be added"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        parse_model(text)


def total(count):
    return "(" + "+".join(f"x{number}" for number in range(count)) + ")"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x+" * limits.FORMULA_CHARACTERS + "x", "characters"),
        (total(26) + "^20", "too many terms"),
        (total(60).replace("+", "*"), "too many terms"),
        (f"({total(10)}^10)^1000000", "too many terms"),
        ("(" * 2000 + "x" + ")" * 2000, "nested"),
        ("I(" + "-" * 5000 + "x)", "nested"),
        ("I(" + "x^" * 3000 + "x)", "nested"),
        ("I" + "(" * 45 + "x" + "^2:3%%4*5+6>7&8|9)" * 45, "nested"),
    ],
    ids=range(8),
)
def test_blow_ups_are_refused_quickly(text, message):
    start = time.process_time()
    with pytest.raises(FormulaError, match=message):
        side(text)
    assert time.process_time() - start < 2


def test_a_long_sum_is_not_deep(spans_of, learned):
    _, design = learned("0 + I(" + "+".join(["x"] * 3000) + ")", spans_of({"x": [1, 2]}))
    assert design.static.tolist() == [[3000], [6000]]
