"""What is being shown: a fit, an average, a posterior or a classical estimate, and what must be said about it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from nestglm.digits import shown
from nestglm.display import Part, note_lines
from nestglm.errors import FitError, counted, listing
from nestglm.fitting.request import Request
from nestglm.model.specification import Specification
from nestglm.prediction.needs import age_name
from nestglm.resampling.bootstrap import Bootstrap
from nestglm.resampling.posterior import Posterior
from nestglm.resampling.schedule import JOINED
from nestglm.results.fit import Fit
from nestglm.selection.average import Average
from nestglm.selection.pooling import Pooled
from nestglm.selection.table import AICTable
from nestglm.study.study import Study

Fitted = Fit | Average
Model = Fitted | Posterior | Pooled
# A model this light changes nothing that can be seen.
_INVISIBLE_WEIGHT = 1e-6
_MOST_COVARIATES = 15
# A figure shows these in its own way: as an alarm, a gap or a missing band.
_DRAWN_NOTES = (
    "did not converge",
    "R-hat",
    "(ESS)",
    "divergence",
    "No estimate for",
    "No standard error or limits",
)


def as_model(subject: Any, purpose: str) -> Model:
    """A fit, an average or a posterior as it is, and a table as its average."""
    if isinstance(subject, AICTable):
        return adjusted(subject, subject.best) if len(subject) == 1 and subject.fits else subject.average()
    if not isinstance(subject, Model):
        raise FitError(
            f"{purpose} takes a fit, a posterior, an AIC table or its average, not a {type(subject).__name__}. "
            "Make one with ng.fit or ng.aic_table."
        )
    return subject


def as_fitted(subject: Any, purpose: str) -> Fitted:
    """For checks of the likelihood, which a posterior shares with its fit. The figure names the fit."""
    model = as_model(subject, purpose)
    if isinstance(model, Pooled):
        raise FitError(f"{purpose} can't pool imputations. Draw one of their fits, such as pooled.fits[0].")
    return fit_of(model) if isinstance(model, Posterior) else model


def adjusted(table: AICTable, fit: Fit) -> Fit:
    """The fit with its errors inflated by the table's `c_hat`, unless they are robust and need it not."""
    return fit if table.c_hat == 1 or is_robust(fit) else fit.inflated(table.c_hat)


def kind_of(model: Any) -> str:
    """Where a model's estimates come from: `best` for a fit, `average`, `bootstrap` or `posterior`."""
    kinds = {"average": Average, "bootstrap": Bootstrap, "posterior": Posterior}
    return next((name for name, kind in kinds.items() if isinstance(model, kind)), "best")


def is_resampled(model: Any) -> bool:
    return isinstance(model, Bootstrap | Posterior)


def fit_of(model: Any) -> Fit:
    """The fit behind a bootstrap or posterior, the best of an average, or the first of a pool."""
    if isinstance(model, Pooled):
        return model.fits[0]
    if is_resampled(model):
        return Fit(model._solution)
    return model.table.best if isinstance(model, Average) else model


def weighted_fits(model: Any) -> list[tuple[float, Fit]]:
    """The fits behind a model, best first, with weights that sum to 1."""
    if not isinstance(model, Average):
        return [(1.0, fit_of(model))]
    weights = model.table.to_frame()["weight"]
    weights = weights[weights > _INVISIBLE_WEIGHT]
    return [(weight, model.table[name]) for name, weight in (weights / weights.sum()).items()]


def request_of(fit: Fit) -> Request:
    return fit._solution.request


def spec_of(model: Any) -> Specification:
    return request_of(fit_of(model)).spec


def is_robust(fit: Fit) -> bool:
    return request_of(fit).cov == "robust"


def cluster_of(fit: Fit) -> str:
    top = fit._solution.problem.top
    return request_of(fit).cluster or (fit.study.unit_name if top is None else top.name)


def age_clock(model: Any) -> str:
    """What formulas call the age that advances."""
    return age_name(fit_of(model).study.spans)


def parameters(model: Any) -> set[str]:
    """The parameters that any of the fits estimates, with `sd` for a random intercept."""
    return {name for _, fit in weighted_fits(model) for name, _ in fit.params.index}


def name_of(subject: Any) -> str:
    if isinstance(subject, Fit):
        return subject.formula
    if isinstance(subject, Average):
        return f"Average of {counted(subject.table.to_frame()['weight'].gt(0).sum(), 'model')}"
    if isinstance(subject, Pooled):
        return str(subject.parts()[0])
    if is_resampled(subject):
        return f"{kind_of(subject).capitalize()} of {fit_of(subject).formula}"
    return str(subject.parts()[0]).split(":")[0].split(", with")[0]


def alarms(subject: Any) -> list[str]:
    """What did not converge."""
    table = subject.table if isinstance(subject, Average) else subject
    if isinstance(table, AICTable):
        stalled = [str(name) for name, fit in table.fits.items() if not fit.converged]
        return [f"Did not converge, and given no weight: {listing(stalled, 3)}"] if stalled else []
    if getattr(subject, "converged", True):
        return []
    if isinstance(subject, Posterior):
        return [
            f"The posterior is in doubt: largest R-hat {subject.r_hat.max():.3f}, least ESS "
            f"{subject.ess.min():,.0f}, {counted(subject.divergences, 'divergence')} (see its notes)"
        ]
    return [f"Did not converge: {name_of(subject)}"]


def remarks_on(frame: pd.DataFrame) -> list[str]:
    """The first clause of each of a prediction's notes, for a figure."""
    notes = (note for note in frame.attrs.get("notes", ()) if not any(part in note for part in _DRAWN_NOTES))
    return [re.split(r"\.(?: |$)|, so ", note)[0] for note in notes]


def hides_visits(study: Study) -> bool:
    """A row a nest is cut into intervals by its fate, so their residuals are not normal under a true model."""
    return study.layout in JOINED


def study_notes(study: Study, fit: Fit) -> tuple[str, ...]:
    """The reader's notes, less any on the harm that a detection model mends, if this is one."""
    return tuple(note for note in study.notes if not (spec_of(fit).has_detection and "detection ~" in note))


def study_parts(study: Study, fits: Sequence[Fit]) -> list[Part]:
    """The study as it prints, but of many covariates only those that the models use."""
    parts = list(replace(study, notes=study_notes(study, fits[0])).parts())
    at, rows = next(
        ((at, part) for at, part in enumerate(parts) if isinstance(part, pd.DataFrame)), (0, None)
    )
    if rows is not None and len(rows) > _MOST_COVARIATES:
        requests = [(request_of(fit), fit._solution.model.variables) for fit in fits]
        used = {name for request, own in requests for name in chain(own, *request.groups, [request.cluster])}
        is_used = rows["covariate"].isin(used)
        rest = f"No model uses {listing(rows['covariate'][~is_used].tolist(), _MOST_COVARIATES)}."
        parts[at : at + 1] = [*[rows[is_used]] * bool(is_used.any()), *[rest] * (not is_used.all())]
    return parts


def table_parts(table: AICTable) -> list[Part]:
    """The table as it prints, less the notes of a lone model, which follow with its coefficients."""
    repeated = note_lines(note for fit in table.fits.values() for note in fit.notes) * (len(table) == 1)
    return [part for part in table.parts() if not (isinstance(part, str) and part in repeated)]


def has_ages(study: Study) -> bool:
    return study.has("age") and not np.isnan(study.column("age")).all()


def days_observed(study: Study, start: float) -> float:
    """From age `start` to the oldest age seen or, without ages, the longest that any unit was followed."""
    if has_ages(study):
        return float(np.nanmax(study.column("age") + study.column("days"))) - start
    return float(np.bincount(study.unit_codes, study.column("days")).max())


def settings(names: Sequence[str], values: Sequence[object]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in zip(names, values, strict=True))
