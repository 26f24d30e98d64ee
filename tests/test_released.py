"""Programs written against a release keep working. released/record.py records what each one promised.

Each check lists the promises that are broken. The tests at the end break one of each kind, to show that it can.
"""

import contextlib
import inspect
import io
import json
from functools import reduce
from pathlib import Path

import pytest
from released import samples

import nestglm as ng
from nestglm import limits
from nestglm.cli import abbreviations, main, runs
from nestglm.cli.parser import build_parser, parse

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((Path(__file__).parent / "released").glob("*.json"))
}
LATEST = RELEASES["616a668"]


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def instances():
    return {type(instance).__name__: instance for instance in samples.instances(ng)}


def reach(name):
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), ng)


def lost_names(release):
    names = release["names"].split()
    return [
        *(name for name in names if reach(name) is None or ("." not in name and name not in ng.__all__)),
        *(name for name in release["limits"].split() if not hasattr(limits, name)),
        *(name for name in release["datasets"].split() if name not in ng.datasets.names()),
    ]


def lost_members(release, instances):
    return [
        f"{kind}.{name}"
        for kind, names in release["members"].items()
        for name in sorted(set(names.split()) - {*samples.members(reach(kind)), *dir(instances.get(kind))})
    ]


def changed_calls(release):
    return [name for name, then in release["calls"].items() if not accepts(reach(name), then)]


def accepts(function, signature):
    """Whether each call of the old signature still means the same."""
    then = inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters
    now = {key: new for key, new in inspect.signature(function).parameters.items() if key != "self"}
    for position, (key, old) in enumerate(then.items()):
        if old.kind in (old.VAR_KEYWORD, old.VAR_POSITIONAL):
            kept = any(new.kind is old.kind for new in now.values())
        else:
            kept = (
                key in now
                and (old.default is old.empty or now[key].default == old.default)
                and now[key].kind in (old.kind, old.POSITIONAL_OR_KEYWORD)
                and (old.kind is old.KEYWORD_ONLY or list(now)[position] == key)
            )
        if not kept:
            return False
    added = (new for key, new in now.items() if key not in then)
    return all(
        new.default is not new.empty or new.kind in (new.VAR_KEYWORD, new.VAR_POSITIONAL) for new in added
    )


def refused_keywords(layout, calls, folder):
    refused = {}
    for keyword, given in calls.items():
        try:
            samples.read(getattr(ng, f"read_{layout}"), layout, given, folder)
        except (ng.DataError, TypeError) as error:
            refused[keyword] = str(error)
    return refused


def broken_flags(start, flags, parser):
    """The flags and values that are refused, and the abbreviations that no longer mean their flag."""

    def meaning(*words):
        printed = io.StringIO()
        try:
            with contextlib.redirect_stderr(printed), contextlib.redirect_stdout(printed):
                return vars(parse([*start.split(), *words], parser)) | {"arguments": None}
        except SystemExit as stop:
            return printed.getvalue() if stop.code == 0 else None

    known, broken = parse(start.split(), parser).parser._option_string_actions, []
    for flag, promised in flags.items():
        uses = [[value] for value in promised["values"]] or [[]]
        broken += [" ".join([flag, *use]) for use in uses if flag not in known or not meaning(flag, *use)]
        meant = meaning(flag, *uses[0])
        broken += [word for word in promised["abbreviations"].split() if meaning(word, *uses[0]) != meant]
    return broken


def lost_keys(command, folder):
    samples.write_studies(folder)
    return sorted(set(command["keys"].split()) - samples.json_keys(main, command["arguments"], folder))


def promises(kind):
    """The promises of every release, those that are the same in several only once."""
    merged = {}
    for release in RELEASES.values():
        for name, promised in release[kind].items():
            merged.setdefault(name, {}).update(promised)
    return merged


def test_every_name_is_still_there(release):
    assert lost_names(release) == []


def test_every_member_is_still_there(release, instances):
    assert lost_members(release, instances) == []


def test_every_call_still_means_the_same(release):
    assert changed_calls(release) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "calls"), promises("reader_keywords").items(), ids=promises("reader_keywords")
)
def test_every_reader_still_takes_its_keywords(layout, calls, tmp_path):
    assert refused_keywords(layout, calls, tmp_path) == {}


@pytest.mark.slow
def test_every_flag_and_abbreviation_still_means_the_same(release):
    parser = build_parser()
    broken = {start: broken_flags(start, flags, parser) for start, flags in release["flags"].items()}
    assert {start: words for start, words in broken.items() if words} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [command for release in RELEASES.values() for command in release["json"]],
    ids=lambda command: " ".join(command["arguments"]),
)
def test_every_json_key_is_still_there(command, tmp_path):
    assert lost_keys(command, tmp_path) == []


def test_the_guard_sees_a_name_go(monkeypatch):
    monkeypatch.setattr(ng, "__all__", [name for name in ng.__all__ if name != "dredge"])
    monkeypatch.delattr(ng.plot, "weights")
    assert lost_names(LATEST) == ["dredge", "plot.weights"]


def test_the_guard_sees_a_member_go(monkeypatch, instances):
    monkeypatch.delattr(next(kind for kind in ng.Fit.__mro__ if "success" in vars(kind)), "success")
    assert "Fit.success" in lost_members(LATEST, instances)


@pytest.mark.parametrize(
    "changed",
    [
        lambda smaller: None,
        lambda larger, smaller: None,
        lambda smaller, *, larger: None,
        lambda smaller, larger, kind: None,
    ],
)
def test_the_guard_sees_a_signature_change(changed, monkeypatch):
    monkeypatch.setattr(ng, "lrt", changed)
    assert changed_calls(LATEST) == ["lrt"]


def test_the_guard_sees_a_default_change(monkeypatch):
    monkeypatch.setattr(ng.Fit.bootstrap, "__defaults__", (500, *ng.Fit.bootstrap.__defaults__[1:]))
    assert changed_calls(LATEST) == ["Fit.bootstrap"]


def test_the_guard_sees_a_reader_keyword_go(monkeypatch, tmp_path):
    def renamed(source, real=ng.read_broods, **keywords):
        return real(source, **{name.replace("gains", "rises"): value for name, value in keywords.items()})

    monkeypatch.setattr(ng, "read_broods", renamed)
    calls = {name: LATEST["reader_keywords"]["broods"][name] for name in ("ages", "gains")}
    assert list(refused_keywords("broods", calls, tmp_path)) == ["gains"]


@pytest.mark.parametrize("flag", ["--all", "--initiation"])
def test_the_guard_sees_a_flag_go_though_help_hides_it(flag):
    parser = build_parser()
    del parse(["check", "F"], parser).parser._option_string_actions[flag]
    assert broken_flags("check F", {flag: LATEST["flags"]["check F"][flag]}, parser)[0].split()[0] == flag


def test_the_guard_sees_a_new_flag_take_an_abbreviation(monkeypatch):
    parser, promised = build_parser(), {"--initiation": LATEST["flags"]["check F"]["--initiation"]}
    parse(["check", "F"], parser).parser.add_argument("--inside")
    assert broken_flags("check F", promised, parser) == []
    monkeypatch.setattr(abbreviations, "RELEASED", [])
    assert broken_flags("check F", promised, parser) == ["--in"]


def test_the_guard_sees_a_json_key_go(monkeypatch, tmp_path):
    def less(*arguments, real=runs.record):
        whole = real(*arguments)
        del whole["data"]["n_eff"]
        return whole

    monkeypatch.setattr(runs, "record", less)
    assert lost_keys(LATEST["json"][0], tmp_path) == ["data.n_eff"]
