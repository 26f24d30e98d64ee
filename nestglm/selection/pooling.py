"""Fits of one model to several imputations of a table, combined by Rubin's rules."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.confidence import RESULT_COLUMNS, critical_z
from nestglm.display import Displayed, Part, Summary, level_text, note_lines, with_notes
from nestglm.errors import FitError, listing, warn
from nestglm.export import Exportable
from nestglm.expressions.values import same
from nestglm.notes import Note
from nestglm.prediction.estimates import Members
from nestglm.prediction.predictive import Predictive
from nestglm.results.fit import Fit
from nestglm.results.scales import coefficient_scales
from nestglm.results.terms import spans_of
from nestglm.study.study import Study


def pool(fits: Iterable[Fit]) -> "Pooled":
    """Combine fits of one model, each to a different imputation of the same table."""
    given = list(fits) if isinstance(fits, Iterable) else [fits]
    if len(given) < 2 or not all(isinstance(fit, Fit) for fit in given):
        raise FitError(
            "pool takes a list of two or more fits, one for each imputed table.", code="too_few_fits"
        )
    for number, fit in enumerate(given, 1):
        fit._solution.require_converged(f"fit {number} can't be pooled")
        ours, firsts = _description(fit), _description(given[0])
        if differing := [name for name in ours if ours[name] != firsts[name]]:
            raise FitError(
                f"Fits 1 and {number} differ in their {listing(differing)}. pool needs one model, fitted to tables "
                "that differ only in imputed values. To combine different models, use aic_table(...).average().",
                code="fits_differ",
            )
    pooled = Pooled(given)
    warn(pooled.notes)
    return pooled


def standardized(frame: pd.DataFrame, fits: Sequence[Fit]) -> pd.DataFrame:
    """A table of coefficients, with each slope per standard deviation of its covariate, averaged over the fits."""
    scales, notes = zip(*(coefficient_scales(fit._solution) for fit in fits), strict=True)
    factors = np.mean(scales, axis=0)
    scaled = {
        name: frame[name] * factors for name in frame if name in (*RESULT_COLUMNS, "mean", "sd", "median")
    }
    return with_notes(frame.assign(**scaled), notes[0])


def _description(fit: Fit) -> dict[str, object]:
    request = fit._solution.request
    return {
        "formula": fit.formula,
        "coefficients": fit._solution.model.labels,
        "options": (
            fit.family.name,
            fit.links,
            request.fixed,
            request.cov,
            request.cluster,
            request.late_entry,
        ),
        "c_hat": fit.c_hat,
        "number of intervals": len(fit.study),
    }


def _rubin(estimates: Array, errors: Array) -> tuple[Array, Array, Array, Array]:
    """From a row an imputation: means, standard errors, degrees of freedom, and the share of variance imputed."""
    count = len(estimates)
    between = (1 + 1 / count) * np.var(estimates - estimates[0], axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    with np.errstate(all="ignore"):
        share = np.where(total == 0, 0, between / total)
        return estimates.mean(axis=0), np.sqrt(total), (count - 1) / share**2, share


def _critical_t(df: Array, alpha: float) -> Array:
    from scipy.special import stdtrit

    return np.where(np.isinf(df), critical_z(alpha), stdtrit(df, 1 - alpha / 2))


class Pooled(Predictive, Exportable, Displayed):
    """Coefficients and predictions whose errors include the spread between imputations. Make one with `pool`."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.fits, self._c_hat = tuple(fits), fits[0].c_hat
        estimates = np.array([fit._solution.estimates for fit in fits])
        columns = _rubin(estimates, np.array([fit.bse for fit in fits]))
        with np.errstate(divide="ignore"):
            # Few groups limit the degrees of freedom too.
            columns[2][:] = 1 / (1 / columns[2] + 1 / fits[0]._solution.df)
        self.params, self.bse, self.df, self.imputed_share = (
            pd.Series(values, fits[0].params.index, name=name)
            for values, name in zip(columns, ("estimate", "se", "df", "imputed_share"), strict=True)
        )
        self.notes = tuple(dict.fromkeys([*self._own_notes(), *(note for fit in fits for note in fit.notes)]))

    @property
    def _members(self) -> Members:
        return [(1 / len(self.fits), fit._solution) for fit in self.fits]

    def _pool(self, estimates: Array, errors: Array, alpha: float) -> tuple[Array, Array, Array | float]:
        mean, se, df, _ = _rubin(estimates, errors * np.sqrt(self._c_hat))
        return mean, se, _critical_t(df, alpha)

    @property
    def formula(self) -> str:
        """The model that was fitted to each imputation."""
        return self.fits[0].formula

    @property
    def study(self) -> Study:
        """The first imputation's."""
        return self.fits[0].study

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided t tests against 0. A standard deviation has none."""
        from scipy.special import stdtr

        t = (self.params / self.bse).mask(self.fits[0]._solution.model.is_spread)
        return pd.Series(
            2 * stdtr(self.df.to_numpy(), -np.abs(t.to_numpy())), self.params.index, name="pvalue"
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper limits on the link scale, in columns 0 and 1."""
        estimates, is_sd = self.params.to_numpy()[:, None], self.fits[0]._solution.model.is_sd[:, None]
        margins = np.outer(_critical_t(self.df.to_numpy(), alpha) * self.bse, [-1, 1])
        with np.errstate(all="ignore"):
            ends = np.where(is_sd, estimates * np.exp(margins / estimates), estimates + margins)
            is_correlation = self.fits[0]._solution.model.is_spread[:, None] & ~is_sd
            ends = np.where(
                is_correlation, np.tanh(np.arctanh(estimates) + margins / (1 - estimates**2)), ends
            )
        return pd.DataFrame(ends, self.params.index)

    def to_frame(self, alpha: float = 0.05, standardize: bool = False) -> pd.DataFrame:
        """The pooled coefficients. With `standardize`, each slope is per standard deviation of its covariate."""
        limits = self.conf_int(alpha).set_axis(["lower", "upper"], axis=1)
        frame = pd.concat([self.params, self.bse, limits, self.pvalues, self.df, self.imputed_share], axis=1)
        return standardized(frame, self.fits) if standardize else frame

    def summary(self, alpha: float = 0.05, standardize: bool = False) -> Summary:
        """The pooled coefficients and their notes, ready to print."""
        title = f"{self.formula}, pooled over {len(self.fits)} imputations"
        level = f"{level_text(alpha)} confidence intervals" + "; slopes per standard deviation" * standardize
        frame = self.to_frame(alpha, standardize)
        return Summary([title, level, frame, *note_lines([*self.notes, *frame.attrs.get("notes", ())])])

    def parts(self) -> Sequence[Part]:
        return self.summary().parts()

    def _own_notes(self) -> Iterable[str]:
        if not (self.imputed_share > 1e-12).any():
            yield (
                Note(
                    "The fits are all alike, so imputing adds nothing to the errors. If the model uses an imputed "
                    "value, each imputation must be a different random draw.",
                    "imputations_alike",
                )
            )
        if unknown := [" ".join(label) for label in self.bse.index[self.bse.isna()]]:
            yield Note(
                f"No pooled error for {listing(unknown)}: at least one of the fits has none.",
                "no_pooled_error",
                coefficients=unknown,
            )
        if smooths := self.fits[0]._solution.request.smooths:
            text = (
                f"The coefficients of {listing(smooths)} are only a straight part. Predictions use the curve."
            )
            yield Note(text, "straight_part_only", "info", terms=smooths)
        first, *others = (fit._solution for fit in self.fits)
        for name, learned in first.model.learned.items():
            spans = spans_of(first.problem, name).take(np.arange(1))
            ours = learned.encoder.values(spans)
            theirs = [other.model.learned[name].encoder.values(spans) for other in others]
            if moved := [
                text for text in ours if not all(same(ours[text], values[text]) for values in theirs)
            ]:
                yield (
                    Note(
                        f"Each imputation has its own centre, scale or knots for {listing(moved)}, so the pooled "
                        "coefficients mix slightly different scales. Give fixed numbers there. Predictions are "
                        "unaffected.",
                        "imputed_scales_differ",
                        terms=moved,
                    )
                )
