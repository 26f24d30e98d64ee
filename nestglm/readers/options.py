"""Check the readers' keywords, which may come as text from the command line."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from nestglm.errors import DataError, listing, suggestion
from nestglm.keywords import READING, Keyword, option, reading_keywords
from nestglm.tables.sources import Source

# A column's name, or False for "none, whatever the columns are called".
Name = str | bool | None


class Shared(TypedDict, total=False):
    """The keywords that every reader of a `Study` takes."""

    sheet: str | int | Sequence[str | int] | None
    encoding: str | None
    decimal: str | None
    age_blocks: Sequence[float] | str | None
    season: Name
    season_start: str | datetime.date | tuple[int, int] | None
    dayfirst: bool | None
    daily: Source | Sequence[Source] | None
    join: Source | Sequence[Source] | None
    join_on: Sequence[str] | str | None
    where: str | None
    bad_rows: str | None
    times: bool | None
    end_day: float | str | datetime.date | None
    origin: str | datetime.date | None
    spec: Any
    compute: Mapping[str, str] | None
    stack: Sequence[str] | str | None
    across_years: bool | None


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return list(value) if isinstance(value, Iterable) else [value]


def _rising(value: Any) -> tuple[float, ...]:
    numbers = tuple(float(item) for item in _items(value))
    if not numbers or not all(low < high for low, high in zip((-np.inf, *numbers), numbers, strict=False)):
        raise ValueError
    return numbers


def _age_range(value: Any) -> tuple[float, float]:
    first, last = (float(item) for item in _items(value))
    if not (first < last and np.isfinite(first)):
        raise ValueError
    return first, last


def _truth(value: Any) -> bool:
    return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}[str(value).lower()]


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError
    return value


def _age(value: Any) -> float:
    if isinstance(value, bool) or not np.isfinite(age := float(value)):
        raise ValueError
    return age


def _origin(value: Any) -> datetime.date:
    return datetime.date.fromisoformat("1970-01-01" if value in ("R", "r") else str(value)[:10])


def _names(value: Any) -> list[str]:
    return [str(name) for name in _items(value)]


def _codes(value: Any) -> Any:
    """A list of codes, or a list for each column. A missing value is NA."""
    if isinstance(value, Mapping):
        return {str(name): _codes(codes) for name, codes in value.items()}
    codes = ["NA" if pd.isna(code) is True else code for code in _items(value)]
    return [code.item() if isinstance(code, np.generic) else code for code in codes]


def _expressions(value: Any) -> dict[str, str]:
    return {_text(name).strip(): _text(text) for name, text in value.items()}


def _column(value: Any) -> Any:
    if value is True or not isinstance(value, str | int | np.integer):
        raise ValueError
    return value if value is False else str(value)


def _columns(value: Any) -> Any:
    return _column(value) if isinstance(value, str | int) else _names(value)


_BY_KIND: dict[str, tuple[Callable[[Any], Any], str]] = {
    "column": (_column, "the name of a column, or False for none"),
    "columns": (_columns, "the name of a column, or a list of them"),
    "names": (_names, "a list of names"),
    "codes": (_codes, "a list of fates"),
    "boolean": (_truth, "True or False"),
    "number": (_age, "a number of days"),
    "numbers": (_rising, "a list of rising ages"),
    "days": (_items, "a list of days, ages or dates"),
    "text": (_text, "text"),
    "expression": (_text, "a condition in quotes"),
    "expressions": (_expressions, "new names, each with an expression in quotes"),
    "groups": (lambda value: _codes(dict(value.items())), "the values that make up each cause"),
}
_BY_NAME: dict[str, tuple[Callable[[Any], Any], str]] = {
    "ages": (_age_range, "the first and last age to keep"),
    "contents": (_names, "a list of columns"),
    "origin": (_origin, "the date from which the numbers count"),
}


def _converted(row: Keyword, value: Any) -> Any:
    if row.kind == "choice":
        convert: Callable[[Any], Any] = {choice: choice for choice in row.choices}.__getitem__
        wanted = listing([repr(choice) for choice in row.choices], joint="or")
    else:
        convert, wanted = _BY_NAME.get(row.name) or _BY_KIND.get(row.kind, (lambda same: same, ""))
    try:
        return convert(value)
    except (AttributeError, KeyError, TypeError, ValueError):
        example = f", such as {row.example!r}" * (row.example is not None)
        raise DataError(
            f"{option(row.name)} must be {wanted}{example}, not {value!r}.",
            code="bad_keyword_value",
            keyword=row.name,
        ) from None


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords in the form that the readers use, less those that ask for nothing."""
    options = {}
    for name, value in given.items():
        if name not in READING:
            own = reading_keywords(given["layout"] if isinstance(given.get("layout"), str) else None)
            raise DataError(
                f"There is no keyword {name!r} for reading.{suggestion(name, own)} There are "
                f"{listing(sorted(own), 80)}.",
                code="no_such_keyword",
                keyword=name,
            )
        may_be_false = READING[name].kind in ("column", "boolean", "codes") or name == "id"
        if value is not None and (value is not False or may_be_false):
            options[name] = _converted(READING[name], value)
    if isinstance(ids := options.get("id"), list) and len(ids) < 2:
        options["id"] = ids[0] if ids else False
    return options


def is_idle(name: str, value: Any) -> bool:
    """Whether a keyword asks for nothing, so that a layout which lacks it loses nothing."""
    return value is False or (
        not value if isinstance(value, list) else isinstance(value, str) and value == READING[name].default
    )
