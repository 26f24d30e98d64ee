"""Starting values for a sub-model, from the smaller ones that are already fitted."""

from collections.abc import Hashable
from contextlib import suppress
from functools import cache

import numpy as np

from nestglm.arrays import Array
from nestglm.fitting.problem import Problem
from nestglm.fitting.request import Request
from nestglm.fitting.solution import Solution


def has_one_maximum(request: Request) -> bool:
    """Whether a start can be trusted to change the time alone, and needs no care at a cap."""
    spec = request.spec
    doubtful = (
        request.groups
        or request.smooths
        or spec.is_mixture
        or spec.has_detection
        or not spec.young.family.discrete
    )
    return not (doubtful or any(parameter.is_capped for parameter in spec.parameters.values()))


def is_clean(solution: Solution) -> bool:
    return solution.converged and not solution.withheld and not solution.model_covariance.flat.shape[1]


class Neighbours:
    """The coefficients of fitted models that differ only in their terms. A set of terms is a mask of bits."""

    def __init__(self, most: int) -> None:
        self._bits: dict[Hashable, int] = {}
        self._rows: dict[int, int] = {}
        self._columns: dict[tuple[str, str], int] = {}
        self._params: Array = np.zeros((most, 0))

    def add(self, solution: Solution) -> None:
        if is_clean(solution):
            model = solution.model
            row, columns = len(self._rows), self._columns_of(model.labels)
            self._rows[sum(self._terms(model.request))] = row
            self._params[row, columns] = model.to_params @ solution.theta

    def guess(self, problem: Problem) -> Array | None:
        """By inclusion and exclusion: for terms a and b, the fit with a, plus that with b, less that with neither."""
        terms = self._terms(problem.request)
        masks, rows = [sum(terms)], list[int]()
        for bit in terms:
            smaller = [mask - bit for mask in masks]
            with suppress(KeyError):
                rows += [self._rows[mask] for mask in smaller]
                masks += smaller
        if not rows:
            return None
        columns = self._columns_of(problem.model.labels)
        return np.linalg.solve(problem.model.to_params, (_signs(len(rows)) @ self._params[rows])[columns])

    def _terms(self, request: Request) -> list[int]:
        keys = ((name, term.factors) for name, side in request.written.items() for term in side.terms)
        return [self._bits.setdefault(key, 1 << len(self._bits)) for key in keys]

    def _columns_of(self, labels: list[tuple[str, str]]) -> list[int]:
        columns = [self._columns.setdefault(label, len(self._columns)) for label in labels]
        if added := len(self._columns) - self._params.shape[1]:
            self._params = np.pad(self._params, ((0, 0), (0, added)))
        return columns


@cache
def _signs(count: int) -> Array:
    """In the order of binary counting: plus where an odd number of terms is left out."""
    return np.array([1.0 if left_out.bit_count() % 2 else -1.0 for left_out in range(1, count + 1)])
