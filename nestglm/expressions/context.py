"""What a function of a formula may learn from the data, and how it keeps it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from nestglm.arrays import Array
from nestglm.expressions.values import Value, has_rows, require_defined, take

T = TypeVar("T")


@dataclass
class Memory:
    """What fitting found out about one expression. Prediction only reads it."""

    source: Any = None  # the column, constant or user's function that a name stood for
    state: Any = None
    notes: list[str] = field(default_factory=list)
    levels: dict[str, tuple[Any, ...]] = field(default_factory=dict)


@dataclass
class Context:
    """The first argument of each of our functions."""

    text: str
    memory: Memory
    learning: bool
    census: Callable[[], Array]
    # The days watched in each row, times its frequency.
    exposure: Callable[[], Array] = lambda: np.empty(0)

    def learn(self, compute: Callable[[], T]) -> T:
        """The result of `compute` in fitting, which prediction then reuses."""
        if self.learning:
            self.memory.state = compute()
        return self.memory.state

    def sample(self, value: Value) -> Value:
        """The rows of a value on which to learn."""
        if not has_rows(value):
            return value
        require_defined(value)
        return take(value, self.census())

    def note(self, text: str) -> None:
        if self.learning:
            self.memory.notes.append(text)
