"""Selection in stages: each stage adds its terms to the models that the last one chose."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nestglm.errors import FitError, FormulaError, NestglmError, warn
from nestglm.fitting.problem import set_up
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows, needed_variables
from nestglm.formula import capture_scope, revised_sides
from nestglm.notes import Note
from nestglm.readers.api import read
from nestglm.results.fit import Fit
from nestglm.selection.candidates import fit_all, identity, ranked, shared_rows
from nestglm.selection.comparable import ONE_METHOD, mixes_methods
from nestglm.selection.ranking import Entry, Ranking, check_distance
from nestglm.selection.table import AICTable
from nestglm.spelling import keyword
from nestglm.study.study import Study

_IN_STAGES = Note(
    "Selection in stages can miss the best combination of terms (Morin et al. 2020), and confidence intervals "
    "take no account of any selection.",
    "selected_in_stages",
    "info",
)


def staged_table(
    stages: Mapping[str, Sequence[str]],
    data: Any,
    base: Any = "dsr ~ 1",
    within: float = 0,
    *,
    criterion: str = "AICc",
    c_hat: float = 1,
    n: float | None = None,
    n_jobs: int = 1,
    **options: Any,
) -> AICTable:
    """Choose a model in stages, such as time, then weather, then habitat.

    Each stage adds each of its entries to each model carried from the stage before. The carried models compete
    unchanged, so a stage may add nothing. All the models are fitted once, to the intervals that all can use.

    Parameters
    ----------
    stages : dict
        Each stage's name, with a list of the terms to try, such as ``["age", "day", "age + day"]``.
    data : Study, path or DataFrame
        The nests or broods.
    base : str
        The formula that is carried into the first stage.
    within : float
        Beside a stage's best model, carry the informative ones that are within this distance of it.
    criterion, c_hat, n, n_jobs, **options
        As for `aic_table`.

    Returns
    -------
    AICTable
        Every model once. Its `stages` is a dict of each stage's own table.

    Examples
    --------
    >>> import nestglm as ng
    >>> stages = {"time": ["age"], "brood": ["brood_size"]}
    >>> list(ng.staged_table(stages, ng.datasets.load("chicks")).stages)
    ['time', 'brood']
    """
    ranking, first = Ranking.checked(criterion, c_hat, n), Request.parse(base, **options)
    check_distance("within", within)
    listed, whole = _listed(stages), read(data)
    needed_variables(first, whole)
    singles = {
        (stage, entry): _checked(first, stage, entry, whole) for stage in listed for entry in listed[stage]
    }
    study, data_notes = shared_rows([first, *singles.values()], whole)
    if study.complete_in != whole.complete_in:
        _require_fittable(singles, whole)
    notes = []
    if _may_mix_methods(first, listed, singles):
        first, notes = replace(first, laplace=True), [ONE_METHOD]

    names, requests, entries = {identity(first): first.formula}, {first.formula: first}, dict[str, Entry]()
    carried, tables, cache = [first.formula], dict[str, AICTable](), dict[object, object]()
    for stage, additions in listed.items():
        competing = list(carried)
        for request in (_with_terms(requests[name], entry) for name in carried for entry in additions):
            name = names.setdefault(identity(request), request.formula)
            requests.setdefault(name, request)
            competing.append(name)
        new = {name: requests[name] for name in competing if name not in entries}
        known = [entry._solution for name in carried if isinstance(entry := entries.get(name), Fit)]
        entries |= fit_all(new, study, data_notes, n_jobs, True, cache, known)
        tables[stage] = table = ranked({name: entries[name] for name in competing}, ranking, notes)
        _ = table.best  # which refuses a stage with nothing to carry
        carried = list(table.subset(within, informative=True)) if within else [next(iter(table))]
    table = ranked(entries, ranking, notes)
    warn(table._cautions())
    table._own_notes, table.stages = (
        (*table._own_notes, _IN_STAGES.reworded(_IN_STAGES, within=within)),
        tables,
    )
    return table


def _listed(stages: Any) -> dict[str, list[str]]:
    if not isinstance(stages, Mapping) or not stages:
        raise FitError(
            "Give the stages as a dict of names with their terms, such as {'time': ['age', 'day'], 'habitat': "
            f"['cover']}}, not {stages!r:.60}.",
            code="bad_option",
            option="stages",
        )
    listed = {}
    for stage, entries in stages.items():
        listed[stage] = list(entries) if isinstance(entries, list | tuple) else [entries]
        if not listed[stage]:
            raise FitError(
                f"The stage '{stage}' is empty. List the terms to try in it, or remove it.",
                code="empty_stage",
                stage=stage,
            )
    return listed


def _with_terms(request: Request, entry: str) -> Request:
    main = "dsr" if "dsr" in request.sides else next(iter(request.written))
    changed = revised_sides(f"+ {entry}", {**request.sides, **request.written}, main)
    return replace(request.with_sides(changed), scope={**capture_scope(changed.values()), **request.scope})


def _checked(first: Request, stage: str, entry: Any, study: Study) -> Request:
    """The base with one entry, which is refused by name if it is empty or mistyped."""
    try:
        if not isinstance(entry, str) or not entry.strip():
            raise FormulaError("It names no terms. Give some, such as 'age + day'.", code="empty_entry")
        if "~" in entry or ";" in entry:
            raise FormulaError(
                "An entry is terms to add, such as 'age + day', with no ~. A whole formula can be given as "
                f"{keyword('base')}.",
                code="formula_as_entry",
            )
        request = _with_terms(first, entry)
        request.check()
        needed_variables(request, study)
        if entry.strip().startswith("-") or any(
            not {term.factors for term in side.terms} <= {term.factors for term in request.sides[name].terms}
            for name, side in first.sides.items()
        ):
            raise FormulaError("A stage adds terms, and can't remove any.", code="entry_removes_terms")
    except NestglmError as error:
        raise _in_stage(error, stage, entry) from None
    return request


def _require_fittable(singles: Mapping[tuple[str, str], Request], study: Study) -> None:
    """An entry that can't be fitted must not cost the other models the intervals on which it lacks values."""
    for (stage, entry), request in singles.items():
        try:
            if (own := complete_rows([request], study)[0]).complete_in != study.complete_in:
                set_up(request, own)
        except NestglmError as error:
            raise _in_stage(error, stage, entry) from None


def _in_stage(error: NestglmError, stage: str, entry: Any) -> NestglmError:
    text = f"In the stage '{stage}', the entry {entry!r} can't be used. {error}"
    return type(error)(error.note.reworded(text, stage=stage, entry=entry))


def _may_mix_methods(
    first: Request, listed: Mapping[str, list[str]], singles: Mapping[tuple[str, str], Request]
) -> bool:
    """Whether the stages could add up to several random intercepts, which all models must then integrate alike."""
    largest = [first]
    for stage, entries in listed.items():
        if entries := [entry for entry in entries if singles[stage, entry].groups]:
            options = (_with_terms(largest[-1], entry) for entry in entries)
            largest.append(max(options, key=lambda request: len(request.groups)))
    return mixes_methods([*largest, *singles.values()])
