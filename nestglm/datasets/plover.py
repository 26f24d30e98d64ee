"""The plovers' brood counts, from the CeutaOPEN database."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from nestglm.errors import DataError
from nestglm.saving import protect_input
from nestglm.tables.databases import read_only_uri

# Dates are stored as days since 1970. A hatched nest's end date is its hatch date.
_COUNTS_SINCE_HATCHING = """
    SELECT Broods.ID AS brood, CAST(Broods.year AS INTEGER) AS year, Broods.site AS site,
           date(Nests.end_date * 86400, 'unixepoch') AS hatch_date,
           date(Broods.date * 86400, 'unixepoch') AS date, Broods.chicks AS chicks
    FROM Broods JOIN Nests ON Broods.ID = Nests.ID
    WHERE Nests.fate = 'Hatch' AND Broods.date >= Nests.end_date
    ORDER BY Broods.rowid
"""


def brood_counts(database: Path) -> pd.DataFrame:
    """A row for each dated count from hatching on, with `chicks` as it was typed."""
    protect_input(database)
    try:
        with closing(sqlite3.connect(read_only_uri(database.resolve()), uri=True)) as connection:
            return pd.read_sql(_COUNTS_SINCE_HATCHING, connection)
    except (sqlite3.Error, pd.errors.DatabaseError) as error:
        raise DataError(
            f"{database} can't be read as the CeutaOPEN database. Replace it with a fresh copy.",
            code="cannot_open",
        ) from error
