"""A mode in which expressions and formulas reach no Python, for text from a file or a web page."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PYTHON_ALLOWED: ContextVar[bool] = ContextVar("python_allowed", default=True)


@contextmanager
def without_python() -> Iterator[None]:
    """Within this, in this thread alone, a name is a column or one of the library's functions and constants.

    The caller's variables and functions, modules such as `np`, and attributes are all unknown. Conditions
    and computed columns are always read in this way.
    """
    token = _PYTHON_ALLOWED.set(False)
    try:
        yield
    finally:
        _PYTHON_ALLOWED.reset(token)


def python_allowed() -> bool:
    """Whether a formula may use the caller's names, and modules such as `np`."""
    return _PYTHON_ALLOWED.get()
