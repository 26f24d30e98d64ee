"""Apparent success: the share of those found that survived."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.classical import checks
from nestglm.classical.periods import period_lengths, survival_frame
from nestglm.confidence import critical_z
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import DataError, warn
from nestglm.notes import Note
from nestglm.spelling import keyword
from nestglm.study.study import Study

BIAS = (
    "Apparent success is too high unless every nest or brood is found on its first day and followed to its "
    "last. Those lost before anyone found them are never counted, and one found late has little time left "
    "in which to fail."
)
_MOST_NESTS = 10**12


@dataclass(frozen=True, repr=False, eq=False)
class ApparentSuccess(Displayed):
    """`successes` out of `total` nests, or eggs and young. It is biased upward: see `BIAS`."""

    successes: float
    total: float
    se: float
    notes: tuple[str, ...] = ()

    @property
    def estimate(self) -> float:
        """The share of the nests or young found that succeeded."""
        return self.successes / self.total

    def __float__(self) -> float:
        return self.estimate

    def _limits(self, alpha: float) -> tuple[float, float]:
        """Wilson's limits, on the number of independent trials that would give this standard error."""
        share, z = self.estimate, critical_z(alpha)
        if share > 1 or np.isnan(self.se):
            return np.nan, np.nan
        trials = share * (1 - share) / self.se**2 if self.se > 0 and 0 < share < 1 else self.total
        centre = share * trials + z**2 / 2
        margin = z * np.sqrt(trials * share * (1 - share) + z**2 / 4)
        return max((centre - margin) / (trials + z**2), 0), min((centre + margin) / (trials + z**2), 1)

    def survival(self, days: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The same share whatever `days` is: taking no account of time is what is wrong with it."""
        row = (self.estimate, self.se, *self._limits(alpha))
        return survival_frame(days, *(np.full(len(period_lengths(days)), value) for value in row))

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The counts, the estimate and its confidence interval, as one row."""
        counts = pd.DataFrame([{"successes": self.successes, "total": self.total}])
        return counts.join(self.survival(1, alpha))

    def parts(self) -> Sequence[Part]:
        return ["Apparent success, with 95% limits", self.to_frame(), BIAS, *note_lines(self.notes)]


def apparent_success(study: Any = None, *, successes: Any = None, nests: Any = None) -> ApparentSuccess:
    """The share of nests that survived, from a study or from the totals `successes` and `nests`.

    Nests count by their recorded fates. For counts it is the share of eggs or young not lost, and its
    standard error is taken over broods.
    """
    if study is not None and successes is None and nests is None:
        result = _from_study(checks.as_study(study))
    elif study is None and successes is not None and nests is not None:
        total = checks.whole(nests, "nests", 1, _MOST_NESTS)
        result = _binomial(checks.whole(successes, "successes", 0, total), total)
    else:
        raise DataError(
            "Give apparent_success either a study, or both successes= and nests=.", code="study_or_totals"
        )
    warn(result.notes)
    return result


def _binomial(successes: float, total: float, notes: tuple[str, ...] = ()) -> ApparentSuccess:
    return ApparentSuccess(
        successes, total, float(np.sqrt(successes * (total - successes) / total**3)), notes
    )


def _from_study(study: Study) -> ApparentSuccess:
    first = study.first_intervals
    notes: tuple[str, ...] = ()
    if study.layout == "intervals" and len(first) == len(study):
        notes += (
            Note(
                f"Every interval counts as a {study.unit_name} of its own, so this is the success of intervals. "
                f"If some belong together, name their column with {keyword('id', scope='read')} when you read them.",
                "intervals_as_nests",
            ),
        )
    if not study.is_counts:
        fates, left_out = checks.settled_fates(study)
        successes = fates.loc[fates["fate"] != "failed", "freq"].sum()
        return _binomial(float(successes), float(fates["freq"].sum()), (*notes, *left_out))
    n, k, freq = (study.column(name).astype(float) for name in ("n", "k", "freq"))
    found, left, weight = n[first], k[np.r_[first[1:], len(study)] - 1], freq[first]
    successes, total = float(weight @ left), float(weight @ found)
    if successes > total:
        notes += (
            Note(
                "Gains outnumber losses, so apparent success is above 1 and has no confidence interval.",
                "above_one",
            ),
        )
    broods = study.n_units
    if broods < 2:
        return ApparentSuccess(
            successes, total, np.nan, (*notes, Note("One brood gives no standard error.", "one_unit"))
        )
    spread = weight @ (left - successes / total * found) ** 2 * broods / (broods - 1)
    return ApparentSuccess(successes, total, float(np.sqrt(spread)) / total, notes)
