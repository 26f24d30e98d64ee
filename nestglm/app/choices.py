"""What the user has chosen, and the calls of nestglm that it stands for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import Any, NamedTuple, TypeAlias

from nestglm.cli.reading import words
from nestglm.errors import NestglmError
from nestglm.expressions.syntax import quoted
from nestglm.keywords import READING
from nestglm.output.headline import Question
from nestglm.spelling import Scope, Spelling

# A form as the browser sends it: each field's name, with its values.
Form: TypeAlias = Mapping[str, Sequence[str]]

STAGES = {"1": "first", "2": "second", "3": "third", "4": "fourth"}
AVERAGE = "average"
READING_FILE = "reading.toml"
# What the page calls the options of models and results.
LABELS = {
    "alpha": "Confidence level",
    "at": "Set covariates",
    "by": "Groups",
    "c_hat": "Overdispersion (c-hat)",
    "contrast": "Compare",
    "criterion": "Rank by",
    "days": "Nesting period (days)",
    "family": "Family",
    "period": "Nesting period (days)",
    "stages": "Stages",
}


@dataclass(frozen=True)
class Choices:
    """`revision` counts the uploads, since a file may be replaced by another of the same name."""

    file: str = ""
    revision: int = 0
    keywords: Mapping[str, Any] = field(default_factory=dict)
    models: Form = field(default_factory=dict)
    results: Form = field(default_factory=dict)

    def behind(self, step: str) -> str:
        """All on which a step's outcome depends."""
        parts = (self.file, self.revision, self.keywords, self.models, self.results)
        return repr(parts[: {"read": 3, "rank": 4}.get(step, 5)])


class Call(NamedTuple):
    """A function of nestglm, which takes `first`, then the study, and then the `options`."""

    function: str
    first: Any
    options: dict[str, Any]


def label(name: str) -> str:
    return name.replace("_", " ").capitalize()


class AppSpelling(Spelling):
    """A message names a field by its label."""

    def keyword(self, name: str, value: Any, scope: Scope | None) -> str:
        if scope == "read" or (scope is None and name in READING and name not in LABELS):
            shown = label(name)
        elif name == "age":
            return f"“{LABELS['at']}” age={'DAYS' if value is ... else value}"
        elif name in LABELS:
            shown = LABELS[name]
        else:
            return f"{super().keyword(name, value, scope)} (in a script)"
        return f"“{shown}”" if value is ... else f"“{shown}” = {as_text(value)}"

    def call(self, name: str, python: str) -> str:
        if name.startswith("read_") and name[5:] in READING["layout"].choices:
            return self.keyword("layout", name[5:], "read")
        pages = {"check": "the Data step", "success": "success", "contrast": f"“{LABELS['contrast']}”"}
        return pages.get(name, f"{python} (in a script)")


def as_text(value: Any) -> str:
    """A value as it is typed in a field."""
    if isinstance(value, Mapping):
        return "\n".join(f"{name} = {as_text(own)}" for name, own in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(as_text(item).replace(",", "\\,") for item in value)
    return "" if value is None else ("yes" if value else "no") if isinstance(value, bool) else str(value)


def file_name(given: str) -> str:
    """A name that stays in the app's own folder, on any system."""
    name = re.sub(r'[\x00-\x1f<>:"|?*#]|^~', "_", PureWindowsPath(given).name).strip(". ")
    return name[-120:] or "data"


def confined(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With each further table named as an upload is, so that a reading reaches no other file."""
    found = {name: value for name, value in keywords.items() if value is not None and name != "spec"}
    for name in found.keys() & {"join", "daily"}:
        tables = found[name] if isinstance(found[name], list) else [found[name]]
        split = (str(table).partition("#") for table in tables)
        found[name] = [file_name(file) + mark + re.sub(r"[/\\]", "_", sheet) for file, mark, sheet in split]
    return found


def first(form: Form, name: str, default: str = "") -> str:
    return next(iter(form.get(name, ())), "").strip() or default


def lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def number(text: str, name: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise NestglmError(f"“{name}” needs a number, and not '{text}'.", code="bad_number") from None
    return int(value) if value.is_integer() else value


def number_or_text(text: str) -> float | str:
    return number(text, "") if re.fullmatch(r"-?(0|[1-9]\d*)?(\.\d+)?(?<=\d)", text) else text


def pairs(entries: Sequence[str], name: str, example: str) -> Iterator[tuple[str, str]]:
    seen = set()
    for entry in entries:
        left, _, right = (part.strip() for part in entry.partition("="))
        if not (left and right) or left in seen:
            raise NestglmError(
                f"In “{name}”, '{entry}' is not understood. Give each name once, as in {example}.",
                code="bad_pair",
            )
        seen.add(left)
        yield left, right


def ranking_call(form: Form, terms: Sequence[str], groups: Sequence[str]) -> Call:
    """`terms` and `groups` are those that the study offers. The form may remember others, of an earlier file."""
    ticked = [term for term in terms if term in form.get("terms", ())]
    random = [f"(1|{quoted(group)})" for group in groups if group in form.get("random", ())]
    options: dict[str, Any] = {}
    if (criterion := first(form, "criterion", "AICc")) != "AICc":
        options["criterion"] = criterion
    if (c_hat := number(first(form, "c_hat", "1"), LABELS["c_hat"])) != 1:
        options["c_hat"] = c_hat
    if family := first(form, "family"):
        options["family"] = family

    def formula(*own: str) -> str:
        return (
            "dsr ~ "
            + " + ".join([*(own or ["1"]), *random])
            + "; detection ~ 1" * bool(first(form, "missed"))
        )

    match first(form, "kind", "set"):
        case "dredge":
            return Call("dredge", formula(*ticked, *lines(first(form, "further"))), options)
        case "stages":
            stages: dict[str, list[str]] = {}
            for term in sorted(ticked, key=lambda term: first(form, f"stage:{term}", "1")):
                stages.setdefault(STAGES[first(form, f"stage:{term}", "1")], []).append(term)
            for name, entries in pairs(
                lines(first(form, "later")), "Later stages", "shape = I(age^2); age:day"
            ):
                stages.setdefault(name, []).extend(lines(entries.replace(";", "\n")))
            if not stages:
                raise NestglmError("Tick at least one covariate to try.", code="no_models")
            return Call("staged_table", stages, {"base": formula(), **options})
    together = [formula(*ticked)] * (len(ticked) > 1 and first(form, "together", "yes") == "yes")
    typed = [line if "~" in line else f"dsr ~ {line}" for line in lines(first(form, "formulas"))]
    picked = [formula(), *map(formula, ticked), *together] if ticked or not typed else []
    # A typed formula that is also among the ticked ones is fitted once.
    distinct = {re.sub(r"\s", "", text): text for text in [*picked, *typed]}
    return Call("aic_table", list(distinct.values()), options)


def question(form: Form, variables: Sequence[str]) -> Question:
    def settings(name: str, separator: str, example: str) -> Iterator[tuple[str, str]]:
        return pairs(lines(first(form, name).replace(separator, "\n")), LABELS[name], example)

    period = first(form, "period")
    stages = {
        name: number(days, LABELS["stages"]) for name, days in settings("stages", ",", "egg=14, young=12")
    }
    at = {
        name: list(map(number_or_text, words(own)))
        for name, own in settings("at", ";", "cover=0.2, 0.8; age=1")
    }
    return Question(
        number(period, LABELS["period"]) if period else None,
        {name: own[0] if len(own) == 1 else own for name, own in at.items()},
        [name for name in form.get("by", ()) if name in variables],
        alpha=round(1 - number(first(form, "level", "95"), LABELS["alpha"]) / 100, 12),
        stages=stages or None,
        contrast=[name for name in form.get("contrast", ()) if name in variables],
    )
