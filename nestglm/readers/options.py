"""Check the readers' keywords, which may come as text from the command line."""

import datetime
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from nestglm.errors import DataError, listing, suggestion
from nestglm.readers.roles import LAYOUTS, Columns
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


def keywords_of(layout: Columns) -> set[str]:
    return {*layout.spellings, *layout.options, *Shared.__annotations__}


def homes_of(keyword: str) -> list[str]:
    """The readers that take this keyword."""
    return [f"read_{layout.name}" for layout in LAYOUTS.values() if keyword in keywords_of(layout)]


def refuse_unknown(keywords: Collection[str], layouts: Sequence[Columns]) -> None:
    """Refuse a keyword that no reader takes."""
    own = set().union(*map(keywords_of, layouts))
    for name in keywords:
        if name != "layout" and not homes_of(name):
            reader = f"read_{layouts[0].name}" if len(layouts) == 1 else "read"
            raise DataError(
                f"{reader} has no keyword {name}=.{suggestion(name, own)} It takes {listing(sorted(own), 60)}."
            )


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


def _causes(value: Any) -> dict[str, list[Any]]:
    return {str(cause): _items(values) for cause, values in value.items()}


def _one_of(*choices: str) -> tuple[Callable[[Any], str], str]:
    return {c: c for c in choices}.__getitem__, listing([repr(c) for c in choices], joint="or")


_CONVERSIONS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "age_blocks": (_rising, "rising ages at which blocks start, such as [10, 20]"),
    "ages": (_age_range, "the first and last age to keep, such as (0, 25)"),
    "dayfirst": (_truth, "True or False"),
    "failed": (_items, "a list of fates"),
    "covariates": (_names, "a list of names"),
    "join_on": (_names, "a list of columns, such as ['site', 'NestID=nest']"),
    "alive": (_items, "a list of fates"),
    "succeeded": (_items, "a list of fates"),
    "unknown": (_items, "a list of fates"),
    "contents": (_names, "a list of columns, such as ['eggs', 'chicks']"),
    "causes": (_causes, "the values that make up each cause, as {'other': ['flooded', 'deserted']}"),
    "where": (_text, "a condition in quotes, such as \"site != 'trial'\""),
    "end_age": (_age, "an age in days"),
    "origin": (_origin, "the date from which the numbers count, such as '1970-01-01'"),
    "times": (_truth, "True or False"),
    "bad_rows": _one_of("refuse", "skip"),
    "empty": _one_of("failed", "unknown"),
    "gains": _one_of("keep", "backfill", "drop"),
    "at": _one_of("start", "middle", "end"),
    "success": _one_of("between", "midpoint", "at_visit"),
    "decimal": _one_of(".", ","),
}


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options in the form that the readers use. Several id columns become `id` and `id_also`."""
    options = dict(given)
    for name in options.keys() & _CONVERSIONS.keys():
        convert, wanted = _CONVERSIONS[name]
        try:
            options[name] = convert(options[name])
        except (AttributeError, KeyError, TypeError, ValueError):
            raise DataError(f"{name}= must be {wanted}, not {given[name]!r}.") from None
    if isinstance(options.get("id"), list | tuple) and options["id"]:
        *options["id_also"], options["id"] = options["id"]
    return options
