"""A script that makes an AIC table and its estimates again."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from nestglm.fitting.rows import needed_variables
from nestglm.output import subjects
from nestglm.output.analysis import Analysis
from nestglm.output.literals import Writer
from nestglm.results.fit import Fit
from nestglm.selection.ranking import Reported
from nestglm.selection.table import AICTable
from nestglm.study.study import Study


def reproducing_script(analysis: Analysis) -> tuple[str, bool]:
    """The script, and whether it runs as it stands. It checks its own deviances."""
    table = analysis.table.whole
    fits = table.fits
    scopes = {name: subjects.request_of(fit).scope for name, fit in fits.items()}
    writer = Writer(name.partition(".")[0] for scope in scopes.values() for name in scope)
    own = {name: writer.variable(name) for name in ("models", "table", "reported", "model")}
    definitions = _definitions(writer, scopes)
    readings = _readings(writer, fits)
    studies = {call: writer.variable("study") for call in dict.fromkeys(readings.values())}
    options = {name: writer.keywords(fit.options) for name, fit in fits.items()}

    # A constant that differs between the models, as in a loop, is set before each.
    values: dict[str, set[str]] = defaultdict(set)
    for variable, code in (pair for pairs in definitions.values() for pair in pairs.items()):
        values[variable].add(code)
    settled = {variable: codes.pop() for variable, codes in values.items() if len(codes) == 1}
    before = {
        name: [f"{variable} = {code}" for variable, code in pairs.items() if variable not in settled]
        for name, pairs in definitions.items()
    }
    # Formulas in one table share their rows, which separate fits don't if values are missing.
    shared = next(iter(options.values()))
    together = len(studies) == 1 and not any(before.values())
    together &= all(options[name] == shared and fit.c_hat == 1 for name, fit in fits.items())
    calls = {
        name: repr(fit.formula) if together else _fit_call(fit, studies[readings[name]], options[name])
        for name, fit in fits.items()
    }
    is_given = table.c_hat != 1 and not table._ranking.is_estimated
    given = {"criterion": table.criterion, "c_hat": table.c_hat if is_given else None, "n": table.n}
    ranking = writer.keywords({name: value for name, value in given.items() if value is not None})
    arguments = [own["models"], *[*studies.values()] * together, *ranking, *shared * together]
    body = [
        *(f"{name} = {call}" for call, name in studies.items()),
        *_model_lines(writer, table, own["models"], calls, before),
        f"{own['table']} = ng.aic_table({', '.join(arguments)})",
        f"print({own['table']})",
    ]
    later = [_check_lines(writer, fits, own), [*_estimate_lines(writer, analysis, own)]]
    head = [f"{name} = ...  # Put here {what}." for name, what in writer.blanks.items()]
    head += [f"{variable} = {code}" for variable, code in settled.items() if variable != code]
    blocks = (sorted(set(writer.imports)), head, body, *later)
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n", not writer.blanks


def _definitions(writer: Writer, scopes: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, str]]:
    """For each model, the code for each thing of the user's that its formula names."""

    def code(name: str, value: Any) -> str:
        if (text := writer.literal(value, name)) is not None:
            return text
        if "." not in name and all(scope.get(name, value) is value for scope in scopes.values()):
            writer.blanks[name] = f"the {type(value).__name__} that the formulas call {name}"
            return name
        return writer.code(value, name.replace(".", "_"), f"a formula calls {name}")

    def nested(codes: Mapping[str, str]) -> dict[str, str]:
        """A dotted name, as `settings.knot`, is a member of a namespace."""
        members: dict[str, dict[str, str]] = defaultdict(dict)
        for name in (name for name in codes if "." in name):
            root, _, rest = name.partition(".")
            members[root][rest] = codes[name]
        writer.imports += ["import types"] * bool(members)
        return {name: text for name, text in codes.items() if "." not in name} | {
            root: f"types.SimpleNamespace({', '.join(f'{name}={text}' for name, text in nested(own).items())})"
            for root, own in members.items()
        }

    # Formulas know numpy and math without being told.
    return {
        model: nested({name: code(name, value) for name, value in scope.items() if not _is_known(name)})
        for model, scope in scopes.items()
    }


def _is_known(name: str) -> bool:
    return name.startswith(("np.", "numpy.", "math."))


def _fit_call(fit: Fit, study: str, options: list[str]) -> str:
    return f"ng.fit({', '.join([repr(fit.formula), study, *options])})" + (
        "" if fit.c_hat == 1 else f".inflated({fit.c_hat!r})"
    )


def _model_lines(
    writer: Writer, table: AICTable, models: str, calls: Mapping[str, str], before: Mapping[str, list[str]]
) -> list[str]:
    """A list if each model goes by its formula, and otherwise a dict."""
    entries, setup, failures = {}, {}, []
    for name, deviance in table.to_frame()["deviance"].items():
        key = writer.code(name, "name")
        if name in calls:
            entries[key], setup[key] = calls[name], before[name]
        elif math.isnan(deviance):
            failures.append(f"# {key} could not be fitted.")
        else:
            known: Reported = table[name]
            entries[key] = f"ng.Reported{writer.code((known.deviance, known.n_params, known.n_eff), 'n')}"
    if any(setup.values()):
        steps = ([*setup.get(key, ()), f"{models}[{key}] = {call}"] for key, call in entries.items())
        return [f"{models} = {{}}", *(line for step in steps for line in step), *failures]
    is_list = all(key == call for key, call in entries.items())
    items = [f"{key}," if is_list else f"{key}: {call}," for key, call in entries.items()]
    opening, closing = "[]" if is_list else "{}"
    return [f"{models} = {opening}", *(f"    {line}" for line in (*items, *failures)), closing]


def _check_lines(writer: Writer, fits: Mapping[str, Fit], own: Mapping[str, str]) -> list[str]:
    requests = {name: subjects.request_of(fit) for name, fit in fits.items()}
    # Laplace's approximation is used for one intercept only beside a model that has several.
    is_alone = all(len(request.groups) < 2 for request in requests.values())
    unlike = [name for name, request in requests.items() if request.laplace and request.groups and is_alone]
    deviances = {
        name: round(fit.deviance, 4) for name, fit in fits.items() if fit.converged and name not in unlike
    }
    lines = [
        f"{own['reported']} = {{",
        *(f"    {writer.code(name, 'name')}: {deviance}," for name, deviance in deviances.items()),
        "}",
        f"for name, deviance in {own['reported']}.items():",
        f'    assert abs({own["table"]}[name].deviance - deviance) < 0.001, f"{{name}} differs from the report"',
    ]
    remarks = [
        f"# {name!r} is fitted here by quadrature, and in the report by Laplace's approximation."
        for name in unlike
    ]
    return remarks + lines * bool(deviances)


def _estimate_lines(writer: Writer, analysis: Analysis, own: Mapping[str, str]) -> Iterator[str]:
    table, model, found = analysis.table, analysis.model, analysis.answers
    kind, best = subjects.kind_of(model), next(iter(table.fits))
    source = f"{own['table']}[{writer.code(best, 'name')}]"
    if kind == "average":
        subsets = "".join(f".subset({', '.join(writer.keywords(given))})" for given in table._subsets)
        source = f"{own['table']}{subsets}.average()"
    elif kind != "best":
        source += f".{kind}({', '.join(writer.keywords(model.options))})"
    elif model.c_hat != table.fits[best].c_hat:
        source += f".inflated({model.c_hat!r})"
    yield f"{own['model']} = {source}"
    for method, call in ((a.method, call) for a in found.values() if len(a.rows) for call in a.calls):
        arguments = [
            f"{name}={writer.frame(value, name) if hasattr(value, 'columns') else writer.code(value, name)}"
            for name, value in call.items()
        ]
        yield f"print({own['model']}.{method}({', '.join(arguments)}))"


def _readings(writer: Writer, fits: Mapping[str, Fit]) -> dict[str, str]:
    """For each model, the code that gives its study."""
    calls: dict[int, str] = {}
    for fit in fits.values():
        if id(fit.study) not in calls:
            requests = (subjects.request_of(other) for other in fits.values() if other.study is fit.study)
            needed = {name for request in requests for name in needed_variables(request, fit.study)}
            calls[id(fit.study)] = _reading(writer, fit.study, needed)
    return {name: calls[id(fit.study)] for name, fit in fits.items()}


def _reading(writer: Writer, study: Study, needed: set[str]) -> str:
    # Rows left out for the sake of a model that is not here would come back.
    if study.read_with is None or not needed.issuperset(study.complete_in):
        return writer.blank("given", "the Study that was fitted, which a reader alone does not give", "given")
    reader, arguments = study.read_with
    options = dict(arguments)
    if (source := options.pop("source")) is None:
        first = writer.blank("frame", "the DataFrame that was given to the reader", "frame")
    else:
        first = writer.code(source, "source")
    chosen = "".join(f".where({condition!r})" for condition in study.conditions)
    return f"ng.{reader}({', '.join([first, *writer.keywords(options)])}){chosen}"
