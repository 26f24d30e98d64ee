"""Young fledged for each nest started: success, times the mean number fledged by a successful nest."""

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FitError, counted, suggestion
from nestglm.notes import Note
from nestglm.prediction.quantity import Quantity, Working
from nestglm.prediction.success import Success
from nestglm.spelling import keyword


class Productivity(Quantity):
    """The two are taken as independent, since one uses fates, and the other counts given success."""

    scale, is_sampled = "positive", True

    def __init__(self, success: Success, young: str) -> None:
        self._success, self.solution, self.notes = success, success.solution, success.notes
        self.groups, self.df, nests, study = success.groups, success.df, success.nests, success.solution.study
        last = np.r_[study.first_intervals[1:], len(study)] - 1
        counts, lived = self._counts(young)[nests.units], (study.column("k")[last] > 0)[nests.units]
        self._known, self._young = lived & ~np.isnan(counts), np.nan_to_num(counts)
        self._rows = len(success.unsupported) // nests.n_groups
        known = self._moments(nests.freq)[0]
        self.unsupported, self.withheld = success.unsupported | (known == 0), known < 2
        for chosen, code, text in (
            (
                lived & np.isnan(counts),
                "young_not_counted",
                f"that did not fail had no count in {young}, and count only towards success",
            ),
            (
                lived & (counts == 0),
                "successes_without_young",
                f"that did not fail had 0 in {young}, which lowers the mean. If their fate or count is "
                "not known, leave it blank",
            ),
            (
                ~lived & (counts > 0),
                "failures_with_young",
                f"that failed had young in {young}, which are not counted",
            ),
        ):
            if number := nests.freq[chosen].sum():
                self.notes.append(Note(f"{counted(number, 'nest')} {text}.", code, nests=number))

    def _counts(self, young: str) -> Array:
        """Each nest's last count that is not blank."""
        study, spans = self.solution.study, self.solution.problem.spans
        if study.is_counts:
            raise FitError(
                "Productivity is for nests. With counts of broods, success is already the share of young that survive.",
                code="not_combinable",
                parts=["productivity", "counts of broods"],
            )
        if not isinstance(young, str) or young not in spans.covariates:
            raise FitError(
                f"{keyword('young', young)} is not a column of the study.{suggestion(young, spans.covariates)} Name "
                "the one that has the number fledged.",
                code="unknown_column",
                column=young,
            )
        cells = spans.covariates[young].astype(object)
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        if (wrong := cells.notna() & ~numbers.between(0, np.inf, "left")).any():
            raise FitError(
                f"{young} has {cells[wrong].iloc[0]!r} for nest {study.column('unit')[wrong.argmax()]}, which is no "
                "number of young. Correct it, or leave it blank.",
                code="bad_count",
                column=young,
            )
        return numbers.groupby(study.unit_codes).last().to_numpy()

    def _moments(self, freq: Array) -> Array:
        """For each row: the successful nests with a count, their mean, and its variance."""
        nests, weights = self._success.nests, freq * self._known
        with np.errstate(all="ignore"):
            n = np.bincount(nests.codes, weights, nests.n_groups)
            mean = np.bincount(nests.codes, weights * self._young, nests.n_groups) / n
            squares = np.bincount(
                nests.codes, weights * (self._young - mean[nests.codes]) ** 2, nests.n_groups
            )
            return np.array([n, mean, squares / (n - 1) / n]).repeat(self._rows, axis=1)

    def working(self, theta: Array, effects: Array | None, unit_weights: Array | None, order: int) -> Working:
        nests, success = self._success.nests, self._success.working(theta, effects, unit_weights, order)
        _, mean, variance = self._moments(nests.freq if unit_weights is None else unit_weights[nests.units])
        with np.errstate(all="ignore"):
            return Working(
                success.values + np.log(mean), success.gradients, success.variance + variance / mean**2
            )
