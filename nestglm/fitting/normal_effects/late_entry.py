"""A nest's life before it was found. Frail nests fail unseen, so those found late are the sturdy ones."""

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Block
from nestglm.errors import FitError, NestglmError, counted, listing
from nestglm.fitting.assembly import Model
from nestglm.fitting.combinations import not_combinable
from nestglm.model.stages import Method
from nestglm.spelling import keyword
from nestglm.study.spans import Spans
from nestglm.study.study import Study


def check_late_entry(model: Model, study: Study, is_exact: bool) -> None:
    late_entry = keyword("late_entry", True)
    if study.is_counts:
        raise not_combinable(
            late_entry,
            "counts of broods",
            "A brood's chance of being found depends on its size at hatching, which is not known.",
        )
    if other := without_correction(model):
        raise not_combinable(late_entry, other, "Success allows for late discovery without it.")
    if is_exact and model.request.laplace:
        raise not_combinable(
            late_entry,
            "several random intercepts",
            "A nest's own intercept needs quadrature, so compare these models without it.",
        )
    if not study.has("age"):
        raise FitError(
            f"{late_entry} needs each nest's age when found, but the data give no ages. Name the column when you read "
            f"them, as with {keyword('age_found', scope='read')}.",
            code="no_ages",
        )


def without_correction(model: Model) -> str | None:
    """What in this model has no correction for late discovery, if anything."""
    if model.smooths or model.request.spec.has_causes:
        return "a smooth" if model.smooths else "causes of failure"
    return None if model.random.is_intercepts else "a random slope"


def unseen_days(model: Model, study: Study) -> Array:
    """For each nest, the days from the start of its curve to its first interval."""
    return study.column("age")[study.first_intervals] - model.laying_age


def entry_blocks(model: Model, study: Study, spans: Spans) -> list[Block]:
    """Blocks that give a nest's first interval the log probability of its living to be found."""
    lived, first = unseen_days(model, study), study.first_intervals
    if names := list(study.column("unit")[first[~(lived >= 0)]]):
        raise FitError(
            f"{keyword('late_entry', True)} counts a nest's life from age {model.laying_age:g}, but the "
            "age when found is "
            f"missing or lower for {counted(len(names), 'nest')} ({listing(names, 5)}). "
            "Give every nest an age, counted from laying.",
            code="no_ages",
        )
    late, lived = first[lived > 0], lived[lived > 0]
    if not len(late):
        return []
    before = spans.take(late).shifted(-lived, lived)
    if "visited" in before.core:
        before = before.with_core(visited=np.zeros(len(before)))
    try:
        return [
            Block(
                Method(part.stage, "log_mean"),
                (),
                model.channels(part, part.stage.mean_inputs),
                late[part.rows],
            )
            for part in model.parts(before)
        ]
    except NestglmError as error:
        raise type(error)(
            f"{keyword('late_entry', True)} needs the covariates on the days before each nest was found. {error}",
            code=error.code,
        ) from None
