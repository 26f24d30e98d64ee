"""The `nestglm` command: run what was asked, and end with a message and a status if it can't be done."""

import argparse
import atexit
import errno
import gc
import io
import os
import sys
from collections.abc import Sequence

from nestglm import _interrupt
from nestglm.cli.parser import build_parser, parse
from nestglm.cli.proposals import refusal
from nestglm.cli.reading import BAD_INPUT
from nestglm.cli.spelling import CommandSpelling
from nestglm.errors import NestglmError, gathered_notes
from nestglm.spelling import spelled

_OUTPUT_ERRORS = (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # The process is ours, and what has been imported lasts as long as it does: the collector can pass it by.
        gc.freeze()
        # The same goes for the libraries that are still to load, and for all that is left at the end.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name from the data that the terminal can't show must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _interrupt.restore()
        try:
            return _run(parse(sys.argv[1:] if arguments is None else arguments, build_parser()))
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("nestglm: stopped.", file=sys.stderr)
        return _interrupt.INTERRUPTED
    except MemoryError:
        print("nestglm: there is not enough memory. Use fewer rows, models or simulations.", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        if error.errno not in _OUTPUT_ERRORS:
            raise
        # Python would try again, as it exits, to print what is left.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            return 1
        print(f"nestglm: the output can't be written ({error.strerror}). Free some space.", file=sys.stderr)
        return BAD_INPUT


def _run(options: argparse.Namespace) -> int:
    # Each note is printed beside the result that it concerns.
    with spelled(CommandSpelling(options.parser.flags)), gathered_notes():
        try:
            return options.run(options)
        except NestglmError as error:
            print(f"nestglm: {refusal(error, options)}", file=sys.stderr)
            return BAD_INPUT
