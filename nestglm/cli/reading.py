"""The flags that say how a file is read, and `nestglm check`."""

import argparse
import csv
import io
import re
import shlex
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nestglm as ng
from nestglm.display import WIDTH, Summary
from nestglm.errors import listing
from nestglm.keywords import READING
from nestglm.readers.options import keywords_of
from nestglm.readers.proposals import RISING, Proposal, changed, has_gains
from nestglm.readers.roles import LAYOUTS, ROLES

BAD_INPUT = 2
_FOR_GAINS = ("normal", "quasibinomial")
_ROLES = sorted(ROLES)
_KEYWORDS = sorted({"layout"}.union(*map(keywords_of, LAYOUTS.values())) - set(_ROLES))


def file_command(commands: Any, name: str, purpose: str, run: Any) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose)
    command.set_defaults(run=run)
    command.add_argument("file", metavar="FILE", help="nests, outcomes, visits, intervals or brood counts")
    _add_flags(command)
    if name == "check":
        command.add_argument("--all", action="store_true", help="show every column, row and note")
    return command


def _add_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading the file")

    def add(flag: str, metavar: str | None, purpose: str, **settings: Any) -> None:
        # Every use of a flag is kept, for `reader_options` to join or refuse.
        settings.setdefault("action", "append_const" if "const" in settings else "append")
        group.add_argument(flag, metavar=metavar, help=purpose, **settings)

    add(
        "--column",
        "ROLE=NAME",
        "as found=DateFound, id=site,nest or age=none; or --found DateFound",
        type=_column,
    )
    for role in _ROLES:
        flag = f"--{role.replace('_', '-')}"
        add(flag, None, argparse.SUPPRESS, dest="column", type=lambda name, role=role: (role, name))
    add("--layout", None, "if the columns don't tell", choices=list(LAYOUTS))
    add("--where", "CONDITION", "keep these rows, as \"site != 'trial' & year >= 2015\"")
    add(
        "--bad-rows",
        None,
        "skip leaves out each nest or brood with an impossible row",
        choices=["refuse", "skip"],
    )
    add("--failed", "WORD,...", "the fates that mean failure", type=words)
    add("--alive", "WORD,...", "the fates that mean alive", type=words)
    add("--succeeded", "WORD,...", "the fates that mean success", type=words)
    add("--unknown", "WORD,...", "the fates that say nothing", type=words)
    add("--causes", "CAUSE=WORD,...", "gather values of --column cause=NAME into a cause", type=_cause)
    add("--contents", "NAME,...", "the counts that give a visit's status, eggs first", type=words)
    add("--empty", None, "what an empty nest means after young were seen", choices=["failed", "unknown"])
    add("--end-age", "DAYS", "the age at which a nest has succeeded", type=number)
    add("--end-day", "DAY", "the day or date on which every record ends")
    add("--success", "WHEN", "count a nest that succeeded between visits to the midpoint, or at_visit")
    add("--gains", None, "what to do with a count that rises", choices=["keep", "backfill", "drop"])
    add("--age-blocks", "10,20", "the ages at which a new block begins", type=numbers)
    add("--ages", "FIRST,LAST", "use only counts of these ages (--ages=-30,50 for eggs)", type=numbers)
    add("--at", None, "where in an interval its age and day were taken", choices=["start", "middle", "end"])
    add("--dayfirst", None, "dates are day, then month", const=True)
    add("--monthfirst", None, "dates are month, then day", dest="dayfirst", const=False)
    add("--times", None, "use times of day", const=True)
    add("--origin", "DATE", "the date from which numbered dates count: 1970-01-01 for R's")
    add("--season-start", "DATE", "day 1 of the season")
    add("--join", "FILE,...", "covariates by nest, site or year", type=_files)
    add("--join-on", "NAME,...", "the columns to match, if not all that are shared", type=words)
    add("--daily", "FILE,...", "covariates by date or day, such as weather", type=_files)
    add("--sheet", "NAME,...", "the sheet of a workbook; several, or all, are stacked")
    add("--covariates", "NAME,...", "names for a .inp file's extra columns", type=words)
    add("--encoding", None, "the code page of a text file")
    add("--decimal", "MARK", "the decimal mark")


def words(text: str) -> list[str]:
    """Items between commas. One that holds a comma goes in double quotes."""
    return [word.strip() for word in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))]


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


def _cause(text: str) -> tuple[str, list[str]]:
    cause, _, values = text.partition("=")
    return cause.strip(), words(values or cause)


def _only(flag: str, values: list[Any]) -> Any:
    if len(distinct := list(dict.fromkeys(values))) > 1:
        raise ng.NestglmError(f"{flag} is given more than once, as {listing(distinct)}. Give only one.")
    return values[0]


def _joined(name: str, uses: list[Any]) -> Any:
    """One value from every use of a flag."""
    if name == "causes":
        return {cause: [v for same, values in uses if same == cause for v in values] for cause, _ in uses}
    if name == "where":
        return uses[0] if len(uses) == 1 else " & ".join(f"({condition})" for condition in uses)
    if name == "sheet":
        return uses[0] if len(uses) == 1 else [sheet for use in uses for sheet in words(use)]
    if not isinstance(uses[0], list):
        return _only(f"--{name.replace('_', '-')}", uses)
    items = list(dict.fromkeys(item for use in uses for item in use))
    return items[0] if name in ("daily", "join") and len(items) == 1 else items


def reader_options(options: argparse.Namespace) -> dict[str, Any]:
    given = {name: _joined(name, uses) for name in _KEYWORDS if (uses := getattr(options, name))}
    for role in dict(columns := options.column or []):
        names = list(dict.fromkeys(name for same, name in columns if same == role))
        if role == "id":
            names = list(dict.fromkeys(part for name in names for part in words(name)))
        name = names if role == "id" and len(names) > 1 else _only(f"--column {role}", names)
        given[role] = False if name == "none" else name
    return given


def _as_word(items: Any) -> str:
    """The text that `words` reads as these items."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(items if isinstance(items, list | tuple) else [items])
    return line.getvalue()


def _flags(given: Mapping[str, Any]) -> list[str]:
    """The flags that `reader_options` reads as these keywords."""
    typed = []
    for name, value in given.items():
        flag, uses = f"--{name.replace('_', '-')}", [value]
        if name in _ROLES:
            column = "none" if value is False else _as_word(value) if name == "id" else value
            flag, uses = "--column", [f"{name}={column}"]
        elif isinstance(value, bool):
            typed.append(flag if value else "--monthfirst")
            continue
        elif name == "causes":
            uses = [f"{cause}={_as_word(values)}" for cause, values in value.items()]
        elif isinstance(value, list):
            uses = value if name in ("daily", "join", "sheet") else [_as_word(value)]
        for use in map(str, uses):
            # A value that begins with a dash would be read as another flag.
            typed += [f"{flag}={use}"] if use.startswith("-") else [flag, use]
    return typed


def reading_flag(name: str, value: Any = ...) -> str | None:
    """A keyword of the readers as it is typed at the command, or None if it is no such keyword."""
    if name not in READING:
        return None
    if value is ...:
        return f"--column {name}=NAME" if name in _ROLES else READING[name].flag
    return " ".join(map(quoted, _flags({name: value})))


def _command(options: argparse.Namespace, changes: Mapping[str, Any]) -> str:
    """The command as typed, with these keywords changed. After `check`, the command that comes next.

    Beside the readers' keywords, `changes` may hold a `family`, and a `formula` to add to each of the user's.
    """
    changes, typed = dict(changes), _formulas(options)
    if options.run is check:
        others = ["fit", options.file]
    else:
        replaced = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        _add_flags(replaced)
        if "family" in changes:
            replaced.add_argument("--family")
        others = replaced.parse_known_args(options.arguments)[1]
    addition = changes.pop("formula", "")
    others = [word + addition * (word in typed) for word in others]
    if not typed and others[0] == "fit" and (addition or options.run is check):
        others.append(f"dsr ~ 1{addition}")
    at = others.index("--") if "--" in others else len(others)
    flags = _flags(changed(reader_options(options), changes))
    return "  " + " ".join(map(quoted, ["nestglm", *others[:at], *flags, *others[at:]]))


def _formulas(options: argparse.Namespace) -> list[str]:
    return [options.formula] if "formula" in options else list(getattr(options, "formulas", ()))


def quoted(word: str) -> str:
    """Double quotes where they are safe, since they mean the same in the shells of Unix and Windows."""
    if shlex.quote(word) == word or re.search(r"""["$`\\]|!(?![= ])""", word):
        return shlex.quote(word)
    return f'"{word}"'


def _proposed(proposals: Sequence[Proposal], options: argparse.Namespace) -> list[str]:
    admits_gains = (
        "detection" in " ".join(_formulas(options)) or getattr(options, "family", None) in _FOR_GAINS
    )
    # The formulas in a file of models can't be changed from here.
    has_file = bool(getattr(options, "models", None))
    admits_gains, lines = admits_gains or has_file, []
    for case, changes in (each for each in proposals if not (has_file and "formula" in each[1])):
        missed = {"formula": "; detection ~ 1"} if case.endswith(RISING) and not admits_gains else {}
        lines += [
            textwrap.fill(f"{case}:", WIDTH, break_on_hyphens=False),
            _command(options, {**changes, **missed}),
        ]
    return lines


def refusal(error: Exception, options: argparse.Namespace) -> str:
    """An error's text, with a whole command in place of each line of proposed keywords."""
    proposals, lines = getattr(error, "proposals", ()), str(error).split("\n")
    return "\n".join([*lines[: len(lines) - len(proposals)], *_proposed(proposals, options)])


def check(options: argparse.Namespace) -> int:
    result = ng.check(options.file, **reader_options(options))
    print(Summary(result.verdict(options.all)))
    for line in _proposed(
        [(f"Next{RISING * has_gains(result.study)}", {})] if result.study else result.proposals, options
    ):
        print(line)
    if details := result.details(options.all, "--all"):
        print(f"\n{Summary(['', *details])}")
    return 0 if result.ok else BAD_INPUT
