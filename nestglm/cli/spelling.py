"""How messages name keywords and calls at the command: `end_age=26` is `--end-age 26`."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from nestglm.cli.reading import quoted, reading_flag
from nestglm.keywords import READING
from nestglm.spelling import Scope, Spelling

# The keywords whose flags have other names. Outside reading, these win over the readers' keywords.
_FLAGS = {
    "alpha": "--confidence",
    "at": "--given",
    "days": "--period",
    "n": "--sample-size",
    "n_jobs": "--jobs",
    "priors": "--prior",
}
_CALLS = {
    "aic_table": "nestglm fit",
    "average": "--average",
    "bootstrap": "--bootstrap 1000",
    "check": "nestglm check",
    "contrast": "--contrast",
    "dredge": "nestglm dredge",
    "fit": "nestglm fit",
    "gof": "the test of fit in --report",
    "inflated": "--c-hat",
    "kaplan_meier": "nestglm kaplan-meier",
    "mayfield": "nestglm mayfield",
    "odds_ratios": "--odds-ratios",
    "posterior": "--posterior",
    "productivity": "--young",
    "profile": "--profile",
    "report": "--report",
    "success": "success (from --period)",
}


class CommandSpelling(Spelling):
    """`flags` are those of the command that is running. What it has no flag for is spelled as in Python."""

    def __init__(self, flags: Collection[str]) -> None:
        self._flags = frozenset(flags)

    def keyword(self, name: str, value: Any, scope: Scope | None) -> str:
        if (name, scope) == ("age", "fit") and "--from-age" in self._flags:
            return _with_value("--from-age", value)
        is_age = name == "age" and (scope == "predict" or (scope is None and isinstance(value, Real)))
        if is_age and "--given" in self._flags:
            return _with_value("--given", {"age": "DAYS" if value is ... else value})
        if scope == "read" or (scope is None and name in READING and name not in _FLAGS):
            return reading_flag(name, value) or super().keyword(name, value, scope)
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        if flag not in self._flags or name in READING.keys() - _FLAGS:
            return super().keyword(name, value, scope)
        if name == "alpha" and isinstance(value, Real):
            value = f"{1 - float(value):g}"
        return f"no {flag}" if value is False or value is None else _with_value(flag, value)

    def call(self, name: str, python: str) -> str:
        if name.startswith("read_") and (layout := name.removeprefix("read_")) in READING["layout"].choices:
            return f"--layout {layout}"
        typed = _CALLS.get(name, python)
        return python if typed.startswith("--") and typed.split()[0] not in self._flags else typed


def _with_value(flag: str, value: Any) -> str:
    if value is ... or value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(_with_value(flag, f"{_word(name)}={_word(item)}") for name, item in value.items())
    word = _word(value)
    # A value that begins with a dash would be read as another flag.
    return f"{flag}{'=' if word.startswith('-') else ' '}{quoted(word)}"


def _word(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_word, value))
    return "..." if value is ... else str(value)
