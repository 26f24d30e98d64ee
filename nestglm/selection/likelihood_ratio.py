"""Likelihood-ratio tests. Each kind of result registers its own with `lrt`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import pandas as pd

from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import FitError
from nestglm.export import Exportable

_COLUMNS = ["smaller", "larger", "statistic", "df", "pvalue"]


@dataclass(frozen=True, repr=False)
class LikelihoodRatioTest(Exportable, Displayed):
    """The drop in deviance from the smaller model to the larger, and its probability under the smaller."""

    statistic: float
    df: int
    pvalue: float
    smaller: str
    larger: str
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The test as one row."""
        return pd.DataFrame({name: [getattr(self, name)] for name in _COLUMNS})

    def parts(self) -> Sequence[Part]:
        return ["Likelihood-ratio test", self.to_frame(), *note_lines(self.notes)]


class LikelihoodRatioTests(Exportable, Displayed, list[LikelihoodRatioTest]):
    """A list of tests, which shows as one table."""

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for test in self for note in test.notes))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([[getattr(test, name) for name in _COLUMNS] for test in self], columns=_COLUMNS)

    def parts(self) -> Sequence[Part]:
        return ["Likelihood-ratio tests between nested neighbours", self.to_frame(), *note_lines(self.notes)]


@singledispatch
def compare_nested(smaller: Any, larger: Any) -> LikelihoodRatioTest:
    raise FitError(
        f"lrt compares two fits, not a {type(smaller).__name__}. Fit each model first.", code="wrong_type"
    )


def lrt(smaller: Any, larger: Any) -> LikelihoodRatioTest:
    """Test a model against a larger one that contains it, by the likelihood ratio.

    Parameters
    ----------
    smaller, larger : Fit
        Fits to the same data. Models that are not nested are refused.

    Returns
    -------
    LikelihoodRatioTest

    Examples
    --------
    >>> nests = ng.datasets.load("mallard")
    >>> test = ng.lrt(ng.fit("dsr ~ 1", nests), ng.fit("dsr ~ age", nests))
    >>> round(test.statistic, 2), test.df
    (7.05, 1)
    """
    return compare_nested(smaller, larger)


lrt.register = compare_nested.register  # type: ignore[attr-defined]
