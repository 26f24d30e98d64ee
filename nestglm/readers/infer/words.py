"""The usual words for fates, and the names of columns that say which of 0 and 1 is failure."""

import re

from nestglm.readers.columns.fates import code_key
from nestglm.tables.cells import Text, name_key
from nestglm.tables.table import Table

WORDS = {
    "alive": "active alive live survived survive surviving ongoing present occupied intact laying incubating "
    "incubation brooding egg eggs nestling nestlings chicks young hatching",
    "hatched": "hatched hatch",
    "succeeded": "fledged fledge fledglings success successful succeeded",
    "failed": "failed fail failure unsuccessful depredated depredation predated predation eaten abandoned "
    "abandon abandonment deserted desertion destroyed flooded flood trampled dead died lost",
    "unknown": "unknown unk uncertain undetermined unclear censored ?",
}
_MEANINGS = {word: meaning for meaning, words in WORDS.items() for word in words.split()}
_MEANS_ALIVE = ("surv", "succe", "alive", "active", "hatch", "fledg")
_MEANS_FAILED = ("fail", "dead", "died", "lost", "depred", "predat")
MOST_FATES = 30


def meaning_of(key: str) -> str | None:
    """The list in which a usual word belongs."""
    return _MEANINGS.get(key)


def code_for_failure(name: str) -> str | None:
    """`0` in a column named like `survived`, `1` in one named like `failed`; None if the name doesn't say."""
    key = name_key(name).removeprefix("nest").removeprefix("is")
    if key.startswith(_MEANS_ALIVE) or re.search(r"(?<!un)(?<!no)(?<!not)(success|survived)$", key):
        return "0"
    return "1" if key.startswith(_MEANS_FAILED) or re.search(r"(?<!no)(?<!not)fail(ed|ure)?$", key) else None


def worded_columns(table: Table) -> list[str]:
    """The columns that hold nothing but words such as `fledged` and `depredated`, with some of each kind."""
    names = []
    for name, column in table.columns.items():
        if (
            isinstance(column, Text)
            and len(column.levels) <= MOST_FATES
            and name not in table.only_covariates
        ):
            meanings = {meaning_of(code_key(level)) for level in column.levels}
            names += [name] * (None not in meanings and {"failed"} < meanings - {"unknown"})
    return names
