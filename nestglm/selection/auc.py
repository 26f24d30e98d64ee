"""How well held-out risks rank losses above survivors."""

import numpy as np

from nestglm.arrays import Array
from nestglm.notes import Note
from nestglm.study.series import CountSeries
from nestglm.study.spans import Spans
from nestglm.study.study import Study

_FEWEST_UNITS_A_FOLD = 10
_A_ROW_A_NEST = ("nests", "outcomes")


def ranked_spans(study: Study, spans: Spans) -> tuple[Spans, Array]:
    """The intervals or, where the fate decides an interval's length, their days; and each one's interval."""
    if study.layout not in _A_ROW_A_NEST:
        return spans, np.arange(len(spans))
    interval = np.repeat(np.arange(len(spans)), spans.lengths)
    return spans.take(interval).shifted(spans.elapsed, spans.widths), interval


def aucs(hazards: list[Array], study: Study, held: Array, notes: list[str]) -> list[float]:
    """Each model's AUC, from minus its log survival over each fold's `ranked_spans`. `held` is folds by units."""
    pieces, interval = ranked_spans(study, study.spans)
    copies = held[:, study.unit_codes[interval]]
    folds, rows = np.nonzero(copies)
    n, k, whole = (study.column(name)[interval[rows]] for name in ("n", "k", "days"))
    days = pieces.core["days"][rows]
    # A loss is shared evenly among the days of its interval.
    lost, lived = copies[folds, rows] * np.array([(n - k) * days / whole, k])
    if isinstance(study, CountSeries) or (k > n).any() or not (lost.any() and lived.any()):
        notes.append(
            Note(
                "There is no AUC, since it needs losses and survivors, and exact counts that never rise.",
                "no_auc",
            )
        )
        return [np.nan] * len(hazards)
    # A fold that holds many losses is predicted from fewer, so ranks across folds run the wrong way.
    if held.sum() < _FEWEST_UNITS_A_FOLD * len(held) or not np.bincount(folds, lost) @ np.bincount(
        folds, lived
    ):
        folds = np.zeros_like(folds)
        notes.append(
            Note(
                "The folds are too small to rank within, and an AUC across folds runs low. Use fewer folds.",
                "small_folds",
            )
        )
    if study.layout in _A_ROW_A_NEST:
        return [_auc(hazard / days, lost, lived * days, folds) for hazard in hazards]
    if np.ptp(days):
        notes.append(
            Note(
                f"The intervals differ in length, which alone gives an AUC of {_auc(days, lost, lived, folds):.2f}. "
                "Compare the models by their log scores.",
                "auc_of_lengths",
            )
        )
    return [_auc(hazard, lost, lived, folds) for hazard in hazards]


def _auc(risk: Array, lost: Array, lived: Array, folds: Array) -> float:
    """The chance that a loss had a higher risk than a survivor of its own fold, with ties counting half."""
    ordered = pairs = 0.0
    for own in np.split(np.arange(len(risk)), np.flatnonzero(np.diff(folds)) + 1):
        ranks = np.unique(risk[own].round(12), return_inverse=True)[1]
        losses, survivors = np.bincount(ranks, lost[own]), np.bincount(ranks, lived[own])
        ordered += float(losses @ (np.cumsum(survivors) - survivors / 2))
        pairs += losses.sum() * survivors.sum()
    return float(ordered / pairs)
