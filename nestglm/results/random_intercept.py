"""What a fit says about its random intercepts and slopes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nestglm.display import Displayed, Part, note_lines
from nestglm.errors import FitError, listing, suggestion
from nestglm.fitting.profile import profile_limits
from nestglm.fitting.solution import Solution
from nestglm.notes import as_note
from nestglm.prediction.estimates import convergence_notes
from nestglm.results.coefficients import wald_limits

_SPREAD = ("sd", "se", "lower", "upper")
_SHOWN_AT_EACH_END = 4


class _UnknownFactorError(FitError, KeyError):
    __str__ = FitError.__str__


class RandomIntercept(Displayed):
    """The standard deviation on the link scale, with 95% profile limits, and each group's likeliest effect."""

    def __init__(self, solution: Solution, number: int = 0) -> None:
        self._solution, self._number = solution, number
        self._term = term = next(term for term in solution.model.random.terms if number in term.slots)
        self._factor, self._row = (
            solution.problem.factors[term.factor],
            solution.model.rows_of(term)[number - term.first_slot],
        )

    @cached_property
    def group(self) -> str:
        """Its name: `site` for an intercept, and `cover|site` for a slope."""
        return effect_names(self._solution)[self._number]

    @cached_property
    def sd(self) -> float:
        """The standard deviation of the effects among groups, on the scale of the link."""
        return float(self._solution.params[self._row])

    @cached_property
    def se(self) -> float:
        """The standard error of `sd`."""
        return float(self._solution.standard_errors[self._row])

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The fit's notes that concern this effect."""
        own = (
            note
            for note in self._solution.notes
            if as_note(note).fields.get("term") in (self._factor.term, self._term.text)
        )
        return tuple(dict.fromkeys([*convergence_notes([(1, self._solution)]), *own]))

    @cached_property
    def _limits(self) -> tuple[float, float]:
        """They cost a dozen refits, so they wait until they are asked for."""
        if len(self._term.at) == 1:
            return profile_limits(self._solution, self._row, 0.05)
        lower, upper = wald_limits(self._solution, 0.05)[:, self._row]
        return lower, upper

    @cached_property
    def lower(self) -> float:
        """The lower end of the profile confidence interval of `sd`."""
        return self._limits[0]

    @cached_property
    def upper(self) -> float:
        """The upper end of the profile confidence interval of `sd`."""
        return self._limits[1]

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each group's `estimate`, with an `se` that takes the coefficients as known."""
        found = self._solution.effects
        at = found.at[self._number]
        return pd.DataFrame({"estimate": found.in_user_units[at], "se": found.se[at]}, self._factor.labels)

    def __getitem__(self, name: str) -> "RandomIntercept":
        _number_of(name, [self.group])
        return self

    def __iter__(self) -> Iterator[str]:
        return iter([self.group])

    def parts(self) -> Sequence[Part]:
        spread = pd.DataFrame({name: [getattr(self, name)] for name in _SPREAD})
        title = (
            f"Random {'slope' if '|' in self.group else 'intercept'} {self._term.text}, "
            f"{len(self.effects):,} groups"
        )
        return [title, spread, *self._few_effects(), *note_lines(self.notes)]

    def _few_effects(self) -> list[Part]:
        if len(self.effects) <= 3 * _SHOWN_AT_EACH_END:
            return [self.effects]
        ordered = self.effects.sort_values("estimate", kind="stable")
        ends = np.r_[:_SHOWN_AT_EACH_END, -_SHOWN_AT_EACH_END:0]
        return [
            f"The {_SHOWN_AT_EACH_END} lowest and highest effects (.effects has all):",
            ordered.iloc[ends],
        ]


class RandomIntercepts(Displayed, Mapping[str, RandomIntercept]):
    """Several random intercepts and slopes, by name."""

    def __init__(self, solution: Solution) -> None:
        self._names = effect_names(solution)
        self._each = [RandomIntercept(solution, number) for number in range(len(self._names))]
        self.notes = tuple(dict.fromkeys(note for intercept in self._each for note in intercept.notes))

    @classmethod
    def of(cls, solution: Solution) -> "RandomIntercept | RandomIntercepts":
        """A single intercept stands for itself."""
        return RandomIntercept(solution) if len(solution.model.random.sds_at) == 1 else cls(solution)

    def __getitem__(self, name: str) -> RandomIntercept:
        return self._each[_number_of(name, self._names)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getattr__(self, name: str) -> object:
        if name not in (*_SPREAD, "effects", "group"):
            raise AttributeError(name)
        raise AttributeError(
            f"There are {len(self)} random intercepts. Name one, as in fit.random[{self._names[0]!r}].{name}."
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each: its number of groups, and its standard deviation with 95% profile limits."""
        rows = [(len(own.effects), *(getattr(own, name) for name in _SPREAD)) for own in self.values()]
        return pd.DataFrame(rows, pd.Index(self._names, name="intercept"), ["groups", *_SPREAD])

    def parts(self) -> Sequence[Part]:
        title = f"Random effects. Each has its groups' effects, as in fit.random[{self._names[0]!r}].effects"
        return [title, self.to_frame(), *note_lines(self.notes)]


def effect_names(solution: Solution) -> list[str]:
    """Each slot's. Where causes have an effect each, the name ends in the cause, as `site.risk.predation` does."""
    named = [(name, term.owner) for term in solution.model.random.terms for name in term.names]
    return [name + owner * ([other for other, _ in named].count(name) > 1) for name, owner in named]


def _number_of(name: str, names: Sequence[str]) -> int:
    """The columns of an interaction may come in any order."""
    for number, own in enumerate(names):
        if sorted(own.split(":")) == sorted(str(name).split(":")):
            return number
    raise _UnknownFactorError(
        f"There is no random intercept for {name!r}.{suggestion(name, names)} The fit has {listing(names)}.",
        code="unknown_group",
    )
