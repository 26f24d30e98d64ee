"""Goodness of fit, by refitting simulated studies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.display import Displayed, Part, note_lines
from nestglm.engine.threads import serial_blas
from nestglm.errors import FitError, counted, warn
from nestglm.fitting.normal_effects.effects import Effects
from nestglm.fitting.observations.expected import expected_counts
from nestglm.fitting.observations.tallies import Tally, as_table, chi_square
from nestglm.fitting.problem import Problem
from nestglm.fitting.solution import Solution
from nestglm.model.special import log_choose
from nestglm.notes import Note
from nestglm.resampling import parallel
from nestglm.resampling.refits import Seed, SimulateAndRefit
from nestglm.resampling.simulation import require_distribution


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Displayed):
    """`pvalue` is `(r + 1) / (n + 1)`, where `r` of the `n` simulated statistics reach the observed one.

    The statistic is the chi-square of `table` if there is one, and otherwise the deviance from the saturated
    model, per interval. `c_hat` is Pearson's statistic over its simulated mean, and `c_hat_deviance` the same
    ratio of deviances, which runs low. Both are NaN where every count is of one. `pvalue_se` and `c_hat_se`
    are the errors that come from simulating only so many studies.
    """

    formula: str
    statistic: float
    simulated: Array
    pvalue: float
    c_hat: float
    n_failed: int
    table: pd.DataFrame | None
    notes: tuple[str, ...]
    c_hat_deviance: float = np.nan
    measure: str = "Deviance per interval"
    c_hat_se: float = np.nan

    @property
    def pvalue_se(self) -> float:
        """The simulation error of `pvalue`."""
        return float(np.sqrt(self.pvalue * (1 - self.pvalue) / len(self.simulated)))

    def to_frame(self) -> pd.DataFrame:
        """The statistic, its p-value and c-hat, as one row."""
        row = {"statistic": self.statistic, "simulated mean": self.simulated.mean(), "pvalue": self.pvalue}
        return pd.DataFrame(
            [
                row
                | {
                    "c_hat": self.c_hat,
                    "c_hat_deviance": self.c_hat_deviance,
                    "pvalue_se": self.pvalue_se,
                    "c_hat_se": self.c_hat_se,
                }
            ]
        )

    def parts(self) -> Sequence[Part]:
        studies = counted(len(self.simulated), "simulated study", "simulated studies")
        return [
            f"Goodness of fit of {self.formula}",
            f"{self.measure}, compared with {studies}",
            self.to_frame(),
            *([] if self.table is None else [_rounded(self.table)]),
            *note_lines(self.notes),
        ]


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    formats = {"from": "{:.4g}", "to": "{:.4g}", "observed": "{:.1f}", "expected": "{:.1f}"}
    return table.assign(**{name: table[name].map(form.format) for name, form in formats.items()})


class _Measured(NamedTuple):
    """The statistic of the test, and Pearson's per interval."""

    statistic: float
    pearson: float
    tallies: list[Tally] | None


@serial_blas()
def goodness_of_fit(
    solution: Solution, n: int, seed: int | None, n_jobs: int, visit_every: float | None
) -> GoodnessOfFit:
    solution.require_converged("its fit can't be judged")
    require_distribution(solution.problem, "it has no test of fit")
    task = partial(_simulated, SimulateAndRefit(solution, visit_every))
    draws = np.array(parallel.run(task, parallel.seeds(seed, n), n_jobs, "goodness of fit"))
    simulated, pearsons = draws[np.isfinite(draws[:, 0])].T
    if len(simulated) < 2:
        raise FitError(
            f"Only {len(simulated)} of {n} refits to simulated studies converged. Simplify the model.",
            code="refits_failed",
        )
    n_failed, notes = n - len(simulated), []
    if n_failed:
        notes.append(
            Note(
                f"{n_failed:,} of {n:,} refits to simulated studies failed, and are left out.",
                "refits_failed",
            )
        )
    warn(notes)
    statistic, pearson, tallies = _measure(solution.problem, solution.theta, solution.log_likelihood)
    reached = int((simulated >= statistic - 1e-9).sum())
    if np.isnan(pearson):
        single = "With one individual at each count" if solution.study.is_counts else "For nests"
        notes.append(
            Note(
                f"{single} the deviance says nothing about fit, and c_hat can't be estimated.",
                "no_c_hat",
                "info",
            )
        )
    if not reached:
        notes.append(
            Note(
                "No simulated study fits as badly, so the p-value is the least that so many can give.",
                "least_pvalue",
            )
        )
    tallied = solution.request.observation.tallied
    return GoodnessOfFit(
        solution.request.formula,
        statistic,
        simulated,
        (reached + 1) / (len(simulated) + 1),
        _ratio(pearson, pearsons),
        n_failed,
        None if tallies is None else as_table(tallies),
        tuple(notes),
        _ratio(statistic, simulated) if tallies is None else np.nan,
        GoodnessOfFit.measure if tallies is None else f"Observed against expected {tallied}",
        _ratio(pearson, pearsons) * _ratio(pearsons.std(ddof=1), pearsons) / np.sqrt(len(pearsons)),
    )


def _ratio(observed: float, simulated: Array) -> float:
    return float(observed / simulated.mean()) if observed > 0 and simulated.mean() > 0 else np.nan


def _simulated(refit: SimulateAndRefit, seed: Seed) -> tuple[float, float]:
    if (maximum := refit.maximum(seed)) is None:
        return np.nan, np.nan
    return _measure(maximum.problem, maximum.best.theta, maximum.best.value)[:2]


def _measure(problem: Problem, theta: Array, log_likelihood: float) -> _Measured:
    n, k, freq = map(problem.study.column, ("n", "k", "freq"))
    shift = Effects(problem, theta).by_interval if problem.factors else None
    if (tallied := problem.request.observation.tallies(problem, theta, shift)) is not None:
        return _Measured(chi_square(tallied[0]), tallied[1], tallied[0])
    from scipy.special import xlogy

    expected = expected_counts(problem, theta, shift)
    if expected.tails is None:
        # A density's saturated model gives each interval its own variance, never below that of rounding.
        errors = k - expected.mean
        variances = np.maximum(errors**2, 1 / 12)
        saturated = -freq @ (np.log(2 * np.pi * variances) + errors**2 / variances) / 2
    else:
        saturated = freq @ (log_choose(n, k) + xlogy(k, k / n) + xlogy(n - k, 1 - k / n))
    deviance, pearson = 2 * (saturated - log_likelihood), freq @ expected.pearson(k) ** 2
    return _Measured(float(deviance / freq.sum()), float(pearson / freq.sum()), None)
