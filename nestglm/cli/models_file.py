"""A file of models: a formula a line, with or without a name; or headings of stages, with terms under each."""

import re
from collections.abc import Iterable
from pathlib import Path

from nestglm.errors import FormulaError, NestglmError, listing
from nestglm.formula import parse_model
from nestglm.saving import protect_input
from nestglm.tables.decoding import decode

# A formula's left side is one word, so a name is all that stands before the last sign ahead of it.
_LINE = re.compile(r"""(?:(?P<name>[^~]*?)\s*(?::|=|<-|\t)\s*)?(?P<formula>["']?[\w.]*\s*~.*)""")
_HEADING = re.compile(r"\[([^][]*)\]\s*(?:#.*)?")
# All that stands before a comment.
_CODE = re.compile(r"""(?:'[^']*'|"[^"]*"|`[^`]*`|[^#])*""")


def candidates(formulas: Iterable[str], paths: Iterable[str]) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The models by name, those typed first; and the entries of any stages, whose base is then the one model.

    A model without a name goes by its formula.
    """
    listed, stages = [("", formula, formula) for formula in formulas], dict[str, list[str]]()
    for path in paths:
        entries: list[str] | None = None
        for place, line in _lines(path):
            if heading := _HEADING.fullmatch(line):
                if not (stage := heading[1].strip()) or stage in stages:
                    raise FormulaError(f"{place}each stage needs a name of its own.", code="bad_stage_name")
                entries = stages[stage] = []
            elif entries is None:
                listed.append(_model(place, line))
            else:
                entries.append(_unquoted(_CODE.findall(line)[0]))
    models: dict[str, str] = {}
    for place, name, formula in listed:
        if name in models:
            raise FormulaError(
                f"{place}'{name}' is listed twice. Remove one, or if they differ, rename it.",
                code="listed_twice",
                model=name,
            )
        models[name] = formula
    if stages and len(models) > 1:
        raise FormulaError(
            f"Selection in stages starts from one formula, but there are {len(models)}: {listing(list(models), 3)}. "
            "Keep one, and put the terms to try under the headings.",
            code="several_bases",
        )
    if not models and not stages:
        raise FormulaError(
            'There is no model to fit. Give a formula, such as "dsr ~ 1", or --models FILE.', code="no_models"
        )
    return models, stages


def _lines(path: str) -> list[tuple[str, str]]:
    """Each line that says something, after its place."""
    lines = [
        (f"{path}, line {number}: ", line.strip()) for number, line in enumerate(_text(path).split("\n"), 1)
    ]
    if not (lines := [(place, line) for place, line in lines if line and not line.startswith("#")]):
        raise FormulaError(
            f"{path} has no models. Write a formula on each line, such as dsr ~ age.", code="no_models"
        )
    return lines


def _model(place: str, line: str) -> tuple[str, str, str]:
    """Its place, name and formula."""
    match = _LINE.fullmatch(line)
    name, formula = (match["name"] or "", _CODE.findall(match["formula"])[0]) if match else ("", line)
    name, formula = _unquoted(name), _unquoted(formula)
    try:
        parse_model(formula)
    except FormulaError as error:
        raise FormulaError(error.note.reworded(f"{place}{error}")) from None
    return place, name or formula, formula


def _text(path: str) -> str:
    protect_input(path)
    try:
        with Path(path).expanduser().open("rb") as file:
            return decode(file.read(), path, None)[0]
    except OSError as error:
        raise NestglmError(
            f"--models {path} can't be read ({error.strerror}). Check its name.", code="cannot_read"
        ) from None
    except NestglmError:
        raise NestglmError(
            f"--models {path} is not plain text. Save it as UTF-8, a formula a line.", code="not_text"
        ) from None


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
