"""Random effects in a prediction: those of groups that are named, and those that are averaged over."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.arrays import Array
from nestglm.errors import FitError, listing
from nestglm.expressions.levels import MISSING, level_listing, positions
from nestglm.fitting.combinations import not_combinable
from nestglm.fitting.normal_effects.degrees_of_freedom import level_df
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.estimates import Members, weighty
from nestglm.spelling import keyword
from nestglm.study.spans import Spans


@dataclass(frozen=True, eq=False)
class GroupEffects:
    """The `Z L u` of some rows. `named` has each row's place in `Solution.effects`, for each slot that is `known`.

    The slots in `averaged` are integrated out, and the rest are 0. `values` are the rows' columns of `Z`.
    """

    solution: Solution
    parameters: Sequence[str]
    known: Array
    named: Array
    averaged: Array
    values: Array | None

    @classmethod
    def of(
        cls,
        solution: Solution,
        codes: Mapping[int, Array],
        spans: Spans,
        average: bool,
        parameter: str | None = None,
        along: pd.DataFrame | None = None,
    ) -> "GroupEffects":
        """For survival, or one `parameter`. `codes` are each row's group, by the number of the factor."""
        random, parameters = (
            solution.model.random,
            [parameter] if parameter else solution.request.spec.mean_parameters,
        )
        acting = [
            slot
            for slot, column in enumerate(random.slot_columns)
            if set(column.parameters) & set(parameters)
        ]
        known = [slot for slot in acting if random.slot_factors[slot] in codes]
        averaged = [slot for slot in acting if average and slot not in known]
        named = [solution.effects.at[slot].start + codes[random.slot_factors[slot]] for slot in known]
        for encoder in (random.slot_columns[slot].encoder for slot in (*known, *averaged)):
            if (
                encoder
                and along is not None
                and (changing := [name for name in encoder.variables if name in along])
            ):
                cure = f"Give it one value in {keyword('at', scope='predict')}."
                raise not_combinable(keyword("along"), f"the random slope of {changing[0]}", cure)
        named_array = np.array(named, np.intp).reshape(len(known), len(spans))
        values = random.values(spans) if known or averaged else None
        return cls(
            solution, parameters, np.array(known, np.intp), named_array, np.array(averaged, np.intp), values
        )

    @cached_property
    def groups(self) -> Array:
        """Each named effect once."""
        return np.unique(self.named)

    @property
    def df(self) -> float:
        """A named group's prediction rests on its own nests, and any other on the number of groups."""
        return level_df(self.solution.problem, () if len(self.known) else self.parameters)

    def corrected(self, theta: Array) -> Array:
        """A named group's effect has made up for late discovery already."""
        return theta if len(self.known) else theta - self.solution.correction

    def shift(self, theta: Array, effects: Array | None) -> Array | None:
        """What the named groups add to each row, if it has any effects."""
        if not (len(self.known) or len(self.averaged)):
            return None
        if effects is None:
            effects = self.solution.effects.near(theta) if len(self.known) else np.empty(0)
        return self.solution.model.random.shift(effects[self.named], self.values, self.known)

    def shift_gradients(self) -> Array:
        """Of a plain shift, as coefficients by rows."""
        gradients = self.solution.effects.gradients
        each = zip(self.named, self._by_slot(np.ones((1, 1))), strict=True)
        return np.sum([gradients[:, own] * value for own, value in each], axis=0)

    def roots(self, theta: Array) -> Array:
        """How each standardised effect that is averaged over moves the shift, as directions by slots by rows."""
        loadings = self.solution.model.random.loadings
        by_column = loadings.matrix(theta)[:, self.averaged, None] + np.zeros(self.named.shape[1])
        return loadings.by_direction(by_column, self.values)

    def _by_slot(self, slopes: Array) -> Array:
        """From the rows' slopes in the shift to those in their named effects."""
        random = self.solution.model.random
        return random.loadings.by_column(slopes, self.values)[random.column_of_slot[self.known]]

    def gradients(self, slopes: Array, owners: Array, n_owners: int, groups: Array) -> Array:
        """From each row's slopes in the shift, those of the rows' sums in the effects: `groups` by owners."""
        if len(groups) * n_owners > limits.DENSE_GROUPS**2 * 4:
            raise FitError(
                f"{n_owners:,} rows that rest on {len(groups):,} random effects pass the limit of "
                f"{4 * limits.DENSE_GROUPS**2:,} pairs. Ask for fewer groups at a time; fit.random has every effect.",
                code="too_large",
                limit="DENSE_GROUPS",
            )
        total = np.zeros(len(groups) * n_owners)
        for own, slope in zip(self.named, self._by_slot(slopes) if len(self.known) else (), strict=True):
            total += np.bincount(np.searchsorted(groups, own) * n_owners + owners, slope, len(total))
        return total.reshape(len(groups), n_owners)

    def by_row(self, stacked: Array) -> Array:
        """Values and gradients as `Paths` gives them, with the effects' gradients in place of the shift's."""
        if len(stacked) == 1:
            return stacked
        split, rows = 1 + len(self.solution.theta), np.arange(stacked.shape[1])
        return np.vstack([stacked[:split], self.gradients(stacked[split:], rows, len(rows), self.groups)])


def named_groups(solution: Solution, given: pd.DataFrame, fixed: Collection[str] = ()) -> dict[int, Array]:
    """The groups that these rows name, by the number of the factor. Columns in `fixed` name none by themselves."""
    codes = {}
    for number in named_factors(solution, given.columns, fixed):
        factor = solution.problem.factors[number]
        seen, asked = [], []
        for name, values in zip(factor.columns, factor.levels, strict=True):
            own, levels = pd.factorize(values)
            seen.append(own)
            asked.append(positions(given[name], list(levels)))
        codes[number] = pd.MultiIndex.from_arrays(seen).get_indexer(pd.MultiIndex.from_arrays(asked))
        if (absent := codes[number] == MISSING).any():
            raise FitError(
                f"{keyword('at', scope='predict')} names "
                f"{level_listing(given.loc[absent, list(factor.columns)].iloc[0].tolist())}, which is no "
                f"group of {factor.term}. Its groups are {listing(factor.labels.tolist())}. For a new group, "
                f"leave it out, and give {keyword('random', 'average')}.",
                code="unknown_group",
            )
    return codes


def named_factors(solution: Solution, given: Collection[str], fixed: Collection[str] = ()) -> list[int]:
    return [
        number
        for number, columns in enumerate(solution.request.groups)
        if all(name in given for name in columns) and any(name not in fixed for name in columns)
    ]


def describe_groups(
    members: Members, given: Collection[str], average: bool, even_fixed: bool = False
) -> tuple[list[str], set[str]]:
    """Remarks on whom a prediction is for, and the given columns that name groups.

    With `even_fixed`, a column that is also a fixed term names its group.
    """
    own: dict[str, None] = {}
    rest: dict[str, None] = {}
    used: set[str] = set()
    heavy = {id(solution) for _, solution in weighty(members)}
    for _, solution in members:
        request = solution.request
        named = named_factors(solution, given, () if even_fixed else solution.model.variables)
        used.update(name for number in named for name in request.groups[number])
        for number, name in enumerate(request.group_names if id(solution) in heavy else ()):
            (own if number in named else rest)[name] = None
    remarks: list[str] = []
    if own:
        text = f"For the named groups of {listing(list(own))}, each with its estimated effect."
        remarks.append(Note(text, "named_groups", "info", factors=list(own)))
    if rest and average:
        text = f"Averaged over the groups of {listing(list(rest))}."
        remarks.append(Note(text, "average_group", "info", factors=list(rest)))
    elif rest:
        text = (
            f"For a typical group of {listing(list(rest))}, whose effect is 0. For the mean over groups, "
            f"give {keyword('random', 'average')}."
        )
        remarks.append(Note(text, "typical_group", "info", factors=list(rest)))
    return remarks, used


def refuse_parts_of_groups(members: Members, unused: Collection[str]) -> None:
    for _, solution in members:
        for name, columns in zip(solution.request.group_names, solution.request.groups, strict=True):
            if part := [column for column in columns if column in unused]:
                raise FitError(
                    f"{keyword('at', scope='predict')} gives {listing(part)}, but a group of (1|{name}) "
                    f"is named by {listing(columns)} "
                    "together. Give them all, or none.",
                    code="group_half_named",
                )
