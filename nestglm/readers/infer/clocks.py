"""Whether ages and days are in days, and where in each interval they were taken."""

import numpy as np

from nestglm.arrays import Array
from nestglm.keywords import option
from nestglm.readers.infer.draft import Draft
from nestglm.readers.layouts.intervals import SHARES
from nestglm.readers.problems import Reading
from nestglm.readers.questions import Choice, Question

_FEW_UNITS = 8
_FEWEST_VALUES = 4
_SAMPLE = 100_000


def doubt_clocks(draft: Draft, reading: Reading) -> None:
    """Naming a column overrules the doubt, unless it is plainly standardised."""
    if reading.intervals is None:
        return
    rows, days = reading.intervals.rows[:_SAMPLE], reading.intervals.days[:_SAMPLE]
    unit_of_row = None if reading.units is None else reading.units.codes
    is_brood = reading.layout.name == "broods"
    if is_brood:
        # The intervals of broods come from their ages, so only dates can contradict those.
        dates = reading.dates.get(reading.roles.get("date", ""))
        days = np.full(len(rows), np.nan) if dates is None else np.diff(dates[rows], append=np.nan)
    for role in ("age", "day", "age_found", "age_day1", "initiation"):
        name = reading.roles.get(role)
        if name is None or reading.meanings.get(name, "day numbers") != "day numbers" or not len(rows):
            continue
        column = reading.table.numbers(name)
        values = column[:_SAMPLE][~np.isnan(column[:_SAMPLE])]
        if len(np.unique(values)) < _FEWEST_VALUES:
            continue
        is_standardised = (
            _is_finer(values, 0.5) and values.min() < 0 and abs(values.mean()) < 1 and values.std() < 1.5
        )
        pace = None
        if unit_of_row is not None and role in ("age", "day"):
            pace = _pace(column[rows], days, unit_of_row[rows])
        span = f"from {values.min():.3g} to {values.max():.3g}"
        if is_standardised or (not is_brood and role != "age_day1" and _is_centred(values)):
            why = f"it is centred on 0 ({span})"
        elif pace is not None and not 0.5 < pace < 2:
            why = f"it moves by {pace:.2g} a day from one visit to the next"
        elif pace is None and _is_narrow(values, role, None if is_brood else days):
            why = f"it runs only {span}"
        else:
            continue
        text = f"{name} is taken as days, which advance within each interval, but {why}."
        if role in draft.given and not is_standardised:
            draft.note(
                f"{text} To hold it fixed, as a covariate, give {option(role, False)}.",
                "not_in_days",
                column=name,
            )
            continue
        choices = [Choice(f"{name} is not in days, and is a covariate that is held fixed", {role: False})]
        choices += [Choice(f"{name} is in days after all", {role: name})] * (not is_standardised)
        draft.ask_columns(f"{text} Is it in days?", "not_in_days", [role], choices)


def settle_where_taken(draft: Draft, reading: Reading) -> bool:
    """`at=`, by the steps between a unit's intervals. True if they leave only the middle or the end."""
    if reading.intervals is None or reading.units is None:
        return False
    rows, days, at = reading.intervals.rows, reading.intervals.days, draft.given.get("at", "start")
    same = np.diff(reading.units.codes[rows]) == 0
    before, after, verdicts = days[:-1][same], days[1:][same], {}
    for role in ("age",) if "until" in reading.roles else ("day", "age"):
        if (name := reading.roles.get(role)) and same.any():
            steps = np.diff(reading.dates.get(name, reading.table.numbers(name))[rows])[same]
            fits = {
                w: np.mean(np.abs(steps - (1 - s) * before - s * after) < 1e-6) for w, s in SHARES.items()
            }
            best = max(fits, key=lambda where: (fits[where], where == at))
            if fits[best] > 0.5 and len(set(fits.values())) > 1:
                verdicts[name] = (
                    best,
                    fits[best] >= 0.95 and np.count_nonzero(before != after) >= _FEWEST_VALUES,
                )
    for name, (best, is_sure) in verdicts.items():
        if best == at:
            continue
        reason = f"from one interval to the next, {name} moves as if taken at the {best} of each"
        if "at" in draft.given:
            draft.note(f"{reason}, not the {at}. Check {option('at', at)}.", "taken_elsewhere", column=name)
        elif is_sure and all(other == best for other, _ in verdicts.values()):
            draft.take("at", best, "evidence", reason)
            draft.note(f"{reason}, and is read so.", "taken_elsewhere", "info", column=name)
            return True
        else:
            choices = tuple(Choice(f"they were taken at the {where}", {"at": where}) for where in SHARES)
            text = f"{draft.table.source}: {reason}. Where in each interval were its age and day taken?"
            keywords = ("at", *(role for role in ("age", "day") if role not in draft.given))
            draft.ask(
                Question(text, keywords, choices=choices, code="taken_elsewhere", needed=("at",)),
                "taken_elsewhere",
            )
    return False


def _is_finer(values: Array, step: float) -> bool:
    """Whether most values are no multiples of `step`."""
    return bool(np.mean(values % step != 0) > 0.5)


def _is_centred(values: Array) -> bool:
    return _is_finer(values, 1) and bool(abs(values.mean()) < 0.25 * values.std())


def _is_narrow(values: Array, role: str, days: Array | None) -> bool:
    """Whether the values lie within a few units, and less than an interval lasts."""
    width = np.ptp(values)
    if role not in ("age", "day"):
        # All nests may well be found young.
        return bool(width <= 1)
    if days is None:
        return bool(width <= _FEW_UNITS) and _is_finer(values, 0.5)
    longer = np.mean(days >= width)
    return bool(
        width <= _FEW_UNITS and (longer > 0 if _is_finer(values, 0.5) else role == "age" and longer > 0.5)
    )


def _pace(values: Array, days: Array, unit: Array) -> float | None:
    """How far the values move in a day over a unit's successive intervals, wherever in each they were taken."""
    steps, shorter, longer = np.diff(values), np.fmin(days[1:], days[:-1]), np.fmax(days[1:], days[:-1])
    known = (unit[1:] == unit[:-1]) & ~np.isnan(steps) & (shorter > 0)
    if np.count_nonzero(steps[known] > 0) < _FEWEST_VALUES:
        return None
    paces = steps[known] / np.clip(steps[known], shorter[known], longer[known])
    # Gaps between intervals would raise a mean, and rounding to weeks would bring a median to 0.
    return float(np.median(paces) or paces.mean())
