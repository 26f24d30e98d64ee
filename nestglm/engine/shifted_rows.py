"""Rows' derivatives in the shift that random effects give them, up to the third.

Arrays have an axis for each differentiation in the shift's directions, and then one for the rows. A *blend* is the
sum of each row's value, its slopes and its second derivatives, each times its own weights.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from nestglm.engine.expansion import Evaluator, Expansion
from nestglm.model.special import Array

_STEP = 1e-3


class ExactRows:
    """By the chain rule, for a shift of one number a row."""

    def __init__(self, part: Evaluator, theta: Array, shift: Array) -> None:
        self.expansion = part.expand(theta, 3, None, shift)
        first, second, self._third = self.expansion.shift_derivatives(3)
        self.first, self.second = first[None], second[None, None]

    def third(self, on_curvature: Array) -> Array:
        """The slopes of a blend of the second derivatives."""
        return on_curvature[0] * self._third

    def gradient(self, on_value: Array, on_slope: Array, on_curvature: Array) -> Array:
        return self.expansion.gradient(on_value, on_slope[0], on_curvature[0, 0])

    def scores(self, on_value: Array, on_slope: Array, on_curvature: Array | None = None) -> Array:
        return self.expansion.scores(
            on_value, on_slope[0], None if on_curvature is None else on_curvature[0, 0]
        )


class DifferencedRows:
    """By differences of exact first derivatives, for several directions and for histories."""

    def __init__(self, part: Evaluator, theta: Array, shift: Array) -> None:
        self._part, self._theta, self._shift = part, theta, shift
        self._beside: dict[tuple[int, ...], list[Expansion]] = {}
        self.expansion = part.expand(theta, 2, None, shift)
        self.first = np.atleast_2d(self.expansion.shift_slopes())
        ends = [self._either_side(direction) for direction in range(len(self.first))]
        second = np.array([np.atleast_2d(up.shift_slopes() - down.shift_slopes()) for up, down in ends])
        self.second = (second + second.swapaxes(0, 1)) / (4 * _STEP)

    def _either_side(self, *directions: int) -> list[Expansion]:
        if directions not in self._beside:
            step = _STEP * np.isin(np.arange(len(self.first)), directions)
            step = step if self._shift.ndim == 1 else step[:, None]
            moved = (self._shift + step, self._shift - step)
            self._beside[directions] = [self._part.expand(self._theta, 1, None, shift) for shift in moved]
        return self._beside[directions]

    def _stencil(
        self, on_value: Array, on_slope: Any, on_curvature: Array | None
    ) -> Iterator[tuple[Expansion, Array]]:
        """Points near the shift, with the weights under which their values add up to the blend."""
        size = len(self.first)
        lines = {(d,): (0.0 if on_slope is None else on_slope[d], 0.0) for d in range(size)}
        if on_curvature is not None:
            # A mixed derivative is half of what a diagonal's second derivative has beyond those of its sides.
            lines = {
                (d,): (slope, 2 * on_curvature[d, d] - on_curvature[d].sum(axis=0))
                for (d,), (slope, _) in lines.items()
            } | {pair: (0.0, on_curvature[pair]) for pair in combinations(range(size), 2)}  # type: ignore[assignment]
        for directions, (slope, curvature) in lines.items():
            if np.any(slope) or np.any(curvature):
                for sign, expansion in zip((1, -1), self._either_side(*directions), strict=True):
                    yield expansion, sign * slope / (2 * _STEP) + curvature / _STEP**2
                on_value = on_value - 2 * curvature / _STEP**2
        yield self.expansion, on_value + np.zeros(self.first.shape[1])

    def third(self, on_curvature: Array) -> Array:
        return np.atleast_2d(sum(own.shift_slopes() * w for own, w in self._stencil(0.0, None, on_curvature)))

    def gradient(self, on_value: Array, on_slope: Array, on_curvature: Array) -> Array:
        return sum(own.gradient(w) for own, w in self._stencil(on_value, on_slope, on_curvature))

    def scores(self, on_value: Array, on_slope: Array, on_curvature: Array | None = None) -> Array:
        return sum(own.scores() * w for own, w in self._stencil(on_value, on_slope, on_curvature))


ShiftedRows = ExactRows | DifferencedRows


def shifted_rows(part: Evaluator, theta: Array, shift: Array) -> ShiftedRows:
    return (ExactRows if isinstance(part, Evaluator) and shift.ndim == 1 else DifferencedRows)(
        part, theta, shift
    )
