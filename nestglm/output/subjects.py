"""What is being shown: a fit, an average, a posterior or a classical estimate, and what must be said about it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from nestglm.classical import KaplanMeier
from nestglm.digits import shown
from nestglm.display import Part, level_text, note_lines
from nestglm.errors import FitError, counted, listing
from nestglm.fitting.observations.schedule import JOINED
from nestglm.fitting.request import Request
from nestglm.model.specification import Specification
from nestglm.notes import as_note
from nestglm.prediction.needs import Needs, age_name
from nestglm.prediction.stages import Stages
from nestglm.resampling.bootstrap import Bootstrap
from nestglm.resampling.posterior import Posterior
from nestglm.results.fit import Fit
from nestglm.selection.average import Average
from nestglm.selection.pooling import Pooled, standardized
from nestglm.selection.table import AICTable
from nestglm.study.series import CountSeries
from nestglm.study.study import Study

Fitted = Fit | Average
Model = Fitted | Posterior | Pooled
# A model this light changes nothing that can be seen.
_INVISIBLE_WEIGHT = 1e-6
_MOST_COVARIATES = 15
_FEW_POINTS = 12
# A figure shows these in its own way: as an alarm, a gap or a missing band.
_DRAWN_NOTES = ("not_converged", "no_estimate", "no_limits", "posterior_")


def as_model(subject: Any, purpose: str) -> Model:
    """A fit, an average or a posterior as it is, and a table as its average."""
    if isinstance(subject, AICTable):
        return adjusted(subject, subject.best) if len(subject) == 1 and subject.fits else subject.average()
    if not isinstance(subject, Model):
        raise FitError(
            f"{purpose} takes a fit, a posterior, an AIC table or its average, not a {type(subject).__name__}. "
            "Make one with ng.fit or ng.aic_table.",
            code="wrong_type",
        )
    return subject


def as_fitted(subject: Any, purpose: str) -> Fitted:
    """For checks of the likelihood, which a posterior shares with its fit. The figure names the fit."""
    model = as_model(subject, purpose)
    if isinstance(model, Pooled):
        raise FitError(
            f"{purpose} can't pool imputations. Draw one of their fits, such as pooled.fits[0].",
            code="not_one_fit",
        )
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
    members = [member for member in model._members if member[0] > _INVISIBLE_WEIGHT]
    total = sum(weight for weight, _ in members)
    return [(weight / total, Fit(solution)) for weight, solution in members]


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


def has_effects(model: Any) -> bool:
    return any(request_of(fit).groups for _, fit in weighted_fits(model))


def intervals_of(model: Any, alpha: float) -> str:
    """What a model's limits are called, as `95% confidence intervals`."""
    kind = {"bootstrap": "bootstrap confidence", "posterior": "credible"}.get(kind_of(model), "confidence")
    return f"{level_text(alpha)} {kind} intervals"


def name_of(subject: Any) -> str:
    if isinstance(subject, Fit):
        return subject.formula
    if isinstance(subject, Average):
        return f"Average of {counted(len(subject._members), 'model')}"
    if isinstance(subject, Pooled):
        return str(subject.parts()[0])
    if isinstance(subject, KaplanMeier):
        return "Kaplan-Meier"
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
    notes = (note for note in frame.attrs.get("notes", ()) if not as_note(note).code.startswith(_DRAWN_NOTES))
    return [re.split(r"\.(?: |$)|, so ", note)[0] for note in notes]


def needs_of(model: Any) -> Needs:
    return (fit_of(model) if is_resampled(model) else model).needs()


def stage_path(
    model: Any, stages: Any, at: Mapping[str, Any], along: pd.DataFrame | None
) -> pd.DataFrame | None:
    """`along`, with a row a day for any covariate whose levels are the names of the stages."""
    if not isinstance(stages, Mapping):
        return along
    path = Stages.of(stages, None).along(needs_of(model), at, along)
    return None if path is None else pd.DataFrame(path)


def points_for(model: Any, usual: int) -> int:
    """How many points to draw. Where a level has no losses, each one costs a search of the likelihood."""
    is_slow = any(fit._solution.model_covariance.flat.shape[1] for _, fit in weighted_fits(model))
    return min(usual, _FEW_POINTS) if is_slow else usual


def coefficient_frame(model: Any, alpha: float, standardize: bool) -> pd.DataFrame:
    """The coefficients of any kind of model, with their confidence intervals."""
    if isinstance(model, Average):
        return model.coefficients(alpha=alpha, standardize=standardize)
    if isinstance(model, Fit | Pooled):
        return model.to_frame(alpha=alpha, standardize=standardize)
    return standardized(model.to_frame(alpha), [fit_of(model)]) if standardize else model.to_frame(alpha)


def coefficient_parts(model: Any, alpha: float, standardize: bool) -> list[Part]:
    """A fit, bootstrap or posterior as it prints, at this level."""
    if isinstance(model, Fit):
        return list(model.summary(alpha=alpha, standardize=standardize).parts())
    title, size, rows, *notes = model.parts(alpha)
    if standardize:
        rows = standardized(rows, [fit_of(model)])
        size, notes = (
            f"{size}, with slopes per standard deviation",
            [*notes, *note_lines(rows.attrs["notes"])],
        )
    return [title, size, rows, *notes]


def hides_visits(study: Study) -> bool:
    """A row a nest is cut into intervals by its fate, so their residuals are not normal under a true model."""
    return study.layout in JOINED


def study_notes(study: Study, fit: Fit) -> tuple[str, ...]:
    """The reader's notes, less any on the harm that a detection model mends, if this is one."""
    is_mended = spec_of(fit).has_detection
    return tuple(
        n for n in study.notes if not (is_mended and as_note(n).fields.get("cured_by") == "detection")
    )


def losses_counted(study: Study) -> str:
    """What `study.losses` is the number of."""
    if isinstance(study, CountSeries):
        return "young that were never seen again"
    return "every fall in a count" if study.is_counts else "nests that failed"


def study_parts(study: Study, fits: Sequence[Fit]) -> list[Part]:
    """The study as it prints, but of many covariates only those that the models use."""
    parts = list(replace(study, notes=study_notes(study, fits[0])).parts())
    if isinstance(fitted := fits[0].study, CountSeries):
        said = [
            f"{counted(own.losses, 'loss', 'losses')} are {losses_counted(own)}" for own in (study, fitted)
        ]
        parts.insert(
            1, f"These {said[0]}." if said[0] == said[1] else f"These {said[0]}. The model's {said[1]}."
        )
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
