"""Write reference.md and api.md from the code: python docs/render_reference.py"""

import argparse
import ast
import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import nestglm as ng
from nestglm import limits
from nestglm.cli.parser import build_parser
from nestglm.keywords import READING
from nestglm.readers.roles import LAYOUTS

DOCS = Path(__file__).parent
MADE = "<!-- Made by docs/render_reference.py. Edit the code. -->"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def code(words: Iterable[object]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def keywords() -> Iterator[str]:
    yield "## Keywords of reading"
    yield "`ng.read`, R's `read_study` and a saved reading take these names, and every command takes the flags."
    rows = []
    for own in READING.values():
        meaning = own.help + f": {code(own.choices)}" * bool(own.choices)
        default = "" if own.default is None else code([own.default])
        rows.append(
            (
                code([own.name]),
                code(filter(None, [own.flag, own.off_flag])),
                meaning,
                default,
                ", ".join(own.layouts) or "all",
            )
        )
    yield table(["Keyword", "Flag", "Meaning", "Default", "Layouts"], rows)


def usual_names() -> Iterator[str]:
    yield "## Usual column names"
    yield "Case, spaces and punctuation don't matter. Names before a semicolon win over those after it."
    for layout in LAYOUTS.values():
        yield f"### A row is {layout.row_is}"
        spelled = {
            role: "; ".join(filter(None, (code(rank.split()) for rank in names.split(">"))))
            for role, names in layout.spellings.items()
        }
        yield table(["Keyword", "Names"], [(code([role]), names) for role, names in spelled.items() if names])


def flags() -> Iterator[str]:
    yield "## Flags of the command"
    reading = {flag for own in READING.values() for flag in (own.flag, own.off_flag)}
    (commands,) = (
        action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    found: dict[tuple[str, str], list[str]] = {}
    for name, command in commands.choices.items():
        for action in command._actions:
            flag = max(action.option_strings, key=len, default="")
            if flag and flag not in (*reading, "--help") and action.help != argparse.SUPPRESS:
                typed = f"{flag} {action.metavar}" if isinstance(action.metavar, str) else flag
                found.setdefault((typed, (action.help or "").replace("%%", "%")), []).append(name)
    yield table(
        ["Flag", "Meaning", "Commands"],
        [(code([flag]), meaning, ", ".join(names)) for (flag, meaning), names in found.items()],
    )


def size_limits() -> Iterator[str]:
    yield "## Size limits"
    yield "Past these, nestglm refuses at once, so that a typing slip can't exhaust the time or the memory."
    source = inspect.getsource(limits)
    rows = []
    for node in (node for node in ast.parse(source).body if isinstance(node, ast.Assign)):
        name, lines = ast.unparse(node.targets[0]), source.splitlines()[node.lineno - 1 : node.end_lineno]
        rows.append(
            (code([name]), f"{getattr(limits, name):,}", " ".join(re.findall("# (.*)", "\n".join(lines))))
        )
    yield table(["In `nestglm.limits`", "Limit", "On"], rows)
    yield "A workbook's sheet may also span at most 100,000,000 cells, empty ones included."


def api() -> Iterator[str]:
    yield "# The API"
    yield (
        "Everything is reached from `import nestglm as ng`. These names keep working in later releases; "
        "the modules that hold them may change."
    )
    for title, module, is_class in (
        ("Functions", ng, False),
        ("Results and other classes", ng, True),
        ("Plots", ng.plot, False),
        ("Data sets", ng.datasets, False),
    ):
        yield f"## {title}"
        for name in sorted(module.__all__):
            if callable(value := getattr(module, name)) and isinstance(value, type) == is_class:
                prefix = "ng" if module is ng else f"ng.{module.__name__.rpartition('.')[2]}"
                home = getattr(value, "fun", value).__module__  # autograd wraps its primitives
                yield f"::: {home}.{name}\n    options: {{heading: {prefix}.{name}, toc_label: {name}}}"


def pages() -> dict[str, str]:
    reference = ["# Reference", *keywords(), *usual_names(), *flags(), *size_limits()]
    return {
        name: "\n\n".join([MADE, *blocks]) + "\n"
        for name, blocks in (("reference.md", reference), ("api.md", api()))
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / name).write_text(text, encoding="utf-8")
