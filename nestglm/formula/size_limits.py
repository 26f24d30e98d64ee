"""Refusing a matrix that is too large, before it is made."""

from nestglm import limits
from nestglm.errors import FormulaError


def require_columns(columns: int, subject: str = "The formula") -> None:
    if columns > limits.DESIGN_COLUMNS:
        raise FormulaError(
            f"{subject} needs {columns:,} columns or more: the limit is {limits.DESIGN_COLUMNS:,}. "
            "Look for an id or a measurement used as a factor.",
            code="too_large",
        )


def require_cells(cells: int, subject: str = "The formula") -> None:
    if cells > limits.DESIGN_CELLS:
        raise FormulaError(
            f"{subject} needs {cells:,} cells or more: the limit is {limits.DESIGN_CELLS:,}. "
            "Use fewer levels or terms, above all in those that change from day to day.",
            code="too_large",
        )


def check_size_limit(rows: int, columns: int) -> None:
    """For one function's result. The evaluator adds the name of the term."""
    require_columns(columns, "it")
    require_cells(rows * columns, "it")
