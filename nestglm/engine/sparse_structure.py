"""The Hessian of several factors' random effects, kept sparse.

Groups of one factor share no row, so the block of the factor with most groups is diagonal. Once that is
eliminated, a dense matrix over the other factors' groups is all that is left to factorise.
"""

import importlib
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from types import ModuleType

import numpy as np

from nestglm.engine.blocks import Runs
from nestglm.model.special import Array

# A product gathered by index costs about as much as this many within a matrix product.
_GATHER_COST = 60
_MOST_PAIRS = 20_000_000
_CELLS_AT_ONCE = 131_072


@cache
def lapack() -> ModuleType:
    """Imported late, since it would slow the start of every other fit."""
    return importlib.import_module("scipy.linalg.lapack")


def combine(codes: Sequence[Array]) -> tuple[Array, Array]:
    """Each row's number among the sorted, distinct combinations of `codes`, and a row that has each."""
    key = np.zeros(len(codes[0]), np.int64)
    for own in codes:
        size = int(own.max()) + 1
        if int(key.max()) * size > 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + own
    distinct, numbers = np.unique(key, return_inverse=True)
    examples = np.empty(len(distinct), np.intp)
    examples[numbers] = np.arange(len(key))
    return numbers, examples


class SparseStructure:
    """Which groups meet. A cell is the rows that share their group of every factor.

    Groups are numbered through all the factors in turn. `copies` says how many alike groups each stands for,
    and may pass 1 only in the factor with most groups.
    """

    def __init__(self, codes: Sequence[Array], copies: Sequence[Array]) -> None:
        self.sizes = np.array([len(own) for own in copies])
        edges = np.concatenate([[0], np.cumsum(self.sizes)])
        self.size, self.copies, self.largest = edges[-1], np.concatenate(copies), int(self.sizes.argmax())
        self.others = [number for number in range(len(codes)) if number != self.largest]
        self.cell_of_row, examples = combine([codes[number] for number in (self.largest, *self.others)])
        self.groups = np.array([own[examples] for own in codes]) + edges[:-1, None]  # factors by cells
        self.diagonal = slice(edges[self.largest], edges[self.largest + 1])
        self.dense = np.delete(np.arange(self.size), self.diagonal)
        self.lines = codes[self.largest][examples]

        # One spare column spares a single factor the special case of an empty matrix.
        self.width = len(self.dense) + 1
        columns = np.searchsorted(self.dense, self.groups[self.others])
        # A patch is the cells that share their groups of the dense part.
        self.patches, examples = combine([*columns] or [0 * self.lines])
        self.patch_pairs = columns[:, None, examples] * self.width + columns[None, :, examples]
        # An entry is where a line of the diagonal part meets a column of the dense one.
        places, entries = np.unique((self.lines * self.width + columns).ravel(), return_inverse=True)
        self.entries = entries.reshape(columns.shape)
        self.entry_lines, self.entry_columns = np.divmod(places, self.width)
        per_line = np.bincount(self.entry_lines, minlength=self.sizes[self.largest])
        pairs, whole = int(per_line @ per_line), len(per_line) * self.width**2
        by_pairs = pairs <= min(whole // _GATHER_COST, _MOST_PAIRS)
        self.products = (_Pairs if by_pairs else _Strips)(places, per_line, self.width)

    def by_cell(self, by_row: Array) -> Array:
        return np.bincount(self.cell_of_row, by_row, len(self.lines))

    def shifts(self, sds: Array, effects: Array) -> Array:
        """The sum, in each cell, of its groups' scaled effects."""
        return sds @ effects.take(self.groups)

    def by_group(self, by_cell: Array) -> Array:
        """Values of the cells, summed within every group."""
        return sum(np.bincount(groups, by_cell, self.size) for groups in self.groups)


class _Strips:
    """Products with the sparse block, by filling in strips of it. Quickest if it is narrow or nearly full."""

    def __init__(self, places: Array, per_line: Array, width: int) -> None:
        self._width, edges = width, Runs(per_line).edges
        cuts = [*range(0, len(per_line), max(_CELLS_AT_ONCE // width, 256)), len(per_line)]
        self._strips = [
            (
                last - first,
                slice(edges[first], edges[last]),
                places[edges[first] : edges[last]] - first * width,
            )
            for first, last in pairwise(cuts)
        ]

    def _filled(self, height: int, places: Array, values: Array) -> Array:
        strip = np.zeros(height * self._width)
        strip[places] = values
        return strip.reshape(height, self._width)

    def gram(self, values: Array) -> Array:
        strips = (self._filled(height, places, values[at]) for height, at, places in self._strips)
        return sum(strip.T @ strip for strip in strips)

    def times(self, values: Array, matrix: Array) -> Array:
        """The block times `matrix`, at the block's own entries."""
        return np.concatenate(
            [
                (self._filled(height, places, values[at]) @ matrix).take(places)
                for height, at, places in self._strips
            ]
        )


class _Pairs:
    """The same products, from each pair of entries on one line."""

    def __init__(self, places: Array, per_line: Array, width: int) -> None:
        lines, columns = np.divmod(places, width)
        self._width, self._partners = width, Runs(per_line[lines])
        starts = Runs(per_line).edges[lines] - self._partners.edges[:-1]
        self._partner = np.arange(self._partners.size) + self._partners.spread(starts)
        self._places = self._partners.spread(columns * width) + columns[self._partner]

    def gram(self, values: Array) -> Array:
        products = self._partners.spread(values) * values.take(self._partner)
        return np.bincount(self._places, products, self._width**2).reshape(self._width, self._width)

    def times(self, values: Array, matrix: Array) -> Array:
        return self._partners.total(values.take(self._partner) * matrix.take(self._places))


class Precision:
    """Minus the Hessian of the standardised effects, given minus each cell's second derivative in a shift."""

    def __init__(self, sparsity: SparseStructure, sds: Array, curvatures: Array) -> None:
        self._sparsity, self._sds, width = sparsity, sds, sparsity.width
        own, others = sds[sparsity.largest], sds[sparsity.others]
        self._copies = sparsity.copies[sparsity.diagonal]
        self._diagonal = self._copies + own**2 * np.bincount(sparsity.lines, curvatures)
        self._root = np.sqrt(self._diagonal).take(sparsity.entry_lines)
        meeting = np.bincount(sparsity.entries.ravel(), np.outer(own * others, curvatures).ravel())
        self._whitened = meeting / self._root
        self._ratios = self._whitened / self._root
        products = np.outer(others, others)[:, :, None] * np.bincount(sparsity.patches, curvatures)
        dense = np.bincount(sparsity.patch_pairs.ravel(), products.ravel(), width**2).reshape(width, width)
        dense = dense - sparsity.products.gram(self._whitened) + np.eye(width)
        self._cholesky, failure = lapack().dpotrf(dense.T, lower=True, overwrite_a=True)
        self.is_positive = not failure and bool((self._diagonal > 0).all())

    def log_determinants(self) -> Array:
        """Each group's share of the log determinant. Groups that never meet have no part in each other's."""
        sparsity = self._sparsity
        shares = np.empty(sparsity.size)
        shares[sparsity.diagonal] = self._copies * np.log(self._diagonal / self._copies)
        shares[sparsity.dense] = 2 * np.log(self._cholesky.diagonal()[:-1])
        return shares

    def solve(self, by_group: Array) -> Array:
        sparsity, solved = self._sparsity, np.empty(len(by_group))
        own, lines, columns = by_group[sparsity.diagonal], sparsity.entry_lines, sparsity.entry_columns
        rest = np.append(by_group[sparsity.dense], 0.0)
        rest -= np.bincount(columns, self._ratios * own.take(lines), sparsity.width)
        rest = lapack().dpotrs(self._cholesky, rest, lower=True)[0]
        solved[sparsity.dense] = rest[:-1]
        explained = np.bincount(lines, self._ratios * rest.take(columns), len(own))
        solved[sparsity.diagonal] = own / self._diagonal - explained
        return solved

    @cached_property
    def _inverse(self) -> tuple[Array, Array, Array]:
        """The inverse where groups meet: on the diagonal part, at the entries, and on the dense part."""
        lower = lapack().dpotri(self._cholesky, lower=True)[0]
        dense = np.ascontiguousarray(lower + lower.T)
        np.fill_diagonal(dense, lower.diagonal())
        across = -self._sparsity.products.times(self._ratios, dense)
        shared = np.bincount(self._sparsity.entry_lines, across * self._ratios, len(self._diagonal))
        return self._copies / self._diagonal - shared, across, dense

    def variances(self) -> Array:
        """Of each group's standardised effect."""
        variances, (own, _, dense) = np.empty(self._sparsity.size), self._inverse
        variances[self._sparsity.diagonal], variances[self._sparsity.dense] = own, dense.diagonal()[:-1]
        return variances

    def covariances_with_shift(self) -> Array:
        """As factors by cells: the covariance of the cell's shift with its standardised effect of that factor."""
        sparsity, (own, across, dense) = self._sparsity, self._inverse
        sd, others = self._sds[sparsity.largest], self._sds[sparsity.others]
        covariances, across = np.empty(sparsity.groups.shape), across.take(sparsity.entries)
        covariances[sparsity.largest] = sd * own.take(sparsity.lines) + others @ across
        by_patch = others @ dense.take(sparsity.patch_pairs)
        covariances[sparsity.others] = sd * across + by_patch.take(sparsity.patches, axis=1)
        return covariances
