"""Odds ratios of daily survival, or hazard ratios, from the coefficients."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, listing, suggestion
from nestglm.fitting.solution import Solution
from nestglm.model.links import LINKS
from nestglm.notes import Note
from nestglm.prediction.estimates import Members, weighty
from nestglm.prediction.quantity import Quantity, Working
from nestglm.prediction.queries import Query
from nestglm.spelling import call, keyword

# For a parameter and its link: what a coefficient is the log of a ratio of, and its sign.
_RATIOS = {("dsr", "logit"): ("odds", 1), ("dsr", "loglog"): ("hazard", -1), ("alpha", "log"): ("hazard", 1)}


class OddsQuery(Query):
    """A row for each column of a term that enters once and linearly, in every model of any weight."""

    def __init__(self, members: Members, per: Mapping[str, float] | None) -> None:
        heavy = [solution for _, solution in weighty(members)]
        kinds = {_ratio_of(solution)[1] for solution in heavy}
        if len(kinds) > 1:
            raise _refusal("These models have different links")
        found = [_columns(solution) for solution in heavy]
        others = list(dict.fromkeys(term for _, own in found for term in own))
        columns = {column: term for own, _ in found for column, term in own.items() if term not in others}
        if not columns:
            raise _refusal("No term enters the model once and linearly")
        if not isinstance(per := {} if per is None else per, Mapping):
            raise FitError(
                f"{keyword('per', per)} is not understood. Give a dict, as {{'cover': 10}}.",
                code="bad_option",
                option="per",
            )
        for name, step in per.items():
            if name not in columns or not (isinstance(step, Real) and 0 < abs(step) < np.inf):
                raise FitError(
                    f"{keyword('per')} gives {name!r} the step "
                    f"{step!r}.{suggestion(name, columns) * (name not in columns)} Give "
                    f"a number other than 0, for {listing(list(columns), joint='or')}.",
                    code="bad_option",
                    option="per",
                )
        (kind,) = kinds
        self.grid = pd.DataFrame(
            {"ratio": kind, "per": [float(per.get(name, 1)) for name in columns]},
            pd.Index(columns, name="term"),
        )
        meaning = {
            "odds": "Odds ratios of surviving one day: above 1, survival is better.",
            "hazard": "Hazard ratios of failure, not odds ratios: below 1, survival is better.",
        }
        self.remarks, self.notes = [Note(meaning[kind], f"{kind}_ratios", "info")], []
        if others:
            text = f"No single ratio describes {listing(others)}, which is curved or part of an interaction. {_cure()}"
            self.notes.append(Note(text, "terms_left_out", terms=others))

    def log_ratios(self, solution: Solution) -> Quantity:
        name, _, sign = _ratio_of(solution)
        labels, rows = solution.model.labels, np.zeros((len(self.grid), solution.model.n_params))
        for row, (column, step) in zip(rows, self.grid["per"].items(), strict=True):
            if (name, column) in labels:
                row[labels.index((name, column))] = sign * step
        return _Linear(solution, rows)


class _Linear(Quantity):
    """Multiples of the user's coefficients."""

    scale, link = "real", LINKS["identity"]

    def __init__(self, solution: Solution, rows: Array) -> None:
        self.solution, self._rows, self.notes = solution, rows @ solution.model.to_params, []
        self.unsupported, self.is_certain = np.zeros(len(rows), bool), np.abs(rows).sum(axis=1) == 0
        self.df = np.where(rows != 0, solution.df, np.inf).min(axis=1)
        doubtful = np.array([parameter in solution.withheld for parameter, _ in solution.model.labels])
        self.withheld = np.abs(rows) @ doubtful > 0

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        return Working(self._rows @ (theta - self.solution.correction), self._rows.T)


def _ratio_of(solution: Solution) -> tuple[str, str, int]:
    request = solution.request
    name, *others = request.spec.mean_parameters
    key = name, request.spec.parameters[name].link.name
    if (
        key not in _RATIOS
        or name not in request.sides
        or any(request.sides[n].terms for n in others if n in request.sides)
    ):
        raise _refusal(
            f"The coefficients of '{request.formula}' are not logarithms of odds ratios or hazard ratios"
        )
    return name, *_RATIOS[key]


def _columns(solution: Solution) -> tuple[dict[str, str], list[str]]:
    """The columns that have a ratio, each with its term; and the other terms."""
    name = _ratio_of(solution)[0]
    side, learned = solution.request.sides[name], solution.model.learned[name]
    spans, scope = solution.problem.spans, solution.request.scope
    uses = [
        {spans.clock_of(v) if v == "age_block" else v for v in side.term_variables(term, spans, scope)}
        for term in side.terms
    ]
    columns, others = dict[str, str](), []
    for term, own, block in zip(side.terms, uses, learned.encoder.blocks[side.intercept :], strict=True):
        (part, *more), shared = block.product, sum(bool(own & other) for other in uses) > 1
        has_reference = part.coding is None or all("[T." in column for column in block.names)
        if more or shared or part.is_basis or not has_reference:
            others.append(term.label)
        else:
            named = zip(learned.encoder.columns, learned.encoder.column_terms, strict=True)
            columns |= {column: of for column, of in named if of == term.label and column in learned.kept}
    return columns, others


def _cure() -> str:
    return "Compare two settings with " + call("odds contrast", "contrast(kind='odds')") + "."


def _refusal(reason: str) -> FitError:
    return FitError(f"{reason}. {_cure()}", code="no_odds_ratios")
