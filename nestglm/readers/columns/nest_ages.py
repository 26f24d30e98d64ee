"""A nest's age, from whichever column gives it."""

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.readers.columns.dates import dates_in
from nestglm.readers.columns.seasons import Seasons
from nestglm.readers.problems import Reading
from nestglm.tables.cells import name_key

_SOURCES = ("age", "age_day1", "age_found", "initiation")


def choose_age_column(reading: Reading) -> None:
    """Settle, before dates are read, whether an initiation date is needed. If not, it is a covariate."""
    named = [role for role in _SOURCES if reading.options.get(role)]
    if len(named) > 1:
        reading.refuse_table(f"{listing([role + '=' for role in named])} each give the age. Name only one.")
    if named:
        unused = [role for role in _SOURCES if role not in named]
    else:
        unused = ["initiation"] if any(role in reading.roles for role in _SOURCES[:-1]) else []
    if not named and "initiation" in reading.roles and _is_no_initiation(reading):
        unused.append("initiation")
    for role in unused:
        reading.roles.pop(role, None)


def _is_no_initiation(reading: Reading) -> bool:
    """A column that is only named somewhat like the start of laying must also come shortly before the visits."""
    roles, name = reading.roles, reading.roles["initiation"]
    main = roles.get("found") or roles.get("date") or roles.get("ended")
    if main is None or name_key(name) in reading.layout.ranks["initiation"]:
        return main is None
    theirs, ours = (dates_in(reading.table, column, reading.options)[0] for column in (name, main))
    if theirs is None or ours is None or theirs.on_calendar != ours.on_calendar:
        return True
    start, visit = theirs.by_role["date"], ours.by_role["date"]
    known = ~np.isnan(visit - start)
    age = (visit - start)[known]
    # Centred dates would make every nest old, and scaled ones would hardly vary.
    if (
        len(age) < 2
        or np.mean((age > -10) & (age < 150)) < 0.9
        or age.min() > 60
        or start[known].std() < 0.2 * visit[known].std()
    ):
        return True
    reading.note_table(
        f"ages are counted from {name}. If that is not when each nest began, give initiation=False."
    )
    return False


def dates_of_age_zero(
    reading: Reading, dates: Array, found: Array, initiation: Array | None, seasons: Seasons
) -> Array | None:
    """By each row's account, the date on which its nest was 0 days old; None if no column says."""
    zero = {}
    if "age" in reading.roles:
        zero["age"] = dates - reading.numbers("age")
    if "age_day1" in reading.roles:
        zero["age_day1"] = seasons.origin + 1 - reading.numbers("age_day1")
    if "age_found" in reading.roles:
        zero["age_found"] = found - reading.numbers("age_found")
    if initiation is not None:
        zero["initiation"] = initiation
    if seasons.on_calendar and "age_day1" in zero and "season_start" not in reading.options:
        # Which date the user counted as day 1 is not known, so any other source is safer.
        if len(zero) > 1:
            del zero["age_day1"]
        else:
            reading.note_table(
                f"{reading.roles['age_day1']} is taken as the age on {seasons.start}, the first date in the "
                "data. If your day 1 is another date, give it as season_start=."
            )
    if not zero:
        return None
    (role, chosen), *others = zero.items()
    for other, theirs in others:
        name, other_name = reading.roles[role], reading.roles[other]
        reading.note(
            np.abs(chosen - theirs) > 1e-6,
            f"{name} and {other_name} give different ages, and {name} is used. "
            f"For the other, give {other}={other_name!r}.",
        )
        chosen = np.where(np.isnan(chosen), theirs, chosen)
    return chosen
