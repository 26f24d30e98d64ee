"""The numbers that a reader looks for first: success, its contrasts, survival and losses, each with its notes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.confidence import RESULT_COLUMNS, critical_z
from nestglm.display import Part, note_lines
from nestglm.errors import FitError, NestglmError, counted, gathered_notes, listing, suggestion
from nestglm.notes import as_note
from nestglm.output import subjects
from nestglm.output.plot.covariate_axis import free_factors
from nestglm.output.plot.curves import check_days
from nestglm.prediction.stages import WHOLE, Stages
from nestglm.selection.average import Average
from nestglm.spelling import keyword
from nestglm.study.study import Study

# In a table of one factor at a time, this stands for a factor that is averaged over.
ALL_LEVELS = "all"
_CHOICES = {"random": ("own", "typical", "average"), "limits": (None, "wald", "profile")}


@dataclass(frozen=True, eq=False)
class Question:
    """What is wanted of a model. Without a period or stages it is daily survival.

    `odds_ratios` has the step of each covariate that is not 1, or is None if none are wanted.
    """

    period: float | None = None
    at: Mapping[str, Any] = field(default_factory=dict)
    by: Sequence[str] = ()
    random: str = "typical"
    along: pd.DataFrame | None = None
    alpha: float = 0.05
    limits: str | None = None
    over: Sequence[str] = ()
    stages: Mapping[str, float] | None = None
    contrast: Sequence[str] = ()
    as_observed: bool = False
    odds_ratios: Mapping[str, float] | None = None
    young: str | None = None
    standardize: bool = False
    r_squared: bool = False
    anodev: bool = False
    profile: bool = False

    @property
    def days(self) -> float | None:
        return self.period if self.stages is None else sum(self.stages.values())

    @property
    def for_success(self) -> str:
        return "average" if self.random == "average" else "own"

    @property
    def for_survival(self) -> str:
        return "average" if self.random == "average" else "typical"

    def check(self, study: Study) -> None:
        """Refuse what can be told to be wrong before any model is fitted."""
        check_days(self.period, "period")
        critical_z(self.alpha)
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                known = listing([repr(choice) for choice in choices if choice], joint="or")
                raise FitError(
                    f"{keyword(name, value)} is not known. Use {known}.", code="bad_option", option=name
                )
        self._check_stages()
        for name in ("by", "along", "contrast", "young"):
            if self.days is None and (given := getattr(self, name)) is not None and len(given):
                raise FitError(
                    f"{keyword(name)} is for success over a period. Give its days as {keyword('period')}.",
                    code="no_period",
                    option=name,
                )
        variables = study.spans.names
        columns = {
            "by": self.by,
            "contrast": self.contrast,
            "over": self.over,
            "young": filter(None, [self.young]),
        }
        for option, name in ((option, name) for option, own in columns.items() for name in own):
            if name not in variables:
                raise FitError(
                    f"{keyword(option)} names '{name}', which the study does not have.{suggestion(name, variables)}",
                    code="unknown_variable",
                    option=option,
                    variable=name,
                )

    def _check_stages(self) -> None:
        if self.stages is None:
            return
        Stages.of(self.stages, None)
        check_days(self.days, "stages")
        if self.period not in (None, self.days):
            raise FitError(
                f"The stages add up to {counted(self.days or 0, 'day')}, which is not "
                f"{keyword('period', self.period)}. "
                "Leave out the period.",
                code="stages_differ_from_period",
            )


@dataclass(frozen=True, eq=False)
class Answer:
    """What the model's `method` gave for the keywords in `calls`. If nothing, `rows` is empty and `notes` says why."""

    title: str
    method: str
    calls: Sequence[Mapping[str, Any]]
    rows: pd.DataFrame
    notes: tuple[str, ...]

    def parts(self, most: int | None = None) -> list[Part]:
        """The table, or its first rows; then what describes it; then the warnings."""
        rows, remarks = self.rows.iloc[:most], self.rows.attrs.get("remarks", ())
        cut = [f"These are the first {most} of {len(self.rows):,} rows."] * (len(rows) < len(self.rows))
        warnings = note_lines(note for note in self.notes if note not in remarks)
        return [*[rows] * bool(len(rows)), *cut, *remarks, *warnings]


def answers(model: Any, question: Question) -> dict[str, Answer]:
    """Each table that applies, by name, from any model that predicts.

    One that can't be had is explained, and does not cost the user the others, unless it was asked for by name.
    """
    asker, days = _Asker(model, question), question.days
    stated = {
        "at": dict(question.at) or None,
        "along": subjects.stage_path(model, question.stages, question.at, question.along),
    }
    is_stated = bool(question.at or question.over or question.limits) or question.along is not None
    found = {} if days is None else dict(asker.about_success(days))
    if question.odds_ratios is not None:
        links = subjects.fit_of(model).links
        title = "Hazard ratios" if links.get("dsr") == "loglog" else "Odds ratios of daily survival"
        found["odds_ratios"] = asker.ask(
            title, "odds_ratios", {"per": dict(question.odds_ratios) or None}, True
        )
    if days is None:
        found["survival"] = asker.survival("Daily survival", "predict", stated, is_stated)
        rows = found["survival"].rows.drop(columns=list(RESULT_COLUMNS))
        # A period has other defaults than a day has, so the losses are given the day's own values.
        is_plain = len(rows.columns) and not any("over" in call for call in found["survival"].calls)
        span, stated = "in one day", stated | {"days": 1} | ({"at": rows} if is_plain else {})
    else:
        span, stated = f"over {counted(days, 'day')}", {"days": days} | stated
        span += " from the start of the season" * starts_with_the_season(model, question)
        found["survival"] = asker.survival(f"Survival {span}", "survival", stated, is_stated)
    if subjects.spec_of(model).has_causes:
        found["losses"] = asker.ask(f"Losses by cause {span}", "losses", stated, False)
    if "detection" in subjects.fit_of(model).links:
        found["detection"] = asker.ask(
            "Probability of detection", "predict", {"parameter": "detection"}, False
        )
    return found


def starts_with_the_season(model: Any, question: Question) -> bool:
    """Whether survival depends on the date, and nothing says on which the period starts."""
    needs = subjects.needs_of(model)
    is_placed = "hatch_day" in (*needs.variables, *question.at) or "day" in map(needs.clock, question.at)
    return "day" in map(needs.clock, needs.variables) and not is_placed


@dataclass(frozen=True, eq=False)
class _Asker:
    model: Any
    question: Question

    def ask(self, title: str, method: str, asked: Mapping[str, Any], required: bool) -> Answer:
        alpha = self.question.alpha
        given = {**asked, "alpha": None if alpha == 0.05 else alpha}
        arguments = {name: value for name, value in given.items() if value is not None}
        try:
            with gathered_notes() as raised:
                rows = getattr(self.model, method)(**arguments)
        except NestglmError as error:
            if required:
                raise
            nothing = pd.DataFrame(columns=list(RESULT_COLUMNS))
            return Answer(
                title, method, [arguments], nothing, (error.note.reworded(f"No estimate. {error}"),)
            )
        notes = tuple(map(as_note, dict.fromkeys([*rows.attrs.get("notes", ()), *raised])))
        return Answer(title, method, [arguments], rows, notes)

    @property
    def _random(self) -> dict[str, Any]:
        return {"random": "average" if self.question.random == "average" else None}

    def survival(self, title: str, method: str, stated: Mapping[str, Any], required: bool) -> Answer:
        """At stated values. An average, whose factors may never occur together, gives one factor at a time."""
        over, needs = list(self.question.over), subjects.needs_of(self.model)
        asked = {**stated, **self._random, "limits": self.question.limits}
        along = () if stated["along"] is None else stated["along"].columns
        free = free_factors(needs, [*self.question.at, *over, *along])
        if isinstance(self.model, Average):
            over += [name for name in free if name in needs.slight]
            free = [name for name in free if name not in over]
        if len(free) < 2 or not isinstance(self.model, Average):
            return self.ask(title, method, asked | {"over": over or None}, required)
        each = [
            self.ask(title, method, asked | {"over": [*over, *(o for o in free if o != name)]}, required)
            for name in free
        ]
        if not all(len(answer.rows) for answer in each):
            return min(each, key=lambda answer: len(answer.rows))
        blocks = [
            pd.DataFrame(own.rows).astype({name: object}).assign(**{o: ALL_LEVELS for o in free if o != name})
            for name, own in zip(free, each, strict=True)
        ]
        rows = pd.concat(blocks, ignore_index=True)
        rows = rows[
            [*free, *(name for name in rows if name not in (*free, *RESULT_COLUMNS)), *RESULT_COLUMNS]
        ]
        remark = f"Each factor is shown in turn. '{ALL_LEVELS}' is the mean over a factor's levels, by their nests."
        return _joined(each, rows, {remark}, "averaged_over")

    def about_success(self, days: float) -> Iterator[tuple[str, Answer]]:
        question, span = self.question, f"over {counted(days, 'day')}"
        title = f"Success of the study's own nests {span}"
        if subjects.fit_of(self.model).study.is_counts:
            # A brood's success would be read as the chance that any of it survives.
            title = f"Success {span} (the share of the young in the study's own broods that survive)"
        compared = list(question.contrast)
        by = list(question.by) or compared * question.as_observed
        # The values of a number that is compared belong to the contrast, and the headline shows them too.
        asked = {"by": by or None, "along": question.along, **self._random}
        with_limits, is_required = asked | {"limits": question.limits}, bool(by or question.limits)
        if question.stages is None:
            yield (
                "success",
                (success := self._by_age(title, "success", {"days": days} | with_limits, is_required)),
            )
        else:
            stages = self._by_age(
                "Success by stage", "success", {"stages": dict(question.stages)} | with_limits, True
            )
            whole = stages.rows[stages.rows["stage"] == WHOLE].drop(columns="stage").reset_index(drop=True)
            yield "success", (success := replace(stages, title=title, rows=whole, calls=()))
            yield "stages", stages
        asked["along"] = subjects.stage_path(self.model, question.stages, question.at, question.along)
        if compared:
            yield from self._contrasts(days, asked, success)
        if question.young is not None:
            wanted = {"days": days, "young": question.young, **asked}
            yield (
                "productivity",
                self._by_age(f"Young fledged for each nest started, {span}", "productivity", wanted, True),
            )

    def _contrasts(
        self, days: float, asked: Mapping[str, Any], success: Answer
    ) -> Iterator[tuple[str, Answer]]:
        question, compared = self.question, list(self.question.contrast)
        names, shared = listing(compared), {**asked, "days": days, "by": None}
        variable = compared[0] if len(compared) == 1 else compared
        wanted = {
            "variable": variable,
            "of": "success",
            "as_observed": question.as_observed or None,
            **shared,
        }
        titles = {"difference": "Difference", "ratio": "Ratio"}
        found = {
            kind: self._by_age(
                f"{title}{f' of {kind}s' * (len(compared) > 1)} {'of' if kind == 'ratio' else 'in'} success by {names}",
                "contrast",
                wanted | {"kind": None if kind == "difference" else kind},
                True,
            )
            for kind, title in titles.items()
        }
        # The successes that are compared are shown too, unless they are the headline's own.
        levels = subjects.needs_of(self.model).levels
        if question.as_observed:
            cells = self._by_age(f"Success by {names}", "success", shared | {"by": compared}, False)
        else:
            study = subjects.fit_of(self.model).study
            own = {
                name: list(levels.get(name, sorted(set(study.spans.values(name).dropna()))))
                for name in compared
            }
            title = f"Success by {names}, with the other covariates held alike"
            cells = _Asker(self.model, replace(question, at=own | dict(question.at)))._by_age(
                title, "success", shared, False
            )
        ours, theirs = (np.sort(answer.rows["estimate"].to_numpy(float)) for answer in (cells, success))
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, atol=1e-9):
            yield "compared", cells
        yield "contrast", found["difference"]
        yield "contrast_ratio", found["ratio"]

    def _by_age(self, title: str, method: str, asked: Mapping[str, Any], required: bool) -> Answer:
        """Success starts at one age, so each that is given takes a call of its own."""
        at, clock = dict(self.question.at), subjects.age_clock(self.model)
        ages = np.atleast_1d(at.pop(clock, None)).tolist()
        each = [self.ask(title, method, {**asked, "at": at or None, "age": age}, required) for age in ages]
        if ages == [None] or not all(len(answer.rows) for answer in each):
            return min(each, key=lambda answer: len(answer.rows))
        rows = pd.concat([pd.DataFrame(answer.rows) for answer in each], keys=ages, names=[clock, None])
        return _joined(each, rows.reset_index(clock).reset_index(drop=True))


def _joined(
    each: Sequence[Answer],
    rows: pd.DataFrame,
    added: frozenset[str] | set[str] = frozenset(),
    dropped: str = "",
) -> Answer:
    """One answer from several calls, with some remarks `added` in place of those whose code is `dropped`."""
    remarks = (remark for answer in each for remark in answer.rows.attrs.get("remarks", ()))
    notes = [note for answer in each for note in answer.notes if as_note(note).code != dropped]
    rows.attrs = {"remarks": [*added, *(remark for remark in dict.fromkeys(remarks) if remark in notes)]}
    calls = [answer.calls[0] for answer in each]
    return replace(each[0], calls=calls, rows=rows, notes=tuple(dict.fromkeys([*added, *notes])))
