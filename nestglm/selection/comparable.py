"""What models must share before their likelihoods can be compared: the data, the outcome and the method."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from nestglm.errors import FitError
from nestglm.fitting.request import Request
from nestglm.fitting.solution import Solution, solve
from nestglm.notes import Note
from nestglm.results.revision import refit_request
from nestglm.study.study import Study

ONE_METHOD = Note(
    "Several random intercepts need Laplace's approximation, so models with one use it here too, in place of "
    "quadrature. Their deviances can differ a little from those of fits made alone.",
    "laplace_for_all",
    "info",
)


def same_intervals(a: Study, b: Study, with_causes: bool = False) -> bool:
    """Whether two studies hold the same intervals, in any order."""
    if a is b or len(a) != len(b):
        return a is b
    optional = [name for name in ("age", "day", *["cause"] * with_causes) if a.has(name) and b.has(name)]
    shared = ["unit", "n", "k", "days", "freq", *optional]
    frames = (
        pd.DataFrame({name: study.column(name) for name in shared}).astype({"unit": str}) for study in (a, b)
    )
    first, second = (np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy()) for frame in frames)
    return bool(np.array_equal(first, second))


def require_one_kind(requests: Iterable[Request]) -> None:
    kinds = {_kind(request): request for request in requests}
    if len(kinds) > 1:
        kind = max(kinds)
        other = next(request for own, request in kinds.items() if own != kind)
        raise FitError(
            f"'{kinds[kind].formula}' can't be compared with '{other.formula}': {kind}", code="not_comparable"
        )


def _kind(request: Request) -> str:
    """Why a model stands apart from ordinary ones; nothing for those."""
    spec = request.spec
    if not spec.has_likelihood:
        return (
            f"the {spec.young.family.name} family has no likelihood. Give it a table of its own, which ranks by "
            "QAICc."
        )
    if not spec.young.family.discrete:
        return (
            f"the {spec.young.family.name} family is a density, whose AIC is on another scale. Keep it apart."
        )
    return request.observation.apart


def mixes_methods(requests: Iterable[Request]) -> bool:
    return {"quadrature", "laplace"} <= {request.method for request in requests}


def by_laplace(solution: Solution) -> Solution:
    """The same model, refitted if it used quadrature."""
    if solution.request.method != "quadrature":
        return solution
    return solve(
        replace(refit_request(solution.request, {}), laplace=True), solution.study, solution.data_notes
    )
