"""What the methods paragraph says of the data: each choice in reading that bears on the estimates."""

from collections.abc import Iterator, Mapping
from typing import Any

from nestglm.errors import counted, listing
from nestglm.notes import with_code
from nestglm.study.study import Study

_GAINS = {
    "backfill": "Where a count rose, the earlier counts were raised to it (backfilled), as young had been missed.",
    "drop": "Intervals in which a count rose were left out.",
}
_SUCCESS = {
    "between": "counted up to the last visit that found it active",
    "midpoint": "counted up to the middle of its last interval",
    "at_visit": "counted up to the visit that found it so",
}
# By the keyword and its value.
_RULES = {
    ("renests", True): "A live visit after a failure or a success was taken to begin a new nest.",
    ("across_years", True): "Each record was kept whole across years and gaps.",
    ("same_day_failure", "next_day"): "A failure dated on the last live day was placed within the next day.",
    (
        "coding",
        "known-fate",
    ): "Records were known-fate encounter histories, at risk only on the occasions observed.",
    ("coding", "seen"): "Records were histories of being seen or not seen on each occasion.",
}


def data_sentences(study: Study) -> Iterator[str]:
    yield from _left_out(study)
    yield from _intervals(study)
    options = study.options
    yield from (sentence for (name, value), sentence in _RULES.items() if options.get(name) == value)
    for name, expression in (options.get("compute") or {}).items():
        yield f"The column {name} was computed as {expression}."
    if contents := options.get("contents"):
        empty = {"failed": "a failure", "unknown": "of unknown fate"}.get(str(options.get("empty")))
        yield (
            f"A nest's status at each visit was taken from its counts of {_listed(contents)}"
            + (f", and one that was empty after young had been seen was {empty}." if empty else ".")
        )
    for option, meaning in (
        ("failed", "failure"),
        ("alive", "alive"),
        ("succeeded", "success"),
        ("unknown", "unknown"),
        ("hatched", "success unless a later visit followed"),
        ("mistyped", "a slip"),
    ):
        if options.get(option):
            yield f"A recorded fate of {_listed(options[option], 'or')} was taken as {meaning}."
    if gathered := [f"{cause} ({_listed(values, 'or')})" for cause, values in _causes(options).items()]:
        yield f"Recorded causes of failure were gathered into {listing(gathered, 20)}, and any other was unknown."
    if sentence := _GAINS.get(str(options.get("gains"))):
        yield sentence


def _left_out(study: Study) -> Iterator[str]:
    if where := study.options.get("where"):
        yield f"Only the rows that met the condition {where} were used."
    for condition in study.conditions:
        yield f"Only the intervals that met the condition {condition} were used."
    if len(skipped := study.skipped):
        units = counted(skipped["id"].nunique(dropna=False), study.unit_name)
        yield f"We left out {units} for impossible records, in {counted(skipped['row'].nunique(), 'row')}."
    if study.ages is not None:
        yield f"Only counts at ages from {study.ages[0]:g} to {study.ages[1]:g} days were used."
    if study.complete_in:
        yield f"Intervals that lacked {listing(list(dict.fromkeys(study.complete_in)), 20, 'or')} were left out."


def _intervals(study: Study) -> Iterator[str]:
    if study.layout == "outcomes":
        yield (
            "Each nest's days of exposure were taken as known, with a failure on the last of them, as in Mayfield "
            "logistic regression (Aebischer 1999)."
        )
    if study.layout == "totals":
        yield "The data were each group's total losses and days of exposure (Mayfield 1975)."
    if (end_day := study.options.get("end_day")) is not None:
        yield f"Every record was ended on {'day ' * isinstance(end_day, int | float)}{end_day}."
    if study.end_age is not None:
        ended = "where its record ended"
        if with_code(study.notes, "followed_past_end_age"):
            ended = "and counted up to its first visit from that age on"
        yield f"A nest had succeeded at an age of {counted(study.end_age, 'day')}, {ended}."
    elif study.layout == "visits" or study.success != "between":
        yield f"A nest that was found to have succeeded was {_SUCCESS[study.success]}."
    if study.options.get("times"):
        yield "Times of day were used, as fractions of a day."
    if (at := study.options.get("at")) in ("middle", "end"):
        yield f"Ages and days were recorded at the {at} of each interval, and moved back to its start."


def _causes(options: Mapping[str, Any]) -> Mapping[str, Any]:
    return options.get("causes") or {}


def _listed(values: Any, joint: str = "and") -> str:
    return listing([values] if isinstance(values, str | int | float) else list(values), 20, joint)
