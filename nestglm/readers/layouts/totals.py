"""A published table: a row a group of nests, with its losses and its days of exposure."""

import numpy as np

from nestglm import limits
from nestglm.readers.columns.ids import unique_ids
from nestglm.readers.columns.seasons import Seasons
from nestglm.readers.layouts.assemble import assemble
from nestglm.readers.layouts.units import Intervals, note_unexposed
from nestglm.readers.problems import Reading
from nestglm.study.study import Study


def build(reading: Reading) -> Study:
    """Each day is a binomial trial: a group has a failed day for each loss, and survives the rest of its days."""
    for role in ("losses", "exposure"):
        reading.require_filled(role)
    losses, days, name = reading.counts("losses"), reading.numbers("exposure"), reading.roles["exposure"]
    reading.record_losses(losses)
    too_few = f"which is less than {reading.roles['losses']}, though each loss takes a day. Correct it."
    reading.refuse(days < losses, too_few, name, code="fewer_days_than_losses")
    too_many = f"which is past the limit of {limits.DAYS_AT_RISK:,} days. Look for a typing slip."
    reading.refuse(days > limits.DAYS_AT_RISK, too_many, name, code="past_limit")
    reading.stop_if_refused()
    note_unexposed(reading, days == 0, f"{name} is 0")
    spans = np.ceil((days - losses) / limits.INTERVAL_DAYS)
    sizes = np.column_stack([spans, losses]).astype(np.intp).ravel()
    places = np.repeat(np.arange(len(sizes)), sizes)
    rows, lost, ones = places >> 1, places & 1, np.ones(len(places), dtype=np.int64)
    lengths = np.where(lost, 1.0, ((days - losses) / np.maximum(spans, 1))[rows])
    intervals = Intervals(rows, ones, 1 - lost, lengths, ones, None, None)
    return assemble(reading, intervals, Seasons(0.0, None, None, False), unique_ids(reading))
