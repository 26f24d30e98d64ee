"""The Hessian of several factors' random effects, kept sparse.

Groups of one factor share no row, so the part of the factor with most effects is block-diagonal. Once that is
eliminated, a dense matrix over the other factors' groups is all that is left to factorise.
"""

import importlib
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from types import ModuleType

import numpy as np

from nestglm.engine.blocks import Runs
from nestglm.engine.likelihood import sum_by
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

    Each factor's groups have `widths` effects, such as an intercept and a slope. Each of those is a *slot*, and
    effects are numbered through all the slots in turn. `copies` says how many alike groups each stands for, and
    may pass 1 only in the factor with most groups.
    """

    def __init__(self, codes: Sequence[Array], copies: Sequence[Array], widths: Sequence[int]) -> None:
        factor_of = [factor for factor, width in enumerate(widths) for _ in range(width)]
        self.sizes = np.array([len(copies[factor]) for factor in factor_of])
        edges = np.concatenate([[0], np.cumsum(self.sizes)])
        self.size, self.copies = edges[-1], np.concatenate([copies[factor] for factor in factor_of])
        largest = max(range(len(codes)), key=lambda f: (copies[f].max() > 1, widths[f] * len(copies[f])))
        self.own, self.others = (
            np.flatnonzero(test(factor_of, largest)) for test in (np.equal, np.not_equal)
        )
        self.cell_of_row, examples = combine([codes[largest], *codes[:largest], *codes[largest + 1 :]])
        self.groups = np.array([codes[f][examples] for f in factor_of]) + edges[:-1, None]  # slots by cells
        self.diagonal = slice(edges[self.own[0]], edges[self.own[-1] + 1])
        self.dense = np.delete(np.arange(self.size), self.diagonal)
        self.lines, self.line_copies = codes[largest][examples], copies[largest]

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
        per_line = np.bincount(self.entry_lines, minlength=len(self.line_copies))
        pairs, whole = int(per_line @ per_line), len(per_line) * self.width**2
        by_pairs = pairs <= min(whole // _GATHER_COST, _MOST_PAIRS)
        self.products = (_Pairs if by_pairs else _Strips)(places, per_line, self.width)

    def by_cell(self, by_row: Array) -> Array:
        return sum_by(self.cell_of_row, by_row, len(self.lines))

    def by_group(self, by_slot: Array) -> Array:
        """Values of slots by cells, summed within every group."""
        return np.bincount(self.groups.ravel(), by_slot.ravel(), self.size)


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
    """Minus the Hessian of the standardised effects.

    `loadings`, columns by slots, turn a cell's effects into its coefficients of the columns. `curvatures` are minus
    its second derivatives in those, as columns by columns by cells.
    """

    def __init__(self, sparsity: SparseStructure, loadings: Array, curvatures: Array) -> None:
        self._sparsity, width, size = sparsity, sparsity.width, len(sparsity.own)
        own, others = loadings[:, sparsity.own], loadings[:, sparsity.others]
        flat, copies = curvatures.reshape(len(loadings) ** 2, -1), sparsity.line_copies
        blocks = _between(own, own, sum_by(sparsity.lines, flat, len(copies))).reshape(size, size, -1)
        self._roots = _inverse_roots(blocks + np.eye(size)[:, :, None] * copies)
        meeting = _between(own, others, flat).reshape(size, -1)
        meeting = sum_by(sparsity.entries.ravel(), meeting, len(sparsity.entry_lines))
        roots = self._roots.take(sparsity.entry_lines, axis=2)
        whitened = _times(roots, meeting)
        self._ratios = _times(roots.swapaxes(0, 1), whitened)
        self._block_inverse = np.einsum("abl,acl->bcl", self._roots, self._roots)
        products = _between(others, others, sum_by(sparsity.patches, flat, sparsity.patch_pairs.shape[-1]))
        dense = np.bincount(sparsity.patch_pairs.ravel(), products.ravel(), width**2).astype(
            float, copy=False
        )
        dense[:: width + 1] += 1
        dense = dense.reshape(width, width)
        for row in whitened:
            dense -= sparsity.products.gram(row)
        self._cholesky, failure = lapack().dpotrf(dense.T, lower=True, overwrite_a=True)
        self.is_positive = not failure and bool(np.isfinite(self._roots).all())

    def log_determinants(self) -> Array:
        """Each effect's share of the log determinant. Groups that never meet have no part in each other's."""
        sparsity, copies = self._sparsity, self._sparsity.line_copies
        shares = np.empty(sparsity.size)
        shares[sparsity.diagonal] = (-copies * np.log(self._roots.diagonal().T ** 2 * copies)).ravel()
        shares[sparsity.dense] = 2 * np.log(self._cholesky.diagonal()[:-1])
        return shares

    def solve(self, by_group: Array) -> Array:
        sparsity, solved = self._sparsity, np.empty(len(by_group))
        own = by_group[sparsity.diagonal].reshape(len(sparsity.own), -1)
        lines, columns = sparsity.entry_lines, sparsity.entry_columns
        rest = np.zeros(sparsity.width)
        rest[:-1] = by_group[sparsity.dense]
        rest -= np.bincount(columns, (self._ratios * own.take(lines, axis=1)).sum(axis=0), sparsity.width)
        rest = lapack().dpotrs(self._cholesky, rest, lower=True)[0]
        solved[sparsity.dense] = rest[:-1]
        explained = sum_by(lines, self._ratios * rest.take(columns), own.shape[1])
        solved[sparsity.diagonal] = (_times(self._block_inverse, own) - explained).ravel()
        return solved

    @cached_property
    def _inverse(self) -> tuple[Array, Array, Array]:
        """The inverse where groups meet: on the diagonal part, at the entries, and on the dense part."""
        sparsity, size = self._sparsity, len(self._ratios)
        lower = lapack().dpotri(self._cholesky, lower=True)[0]
        dense = np.ascontiguousarray(lower + lower.T)
        np.fill_diagonal(dense, lower.diagonal())
        across = -np.array([sparsity.products.times(row, dense) for row in self._ratios])
        products = (across[:, None] * self._ratios).reshape(size**2, -1)
        shared = sum_by(sparsity.entry_lines, products, len(sparsity.line_copies)).reshape(size, size, -1)
        return sparsity.line_copies * self._block_inverse - shared, across, dense

    @property
    def groups(self) -> Array:
        return self._sparsity.groups

    def among_copies(self, weights: Array) -> float:
        """What a sum of effects gains in variance if each is that of one group, and not the mean of its copies."""
        own = weights[self._sparsity.diagonal].reshape(len(self._ratios), -1)
        return float((own * _times(self._block_inverse, own)).sum(axis=0) @ (self._sparsity.line_copies - 1))

    def variances(self) -> Array:
        """Of each standardised effect."""
        sparsity, (own, _, dense) = self._sparsity, self._inverse
        variances = np.empty(sparsity.size)
        variances[sparsity.diagonal], variances[sparsity.dense] = (
            own.diagonal().T.ravel(),
            dense.diagonal()[:-1],
        )
        return variances

    def covariances(self, loadings: Array) -> Array:
        """Of sums of a cell's standardised effects with each of them, as rows of `loadings` by slots by cells."""
        sparsity, (own, across, dense) = self._sparsity, self._inverse
        on_own, on_others = loadings[:, sparsity.own], loadings[:, sparsity.others]
        found, across = (
            np.empty((len(loadings), *sparsity.groups.shape)),
            across.take(sparsity.entries, axis=1),
        )
        by_line = np.einsum("ua,abl->ubl", on_own, own).take(sparsity.lines, axis=2)
        found[:, sparsity.own] = by_line + np.einsum("um,bmc->ubc", on_others, across)
        by_patch = np.einsum("um,mnp->unp", on_others, dense.take(sparsity.patch_pairs))
        found[:, sparsity.others] = np.einsum("ua,amc->umc", on_own, across) + by_patch.take(
            sparsity.patches, axis=2
        )
        return found


def _between(left: Array, right: Array, matrices: Array) -> Array:
    """`left.T @ matrix @ right`, flat, for each column of flat `matrices`."""
    pairs = (left[:, None, :, None] * right[None, :, None, :]).reshape(len(matrices), -1).T
    return pairs * matrices if len(matrices) == 1 else pairs @ matrices


def _times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector. The last axis runs over them."""
    return matrices[0] * vectors if len(vectors) == 1 else np.einsum("abn,bn->an", matrices, vectors)


def _inverse_roots(blocks: Array) -> Array:
    """The inverses of their Cholesky factors, by elimination; NaN for one that is not positive."""
    blocks, roots = blocks.copy(), np.eye(len(blocks))[:, :, None] + np.zeros(blocks.shape[2])
    for row in range(len(blocks)):
        pivot = np.sqrt(blocks[row, row])
        roots[row] /= pivot
        if row + 1 < len(blocks):
            column = blocks[row + 1 :, row] / pivot
            roots[row + 1 :] -= column[:, None] * roots[row]
            blocks[row + 1 :, row + 1 :] -= column[:, None] * column
    return roots
