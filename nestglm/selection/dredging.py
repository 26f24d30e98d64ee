"""Every sub-model of a formula, ranked."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

from nestglm import limits
from nestglm.errors import FitError, listing
from nestglm.fitting.problem import set_up
from nestglm.fitting.request import Request
from nestglm.formula import Side, Term, named_terms
from nestglm.notes import Note
from nestglm.readers.api import read
from nestglm.results.fit import Fit
from nestglm.selection.candidates import fit_on_shared_rows, shared_rows, tabulate
from nestglm.selection.collinearity import correlations
from nestglm.selection.ranking import Ranking
from nestglm.selection.table import AICTable
from nestglm.spelling import keyword


def dredge(
    formula: Any,
    data: Any,
    keep: Sequence[str] | str = (),
    n_jobs: int = 1,
    *,
    criterion: str = "AICc",
    c_hat: float = 1,
    n: float | None = None,
    max_correlation: float | None = None,
    **fit_options: Any,
) -> AICTable:
    """Rank every sub-model in which an interaction comes with its parts.

    `keep` lists terms that every model has: `"age"` for any parameter, or `"rho ~ age"` for one. No model has two
    terms whose correlation, of either sign, passes `max_correlation`.
    """
    ranking, full = Ranking.checked(criterion, c_hat, n), Request.parse(formula, **fit_options)
    if max_correlation is not None and not (
        isinstance(max_correlation, Real) and 0 < float(max_correlation) <= 1
    ):
        raise FitError(
            f"{keyword('max_correlation', max_correlation)} can't be used. Give a number above 0 and up to 1.",
            code="bad_option",
            option="max_correlation",
        )
    texts = [keep] if isinstance(keep, str) else keep
    kept = [place for text in texts for place in named_terms(text, full.written, keyword("keep"))]
    study = read(data)
    problem = None if max_correlation is None else set_up(full, shared_rows([full], study)[0])
    choices, total, notes = {}, 1, []
    for name, side in full.written.items():
        apart: dict[tuple[Term, Term], float] = {}
        if problem is not None and max_correlation is not None:
            # `risk` stands for each cause that has no formula of its own, and they have the same columns.
            own = (
                name
                if name in problem.request.sides
                else next(k for k, s in problem.request.sides.items() if s == side)
            )
            apart = {pair: r for pair, r in correlations(problem, own).items() if r > max_correlation}
        if pairs := [f"{a.label} and {b.label} ({r:.2f})" for (a, b), r in apart.items()]:
            notes.append(
                Note(
                    f"In {name}, these correlated terms are never together: {'; '.join(pairs)}.",
                    "kept_apart",
                    "info",
                    parameter=name,
                    pairs=pairs,
                )
            )
        subsets = _subsets(
            side, [term for own, term in kept if own == name], apart, limits.DREDGE_MODELS // total
        )
        if not subsets:
            raise FitError(
                f"{keyword('keep')} needs terms that {keyword('max_correlation')} keeps apart: "
                f"{listing(pairs)}. Change one.",
                code="kept_terms_correlated",
            )
        choices[name], total = [side.with_terms(terms) for terms in subsets], total * len(subsets)
    requests = (
        full.with_sides(dict(zip(choices, sides, strict=True))) for sides in product(*choices.values())
    )
    named = {request.formula: request for request in requests}
    entries = fit_on_shared_rows(named, study, n_jobs, are_neighbours=True)
    if isinstance(largest := list(entries.values())[-1], Fit):
        problem = problem or largest._solution.problem
    is_full_rank = problem is not None and all(
        len(own.kept) == len(own.encoder.columns) for own in problem.model.learned.values()
    )
    return tabulate(entries, replace(ranking, dredged=True, independent_terms=is_full_rank), notes)


def _subsets(
    side: Side, kept: Sequence[Term], apart: Collection[tuple[Term, Term]], most: int
) -> list[list[Term]]:
    """In the order of binary counting, so that each comes after all that it contains."""
    subsets: list[list[Term]] = [[]]
    for term in sorted(side.terms, key=lambda term: len(term.factors)):
        parts = [other for other in side.terms if other.factors < term.factors]
        rivals = {one for one, other in apart if other == term}
        extended = [
            [*own, term] for own in subsets if all(part in own for part in parts) and rivals.isdisjoint(own)
        ]
        subsets = extended if any(term.factors <= other.factors for other in kept) else subsets + extended
        if len(subsets) > most:
            raise FitError(
                f"The formula has more than {limits.DREDGE_MODELS:,} sub-models, which is the limit. Drop some "
                f"terms, or hold some in every model with {keyword('keep')}.",
                code="too_many_models",
            )
    return subsets
