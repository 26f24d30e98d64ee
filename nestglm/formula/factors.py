"""Functions that make and rearrange factors."""

import itertools
import math
from dataclasses import replace

import numpy as np

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.expressions import values as v
from nestglm.expressions.context import Context
from nestglm.expressions.levels import MISSING, level_listing, level_text, near_level, positions
from nestglm.expressions.values import Factor, Value
from nestglm.formula.contrasts import Contrast
from nestglm.formula.size_limits import check_size_limit


def factor(
    context: Context, x: Value, levels: Value = None, labels: Value = None, *, ordered: Value = False
) -> Factor:
    found = v.as_factor(x)
    if levels is None:
        found = found.within(context.learn(lambda: found.used_levels))
    else:
        found = _with_levels(found, v.as_tuple(levels))
    if labels is not None:
        found = _labelled(found, labels)
    return Factor(
        found.codes, found.levels, contrast=Contrast("poly") if v.flag(ordered, "ordered") else None
    )


def _with_levels(found: Factor, levels: tuple[object, ...]) -> Factor:
    if any(map(v.has_rows, levels)) or len(set(map(level_text, levels))) < len(levels):
        raise FormulaError(
            "levels must be a list of different values, such as c('low', 'high').", code="bad_factor"
        )
    places = positions(found.used_levels, levels)
    left_out = [level for level, place in zip(found.used_levels, places, strict=True) if place == MISSING]
    if left_out:
        raise FormulaError(
            f"the data hold {level_listing(left_out)}, but the levels are {level_listing(levels)}. "
            "List every level, or leave those rows out of the data.",
            code="bad_factor",
        )
    return found.recoded(levels)


def _labelled(found: Factor, labels: Value) -> Factor:
    names = v.as_tuple(labels)
    if v.has_rows(labels) or len(names) != len(found.levels):
        raise FormulaError(
            f"labels must give one name for each of {level_listing(found.levels)}.", code="bad_factor"
        )
    return v.merged(found.codes, names, "factor", sort=False)


def ordered(context: Context, x: Value, levels: Value = None, labels: Value = None) -> Factor:
    return factor(context, x, levels, labels, ordered=True)


def as_factor(context: Context, x: Value) -> Factor:
    """Unlike `factor`, this keeps an existing factor as it is."""
    return x if isinstance(x, Factor) and x.kind == "factor" else factor(context, x)


def categorical(
    context: Context, x: Value, contrasts: Value = None, *, levels: Value = None, base: Value = None
) -> Factor:
    """`C`, which makes a factor and sets its contrasts."""
    found = as_factor(context, x) if levels is None else factor(context, x, levels)
    if contrasts is None and base is None:
        return found
    if contrasts is None or isinstance(contrasts, str):
        contrasts = Contrast.named(contrasts or "contr.treatment")
    if not isinstance(contrasts, Contrast):
        raise FormulaError(
            "contrasts must be such as contr.sum or Treatment('a'). Matrices are not supported.",
            code="bad_factor",
        )
    if base is not None:
        contrasts = contrasts.with_base(base)
    return replace(found, contrast=contrasts)


def relevel(context: Context, x: Value, ref: Value) -> Factor:
    found = v.as_factor(x)
    found = found.within(context.learn(lambda: _reference_first(found, ref)))
    return Factor(found.codes, found.levels)


def _reference_first(found: Factor, ref: Value) -> tuple[object, ...]:
    if v.has_rows(ref) or len(v.as_tuple(ref)) != 1:
        raise FormulaError("ref must be one level, in quotes if it is text.", code="bad_factor")
    (ref,) = v.as_tuple(ref)
    (place,) = positions([ref], found.levels)
    # In R a number is a position among the levels.
    if not isinstance(ref, str | bool) and ref in range(1, len(found.levels) + 1):
        if place not in (MISSING, ref - 1):
            raise FormulaError(
                f"ref = {ref:g} could be a level, or a position as in R. Put the level in quotes.",
                code="bad_factor",
            )
        place = int(ref) - 1
    if place == MISSING or not found.used[place]:
        raise FormulaError(
            f"the reference {level_listing([ref])} is not in the data. "
            f"The levels are {level_listing(found.used_levels)}.{near_level(ref, found.used_levels)}",
            code="bad_factor",
        )
    return (found.levels[place], *found.levels[:place], *found.levels[place + 1 :])


def interaction(context: Context, x: Value, *others: Value, drop: Value = False, sep: Value = ".") -> Factor:
    """One level for each combination, the first factor varying fastest."""
    if not isinstance(sep, str):
        raise FormulaError(f"sep must be text in quotes, not {v.describe(sep)}.", code="bad_factor")
    parts = [v.as_factor(part) for part in (x, *others)]
    known = context.learn(lambda: [part.levels for part in parts])
    parts = [part.within(levels) for part, levels in zip(parts, known, strict=True)]
    check_size_limit(0, math.prod(map(len, known)))
    for part in parts:
        v.require_defined(part)
    codes = np.ravel_multi_index([part.codes for part in parts], [len(k) for k in known], order="F")
    combinations = itertools.product(*reversed(known))
    labels = tuple(sep.join(map(level_text, reversed(levels))) for levels in combinations)
    if len(set(labels)) < len(labels):
        raise FormulaError(
            f"two combinations have the same name when joined by '{sep}'. Give another sep=.",
            code="bad_factor",
        )
    return Factor(codes, labels)


def cut(
    context: Context,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
    dig_lab: Value = 3,
    ordered_result: Value = False,
) -> Value:
    x = v.column(x)
    closed_right, closed_ends = v.flag(right, "right"), v.flag(include_lowest, "include.lowest")
    edges = context.learn(lambda: _edges(context, x, breaks))
    codes = np.asarray(np.searchsorted(edges, x, side="left" if closed_right else "right")) - 1
    if closed_ends:
        codes[x == edges[0]], codes[x == edges[-1]] = 0, len(edges) - 2
    names = _interval_names(edges, closed_right, closed_ends, v.whole_number(dig_lab, "dig.lab", 1, 17))
    outside = ((codes < 0) | (codes >= len(names))) & ~np.isnan(x)
    if outside.any():
        raise FormulaError(
            f"the value {level_text(x[outside][0])} is outside the intervals, which run from {names[0]} "
            f"to {names[-1]}. Widen the breaks (-Inf and Inf are allowed), or close the open end with "
            "include.lowest = TRUE.",
            code="bad_factor",
        )
    codes[np.isnan(x)] = MISSING
    found = Factor(codes, names)
    if labels is False:
        return found.spread(np.arange(1, len(names) + 1), np.nan)
    if labels is not None:
        found = _labelled(found, labels)
    return replace(found, contrast=Contrast("poly")) if v.flag(ordered_result, "ordered_result") else found


def _edges(context: Context, x: Array, breaks: Value) -> Array:
    edges = np.sort(v.constants(breaks, "breaks"))
    if len(edges) == 1:
        count = v.whole_number(float(edges[0]), "a number of intervals", 2, limits.DESIGN_COLUMNS)
        sample = context.sample(x)
        edges = np.linspace(sample.min(), sample.max(), count + 1)
        margin = (edges[-1] - edges[0]) / 1000
        edges[[0, -1]] += (-margin, margin)
    if len(edges) < 2 or (edges[1:] == edges[:-1]).any():
        raise FormulaError(
            f"the breaks must all differ, but they are {level_listing(edges)}.", code="bad_factor"
        )
    return edges


def _interval_names(edges: Array, closed_right: bool, closed_ends: bool, digits: int) -> tuple[str, ...]:
    """Names such as (0,10], with as many digits as it takes to tell the breaks apart."""
    for precision in range(digits, 18):
        texts = [f"{edge + 0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in itertools.pairwise(texts)]
    if closed_ends:
        names[0] = "[" + names[0][1:]
        names[-1] = names[-1][:-1] + "]"
    return tuple(names)
