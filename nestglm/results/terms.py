"""A fit's terms: their columns, and Wald tests of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import FitError, FormulaError, listing, suggestion
from nestglm.fitting.problem import Problem
from nestglm.fitting.solution import Solution
from nestglm.formula import Term, named_terms
from nestglm.notes import Note
from nestglm.study.spans import Spans

if TYPE_CHECKING:
    from formulaic import ModelMatrix


def spans_of(problem: Problem, parameter: str) -> Spans:
    """Those on which a parameter's formula is evaluated."""
    return next(part.spans for part in problem.parts if parameter in part.stage.parameters)


def design(solution: Solution, parameter: str = "dsr") -> "ModelMatrix":
    from nestglm.formula.exchange import model_matrix

    learned = solution.model.learned
    if parameter not in learned:
        raise FitError(
            f"'{solution.request.formula}' has no formula for {parameter!r}.{suggestion(parameter, learned)} "
            f"Name {listing(list(learned), joint='or')}.",
            code="unknown_parameter",
            parameter=parameter,
        )
    return model_matrix(learned[parameter].encoder, spans_of(solution.problem, parameter))


def term_rows(solution: Solution, parameter: str, term: Term) -> list[int]:
    """Where a term's columns stand among the coefficients. Aliased ones have no place."""
    encoder = solution.model.learned[parameter].encoder
    own = {
        (parameter, column)
        for column, of in zip(encoder.columns, encoder.column_terms, strict=True)
        if of == term.label
    }
    return [row for row, label in enumerate(solution.model.labels) if label in own]


def chi_square_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else float(statistic < 1e-6)


@dataclass(frozen=True, repr=False)
class WaldTest(Displayed):
    """A chi-square test that these coefficients, each a (parameter, column), are all 0."""

    statistic: float
    df: int
    pvalue: float
    coefficients: tuple[tuple[str, str], ...]
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The test as one row."""
        return pd.DataFrame({name: [getattr(self, name)] for name in ("statistic", "df", "pvalue")})

    def parts(self) -> Sequence[Part]:
        tested = listing([" ".join(label) for label in self.coefficients])
        return [f"Wald test of {tested}", self.to_frame(), *note_lines(self.notes)]


def wald(solution: Solution, terms: Sequence[str | tuple[str, str]], c_hat: float = 1.0) -> WaldTest:
    """Each of `terms` is a term, `parameter ~ terms`, or a coefficient. With none, all terms are tested."""
    labels, sides = solution.model.labels, solution.request.sides
    rows: list[int] = []
    chosen = [] if terms else [(name, term) for name, side in sides.items() for term in side.terms]
    for given in terms:
        if not isinstance(given, str) and not (isinstance(given, tuple) and len(given) == 2):
            raise FitError(
                f"wald takes terms one by one, as in wald('age', 'habitat'), not {given!r}.",
                code="bad_option",
                option="terms",
            )
        text = given if isinstance(given, str) else f"`{given[0]}` ~ {given[1]}"
        if re.search(r"\(\s*[01][^()]*\|", text):
            raise FitError(
                f"A random effect such as {text} has no Wald test. Use lrt or drop1.",
                code="no_wald_test",
                term=text,
            )
        single = [
            row
            for row, label in enumerate(labels)
            if given in (label, label[1]) and not solution.model.is_spread[row]
        ]
        try:
            chosen += named_terms(text, sides, "wald")
        except FormulaError:
            if not single:
                raise
            rows += single
    smooths = [
        term.label for _, term in chosen if any(node.text in solution.request.smooths for node in term.nodes)
    ]
    if smooths:
        raise FitError(
            f"A smooth such as {smooths[0]} has no Wald test. See fit.smooths.",
            code="no_wald_test",
            term=smooths[0],
        )
    rows += [row for name, term in chosen for row in term_rows(solution, name, term)]
    notes = [
        Note(
            f"{term.label} is part of {other.label}, so this tests it only where the rest of that is 0 or the "
            "reference.",
            "term_in_interaction",
            term=term.label,
            interaction=other.label,
        )
        for name, term in chosen
        for other in sides[name].terms
        if term.factors < other.factors and (name, other) not in chosen
    ]
    return wald_of_rows(solution, sorted(set(rows)), c_hat, notes)


def wald_of_rows(
    solution: Solution, rows: list[int], c_hat: float = 1.0, notes: Sequence[str] = ()
) -> WaldTest:
    solution.require_converged("its terms can't be tested")
    labels = tuple(solution.model.labels[row] for row in rows)
    if not labels:
        raise FitError(
            "There is no coefficient to test: name a term that has a column in the fit.",
            code="nothing_to_test",
        )
    errors = solution.standard_errors[rows]
    if unknown := [" ".join(label) for label, error in zip(labels, errors, strict=True) if np.isnan(error)]:
        raise FitError(
            f"{listing(unknown)} has no standard error, so there is no Wald test. See the fit's notes.",
            code="no_standard_error",
            coefficients=unknown,
        )
    gradients = solution.model.to_params[rows] / errors[:, None]
    shortest, _, rank, _ = np.linalg.lstsq(
        gradients @ solution.covariance.root, solution.params[rows] / errors, 1e-10
    )
    if rank < len(rows):
        raise FitError(
            f"The clusters are too few to test {len(rows)} coefficients at once. Test fewer, or use smaller clusters.",
            code="too_few_clusters",
            coefficients=len(rows),
        )
    statistic = float(shortest @ shortest) / c_hat
    pvalue = chi_square_tail(statistic, len(rows))
    if (df := solution.df[rows].min()) < np.inf:
        from scipy.special import fdtrc

        pvalue = float(fdtrc(len(rows), df, statistic / len(rows)))
        text = (
            f"This rests on few groups, so the statistic over its df is compared with F on {len(rows)} "
            f"and {df:g} df."
        )
        notes = [*notes, Note(text, "f_test", "info", df=df)]
    return WaldTest(statistic, len(rows), pvalue, labels, tuple(notes))
