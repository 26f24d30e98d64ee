"""A nest's age, from whichever column gives it."""

import numpy as np

from nestglm.arrays import Array
from nestglm.keywords import option
from nestglm.readers.columns.seasons import Seasons
from nestglm.readers.problems import Reading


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
                f"data. If your day 1 is another date, give it as {option('season_start')}.",
                code="day_one_assumed",
            )
    if not zero:
        return None
    (role, chosen), *others = zero.items()
    for other, theirs in others:
        name, other_name = reading.roles[role], reading.roles[other]
        reading.note(
            np.abs(chosen - theirs) > 1e-6,
            f"{name} and {other_name} give different ages, and {name} is used. "
            f"For the other, give {option(other, other_name)}.",
            code="ages_disagree",
        )
        chosen = np.where(np.isnan(chosen), theirs, chosen)
    return chosen
