"""`table -> infer -> Spec -> build -> Study`, or else the questions and problems that stand in the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nestglm.arrays import Array
from nestglm.errors import DataError, NestglmError
from nestglm.keywords import CODE_LISTS, FATE_LISTS, READING, option
from nestglm.readers import infer
from nestglm.readers.columns.fates import code_key
from nestglm.readers.expressions import chosen_rows, computed, cut_histories
from nestglm.readers.joins import joined
from nestglm.readers.layouts.last_intervals import cut_at_end_day
from nestglm.readers.options import checked_options
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice, Question
from nestglm.readers.refusals import problem_questions
from nestglm.readers.roles import LAYOUTS, USUAL_NAMES, Layout
from nestglm.readers.skipping import Skips
from nestglm.readers.spec import Origin, Spec
from nestglm.study.study import Study
from nestglm.tables.cells import name_key
from nestglm.tables.sources import Source, load_table
from nestglm.tables.stacking import stacked
from nestglm.tables.table import Table

Proposal = tuple[str, Mapping[str, Any]]
_MOST_PROPOSALS = 6


@dataclass
class Outcome:
    """A study; or else questions, an error, or both. The rest is as far as the reading came."""

    table: Table | None = None
    spec: Spec | None = None
    reading: Reading | None = None
    study: Study | None = None
    error: NestglmError | None = None
    questions: list[Question] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # Why the cells left one possibility, by keyword.
    reasons: Mapping[str, str] = field(default_factory=dict)

    def refusal(self) -> NestglmError:
        """The error to raise. Its `codes` field has the code of every problem."""
        if not self.questions:
            assert self.error is not None
            return self.error
        problems = self.reading.problems if self.reading and not getattr(self.error, "questions", ()) else []
        unasked = [
            problem.message() for problem in problems if problem.skippable is None and not problem.choices
        ]
        error = DataError(
            "\n".join([*unasked, *(question.message() for question in self.questions)]),
            code=self.error.code if self.error else self.questions[0].code,
            **{**(self.error.fields if self.error else {}), "problems": unasked},
        )
        error.questions = tuple(self.questions)
        return error


def interpret(source: Source, given: Mapping[str, Any]) -> Outcome:
    """Read the source with these keywords. Bad input is reported in the outcome, and not raised."""
    outcome = Outcome()
    try:
        options, is_strict = _with_spec(given)
        outcome.table = table = open_table(source, options)
        table = joined(stacked(table, options["stack"]) if options.get("stack") else table, options)
        outcome.table = whole = table = computed(table, options) if "compute" in options else table
        kept = None
        if "where" in options:
            table, kept = chosen_rows(whole, options)
        outcome.table = table
        _attempt(outcome, table, options, is_strict)
        if outcome.study is not None:
            _finish(outcome, outcome.study, whole, kept)
    except NestglmError as error:
        outcome.error, outcome.questions = error, list(getattr(error, "questions", ()))
    is_in_doubt = outcome.questions or getattr(outcome.error, "code", "") in ("no_rows", "no_intervals")
    if not is_in_doubt or outcome.table is None or len(outcome.table.sheets) < 2:
        return outcome
    question = infer.sheet_question(source, outcome.table, _with_spec(given)[0])
    return outcome if question is None else Outcome(outcome.table, questions=[question])


def _with_spec(given: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """The keywords over those of any saved reading; and whether that reading lists every code."""
    options = checked_options(given)
    if (spec := options.pop("spec", None)) is None:
        return _without_clashes(options), False
    saved = checked_options((spec if isinstance(spec, Spec) else Spec.load(spec)).keywords)
    if options.get("layout", saved.get("layout")) != saved.get("layout"):
        saved = {name: value for name, value in saved.items() if READING[name].applies_to(options["layout"])}
    # A code that is given a new meaning leaves its old list.
    moved = {
        code_key(code) for word in CODE_LISTS if isinstance(options.get(word), list) for code in options[word]
    }
    for word in CODE_LISTS:
        if isinstance(saved.get(word), list):
            saved[word] = [code for code in saved[word] if code_key(code) not in moved]
    return _without_clashes(saved | options), saved.keys() >= set(FATE_LISTS)


def _without_clashes(options: dict[str, Any]) -> dict[str, Any]:
    said: dict[str, str] = {}
    for word in (word for word in CODE_LISTS if isinstance(options.get(word), list)):
        for code in options[word]:
            if (other := said.setdefault(code_key(code), word)) != word:
                text = f"{code!r} is in both {option(other)} and {option(word)}. Keep it in one."
                raise DataError(text, code="code_in_two_lists")
    return options


def open_table(source: Source, options: Mapping[str, Any]) -> Table:
    """The row of names is the one with most that are usual, or were given."""
    given = [options[name] for name in options if READING[name].topic == "columns" and options[name]]
    named = {name_key(name) for value in given for name in ([value] if isinstance(value, str) else value)}
    return load_table(source, options, USUAL_NAMES | named, lambda table: infer.sheet_fit(table, options))


def _is_whole(table: Table, options: Mapping[str, Any]) -> bool:
    """Whether the keywords leave nothing to infer."""
    if (layout := LAYOUTS.get(options.get("layout", ""))) is None or not options.keys() <= layout.keywords:
        return False
    values = [options.get(role) for role in layout.spellings] + [options.get("contents", False)]
    names = [name for value in values if value for name in ([value] if isinstance(value, str) else value)]
    has_needs = any(all(options.get(role) for role in need) for need in layout.needs)
    is_settled = not (options.get("contents") and options.get("status"))
    return None not in values and has_needs and is_settled and all(name in table.columns for name in names)


def _attempt(outcome: Outcome, table: Table, options: dict[str, Any], is_strict: bool) -> None:
    draft = None
    if _is_whole(table, options):
        _build(outcome, table, options, {})
    if outcome.reading is None or getattr(outcome.error, "code", "") == "unlisted_codes":
        outcome.reading = None
        draft = infer.drafted(table, options, is_strict)
        outcome.notes, outcome.reasons = draft.notes, draft.reasons
        _build(outcome, table, draft.keywords, draft.origins)
        assert outcome.reading is not None
        reading, study, outcome.study = outcome.reading, outcome.study, None
        if infer.revised(draft, reading):
            _build(outcome, table, draft.keywords, draft.origins)
        else:
            outcome.study = study
    assert outcome.reading is not None and outcome.spec is not None
    if outcome.study is None and options.get("bad_rows") == "skip" and outcome.reading.can_skip:
        _skip(outcome, table, outcome.reading, outcome.spec)
    if outcome.study is None:
        outcome.questions = problem_questions(outcome.reading, options)


def _build(
    outcome: Outcome, table: Table, keywords: Mapping[str, Any], origins: Mapping[str, Origin]
) -> None:
    layout = LAYOUTS[keywords["layout"]]
    rules = {name: READING[name].default for name in layout.keywords if READING[name].default is not None}
    found: dict[str, Any] = {"sheet": table.sheet} if len(table.sheets) > 1 else {}
    found |= {"join_on": list(dict.fromkeys(table.joined_on))} if table.joined_on else {}
    told: dict[str, Origin] = {
        name: "default" if name in rules else "name" for name in rules | found if name not in keywords
    }
    outcome.spec = spec = Spec({**rules, **found, **keywords}, {**told, **origins})
    outcome.reading, outcome.study, outcome.error = _built(table, layout, spec)


def _built(table: Table, layout: Layout, spec: Spec) -> tuple[Reading, Study | None, DataError | None]:
    reading = Reading(table, layout, spec._keywords)
    try:
        reading.require_cells()
        return reading, cut_at_end_day(reading, layout.build(reading)), None
    except DataError as error:
        if error.questions:
            raise
        return reading, None, error


def _skip(outcome: Outcome, table: Table, reading: Reading, spec: Spec) -> None:
    """Leaving out some rows may bring other problems to light, so skipping goes on until none is left."""
    skips = Skips(table.rows)
    while outcome.study is None and reading.can_skip:
        if not len(table := skips.without_bad_units(table, reading)):
            text = (
                f"every {reading.layout.unit} has an impossible row, so none is left.\n{skips.first_message}"
            )
            outcome.error = DataError(f"{table.source}: {text}", code="all_skipped")
            return
        reading, study, outcome.error = _built(table, reading.layout, spec)
        outcome.reading, outcome.study = reading, None if study is None else skips.noted_in(study)


def _finish(outcome: Outcome, study: Study, whole: Table, kept: Array | None) -> None:
    reading, spec = outcome.reading, outcome.spec
    assert reading is not None and spec is not None
    settled = {name: value for name, value in reading.settled.items() if name not in spec._keywords}
    outcome.spec = Spec(
        {**spec._keywords, **settled}, {**spec._origins, **dict.fromkeys(settled, "evidence")}
    )
    cut = [] if kept is None else cut_histories(Reading(whole, reading.layout, spec._keywords), kept)
    notes = tuple(dict.fromkeys([*study.notes, *cut, *outcome.notes]))
    outcome.study = replace(study, notes=notes, spec=outcome.spec)


def proposals(source: Source, given: Mapping[str, Any], questions: Sequence[Question]) -> list[Proposal]:
    """The choices of the first question with which the source can be read."""
    choices: Sequence[Choice] = questions[0].choices[:_MOST_PROPOSALS] if questions else ()
    return [
        (f"If {label}", keywords)
        for label, keywords in choices
        if interpret(source, {**given, **keywords}).study is not None
    ]
