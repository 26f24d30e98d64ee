"""Readings that would work where the one asked for does not. Each is tried before it is proposed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nestglm.errors import DataError, counted
from nestglm.readers.attempts import Attempt, attempt
from nestglm.readers.guesses import guessed_readings
from nestglm.readers.problems import Fix
from nestglm.readers.roles import ROLES
from nestglm.study.study import Study
from nestglm.tables.table import Table

Proposal = tuple[str, Mapping[str, Any]]

# Ends the case of a reading that the binomial family alone can't fit.
RISING = " (some counts rise, as when young are missed)"
_MOST_PROPOSALS = 4
_MOST_TRIES = 40
# Large tables get fewer tries, so that a refusal takes only a few times as long as a reading.
_ROWS_TO_TRY = 2_000_000


def refusal(table: Table, given: Mapping[str, Any], failed: Attempt) -> DataError:
    """The attempt's error, ending in the keywords that would work."""
    proposals = propose(table, given, failed)
    error = DataError(
        "\n".join([str(failed.error), *(in_keywords(each, given) for each in proposals)]),
        code=getattr(failed.error, "code", None),
    )
    error.proposals = proposals
    return error


def in_keywords(proposal: Proposal, given: Mapping[str, Any]) -> str:
    case, changes = proposal
    changes = dict(changes)
    steps = [f"use read_{changes.pop('layout')}"] if "layout" in changes and "layout" in given else []
    steps += [f"leave out {name}=" for name, value in changes.items() if value is None]
    if keywords := ", ".join(f"{name}={value!r}" for name, value in changes.items() if value is not None):
        steps.append(f"give {keywords}")
    return f"{case}, {' and '.join(steps)}"


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in {**given, **changes}.items() if value is not None}


def propose(table: Table, given: Mapping[str, Any], failed: Attempt) -> list[Proposal]:
    """Follow each cure, and the cures of whatever it then meets, until the table is read."""
    search = _Search(
        table, given, min(_MOST_TRIES, max(3, _ROWS_TO_TRY // max(len(table), 1))), [dict(given)]
    )
    search.follow(failed, given, [])
    return search.found


@dataclass
class _Search:
    table: Table
    given: Mapping[str, Any]
    tries_left: int
    tried: list[dict[str, Any]]
    found: list[Proposal] = field(default_factory=list)
    # Once a reading keeps every row and column, none that skips rows is worth proposing.
    has_whole: bool = False

    def follow(self, failed: Attempt, options: Mapping[str, Any], cases: list[str]) -> None:
        """Try the cures of the first problem that has any; failing those, other layouts; and then skipping."""
        reading, before = failed.reading, len(self.found)
        problems = sorted(reading.problems, key=lambda p: (len(p.positions) > 0, p.skippable is not None))
        for cure in next((problem.cures for problem in problems if problem.cures), ()):
            self._try(cure, options, cases)
        is_doubtful = any(p.doubts_layout or 2 * len(p.positions) > len(self.table) for p in problems)
        if is_doubtful and len(self.found) == before and self.tries_left:
            for cure in guessed_readings(self.table, reading.options):
                self._try(cure, options, cases)
        if reading.can_skip and not self.has_whole and (len(self.found) == before or not cases):
            self._try(Fix("", {"bad_rows": "skip"}), options, cases)

    def _try(self, cure: Fix, options: Mapping[str, Any], cases: list[str]) -> None:
        wanted = changed(options, cure.options)
        if (
            not self.tries_left
            or len(self.found) == _MOST_PROPOSALS
            or any(not _changes(t, wanted) for t in self.tried)
        ):
            return
        self.tried.append(wanted)
        self.tries_left -= 1
        cases = list(dict.fromkeys(filter(None, [*cases, cure.case])))
        try:
            outcome = attempt(self.table, wanted)
        except DataError:
            return  # the cure's keywords don't go with the user's
        if outcome.study is None:
            self.follow(outcome, wanted, cases)
        elif not cases or self._is_believable(outcome.study, outcome, cure):
            changes = _changes(self.given, wanted)
            self.found.append((_case(cases, outcome) + RISING * has_gains(outcome.study), changes))
            drops_column = any(value is False and role in ROLES for role, value in changes.items())
            self.has_whole |= not outcome.skips.rows and not drops_column

    def _is_believable(self, study: Study, outcome: Attempt, cure: Fix) -> bool:
        """A guess is a wrong one if most nests contradict it, or if it explains every loss away."""
        if not study.losses and (self.found or outcome.skips.rows or "alive" in cure.options):
            return False
        return "bad_rows" in self.given or outcome.skips.units <= study.n_units


def has_gains(study: Study) -> bool:
    return bool((study.column("k") > study.column("n")).any())


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Frames can't be compared, but no cure changes one."""
    differing = (name for name in {**new, **old} if old.get(name) is not new.get(name))
    return {name: new.get(name) for name in differing if repr(old.get(name)) != repr(new.get(name))}


def _case(cases: list[str], outcome: Attempt) -> str:
    skipped = ""
    if outcome.study is not None and (units := outcome.skips.units):
        unit = outcome.study.unit_name
        skipped = f"{counted(units, unit)} of {units + outcome.study.n_units:,} for impossible rows"
    if not cases:
        return f"To leave out {skipped}"
    return f"If {', and '.join(cases)}" + f" (leaving out {skipped})" * bool(skipped)
