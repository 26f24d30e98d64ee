"""The layouts: which columns each needs, and the names that they usually go by."""

import importlib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nestglm.errors import listing, suggestion
from nestglm.keywords import option, reading_keywords
from nestglm.study.study import Study
from nestglm.tables.cells import Text, folded, is_missing, name_key
from nestglm.tables.header import is_value
from nestglm.tables.table import Table


@dataclass(frozen=True, eq=False)
class Layout:
    """`spellings` gives each role's names. Those before a `>` win over those after it."""

    name: str
    row_is: str
    unit: str
    spellings: Mapping[str, str]
    needs: tuple[tuple[str, ...], ...]  # any one of these sets of roles will do

    def build(self, reading: Any) -> Study:
        """By the function `build` in the layout's own file."""
        return importlib.import_module(f"nestglm.readers.layouts.{self.name}").build(reading)

    @cached_property
    def keywords(self) -> frozenset[str]:
        return frozenset(reading_keywords(self.name))

    @cached_property
    def ranks(self) -> dict[str, dict[str, int]]:
        return {
            role: {key: rank for rank, group in enumerate(names.split(">")) for key in group.split()}
            for role, names in self.spellings.items()
        }

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(key for ranks in self.ranks.values() for key in ranks)


_NEST_ID = "nestid > id > nest nestno nestnum nestnumber nestname nestcode"
_DATE = "date > visitdate checkdate datevisited datechecked obsdate surveydate countdate datetime > "
DAYS_OF_THE_YEAR = ("doy", "dayofyear", "julian", "julianday", "juliandate", "jdate", "ordinaldate")
_DAY = f"day visitday dayofseason seasonday > {' '.join(DAYS_OF_THE_YEAR)}"
_AGE = "age agedays ageindays > nestage"
_START = "initiation initiationdate initiated initdate nestinitiation > firstegg firsteggdate laydate"
_SEASON = "year yr > season"
_FOUND = (
    "firstfound > found datefound founddate dayfound foundday firstfounddate datefirstfound firstseen "
    "firstvisit discovered discoverydate datediscovered"
)
_FATE = "fate > nestfate finalfate > outcome result > failed > status"
# For a role that no listed name fills.
_PATTERNS = {
    "initiation": re.compile(
        r"^(?!.*(meth|type|source|durat|age$|err|acc|known|cert)).*(initiat|initda|firstegg|lay(ing)?da[ty])"
    ),
    "days": re.compile(
        r"mayfield|(obs|observed|observation|expos|expo|exposure|nest)days|days(obs|expos|atrisk)"
    ),
}
_SHORTEST_SERIES = 4
_DATE_ROLES = ("found", "last_present", "last_checked", "ended", "date", "initiation", "hatch_date")
_AGES_OF_NESTS = {
    "age_found": "agefound > ageatfound agewhenfound ageatdiscovery foundage",
    "age_day1": "ageday1 > ageonday1 agedayone",
    "initiation": _START,
}

NESTS = Layout(
    "nests",
    "a nest, as in Program MARK",
    "nest",
    {
        "found": _FOUND,
        "last_present": "lastpresent > lastactive lastalive lastseenalive lastseenactive lastknownalive "
        "lastknownactive datelastactive datelastalive datelastpresent lastactivedate lastalivedate "
        "lastpresentdate",
        "last_checked": "lastchecked > lastcheck lastvisit lastvisited finalvisit finalcheck "
        "datelastchecked lastcheckeddate lastcheckdate lastvisitdate",
        "fate": _FATE,
        "freq": "freq > frequency",
        **_AGES_OF_NESTS,
        "id": _NEST_ID,
        "season": _SEASON,
        "cause": "",
    },
    (("found", "last_present", "last_checked", "fate"),),
)
VISITS = Layout(
    "visits",
    "a visit to a nest",
    "nest",
    {
        "id": _NEST_ID,
        "date": _DATE + _DAY,
        "status": "status neststatus > alive active > fate outcome failed survived > state",
        "age": _AGE,
        **_AGES_OF_NESTS,
        "freq": "freq",
        "season": _SEASON,
        "cause": "",
        "fate": "",
    },
    (("id", "date", "status"), ("id", "date", "fate"), ("id", "date", "contents")),
)
INTERVALS = Layout(
    "intervals",
    "an interval between visits",
    "nest",
    {
        "exposure": "exposure expos exposuredays expo expdays > days intervallength intervaldays > t",
        "survived": "survived survive surv survival survivors > k > success alive > failed > "
        "fate status outcome",
        "n": "n trials > atrisk",
        "id": f"{_NEST_ID} > broodid brood > unit",
        "age": _AGE,
        "day": "day dayofseason seasonday > date",
        "until": "",
        "fate": "",
        "freq": "freq",
        "season": _SEASON,
        "cause": "",
    },
    (
        ("exposure", "survived"),
        ("day", "until", "survived"),
        ("exposure", "id", "fate"),
        ("day", "until", "id", "fate"),
    ),
)
BROODS = Layout(
    "broods",
    "a count of a clutch or brood",
    "brood",
    {
        "id": f"broodid > brood broodno broodnumber > familyid family clutchid > {_NEST_ID} > "
        "chickid chick band ring",
        "count": "count > chicks young ducklings goslings nestlings poults nchicks nyoung numchicks "
        "chickcount broodcount numberofchicks numberofyoung numberalive nalive > broodsize > "
        "seen sighted resighted detected > n",
        "age": "age agedays ageindays > broodage chickage",
        "date": _DATE + _DAY,
        "hatch_date": "hatchdate > datehatched hatchingdate dateofhatch hatchday > hatch hatched",
        "freq": "freq",
        "season": _SEASON,
    },
    (("id", "count", "age"), ("id", "count", "date", "hatch_date"), ("id", "count", "date")),
)
OUTCOMES = Layout(
    "outcomes",
    "a nest whose end is known or estimated",
    "nest",
    {
        "days": "mayfielddays obsdays > exposuredays expdays > exposure expos expo > days",
        "found": f"{_FOUND} > startdate datestart startday",
        "ended": "ended enddate dateended dateend endday > fatedate datefate dateoffate terminationdate "
        "finishdate outcomedate",
        "fate": f"{_FATE} > fail failure nestfail nestfailed > survived survive surv success successful "
        "nestsuccess",
        "freq": "freq",
        **_AGES_OF_NESTS,
        "id": _NEST_ID,
        "season": _SEASON,
        "cause": "",
    },
    (("days", "fate"), ("found", "ended", "fate")),
)
HISTORIES = Layout(
    "histories",
    "a nest or an animal, with a place for each occasion",
    "nest",
    {
        "id": f"{_NEST_ID} > broodid brood > chickid chick birdid bird animalid animal band ring",
        "first": "",
        "last": "",
        "freq": "freq",
        **_AGES_OF_NESTS,
        "season": _SEASON,
    },
    (("history", "coding"),),
)
TOTALS = Layout(
    "totals",
    "a group of nests, with its losses and days of exposure",
    "group",
    {
        "losses": "losses > failures nfailed nestslost nestsfailed deaths",
        "exposure": "nestdays exposuredays exposure > days",
        "id": "",
        "season": _SEASON,
    },
    (("losses", "exposure"),),
)
# Where the names fit several, the earlier is meant.
LAYOUTS = {layout.name: layout for layout in (NESTS, INTERVALS, BROODS, VISITS, OUTCOMES, HISTORIES, TOTALS)}
USUAL_NAMES = frozenset().union(*(layout.vocabulary for layout in LAYOUTS.values()))

DAILY = Layout(
    "daily covariates",
    "a day",
    "day",
    {"date": "date > datetime obsdate", "day": _DAY, "month": "month mon", "season": _SEASON},
    (("date",), ("day",)),
)
ANY_DATE = Layout("dates", "a date", "row", {"season": _SEASON}, ((),))


def usual_columns(
    layout: Layout, role: str, table: Table, taken: Collection[str] = (), is_needed: bool = False
) -> list[str]:
    """The columns with the most usual name for a role, among those whose cells could play it."""
    ranks, pattern = layout.ranks[role], _PATTERNS.get(role)
    keys = {name: name_key(table.namesakes.get(name, name)) for name in table.columns if name not in taken}
    found = {name: ranks[key] for name, key in keys.items() if key in ranks}
    if pattern and not found:
        found = {n: 0 for n, key in keys.items() if pattern.search(key) and could_play(role, table, n)}
        found = found if is_needed or len(found) == 1 else {}
    found = {name: rank for name, rank in found.items() if could_play(role, table, name)}
    filled = [name for name in found if not is_missing(table.columns[name]).all()]
    names = filled or (list(found) if is_needed else [])
    return [name for name in names if found[name] == min(found[name] for name in names)]


def dated_columns(table: Table, options: Mapping[str, Any]) -> dict[str, str]:
    """The columns of visits' dates, before the layout is known: those given, or else those with usual names."""
    roles = ("found", "date", "day", "last_present", "last_checked", "ended")
    usual: dict[str, str] = {}
    for layout in (NESTS, OUTCOMES, VISITS):
        named = {role: usual_columns(layout, role, table) for role in roles if role in layout.spellings}
        usual = {role: names[0] for role, names in named.items() if names} or usual
        if usual.keys() & {"last_present", "ended", "date"}:
            break
    found = {
        role: find_column(options[role], table) if options.get(role) else usual.get(role) for role in roles
    }
    return {role: name for role, name in found.items() if name and options.get(role) is not False}


def could_play(role: str, table: Table, name: str) -> bool:
    """A column named like a date, as Hatched or Found, may hold words or yes and no instead."""
    column = table.columns[name]
    if role not in (*_DATE_ROLES, "day", "exposure", "days"):
        return True
    if isinstance(column, Text) and column.levels and not re.search(r"\d", column.joined):
        return False
    if not isinstance(column, Text) and column.dtype.kind == "b":
        return False
    if role != "hatch_date" or "da" in name_key(name):
        return True
    numbers = table.numbers(name)
    return set(np.unique(numbers[~np.isnan(numbers)]).tolist()) != {0, 1}


def find_column(wanted: object, table: Table) -> str | None:
    """The one column with this name, exactly or else in any case or spacing."""
    if isinstance(wanted, str) and wanted in table.columns:
        return wanted
    for key in (str, folded, name_key):
        alike = [name for name in table.columns if key(name) == key(str(wanted))]
        if len(alike) == 1:
            return alike[0]
    return None


def no_such_column(role: str, wanted: object, table: Table) -> str:
    return f"{option(role, wanted)} names no column.{suggestion(wanted, table.columns)} {columns_seen(table)}"


def column_series(table: Table, shortest: int = _SHORTEST_SERIES) -> dict[str, list[str]]:
    """Columns such as Day1, Day2 and so on, by their stem. Those that are named by dates have the stem ''."""
    series = defaultdict(list)
    for name in table.columns:
        if is_value(name):
            series[""].append(name)
        elif (
            found := re.fullmatch(r"(.*?)[ ._-]?\d+(?:[-./]\d+[-./]\d+)?", name)
        ) and name not in table.namesakes:
            series[found[1]].append(name)
    for stem, names in series.items():
        numbers = {name: name[len(stem) :].lstrip(" ._-") for name in names}
        if all(map(str.isdecimal, numbers.values())):
            names[:] = [name for _, name in sorted((int(number), name) for name, number in numbers.items())]
    return {stem: names for stem, names in series.items() if len(names) >= shortest}


def columns_seen(table: Table) -> str:
    return f"The columns are {listing([repr(name[:40]) for name in table.columns], 30) or 'none'}."
