"""Penalised smooths. Each is a straight part, and a bend whose coefficients are independent normal effects."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.levels import level_listing
from nestglm.expressions.syntax import parse_text
from nestglm.expressions.values import Basis, Factor, Value
from nestglm.formula.size_limits import check_size_limit
from nestglm.notes import Note

_MOST_K = 200
_MOST_KNOTS = 1_000
_PLACES_AT_ONCE = 256
_DEGREES = re.compile(r"\b(decimal_?)?(lat|latitude|lon|long|lng|longitude)(\b|_)", re.IGNORECASE)


class Smooth(NamedTuple):
    """One smooth, or one level of it: the places of its straight part and of its bend among some columns."""

    label: str
    line: tuple[int, ...]
    bend: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Curve:
    """Natural cubic splines, by their `heights` and second derivatives at the knots."""

    knots: Array
    heights: Array
    seconds: Array

    @classmethod
    def of(cls, knots: Array, distinct: Array, weights: Array) -> "_Curve":
        gaps, size = np.diff(knots), len(knots)
        differences = np.diff(np.diff(np.eye(size), axis=0) / gaps[:, None], axis=0)
        beside = np.diag(gaps[1:-1] / 6, 1)
        inner = np.linalg.solve(np.diag((gaps[:-1] + gaps[1:]) / 3) + beside + beside.T, differences)
        plain = cls(knots, np.eye(size), np.pad(inner, ((1, 1), (0, 0))))
        centred = _null_space((weights @ plain(distinct))[None])
        # The least eigenvalue is that of the straight line, which has no penalty.
        penalties, axes = np.linalg.eigh(centred.T @ differences.T @ inner @ centred)
        mixing = centred @ axes[:, 1:] / np.sqrt(penalties[1:])
        return cls(knots, mixing, plain.seconds @ mixing)

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        left = np.clip(np.searchsorted(self.knots, inside, side="right") - 1, 0, len(self.knots) - 2)
        gap, beyond = np.diff(self.knots)[left], x - inside
        after = (inside - self.knots[left]) / gap
        bend = np.zeros((len(x), self.heights.shape[1]))
        for knot, share, sign in ((left, 1 - after, -1), (left + 1, after, 1)):
            # Past the last knot the spline goes straight on.
            onward = sign * beyond / gap
            curved = gap**2 / 6 * (share**3 - share + onward * (3 * share**2 - 1))
            bend += (share + onward)[:, None] * self.heights[knot] + curved[:, None] * self.seconds[knot]
        return bend


@dataclass(frozen=True, eq=False)
class _Surface:
    """A thin plate regression spline (Wood 2003). Places are complex numbers."""

    centre: complex
    radius: float
    knots: Array
    mixing: Array
    at_knots: Array

    @classmethod
    def of(cls, distinct: Array, k: int) -> "_Surface":
        centre = distinct.mean()
        radius = float(np.sqrt(np.mean(np.abs(distinct - centre) ** 2)))
        size = min(len(distinct), _MOST_KNOTS)
        knots = (distinct[np.arange(size) * len(distinct) // size] - centre) / radius
        plane = np.array([np.ones(size), knots.real, knots.imag])
        if np.linalg.matrix_rank(plane, 1e-8) < 3:
            raise FormulaError(
                "the places lie on one line, so there is no surface. Smooth one of the two.",
                code="bad_smooth",
            )
        sizes, axes = _leading(_radial(knots, knots), k)
        free = _null_space(plane @ axes)
        penalties, turn = np.linalg.eigh(free.T * sizes @ free)
        turned = free @ turn / np.sqrt(penalties)
        return cls(centre, radius, knots, axes @ turned, axes * sizes @ turned)

    def __call__(self, places: Array) -> Array:
        if np.array_equal(scaled := (places - self.centre) / self.radius, self.knots):
            return self.at_knots
        batches = np.array_split(scaled, len(places) // _PLACES_AT_ONCE + 1)
        return np.vstack([_radial(batch, self.knots) @ self.mixing for batch in batches])


def _radial(places: Array, knots: Array) -> Array:
    squares = (
        np.subtract.outer(places.real, knots.real) ** 2 + np.subtract.outer(places.imag, knots.imag) ** 2
    )
    return squares * np.log(squares + 1e-300) / 2


def _leading(matrix: Array, k: int) -> tuple[Array, Array]:
    """The `k` eigenvalues of largest absolute value, and their vectors."""
    if len(matrix) > 8 * k:
        from scipy.sparse.linalg import eigsh

        return eigsh(matrix, k, v0=np.random.default_rng(0).standard_normal(len(matrix)), tol=1e-8)
    sizes, axes = np.linalg.eigh(matrix)
    largest = np.argsort(-np.abs(sizes))[:k]
    return sizes[largest], axes[:, largest]


def _null_space(rows: Array) -> Array:
    return np.linalg.svd(rows)[2][len(rows) :].T


@dataclass(frozen=True, eq=False)
class LearnedSmooth:
    """All that fitting fixed. `means` are those of the straight columns and then of the bend's."""

    text: str
    variables: tuple[str, ...]
    spline: _Curve | _Surface
    means: Array
    scale: float
    levels: tuple[object, ...]

    @property
    def labels(self) -> list[str]:
        return [f"{self.text}[{level_listing([level]).strip(chr(39))}]" for level in self.levels] or [
            self.text
        ]

    @property
    def columns(self) -> tuple[str, ...]:
        lines = [f"[{name}]" for name in self.variables] if len(self.variables) > 1 else [""]
        bends = [f"[bend {number + 1}]" for number in range(len(self.means) - len(lines))]
        return tuple(label + ending for label in self.labels for ending in (*lines, *bends))

    def smooths(self, first: int) -> list[Smooth]:
        """For a design in which its columns begin at `first`."""
        places = (first + np.arange(len(self.columns))).reshape(len(self.labels), -1).tolist()
        split = len(self.variables)
        return [
            Smooth(label, tuple(own[:split]), tuple(own[split:]))
            for label, own in zip(self.labels, places, strict=True)
        ]


def smooth(context: Context, x: Value, y: Value = None, *, k: Value = None, by: Value = None) -> Basis:
    """`s(x)`, `s(x, by=f)` and `s(east, north)`."""
    node = parse_text(context.text)
    named = [
        child.text
        for child, word in zip(node.children, node.keywords, strict=True)
        if word not in ("k", "by")
    ]
    columns = [_numbers(value, name) for value, name in zip((x, y), named, strict=False)]
    groups = _groups(by)
    distinct, copies = np.unique(
        columns[0] if y is None else columns[0] + 1j * columns[1], return_inverse=True
    )
    straight = np.array([distinct.real, distinct.imag][: len(columns)]).T
    bends: list[Array] = []

    def learn() -> LearnedSmooth:
        weights = np.bincount(copies, exposure := context.exposure()) / exposure.sum()
        spline = _spline(context, named, distinct, weights, k)
        bends.append(bend := spline(distinct))
        means = weights @ np.hstack([straight, bend])
        scale = float(np.sqrt(weights @ ((bend - means[len(named) :]) ** 2).sum(axis=1)))
        levels = () if groups is None else groups.used_levels
        return LearnedSmooth(context.text, tuple(named), spline, means, scale, levels)

    learned = context.learn(learn)
    check_size_limit(len(copies), len(learned.columns))
    matrix = np.hstack([straight, bends[0] if bends else learned.spline(distinct)]) - learned.means
    matrix[:, len(named) :] /= learned.scale
    matrix = matrix.T.take(copies, axis=1)
    if groups is not None:
        codes = groups.within(learned.levels).codes
        matrix = np.vstack([matrix * (codes == code) for code in range(len(learned.levels))])
    return Basis(matrix.T)


def _numbers(value: Value, name: str) -> Array:
    if isinstance(value, Factor) or getattr(value, "dtype", None) == np.dtype(bool):
        raise FormulaError(
            f"{name} has levels, and a smooth needs numbers. For a rate in each level write {name}, for a random "
            f"intercept (1|{name}), and for a curve in each level s(x, by={name}).",
            code="smooth_of_factor",
            variable=name,
        )
    v.require_defined(column := v.column(value))
    return column.astype(float)


def _groups(by: Value) -> Factor | None:
    if by is None:
        return None
    if not isinstance(by, Factor) and getattr(by, "dtype", None) != np.dtype(bool):
        raise FormulaError(
            "by gives each level of a factor its own curve. If these numbers are levels, write by=factor(...).",
            code="bad_smooth",
        )
    v.require_defined(groups := v.as_factor(by))
    return groups


def _spline(
    context: Context, named: list[str], distinct: Array, weights: Array, k: Value
) -> _Curve | _Surface:
    least, usual = (3, 10) if len(named) == 1 else (4, 30)
    size = usual if k is None else v.whole_number(k, "k", least, _MOST_K)
    if len(distinct) < least:
        raise FormulaError(
            f"a smooth needs at least {least} distinct values, and there are {len(distinct)}. Use "
            f"{' + '.join(named)} as it is.",
            code="bad_smooth",
        )
    if len(distinct) < size:
        text = (
            f"{context.text} has only {len(distinct)} distinct values, so k is lowered from {size} to that."
        )
        context.note(Note(text, "smooth_k_lowered", "info", term=context.text, k=len(distinct)))
        size = len(distinct)
    if len(named) == 1:
        return _Curve.of(np.quantile(distinct, np.linspace(0, 1, size)), distinct, weights)
    if any(map(_DEGREES.search, named)):
        context.note(
            Note(
                f"{context.text} looks to be in degrees. A surface needs both directions in one unit, and a degree "
                "of longitude is shorter than one of latitude. Use projected coordinates, such as UTM.",
                "surface_in_degrees",
                term=context.text,
            )
        )
    return _Surface.of(distinct, size)
