"""The sections of the report: text, tables and figures, with each note beside what it concerns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from nestglm import document
from nestglm.confidence import RESULT_COLUMNS
from nestglm.display import NoteLine, Part, note_lines, notes_in
from nestglm.document import Block, Heading, Table
from nestglm.errors import NestglmError, counted, gathered_notes
from nestglm.notes import Note, as_note
from nestglm.output import report_figures, results_text, subjects
from nestglm.output.analysis import Analysis
from nestglm.output.headline import Answer, Question, answers
from nestglm.output.report_figures import Drawing, SurvivalFigures
from nestglm.resampling.goodness import GoodnessOfFit
from nestglm.results.fit import Fit
from nestglm.selection.table import AICTable
from nestglm.spelling import keyword

_MOST_SUMMARIES = 10
_MOST_ROWS = 60
_MOST_SUMMARY_ROWS = 20
_SMOOTHS = (
    "The smooths, with their effective degrees of freedom (edf). pvalue tests each against the model without it, and "
    "pvalue_bent against a straight line or a plane."
)
_EXPLANATIONS = {
    "success": "Each keeps its own dates and covariates, except any shown.",
    "survival": "Age and day advance from any values shown, and the others are held.",
}


@dataclass
class Section(document.Section):
    """A section that is being filled. `omissions` say what could not be made for it."""

    omissions: list[str] = field(default_factory=list)

    def add(self, blocks: Iterable[Block]) -> None:
        """A note is said once in a section."""
        for block in blocks:
            if not (isinstance(block, NoteLine) and block in self.content):
                self.content.append(block)

    def attempt(self, what: str, make: Callable[[], Iterable[Block]]) -> None:
        """Add what `make` gives, with its warnings as notes; or, if it can't be made, say why."""
        try:
            with gathered_notes() as notes:
                made = list(make())
        except NestglmError as error:
            self.omit(what, error.note)
        else:
            self.add([*made, *map(NoteLine, notes)])

    def omit(self, what: str, cause: Note, said: bool = False) -> None:
        self.omissions.append(
            Note(f"{what} is left out of the report. {cause}", "left_out", cause=cause.code)
        )
        self.add([NoteLine(self.omissions[-1])] * (not said))

    def draw(self, drawings: Iterable[Drawing]) -> None:
        for drawing in drawings:
            self.attempt(f"The figure '{drawing.caption.partition('.')[0]}'", partial(_figures, drawing))


def _figures(drawing: Drawing) -> list[Block]:
    return [drawing.figure()]


def blocks(
    name: str,
    caption: str,
    parts: Sequence[Part],
    frame: pd.DataFrame | None = None,
    second: tuple[str, str] = ("", ""),
) -> list[Block]:
    """A printed result, whose table gets this name and caption, and any `second` table those.

    `frame` is the first table with all its digits. The lines above it become one paragraph.
    """
    found: list[Block] = []
    above = next((place for place, part in enumerate(parts) if isinstance(part, pd.DataFrame)), 0)
    if above:
        found.append(" ".join(f"{str(line).removesuffix('.')}." for line in parts[:above]))
    for part in parts[above:]:
        if isinstance(part, pd.DataFrame):
            found.append(Table(name, caption, part if frame is None else frame, notes_in(parts), part))
            (name, caption), frame = second, None
        else:
            found.append(part)
    return found


def summary(analysis: Analysis, test: GoodnessOfFit | None) -> Section:
    """The first number that can be given, with all that casts doubt on it, and then what it rests on."""
    found, best = analysis.answers, analysis.best
    first = next((answer for answer in found.values() if len(answer.rows)), next(iter(found.values())))
    doubts = [
        as_note(own.notes[0]).reworded(f"{own.title}: {own.notes[0]}")
        for own in found.values()
        if own is not first and not len(own.rows)
    ]
    # A reader's note that survival may be too high or low concerns every estimate.
    doubts += [
        note for note in map(as_note, subjects.study_notes(best.study, best)) if note.fields.get("biases")
    ]
    doubts += map(as_note, (analysis.model if subjects.is_resampled(analysis.model) else best).notes)
    facts = [*_facts(analysis.table), _basis(analysis)]
    if test is not None and test.pvalue < 0.05:
        text = f"The data are unlike those that the model makes (p = {test.pvalue:.2g}). See Fit checks."
        doubts.append(Note(text, "poor_fit", pvalue=test.pvalue))
    elif test is not None:
        facts.append(f"The test of fit gave p = {test.pvalue:.2g}.")
    if "success" not in found:
        facts.append(f"For success over a nesting or rearing period, give its days as {keyword('period')}.")
    section = Section("Summary")
    section.add(_headline(first, analysis))
    if "contrast" in found:
        sentences = (
            results_text.answer_sentence(name, analysis) for name in ("compared", "contrast") if name in found
        )
        section.add(filter(None, [" ".join(sentences).strip()]))
    section.add(
        [*(NoteLine(note) for note in doubts if note not in first.notes), " ".join(filter(None, facts))]
    )
    return section


def _headline(answer: Answer, analysis: Analysis) -> list[Block]:
    rows, parts = answer.rows, blocks("", "", answer.parts(_MOST_SUMMARY_ROWS))
    if len(rows) != 1 or rows[list(RESULT_COLUMNS)].isna().any(axis=None):
        return [Heading(f"{answer.title}, with {analysis.intervals}"), *parts]
    held = [name for name in rows if name not in RESULT_COLUMNS]
    at = f", at {subjects.settings(held, [rows[name].iloc[0] for name in held])}" * bool(held)
    return [Heading(f"{answer.title}{at}: {results_text.estimates(rows, analysis)[0]}"), *parts[1:]]


def _facts(table: AICTable) -> Iterator[str]:
    name, best = next(iter(table.fits.items()))
    study, skipped, whole = best.study, best.study.skipped["row"].nunique(), table.whole
    yield (
        f"This rests on {counted(study.n_units, study.unit_name)} with {counted(study.losses, 'loss', 'losses')}"
        + (f", after skipping {counted(skipped, 'impossible row')} (listed under Data)." if skipped else ".")
    )
    if len(whole) == 1:
        yield f"The model is {best.formula}."
        return
    weight, formula = whole.to_frame()["weight"][name], f" ({best.formula})" * (name != best.formula)
    yield (
        f"Of {counted(len(whole), 'model')}, the best {'fitted ' * (name != next(iter(whole)))}by "
        f"{table.criterion} is {name}{formula}, with weight {weight:.2f}."
    )


def _basis(analysis: Analysis) -> str:
    table = analysis.table
    count = len(analysis.model._members) if analysis.source == "average" else 1
    which = "the models" if count == table.whole.to_frame()["weight"].gt(0).sum() else f"{count:,} of them"
    return {
        "best": "The estimates come from that model." * (len(table.whole) > 1),
        "average": f"The estimates are averaged over {which}.",
        "bootstrap": "The estimates come from that model, with bootstrap confidence intervals.",
        "posterior": "The estimates are that model's posterior means, with SDs and equal-tailed intervals.",
    }[analysis.source]


def data(analysis: Analysis) -> Section:
    fits, question = list(analysis.table.fits.values()), analysis.question
    study, section = fits[0].study, Section("Data", "Methods")
    section.add(blocks("covariates", "The covariates.", [*subjects.study_parts(study, fits), *study.credit]))
    groups = [
        name for name in question.by or question.contrast if name in subjects.needs_of(analysis.model).levels
    ]

    def described() -> list[Block]:
        rows = study.describe(list(question.by) or groups or None)
        caption = (
            f"The {study.unit_name}s that were analysed, with apparent success and Mayfield's daily rate."
        )
        return blocks(
            "sample", caption, [rows.iloc[:_MOST_ROWS], *note_lines(rows.attrs.get("notes", ()))], rows
        )

    if not subjects.spec_of(fits[0]).has_detection:
        section.attempt("The table of the sample", described)
    if len(skipped := study.skipped):
        title = f"The rows that were skipped, each with its whole {study.unit_name}"
        if len(skipped) <= _MOST_SUMMARY_ROWS:
            section.add([Table("skipped_rows", f"{title}.", skipped)])
        else:
            section.folded[f"{title} ({len(skipped):,})"] = [Table("skipped_rows", "", skipped)]
    return section


def ranking(analysis: Analysis) -> Section:
    table, whole, section = analysis.table, analysis.table.whole, Section("Models", "Results")
    section.add(filter(None, [" ".join(results_text.selection_sentences(table))]))
    for stage, own in whole.stages.items():
        section.add(_ranked(f"models_{stage}", f"The models of the stage '{stage}'", own, ()))
    section.add(
        _ranked(
            "models",
            f"{'All the' if whole.stages else 'The'} models",
            whole,
            notes_in(subjects.table_parts(whole)),
        )
    )
    if table is not whole:
        section.add(
            _ranked(
                "models_subset", "The models that were kept", table, notes_in(subjects.table_parts(table))
            )
        )
    if len(whole) > 1:
        section.draw([report_figures.weights_drawing(whole)])
    if whole._ranking.dredged and len(importance := table.importance()):
        caption = "The summed weight of the models that have each term."
        section.add(
            blocks("importance", caption, [importance.to_frame(), *note_lines(importance.attrs["notes"])])
        )
    if analysis.tests:
        section.add(
            blocks("tests", "Likelihood-ratio tests between nested neighbours.", analysis.tests.parts()[1:])
        )
    if (rows := analysis.r_squared) is not None:
        parts = [rows.iloc[:_MOST_ROWS], *note_lines(rows.attrs["notes"])]
        section.add(blocks("r_squared", "Nagelkerke's R squared.", parts, rows))
    if analysis.anodev is not None:
        title, *parts = analysis.anodev.parts()
        section.add(blocks("anodev", f"{title}.", parts))
    return section


def _ranked(name: str, which: str, table: AICTable, notes: Sequence[str]) -> list[Block]:
    """As journals print it. A formula is not repeated beside a name that is the same."""
    shown, marked = table.for_paper(), table.uninformative()
    full = table.for_paper(12).assign(extends=shown["model"].map(marked["extends"]).to_numpy())
    is_marked = shown["model"].isin(marked.index)
    if shown["formula"].fillna(shown["model"]).tolist() == shown["model"].tolist():
        shown = shown.drop(columns="formula")
    shown["model"] = [f"{model}{' †' * mark}" for model, mark in zip(shown["model"], is_marked, strict=True)]
    caption = (
        f"{which}, ranked by {table.criterion}. K is the number of parameters, and delta the distance from the best."
        + " † An uninformative model, which a simpler one nested in it outranks." * bool(is_marked.any())
        + f" These are the first {_MOST_ROWS} of {len(shown):,}." * (len(shown) > _MOST_ROWS)
    )
    return blocks(name, caption, [shown.iloc[:_MOST_ROWS], *note_lines(notes)], full)


def coefficients(analysis: Analysis) -> Section:
    table, model, best, question = analysis.table, analysis.model, analysis.best, analysis.question
    section = Section("Coefficients", "Results")
    scale = "on the link scale" + " and per standard deviation of each covariate" * question.standardize

    def of(subject: Any, name: str, caption: str) -> list[Block]:
        title, *parts = subjects.coefficient_parts(subject, question.alpha, question.standardize)
        frame = subjects.coefficient_frame(subject, question.alpha, question.standardize)
        parts[0] = parts[0][:1].upper() + parts[0][1:]
        smooths = name.replace("coefficients", "smooths"), caption and _SMOOTHS
        return [Heading(title), *blocks(name, caption, parts, frame, smooths)]

    if subjects.is_resampled(model):
        section.add(of(model, analysis.source, f"The coefficients, {scale}, with {analysis.intervals}."))
    fitted = of(
        best,
        "coefficients",
        f"The best model's coefficients, {scale}, with {analysis.level} confidence intervals.",
    )
    if analysis.source == "posterior":
        section.folded["The same model by maximum likelihood"] = fitted
    else:
        section.add(fitted)
    if (rows := analysis.profile) is not None:
        caption = f"Its {analysis.level} profile-likelihood confidence intervals."
        section.add(blocks("profile", caption, [rows, *note_lines(rows.attrs["notes"])]))
    if subjects.request_of(best).groups and analysis.source != "posterior":
        section.attempt("The random effects", partial(_spreads, best))
    if (rows := analysis.averaged) is not None:
        caption = (
            f"The coefficients averaged over the models, {scale}, with {analysis.intervals}. A model that lacks a "
            "term counts as 0."
        )
        section.add(
            blocks(
                "averaged_coefficients",
                caption,
                [*[rows] * bool(len(rows)), *note_lines(rows.attrs["notes"])],
            )
        )
    section.draw(report_figures.coefficient_drawings(analysis))
    others = list(table.fits.items())[1:]
    for rank, (name, fit) in enumerate(others[: _MOST_SUMMARIES - 1], 2):
        own = of(subjects.adjusted(table, fit), f"coefficients_of_model_{rank}", "")
        section.folded[f"{name}{'' if fit.converged else ' (did not converge)'}"] = own[own[0] == name :]
    if len(others) >= _MOST_SUMMARIES:
        section.add([f"Only the first {_MOST_SUMMARIES} models are shown. The script gives them all."])
    return section


def _spreads(fit: Fit) -> list[Block]:
    caption = (
        "The standard deviations of the random effects, with 95% profile-likelihood confidence intervals."
    )
    caption += " Those of correlated effects are Wald intervals." * any(
        kind == "cor" for kind, _ in fit.params.index
    )
    return blocks("random_effects", caption, fit.random.parts()[1:2])


def survival(analysis: Analysis, figures: SurvivalFigures) -> Section:
    model, question = analysis.model, analysis.question
    section = Section(
        "Survival", "Results", [f"{subjects.name_of(model)}.", *subjects.alarms(model), *figures.remarks]
    )
    shown = dict(analysis.answers)
    if question.days is not None:
        daily = Question(random=question.random, alpha=question.alpha, over=question.over)
        shown["daily_survival"] = answers(model, daily)["survival"]
    for name, answer in shown.items():
        sentence = results_text.answer_sentence(name, analysis) if name in analysis.answers else ""
        profiled = any(call.get("limits") == "profile" for call in answer.calls or shown["stages"].calls)
        intervals = (
            f"{analysis.level} profile-likelihood confidence intervals" if profiled else analysis.intervals
        )
        caption = f"{answer.title}, with {intervals}. {_EXPLANATIONS.get(answer.method, '')}".strip()
        section.add([Heading(answer.title)] * (name != "contrast_ratio") + [sentence] * bool(sentence))
        # A warning stands beside every number that it concerns.
        section.content += [
            replace(block, notes=answer.notes) if isinstance(block, Table) else block
            for block in blocks(name, caption, answer.parts(_MOST_ROWS), answer.rows)
        ]
        if not len(answer.rows) and name != "success":
            section.omit(answer.title, as_note(answer.notes[0]), said=True)
        if name in analysis.answers:
            section.draw(figures.beside(name))
    if drawings := list(figures.of_covariates()):
        section.add([Heading("Further figures")])
        section.draw(drawings)
    return section


def checks(
    analysis: Analysis, figures: SurvivalFigures, gof: Mapping[str, Any]
) -> tuple[Section, GoodnessOfFit | None]:
    """The section, and its test of fit if one could be made."""
    (name, fit), section, tests = (
        next(iter(analysis.table.fits.items())),
        Section("Fit checks", "Results"),
        [],
    )

    def goodness() -> list[Block]:
        tests.append(fit.gof(**gof))
        title, *parts = tests[0].parts()
        caption = f"{title}. A small p-value means that the data are unlike those that the model makes."
        return blocks(
            "test_of_fit",
            caption,
            parts,
            second=("observed_and_expected", "Failures, as observed and as expected."),
        )

    if not subjects.spec_of(fit).has_likelihood:
        section.add(
            [f"The {fit.family.name} family gives means alone, so nothing can be simulated to test it."]
        )
    elif gof["n"]:
        section.attempt("The test of fit", goodness)
    else:
        section.add([f"The fit of {name} was not tested, since no simulations were asked for."])
    section.draw(figures.of_checks())
    return section, tests[0] if tests else None
