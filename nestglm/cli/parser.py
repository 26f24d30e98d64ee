"""The commands and their flags. Those that say how a file is read are in reading.py."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

import nestglm as ng
from nestglm.cli import flags, runs
from nestglm.cli.abbreviations import spelled_out
from nestglm.cli.checking import add_check
from nestglm.cli.reading import file_command, numbers
from nestglm.errors import suggestion

_ANY_NUMBER = flags.number("a number", lambda _: True)
_DISTANCE = flags.number("a number from 0 up", lambda value: value >= 0)


def build_parser() -> flags.Parser:
    parser = flags.Parser(prog="nestglm", description=ng.__doc__)
    parser.add_argument("--version", action="version", version=f"nestglm {ng.__version__}")
    commands: Any = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("demo", help="compare three models of simulated broods").set_defaults(run=runs.demo)

    fit = file_command(commands, "fit", "fit formulas, and rank them by AICc", runs.fit)
    fit.add_argument("formulas", nargs="*", metavar="FORMULA", help='such as "dsr ~ age + habitat"')
    fit.add_argument(
        "--models",
        action="append",
        metavar="FILE",
        help="a formula a line, or NAME: FORMULA; or [STAGE] headings, with terms to add under each",
    )
    fit.add_argument(
        "--within",
        type=_DISTANCE,
        metavar="DELTA",
        help="carry the informative models this near a stage's best",
    )

    dredge = file_command(commands, "dredge", "rank every sub-model of one formula", runs.dredge)
    dredge.add_argument("formula", metavar="FORMULA", help="the largest model")
    add = dredge.add_argument_group("the sub-models").add_argument
    add("--keep", action="append", metavar="TERMS", help='terms that every model has, as "age + year"')
    add(
        "--max-correlation",
        type=flags.number("a correlation from 0 to 1", lambda value: 0 <= value <= 1),
        metavar="R",
        help="keep apart the terms that are more correlated than this",
    )
    add("--top", type=flags.whole(1), default=20, metavar="N", help="how many models to print (20)")

    for command in (fit, dredge):
        _add_model(command)
        _add_ranking(command)
        _add_survival(command)
        _add_paper(command)
        _add_uncertainty(command)
        _add_output(command)

    add_check(commands)

    mayfield = file_command(commands, "mayfield", "Mayfield's estimate of daily survival", runs.mayfield)
    add = mayfield.add_argument
    add("--by", action="append", metavar="COLUMN,...", help="the columns that make groups")
    add("--method", default="midpoint", help="midpoint, 40%% or ml")
    add("--cov", choices=["model", "robust"], default="model", help="the kind of standard error")
    add("--period", type=flags.period, metavar="DAYS", help="also give survival over this many days")
    add("--limits", choices=["normal", "sqrt"], default="normal", help="sqrt is better when losses are few")
    _add_confidence(add)

    curve = file_command(commands, "kaplan-meier", "survival by age, with no model", runs.kaplan_meier)
    add = curve.add_argument
    add("--by", action="append", metavar="COLUMN,...", help="the columns that make groups")
    add(
        "--from-age",
        type=_ANY_NUMBER,
        metavar="DAYS",
        help="where the curve starts; by default, with 20 nests at risk",
    )
    add("--to-age", type=numbers, metavar="DAYS,...", help="the ages at which to give it")
    _add_confidence(add)

    app = commands.add_parser("app", help="open a page that leads from a file to a report by clicks")
    app.set_defaults(run=runs.app)
    app.add_argument("file", nargs="?", metavar="FILE", help="a file to begin with")
    port = flags.number("a port from 0 to 65535", lambda value: isinstance(value, int) and 0 <= value < 2**16)
    app.add_argument("--port", type=port, default=0, metavar="N", help="by default, any that is free")
    app.add_argument("--no-browser", action="store_true", help="only print the page's address")

    for command in commands.choices.values():
        command.set_defaults(parser=command)
    return parser


def parse(typed: Sequence[str], parser: flags.Parser) -> argparse.Namespace:
    arguments = spelled_out(list(typed))
    options, left = parser.parse_known_args(arguments)
    # argparse takes formulas only up to the first flag.
    if "formulas" in options and not any(word.startswith("-") for word in left):
        options.formulas = [*options.formulas, *left]
    elif left:
        unknown = next((word for word in left if word.startswith("-")), left[0])
        near = suggestion(unknown.partition("=")[0], options.parser.flags) * unknown.startswith("-")
        options.parser.error(f"{unknown} is not understood.{near}")
    options.arguments = arguments
    return options


def _add_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the model").add_argument
    add("--family", help="binomial, betabinomial, quasibinomial, quasipoisson or normal")
    add("--link", type=flags.links, help="logit, log or loglog for dsr; or by parameter, as rho=log")
    values = flags.settings("beta=1", _ANY_NUMBER)
    add("--fixed", type=values, metavar="NAME=VALUE", help="hold a parameter at a value, as detection=1")
    add("--start", type=values, metavar="NAME=VALUE", help="where the search for a parameter starts")
    add("--late-entry", action="store_true", help="correct random intercepts for nests that failed unfound")


def _add_ranking(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("ranking").add_argument
    add("--criterion", default="AICc", metavar="NAME", help="AICc (the default), AIC or BIC")
    add(
        "--c-hat",
        type=flags.number("a number of at least 1; for an estimate below 1, use 1", lambda value: value >= 1),
        default=1,
        metavar="NUMBER",
        help="overdispersion: rank by QAICc, and widen the errors",
    )
    add(
        "--sample-size",
        type=flags.number("a number above 0", lambda value: value > 0),
        metavar="N",
        help="in place of the effective sample size",
    )
    add("--average", action="store_true", help="average over the models, in place of using the best")
    add("--best", action="store_true", help="use the best model in the report too, which otherwise averages")
    add("--delta", type=_DISTANCE, metavar="DELTA", help="keep only the models this near the best")
    add(
        "--weight",
        type=flags.number("a sum of weights above 0 and up to 1", lambda value: 0 < value <= 1),
        metavar="SUM",
        help="keep only the fewest models that reach this weight, as 0.95",
    )
    add("--informative", action="store_true", help="leave out the uninformative models")


def _add_survival(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("success and survival").add_argument
    add("--period", type=flags.period, metavar="DAYS", help="give success and survival over this many days")
    add("--by", action="append", metavar="COLUMN,...", help="give success for each group of nests")
    add(
        "--given",
        type=flags.settings("day=130 or habitat=marsh,wood"),
        metavar="NAME=VALUE,...",
        help="set a covariate, or the age or day on which the period starts",
    )
    add("--along", metavar="FILE", help="covariates that change over the period, a row a day")
    add(
        "--random",
        choices=["own", "typical", "average"],
        default="typical",
        help="success in the study's own groups and survival in a typical one (the default), or in others",
    )
    add("--over", action="append", metavar="COLUMN,...", help="average survival over these factors' levels")


def _add_paper(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("numbers for a paper").add_argument
    lengths = flags.settings("egg=14,nestling=12", _ANY_NUMBER)
    add("--stages", type=lengths, metavar="NAME=DAYS,...", help="success by stage, in place of --period")
    add(
        "--contrast",
        action="append",
        metavar="COLUMN,...",
        help="differences in success; of two, before-after-control-impact",
    )
    add(
        "--as-observed",
        action="store_true",
        help="compare the groups as they are, not with other covariates alike",
    )
    add("--odds-ratios", action="store_true", help="odds ratios of daily survival")
    add(
        "--odds-per",
        type=flags.settings("cover=10", _ANY_NUMBER),
        metavar="NAME=STEP",
        help="the step for an odds ratio (1)",
    )
    add("--young", metavar="COLUMN", help="the number fledged, for young per nest started")
    add("--standardize", action="store_true", help="give each slope per standard deviation of its covariate")
    add("--r-squared", action="store_true", help="Nagelkerke's R squared of each model")
    add(
        "--anodev",
        action="store_true",
        help="the analysis of deviance of three models: constant, covariate, groups",
    )


def _add_confidence(add: Callable[..., Any]) -> None:
    level = flags.number("a level from 0.5 to below 1, such as 0.85", lambda value: 0.5 <= value < 1)
    add(
        "--confidence",
        type=level,
        default=0.95,
        metavar="LEVEL",
        help="the level of the confidence intervals (0.95)",
    )


def _add_uncertainty(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("uncertainty").add_argument
    add("--cov", choices=["model", "robust"], default="model", help="the kind of standard error")
    _add_confidence(add)
    add("--limits", choices=["wald", "profile"], default="wald", help="the intervals of success and survival")
    add("--cluster", metavar="COLUMN", help="the groups for --cov robust")
    add(
        "--profile", action="store_true", help="also give profile intervals for the best model's coefficients"
    )
    add(
        "--bootstrap", type=flags.whole(2), metavar="N", help="take intervals from N refits of the best model"
    )
    add(
        "--parametric",
        action="store_true",
        help="refit studies simulated from the model, in place of resamples",
    )
    add("--posterior", action="store_true", help="take estimates from the best model's posterior")
    add("--draws", type=flags.whole(1), metavar="N", help="draws in each chain (1000)")
    add("--chains", type=flags.whole(1), metavar="N", help="chains (4)")
    add(
        "--prior",
        action="append",
        metavar="NAME=PRIOR",
        help='for a parameter or one coefficient: "sd=exponential(1)", "dsr:Intercept=normal(0, 2.5)"',
    )
    add("--seed", type=flags.whole(0), default=0, metavar="N", help="for all that is random (0)")
    add(
        "--jobs",
        type=flags.number("a number of workers, or -1", lambda value: isinstance(value, int) and value != 0),
        default=1,
        metavar="N",
        help="workers for the models, the refits and the chains; -1 for every core",
    )


def _add_output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the tables")
    add("--report", metavar="FILE", help="also write a report: .html, .docx, or .xlsx for its tables")
    add("--out", metavar="DIR", help="also write every table as CSV, and every figure as PNG and PDF")
    add(
        "--simulations",
        type=flags.number("0, or a whole number from 2", lambda n: isinstance(n, int) and (n == 0 or n > 1)),
        default=100,
        metavar="N",
        help="for the report's test of fit (100)",
    )
    add(
        "--visit-every",
        type=flags.period,
        metavar="DAYS",
        help="for that test, where the data hide the visits",
    )
