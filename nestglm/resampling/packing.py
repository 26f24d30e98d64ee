"""Pickling for workers, including the functions that a user's script imports from autograd and scipy."""

import io
import pickle
import sys
from importlib import import_module
from typing import Any

import cloudpickle
import numpy as np

from nestglm.errors import FitError

_LIBRARIES = ("autograd.", "nestglm.", "scipy.special")


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Copied by value, a primitive would lose its derivatives; and scipy's ufuncs don't know their module.
        if isinstance(value, np.ufunc) or (callable(value) and hasattr(value, "_is_autograd_primitive")):
            name = value.__name__
            for path, module in list(sys.modules.items()):
                if path.startswith(_LIBRARIES) and vars(module).get(name) is value:
                    return _imported, (path, name)
        return super().reducer_override(value)


def _imported(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def pack(value: Any) -> bytes:
    stream = io.BytesIO()
    try:
        _Packer(stream).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise _unsent(error) from error
    return stream.getvalue()


def unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except ImportError as error:
        raise _unsent(error) from error


def _unsent(error: Exception) -> FitError:
    return FitError(
        f"A function or family of yours can't be sent to other processes ({error}). Use n_jobs=1.",
        code="cannot_be_sent",
    )
