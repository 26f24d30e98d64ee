"""What a user should know of a model's random intercepts before trusting them."""

import re

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import counted
from nestglm.expressions.syntax import quoted
from nestglm.fitting.factors import Factor
from nestglm.fitting.late_entry import unseen_days
from nestglm.fitting.problem import VAST_SD, Maximum, Problem
from nestglm.formula import group_term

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
    for factor, sd in zip(problem.factors, maximum.best.theta[problem.model.sds], strict=True):
        if sd > VAST_SD:
            return (
                f"the standard deviation of {factor.term} runs away ({sd:.3g} on the link scale). The groups are "
                f"too small to bound it. {cure}"
            )
    if maximum.integral_error > 0.01:
        return (
            f"the integral over {problem.factors[0].term} is inexact, and twice the nodes move the deviance by "
            f"{maximum.integral_error:.2g}. The groups are too small for so large a spread. {cure}"
        )
    return None


def on_estimates(problem: Problem, theta: Array) -> list[str]:
    notes, study = [], problem.study
    for factor, sd in zip(problem.factors, theta[problem.model.sds], strict=True):
        term = factor.term
        if sd == 0 and _is_fixed_too(problem, factor):
            notes.append(
                f"The standard deviation of {term} is at 0, because {factor.name} is also a factor in the formula, "
                "which leaves the groups nothing to explain. Keep one of the two."
            )
        elif sd == 0:
            notes.append(
                f"The standard deviation of {term} is at 0, a boundary: the groups differ no more than chance."
            )
        if factor.n_groups < _FEW_GROUPS:
            fixed = ":".join(f"factor({quoted(column)})" for column in factor.columns)
            notes.append(
                f"{term} has only {factor.n_groups} groups, too few to estimate their spread well. Consider {fixed}."
            )
        if problem.request.method == "laplace" and _is_thin(problem, factor):
            notes.append(
                f"Most groups of {term} have one or two {study.unit_name}s. Laplace's approximation is rough for "
                "such groups, and tends to understate their variance: check it with fit.posterior()."
            )
    return notes


def _is_fixed_too(problem: Problem, factor: Factor) -> bool:
    encoder = next(learned.encoder for learned in problem.model.learned.values() if learned.random)
    return factor.name in encoder.levels and len(encoder.columns) >= len(factor.copies)


def _is_thin(problem: Problem, factor: Factor) -> bool:
    study = problem.study
    starts = np.flatnonzero(np.diff(study.unit_codes, prepend=-1) | np.diff(factor.codes, prepend=-1))
    sizes = np.bincount(factor.codes[starts], study.column("freq")[starts]) / factor.copies
    return bool(np.average(sizes <= 2, weights=factor.copies) > 0.5)


def on_design(problem: Problem) -> list[str]:
    notes = []
    if problem.request.late_entry and not problem.factors:
        notes.append("late_entry=True has no effect on a model without a random intercept.")
    for factor in problem.factors:
        notes += _on_late_entry(problem, factor) if factor.is_own else _on_reused_labels(problem, factor)
    return notes


def _on_late_entry(problem: Problem, factor: Factor) -> list[str]:
    study = problem.study
    if problem.request.late_entry or study.is_counts:
        return []
    if not study.has("age"):
        cause, cure = (
            "any nests were found after laying began",
            "Read the ages, and fit with late_entry=True.",
        )
    elif late := study.column("freq")[study.first_intervals] @ (unseen_days(problem.model, study) > 1):
        cause = f"{counted(float(late), 'nest')} of {study.n_units:,} came under watch after the first day"
        cure = "Fit with late_entry=True" + (", and no other intercept." if len(problem.factors) > 1 else ".")
    else:
        return []
    return [
        f"{factor.term} is each nest's own intercept. {'Since' if study.has('age') else 'If'} {cause}, and frail "
        f"nests fail unseen, survival is overstated and the spread understated. {cure}"
    ]


def _on_reused_labels(problem: Problem, factor: Factor) -> list[str]:
    """A column that looks like the nests' id, but whose labels return in other years or places."""
    study, first = problem.study, problem.study.first_intervals
    ids = [study.options.get("id"), *study.options.get("id_also", ())]
    if not (_ID_NAME.fullmatch(factor.name) or factor.name in ids[:1]):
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
    return [
        f"{factor.term} pools different {study.unit_name}s, with {counted(shared, 'label')} used more than "
        f"once{when}. That suits a box or place that is used again. For each {study.unit_name}'s own intercept, {cure}."
    ]
