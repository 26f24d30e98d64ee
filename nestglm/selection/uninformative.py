"""Models that a simpler one, nested in them, outranks (Arnold 2010)."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from nestglm.fitting.request import Request
from nestglm.results.fit import Fit
from nestglm.selection.nesting import is_nested

# A nested model can't fit better, but for the optimiser's error.
_SLACK = 1e-3


class Simpler:
    """Finds, for each fit of a table, the best of the simpler ones that outrank it.

    Most pairs are settled by their terms, since the numerical test of nesting is too slow for a large table.
    With `independent_terms`, no term follows from others, so the terms settle every pair.
    """

    def __init__(self, fits: Mapping[str, Fit], scores: pd.Series, independent_terms: bool) -> None:
        self._names, self._fits, self._independent = list(fits), list(fits.values()), independent_terms
        self._places = {name: place for place, name in enumerate(fits)}
        self._scores = scores[self._names].to_numpy()
        self._sizes = np.array([fit.n_params for fit in self._fits])
        self._deviances = np.array([fit.deviance for fit in self._fits])
        requests = [fit._solution.request for fit in self._fits]
        self._kinds = pd.factorize(pd.Series([_all_but_terms(request) for request in requests]))[0]
        own = [_term_keys(request) for request in requests]
        every = list(set().union(*own))
        self._has = np.array([[key in keys for key in every] for keys in own], bool)
        self._size_of = {
            (kind, row.tobytes()): size
            for kind, row, size in zip(self._kinds, self._has, self._sizes, strict=True)
        }
        self._found: dict[str, str | None] = {}

    def than(self, name: str) -> str | None:
        if name not in self._found:
            self._found[name] = self._search(self._places[name]) if name in self._places else None
        return self._found[name]

    def _search(self, at: int) -> str | None:
        rivals = np.flatnonzero(
            (self._scores < self._scores[at])
            & (self._sizes < self._sizes[at])
            & (self._deviances > self._deviances[at] - _SLACK)
        )
        alike = self._kinds[rivals] == self._kinds[at]
        is_outside = alike & self._has[rivals][:, self._new_terms(at)].any(axis=1)
        for rival, is_alike in zip(rivals[~is_outside], alike[~is_outside], strict=True):
            is_within = is_alike and not (self._has[rival] & ~self._has[at]).any()
            if is_within or is_nested(self._fits[rival]._solution, self._fits[at]._solution):
                return self._names[rival]
        return None

    def _new_terms(self, at: int) -> list[int]:
        """Those that are known not to follow from this model's own, since adding one adds a coefficient."""
        row, found = self._has[at], []
        for term in np.flatnonzero(~row).tolist():
            larger = row | (np.arange(len(row)) == term)
            if (
                self._independent
                or self._size_of.get((self._kinds[at], larger.tobytes()), 0) > self._sizes[at]
            ):
                found.append(term)
        return found


def added_terms(smaller: Fit, larger: Fit) -> str:
    """What the larger model has that the smaller lacks, as it would be written."""
    inner, added = smaller._solution.request.sides, []
    for number, (name, side) in enumerate(larger._solution.request.sides.items()):
        if name not in inner:
            added.append(f"{name} ~ {side}")
            continue
        known = {term.factors for term in inner[name].terms}
        new = [term.label for term in side.terms if term.factors not in known]
        before = str(inner[name].with_terms([]))
        new += [part for part in _summands(str(side.with_terms([]))) if part not in _summands(before)]
        if new:
            added.append(f"{name} ~ " * bool(number) + " + ".join(new))
    return "; ".join(added)


def _summands(text: str) -> list[str]:
    parts = [""]
    for piece in text.split(" + "):
        is_open = parts[-1].count("(") > parts[-1].count(")")
        parts[-1:] = [f"{parts[-1]} + {piece}"] if is_open else [parts[-1], piece]
    return parts[1:]


def _all_but_terms(request: Request) -> str:
    sides = {name: str(side.with_terms([])) for name, side in request.sides.items()}
    return repr((sides, request.family, request.link, request.fixed, request.late_entry))


def _term_keys(request: Request) -> set[Hashable]:
    # A constant of the caller's, as in I(age > k), may differ between two fits with the same text.
    return {
        (name, term.factors, *(repr(value) for key, value in request.scope.items() if key in term.label))
        for name, side in request.sides.items()
        for term in side.terms
    }
