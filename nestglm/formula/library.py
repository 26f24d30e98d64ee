"""The functions and constants that every formula has, by name."""

from collections.abc import Callable
from functools import partial

from nestglm.expressions import functions
from nestglm.expressions.context import Context
from nestglm.expressions.values import Value
from nestglm.formula import bases, factors, smooths
from nestglm.formula.contrasts import CONTRAST_NAMES, Contrast, contrast_call


def _contrast(name: str) -> Callable[..., Contrast]:
    def make(context: Context, n: Value = None, base: Value = None, *, reference: Value = None) -> Contrast:
        return contrast_call(name, n, base=base, reference=reference)

    return make


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **functions.FUNCTIONS,
    **{name: _contrast(name) for name in CONTRAST_NAMES},
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "ordered": factors.ordered,
    "C": factors.categorical,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "scale": bases.scale,
    "center": bases.center,
    "standardize": bases.standardize,
    "poly": bases.poly,
    "s": smooths.smooth,
    "bs": bases.bs,
    "ns": bases.ns,
    "cr": partial(bases.regression_spline, "cr"),
    "cc": partial(bases.regression_spline, "cc"),
}
CONSTANTS: dict[str, Value] = {
    **functions.CONSTANTS,
    **{name: Contrast.named(name) for name in CONTRAST_NAMES},
}
# Functions whose first argument is taken as levels, whatever its type.
FACTOR_MAKERS = ("factor", "as.factor", "ordered", "C", "relevel", "interaction", "as.character")

NOT_OFFERED = {
    "is.na": "Rows that lack a variable are left out before the formula is evaluated: fill the column first.",
    "offset": "An offset is a term of its own, as in x + offset(z).",
    **dict.fromkeys(["te", "ti", "t2"], "Use s(x, y) for two variables in one unit, or else s(x) + s(y)."),
    "shared": "An effect that all causes share is written risk ~ shared(1|year).",
}
