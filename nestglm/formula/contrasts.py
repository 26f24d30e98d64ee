"""How a factor's levels become columns. formulaic supplies the matrices and their names."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FormulaError, listing
from nestglm.expressions import values as v
from nestglm.expressions.levels import level_listing, level_text, near_level, positions
from nestglm.expressions.values import Factor, Value

_SCHEMES = ("treatment", "SAS", "sum", "helmert", "poly", "diff")
CONTRAST_NAMES = {
    **{f"contr.{scheme}": scheme for scheme in _SCHEMES},
    **{scheme.title(): scheme for scheme in _SCHEMES if scheme != "SAS"},
}


@dataclass(frozen=True)
class Contrast:
    """A coding as the formula asks for it, before the levels are known."""

    scheme: str = "treatment"
    # The first argument: the number of levels in R, but the reference level in formulaic.
    first: Any = None
    reference: Any = None
    position: int | None = None

    @classmethod
    def named(cls, name: str) -> "Contrast":
        if name not in CONTRAST_NAMES:
            raise FormulaError(
                f"'{name}' is not a contrast. Use {listing(list(CONTRAST_NAMES), 6, 'or')}.",
                code="bad_contrast",
            )
        return cls(CONTRAST_NAMES[name])

    def with_base(self, base: Value) -> "Contrast":
        """R's `base`: a level's name, or its position from 1."""
        if self.scheme != "treatment":
            raise FormulaError("only treatment contrasts have a reference level.", code="bad_contrast")
        if isinstance(base, str):
            return replace(self, reference=base)
        return replace(self, position=v.whole_number(base, "base, a position among the levels,", 1, 1000))

    def base_index(self, levels: tuple[Any, ...]) -> int:
        """The place of the reference level."""
        reference = self.reference
        if self.first == len(levels):
            if self.scheme == "treatment" and self.position is None and self.first in levels[1:]:
                raise FormulaError(
                    f"{self.first:g} could be the number of levels or the reference. Put a level in quotes.",
                    code="bad_contrast",
                )
        elif self.first is not None:
            if self.scheme != "treatment" or self.position is not None:
                raise FormulaError(
                    f"the contrast is for {v.describe(self.first)} levels, not {len(levels)}.",
                    code="bad_contrast",
                )
            reference = self.first
        place = (self.position or 1) - 1 if reference is None else positions([reference], levels)[0]
        if not 0 <= place < len(levels):
            raise FormulaError(
                f"the reference {v.describe(self.position or reference)} is not in the data. "
                f"The levels are {level_listing(levels)}.{near_level(reference, levels)}",
                code="bad_contrast",
            )
        return place


def contrast_call(name: str, n: Value = None, *, base: Value = None, reference: Value = None) -> Contrast:
    """`contr.sum(3)`, `contr.treatment(3, base = 2)`, `Treatment("a")` and their like."""
    if any(v.has_rows(argument) or isinstance(argument, tuple) for argument in (n, base, reference)):
        raise FormulaError(f"{name}() takes one level or number.", code="bad_contrast")
    contrast = Contrast.named(name)
    if name == "Treatment":
        reference, n = n if reference is None else reference, None
    if base is not None and n is not None:
        return replace(contrast, first=n).with_base(base)
    reference = reference if base is None else base
    if reference is not None and contrast.scheme != "treatment":
        raise FormulaError("only treatment contrasts have a reference level.", code="bad_contrast")
    return replace(contrast, first=n, reference=reference)


class Coding(NamedTuple):
    """A contrast on known levels. `base` is the place of the reference."""

    scheme: str
    base: int
    levels: tuple[str, ...]

    @classmethod
    def of(cls, factor: Factor) -> "Coding":
        contrast = factor.contrast or Contrast()
        return cls(contrast.scheme, contrast.base_index(factor.levels), tuple(map(level_text, factor.levels)))

    def columns(self, codes: Array, reduced: bool) -> dict[str, Array]:
        """Each column, by the ending of its name."""
        weights, endings = _coding(*self, reduced)
        # The codes are known to be in range, and "clip" spares numpy the check.
        return {ending: row.take(codes, mode="clip") for ending, row in zip(endings, weights, strict=True)}


@lru_cache(maxsize=32)
def _coding(scheme: str, base: int, levels: tuple[str, ...], reduced: bool) -> tuple[Array, tuple[str, ...]]:
    from formulaic.transforms.contrasts import ContrastsRegistry

    if reduced and len(levels) == 1:
        return np.empty((0, 1)), ()
    options = {"base": levels[base]} if scheme == "treatment" else {}
    coder = getattr(ContrastsRegistry, scheme)(**options)
    matrix = coder.get_coding_matrix(list(levels), reduced_rank=reduced)
    pattern = coder.get_factor_format(list(levels), reduced_rank=reduced)
    # formulaic keeps columns by name, so a level that reads like an interaction is marked to keep it apart.
    endings = tuple(
        pattern.format(name="", field=str(field).replace("]:", "]\0:")) for field in matrix.columns
    )
    return np.ascontiguousarray(matrix.to_numpy(float).T), endings
