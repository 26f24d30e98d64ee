"""The first step: a file, its questions, and what was read."""

from collections.abc import Mapping
from typing import Any

from htmltools import HTML, Tag, TagChild, TagList, tags

import nestglm as ng
from nestglm.app.choices import READING_FILE, Form, first
from nestglm.app.fields import button, changed_keywords, keyword_field, labelled, select, submit, tick
from nestglm.app.markup import html_of
from nestglm.app.tasks import Reading
from nestglm.app.work import Work
from nestglm.display import format_cell
from nestglm.document import Table
from nestglm.errors import NestglmError
from nestglm.keywords import FATE_LISTS, READING, reading_keywords

_MEANINGS = {"failed": "failed", "alive": "still alive", "succeeded": "succeeded", "unknown": "fate unknown"}
_TOPICS = {
    "table": "The table",
    "columns": "Columns",
    "codes": "Codes for fates",
    "dates": "Dates",
    "rules": "Rules",
}


def reading_panel(work: Work) -> TagChild:
    file, reading = work.choices.file, work.value("read")
    if not file:
        return None
    others = [button(f"Go back to {name}", "open", name) for name in work.answers if name != file]
    undo = [button("Undo my last answer", "undo")] * (len(work.answers[file]) > 1)
    if reading is None:
        return tags.div(*undo, *others, class_="buttons")
    if reading.offer:
        title, body = f"{file} has been read", TagList(tags.p(work.credits.get(file)), HTML(reading.html))
        onward = [
            button("Next: choose models", "tab", "models", True),
            button("Save the reading", "export", READING_FILE),
        ]
    elif reading.question:
        title, body, onward = f"A question about {file}", _question(work, reading, reading.question), []
    else:
        title, body, onward = f"{file} can't be read yet", TagList(HTML(reading.html)), []
    return TagList(tags.h2(title, tabindex=-1), body, tags.div(*onward, *undo, *others, class_="buttons"))


def _cell(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) and value == value else format_cell(value)


def _open_codes(question: ng.Question) -> list[Any]:
    return list(
        dict.fromkeys(row["code"] for row in question.evidence.to_dict("records") if not row.get("taken as"))
    )


def _question(work: Work, reading: Reading, question: ng.Question) -> TagList:
    controls: list[TagChild]
    if question.code == "which_codes":
        meanings = {"": "Choose…", **_MEANINGS}
        codes = enumerate(_open_codes(question))
        fields = (
            labelled(f"“{code}” means", select(f"code{n}", meanings, [""], required=True))
            for n, code in codes
        )
        controls = [tags.div(*fields, class_="grid-of-fields")]
    else:
        choices = [
            tick("choice", str(n), False, own.label[0].upper() + own.label[1:], kind="radio")
            for n, own in enumerate(question.choices)
        ]
        offered = {name for choice in question.choices for name in choice.keywords}
        names = [
            name for name in question.needed or question.keywords if name not in offered and name in READING
        ]
        # Columns are asked for on a guess at the layout, which may be wrong. Elsewhere that field would distract.
        names = [name for name in names if name != "layout" or not choices]
        names += ["layout"] * (question.code == "which_columns" and "layout" not in names)
        free = [
            keyword_field(
                name, work.choices.keywords, question.known, reading.columns, name in question.needed
            )
            for name in names
        ]
        controls = [
            tags.fieldset(tags.legend("Which is true?"), *choices) if choices else None,
            tags.p("Or answer here:") if choices and free else None,
            tags.div(*free, class_="grid-of-fields"),
        ]
    has_evidence = len(question.evidence) and question.code != "impossible_rows"
    evidence = (
        Table("evidence", "What the file shows.", question.evidence.map(_cell)) if has_evidence else None
    )
    return TagList(
        tags.p(question.text, class_="question", data_code=question.code),
        HTML(html_of([evidence]) if evidence else reading.html),
        tags.form(*controls, submit("Continue"), data_action="answer"),
        tags.p("If no answer fits, open “Change how the file is read”, below.", class_="hint"),
    )


def answer_of(question: ng.Question, form: Form, given: Mapping[str, Any]) -> dict[str, Any]:
    if question.code == "which_codes":
        lists = {word: list(question.known.get(word, ())) for word in FATE_LISTS}
        for place, code in enumerate(_open_codes(question)):
            if (meaning := first(form, f"code{place}")) not in lists:
                raise NestglmError(f"Say what the code '{code}' means.", code="no_answer")
            lists[meaning].append(code)
        return lists
    answer = changed_keywords(form, given)
    if answer and "layout" in question.known and not first(form, "choice"):
        answer.setdefault("layout", question.known["layout"])
    if choice := first(form, "choice"):
        answer = {**question.choices[int(choice)].keywords, **answer}
    if not answer:
        raise NestglmError("Choose or type an answer first.", code="no_answer")
    return answer


def settings_panel(work: Work) -> Tag | None:
    if not work.choices.file or work.outcome("read") is None:
        return None
    reading, given = work.value("read") or Reading(""), work.choices.keywords
    settled = {**(reading.question.known if reading.question else {}), **reading.keywords}
    offered = reading_keywords(given.get("layout", settled.get("layout")))
    groups = []
    for topic, title in _TOPICS.items():
        names = [
            name for name in reading_keywords(topic=topic) if name != "spec" and name in (*offered, *given)
        ]
        fields = (keyword_field(name, given, settled, reading.columns) for name in names)
        groups.append(tags.fieldset(tags.legend(title), tags.div(*fields, class_="grid-of-fields")))
    return tags.details(
        tags.summary("Change how the file is read"),
        tags.form(*groups, submit("Read it again"), data_action="settings"),
        id="settings_box",
    )
