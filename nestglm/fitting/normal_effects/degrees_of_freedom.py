"""The degrees of freedom of t, for coefficients that rest on few groups or clusters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestglm.arrays import Array
from nestglm.fitting.clustering import cluster_df
from nestglm.fitting.problem import Problem


def coefficient_df(problem: Problem) -> Array:
    """For each of the user's coefficients. It is infinite where the normal distribution serves."""
    model = problem.model
    df = np.full(len(model.labels), cluster_df(problem) if problem.request.cov == "robust" else np.inf)
    for name in model.learned:
        for column, own in _between_groups(problem, name).items():
            if (name, column) in model.labels:
                row = model.labels.index((name, column))
                df[row] = min(df[row], own)
    return df


def level_df(problem: Problem, parameters: Sequence[str]) -> float:
    """That of a prediction of these parameters for a typical or an average group: their intercepts' least."""
    own = [_between_groups(problem, name).get("Intercept", np.inf) for name in parameters]
    return min([cluster_df(problem) if problem.request.cov == "robust" else np.inf, *own])


def _between_groups(problem: Problem, name: str) -> dict[str, float]:
    """A column that is constant within groups is estimated from the groups, less all such columns.

    So is the mean of a random slope.
    """
    learned = problem.model.learned.get(name)
    if learned is None or not problem.model.random.acts_on([name]):
        return {}
    encoder, part = learned.encoder, next(part for part in problem.parts if name in part.stage.parameters)
    names = [column for column, daily in zip(encoder.columns, encoder.is_daily, strict=True) if not daily]
    static = encoder.build(part.spans, encoder.values(part.spans), encoder.places(False), False)
    df: dict[str, float] = {}
    for term in problem.model.random.terms:
        if name in term.columns[0].parameters:
            factor = problem.factors[term.factor]
            within = replace(factor, codes=factor.codes[part.rows])
            columns = zip(names, static, strict=True)
            constant = [
                column
                for column, values in columns
                if column in learned.kept and within.holds_constant(values)
            ]
            own = {column.name: factor.n_groups - 1 for column in term.columns}
            own |= dict.fromkeys(
                ["Intercept", *constant] * term.term.intercept, factor.n_groups - len(constant)
            )
            df |= {column: min(df.get(column, np.inf), max(count, 1)) for column, count in own.items()}
    return df
