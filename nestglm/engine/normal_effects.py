"""Random effects as `Z L u`: standard normal `u`, a block-diagonal `L`, and the columns `Z` that they multiply."""

from dataclasses import dataclass

import numpy as np

from nestglm.model.special import Array


@dataclass(frozen=True, eq=False)
class Loadings:
    """`L`, as a matrix of columns by slots. A slot is one effect that each group of a factor has.

    The coefficient at `at[k]` is its entry in `columns[k]` and `slots[k]`. Each column moves one of the shift's
    `directions`. If `is_plain` there is only one, which moves all the days of a row alike.
    """

    at: Array
    columns: Array
    slots: Array
    directions: Array
    is_plain: bool

    @property
    def n_directions(self) -> int:
        return int(self.directions.max()) + 1

    def matrix(self, theta: Array) -> Array:
        matrix = np.zeros((len(self.directions), self.slots.max() + 1))
        matrix[self.columns, self.slots] = theta[self.at]
        return matrix

    def by_direction(self, by_column: Array, values: Array | None) -> Array:
        """From columns' coefficients, on the first axis, to the directions that they move.

        `values` are the columns on each row, or None if all are 1.
        """
        if values is None and len(by_column) == self.n_directions:
            return by_column
        if values is not None:
            by_column = by_column * values.reshape(len(values), *[1] * (by_column.ndim - 2), -1)
        return np.array([by_column[self.directions == d].sum(axis=0) for d in range(self.n_directions)])

    def by_column(self, by_direction: Array, values: Array | None) -> Array:
        """The way back, for derivatives."""
        if len(by_direction) < len(self.directions):
            by_direction = by_direction[self.directions]
        if values is None:
            return by_direction
        return by_direction * values.reshape(len(values), *[1] * (by_direction.ndim - 2), -1)

    def shift(self, by_column: Array, values: Array | None) -> Array:
        """As predictors take it."""
        shift = self.by_direction(by_column, values)
        return shift[0] if self.is_plain else shift
