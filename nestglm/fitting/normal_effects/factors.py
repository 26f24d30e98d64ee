"""The columns that sort a study's intervals into groups, for random intercepts and for clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.engine.sparse_structure import combine
from nestglm.errors import FitError, listing
from nestglm.fitting.normal_effects.structure import RandomStructure
from nestglm.formula import group_term
from nestglm.study.spans import Spans


@dataclass(frozen=True, eq=False)
class Factor:
    """`codes` has each interval's group, and `levels` each group's value in each of `columns`.

    If it `is_own`, each nest or brood is a group to itself, and a row with a frequency is that many `copies`.
    """

    columns: tuple[str, ...]
    codes: Array
    levels: tuple[Array, ...]
    is_own: bool
    copies: Array

    @classmethod
    def of(cls, columns: Sequence[str], spans: Spans) -> "Factor":
        parts = [pd.factorize(spans.values(column), sort=True) for column in columns]
        codes, examples = combine([own for own, _ in parts])
        unit = spans.core["unit"]
        is_own = len(examples) == unit.max() + 1 and np.array_equal(unit[examples][codes], unit)
        levels = tuple(np.asarray(names)[own[examples]] for own, names in parts)
        copies = spans.core["freq"][examples] if is_own else np.ones(len(examples))
        factor = cls(tuple(columns), codes, levels, bool(is_own), copies)
        if len(examples) < 2:
            raise FitError(
                f"'{factor.name}' has a single value, so there are no groups to compare. Leave it out.",
                code="one_group",
            )
        return factor

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def term(self) -> str:
        return group_term(self.columns)

    @property
    def n_groups(self) -> int:
        return int(self.copies.sum())

    @cached_property
    def labels(self) -> pd.Index:
        if len(self.levels) == 1:
            return pd.Index(self.levels[0], name=self.name)
        return pd.Index(
            [":".join(map(_spelled, values)) for values in zip(*self.levels, strict=True)], name=self.name
        )

    def by_group(self, by_interval: Array) -> Array:
        """For each group, the value on one of its intervals."""
        values = np.empty(len(self.copies), by_interval.dtype)
        values[self.codes] = by_interval
        return values

    def holds_constant(self, by_interval: Array) -> bool:
        """Whether these numbers vary within no group."""
        return bool(
            np.ptp(by_interval - self.by_group(by_interval)[self.codes]) <= 1e-9 * np.abs(by_interval).max()
        )

    def holds(self, other: "Factor") -> bool:
        """Whether each of the other's groups lies within one of these."""
        return np.array_equal(other.by_group(self.codes)[other.codes], self.codes)


def _spelled(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def random_factors(groups: Sequence[Sequence[str]], spans: Spans) -> tuple[Factor, ...]:
    """The factors of a model's random effects, if they can be told apart and are not too large."""
    factors = tuple(Factor.of(columns, spans) for columns in groups)
    for one, other in combinations(factors, 2):
        if len(one.copies) == len(other.copies) and one.holds(other):
            raise FitError(
                f"{one.term} and {other.term} sort the data into the same groups, so their spreads can't "
                "be told apart. Keep one of them.",
                code="same_groups",
            )
    dense = sorted(factors, key=lambda factor: len(factor.copies))[:-1]
    if (size := sum(len(factor.copies) for factor in dense)) > limits.DENSE_GROUPS:
        raise FitError(
            f"{listing([factor.term for factor in dense])}: {size:,} groups, and the limit is "
            f"{limits.DENSE_GROUPS:,} for all the random intercepts together but the one with most groups. "
            "Leave one out, or merge its groups.",
            code="too_large",
        )
    return factors


def check_slopes(random: RandomStructure, factors: Sequence[Factor], spans: Spans) -> None:
    for term in random.terms:
        factor = factors[term.factor]
        for column in term.columns:
            if column.encoder and not column.is_daily and factor.holds_constant(column.values(spans)):
                raise FitError(
                    f"In {term.term}, {column.name} varies within no group of {factor.name}, so a group has no "
                    f"slope in it. Write it as a term of its own, with {factor.term} for the groups.",
                    code="slope_not_varying",
                    term=str(term.term),
                    column=column.name,
                )
