"""What is typed is used or refused, and what is said can be typed."""

import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nestglm.cli.abbreviations import spelled_out
from nestglm.cli.models_file import candidates
from nestglm.cli.parser import build_parser
from nestglm.cli.reading import reader_options
from nestglm.cli.spelling import CommandSpelling
from nestglm.errors import NestglmError
from nestglm.spelling import keyword, spelled

PARSER = build_parser()
FIT = PARSER.parse_args(["fit", "nests.csv"]).parser


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--period -3", "above 0"),
        ("--period 20 --period 30", "--period is given twice"),
        ("--family normal --family binomial", "--family is given twice"),
        ("--link log --link dsr=loglog", "--link gives dsr both log and loglog"),
        ("--link rho=probit,dsr=probit", "loglog"),
        ("--family poisson", "--family poisson is not known"),
        ("--cluster site", "Add --cov robust"),
        ("--criterion DIC", "--criterion DIC is not known"),
        ("--c-hat 0.8", "at least 1"),
        ("--perod 3", "Did you mean '--period'"),
        ("--by habitat", "--by needs --period"),
        ("--period 9 --by habitta", "habitat"),
        ("--given habitta=wood", "'habitta'"),
        ("--given x=tall", "'tall'"),
        ("--given x", "NAME=VALUE"),
        ("--draws 10", "--draws needs --posterior"),
        ("--posterior --bootstrap 10", "don't go together"),
        ("--posterior --prior normal", "sd=exponential(1)"),
        ("--bootstrap 1", "from 2"),
        ("--models absent.txt", "absent.txt can't be read"),
        ("--report absent/report.html", "no folder"),
        ("--age-blocks ten", "10,20"),
        ("--column Began", "ROLE=NAME"),
        ("--gains drop", "gains"),
        ("'dsr ~ x'", "listed twice"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, nests, arguments, words):
    status, out, err = run("fit", nests, "dsr ~ x", *shlex.split(arguments))
    assert (status, out) == (2, "")
    assert words in err


def test_formulas_may_stand_anywhere(record, nests):
    result = record("fit", nests, "--period", 5, "dsr ~ x", "--period", 5, "dsr ~ 1")
    assert {model["model"] for model in result["models"]} == {"dsr ~ x", "dsr ~ 1"}


def test_abbreviations_are_used_and_roles_are_kept(record, nests):
    assert record("fit", nests, "dsr ~ 1", "--p=5")["period"] == 5
    roles = ["fit", "--day", "Julian", "--season=Year2"]
    assert spelled_out(roles) == roles


def test_links_given_apart_are_all_used(run, simulated_data):
    links = ["--link", "loglog", "--link", "rho=log"]
    out = run("fit", simulated_data / "simulated-chicks.csv", "dsr ~ 1; rho ~ 1", *links)[1]
    assert "loglog link for dsr; log link for rho" in out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_of_models(write, encoding):
    lines = ["# candidates", "", "dsr ~ a:b", "null: dsr ~ 1  # none", "saison é = ~ day", 'M.1 <- "dsr ~ x"']
    lines += ["H1: cover\talpha ~ x; beta ~ 1", "nest #2: dsr ~ I(site == 'a #1')"]
    path = write("\r\n".join(lines).encode(encoding), "models.txt")
    assert candidates(["dsr ~ z"], [path])[0] == {
        "dsr ~ z": "dsr ~ z",
        "dsr ~ a:b": "dsr ~ a:b",
        "null": "dsr ~ 1",
        "saison é": "~ day",
        "M.1": "dsr ~ x",
        "H1: cover": "alpha ~ x; beta ~ 1",
        "nest #2": "dsr ~ I(site == 'a #1')",
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: dsr ~ 1\n\nb: dsr ~ (", "line 3"),
        ("a: ~ 1\na: ~ x", "line 2: 'a' is listed twice"),
        ("# x", "no models"),
    ],
)
def test_a_bad_file_of_models_names_its_line(write, text, words):
    with pytest.raises(NestglmError, match=words):
        candidates([], [write(text, "models.txt")])


def test_named_models_keep_their_formulas_and_their_file(run, record, nests, write):
    path = write("cover: dsr ~ x\nconstant: dsr ~ 1\n", "models.txt")
    models = record("fit", nests, "--models", path)["models"]
    assert {model["model"]: model["formula"] for model in models} == {
        "cover": "dsr ~ x",
        "constant": "dsr ~ 1",
    }
    assert "would replace" in run("fit", nests, "--models", path, "--report", path)[2]


@pytest.mark.parametrize(
    ("arguments", "typed"),
    [
        (("failed", [0], "read"), "--failed 0"),
        (("dayfirst", False, "read"), "--monthfirst"),
        (("at", "end", "read"), "--at end"),
        (("at", {"day": [1, 2]}, "predict"), "--given day=1,2"),
        (("age", 3), "--given age=3"),
        (("days", 2), "--period 2"),
        (("cov", "robust"), "--cov robust"),
        (("fixed", {"detection": 1}), "--fixed detection=1"),
        (("late_entry", True), "--late-entry"),
        (("n_jobs", -1), "--jobs=-1"),
        (("part", "random"), "part='random'"),
    ],
)
def test_keywords_are_spelled_as_flags(arguments, typed):
    with spelled(CommandSpelling(FIT.flags)):
        assert keyword(*arguments) == typed


def test_a_column_that_looks_like_a_keyword_is_left_alone(run, write):
    data = write("exposure,survived,cov=1\n" + "1,1,a\n1,0,b\n1,1,b\n" * 3)
    assert "`cov=1`" in run("fit", data, "dsr ~ cov")[2]


def test_json_has_each_note_as_data(record, nests):
    result = record("fit", nests, "dsr ~ x + I(2 * x)")
    assert [detail["text"] for detail in result["note_details"]] == result["notes"]
    assert "aliased" in " ".join(detail["code"] for detail in result["note_details"])


@given(st.lists(st.text("abé '$-1\\;*", min_size=1).map(str.strip).filter(bool), min_size=1, unique=True))
def test_a_spelled_keyword_means_the_same_when_typed(fates):
    typed = shlex.split(CommandSpelling(FIT.flags).keyword("failed", fates, "read"))
    assert reader_options(PARSER.parse_args(["fit", "nests.csv", *typed])) == {"failed": fates}
