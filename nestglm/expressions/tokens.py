"""A model's text as tokens, one list for each parameter."""

import re
from typing import NamedTuple

from nestglm.errors import FormulaError

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
WORD_OPERATORS = ("and", "or", "not", "in")

_TOKEN = re.compile(
    rf"""(?P<newline>\r\n?|\n)
    |(?P<space>[^\S\r\n]+|\#[^\r\n]*|\\\r?\n)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{NAME}(?:::{NAME})?)
    |(?P<quoted>`[^`]+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<open>[(\[{{])
    |(?P<close>[)\]}}])
    |(?P<operator>%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^:<>=!&|~,;%])""",
    re.VERBOSE,
)

_CURES = {
    **dict.fromkeys("\"'`", "This quote is never closed, or holds nothing."),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "This is a word processor's quote: type a plain one."),
    **dict.fromkeys("\u2212\u2013\u2014", "This is a word processor's dash: type a plain minus."),
    "$": "Name the column alone, without the table and the $.",
}


class Token(NamedTuple):
    kind: str
    text: str
    spaced: bool  # whether white space came before it


def spelling(tokens: list[Token]) -> str:
    """The tokens as typed, on one line."""
    return "".join(" " * token.spaced + token.text for token in tokens).lstrip()


def syntax_error(before: str, problem: str) -> FormulaError:
    """An error that shows the text up to the fault."""
    shown = before if len(before) <= 60 else "..." + before[-57:]
    return FormulaError(f"The formula can't be read at the end of '{shown}'. {problem}", code="syntax")


def tokenize(text: str) -> list[Token]:
    """The tokens of the text. A new line counts only outside brackets."""
    tokens: list[Token] = []
    position, depth, spaced = 0, 0, False
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            cure = _CURES.get(text[position], "If it is part of a column's name, put the name in backticks.")
            raise syntax_error(text[: position + 1], f"{text[position]!r} is out of place. {cure}")
        kind, position = str(match.lastgroup), match.end()
        depth += (kind == "open") - (kind == "close")
        skipped = kind == "space" or (kind == "newline" and depth > 0)
        if not skipped:
            is_word = kind == "name" and match[0] in WORD_OPERATORS
            tokens.append(Token("operator" if is_word else kind, match[0], spaced))
        spaced = skipped or kind == "newline"
    return tokens


def statements(text: str) -> list[list[Token]]:
    """The tokens of each parameter's formula."""
    found: list[list[Token]] = [[]]
    new_line = False
    for token in tokenize(text):
        if token.kind == "newline":
            new_line = True
            continue
        if token.text == ";" or (new_line and not _continues(found[-1], token)):
            found.append([])
        if token.text != ";":
            found[-1].append(token)
        new_line = False
    return [tokens for tokens in found if tokens]


def _continues(line: list[Token], following: Token) -> bool:
    if following.text == "~":
        return all(token.text != "~" for token in line)
    return following.kind == "operator" or (bool(line) and line[-1].kind == "operator")
