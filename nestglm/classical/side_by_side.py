"""Every estimator that applies to a study, in one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestglm.classical import checks
from nestglm.classical.age_rates import DEFAULT_RESAMPLES, AgeRates
from nestglm.classical.apparent import BIAS, apparent_success
from nestglm.classical.exposure import gain_count
from nestglm.classical.heterogeneity_line import heterogeneity
from nestglm.classical.iterative import block_numbers, iterative_mayfield, klett_johnson
from nestglm.classical.mayfield_rates import mayfield
from nestglm.classical.periods import period_lengths
from nestglm.classical.pollock_counts import stage_edges
from nestglm.classical.pollock_model import LONG_STAGES, pollock
from nestglm.confidence import RESULT_COLUMNS
from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import FitError, NestglmError, gathered_notes, listing, warn
from nestglm.notes import Note, as_note
from nestglm.results.fit import fit
from nestglm.study.study import Study

POOLING = "The Mayfield and constant rows pool every age in the study, whatever the period."
Estimator = Callable[[], pd.DataFrame]


@dataclass(frozen=True, repr=False, eq=False)
class EstimatorComparison(Displayed):
    """Survival by each estimator. `skipped` says why any other is missing."""

    title: str
    _table: pd.DataFrame
    skipped: Mapping[str, str]
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Indexed by estimator: `estimate`, `se`, `lower` and `upper`, after `days` if that was a list."""
        return self._table.copy()

    def parts(self) -> Sequence[Part]:
        absent = [f"Not shown: {names}. {reason}" for names, reason in self.skipped.items()]
        cautions = [POOLING, BIAS] + [LONG_STAGES] * any(
            name.startswith("Pollock") for name in self._table.index
        )
        return [self.title, self._table, *cautions, *absent, *note_lines(self.notes)]


def compare_estimators(
    study: Any,
    days: Any,
    *,
    start: float | None = None,
    block: Any = 10,
    breaks: Any = None,
    alpha: float = 0.05,
    n: int = DEFAULT_RESAMPLES,
    seed: Any = 0,
    n_jobs: int = 1,
) -> EstimatorComparison:
    """Survival over `days` by every estimator that applies to the study.

    Those that use ages begin at age `start`: by default 0, or the youngest age at risk if that is later.
    `block` is as in `iterative_mayfield`, and `n`, `seed` and `n_jobs` are for its bootstrap. `breaks` adds
    the Pollock models. For counts, standard errors are taken over broods.
    """
    study, lengths = checks.as_study(study), period_lengths(days)
    alpha = checks.proportion(alpha, "alpha")
    checks.whole(n, "n", 2, checks.MOST_RESAMPLES)
    cov = "robust" if study.is_counts and study.n_units > 1 else "model"
    ages = study.spans.clock("age", by_day=True) if study.has("age") else np.empty(0)
    ages = ages[~np.isnan(ages)]
    title = f"Survival over {listing([f'{length:g}' for length in lengths])} days"
    skipped = {}

    def fitted(formula: str, data: Study, at: dict[str, float] | None = None) -> pd.DataFrame:
        result = fit(formula, data, family="normal" if gains else "binomial", cov=cov)
        if not result.converged:
            raise FitError("The fit did not converge.", code="not_converged")
        return result.survival(days, at=at, alpha=alpha)

    def resampled(rates: AgeRates) -> pd.DataFrame:
        if not rates.converged:
            raise FitError(f"It did not converge in {rates.passes:,} passes.", code="not_converged")
        return rates.bootstrap(n, seed, n_jobs).survival(days, first_age, alpha)

    def staged(constant: bool) -> pd.DataFrame:
        begins = stage_edges(breaks)[0]
        if len(ages) and begins != first_age:
            if start is not None:
                raise FitError(
                    f"Its period begins at age {begins:g}, as breaks= says, and not at start=.",
                    code="other_start",
                )
            warn([Note(f"Its period begins at age {begins:g}, as breaks= says.", "other_start")])
        return pollock(study, constant=constant, breaks=breaks).survival(days, alpha)

    gains = gain_count(study) > 0
    likelihood = "Maximum likelihood" + " (normal)" * gains
    estimators: dict[str, Estimator] = {
        "Apparent success": lambda: apparent_success(study).survival(days, alpha),
        "Mayfield, midpoint": lambda: mayfield(study, cov=cov).survival(days, alpha),
        "Mayfield, 40%": lambda: mayfield(study, "40%", cov=cov).survival(days, alpha),
        f"{likelihood}, constant": lambda: fitted("dsr ~ 1", study),
    }
    if len(ages):
        first_age = max(0.0, float(np.floor(ages.min()))) if start is None else checks.age(start, "start")
        title += f" from age {first_age:g}"
        every_age = np.arange(np.floor(ages.min()), np.floor(ages.max()) + 1).astype(int)
        new_blocks = every_age[1:][np.diff(block_numbers(every_age, block)[0]) > 0]
        if len(new_blocks):
            blocked = replace(study, age_blocks=tuple(new_blocks.astype(float).tolist()))
            estimators[f"{likelihood}, by age block"] = lambda: fitted(
                "dsr ~ age_block", blocked, {"age": first_age}
            )
        if not study.is_counts:
            estimators["Corrected for heterogeneity"] = lambda: heterogeneity(
                study, True, start=first_age
            ).survival(days, alpha)
        estimators |= {
            "Klett and Johnson": lambda: resampled(klett_johnson(study)),
            "Iterative Mayfield, smoothed": lambda: resampled(iterative_mayfield(study, block)),
            "Iterative Mayfield, unsmoothed": lambda: resampled(
                iterative_mayfield(study, block, smooth=False)
            ),
        }
    else:
        skipped["the estimators that use ages"] = "The data give no ages."
    if breaks is not None:
        stage_edges(breaks)
        estimators |= {"Pollock, full": lambda: staged(False), "Pollock, constant": lambda: staged(True)}
    elif not study.is_counts:
        skipped["the Pollock models"] = "They need breaks=, the age at which each stage ends."

    table, failed, notes = _run(estimators, ["days"] * bool(np.ndim(days)) + [*RESULT_COLUMNS])
    warn(notes)
    return EstimatorComparison(f"{title}, with {100 * (1 - alpha):g}% limits", table, failed | skipped, notes)


def _run(
    estimators: Mapping[str, Estimator], columns: list[str]
) -> tuple[pd.DataFrame, dict[str, str], tuple[str, ...]]:
    """The rows of those that apply, the reasons of those that don't, and each note with whose it is."""
    rows, failed = {}, {}
    owners: dict[str, list[str]] = {}
    for name, estimator in estimators.items():
        try:
            with gathered_notes() as raised:
                rows[name] = estimator()[columns]
        except NestglmError as error:
            failed[name] = str(error)
            continue
        for note in dict.fromkeys(raised):
            owners.setdefault(note, []).append(name)
    notes = tuple(
        as_note(note).reworded(f"{'; '.join(names)}: {note}", estimators=names)
        for note, names in owners.items()
    )
    return pd.concat(rows, names=["estimator", None]).droplevel(1), failed, notes
