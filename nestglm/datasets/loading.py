"""An example as a `Study`, or as a table."""

from dataclasses import replace
from typing import Any

import pandas as pd

from nestglm.datasets.catalogue import info
from nestglm.datasets.download import fetch
from nestglm.datasets.plover import brood_counts
from nestglm.errors import gathered_notes, warn
from nestglm.notes import as_note
from nestglm.readers.api import read
from nestglm.readers.frames import read_table
from nestglm.study.study import Study

# These are read from their joined table.
_JOINED = ("redstart", "plover")


def table(name: str) -> pd.DataFrame:
    """A data set's rows, to look at or change before giving them to a reader.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    pandas.DataFrame
    """
    dataset = info(name)
    path = fetch(dataset.filename)
    if name == "plover":
        return brood_counts(path)
    if name == "redstart":
        return read_table(path, sheet="NestData", join="AnnualCovariates")
    return read_table(path, sheet=dataset.options.get("sheet"))


def load(name: str, **reader_options: Any) -> Study:
    """Read an example data set.

    Parameters
    ----------
    name : str
        One of `names()`.
    **reader_options
        Keywords of `read`, which replace the data set's own.

    Returns
    -------
    Study
    """
    dataset = info(name)
    options = {"layout": dataset.layout, **dataset.options, **reader_options}
    study = _read_joined(name, options) if name in _JOINED else read(fetch(dataset.filename), **options)
    read_with = ("datasets.load", {"source": name, **reader_options})
    return replace(study, read_with=read_with, credit=dataset.credit)


def _read_joined(name: str, options: dict[str, Any]) -> Study:
    """Read the joined table, with notes that call it by the data set's name."""
    frame = table(name)
    with gathered_notes():
        study = read(frame, **options)
    notes = tuple(as_note(note).reworded(note.replace(study.source, name, 1)) for note in study.notes)
    warn(notes)
    return replace(study, source=name, notes=notes)
