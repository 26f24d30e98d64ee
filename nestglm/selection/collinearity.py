"""How far a model's terms repeat each other."""

from itertools import combinations

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, listing
from nestglm.fitting.problem import Problem
from nestglm.formula import Term
from nestglm.notes import Note
from nestglm.results.fit import Fit
from nestglm.results.terms import spans_of, term_rows
from nestglm.selection.frames import by_term


def vif(fit: Fit) -> pd.DataFrame:
    """Each term's generalised variance inflation factor, among the terms of its own parameter.

    `adjusted` is `GVIF ** (1 / (2 df))`, the factor by which collinearity lengthens the term's limits.
    """
    if not isinstance(fit, Fit):
        raise FitError(
            f"vif takes a fit, not a {type(fit).__name__}. For a table, give it table.best.",
            code="wrong_type",
        )
    solution = fit._solution
    solution.require_converged("it has no variances to compare")
    if smooths := solution.request.smooths:
        raise FitError(
            f"vif can't measure the smooth {smooths[0]}. Fit the model with its covariates as straight terms.",
            code="not_combinable",
            parts=["vif", "smooth"],
        )
    spread, rows, notes = solution.model_covariance, {}, []
    errors = solution.errors_under(spread)
    for name, side in solution.request.sides.items():
        learned, own = (
            solution.model.learned[name],
            {term.label: term_rows(solution, name, term) for term in side.terms},
        )
        columns = [row for term in own.values() for row in term]
        if aliased := [column for column in learned.encoder.columns if column not in learned.kept]:
            raise FitError(
                f"In {name}, {listing(aliased)} follows from the other columns, so its variance is inflated without "
                "limit. Drop its term, or one that it repeats.",
                code="aliased",
            )
        if unknown := [solution.model.labels[row][1] for row in columns if np.isnan(errors[row])]:
            raise FitError(
                f"In {name}, {listing(unknown)} has no standard error to inflate. See the fit's notes.",
                code="no_standard_error",
            )
        root = solution.model.to_params @ spread.root
        for label, inside in own.items():
            if inside:
                outside = [row for row in columns if row not in inside]
                log_gvif = _log_det(root[inside]) + _log_det(root[outside]) - _log_det(root[columns])
                rows[name, label] = [np.exp(log_gvif), len(inside), np.exp(log_gvif / (2 * len(inside)))]
        if side.terms[1:] and not side.intercept:
            notes.append(
                Note(
                    f"{name} has no intercept, so its factors also count the terms' overlap with a constant.",
                    "vif_without_intercept",
                    parameter=name,
                )
            )
        if any(len(term.factors) > 1 for term in side.terms):
            notes.append(
                Note(
                    f"{name} has an interaction, which inflates the factors of its parts unless they are centred.",
                    "vif_with_interaction",
                    parameter=name,
                )
            )
    if not rows:
        raise FitError(f"'{fit.formula}' has no terms, so nothing can be collinear.", code="no_terms")
    return by_term(rows, ["GVIF", "df", "adjusted"], notes)


def _log_det(root: Array) -> float:
    """Of `root @ root.T`, without squaring it."""
    return float(2 * np.log(np.abs(np.diag(np.linalg.qr(root.T, mode="r")))).sum()) if len(root) else 0.0


def correlations(problem: Problem, parameter: str) -> dict[tuple[Term, Term], float]:
    """For each two main effects with no variable in common, the largest correlation of their columns' mixtures."""
    side, spans = problem.request.sides[parameter], spans_of(problem, parameter)
    encoder = problem.model.learned[parameter].encoder
    values, found = encoder.values(spans), {}
    places = {term: place for place, term in enumerate(side.terms, side.intercept) if len(term.factors) == 1}
    variables = {term: side.term_variables(term, spans, problem.request.scope) for term in places}
    for pair in combinations(places, 2):
        if set(variables[pair[0]]).isdisjoint(variables[pair[1]]):
            by_day = any(encoder.blocks[places[term]].daily for term in pair)
            rows = spans.census([name for term in pair for name in variables[term]], by_day)
            one, other = (
                _axes(encoder.build(spans, values, (places[term],), by_day)[:, rows]) for term in pair
            )
            found[pair] = min(float(np.linalg.svd(one @ other.T, compute_uv=False).max(initial=0)), 1.0)
    return found


def _axes(columns: Array) -> Array:
    """Orthonormal rows that span the centred columns."""
    columns = columns[np.ptp(columns, axis=1) > 0]
    centred = columns - columns.mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(
        centred / np.linalg.norm(centred, axis=1, keepdims=True), full_matrices=False
    )
    return axes[sizes > 1e-9]
