"""The AIC table."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nestglm.display import Displayed, NotedSeries, Part, note_lines, with_notes
from nestglm.errors import FitError, NestglmError, counted, listing, suggestion
from nestglm.export import Exportable
from nestglm.notes import Note, as_note, with_code
from nestglm.prediction.estimates import Members
from nestglm.results.fit import Fit
from nestglm.selection.average import Average
from nestglm.selection.likelihood_ratio import LikelihoodRatioTests
from nestglm.selection.nesting import nested_test
from nestglm.selection.ranking import Entry, Ranking, Reported, check_distance, is_number
from nestglm.selection.repeats import Repeats
from nestglm.selection.uninformative import Simpler, added_terms
from nestglm.spelling import keyword

# Models this near the best are usually reported as competitive.
_COMPETITIVE = 2


class AICTable(Exportable, Displayed):
    """Models ranked by an information criterion. One that failed, did not converge or repeats takes no weight.

    Attributes
    ----------
    stages : dict
        For a table from `staged_table`, each stage's own table by its name.
    whole : AICTable
        The table of which this is a `subset`, or else this table.
    """

    def __init__(self, entries: Mapping[str, Entry], ranking: Ranking, notes: Sequence[str] = ()) -> None:
        self._entries, self._ranking, self._own_notes = dict(entries), ranking, tuple(notes)
        self.criterion, self.c_hat, self.n = ranking.criterion, ranking.c_hat, ranking.n
        self.stages: dict[str, AICTable] = {}
        # The table from which this was taken, and the arguments of each call of `subset` since.
        self._whole: AICTable | None = None
        self._subsets: tuple[dict[str, Any], ...] = ()
        models = {name: entry for name, entry in entries.items() if not isinstance(entry, NestglmError)}
        if ranking.n is None and len(sizes := {m.n_eff for m in models.values()} - {None}) > 1:
            raise FitError(
                f"The models have different sample sizes ({listing(sorted(map(str, sizes)))}), so they are not of "
                f"the same data. If they are, give the one size as {keyword('n', scope='fit')}.",
                code="different_data",
            )
        fits = {name: model for name, model in models.items() if isinstance(model, Fit)}
        self._repeats = Repeats.among(fits, ranking.dredged)
        self._frame = self._ranked(models)

    def _ranked(self, models: Mapping[str, Fit | Reported]) -> pd.DataFrame:
        names = list(self._entries)
        rows = {name: (m.n_params, m.deviance, self._ranking.score(m)) for name, m in models.items()}
        sizes, deviances, own = map(
            np.array, zip(*(rows.get(name, (np.nan,) * 3) for name in names), strict=True)
        )
        status = np.array([_status(entry) for entry in self._entries.values()], object)
        status[np.isinf(own)] = "too few data"
        scores = dict(zip(names, np.where(status == "", own, np.nan), strict=True))
        delta = np.array([scores[self._repeats.original.get(name, name)] for name in names])
        delta -= np.fmin.reduce(delta)
        shares = np.array([self._repeats.shares.get(name, 1.0) for name in names])
        status[shares == 0] = "repeat"
        support = np.where(status == "", shares * np.exp(-delta / 2), 0)
        columns = {"K": sizes, "deviance": deviances, self.criterion: own, "delta": delta}
        columns["weight"] = support / (support.sum() or 1)
        if (status != "").any():
            columns["status"] = status
        order = np.lexsort([shares == 0, delta])
        index = pd.Index([names[place] for place in order], name="model")
        return pd.DataFrame({name: values[order] for name, values in columns.items()}, index)

    def to_frame(self) -> pd.DataFrame:
        """Best first. A `status` column appears if any model takes no weight."""
        return self._frame.copy()

    def __len__(self) -> int:
        return len(self._frame)

    def __iter__(self) -> Iterator[str]:
        return iter(self._frame.index)

    def __getitem__(self, name: str) -> Any:
        if name not in self._entries:
            alike = [known for known in self if "".join(str(known).split()) == "".join(str(name).split())]
            if len(alike) != 1:
                raise _NoSuchModelError(
                    f"The table has no model '{name}'.{suggestion(name, self)}",
                    code="unknown_model",
                    model=name,
                )
            name = alike[0]
        if isinstance(entry := self._entries[name], NestglmError):
            raise FitError(f"'{name}' could not be fitted: {entry}", code="model_failed", model=name)
        return entry

    @property
    def whole(self) -> "AICTable":
        """The table from which a subset was taken, or else this table."""
        return self if self._whole is None else self._whole

    @property
    def best(self) -> Any:
        """The first model: a `Fit`, unless it was given as `Reported`."""
        if self._frame["weight"].iloc[0] == 0:
            raise FitError(
                f"No model in the table can be ranked. {' '.join(self.notes)}", code="nothing_ranked"
            )
        return self._entries[self._frame.index[0]]

    @property
    def fits(self) -> dict[str, Fit]:
        """The models that were fitted, best first."""
        return {name: entry for name in self if isinstance(entry := self._entries[name], Fit)}

    @property
    def notes(self) -> tuple[str, ...]:
        """Each note once, with the models that it is about unless that is all of them."""
        near = self._frame.index[self._frame["delta"] <= _COMPETITIVE]
        if not (names := [name for name in near if self._simpler.than(name) is not None]):
            return self._cautions()
        note = Note(
            f"Within {_COMPETITIVE} of the best, but uninformative: {quoted_names(names, 5)}. "
            "Each adds terms to a simpler model that outranks it, so its rank is no evidence for those terms "
            "(Arnold 2010).",
            "uninformative_models",
            "info",
            models=names,
        )
        return (*self._cautions(), note)

    def _cautions(self) -> tuple[str, ...]:
        """The notes that are raised as warnings when the table is made."""
        about = defaultdict[Note, list[str]](list)
        for name in self:
            if isinstance(entry := self._entries[name], NestglmError):
                failure = f"Failed, and takes no weight: {entry}"
                about[Note(failure, "model_failed", cause=entry.code)].append(name)
            for note in getattr(entry, "notes", ()):
                about[as_note(note)].append(name)
        notes: list[str] = [
            note if len(names) == len(self) else note.reworded(f"{quoted_names(names)}: {note}", models=names)
            for note, names in about.items()
        ]
        notes += [*self._own_notes, *self._repeats.notes]
        if self.c_hat != 1:
            effect = "The average's variances are multiplied by it."
            if any(fit._solution.request.cov == "robust" for fit in self.fits.values()):
                effect = (
                    "Robust errors allow for overdispersion already, so the average does not inflate them."
                )
            text = f"Deviances are divided by c_hat = {self.c_hat:g}. {effect}"
            notes.append(Note(text, "deviances_divided", "info", c_hat=self.c_hat))
        return tuple(notes)

    @cached_property
    def _simpler(self) -> Simpler:
        scores = self._frame["delta"]
        if "status" in self._frame:
            scores = scores.where(self._frame["status"] == "")
        ranked = {name: fit for name, fit in self.fits.items() if not math.isnan(scores[name])}
        return Simpler(ranked, scores, self._ranking.independent_terms)

    def uninformative(self) -> pd.DataFrame:
        """The models that a simpler one, nested in them, outranks (Arnold 2010).

        Returns
        -------
        DataFrame
            Indexed by model. `extends` is the best such simpler model, and `terms` are what was added to it.
        """
        pairs = {name: base for name in self if (base := self._simpler.than(name)) is not None}
        rows = [(base, added_terms(self[base], self[name])) for name, base in pairs.items()]
        frame = pd.DataFrame(rows, pd.Index(list(pairs), name="model"), ["extends", "terms"])
        printed = [name for name, entry in self._entries.items() if isinstance(entry, Reported)]
        text = f"Nesting can't be judged for models that are known only from print: {listing(printed, 3)}."
        return with_notes(frame, [Note(text, "nesting_unknown", models=printed)] * bool(printed))

    def subset(
        self, delta: float | None = None, weight: float | None = None, informative: bool = False
    ) -> "AICTable":
        """A table of some of the models, whose weights sum to 1 again. Nothing is refitted.

        Parameters
        ----------
        delta : float, optional
            Keep the models within this distance of the best.
        weight : float, optional
            Keep the fewest models whose weights reach this sum, such as 0.95.
        informative : bool
            Leave out the uninformative models. Together, the three apply in the order `informative`, `delta`,
            `weight`, each to the models that are left.
        """
        if delta is not None:
            check_distance("delta", delta)
        if weight is not None and not (is_number(weight, 0) and weight <= 1):
            raise FitError(
                f"{keyword('weight', weight)} is not a sum of weights. Give a number above 0 and up to 1, such "
                "as 0.95.",
                code="bad_option",
                option="weight",
            )
        if not isinstance(informative, bool | np.bool_):
            raise FitError(
                f"{keyword('informative', informative)} is not understood. Give True or False.",
                code="bad_option",
                option="informative",
            )
        _ = self.best  # which refuses a table with nothing to rank
        kept, rules = self._frame[self._frame["delta"].notna()], []
        if "status" in kept:
            kept = kept[kept["status"] == ""]
        if informative:
            kept = kept.loc[[name for name in kept.index if self._simpler.than(name) is None]]
            rules.append("are informative")
        if delta is not None:
            kept = kept[kept["delta"] <= delta]
            rules.append(f"are within {delta:g} of the best")
        if weight is not None:
            before = (kept["weight"].cumsum() - kept["weight"]) / kept["weight"].sum()
            # Models that share one weight stay together.
            last = kept["delta"][before < weight - 1e-12].max() if weight < 1 else math.inf
            kept = kept[kept["delta"] <= last]
            rules.append(f"are needed to reach a weight of {weight:g}")
        share = float(self.whole._frame.loc[kept.index, "weight"].sum())
        note = Note(
            f"These are the {len(kept):,} of {counted(len(self), 'model')} that {listing(rules) or 'are ranked'}. "
            f"They had a weight of {share:.3f} in the whole table, and their weights here sum to 1.",
            "subset",
            "info",
            models=len(kept),
            of=len(self),
            rule=listing(rules) or "are ranked",
            weight=share,
        )
        entries = {name: entry for name, entry in self._entries.items() if name in kept.index}
        table = AICTable(entries, self._ranking, [*self._own_notes, note])
        given = {"delta": delta, "weight": weight, "informative": informative or None}
        table._whole, table.stages = self.whole, self.stages
        table._subsets = (*self._subsets, {name: own for name, own in given.items() if own is not None})
        return table

    def for_paper(self, digits: int = 2) -> pd.DataFrame:
        """The table as journals print it, rounded to `digits` decimals. `exportable` saves it with its notes.

        Returns
        -------
        DataFrame
            `model`, `formula`, `K`, `deviance`, the criterion, `delta`, `weight` and `cumulative`.
        """
        if not isinstance(digits, Integral) or not 0 <= digits <= 12:
            raise FitError(
                f"{keyword('digits', digits)} is not a number of decimals. Give a whole number from 0 to 12.",
                code="bad_option",
                option="digits",
            )
        frame = self._frame.reset_index()
        frame.insert(1, "formula", [getattr(self._entries[name], "formula", None) for name in self])
        frame.insert(frame.columns.get_loc("weight") + 1, "cumulative", frame["weight"].cumsum())
        # A smooth has a fraction of a parameter.
        if not (frame["K"].dropna() % 1).any():
            frame["K"] = frame["K"].astype("Int64" if frame["K"].isna().any() else int)
        frame = with_notes(frame.round(digits), self.notes)
        frame.attrs["decimals"] = digits
        return frame

    def evidence_ratio(self, name: str, other: str) -> float:
        """How many times the weight of `other` that of `name` is."""
        for model in (name, other):
            if model not in self._entries or math.isnan(self._frame.loc[model, "delta"]):
                raise FitError(
                    f"The table ranks no model '{model}'.{suggestion(model, self)}",
                    code="unknown_model",
                    model=model,
                )
        with np.errstate(over="ignore"):
            return float(np.exp((self._frame.loc[other, "delta"] - self._frame.loc[name, "delta"]) / 2))

    def importance(self) -> pd.Series:
        """For each (parameter, term), the summed weight of the models that have it."""
        labels: dict[object, tuple[str, str]] = {}
        weights: dict[tuple[str, str], float] = defaultdict(float)
        counts: dict[tuple[str, str], int] = defaultdict(int)
        for weight, solution in self._weighted("importance"):
            for name, side in solution.request.sides.items():
                for term in side.terms:
                    label = labels.setdefault((name, term.factors), (name, term.label))
                    weights[label] += weight
                    counts[label] += 1
        index = pd.MultiIndex.from_tuples(list(weights), names=["parameter", "term"])
        summed = NotedSeries(list(weights.values()), index, float, "importance").sort_values(ascending=False)
        notes = with_code([*self._own_notes, *self._repeats.notes], "subset", "terms_not_separable")
        if len(set(counts.values())) > 1:
            fewest, most = min(counts.values()), max(counts.values())
            text = (
                f"Some terms are in {counted(fewest, 'model')} and others in {most:,}. A term that is in more "
                "models collects more weight, so compare only those that are in equally many."
            )
            notes.append(Note(text, "unbalanced_importance", fewest=fewest, most=most))
        summed.attrs["notes"] = notes
        return summed

    def average(self) -> Average:
        """The models averaged by their weights: predictions as a fit has them, and `coefficients`."""
        return Average(self)

    def neighbour_tests(self) -> LikelihoodRatioTests:
        """A list of likelihood-ratio tests between nested models that stand side by side, as given or as ranked."""
        fits, tests = self.fits, LikelihoodRatioTests()
        given = [name for name in self._entries if name in fits]
        for pair in dict.fromkeys(map(frozenset, [*pairwise(given), *pairwise(fits)])):
            smaller, larger = sorted(pair, key=lambda name: fits[name].n_params)
            try:
                tests.append(nested_test(fits[smaller]._solution, fits[larger]._solution, self.c_hat))
            except FitError:
                continue
        return tests

    def _weighted(self, purpose: str) -> Members:
        weights = self._frame["weight"][self._frame["delta"].notna()]
        if not isinstance(self.best, Fit) or any(
            isinstance(self._entries[name], Reported) for name in weights.index
        ):
            raise FitError(
                f"The {purpose} needs fitted models, and this table has Reported ones. Leave them out.",
                code="has_reported_models",
            )
        return [(weight, self[name]._solution) for name, weight in weights.items()]

    def parts(self) -> Sequence[Part]:
        shown = self.to_frame()
        places = {"K": 2 * bool((shown["K"].dropna() % 1).any()), "deviance": 3, self.criterion: 3}
        for name, decimals in (places | {"delta": 3, "weight": 4}).items():
            shown[name] = [None if math.isnan(value) else f"{value:.{decimals}f}" for value in shown[name]]
        if marked := [name for name in self if self._simpler.than(name) is not None]:
            shown["status"] = shown.get("status", "")
            shown.loc[marked, "status"] = "uninformative"
        return [f"Models ranked by {self.criterion}", shown, *note_lines(self.notes)]


class _NoSuchModelError(FitError, KeyError):
    __str__ = FitError.__str__


def _status(entry: Entry) -> str:
    if isinstance(entry, NestglmError):
        return "failed"
    return "did not converge" if isinstance(entry, Fit) and not entry.converged else ""


def quoted_names(names: Sequence[str], most: int = 3) -> str:
    return listing([f"'{name}'" for name in names], most)
