"""Johnson's (1979) check for nests that differ in risk: daily mortality against the age when found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.exposure import SHARES, interval_totals
from nestglm.classical.periods import period_lengths, powered, survival_frame
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import DataError, warn
from nestglm.notes import Note
from nestglm.study.study import Study

_FEW_LOSSES = 5


@dataclass(frozen=True, repr=False, eq=False)
class Heterogeneity(Displayed):
    """A line through daily mortality by age when found.

    `intercept` is the corrected daily mortality, at age `start`; `dsr` is one less that, and `se` belongs to
    both. `pooled` is the daily mortality of all nests together. `by_age` holds the points.
    """

    intercept: float
    se: float
    slope: float
    slope_se: float
    pooled: float
    start: float
    weighted: bool
    by_age: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def dsr(self) -> float:
        """The mean daily survival rate of new nests, which is 1 less the line's intercept."""
        return 1 - self.intercept

    @property
    def df(self) -> int:
        """The degrees of freedom of the test of the slope."""
        return len(self.by_age) - 2

    @property
    def pvalue(self) -> float:
        """The two-sided t test that the line is level."""
        from scipy.special import stdtr

        if self.slope_se == 0:
            return float(self.slope == 0)
        return float(2 * stdtr(self.df, -abs(self.slope / self.slope_se)))

    def survival(self, days: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Survival over `days` at the corrected rate. The limits are its t limits to that power."""
        from scipy.special import stdtrit

        margin = stdtrit(self.df, 1 - checks.proportion(alpha, "alpha") / 2) * self.se
        dsr = np.array([self.dsr if 0 <= self.dsr <= 1 else np.nan])
        lower, upper = np.maximum(dsr - margin, 0), np.minimum(dsr + margin, 1)
        if np.isnan(dsr[0]):
            warn(self.notes)
        elif margin > min(self.dsr, self.intercept):
            warn(
                ["The limits of the corrected rate pass 0 or 1 and are cut there: the line is poorly known."]
            )
        return survival_frame(days, *powered(dsr, np.array([self.se]), lower, upper, period_lengths(days)))

    def to_frame(self) -> pd.DataFrame:
        """The pooled rate, the fitted line and its test, as one row."""
        names = ("pooled", "intercept", "se", "slope", "slope_se", "pvalue", "dsr")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def parts(self) -> Sequence[Part]:
        weights = "weighted by exposure" if self.weighted else "unweighted"
        if self.pvalue >= 0.05:
            reading = "The line is not clearly sloped, so it shows no heterogeneity."
        elif self.slope < 0:
            reading = "The line falls: either nests differ in risk, or mortality itself falls with age."
        else:
            reading = "The line rises, which differences between nests can't cause. Try dsr ~ age."
        return [
            f"Daily mortality against age when found ({len(self.by_age)} ages, {weights})",
            self.to_frame(),
            f"{reading} The intercept is the corrected mortality, at age {self.start:g}.",
            *note_lines(self.notes),
        ]


def heterogeneity(
    study: Any = None,
    weighted: bool = False,
    method: str = "midpoint",
    *,
    start: float | None = None,
    ages: Any = None,
    losses: Any = None,
    exposure: Any = None,
) -> Heterogeneity:
    """Regress daily mortality on the age at which nests were found, from a study or from totals by age.

    Risky nests are lost early, so a falling line suggests that nests differ, and its value at age `start`
    (by default 0, or the youngest age if that is below 0) is the corrected rate.
    """
    checks.choice(method, "method", tuple(SHARES))
    totals = (ages, losses, exposure)
    notes: list[str] = []
    if study is not None and all(total is None for total in totals):
        study, notes = checks.with_ages(checks.as_study(study), "the heterogeneity regression")
        rows = _study_rows(study, method)
    elif study is None and all(total is not None for total in totals):
        rows = _total_rows(*totals)
    else:
        raise DataError(
            "Give heterogeneity either a study, or all of ages=, losses= and exposure=.",
            code="study_or_totals",
        )

    points = rows[rows["exposure"] > 0].groupby("age").sum()
    points["mortality"] = points["losses"] / points["exposure"]
    if len(points) < 3:
        raise DataError(
            f"A line and its error need nests found at 3 or more different ages, but there are {len(points)}.",
            code="too_few_ages",
        )
    if start is None and points.index[0] < 0:
        start = points.index[0]
        notes.append(
            Note(
                f"The intercept is taken at age {start:g}, the youngest found. Choose another with start=.",
                "start_chosen",
                "info",
                start=start,
            )
        )
    origin = 0.0 if start is None else checks.age(start, "start")

    weights = points["exposure"].to_numpy() if weighted else np.ones(len(points))
    (slope, intercept), cov = np.polyfit(
        points.index - origin, points["mortality"], 1, w=np.sqrt(weights), cov=True
    )
    slope_se, se = np.sqrt(np.diag(cov))
    pooled = points["losses"].sum() / points["exposure"].sum()
    notes += _doubts(intercept, pooled * points["exposure"].to_numpy(), weighted)
    warn(notes)
    return Heterogeneity(
        float(intercept),
        float(se),
        float(slope),
        float(slope_se),
        float(pooled),
        origin,
        weighted,
        points,
        tuple(notes),
    )


def _study_rows(study: Study, method: str) -> pd.DataFrame:
    found = np.floor(study.column("age")[study.first_intervals].astype(float) + 1e-9)
    losses, exposure = interval_totals(study, method)
    return pd.DataFrame({"age": found[study.unit_codes], "losses": losses, "exposure": exposure})


def _total_rows(ages: Any, losses: Any, exposure: Any) -> pd.DataFrame:
    given = {"age": ages, "losses": losses, "exposure": exposure}
    columns = {name: checks.number_list(values, name) for name, values in given.items()}
    if len({len(column) for column in columns.values()}) > 1:
        raise DataError(
            "ages, losses and exposure must be equally long: one entry for each age when found.",
            code="unequal_lengths",
        )
    rows = pd.DataFrame(columns)
    wrong = rows[(rows["exposure"] <= 0) | ~rows["losses"].between(0, rows["exposure"])]
    if len(wrong):
        age, lost, exposed = wrong.iloc[0]
        raise DataError(
            f"At age {age:g} there are {lost:g} losses in {exposed:g} days. "
            "Exposure must be above 0, and losses from 0 to the exposure.",
            code="impossible_totals",
        )
    return rows


def _doubts(intercept: float, expected_losses: Array, weighted: bool) -> list[str]:
    notes: list[str] = []
    sparse = int((expected_losses < _FEW_LOSSES).sum())
    if sparse and not weighted:
        notes.append(
            Note(
                f"At {sparse} of {len(expected_losses)} ages fewer than {_FEW_LOSSES} losses are expected, yet "
                "those rates count as much as any other. Compare weighted=True.",
                "few_losses",
                ages=sparse,
            )
        )
    if not 0 <= intercept <= 1:
        notes.append(
            Note(
                f"The intercept, {intercept:.4g}, is no probability, so there is no corrected survival.",
                "impossible_intercept",
            )
        )
    return notes
