"""Models that are one fit written in several ways, and so take one weight between them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from nestglm.errors import listing
from nestglm.notes import Note
from nestglm.results.fit import Fit
from nestglm.selection.nesting import is_same_model

_SAME_DEVIANCE = 1e-4


@dataclass(frozen=True)
class Repeats:
    """`original` names the first holder of the weight, for each model that has a twin.

    `shares` has the part of that weight which each takes, and it is 0 for a mere repeat.
    """

    original: dict[str, str]
    shares: dict[str, float]
    notes: list[Note]

    @classmethod
    def among(cls, fits: Mapping[str, Fit], shared: bool) -> "Repeats":
        """The first of a kind takes the weight. If it is `shared`, those with the fewest terms divide it."""
        original, shares, rivals = dict[str, str](), dict[str, float](), dict[tuple[str, ...], None]()
        for names in _same_fits(fits):
            terms = {name: _terms(fits[name]) for name in names}
            fewest = min(map(len, terms.values()))
            holders = [name for name in names if len(terms[name]) == fewest] if shared else names[:1]
            original |= dict.fromkeys(names, holders[0])
            shares |= {name: (name in holders) / len(holders) for name in names}
            held = [terms[name] for name in holders]
            if differing := set.union(*held) - set.intersection(*held):
                rivals[tuple(sorted(label for _, label in differing))] = None
        notes = [
            Note(
                f"The data can't tell {listing(labels)} apart, so the models that differ only in these share one "
                "weight equally. Keep the term that you mean.",
                "terms_not_separable",
                terms=labels,
            )
            for labels in rivals
        ]
        if repeats := [name for name, share in shares.items() if not share]:
            pairs = listing([f"'{name}' is the same model as '{original[name]}'" for name in repeats], 3)
            text = f"A model that is there twice takes weight only once: {pairs}."
            notes.append(Note(text, "repeated_model", models=repeats))
        return cls(original, shares, notes)


def _same_fits(fits: Mapping[str, Fit]) -> list[list[str]]:
    by_size = defaultdict[float, list[tuple[float, list[str]]]](list)
    for name, fit in fits.items():
        if fit.converged:
            earlier, deviance = by_size[fit.n_params], fit.deviance
            alike = (names for known, names in earlier if abs(known - deviance) < _SAME_DEVIANCE)
            twins = next((own for own in alike if is_same_model(fits[own[0]]._solution, fit._solution)), None)
            if twins is None:
                earlier.append((deviance, [name]))
            else:
                twins.append(name)
    return [names for kinds in by_size.values() for _, names in kinds if len(names) > 1]


def _terms(fit: Fit) -> set[tuple[str, str]]:
    return {(name, term.label) for name, side in fit._solution.request.sides.items() for term in side.terms}
