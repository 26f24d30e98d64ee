"""What each command does."""

import argparse
import json
import sys
from typing import Any

import pandas as pd

import nestglm as ng
from nestglm.cli import settings
from nestglm.cli.analysis import Analysis
from nestglm.cli.models_file import named_models
from nestglm.cli.reading import reader_options
from nestglm.cli.record import record
from nestglm.display import Summary, note_lines
from nestglm.errors import counted, gathered_notes
from nestglm.output import subjects
from nestglm.output.headline import Question, answers
from nestglm.output.report_page import write_report

_DEMO_FORMULAS = ["dsr ~ 1", "dsr ~ age_block", "dsr ~ age_block + C(year) + brood_size"]


def demo(options: argparse.Namespace) -> int:
    study = ng.datasets.load("chicks", age_blocks=[10, 20])
    table = ng.aic_table(_DEMO_FORMULAS, study, family="betabinomial")
    question = Question(35, {"brood_size": 4})
    _show(*Analysis(study, table, table.best, question, answers(table.best, question)).summaries())
    print('\nThese broods are simulated. For your own file: nestglm fit FILE "dsr ~ 1" "dsr ~ age"')
    return 0


def fit(options: argparse.Namespace) -> int:
    settings.check_flags(options)
    models = named_models(options.formulas, options.models or ())
    study = ng.read(options.file, **reader_options(options))
    return _finish(options, study, ng.aic_table(models, study, **settings.table_options(options)))


def dredge(options: argparse.Namespace) -> int:
    settings.check_flags(options)
    study = ng.read(options.file, **reader_options(options))
    limit = {"max_correlation": options.max_correlation}
    table = ng.dredge(options.formula, study, options.keep or (), **limit, **settings.table_options(options))
    return _finish(options, study, table, options.top)


def mayfield(options: argparse.Namespace) -> int:
    study = ng.read(options.file, **reader_options(options))
    names = settings.columns(study, options.by)
    by = names[0] if len(names) == 1 else names or None
    result = ng.mayfield(study, method=options.method, by=by, cov=options.cov)
    shown = [study.parts(), result.parts()]
    if options.period is not None:
        rows = result.survival(options.period)
        title = f"Survival over {counted(options.period, 'day')}, with 95% limits"
        shown.append([title, rows, *note_lines(rows.attrs.get("notes", ()))])
    _show(*map(Summary, shown))
    return 0


def _finish(options: argparse.Namespace, study: ng.Study, table: ng.AICTable, top: int | None = None) -> int:
    question, model = settings.question(options, study), _model(options, table)
    # Before any resampling, so that a value which can't be used costs no time.
    found = answers(model, question)
    if resampled := _resampled(options, table):
        model, found = resampled, answers(resampled, question)
    profile = _profile(subjects.adjusted(table, table.best)) if options.profile else None
    analysis = Analysis(study, table, model, question, found, top, profile)
    if options.json:
        print(json.dumps(record(analysis), indent=2, allow_nan=False, default=str))
    else:
        _show(*analysis.summaries())
    if options.report:
        sys.stdout.flush()
        _report(options, table, question, resampled)
    return 0


def _report(options: argparse.Namespace, table: ng.AICTable, question: Question, resampled: Any) -> None:
    gof = {
        "n": options.simulations,
        "seed": options.seed,
        "n_jobs": options.jobs,
        "visit_every": options.visit_every,
    }
    with gathered_notes() as omissions:
        write_report(table, options.report, question, gof, resampled)
    for line in note_lines(omissions):
        print(line, file=sys.stderr)
    print(f"Wrote {options.report}", file=sys.stderr)


def _profile(best: ng.Fit) -> pd.DataFrame:
    with gathered_notes() as notes:
        limits = best.conf_int(method="profile").set_axis(["lower", "upper"], axis=1)
    limits.attrs["notes"] = notes
    return limits


def _model(options: argparse.Namespace, table: ng.AICTable) -> Any:
    return table.average() if options.average else subjects.adjusted(table, table.best)


def _resampled(options: argparse.Namespace, table: ng.AICTable) -> Any:
    if options.posterior:
        return table.best.posterior(**settings.posterior_options(options))
    return table.best.bootstrap(options.bootstrap, options.seed, options.jobs) if options.bootstrap else None


def _show(*results: Summary) -> None:
    print("\n\n".join(map(str, results)))
