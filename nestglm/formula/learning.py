"""From a side and the spans of a study to an `Encoder` and its design."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.expressions.context import Memory
from nestglm.expressions.levels import level_listing
from nestglm.expressions.syntax import Node
from nestglm.expressions.values import Basis, Factor, Value
from nestglm.formula.contrasts import Coding
from nestglm.formula.encoder import Block, Design, Encoder, by_block
from nestglm.formula.evaluate import Evaluator
from nestglm.formula.matrices import Part, Product, model_spec
from nestglm.formula.scope import Scope, variables_of
from nestglm.formula.sides import Side, Term
from nestglm.formula.size_limits import require_cells, require_columns
from nestglm.formula.smooths import LearnedSmooth
from nestglm.notes import Note
from nestglm.study.spans import Spans

# The work of coding an interaction more than doubles with each factor in it.
MAX_CROSSED_FACTORS = 7


@dataclass
class _Learned:
    """One expression of a formula, evaluated on the study."""

    value: Value
    part: Part
    memories: dict[str, Memory]
    levels: dict[str, tuple[Any, ...]]
    notes: list[str]


@dataclass
class _Known:
    """What the models of one candidate set share: expressions by their text, and terms by `_coding_keys`."""

    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    expressions: dict[str, _Learned] = field(default_factory=dict)
    blocks: dict[Any, Block] = field(default_factory=dict)
    columns: dict[Any, Array] = field(default_factory=dict)


def learn(
    side: Side, spans: Spans, scope: Scope, by_day: bool, cache: dict[Any, Any] | None = None
) -> tuple[Encoder, Design]:
    """Evaluate a side on the spans of a study, and keep what prediction will need.

    With `by_day`, terms that change from day to day get a row a day. Calls on the same spans and scope may
    share a `cache`, and then evaluate each expression and build each term once.
    """
    known = _Known() if cache is None else cache.setdefault(("formula", by_day), _Known())
    for node in side.nodes:
        if node.text not in known.variables:
            known.variables[node.text] = variables_of([node], spans, scope)
    variables = tuple(dict.fromkeys(name for node in side.nodes for name in known.variables[node.text]))
    if variables and not len(spans):
        raise FormulaError(f"There are no rows on which to evaluate '{side}'.", code="no_intervals")
    if any(node.text not in known.expressions for node in side.nodes):
        _evaluate(side, Evaluator(spans, scope, by_day), variables, known.expressions)
    learned = {node.key: known.expressions[node.text] for node in side.nodes}
    values = {one.part.text: one.value for one in learned.values()}

    labels = ["Intercept"] * side.intercept + [term.label for term in side.terms]
    products = ((),) * side.intercept + tuple(
        tuple(learned[n.key].part for n in term.nodes) for term in side.terms
    )
    keys = _coding_keys(products)
    if any(key not in known.blocks for key in keys):
        blocks = _blocks(labels, products)
        for place, term in enumerate(side.terms, side.intercept):
            if smooth := _smooth_of(term, learned):
                blocks[place] = blocks[place]._replace(names=smooth.columns, smooth=smooth)
        known.blocks.update(zip(keys, blocks, strict=True))
    levels = {name: found for one in reversed(learned.values()) for name, found in one.levels.items()}
    encoder = Encoder(
        blocks=tuple(known.blocks[key] for key in keys),
        variables=variables,
        levels={name: levels[name] for name in variables if name in levels},
        notes=tuple(dict.fromkeys(note for one in learned.values() for note in one.notes)),
        _nodes=side.nodes,
        _offsets={node.text: learned[node.key].part.daily for node in side.offset_nodes},
        _coded_levels={text: value.levels for text, value in values.items() if isinstance(value, Factor)},
        _memories={key: memory for one in learned.values() for key, memory in one.memories.items()},
    )
    encoder.check_size_limit(spans)

    def columns(daily: bool) -> Array:
        places = encoder.places(daily)
        if cache is None or not places:
            return encoder.build(spans, values, places, daily)
        if new := tuple(place for place in places if keys[place] not in known.columns):
            built = by_block(
                encoder.build(spans, values, new, daily), [encoder.blocks[place] for place in new]
            )
            known.columns.update(zip((keys[place] for place in new), built, strict=True))
        return np.concatenate([known.columns[keys[place]] for place in places])

    return encoder, encoder.design(columns(False), columns(True), values)


def _smooth_of(term: Term, learned: dict[str, _Learned]) -> LearnedSmooth | None:
    for node in term.nodes:
        for key, memory in learned[node.key].memories.items():
            if isinstance(memory.state, LearnedSmooth):
                if key != node.key or len(term.nodes) > 1:
                    raise FormulaError(
                        f"In the term {term.label}: a smooth is a term of its own. For a curve in each level of "
                        "a factor, write s(x, by=f).",
                        code="bad_smooth",
                    )
                return memory.state
    return None


def _evaluate(
    side: Side, evaluator: Evaluator, variables: tuple[str, ...], known: dict[str, _Learned]
) -> None:
    spans = evaluator.spans
    if daily := {name for name in variables if evaluator.by_day and spans.varies_by_day(name)}:
        daily_terms = sum(any(daily.intersection(n.names) for n in term.nodes) for term in side.terms)
        require_cells(daily_terms * int(spans.lengths.sum()))
    cells = 0
    for node in side.nodes:
        if node.text not in known:
            known[node.text] = _learn_expression(node, evaluator)
        if isinstance(value := known[node.text].value, Basis):
            cells += value.matrix.size
            require_cells(cells)


def _learn_expression(node: Node, evaluator: Evaluator) -> _Learned:
    value = evaluator.term(node)
    memories = {n.key: evaluator.memories[n.key] for n in node.walk() if n.key in evaluator.memories}
    notes = [note for memory in memories.values() for note in memory.notes]
    # A call comes before its arguments, so the order of relevel(x) wins over that of x.
    levels = {name: found for memory in reversed(memories.values()) for name, found in memory.levels.items()}
    part = Part(node.text, evaluator.is_daily(node))
    if isinstance(value, Factor):
        notes += _level_notes(node, value)
        value = value.recoded(value.used_levels)
        with evaluator.reporting(node):
            part = Part(
                node.text, part.daily, len(value.levels), spans_intercept=True, coding=Coding.of(value)
            )
    elif isinstance(value, Basis):
        part = Part(node.text, part.daily, value.matrix.shape[1], value.sums_to_one, is_basis=True)
    elif node.kind == "name" and node.value.casefold() == "year":
        notes.append(
            Note(
                f"'{node.value}' is a number, so it is fitted as a straight-line trend. "
                f"For a separate rate in each year, write factor({node.text}).",
                "year_as_number",
            )
        )
    elif node.is_call("offset") and _is_log_exposure(value, part.daily, evaluator.spans):
        notes.append(
            Note(
                f"{node.text} follows the log of each interval's length, which nestglm already allows for: the model "
                "counts exposure twice, and its rates are not daily ones. Remove the offset.",
                "offset_of_exposure",
            )
        )
    return _Learned(value, part, memories, levels, notes)


def _is_log_exposure(offset: Array, daily: bool, spans: Spans) -> bool:
    """Whether an offset is the one that a binomial glm needs, with either sign, in any unit, or rounded."""
    if daily or not spans.core["days"].all():
        return False
    logs = np.log(spans.core["days"])
    if not np.ptp(logs):
        return bool(len(logs) > 1 and logs[0] and np.allclose(np.abs(offset), abs(logs[0]), atol=0.006))
    return bool(np.ptp(offset)) and abs(np.corrcoef(offset, logs)[0, 1]) > 0.95


def _level_notes(node: Node, factor: Factor) -> list[str]:
    if len(factor.used_levels) == 1:
        return [
            Note(
                f"{node.text} is {level_listing(factor.used_levels)} in every row, so it has no effect "
                "to estimate, and its contrasts are dropped.",
                "one_level",
            )
        ]
    unused = [level for level, used in zip(factor.levels, factor.used, strict=True) if not used]
    if not unused:
        return []
    return [
        Note(
            f"{node.text}: dropped the unused {'levels' if unused[1:] else 'level'} {level_listing(unused)}.",
            "unused_levels",
        )
    ]


def _coding_keys(products: tuple[Product, ...]) -> list[Any]:
    """For each term, all that its columns depend on: its parts, and its overlaps with earlier terms."""
    keys, earlier = [], dict[frozenset[str], list[frozenset[str]]]()
    for product in products:
        texts = tuple([part.text for part in product])
        factors = frozenset([part.text for part in product if part.spans_intercept])
        # Terms overlap only when they have the same numeric part.
        family = earlier.setdefault(frozenset(texts) - factors, [])
        keys.append((texts, frozenset([factors & other for other in family])))
        family.append(factors)
    return keys


def _blocks(labels: list[str], products: tuple[Product, ...]) -> list[Block]:
    for label, product in zip(labels, products, strict=True):
        # A term and its margins have this many columns between them, however they are coded.
        require_columns(math.prod(part.width for part in product), f"The term {label}")
        if sum(part.spans_intercept for part in product) > MAX_CROSSED_FACTORS:
            raise FormulaError(
                f"The term {label} crosses more than {MAX_CROSSED_FACTORS} factors, which is the limit. "
                "Join them in one with interaction().",
                code="too_large",
            )
    require_columns(
        sum(math.prod(part.width - part.spans_intercept for part in product) for product in products)
    )
    spec = model_spec(products)
    return [
        Block(label, product, any(part.daily for part in product), tuple(spec.column_names[columns]))
        for label, product, columns in zip(labels, products, spec.term_slices.values(), strict=True)
    ]
