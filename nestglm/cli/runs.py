"""What each command does."""

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import nestglm as ng
from nestglm.cli import settings
from nestglm.cli.analysis import summaries
from nestglm.cli.models_file import candidates
from nestglm.cli.reading import reader_options
from nestglm.cli.record import record
from nestglm.display import Summary, level_text, note_lines
from nestglm.errors import counted, gathered_notes
from nestglm.output import subjects
from nestglm.output.analysis import Analysis
from nestglm.output.headline import Question
from nestglm.output.report_files import check_report_path, encoded, folder_files
from nestglm.output.report_page import describe, reported_model
from nestglm.saving import check_folder, write_folder, write_whole

_DEMO_FORMULAS = ["dsr ~ 1", "dsr ~ age_block", "dsr ~ age_block + C(year) + brood_size"]


def demo(options: argparse.Namespace) -> int:
    study = ng.datasets.load("chicks", age_blocks=[10, 20])
    table = ng.aic_table(_DEMO_FORMULAS, study, family="betabinomial")
    _show(*summaries(study, Analysis(table, table.best, Question(35, {"brood_size": 4}))))
    print('\nThese broods are simulated. For your own file: nestglm fit FILE "dsr ~ 1" "dsr ~ age"')
    return 0


def app(options: argparse.Namespace) -> int:
    from nestglm.app.launch import launch

    launch(options.file, options.port, not options.no_browser)
    return 0


def fit(options: argparse.Namespace) -> int:
    settings.check_flags(options)
    models, stages = candidates(options.formulas, options.models or ())
    if stages:
        base = next(iter(models.values()), "dsr ~ 1")
        return _analyse(options, partial(ng.staged_table, stages, base=base, within=options.within or 0))
    if options.within is not None:
        raise ng.NestglmError(
            "--within is for selection in stages. Give --models a file with headings such as [time]; or to keep "
            "the models near the best, use --delta.",
            code="flag_needs_stages",
        )
    return _analyse(options, partial(ng.aic_table, models))


def dredge(options: argparse.Namespace) -> int:
    settings.check_flags(options)
    rank = partial(
        ng.dredge, options.formula, keep=options.keep or (), max_correlation=options.max_correlation
    )
    return _analyse(options, rank, options.top)


def mayfield(options: argparse.Namespace) -> int:
    study, alpha = ng.read(options.file, **reader_options(options)), settings.alpha(options)
    result = ng.mayfield(
        study, options.method, _groups(study, options), cov=options.cov, limits=options.limits
    )
    shown = [Summary(study.parts()), result.summary(alpha)]
    if options.period is not None:
        rows = result.survival(options.period, alpha)
        title = (
            f"Survival over {counted(options.period, 'day')}, with {level_text(alpha)} confidence intervals"
        )
        shown.append(Summary([title, rows]))
    _show(*shown)
    return 0


def kaplan_meier(options: argparse.Namespace) -> int:
    study, alpha = ng.read(options.file, **reader_options(options)), settings.alpha(options)
    curve = ng.kaplan_meier(study, _groups(study, options), options.from_age)
    title, rows, *notes = curve.summary(alpha).parts()
    if options.to_age:
        rows = curve.survival(options.to_age, alpha)
        notes = note_lines(rows.attrs["notes"])
    _show(Summary(study.parts()), Summary([title, rows, *notes]))
    return 0


def _groups(study: ng.Study, options: argparse.Namespace) -> str | list[str] | None:
    names = settings.columns(study, options.by)
    return names[0] if len(names) == 1 else names or None


def _analyse(options: argparse.Namespace, rank: Callable[..., ng.AICTable], top: int | None = None) -> int:
    study = ng.read(options.file, **reader_options(options))
    question = settings.question(options, study)
    # Every input has been read by now, and so is known to the writer of files.
    if options.report:
        check_report_path(options.report)
    if options.out:
        check_folder(options.out)
    table = rank(study, **settings.table_options(options))
    if options.delta is not None or options.weight is not None or options.informative:
        table = table.subset(options.delta, options.weight, options.informative)
    model = table.average() if options.average else subjects.adjusted(table, table.best)
    # Before any resampling, so that a value which can't be used costs no time.
    analysis = Analysis(table, model, question).complete()
    analysis = analysis.of(_resampled(options, table) or model).complete()
    if options.json:
        print(json.dumps(record(study, analysis), indent=2, allow_nan=False, default=str))
    else:
        _show(*summaries(study, analysis, top))
    sys.stdout.flush()
    _save(options, analysis)
    return 0


def _save(options: argparse.Namespace, analysis: Analysis) -> None:
    gof = {
        "n": options.simulations,
        "seed": options.seed,
        "n_jobs": options.jobs,
        "visit_every": options.visit_every,
    }
    document, said = None, []
    with gathered_notes() as omissions:
        if options.report:
            reported = analysis
            if analysis.source == "best" and not options.best:
                model = reported_model(analysis.table, analysis.question)
                reported = analysis.of(model) if isinstance(model, ng.Average) else analysis
            document = describe(reported, gof)
            write_whole(options.report, encoded(document, options.report))
            said.append(f"Wrote {options.report}")
            if reported is not analysis:
                document = None
                said.append("Its estimates are averaged over the models. For those printed here, add --best.")
        if options.out:
            files = folder_files(document or describe(analysis, gof | {"n": 0}))
            write_folder(options.out, files)
            said.append(f"Wrote {counted(len(files), 'file')} in {options.out}")
    for line in (*note_lines(omissions), *said):
        print(line, file=sys.stderr)


def _resampled(options: argparse.Namespace, table: ng.AICTable) -> Any:
    if options.posterior:
        return table.best.posterior(**settings.posterior_options(options))
    kind = {"kind": "parametric"} if options.parametric else {}
    return (
        table.best.bootstrap(options.bootstrap, options.seed, options.jobs, **kind)
        if options.bootstrap
        else None
    )


def _show(*results: Summary) -> None:
    print("\n\n".join(map(str, results)))
