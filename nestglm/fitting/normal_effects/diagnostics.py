"""What a user should know of a model's random intercepts before trusting them."""

import re

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted, listing
from nestglm.expressions.syntax import quoted
from nestglm.fitting.normal_effects.factors import Factor
from nestglm.fitting.normal_effects.late_entry import unseen_days, without_correction
from nestglm.fitting.normal_effects.structure import LearnedTerm
from nestglm.fitting.problem import VAST_SD, Maximum, Problem
from nestglm.formula import group_term, side_of
from nestglm.notes import Note
from nestglm.spelling import call, keyword

_FEW_GROUPS = 5
_ID_NAME = re.compile(
    r"id|(nest|brood|clutch)[ ._-]?(id|no|nr|num|number|code|name|label|box)?\.?", re.IGNORECASE
)
_YEAR_NAME = re.compile("year|yr|season", re.IGNORECASE)


def failure(maximum: Maximum) -> str | None:
    """Why the random intercepts keep this from being a maximum, if they do."""
    problem = maximum.problem
    cure = "Leave it out" + (
        ", or the terms in age that compete with it." if problem.request.late_entry else "."
    )
    for term in problem.model.random.terms:
        if (sd := np.abs(maximum.best.theta[term.at]).max()) > VAST_SD:
            return (
                f"the standard deviation of {term.text} runs away ({sd:.3g} on the link scale). The groups are "
                f"too small to bound it. {cure}"
            )
    if maximum.integral_error > 0.01:
        return (
            f"the integral over {problem.factors[0].term} is inexact, and twice the nodes move the deviance by "
            f"{maximum.integral_error:.2g}. The groups are too small for so large a spread. {cure}"
        )
    return None


def on_estimates(problem: Problem, theta: Array) -> list[str]:
    notes: list[str] = []
    for term in problem.model.random.terms:
        factor, text = problem.factors[term.factor], term.text
        if not theta[term.at].any():
            why = "a boundary: the groups differ no more than chance"
            if not term.term.slopes and _is_fixed_too(problem, term):
                why = (
                    f"because {factor.name} is also a factor in the formula, which leaves the groups nothing to "
                    "explain. Keep one of the two"
                )
            notes.append(Note(f"The standard deviation of {text} is at 0, {why}.", "sd_at_zero", term=text))
        elif not theta[term.sds_at].all():
            simpler = str(term.term).replace("|", "||")
            notes.append(
                Note(
                    f"The effects of {text} are perfectly correlated, a boundary: the data can't show them to vary "
                    f"apart. Consider {simpler}, or the intercept alone.",
                    "correlation_at_boundary",
                    term=text,
                )
            )
    for factor in problem.factors:
        if factor.n_groups < _FEW_GROUPS:
            fixed = ":".join(f"factor({quoted(column)})" for column in factor.columns)
            notes.append(
                Note(
                    f"{factor.term} has only {factor.n_groups} groups, too few to estimate their spread well. "
                    f"Consider {fixed}.",
                    "few_groups",
                    term=factor.term,
                    groups=factor.n_groups,
                )
            )
        if problem.request.method == "laplace" and _is_thin(problem, factor):
            notes.append(
                Note(
                    f"Most groups of {factor.term} have one or two {problem.study.unit_name}s. Laplace's approximation "
                    "is rough for such groups, and tends to understate their variance: check it with "
                    f"{call('posterior', 'fit.posterior()')}.",
                    "small_groups",
                    term=factor.term,
                )
            )
    return notes


def _is_fixed_too(problem: Problem, term: LearnedTerm) -> bool:
    factor, encoder = (
        problem.factors[term.factor],
        problem.model.learned[term.columns[0].parameters[0]].encoder,
    )
    return factor.name in encoder.levels and len(encoder.columns) >= len(factor.copies)


def _is_thin(problem: Problem, factor: Factor) -> bool:
    study = problem.study
    starts = np.flatnonzero(np.diff(study.unit_codes, prepend=-1) | np.diff(factor.codes, prepend=-1))
    sizes = np.bincount(factor.codes[starts], study.column("freq")[starts]) / factor.copies
    return bool(np.average(sizes <= 2, weights=factor.copies) > 0.5)


def on_design(problem: Problem) -> list[str]:
    notes: list[str] = []
    request = problem.request
    if request.late_entry and not problem.factors:
        text = f"{keyword('late_entry', True)} has no effect on a model without a random intercept."
        notes.append(Note(text, "option_unused", option="late_entry"))
    if any(parameter.link.name == "cloglog" for parameter in request.spec.parameters.values()):
        text = (
            "This is the complementary log-log of survival. R's usual cloglog model, of failure with an offset of "
            f"log(days), is {keyword('link', 'loglog')} here, with the signs reversed."
        )
        notes.append(Note(text, "cloglog_of_survival", "info"))
    for (name, *_), _, term in request.random_terms:
        fixed = {own.factors for own in request.sides[name].terms}
        fixed |= {
            frozenset([child.key])
            for node in request.sides[name].smooths(request.scope)
            for child in node.children
        }
        if alone := [own.label for own in side_of(term).terms if own.factors not in fixed]:
            text = (
                f"{listing(alone)} has a random slope but is not a term, so the mean slope is held at "
                "0. Add it as a term."
            )
            notes.append(Note(text, "slope_without_term", term=str(term), columns=alone))
    for factor in problem.factors:
        notes += _on_late_entry(problem, factor) if factor.is_own else _on_reused_labels(problem, factor)
    return notes


def _on_late_entry(problem: Problem, factor: Factor) -> list[str]:
    study = problem.study
    if problem.request.late_entry or study.is_counts or without_correction(problem.model):
        return []
    if not study.has("age"):
        cause, cure = (
            "any nests were found after laying began",
            f"Read the ages, and fit with {keyword('late_entry', True)}.",
        )
    elif late := study.column("freq")[study.first_intervals] @ (unseen_days(problem.model, study) > 1):
        cause = f"{counted(float(late), 'nest')} of {study.n_units:,} came under watch after the first day"
        cure = f"Fit with {keyword('late_entry', True)}."
    else:
        return []
    text = (
        f"{factor.term} is each nest's own intercept. {'Since' if study.has('age') else 'If'} {cause}, and frail "
        f"nests fail unseen, survival is overstated and the spread understated. {cure}"
    )
    return [Note(text, "own_intercept_found_late", term=factor.term)]


def _on_reused_labels(problem: Problem, factor: Factor) -> list[str]:
    """A column that looks like the nests' id, but whose labels return in other years or places."""
    study, first = problem.study, problem.study.first_intervals
    ids = [study.options.get("id"), *study.options.get("id_also", ())]
    if not (_ID_NAME.fullmatch(factor.name) or factor.name in ids[:1]):
        return []
    # Chicks that are marked have a row each, and their brood is meant to hold several.
    if study.is_counts and factor.name not in ids and study.column("n").max() <= 1:
        return []
    codes, covariates = factor.codes[first], problem.spans.covariates
    if not (shared := (np.bincount(codes) > 1).sum()):
        return []
    when, cure = "", "give each a label of its own"
    for column in sorted(covariates, key=lambda name: (name not in ids, not _YEAR_NAME.search(str(name)))):
        values, levels = pd.factorize(covariates[column].iloc[first])
        if 2 * len(levels) <= len(first) and len(np.unique(codes * (len(levels) + 1) + values)) == len(first):
            when, cure = f", each time with another {column}", f"write {group_term([factor.name, column])}"
            break
    text = (
        f"{factor.term} pools different {study.unit_name}s, with {counted(shared, 'label')} used more than "
        f"once{when}. That suits a box or place that is used again. For each {study.unit_name}'s own intercept, {cure}."
    )
    return [Note(text, "labels_reused", term=factor.term, labels=shared)]
