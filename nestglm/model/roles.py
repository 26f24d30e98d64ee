"""The kinds of parameter: for each, its links, its range, where a fit starts, and its default prior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from nestglm.model.links import LINKS


@dataclass(frozen=True)
class Role:
    """The first of `links` is the default. `start` is a value on the natural scale, or a function of the crude hazard.

    `prior` is the mean and sd of the predictor at mean covariates. `ends` are the ends of its range at which it may
    be fixed, with what an estimate there means. A parameter that is not named is held at `unless_named`, if that is
    given. `safe_end` is its value where no nest fails.
    """

    links: tuple[str, ...]
    start: float | Callable[[float], float] | None = None
    prior: tuple[float, float] = (0.0, 2.0)
    is_probability: bool = False
    by_day: bool = False
    takes_effects: bool = False
    unless_named: float | None = None
    safe_end: float | None = None
    ends: Mapping[float, str] = field(default_factory=dict, compare=False)

    def start_at(self, hazard: float) -> float | None:
        return self.start(hazard) if callable(self.start) else self.start


def same_hazard(hazard: float) -> float:
    return hazard


def _daily_rate(hazard: float) -> float:
    return math.exp(-hazard)


def log_median(hazard: float) -> float:
    return math.log(math.log(2) / hazard)


DSR = Role(
    ("logit", "log", "loglog", "cloglog"),
    _daily_rate,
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
    0.8,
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
    return Role(role.links, start, (centre, 2.0), role.is_probability, ends=role.ends)
