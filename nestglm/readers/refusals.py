"""The questions that follow from rows which can't be true, and from other problems of building."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nestglm.errors import counted
from nestglm.keywords import READING
from nestglm.readers.problems import Problem, Reading
from nestglm.readers.questions import Choice, Question

_FEW_ROWS, _FEW_PROBLEMS = 4, 8
# Keywords, beside columns, that may end a kind of problem.
_CURES = {
    "date_range": ("compute",),
    "not_a_date": ("dayfirst",),
    "dates_out_of_order": ("dayfirst",),
    "past_limit": ("across_years",),
    "mistyped_code": ("failed", "alive", "succeeded", "unknown"),
    "ended_yet_alive": ("failed", "alive", "succeeded", "unknown"),
    "alive_after_end": ("renests", "coding", "failed", "alive", "succeeded", "unknown"),
    "history_entry": ("coding",),
    "history_length": ("coding",),
    "empty_nests": ("fate", "end_age"),
}


def problem_questions(reading: Reading, given: Mapping[str, Any]) -> list[Question]:
    """One for each problem of the whole table that a keyword settles, and one for all the impossible rows."""
    questions = [
        problem.question(_cures(reading, [problem], {}))
        for problem in reading.problems
        if problem.skippable is None and problem.choices
    ]
    by_row = [problem for problem in reading.problems if problem.skippable is not None]
    if by_row and given.get("bad_rows") != "skip":
        questions.append(_rows_question(reading, by_row, given))
    return questions


def _cures(reading: Reading, problems: list[Problem], given: Mapping[str, Any]) -> list[str]:
    names = [name for problem in problems for name in _CURES.get(problem.code, ())]
    return [
        name for name in names if name in reading.layout.keywords and (name not in given or name == "coding")
    ]


def _rows_question(reading: Reading, problems: list[Problem], given: Mapping[str, Any]) -> Question:
    layout, roles = reading.layout, {role: name for role, name in reading.roles.items() if role in READING}
    choices = {choice.label: choice for problem in problems for choice in problem.choices}
    for role, name in roles.items():
        is_spare = any(role not in need and set(need) <= set(roles) for need in layout.needs)
        if (
            is_spare
            and role not in (*given, "id", "freq", "n")
            and any(p.shown_column == name for p in problems)
        ):
            choices[name] = Choice(f"{name} is not needed as {role}", {role: False})
    skip = Choice(f"each {layout.unit} that has such a row is to be left out", {"bad_rows": "skip"})
    offered = [name for choice in (skip, *choices.values()) for name in choice.keywords]
    needed = [*offered, *_cures(reading, problems, given), *{"layout"} - set(given)]
    others = [role for role in layout.spellings if role not in given and role != "freq"]
    others = [
        role
        for role in others
        if role in roles or role in ("id", "season") or any(role in need for need in layout.needs)
    ]
    size = len({row for problem in problems for row in problem.table.rows[problem.positions].tolist()})
    lines = [problem.message(_FEW_ROWS) for problem in problems[:_FEW_PROBLEMS]]
    if len(problems) > _FEW_PROBLEMS:
        lines.append(f"There are {len(problems) - _FEW_PROBLEMS} more kinds of problem, which check lists.")
    lines.append(
        f"{counted(size, 'row')} can't be true as read. Correct the file, or say what is to be done."
    )
    evidence = pd.DataFrame(
        [(p.code, len(p.positions), p.message(_FEW_ROWS)) for p in problems],
        columns=["problem", "rows", "message"],
    )
    keywords, known = (
        tuple(dict.fromkeys([*needed, *others])),
        {role: roles[role] for role in others if role in roles},
    )
    text, needed = "\n".join(lines), list(dict.fromkeys(needed))
    return Question(
        text, keywords, evidence, (*choices.values(), skip), "impossible_rows", tuple(needed), known
    )
