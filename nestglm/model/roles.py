"""The kinds of parameter: for each, its links, its range, where a fit starts, and its default prior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from nestglm.model.links import LINKS


@dataclass(frozen=True)
class Role:
    """The first of `links` is the default. `start` gives a value on the natural scale from the crude daily hazard.

    `prior` is the mean and sd of the predictor at mean covariates. `ends` are the ends of its range at which it may
    be fixed, with what an estimate there means. A parameter that is not named is held at `unless_named`, if that is
    given. `safe_end` is its value where no nest fails.
    """

    links: tuple[str, ...]
    start: Callable[[float], float | None] = field(default=lambda hazard: None, compare=False)
    prior: tuple[float, float] = (0.0, 2.0)
    is_probability: bool = False
    by_day: bool = False
    takes_effects: bool = False
    unless_named: float | None = None
    safe_end: float | None = None
    ends: Mapping[float, str] = field(default_factory=dict, compare=False)


DSR = Role(
    ("logit", "log", "loglog", "cloglog"),
    lambda hazard: math.exp(-hazard),
    prior=(3.5, 2.0),
    is_probability=True,
    by_day=True,
    takes_effects=True,
    safe_end=1,
)
SHARE = Role(("logit", "log"), is_probability=True, ends={0: "", 1: ""})
RISK = Role(("multinomial logit",), prior=(-4.0, 2.0), by_day=True, takes_effects=True)
DETECTION = Role(
    ("logit",),
    lambda hazard: 0.8,
    prior=(1.0, 2.0),
    is_probability=True,
    takes_effects=True,
    ends={1: "no count shows that any young were missed"},
)
_OF_FAMILIES = {
    "rho": Role(
        ("logit", "log"),
        is_probability=True,
        ends={0: "siblings' fates are independent", 1: "broods are lost whole or not at all"},
    ),
    "dispersion": Role(("log",)),
}


def family_role(name: str, link: str, start: float | None) -> Role:
    """That of a family's parameter, which states its own link and start."""
    role = _OF_FAMILIES.get(name) or Role(tuple(LINKS))
    centre = 0.0 if start is None or link not in LINKS else round(float(LINKS[link].forward(start)), 1)
    return Role(role.links, lambda hazard: start, (centre, 2.0), role.is_probability, ends=role.ends)
