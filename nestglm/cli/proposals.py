"""Questions and proposals as the command prints them. Every command that is printed has been tried."""

import argparse
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import nestglm as ng
from nestglm.cli.reading import add_flags, as_flags, quoted, reader_options
from nestglm.cli.spelling import CommandSpelling
from nestglm.display import WIDTH, Summary
from nestglm.readers.pipeline import Proposal, interpret
from nestglm.spelling import spelled

_FOR_GAINS = ("normal", "quasibinomial", "quasipoisson")
_DETECTION = {"formula": "; detection ~ 1"}


def _formulas(options: argparse.Namespace) -> list[str]:
    return [options.formula] if "formula" in options else list(getattr(options, "formulas", ()))


def command_line(options: argparse.Namespace, changes: Mapping[str, Any], start: Sequence[str] = ()) -> str:
    """The command as typed, or the one that begins with `start`, with these keywords changed.

    Beside the readers' keywords, `changes` may hold a `family`, and a `formula` to add to each of the user's.
    """
    changes, typed, others = dict(changes), _formulas(options), list(start)
    addition = changes.pop("formula", "")
    if not others and options.arguments[0] == "check":
        others = ["fit", options.file, f"dsr ~ 1{addition}"]
    elif not others:
        replaced = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        add_flags(replaced)
        if "family" in changes:
            replaced.add_argument("--family")
        others = [
            word + addition * (word in typed) for word in replaced.parse_known_args(options.arguments)[1]
        ]
        others += [f"dsr ~ 1{addition}"] * bool(addition and not typed)
    at = others.index("--") if "--" in others else len(others)
    keywords = {
        name: value for name, value in {**reader_options(options), **changes}.items() if value is not None
    }
    return " ".join(map(quoted, ["nestglm", *others[:at], *as_flags(keywords), *others[at:]]))


def proposal_lines(
    case: str, changes: Mapping[str, Any], study: ng.Study | None, options: argparse.Namespace
) -> list[str]:
    """The case and its command; or several, where the study's counts rise and the model must allow for that."""
    may_add = options.arguments[0] in ("check", "fit", "dredge") and not getattr(options, "models", None)
    allows = "detection" in " ".join(_formulas(options)) or getattr(options, "family", None) in _FOR_GAINS
    cases: list[Proposal] = [(case, changes)]
    if study is not None and not allows and options.arguments[0] != "mayfield":
        if study.options.get("coding") == "seen" and may_add:
            cases = [(case, {**changes, **_DETECTION})]
        elif (study.column("k") > study.column("n")).any():
            opening = f"{case}, and" if case.startswith("If") else "Some counts rise. If"
            cases = [(f"{opening} {also}", {**changes, **more}) for also, more in _for_gains(study, may_add)]
    return [
        line
        for text, keywords in cases
        for line in (
            textwrap.fill(f"{text}:", WIDTH, break_on_hyphens=False),
            f"  {command_line(options, keywords)}",
        )
    ]


def _for_gains(study: ng.Study, may_add: bool) -> list[Proposal]:
    """Detection can be estimated only if some brood was counted three times."""
    counts = study.raw_counts
    is_estimable = may_add and counts is not None and np.bincount(counts.unit_codes).max() > 2
    cases: list[Proposal] = [("young were missed", _DETECTION)] if is_estimable else []
    if counts is not None:
        cases.append(("the earlier counts were too low", {"gains": "backfill"}))
        cases.append(("the intervals with a gain are to be left out", {"gains": "drop"}))
    return [*cases, ("young were adopted", {"family": "quasipoisson"})]


def question_lines(
    questions: Sequence[ng.Question],
    proposals: Sequence[Proposal],
    options: argparse.Namespace,
    answers: Mapping[str, Any] = {},
) -> list[str]:
    """Each question, with a whole command for each choice that ends the asking."""
    lines, given, works = [], reader_options(options), [keywords for _, keywords in proposals]
    for question in questions:
        lines += ["", str(Summary(question.asked())), ""]
        for (label, keywords), line in zip(question.choices, question.answers(), strict=False):
            if keywords in works:
                lines += proposal_lines(
                    f"If {label}",
                    {**answers, **keywords},
                    interpret(options.file, {**given, **answers, **keywords}).study,
                    options,
                )
            else:
                lines.append(str(Summary([line])))
        lines += [str(Summary([line])) for line in question.answers()[len(question.choices) :]]
    return [
        *lines,
        f"To answer at the terminal, run: {command_line(options, answers, ['check', options.file, '--ask'])}",
    ]


def refusal(error: Exception, options: argparse.Namespace) -> str:
    """An error's text, with a whole command in place of each line of proposed keywords."""
    proposals, fields = getattr(error, "proposals", ()), getattr(error, "fields", {})
    with spelled(CommandSpelling(options.parser.flags)):
        if questions := getattr(error, "questions", ()):
            lines = [*fields.get("problems", ()), *question_lines(questions, proposals, options)]
            return "\n".join(lines).lstrip()
        lines = str(error).split("\n")
        lines = lines[: len(lines) - len(proposals)]
        if proposals and getattr(error, "code", "") == "count_rises":
            study = interpret(options.file, reader_options(options)).study
            return "\n".join([*lines, *proposal_lines("", {}, study, options)])
        return "\n".join(
            [
                *lines,
                *(
                    line
                    for case, changes in proposals
                    for line in proposal_lines(case, changes, None, options)
                ),
            ]
        )
