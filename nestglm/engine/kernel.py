"""An elementwise function with its data filled in, ready to evaluate many times."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nestglm.engine.derivatives import Jet, differentiate
from nestglm.engine.tape import Tape, map_jet, record
from nestglm.model.special import Array


class Kernel:
    """`arguments` holds an array or a number for each one that is data, and None for each that is free."""

    def __init__(self, function: Callable[..., Array], arguments: Sequence[Array | None], size: int) -> None:
        self._function, self._arguments, self._size = function, list(arguments), size
        self._free = tuple(i for i, argument in enumerate(arguments) if argument is None)
        self._prepared: dict[int, tuple[Tape | None, list[Any]]] = {}

    def __call__(self, values: Sequence[Array], order: int) -> Jet:
        if order not in self._prepared:
            self._prepared[order] = self._prepare(order)
        tape, slots = self._prepared[order]
        slots = slots.copy()
        for position, value in zip(self._free, values, strict=True):
            slots[position] = value
        if tape is None:
            return map_jet(self._full, differentiate(self._function, slots, self._free, order))

        read = slots.__getitem__
        for (function, sources, target), spent in tape.steps:
            slots[target] = function(*map(read, sources))
            for slot in spent:
                slots[slot] = None
        return map_jet(lambda slot: self._full(slots[slot]), tape.outputs)

    def _prepare(self, order: int) -> tuple[Tape | None, list[Any]]:
        numbers = tuple(argument if isinstance(argument, float) else None for argument in self._arguments)
        tape = record(self._function, numbers, self._free, order)
        if tape is None:
            return None, [None if argument is None else self._full(argument) for argument in self._arguments]
        slots = self._arguments + [None] * (tape.size - len(self._arguments))
        for slot, value in tape.constants.items():
            slots[slot] = value
        for function, sources, target in tape.setup:
            slots[target] = function(*(slots[slot] for slot in sources))
        return tape, slots

    def _full(self, value: Array) -> Array:
        return value if getattr(value, "ndim", 0) else np.full(self._size, value, dtype=float)
