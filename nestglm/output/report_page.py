"""One self-contained HTML file about an analysis."""

import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from nestglm.digits import rounded
from nestglm.display import cells
from nestglm.errors import FitError, NestglmError, gathered_notes, warn
from nestglm.output import report_sections, subjects
from nestglm.output.headline import Question, answers
from nestglm.output.methods_text import methods
from nestglm.output.plot.covariate_axis import as_dict
from nestglm.output.plot.curves import check_days
from nestglm.output.report_figures import Picture
from nestglm.output.script import reproducing_script
from nestglm.results.fit import Fit
from nestglm.saving import write_whole
from nestglm.selection.average import Average
from nestglm.selection.candidates import aic_table
from nestglm.selection.table import AICTable
from nestglm.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "autograd", "matplotlib")


def report(
    table_or_fit: Any,
    path: str | os.PathLike[str],
    period: float | None = None,
    *,
    simulations: int = 100,
    seed: int | None = 0,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    along: pd.DataFrame | None = None,
    random: str = "typical",
    visit_every: float | None = None,
) -> Path:
    """Write one HTML file that needs no network, whole or not at all, and return its path.

    It takes a fit, a table, a posterior or a bootstrap. `period` is the number of days over which to give success
    and survival; `by`, `at`, `along` and `random` are passed on to those. The fit is checked against `simulations`
    simulated studies, as by `gof` with `seed` and `visit_every`; 0 leaves that out.
    """
    check_days(period, "period")
    if period is None and (by or along is not None):
        raise FitError("by= and along= are for success over a period. Give its days as period=.")
    if random not in ("typical", "average"):
        raise FitError(f"random={random!r} is not known. Use 'typical' or 'average'.")
    if not isinstance(simulations, Integral) or simulations < 0 or simulations == 1:
        raise FitError(f"simulations={simulations!r} can't be used. Give 0, or a whole number from 2.")
    question = Question(period, as_dict(at), [by] if isinstance(by, str) else by or (), random, along)
    resampled = table_or_fit if subjects.is_resampled(table_or_fit) else None
    table = _as_table(table_or_fit if resampled is None else subjects.fit_of(resampled))
    return write_report(
        table, path, question, {"n": simulations, "seed": seed, "visit_every": visit_every}, resampled
    )


def write_report(
    table: AICTable,
    path: str | os.PathLike[str],
    question: Question,
    gof: Mapping[str, Any],
    resampled: Any = None,
) -> Path:
    """`gof` holds the keywords of the test of fit, and `resampled` is a bootstrap or posterior of the best model."""
    name, best = next(iter(table.fits.items()))
    for fit in table.fits.values():
        refuse_to_replace(fit.study.read_with[1].values() if fit.study.read_with else (), path)
    model = resampled or _predictor(table, best)
    found = answers(model, question)
    checks, test = report_sections.checks(name, best, gof)
    sections = [
        report_sections.summary(table, model, found, test),
        report_sections.data(table),
        report_sections.ranking(table),
        report_sections.coefficients(table, model),
        report_sections.survival(model, question, found),
        checks,
    ]
    paragraph, references = methods(table, model, question, found, len(test.simulated) if test else 0)
    script, is_complete = reproducing_script(table, model, question, found)
    page = _render(
        source=best.study.source,
        alarms=[*subjects.alarms(best if len(table) == 1 else table), *subjects.alarms(resampled)],
        sections=sections,
        methods=paragraph,
        references=references,
        versions=_versions(subjects.kind_of(model)),
        script=script,
        is_complete=is_complete,
    )
    warn(omission for section in sections for omission in section.omissions)
    return write_whole(path, page.encode(errors="backslashreplace"))


def refuse_to_replace(inputs: Iterable[Any], path: str | os.PathLike[str]) -> None:
    """Any of `inputs` may be a path or a list of them. After a # comes the name of a sheet."""
    target = Path(path).expanduser()
    for source in (
        item for given in inputs for item in (given if isinstance(given, list | tuple) else [given])
    ):
        names = [str(source), str(source).rpartition("#")[0]] if isinstance(source, str | os.PathLike) else []
        # A condition or a fate may be too long to be a path, which os.path takes calmly.
        files = filter(os.path.isfile, map(os.path.expanduser, names))
        if target.exists() and any(map(target.samefile, files)):
            raise NestglmError(f"The report would replace your data in {path}. Name another file.")


def _as_table(subject: Any) -> AICTable:
    if isinstance(subject, Fit):
        # The fit has raised its warnings already.
        with gathered_notes():
            return aic_table([subject])
    table = subject.table if isinstance(subject, Average) else subject
    if not isinstance(table, AICTable):
        raise FitError(
            f"report takes a fit, an AIC table, a posterior or a bootstrap, not a {type(subject).__name__}. "
            "Make one with ng.fit or ng.aic_table."
        )
    if not table.fits:
        raise FitError(
            "The table has only Reported models, so there are no data to report on. Print it instead."
        )
    return table


def _predictor(table: AICTable, best: Fit) -> Any:
    """The average, or the first fit where there can be none."""
    try:
        return subjects.as_model(table, "report")
    except FitError:
        return subjects.adjusted(table, best)


def _versions(kind: str) -> pd.DataFrame:
    from importlib.metadata import version

    versions = {"nestglm": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in (*_LIBRARIES, *("nutpie", "arviz") * (kind == "posterior"))}
    return pd.DataFrame({"software": list(versions), "version": [f"v{text}" for text in versions.values()]})


def _render(**values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nestglm.output", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cells"] = lambda frame: cells(rounded(frame))
    environment.tests["picture"] = lambda part: isinstance(part, Picture)
    environment.tests["heading"] = lambda part: isinstance(part, report_sections.Heading)
    return environment.get_template("report.html.jinja").render(values)
