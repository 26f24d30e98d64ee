"""SQLite databases."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path, PurePath
from urllib.parse import quote

import numpy as np

from nestglm.errors import DataError
from nestglm.tables.cells import cell_text, text_column
from nestglm.tables.header import headed_table
from nestglm.tables.sheets import Sheet, chosen_tables
from nestglm.tables.table import Table


def read_only_uri(absolute: PurePath) -> str:
    """SQLite rejects `file://server/share`, so the server of a Windows share goes in the path."""
    path = absolute.as_posix()
    return f"file://{'' if path.startswith('/') else '/'}{quote(path, safe='/:', errors='surrogateescape')}?mode=ro"


def database_tables(path: Path, sheet: Sheet) -> Iterator[Table]:
    import sqlite3

    def table_of(name: str) -> Table:
        cursor = database.execute('SELECT * FROM "{}"'.format(name.replace('"', '""')))
        heads = [about[0] for about in cursor.description]
        cells = np.array([list(map(cell_text, row)) for row in cursor], dtype=object).reshape(-1, len(heads))
        columns = [text_column(column) for column in cells.T]
        return headed_table(f"{path.name}, table '{name}'", heads, columns, np.arange(len(cells)) + 1)

    try:
        with closing(sqlite3.connect(read_only_uri(path.resolve()), uri=True)) as database:
            # Views are left alone: a view is a query, and a data file's contents are never run.
            listed = database.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
            names = [name for (name,) in listed if not name.startswith("sqlite_")]
            yield from chosen_tables(path.name, sheet, names, names, table_of)
    except sqlite3.Error as error:
        raise DataError(
            f"{path.name} can't be opened as an SQLite database ({error}).", code="cannot_open"
        ) from None
