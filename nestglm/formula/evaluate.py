"""Expressions to values, on spans: in fitting, where constants are learned, and again in prediction."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FormulaError, NestglmError, listing, suggestion
from nestglm.expressions import functions, numeric, operators
from nestglm.expressions import values as v
from nestglm.expressions.context import Context, Memory
from nestglm.expressions.levels import level_listing, read_number
from nestglm.expressions.syntax import Node, quoted
from nestglm.expressions.values import Factor, Value
from nestglm.formula import library, user
from nestglm.formula.scope import Scope, constant_named, function_named
from nestglm.formula.size_limits import require_cells
from nestglm.notes import Note
from nestglm.study.spans import Spans


@dataclass(frozen=True)
class Variable:
    """A variable of the data as it was in fitting. A number has no `kind`."""

    daily: bool
    kind: Any = None
    levels: tuple[Any, ...] = ()


class Evaluator:
    """Evaluates each part of an expression by span, unless a variable in that part changes by day.

    It learns when it has no `memories` from an earlier fit.
    """

    def __init__(
        self, spans: Spans, scope: Scope, by_day: bool = False, memories: dict[str, Memory] | None = None
    ) -> None:
        self.spans, self.scope, self.by_day = spans, scope, by_day
        self.learning = memories is None
        self.memories = {} if memories is None else memories
        self._values: dict[str, Value] = {}

    def variables(self, node: Node) -> dict[str, Variable]:
        """The variables of an expression that has been evaluated."""
        sources = {name: self.memories[quoted(name)].source for name in node.names}
        return {name: source for name, source in sources.items() if isinstance(source, Variable)}

    def is_daily(self, node: Node) -> bool:
        return any(variable.daily for variable in self.variables(node).values())

    def term(self, node: Node) -> Value:
        """The value of a whole expression, finite in every row."""
        with self.reporting(node):
            value = self._evaluate(node.children[0] if node.is_call("offset") else node)
            if node.is_call("offset"):
                v.require_aligned(np.empty(0), value)
                value = v.numbers(value) + np.zeros(len(value) if v.has_rows(value) else len(self.spans))
            if not v.has_rows(value):
                raise FormulaError(f"it is {v.describe(value)}, not a value for each row.", code="bad_term")
            if isinstance(value, Factor) and value.kind == "date":
                raise FormulaError(
                    "it holds dates. Use day, a column of day numbers, or factor() of it.", code="bad_term"
                )
            if self.is_daily(node):
                value = self._by_day(value)
            v.require_defined(value)
            return value

    @contextmanager
    def reporting(self, node: Node) -> Iterator[None]:
        """Name the term in any error."""
        try:
            with np.errstate(all="ignore"):
                yield
        except v.Undefined as error:
            raise FormulaError(self._undefined(node, error), code="undefined_value") from None
        except (ValueError, TypeError, ArithmeticError) as error:
            if isinstance(error, NestglmError) and not isinstance(error, FormulaError):
                raise
            cause = error.__cause__ if isinstance(error, FormulaError) else error
            raise FormulaError(
                f"In the term {node.text}: {error}",
                code=getattr(error, "code", "bad_term"),
                **getattr(error, "fields", {}),
            ) from cause

    def _undefined(self, node: Node, error: v.Undefined) -> str:
        row, by_span = int(error.rows.argmax()), len(error.rows) == len(self.spans)
        span = row if by_span else int(np.searchsorted(np.cumsum(self.spans.lengths), row, side="right"))
        where = []
        for name in node.names:
            value: Value = self._values.get(quoted(name))
            if v.has_rows(value) and len(value) in (len(self.spans), len(error.rows)):
                place = span if len(value) == len(self.spans) else row
                cell = (
                    (*value.levels, np.nan)[value.codes[place]] if isinstance(value, Factor) else value[place]
                )
                where.append(f"{name} = {level_listing([cell])}")
        return (
            f"In the term {node.text}: a value is {error.what}{' where ' + listing(where) if where else ''} "
            f"({error.rows.sum():,} of {len(error.rows):,} {'rows' if by_span else 'days'}). "
            "Change the term so that it is defined there, or correct the data."
        )

    def _by_day(self, value: Value) -> Value:
        return (
            v.repeat(value, self.spans.lengths)
            if v.has_rows(value) and len(value) == len(self.spans)
            else value
        )

    def _evaluate(self, node: Node) -> Value:
        if node.kind == "literal":
            return node.value
        if node.kind == "brackets":
            return self._evaluate(node.children[0])
        if node.key in self._values:
            return self._values[node.key]
        if self.learning:
            self.memories[node.key] = Memory()
        memory = self.memories[node.key]
        if node.kind == "name":
            value = self._learn_name(node.value, memory) if self.learning else self._name(node.value, memory)
            self._values[node.key] = value
            return value
        arguments = [self._evaluate(child) for child in node.children]
        sizes = {len(argument) for argument in arguments if v.has_rows(argument)}
        if len(sizes) > 1:
            arguments = [self._by_day(argument) for argument in arguments]
        context = Context(
            node.text,
            memory,
            self.learning,
            lambda: self._census(node, max(sizes)),
            lambda: self._exposure(max(sizes)),
        )
        if node.kind == "call":
            return self._call(node, context, arguments)
        if node.kind == "list":
            return numeric.combine(context, *arguments)
        if node.kind == "prefix":
            return operators.prefix(node.value, arguments[0])
        value = arguments[0]
        for operator, operand in zip(node.value, arguments[1:], strict=True):
            value = operators.infix(context, operator, value, operand)
        return value

    def _census(self, node: Node, size: int) -> Array:
        # In scale(x - mean(age)) a daily variable is named, but the argument has a row a span.
        by_day = self.is_daily(node) and size == self.spans.lengths.sum()
        freq = self.spans.core["freq"]
        require_cells(int(freq @ self.spans.lengths if by_day else freq.sum()), "with Freq as rows, it")
        return self.spans.census(self.variables(node), by_day)

    def _exposure(self, size: int) -> Array:
        freq = self.spans.core["freq"]
        return (
            freq * self.spans.core["days"]
            if size == len(freq)
            else freq.repeat(self.spans.lengths) * self.spans.widths
        )

    def _call(self, node: Node, context: Context, arguments: list[Value]) -> Value:
        memory = context.memory
        if self.learning:
            memory.source = function_named(node.value, self.scope)
        if not isinstance(memory.source, str):
            if node.value in ("s", "shared"):
                text = f"{node.value}() in the formula is your own function, and not nestglm's."
                context.note(Note(text, "own_function", function=node.value))
            return user.call(context, memory.source, arguments, node.keywords)
        value = functions.call(
            memory.source, library.FUNCTIONS[memory.source], context, arguments, node.keywords
        )
        if self.learning and memory.source in library.FACTOR_MAKERS:
            memory.levels = {name: self._raw_levels(name, value) for name in self._wrapped(node)}
        return value

    def _wrapped(self, node: Node) -> Iterator[str]:
        """The variables that a call takes as levels, directly or through other such calls."""
        for child in node.children:
            if child.kind == "name" and isinstance(self.memories[child.key].source, Variable):
                yield child.value
            elif child.kind == "call":
                yield from self.memories[child.key].levels

    def _raw_levels(self, name: str, made: Factor) -> tuple[Any, ...]:
        """A variable's own values, in the order of the factor that was made from it."""
        raw = v.as_factor(self._values[quoted(name)])
        v.require_defined(raw)
        rank = np.full(len(raw.levels), len(made.levels))
        np.minimum.at(rank, (raw if len(raw) == len(made) else self._by_day(raw)).codes, made.codes)
        return tuple(raw.levels[place] for place in np.argsort(rank, kind="stable") if raw.used[place])

    def _learn_name(self, name: str, memory: Memory) -> Value:
        if name not in self.spans.names:
            memory.source = constant_named(name, self.spans, self.scope)
            if name in ("T", "F") and not isinstance(memory.source, bool):
                memory.notes.append(
                    Note(
                        f"{name} in the formula is your own variable {name}, which is "
                        f"{v.describe(memory.source)}. For the truth value, write TRUE or FALSE in full.",
                        "truth_name_taken",
                    )
                )
            return memory.source
        daily = self.by_day and self.spans.varies_by_day(name)
        value = v.from_series(self.spans.values(name, daily))
        memory.source = Variable(daily)
        if isinstance(value, Factor):
            memory.source = Variable(daily, value.kind, value.levels)
            memory.levels = {name: value.used_levels}
        return value

    def _name(self, name: str, memory: Memory) -> Value:
        """A variable in new spans, with the type and levels that it had in fitting."""
        fitted = memory.source
        if not isinstance(fitted, Variable):
            return fitted
        if name not in self.spans.names:
            raise FormulaError(
                f"the new data have no '{name}'.{suggestion(name, self.spans.names)}", code="unknown_variable"
            )
        value = v.from_series(self.spans.values(name, fitted.daily))
        if fitted.kind is not None:
            seen = v.as_factor(value).within(memory.levels[name])
            return replace(seen.recoded(fitted.levels), kind=fitted.kind)
        if not isinstance(value, Factor):
            return value
        words = [level for level in value.used_levels if np.isnan(read_number(level))]
        if words:
            raise FormulaError(
                f"{name} was a number in fitting, but here it is {level_listing(words)}.", code="bad_term"
            )
        return value.spread([read_number(level) for level in value.levels], np.nan)
