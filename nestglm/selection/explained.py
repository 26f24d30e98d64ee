"""How much of the variation a model explains: Nagelkerke's R squared, and the analysis of deviance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import FitError, listing, warn
from nestglm.export import Exportable
from nestglm.fitting.problem import set_up
from nestglm.fitting.request import Request
from nestglm.fitting.solution import Solution, solve
from nestglm.formula import Term
from nestglm.notes import Note
from nestglm.results.fit import Fit
from nestglm.results.revision import refit_request
from nestglm.results.terms import spans_of
from nestglm.selection.comparable import same_intervals
from nestglm.selection.nesting import is_nested

SMALL_BY_NATURE = Note(
    "Nagelkerke's R squared is near 0.01 even for strong effects, because the fate of a nest on a single day is "
    "nearly unpredictable. Judge an effect by the success that it implies.",
    "r_squared_is_small",
    "info",
)


def r_squared(fit: Fit) -> float:
    """Nagelkerke's R squared of a model of nests, against ``dsr ~ 1``, with the effective sample size.

    It is near 0.01 even for strong effects, and a warning says so. For a covariate of years or sites, `anodev`
    gives a share that is easier to read.
    """
    solution = _solution(fit, "r_squared")
    spec = solution.request.spec
    if fit.study.is_counts or spec.has_causes or spec.has_detection:
        raise FitError(
            f"Nagelkerke's R squared is for the survival of whole nests, and '{fit.formula}' is a model of "
            f"{'competing risks' if spec.has_causes else 'counts'}. Compare it with others by AIC.",
            code="not_nests",
        )
    constant = solve(Request.parse("dsr ~ 1"), fit.study)
    null = -2 * constant.log_likelihood
    if not 0 < fit.study.losses < fit.study.n_eff:
        raise FitError("Every day had the same outcome, so there is nothing to explain.", code="no_variation")
    warn([SMALL_BY_NATURE])
    return math.expm1((fit.deviance - null) / fit.n_eff) / math.expm1(-null / fit.n_eff)


@dataclass(frozen=True, repr=False, eq=False)
class AnalysisOfDeviance(Exportable, Displayed):
    """The share of the variation among groups that a covariate explains, with its F test.

    Attributes
    ----------
    r_squared : float
        The covariate's share of the deviance among the groups.
    statistic, pvalue : float
        F, and its probability if the covariate has no effect.
    df : tuple of int
        The degrees of freedom of the covariate, and of what it leaves among the groups.
    """

    r_squared: float
    statistic: float
    df: tuple[int, int]
    pvalue: float
    formulas: tuple[str, str, str]
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The share explained and its F test, as one row."""
        columns = {"r_squared": self.r_squared, "statistic": self.statistic}
        return pd.DataFrame([columns | {"df": self.df[0], "df_groups": self.df[1], "pvalue": self.pvalue}])

    def parts(self) -> Sequence[Part]:
        constant, covariate, full = self.formulas
        title = f"Analysis of deviance of {covariate}, between {constant} and {full}"
        return [title, self.to_frame(), *note_lines(self.notes)]


def anodev(constant: Fit, covariate: Fit, full: Fit) -> AnalysisOfDeviance:
    """Program MARK's analysis of deviance, for a covariate of years, sites or other groups.

    Its F test takes the groups as the replicates, where a likelihood-ratio test assumes that the covariate leaves
    nothing unexplained among them.

    Parameters
    ----------
    constant, covariate, full : Fit
        Three fits to the same intervals, such as ``dsr ~ 1``, ``dsr ~ rain`` and ``dsr ~ factor(year)``. Any
        other terms must be in all three.
    """
    from scipy.special import fdtrc

    fits = constant, covariate, full
    small, middle, large = (_solution(fit, "anodev") for fit in fits)
    for fit in fits:
        if fit._solution.request.method is not None:
            raise FitError(
                f"The analysis of deviance takes fixed effects only, and '{fit.formula}' has random effects or "
                "smooths. Give the groups as a factor, as in factor(year).",
                code="not_combinable",
                parts=["anodev", "random effects"],
            )
        if not same_intervals(fit.study, full.study, large.request.spec.has_causes):
            raise FitError(
                f"'{fit.formula}' and '{full.formula}' were fitted to different data, perhaps because of missing "
                "values. Fit all three in one aic_table, which uses the rows that they share.",
                code="different_data",
            )
    if not (
        small.model.n_params < middle.model.n_params and is_nested(small, middle) and is_nested(small, large)
    ):
        raise FitError(
            f"'{constant.formula}' must be nested in the other two models, and have fewer parameters. Give the "
            "constant model, then the covariate's, then the one with a rate for each group.",
            code="not_nested",
        )
    _require_groups(small, middle, large)
    df = middle.model.n_params - small.model.n_params, large.model.n_params - middle.model.n_params
    if not df[1]:
        raise FitError(
            f"'{covariate.formula}' has as many parameters as there are groups, so nothing is left to test it "
            "against. Use fewer covariates, or more groups.",
            code="no_residual_groups",
        )
    explained = max(constant.deviance - covariate.deviance, 0.0)
    left = max(covariate.deviance - full.deviance, 0.0)
    if explained + left < 1e-8:
        raise FitError("The groups do not differ, so there is nothing to explain.", code="no_variation")
    statistic = explained / df[0] / (left / df[1]) if left else math.inf
    formulas = constant.formula, covariate.formula, full.formula
    share = explained / (explained + left)
    return AnalysisOfDeviance(share, statistic, df, float(fdtrc(*df, statistic)), formulas)


def _solution(fit: Fit, purpose: str) -> Solution:
    if not isinstance(fit, Fit):
        raise FitError(
            f"{purpose} takes fits, not a {type(fit).__name__}. From a table, take table.best or table[name].",
            code="wrong_type",
        )
    fit._solution.require_converged("its deviance can't be used")
    if not fit._solution.request.spec.has_likelihood:
        raise FitError(
            f"The {fit.family.name} family has no likelihood, so {purpose} has no deviance to divide.",
            code="no_likelihood",
            family=fit.family.name,
        )
    return fit._solution


def _beyond(solution: Solution, other: Solution) -> list[tuple[str, Term]]:
    known = {(name, term.factors) for name, side in other.request.sides.items() for term in side.terms}
    sides = solution.request.sides.items()
    return [(name, term) for name, side in sides for term in side.terms if (name, term.factors) not in known]


def _require_groups(small: Solution, middle: Solution, large: Solution) -> None:
    """The largest model must add groups alone, within each of which the covariate is constant."""
    request, added, groups = large.request, _beyond(middle, small), _beyond(large, middle)
    is_constant = is_nested(middle, large)
    if is_constant and groups and len(groups) < len(_beyond(large, small)):
        # The largest model repeats the covariate, which must then add nothing to the groups.
        shared = {(name, term.factors) for name, term in added}
        sides = {
            name: side.with_terms([term for term in side.terms if (name, term.factors) not in shared])
            for name, side in request.sides.items()
        }
        is_constant = (
            set_up(refit_request(request, sides), large.study).model.n_params == large.model.n_params
        )
    if not is_constant:
        raise FitError(
            f"{listing([term.label for _, term in added])} varies within the groups of '{request.formula}'. The "
            "analysis of deviance is for a covariate with one value in each group. Test this one with lrt.",
            code="varies_within_groups",
        )
    for name, term in groups:
        variables = request.sides[name].term_variables(term, spans_of(large.problem, name), request.scope)
        if not set(variables) <= set(large.model.learned[name].encoder.levels):
            raise FitError(
                f"The last model must have a rate for each group, but {term.label} is not a factor. For years, "
                "write factor(year). Put any other term in all three models.",
                code="not_groups",
                term=term.label,
            )
