"""A fitted model with some of its terms or options changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nestglm.errors import listing
from nestglm.fitting.missed import missed_broods
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows
from nestglm.fitting.solution import Solution, solve
from nestglm.formula import Side, capture_scope, revised_sides
from nestglm.model.families import Family
from nestglm.notes import Note
from nestglm.readers.api import read
from nestglm.spelling import keyword


def refit_request(request: Request, changed: Mapping[str, Side]) -> Request:
    """The request with other sides, and with the fit's copy of a family, since the caller's may have changed."""
    is_own = isinstance(request.family, Family | type)
    return replace(
        request.with_sides(changed), family=request.spec.young.family if is_own else request.family
    )


def updated(solution: Solution, change: object = None, data: Any = None, **options: Any) -> Solution:
    """The solution behind `Fit.update`."""
    earlier = solution.request
    # This refuses any name that is not an option.
    Request.parse("~ 1", **dict.fromkeys(options.keys() - {"cov", "late_entry"}))
    main = "dsr" if "dsr" in earlier.sides else next(iter(earlier.written))
    changed = {} if change is None else revised_sides(change, {**earlier.sides, **earlier.written}, main)
    scope = {**capture_scope(changed.values()), **earlier.scope}
    request = replace(refit_request(earlier, changed), scope=scope, laplace=False, **options)
    request.check()
    study, notes = complete_rows([request], solution.study if data is None else read(data))
    if data is None and (lacking := solution.study.complete_in):
        notes.append(
            Note(
                f"As in the first fit, intervals with a missing {listing(lacking, joint='or')} are left out. "
                f"To start from all the intervals, give {keyword('data')}.",
                "rows_left_out_before",
                "info",
                variables=lacking,
            )
        )
    return solve(request, study, [*notes, *missed_broods(request, study)])
