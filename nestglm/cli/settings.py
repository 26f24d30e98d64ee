"""From the flags of `fit` and `dredge` to the keywords of the library."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

import nestglm as ng
from nestglm.cli.reading import numbers, words
from nestglm.errors import listing
from nestglm.output.headline import Question

_PERIOD = ("period", "stages")
# Each flag, and those of which it needs one.
_NEEDS = {
    **dict.fromkeys(("by", "along", "contrast", "young"), _PERIOD),
    **dict.fromkeys(("draws", "chains", "prior"), ("posterior",)),
    "as_observed": ("contrast",),
    "odds_per": ("odds_ratios",),
    "parametric": ("bootstrap",),
    "visit_every": ("report",),
}
_EXCLUDES = {
    ("bootstrap", "posterior"): "each gives its own intervals",
    ("average", "best"): "the estimates come from one or the other",
    ("average", "bootstrap"): "the bootstrap refits one model",
    ("average", "posterior"): "a posterior is of one model",
    ("average", "limits"): "a profile likelihood is of one model",
    ("bootstrap", "limits"): "each gives its own intervals",
    ("posterior", "limits"): "each gives its own intervals",
    ("c_hat", "bootstrap"): "the bootstrap's intervals allow for overdispersion already",
    ("c_hat", "posterior"): "a posterior rests on the likelihood as it is",
}
# A term may hold signs of its own, as I(age >= 10) does, so the prior begins at the last one.
_PRIOR = re.compile(
    r"\s*(?P<parameter>[\w.]+)\s*(?::\s*(?P<term>.+?)\s*)?[=~]\s*(?P<prior>\w+\s*\([^=~]*\))\s*"
)


def check_flags(options: argparse.Namespace) -> None:
    """Refuse, before any work is done, a flag that would have no effect."""

    def given(name: str) -> bool:
        return getattr(options, name) not in (None, options.parser.get_default(name))

    for name, needed in _NEEDS.items():
        if given(name) and not any(map(given, needed)):
            flag, others = _flags([name]), _flags(needed, "or")
            raise ng.NestglmError(
                f"{flag} needs {others}. Add that, or leave out {flag}.", code="flag_needs_another"
            )
    for names, reason in _EXCLUDES.items():
        if all(map(given, names)):
            raise ng.NestglmError(
                f"{_flags(names)} don't go together: {reason}. Keep one.", code="not_combinable", parts=names
            )


def _flags(names: Iterable[str], joint: str = "and") -> str:
    return listing([f"--{name.replace('_', '-')}" for name in names], joint=joint)


def alpha(options: argparse.Namespace) -> float:
    return round(1 - options.confidence, 12)


def table_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `aic_table` and `dredge` share."""
    links = _once("--link", [(name or "dsr", link) for name, link in options.link or ()])
    is_plain = [name for name, _ in options.link or ()] == [None]
    chosen = {
        "link": links["dsr"] if is_plain else links or None,
        "fixed": _once("--fixed", options.fixed or ()) or None,
        "start": _once("--start", options.start or ()) or None,
        "late_entry": options.late_entry or None,
        "n": options.sample_size,
        "n_jobs": options.jobs,
    }
    chosen |= {name: getattr(options, name) for name in ("family", "cov", "cluster", "criterion", "c_hat")}
    return {name: value for name, value in chosen.items() if value is not None}


def posterior_options(options: argparse.Namespace) -> dict[str, Any]:
    priors = _once("--prior", map(_prior, options.prior or ())) or None
    chosen = {"draws": options.draws, "chains": options.chains, "priors": priors, "seed": options.seed}
    return {name: value for name, value in chosen.items() if value is not None} | {"n_jobs": options.jobs}


def question(options: argparse.Namespace, study: ng.Study) -> Question:
    at: dict[str, list[Any]] = {}
    for name, text in options.given or ():
        at[name] = list(dict.fromkeys([*at.get(name, ()), *_values(study, name, text)]))
    if len(named := [name for name, _ in options.stages or ()]) > len(set(named)):
        raise ng.NestglmError(
            "--stages names a stage twice. Give each a name of its own.", code="bad_stage_name"
        )
    asked = Question(
        options.period,
        {name: values[0] if len(values) == 1 else values for name, values in at.items()},
        columns(study, options.by),
        options.random,
        None if options.along is None else ng.read_table(options.along),
        alpha(options),
        "profile" if options.limits == "profile" else None,
        columns(study, options.over),
        dict(options.stages) if options.stages else None,
        columns(study, options.contrast),
        options.as_observed,
        _once("--odds-per", options.odds_per or ()) if options.odds_ratios else None,
        options.young,
        options.standardize,
        options.r_squared,
        options.anodev,
        options.profile,
    )
    asked.check(study)
    return asked


def columns(study: ng.Study, uses: Iterable[str] | None) -> list[str]:
    """The names in each use of a flag. A column's own name may hold a comma."""
    return list(
        dict.fromkeys(
            name for use in uses or () for name in ([use] if use in study.spans.names else words(use))
        )
    )


def _once(flag: str, pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    values: dict[Any, Any] = {}
    for name, value in pairs:
        if values.setdefault(name, value) != value:
            raise ng.NestglmError(
                f"{flag} gives {name} both {values[name]} and {value}. Keep one.", code="flag_given_twice"
            )
    return values


def _prior(text: str) -> tuple[str | tuple[str, str], str]:
    if (match := _PRIOR.fullmatch(text)) is None:
        raise ng.NestglmError(
            f"--prior '{text}' is not understood. Name a parameter, as \"sd=exponential(1)\", or one "
            'coefficient, as "dsr:Intercept=normal(0, 2.5)".',
            code="bad_option",
            option="priors",
        )
    return (match["parameter"], match["term"]) if match["term"] else match["parameter"], match["prior"]


def _values(study: ng.Study, name: str, text: str) -> list[Any]:
    """Text as the study's own levels, where it has them, and otherwise as numbers."""
    column = study.spans.values(name).dropna() if name in study.spans.names else pd.Series(dtype=float)
    levels = {} if column.dtype.kind in "iuf" else {str(level): level for level in column.unique().tolist()}
    if column.dtype.kind == "b":
        levels = {
            spell(str(truth)): truth for truth in (True, False) for spell in (str, str.upper, str.lower)
        }
    return [levels.get(word, _number(word)) for word in ([text] if text in levels else words(text))]


def _number(word: str) -> Any:
    """What is no number is passed on, for the model to say what it wants instead."""
    try:
        (value,) = numbers(word)
    except (argparse.ArgumentTypeError, ValueError):
        return word
    return value
