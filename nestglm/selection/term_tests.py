"""Tables of tests: of each term that can be dropped, and of models in sequence."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from nestglm.errors import FitError, NestglmError
from nestglm.fitting.solution import Solution, solve
from nestglm.formula import Side, Term
from nestglm.notes import Note
from nestglm.results.fit import Fit
from nestglm.results.revision import refit_request
from nestglm.results.terms import WaldTest, term_rows, wald_of_rows
from nestglm.selection.comparable import (
    ONE_METHOD,
    by_laplace,
    mixes_methods,
    require_one_kind,
    same_intervals,
)
from nestglm.selection.frames import by_term, noted
from nestglm.selection.likelihood_ratio import LikelihoodRatioTest
from nestglm.selection.nesting import nested_test, shared_c_hat

_TEST = ["statistic", "df", "pvalue"]
_BY_WALD = Note(
    "A quasi-likelihood has no likelihood-ratio test, so these are Wald tests, with robust errors.",
    "wald_tests",
    "info",
)


def drop1(fit: Fit) -> pd.DataFrame:
    """A test of each term and random intercept that can be dropped, on the fit's own intervals.

    `deviance` and `AICc` are those of the model without the term.
    """
    if not isinstance(fit, Fit):
        raise FitError(
            f"drop1 takes a fit, not a {type(fit).__name__}. For a table, give it table.best.",
            code="wrong_type",
        )
    full = fit._solution
    full.require_converged("its terms can't be tested")
    rows, notes, cache = {}, _opening_notes(full), dict[object, object]()
    if len(full.request.random_terms) == 2:
        notes.append(ONE_METHOD)
    for name, side in full.request.sides.items():
        reduced = {t.label: side.with_terms([o for o in side.terms if o is not t]) for t in _droppable(side)}
        reduced |= _without_effects(side)
        for label, smaller in reduced.items():
            test: LikelihoodRatioTest | WaldTest
            try:
                if full.request.spec.has_likelihood:
                    without = _refit(full, {name: smaller}, cache)
                    scores, test = _scores(without)[1:], nested_test(without, full, fit.c_hat)
                else:
                    scores, test = [np.nan] * 2, _wald_beyond({**full.request.sides, name: smaller}, full)
            except NestglmError as error:
                rows[name, label] = [np.nan] * 5
                notes.append(
                    Note(f"No test for {label} in {name}: {error}", "no_test", term=label, cause=error.code)
                )
            else:
                rows[name, label] = [*scores, test.statistic, test.df, test.pvalue]
                notes += test.notes
    return by_term(rows, ["deviance", "AICc", *_TEST], notes)


def anova(*fits: Fit) -> pd.DataFrame:
    """Each model tested against the one before it. Given one fit, its terms are added in turn, as in R."""
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise FitError(
            "anova takes one fit, or several one by one, as in anova(small, larger, largest).",
            code="wrong_type",
        )
    solutions, notes = [fit._solution for fit in fits], _opening_notes(fits[0]._solution)
    require_one_kind(solution.request for solution in solutions)
    if len(solutions) == 1:
        solutions = _built_up(solutions[0])
    if mixes_methods(solution.request for solution in solutions):
        solutions = [by_laplace(solution) for solution in solutions]
        notes.append(ONE_METHOD)
    rows = [[*_scores(solutions[0]), np.nan, np.nan, np.nan]]
    for before, solution in pairwise(solutions):
        if len(fits) == 1 and before.model.n_params == solution.model.n_params:
            rows.append([*_scores(solution), np.nan, 0, np.nan])
            notes.append(
                Note(
                    f"The last term of '{solution.request.formula}' follows from those before it.",
                    "term_adds_nothing",
                )
            )
            continue
        small, large = sorted((before, solution), key=lambda one: one.model.n_params)
        test = _test(small, large, shared_c_hat(fits))
        rows.append([*_scores(solution), test.statistic, test.df, test.pvalue])
        notes += test.notes
    index = pd.Index([solution.request.formula for solution in solutions], name="model")
    return noted(pd.DataFrame(rows, index, ["K", "deviance", "AICc", *_TEST]), notes)


def _without_effects(side: Side) -> dict[str, Side]:
    """The side less each random slope, or less an intercept that has no slope beside it."""
    reduced = {}
    for term in side.random:
        others = tuple(other for other in side.random if other is not term)
        if len(term.slopes) + term.intercept == 1:
            reduced[str(term)] = replace(side, random=others)
            continue
        for slope in term.slopes:
            rest = replace(term, slopes=tuple(other for other in term.slopes if other != slope))
            reduced[f"{slope} in {term}"] = replace(side, random=(*others, rest))
    return reduced


def _opening_notes(solution: Solution) -> list[str]:
    return [] if solution.request.spec.has_likelihood else [_BY_WALD]


def _droppable(side: Side) -> list[Term]:
    """The terms that no other contains."""
    return [term for term in side.terms if not any(term.factors < other.factors for other in side.terms)]


def _refit(full: Solution, changed: dict[str, Side], cache: dict) -> Solution:
    request = replace(refit_request(full.request, changed), laplace=full.request.method == "laplace")
    return solve(request, full.study, cache=cache)


def _built_up(full: Solution) -> list[Solution]:
    """From the model with no term to the whole. Offsets and random intercepts are in all of them."""
    sides, steps = full.request.sides, []
    present = {name: side.with_terms([]) for name, side in sides.items() if side.terms}
    for name in present:
        for term in sides[name].terms:
            steps.append(dict(present))
            present[name] = present[name].with_terms([*present[name].terms, term])
    cache: dict = {}
    return [*(_refit(full, step, cache) for step in steps), full]


def _scores(solution: Solution) -> list[float]:
    fit = Fit(solution)
    return [
        fit.n_params,
        *((fit.deviance, fit.aicc) if solution.request.spec.has_likelihood else (np.nan, np.nan)),
    ]


def _test(small: Solution, large: Solution, c_hat: float) -> LikelihoodRatioTest | WaldTest:
    if large.request.spec.has_likelihood:
        return nested_test(small, large, c_hat)
    links = [
        {name: own.link.name for name, own in one.request.spec.parameters.items()} for one in (small, large)
    ]
    if links[0] != links[1] or not same_intervals(small.study, large.study):
        raise FitError(
            f"'{small.request.formula}' and '{large.request.formula}' differ in curve, link or data.",
            code="not_comparable",
        )
    return _wald_beyond(small.request.sides, large)


def _wald_beyond(smaller: dict[str, Side], large: Solution) -> WaldTest:
    """A test of the terms that the larger model adds to these sides."""
    rows = []
    for name, side in large.request.sides.items():
        inner = smaller.get(name, Side(intercept=False))
        kept = {term.factors for term in inner.terms}
        if inner.with_terms([]) != side.with_terms([]) or not kept <= {term.factors for term in side.terms}:
            raise FitError(
                f"'{large.request.formula}' is not '{name} ~ {inner}' with terms added, so there is no Wald test.",
                code="not_nested",
            )
        rows += [
            row for term in side.terms if term.factors not in kept for row in term_rows(large, name, term)
        ]
    return wald_of_rows(large, rows)
