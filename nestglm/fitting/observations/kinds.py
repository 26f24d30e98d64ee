"""The kinds of observation. A model has the first that describes it."""

from nestglm.fitting.observations.causes import Causes
from nestglm.fitting.observations.detection import Detection
from nestglm.fitting.observations.intervals import Observation

OBSERVATIONS: list[Observation] = [Detection(), Causes(), Observation()]
