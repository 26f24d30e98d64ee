"""The readers that users call."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from nestglm.errors import DataError, listing, warn
from nestglm.keywords import option
from nestglm.readers.options import Name, Shared
from nestglm.readers.pipeline import interpret, proposals
from nestglm.readers.spec import Spec
from nestglm.study.study import Study
from nestglm.tables.sources import Source

Id = Name | Sequence[str]
Fates = Sequence[object] | str | int | None
Causes = Mapping[str, Sequence[object] | str] | None


def read_nests(
    source: Source,
    *,
    found: Name = None,
    last_present: Name = None,
    last_checked: Name = None,
    fate: Name = None,
    freq: Name = None,
    age_found: Name = None,
    age_day1: Name = None,
    initiation: Name = None,
    id: Id = None,
    covariates: Sequence[str] | None = None,
    failed: Fates = None,
    success: str | None = None,
    same_day_failure: str | None = None,
    alive: Fates = None,
    succeeded: Fates = None,
    unknown: Fates = None,
    end_age: float | None = None,
    cause: Name = None,
    causes: Causes = None,
    **shared: Unpack[Shared],
) -> Study:
    """Read a row for each nest, in Program MARK's layout.

    Parameters
    ----------
    source : str, path or DataFrame
    found, last_present, last_checked, fate, freq, age_found, age_day1, initiation, id : str, optional
        The columns, if they have none of the usual names. False says that there is no such column.
    covariates : list of str, optional
        Names for the further columns of a ``.inp`` file.
    success : {"between", "midpoint", "at_visit"}, optional
        How far a nest counts that succeeded between two visits.
    failed, alive, succeeded, unknown : list, optional
        What the codes mean, if they are not the usual words.
    cause : str, optional
        The column with the cause of failure.
    causes : dict, optional
        Each cause, with the values that it gathers.
    end_age : float, optional
        The age at which a nest has succeeded.
    same_day_failure : {"refuse", "next_day"}, optional
        What to do with a failure that is dated on the last live day.
    **shared
        The keywords that every layout takes, such as `where`, `sheet` and `bad_rows`.

    Returns
    -------
    Study
    """
    return _read_as("nests", locals())


def read_outcomes(
    source: Source,
    *,
    fate: Name = None,
    days: Name = None,
    found: Name = None,
    ended: Name = None,
    freq: Name = None,
    age_found: Name = None,
    age_day1: Name = None,
    initiation: Name = None,
    id: Id = None,
    covariates: Sequence[str] | None = None,
    same_day_failure: str | None = None,
    failed: Fates = None,
    alive: Fates = None,
    succeeded: Fates = None,
    unknown: Fates = None,
    end_age: float | None = None,
    cause: Name = None,
    causes: Causes = None,
    **shared: Unpack[Shared],
) -> Study:
    """Read a row for each nest whose end is known or estimated. A nest that failed was lost on its last day.

    Parameters
    ----------
    source : str, path or DataFrame
    fate, days, found, ended, freq, age_found, age_day1, initiation, id : str, optional
        The columns, if they have none of the usual names. False says that there is no such column.
        The exposure is Mayfield's `days`, or runs from `found` to `ended`.
    covariates : list of str, optional
        Names for the further columns of a ``.inp`` file.
    failed, alive, succeeded, unknown : list, optional
        What the codes mean, if they are not the usual words.
    cause : str, optional
        The column with the cause of failure.
    causes : dict, optional
        Each cause, with the values that it gathers.
    end_age : float, optional
        The age at which a nest has succeeded.
    same_day_failure : {"refuse", "next_day"}, optional
        What to do with a failure that is dated on the last live day.
    **shared
        The keywords that every layout takes, such as `where`, `sheet` and `bad_rows`.

    Returns
    -------
    Study
    """
    return _read_as("outcomes", locals())


def read_visits(
    source: Source,
    *,
    id: Id = None,
    date: Name = None,
    status: Name = None,
    age: Name = None,
    initiation: Name = None,
    failed: Fates = None,
    success: str | None = None,
    fate: Name = None,
    contents: Sequence[str] | None = None,
    empty: str | None = None,
    renests: bool | None = None,
    same_day_failure: str | None = None,
    alive: Fates = None,
    succeeded: Fates = None,
    unknown: Fates = None,
    end_age: float | None = None,
    cause: Name = None,
    causes: Causes = None,
    **shared: Unpack[Shared],
) -> Study:
    """Read a row for each visit to a nest. A covariate holds from each visit to the next.

    Parameters
    ----------
    source : str, path or DataFrame
    id, date, status, age, initiation, fate : str, optional
        The columns, if they have none of the usual names. False says that there is no such column.
        `status` is the state on the visit, and `fate` says how the nest ended.
    contents : list of str, optional
        The columns that count eggs and young, in place of a status.
    empty : {"failed", "unknown"}, optional
        What an empty nest means after young were seen.
    renests : bool, optional
        Whether an id is a nest box, so that a live visit after an ending begins a new nest.
    success : {"between", "midpoint", "at_visit"}, optional
        How far a nest counts that succeeded between two visits.
    failed, alive, succeeded, unknown : list, optional
        What the codes mean, if they are not the usual words.
    cause : str, optional
        The column with the cause of failure.
    causes : dict, optional
        Each cause, with the values that it gathers.
    end_age : float, optional
        The age at which a nest has succeeded.
    same_day_failure : {"refuse", "next_day"}, optional
        What to do with a failure that is dated on the last live day.
    **shared
        The keywords that every layout takes, such as `where`, `sheet` and `bad_rows`.

    Returns
    -------
    Study
    """
    return _read_as("visits", locals())


def read_intervals(
    source: Source,
    *,
    exposure: Name = None,
    survived: Name = None,
    n: Name = None,
    id: Id = None,
    age: Name = None,
    day: Name = None,
    until: Name = None,
    at: str | None = None,
    fate: Name = None,
    same_day_failure: str | None = None,
    failed: Fates = None,
    alive: Fates = None,
    succeeded: Fates = None,
    unknown: Fates = None,
    end_age: float | None = None,
    cause: Name = None,
    causes: Causes = None,
    **shared: Unpack[Shared],
) -> Study:
    """Read a row for each interval between visits, as for logistic exposure.

    Parameters
    ----------
    source : str, path or DataFrame
    exposure, survived, n, id, age, day, until, fate : str, optional
        The columns, if they have none of the usual names. False says that there is no such column.
        An interval lasts `exposure` days, or from `day` to `until`. `survived` is 1 or 0, or the number left of `n`.
        In its place, `fate` is the nest's final fate, so that only its last interval can fail.
    at : {"start", "middle", "end"}, optional
        Where in each interval its age and day were taken.
    failed, alive, succeeded, unknown : list, optional
        What the codes mean, if they are not the usual words.
    cause : str, optional
        The column with the cause of failure.
    causes : dict, optional
        Each cause, with the values that it gathers.
    end_age : float, optional
        The age at which a nest has succeeded.
    same_day_failure : {"refuse", "next_day"}, optional
        What to do with a failure that is dated on the last live day.
    **shared
        The keywords that every layout takes, such as `where`, `sheet` and `bad_rows`.

    Returns
    -------
    Study
    """
    return _read_as("intervals", locals())


def read_broods(
    source: Source,
    *,
    id: Id = None,
    count: Name = None,
    age: Name = None,
    date: Name = None,
    hatch_date: Name = None,
    ages: tuple[float, float] | None = None,
    gains: str | None = None,
    **shared: Unpack[Shared],
) -> Study:
    """Read a row for each count of a clutch or brood.

    Parameters
    ----------
    source : str, path or DataFrame
    id, count, age, date, hatch_date : str, optional
        The columns, if they have none of the usual names. False says that there is no such column.
    ages : tuple of float, optional
        The first and last age of the counts to use.
    gains : {"keep", "backfill", "drop"}, optional
        Whether a count that rises is kept, raises the earlier counts, or has its interval left out.
    **shared
        The keywords that every layout takes, such as `where`, `sheet` and `bad_rows`.

    Returns
    -------
    Study
    """
    return _read_as("broods", locals())


def read_histories(
    source: Source,
    *,
    history: str | Sequence[str] | None = None,
    coding: str | None = None,
    occasions: Sequence[Any] | None = None,
    first: Name = None,
    last: Name = None,
    id: Id = None,
    **others: Any,
) -> Study:
    """Read a row for each nest or animal, with a place for each occasion.

    Parameters
    ----------
    source : str, path or DataFrame
    history : str or list of str
        A column of strings, a column for each occasion (as a list, or as ``"Day1:Day30"``), or a matrix in an R file.
    coding : {"alive", "seen", "known-fate", "counts"}
        Whether 0 is dead, or only not seen; or the entries are Program MARK's known-fate pairs, or counts of young.
    occasions : list, optional
        The day, age or date of each occasion, if they are not in the columns' names or a day apart.
    first, last : str, optional
        Columns with the number of each row's first and last occasion, where the cells beyond them are padding.
    id : str or list of str, optional
    **others
        Any other keyword of `read` that this layout takes, such as `groups` for a `.inp` file.

    Returns
    -------
    Study

    Examples
    --------
    >>> import nestglm as ng, pandas as pd
    >>> chicks = pd.DataFrame({"ch": ["1111", "0110", "1100"]})
    >>> ng.read_histories(chicks, history="ch", coding="alive", occasions=[0, 7, 14, 21]).losses
    2
    """
    named = {
        "history": history,
        "coding": coding,
        "occasions": occasions,
        "first": first,
        "last": last,
        "id": id,
    }
    return read(source, **{**named, **others, "layout": "histories"})


def read(source: Source | Study, **options: Any) -> Study:
    """Read a table in any layout.

    Parameters
    ----------
    source : str, path, DataFrame or Study
    **options
        The keywords of the layout's reader, `layout` itself, or `spec`, which is a saved reading or its path.

    Returns
    -------
    Study

    Raises
    ------
    DataError
        If a row is impossible, or something must first be asked. Its `questions` say what.

    Examples
    --------
    >>> ng.read(ng.datasets.fetch("elepaio.csv")).n_units
    191
    """
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, Study):
        if given.get("layout") == source.layout:
            del given["layout"]
        if given:
            raise DataError(
                f"The study is already read, so {listing([option(name) for name in given])} can't apply. "
                "Give that to the reader, with the file or frame."
                + " To choose some of its intervals, use study.where()."
                * ("where" in given),
                code="already_read",
            )
        return source
    outcome = interpret(source, given)
    if (study := outcome.study) is None:
        error = outcome.refusal()
        if isinstance(error, DataError):
            error.proposals = proposals(source, given, outcome.questions)
        raise error
    warn(study.notes)
    given = {name: _copied(value) for name, value in given.items() if name != "layout"}
    path, reader = (
        os.fspath(source) if isinstance(source, str | os.PathLike) else None,
        f"read_{study.layout}",
    )
    if isinstance(given.get("spec"), Spec) or study.layout == "totals":
        reader, given = "read", study.spec.keywords
    return replace(study, read_with=(reader, {"source": path, **given}))


def _copied(value: Any) -> Any:
    """The caller may change a list afterwards. Frames are too large to copy."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray | set) else value


def _read_as(layout: str, arguments: Mapping[str, Any]) -> Study:
    options = {name: value for name, value in arguments.items() if name != "shared"}
    return read(**{**options, **arguments["shared"], "layout": layout})
