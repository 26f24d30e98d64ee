"""Predictions that a fit can compute but the data can't support."""

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Runs
from nestglm.fitting.assembly import Learned
from nestglm.fitting.solution import Solution
from nestglm.formula import Side
from nestglm.notes import Note
from nestglm.study.spans import Spans


def has_gaps(solution: Solution) -> bool:
    """Whether any prediction of this fit can be unsupported."""
    aliased = any(not learned.conditioning.kept.all() for learned in solution.model.learned.values())
    return aliased or any(parameter.is_capped for parameter in solution.request.spec.parameters.values())


def unsupported(solution: Solution, spans: Spans, notes: list[str]) -> Array:
    """The spans over which survival needs a parameter that is unsupported there. It may add to `notes`."""
    found, wanted = np.zeros(len(spans), bool), solution.request.spec.mean_parameters
    for part in solution.model.parts(spans):
        for name in part.stage.parameters:
            if name in wanted:
                found[part.rows] |= unsupported_parameter(solution, part.spans, name, notes)
    return found


def unsupported_parameter(solution: Solution, spans: Spans, name: str, notes: list[str]) -> Array:
    """The spans on which the log link passes 1, or that need a coefficient which was dropped as aliased."""
    found, learned = np.zeros(len(spans), bool), solution.model.learned.get(name)
    if learned is not None and not learned.conditioning.kept.all():
        found |= _off_the_design(learned, solution.request.sides[name], spans, notes)
    if solution.request.spec.parameters[name].is_capped:
        predictor = solution.model.predictor(name, spans)
        days = Runs(spans.lengths) if predictor.by_day else None
        above = predictor.value(solution.theta, days) > 1e-9
        found |= above if days is None else days.total(above) > 0
    return found


def _off_the_design(learned: Learned, side: Side, spans: Spans, notes: list[str]) -> Array:
    """Where an aliased column does not follow from the others as it did in the data."""
    encoder, days = learned.encoder, Runs(spans.lengths)
    design = encoder.encode(spans)
    columns = days.spread(design.static.T)
    if design.daily.shape[1]:
        columns = np.vstack([columns, design.daily.T])
    broken = days.total(learned.conditioning.breaks_aliasing(columns)) > 0

    in_engine_order = np.array(encoder.column_terms)[np.argsort(encoder.is_daily, kind="stable")]
    kept_terms, terms = (
        in_engine_order[learned.conditioning.kept],
        in_engine_order[~learned.conditioning.kept],
    )
    # A main effect that was dropped whole is simply not in the model.
    main_effects = {term.label for term in side.terms if len(term.factors) == 1}
    gone = np.array([term in main_effects and term not in kept_terms for term in terms])
    notes.extend(
        Note(f"{term} was dropped as aliased, so its values in this prediction have no effect.", "aliased")
        for term in terms[gone & broken.any(axis=1)]
    )
    return broken[~gone].any(axis=0)
