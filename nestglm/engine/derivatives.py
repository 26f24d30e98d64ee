"""The value and derivatives of an elementwise function, from one pass of autograd."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from autograd.core import VJPNode
from autograd.tracer import getval, isbox, new_box, trace_stack
from autograd.util import toposort

from nestglm.model.special import Array

# autograd numbers its traces with one global counter.
TRACING = threading.RLock()


class Jet(NamedTuple):
    """A value, with derivatives by argument and by pair `(i, j)`, `i <= j`. Those that are 0 are absent."""

    value: Array
    first: dict[int, Array]
    second: dict[tuple[int, int], Array]


def differentiate(
    function: Callable[..., Array], arguments: Sequence[Array], free: Sequence[int], order: int
) -> Jet:
    """Derivatives up to `order` with respect to the arguments at `free`, which are numbered from 0."""

    def call(values: Sequence[Array]) -> Array:
        filled = list(arguments)
        for position, value in zip(free, values, strict=True):
            filled[position] = value
        return function(*filled)

    def gradient(values: Sequence[Array]) -> tuple[Array, dict[int, Array]]:
        with trace_stack.new_trace() as level:
            roots = _roots(values, level)
            result = call(roots)
        return _unwrap(result, level), _backward(result, roots, level)

    point = [arguments[position] for position in free]
    if order == 0:
        return Jet(call(point), {}, {})
    with TRACING:
        if order == 1:
            return Jet(*gradient(point), {})
        with trace_stack.new_trace() as level:
            roots = _roots(point, level)
            value, first = gradient(roots)
        second = {
            (i, j): derivative
            for i, slope in first.items()
            for j, derivative in _backward(slope, roots, level).items()
            if i <= j
        }
    return Jet(_unwrap(value, level), {i: _unwrap(slope, level) for i, slope in first.items()}, second)


def _roots(values: Sequence[Array], level: int) -> list[Any]:
    return [new_box(value, level, VJPNode.new_root()) for value in values]


def _unwrap(value: Array, level: int) -> Array:
    return value._value if isbox(value) and value._trace == level else value


def _backward(result: Array, roots: list[Any], level: int) -> dict[int, Array]:
    """autograd's backward pass, but for several roots at once."""
    if not (isbox(result) and result._trace == level):
        return {}
    adjoints = {result._node: np.ones(np.shape(getval(result)))}
    for node in toposort(result._node):
        for parent, part in zip(node.parents, node.vjp(adjoints[node]), strict=True):
            adjoints[parent] = adjoints[parent] + part if parent in adjoints else part
    return {i: adjoints[root._node] for i, root in enumerate(roots) if root._node in adjoints}
