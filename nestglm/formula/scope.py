"""What each name in a formula stands for: the data first, then the caller's scope, then our own."""

import copy
import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from nestglm.errors import DataError, FormulaError, caller, listing, suggestion
from nestglm.expressions.functions import own_name
from nestglm.expressions.operators import MAX_SEQUENCE
from nestglm.expressions.restricted import python_allowed
from nestglm.expressions.syntax import Node, name_suggestion, quoted
from nestglm.expressions.values import Value, constant
from nestglm.formula import library
from nestglm.study.spans import Spans

Scope = Mapping[str, object]

_ABSENT = object()
_MODULES = {"np": np, "numpy": np, "math": math}
# A bare name from one of these is there by `from math import log` or the like. Ours works on columns.
_SUPERSEDED = ("math", "builtins", "numpy", "formulaic", "patsy")
_COLLECTIONS = (list, tuple, range, set, frozenset, dict, np.ndarray, pd.Series, pd.Index)


def capture(nodes: Iterable[Node]) -> dict[str, object]:
    """The caller's functions and constants that the nodes name, each under its full dotted name.

    Modules themselves are not kept, so that the result can be pickled.
    """
    if not python_allowed():
        return {}
    frame = caller()[0]
    visible = ChainMap(frame.f_locals, frame.f_globals)
    scope: dict[str, object] = {}
    for node in (node for tree in nodes for node in tree.walk()):
        if node.kind == "call" and (function := _users_function(node.value, visible)):
            scope[node.value] = function
        elif node.kind == "name" and _is_constant(found := _look_up(node.value, visible)):
            scope[node.value] = copy.copy(found)
    return scope


def _look_up(name: str, scope: Scope) -> Any:
    if name in scope:
        return scope[name]
    root, *attributes = name.split(".")
    found = scope.get(root, _ABSENT) if attributes else _ABSENT
    if attributes and root in _MODULES and python_allowed() and not isinstance(found, ModuleType):
        found = _MODULES[root]
    for attribute in attributes:
        if found is _ABSENT or attribute.startswith("_") or isinstance(found, (*_COLLECTIONS, pd.DataFrame)):
            return _ABSENT
        found = getattr(found, attribute, _ABSENT)
    return found


def _is_constant(found: object) -> bool:
    if isinstance(found, _COLLECTIONS):
        return getattr(found, "size", None) == 1 or len(found) <= MAX_SEQUENCE
    return isinstance(found, Real | str | np.bool_)


def _users_function(name: str, scope: Scope) -> Callable[..., Any] | None:
    found = _look_up(name, scope)
    if not callable(found) or name in ("I", "offset"):
        return None
    home = str(getattr(found, "__module__", "")).split(".")[0]
    # numpy's var divides by n, so ours can't stand in for it.
    return None if name in library.FUNCTIONS and home in _SUPERSEDED and name != "var" else found


def function_named(name: str, scope: Scope) -> Callable[..., Any] | str:
    """The user's function, or else the name of ours."""
    if function := _users_function(name, scope):
        return function
    own = own_name(name)
    if own in library.FUNCTIONS:
        return own
    cure = library.NOT_OFFERED.get(own) or (
        f"Define or import it where you fit the model.{suggestion(own, [*library.FUNCTIONS, *scope])}"
    )
    raise FormulaError(
        f"The formula calls {name}(), which is not a known function. {cure}", code="unknown_function"
    )


def constant_named(name: str, spans: Spans, scope: Scope) -> Value:
    """The value of a name that is not a variable of the data."""
    if name in spans.unusable:
        raise FormulaError(spans.unusable[name], code="unusable_variable")
    if _is_constant(found := _look_up(name, scope)):
        return constant(copy.copy(found))
    if name in library.CONSTANTS:
        return library.CONSTANTS[name]
    raise _unknown(name, spans)


def _unknown(name: str, spans: Spans, aside: str = "") -> FormulaError:
    names = [str(known) for known in spans.names]
    known = f" The variables are {listing([quoted(n) for n in names], 20)}." if names else ""
    return FormulaError(
        f"The formula uses '{name}', which is not in the data.{name_suggestion(name, names)}{aside}{known}",
        code="unknown_variable",
    )


def variables_of(trees: Iterable[Node], spans: Spans, scope: Scope) -> tuple[str, ...]:
    """The variables of the data that the expressions use, after checking every name in them."""
    found: list[str] = []
    for tree in trees:
        is_offset = tree.is_call("offset")
        variables = list(_variables(tree.children[0] if is_offset else tree, spans, scope, as_levels=False))
        if not variables and not is_offset:
            if tree.names:
                raise _unknown(tree.names[0], spans, " A term needs a column, not only a constant or a list.")
            raise FormulaError(
                f"The term {tree.text} uses no variable. The intercept is written 1.", code="bad_term"
            )
        found += variables
    return tuple(dict.fromkeys(found))


def _variables(node: Node, spans: Spans, scope: Scope, as_levels: bool) -> Iterator[str]:
    if node.kind == "name":
        if node.value not in spans.names:
            constant_named(node.value, spans, scope)
        elif node.value in spans.unusable and not as_levels:
            raise DataError(spans.unusable[node.value], code="unusable_variable")
        else:
            yield node.value
    function = function_named(node.value, scope) if node.kind == "call" else None
    for child in node.children:
        yield from _variables(child, spans, scope, function in ("factor", "as.factor", "C"))
