"""Say how a file is understood, and all that is wrong with it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.display import Displayed, Part, Summary, note_lines
from nestglm.errors import NestglmError, counted, listing
from nestglm.readers.attempts import attempt, open_rows
from nestglm.readers.columns.covariates import covariate
from nestglm.readers.layouts.variables import covariate_names
from nestglm.readers.problems import Problem, Reading, in_order_of_rows
from nestglm.readers.proposals import Proposal, in_keywords, propose
from nestglm.readers.roles import find_column
from nestglm.study.study import Study
from nestglm.study.summary import describe_values
from nestglm.tables.sources import Source

_MOST_ROWS_SHOWN = 200
# What the short report shows.
_FEW_ROWS, _FEW_PROBLEMS, _FEW_COLUMNS, _FEW_NOTES = 4, 6, 14, 6


@dataclass(frozen=True, repr=False, eq=False)
class Check(Displayed):
    """What `check` found. `problems` has a line for each problem on each row, in the order of the rows.

    `proposals` are readings that would work, each as the case in which it is right and the keywords to add.
    """

    title: str
    columns: pd.DataFrame
    problems: pd.DataFrame
    messages: tuple[str, ...]
    notes: tuple[str, ...]
    study: Study | None
    proposals: Sequence[Proposal] = ()
    _brief: tuple[str, ...] = ()
    _cures: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the data can be read. There may still be notes."""
        return self.study is not None

    def verdict(self, in_full: bool = False) -> list[Part]:
        """Whether the data can be read, and each kind of problem."""
        if self.study is not None:
            return [self.title, "No problems stop it from being read.", *self.study.overview()]
        shown = self.messages if in_full else (self._brief or self.messages)[:_FEW_PROBLEMS]
        return [
            self.title,
            f"It can't be read until {counted(len(self.messages), 'problem is', 'problems are')} put right.",
            *(f"Problem: {message}" for message in shown),
        ]

    def details(self, in_full: bool = False, rest: str = "in_full()") -> list[Part]:
        """How each column was understood, and the notes. `rest` is what shows all that is left out."""
        columns, notes = self.columns, self.notes if in_full else self.notes[:_FEW_NOTES]
        parts: list[Part] = [columns] if len(columns) else []
        if is_wide := not in_full and len(columns) > _FEW_COLUMNS:
            plain = columns["read as"] == "covariate"
            parts = [columns[~plain]] if (~plain).any() else []
            parts.append(f"Covariates: {listing(columns['column'][plain].tolist(), _FEW_COLUMNS)}.")
        parts += note_lines(notes)
        skipped = pd.DataFrame() if self.study is None else self.study.skipped
        if in_full and len(skipped):
            parts += ["Skipped:", skipped]
        more_problems = self._brief[:_FEW_PROBLEMS] not in ((), self.messages)
        if not in_full and (is_wide or more_problems or len(notes) < len(self.notes) or len(skipped)):
            parts.append(f"For every column, row and note ({len(self.notes)} in all), use {rest}.")
        return parts

    def parts(self) -> Sequence[Part]:
        return [*self.verdict(), *self._cures, *self.details()]

    def in_full(self) -> Summary:
        """The report with every column, row and note."""
        return Summary([*self.verdict(True), *self._cures, *self.details(True)])


def check(source: Source, **options: Any) -> Check:
    """Read as `read` does, but report bad data instead of raising or warning."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        table = open_rows(source, given)
        tried = attempt(table, given)
    except NestglmError as error:
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "data frame"
        nothing = pd.DataFrame(columns=["column", "read as", "values"])
        return Check(name, nothing, _by_row([], [str(error)], np.arange(0)), (str(error),), (), None)
    reading, study = tried.reading, tried.study
    found = sorted(reading.problems, key=lambda problem: problem.table.rows[problem.positions[:1]].tolist())
    failure = [str(tried.error)] if tried.error and not found else []
    proposals = propose(table, given, tried) if study is None else []
    columns, doubts = _columns(reading)
    return Check(
        f"{table.source}: {counted(len(table), 'row')}" + f", each {reading.layout.row_is}" * reading.is_told,
        columns,
        _by_row(found, failure, table.rows),
        tuple([problem.message(_MOST_ROWS_SHOWN) for problem in found] or failure),
        tuple(dict.fromkeys([*(study.notes if study else ()), *reading.notes, *doubts])),
        study,
        proposals,
        tuple(problem.message(_FEW_ROWS) for problem in found),
        tuple(in_keywords(proposal, given) for proposal in proposals),
    )


def _by_row(found: Sequence[Problem], failure: list[str], rows: Array) -> pd.DataFrame:
    lines = [(None, "", "", text) for text in [p.text for p in found if not len(p.positions)] or failure]
    lines += [line for problem in found for line in problem.by_row()]
    problems = pd.DataFrame(lines, columns=["row", "id", "cell", "problem"])
    problems = in_order_of_rows(problems, rows)
    return problems.astype({"row": "Int64"}) if rows.dtype.kind in "iu" else problems


def _columns(reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    """How each column was understood, and why any can't go into a formula."""
    roles = {name: role for role, name in reading.roles.items()}
    roles |= {
        find_column(name, reading.table) or "": "contents" for name in reading.options.get("contents", ())
    }
    covariates = covariate_names(reading)
    lines, doubts = [], []
    for name in reading.table.columns:
        found = covariate(reading.table, name)
        values = describe_values(pd.Series(found.values))
        meaning = reading.meanings.get(name)
        if meaning == "day numbers":
            meaning = f"{meaning}: {values}"
        is_covariate = name in covariates and roles.get(name) != "id"
        if is_covariate and found.unusable:
            doubts.append(found.unusable)
        uses = [roles[name]] if name in roles else []
        lines.append((name, ", ".join(uses + ["covariate"] * is_covariate), meaning or values))
    return pd.DataFrame(lines, columns=["column", "read as", "values"]), doubts
