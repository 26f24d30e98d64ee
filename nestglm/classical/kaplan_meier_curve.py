"""Survival by age with no model: the Kaplan-Meier curve, with left truncation and interval censoring."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.groups import make_groups
from nestglm.classical.hazards import Hazards, fit_hazards
from nestglm.confidence import logit_limits
from nestglm.display import Displayed, Part, Summary, level_text, note_lines, with_notes
from nestglm.errors import DataError, FitError, counted, listing, warn
from nestglm.export import Exportable
from nestglm.notes import Note
from nestglm.spelling import call, keyword
from nestglm.study.study import Study

# A loss among fewer nests than this, at the youngest ages, would lower the whole curve.
_ENOUGH_AT_RISK = 20
_MOST_PRINTED = 12
# Ages that differ only by rounding are one age.
_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class _Curve:
    """One group's intervals, by age."""

    starts: Array
    ends: Array
    failed: Array
    freq: Array
    hazards: Hazards

    def at_risk(self, ages: Array) -> Array:
        """The nests found by each age, known to be alive then, and watched afterwards."""

        def up_to(values: Array, rows: Array | slice) -> Array:
            order = np.argsort(values[rows])
            return np.r_[0, self.freq[rows][order].cumsum()][
                np.searchsorted(values[rows][order], ages, "right")
            ]

        known_until = np.where(self.failed, np.nextafter(self.starts, np.inf), self.ends)
        return (up_to(self.starts, slice(None)) - up_to(known_until, slice(None))).round().astype(int)

    def usual_start(self) -> float:
        ages = np.unique(self.starts)
        at_risk = self.at_risk(ages)
        return float(ages[np.argmax(at_risk >= min(_ENOUGH_AT_RISK, at_risk.max() / 2))])


@dataclass(frozen=True, repr=False, eq=False)
class KaplanMeier(Exportable, Displayed):
    """A curve of survival by age that assumes no model, or one for each group.

    Attributes
    ----------
    age : float
        The age at which the curve starts. It is conditional on being alive then.
    last_age : float
        The oldest age at which any nest was watched.
    has_ages : bool
        If False, the data give no ages, and each "age" is the number of days since the nest was found.
    """

    age: float
    has_ages: bool
    groups: pd.Index | None
    notes: tuple[str, ...]
    _curves: Sequence[_Curve]

    @property
    def last_age(self) -> float:
        """The greatest age to which any nest was followed."""
        return max(float(curve.ends.max()) for curve in self._curves)

    @property
    def deviance(self) -> float:
        """-2 log L, over all the ages and groups."""
        return sum(curve.hazards.deviance for curve in self._curves)

    def survival(self, ages: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Survival from the starting age to each of `ages`, with the number of nests `at_risk` there.

        The confidence intervals are made on the logit scale.
        """
        frame = self._rows(ages, alpha)
        text = (
            f"There is no estimate for {counted(int(frame['estimate'].isna().sum()), 'row')}, since no nest was "
            f"watched at some younger age, or at that one. The data end at {self.last_age:g}."
        )
        notes = [Note(text, "no_estimate")] * bool(frame["estimate"].isna().any())
        warn(notes)
        return with_notes(frame, [*self.notes, *notes])

    def _rows(self, ages: Any, alpha: float) -> pd.DataFrame:
        wanted = checks.number_list(ages, "ages").round(_DECIMALS)
        if wanted.min() < self.age:
            raise FitError(
                f"The curve starts at age {self.age:g}, so it has no survival to {wanted.min():g}. To start "
                f"earlier, give {keyword('age', scope='fit')}.",
                code="before_start",
                start=self.age,
            )
        frames = []
        for curve in self._curves:
            logs, errors = curve.hazards.log_survival(self.age, wanted)
            estimate = np.exp(logs)
            # Before the first loss the curve is 1 with no spread, which is certain only at its start.
            se = np.where((errors == 0) & (wanted > self.age), np.nan, estimate * errors)
            lower, upper = (np.where(wanted == self.age, 1, end) for end in logit_limits(estimate, se, alpha))
            columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
            frames.append(pd.DataFrame({"age": wanted, "at_risk": curve.at_risk(wanted), **columns}))
        frame = pd.concat(frames, ignore_index=True)
        if self.groups is None:
            return frame
        labels = self.groups.repeat(len(wanted)).to_frame(index=False)
        return pd.concat(
            [labels.rename(columns={name: f"{name}_covariate" for name in frame}), frame], axis=1
        )

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The curve at its start, and at every whole age after."""
        return self._rows(np.r_[self.age, np.arange(np.floor(self.age) + 1, self.last_age + 1e-9)], alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The curve as it prints, at a few round ages."""
        span = self.last_age - self.age
        step = next((step for step in (1, 2, 5, 10, 20, 50, 100) if span / step <= _MOST_PRINTED), 1000)
        ages = np.r_[self.age, step * np.arange(self.age // step + 1, self.last_age // step + 1)]
        clock = f"from age {self.age:g}" if self.has_ages else "by days since found"
        title = f"Kaplan-Meier survival {clock}, with {level_text(alpha)} confidence intervals"
        return Summary([title, self._rows(ages, alpha), *note_lines(self.notes)])

    def parts(self) -> Sequence[Part]:
        return self.summary().parts()

    def _printed(self, **options: Any) -> Sequence[Part]:
        return [self.summary(**options).parts()[0], self.to_frame(**options), *note_lines(self.notes)]


def kaplan_meier(study: Any, by: str | Sequence[str] | None = None, age: float | None = None) -> KaplanMeier:
    """Survival by age with no model, for nests that are found late and fail between visits.

    Where the day of each failure is known this is the Kaplan-Meier estimate with left truncation, and otherwise
    Turnbull's. Draw it behind a fit with ``ng.plot.survival([curve, fit])``.

    Parameters
    ----------
    study : Study, path or DataFrame
        The nests. Without ages, the curve runs in days since each nest was found.
    by : str or list of str, optional
        Columns that make groups, each of which gets a curve.
    age : float, optional
        The age at which to start. By default it is the first at which every group has 20 nests at risk, or half
        the most that it ever has, if that is fewer.

    Returns
    -------
    KaplanMeier
    """
    study = checks.as_study(study)
    if study.is_counts or study.layout == "totals":
        raise DataError(
            f"{study.source}: a Kaplan-Meier curve needs the history of each whole nest, and these are "
            f"{'counts of eggs or young' if study.is_counts else 'totals'}. Use {call('mayfield', 'ng.mayfield')} "
            "or iterative_mayfield.",
            code="not_nests",
        )
    has_ages = study.has("age") and not np.isnan(study.column("age").astype(float)).all()
    notes: list[str] = []
    if has_ages:
        study, notes = checks.with_ages(study, "a curve by age")
    else:
        notes.append(_no_ages(study))
    groups = make_groups(study, by, None)
    if groups.by_day:
        raise FitError(
            f"{listing(groups.moving)} changes from day to day, so it can't divide the nests into curves.",
            code="group_changes_by_day",
        )
    study = groups.study
    starts = study.column("age").astype(float) if has_ages else _days_since_found(study)
    columns = (
        starts.round(_DECIMALS),
        (starts + study.column("days")).round(_DECIMALS),
        study.column("k") == 0,
        study.column("freq").astype(float),
    )
    parts = ([column[groups.codes == code] for column in columns] for code in range(len(groups)))
    curves = [_Curve(*own, fit_hazards(*own)) for own in parts]  # type: ignore[call-arg]
    start = max(curve.usual_start() for curve in curves) if age is None else checks.age(age, "age")
    if start < (first := max(float(curve.starts.min()) for curve in curves)):
        text = (
            f"No nest{' of some group' * (len(curves) > 1)} was watched before age {first:g}, so the curve starts "
            f"there, and not at {start:g}. It leaves out any earlier losses."
        )
        notes.append(Note(text, "starts_later", asked=start, age=first))
        start = first
    labels = [""] if groups.labels is None else [f" in the group {label}" for label in groups.labels]
    for curve, label in zip(curves, labels, strict=True):
        if start >= curve.ends.max():
            raise FitError(
                f"No nest{label} was watched at age {start:g}, where the curve would start: the ages run from "
                f"{curve.starts.min():g} to {curve.ends.max():g}. Choose a start with {keyword('age', scope='fit')}"
                f"{', or leave that group out' * bool(label)}.",
                code="nobody_at_risk",
                age=start,
            )
        notes += _doubts(curve, start, label)
    notes += groups.notes
    warn(notes)
    if start > 0:
        cure = f" Younger ages have too few nests; {keyword('age', scope='fit')} chooses another start."
        is_late = age is None and start > min(curve.starts.min() for curve in curves)
        text = f"The curve is conditional on being alive at age {start:g}.{cure if is_late else ''}"
        notes.insert(0, Note(text, "conditional_on_age", "info", age=start))
    return KaplanMeier(start, has_ages, groups.labels, tuple(notes), curves)


def _no_ages(study: Study) -> Note:
    if study.layout == "intervals" and len(study.first_intervals) == len(study):
        raise DataError(
            f"{study.source}: the intervals have no ages and no ids, so they can't be placed on a curve. Name a "
            f"column with {keyword('age', scope='read')} or {keyword('id', scope='read')}.",
            code="no_ages",
        )
    return Note(
        "The data give no ages, so the curve runs in days since each nest was found, and it leaves out the losses "
        "before then.",
        "days_since_found",
    )


def _days_since_found(study: Study) -> Array:
    days = study.column("days").astype(float)
    is_dated = study.has("day") and not np.isnan(study.column("day").astype(float)).any()
    clock = study.column("day").astype(float) if is_dated else np.cumsum(days) - days
    return clock - clock[study.first_intervals][study.unit_codes]


def _doubts(curve: _Curve, start: float, label: str) -> Iterator[Note]:
    edges, totals = curve.hazards.edges, curve.hazards.totals
    if (at_risk := curve.at_risk(np.array([start]))[0]) < _ENOUGH_AT_RISK:
        text = f"At age {start:g} the curve{label} rests on {counted(at_risk, 'nest')}, so one loss moves all of it."
        yield Note(text, "few_at_risk", at_risk=at_risk)
    for place in np.flatnonzero(~np.isfinite(totals) & (edges[1:] > start))[:1]:
        low, high = max(edges[place], start), edges[place + 1]
        if np.isinf(totals[place]):
            text = (
                f"No nest{label} is known to have survived from age {low:g} to {high:g}, and one may have failed "
                "then, so the curve falls to 0 there."
            )
            yield Note(text, "falls_to_zero", age=low)
        else:
            text = f"No nest{label} was watched from age {low:g} to {high:g}, so the curve is unknown from there."
            yield Note(text, "nobody_at_risk", age=low)
