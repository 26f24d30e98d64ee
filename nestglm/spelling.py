"""How a message names a keyword or a call: `end_age=26` in Python, `--end-age 26` at the command.

A message is spelled as it is made, for the interface that is running. No finished sentence is
rewritten, so a user's column that looks like a keyword is left alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

# `at` and `success` mean one thing in reading a file, and another in predicting.
Scope = Literal["read", "fit", "predict"]


class Spelling:
    """Python's spelling. The command, the app and R each override it."""

    def keyword(self, name: str, value: Any, scope: Scope | None) -> str:
        return f"{name}=" if value is ... else f"{name}={value!r}"

    def call(self, name: str, python: str) -> str:
        return python


PYTHON = Spelling()
_CURRENT: ContextVar[Spelling] = ContextVar("spelling", default=PYTHON)


def keyword(name: str, value: Any = ..., scope: Scope | None = None) -> str:
    """An argument, with or without a value, as the user would type it."""
    return _CURRENT.get().keyword(name, value, scope)


def call(name: str, python: str | None = None) -> str:
    """A function or method, as in `call("bootstrap", "fit.bootstrap()")`."""
    return _CURRENT.get().call(name, python or f"{name}()")


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Spell the messages made within, in this thread alone, for another interface."""
    token = _CURRENT.set(spelling)
    try:
        yield
    finally:
        _CURRENT.reset(token)
