"""From a quantity under each of some fits to one table of estimates, with confidence intervals and notes."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.confidence import critical_t, critical_z
from nestglm.errors import NestglmError, counted, one_of
from nestglm.fitting.combinations import not_combinable
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.estimates import (
    Estimates,
    Members,
    convergence_notes,
    pooled,
    result_frame,
    weighty,
    with_limits,
    within_range,
)
from nestglm.prediction.profile import why_no_profile, with_profile_limits
from nestglm.prediction.quantity import Quantity
from nestglm.prediction.queries import Query
from nestglm.spelling import keyword

Make = Callable[[Solution], Quantity]


class Estimator:
    """A fit (one member of weight 1), or a weighted set of them.

    Every prediction is a `Quantity`, so a bootstrap or a posterior has them all once it overrides `_estimate`.
    """

    _c_hat = 1.0

    @property
    def _members(self) -> Members:
        raise NotImplementedError

    def _result(
        self,
        query: Query,
        make: Make,
        alpha: float,
        limits: str = "wald",
        then: Callable[[Estimates], Estimates] | None = None,
    ) -> pd.DataFrame:
        heavy, found = {id(solution) for _, solution in weighty(self._members)}, list[Sequence[str]]()

        def noting(solution: Solution) -> Quantity:
            quantity = make(solution)
            # The list itself is kept, since evaluating may add to it.
            found.append(quantity.notes if id(solution) in heavy else ())
            return quantity

        critical_z(alpha)
        profile = one_of("limits", limits, ("wald", "profile")) == "profile"
        if profile and (other := self._why_no_profile()):
            raise not_combinable(keyword("limits", "profile"), other, "Leave it out.")
        estimates = self._estimate(noting, alpha, profile)
        notes = [*self._notes(), *query.notes, *chain(*found)]
        grid = query.grid if query.shown is None else query.shown
        return result_frame(grid, estimates if then is None else then(estimates), notes, query.remarks)

    def _notes(self) -> list[str]:
        """Those that go with every result."""
        return convergence_notes(self._members)

    def _why_no_profile(self) -> str | None:
        return next(filter(None, (why_no_profile(solution) for _, solution in weighty(self._members))), None)

    def _estimate(self, make: Make, alpha: float, profile: bool) -> Estimates:
        members, z = self._members, critical_z(alpha)
        if len(members) == 1 and self._c_hat == 1:
            return self._own_limits(make(members[0][1]), alpha, profile)[0]
        heavy, results = {id(solution) for _, solution in weighty(members)}, {}
        for position, (_, solution) in enumerate(members):
            try:
                quantity, is_heavy = make(solution), id(solution) in heavy
                own, profiled = (
                    self._own_limits(quantity, alpha, profile) if is_heavy else (quantity.wald(alpha), False)
                )
            except NestglmError:
                # A model of no weight does not stop the others.
                if id(solution) in heavy:
                    raise
            else:
                # A profile's limits have c_hat in them already, and pooling puts it in again.
                sides = np.abs(np.array(own[2:]) - own.estimate) / (
                    z * np.where(profiled, np.sqrt(self._c_hat), 1)
                )
                extra = np.broadcast_arrays(own.se, profiled, critical_t(alpha, quantity.df) / z)[1:]
                results[position] = np.vstack([own.estimate, own.se, *sides, *extra])
            if len(members) > 1:
                solution.problem.release()
        absent = np.full(np.shape(next(iter(results.values()))), np.nan)
        stacked = np.array([results.get(position, absent) for position in range(len(members))])
        estimates, errors, below, above, profiled, widening = stacked.swapaxes(0, 1)
        mean, se, critical = self._pool(estimates, errors, alpha)
        widening = np.average(
            np.nan_to_num(widening, nan=1), axis=0, weights=[weight for weight, _ in members]
        )
        found = with_limits(mean, se, critical * widening, quantity.scale)
        if not (rows := (profiled == 1).any(axis=0)).any():
            return found
        # On each side, each model's distance to its own limit stands in for its standard error.
        lower, upper = (np.multiply(*self._pool(estimates, side, alpha)[1:]) for side in (below, above))
        ends = np.where(rows, [mean - lower, mean + upper], found[2:])
        return within_range(Estimates(mean, se, *ends), quantity.scale)

    def _own_limits(self, quantity: Quantity, alpha: float, always: bool) -> tuple[Estimates, Array]:
        """One fit's estimates, and which rows have profile limits."""
        wald, solution = quantity.wald(alpha), quantity.solution
        rows = ~np.isnan(wald.estimate) & np.logical_not(quantity.withheld | quantity.is_certain)
        rows &= (np.isnan(wald.se) | always) & (solution.converged and not why_no_profile(solution))
        if not rows.any():
            return wald, rows
        if bounded := int((rows & np.isnan(wald.se)).sum()):
            quantity.notes.append(
                Note(
                    f"There is no standard error in {counted(bounded, 'row')}, where a coefficient is on a boundary or "
                    "not determined, as when a level has no losses. The confidence interval there is from the profile "
                    "likelihood.",
                    "profile_limits",
                    rows=bounded,
                )
            )
        return with_profile_limits(quantity, wald, rows, alpha, self._c_hat), rows

    def _pool(self, estimates: Array, errors: Array, alpha: float) -> tuple[Array, Array, Array | float]:
        """From the members' rows: their mean, its standard error, and how many of those the limits lie away."""
        weights = [weight for weight, _ in self._members]
        return *pooled(weights, estimates, errors, self._c_hat), critical_z(alpha)
