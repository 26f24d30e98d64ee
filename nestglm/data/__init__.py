"""Files and frames to a checked `Study`."""

from nestglm.data.readers import read, read_broods, read_nests, read_table
from nestglm.data.study import Study

__all__ = ["Study", "read", "read_broods", "read_nests", "read_table"]
