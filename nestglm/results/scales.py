"""Standardised coefficients: each slope per standard deviation of its covariate."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.expressions.syntax import Node
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.results.terms import spans_of


def coefficient_scales(solution: Solution) -> tuple[Array, list[str]]:
    """What each coefficient is multiplied by, and a note on the terms that stay as they are."""
    model, curved = solution.model, []
    scales = np.ones(model.n_params)
    for name, learned in model.learned.items():
        side, encoder, spans = solution.request.sides[name], learned.encoder, spans_of(solution.problem, name)
        values = encoder.values(spans)
        for term, block in zip(side.terms, encoder.blocks[side.intercept :], strict=True):
            if any(part.is_basis for part in block.product) or any(map(_is_power, term.nodes)):
                curved.append(term.label)
                continue
            columns = (
                column
                for column, of in zip(encoder.columns, encoder.column_terms, strict=True)
                if of == term.label
            )
            rows = [model.labels.index((name, column)) for column in columns if column in learned.kept]
            for node, part in zip(term.nodes, block.product, strict=True):
                if part.coding is None:
                    sample = spans.census([own for own in node.names if own in encoder.variables], part.daily)
                    scales[rows] *= values[part.text][sample].std(ddof=1)
    text = f"{listing(curved)} is not standardised, since a spline or a polynomial has no one slope."
    return scales, [Note(text, "not_standardized", "info", terms=curved)] * bool(curved)


def _is_power(node: Node) -> bool:
    return any(own.kind == "chain" and "^" in own.value for own in node.walk())
