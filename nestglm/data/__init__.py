"""Files and frames to a checked `Study`."""

from nestglm.data.checking import Check, check
from nestglm.data.frames import read_table
from nestglm.data.readers import read, read_broods, read_intervals, read_nests, read_visits
from nestglm.data.study import Study

__all__ = [
    "Check",
    "Study",
    "check",
    "read",
    "read_broods",
    "read_intervals",
    "read_nests",
    "read_table",
    "read_visits",
]
