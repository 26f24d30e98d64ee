"""The models of a table, averaged by their weights."""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.confidence import RESULT_COLUMNS, critical_t, critical_z
from nestglm.display import Displayed, Part
from nestglm.errors import FitError, listing
from nestglm.fitting.solution import Solution
from nestglm.formula import Term
from nestglm.notes import Note
from nestglm.prediction.estimates import Members, pooled, weighty
from nestglm.prediction.predictive import Predictive
from nestglm.prediction.success_query import SuccessQuery
from nestglm.results.scales import coefficient_scales
from nestglm.results.terms import spans_of, term_rows
from nestglm.selection.frames import by_term
from nestglm.spelling import keyword
from nestglm.study.study import Study

if TYPE_CHECKING:
    from nestglm.selection.table import AICTable

_INTERCEPT = Term("Intercept", frozenset())
_MOST_OF_THE_WEIGHT = 0.5


class _Held(NamedTuple):
    """A term as one model has it. `rows` gives the place of each column's coefficient, whatever its spelling."""

    label: str
    variables: frozenset[str]
    rows: dict[tuple[str, ...], int]


_Terms = dict[frozenset[str], _Held]


class Average(Predictive, Displayed):
    """Predictions and coefficients averaged over a table's models, with the unconditional variance."""

    def __init__(self, table: "AICTable") -> None:
        self.table = table
        self._weighted = [member for member in table._weighted("average") if member[0] > 0]
        # Robust errors allow for overdispersion already.
        self._inflation = np.array(
            [1 if one.request.cov == "robust" else table.c_hat for _, one in self._weighted]
        )
        self._c_hat = float(self._inflation.max())

    @property
    def _members(self) -> Members:
        return self._weighted

    @property
    def study(self) -> Study:
        """The study to which the models were fitted."""
        return self.table.best.study

    def _heaviest(self, most: int) -> tuple["Average", float]:
        """The average of at most so many models, less those of negligible weight; and the weight that they hold."""
        kept, lighter = weighty(self._weighted)[:most], copy.copy(self)
        share, places = sum(weight for weight, _ in kept), {id(solution) for _, solution in kept}
        lighter._inflation = self._inflation[[id(solution) in places for _, solution in self._weighted]]
        lighter._weighted = [(weight / share, solution) for weight, solution in kept]
        return lighter, share

    def _pool(self, estimates: Array, errors: Array, alpha: float) -> tuple[Array, Array, Array | float]:
        return super()._pool(estimates, errors * np.sqrt(self._inflation / self._c_hat)[:, None], alpha)

    def coefficients(
        self, kind: str = "full", *, alpha: float = 0.05, standardize: bool = False
    ) -> pd.DataFrame:
        """The averaged coefficients on the link scale, with unconditional standard errors.

        Parameters
        ----------
        kind : {"full", "subset"}
            `"full"` takes 0 where a model lacks the term, and `"subset"` leaves that model out.
        alpha : float
            0.15 gives 85% confidence intervals.
        standardize : bool
            Give each slope per standard deviation of its covariate.
        """
        if kind not in ("full", "subset"):
            raise FitError(
                f"{keyword('kind', kind)} is not known. Use 'full' or 'subset'.",
                code="bad_option",
                option="kind",
            )
        critical_z(alpha)
        solutions = [solution for _, solution in self._weighted]
        # The lightest models decide nothing: each takes part only where it agrees with the others.
        heavy = {id(solution) for _, solution in weighty(self._weighted)}
        deciding = [place for place, solution in enumerate(solutions) if id(solution) in heavy]
        rows, notes, scales = {}, list[str](), dict[int, Array]()
        for name in dict.fromkeys(name for place in deciding for name in solutions[place].request.sides):
            if doubt := _parameter_doubt(name, [solutions[place] for place in deciding]):
                notes.append(Note(f"Left out {name}: {doubt}.", "parameter_not_averaged", parameter=name))
                continue
            models = {
                place: _terms(solution, name)
                for place, solution in enumerate(solutions)
                if id(solution) in heavy or not _parameter_doubt(name, [solutions[0], solution])
            }
            for key in sorted(dict.fromkeys(key for terms in models.values() for key in terms), key=len):
                first = next(place for place, terms in models.items() if key in terms)
                held = models[first][key]
                doubt = _term_doubt(key, [models[place] for place in (first, *deciding)])
                if any(smooth in held.label for smooth in solutions[first].request.smooths):
                    doubt = "a smooth has no one coefficient, so average its predictions"
                if doubt:
                    text = f"Left out {held.label} in {name}: {doubt}."
                    notes.append(Note(text, "term_not_averaged", parameter=name, term=held.label))
                    continue
                alike = {
                    place: terms
                    for place, terms in models.items()
                    if id(solutions[place]) in heavy or not _term_doubt(key, [models[first], terms])
                }
                if standardize and first not in scales:
                    scales[first], said = coefficient_scales(solutions[first])
                    notes += said
                for column, row in held.rows.items():
                    places = {at: t[key].rows[column] if key in t else None for at, t in alike.items()}
                    scale = scales[first][row] if standardize else 1
                    rows[solutions[first].model.labels[row]] = list(
                        scale * self._coefficient(places, kind, alpha)
                    )
        if not rows:
            raise FitError(
                f"No coefficient means the same in all the models. {' '.join(notes)} Average predictions.",
                code="nothing_to_average",
            )
        if unknown := [" ".join(label) for label, row in rows.items() if np.isnan(row[1])]:
            text = f"No average for {listing(unknown)}: a model that carries weight does not determine it."
            notes.append(Note(text, "no_average", coefficients=unknown))
        return by_term(rows, RESULT_COLUMNS, notes)

    def _coefficient(self, rows: Mapping[int, int | None], kind: str, alpha: float) -> Array:
        """Its estimate, error and limits. `rows` has, for each model that takes part, its place in that model."""
        found = []
        for place, row in rows.items():
            weight, one = self._weighted[place]
            if row is not None:
                error = one.standard_errors[row] * self._inflation[place] ** 0.5
                found.append((weight, one.estimates[row], error, one.df[row]))
            elif kind == "full":
                found.append((weight, 0.0, 0.0, np.inf))
        weights, estimates, errors, df = np.array(found).T
        # For the limits, an error that rests on few groups is stretched by its own t.
        z = critical_z(alpha)
        spreads = np.column_stack([errors, errors * critical_t(alpha, df) / z])
        (mean, _), (se, stretched) = pooled(
            list(weights / weights.sum()), estimates[:, None].repeat(2, 1), spreads, 1.0
        )
        return np.array([mean, se, mean - z * stretched, mean + z * stretched])

    def _success_query(self, days: Any, by: Any, at: Any, *rest: Any) -> SuccessQuery:  # type: ignore[override]
        """With a note on any groups that the average draws together."""
        query = super()._success_query(days, by, at, *rest)
        for name in (name for name in query.grid if query.grid[name].nunique() > 1):
            weight = sum(
                weight
                for weight, one in self._weighted
                if name in one.model.variables or any(name in columns for columns in one.request.groups)
            )
            if 0 < weight < _MOST_OF_THE_WEIGHT:
                text = (
                    f"The models with {name} have a weight of only {weight:.3f}, so the average draws its values "
                    f"together. To see how they differ, use a model that has {name}."
                )
                query.notes.append(Note(text, "groups_drawn_together", variable=name, weight=weight))
        return query

    def parts(self) -> Sequence[Part]:
        return [f"Average of {len(self._weighted)} models, by their weights", *self.table.parts()[1:]]


def _parameter_doubt(name: str, solutions: list[Solution]) -> str:
    if any(name not in solution.request.sides for solution in solutions):
        return "only some of the models estimate it"
    if len({solution.request.spec.parameters[name].link.name for solution in solutions}) > 1:
        return "its link differs between the models"
    offsets = {
        frozenset(node.key for node in solution.request.sides[name].offset_nodes) for solution in solutions
    }
    if len(offsets) > 1:
        return "its offsets differ between the models"
    curves = {frozenset(one.request.spec.mean_parameters) & frozenset(one.request.sides) for one in solutions}
    return (
        "the models have different curves" if len(curves) > 1 and any(name in own for own in curves) else ""
    )


def _terms(solution: Solution, name: str) -> _Terms:
    side, spans, found = solution.request.sides[name], spans_of(solution.problem, name), {}
    for term in (_INTERCEPT,) * side.intercept + side.terms:
        variables = side.term_variables(term, spans, solution.request.scope) if term.factors else ()
        rows = term_rows(solution, name, term)
        keys = (tuple(sorted(solution.model.labels[row][1].replace(" ", "").split(":"))) for row in rows)
        found[term.factors] = _Held(term.label, frozenset(variables), dict(zip(keys, rows, strict=True)))
    return found


def _term_doubt(key: frozenset[str], models: list[_Terms]) -> str:
    """Why the term's coefficients don't mean one thing throughout, if they don't."""
    holders = [terms for terms in models if key in terms]
    if len({frozenset(terms[key].rows) for terms in holders}) > 1 or (not key and len(holders) < len(models)):
        return "its columns differ between the models"
    if not key:
        return ""
    variables = holders[0][key].variables

    def relatives(terms: _Terms) -> frozenset[frozenset[str]]:
        return frozenset(other for other, held in terms.items() if held.variables >= variables)

    # A model without the term counts as 0 only if nothing else there stands in for it.
    own = relatives(holders[0])
    if any(relatives(terms) != own if key in terms else not relatives(terms) < own for terms in models):
        return "its variable is in an interaction, a polynomial or another term in only some of the models"
    return ""
