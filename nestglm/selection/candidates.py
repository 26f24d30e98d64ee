"""Candidate models fitted to the same intervals, for an AIC table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestglm.engine.information import Covariance
from nestglm.errors import FitError, NestglmError, listing, warn
from nestglm.fitting.missed import missed_broods
from nestglm.fitting.quantities import LogProbability
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows, needed_variables
from nestglm.fitting.solution import Solution, solve
from nestglm.formula import model_text
from nestglm.notes import Note
from nestglm.readers.api import read
from nestglm.resampling import parallel
from nestglm.results.fit import Fit
from nestglm.selection.comparable import (
    ONE_METHOD,
    by_laplace,
    mixes_methods,
    require_one_kind,
    same_intervals,
)
from nestglm.selection.neighbours import Neighbours, has_one_maximum, is_clean
from nestglm.selection.nesting import is_same_model
from nestglm.selection.ranking import Entry, Ranking, Reported
from nestglm.selection.table import AICTable
from nestglm.study.study import Study

# In a larger study the design matrices of many fits would fill the memory, so they are made again on demand.
_MOST_INTERVALS_KEPT = 2_000
# Neighbours are fitted in runs that are the same for any `n_jobs`, so that no digit depends on it.
_LONGEST_RUN, _RUNS_OF_A_LARGE_STUDY = 256, 8


@dataclass(frozen=True, eq=False)
class _FitRun:
    study: Study
    notes: Sequence[str]
    # Built terms, shared by all the candidates that one worker fits.
    cache: dict
    # Models that are fitted already, from which these may start.
    known: Sequence[Solution]

    def __call__(self, requests: Sequence[Request]) -> list[Fit | NestglmError]:
        neighbours, results = Neighbours(len(requests) + len(self.known)), list[Fit | NestglmError]()
        for solution in self.known:
            neighbours.add(solution)
        for request in requests:
            try:
                solution = self._solve(request, neighbours if results or self.known else None)
            except NestglmError as error:
                results.append(error.with_traceback(None))
                continue
            neighbours.add(solution)
            if len(self.study) > _MOST_INTERVALS_KEPT:
                solution = _without_design(solution)
            results.append(Fit(solution))
        return results

    def _solve(self, request: Request, neighbours: Neighbours | None) -> Solution:
        if neighbours is not None:
            with suppress(FitError):
                if is_clean(solution := solve(request, self.study, self.notes, self.cache, neighbours.guess)):
                    return solution
        return solve(request, self.study, self.notes, self.cache)


def _without_design(solution: Solution) -> Solution:
    # A covariance that waits to be asked for would keep the design, so it is worked out at once.
    reported, model = (
        Covariance(own.root, own.flat, own.pinned, own.lone)
        for own in (solution.covariance, solution.model_covariance)
    )
    problem = replace(solution.problem, encoded=None)
    return replace(solution, problem=problem, covariance=reported, model_covariance=model)


def shared_rows(requests: Sequence[Request], data: Any) -> tuple[Study, list[str]]:
    """The intervals that models of one kind can all use, and the notes that each fit to them carries."""
    study, notes = complete_rows(requests, read(data))
    return study, [*notes, *missed_broods(requests[0], study)]


def fit_all(
    requests: Mapping[str, Request],
    study: Study,
    notes: Sequence[str],
    n_jobs: int,
    are_neighbours: bool = False,
    cache: dict | None = None,
    known: Sequence[Solution] = (),
) -> dict[str, Entry]:
    """Each fit, or the reason for its failure. Neighbours differ only in their terms, and start from each other."""
    listed, size = list(requests.values()), 1
    if listed and are_neighbours and all(map(has_one_maximum, listed)):
        fewest = _RUNS_OF_A_LARGE_STUDY if len(study) > _MOST_INTERVALS_KEPT else 1
        size = min(2 ** (max(len(listed) // fewest, 1) - 1).bit_length(), _LONGEST_RUN)
    runs = [listed[first : first + size] for first in range(0, len(listed), size)]
    job = _FitRun(study, notes, {} if cache is None else cache, known if size > 1 else ())
    fitted = (
        parallel.run(job, runs, n_jobs, "models" if size == 1 else f"runs of {size} models") if runs else []
    )
    return dict(zip(requests, (entry for run in fitted for entry in run), strict=True))


def fit_on_shared_rows(
    requests: Mapping[str, Request], data: Any, n_jobs: int, are_neighbours: bool = False
) -> dict[str, Entry]:
    """The fits to the intervals that all can use. One that can't be fitted costs the others none."""
    whole = read(data)
    study, notes = shared_rows(list(requests.values()), whole)
    entries = fit_all(requests, study, notes, n_jobs, are_neighbours)
    fitted = [requests[name] for name, entry in entries.items() if isinstance(entry, Fit)]
    if study.complete_in == whole.complete_in or len(fitted) in (0, len(requests)):
        return entries
    wider, notes = shared_rows(fitted, whole)
    if wider.complete_in == study.complete_in:
        return entries
    lacking = set(study.complete_in) - set(wider.complete_in)
    again = {name: own for name, own in requests.items() if lacking.isdisjoint(needed_variables(own, whole))}
    return entries | fit_all(again, wider, notes, n_jobs, are_neighbours)


def aic_table(
    models: Any,
    data: Any = None,
    criterion: str = "AICc",
    c_hat: float = 1,
    n: float | None = None,
    *,
    n_jobs: int = 1,
    **fit_options: Any,
) -> AICTable:
    """Rank candidate models by an information criterion.

    Parameters
    ----------
    models : list or dict
        Formulas, fits, `Reported` values or other tables, whose models join this one. A dict names them.
    data : Study, path or DataFrame
        The data for the formulas, which are fitted to the intervals that all of them can use.
    criterion : {"AICc", "AIC", "BIC"}
        With `c_hat` above 1 it becomes QAICc, QAIC or QBIC.
    c_hat : float
        The overdispersion by which deviances are divided.
    n : float, optional
        A sample size to use in place of the effective one.
    n_jobs : int
        The number of workers, or -1 for every core.
    **fit_options
        Options of `fit`, such as `family`, for all the formulas.

    Returns
    -------
    AICTable

    Examples
    --------
    >>> table = ng.aic_table(["dsr ~ 1", "dsr ~ Robel", "dsr ~ age"], ng.datasets.load("mallard"))
    >>> table.best.formula
    'dsr ~ age'
    """
    ranking, (named, tables) = Ranking.checked(criterion, c_hat, n), _named(models)
    requests = {
        name: Request.parse(model, **fit_options) for name, model in named.items() if isinstance(model, str)
    }
    listed: dict[object, str] = {}
    for name, request in requests.items():
        if (twin := listed.setdefault(identity(request), name)) != name:
            raise FitError(
                f"'{twin}' is listed twice, again as '{name}', which would double its weight. Remove one.",
                code="listed_twice",
            )
    if requests and data is None:
        raise FitError(
            "aic_table has formulas but no data to fit them to. Pass the study as its second argument.",
            code="no_data",
        )
    if fit_options and not requests:
        raise FitError(
            f"{listing([f'{name}=' for name in fit_options])} can't change models that are already fitted.",
            code="already_fitted",
        )
    given = {name: model._solution for name, model in named.items() if isinstance(model, Fit)}
    everything = [*requests.values(), *(solution.request for solution in given.values())]
    require_one_kind(everything)
    entries, notes = dict[str, Entry](named), _ranked_otherwise(tables, ranking)
    if mixes_methods(everything):
        requests = {name: replace(request, laplace=True) for name, request in requests.items()}
        entries |= {name: Fit(by_laplace(solution)) for name, solution in given.items()}
        notes.append(ONE_METHOD)
    if requests:
        entries |= fit_on_shared_rows(requests, data, n_jobs)
    fits = {name: entry for name, entry in entries.items() if isinstance(entry, Fit)}
    for name, solution in given.items():
        other = next((other for other in requests if other in fits), next(iter(given)))
        if not same_intervals(solution.study, fits[other].study, solution.request.spec.has_causes):
            raise FitError(
                f"'{name}' and '{other}' were fitted to different data, perhaps because of missing values, so "
                "their AICs can't be compared. Pass their formulas, and aic_table will use the rows they share.",
                code="different_data",
            )
    return tabulate(entries, ranking, notes)


def identity(request: Request) -> object:
    """The same for any order or spacing of a model's terms."""
    return frozenset(
        (
            name,
            side.intercept,
            frozenset(term.factors for term in side.terms),
            frozenset(node.key for node in side.offset_nodes),
            frozenset(term.key for term in side.random),
        )
        for name, side in {**request.sides, **request.written}.items()
    )


def _ranked_otherwise(tables: Sequence[AICTable], ranking: Ranking) -> list[str]:
    own = ranking.criterion, ranking.c_hat, ranking.n
    if all(table._ranking.is_estimated or (table.criterion, table.c_hat, table.n) == own for table in tables):
        return []
    text = (
        "A table among the models had another criterion, c_hat or sample size. This one is ranked by "
        f"{ranking.criterion} with c_hat = {ranking.c_hat:g}. To keep that table's settings, give them again."
    )
    return [Note(text, "ranked_anew")]


def tabulate(entries: Mapping[str, Entry], ranking: Ranking, notes: Sequence[str]) -> AICTable:
    """The table, with its notes raised as warnings."""
    table = ranked(entries, ranking, notes)
    warn(table._cautions())
    return table


def ranked(entries: Mapping[str, Entry], ranking: Ranking, notes: Sequence[str]) -> AICTable:
    if all(isinstance(entry, NestglmError) for entry in entries.values()):
        raise next(entry for entry in entries.values() if isinstance(entry, NestglmError))
    fits = {name: entry for name, entry in entries.items() if isinstance(entry, Fit)}
    if any(not fit._solution.request.spec.has_likelihood for fit in fits.values()):
        c_hat, origin = (ranking.c_hat, []) if ranking.c_hat != 1 else _estimated_c_hat(fits)
        ranking = replace(
            ranking,
            criterion="Q" + ranking.criterion.removeprefix("Q"),
            c_hat=c_hat,
            is_estimated=bool(origin),
        )
        notes = [*notes, *origin]
    return AICTable(entries, ranking, notes)


def _estimated_c_hat(fits: Mapping[str, Fit]) -> tuple[float, list[str]]:
    """From the largest model that converged: Pearson's, or for the quasi-Poisson that of its robust covariance."""
    name = max(fits, key=lambda name: (fits[name].converged, fits[name].n_params, -fits[name].deviance))
    solution = fits[name]._solution
    if fits[name].family.name == "quasipoisson":
        c_hat = solution.overdispersion
        if not c_hat > 1e-8:
            return 1.0, [Note("The counts have no spread, so c_hat is taken as 1.", "c_hat_taken_as_1")]
        text = (
            f"c_hat is {c_hat:.4g}, from the robust covariance of the largest model, '{name}'. Survivors vary less "
            "than Poisson counts do, so a value below 1 is usual, and it is kept."
        )
        return c_hat, [Note(text, "c_hat_estimated", "info", c_hat=c_hat, model=name)]
    n, k, freq = map(solution.study.column, ("n", "k", "freq"))
    if (n == 1).all() or freq.sum() <= solution.model.size:
        return 1.0, [
            Note(
                "c_hat can't be estimated from single nests or so few counts, so it is taken as 1.",
                "c_hat_taken_as_1",
            )
        ]
    log_mu = LogProbability(solution.model, solution.problem.spans).values(solution.theta)
    variance = np.maximum(-n * np.exp(log_mu) * np.expm1(log_mu), 1e-300)
    c_hat = float(freq @ ((k - n * np.exp(log_mu)) ** 2 / variance) / (freq.sum() - solution.model.size))
    note = Note(
        f"Pearson's c_hat is {c_hat:.4g} in the largest model, '{name}'{', so 1 is used' * (c_hat < 1)}.",
        "c_hat_estimated",
        "info",
        c_hat=c_hat,
        model=name,
    )
    return max(c_hat, 1.0), [note]


def named_models(models: Any) -> dict[str, Any]:
    """Each formula as text, fit or `Reported` by its name. A table stands for the models that it fitted."""
    return {name: own for name, own in _named(models)[0].items() if not isinstance(own, NestglmError)}


def _named(models: Any) -> tuple[dict[str, Any], list[AICTable]]:
    if isinstance(models, Fit | Reported | AICTable) or model_text(models) is not None:
        models = [models]
    named: dict[str, Any] = {}
    pairs = list(models.items()) if isinstance(models, Mapping) else [(None, model) for model in models]
    tables = [given for _, given in pairs if isinstance(given, AICTable)]
    for number, (name, given) in enumerate(pairs, 1):
        if isinstance(given, AICTable):
            continue
        model = given if (text := model_text(given)) is None else text
        if not isinstance(model, str | Fit | Reported):
            raise FitError(
                f"Model {number} is a {type(model).__name__}. Give formulas, fits, tables or Reported values.",
                code="wrong_type",
            )
        if name is None:
            name = model if isinstance(model, str) else getattr(model, "formula", f"model {number}")
            name = _unlike(name, model, named)
        _add(named, name, model)
    for name, entry in (pair for table in tables for pair in table._entries.items()):
        # Tables often have a model in common, such as the constant one.
        if name not in named or not _is_same(named[name], entry):
            _add(named, _unlike(name, entry, named), entry)
    if not named:
        raise FitError("There are no models to compare. Give at least one.", code="no_models")
    return named, tables


def _add(named: dict[str, Any], name: str, model: Any) -> None:
    if name in named:
        raise FitError(
            f"'{name}' is listed twice, which would double its weight. Remove one, or if they differ, name them "
            "in a dict.",
            code="listed_twice",
            model=name,
        )
    named[name] = model


def _unlike(name: str, model: Any, named: Mapping[str, Any]) -> str:
    """A name that tells a fit from an earlier one with the same formula."""
    if name in named and isinstance(model, Fit) and _differ(model, named[name]):
        return f"{name} [{model.family.name}, {'/'.join(model.links.values())}]"
    return name


def _is_same(one: Any, other: Entry) -> bool:
    if not (isinstance(one, Fit) and isinstance(other, Fit)):
        return one == other or (isinstance(one, NestglmError) and isinstance(other, NestglmError))
    if not same_intervals(one.study, other.study):
        raise FitError(
            f"The tables were fitted to different data, perhaps because of missing values: '{one.formula}' has "
            f"{len(one.study):,} intervals in one and {len(other.study):,} in another. Pass all the formulas to "
            "one aic_table, which will use the rows that they share.",
            code="different_data",
        )
    return not _differ(one, other) and is_same_model(one._solution, other._solution)


def _differ(fit: Fit, other: object) -> bool:
    return isinstance(other, Fit) and (fit.family.name, fit.links) != (other.family.name, other.links)
