"""The flags that say how a file is read, made from the table of keywords; and keywords as flags."""

import argparse
import csv
import io
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from nestglm.errors import NestglmError, listing
from nestglm.keywords import READING, Keyword

BAD_INPUT = 2
# These are given as --column ROLE=NAME, or by a flag of their own.
_ROLES = sorted(name for name, row in READING.items() if row.topic == "columns" and name != "contents")
_METAVARS = {
    "codes": "CODE,...",
    "columns": "NAME,...",
    "names": "NAME,...",
    "numbers": "N,...",
    "days": "DAY,...",
    "date": "DATE",
    "expression": "CONDITION",
    "expressions": "NAME=EXPRESSION",
    "groups": "CAUSE=CODE,...",
    "sheet": "NAME,...",
    "tables": "FILE,...",
    "path": "FILE",
}
_ESCAPED_COMMA, _STAND_IN = "\\,", "\ue000"


def file_command(commands: Any, name: str, purpose: str, run: Any) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose)
    command.set_defaults(run=run)
    command.add_argument("file", metavar="FILE", help="nests, visits, intervals, counts, histories or totals")
    add_flags(command)
    return command


def add_flags(command: argparse.ArgumentParser) -> None:
    """Every use of a flag is kept, for `reader_options` to join or refuse."""
    add = command.add_argument_group("reading the file").add_argument
    about = f"as found=DateFound, id=site,nest or age=none; or --found DateFound. The roles are {', '.join(_ROLES)}"
    add("--column", action="append", metavar="ROLE=NAME", type=_column, help=about)
    for name, row in READING.items():
        if name in _ROLES:
            add(
                row.flag,
                action="append",
                dest="column",
                type=partial(_in_role, name),
                help=argparse.SUPPRESS,
            )
        elif row.kind == "boolean":
            add(row.flag, action="append_const", const=True, help=row.help)
            if row.off_flag:
                add(
                    row.off_flag,
                    action="append_const",
                    const=False,
                    dest=name,
                    help=f"the opposite of {row.flag}",
                )
        else:
            metavar = row.metavar or _METAVARS.get(row.kind)
            text = row.help + f": {listing(row.choices, joint='or')}" * bool(row.choices and metavar)
            add(
                row.flag,
                action="append",
                type=value_reader(row),
                choices=row.choices or None,
                metavar=metavar,
                help=text,
            )


def words(text: str) -> list[str]:
    """Items between commas. A comma within one has a backslash before it, or the item is in double quotes."""
    line = text.replace("\n", " ").replace(_ESCAPED_COMMA, _STAND_IN)
    return [word.strip().replace(_STAND_IN, ",") for word in next(csv.reader([line], skipinitialspace=True))]


def numbers(text: str) -> list[float]:
    try:
        return [int(number) if number.is_integer() else number for number in map(float, words(text))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of numbers, such as 10,20") from None


def number(text: str) -> float:
    [only] = numbers(text)
    return only


def _files(text: str) -> list[str]:
    return [text] if Path(text.partition("#")[0]).is_file() else words(text)


def _column(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if (role := role.strip().replace("-", "_")) not in _ROLES or not name:
        raise argparse.ArgumentTypeError(f"'{text}' is not ROLE=NAME, with a role from {', '.join(_ROLES)}")
    return role, name


def _in_role(role: str, name: str) -> tuple[str, str]:
    return role, name


def _cause(text: str) -> tuple[str, list[str]]:
    cause, _, values = text.partition("=")
    return cause.strip(), words(values or cause)


def _formula(text: str) -> tuple[str, str]:
    name, _, expression = text.partition("=")
    if not name.strip() or not expression.strip() or expression.startswith("="):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=EXPRESSION, such as \"days=End - Found\"")
    return name.strip(), expression.strip()


def value_reader(row: Keyword) -> Callable[[str], Any]:
    """What turns a flag's text into its keyword's value."""
    readers: dict[str, Callable[[str], Any]] = dict.fromkeys(("codes", "columns", "names", "days"), words)
    readers |= {
        "number": number,
        "numbers": numbers,
        "groups": _cause,
        "expressions": _formula,
        "tables": _files,
    }
    return readers.get(row.kind, str)


def _only(flag: str, values: list[Any]) -> Any:
    if len(distinct := list(dict.fromkeys(values))) > 1:
        text = f"{flag} is given more than once, as {listing(distinct)}. Give only one."
        raise NestglmError(text, code="flag_repeated", flag=flag)
    return values[0]


def _joined(row: Keyword, uses: list[Any]) -> Any:
    """One value from every use of a flag."""
    if row.kind == "groups":
        return {cause: [v for same, values in uses if same == cause for v in values] for cause, _ in uses}
    if row.kind == "expressions":
        return {
            name: _only(f"{row.flag} {name}", [v for same, v in uses if same == name]) for name, _ in uses
        }
    if row.kind == "expression":
        return uses[0] if len(uses) == 1 else " & ".join(f"({condition})" for condition in uses)
    if row.kind == "sheet":
        return uses[0] if len(uses) == 1 else [sheet for use in uses for sheet in words(use)]
    if not isinstance(uses[0], list):
        return _only(row.flag, uses)
    items = list(dict.fromkeys(item for use in uses for item in use))
    return items[0] if row.kind == "tables" and len(items) == 1 else items


def reader_options(options: argparse.Namespace) -> dict[str, Any]:
    rows = (row for name, row in READING.items() if name not in _ROLES)
    given = {row.name: _joined(row, uses) for row in rows if (uses := getattr(options, row.name))}
    for role in dict(columns := options.column or []):
        names = list(dict.fromkeys(name for same, name in columns if same == role))
        if may_be_several := READING[role].kind == "columns":
            names = list(dict.fromkeys(part for name in names for part in words(name)))
        name = names if may_be_several and len(names) > 1 else _only(f"--column {role}", names or ["none"])
        given[role] = False if name == "none" else name
    return given


def _as_word(items: Any) -> str:
    """The text that `words` reads as these items."""
    texts = [str(item) for item in (items if isinstance(items, list | tuple) else [items])]
    if not any(text.startswith('"') or text.endswith("\\") for text in texts):
        return ",".join(text.replace(",", _ESCAPED_COMMA) for text in texts)
    line = io.StringIO()
    csv.writer(line, lineterminator="", quoting=csv.QUOTE_ALL).writerow(
        text.replace(",", _ESCAPED_COMMA) for text in texts
    )
    return line.getvalue()


def as_flags(given: Mapping[str, Any]) -> list[str]:
    """The flags that `reader_options` reads as these keywords."""
    typed: list[str] = []
    for name, value in given.items():
        row = READING.get(name)
        flag, uses = row.flag if row else f"--{name}", [value]
        if row and name in _ROLES:
            uses = ["none" if value is False else _as_word(value) if row.kind == "columns" else value]
        elif row and isinstance(value, bool):
            typed += filter(None, [flag if value else row.off_flag])
            continue
        elif isinstance(value, Mapping):
            uses = [f"{key}={item if name == 'compute' else _as_word(item)}" for key, item in value.items()]
        elif isinstance(value, list | tuple):
            uses = list(value) if name in ("daily", "join", "sheet") else [_as_word(value)]
        for use in map(str, uses):
            # A value that begins with a dash would be read as another flag.
            typed += [f"{flag}={use}"] if use.startswith("-") else [flag, use]
    return typed


def reading_flag(name: str, value: Any = ...) -> str | None:
    """A keyword of the readers as it is typed at the command, or None if it is no such keyword."""
    if name not in READING:
        return None
    if value is ...:
        return listing([flag for flag in (READING[name].flag, READING[name].off_flag) if flag], joint="or")
    return " ".join(map(quoted, as_flags({name: value}))) or f"no {READING[name].flag}"


def quoted(word: str) -> str:
    """In double quotes, which mean the same in cmd.exe and a Unix shell; or else as this system's shell needs."""
    # A last full stop would pass for the end of the sentence that proposes the word.
    if shlex.quote(word) == word and "%" not in word and not word.endswith("."):
        return word
    if not re.search(r"""[$`]|\\(?:["\\]|$)|!(?![= ])|%\w+%|".*[&|<>^]""", word.replace("%in%", "")):
        return '"{}"'.format(word.replace('"', '\\"'))
    if os.name != "nt":
        return shlex.quote(word)
    return escaped if (escaped := subprocess.list2cmdline([word])).startswith('"') else f'"{escaped}"'
