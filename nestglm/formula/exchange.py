"""formulaic's own objects, in and out. Importing this imports formulaic, so others do it late."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelMatrix, SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor

from nestglm.errors import FormulaError
from nestglm.expressions.syntax import parse_text, quoted
from nestglm.formula.encoder import Encoder
from nestglm.formula.matrices import model_spec, parts_of
from nestglm.formula.size_limits import require_cells
from nestglm.study.spans import Spans


def formula_text(formula: Formula) -> str:
    """The same terms as our model text. Each parameter is a left side, or a keyword of the `Formula`."""
    return "; ".join(_statements(formula, ""))


def _statements(formula: Any, parameter: str) -> Iterator[str]:
    if isinstance(formula, SimpleFormula):
        terms = [":".join(map(_spelled, term.factors)) for term in formula]
        others = [term for term in terms if term != "1"]
        yield f"{parameter or 'dsr'} ~ {' + '.join(others if '1' in terms else ['0', *others]) or 1}"
    elif isinstance(formula, tuple):
        if parameter:
            raise FormulaError(
                "formulaic reads | as a break between parts. Give a model with a random intercept as text, "
                "such as 'dsr ~ age + (1|site)'.",
                code="bad_formula",
            )
        for one in formula:
            yield from _statements(one, "")
    elif "lhs" in formula:
        yield from _statements(formula.rhs, str(formula.lhs))
    else:
        # As in a named tuple, the underscore only keeps the method clear of the user's keywords.
        for key, one in formula._to_dict(recurse=False).items():
            yield from _statements(one, parameter if key == "root" else quoted(key))


def _spelled(factor: Factor) -> str:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return quoted(factor.expr)
    is_whole = factor.eval_method is Factor.EvalMethod.LITERAL or parse_text(factor.expr).kind == "call"
    return factor.expr if is_whole else f"I({factor.expr})"


class EvaluatingMaterializer(PandasMaterializer):
    """Lets a fit's `ModelSpec` take a frame of raw variables, by evaluating the expressions first."""

    REGISTER_NAME = "nestglm"

    def __init__(self, data: Any, context: Mapping[str, Any] | None = None, **params: Any) -> None:
        frame, encoder = pd.DataFrame(data), params["encoder"]
        core = {"days": np.ones(len(frame)), "freq": np.ones(len(frame)), "unit": np.arange(len(frame))}
        values = encoder.values(Spans(core, frame.reset_index(drop=True)))
        handed = {part.text: part.handed(values[part.text]) for part in parts_of(encoder.products)}
        super().__init__(frame[[]], handed, **params)


def model_matrix(encoder: Encoder, spans: Spans) -> ModelMatrix:
    """Every column: a row a day if any of them changes by day, and otherwise a row a span."""
    by_day = any(encoder.is_daily)
    require_cells(
        len(encoder.columns) * int(spans.lengths.sum() if by_day else len(spans)), "The whole matrix"
    )
    columns = encoder.build(spans, encoder.values(spans), tuple(range(len(encoder.blocks))), by_day)
    spec = model_spec(encoder.products).update(
        materializer=EvaluatingMaterializer, materializer_params={"encoder": encoder}, output="pandas"
    )
    return ModelMatrix(pd.DataFrame(columns.T, columns=encoder.columns, copy=False), spec)
