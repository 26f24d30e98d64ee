"""The forms that a prior may take, written as in Stan."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from nestglm.errors import FitError, suggestion

AT_MEANS = " at mean covariates"
_WRITTEN = re.compile(rf"\s*(\w+)\s*\(([^()]*)\)({AT_MEANS})?\s*")

# Each gives the log density, less a constant, and its slope.
_Form = Callable[..., tuple[float, float]]


def _normal(x: float, mean: float, sd: float) -> tuple[float, float]:
    z = (x - mean) / sd
    return -z * z / 2, -z / sd


def _student_t(x: float, df: float, mean: float, scale: float) -> tuple[float, float]:
    z = (x - mean) / scale
    return -(df + 1) / 2 * math.log1p(z * z / df), -(df + 1) * z / (scale * (df + z * z))


_FORMS: dict[str, tuple[tuple[str, ...], _Form]] = {
    "normal": (("mean", "sd"), _normal),
    "student_t": (("df", "mean", "scale"), _student_t),
    "cauchy": (("median", "scale"), lambda x, median, scale: _student_t(x, 1, median, scale)),
    "exponential": (("rate",), lambda x, rate: (-rate * x, -rate)),
    "uniform": (("lower", "upper"), lambda x, lower, upper: (0.0, 0.0)),
}
_POSITIVE = ("sd", "df", "scale", "rate")


@dataclass(frozen=True)
class Prior:
    """With `at_means`, it is an intercept's, and holds for the predictor with its columns at their means."""

    form: str
    arguments: tuple[float, ...]
    at_means: bool = False

    @classmethod
    def parse(cls, text: object, place: str) -> "Prior":
        written = _WRITTEN.fullmatch(text) if isinstance(text, str) else None
        if written is None or written[1] not in _FORMS:
            raise FitError(
                f"The prior for {place}, {text!r}, is not known.{suggestion(written and written[1], _FORMS)} "
                f"Write one of {', '.join(map(_usage, _FORMS))}, as in 'normal(0, 2.5)'.",
                code="bad_prior",
            )
        form, names = written[1], _FORMS[written[1]][0]
        try:
            arguments = tuple(float(number) for number in written[2].split(","))
        except ValueError:
            arguments = ()
        if len(arguments) != len(names) or not all(map(math.isfinite, arguments)):
            raise FitError(
                f"The prior for {place}, {text!r}, needs a number for each of {_usage(form)}.",
                code="bad_prior",
            )
        for name, value in zip(names, arguments, strict=True):
            if name in _POSITIVE and value <= 0:
                raise FitError(
                    f"The prior for {place}, {text!r}, has the {name} {value:g}. Give one above 0.",
                    code="bad_prior",
                )
        if form == "uniform" and arguments[0] >= arguments[1]:
            raise FitError(
                f"The prior for {place}, {text!r}, allows no value. Give the lower end first.",
                code="bad_prior",
            )
        return cls(form, arguments, bool(written[3]))

    @property
    def support(self) -> tuple[float, float]:
        if self.form == "uniform":
            return self.arguments[0], self.arguments[1]
        return 0 if self.form == "exponential" else -math.inf, math.inf

    def log_density(self, x: float) -> tuple[float, float]:
        """Less a constant, and with its slope."""
        return _FORMS[self.form][1](x, *self.arguments)

    def __str__(self) -> str:
        return (
            f"{self.form}({', '.join(f'{value:.4g}' for value in self.arguments)}){AT_MEANS * self.at_means}"
        )


def _usage(form: str) -> str:
    return f"{form}({', '.join(_FORMS[form][0])})"
