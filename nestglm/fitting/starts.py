"""Starting values: ours, from the crude rate of loss, and the user's."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.engine.space import Space
from nestglm.errors import FitError, listing, suggestion
from nestglm.fitting.assembly import Model, Predictors
from nestglm.spelling import keyword
from nestglm.study.study import Study


def starting_points(model: Model, predictors: Predictors, space: Space, study: Study) -> list[Array]:
    """One point, or several for a mixture. Each is under the caps."""
    request = model.request
    spec, observation = request.spec, request.observation
    n, k, days, freq = map(study.column, ("n", "k", "days", "freq"))
    hazard = float(np.clip(observation.losses(study) / ((freq * days) @ (n + k) / 2), 1e-4, 2.0))
    usual = {name: parameter.kind.start_at(hazard) for name, parameter in spec.parameters.items()}
    usual |= observation.starts(spec, study, hazard)
    choices, points = max((stage.starts(hazard) for stage in spec.stages), key=len), []
    for choice in choices if request.start is None else choices[:1]:
        natural = {
            name: choice.get(parameter.role, usual[name]) for name, parameter in spec.parameters.items()
        }
        theta = _level_point(model, predictors, natural)
        if request.start is not None:
            theta = with_values(model, model.params(theta), request.start, keyword("start"))
        points.append(space.under_caps(theta, cap=-1e-3))
    if np.isnan(points[0]).any():
        capped = [name for name in model.learned if request.spec.parameters[name].is_capped]
        raise FitError(
            f"No coefficients keep {listing(capped)} below 1 on every row under the log link. "
            "Give the formula an intercept, or use the logit link.",
            code="impossible_start",
            parameters=capped,
        )
    return points


def _level_point(model: Model, predictors: Predictors, natural: Mapping[str, float | None]) -> Array:
    theta, spec = np.zeros(model.size), model.request.spec
    for name, learned in model.learned.items():
        parameter, predictor = spec.parameters[name], predictors[name]
        value = natural[name]
        eta = 0.0 if value is None else parameter.to_link(value)
        offsets = (
            offset for offset in (predictor.static_offset, predictor.daily_offset) if offset is not None
        )
        theta[learned.at] = learned.conditioning.level(eta - sum(offset.mean() for offset in offsets))
    theta[model.sds] = 0.5
    return theta


def with_values(model: Model, defaults: Array, given: Any, argument: str) -> Array:
    """The engine's coefficients from the user's. Those not given come from `defaults`, unless it is NaN.

    `given` is a Series like `fit.params`, a list in that order, or a dict. A key `(parameter, term)` takes a
    coefficient. A key `parameter` takes one value on the natural scale, or its coefficients as a list or dict.
    """
    labels, params = model.labels, defaults.copy()
    if not isinstance(given, Mapping | pd.Series):
        given = _by_position(labels, given, argument)
    for key, value in given.items():
        for label, coefficient in _coefficients(model, key, value, argument).items():
            if label not in labels:
                raise FitError(
                    f"{argument} names {label}, which the model does not have.{suggestion(label, labels)} "
                    f"Its coefficients are {listing(labels, 20)}.",
                    code="unknown_coefficient",
                    coefficient=label,
                )
            if not isinstance(coefficient, Real) or not np.isfinite(float(coefficient)):
                raise FitError(
                    f"{argument} gives {label} the value {coefficient!r}. Give a finite number.",
                    code="value_out_of_range",
                    parameter=label,
                    value=coefficient,
                )
            params[labels.index(label)] = coefficient
    if missing := [label for label, value in zip(labels, params, strict=True) if np.isnan(value)]:
        raise FitError(
            f"{argument} has no value for {listing(missing)}. Give every coefficient.",
            code="coefficients_missing",
            coefficients=missing,
        )
    if np.isnan(theta := model.theta_of(params)).any():
        raise FitError(
            f"{argument} gives correlations that can't all hold. Give each between -1 and 1.",
            code="value_out_of_range",
            parameter="cor",
        )
    return theta


def _by_position(labels: list[tuple[str, str]], values: Any, argument: str) -> dict:
    if np.ndim(values) != 1 or len(values) != len(labels):
        raise FitError(
            f"{argument} needs one value for each of {listing(labels, 20)}, or a dict by parameter.",
            code="coefficients_missing",
            coefficients=labels,
        )
    return dict(zip(labels, values, strict=True))


def _coefficients(model: Model, key: Any, value: Any, argument: str) -> Mapping[Any, Any]:
    own = [label for label in model.labels if label[0] == key]
    if not own:
        return {key: value}
    if isinstance(value, Mapping | pd.Series):
        return {(key, term): coefficient for term, coefficient in value.items()}
    if np.ndim(value) or key not in model.learned:
        return _by_position(own, np.atleast_1d(value), argument)
    parameter, learned = model.request.spec.parameters[key], model.learned[key]
    level = learned.conditioning.level(parameter.to_link(parameter.check_value(value, argument, False)))
    return dict(zip(own, learned.conditioning.coefficients[list(learned.kept.values())] @ level, strict=True))
