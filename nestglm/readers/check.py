"""Say how a file is understood, and all that is wrong with it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.display import Displayed, Part, Summary, note_lines
from nestglm.errors import counted, listing
from nestglm.keywords import CODE_LISTS, READING
from nestglm.readers.columns.covariates import covariate
from nestglm.readers.columns.fates import listed_codes
from nestglm.readers.layouts.variables import covariate_names
from nestglm.readers.pipeline import Outcome, Proposal, interpret, proposals
from nestglm.readers.problems import Reading, in_order_of_rows
from nestglm.readers.questions import Question
from nestglm.readers.spec import Spec
from nestglm.study.study import Study
from nestglm.study.summary import describe_values
from nestglm.tables.sources import Source

_MOST_ROWS_SHOWN = 200
# What the short report shows.
_FEW_COLUMNS, _FEW_NOTES = 10, 6
_MEANINGS = {
    "failed": "failure",
    "alive": "alive",
    "succeeded": "success",
    "unknown": "an unknown fate",
    "hatched": "success, or alive if a later visit follows",
    "mistyped": "a slip",
}
_CODINGS = {
    "alive": "Its entries say whether the nest or animal was alive, and a blank is no visit.",
    "seen": "In it, 1 is seen and 0 is searched for and not seen, which needs a model with detection.",
    "known-fate": "In it, 10 is survived, 11 is died, and 00 is not at risk.",
    "counts": "Its entries are counts of young, and a blank is no count.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Check(Displayed):
    """What `check` found.

    Attributes
    ----------
    questions : tuple of Question
        What must be answered before the data can be read, with the most basic first.
    spec : Spec or None
        The whole reading, once the layout, the columns and the codes are settled.
    study : Study or None
    columns : pandas.DataFrame
        What each column was read as.
    problems : pandas.DataFrame
        A line for each problem on each row, in the order of the rows.
    messages, notes : tuple of str
        Each kind of problem, and each note.
    proposals : list
        The choices with which the data can be read, each as the case in which it is right and the keywords to add.
    sentences : tuple of str
        What each column and code was taken for, in words.
    """

    title: str
    columns: pd.DataFrame
    problems: pd.DataFrame
    messages: tuple[str, ...]
    notes: tuple[str, ...]
    study: Study | None
    proposals: Sequence[Proposal] = ()
    questions: tuple[Question, ...] = ()
    spec: Spec | None = None
    sentences: tuple[str, ...] = ()
    # The messages that no question puts.
    _unasked: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the data can be read. There may still be notes."""
        return self.study is not None

    def verdict(self, in_full: bool = False) -> list[Part]:
        """Whether the data can be read, and the problems that no question is about."""
        if self.study is not None:
            return [self.title, "No problems stop it from being read.", *self.study.overview()]
        asked = f"{counted(len(self.questions), 'question is', 'questions are')} answered"
        wanted = [f"{counted(len(self._unasked), 'problem is', 'problems are')} put right"] * bool(
            self._unasked
        )
        shown = self.messages if in_full and len(self.problems["row"].dropna()) else self._unasked
        until = " and ".join([*wanted, *[asked] * bool(self.questions)])
        return [self.title, f"It can't be read until {until}.", *(f"Problem: {message}" for message in shown)]

    def details(self, in_full: bool = False, rest: str = "in_full()") -> list[Part]:
        """How each column was understood, and the notes. `rest` is what shows all that is left out."""
        notes = self.notes if in_full else self.notes[:_FEW_NOTES]
        plain = self.columns[self.columns["read as"].str.endswith("covariate")]
        parts: list[Part] = list(self.sentences)
        if is_wide := not in_full and len(plain) > _FEW_COLUMNS:
            parts.append(f"The covariates are {listing(plain['column'].tolist(), _FEW_COLUMNS)}.")
        elif len(plain):
            parts.append(plain[["column", "values"]].rename(columns={"column": "covariate"}))
        parts += note_lines(notes)
        skipped = pd.DataFrame() if self.study is None else self.study.skipped
        if in_full and len(skipped):
            parts += ["Skipped:", skipped]
        if not in_full and (
            is_wide or len(self.problems) > 4 or len(notes) < len(self.notes) or len(skipped)
        ):
            parts.append(f"For every column, row and note ({len(self.notes)} in all), use {rest}.")
        return parts

    def parts(self) -> Sequence[Part]:
        return [*self.verdict(), *(part for one in self.questions for part in one.parts()), *self.details()]

    def in_full(self) -> Summary:
        """The report with every column, row and note."""
        return Summary(
            [*self.verdict(True), *(p for one in self.questions for p in one.parts()), *self.details(True)]
        )


def check(source: Source, **options: Any) -> Check:
    """Read as `read` does, but report questions and bad data instead of raising or warning.

    Parameters
    ----------
    source : str, path or DataFrame
    **options
        The keywords of `read`.

    Returns
    -------
    Check

    Examples
    --------
    >>> import nestglm as ng, pandas as pd
    >>> nests = pd.DataFrame({"ObsDays": [12, 5, 20], "Fate": ["F", "S", "F"]})
    >>> ng.check(nests).questions[0].keywords
    ('failed', 'alive', 'succeeded', 'unknown')
    >>> ng.check(nests, failed=["S"], succeeded=["F"]).ok
    True
    """
    given = {name: value for name, value in options.items() if value is not None}
    outcome = interpret(source, given)
    table, study, error = outcome.table, outcome.study, outcome.error
    # A question of `infer/` may come after building, but it puts that reading in doubt.
    reading = None if getattr(error, "questions", ()) else outcome.reading
    found = sorted(reading.problems, key=lambda p: p.table.rows[p.positions[:1]].tolist()) if reading else []
    failure = [] if study is not None or (found and outcome.questions) else [outcome.refusal().note]
    lines = [(None, "", "", str(note), note.code) for note in failure if not found]
    lines += [(None, "", "", problem.text, problem.code) for problem in found if not len(problem.positions)]
    lines += [(*line, problem.code) for problem in found for line in problem.by_row()]
    rows = np.arange(0) if table is None else table.rows
    problems = in_order_of_rows(pd.DataFrame(lines, columns=["row", "id", "cell", "problem", "code"]), rows)
    unasked = [problem.message() for problem in found if problem.skippable is None and not problem.choices]
    title = os.fspath(source) if isinstance(source, str | os.PathLike) else "data frame"
    if table is not None and (reading or not outcome.questions):
        title = f"{table.source}: {counted(len(table), 'row')}" + (
            f", each {reading.layout.row_is}" if reading else ""
        )
    columns, doubts = _columns(reading)
    return Check(
        title,
        columns,
        problems.astype({"row": "Int64"}) if rows.dtype.kind in "iu" else problems,
        tuple([problem.message(_MOST_ROWS_SHOWN) for problem in found] or failure),
        tuple(dict.fromkeys([*(study.notes if study else ()), *(reading.notes if reading else ()), *doubts])),
        study,
        proposals(source, given, outcome.questions),
        tuple(outcome.questions),
        outcome.spec if reading else None,
        tuple(_sentences(reading, outcome)) if reading else (),
        tuple(unasked if outcome.questions else failure),
    )


def _roles(reading: Reading) -> dict[str, str]:
    others = {
        role: reading.options.get(keyword, ())
        for role, keyword in (("id", "id_also"), ("contents", "contents"))
    }
    roles = {name: role for role, names in others.items() for name in names}
    is_history = reading.layout.name == "histories"
    return roles | {
        n: "history" if is_history and r in ("status", "count") else r for r, n in reading.roles.items()
    }


def _sentences(reading: Reading, outcome: Outcome) -> list[str]:
    assert outcome.spec is not None
    origins, options, lines = outcome.spec.origins, reading.options, []

    def why(*keywords: str) -> str:
        reason = next(filter(None, map(outcome.reasons.get, keywords)), None)
        return f", since {reason}" if reason else ", going by its name" * (origins.get(keywords[0]) == "name")

    for name, role in _roles(reading).items():
        written = reading.meanings.get(name, "")
        if role == "history":
            lines.append(f"{name} has an entry for each occasion. {_CODINGS[options['coding']]}")
        elif role == "contents" or (role == "id" and "id_also" in options):
            lines.append(
                f"{name} is {'part of the id' if role == 'id' else 'a count that shows if the nest was alive'}."
            )
        else:
            what = f"the name of the {reading.layout.unit}" if role == "id" else READING[role].help
            lines.append(
                f"{name} is {what}{why(role)}."
                + f" It holds {written}." * written.startswith("calendar dates,")
            )
        if role in reading.states or (role == "history" and options["coding"] == "alive"):
            lines.append(f"In {name}, {_codes(options, name)}{why('', 'failed')}.")
    lengths = reading.roles.keys() & {"days", "exposure"}
    if "day numbers" in reading.meanings.values() or lengths:
        lines.append("Plain numbers are taken as days. If they count weeks, every rate is a weekly one.")
    return lines


def _codes(options: Mapping[str, Any], column: str) -> str:
    lists = {
        word: [repr(c[:40]) if isinstance(c, str) else c for c in listed_codes(options, word, column)]
        for word in CODE_LISTS
    }
    said = [
        f"{listing(codes, 6)} mean{'s' * (len(codes) == 1)} {_MEANINGS[word]}"
        for word, codes in lists.items()
        if codes
    ]
    return "; ".join(said) or "there are no codes"


def _columns(reading: Reading | None) -> tuple[pd.DataFrame, list[str]]:
    """How each column was understood, and why any can't go into a formula."""
    lines, doubts = [], []
    if reading is not None:
        roles, covariates = _roles(reading), set(covariate_names(reading))
        for name in reading.table.columns:
            found = covariate(reading.table, name)
            values = describe_values(pd.Series(found.values))
            meaning = reading.meanings.get(name)
            if meaning == "day numbers":
                meaning = f"{meaning}: {values}"
            is_covariate = name in covariates and name != reading.roles.get("id")
            if is_covariate and found.unusable:
                doubts.append(found.unusable)
            uses = [roles[name]] if name in roles else []
            lines.append((name, ", ".join(uses + ["covariate"] * is_covariate), meaning or values))
    return pd.DataFrame(lines, columns=["column", "read as", "values"], dtype=object), list(doubts)
