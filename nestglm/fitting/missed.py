"""What a detection model makes of broods that were missed and then seen again."""

import numpy as np

from nestglm.errors import NestglmError
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows
from nestglm.fitting.solution import solve
from nestglm.model.special import expit
from nestglm.notes import Note
from nestglm.study.study import Study

_CONSTANT = "dsr ~ 1; detection ~ 1"
# Past this, the extra fit would cost more than a note is worth.
_MOST_COUNTS = 20_000


def missed_broods(request: Request, study: Study) -> list[str]:
    """A note with the constant rates under detection, if this model takes a missed brood for a dead one."""
    counts = study.raw_counts
    if counts is None or request.spec.has_detection or len(counts) > _MOST_COUNTS:
        return []
    # Only a return from 0 makes an interval follow one that left no survivor.
    returned = (study.column("k")[:-1] == 0) & (np.diff(study.unit_codes) == 0)
    if not returned.any():
        return []
    constant = Request.parse(_CONSTANT)
    try:
        solution = solve(constant, complete_rows([constant], study)[0])
    except NestglmError:
        return []
    survival, detection = expit(solution.estimates)
    if not solution.converged or np.isnan(survival + detection):
        return []
    return [
        Note(
            f"This model lets a missed brood die more than once. '{_CONSTANT}' does not, and gives a daily survival "
            f"of {survival:.6f}, with {detection:.0%} of the young seen at each count.",
            "missed_broods",
            survival=survival,
            detection=detection,
        )
    ]
