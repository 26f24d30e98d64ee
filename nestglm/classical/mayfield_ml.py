"""Johnson's maximum-likelihood rate, with the losses and the expected exposure that reproduce it."""

from dataclasses import dataclass

import numpy as np

from nestglm.arrays import Array
from nestglm.classical.allocation import LEAST_MORTALITY, Days
from nestglm.classical.exposure import days_at_risk, gain_count
from nestglm.classical.groups import Groups
from nestglm.errors import DataError, FitError, counted, gathered_notes
from nestglm.notes import as_note
from nestglm.results.fit import fit
from nestglm.spelling import call, keyword
from nestglm.study.study import Study


@dataclass(frozen=True, eq=False)
class FittedTotals:
    losses: Array
    exposure: Array
    cov: Array
    notes: list[str]
    converged: bool


def fitted_totals(groups: Groups, cov: str) -> FittedTotals:
    """One binomial fit for each group. Stages share intervals, so a group's stages are fitted together."""
    study = groups.study
    _check(groups)
    dsr, covariance = np.empty(len(groups)), np.zeros((len(groups), len(groups)))
    notes, converged = list[str](), True
    for part in np.unique(groups.parts):
        rows = groups.parts == part
        members = np.unique(groups.codes[groups.spread(rows)])
        with gathered_notes() as raised:
            dsr[members], covariance[np.ix_(members, members)], settled = _fit(
                study.take(rows), len(members), cov
            )
        if not settled:
            raised.append("The fit did not converge.")
        place = (
            f"Group {groups.labels[members].tolist()[0]}: "
            if groups.labels is not None and not rows.all()
            else ""
        )
        notes += [as_note(note).reworded(place + note) for note in raised]
        converged &= settled
    return FittedTotals(*_expected_totals(groups, dsr), covariance, notes, converged)


def _check(groups: Groups) -> None:
    study = groups.study
    if others := [name for name in groups.moving if name != "age_block"]:
        raise FitError(
            f"'{others[0]}' changes within intervals. For maximum likelihood, put it in a formula for "
            f"{call('fit', 'ng.fit')}.",
            code="group_changes_by_day",
        )
    if gains := gain_count(study):
        raise DataError(
            f"{study.source}: the count rises in {counted(gains, 'interval')}, which {keyword('method', 'ml')} "
            f"forbids. Read the counts with {keyword('gains', 'backfill', 'read')} or "
            f"{keyword('gains', 'drop', 'read')}, or use {call('fit', 'ng.fit')} with "
            f"{keyword('family', 'quasipoisson')}.",
            code="has_gains",
        )


def _fit(study: Study, stages: int, cov: str) -> tuple[Array, Array, bool]:
    from scipy.special import expit

    n, k = study.column("n"), study.column("k")
    if (k == n).all() or (stages == 1 and not k.any()):
        return np.full(stages, float(k.any())), np.zeros((stages, stages)), True
    fitted = fit("dsr ~ 1" if stages == 1 else "dsr ~ 0 + age_block", study, cov=cov)
    dsr = expit(fitted.params.to_numpy())
    slope = dsr * (1 - dsr)
    return dsr, fitted.cov_params().to_numpy() * np.outer(slope, slope), fitted.converged


def _expected_totals(groups: Groups, dsr: Array) -> tuple[Array, Array]:
    """Each group's expected losses and exposure. At the maximum, their ratio is its daily mortality."""
    study = groups.study
    n, k, days, freq = (
        groups.spread(study.column(name).astype(float)) for name in ("n", "k", "days", "freq")
    )
    widths, rate = study.spans.widths if groups.by_day else days, dsr[groups.codes]
    share, outlived = np.ones(len(n)), np.zeros(len(n))
    if groups.by_day:
        mortality = np.clip(1 - rate, LEAST_MORTALITY, 1 - LEAST_MORTALITY)
        share, outlived = Days(study.spans.lengths, groups.codes, widths).spread(mortality)
    lost = freq * (n - k)
    losses = groups.total(lost * share)
    exposure = groups.total((freq * k + lost * outlived) * widths + lost * share * days_at_risk(rate, widths))
    # A rate that ran off to 1 leaves a trace of a loss, and one that ran to 0 a trace of later exposure.
    return np.where(losses < 1e-4, 0, np.minimum(losses, exposure)), np.where(exposure < 1e-4, 0, exposure)
