"""Long work, run through joblib with a progress bar."""

import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError
from nestglm.spelling import keyword

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCHES_A_WORKER = 5
# The bar moves once a batch.
_LARGEST_BATCH = 100
_QUIET_SECONDS = 1.0


def seeds(seed: int | None, n: int) -> list[np.random.SeedSequence]:
    """One seed for each replicate, so that results don't depend on how the work is shared out."""
    if not isinstance(n, Integral) or n < 2:
        raise FitError(
            f"n={n!r} is not a number of replicates. Give a whole number of at least 2.", code="bad_option"
        )
    return seed_sequence(seed).spawn(n)


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise FitError(
            f"{keyword('seed', seed)} is not a seed. Give a whole number from 0 up, or None.",
            code="bad_option",
        )
    return np.random.SeedSequence(seed)


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(seed_sequence(seed))


def check_workers(n_jobs: int) -> None:
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise FitError(
            f"{keyword('n_jobs', n_jobs)} is not a number of workers. Give 1 or more, or -1 for every core.",
            code="bad_option",
        )


def run(
    task: Callable[[Item], Result], items: Sequence[Item], n_jobs: int = 1, label: str = ""
) -> list[Result]:
    """`task(item)` for each item, in order. Ctrl-C stops the workers and closes the bar."""
    check_workers(n_jobs)
    results: list[Result] = []
    with progress_bar(len(items), label) as bar, serial_blas():
        if n_jobs == 1:
            for item in items:
                results.append(task(item))
                bar.update()
            return results

        import joblib

        from nestglm.resampling.packing import pack

        size = max(1, -(-len(items) // (joblib.effective_n_jobs(n_jobs) * _BATCHES_A_WORKER)))
        size, packed_task = min(size, _LARGEST_BATCH), pack(task)
        batches = [pack(items[first : first + size]) for first in range(0, len(items), size)]
        # Workers are kept from call to call, and may have started in another folder.
        folders = [str(Path(folder).absolute()) for folder in sys.path]
        with joblib.Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator") as workers:
            for packed in workers(
                joblib.delayed(_run_batch)(packed_task, batch, folders) for batch in batches
            ):
                results += pickle.loads(packed)
                bar.update(len(results) - bar.n)
    return results


def _run_batch(packed_task: bytes, packed_items: bytes, folders: list[str]) -> bytes:
    from nestglm.resampling.packing import pack, unpack

    sys.path[:] = dict.fromkeys([*folders, *sys.path])
    task = unpack(packed_task)
    with serial_blas():
        return pack([task(item) for item in unpack(packed_items)])


@cache
def _bar_class() -> Any:
    from tqdm import tqdm

    # tqdm's own lock is a semaphore, which Python reports as leaked when R ends.
    bar: Any = type("Bar", (tqdm,), {})
    bar.set_lock(threading.RLock())
    return bar


def progress_bar(total: int, label: str) -> Any:
    # The text bar works in notebooks too, and needs no widgets.
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return _bar_class()(total=total, desc=label, leave=False, delay=_QUIET_SECONDS, disable=not watched)
