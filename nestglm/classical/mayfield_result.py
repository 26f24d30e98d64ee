"""Mayfield rates, with their limits and their survival over a period."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical.periods import period_lengths, powered, survival_frame
from nestglm.confidence import critical_z
from nestglm.display import Displayed, Part, Summary, level_text, note_lines, with_notes
from nestglm.errors import FitError, listing, warn
from nestglm.export import Exportable
from nestglm.notes import Note
from nestglm.spelling import call, keyword

TITLES = {
    "midpoint": "Mayfield estimate (midpoint)",
    "40%": "Mayfield estimate (40%)",
    "ml": "Mayfield estimate (maximum likelihood)",
    "outcomes": "Mayfield estimate (from each nest's days of exposure)",
    "totals": "Mayfield estimate (from totals)",
}


def mayfield_variance(losses: Array, exposure: Array) -> Array:
    """Johnson's variance of a daily rate, or Hensler and Nichols's when nothing was lost."""
    return np.where(losses == 0, 1 / exposure, losses * (exposure - losses) / exposure**3)


@dataclass(frozen=True, repr=False, eq=False)
class Mayfield(Exportable, Displayed):
    """A constant daily survival rate, or one for each group.

    `dsr`, `se`, `losses` and `exposure` are numbers, or Series by group. `result[group]` is one group's rate.
    """

    method: str
    _losses: Array
    _exposure: Array
    _cov: Array
    groups: pd.Index | None = None
    notes: tuple[str, ...] = ()
    converged: bool = True
    # The result that this rate was picked from, and its place there: their covariances still count.
    picked_from: tuple["Mayfield", int] | None = None
    limits: str = "normal"

    # Without this, Python would iterate by asking for groups 0, 1, 2 and so on.
    __iter__ = None

    @property
    def dsr(self) -> Any:
        """The daily survival rate: a number, or a Series if there are groups."""
        return self._by_group(self._rates, "dsr")

    @property
    def se(self) -> Any:
        """The standard error of the daily survival rate."""
        return self._by_group(self._errors, "se")

    @property
    def losses(self) -> Any:
        """The number of nests or young lost."""
        return self._by_group(self._losses, "losses")

    @property
    def exposure(self) -> Any:
        """The days at risk, summed over nests or young."""
        return self._by_group(self._exposure, "exposure")

    @property
    def _rates(self) -> Array:
        return 1 - self._losses / self._exposure

    @property
    def _errors(self) -> Array:
        return np.sqrt(np.diag(self._cov))

    def _by_group(self, values: Array, name: str) -> Any:
        return (
            float(values[0]) if self.groups is None else pd.Series(values, self.groups, name=name, copy=True)
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the daily rates."""
        return pd.DataFrame(self._cov, self.groups, self.groups, copy=True)

    def __getitem__(self, group: Hashable) -> "Mayfield":
        if self.groups is None:
            raise FitError(
                "This Mayfield estimate has no groups. Make them with by= or stages=.", code="no_groups"
            )
        labels = self.groups.tolist()
        if group not in labels:
            raise FitError(
                f"There is no group {group!r}. The groups are {listing([repr(g) for g in labels])}.",
                code="unknown_group",
            )
        place = labels.index(group)
        one = slice(place, place + 1)
        return replace(
            self,
            _losses=self._losses[one],
            _exposure=self._exposure[one],
            _cov=self._cov[one, one],
            groups=None,
            picked_from=(self, place),
        )

    def _limits(self, alpha: float) -> tuple[Array, Array, list[str]]:
        margin = critical_z(alpha) * self._errors
        if self.limits == "sqrt":
            return *self._root_limits(margin, alpha), []
        lower, upper = self._rates - margin, self._rates + margin
        cut = ((lower < 0) | (upper > 1)) & (self._losses > 0)
        place = "" if self.groups is None else f" of {listing(self.groups[cut].tolist())}"
        note = Note(
            f"The confidence interval{place} passes 0 or 1 and is cut there: the data are too few for it. "
            f"{keyword('limits', 'sqrt')} does better, and {call('fit', 'ng.fit')} uses the logit scale.",
            "limits_cut",
        )
        return np.maximum(lower, 0), np.minimum(upper, 1), [note] if cut.any() else []

    def _root_limits(self, margin: Array, alpha: float) -> tuple[Array, Array]:
        """The delta method on the square root of mortality. With no losses, the exact binomial limit."""
        has_losses = self._losses > 0
        root = np.sqrt(np.where(has_losses, 1 - self._rates, 1))
        lower, upper = (1 - np.clip(root + step / (2 * root), 0, 1) ** 2 for step in (margin, -margin))
        return np.where(has_losses, lower, (alpha / 2) ** (1 / self._exposure)), np.where(
            has_losses, upper, 1
        )

    def survival(self, days: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Survival over `days`, a number or a list. The limits are the daily limits to that power."""
        lower, upper, notes = self._limits(alpha)
        columns = powered(self._rates, self._errors, lower, upper, period_lengths(days))
        notes = notes if self.converged else [*notes, *self.notes]
        warn(notes)
        return with_notes(survival_frame(days, *columns, groups=self.groups), notes)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a group: `losses`, `exposure`, `dsr`, `se`, `lower` and `upper`."""
        lower, upper, _ = self._limits(alpha)
        totals = {"losses": self._losses, "exposure": self._exposure}
        rates = {"dsr": self._rates, "se": self._errors, "lower": lower, "upper": upper}
        return pd.DataFrame(totals | rates, self.groups)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The rates as they print, with confidence intervals at this level."""
        title = f"{TITLES[self.method]}, with {level_text(alpha)} confidence intervals"
        title += " on the square-root scale" * (self.limits == "sqrt") + ": NOT CONVERGED" * (
            not self.converged
        )
        return Summary([title, self.to_frame(alpha), *note_lines([*self.notes, *self._limits(alpha)[2]])])

    def parts(self) -> Sequence[Part]:
        return self.summary().parts()
