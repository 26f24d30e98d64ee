"""Ctrl-C while the command is still importing, which takes most of a second, ends it quietly.

The package imports this first. In any process but the command's own it does nothing.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

INTERRUPTED = 130


def _stop(*_: object) -> None:
    # An exception could be swallowed by the import that it interrupts.
    os._exit(INTERRUPTED)


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        # Until the module is found, its name is only among the interpreter's own arguments.
        return sys.orig_argv[-len(sys.argv)] in ("nestglm", "-mnestglm")
    return Path(program).name in ("nestglm", "nestglm.exe")


def restore() -> None:
    """From here on Ctrl-C raises KeyboardInterrupt again, so that a draft of a file is cleaned up."""
    if signal.getsignal(signal.SIGINT) is _stop:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with suppress(ValueError):
        signal.signal(signal.SIGINT, _stop)
