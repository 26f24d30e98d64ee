"""The page, and the panels that fill it as the work goes on."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from htmltools import HTML, Tag, TagChild, TagList, tags
from shiny import ui

from nestglm.app import data_step
from nestglm.app.choices import AVERAGE, LABELS, READING_FILE, STAGES, first
from nestglm.app.fields import button, labelled, select, submit, text_box, tick
from nestglm.app.work import Work, examples
from nestglm.limits import UPLOAD_MEGABYTES
from nestglm.notes import as_note

STATIC = Path(__file__).with_name("static")
EXPORTS = {
    "report.docx": (
        "Word report",
        "The results, figures, a test of fit and a draft of the methods, to edit.",
    ),
    "report.html": ("Web page", "The same report as one file, which opens in any browser."),
    "tables.xlsx": ("Workbook", "Every table, with all its digits."),
    "analysis.zip": ("Scripts with data", "Both scripts, the reading and your data files, in one zip file."),
    "analysis.py": ("Python script", "It repeats the analysis from your data and the saved reading."),
    "analysis.R": ("R script", "The same, for nestglm's R package."),
    READING_FILE: ("Saved reading", "Your answers about the file, for the scripts or for next time."),
}
_DOING = {"read": "Reading the file", "rank": "Fitting the models", "answer": "Working out the results"}
_KINDS = {
    "set": ("A set of candidates", "A constant model, one for each ticked covariate, and any that you type."),
    "stages": ("In stages", "Each stage adds one of its covariates to the best model of the stage before."),
    "dredge": ("Every combination", "A dredge of the ticked covariates. Use it to explore, not to test."),
}


def page(work: Work) -> Tag:
    def upload(name: str, text: str) -> Tag:
        return tags.div(ui.input_file(name, text, width="100%"), _panel(f"{name}_message"), class_="upload")

    example = labelled("Or try an example", select("example", {name: name for name in examples()}, ()))
    data = [
        tags.p(
            "Choose a file of nests or broods: a spreadsheet, CSV, MARK .inp or R file of up to "
            f"{UPLOAD_MEGABYTES} MB. It stays on this computer."
        ),
        tags.div(
            upload("file", "Your data file"),
            tags.form(
                example, tags.button("Open", class_="btn btn-outline-secondary"), data_action="example"
            ),
            class_="sources",
        ),
        tags.details(
            tags.summary("Add further tables, or a saved reading"),
            tags.div(
                upload("join", "Covariates by nest, site or year"),
                upload("daily", "Covariates by date, such as weather"),
                upload("spec", "A saved reading (.toml)"),
                class_="grid-of-fields",
            ),
        ),
        *map(_panel, ("reading", "answer_message", "settings", "settings_message")),
    ]
    return ui.page_fluid(
        ui.head_content(
            tags.link(rel="icon", href="data:,"), tags.link(rel="stylesheet", href="static/app.css")
        ),
        tags.header(tags.h1("nestglm"), tags.span("Survival of nests, clutches and broods")),
        ui.navset_tab(
            ui.nav_panel("1. Data", *data, value="data"),
            ui.nav_panel("2. Models", *map(_panel, ("models", "rank_message", "ranking")), value="models"),
            ui.nav_panel(
                "3. Results", *map(_panel, ("question", "results_message", "results")), value="results"
            ),
            ui.nav_panel("4. Take it away", _panel("downloads"), value="downloads"),
            id="tab",
            selected=work.tab,
        ),
        tags.div(tags.span(_panel("status"), role="status"), button("Stop", "stop"), id="working"),
        tags.script(src="static/app.js", data_limit=UPLOAD_MEGABYTES),
        title="nestglm",
        lang="en",
    )


def _panel(name: str) -> Tag:
    return ui.output_ui(f"{name}_panel")


def _message(text: str | None) -> TagChild:
    return text and tags.p(str(text), class_="refusal", role="alert", data_code=as_note(text).code)


def _failure(work: Work, step: str) -> TagChild:
    if (outcome := work.outcome(step)) is None or outcome.error is None:
        return None
    can_repeat = outcome.error.code in ("stopped", "worker_lost") and step in ("read", "answer")
    return TagList(_message(outcome.error), button("Try again", "again", step) if can_repeat else None)


def _file_message(work: Work) -> TagChild:
    problems = getattr(work.value("read"), "problems", ())
    return TagList(_message(work.messages.get("file")), _failure(work, "read"), *map(_message, problems))


def _first_do(work: Work, step: str) -> TagChild:
    """What is still to be done before this step, if anything."""
    if not getattr(work.value("read"), "offer", None):
        text, tab = "First choose a file, and answer any questions about it.", "data"
    elif step != "models" and not work.value("rank"):
        text, tab = "First fit the models.", "models"
    elif step == "downloads" and not work.value("answer"):
        text, tab = "The results are not ready yet.", "results"
    else:
        return None
    return TagList(tags.p(text), button(f"Go to {tab.capitalize()}", "tab", tab))


def _options(values: Iterable[str], nothing: str | None = None) -> dict[str, str]:
    return ({} if nothing is None else {"": nothing}) | {value: value for value in values}


def _models(work: Work) -> TagChild:
    if earlier := _first_do(work, "models"):
        return earlier
    offer, form = work.value("read").offer, work.choices.models

    def chosen(name: str, text: str, options: dict[str, str], hint: str = "") -> Tag:
        return labelled(text, select(name, options, form.get(name, ())), hint)

    def typed(kind: str, name: str, text: str, example: str, hint: str) -> Tag:
        return tags.div(
            labelled(text, text_box(name, first(form, name), example, 2), hint), class_=f"for-{kind}"
        )

    stages = {number: f"stage {number}" for number in STAGES}
    terms = [
        tags.div(
            tick("terms", term, term in form.get("terms", ()), tags.b(term), tags.small(about)),
            select(f"stage:{term}", stages, form.get(f"stage:{term}", ()), aria_label=f"The stage of {term}"),
            class_="term",
        )
        for term, about in offer.terms.items()
    ]
    kinds = (
        tick("kind", kind, kind == first(form, "kind", "set"), tags.b(name), tags.small(about), kind="radio")
        for kind, (name, about) in _KINDS.items()
    )
    families = _options(["betabinomial", "quasibinomial", "quasipoisson", "normal"], "binomial")
    for_counts = [
        chosen("family", LABELS["family"], families, "With betabinomial, brood mates may share their fate."),
        chosen(
            "missed",
            "Missed young",
            {"": "All were seen", "yes": "Estimate detection"},
            "This adds detection ~ 1.",
        ),
    ]
    together = {"yes": "Also fit them all together", "no": "Fit each alone"}
    return tags.form(
        tags.fieldset(tags.legend("How will you compare models?"), tags.div(*kinds, class_="grid-of-fields")),
        tags.fieldset(
            tags.legend("What may affect daily survival?"), tags.div(*terms, class_="grid-of-fields")
        ),
        tags.div(
            tags.div(chosen("together", "Ticked covariates", together), class_="for-set"),
            chosen("random", "Random intercept", _options(offer.groups, "none"), "For groups such as sites."),
            chosen("criterion", LABELS["criterion"], _options(["AICc", "AIC", "BIC"])),
            labelled(LABELS["c_hat"], text_box("c_hat", first(form, "c_hat"), "1")),
            *(for_counts if offer.is_counts else ()),
            class_="grid-of-fields narrow",
        ),
        typed(
            "set",
            "formulas",
            "Your own formulas",
            "such as dsr ~ age + I(age^2)",
            "One a line, fitted as typed.",
        ),
        typed(
            "stages",
            "later",
            "Later stages",
            "such as shape = I(age^2); age:day",
            "One a line, with its terms.",
        ),
        typed("dredge", "further", "Further terms", "such as age:day", "One a line."),
        submit("Fit the models"),
        data_action="fit",
        data_live="models",
    )


def _ranking(work: Work) -> TagChild:
    if (ranked := work.value("rank")) is None:
        return None
    onward = button("Next: see the results", "tab", "results", True)
    return TagList(
        tags.h2("The models, ranked", tabindex=-1), HTML(ranked.html), tags.div(onward, class_="buttons")
    )


def _question(work: Work) -> TagChild:
    if earlier := _first_do(work, "results"):
        return earlier
    offer, ranked, form = work.value("read").offer, work.value("rank"), work.choices.results
    best, *others = ranked.names
    models = {
        "": f"The best: {best}",
        **({AVERAGE: "The average of the models"} if ranked.can_average else {}),
    }

    def typed(name: str, example: str, hint: str) -> Tag:
        return labelled(LABELS[name], text_box(name, first(form, name), f"such as {example}"), hint)

    def chosen(name: str, options: dict[str, str], hint: str = "", text: str = "") -> Tag:
        return labelled(text or LABELS[name], select(name, options, form.get(name, ())), hint)

    return tags.form(
        tags.div(
            chosen("model", models | _options(others), text="Model"),
            typed("period", "28", "Give this to get nest success."),
            typed("stages", "egg=14, young=12", "Or give the days of each stage."),
            chosen("by", _options(offer.groups, "all together"), "Success for each group."),
            chosen(
                "contrast", _options(offer.variables, "nothing"), "Differences. For a number, set its values."
            ),
            typed("at", "cover=0.2, 0.8; age=1", "Otherwise each nest keeps its own."),
            chosen("level", {level: f"{level}%" for level in ("95", "90", "85", "80")}, text=LABELS["alpha"]),
            class_="grid-of-fields narrow",
        ),
        data_live="results",
    )


def _results(work: Work) -> TagChild:
    if (html := work.value("answer")) is None:
        return None
    return TagList(
        HTML(html), tags.div(button("Next: take it away", "tab", "downloads", True), class_="buttons")
    )


def _downloads(work: Work) -> TagChild:
    rows = (
        tags.div(button(text, "export", name), tags.div(about, _panel(export_panel(name))), class_="download")
        for name, (text, about) in EXPORTS.items()
    )
    lead = "These hold the analysis as it stands under Results. A report of a model other than the best has it alone."
    return _first_do(work, "downloads") or TagList(tags.p(lead), *rows)


def export_panel(name: str) -> str:
    return name.replace(".", "_")


def _status(work: Work) -> str | None:
    if (running := work.running) is None:
        return None
    done, total, label = running.progress or (0, 0, "")
    count = f": {done:,} of {total:,} {label}" * (total > 1)
    return f"{_DOING.get(running.step, f'Making {running.step}')}{count} ({time.monotonic() - running.began:.0f} s)"


class Panel(NamedTuple):
    """It is drawn again only when its `basis` changes, so that a form keeps what is being typed in it."""

    draw: Callable[[Work], TagChild]
    basis: Callable[[Work], Any]


def _on(*steps: str) -> Callable[[Work], Any]:
    return lambda work: (work.choices.behind("read"), *map(work.outcome, steps))


def _of_field(name: str) -> Panel:
    return Panel(lambda work: _message(work.messages.get(name)), lambda work: work.messages.get(name))


def _of_failure(step: str) -> Panel:
    return Panel(lambda work: _failure(work, step), _on(step))


PANELS = {
    "file_message": Panel(_file_message, lambda work: (_on("read")(work), work.messages.get("file"))),
    **{f"{name}_message": _of_field(name) for name in ("join", "daily", "spec", "answer", "settings")},
    "reading": Panel(data_step.reading_panel, _on("read")),
    "settings": Panel(data_step.settings_panel, _on("read")),
    "models": Panel(_models, _on("read")),
    "rank_message": _of_failure("rank"),
    "ranking": Panel(_ranking, _on("rank")),
    "question": Panel(_question, _on("read", "rank")),
    "results_message": _of_failure("answer"),
    "results": Panel(_results, _on("answer")),
    "downloads": Panel(_downloads, _on("read", "rank", "answer")),
    **{export_panel(name): _of_failure(name) for name in EXPORTS},
    "status": Panel(_status, _status),
}
