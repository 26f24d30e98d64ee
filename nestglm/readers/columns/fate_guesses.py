"""What unfamiliar fates may mean. These are only ever proposed, never assumed."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd

from nestglm.arrays import Array
from nestglm.errors import listing
from nestglm.readers.problems import Fix, Reading
from nestglm.tables.cells import Text

_NOT = r"(\bnot|\bno|\bnone|\bnever|\bno longer|\b0|n't) "
# The first that is found in a value decides. None leaves it to the other columns.
_SIGNS = (
    (
        "unknown",
        r"\bunk|uncert|undet|unsure|unclear|\?|not (found|check|visit|locat|seen|known|monit)"
        r"|no (data|visit|check)|(n't|not) (find|reloc)|missed|never (activ|laid|used|occup)|^(u|nf|nc|nd)$",
    ),
    ("failed", rf"{_NOT}(\w+ )?(hatch|fledg|succ)|unsucc"),
    ("succeeded", r"^([1-9]\d* )?(fledged|success)|^part.*(fledged|success)"),
    (
        "failed",
        r"pred|fail|aband|desert|destr|flood|tramp|mow|dead|death|died|lost|loss|infert|invia|unhatch|addled"
        r"|burn|fire|storm|weather|wind|tide|wash|eaten|crush|starv|fell|fallen|collaps|broken|cold",
    ),
    ("succeeded", r"fledg|succ|^s$"),
    (None, rf"{_NOT}|inactiv|gone|missing|empty"),
    ("alive", r"hatch|activ|alive|incub|\beggs?\b|chick|nestling|young|brood|laying|^ok$"),
)
_PHRASES = {"failed": "failure", "alive": "alive", "succeeded": "success", "unknown": "unknown"}
_MOST_DOUBTFUL = 3
# In standard errors.
CLEARLY_LONGER = 2.5
# Fewer nests than this may all have failed by chance.
FEWEST_TO_DOUBT = 10


class Clues(NamedTuple):
    """By row: whether the other columns allow it to be a failure, and for how long its nest was watched."""

    may_be_failure: Array
    watched: Array


def likely_meaning(value: str) -> str | None:
    """The keyword under which a value's own words would put it."""
    return next((word for word, signs in _SIGNS if re.search(signs, value.casefold())), None)


def longer_by(days: Array, groups: Array) -> pd.Series:
    """By how many standard errors each group's mean exceeds the others'. Nests that succeed last longest."""
    every = pd.Series(days, dtype=float)
    means, sizes = every.groupby(groups).mean(), every.groupby(groups).count()
    total = sizes.sum()
    return ((means - every.mean()) / every.std() * (sizes * total / (total - sizes)) ** 0.5).fillna(0)


def meaning_cures(
    reading: Reading,
    text: Text,
    unfamiliar: Mapping[int, str],
    clues: Clues,
    understood: Collection[str],
    failure_code: str | None,
) -> list[Fix]:
    """`unfamiliar` has some of the column's values, by their codes, and `understood` the meanings of the rest."""
    values = unfamiliar.values()
    if failure_code == "0" and all(value.isdecimal() for value in values) and "0" in values:
        # A column such as Fledged may count the young.
        return [_cure(reading, {value: "failed" if value == "0" else "alive" for value in values})]
    is_final = "fate" in reading.roles and "status" not in reading.roles
    lived = "succeeded" if is_final and reading.layout.name == "visits" else "alive"
    shares, longer = (
        pd.Series(clues.may_be_failure).groupby(text.codes).mean(),
        longer_by(clues.watched, text.codes),
    )
    sure, lengths = {}, {}
    for code, value in unfamiliar.items():
        if word := likely_meaning(value):
            sure[value] = word
        elif shares.get(code, 0) < (0.5 if is_final else 0.8):
            sure[value] = lived
        else:
            lengths[value] = longer[code]
    doubtful = sorted(lengths, key=lambda value: -lengths[value])
    meanings = {*understood, *sure.values()}
    has_success = bool(meanings & {"succeeded", "hatched"})
    all_failed = dict.fromkeys(doubtful, "failed")
    one_success = [all_failed | {value: "succeeded"} for value in doubtful[:_MOST_DOUBTFUL]]
    shortest = doubtful[::-1][:_MOST_DOUBTFUL]
    one_failure = [dict.fromkeys(doubtful, "unknown") | {value: "failed"} for value in shortest]
    if len(doubtful) == 1:
        choices = [all_failed, {doubtful[0]: "unknown"}, *one_success]
    elif has_success or (is_final and "alive" in meanings):
        choices = [all_failed, *one_failure * (len(doubtful) <= _MOST_DOUBTFUL)]
    else:
        choices = [*one_success, all_failed]
    if doubtful and not has_success and lengths[doubtful[0]] > CLEARLY_LONGER:
        rest_unknown = [choice | {doubtful[0]: "succeeded"} for choice in one_failure[:-1][:2]]
        choices = [one_success[0], *rest_unknown, *choices]
    return [_cure(reading, sure | choice) for choice in choices]


def _cure(reading: Reading, meanings: Mapping[str, str]) -> Fix:
    lists = {word: sorted(value for value in meanings if meanings[value] == word) for word in _PHRASES}
    lists = {word: values for word, values in lists.items() if values}
    case = ", ".join(
        f"{listing([repr(value) for value in values], 6)} mean{'s' * (len(values) == 1)} {_PHRASES[word]}"
        for word, values in lists.items()
    )
    typed = {word: [int(v) if v.isdecimal() else v for v in values] for word, values in lists.items()}
    return Fix(case, {word: [*reading.options.get(word, ()), *values] for word, values in typed.items()})
