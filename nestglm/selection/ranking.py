"""How a table scores its models, and the models that it knows only from print."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from nestglm.errors import FitError, NestglmError, warn
from nestglm.notes import Note
from nestglm.results.criteria import criterion_name, information
from nestglm.results.fit import Fit
from nestglm.results.terms import chi_square_tail
from nestglm.selection.likelihood_ratio import LikelihoodRatioTest, compare_nested
from nestglm.spelling import keyword


@dataclass(frozen=True)
class Reported:
    """A model known only from print: its deviance (-2 log L), K and effective sample size."""

    deviance: float
    n_params: int
    n_eff: float | None = None

    def __post_init__(self) -> None:
        counted = isinstance(self.n_params, Integral) and self.n_params >= 0
        if not (is_number(self.deviance) and counted and (self.n_eff is None or is_number(self.n_eff, 0))):
            raise FitError(
                f"{self} can't be. Give a finite deviance, a whole K and a sample size above 0.",
                code="bad_reported_model",
            )


Entry = Fit | Reported | NestglmError


@compare_nested.register
def _compare_reported(smaller: Reported, larger: object) -> LikelihoodRatioTest:
    if not isinstance(larger, Reported) or larger.n_eff != smaller.n_eff:
        raise FitError(
            "A Reported model can be tested only against another with the same sample size.",
            code="different_data",
        )
    statistic, df = smaller.deviance - larger.deviance, larger.n_params - smaller.n_params
    if statistic < 0 or df < 1:
        raise FitError(
            "The second model needs more parameters and a lower deviance. Give the smaller first.",
            code="not_nested",
        )
    text = "The models are known only from print, so it is assumed that they are nested, with no boundary."
    notes = (Note(text, "nesting_assumed"),)
    warn(notes)
    names = (f"K = {model.n_params}" for model in (smaller, larger))
    return LikelihoodRatioTest(statistic, df, chi_square_tail(statistic, df), next(names), next(names), notes)


def is_number(value: object, above: float = -math.inf) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < math.inf


def check_distance(name: str, value: object) -> None:
    """A distance from the best model, in units of the criterion."""
    if not (isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0):
        raise FitError(
            f"{keyword(name, value)} is not a distance from the best model. Give a number from 0 up, such as 2.",
            code="bad_option",
            option=name,
        )


@dataclass(frozen=True)
class Ranking:
    """`is_estimated` says that `c_hat` came from the models, and not from the user.

    In a table that is `dredged`, twins share their weight. `independent_terms` says that no term follows from
    others, so that one model is nested in another only if its terms are.
    """

    criterion: str
    c_hat: float
    n: float | None
    is_estimated: bool = False
    dredged: bool = False
    independent_terms: bool = False

    @classmethod
    def checked(cls, criterion: str, c_hat: float, n: float | None) -> "Ranking":
        if not is_number(c_hat) or c_hat < 1:
            raise FitError(
                f"{keyword('c_hat', c_hat)} can't be used. Give a number of at least 1; for an estimate below 1, "
                "use 1.",
                code="bad_option",
                option="c_hat",
            )
        if n is not None and not is_number(n, 0):
            raise FitError(
                f"{keyword('n', n, 'fit')} is not a sample size. Give a number above 0.",
                code="bad_option",
                option="n",
            )
        return cls(criterion_name(criterion, c_hat), c_hat, n)

    def score(self, model: Fit | Reported) -> float:
        size = self.n or model.n_eff
        if size is None and not self.criterion.endswith("AIC"):
            raise FitError(
                f"{self.criterion} needs a sample size. Give {keyword('n', scope='fit')}, or n_eff in each "
                "Reported.",
                code="no_sample_size",
            )
        return information(self.criterion, model.deviance / self.c_hat, model.n_params, size or math.inf)
