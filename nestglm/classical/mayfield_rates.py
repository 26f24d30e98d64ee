"""Mayfield's estimator: losses for each day of exposure (Mayfield 1961; Johnson 1979)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.classical import checks
from nestglm.classical.exposure import SHARES, daily_totals, gain_count, interval_totals
from nestglm.classical.groups import Groups, make_groups
from nestglm.classical.mayfield_ml import fitted_totals
from nestglm.classical.mayfield_result import Mayfield, mayfield_variance
from nestglm.errors import DataError, FitError, counted, listing, warn
from nestglm.limits import DESIGN_COLUMNS
from nestglm.notes import Note, as_note
from nestglm.spelling import keyword

METHODS = (*SHARES, "ml")


def mayfield(
    study: Any = None,
    method: str = "midpoint",
    by: str | Sequence[str] | None = None,
    *,
    stages: Sequence[float] | None = None,
    cov: str = "model",
    losses: Any = None,
    exposure: Any = None,
    limits: str = "normal",
) -> Mayfield:
    """Estimate the daily survival rate by Mayfield's method: 1 less the losses for each day of exposure.

    Parameters
    ----------
    study : Study, path or DataFrame, optional
    method : {"midpoint", "40%", "ml"}
        A loss counts half of its interval, 40% of it, or what maximum likelihood expects.
    by : str or list of str, optional
        The columns that make groups.
    stages : list of float, optional
        The ages at which a new stage begins.
    cov : {"model", "robust"}
        Robust standard errors take the nest or brood as the independent unit.
    losses, exposure : float, dict or Series, optional
        Published totals, perhaps by group, in place of a study.
    limits : {"normal", "sqrt"}
        Confidence intervals on the square-root scale (Bart and Robson 1982) cover better when losses are few.

    Returns
    -------
    Mayfield

    Examples
    --------
    >>> round(ng.mayfield(losses=10, exposure=200).dsr, 3)
    0.95
    """
    if isinstance(study, Real):
        raise DataError(
            "Give totals by name, as in mayfield(losses=35, exposure=882.5).", code="study_or_totals"
        )
    checks.choice(method, "method", METHODS)
    checks.choice(cov, "cov", ("model", "robust"))
    checks.choice(limits, "limits", ("normal", "sqrt"))
    if study is not None and losses is None and exposure is None:
        result = _estimate(make_groups(checks.as_study(study), by, stages), method, cov)
    elif study is None and losses is not None and exposure is not None:
        if by is not None or stages is not None or (method, cov) != ("midpoint", "model"):
            raise FitError(
                "method=, by=, stages= and cov= need a study: totals no longer hold the intervals.",
                code="needs_study",
            )
        result = _from_totals(losses, exposure)
    else:
        raise DataError(
            "Give mayfield either a study, or both losses= and exposure=.", code="study_or_totals"
        )
    result = replace(result, limits=limits, notes=tuple(_for_limits(result.notes, limits)))
    warn(result.notes)
    return result


def _for_limits(notes: Sequence[str], limits: str) -> list[str]:
    text = "Where nothing was lost, the rate is 1, and its lower limit is the exact binomial one."
    return [
        note.reworded(text) if limits == "sqrt" and note.code == "no_losses" else note
        for note in map(as_note, notes)
    ]


def _estimate(groups: Groups, method: str, cov: str) -> Mayfield:
    study, notes, converged = groups.study, list(groups.notes), True
    if len(groups) > DESIGN_COLUMNS:
        raise DataError(
            f"{keyword('by')} makes {len(groups):,} groups, and the limit is {DESIGN_COLUMNS:,}. "
            "Group by a column with fewer values.",
            code="too_many_groups",
        )
    if method == "ml":
        fitted = fitted_totals(groups, cov)
        losses, exposure, covariance, converged = fitted.losses, fitted.exposure, fitted.cov, fitted.converged
        _check_totals(losses, exposure, groups.labels, f"{study.source}: ")
        notes += fitted.notes
    else:
        row_losses, row_exposure = (daily_totals if groups.by_day else interval_totals)(study, method)
        losses, exposure = groups.total(row_losses), groups.total(row_exposure)
        _check_totals(losses, exposure, groups.labels, f"{study.source}: ")
        if cov == "robust":
            covariance = _robust_covariance(groups, row_losses, row_exposure)
        else:
            covariance = np.diag(mayfield_variance(losses, exposure))
    # With no losses there is no spread to measure, whatever the method.
    unharmed = np.flatnonzero(losses == 0)
    covariance[unharmed] = covariance[:, unharmed] = 0
    covariance[unharmed, unharmed] = 1 / exposure[unharmed]

    if study.layout == "outcomes" and method == "40%":
        notes.append(
            Note(
                "Each nest's end is given, so its days count in full, and none is cut to 40%.",
                "ends_known",
                "info",
            )
        )
    if gains := gain_count(study):
        notes.append(
            Note(
                f"The count rises in {counted(gains, 'interval')}. A gain is taken as a negative loss.",
                "has_gains",
                intervals=gains,
            )
        )
    if cov == "model" and (study.column("n") > 1).any():
        notes.append(
            Note(
                "The standard errors take each egg or chick as independent, so they are too small if siblings "
                f"die together. {keyword('cov', 'robust')} allows for that.",
                "siblings_taken_as_independent",
            )
        )
    notes += _boundary_notes(losses, exposure, groups.labels)
    if study.layout == "outcomes" and method in SHARES:
        method = "outcomes"
    return Mayfield(method, losses, exposure, covariance, groups.labels, tuple(notes), converged)


def _from_totals(losses: Any, exposure: Any) -> Mayfield:
    labels = None
    if (
        isinstance(losses, Mapping | pd.Series)
        or isinstance(exposure, Mapping | pd.Series)
        or np.ndim(losses)
    ):
        losses, exposure = pd.Series(losses), pd.Series(exposure)
        if set(losses.index) != set(exposure.index) or not (
            losses.index.is_unique and exposure.index.is_unique
        ):
            raise DataError(
                f"losses has the groups {listing(losses.index.tolist())}, and exposure has "
                f"{listing(exposure.index.tolist())}. Give each group once in both.",
                code="groups_differ",
            )
        labels, exposure = losses.index, exposure.reindex(losses.index)
        if labels.nlevels == 1 and labels.name is None:
            labels = labels.rename("group")
    lost, exposed = checks.number_list(losses, "losses"), checks.number_list(exposure, "exposure")
    if len(lost) != len(exposed):
        raise DataError(
            f"There is one total of losses, but {len(exposed)} of exposure. Give equally many.",
            code="unequal_lengths",
        )
    if (lost < 0).any():
        raise DataError(
            f"losses can't be negative, but it is {lost.min():g}.", code="bad_option", option="losses"
        )
    _check_totals(lost, exposed, labels, "")
    covariance = np.diag(mayfield_variance(lost, exposed))
    return Mayfield(
        "totals", lost, exposed, covariance, labels, tuple(_boundary_notes(lost, exposed, labels))
    )


def _place(labels: pd.Index | None, rows: Array) -> str:
    return "" if labels is None else f" in group{'s' * int(rows.sum() > 1)} {listing(labels[rows].tolist())}"


def _check_totals(losses: Array, exposure: Array, labels: pd.Index | None, source: str) -> None:
    joining = "" if labels is None else ", or join the group with another"
    if (exposure <= 0).any():
        raise DataError(
            f"{source}There is no exposure{_place(labels, exposure <= 0)}. A rate needs days at risk: "
            f"check the data{joining}.",
            code="no_exposure",
        )
    if (excess := losses > exposure).any():
        cure = f"Use {keyword('method', 'ml')}" if source else "Check that the two are not swapped"
        raise DataError(
            f"{source}There are more losses ({losses[excess][0]:g}) than days of exposure "
            f"({exposure[excess][0]:g}){_place(labels, excess)}, which would make the rate negative. "
            f"{cure}{joining}.",
            code="losses_exceed_exposure",
        )
    if (losses < 0).any():
        raise DataError(
            f"{source}Gains outnumber losses{_place(labels, losses < 0)}, which would put the rate above 1. "
            f"Read the counts with {keyword('gains', 'backfill', 'read')} or "
            f"{keyword('gains', 'drop', 'read')}{joining}.",
            code="gains_exceed_losses",
        )


def _boundary_notes(losses: Array, exposure: Array, labels: pd.Index | None) -> list[str]:
    notes: list[str] = []
    if (losses == 0).any():
        notes.append(
            Note(
                f"Nothing was lost{_place(labels, losses == 0)}, so the rate is 1. Its variance is taken as "
                "1 / exposure (Hensler and Nichols 1981), which gives a very wide confidence interval.",
                "no_losses",
            )
        )
    if (losses == exposure).any():
        notes.append(
            Note(
                f"No day was survived{_place(labels, losses == exposure)}, so the rate is 0, and its standard "
                "error of 0 means nothing.",
                "no_survival",
            )
        )
    return notes


def _robust_covariance(groups: Groups, losses: Array, exposure: Array) -> Array:
    """The sandwich covariance of the ratios, over nests or broods."""
    from scipy.sparse import coo_array

    study = groups.study
    total_exposure = groups.total(exposure)
    mortality = groups.total(losses) / total_exposure
    influence = (losses - mortality[groups.codes] * exposure) / total_exposure[groups.codes]
    # A row with `freq` stands for that many separate units.
    freq = groups.spread(study.column("freq"))
    cells = (groups.spread(study.unit_codes), groups.codes)
    by_unit = coo_array((influence / np.sqrt(np.maximum(freq, 1)), cells)).tocsr()
    alone = ((coo_array((freq > 0, cells)).tocsr() > 0).T @ study.column("freq")[study.first_intervals]) < 2
    if alone.any():
        raise FitError(
            f"{keyword('cov', 'robust')} needs at least two {study.unit_name}s, and there is one"
            f"{_place(groups.labels, alone)}.",
            code="too_few_clusters",
        )
    return (by_unit.T @ by_unit).toarray() * study.n_units / (study.n_units - 1)
