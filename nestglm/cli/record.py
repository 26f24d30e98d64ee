"""The object that `--json` prints."""

import math
from typing import Any

import pandas as pd

import nestglm as ng
from nestglm.cli.analysis import Analysis
from nestglm.notes import as_note
from nestglm.output import subjects


def record(analysis: Analysis) -> dict[str, Any]:
    study, table, model, answers = analysis.study, analysis.table, analysis.model, analysis.answers

    fits, models = table.fits, _rows(table.to_frame().astype({"K": "Int64"}))
    for row in models:
        fit = fits.get(row["model"])
        row.setdefault("AICc", fit.aicc if fit and math.isfinite(fit.aicc) else None)
        row["formula"] = fit and fit.formula
        row["converged"] = fit is not None and fit.converged
        row["coefficients"] = [] if fit is None else _rows(subjects.adjusted(table, fit).to_frame())
        row["notes"] = [] if fit is None else list(fit.notes)
        row["note_details"] = [as_note(note).details() for note in row["notes"]]
    beside = {name: list(answer.notes) for name, answer in answers.items()}
    whole = {
        "nestglm": ng.__version__,
        "data": {
            "source": study.source,
            "units": study.n_units,
            "losses": study.losses,
            "n_eff": study.n_eff,
            "skipped": _rows(study.skipped),
        },
        "criterion": table.criterion,
        "c_hat": table.c_hat,
        "models": models,
        "tests": [_rows(test.to_frame())[0] | {"notes": list(test.notes)} for test in analysis.tests],
        "period": analysis.question.period,
        "estimates_from": analysis.source,
        "random": analysis.question.random if "sd" in subjects.parameters(model) else None,
    }
    for name in ("success", "survival", "losses", "detection"):
        whole[name] = _rows(answers[name].rows) if name in answers else []
        whole[f"{name}_notes"] = beside.get(name, [])
    if analysis.top is not None:
        whole["importance"] = _rows(table.importance().to_frame())
    if (averaged := analysis.averaged) is not None:
        whole["average"] = {"coefficients": _rows(averaged), "notes": list(averaged.attrs["notes"])}
    if analysis.profile is not None:
        whole["profile"] = {
            "coefficients": _rows(analysis.profile),
            "notes": list(analysis.profile.attrs["notes"]),
        }
    resampling = list(model.notes) if subjects.is_resampled(model) else []
    if subjects.is_resampled(model):
        whole[analysis.source] = _resampling(model) | {
            "coefficients": _rows(model.to_frame()),
            "notes": resampling,
        }
    notes = [
        *subjects.study_notes(study, table.best),
        *table.notes,
        *resampling,
        *(n for own in beside.values() for n in own),
    ]
    notes = list(dict.fromkeys(notes))
    return whole | {"notes": notes, "note_details": [as_note(note).details() for note in notes]}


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
    flat = frame.reset_index(drop=frame.index.names == [None]).replace([math.inf, -math.inf], math.nan)
    return flat.astype(object).where(flat.notna(), None).to_dict("records")
