"""Cross-validation: each model's probability for nests or broods that it was not fitted to."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.engine.information import covariance
from nestglm.engine.likelihood import RowFunction
from nestglm.errors import FitError, NestglmError, listing, suggestion
from nestglm.fitting.combinations import not_combinable
from nestglm.fitting.normal_effects.effects import Effects
from nestglm.fitting.problem import Problem, maximise_precisely, set_up
from nestglm.fitting.quantities import LogProbability
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows
from nestglm.notes import Note
from nestglm.readers.api import read
from nestglm.resampling import parallel
from nestglm.results.fit import Fit
from nestglm.results.revision import refit_request
from nestglm.selection.auc import aucs, ranked_spans
from nestglm.selection.candidates import named_models
from nestglm.selection.comparable import require_one_kind, same_intervals
from nestglm.selection.frames import noted
from nestglm.spelling import keyword
from nestglm.study.study import Study

# A nest's random effects are integrated out on an even grid, which suits even a large spread.
_NODES = np.linspace(-6, 6, 61)
_ABOVE_CAP = 1e-6
_LOG_WEIGHTS = -(_NODES**2) / 2 - np.logaddexp.reduce(-(_NODES**2) / 2)


class _HeldOut(NamedTuple):
    """The log probability of each held-out unit, and the log survival over their `ranked_spans`."""

    scores: Array
    log_survival: Array


def cross_validate(
    models: Any,
    data: Any = None,
    folds: int = 10,
    by: str | None = None,
    seed: int | None = None,
    n_jobs: int = 1,
    **fit_options: Any,
) -> pd.DataFrame:
    """By model, best first: the held-out log score with its error, its distance from the best, and the AUC.

    Whole nests or broods are held out, or the whole groups of the column `by`. Models are formulas or fits.
    """
    named = named_models(models)
    requests = {name: _request(name, model, fit_options) for name, model in named.items()}
    require_one_kind(requests.values())
    study, notes = complete_rows(requests.values(), _study(named, data))
    study.require_nests("Cross-validation")
    groups = None if by is None else _groups(study, by)
    held = _assign(study, groups, folds, parallel.generator(seed))
    if len(held) < folds:
        notes.append(
            Note(
                f"There are only {len(held)} groups of {by}, so each is a fold.",
                "fewer_folds",
                "info",
                folds=len(held),
            )
        )
    results: dict[str, list[_HeldOut]] = {}
    failures, cache = {}, dict[object, object]()
    for name, request in requests.items():
        try:
            results[name] = parallel.run(
                _Folds.of(set_up(request, study, cache)), list(held), n_jobs, "folds"
            )
        except NestglmError as error:
            failures[name] = Note(f"No score for '{name}': {error}", "no_score", model=name, cause=error.code)
    if not results:
        raise FitError(" ".join(failures.values()), code="no_scores")
    frame = _summary(results, study, held, groups, notes).reindex(list(requests))
    return noted(frame.sort_values("delta", kind="stable").rename_axis("model"), [*failures.values(), *notes])


def _request(name: str, model: Any, options: dict[str, Any]) -> Request:
    if not isinstance(model, str | Fit) or (options and isinstance(model, Fit)):
        raise FitError(
            f"'{name}' can't be refitted as asked. Give formulas, or fits without further options.",
            code="already_fitted",
        )
    request = (
        Request.parse(model, **options)
        if isinstance(model, str)
        else refit_request(model._solution.request, {})
    )
    if not request.spec.has_likelihood:
        raise FitError(
            "A quasi-likelihood gives counts no probability to score. Rank its models by QAICc.",
            code="no_likelihood",
        )
    if request.late_entry and request.groups:
        raise FitError(
            f"Cross-validation can't take {keyword('late_entry', True)}. Compare such models by AIC.",
            code="not_combinable",
        )
    return request


def _study(named: dict[str, Any], data: Any) -> Study:
    if data is not None:
        return read(data)
    studies = [model.study for model in named.values() if isinstance(model, Fit)]
    if len(studies) < len(named) or not all(same_intervals(studies[0], study) for study in studies):
        raise FitError(
            "cross_validate needs one study for all the models. Pass it as the second argument.",
            code="no_data",
        )
    return studies[0]


def _groups(study: Study, by: str) -> Array:
    """Each unit's group."""
    spans = study.spans
    if not isinstance(by, str) or by not in spans.names:
        raise FitError(
            f"by={by!r} is not a column of the data.{suggestion(by, spans.names)}", code="unknown_group"
        )
    codes = pd.factorize(spans.values(by), sort=True)[0]
    groups = codes[study.first_intervals]
    if (wrong := (codes < 0) | (codes != groups[study.unit_codes])).any():
        units = listing(list(dict.fromkeys(study.column("unit")[wrong])), 5)
        raise FitError(
            f"by='{by}' needs one value for each {study.unit_name}, but is missing or changes for {units}.",
            code="group_changes",
        )
    if not groups.any():
        raise FitError(f"by='{by}' has a single value, so there is no group to hold out.", code="one_group")
    return groups


def _assign(study: Study, groups: Array | None, folds: int, rng: np.random.Generator) -> Array:
    """How many copies of each unit each fold holds out. The copies of a row with `Freq` go their own ways."""
    if not isinstance(folds, Integral) or folds < 2 or (groups is None and folds > study.n_units):
        raise FitError(
            f"{keyword('folds', folds)} can't be used. Give a whole number from 2 to {study.n_units:,}.",
            code="bad_option",
            option="folds",
        )
    freq = study.column("freq")[study.first_intervals].astype(np.intp)
    if groups is not None:
        folds = min(folds, groups.max() + 1)
        return freq * (rng.permutation(groups.max() + 1)[groups] % folds == np.arange(folds)[:, None])
    # The copies are dealt out like cards, in a random order of the rows.
    order, before = rng.permutation(len(freq)), np.empty_like(freq)
    before[order] = np.cumsum(freq[order]) - freq[order]
    return freq // folds + ((np.arange(folds)[:, None] - before) % folds < freq % folds)


@dataclass(frozen=True, eq=False)
class _Folds:
    """The columns are those of the whole study, so that knots and levels are the same in every fold."""

    whole: Problem

    @classmethod
    def of(cls, whole: Problem) -> "_Folds":
        study = whole.study
        if whole.first_step is not None:
            raise FitError(
                "hatch_size is estimated from the fates that would be held out. Give it as a column.",
                code="estimated_hatch_size",
            )
        if not whole.model.random.is_intercepts:
            raise not_combinable(
                "Cross-validation", "random slopes, or separate effects on several causes", "Use aic_table."
            )
        for factor in whole.factors:
            if (factor.codes != factor.codes[study.first_intervals][study.unit_codes]).any():
                raise FitError(
                    f"the groups of {factor.term} change within a {study.unit_name}. Use aic_table.",
                    code="group_changes",
                )
        return cls(whole)

    def __call__(self, held: Array) -> _HeldOut:
        found = self._score(held)
        if not np.isfinite(found.scores).all():
            raise FitError(
                f"it gives a held-out {self.whole.study.unit_name} no probability. Simplify the model.",
                code="no_probability",
            )
        return found

    def _score(self, held: Array) -> _HeldOut:
        copies = held[self.whole.study.unit_codes].astype(float)
        test, train = self._part(copies), self._part(self.whole.spans.core["freq"] - copies)
        maximum = maximise_precisely(train)
        train, theta = maximum.problem, maximum.best.theta
        if not maximum.best.converged:
            raise FitError(
                "it did not converge without one of the folds. Simplify the model.", code="not_converged"
            )
        if any(cap.predictor.value(theta, cap.days).max() > _ABOVE_CAP for cap in test.space.capped):
            raise FitError(
                "under the log link, a probability passes 1 on held-out days. Use the logit link.",
                code="above_one",
            )
        rows, units = RowFunction(test.blocks(), len(test.study)), test.study.unit_codes
        flat = covariance(maximum.best, train.space).flat
        if flat.shape[1] and np.abs(flat.T @ rows.values_and_scores(theta)[1]).max() > 1:
            raise FitError(
                "a fold holds all the nests, or all the losses, of some level, so the other folds can't predict it. "
                "Merge rare levels, and give by= a column that is not a factor of the model.",
                code="level_in_one_fold",
            )
        pieces, interval = ranked_spans(test.study, test.spans)
        survival = LogProbability(test.model, pieces)
        if not train.factors:
            return _HeldOut(np.bincount(units, rows.values(theta)), survival.values(theta))
        mean, spread = self._effects(train, theta, copies > 0)
        shifts = mean + spread * _NODES[:, None]
        scores = [np.bincount(units, rows.values(theta, shift=shift)) for shift in shifts]
        log_survival = [survival.values(theta, shift=shift[interval]) for shift in shifts]
        return _HeldOut(
            *(np.logaddexp.reduce(_LOG_WEIGHTS[:, None] + logs) for logs in (scores, log_survival))
        )

    def _part(self, copies: Array) -> Problem:
        rows = np.flatnonzero(copies)
        study = self.whole.study.take(rows)
        spans = self.whole.spans.take(rows).with_core(freq=copies[rows], unit=study.unit_codes)
        return self.whole.with_data(study, spans)

    def _effects(self, train: Problem, theta: Array, held: Array) -> tuple[Array, Array]:
        """For each held-out interval, the mean and spread of its summed effects, given the other folds."""
        effects, sds = Effects(train, theta), theta[train.model.random.sds_at]
        mean, variance = np.zeros((2, held.sum()))
        for factor, fitted, at, sd in zip(self.whole.factors, train.factors, effects.at, sds, strict=True):
            places = fitted.labels.get_indexer(factor.labels)[factor.codes[held]]
            is_known = (places >= 0) & (not factor.is_own)
            mean += np.where(is_known, effects.estimates[at][places], 0)
            variance += np.where(is_known, effects.se[at][places], sd) ** 2
        return mean, np.sqrt(variance)


def _summary(
    results: dict[str, list[_HeldOut]], study: Study, held: Array, groups: Array | None, notes: list[str]
) -> pd.DataFrame:
    fold, unit = np.nonzero(held)
    copies = held[fold, unit]
    scores = {name: np.concatenate([own.scores for own in found]) for name, found in results.items()}
    best = max(scores.values(), key=lambda own: copies @ own)

    def total(values: Array) -> list[float]:
        weights = copies
        if groups is not None:
            values, weights = np.bincount(groups[unit], copies * values), np.ones(groups.max() + 1)
        count, whole = weights.sum(), weights @ values
        return [float(whole), np.sqrt(count / (count - 1) * (weights @ (values - whole / count) ** 2))]

    table = {name: [*total(own), *total(best - own)] for name, own in scores.items()}
    frame = pd.DataFrame.from_dict(table, "index", columns=["log_score", "se", "delta", "delta_se"])
    risks = [-np.concatenate([own.log_survival for own in found]) for found in results.values()]
    return frame.assign(auc=aucs(risks, study, held, notes))
