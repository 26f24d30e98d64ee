"""`nestglm check --ask`: put each question at the terminal, until the file can be read."""

import argparse
from collections.abc import Sequence
from typing import Any

import nestglm as ng
from nestglm.cli.reading import value_reader, words
from nestglm.display import Summary
from nestglm.errors import listing
from nestglm.keywords import FATE_LISTS, READING
from nestglm.readers.roles import LAYOUTS


class _Stop(Exception):
    """The user gave no answer."""


def answered(file: str, given: dict[str, Any]) -> tuple[ng.Check, dict[str, Any]]:
    """The last check, and the keywords with the answers so far."""
    while (result := ng.check(file, **given)).questions:
        question = result.questions[0]
        print(f"\n{Summary(question.asked())}\n")
        try:
            answer = _answer(question)
        except (_Stop, EOFError):
            break
        given = {name: value for name, value in {**given, **answer}.items() if value is not None}
    print()
    return result, given


def _answer(question: ng.Question) -> dict[str, Any]:
    if question.code == "which_codes":
        return _codes(question)
    if question.choices:
        for number, choice in enumerate(question.choices, 1):
            print(f"  {number}. {choice.label[0].upper()}{choice.label[1:]}")
        print(f"  {len(question.choices) + 1}. None of these")
        typed = _one_of("Which? ", [str(number + 1) for number in range(len(question.choices) + 1)])
        if int(typed) <= len(question.choices):
            return dict(question.choices[int(typed) - 1].keywords)
    return _values(question)


def _one_of(prompt: str, allowed: Sequence[str], default: str = "") -> str:
    """An answer, which may be shortened while it is still plain which is meant."""
    while True:
        typed = input(prompt).strip().lower() or default
        meant = [one for one in allowed if one == typed] or [
            one for one in allowed if typed and one.startswith(typed)
        ]
        if len(meant) == 1:
            return meant[0]
        print(f"Type {listing(allowed, 12, 'or')}. Ctrl-C stops.")


def _codes(question: ng.Question) -> dict[str, Any]:
    print("For each code, type f (failed), a (alive), s (succeeded) or u (unknown).")
    lists = {word: list(question.known.get(word, ())) for word in FATE_LISTS}
    rows = question.evidence.to_dict("records")
    for code in dict.fromkeys(row["code"] for row in rows if not row.get("taken as")):
        lists[_one_of(f"  {code}: ", FATE_LISTS)].append(code)
    return lists


def _values(question: ng.Question) -> dict[str, Any]:
    """The layout first, since it decides what else there is to say; then what is open; and then any correction."""
    answer, layout = {}, question.known.get("layout")
    if (
        layout
        and _one_of(f"First, is each row {LAYOUTS[layout].row_is}? (yes or no) ", ["yes", "no"]) == "no"
    ):
        return {"layout": _value("layout", question)}
    print("Press Enter to pass over a line.")
    for name in question.needed:
        if (value := _value(name, question)) is not None:
            answer[name] = value
    others = [name for name in question.keywords if name not in (*question.needed, "layout")]
    while others:
        name = _one_of(
            f"Press Enter to go on, or type a name to give or change ({listing(others, 20, 'or')}): ",
            [*others, "done"],
            "done",
        )
        if name == "done":
            break
        answer[name] = _value(name, question)
    if not answer:
        raise _Stop
    return {"layout": layout, **answer} if layout else answer


def _value(name: str, question: ng.Question) -> Any:
    row = READING[name]
    if choices := row.choices or (("yes", "no") if row.kind == "boolean" else ()):
        typed = _one_of(f"  {name}, {row.help} ({listing(choices, joint='or')}): ", [*choices, "-"], "-")
        return None if typed == "-" else typed == "yes" if row.kind == "boolean" else typed
    while typed := input(f"  {name}, {row.help}: ").strip():
        if row.topic == "columns" and typed.lower() == "none":
            return False
        if row.kind == "columns":
            is_one = name != "contents" and (
                typed in set(question.evidence.get("column", ())) or "," not in typed
            )
            return typed if is_one else words(typed)
        try:
            value = value_reader(row)(typed)
        except (argparse.ArgumentTypeError, ValueError) as error:
            print(f"{error}.")
        else:
            return dict([value]) if row.kind == "expressions" else value
    return None
