"""The report of an analysis: one description, which is saved as a web page, a Word document or a workbook."""

import os
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from nestglm.display import NoteLine
from nestglm.document import Code, Document, Table
from nestglm.errors import FitError, gathered_notes, warn
from nestglm.notes import Note
from nestglm.output import report_sections, subjects
from nestglm.output.analysis import Analysis
from nestglm.output.headline import Question
from nestglm.output.methods_text import methods
from nestglm.output.plot.covariate_axis import as_dict
from nestglm.output.report_figures import SurvivalFigures
from nestglm.output.report_files import check_report_path, encoded
from nestglm.output.report_sections import Section
from nestglm.output.script import reproducing_script
from nestglm.results.fit import Fit
from nestglm.saving import FilePath, protect_input, write_whole
from nestglm.selection.average import Average
from nestglm.selection.candidates import aic_table
from nestglm.selection.table import AICTable
from nestglm.spelling import keyword
from nestglm.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "autograd", "matplotlib")
# Beyond this many models, those with less than .001 of the weight between them cost too much time.
_LONG_TABLE = 256
_BLANKS = Note(
    "Some things existed only in memory. Fill in each line that has three dots before you run the script.",
    "script_has_blanks",
)


def report(
    table_or_fit: Any,
    path: FilePath,
    period: float | None = None,
    *,
    simulations: int = 100,
    seed: int | None = 0,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    along: pd.DataFrame | None = None,
    random: str = "typical",
    visit_every: float | None = None,
    alpha: float = 0.05,
    limits: str | None = None,
    over: str | Sequence[str] | None = None,
    stages: Mapping[str, float] | None = None,
    contrast: str | Sequence[str] | None = None,
    as_observed: bool = False,
    odds_ratios: bool | Mapping[str, float] = False,
    young: str | None = None,
    standardize: bool = False,
    r_squared: bool = False,
    anodev: bool = False,
) -> Path:
    """Write the report of an analysis, whole or not at all.

    Parameters
    ----------
    table_or_fit : Fit, AICTable, Bootstrap or Posterior
        The estimates of a table are averaged over its models.
    path : path
        A name that ends in ``.docx`` gives a Word document, and ``.xlsx`` a workbook of the tables. Any other
        gives one HTML file that needs no network.
    period : float, optional
        The number of days over which to give success and survival.
    simulations, seed, visit_every
        For the test of fit, as `gof` takes them. With ``simulations=0`` it is left out.
    by, at, along, random, limits, stages
        As for `success`. `stages` takes the place of `period`. With ``limits="profile"``, a table's estimates
        come from its best model.
    alpha : float
        0.15 gives 85% confidence intervals.
    over : str or list of str, optional
        Factors over which to average survival at stated values.
    contrast, as_observed
        One or two variables by which to compare success, as `contrast` does.
    odds_ratios : bool or dict
        Whether to give odds ratios, or the step of each covariate for them, as ``{"cover": 10}``.
    young : str, optional
        The column of young fledged, for `productivity`.
    standardize : bool
        Give each slope per standard deviation of its covariate.
    r_squared, anodev : bool
        Add Nagelkerke's R squared of each model; or the analysis of deviance of a table of three.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> fit = ng.fit("dsr ~ age", ng.datasets.load("mallard"))
    >>> ng.report(fit, "mallards.html", 35, simulations=0).name
    'mallards.html'
    """
    if not isinstance(simulations, Integral) or simulations < 0 or simulations == 1:
        raise FitError(
            f"{keyword('simulations', simulations)} can't be used. Give 0, or a whole number from 2.",
            code="bad_option",
            option="simulations",
        )
    question = Question(
        period,
        as_dict(at),
        _names(by),
        random,
        along,
        alpha,
        limits,
        _names(over),
        stages,
        _names(contrast),
        as_observed,
        odds_ratios if isinstance(odds_ratios, Mapping) else {} if odds_ratios else None,
        young,
        standardize,
        r_squared,
        anodev,
    )
    is_resampled = subjects.is_resampled(table_or_fit)
    table = _as_table(subjects.fit_of(table_or_fit) if is_resampled else table_or_fit)
    _protect_sources(table)
    check_report_path(path)
    question.check(next(iter(table.fits.values())).study)
    analysis = Analysis(table, table_or_fit if is_resampled else reported_model(table, question), question)
    document = describe(analysis, {"n": simulations, "seed": seed, "visit_every": visit_every})
    return write_whole(path, encoded(document, path))


def describe(analysis: Analysis, gof: Mapping[str, Any]) -> Document:
    """All that the report says. `gof` holds the keywords of the test of fit."""
    table, model, best = analysis.complete().table, analysis.model, analysis.best
    figures = SurvivalFigures(analysis)
    checks, test = report_sections.checks(analysis, figures, gof)
    paragraphs, references = methods(analysis, len(test.simulated) if test else 0)
    script, is_complete = reproducing_script(analysis)
    purpose = (
        "This script makes the table of models and the estimates again, and stops if a deviance differs."
    )
    sections = [
        report_sections.summary(analysis, test),
        report_sections.data(analysis),
        report_sections.ranking(analysis),
        report_sections.coefficients(analysis),
        report_sections.survival(analysis, figures),
        checks,
        Section("Methods", "Methods", [*paragraphs]),
        *[Section("", "References", [*references])] * bool(references),
        Section(
            "Script and versions",
            "Appendix",
            [purpose, *[NoteLine(_BLANKS)] * (not is_complete), Code(script), _versions(analysis.source)],
        ),
    ]
    warn(omission for section in sections for omission in section.omissions)
    alarms = subjects.alarms(best if len(table.whole) == 1 else table.whole)
    alarms += subjects.alarms(model) * subjects.is_resampled(model)
    title = f"Survival analysis of {best.study.source}"
    return Document(title, sections, [f"{alarm}. Such numbers can't be trusted." for alarm in alarms])


def reported_model(table: AICTable, question: Question) -> Any:
    """The average, or the first fit where there can be none."""
    if question.limits != "profile":
        with suppress(FitError):
            model = subjects.as_model(table, "report")
            return (
                model._heaviest(len(table))[0]
                if isinstance(model, Average) and len(table) > _LONG_TABLE
                else model
            )
    return subjects.adjusted(table, next(iter(table.fits.values())))


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _protect_sources(table: AICTable) -> None:
    """A fit that was saved and loaded again was read in another process."""
    for study in {id(fit.study): fit.study for fit in table.fits.values()}.values():
        for given in study.read_with[1].values() if study.read_with else ():
            for source in given if isinstance(given, list | tuple) else [given]:
                if isinstance(source, str | os.PathLike):
                    # After a # comes the name of a sheet.
                    protect_input(source)
                    protect_input(str(source).rpartition("#")[0])


def _as_table(subject: Any) -> AICTable:
    if isinstance(subject, Fit):
        # The fit has raised its warnings already.
        with gathered_notes():
            return aic_table([subject])
    table = subject.table if isinstance(subject, Average) else subject
    if not isinstance(table, AICTable):
        raise FitError(
            f"report takes a fit, an AIC table, a posterior or a bootstrap, not a {type(subject).__name__}. "
            "Make one with ng.fit or ng.aic_table.",
            code="wrong_type",
        )
    if not table.fits:
        raise FitError(
            "The table has only Reported models, so there are no data to report on. Print it instead.",
            code="has_reported_models",
        )
    return table


def _versions(kind: str) -> Table:
    from importlib.metadata import version

    versions = {"nestglm": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in (*_LIBRARIES, *("nutpie", "arviz") * (kind == "posterior"))}
    frame = pd.DataFrame({"software": list(versions), "version": [f"v{text}" for text in versions.values()]})
    return Table("versions", "", frame)
