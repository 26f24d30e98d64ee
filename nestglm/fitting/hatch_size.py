"""Each brood's size at hatching: counted if it was, and otherwise expected under a first fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import FormulaError
from nestglm.fitting.assembly import Model
from nestglm.fitting.quantities import LogProbability
from nestglm.fitting.request import Request
from nestglm.model.specification import EGGS
from nestglm.study.spans import Spans
from nestglm.study.study import Study


class NearestCounts(NamedTuple):
    """For each brood, the count that says most about its size at hatching, with its age and interval."""

    alive: Array
    age: Array
    row: Array

    @classmethod
    def of(cls, study: Study) -> "NearestCounts":
        counts, first = study.counts().dropna(), study.first_intervals
        unit = pd.Index(study.column("unit")[first]).get_indexer(counts["unit"])
        age, alive = (counts[name].to_numpy(float)[unit >= 0] for name in ("age", "count"))
        unit = unit[unit >= 0]
        # Hatching day first, then the last egg count, then the first count of young.
        order = np.lexsort((np.abs(age), age > 0, unit))
        best = order[np.r_[True, np.diff(unit[order]) > 0]]
        # Covariates come from the brood's last interval to start before hatching, or else from its first.
        before = np.bincount(study.unit_codes, study.column("age") < 0).astype(np.intp)
        return cls(alive[best], age[best], first + np.maximum(before - 1, 0))

    @property
    def all_seen(self) -> bool:
        return bool((self.age == 0).all())

    def expected(self, spans: Spans, model: Model, theta: Array) -> Array:
        """Each brood's size at hatching, under a model that does not itself use it."""
        unseen = np.flatnonzero((self.age != 0) & (self.alive > 0))
        sizes, age = self.alive.copy(), self.age[unseen]
        if len(unseen):
            nearest = spans.take(self.row[unseen])
            between = nearest.shifted(np.minimum(age, 0) - nearest.core["age"], np.abs(age))
            sizes[unseen] *= np.exp(-np.sign(age) * LogProbability(model, between).values(theta))
        return sizes


def without_hatch_size(request: Request, spans: Spans) -> Request | None:
    """The same model without its `hatch_size` terms, or None if it has none."""
    users = [name for name, used in request.variables(spans).items() if "hatch_size" in used]
    if not users or "hatch_size" in spans.covariates:
        return None
    if any(name.startswith(EGGS) for name in users) or (
        request.spec.eggs is None and (spans.core["age"] < 0).any()
    ):
        raise FormulaError(
            "hatch_size can't explain the survival of eggs, since it is the result of it. Give the eggs a "
            "stage of their own, such as 'clutch.alpha ~ 1', and use hatch_size for the young.",
            code="hatch_size_for_eggs",
        )
    reduced = {}
    for name in users:
        side = request.sides[name]
        terms = [t for t in side.terms if "hatch_size" not in side.term_variables(t, spans, request.scope)]
        reduced[name] = side.with_terms(terms)
        if "hatch_size" in reduced[name].variables(spans, request.scope):
            raise FormulaError(
                f"{name}: hatch_size can be a term, but not part of an offset.",
                code="hatch_size_in_offset",
                parameter=name,
            )
    return request.with_sides(reduced)
