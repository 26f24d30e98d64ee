"""The record of how release 616a668 read each file, which `test_readings.py` holds the readers to.

    NESTGLM_DATA=... python tests/readings.py

makes `readings.json` again, by running that release from a temporary `git archive`. The record has only totals
and digests, since most of the real files are not ours to publish.
"""

import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

RELEASE = "616a668"
TESTS = Path(__file__).resolve().parent
RECORD = TESTS / "readings.json"
_NOT_DATA = (".md", ".json", ".R", ".py", ".pyc", ".toml")

_MALLARD = ["Robel", "PpnGrass", "Native", "Planted", "Wetland", "AgeDay1"]
_EGGS = {"contents": ["eggs", "chicks"]}
_PLOVER = {"count": "chicks", "ages": (0, 25)}
# Readings of the files that have no `answers.json`, as the manual and the tests give them.
KEYWORDS = {
    "data/crane.csv": [
        {
            "found": "Day.Found",
            "last_present": "Last.Day.Alive",
            "last_checked": "First.Day.Dead",
            "where": "Include_YN == 'Y'",
        }
    ],
    "data/everglades-checks.csv": [
        _EGGS | {"id": ["colony", "nest"], "empty": "unknown", "bad_rows": "skip"}
    ],
    "data/everglades-nests.csv": [
        {"days": "n_days_incubation", "fate": "incubation_success", "failed": [0], "bad_rows": "skip"}
    ],
    "data/killdeer.xlsx": [{"sheet": "killdeer-age"}, {"sheet": "killdeer-mayfield"}],
    "data/lapwing.txt": [{"found": "start_expo", "ended": "end_expo", "failed": [0], "times": True}],
    "data/mallard.inp": [{"covariates": _MALLARD}],
    "data/mallard.xlsx": [{"sheet": "mallard", "age_blocks": [10, 20]}],
    "data/plover-broods.csv": [_PLOVER, _PLOVER | {"gains": "backfill"}, _PLOVER | {"gains": "drop"}],
    "data/plover.sqlite": [
        {
            "sheet": "Nests",
            "found": "found_date",
            "ended": "end_date",
            "failed": ["Predated", "Flooded", "Abandoned", "Unhatched", "Other"],
            "bad_rows": "skip",
        }
    ],
    "data/redstart.xlsx": [{"join": "AnnualCovariates", "season_start": "27 May"}],
    "data/sparrow-intervals.csv": [
        {"survived": "fate"},
        {"survived": "fate", "age": "nage", "day": "sday", "at": "end"},
    ],
    "tests/cases/alive_at_last_check.csv": [{"success": "at_visit"}, {"success": "midpoint"}],
    "tests/cases/bad_rows.csv": [{"bad_rows": "skip"}],
    "tests/cases/contents_and_outcome.csv": [{"contents": ["eggs", "young"]}],
    "tests/cases/count_pairs.csv": [{"exposure": "Interval", "survived": "Count2", "n": "Count1"}],
    "tests/cases/eggs_and_chicks.csv": [_EGGS | {"empty": "failed"}],
    "tests/cases/mayfield_days.csv": [{"layout": "outcomes"}, {"days": "exposure", "fate": "survived"}],
    "tests/cases/same_day_times.csv": [{"times": True}],
    "tests/cases/scaled_age.csv": [{"n": "Before", "survived": "After"}],
    "tests/cases/subset.csv": [{"where": "Site != 'trial'"}],
    "tests/cases/two_part_id.csv": [{"id": ["island", "nest"]}],
    "tests/cases/unknown_word.csv": [{"unknown": ["not found", "not checked"]}],
}


def folders(real_data):
    """Each folder of files, by the name that the record gives it."""
    return {"tests": TESTS, "data": real_data, "corpus": real_data and real_data.parent / "corpus"}


def path_of(file, real_data):
    folder, _, rest = file.partition("/")
    return folders(real_data)[folder] / rest


def ways_to_read(file, real_data):
    """Keywords by the record's name for them: none, those above, and those of the file's owner."""
    path = path_of(file, real_data)
    ways = {"bare": {}} | {f"manual {i}": each for i, each in enumerate(KEYWORDS.get(file, []), 1)}
    for folder in path.parents[:2]:
        if (answers := folder / "answers.json").is_file():
            name = path.relative_to(folder).as_posix()
            entries = [entry for entry in json.loads(answers.read_text("utf-8")) if entry["file"] == name]
            for i, entry in enumerate(entries, 1):
                number = f" {i}" * (len(entries) > 1)
                ways |= {key + number: entry[key] for key in ("given", "keywords") if entry[key]}
    return ways


def summary(study):
    """A reading's totals, and digests of its intervals that are the same on any machine."""
    frame = study.intervals
    # Units count by how they group the rows, and not by their labels.
    frame["unit"] = pd.factorize(frame["unit"])[0]
    found = {
        "layout": study.layout,
        "units": study.n_units,
        "losses": study.losses,
        "exposure": round(study.exposure, 6),
        "intervals": _digest(*(frame[name] for name in ("unit", "n", "k", "days", "freq"))),
        "fates": _digest(study.fates()["fate"]),
    }
    found |= {name: _digest(frame[name]) for name in ("age", "day", "cause") if study.has(name)}
    found["covariates"] = " ".join(covariate_digests(study))
    return found


def covariate_digests(study):
    """The name of each covariate, by a digest of that name and its values."""
    return {_digest(pd.Series([name]), study._covariates[name])[:6]: name for name in study.covariates}


def _digest(*columns):
    digest = hashlib.sha256()
    for column in columns:
        if column.dtype.kind in "biuf":
            values = np.round(column.to_numpy(float), 6) + 0.0
            digest.update(np.where(np.isnan(values), -np.inf, values).astype("<f8").tobytes())
        else:
            values = pd.Categorical(column).remove_unused_categories()
            digest.update("\0".join(map(str, values.categories)).encode("utf-8", "replace"))
            digest.update(values.codes.astype("<i8").tobytes())
    return digest.hexdigest()[:12]


def _record(real_data):
    import nestglm as ng

    assert TESTS.parent not in Path(ng.__file__).parents, "this must run the release, and not the checkout"
    warnings.simplefilter("ignore")
    lines = []
    for name, folder in folders(real_data).items():
        for path in sorted(folder.rglob("*")):
            if not path.is_file() or path.suffix in _NOT_DATA:
                continue
            file = f"{name}/{path.relative_to(folder).as_posix()}"
            for way, keywords in ways_to_read(file, real_data).items():
                try:
                    study = ng.read(path, **keywords)
                except ng.NestglmError:
                    continue
                lines.append(f" {json.dumps(f'{file}, {way}')}: {json.dumps(summary(study))}")
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    print(f"{len(lines)} readings")


def _run_release():
    archive = subprocess.check_output(["git", "archive", RELEASE, "nestglm"], cwd=TESTS.parent)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        subprocess.run(
            [sys.executable, __file__, "record"], env=os.environ | {"PYTHONPATH": folder}, check=True
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["record"]:
        _record(Path(os.environ["NESTGLM_DATA"]).resolve())
    else:
        _run_release()
