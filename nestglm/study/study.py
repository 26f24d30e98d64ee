"""A checked table of intervals, with its covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import DataError, counted, listing, warn
from nestglm.expressions.conditions import evaluate_condition, parse_condition
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.spelling import call
from nestglm.study.cutting import A_ROW_A_NEST, divided
from nestglm.study.description import describe
from nestglm.study.spans import CLOCKS, DailyCovariates, Spans
from nestglm.study.summary import describe_values

Layout = Literal["nests", "visits", "intervals", "broods", "outcomes", "histories", "totals"]
# "alive" is a nest that was still active on its last visit.
FATES = ("alive", "succeeded", "failed", "unknown")
SKIPPED = ("row", "id", "reason")

_NEEDS = {
    "age": "the data give no ages. Name their column when you read them, with {ages}",
    "day": "the data give no dates or days of the season",
    "visited": "a row a nest hides the visits. Read the visits themselves with {visits}",
    "brood_size": "the data are nests, not counts. Read counts with {broods}",
    "hatch_day": "it needs counts of broods with both dates and ages",
}


@dataclass(frozen=True, repr=False, eq=False)
class Study(Displayed):
    """Intervals with `n` alive at one visit and `k` alive at the next. Make one with a reader.

    `_core` has a row an interval, each unit's together and in order of time: `unit` (its id), `n`, `k`,
    `days`, `freq` and `row` (in the source), and where known `age`, `day` and `season` at the start,
    the `cause` of a failure, and on each unit's last its recorded `fate`, a position in `FATES`.
    `_covariates` has the same rows. Both are indexed from 0 and are never changed.
    """

    _core: pd.DataFrame
    _covariates: pd.DataFrame
    layout: Layout
    source: str = "data frame"
    notes: tuple[str, ...] = ()
    age_blocks: tuple[float, ...] | None = None
    ages: tuple[float, float] | None = None
    daily: DailyCovariates | None = None
    unusable: Mapping[str, str] = field(default_factory=dict)
    # The reader's name and its arguments, from which a report writes a script.
    read_with: tuple[str, Mapping[str, object]] | None = None
    # Variables whose missing values a fit has left out since the study was read.
    complete_in: tuple[str, ...] = ()
    # Counts that were made, but start or end no interval that is left: `unit`, `age` and `count`.
    spare_counts: pd.DataFrame | None = None
    # Whose data these are, and their licence, for a report to pass on.
    credit: tuple[str, ...] = ()
    # The date of day 1, as "27 May", where it is known.
    season_start: str | None = None
    # The age at which a nest has succeeded, and how an interval that ends in success was counted.
    end_age: float | None = None
    success: str = "between"
    # Nests that give no interval but have a fate, each as an interval of no length.
    unexposed: "Study | None" = None
    # Every count of each brood, before any is passed over or raised.
    raw_counts: "Study | None" = None
    _skipped: pd.DataFrame | None = None
    # The reader's keywords as it understood them, less any frame.
    options: Mapping[str, Any] = field(default_factory=dict)
    # What `where` was given since the study was read.
    conditions: tuple[str, ...] = ()
    # Variables made from the dates, which formulas can use beside the covariates.
    derived: tuple[str, ...] = ()
    # The whole reading: a `Spec`, whose class belongs to the readers.
    spec: Any = None

    @property
    def skipped(self) -> pd.DataFrame:
        """The `row`, `id` and `reason` of each impossible row whose nest or brood was left out."""
        return pd.DataFrame(columns=list(SKIPPED)) if self._skipped is None else self._skipped.copy()

    @property
    def intervals(self) -> pd.DataFrame:
        """A copy of the intervals, with their covariates."""
        core = self._core.drop(columns="fate", errors="ignore")
        clashes = {name: f"{name}_covariate" for name in self.covariates if name in core}
        covariates = self._covariates[list(self.covariates)].rename(columns=clashes)
        return pd.concat([core, covariates], axis=1).copy()

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates that came from your data."""
        return tuple(name for name in self._covariates if name not in self.derived)

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes of failure, if they were read."""
        return tuple(self._core["cause"].cat.categories) if self.has("cause") else ()

    @property
    def cause_codes(self) -> Array:
        """Each interval's position in `causes`; -1 if it was survived, or the cause is unknown."""
        return self._core["cause"].cat.codes.to_numpy()

    def __len__(self) -> int:
        return len(self._core)

    def has(self, name: str) -> bool:
        """Whether the intervals carry `age`, `day`, `season`, `cause` or `fate`."""
        return name in self._core

    def column(self, name: str) -> Array:
        """One of the intervals' own columns, read-only."""
        if name not in self._columns:
            self._columns[name] = self._core[name].to_numpy()
        values = self._columns[name].view()
        values.flags.writeable = False
        return values

    @cached_property
    def _columns(self) -> dict[str, Array]:
        # Asking pandas each time would be a tenth of a bootstrap refit.
        return {}

    @cached_property
    def unit_codes(self) -> Array:
        """Each interval's unit, numbered from 0 in order of appearance."""
        unit = self._core["unit"]
        labels = np.asarray(unit.cat.codes if isinstance(unit.dtype, pd.CategoricalDtype) else unit)
        return np.cumsum(np.r_[False, labels[1:] != labels[:-1]])[: len(labels)]

    @cached_property
    def first_intervals(self) -> Array:
        """The position of each unit's first interval."""
        return np.flatnonzero(np.diff(self.unit_codes, prepend=-1))

    @cached_property
    def is_counts(self) -> bool:
        """Counts of eggs or young, as opposed to whole nests."""
        is_counted = self.layout == "broods" or self.options.get("coding") in ("seen", "counts")
        return is_counted or bool((self.column("n") > 1).any())

    @property
    def unit_name(self) -> str:
        """The word for what was followed: "nest", "brood" or "group"."""
        return "brood" if self.is_counts else "group" if self.layout == "totals" else "nest"

    @property
    def n_units(self) -> int:
        """The number of nests or broods."""
        return int(self.column("freq")[self.first_intervals].sum())

    @property
    def losses(self) -> int:
        """The number of nests that failed, or of young that were lost."""
        return int(self.column("freq") @ np.maximum(self.column("n") - self.column("k"), 0))

    @property
    def exposure(self) -> float:
        """Days of observation, summed over those alive at each interval's start. A loss counts in full."""
        return float((self.column("freq") * self.column("n") * self.column("days")).sum())

    @cached_property
    def n_eff(self) -> float:
        """For nests, days survived plus one for each failure; for counts, the sum of starting counts."""
        n, k, days, freq = map(self.column, ("n", "k", "days", "freq"))
        size = float((freq * (n if self.is_counts else np.where(k > 0, days, 1))).sum())
        return int(size) if size.is_integer() else size

    @cached_property
    def spans(self) -> Spans:
        """The intervals as formulas see them."""
        numbers = [name for name in ("days", "freq", "age", "day") if self.has(name)]
        core = {name: self.column(name).astype(float, copy=False) for name in numbers}
        core["unit"] = self.unit_codes
        core |= {name: self.column(name) for name in ("season", "series") if self.has(name)}
        if self.layout not in (*A_ROW_A_NEST, "totals"):
            core["visited"] = np.ones(len(self))
        if self.is_counts:
            core["brood_size"] = self.column("n").astype(float)
            if self.has("age") and self.has("day"):
                core["hatch_day"] = core["day"] - core["age"]
        spans = Spans(core, self._covariates, self.daily, self.age_blocks)
        cures = {layout: call(f"read_{layout}", f"read_{layout}") for layout in ("visits", "broods")}
        cures["ages"] = listing(
            [option(role) for role in ("age_found", "age_day1", "initiation", "age")], joint="or"
        )
        absent = {
            name: Note(
                f"The formula uses '{name}', but {_NEEDS[CLOCKS.get(name, name)].format(**cures)}.",
                "variable_not_supplied",
                variable=name,
            )
            for name in (*CLOCKS, "brood_size", "hatch_day")
            if name not in spans.names
        }
        return replace(spans, unusable={**absent, **self.unusable})

    def require_nests(self, purpose: str) -> None:
        """Refuse a table of totals, for a purpose that needs to know what became of each nest."""
        if self.layout == "totals":
            raise DataError(
                f"{purpose} needs each nest's own record, but {self.source} has only the totals of groups.",
                code="needs_nests",
                purpose=purpose,
            )

    def take(self, rows: Array) -> "Study":
        """The study with only these intervals: a mask, or positions in rising order."""
        core, covariates = (f.iloc[rows].reset_index(drop=True) for f in (self._core, self._covariates))
        taken = self.with_intervals(core, covariates)
        if self.raw_counts is None:
            return taken
        gone = self._core["unit"][~self._core["unit"].isin(core["unit"])]
        return replace(
            taken, raw_counts=self.raw_counts.take(~self.raw_counts._core["unit"].isin(gone).to_numpy())
        )

    def where(self, condition: str) -> "Study":
        """Keep the intervals for which a condition holds.

        Parameters
        ----------
        condition : str
            An expression in R's syntax, such as ``"year >= 2015"``. Age and day are those at each interval's
            start. With a row a nest, the days that a nest survived are first divided where the condition changes.

        Returns
        -------
        Study
        """
        clocks = {self.spans.clock_of(name) for name in self._names_in(condition)} & {"age", "day"}
        if self.layout in A_ROW_A_NEST and clocks and all(self.has(str(clock)) for clock in clocks):
            whole, kept, notes = divided(self, condition, set(map(str, clocks)))
        else:
            whole, (kept, notes) = self, self._verdict(condition)
        if not kept.any():
            text = f"{self.source}: {condition} holds for no interval. {' '.join(notes)}"
            raise DataError(text.strip(), code="nothing_kept", condition=condition)
        warn(notes)
        unexposed, counts = (
            part and part.take(part._verdict(condition)[0]) for part in (self.unexposed, self.raw_counts)
        )
        return replace(
            whole.take(kept),
            notes=(*self.notes, *notes),
            unexposed=unexposed,
            raw_counts=counts,
            read_with=self.read_with,
            conditions=(*self.conditions, condition),
        )

    def _names_in(self, condition: str) -> Sequence[str]:
        names = list(parse_condition(condition).names)
        for name in filter(self.spans.is_daily_covariate, names):
            raise DataError(
                f"{name} changes from day to day, so it can't choose whole intervals. Put the condition in the "
                f"formula instead, as a term such as I({name} > 0).",
                code="condition_on_weather",
                variable=name,
            )
        return names

    def _verdict(self, condition: str) -> tuple[Array, tuple[str, ...]]:
        kept, _, notes = evaluate_condition(condition, self.spans.names, self.spans.values)
        return kept, notes

    def describe(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Make the first table of a paper, which assumes no model.

        Parameters
        ----------
        by : str or list of str, optional
            The covariates that make the groups.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with its `nests`, `failures`, Mayfield's `exposure` in days, `apparent_success`
            (the share of those nests that did not fail) and `dsr` (Mayfield's daily survival rate). Counts of
            young have `broods` and `young` in place of `nests`.
        """
        return describe(self, by)

    def fates(self) -> pd.DataFrame:
        """Each nest's `unit`, recorded `fate` and `freq`, with the nests that give no interval."""
        self.require_nests("A count of fates")
        last = np.append(self.first_intervals[1:], len(self))[: len(self.first_intervals)] - 1
        if self.has("fate"):
            codes = self.column("fate")[last]
        else:
            codes = np.where(self.column("k")[last] == 0, FATES.index("failed"), FATES.index("alive"))
        fates = self._core.iloc[last][["unit", "freq"]].reset_index(drop=True)
        fates.insert(1, "fate", pd.Categorical.from_codes(codes, FATES))
        return (
            fates if self.unexposed is None else pd.concat([fates, self.unexposed.fates()], ignore_index=True)
        )

    def counts(self) -> pd.DataFrame:
        """The `unit`, `age` and `count` of every count, with those between two intervals twice."""
        core = self._core
        ends = ((core["age"], core["n"]), (core["age"] + core["days"], core["k"]))
        frames = [
            pd.DataFrame({"unit": self.column("unit"), "age": age, "count": count}) for age, count in ends
        ]
        return pd.concat([*frames, self.spare_counts], ignore_index=True)

    def with_intervals(self, core: pd.DataFrame, covariates: pd.DataFrame) -> "Study":
        """A study like this one that holds other intervals, such as simulated ones."""
        return replace(
            self, _core=core, _covariates=covariates, read_with=None, unexposed=None, raw_counts=None
        )

    def overview(self) -> list[str]:
        """Counts, then ranges."""
        n, k, days, freq = map(self.column, ("n", "k", "days", "freq"))
        counts = [
            counted(self.n_units, self.unit_name),
            counted(freq.sum(), "interval"),
            counted(self.losses, "loss", "losses"),
        ]
        if gains := freq[k > n].sum():
            counts.append(f"{counted(gains, 'interval')} with a gain")
        each = "individual" if self.is_counts else "nest"
        counts.append(f"{counted(round(self.exposure, 1), f'{each}-day')} of exposure")
        ranges = []
        if len(days):
            shortest = f"{days.min():g} to " if days.min() < days.max() else ""
            ranges.append(f"Intervals last {shortest}{days.max():g} day{'s' * bool(days.max() != 1)}")
        if self.is_counts and len(days):
            ranges.append(f"starting counts {n.min()} to {n.max()}")
        for name, label in (("age", "ages"), ("day", "days of the season")):
            if self.has(name) and not np.isnan(start := self.column(name)).all():
                ranges.append(f"{label} {np.nanmin(start):g} to {np.nanmax(start + days):g}")
        if self.season_start:
            ranges.append(f"day 1 is {self.season_start}")
        return [", ".join(counts), "; ".join(ranges) + "."]

    def parts(self) -> Sequence[Part]:
        counts, ranges = self.overview()
        parts: list[Part] = [f"{self.source}: {counts}", ranges]
        if names := list(self.covariates):
            values = [describe_values(self._covariates[name]) for name in names]
            parts.append(pd.DataFrame({"covariate": names, "values by interval": values}))
        if self.daily is not None and self.daily.names:
            parts.append(f"Daily covariates: {listing(self.daily.names, 20)}.")
        return [*parts, *note_lines(self.notes)]
