"""From the parameters that a user names to a whole model: curves, families, links and defaults."""

import copy
import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from nestglm.errors import FitError, FormulaError, listing, suggestion
from nestglm.model import roles as kinds
from nestglm.model.curves import CURVES, CompetingRisks, Curve, DailyRate, LogScale, NaturalScale, Weibull
from nestglm.model.families import FAMILIES, Family
from nestglm.model.links import LINKS, MULTINOMIAL, Link
from nestglm.model.roles import Role, family_role
from nestglm.model.stages import Input, Mixture, Stage
from nestglm.spelling import keyword

EGGS = "clutch."
RISK = "risk"
DETECTION = "detection"
_MIXTURE = ("alpha_r", "beta_r", "alpha_c", "beta_c", "share")

FamilyChoice = str | Family | type[Family] | None
LinkChoice = str | Mapping[str, str] | None


@dataclass(frozen=True)
class Parameter:
    """A quantity that has a formula or a fixed value. Its `kind` has its links, range, start and prior."""

    name: str
    link: Link
    fixed: float | None
    kind: Role
    may_pass_one: bool = False

    @property
    def by_day(self) -> bool:
        return self.kind.by_day

    @property
    def role(self) -> str:
        return self.name.removeprefix(EGGS)

    @property
    def is_probability(self) -> bool:
        bounded = self.kind.is_probability or self.link.name in ("logit", "loglog", "cloglog")
        return bounded and not self.may_pass_one

    @property
    def cause(self) -> str | None:
        """The cause of failure whose risk this is."""
        return self.name.removeprefix(f"{RISK}.") if self.link == MULTINOMIAL else None

    @property
    def prior(self) -> tuple[float, float]:
        """The default mean and sd of its predictor at mean covariates."""
        return (0.0, 0.5) if self.role == "dsr" and self.is_capped else self.kind.prior

    @property
    def effect_owner(self) -> str:
        """The ending of the labels of its random effects. Those on survival itself have none."""
        return f".{self.name}" if self.name == DETECTION or self.cause is not None else ""

    @property
    def is_capped(self) -> bool:
        """Whether the link alone would let this probability pass 1."""
        return self.is_probability and self.link.name == "log"

    def to_link(self, value: float) -> float:
        with np.errstate(divide="ignore"):
            return float(self.link.forward(np.float64(value)))

    def check_value(self, value: object, argument: str, ends_allowed: bool) -> float:
        if self.cause is not None:
            raise FitError(
                f"{argument} gives {self.name} one value, but a cause's risk depends on those of the others. "
                "Give it a formula, and any coefficients as a list on the link scale.",
                code="risk_not_fixable",
                parameter=self.name,
            )
        low = -math.inf if self.link.name == "identity" else 0
        high = 1 if self.is_probability else math.inf
        at_end = ends_allowed and value in tuple(self.kind.ends)
        if not isinstance(value, Real) or not (low < float(value) < high or at_end):
            raise FitError(
                f"{argument} gives {self.name} the value {value!r}. Give a number between {low:g} and "
                f"{high:g}, on the natural scale.",
                code="value_out_of_range",
                parameter=self.name,
                value=value,
            )
        return float(value)


@dataclass(frozen=True)
class Specification:
    """The stages of a model, and all their parameters in the order of its coefficients.

    `counting` leads from the number alive to the number seen, where some are missed.
    """

    young: Stage
    eggs: Stage | None
    parameters: Mapping[str, Parameter]
    counting: Stage | None = None

    @property
    def has_likelihood(self) -> bool:
        return self.young.family.has_likelihood

    @property
    def is_net_rate(self) -> bool:
        return self.young.family.is_net_rate

    @property
    def has_detection(self) -> bool:
        return self.counting is not None

    @property
    def has_causes(self) -> bool:
        return isinstance(self.young.inputs[0].curve, CompetingRisks)

    @property
    def causes(self) -> tuple[str, ...]:
        return tuple(p.cause for p in self.parameters.values() if p.cause is not None)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (self.young,) if self.eggs is None else (self.eggs, self.young)

    @property
    def needs_age(self) -> bool:
        return self.eggs is not None or self.young.needs_age

    @property
    def is_mixture(self) -> bool:
        return any(isinstance(stage, Mixture) for stage in self.stages)

    @property
    def mean_parameters(self) -> list[str]:
        """Those on which survival depends."""
        return [name for stage in self.stages for source in stage.mean_inputs for name in source.parameters]

    def stage_of(self, name: str) -> Stage:
        if self.counting is not None and name == DETECTION:
            return self.counting
        return self.eggs if self.eggs is not None and name.startswith(EGGS) else self.young


def specify(
    named: Iterable[str],
    family: FamilyChoice,
    link: LinkChoice,
    fixed: Mapping[str, float] | None,
    causes: Sequence[str] = (),
) -> Specification:
    """The model implied by the formulas' left sides and the options of `fit`.

    `risk` stands for each of the study's `causes`, and for itself until they are known.
    """
    named, chosen = list(named), _resolve_family(family)
    links = {"dsr": link} if isinstance(link, str) else _by_parameter(link, "link", '{"rho": "log"}')
    fixed = _by_parameter(fixed, "fixed", '{"beta": 1.3}')
    of_stages = [*_of_curves(), *_MIXTURE, "rho"]
    known = [*of_stages, "dispersion", DETECTION, RISK, *(chosen.parameters if chosen else ())]
    known += [EGGS + name for name in of_stages]
    for name in (*named, *fixed, *links):
        if name not in known and not _is_risk(name):
            raise FormulaError(
                f"'{name}' is not a parameter.{suggestion(name, known)} A formula's left side names one, "
                "as in 'dsr ~ age' or 'alpha ~ year; beta ~ 1', not a column of the data.",
                code="unknown_parameter",
                parameter=name,
            )
    if both := [name for name in named if name in fixed]:
        raise FormulaError(
            f"{listing(both)} has both a formula and a fixed value. Keep one of them.",
            code="fixed_and_formula",
            parameters=both,
        )

    builder = _Builder([*named, *fixed], links, fixed, causes)
    eggs = builder.stage(EGGS, None) if any(name.startswith(EGGS) for name in builder.named) else None
    young = builder.stage("", chosen)
    spec = Specification(young, eggs, builder.parameters, builder.counting)
    _check_combination(spec)
    return spec


def _of_curves() -> list[str]:
    return [name for curve in CURVES for name in curve.roles]


def _is_risk(name: object) -> bool:
    return str(name).partition(".")[0] == RISK


def _check_combination(spec: Specification) -> None:
    family = spec.young.family
    extra = "an egg stage" if spec.eggs is not None else "the mixture" if spec.is_mixture else None
    if spec.has_causes:
        extra = DETECTION if spec.has_detection else extra
        if extra or spec.young.family_key != "binomial":
            raise FitError(
                f"risk can't be combined with {extra or f'the {family.name} family'}: it describes whole nests, "
                "each lost to one cause. Leave that out, or model dsr.",
                code="not_combinable",
                parts=[RISK, extra or family.name],
            )
    if spec.has_detection and extra:
        raise FitError(
            f"detection can't be combined with {extra}. Give the young one curve, such as dsr or alpha and "
            "beta, and read the counts from hatching on, with ages=(0, last).",
            code="not_combinable",
            parts=[DETECTION, extra],
        )
    if spec.has_detection and (family.allows_gains or not family.discrete or not family.has_likelihood):
        raise FitError(
            f"detection can't be combined with the {family.name} family: it sums over a whole number alive "
            "that never rises. Use the binomial or the beta-binomial.",
            code="not_combinable",
            parts=[DETECTION, family.name],
        )
    if family.is_net_rate and "dsr" not in spec.parameters and not extra:
        raise FitError(
            f"The {family.name} family describes a daily rate, so it can't have a curve in "
            f"{spec.mean_parameters[0]}. Give dsr a formula, such as 'dsr ~ age'.",
            code="not_combinable",
            parts=[family.name, spec.mean_parameters[0]],
        )
    if family.allows_gains and extra:
        raise FitError(
            f"The {family.name} family can't serve in a mixture or after an egg stage: both add up "
            "probabilities of counts that never rise. Use the binomial or the beta-binomial.",
            code="not_combinable",
            parts=[family.name, extra],
        )


def _by_parameter(given: object, argument: str, example: str) -> dict:
    if given is not None and not isinstance(given, Mapping):
        raise FitError(
            f"{argument}={given!r} is not understood. Give a dict by parameter, as {example}.",
            code="bad_option",
            option=argument,
        )
    return dict(given or {})


def _resolve_family(family: FamilyChoice) -> Family | None:
    if isinstance(family, type) and issubclass(family, Family):
        family = family()
    if isinstance(family, Family):
        if clashes := [
            name for name in family.parameters if name in ("dsr", "sd", *Weibull.roles, *_MIXTURE)
        ]:
            raise FitError(
                f"The family's parameter {listing(clashes)} has a name that is taken. Rename it.",
                code="parameter_name_taken",
                parameters=clashes,
            )
        return family
    if family is None:
        return None
    key = str(family).lower().replace("-", "").replace("_", "")
    if key not in FAMILIES:
        raise FitError(
            f"{keyword('family', family)} is not known.{suggestion(family, FAMILIES)} "
            f"Use {', '.join(FAMILIES)} or a subclass of Family.",
            code="unknown_family",
            family=family,
        )
    return FAMILIES[key]


class _Builder:
    """Collects the parameters of each stage as it is built."""

    def __init__(
        self, named: list[str], links: Mapping[str, str], fixed: Mapping[str, float], causes: Sequence[str]
    ) -> None:
        self.named, self.links, self.fixed, self.causes = named, links, fixed, causes
        self.counting: Stage | None = None
        self.parameters: dict[str, Parameter] = {}

    def stage(self, prefix: str, family: Family | None) -> Stage:
        roles = [n.removeprefix(prefix) for n in self.named if n.startswith(EGGS) == bool(prefix)]
        mixed = any(role in _MIXTURE for role in roles)
        if family is None:
            counted = "betabinomial" if mixed or "rho" in roles else "binomial"
            family = FAMILIES["normal" if "dispersion" in roles and "rho" not in roles else counted]

        # A user's family keeps the names that it has chosen.
        roles = [role for role in roles if role not in family.parameters]

        if risks := [role for role in roles if _is_risk(role)]:
            inputs, mixed = [self._risks(risks)], False
            roles = [role for role in roles if role not in risks]
        elif mixed:
            curves = [self._curve(Weibull, prefix, suffix) for suffix in ("_r", "_c")]
            inputs = [*curves, *(Input(curve.curve, curve.parameters, "past") for curve in curves)]
            inputs.append(self._at_start(prefix + "share", kinds.SHARE))
        else:
            named = [curve for curve in CURVES if any(role in curve.roles for role in roles)]
            curve = named[-1] if named else Weibull if self._has_eggs else DailyRate
            inputs = [self._curve(curve, prefix, is_net_rate=family.is_net_rate)]
        if DETECTION in roles:
            seen = LogScale(self._add(DETECTION, kinds.DETECTION).link)
            self.counting = Stage((Input(seen, (DETECTION,), "start"),), FAMILIES["binomial"], "binomial")
        for name, link in family.parameters.items():
            inputs.append(
                self._at_start(prefix + name, family_role(name, link, family.start.get(name)), link)
            )

        if stray := [prefix + role for role in roles if prefix + role not in self.parameters]:
            raise FormulaError(
                f"{listing(stray)} has no place beside {inputs[0].parameters[0]} and the {family.name} "
                "family. A stage has one curve: dsr; alpha and beta; meanlog and sdlog; risk; or the mixture's "
                "alpha_r, alpha_c and share. rho belongs to the beta-binomial family, and dispersion to the normal.",
                code="stray_parameter",
                parameters=stray,
            )
        key = family.name
        if type(family) is not type(FAMILIES.get(key)):
            # A user's family may be changed after the fit, so the fit keeps a copy that nothing else shares.
            family, key = copy.copy(family), uuid.uuid4().hex
        return (Mixture if mixed else Stage)(tuple(inputs), family, key)

    @property
    def _has_eggs(self) -> bool:
        return any(name.startswith(EGGS) for name in self.named)

    def _curve(self, curve: type[Curve], prefix: str, suffix: str = "", is_net_rate: bool = False) -> Input:
        names = [prefix + name + suffix for name in curve.roles]
        for name, role in zip(names, curve.roles.values(), strict=True):
            if is_net_rate and curve is DailyRate:
                self.parameters[name] = replace(
                    self._add(name, replace(role, links=("log",))), may_pass_one=True
                )
            else:
                # The parts of a mixture have no random effects, and neither have eggs.
                self._add(
                    name,
                    replace(role, takes_effects=False, safe_end=None if suffix else role.safe_end)
                    if prefix or suffix
                    else role,
                )
        return Input(curve.under(self.parameters[names[0]].link), tuple(names), "interval")

    def _risks(self, named: list[str]) -> Input:
        names = [f"{RISK}.{cause}" for cause in self.causes] or named
        for name in named:
            if name in self.fixed:
                Parameter(name, MULTINOMIAL, None, kinds.RISK).check_value(
                    self.fixed[name], keyword("fixed"), False
                )
            if name not in (RISK, *names):
                raise FormulaError(
                    f"'{name}' names no cause of the study.{suggestion(name, names)} "
                    f"Its causes are {listing(self.causes, 20)}.",
                    code="unknown_cause",
                    parameter=name,
                )
        if any(map(_is_risk, self.links)):
            raise FitError(
                f"risk has one link, the multinomial logit. Leave it out of {keyword('link')}.",
                code="bad_link",
                parameter=RISK,
            )
        self.parameters |= {name: Parameter(name, MULTINOMIAL, None, kinds.RISK) for name in names}
        return Input(CompetingRisks(), tuple(names), "interval")

    def _at_start(self, name: str, role: Role, default_link: str | None = None) -> Input:
        return Input(NaturalScale(self._add(name, role, default_link).link), (name,), "start")

    def _add(self, name: str, role: Role, default_link: str | None = None) -> Parameter:
        link = self.links.get(name, default_link or role.links[0])
        if link not in role.links:
            raise FitError(
                f"{name} can't have the link {link!r}. Use {listing(role.links, joint='or')}.",
                code="bad_link",
                parameter=name,
                link=link,
            )
        parameter = Parameter(name, LINKS[link], None if name in self.named else role.unless_named, role)
        if name in self.fixed:
            value = parameter.check_value(self.fixed[name], keyword("fixed"), ends_allowed=True)
            parameter = replace(parameter, fixed=value)
        self.parameters[name] = parameter
        return parameter
