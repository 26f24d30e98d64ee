"""Information criteria."""

import math

from nestglm.errors import FitError, listing
from nestglm.spelling import keyword

CRITERIA = ("AICc", "AIC", "BIC", "QAICc", "QAIC", "QBIC")


def criterion_name(criterion: str, c_hat: float) -> str:
    """The criterion in its usual spelling, with a Q if the deviance is divided by `c_hat`."""
    name = {known.lower(): known for known in CRITERIA}.get(str(criterion).lower())
    if name is None:
        raise FitError(
            f"{keyword('criterion', criterion)} is not known. Use {listing(CRITERIA[:-1], joint='or')}.",
            code="bad_option",
            option="criterion",
        )
    return name if c_hat == 1 else "Q" + name.removeprefix("Q")


def information(criterion: str, deviance: float, n_params: int, n_eff: float) -> float:
    """AICc is infinite where the sample is too small for so many parameters."""
    match criterion.removeprefix("Q"):
        case "AIC":
            return deviance + 2 * n_params
        case "BIC":
            return deviance + n_params * math.log(n_eff)
    spare = n_eff - n_params - 1
    return deviance + 2 * n_params + 2 * n_params * (n_params + 1) / spare if spare > 0 else math.inf
