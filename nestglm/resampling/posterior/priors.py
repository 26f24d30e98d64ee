"""A prior for each coefficient: the user's, or a weak one that no covariate's units can change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.engine.space import Surface
from nestglm.errors import FitError, listing, suggestion
from nestglm.fitting.problem import Problem
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.resampling.posterior.distributions import Prior
from nestglm.spelling import keyword

Label = tuple[str, str]

# An effect's SD, as a multiple of the predictor's.
_EFFECT = 1.25
_SD = Prior("exponential", (1.0,))
# An estimate this many of a default prior's SDs from its mean shows that the prior is not weak here.
_CONFLICT = 3.5


@dataclass(frozen=True, eq=False)
class Priors:
    """Each prior holds for one element of `rows @ theta + offsets`."""

    labels: Sequence[Label]
    each: Sequence[Prior]
    rows: Array
    offsets: Array
    notes: Sequence[str]

    def log_density(self, theta: Array) -> tuple[float, Array]:
        points = (self.rows @ theta + self.offsets).tolist()
        values, slopes = zip(*map(Prior.log_density, self.each, points), strict=True)
        return sum(values), np.array(slopes) @ self.rows

    @property
    def supports(self) -> Array:
        """The least and greatest value of each element of `rows @ theta`."""
        ends = np.array([prior.support for prior in self.each], float)
        is_sd = [_is_sd(parameter) for parameter, _ in self.labels]
        ends[is_sd, 0] = np.maximum(ends[is_sd, 0], 0)
        return ends - self.offsets[:, None]

    def texts(self) -> list[str]:
        return [str(prior) for prior in self.each]


def choose_priors(solution: Solution, given: Any) -> Priors:
    problem, model = solution.problem, solution.model
    labels, steps = model.labels, np.linalg.inv(model.to_params)
    chosen = _by_label(given, labels)
    each, rows, offsets = [_SD] * len(labels), model.to_params.copy(), np.zeros(len(labels))
    for name, surface in zip(model.learned, problem.space.surfaces, strict=True):
        own = [row for row, (parameter, _) in enumerate(labels) if parameter == name]
        offset = float(np.mean(surface.predictor.value(np.zeros(model.size), surface.days)))
        for row, default in zip(own, _defaults(problem, name, surface, own, steps, offset), strict=True):
            each[row] = default
            if chosen.get(labels[row], default).at_means:
                means = [surface.predictor.change(steps[:, column], surface.days).mean() for column in own]
                rows[row], offsets[row] = means @ model.to_params[own], offset

    each = [chosen.get(label, default) for label, default in zip(labels, each, strict=True)]
    estimates, errors = rows @ solution.theta + offsets, solution.model_covariance.se(rows.T)
    conflicts = [
        label
        for label, prior, estimate, se in zip(labels, each, estimates, errors, strict=True)
        if not _is_sd(label[0]) and _conflicts(prior, estimate, se)
    ]
    notes = [
        _conflict_note(found, is_given, labels, each)
        for is_given in (False, True)
        if (found := [label for label in conflicts if (label in chosen) == is_given])
    ]
    return Priors(labels, each, rows, offsets, notes)


def _is_sd(parameter: str) -> bool:
    return parameter.partition(".")[0] == "sd"


def _conflicts(prior: Prior, estimate: float, se: float) -> bool:
    """Whether the estimate lies far from where the prior has its weight."""
    low, high = prior.support
    if prior.form != "normal":
        return bool(max(low - estimate, estimate - high) > _CONFLICT * se)
    return bool(abs(estimate - prior.arguments[0]) > _CONFLICT * np.hypot(prior.arguments[1], se))


def _conflict_note(own: list[Label], is_given: bool, labels: Sequence[Label], each: Sequence[Prior]) -> Note:
    names = listing([" ".join(label) for label in own])
    if not is_given:
        text = (
            f"The data put {names} far out in the default prior, which is therefore not weak here. Give a wider "
            f"one in {keyword('priors')}."
        )
        return Note(text, "default_prior_conflict", coefficients=own)
    text = (
        f"The data put {names} far out in the prior that was given, so the prior decides much of the result."
    )
    parameters = [parameter for parameter, _ in labels]
    for label in own:
        prior = each[labels.index(label)]
        if label[1] == "Intercept" and parameters.count(label[0]) > 1 and not prior.at_means:
            text += (
                " An intercept's prior holds where every covariate is 0. For one that holds at their means, "
                f"write '{prior} at mean covariates'."
            )
            break
    return Note(text, "prior_conflict", coefficients=own)


def _defaults(
    problem: Problem, name: str, surface: Surface, own: Sequence[int], steps: Array, offset: float
) -> list[Prior]:
    """An effect's scale is set by the part of its column that the others don't explain.

    So neither units nor origin matter, and a raw year beside its square or its interaction is not held in.
    """
    model, (mean, sd) = problem.model, problem.request.spec.parameters[name].prior
    terms = [model.labels[row][1] for row in own]
    has_intercept = "Intercept" in terms
    level = np.zeros(model.size)
    level[model.learned[name].at] = model.learned[name].conditioning.level(mean - offset)
    defaults = []
    for row, term in zip(own, terms, strict=True):
        if term == "Intercept":
            defaults.append(Prior("normal", (mean, sd), at_means=len(own) > 1 or offset != 0))
            continue
        column = surface.predictor.change(steps[:, row], surface.days)
        low, high = column.min(), column.max()
        size = column.std() if has_intercept else np.sqrt(np.mean(column**2))
        two_valued = np.minimum(column - low, high - column).max() < 1e-6 * (high - low)
        inflation = size * np.linalg.norm(model.to_params[row] @ problem.space.basis)
        scale = _EFFECT * sd * inflation / (high - low if two_valued else 2 * size)
        # Without an intercept, the columns that stand in for it take its mean.
        centre = 0.0 if has_intercept else float(model.to_params[row] @ level)
        defaults.append(Prior("normal", (centre if abs(centre) > 1e-6 * scale else 0.0, float(scale))))
    return defaults


def _by_label(given: Any, labels: Sequence[Label]) -> dict[Label, Prior]:
    """A prior for one coefficient wins over one for all of its parameter's."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise FitError(
            f"{keyword('priors', given)} is not understood. Give a dict, as "
            "{('dsr', 'Intercept'): 'normal(3, 2)', 'sd': 'exponential(1)'}.",
            code="bad_prior",
        )
    chosen: dict[Label, Prior] = {}
    for key, text in sorted(
        given.items(), key=lambda item: (isinstance(item[0], tuple), "." in str(item[0]))
    ):
        # "risk" stands for every cause, as it does in a formula.
        named = [
            label
            for label in labels
            if key in (label, label[0]) or key == label[0].partition(".")[0] in ("risk", "sd")
        ]
        if not named:
            choices = [*dict.fromkeys(parameter for parameter, _ in labels), *labels]
            near = [label for label in labels if key == label[1]]
            raise FitError(
                f"{keyword('priors')} names {key!r}, which is no parameter or coefficient of this fit."
                f"{f' Did you mean {near[0]!r}?' if near else suggestion(key, choices)} "
                f"It has {listing([repr(label) for label in labels], 12)}.",
                code="unknown_group",
            )
        prior = Prior.parse(text, repr(key))
        if prior.at_means and any(term != "Intercept" or _is_sd(name) for name, term in named):
            raise FitError(
                f"Only an intercept's prior holds at mean covariates. Leave that out for {key!r}.",
                code="bad_prior",
            )
        if _is_sd(named[0][0]) and prior.support[1] <= 0:
            raise FitError(
                f"The prior for {key!r}, {text!r}, allows no value above 0. Raise its upper end.",
                code="bad_prior",
            )
        chosen |= dict.fromkeys(named, prior)
    return chosen
