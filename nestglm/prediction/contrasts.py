"""Differences and ratios of survival or of success, between the levels of one variable or of two."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FitError, listing, suggestion
from nestglm.fitting.profile import profile_limits
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.combinations import Combination, Kind
from nestglm.prediction.estimates import Estimates, Members, Scale, weighty, without_limits
from nestglm.prediction.grid import At, cross, given_grid, row_sets
from nestglm.prediction.needs import Needs
from nestglm.prediction.quantity import Quantity
from nestglm.spelling import keyword


def levels_crossed(members: Members, needs: Needs, variables: Sequence[str], at: At) -> pd.DataFrame:
    """The rows of `at`, crossed with the levels of each compared variable that it leaves out."""
    levels, given = dict(needs.levels), given_grid(needs, at)[0]
    for factor in (factor for _, solution in members for factor in solution.problem.factors):
        if factor.name in variables and factor.name not in needs.variables:
            levels.setdefault(factor.name, factor.labels.tolist())
    clocks = {needs.fitted.clock_of(name) for name in needs.variables} - {None}
    for variable in variables:
        if variable not in (*needs.variables, *levels) and needs.clock(variable) not in clocks:
            raise FitError(
                f"Survival does not depend on '{variable}' in this model.{suggestion(variable, needs.variables)} "
                f"It depends on {listing(needs.variables) or 'no variable'}.",
                code="not_in_model",
                variable=variable,
            )
        if variable not in (*levels, *given) and variable in needs.fitted.covariates:
            # A treatment is often coded as 0 and 1.
            values = np.unique(needs.fitted.values(variable).dropna())
            levels |= {variable: values.tolist()} if len(values) == 2 else {}
        follows_age = needs.driver(variable) and any(needs.clock(name) == "age" for name in given)
        if variable in levels and variable not in given and not follows_age:
            given = cross(given, variable, levels[variable])
    return given


def paired(
    grid: pd.DataFrame, variables: Sequence[str], derived: Sequence[str]
) -> tuple[pd.DataFrame, Array, Array]:
    """The rows to show, and the cells of `grid` that each compares, with their signs, as terms by rows.

    `derived` columns follow from the others.
    """
    cells, signs, shown = np.arange(len(grid))[None], np.ones((1, 1)), grid
    for variable in variables:
        earlier, later = _pairs(shown.drop(columns=list(derived)), variable)
        versus = {
            "versus" if len(variables) == 1 else f"{variable}_versus": shown[variable].to_numpy()[earlier]
        }
        shown = (
            shown[[*shown.columns.drop(variable), variable]]
            .iloc[later]
            .reset_index(drop=True)
            .assign(**versus)
        )
        cells, signs = np.vstack([cells[:, later], cells[:, earlier]]), np.vstack([signs, -signs])
    return shown, cells, signs


def _pairs(grid: pd.DataFrame, variable: str) -> tuple[Array, Array]:
    """The rows that differ in `variable` alone."""
    if variable in grid and len(grid) * grid[variable].nunique() > 2 * limits.PREDICTION_ROWS:
        raise FitError(
            f"There are too many pairs of '{variable}' to compare. Give fewer values in "
            f"{keyword('at', scope='predict')}.",
            code="too_large",
            limit="PREDICTION_ROWS",
        )
    sets = row_sets(grid, [variable]) if variable in grid else []
    pairs = np.hstack(
        [np.empty((2, 0), np.intp), *(rows[np.array(np.triu_indices(len(rows), 1))] for rows in sets)]
    )
    if not pairs.size:
        raise FitError(
            f"There is nothing to compare. Give two or more values, as {keyword('at', {variable: [1, 2]}, 'predict')}.",
            code="nothing_to_compare",
            variable=variable,
        )
    return pairs[0], pairs[1]


class Contrast(Combination):
    """The later cells less, or over, the earlier."""

    def __init__(
        self, base: Quantity, cells: Array, signs: Array, kind: Kind, variables: Sequence[str]
    ) -> None:
        scale: Scale = "difference" if len(variables) == 1 else "double difference"
        if kind == "odds" and base.scale != "probability":
            raise FitError(
                "A rate that may pass 1 has no odds. Take a ratio.",
                code="not_combinable",
                parts=["odds", "quasipoisson"],
            )
        scale = "positive" if kind != "difference" else scale if base.scale == "probability" else "real"
        super().__init__(base, cells, signs, kind, scale)
        self._variables = variables

    def wald(self, alpha: float) -> Estimates:
        """Groups whose spread is estimated as 0 differ by exactly 0, which is no measure of how well that is known."""
        solution, estimates = self.solution, super().wald(alpha)
        compared = (
            [name for name in self._variables if name not in solution.model.variables]
            if self.uses_effects
            else []
        )
        terms = [term for term in solution.model.random.terms if set(term.term.columns) & set(compared)]
        if not terms or any(solution.theta[term.at].any() for term in terms):
            return estimates
        term = terms[0]
        upper = (
            profile_limits(solution, solution.model.rows_of(term)[0], alpha)[1]
            if len(term.at) == 1
            else np.nan
        )
        bound = f", though the data allow one of up to {upper:.2f}" if np.isfinite(upper) else ""
        self.notes.append(
            Note(
                f"The standard deviation of {term.text} is estimated as 0{bound}. So its groups come out alike, and "
                f"their contrasts have no confidence interval. Compare them with factor({compared[0]}) as a term, or "
                "in the posterior.",
                "contrast_sd_zero",
                term=term.text,
                upper=upper,
            )
        )
        self.withheld = True
        return without_limits(estimates, True)


def interaction_notes(members: Members, variables: Sequence[str]) -> list[str]:
    def has_both(solution: Solution) -> bool:
        terms = (term for side in solution.request.sides.values() for term in side.terms)
        return any(set(variables) <= {name for node in term.nodes for name in node.names} for term in terms)

    if len(variables) < 2 or any(has_both(solution) for _, solution in weighty(members)):
        return []
    text = (
        f"The model has no interaction of {listing(variables)}, so this comes from the curve of the link alone, and "
        f"does not show whether the effect of one depends on the other. Fit {' * '.join(variables)}."
    )
    return [Note(text, "no_interaction", variables=list(variables))]
