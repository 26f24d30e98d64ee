"""A process for the slow steps, so that the page stays alive and any step can be stopped."""

import asyncio
import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from nestglm.app.choices import AppSpelling, Choices
from nestglm.errors import NestglmError, gathered_notes
from nestglm.expressions.restricted import without_python
from nestglm.notes import Note
from nestglm.spelling import spelled

STOPPED = Note("This was stopped before it had finished.", "stopped", "info")
_LOST = Note(
    "The work ended early, perhaps for lack of memory. Try fewer models or rows.", "worker_lost", "error"
)


class Outcome(NamedTuple):
    value: Any = None
    error: Note | None = None


class Progress(NamedTuple):
    done: int
    total: int
    label: str


class Worker:
    def __init__(self, folder: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, folder), daemon=True)
        self._process.start()
        theirs.close()
        self._was_stopped = False

    @property
    def is_usable(self) -> bool:
        return not self._was_stopped and self._process.is_alive()

    async def run(self, step: str, choices: Choices, report: Callable[[Progress], None]) -> Outcome:
        try:
            await asyncio.to_thread(self._pipe.send, (step, choices))
            while isinstance(message := await asyncio.to_thread(self._pipe.recv), Progress):
                report(message)
        except (EOFError, OSError):
            error = STOPPED if self._was_stopped else _LOST
            self.stop()
            return Outcome(error=error)
        return message

    def stop(self) -> None:
        self._was_stopped = True
        self._process.kill()
        self._process.join()


class _Bar:
    """Stands in for the terminal's progress bar."""

    def __init__(self, pipe: Any, total: int, label: str) -> None:
        self._pipe, self._total, self._label, self.n = pipe, total, label, 0

    def __enter__(self) -> Self:
        self.update(0)
        return self

    def __exit__(self, *_: object) -> None:
        self._pipe.send(Progress(0, 0, ""))

    def update(self, steps: int = 1) -> None:
        self.n += steps
        self._pipe.send(Progress(self.n, self._total, self._label))


def _serve(pipe: Any, folder: Path) -> None:
    # Ctrl-C reaches every process of the terminal, and the parent ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from nestglm.resampling import parallel

    parallel.progress_bar = lambda total, label: _Bar(pipe, total, label)
    # Files then go by their bare names, in messages, reports and scripts.
    os.chdir(folder)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(perform(*pipe.recv()))


def perform(step: str, choices: Choices) -> Outcome:
    """`step` is a task, or the name of a file to export."""
    from nestglm.app import tasks

    steps: dict[str, Callable[[Choices], Any]] = {
        "read": tasks.read,
        "rank": tasks.rank,
        "answer": tasks.answer,
    }
    with without_python(), spelled(AppSpelling()), gathered_notes():
        try:
            return Outcome(steps[step](choices) if step in steps else tasks.export(choices, step))
        except NestglmError as error:
            return Outcome(error=error.note)
        except MemoryError:
            return Outcome(error=_LOST)
        except Exception as error:
            traceback.print_exc()
            text = (
                f"nestglm failed here, which is a fault of its own ({error}). The terminal has the details."
            )
            return Outcome(error=Note(text, "unexpected", "error"))
