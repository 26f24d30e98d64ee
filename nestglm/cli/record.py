"""The object that `--json` prints."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

import nestglm as ng
from nestglm.notes import as_note
from nestglm.output import subjects
from nestglm.output.analysis import Analysis

# These are there even when they are empty.
_ALWAYS = ("success", "survival", "losses", "detection")


def record(study: ng.Study, analysis: Analysis) -> dict[str, Any]:
    table, model, question = analysis.table, analysis.model, analysis.question
    whole = {
        "nestglm": ng.__version__,
        "data": {"source": study.source, **_size(study), "skipped": _rows(study.skipped)},
        "fitted": _size(analysis.best.study),
        "criterion": table.criterion,
        "c_hat": table.c_hat,
        "confidence": round(1 - question.alpha, 12),
        "standardized": question.standardize,
        "models": _models(analysis),
        "tests": [_rows(test.to_frame())[0] | {"notes": list(test.notes)} for test in analysis.tests],
        "period": question.days,
        "estimates_from": analysis.source,
        "random": question.random if subjects.has_effects(model) else None,
    }
    answers = dict(analysis.answers)
    if "stages" in answers:
        answers["success"] = answers.pop("stages")
    for name in dict.fromkeys([*_ALWAYS, *answers]):
        whole[name] = _rows(answers[name].rows) if name in answers else []
        whole[f"{name}_notes"] = list(answers[name].notes) if name in answers else []
    if table.stages:
        whole["selection_stages"] = {stage: _ranking(own) for stage, own in table.stages.items()}
    if table.whole is not table:
        whole["all_models"] = _ranking(table.whole)
    if table._ranking.dredged:
        whole["importance"] = _rows(table.importance().to_frame())
    for name, frame in (("average", analysis.averaged), ("profile", analysis.profile)):
        if frame is not None:
            whole[name] = {"coefficients": _rows(frame), "notes": frame.attrs["notes"]}
    if analysis.anodev is not None:
        whole["anodev"] = _rows(analysis.anodev.to_frame())[0]
    resampling = list(model.notes) if subjects.is_resampled(model) else []
    if subjects.is_resampled(model):
        rows = _rows(subjects.coefficient_frame(model, question.alpha, question.standardize))
        whole[analysis.source] = _resampling(model) | {"coefficients": rows, "notes": resampling}
    beside = [note for answer in answers.values() for note in answer.notes]
    beside += [] if analysis.r_squared is None else analysis.r_squared.attrs["notes"]
    return whole | _notes([*subjects.study_notes(study, table.best), *table.notes, *resampling, *beside])


def _size(study: ng.Study) -> dict[str, Any]:
    counted = subjects.losses_counted(study)
    return {"units": study.n_units, "losses": study.losses, "losses_are": counted, "n_eff": study.n_eff}


def _notes(notes: Iterable[str]) -> dict[str, Any]:
    distinct = list(dict.fromkeys(notes))
    return {"notes": distinct, "note_details": [as_note(note).details() for note in distinct]}


def _ranking(table: ng.AICTable) -> list[dict[str, Any]]:
    frame = table.to_frame()
    frame["extends"] = table.uninformative()["extends"]
    frame["uninformative"] = frame["extends"].notna()
    return _rows(frame if (frame["K"].dropna() % 1).any() else frame.astype({"K": "Int64"}))


def _models(analysis: Analysis) -> list[dict[str, Any]]:
    table, question = analysis.table, analysis.question
    fits, rows = table.fits, _ranking(table)
    for row in rows:
        fit = fits.get(row["model"])
        row.setdefault("AICc", fit.aicc if fit and math.isfinite(fit.aicc) else None)
        row |= {
            "formula": fit and fit.formula,
            "converged": fit is not None and fit.converged,
            "coefficients": [],
        }
        if fit is not None:
            adjusted = subjects.adjusted(table, fit)
            row["coefficients"] = _rows(
                subjects.coefficient_frame(adjusted, question.alpha, question.standardize)
            )
        if analysis.r_squared is not None:
            row["r_squared"] = analysis.r_squared["r_squared"].get(row["model"])
        row |= _notes(() if fit is None else fit.notes)
    return rows


def _resampling(model: Any) -> dict[str, Any]:
    if isinstance(model, ng.Bootstrap):
        return {"replicates": len(model.params), "failed": model.n_failed, "seed": model.options["seed"]}
    return {name: model.options[name] for name in ("draws", "chains", "seed")} | {
        "divergences": int(model.divergences),
        "converged": bool(model.converged),
        "priors": _rows(model.priors.rename("prior").to_frame()),
    }


def _rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON has no NaN or infinity, so they become null."""
    flat = frame.reset_index(drop=frame.index.names == [None])
    return (
        flat.astype(object).where(flat.notna() & ~flat.isin([math.inf, -math.inf]), None).to_dict("records")
    )
