"""`nestglm check`: how a file is understood, and what must still be said."""

import argparse
import json
import sys
from typing import Any

import pandas as pd

import nestglm as ng
from nestglm.cli.asking import answered
from nestglm.cli.proposals import proposal_lines, question_lines
from nestglm.cli.reading import BAD_INPUT, file_command, reader_options, words
from nestglm.display import Summary, note_lines
from nestglm.notes import as_note, plain
from nestglm.saving import check_target


def add_check(commands: Any) -> None:
    purpose = "say how a file is understood, and ask what it does not show"
    add = file_command(commands, "check", purpose, check).add_argument
    add("--all", action="store_true", help="show every column, row and note")
    add("--ask", action="store_true", help="answer the questions at the terminal")
    add("--save-spec", metavar="FILE.toml", help="save the reading, for --spec")
    add(
        "--by", action="append", metavar="COLUMN,...", help="give nests, failures and exposure for each group"
    )
    add("--json", action="store_true", help="print one JSON object")


def check(options: argparse.Namespace) -> int:
    typed = given = reader_options(options)
    if options.save_spec:
        check_target(options.save_spec)
    if options.ask and not options.json and sys.stdin is not None and sys.stdin.isatty():
        result, given = answered(options.file, typed)
    else:
        result = ng.check(options.file, **given)
    by = [name for use in options.by or () for name in words(use)]
    table = None if result.study is None else result.study.describe(by)
    changes = {name: given.get(name) for name in {**typed, **given}}
    if options.save_spec and result.ok and result.spec is not None:
        result.spec.save(options.save_spec)
        changes = {**dict.fromkeys(changes), "spec": options.save_spec}
    if options.json:
        print(json.dumps(_record(result, table), indent=2, allow_nan=False))
    else:
        _show(result, table if by else None, changes, options)
    if options.save_spec:
        said = (
            f"Wrote {options.save_spec}"
            if result.ok
            else f"{options.save_spec} is written only once the file can be read."
        )
        print(said, file=sys.stderr)
    return 0 if result.ok else BAD_INPUT


def _show(
    result: ng.Check, table: pd.DataFrame | None, changes: dict[str, Any], options: argparse.Namespace
) -> None:
    print(Summary(result.verdict(options.all)))
    if details := result.details(options.all, "--all"):
        print(f"\n{Summary(['', *details])}")
    if table is not None:
        title = "For each group, with Mayfield's exposure and daily survival rate"
        print(f"\n{Summary([title, table, *note_lines(table.attrs['notes'])])}")
    if result.ok:
        print("", *proposal_lines("Next", changes, result.study, options), sep="\n")
    elif result.questions:
        print(*question_lines(result.questions, result.proposals, options, changes), sep="\n")


def _record(result: ng.Check, table: pd.DataFrame | None) -> dict[str, Any]:
    def rows(frame: pd.DataFrame) -> list[dict[Any, Any]]:
        return frame.astype(object).where(frame.notna(), None).to_dict("records")

    data, study, spec = None, result.study, result.spec
    if study is not None and table is not None:
        data = {
            "source": study.source,
            "layout": study.layout,
            "units": study.n_units,
            "losses": study.losses,
        }
        data |= {"exposure": study.exposure, "n_eff": study.n_eff, "skipped": rows(study.skipped)}
        data["groups"] = rows(table.reset_index(drop=table.index.names == [None], allow_duplicates=True))
    whole = {
        "ok": result.ok,
        "spec": spec and {"keywords": spec.keywords, "origins": spec.origins},
        "questions": [question.to_dict() for question in result.questions],
        "problems": rows(result.problems),
        "notes": list(result.notes),
        "note_details": [as_note(note).details() for note in result.notes],
        "data": data,
    }
    return plain(whole)
