"""The sections of the report: text, tables and pictures, with each note beside what it concerns."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nestglm.confidence import RESULT_COLUMNS
from nestglm.digits import decimals
from nestglm.display import Part, note_lines
from nestglm.errors import NestglmError, counted, gathered_notes
from nestglm.output import plot, report_figures, subjects
from nestglm.output.headline import Answer, Question, answers
from nestglm.output.plot.covariate_axis import axis_names
from nestglm.output.report_figures import Drawing, Picture
from nestglm.resampling.goodness import GoodnessOfFit
from nestglm.results.fit import Fit
from nestglm.selection.table import AICTable

_MOST_SUMMARIES = 10
_MOST_ROWS = 60
_MOST_SUMMARY_ROWS = 20
# A reader's note that says so concerns every estimate, and is repeated beside the first.
_BIAS = re.compile(r"too (?:high|low)|bias|flatter|(?:over|under)(?:state|estimate)")
_EXPLANATIONS = {
    "success": ["Each keeps its own dates and covariates, except any shown."],
    "survival": ["Age and day advance from any values shown, and the others are held."],
}


class Heading(str):
    """A line that stands out."""


@dataclass
class Section:
    title: str
    content: list[Part | Picture] = field(default_factory=list)
    # Long or lesser matter, folded away under its name.
    folded: dict[str, Sequence[Part]] = field(default_factory=dict)
    omissions: list[str] = field(default_factory=list)

    def attempt(self, what: str, make: Callable[[], Iterable[Part | Picture]]) -> None:
        """Add what `make` gives, with its warnings as notes; or, if it can't be made, say why."""
        try:
            with gathered_notes() as notes:
                made = list(make())
        except NestglmError as error:
            self.omissions.append(f"{what} is left out of the report. {error}")
            self.content += note_lines(self.omissions[-1:])
            return
        said = [part for part in (*self.content, *made) if isinstance(part, str)]
        self.content += [*made, *(line for line in note_lines(notes) if line not in said)]

    def draw(self, drawings: Iterable[Drawing]) -> None:
        for drawing in drawings:
            self.attempt(f"The figure '{drawing.description}'", partial(_pictures, drawing))


def _pictures(drawing: Drawing) -> list[Picture]:
    return [drawing.picture()]


def summary(table: AICTable, model: Any, found: Mapping[str, Answer], test: GoodnessOfFit | None) -> Section:
    """The first number that can be given, with all that casts doubt on it, and then what it rests on."""
    best = next(iter(table.fits.values()))
    first = next((answer for answer in found.values() if len(answer.rows)), next(iter(found.values())))
    doubts = [f"{a.title}: {a.notes[0]}" for a in found.values() if a is not first and not len(a.rows)]
    doubts += [
        *filter(_BIAS.search, subjects.study_notes(best.study, best)),
        *getattr(model, "notes", best.notes),
    ]
    facts = [*_facts(table), _basis(table, model)]
    if test is not None and test.pvalue < 0.05:
        doubts.append(
            f"The data are unlike those that the model makes (p = {test.pvalue:.2g}). See Fit checks."
        )
    elif test is not None:
        facts.append(f"The test of fit gave p = {test.pvalue:.2g}.")
    if "success" not in found:
        facts.append("For success over a nesting or rearing period, give its days as period=.")
    content = [*_headline(first), *note_lines(doubt for doubt in doubts if doubt not in first.notes)]
    return Section("Summary", [*content, " ".join(filter(None, facts))])


def _headline(answer: Answer) -> list[Part]:
    rows, parts = answer.rows, answer.parts(_MOST_SUMMARY_ROWS)
    if len(rows) != 1 or rows[list(RESULT_COLUMNS)].isna().any(axis=None):
        return [Heading(f"{answer.title}, with 95% limits"), *parts]
    row = rows[list(RESULT_COLUMNS)].iloc[0].tolist()
    estimate, se, lower, upper = (f"{value:.{decimals(*row)}f}" for value in row)
    held = [name for name in rows if name not in RESULT_COLUMNS]
    at = f", at {subjects.settings(held, [rows[name].iloc[0] for name in held])}" * bool(held)
    return [Heading(f"{answer.title}{at}: {estimate} (SE {se}; 95% limits {lower} to {upper})"), *parts[1:]]


def _facts(table: AICTable) -> Iterator[str]:
    name, best = next(iter(table.fits.items()))
    study, skipped = best.study, best.study.skipped["row"].nunique()
    yield (
        f"This rests on {counted(study.n_units, study.unit_name)} with {counted(study.losses, 'loss', 'losses')}"
        + (f", after skipping {counted(skipped, 'impossible row')} (listed under Data)." if skipped else ".")
    )
    if len(table) == 1:
        yield f"The model is {best.formula}."
        return
    weight, formula = table.to_frame()["weight"][name], f" ({best.formula})" * (name != best.formula)
    yield (
        f"Of {counted(len(table), 'model')}, the best {'fitted ' * (name != next(iter(table)))}by "
        f"{table.criterion} is {name}{formula}, with weight {weight:.2f}."
    )


def _basis(table: AICTable, model: Any) -> str:
    return {
        "best": "The estimates come from that model." * (len(table) > 1),
        "average": "The estimates are averaged over the models.",
        "bootstrap": "The estimates come from that model, with bootstrap limits.",
        "posterior": "The estimates are that model's posterior means, with SDs for errors and equal-tailed limits.",
    }[subjects.kind_of(model)]


def data(table: AICTable) -> Section:
    fits = list(table.fits.values())
    study = fits[0].study
    section = Section("Data", [*subjects.study_parts(study, fits), *study.credit])
    if len(skipped := study.skipped):
        title = f"The rows that were skipped, each with its whole {study.unit_name}"
        if len(skipped) <= _MOST_SUMMARY_ROWS:
            section.content += [f"{title}:", skipped]
        else:
            section.folded[f"{title} ({len(skipped):,})"] = [skipped]
    return section


def ranking(table: AICTable) -> Section:
    section = Section("Models", subjects.table_parts(table))
    if len(table) > 1:
        section.draw([report_figures.weights_drawing(table)])
    return section


def coefficients(table: AICTable, model: Any) -> Section:
    (_, first), *others = table.fits.items()
    best = subjects.adjusted(table, first)
    section = Section("Coefficients")
    if subjects.is_resampled(model):
        section.content += _headed(model.parts())
    title, *rest = _headed(best.parts())
    fitted = [title, "The fit's estimates are on the link scale, with 95% Wald limits.", *rest]
    shown = model if subjects.kind_of(model) == "posterior" else best
    if shown is best:
        section.content += fitted
    else:
        section.folded["The same model by maximum likelihood"] = fitted
    if slopes := sum(term != "Intercept" and name != "sd" for name, term in best.params.index):
        section.draw([Drawing("The coefficients", partial(plot.coefficients, shown), slopes)])
    if "sd" in best.params and shown is best:
        section.attempt("The random intercepts", partial(_spreads, best))
    section.draw(report_figures.effect_drawings(shown))
    section.folded |= {
        f"{name}{'' if fit.converged else ' (did not converge)'}": subjects.adjusted(table, fit).parts()
        for name, fit in others[: _MOST_SUMMARIES - 1]
    }
    if len(others) >= _MOST_SUMMARIES:
        section.content.append(
            f"Only the first {_MOST_SUMMARIES} models are shown. The script gives them all."
        )
    return section


def _headed(parts: Sequence[Part]) -> list[Part]:
    return [Heading(parts[0]), *parts[1:]]


def _spreads(fit: Fit) -> list[Part]:
    table = fit.random.parts()[1]
    return [Heading("Random intercepts"), "Standard deviations, with 95% profile limits.", table]


def survival(model: Any, question: Question, found: Mapping[str, Answer]) -> Section:
    section = Section("Survival", [f"{subjects.name_of(model)}. Limits are 95%.", *subjects.alarms(model)])
    shown = dict(found)
    if question.period is not None:
        shown["daily"] = answers(model, Question(random=question.random))["survival"]
    for name, answer in shown.items():
        section.content += [
            Heading(answer.title),
            *_EXPLANATIONS.get(answer.method, ()),
            *answer.parts(_MOST_ROWS),
        ]
        if not len(answer.rows) and name != "success":
            section.omissions.append(f"{answer.title} is left out of the report. {answer.notes[0]}")
    # A figure takes too many predictions to repeat for each of a bootstrap's refits.
    drawn = subjects.fit_of(model) if subjects.kind_of(model) == "bootstrap" else model
    section.content.append(Heading("Figures"))
    if drawn is not model:
        section.content.append("The figures have the model's own limits, not the bootstrap's.")
    section.draw(report_figures.survival_drawings(drawn, question))
    if len(axis_names(drawn.needs())) > report_figures.MOST_COVARIATES:
        section.content.append(
            f"Only {report_figures.MOST_COVARIATES} covariates are drawn. Use ng.plot for more."
        )
    return section


def checks(name: str, fit: Fit, gof: Mapping[str, Any]) -> tuple[Section, GoodnessOfFit | None]:
    """The section, and its test of fit if one could be made."""
    section, tests = Section("Fit checks"), []

    def goodness() -> Sequence[Part]:
        tests.append(fit.gof(**gof))
        return [
            *tests[0].parts(),
            "A small p-value means that the data are unlike those that the model makes.",
        ]

    if not subjects.spec_of(fit).has_likelihood:
        section.content.append(
            "A quasi-binomial model gives means alone, so nothing can be simulated to test it."
        )
    elif gof["n"]:
        section.attempt("The test of fit", goodness)
    else:
        section.content.append(f"The fit of {name} was not tested, since no simulations were asked for.")
    section.draw(report_figures.check_drawings(fit))
    return section, tests[0] if tests else None
