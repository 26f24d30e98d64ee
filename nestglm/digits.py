"""Tables rounded to the digits that their errors support."""

import math

import numpy as np
import pandas as pd

_LEAST, _MOST = 3, 10
_FIXED = {"pvalue": 3, "r_hat": 3, "ess": 0, "apparent_success": 3, "dsr": 4}


def shown(value: object) -> str:
    """A covariate's value, as in a label."""
    if isinstance(value, float | np.floating):
        return f"{value:.{max(4, len(f'{abs(float(value)):.0f}') + 2)}g}"
    return str(value)


def decimals(estimate: float, se: float, lower: float = math.nan, upper: float = math.nan) -> int:
    """Enough for two figures of the error, and to keep a probability that is near 1 apart from it."""
    sizes = [se / 10 if se > 0 else abs(estimate)]
    if 0 <= lower <= upper <= 1:
        sizes += [estimate, 1 - estimate, max(1 - upper, se / 1000)]
    return max([_LEAST, *(-math.floor(math.log10(size)) for size in sizes if 10**-_MOST < size < math.inf)])


def places_for(results: pd.DataFrame) -> list[int]:
    """The decimals of each row of estimates with their errors. Rows that need nearly the same get the same."""
    places = [decimals(*row) for row in results.to_numpy().tolist()]
    return [max(places)] * len(places) if max(places) - min(places) <= 1 else places


def rounded(frame: pd.DataFrame) -> pd.DataFrame:
    """The table as text."""
    columns = {name: [_cell(str(name), value) for value in frame[name].tolist()] for name in frame}
    if results := _result_columns(frame):
        places = places_for(frame[results])
        for name in results:
            columns[name] = [_fixed(value, count) for value, count in zip(frame[name], places, strict=True)]
    return pd.DataFrame(columns, frame.index, dtype=object)


def _result_columns(frame: pd.DataFrame) -> list[str]:
    """An estimate and its error, whatever they are called, with the limits that follow them."""
    names = list(frame)
    found = (
        names[: names.index("upper") + 1][-4:] if "upper" in names else names * (names == ["estimate", "se"])
    )
    is_result = len(frame) and len(found) in (2, 4) and found[1] in ("se", "sd")
    return found if is_result and all(frame[name].dtype.kind == "f" for name in found) else []


def _fixed(value: float, places: int) -> str | None:
    return None if math.isnan(value) else f"{value:z.{places}f}"


def _cell(name: str, value: object) -> object:
    if name == "pvalue" and isinstance(value, str | float) and float(str(value).lstrip("<")) < 0.001:
        return "<0.001"
    if not isinstance(value, float) or math.isnan(value):
        return value
    return _fixed(value, _FIXED[name]) if name in _FIXED else shown(value)
