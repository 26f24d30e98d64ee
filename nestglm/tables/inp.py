"""Program MARK's input files, for nest survival or with a history on each line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import DataError, counted, listing
from nestglm.keywords import option
from nestglm.notes import Note
from nestglm.tables.cells import Column, Text, as_text, stacked_cells, take_cells, text_column
from nestglm.tables.numerals import to_number
from nestglm.tables.table import Table

_STANDARD = ["FirstFound", "LastPresent", "LastChecked", "Fate", "Freq"]
_HISTORY = re.compile(r"[01.]{4,}")
_GROUP = re.compile(r"nest\s+survival\s+group\s*=\s*(\d+)", re.IGNORECASE)
_LABEL = re.compile(r"glabel ?\( ?(\d+) ?\) ?= ?(.*)", re.IGNORECASE)
_SETTING = re.compile(r"proc |time intervals? ", re.IGNORECASE)
_KIND = re.compile(r"^proc chmatrix .*etype ?= ?(\w+)", re.IGNORECASE)
_TOKEN = re.compile(r"/\*(.*?)(\*/|\Z)|(;)|(\n)|((?:[^;\n/]+|/(?!\*))+)", re.DOTALL)


@dataclass
class _Input:
    """Each nest's values, line and group, and what the file says about them."""

    records: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    covariates: list[str] | None = None
    model: str = ""


def is_inp(text: str, suffix: str) -> bool:
    return suffix.lower() == ".inp" or bool(_GROUP.search(text, 0, 10_000))


def inp_table(text: str, source: str, options: Mapping[str, Any]) -> Table:
    """A comment on a nest's own line is its id, and `Nest survival group=2;` starts a group."""
    found = _parse(text, source, options)
    records, lines = found.records, found.lines
    covariates, groups = options.get("covariates", found.covariates), options.get("groups") or []
    if not records:
        raise DataError(
            f"{source} holds no nests. Each is a line such as '/*A*/ 1 9 9 0 1;'.", code="empty_file"
        )
    widths = np.array([len(record) for record in records])
    width = int(np.bincount(widths).argmax())
    standard = _STANDARD
    is_told = options.get("layout") == "histories" or {"coding", "groups"} & options.keys()
    if is_told or np.mean([bool(_HISTORY.fullmatch(record[0])) for record in records]) > 0.9:
        standard = ["ch", *([f"Freq{at}" for at in range(len(groups))] or ["Freq"])]
    if found.model and not found.model.lower().startswith(
        "nest" if standard is _STANDARD else ("known", "live")
    ):
        text = f"{source} is the input for MARK's {found.model} model, not for nest survival or known fates."
        raise DataError(text, code="inp_other_model")
    if width < len(standard):
        raise DataError(
            f"{source}: its lines have {counted(width, 'value')}, but they need at least "
            f"{len(standard)}: {listing(standard)}. Is it the input for another kind of model?",
            code="inp_too_few_values",
        )
    table = Table(source, {}, np.array(lines), separator=" ")
    table.faults.append(
        (
            table.rows[widths != width],
            Note(
                f"there are not {width} values, as on the other lines. Look for a missing value or semicolon.",
                "ragged_rows",
            ),
        )
    )
    if any(ids := [found.comments.get(line, "") for line in lines]):
        table.add("id", text_column(np.array(ids, dtype=object)))
    cells = np.array([(record + [""] * width)[:width] for record in records], dtype=object)
    for position, name in enumerate(standard + _extra_names(table, width - len(standard), covariates)):
        table.add(name, text_column(cells[:, position]))
    if len(set(found.groups)) > 1:
        table.add("group", _group_factor(found))
    return _by_group(table, groups) if groups else table


def _by_group(table: Table, groups: Sequence[str]) -> Table:
    """A row for each group of each line, unless its frequency is 0."""
    if len(set(groups)) < len(groups):
        raise DataError(
            f"{option('groups')} has a name twice. Give each group its own.", code="bad_keyword_value"
        )
    counts = stacked_cells([table.columns.pop(f"Freq{at}") for at in range(len(groups))])
    rows, codes = np.nonzero(
        as_text(counts)
        .spread([text != "0" for text in as_text(counts).levels], True)
        .reshape(len(groups), -1)
        .T
    )
    if "id" in table.columns and len(rows) > len(set(rows.tolist())):
        table.columns["label"] = table.columns.pop("id")
    result = table.take(rows)
    result.add("Freq", take_cells(counts, codes * len(table) + rows))
    result.add("group", Text(codes, list(groups), own_type=pd.CategoricalDtype(list(groups))))
    return result


def _group_factor(found: _Input) -> Column:
    """Labelled groups keep MARK's order, so that the first is still the reference."""
    numbers, codes = np.unique(found.groups, return_inverse=True)
    labels = [found.labels.get(number) or f"group{number}" for number in numbers.tolist()]
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({number})" for label, number in zip(labels, numbers, strict=True)]
    return Text(codes, labels, own_type=pd.CategoricalDtype(labels) if found.labels else None)


def _extra_names(table: Table, count: int, covariates: Sequence[str] | None) -> list[str]:
    if covariates is None:
        names = [f"x{number}" for number in range(1, count + 1)]
        if names:
            table.notes.append(
                Note(
                    f"{table.source} does not name its covariates, so they are called {listing(names)}. "
                    f"Name them with {option('covariates')}.",
                    "unnamed_covariates",
                    "info",
                )
            )
        return names
    if len(covariates) != count:
        raise DataError(
            f"{table.source} has {counted(count, 'column')} after Freq, but {option('covariates')} gives "
            f"{counted(len(covariates), 'name')}. Give one name for each, in order.",
            code="wrong_number_of_names",
        )
    return list(covariates)


def _statements(text: str, source: str) -> Iterator[tuple[list[str], int, dict[int, str]]]:
    """The words before each semicolon, the line on which they start, and the comments met so far by line."""
    comments: dict[int, str] = {}
    words: list[str] = []
    line = start = 1
    for token in _TOKEN.finditer(text + "\n"):
        comment, closed, end, new_line, plain = token.groups()
        if new_line:
            line += 1
        elif plain:
            start = start if words else line
            words += plain.split()
        elif end:
            if words:
                yield words, start, comments
            words = []
        elif closed:
            line += comment.count("\n")
            if "\n" not in comment:
                comments.setdefault(line, comment)
        else:
            raise DataError(
                f"{source}, row {line}: a comment is never closed. End it with */.", code="inp_syntax"
            )
    if words:
        raise DataError(
            f"{source}, row {start}: the line is not ended. Put a semicolon after it.", code="inp_syntax"
        )


def _parse(text: str, source: str, options: Mapping[str, Any]) -> _Input:
    found, group = _Input(), 1
    for words, line, found.comments in _statements(text, source):
        statement = " ".join(words)
        if heading := _GROUP.fullmatch(statement):
            group = int(heading[1])
        elif label := _LABEL.fullmatch(statement):
            found.labels[int(label[1])] = label[2]
        elif words[0].lower() == "icovariates":
            found.covariates = words[1:]
        elif _SETTING.match(statement):
            if found.records and words[0].lower() == "proc":
                break  # the models follow
            found.model = kind[1] if (kind := _KIND.search(statement)) else found.model
            if (
                words[0].lower() == "time"
                and "occasions" not in options
                and any(to_number(word) != 1 for word in words[2:])
            ):
                raise DataError(
                    f"{source}, row {line}: the time intervals are not all 1, so the occasions are not days. "
                    f"Give each nest's dates in days, or for histories give {option('occasions')}.",
                    code="inp_time_intervals",
                )
        else:
            found.records.append(words)
            found.lines.append(line)
            found.groups.append(group)
    return found
