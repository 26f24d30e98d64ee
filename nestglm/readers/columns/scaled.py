"""Ages and days that can't be days, having been centred, scaled or counted in weeks."""

import numpy as np

from nestglm.arrays import Array
from nestglm.readers.problems import Fix, Reading

_FEW_UNITS = 8
_FEWEST_VALUES = 4
_SAMPLE = 100_000


def refuse_unlike_days(reading: Reading, rows: Array, days: Array, unit_of_row: Array | None) -> None:
    """`rows` begin intervals of `days`. Naming a column overrules the doubt, unless it is plainly standardised."""
    rows, days = rows[:_SAMPLE], days[:_SAMPLE]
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
        text = (
            f"{name} is taken as days, which advance within each interval, but {why}. To use it as a covariate "
            f"that is held fixed, give {role}=False; better still, give the days themselves."
        )
        cures = [Fix(f"{name} is not in days", {role: False})]
        if is_standardised:
            reading.refuse_table(text, *cures)
        elif role in reading.options:
            reading.note_table(text)
        else:
            reading.refuse_table(text, *cures, Fix(f"{name} is in days after all", {role: name}))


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
