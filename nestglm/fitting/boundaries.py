"""Why a coefficient has no standard error, in the user's terms."""

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.information import Covariance
from nestglm.engine.space import Surface
from nestglm.errors import counted, listing
from nestglm.fitting.assembly import StagePart
from nestglm.fitting.problem import Problem
from nestglm.notes import Note
from nestglm.spelling import call

_NEAR_END = 1e-5


def coefficient_errors(jacobian: Array, spread: Covariance) -> Array:
    gradients = jacobian.T
    return np.where(spread.is_pinned(gradients), np.nan, spread.se(gradients))


def explain(problem: Problem, theta: Array, spread: Covariance) -> list[str]:
    """A note for each parameter that sits at a boundary or is not determined."""
    if not (spread.flat.shape[1] or problem.space.capped):
        return []
    model, notes = problem.model, list[str]()
    unknown = np.isnan(coefficient_errors(model.jacobian(theta), spread))
    directions = np.hstack([spread.flat, spread.pinned])
    directions = directions / [problem.space.reach(axis) for axis in directions.T]
    for name, surface in zip(model.learned, problem.space.surfaces, strict=True):
        part = next(part for part in problem.parts if name in part.stage.parameters)
        columns = [
            label[1] for label, lost in zip(model.labels, unknown, strict=True) if lost and label[0] == name
        ]
        with np.errstate(all="ignore"):
            if columns:
                moves = [np.abs(surface.predictor.change(axis, surface.days)) for axis in directions.T]
                reach = np.max(moves, axis=0)
                code, cause = _cause(problem, part, name, surface, theta, reach > 1e-4 * reach.max())
                text = f"{name}: no standard error for {listing(columns)}, because {cause}."
                notes.append(Note(text, code, parameter=name, columns=columns))
            elif surface.capped and (at_cap := surface.at_cap(theta)).any():
                notes.append(
                    Note(
                        f"{name} sits at 1, the limit of the log link, {_where(problem, part, name, surface, at_cap)}. "
                        f"The usual confidence intervals are rough there: prefer {_profile()}, or the logit link.",
                        "at_log_link_cap",
                        parameter=name,
                    )
                )
    for term in model.random.terms:
        if unknown[model.rows_of(term)].any() and theta[term.sds_at].all():
            notes.append(
                Note(
                    f"The data don't determine the standard deviation of {term.text}: others fit as well.",
                    "sd_not_determined",
                    term=term.text,
                )
            )
    return notes


def _cause(
    problem: Problem, part: StagePart, name: str, surface: Surface, theta: Array, moved: Array
) -> tuple[str, str]:
    """The code of the reason, and the reason."""
    parameter = problem.request.spec.parameters[name]
    value = parameter.link.inverse(surface.predictor.value(theta, surface.days))
    at_zero, at_one = np.abs(value) < _NEAR_END, parameter.is_probability & (value > 1 - _NEAR_END)
    where = _where(problem, part, name, surface, moved)
    profile = (
        f". {_profile()} gives a one-sided confidence interval" if problem.request.spec.has_likelihood else ""
    )
    if parameter.kind.safe_end is not None:
        safe = at_one if parameter.kind.safe_end else at_zero
        k, n = (problem.study.column(count)[part.rows] for count in "kn")
        doomed, gained = (
            rows if surface.days is None else surface.days.spread(rows) for rows in (k == 0, k > n)
        )
        if safe[moved].all() and gained[moved].any() and problem.request.spec.young.family.allows_gains:
            return "gains_outweigh_losses", f"gains outweigh losses {where}"
        if safe[moved].all():
            return "no_losses", f"there are no losses {where}: daily survival sits at 1, a boundary{profile}"
        if doomed[moved].all():
            return (
                "no_survivors",
                f"there are no survivors {where}: daily survival sits at 0, a boundary{profile}",
            )
        if (safe | doomed)[moved].all():
            return "separation", (
                f"of separation: the covariates tell losses from survivors perfectly {where}, so the estimates "
                "run to infinity. Simplify the formula, or merge levels"
            )
    elif parameter.cause is not None:
        if at_zero[moved].all():
            return "no_losses", (
                f"there are no losses to {parameter.cause} {where}: its risk sits at 0, a boundary{profile}"
            )
    elif (at_zero | at_one)[moved].all():
        ends = [end for end, there in (("0", at_zero), ("1", at_one)) if there[moved].any()]
        meaning = parameter.kind.ends.get(int(ends[0]), "") if len(ends) == 1 else ""
        return (
            "at_boundary",
            f"{name} is at {' or '.join(ends)}, a boundary, {where}{': ' * bool(meaning)}{meaning}",
        )
    return "not_determined", (
        "the likelihood is flat in that direction: other values fit as well, so the data don't determine the "
        "estimate. Simplify the model, or fix a parameter"
    )


def _profile() -> str:
    return call("profile", "conf_int(method='profile')")


def _where(problem: Problem, part: StagePart, name: str, surface: Surface, chosen: Array) -> str:
    """The chosen pieces, as the levels of a factor if they are just those, and otherwise as a count."""
    if chosen.all():
        return "in the whole study"
    for variable in problem.model.learned[name].encoder.levels:
        values = part.spans.values(variable, by_day=surface.days is not None)
        levels = values[chosen].unique()
        if np.array_equal(values.isin(levels), chosen):
            return f"where {variable} is {listing(list(levels), joint='or')}"
    if surface.days is None:
        return f"in {counted(chosen.sum(), 'interval')} of {len(chosen):,}"
    return f"on {counted(chosen.sum(), 'day')} at risk of {len(chosen):,}"
