"""Small inputs on which a release and today's code are both run."""

import contextlib
import inspect
import io
import json
from pathlib import Path

import pandas as pd

_NEST = {
    "id": ["a", "b", "c", "d"],
    "fate": ["fledged", "failed", "failed", "fledged"],
    "cause": [None, "eaten", "flooded", None],
    "freq": 1,
    "age_found": [1, 2, 3, 4],
    "season": 2020,
    "site": ["x", "y", "x", "y"],
}
_VISITS = {
    "id": [*"aaabbb"],
    "date": [1, 4, 8, 2, 6, 9],
    "status": ["active", "active", "fledged", "active", "active", "failed"],
    "age": [1, 4, 8, 2, 6, 9],
    "freq": 1,
    "season": 2020,
    "site": [*"xxxyyy"],
}
# Each column is named for the keyword that points to it.
TABLES = {
    "nests": _NEST | {"found": [1, 2, 3, 4], "last_present": [9, 5, 6, 12], "last_checked": [9, 8, 9, 12]},
    "outcomes": _NEST | {"found": [1, 2, 3, 4], "days": [8, 4, 5, 8]},
    "visits": _VISITS,
    "broods": {name: _VISITS[name] for name in _VISITS if name != "status"} | {"count": [5, 4, 4, 6, 6, 3]},
    "intervals": {name: _VISITS[name] for name in ("id", "age", "freq", "season", "site")}
    | {"day": [1, 4, 8, 2, 6, 9], "exposure": [3, 4, 2, 4, 3, 2], "survived": [1, 1, 1, 1, 1, 0]},
}
_BESIDE = {"join": pd.DataFrame({"site": ["x", "y"], "cover": [0.2, 0.7]})}
_BESIDE["daily"] = pd.DataFrame({"day": range(1, 30), "rain": 0.5})


def read(reader, layout, keywords, folder):
    """Read the layout's table with these keywords. `daily` and `join` are given their tables."""
    table = pd.DataFrame(TABLES[layout])
    keywords = {name: _BESIDE.get(name, value) for name, value in keywords.items()}
    if "contents" in keywords:
        table = table.drop(columns="status").assign(eggs=[4, 4, 4, 3, 3, 0])
    if "causes" in keywords and "cause" not in table:
        table["cause"] = [None] * 5 + ["eaten"]
    if "origin" in keywords:
        days = table.columns.intersection(["found", "last_present", "last_checked", "date", "day"])
        table[days] += 18_383
    path = Path(folder) / "sample.csv"
    if "sheet" in keywords:
        table.to_excel(path := path.with_suffix(".xlsx"), sheet_name="nests", index=False)
    elif "covariates" in keywords:
        (path := path.with_suffix(".inp")).write_text("1 9 9 0 1 0.2;\n2 5 8 1 1 0.7;\n", encoding="ascii")
    else:
        table.to_csv(path, index=False)
    return reader(path, **keywords)


def write_studies(folder):
    """The files that the commands with `--json` read."""
    nests = pd.concat([pd.DataFrame(TABLES["nests"])] * 6).assign(id=range(24)).drop(columns="season")
    nests.to_csv(Path(folder) / "nests.csv", index=False)
    nests.assign(found=[99, *nests["found"][1:]]).to_csv(Path(folder) / "faulty.csv", index=False)
    counts = [[4, 3, 4, 2], [3, 3, 2, 2], [5, 4, 4, 4], [2, 2, 1, 2], [4, 4, 2, 1], [3, 2, 2, 0]]
    rows = [(brood, 5 * visit, n) for brood, row in enumerate(counts) for visit, n in enumerate(row)]
    pd.DataFrame(rows, columns=["brood", "age", "count"]).to_csv(Path(folder) / "broods.csv", index=False)


def json_keys(main, arguments, folder):
    """The path of every key that a command prints, or None if the command is refused."""
    printed = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([*arguments, "--json"])
    return _paths(json.loads(printed.getvalue())) if printed.getvalue() else None


def _paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in _paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {path for key, item in value.items() for path in {prefix + key, *_paths(item, f"{prefix}{key}.")}}


def members(kind):
    """The public names of a class, with the attributes that it only declares."""
    declared = (name for base in kind.__mro__ for name in inspect.get_annotations(base))
    return {name for name in (*dir(kind), *declared) if not name.startswith("_")}


def instances(ng):
    """One of each of the main classes, for the attributes that only an instance has."""
    table = pd.concat([pd.DataFrame(TABLES["nests"])] * 6).assign(id=range(24))
    study = ng.read_nests(table)
    ranked = ng.aic_table(["dsr ~ 1", "dsr ~ age"], study)
    fit = ranked.best
    return [
        study,
        ng.check(table),
        ranked,
        fit,
        ranked.average(),
        ng.mayfield(study),
        fit.bootstrap(2, seed=0),
    ]
