"""The logistic-exposure layout: a row an interval."""

import numpy as np

from nestglm.arrays import Array
from nestglm.readers.columns.dates import Dates, read_dates
from nestglm.readers.columns.fate_guesses import Clues
from nestglm.readers.columns.fates import (
    FAILED,
    UNKNOWN,
    code_cures,
    code_for_failure,
    is_coded,
    is_told,
    read_states,
)
from nestglm.readers.columns.ids import last_rows, parting_cures
from nestglm.readers.columns.seasons import find_seasons
from nestglm.readers.guesses import WEEK
from nestglm.readers.layouts.assemble import assemble
from nestglm.readers.layouts.units import Intervals, Units, gather, unit_frequencies
from nestglm.readers.problems import Fix, Reading
from nestglm.readers.profile import starting_counts
from nestglm.study.study import Study
from nestglm.tables.cells import name_key

# How far through its interval a row's age and day were taken.
_SHARE = {"start": 0.0, "middle": 0.5, "end": 1.0}
_FEWEST_STEPS = 20


def intervals_study(reading: Reading) -> Study:
    dates = read_dates(reading, ("day", "until"))
    days = _lengths(reading, dates)
    n, k = _outcomes(reading)
    reading.record_losses(np.fmax(n - k, 0))
    reading.refuse(
        (days == 0) & (k != n) & (k >= 0),
        f"{reading.roles.get('exposure', 'the length')} is 0, so there is no day on which the loss could have "
        "happened. Give the days between the two visits.",
    )
    day = dates.by_role.get("day")
    age = reading.numbers("age") if "age" in reading.roles else None

    ids, units = None, Units(np.ones(len(days), dtype=bool))
    if "id" in reading.roles:
        clocks = [clock for clock in (day, age) if clock is not None and not np.isnan(clock).any()]
        time = clocks[0] if clocks else np.arange(len(days), dtype=float)
        order, units, ids = gather(reading, time, day if dates.on_calendar and time is day else None)
        if not clocks:
            # With nothing to order them by, a nest's failure is its last interval wherever it was listed.
            again = np.lexsort([(k == 0)[order], units.codes])
            reading.keep(again)
            order = order[again]
        days, n, k = days[order], n[order], k[order]
        day, age = (None if clock is None else clock[order] for clock in (day, age))
    freq = unit_frequencies(reading, units)

    reading.note((days == 0) & (k == n), "the interval has no exposure, and is left out.")
    reading.note(n == 0, "none was alive at the start, so the interval is left out.")
    kept = (days > 0) & (n > 0) & (k >= 0) & (freq > 0)
    earlier, later = units.pairs(kept)
    if not (n > 1).any() and (after := k[earlier] == 0).any():
        name = reading.roles["survived"]
        is_open = is_coded(reading, "survived") and not is_told(reading)
        repeating = np.unique(units.codes[later[after]])
        reading.refuse(
            units.mask(later[after]),
            f"the nest had failed in another interval. Check that {name} is not coded "
            "the other way round (failed=[1] says that 1 is failure), that it gives the outcome of each interval "
            "and not the nest's final fate, and that each nest has its own id.",
            cures=[*parting_cures(reading), *code_cures(name, 1) * is_open],
            # If most nests that fail go on, the fault is the column's.
            may_skip=bool(len(repeating) <= max(2, len(np.unique(units.codes[kept & (k == 0)])) / 2)),
        )
    for role, clock in (("day", day), ("age", age)):
        if clock is not None:
            _check_where_taken(reading, role, clock, days, earlier, later)
    if (
        len(earlier) >= _FEWEST_STEPS
        and np.mean(days[later] > days[earlier]) > 0.95
        and "exposure" in reading.roles
    ):
        reading.note_table(
            f"{reading.roles['exposure']} rises from each of a nest's rows to the next, yet is taken as the length of "
            "each interval. If it is a running total, survival is too high: give the days since the visit before."
        )
    if not len(earlier) and not (n > 1).any() and "exposure" in reading.roles:
        _note_a_row_a_nest(reading, days[kept], k[kept], freq[kept])
    share = _SHARE[reading.options.get("at", "start")]
    day, age = (None if clock is None else clock - share * days for clock in (day, age))
    start = np.full(len(days), np.nan) if day is None else day
    seasons = find_seasons(
        reading, dates.on_calendar, np.append(start, start + days), units.first_known(start)
    )
    rows = np.flatnonzero(kept)
    intervals = Intervals(
        rows,
        n[rows],
        k[rows],
        days[rows],
        freq[rows],
        age=None if age is None else age[rows],
        day=None if day is None else (day - seasons.origin)[rows],
    )
    return assemble(reading, intervals, seasons, ids, units)


def _lengths(reading: Reading, dates: Dates) -> Array:
    roles = reading.roles
    if "until" in roles and "day" in roles and not reading.options.get("exposure"):
        roles.pop("exposure", None)
        reading.require_filled("day")
        reading.require_filled("until")
        days = dates.by_role["until"] - dates.by_role["day"]
        reading.refuse(days < 0, f"{roles['until']} is before {roles['day']}. Correct one of the dates.")
        if reading.options.get("at", "start") != "start":
            reading.refuse_table(
                "with until=, day is each interval's start. Leave out at=.", Fix("it is", {"at": None})
            )
        return days
    return reading.days("exposure")


def _note_a_row_a_nest(reading: Reading, days: Array, k: Array, freq: Array) -> None:
    """Such rows are more often whole histories than single intervals."""
    lost = k == 0
    if not lost.any() or not (
        "id" in reading.roles or (days[lost] % 1 == 0.5).any() or np.median(days) > WEEK
    ):
        return
    exposure, survived = reading.roles["exposure"], reading.roles["survived"]
    reading.note_table(
        f"no nest has two rows, yet each row is taken as one interval between visits, with a failure on any of its "
        f"days. If {exposure} is Mayfield's exposure, which ends at the failure, daily survival is "
        f"{1 - freq[lost].sum() / (freq @ days):.6f}: to read the rows as outcomes, give days={exposure!r} and "
        f"fate={survived!r}."
    )


def _outcomes(reading: Reading) -> tuple[Array, Array]:
    """The number alive at each interval's start and end, with NaN where that is not known."""
    name, options = reading.roles["survived"], reading.options
    code = code_for_failure(name)
    n = np.ones(len(reading.table))
    if "n" in reading.roles:
        reading.require_filled("n")
        n = reading.counts("n")
    says_survivors = "survived" in options or code == "0" or name_key(name) == "k"
    whole_nests = Fix("each row is a whole nest", {"n": False})
    if "n" not in options and "n" not in reading.roles and not is_told(reading):
        _refuse_counts_without_n(reading)
    if (n > 1).any():
        if not says_survivors or "failed" in options:
            reading.refuse_table(
                f"{reading.roles['n']} is taken as the number alive at the start, so a column must count "
                "the survivors: name it with survived=, and leave out failed=. If each row is a whole nest, "
                "give n=False.",
                Fix(f"{name} counts the survivors", {"survived": name, "failed": None}),
                whole_nests,
            )
            reading.stop_if_refused()
        reading.require_filled("survived")
        k = reading.counts("survived")
        if "n" not in options and not (k > 1).any():
            reading.refuse_table(
                f"{name} is never above 1, so {reading.roles['n']} may not be the number alive at the start. "
                f"If it is, give n={reading.roles['n']!r}; if each row is a whole nest, give n=False.",
                Fix(f"{reading.roles['n']} is the number alive at the start", {"n": reading.roles["n"]}),
                whole_nests,
            )
        return n, k
    if not is_told(reading) and not says_survivors and code is None and is_coded(reading, "survived"):
        cures = [Fix(f"1 in {name} means survived", {"failed": [0]}), *code_cures(name, 1)]
        reading.refuse_table(
            f"in this layout {name} can be coded either way. If 1 means that the nest survived the interval, "
            f"give survived={name!r}; if 1 means that it failed, give failed=[1].",
            # Most intervals are survived.
            *(cures if np.mean(reading.table.numbers(name) == 0) < 0.7 else cures[::-1]),
        )
        reading.stop_if_refused()
    if "survived" in options and code == "1" and not is_told(reading) and is_coded(reading, "survived"):
        reading.refuse_table(
            f"survived={name!r} names a column that sounds like failures. Say which code is failure, "
            "as failed=[1] or failed=[0].",
            *code_cures(name, 1, 0),
        )
    states = read_states(
        reading, "survived", code or "0", lambda: Clues(last_rows(reading), np.zeros(len(n)))
    )
    reading.note(states == UNKNOWN, "the outcome is not known, so the interval is left out.")
    return n, np.where(states == UNKNOWN, np.nan, states != FAILED)


def _refuse_counts_without_n(reading: Reading) -> None:
    name = reading.roles["survived"]
    if starts := starting_counts(reading.table, name, reading.roles.values()):
        reading.refuse_table(
            f"{name} holds counts above 1, so it needs the number alive at the start of each interval. "
            f"Name that column, as n={starts[0]!r}.",
            *(Fix(f"{name} is what was left of {start}", {"n": start, "survived": name}) for start in starts),
        )
        reading.stop_if_refused()


def _check_where_taken(
    reading: Reading, role: str, clock: Array, days: Array, earlier: Array, later: Array
) -> None:
    """`at=`, against the steps between a unit's intervals."""
    at = reading.options.get("at", "start")
    step = clock[later] - clock[earlier]
    fitting = {
        where: np.count_nonzero(np.abs(step - (1 - share) * days[earlier] - share * days[later]) < 1e-6)
        for where, share in _SHARE.items()
    }
    best = max(fitting, key=fitting.__getitem__)
    name = reading.roles[role]
    if fitting[best] > fitting[at] and 2 * fitting[best] > len(step):
        doubt = (
            f"from one interval to the next, {name} moves as if taken at the {best} of each, not the {at}."
        )
        if "at" in reading.options:
            reading.note_table(f"{doubt} Check at={at!r}.")
        else:
            reading.refuse_table(
                f"{doubt} Give at={best!r}, or at='start' if that is so after all.",
                *(Fix(f"it was taken at the {where}", {"at": where}) for where in (best, "start")),
            )
    elif role == "day" or "day" not in reading.roles:
        overlaps = step < (1 - _SHARE[at]) * days[earlier] + _SHARE[at] * days[later] - 1e-6
        reading.note(
            np.bincount(later[overlaps], minlength=len(days)) > 0,
            f"by {name}, the interval overlaps the one before. Both are kept: remove any entered twice.",
        )
