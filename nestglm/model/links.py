"""Links between a parameter's natural scale and its linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass, field

import autograd.numpy as np

from nestglm.model.special import Array, expit, log1mexp_precise, log_expit


@dataclass(frozen=True)
class Link:
    """An increasing map from a parameter to its linear predictor."""

    name: str
    forward: Callable[[Array], Array] = field(compare=False, repr=False)
    inverse: Callable[[Array], Array] = field(compare=False, repr=False)
    log_inverse: Callable[[Array], Array] = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[Callable[[str], "Link"], tuple[str]]:
        return _named, (self.name,)


LINKS = {
    link.name: link
    for link in (
        Link("logit", lambda p: np.log(p) - np.log1p(-p), expit, log_expit),
        Link("log", np.log, np.exp, lambda eta: eta),
        Link(
            "loglog",
            lambda p: -np.log(-np.log(p)),
            lambda eta: np.exp(-np.exp(-eta)),
            lambda eta: -np.exp(-eta),
        ),
        Link(
            "cloglog",
            lambda p: np.log(-np.log1p(-p)),
            lambda eta: -np.expm1(-np.exp(eta)),
            lambda eta: log1mexp_precise(-np.exp(eta)),
        ),
        Link("identity", lambda x: x, lambda eta: eta, np.log),
    )
}


# One cause's predictor gives its odds against survival. Its risk depends on those of the others too.
MULTINOMIAL = Link("multinomial logit", np.log, np.exp, lambda eta: eta)


def _named(name: str) -> Link:
    return MULTINOMIAL if name == MULTINOMIAL.name else LINKS[name]
