"""Random intercepts and slopes, as a formula writes them."""

from collections.abc import Iterable
from dataclasses import dataclass

from nestglm.expressions.syntax import quoted


@dataclass(frozen=True)
class RandomTerm:
    """Correlated normal effects for each group that `columns` name: an intercept, slopes, or both.

    One that is `shared` is common to all causes of failure.
    """

    columns: tuple[str, ...]
    intercept: bool = True
    slopes: tuple[str, ...] = ()
    shared: bool = False

    @property
    def key(self) -> tuple[object, ...]:
        """The same for every order of its columns and slopes."""
        return frozenset(self.columns), self.intercept, frozenset(self.slopes), self.shared

    @property
    def effects(self) -> str:
        """What stands before the bar."""
        return " + ".join(["1" if self.intercept else "0", *self.slopes])

    def __str__(self) -> str:
        return f"{'shared' * self.shared}({self.effects}|{':'.join(map(quoted, self.columns))})"


def group_term(columns: Iterable[str]) -> str:
    """A random intercept as a formula spells it."""
    return str(RandomTerm(tuple(columns)))
