"""The table of keywords. A row gives the check in Python, the flag, the TOML key and the app's field."""

from dataclasses import dataclass
from typing import Any, Literal

from nestglm.spelling import Scope, keyword

Kind = Literal[
    "column",  # one column's name, or False for none
    "columns",  # several columns' names
    "names",  # a list of names that are not columns yet
    "codes",  # a list of the values in a column of fates
    "choice",  # one of `choices`
    "boolean",
    "integer",
    "number",
    "numbers",
    "days",  # a list of days, ages or dates
    "date",  # a date, or a day's number
    "text",
    "expression",
    "expressions",  # new names, each with its expression
    "groups",  # new names, each with the values that it gathers
    "settings",  # names, each with a value
    "sheet",  # a name, a position or a list of them
    "tables",  # paths or frames
    "path",
]


@dataclass(frozen=True)
class Keyword:
    """One keyword, as every interface offers it.

    Attributes
    ----------
    name : str
        Its name in Python, in R and in a saved reading.
    scope : {"read", "fit", "predict"}
        The step that takes it. A name may mean different things in two scopes.
    kind : str
        The type of its value, which decides how it is checked, typed as a flag and shown as a field.
    help : str
        What it means, as a phrase.
    layouts : tuple of str
        The layouts that take it, or nothing if all of them do.
    choices : tuple of str
        The values of a ``"choice"``.
    default : object
        The documented rule that holds when it is not given, if there is one.
    example : object
        A value to show in help and in errors.
    flag : str
        Its flag at the command, which is made from the name unless another is given.
    off_flag : str
        For a ``"boolean"``, the flag that means False.
    metavar : str
        What the flag's help calls the value.
    topic : str
        The heading under which it is listed.
    """

    name: str
    scope: Scope
    kind: Kind
    help: str
    layouts: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    default: Any = None
    example: Any = None
    flag: str = ""
    off_flag: str = ""
    metavar: str = ""
    topic: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "flag", self.flag or f"--{self.name.replace('_', '-')}")

    def applies_to(self, layout: str) -> bool:
        """Whether a reading in this layout takes the keyword."""
        return not self.layouts or layout in self.layouts


LAYOUT_NAMES = ("nests", "outcomes", "visits", "intervals", "broods", "histories", "totals")
FATE_LISTS = ("failed", "alive", "succeeded", "unknown")
CODE_LISTS = (*FATE_LISTS, "hatched", "mistyped")
_FATED = "nests outcomes visits intervals histories"
_AGED = "nests outcomes visits histories"
_TIMED = "nests outcomes visits intervals broods histories"


def _topic(topic: str, *rows: tuple[Any, ...]) -> dict[str, Keyword]:
    """Each row is a name, a kind, the layouts, the help and perhaps more of a `Keyword`'s fields."""
    return {
        name: Keyword(name, "read", kind, text, tuple(layouts.split()), topic=topic, **dict(*more))
        for name, kind, layouts, text, *more in rows
    }


# fmt: off
READING: dict[str, Keyword] = {
    **_topic(
        "table",
        ("spec", "path", "", "a saved reading, which other keywords override", {"example": "nests.toml"}),
        ("layout", "choice", "", "what a row is", {"choices": LAYOUT_NAMES}),
        ("sheet", "sheet", "", "the sheet of a workbook, or the object in an R file; several, or all, are stacked",
         {"example": "Nests"}),
        ("encoding", "text", "", "the code page of a text file", {"example": "cp1250"}),
        ("decimal", "choice", "", "the decimal mark", {"choices": (".", ","), "metavar": "MARK"}),
        ("covariates", "names", "nests outcomes histories", "names for the covariates of a .inp file",
         {"example": ["cover", "height"]}),
        ("groups", "names", "histories", "names for the columns of frequencies of a .inp file",
         {"example": ["adult", "juvenile"]}),
        ("stack", "names", "", "numbered columns, such as Date1 and Date2, that become a row for each number",
         {"example": ["Date", "Status"]}),
        ("join", "tables", "", "tables of covariates by nest, site or year", {"example": "sites.csv"}),
        ("join_on", "names", "", "the columns by which joined tables are matched",
         {"example": ["site", "NestID=nest"]}),
        ("daily", "tables", _TIMED, "tables of covariates by date or day, such as weather",
         {"example": "weather.csv"}),
        ("compute", "expressions", "", "new columns, each from an expression in R's syntax",
         {"example": {"fate": "ifelse(Hatched > 0, 'hatched', 'failed')"}}),
        ("where", "expression", "", "the rows to keep", {"example": "site != 'trial' & year >= 2015"}),
    ),
    **_topic(
        "columns",
        ("id", "columns", "", "the name of the nest or brood, which may take several columns",
         {"example": ["site", "nest"]}),
        ("found", "column", "nests outcomes", "the date on which the nest was found"),
        ("last_present", "column", "nests", "the last date on which the nest was seen alive"),
        ("last_checked", "column", "nests", "the date on which the nest was last checked"),
        ("ended", "column", "outcomes", "the date on which the nest failed or succeeded"),
        ("days", "column", "outcomes", "the number of days for which the nest was at risk"),
        ("date", "column", "visits broods", "the date of the visit"),
        ("status", "column", "visits", "the state of the nest at the visit"),
        ("contents", "columns", "visits", "the counts that give a visit's state, eggs first",
         {"example": ["eggs", "chicks"]}),
        ("exposure", "column", "intervals totals", "the number of days at risk"),
        ("day", "column", "intervals", "the date of the interval"),
        ("until", "column", "intervals", "the date on which the interval ended"),
        ("survived", "column", "intervals", "whether the nest survived the interval, or how many young did"),
        ("n", "column", "intervals", "the number of young at the start of the interval"),
        ("fate", "column", "nests outcomes visits intervals", "the final fate of the nest"),
        ("count", "column", "broods", "the number of eggs or young counted"),
        ("history", "columns", "histories", "a column of strings, a column for each occasion, or a matrix",
         {"example": "Day1:Day30"}),
        ("first", "column", "histories", "the number of the row's first occasion"),
        ("last", "column", "histories", "the number of the row's last occasion"),
        ("losses", "column", "totals", "the number of nests that were lost"),
        ("age", "column", "visits intervals broods", "the age in days at the visit"),
        ("age_found", "column", _AGED, "the age in days when found"),
        ("age_day1", "column", _AGED, "the age on day 1 of the season, as in Program MARK"),
        ("initiation", "column", _AGED, "the date on which the nest's age was 0"),
        ("hatch_date", "column", "broods", "the date on which the brood hatched"),
        ("freq", "column", _TIMED, "the number of identical nests that the row stands for"),
        ("season", "column", "", "the year or season"),
        ("cause", "column", "nests outcomes visits intervals", "the cause of failure"),
    ),
    **_topic(
        "codes",
        ("failed", "codes", _FATED, "the codes that mean failure", {"example": ["D", "P"]}),
        ("alive", "codes", _FATED, "the codes that mean still alive", {"example": ["eggs", "chicks"]}),
        ("succeeded", "codes", _FATED, "the codes that mean success", {"example": ["F"]}),
        ("unknown", "codes", _FATED, "the codes that say nothing of the fate; NA stands for a blank",
         {"example": ["U", "NA"]}),
        ("hatched", "codes", "visits histories", "the codes that mean success only if no later visit follows",
         {"example": ["H"]}),
        ("mistyped", "codes", _FATED, "the codes that are slips, whose rows are impossible", {"example": ["fialed"]}),
        ("causes", "groups", "nests outcomes visits intervals", "causes of failure, each with its values",
         {"example": {"other": ["flooded", "deserted"]}}),
        ("empty", "choice", "visits", "what an empty nest means after young were seen",
         {"choices": ("failed", "unknown")}),
        ("coding", "choice", "histories", "what the entries of a history mean",
         {"choices": ("alive", "seen", "known-fate", "counts")}),
    ),
    **_topic(
        "dates",
        ("dayfirst", "boolean", "", "dates have the day before the month", {"off_flag": "--monthfirst"}),
        ("origin", "date", "", "the date from which numbered dates count, such as 1970-01-01 for R's",
         {"example": "1970-01-01"}),
        ("times", "boolean", "", "use times of day", {"default": False}),
        ("season_start", "date", "", "day 1 of the season", {"example": "2021-04-15"}),
        ("occasions", "days", "histories", "the day, age or date of each occasion", {"example": [0, 7, 14]}),
        ("at", "choice", "intervals", "where in an interval its age and day were taken",
         {"choices": ("start", "middle", "end"), "default": "start"}),
        ("across_years", "boolean", _TIMED, "an id is never divided by year or by a gap, as for collared animals",
         {"default": False}),
    ),
    **_topic(
        "rules",
        ("success", "choice", "nests visits histories", "how far a nest counts that succeeded between two visits",
         {"choices": ("between", "midpoint", "at_visit"), "default": "between", "metavar": "WHEN"}),
        ("end_age", "number", _FATED, "the age at which a nest has succeeded", {"example": 26, "metavar": "DAYS"}),
        ("end_day", "date", _TIMED, "the day or date on which every record ends", {"example": 60, "metavar": "DAY"}),
        ("ages", "numbers", "broods histories", "the first and last age of the counts to use",
         {"example": [0, 25], "metavar": "FIRST,LAST"}),
        ("age_blocks", "numbers", _TIMED, "the ages at which a new age block begins", {"example": [10, 20]}),
        ("gains", "choice", "broods histories", "what to do with a count that rises",
         {"choices": ("keep", "backfill", "drop"), "default": "keep"}),
        ("renests", "boolean", "visits", "an id is a nest box, and a live visit after an ending begins a new nest",
         {"default": False}),
        ("same_day_failure", "choice", "nests outcomes visits intervals",
         "what to do with a failure dated on the last live day",
         {"choices": ("refuse", "next_day"), "default": "refuse"}),
        ("bad_rows", "choice", "", "skip leaves out each nest or brood that has an impossible row",
         {"choices": ("refuse", "skip"), "default": "refuse"}),
    ),
}
# fmt: on


def reading_keywords(layout: str | None = None, topic: str | None = None) -> dict[str, Keyword]:
    """The keywords of `nestglm.read`, or those that one layout takes, or those under one topic."""
    return {
        name: row
        for name, row in READING.items()
        if (layout is None or row.applies_to(layout)) and topic in (None, row.topic)
    }


def option(name: str, value: Any = ...) -> str:
    """A keyword of the readers, with or without a value, as the user would type it."""
    return keyword(name, value, "read")
