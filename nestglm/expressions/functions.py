"""The functions that formulas and conditions share, and how a call finds its arguments."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from nestglm.errors import FormulaError, listing, suggestion
from nestglm.expressions import numeric, operators
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.values import Value

Function = Callable[..., Value]

_AS_IN_NUMPY = ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "trunc", "exp2")
_ROWWISE: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in (*_AS_IN_NUMPY, "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh")},
    "ceiling": np.ceil,
    "ceil": np.ceil,
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
    "qlogis": lambda p: np.log(p) - np.log1p(-p),
}
FUNCTIONS: dict[str, Function] = {
    **{name: numeric.rowwise(function) for name, function in _ROWWISE.items()},
    "I": lambda context, x: x,
    "c": numeric.combine,
    "seq": operators.sequence,
    "is.element": operators.is_element,
    "log": numeric.log,
    "round": numeric.round_,
    "pmin": numeric.parallel(np.minimum),
    "pmax": numeric.parallel(np.maximum),
    "ifelse": numeric.ifelse,
    **dict.fromkeys(["as.numeric", "as.double", "float"], numeric.as_numeric),
    **dict.fromkeys(["as.integer", "int"], numeric.as_integer),
    "as.logical": lambda context, x: v.logical(v.elementwise(np.positive, x)),
    "as.character": numeric.as_character,
    "mean": numeric.summary(np.mean),
    "median": numeric.summary(np.median),
    "var": numeric.summary(numeric.variance),
    "sd": numeric.summary(lambda sample: np.sqrt(numeric.variance(sample))),
    "quantile": numeric.quantile,
    "min": numeric.pooled_summary(np.min),
    "max": numeric.pooled_summary(np.max),
    "sum": numeric.pooled_summary(np.sum),
    "range": numeric.pooled_summary(lambda sample: (sample.min(), sample.max())),
}
CONSTANTS: dict[str, Value] = {"T": True, "F": False, "pi": np.pi}


def own_name(function: str) -> str:
    """A function's name without the R package that holds it."""
    package, _, name = function.rpartition("::")
    return name if package in ("base", "stats", "splines") else function


def call(
    name: str, function: Function, context: Context, arguments: list[Value], keywords: tuple[str, ...]
) -> Value:
    """Call one of our functions. As in R, a keyword may be shortened, and takes its place first."""
    signature, given = _signature(function), list(zip(keywords, arguments, strict=True))
    named = {_parameter(name, _keywords(function), keyword): value for keyword, value in given if keyword}
    if len(named) < sum(map(bool, keywords)):
        raise FormulaError(f"{name}() is given the same argument twice.", code="bad_arguments")
    remaining, ordered = [value for keyword, value in given if not keyword], []
    for parameter in list(signature.parameters.values())[1:]:
        if remaining and parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            ordered.append(named.pop(parameter.name) if parameter.name in named else remaining.pop(0))
    try:
        signature.bind(context, *ordered, *remaining, **named)
    except TypeError as error:
        raise FormulaError(
            f"{name}() takes {listing(_keywords(function))} ({error}).", code="bad_arguments"
        ) from None
    return function(context, *ordered, *remaining, **named)


@cache
def _signature(function: Function) -> inspect.Signature:
    return inspect.signature(function)


def _keywords(function: Function) -> list[str]:
    parameters = list(_signature(function).parameters.values())[1:]
    return [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_POSITIONAL]


def _parameter(function: str, known: list[str], keyword: str) -> str:
    wanted = keyword.lower().replace(".", "_")
    matches = [wanted] if wanted in known else [name for name in known if name.startswith(wanted)]
    if len(matches) != 1:
        takes = f" It takes {listing(known, 10)}." if known else ""
        cure = suggestion(wanted, known) or " To compare, write ==." * (function == "ifelse")
        raise FormulaError(f"{function}() has no argument '{keyword}'.{takes}{cure}", code="bad_arguments")
    return matches[0]
