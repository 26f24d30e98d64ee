"""`nestglm check`: its questions at the terminal, its JSON, and the saved reading."""

import json
import shlex
import shutil
import sys

import pytest
from field_notes import CASES, rate, run
from pytest import approx

from nestglm.cli import main

FILES = CASES / "files"


@pytest.fixture
def typing(monkeypatch):
    """Gives a terminal, at which these lines are typed."""

    def at_a_terminal(*lines):
        left = list(lines)

        def answer(prompt):
            print(prompt)
            if not left:
                raise EOFError
            return left.pop(0)

        monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
        monkeypatch.setattr("builtins.input", answer)
        return left

    return at_a_terminal


@pytest.mark.parametrize(
    ("file", "lines", "expected"),
    [
        ("read_nests.csv", ["y", "Located", "LastOK", "Closed", ""], 0.955617),
        ("codes_zero_one.csv", ["what?", "2", "Interval", "Event", "", "a", "f"], 0.954539),
        ("same_day_deaths.csv", ["1"], 0.954795),
        ("nest_by_day.csv", ["yes", "alive", ""], 0.942947),
    ],
)
def test_answers_are_saved_and_used(capsys, typing, tmp_path, file, lines, expected):
    left = typing(*lines)
    assert (
        main(["check", str(FILES / file), "--ask", "--save-spec", str(tmp_path / "a.toml")]) == 0 and not left
    )
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert command[-2:] == ["--spec", str(tmp_path / "a.toml")]
    assert rate(run(capsys, *command[1:])) == approx(expected, abs=1e-6)


def test_without_a_terminal_or_an_answer_nothing_waits_or_is_saved(monkeypatch, typing, tmp_path):
    command = ["check", str(FILES / "codes_letters.csv"), "--ask", "--save-spec", str(tmp_path / "a.toml")]
    monkeypatch.setattr("builtins.input", None)
    assert main(command) == 2
    typing("s")
    assert main(command) == 2 and not (tmp_path / "a.toml").exists()


def test_json(capsys):
    assert main(["check", str(FILES / "codes_letters.csv"), "--json"]) == 2
    record = json.loads(capsys.readouterr().out)
    assert (record["ok"], record["spec"], record["data"]) == (False, None, None)
    assert record["questions"][0]["keywords"] == ["failed", "alive", "succeeded", "unknown"]
    record = run(capsys, "check", FILES / "mayfield_totals.csv", "--layout", "totals", "--by", "Year")
    assert record["ok"] and record["spec"]["origins"]["losses"] == "name" and record["problems"] == []
    assert sum(group["failures"] for group in record["data"]["groups"]) == record["data"]["losses"] == 105


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("proposal_refused.csv", []),
        ("history_seen.csv", ["--coding", "seen"]),
        ("visits_wide.csv", []),
        ("quotes_for_cmd.csv", ["--failed", '"predated, crow","predated, fox"']),
        ("fate_from_eggs_hatched.csv", ["--compute", "Fate=ifelse(EggsHatched > 0, 'hatched', 'failed')"]),
        ("column_like_a_keyword.csv", ["--fate", "success(fledge)"]),
    ],
)
def test_each_proposed_command_runs_and_needs_only_double_quotes(capsys, tmp_path, monkeypatch, file, flags):
    monkeypatch.chdir(tmp_path)
    main(["check", shutil.copy(FILES / file, "my nests.csv"), *flags])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  nestglm ")]
    assert lines and not any("'" in "".join(line.split('"')[::2]) for line in lines)
    assert all(isinstance(run(capsys, *shlex.split(line)[1:]), dict) for line in lines)


def test_a_sheet_by_its_position(capsys):
    rates = [
        rate(run(capsys, "fit", FILES / "sheet_by_position.xlsx", "dsr ~ 1", "--sheet", at)) for at in "01"
    ]
    assert rates == approx([0.984448, 0.946910], abs=1e-6)
