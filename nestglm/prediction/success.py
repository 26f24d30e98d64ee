"""Success: survival over a period, averaged over the study's own nests, with their dates and weather."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.engine.likelihood import sum_by
from nestglm.errors import listing
from nestglm.fitting.normal_effects.effects import Moments
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.groups import GroupEffects, named_factors, named_groups
from nestglm.prediction.nests import Nests, Scenario
from nestglm.prediction.paths import Along, Before, Paths, Uncertain
from nestglm.prediction.quantity import Quantity, Working, survival_scale
from nestglm.study.spans import Spans

# One nest weighs too much once it has this share of the whole, and its odds are this many times those without weights.
_HEAVY_SHARE, _HEAVY_TIMES = 0.1, 10
_DIFFERENCE = 1e-5


class _Part(NamedTuple):
    """The columns `at` of some paths, which belong to the nests in `rows`, each lived `times` over.

    If it `is_uncertain`, it is averaged over what is not known of the nests' own effects.
    """

    paths: Paths
    at: slice = slice(None)
    rows: Array | slice = slice(None)
    times: Array | float = 1.0
    is_uncertain: bool = False


class _Mean(NamedTuple):
    """For each group: the log of its mean, with its gradients; and each nest's residual on that scale."""

    values: Array
    gradients: Array = np.empty(0)
    residuals: Array = np.empty(0)


class Success(Quantity):
    """A row for each group of nests, and within it for each scenario.

    A nest found after the period's start stands also for those that failed unseen, and one found before it only
    for those that lived so long. Its *entry* is the survival between the two ages. Unless it is the `average`
    over other groups, each nest has the random effects of its own.
    """

    is_sampled = True

    def __init__(
        self, solution: Solution, nests: Nests, scenarios: Sequence[Scenario], average: bool
    ) -> None:
        self.solution, self.nests, self.scale = solution, nests, survival_scale(solution)
        self._has_effects = solution.model.random.acts_on(solution.request.spec.mean_parameters)
        known = named_factors(solution, nests.by) if average else own_factors(solution)
        self._own = {n: solution.problem.factors[n].codes[nests.rows] for n in known if self._has_effects}
        # Elsewhere the modes alone serve.
        self._has_moments = (
            bool(self._own) and not average and solution.model.random.loadings.is_plain
        ) and not solution.request.spec.has_causes
        self._parts: list[tuple[_Part, list[_Part]]] = []
        entries: dict[object, list[_Part]] = {}
        for scenario in scenarios:
            unknown = scenario.only(nests.unknown_before)
            key = tuple(unknown.values.items())
            if (self._all_alike(scenario) and not self._own) or not nests.lead.any():
                entries[key], period = [], self._period(scenario, unknown)
            elif key in entries or scenario.values or scenario.path is not None or self._has_effects:
                entries[key], period = (
                    entries.get(key) or self._entries(unknown),
                    self._period(scenario, unknown),
                )
            else:
                period, entries[key] = self._period_and_entry(scenario)
            self._parts.append((period, entries[key]))
        every = [part.paths for period, before in self._parts for part in (period, *before)]
        self.groups = np.unique(np.concatenate([paths.effects.groups for paths in every]))
        self.df = every[0].effects.df
        self.unsupported = _in_rows([self._unsupported(period, *before) for period, before in self._parts])
        self.is_certain = np.tile([scenario.days == 0 for scenario in scenarios], nests.n_groups)
        self.notes = [note for paths in every for note in paths.notes]
        self._weighed = False

    def restricted(self, rows: Array) -> tuple[Quantity, Array]:
        other, (groups, scenarios) = copy.copy(self), np.divmod(rows, len(self._parts))
        kept, places = np.unique(scenarios, return_inverse=True)
        other._parts = [self._parts[number] for number in kept]
        return other, groups * len(kept) + places.reshape(groups.shape)

    def _all_alike(self, scenario: Scenario) -> bool:
        """Whether survival is the same for all the nests of a group, so that their weights don't matter."""
        needs, given = self.nests.needs, (*scenario.values, *(() if scenario.path is None else scenario.path))
        used = (name for name in needs.variables if name in self.solution.model.variables)
        return all(needs.driver(name) == "age" or name in (*given, *self.nests.by) for name in used)

    def _paths(
        self, spans: Spans, named: dict[int, Array], along: Along | None = None, before: Before | None = None
    ) -> Paths:
        effects = GroupEffects.of(self.solution, named, spans, average=True, along=along and along.table)
        # Of the nests that reach an age, the safer groups hold more.
        selected = bool(len(effects.averaged)) and before is None
        return Paths(
            self.solution,
            spans,
            effects,
            along,
            before=before,
            selected=selected,
            merge=not self._has_moments,
        )

    def _period(self, scenario: Scenario, unknown: Scenario) -> _Part:
        solution, nests = self.solution, self.nests
        spans, along = (
            nests.period(solution, scenario),
            None if scenario.path is None else Along(scenario.path),
        )
        if self._has_effects and any(
            name in columns for name in scenario.values for columns in solution.request.groups
        ):
            # A group may be named by `at` and `by` together.
            given = pd.DataFrame({name: spans.values(name) for name in nests.by}, range(len(spans)))
            named = self._own | named_groups(solution, given.assign(**scenario.values))
            return _Part(self._paths(spans, named, along))
        slopes = (column.encoder.variables for column in solution.model.random.columns if column.encoder)
        if not self._has_moments or any(name in scenario.values for names in slopes for name in names):
            return _Part(self._paths(spans, self._own, along))
        before = None
        if (nests.lead < 0).any():
            lived = unknown.applied(nests.needs, nests.entry(solution)).with_core(
                days=np.maximum(-nests.lead, 0)
            )
            before = Before(
                lived, None if unknown.path is None else Along(unknown.path, np.minimum(nests.lead, 0))
            )
        return _Part(self._paths(spans, self._own, along, before), is_uncertain=True)

    def _entries(self, unknown: Scenario) -> list[_Part]:
        """Those of the nests found late, and then of those found early."""
        nests, parts = self.nests, []
        for sign in (1, -1):
            if len(rows := np.flatnonzero(sign * nests.lead > 0)):
                spans = unknown.applied(nests.needs, nests.entry(self.solution).take(rows))
                along = None if unknown.path is None else Along(unknown.path, np.minimum(nests.lead[rows], 0))
                paths = self._paths(spans, {n: own[rows] for n, own in self._own.items()}, along)
                # At the mean of their effects, a few late nests' weights would grow very large.
                parts.append(
                    _Part(paths, rows=rows, times=-sign, is_uncertain=self._has_moments and sign < 0)
                )
        return parts

    def _period_and_entry(self, scenario: Scenario) -> tuple[_Part, list[_Part]]:
        """With nothing set, one design serves both, and one day serves where every day is alike."""
        solution, lead = self.solution, self.nests.lead
        late, size, found = np.flatnonzero(lead), len(lead), self.nests.when_found(solution)
        if not (solution.request.spec.needs_age or any(map(found.varies_by_day, solution.model.variables))):
            paths = self._paths(found.with_core(days=np.ones(size)), {})
            return _Part(paths, times=scenario.days), [_Part(paths, times=-lead)]
        rows = np.concatenate([np.arange(size), late])
        back = np.concatenate([lead, np.maximum(lead[late], 0)])
        days = np.concatenate([np.full(size, scenario.days), np.abs(lead[late])])
        paths = self._paths(found.take(rows).shifted(-back, days), {})
        return _Part(paths, slice(size)), [_Part(paths, slice(size, None), late, -np.sign(lead[late]))]

    def _unsupported(self, *parts: _Part) -> Array:
        found = np.zeros(self.nests.n_groups, bool)
        for paths, at, rows, *_ in parts:
            found[self.nests.codes[rows][paths.unsupported[at]]] = True
        return found

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        freq = self.nests.freq if unit_weights is None else unit_weights[self.nests.units]
        known: dict[int, Array] = {}
        uncertain: dict[int, Uncertain | None] = {}

        def logs(part: _Part, entries: list[_Part], keep: bool) -> Array:
            if (stacked := known.get(id(part.paths))) is None:
                own = None
                # A posterior's draws of the effects leave nothing uncertain.
                if part.is_uncertain and effects is None:
                    own = uncertain[id(entries)] = uncertain.get(id(entries)) or self._uncertain(
                        theta, entries
                    )
                stacked = part.paths.evaluate(theta, effects, order, own and own.take(part.rows))
                known.update({id(part.paths): stacked} if keep else {})
            return stacked[:, part.at] * part.times

        means = []
        with np.errstate(all="ignore"):
            for period, entries in self._parts:
                before = [logs(entry, entries, keep=True) for entry in entries]
                means.append(self._mean(period, logs(period, entries, keep=False), entries, before, freq))
        values = _in_rows([mean.values for mean in means])
        if not order:
            return Working(values)
        residuals, size = np.array([mean.residuals for mean in means]), len(means)

        def covariance(one: Array, other: Array) -> Array:
            # Groups hold different nests. A row with a frequency is that many nests, each of its own weight.
            pairs, places = np.unique(one % size * size + other % size, return_inverse=True)
            by_pair = np.vstack(
                [
                    self._total((freq * residuals[a] * residuals[b])[None])
                    for a, b in zip(*np.divmod(pairs, size), strict=True)
                ]
            )
            return np.where(one // size == other // size, by_pair[places, one // size], 0)

        variance = _in_rows(list(self._total(freq * residuals**2)))
        return Working(values, _in_rows([mean.gradients for mean in means]), variance, covariance)

    def _uncertain(self, theta: Array, entries: list[_Part]) -> Uncertain:
        """Each nest's effects, given its groups' fates, as a normal variable about their mode.

        A nest that lived to be found is turned into one of all those laid, by its hazard times that variance.
        """
        solution, units = self.solution, self.nests.units
        (skew, variance), slopes = (
            Moments(*(own[..., units] for own in both)) for both in solution.effects.moments()
        )
        step, (hazard, in_hazard) = (
            theta - solution.theta,
            (np.zeros(len(units)), np.zeros(slopes.skew.shape)),
        )
        skew, variance = skew + step @ slopes.skew, np.maximum(variance + step @ slopes.variance, 0)
        for paths, _, rows, _, is_early in entries:
            if not is_early:
                nudged = Uncertain(np.full(paths.n_rows, _DIFFERENCE), np.zeros(paths.n_rows))
                here, beside = paths.evaluate(theta, None, 1), paths.evaluate(theta, None, 1, nudged)
                bent = (beside - here)[1:] / _DIFFERENCE
                hazard[rows], in_hazard[:, rows] = (
                    here[-1],
                    bent[:-1] + bent[-1] * paths.effects.shift_gradients(),
                )
        in_mean = slopes.skew - hazard * slopes.variance - in_hazard * variance
        return Uncertain(skew - hazard * variance, variance, in_mean, slopes.variance)

    def _mean(
        self, period: _Part, during: Array, entries: list[_Part], before: list[Array], freq: Array
    ) -> _Mean:
        """The weighted mean of survival."""
        nests, survival, logs = self.nests, np.exp(during[0]), np.zeros(len(freq))
        for entry, own in zip(entries, before, strict=True):
            logs[entry.rows] = own[0]
        if entries and not logs.max() < 500:
            # One absurd weight must not overflow.
            greatest = np.full(nests.n_groups, -np.inf)
            np.maximum.at(greatest, nests.codes, logs)
            logs -= greatest[nests.codes]
        each = nests.size * np.exp(logs)
        weights = freq * each
        total, lived = self._total(np.array([weights, weights * survival]))
        mean = lived / total
        if len(during) == 1:
            return _Mean(np.log(mean))
        if entries and not self._weighed and period is self._parts[-1][0]:
            self._note_heavy_nests(logs, each / total[nests.codes], survival)
        excess = survival - mean[nests.codes]
        gradients = self._gradients(period, during[1:] * (weights * survival))
        for entry, own in zip(entries, before, strict=True):
            gradients += self._gradients(entry, own[1:] * (weights * excess)[entry.rows])
        return _Mean(np.log(mean), gradients / lived, each * excess / lived[nests.codes])

    def _note_heavy_nests(self, logs: Array, shares: Array, survival: Array) -> None:
        nests, study, self._weighed = self.nests, self.solution.study, True
        plain = nests.size / self._total((nests.freq * nests.size)[None])[0][nests.codes]
        is_heavy = (shares > _HEAVY_SHARE) & (shares * (1 - plain) > _HEAVY_TIMES * plain * (1 - shares))
        for code in np.unique(nests.codes[is_heavy & (plain < 1)])[:3]:
            own = nests.codes == code
            names, rest = study.column("unit")[nests.rows[own & is_heavy]].tolist(), own & ~is_heavy
            weights = (nests.freq * nests.size)[rest] * np.exp(logs[rest] - logs[rest].max(initial=-np.inf))
            without = float(weights @ survival[rest] / weights.sum())
            group = "".join(f" for {name} {value}" for name, value in nests.labels.iloc[code].items())
            self.notes.append(
                Note(
                    f"Success{group} leans on {study.unit_name} {listing(names, 3)}, with "
                    f"{shares[own & is_heavy].sum():.0%} "
                    "of the weight. It was found old though its fitted survival is low, so it stands for many that "
                    f"failed unseen. Without it, success is {without:.3f}. Check its age and covariates.",
                    "heavy_nest",
                    nests=names,
                    success_without=without,
                )
            )

    def _total(self, by_nest: Array, rows: Array | slice = slice(None)) -> Array:
        """Rows of values by nest, summed within the groups of `by`."""
        if self.nests.n_groups == 1:
            return by_nest.sum(axis=1, keepdims=True)
        return sum_by(self.nests.codes[rows], by_nest, self.nests.n_groups)

    def _gradients(self, part: _Part, by_nest: Array) -> Array:
        size, nests = len(self.solution.theta), self.nests
        in_effects = part.paths.effects.gradients(
            by_nest[size:], nests.codes[part.rows], nests.n_groups, self.groups
        )
        return np.vstack([self._total(by_nest[:size], part.rows), in_effects])


def own_factors(solution: Solution) -> list[int]:
    """Those in which each nest has one group, whose effects can be told from the nest's fate."""
    problem, study = solution.problem, solution.study
    return [
        number
        for number, factor in enumerate(() if problem.conditions_on_entry else problem.factors)
        if np.array_equal(factor.codes, factor.codes[study.first_intervals][study.unit_codes])
    ]


def _in_rows(by_scenario: Sequence[Array]) -> Array:
    """Arrays whose last axis is the groups, as one whose last axis is the rows of the result."""
    stacked = np.stack(by_scenario, axis=-1)
    return stacked.reshape(*stacked.shape[:-2], stacked.shape[-2] * stacked.shape[-1])
