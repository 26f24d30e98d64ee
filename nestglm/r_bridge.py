"""What the R package in `r/` calls. Values cross as plain vectors, and notes and errors as data."""

import json
import re
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

import nestglm as ng
from nestglm.display import Displayed, notes_in
from nestglm.errors import gathered_notes, one_of
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows
from nestglm.fitting.solution import Solution
from nestglm.formula import library, parse_model
from nestglm.formula.encoder import Block
from nestglm.keywords import READING
from nestglm.notes import as_note
from nestglm.prediction.queries import RowQuery
from nestglm.results.coefficients import discovery_notes
from nestglm.results.heading import settings_line, size_line
from nestglm.spelling import Scope, Spelling, spelled

FORMULA_FUNCTIONS = list(library.FUNCTIONS)
READING_KEYWORDS = list(READING)
_PLAIN_NAME = "(?!(if|else|repeat|while|function|for|in|next|break)$)[a-z][a-z_]*"
_TABLES = ("join", "daily")
_CALLS = {
    **{name: f"{name}()" for name in ("average", "bootstrap", "contrast", "gof", "posterior", "success")},
    **{name: f"{name}()" for name in ("survival", "productivity", "odds_ratios", "aic_table", "report")},
    **{f"read_{name}": f'read_study(layout = "{name}")' for name in READING["layout"].choices},
    "check": "read_study()",
    "dredge": "dredge_table()",
    "fit": "nestglm()",
    "inflated": "update(fit, c_hat = )",
    "predict": "daily_survival()",
    "profile": 'confint(method = "profile")',
    "read": "read_study()",
}


def r_literal(value: Any) -> str:
    """R's code for a keyword's value. Text stays text, whatever it holds."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, Real):
        return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NA")
    if isinstance(value, Mapping):
        pairs = (
            f"{name if re.fullmatch(_PLAIN_NAME, name) else r_literal(name)} = {r_literal(item)}"
            for name, item in zip(map(str, value), value.values(), strict=True)
        )
        return f"list({', '.join(pairs)})"
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(r_literal, value))})" if value else "character()"
    return "..." if value is ... else json.dumps(str(value), ensure_ascii=False)


class RSpelling(Spelling):
    def keyword(self, name: str, value: Any, scope: Scope | None) -> str:
        if name == "alpha":
            name, value = "level", round(1 - float(value), 12) if isinstance(value, Real) else value
        return f"`{name}`" if value is ... else f"{name} = {r_literal(value)}"

    def call(self, name: str, python: str) -> str:
        return _CALLS.get(name, python)


@dataclass(frozen=True)
class Kept:
    """An object that R refers to, and that reticulate must not convert."""

    value: Any


class _RFailed(Exception):
    """A function of the user's stopped in R."""


@dataclass(frozen=True)
class _RFunction:
    name: str
    function: Callable[..., Any]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        answer = self.function(list(map(_outward, [*arguments, *named.values()])), list(named))
        if "failure" in answer:
            raise _RFailed(f"{self.name}() stopped, in the formula: {answer['failure']}")
        return _inward(answer["value"])

    def __deepcopy__(self, memo: object) -> "_RFunction":
        return self

    def __reduce__(self) -> NoReturn:
        raise _RFailed(f"{self.name}() is an R function, which other workers can't call. Use n_jobs = 1.")


def run(target: Kept | None, method: str, arguments: Any, options: Any, scope: Any, show: str) -> Any:
    """Call a method of `target`, or a function of this module or of nestglm, and describe the result as `show`."""
    answer: dict[str, Any] = {}
    with spelled(RSpelling()), gathered_notes() as notes:
        try:
            owner = None if target is None else target.value
            found: Any
            if owner is None:
                found = OPERATIONS.get(method) or reduce(getattr, method.split("."), ng)
            elif (found := getattr(owner, method, None)) is None:
                raise ng.FitError(f"This kind of result has no {method}().", code="wrong_type")
            if callable(found):
                call = {"__call": (found, _inward(arguments), _inward(options) or {})}
                # A formula takes the user's names from the frame that calls nestglm, and this is that frame.
                found = eval("__call[0](*__call[1], **__call[2])", {**(_inward(scope) or {}), **call})
            answer = {"kept": Kept(found), "value": _SHOWN[show](found, owner)}
        except Exception as error:
            answer = {"error": _failure(error)}
    if sys.stdout is not None:
        sys.stdout.flush()
    return {**answer, "notes": _notes(notes)}


def _failure(error: Exception) -> dict[str, Any]:
    own = next((e for e in (error, error.__cause__, error.__context__) if isinstance(e, _RFailed)), None)
    if own is not None:
        error = ng.FormulaError(str(own), code="own_function_failed")
    elif isinstance(error, TypeError) and (found := re.search(r"keyword argument '(\w+)'", str(error))):
        error = ng.FitError(f"There is no argument `{found[1]}` here.", code="unknown_option")
    elif not isinstance(error, ng.NestglmError):
        error = ng.NestglmError(f"nestglm could not do this: {error}", code="unexpected")
    questions = [
        {
            "text": own.text,
            "code": own.code,
            "keywords": list(own.keywords),
            "evidence": _outward(own.evidence),
        }
        for own in getattr(error, "questions", ())
    ]
    return {**error.note.details(), "questions": questions}


def _notes(notes: Sequence[str]) -> list[dict[str, Any]]:
    return [as_note(note).details() for note in dict.fromkeys(notes)]


def _inward(value: Any) -> Any:
    if isinstance(value, Kept):
        return value.value
    if isinstance(value, list):
        return [_inward(item) for item in value]
    if not isinstance(value, dict):
        # R writes 200 and means a count.
        return int(value) if isinstance(value, float) and value.is_integer() else value
    match value.get(".kind"):
        case None:
            return {name: _inward(item) for name, item in value.items()}
        case "function":
            return _RFunction(value["name"], value["call"])
        case "frame":
            frame = pd.DataFrame(dict(enumerate(map(_inward, value["columns"]))))
            frame.columns, frame.index = value["names"], pd.RangeIndex(1, len(frame) + 1)
            return frame
        case kind:
            return _array(kind, np.array(value["values"], float), value.get("levels", []))


def _array(kind: str, values: Any, levels: list[str]) -> Any:
    missing = np.isnan(values)
    if kind in ("factor", "text"):
        codes = np.where(missing, 0, values).astype(int) - 1
        return (
            pd.Categorical.from_codes(codes, levels) if kind == "factor" else np.array([*levels, None])[codes]
        )
    if kind == "time":
        return pd.to_datetime(values, unit="s")
    if kind == "logical":
        return pd.arrays.BooleanArray(values == 1, missing) if missing.any() else values == 1
    if missing.any():
        # R's NA is a signalling NaN, at which numpy warns.
        return np.where(missing, np.nan, values)
    return values.astype(np.int64) if kind == "integer" else values


def _outward(value: Any, owner: Any = None) -> Any:
    if isinstance(value, pd.DataFrame):
        frame = value.reset_index(drop=not any(value.index.names), allow_duplicates=True)
        if list(value.index.names) in (["parameter", "term"], ["term"]):
            labels = [label if isinstance(label, tuple) else ("dsr", label) for label in value.index]
            names = {label: name for own in _solutions(owner) for label, name in _r_names(own).items()}
            frame["term"] = [names.get(label) or _prefixed(*label) for label in labels]
        columns = [_outward(frame.iloc[:, place]) for place in range(frame.shape[1])]
        notes = _notes(value.attrs.get("notes", ()))
        return {".kind": "frame", "names": list(map(str, frame)), "columns": columns, "notes": notes}
    if not isinstance(value, pd.Series):
        return value
    if isinstance(value.dtype, pd.CategoricalDtype):
        kind, codes, levels = "factor", value.cat.codes.to_numpy(), value.cat.categories
    elif (value := value.infer_objects()).dtype.kind in "biuf":
        kind = "logical" if value.dtype.kind == "b" else "number"
        return {".kind": kind, "values": value.to_numpy(float, na_value=np.nan)}
    elif value.dtype.kind == "M":
        seconds = (value.dt.tz_localize(None) - pd.Timestamp(0)).dt.total_seconds()
        return {".kind": "time", "values": seconds.to_numpy()}
    else:
        kind, (codes, levels) = "text", pd.factorize(value)
    return {
        ".kind": kind,
        "values": np.where(codes < 0, np.nan, codes + 1.0),
        "levels": list(map(str, levels)),
    }


def _solutions(owner: Any) -> list[Solution]:
    if hasattr(owner, "_solution"):
        return [owner._solution]
    return [solution for _, solution in getattr(owner, "_members", ())]


def _prefixed(parameter: str, name: str) -> str:
    return name if parameter == "dsr" else f"{parameter}.{name}"


def _r_names(solution: Solution) -> dict[tuple[str, str], str]:
    """`habitat[T.wood]` is R's `habitatwood`."""
    names: dict[tuple[str, str], str] = {}
    for parameter, learned in solution.model.learned.items():
        own = [name for block in learned.encoder.blocks for name in _block_names(block)]
        names |= {(parameter, old): new for old, new in zip(learned.encoder.columns, own, strict=True)}
    return {label: _prefixed(label[0], names.get(label, label[1])) for label in solution.model.labels}


def _block_names(block: Block) -> list[str]:
    if not block.product:
        return ["(Intercept)"] * len(block.names)
    pattern = ":".join(rf"{re.escape(part.text)}(?:\[(.*)\])?" for part in block.product)
    names = [name.replace("\0", "") for name in block.names]
    found = [match.groups("") for name in names if (match := re.fullmatch(pattern, name, re.DOTALL))]
    if block.smooth or len(found) < len(names):
        return names
    pieces = []
    for part, endings in zip(block.product, zip(*found, strict=True), strict=False):
        distinct, coding = list(dict.fromkeys(endings)), part.coding
        if coding is None:
            renamed = distinct if part.width > 1 else [""]
        elif distinct == list(coding.levels) or coding.scheme == "poly":
            renamed = distinct
        elif all(ending.startswith("T.") for ending in distinct):
            renamed = [ending[2:] for ending in distinct]
        else:
            renamed = [str(number + 1) for number in range(len(distinct))]
        if coding is not None and coding.levels == ("False", "True"):
            renamed = [ending.upper() for ending in renamed]
        pieces.append([part.text + renamed[distinct.index(ending)] for ending in endings])
    return [":".join(own) for own in zip(*pieces, strict=True)]


def _read(source: Any, ask: bool = False, **options: Any) -> ng.Study:
    for name, value in options.items():
        kind = READING[name].kind if name in READING else None
        if kind in ("names", "codes", "numbers", "days") and not isinstance(value, dict):
            options[name] = [
                "NA" if v is None else v for v in (value if isinstance(value, list) else [value])
            ]
    try:
        return ng.read(source, **options)
    except ng.DataError as error:
        if not (ask and error.questions):
            raise
    from nestglm.cli.asking import answered

    with gathered_notes():
        options = answered(source, options)[1]
    return ng.read(source, **options)


def _read_again(source: Any, reading: str, **tables: Any) -> ng.Study:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "reading.toml")).write_text(reading, "utf-8")
        return ng.read(source, spec=ng.Spec.load(path), **tables)


def _save_reading(study: ng.Study, path: str, **tables: Any) -> None:
    if study.spec is None:
        raise ng.DataError("This study was not read from a table, so it has no reading.", code="no_reading")
    ng.Spec({**study.spec.keywords, **tables}, study.spec.origins).save(path)


def _in_r_order(text: str, terms: str | None) -> str:
    """R calls the last term of `b + a:b` `b:a`, and orders its columns so. `terms` is the model as R expands it."""
    sides = parse_model(text)
    for name, side in parse_model(terms or text).items():
        same = {term.factors for term in side.terms} == {term.factors for term in sides[name].terms}
        if same and side.terms != sides[name].terms:
            sides[name] = sides[name].with_terms(side.terms)
            text = "; ".join(f"`{own}` ~ {right}" for own, right in sides.items())
    return text


def _fit(
    text: str, study: ng.Study, terms: str | None, rows_of: list[str], c_hat: float, **options: Any
) -> ng.Fit:
    if rows_of:
        study = complete_rows([Request.parse(other, **options) for other in rows_of], study)[0]
    fit = ng.fit(_in_r_order(text, terms), study, **options)
    return fit if c_hat == 1 else fit.inflated(c_hat)


def _variables(fit: ng.Fit, parameter: str) -> dict[str, Any]:
    """The variables that predictions need, at the start of each interval, with the numbers' means and ranges."""
    needs = fit.needs(parameter)
    columns = {name: needs.fitted.values(name) for name in needs.variables}
    for name in columns.keys() & needs.levels.keys():
        if columns[name].dtype.kind != "b":
            columns[name] = pd.Series(pd.Categorical(columns[name].astype(object), needs.levels[name]))
    numbers = [name for name in columns if name not in needs.levels]
    return {
        "data": _outward(pd.DataFrame(columns)),
        "intervals": len(needs.fitted),
        "means": {name: needs.mean(name) for name in numbers},
        "ranges": {name: list(needs.extent(name)) for name in numbers},
    }


def _linear(fit: ng.Fit, at: pd.DataFrame | None, parameter: str) -> dict[str, Any]:
    """A parameter on its link scale at each row, as a linear function of the engine's coefficients."""
    solution, errors = fit._solution, fit.predict(at, parameter)["se"].to_numpy()
    query = RowQuery(fit._members, fit.needs(parameter), at, "typical", parameter=parameter)
    quantity = query.parameter(solution)
    values, gradients = quantity.working(solution.theta, None, None, 1)[:2]
    return {
        "values": values,
        "gradients": gradients,
        "root": solution.covariance.root * fit.c_hat**0.5,
        "unknown": np.isnan(errors),
        "df": float(np.min(quantity.df)),
    }


def _stage(table: ng.AICTable, name: str) -> ng.AICTable:
    return table.stages[one_of("stage", name, list(table.stages))]


def _given_fit(table: ng.AICTable, name: str, fits: list[ng.Fit]) -> int | None:
    """Which of the fits that R gave is this model, counting from 1."""
    own = table.fits[name]._solution.request.written
    return next((n for n, fit in enumerate(fits, 1) if fit._solution.request.written is own), None)


def _shown_study(study: ng.Study, _: Any) -> dict[str, Any]:
    keywords = {} if study.spec is None else study.spec.keywords
    tables = {name: keywords.pop(name) for name in _TABLES if name in keywords}
    return {
        "reading": None if study.spec is None else ng.Spec(keywords, study.spec.origins).to_toml(),
        # R has its own frames already, so only paths go back.
        "tables": {
            name: [
                None if hasattr(one, "columns") else str(one)
                for one in (own if isinstance(own, list) else [own])
            ]
            for name, own in tables.items()
        },
        "variables": list(study.spans.names),
        "nobs": float(study.n_eff),
    }


def _shown_fit(fit: ng.Fit, _: Any) -> dict[str, Any]:
    solution = fit._solution
    table = fit.to_frame()
    return {
        "names": list(_r_names(solution).values()),
        "parameters": [parameter for parameter, _ in solution.model.labels],
        "numbers": np.column_stack([solution.params, solution.df, table.to_numpy()]),
        "vcov": fit.cov_params().to_numpy(),
        "loglik": float(fit.llf),
        "deviance": float(fit.deviance),
        "criteria": {"AIC": float(fit.aic), "AICc": float(fit.aicc)},
        "K": int(fit.n_params),
        "nobs": float(fit.n_eff),
        "converged": bool(fit.converged),
        "family": fit.family.name,
        "links": fit.links,
        "incomplete": bool(fit.study.complete_in),
        "has_smooths": bool(solution.model.smooths),
        "heading": [settings_line(solution, fit.c_hat), size_line(solution)],
        "notes": _notes(fit.notes),
    }


def _shown_table(result: Any, owner: Any) -> dict[str, Any]:
    if isinstance(result, pd.DataFrame | pd.Series):
        return _outward(result.to_frame() if isinstance(result, pd.Series) else result, owner)
    frame = result.coefficients() if isinstance(result, ng.Average) else result.to_frame()
    notes = notes_in(result.parts()) if isinstance(result, Displayed) else []
    shown = {**_outward(frame, result), "notes": _notes([*frame.attrs.get("notes", ()), *notes])}
    if isinstance(result, ng.AICTable):
        shown["formulas"] = {name: fit.formula for name, fit in result.fits.items()}
        shown["incomplete"] = any(fit.study.complete_in for fit in result.fits.values())
    return shown


OPERATIONS: dict[str, Callable[..., Any]] = {
    "read": _read,
    "read_again": _read_again,
    "save_reading": _save_reading,
    "fit": _fit,
    "variables": _variables,
    "linear": _linear,
    "stage": _stage,
    "given_fit": _given_fit,
    "discovery_notes": lambda fit: _notes(discovery_notes(fit._solution)),
    "confidence": lambda fit, **options: fit.conf_int(**options).to_numpy(),
    "text": repr,
}
_SHOWN: dict[str, Callable[[Any, Any], Any]] = {
    "nothing": lambda result, owner: None,
    "value": _outward,
    "study": _shown_study,
    "fit": _shown_fit,
    "table": _shown_table,
}
