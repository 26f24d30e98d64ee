"""A nesting period divided into stages, such as laying, incubation and the nestlings' days."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestglm import limits
from nestglm.errors import FitError
from nestglm.prediction.grid import At, as_path, cross, given_grid
from nestglm.prediction.needs import Needs
from nestglm.spelling import keyword

WHOLE = "whole"


class Stages(NamedTuple):
    names: list[str]
    lengths: list[float]

    @classmethod
    def of(cls, stages: object, days: object) -> "Stages":
        def refusal(problem: str, **fields: object) -> FitError:
            return FitError(f"{keyword('stages', scope='predict')} {problem}.", code="bad_stages", **fields)

        if days is not None:
            raise refusal(f"gives the whole period, so leave out {keyword('days', scope='predict')}")
        if not isinstance(stages, Mapping) or not stages:
            raise refusal("needs each stage's name and length, as in {'egg': 14, 'nestling': 12}")
        for name, length in stages.items():
            if name == WHOLE:
                raise refusal(
                    f"names a stage '{WHOLE}', which is the name of the last row. Rename it", stage=name
                )
            if isinstance(length, bool) or not (
                isinstance(length, Real) and 0 < float(length) <= limits.AGE_DAYS
            ):
                raise refusal(
                    f"gives {name!r} the length {length!r}. Give its number of days, above 0", stage=name
                )
        return cls(list(stages), [float(length) for length in stages.values()])

    @property
    def ends(self) -> list[float]:
        return np.cumsum(self.lengths).tolist()

    def along(self, needs: Needs, at: At, along: At) -> At:
        """The user's path, with each factor whose levels are these names following them."""
        path = {} if along is None else dict(as_path(along))
        given = {*given_grid(needs, at)[0], *path}
        following = [
            name
            for name, levels in needs.levels.items()
            if name not in given and not needs.driver(name) and all(stage in levels for stage in self.names)
        ]
        if not following:
            return along
        if any(length % 1 for length in self.lengths):
            raise FitError(
                f"{following[0]} changes with the stages, so each must last a whole number of days.",
                code="bad_stages",
            )
        days = pd.Series(np.repeat(np.array(self.names, object), np.array(self.lengths, int)))
        return pd.DataFrame(path | dict.fromkeys(following, days))

    def rows(self, grid: pd.DataFrame) -> pd.DataFrame:
        """From a row for the end of each stage, as success makes them, to those of the result."""
        others = grid.iloc[:: len(self.names), :-1].reset_index(drop=True)
        return cross(others.rename(columns={"stage": "stage_covariate"}), "stage", [*self.names, WHOLE])
