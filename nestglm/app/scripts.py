"""A Python and an R script that repeat the page's analysis from the saved reading."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from nestglm.app.choices import READING_FILE, Call
from nestglm.output.analysis import Analysis
from nestglm.output.literals import Writer
from nestglm.r_bridge import r_literal

_HEAD = f"# Run this in a folder that holds the data files and {READING_FILE}."
_R_NAMES = {"dredge": "dredge_table", "predict": "daily_survival"}


def _asked(analysis: Analysis) -> Iterator[tuple[str, dict[str, Any]]]:
    """The calls that gave the page's tables."""
    for answer in analysis.answers.values():
        yield from ((answer.method, dict(call)) for call in answer.calls if len(answer.rows))


def python_script(file: str, ranking: Call, name: str | None, analysis: Analysis) -> str:
    """`name` is that of the chosen model, or None for the average."""
    writer = Writer(())

    def keywords(options: dict[str, Any]) -> list[str]:
        return [
            f"{key}={writer.frame(value, key) if isinstance(value, pd.DataFrame) else writer.code(value, key)}"
            for key, value in options.items()
        ]

    model = "table.average()" if name is None else f"table[{name!r}]"
    if name is not None and analysis.model.c_hat != 1:
        model += f".inflated({analysis.model.c_hat!r})"
    alpha = analysis.question.alpha
    body = [
        f"study = ng.read({file!r}, spec={READING_FILE!r})",
        f"models = {ranking.first!r}",
        f"table = ng.{ranking.function}({', '.join(['models', 'study', *keywords(ranking.options)])})",
        "print(table)",
        "",
        f"model = {model}",
        *[f"print(model.{'coefficients' if name is None else 'summary'}(alpha={alpha}))"]
        * _has_coefficients(analysis),
        *(
            f"print(model.{method}({', '.join(keywords(call))}).to_string())"
            for method, call in _asked(analysis)
        ),
    ]
    return "\n".join([_HEAD, *sorted(set(writer.imports)), "", *body, ""])


def r_script(file: str, ranking: Call, rank: int | None, analysis: Analysis) -> str:
    """`rank` is that of the chosen model, or None for the average. R spaces the models' names in its own way."""

    def keywords(options: dict[str, Any]) -> list[str]:
        return [
            f"level = {1 - value:.12g}"
            if key == "alpha"
            else f"{key} = list2DF({r_literal(value.to_dict('list'))})"
            if isinstance(value, pd.DataFrame)
            else f"{key} = {r_literal(value)}"
            for key, value in options.items()
        ]

    def call(function: str, *arguments: str) -> str:
        return f"{_R_NAMES.get(function, function)}({', '.join(arguments)})"

    model = "average(table)" if rank is None else f"get_model(table, {rank})"
    if rank is not None and analysis.model.c_hat != 1:
        model = f"update({model}, c_hat = {analysis.model.c_hat!r})"
    level = keywords({"alpha": analysis.question.alpha})
    coefficients = (
        [call("summary", "model", *level)]
        if rank is None
        else ["summary(model)", call("confint", "model", *level)]
    )
    lines = [
        _HEAD,
        "library(nestglm)",
        "",
        f"study <- read_study({r_literal(file)}, spec = {r_literal(READING_FILE)})",
        f"models <- {r_literal(ranking.first)}",
        f"table <- {call(ranking.function, 'models', 'study', *keywords(ranking.options))}",
        "print(table)",
        "",
        f"model <- {model}",
        *(f"print({code})" for code in coefficients * _has_coefficients(analysis)),
        *(f"print({call(method, 'model', *keywords(own))})" for method, own in _asked(analysis)),
    ]
    return "\n".join([*lines, ""])


def _has_coefficients(analysis: Analysis) -> bool:
    return analysis.averaged is None or len(analysis.averaged) > 0
