"""The commands and their flags. Those that say how a file is read are in reading.py."""

import argparse
from collections.abc import Sequence
from typing import Any

import nestglm as ng
from nestglm.cli import flags, runs
from nestglm.cli.abbreviations import spelled_out
from nestglm.cli.checking import add_check
from nestglm.cli.reading import file_command
from nestglm.errors import suggestion

_ANY_NUMBER = flags.number("a number", lambda _: True)


def build_parser() -> flags.Parser:
    parser = flags.Parser(prog="nestglm", description=ng.__doc__)
    parser.add_argument("--version", action="version", version=f"nestglm {ng.__version__}")
    commands: Any = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("demo", help="compare three models of simulated broods").set_defaults(run=runs.demo)

    fit = file_command(commands, "fit", "fit formulas, and rank them by AICc", runs.fit)
    fit.add_argument("formulas", nargs="*", metavar="FORMULA", help='such as "dsr ~ age + habitat"')
    fit.add_argument("--models", action="append", metavar="FILE", help="a formula a line, or NAME: FORMULA")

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
        _add_uncertainty(command)
        _add_output(command)

    add_check(commands)

    mayfield = file_command(commands, "mayfield", "Mayfield's estimate of daily survival", runs.mayfield)
    add = mayfield.add_argument
    add("--by", action="append", metavar="COLUMN,...", help="the columns that make groups")
    add("--method", default="midpoint", help="midpoint, 40%% or ml")
    add("--cov", choices=["model", "robust"], default="model", help="the kind of standard error")
    add("--period", type=flags.period, metavar="DAYS", help="also give survival over this many days")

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
    add("--family", help="binomial, betabinomial, quasibinomial or normal")
    add("--link", type=flags.links, help="logit, log or loglog for dsr; or by parameter, as rho=log")
    values = flags.settings("beta=1", _ANY_NUMBER)
    add("--fixed", type=values, metavar="NAME=VALUE", help="hold a parameter at a value, as detection=1")
    add("--start", type=values, metavar="NAME=VALUE", help="where the search for a parameter starts")
    add(
        "--late-entry", action="store_true", help="condition a nest's own random intercept on its being found"
    )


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
        choices=["typical", "average"],
        default="typical",
        help="survival in a typical group (the default), or averaged over groups",
    )


def _add_uncertainty(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("uncertainty").add_argument
    add("--cov", choices=["model", "robust"], default="model", help="the kind of standard error")
    add("--cluster", metavar="COLUMN", help="the groups for --cov robust")
    add("--profile", action="store_true", help="also give profile limits for the best model's coefficients")
    add("--bootstrap", type=flags.whole(2), metavar="N", help="take limits from N refits of the best model")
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
    add("--report", metavar="FILE.html", help="also write a self-contained report")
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
