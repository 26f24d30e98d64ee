"""The `nestglm` command: run what was asked, and end with a message and a status if it can't be done."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from nestglm.cli.parser import build_parser, parse
from nestglm.cli.proposals import refusal
from nestglm.cli.reading import BAD_INPUT
from nestglm.cli.spelling import CommandSpelling
from nestglm.errors import NestglmError, gathered_notes
from nestglm.spelling import spelled

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # The process is ours, and what has been imported lasts as long as it does: the collector can pass it by.
        gc.freeze()
        # The same goes for the libraries that are still to load, and for all that is left at the end.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    options = parse(sys.argv[1:] if arguments is None else arguments, build_parser())
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name from the data that the terminal can't show must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Each is printed as a note, beside the result that it concerns.
        with spelled(CommandSpelling(options.parser.flags)), gathered_notes():
            status = options.run(options)
        sys.stdout.flush()
    except NestglmError as error:
        print(f"nestglm: {refusal(error, options)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("nestglm: stopped.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status
