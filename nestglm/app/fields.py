"""Fields of forms. Those that say how a file is read are made from the table of keywords."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from htmltools import Tag, TagChild, tags

from nestglm.app.choices import Form, as_text, label, lines, number, number_or_text, pairs
from nestglm.cli.reading import words
from nestglm.keywords import READING, Keyword

# No column can have this name, since a table's headings are trimmed.
_NO_COLUMN = " none"


# Forms are sent whole, so Shiny must not take their fields for inputs of its own.
_UNBOUND: dict[str, Any] = {"data-shiny-no-bind-input": True}


def labelled(text: str, control: Tag, hint: str = "") -> Tag:
    return tags.label(tags.b(text), control, tags.small(hint) if hint else None, class_="field")


def select(name: str, options: Mapping[str, str], chosen: Sequence[str], **attributes: Any) -> Tag:
    listed = (tags.option(text, value=value, selected=value in chosen) for value, text in options.items())
    return tags.select(_UNBOUND, *listed, name=name, class_="form-select", **attributes)


def text_box(name: str, text: str, placeholder: str = "", rows: int = 1) -> Tag:
    shared = _UNBOUND | {
        "name": name,
        "placeholder": placeholder,
        "class": "form-control",
        "spellcheck": "false",
    }
    return (
        tags.input(shared, type="text", value=text) if rows == 1 else tags.textarea(shared, text, rows=rows)
    )


def tick(name: str, value: str, is_on: bool, *text: TagChild, kind: str = "checkbox") -> Tag:
    return tags.label(
        tags.input(_UNBOUND, type=kind, name=name, value=value, checked=is_on),
        tags.span(*text),
        class_="tick",
    )


def button(text: str, action: str, value: str = "", main: bool = False) -> Tag:
    style = "btn btn-primary" if main else "btn btn-outline-secondary"
    return tags.button(text, type="button", class_=style, data_action=action, value=value)


def submit(text: str) -> Tag:
    return tags.button(text, type="submit", class_="btn btn-primary")


def _shown(row: Keyword, value: Any) -> list[str]:
    """A keyword's value as its field holds it."""
    if row.kind in ("column", "columns"):
        return (
            [_NO_COLUMN]
            if value is False
            else list(map(str, value))
            if isinstance(value, list)
            else [as_text(value)]
        )
    return [as_text(value)]


def keyword_field(
    name: str,
    given: Mapping[str, Any],
    settled: Mapping[str, Any],
    columns: Iterable[str],
    is_asked: bool = False,
) -> Tag:
    """A field that is left empty leaves the keyword to nestglm, and says what that came to."""
    row, shown = READING[name], _shown(READING[name], given.get(name))
    found = "" if name in given else as_text(settled.get(name, row.default))
    hint = f"{row.help[0].upper()}{row.help[1:]}."
    if row.kind in ("column", "columns"):
        found = "no column" if settled.get(name) is False else found
        options = {
            _NO_COLUMN: "No column",
            **{own: own for own in [*columns, *shown] if own.strip() and own != _NO_COLUMN},
        }
    elif row.kind in ("choice", "boolean"):
        options = {own: own for own in row.choices or ("yes", "no")}
    else:
        example = "" if row.example is None else f"such as {as_text(row.example)}"
        rows = 2 if row.kind in ("expressions", "groups") or "\n" in shown[0] else 1
        return labelled(label(name), text_box(name, shown[0], found or example, rows), hint)
    options = {"": f"Automatic: {found}" if found else "Choose…" if is_asked else "Automatic", **options}
    if row.kind == "columns":
        return labelled(
            label(name),
            select(name, options, shown, multiple=True, size=4),
            f"{hint} Ctrl-click for several.",
        )
    return labelled(label(name), select(name, options, shown), hint)


def changed_keywords(form: Form, given: Mapping[str, Any]) -> dict[str, Any]:
    """A field that was not touched keeps its exact value, which text might not."""
    changed = {}
    for name, row in READING.items():
        typed = [own.replace("\r\n", "\n") for own in form.get(name, ()) if own]
        if name in form and sorted(typed) != sorted(filter(None, _shown(row, given.get(name)))):
            changed[name] = _value(row, typed) if typed and typed[0].strip() else None
    return changed


def _value(row: Keyword, typed: list[str]) -> Any:
    text, name = typed[0].strip(), label(row.name)
    match row.kind:
        case "column" | "columns":
            return (
                False
                if _NO_COLUMN in typed
                else typed
                if len(typed) > 1 or row.name == "contents"
                else typed[0]
            )
        case "boolean":
            return text == "yes"
        case "number":
            return number(text, name)
        case "numbers":
            return [number(word, name) for word in words(text)]
        case "days":
            return list(map(number_or_text, words(text)))
        case "date":
            return number_or_text(text)
        case "sheet":
            return own if len(own := words(text)) > 1 else own[0]
        case "codes" | "names" | "tables":
            return words(text)
        case "expressions" | "groups":
            found = pairs(lines(text), name, as_text(row.example))
            return {left: words(right) if row.kind == "groups" else right for left, right in found}
    return text
