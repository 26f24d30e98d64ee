"""From a source to its rows, and from those to a `Study` or to what stands in the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from nestglm.errors import DataError, listing
from nestglm.readers.joins import joined
from nestglm.readers.layout_detection import is_coarse, possible_layouts, tell_layout
from nestglm.readers.layouts.broods import broods_study
from nestglm.readers.layouts.intervals import intervals_study
from nestglm.readers.layouts.last_intervals import cut_at_end_day
from nestglm.readers.layouts.nests import nests_study
from nestglm.readers.layouts.outcomes import outcomes_study
from nestglm.readers.layouts.visits import visits_study
from nestglm.readers.options import checked_options, refuse_unknown
from nestglm.readers.problems import Reading
from nestglm.readers.roles import LAYOUTS, Columns, match_columns
from nestglm.readers.skipping import Skips
from nestglm.readers.subsets import chosen_rows
from nestglm.study.study import Study
from nestglm.tables.cells import name_key
from nestglm.tables.sources import Source, load_table
from nestglm.tables.table import Table

_BUILDERS: dict[str, Callable[[Reading], Study]] = {
    "nests": nests_study,
    "visits": visits_study,
    "intervals": intervals_study,
    "broods": broods_study,
    "outcomes": outcomes_study,
}


class Attempt(NamedTuple):
    """A study, or else the error. `skips` says what `bad_rows="skip"` left out."""

    reading: Reading
    study: Study | None
    error: DataError | None
    skips: Skips


def open_table(source: Source, options: Mapping[str, Any], layouts: Sequence[Columns]) -> Table:
    vocabulary = set().union(*(layout.vocabulary for layout in layouts))
    named = [options[role] for layout in layouts for role in layout.spellings if options.get(role)]
    vocabulary |= {name_key(str(name)) for name in (*named, *options.get("contents", ()))}

    def fit(table: Table) -> float:
        """A sheet of outcomes, or of counts without ages, may only sum up another that has more to tell."""
        matches = {layout: match_columns(layout, table, options) for layout in layouts}
        return max(m.fit * (0.99 if len(layouts) > 1 and is_coarse(c, m) else 1) for c, m in matches.items())

    return load_table(source, options, vocabulary, fit)


def open_rows(source: Source, given: Mapping[str, Any]) -> Table:
    """The source's table, joined to any others, with the rows that `where=` keeps."""
    named = given.get("layout")
    if named is not None and named not in list(LAYOUTS):
        raise DataError(f"layout= must be {listing([repr(n) for n in LAYOUTS], joint='or')}, not {named!r}.")
    refuse_unknown(given, [LAYOUTS[named]] if named else list(LAYOUTS.values()))
    options = checked_options(given)
    table = joined(open_table(source, options, possible_layouts(options)), options)
    return chosen_rows(table, options) if "where" in options else table


def attempt(table: Table, given: Mapping[str, Any]) -> Attempt:
    """Read the rows. Leaving out some may bring other problems to light, so skipping goes on until none is left."""
    options, skips = checked_options(given), Skips(table.rows)
    table = replace(table, decimal=options.get("decimal"))
    reading = tell_layout(_fresh(table), options)
    told = dict(reading.roles), reading.match, list(reading.notes)
    while True:
        try:
            reading.require_columns()
            return Attempt(
                reading,
                skips.noted_in(cut_at_end_day(reading, _BUILDERS[reading.layout.name](reading))),
                None,
                skips,
            )
        except DataError as error:
            if options.get("bad_rows") != "skip" or not reading.can_skip:
                return Attempt(reading, None, error, skips)
        table = skips.without_bad_units(table, reading)
        reading = Reading(_fresh(table), reading.layout, options, told[1])
        reading.roles, reading.notes[:] = dict(told[0]), told[2]
        if not len(table):
            text = (
                f"every {reading.layout.unit} has an impossible row, so none is left.\n{skips.first_message}"
            )
            return Attempt(reading, None, DataError(f"{table.source}: {text}"), skips)


def _fresh(table: Table) -> Table:
    """A reading adds notes and may rewrite a column, which must not reach the next."""
    return replace(table, columns=dict(table.columns), notes=list(table.notes))
