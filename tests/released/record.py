"""Record what a release promised, by running that release's own code.

    python tests/released/record.py 795a62b 616a668

This writes COMMIT.json beside itself, which tests/test_released.py holds today's code to.
"""

import argparse
import contextlib
import inspect
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import samples

HERE = Path(__file__).parent
# These lack an underscore only because other folders of the package use them. No manual has named them.
INTERNAL = {
    "RandomIntercept.of",
    *(
        "Bootstrap.resampled",
        "Check.details",
        "Check.verdict",
        "GoodnessOfFit.measure",
        "Mayfield.picked_from",
    ),
    *("Study.cause_codes", "Study.complete_in", "Study.conditions", "Study.derived", "Study.overview"),
    *("Study.read_with", "Study.spare_counts", "Study.unexposed", "Study.unusable", "Study.with_intervals"),
}
# Values to try for each keyword that is not the name of a column.
KEYWORD_VALUES = {
    "age_blocks": [[5]],
    "ages": [[0, 30]],
    "alive": [["active"], [1], ["fledged"]],
    "at": ["start"],
    "bad_rows": ["skip"],
    "causes": [{"other": ["eaten"]}],
    "contents": [["eggs"]],
    "covariates": [["cover"]],
    "daily": [True],
    "dayfirst": [True],
    "decimal": ["."],
    "empty": ["failed"],
    "encoding": ["utf-8"],
    "end_age": [30],
    "failed": [["failed"], [0]],
    "gains": ["keep"],
    "join": [True],
    "join_on": [["site"]],
    "origin": ["1970-01-01"],
    "season_start": ["2020-05-01"],
    "sheet": ["nests"],
    "succeeded": [["fledged"], [1]],
    "success": ["at_visit"],
    "times": [False],
    "unknown": [["lost"]],
    "where": ["site != 'z'"],
}
COMPANIONS = {"join_on": {"join": True}, "empty": {"contents": ["eggs"]}}
# A flag that is not listed here takes a name or a number.
FLAG_VALUES = {
    **{
        "--ages": "0,30",
        "--causes": "other=eaten",
        "--column": "id=nest",
        "--decimal": ",",
        "--encoding": "utf-8",
    },
    **{
        "--family": "binomial",
        "--link": "logit",
        "--criterion": "BIC",
        "--method": "ml",
        "--success": "at_visit",
    },
    **{"--fixed": "rho=0.1", "--start": "rho=0.1", "--given": "day=2", "--prior": "sd=exponential(1)"},
    **{"--origin": "1970-01-01", "--season-start": "2020-05-01", "--report": "report.html"},
}
COMMANDS = [
    ["fit", "nests.csv", "dsr ~ 1", "dsr ~ age", "--period", "20"],
    [
        "fit",
        "nests.csv",
        "dsr ~ 1",
        "dsr ~ age",
        "--period",
        "20",
        "--by",
        "site",
        "--average",
        "--c-hat",
        "2",
    ],
    ["fit", "nests.csv", "dsr ~ 1", "--profile", "--bootstrap", "3", "--criterion", "BIC"],
    ["fit", "nests.csv", "dsr ~ 1", "--posterior", "--draws", "20", "--chains", "2"],
    ["fit", "nests.csv", "risk ~ 1", "--cause", "cause", "--period", "20"],
    ["fit", "faulty.csv", "dsr ~ 1", "--bad-rows", "skip"],
    ["fit", "broods.csv", "dsr ~ 1; detection ~ 1"],
    ["dredge", "nests.csv", "dsr ~ age + site"],
]


def names(ng):
    inner = [f"{module}.{name}" for module in ("datasets", "plot") for name in getattr(ng, module).__all__]
    return sorted([*ng.__all__, *inner])


def reach(ng, name):
    return eval(f"ng.{name}", {"ng": ng})


def members(ng):
    found = {name: samples.members(kind) for name in names(ng) if inspect.isclass(kind := reach(ng, name))}
    for instance in samples.instances(ng):
        found[type(instance).__name__] |= {name for name in dir(instance) if not name.startswith("_")}
    inherited = {"parts", *dir(Exception)}
    return {
        kind: sorted(name for name in own - inherited if f"{kind}.{name}" not in INTERNAL)
        for kind, own in found.items()
    }


def calls(ng, kinds):
    """The signature of each function and method, and of the classes that users make themselves."""
    methods = [f"{kind}.{name}" for kind in kinds for name in kinds[kind] if hasattr(reach(ng, kind), name)]
    found = {}
    for name in sorted([*names(ng), *methods]):
        if inspect.isfunction(target := reach(ng, name)) or inspect.ismethod(target) or name == "Reported":
            kept = [p for p in inspect.signature(target).parameters.values() if p.name != "self"]
            found[name] = str(inspect.Signature([p.replace(annotation=p.empty) for p in kept]))
    return found


def reader_keywords(ng, folder):
    """For each reader and keyword, a call that the release accepted."""
    options = next(module for name, module in sys.modules.items() if hasattr(module, "keywords_of"))
    found = {}
    for layout, columns in options.LAYOUTS.items():
        found[layout] = {}
        for keyword in sorted(options.keywords_of(columns)):
            values = KEYWORD_VALUES.get(keyword, [keyword, False])
            for value in values:
                given = {keyword: value} | COMPANIONS.get(keyword, {})
                try:
                    samples.read(getattr(ng, f"read_{layout}"), layout, given, folder)
                except ng.DataError as error:
                    refusal = error
                else:
                    found[layout][keyword] = given
                    break
            else:
                print(f"read_{layout} has no use for {keyword}=: {refusal}", file=sys.stderr)
    return found


class Parsed(Exception):
    """Stops the command once it has understood its arguments."""


def parsed(main, arguments):
    """What the command makes of these arguments, with its parser; or None if it refuses them."""
    real = argparse.ArgumentParser.parse_known_args

    def stop(parser, *args, **kwargs):
        options, left = real(parser, *args, **kwargs)
        if " " in parser.prog:
            raise Parsed(None if left else (parser, {k: v for k, v in vars(options).items() if k not in own}))
        return options, left

    own = ("parser", "run")
    quiet = io.StringIO()
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        try:
            with contextlib.redirect_stderr(quiet), contextlib.redirect_stdout(quiet):
                main(arguments)
        except Parsed as result:
            return result.args[0]
        except SystemExit as stopped:
            return (None, quiet.getvalue()) if stopped.code == 0 else None
    raise AssertionError(f"{arguments} ran")


def flags(main):
    """For each command and flag: values that it took, and every abbreviation that meant the same."""
    found = {}
    for start in (
        ["demo"],
        ["check", "F"],
        ["mayfield", "F"],
        ["fit", "F", "dsr~1"],
        ["dredge", "F", "dsr~1"],
    ):
        if (bare := parsed(main, start)) is None:
            continue
        own = found[" ".join(start)] = {}
        for flag, action in sorted(bare[0]._option_string_actions.items()):
            values = action.choices or [FLAG_VALUES.get(flag, "name"), "2", "0.5"]
            tried = [[]] if action.nargs == 0 else [[value] for value in values]
            uses = [use for use in tried if parsed(main, [*start, flag, *use])][
                : None if action.choices else 1
            ]
            meaning = parsed(main, [*start, flag, *uses[0]])[1]
            short = [flag[:length] for length in range(3, len(flag))]
            same = [
                word for word in short if (parsed(main, [*start, word, *uses[0]]) or [0, 0])[1] == meaning
            ]
            own[flag] = {"values": [value for use in uses for value in use], "abbreviations": " ".join(same)}
    return found


def json_keys(main, folder):
    samples.write_studies(folder)
    with contextlib.redirect_stderr(io.StringIO()):
        printed = [(arguments, samples.json_keys(main, arguments, folder)) for arguments in COMMANDS]
    return [{"arguments": arguments, "keys": " ".join(sorted(keys))} for arguments, keys in printed if keys]


def describe():
    """The surface of whichever nestglm is first on the path."""
    import nestglm as ng
    from nestglm import limits
    from nestglm.cli import main

    assert Path(ng.__file__).is_relative_to(Path.cwd()), ng.__file__
    warnings.simplefilter("ignore")
    kinds = members(ng)
    with tempfile.TemporaryDirectory() as folder:
        return {
            "names": " ".join(names(ng)),
            "limits": " ".join(name for name in vars(limits) if name.isupper()),
            "datasets": " ".join(ng.datasets.names()),
            "members": {kind: " ".join(own) for kind, own in kinds.items()},
            "calls": calls(ng, kinds),
            "reader_keywords": reader_keywords(ng, folder),
            "flags": flags(main),
            "json": json_keys(main, folder),
        }


def as_lines(value, depth, indent=""):
    """JSON with a line for each promise."""
    if isinstance(value, list) and depth:
        return "[\n" + ",\n".join(f"{indent} {json.dumps(item)}" for item in value) + f"\n{indent}]"
    if not isinstance(value, dict) or not depth:
        return json.dumps(value)
    lines = (f"{indent} {json.dumps(key)}: {as_lines(value[key], depth - 1, indent + ' ')}" for key in value)
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def record(commit):
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        command, environment = [sys.executable, Path(__file__).resolve()], os.environ | {"PYTHONPATH": folder}
        text = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True).stdout
    (HERE / f"{commit}.json").write_bytes(text)


if __name__ == "__main__":
    for commit in sys.argv[1:]:
        record(commit)
    if not sys.argv[1:]:
        print(as_lines(describe(), 3))
