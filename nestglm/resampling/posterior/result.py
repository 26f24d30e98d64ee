"""Draws from the posterior, with their diagnostics and everything that a fit predicts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestglm.arrays import Array
from nestglm.confidence import critical_z
from nestglm.display import Displayed, Part, Summary, level_text, note_lines
from nestglm.document import Table
from nestglm.errors import FitError, counted, listing, warn
from nestglm.export import Exportable
from nestglm.fitting.assembly import coefficient_index
from nestglm.fitting.solution import Solution
from nestglm.notes import Note
from nestglm.prediction.estimates import Estimates, blanked
from nestglm.prediction.predictive import OfOneModel
from nestglm.prediction.quantity import Quantity
from nestglm.resampling.posterior.arviz_versions import arviz, from_groups
from nestglm.resampling.posterior.chains import Chain
from nestglm.resampling.posterior.loo import Loo, leave_one_out, unit_log_likelihoods
from nestglm.resampling.posterior.priors import Priors
from nestglm.spelling import keyword

# The usual thresholds.
_MOST_R_HAT = 1.01
_LEAST_ESS = 400


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(OfOneModel, Exportable, Displayed):
    """Each estimate is a posterior mean, `se` its SD, and the limits an equal-tailed interval."""

    _solution: Solution
    _priors: Priors
    _chains: Sequence[Chain]
    # Each factor's name, its groups' labels, and where their effects stand in a draw.
    _groups: Sequence[tuple[str, pd.Index, slice]]
    options: Mapping[str, Any]

    @cached_property
    def _values(self) -> Array:
        return np.vstack([chain.values for chain in self._chains])

    @property
    def _thetas(self) -> Array:
        return self._values[:, : self._solution.model.size]

    @property
    def _effects(self) -> Array | None:
        return np.hstack([self._values[:, at] for _, _, at in self._groups]) if self._groups else None

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row a draw, one chain after another."""
        model = self._solution.model
        return pd.DataFrame(
            (self._thetas - self._solution.correction) @ model.to_params.T,
            columns=coefficient_index(model.labels),
        )

    @property
    def priors(self) -> pd.Series:
        """Each coefficient's prior, in the form that `priors=` takes. A standard deviation's is cut at 0."""
        return pd.Series(self._priors.texts(), coefficient_index(self._priors.labels), name="prior")

    @property
    def effects(self) -> dict[str, pd.DataFrame]:
        """For each random intercept, its groups' effects on the link scale."""
        return {
            name: pd.DataFrame(_described(self._values[:, at], 0.05)._asdict(), labels)
            for name, labels, at in self._groups
        }

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        az, params = arviz(), self.params
        draws = params.to_numpy().T.reshape(params.shape[1], len(self._chains), -1)
        # A lone chain is compared with itself, by halves.
        compared = (
            draws
            if len(self._chains) > 1
            else np.concatenate(np.split(draws[..., draws.shape[2] % 2 :], 2, 2), 1)
        )
        columns = {
            "r_hat": [az.rhat(own) for own in compared],
            "ess": [az.ess(own, method="bulk") for own in draws],
            "tail_ess": [az.ess(own, method="tail", prob=(0.05, 0.95)) for own in draws],
        }
        return pd.DataFrame(columns, params.columns, dtype=float)

    @property
    def r_hat(self) -> pd.Series:
        """Each parameter's R-hat. Above 1.01, the chains disagree."""
        return self._diagnostics["r_hat"].copy()

    @property
    def ess(self) -> pd.Series:
        """The bulk effective sample size."""
        return self._diagnostics["ess"].copy()

    @property
    def divergences(self) -> int:
        """The number of divergent steps. Any at all may mean that the draws are biased."""
        return int(sum(chain.statistics["diverging"].sum() for chain in self._chains))

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and the divergences give no cause for doubt."""
        return not self._notes()

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before using the draws, including the priors that were chosen for you."""
        solution = self._solution
        notes = [*self._notes(), *self._priors.notes]
        if solution.request.cov == "robust":
            notes.append(
                Note(
                    "The posterior comes from the likelihood alone, and takes no account of "
                    f"{keyword('cov', 'robust')}.",
                    "robust_ignored",
                )
            )
        if solution.problem.first_step is not None:
            notes.append(
                Note(
                    "hatch_size is held at the fit's estimates, so the intervals leave out its error.",
                    "hatch_size_held",
                )
            )
        return (*notes, *solution.data_notes)

    def _notes(self) -> list[str]:
        found, notes = self._diagnostics, list[str]()

        def those(failing: pd.Series) -> str:
            return listing([" ".join(label) for label in found.index[failing]], 4)

        if (unmixed := ~(found["r_hat"] <= _MOST_R_HAT)).any():
            notes.append(
                Note(
                    f"The chains disagree: R-hat is above {_MOST_R_HAT} for {those(unmixed)} (at most "
                    f"{found['r_hat'].max():.3f}), so these numbers can't be trusted. Take more draws.",
                    "posterior_r_hat",
                )
            )
        least = found[["ess", "tail_ess"]].min(axis=1, skipna=False)
        if (few := ~(least >= _LEAST_ESS)).any():
            notes.append(
                Note(
                    f"The effective sample size (ESS) is below {_LEAST_ESS} for {those(few)} (down to "
                    f"{least.min():.0f}), so the intervals are rough. Take more draws.",
                    "posterior_ess",
                )
            )
        if self.divergences:
            notes.append(
                Note(
                    f"The sampler had {counted(self.divergences, 'divergence')} in {len(self._values):,} draws, and "
                    "may have missed part of the posterior. Give tighter priors, or simplify the model.",
                    "posterior_divergences",
                )
            )
        return notes

    def _why_no_profile(self) -> str:
        return "a posterior"

    def _estimate(self, make: Callable[[Solution], Quantity], alpha: float, profile: bool) -> Estimates:
        quantity = make(self._solution)
        if quantity.uses_effects and not self._groups:
            raise FitError(
                "This posterior integrates out each nest's own effect, so "
                f"{keyword('at', scope='predict')} can't name a nest. Leave it out.",
                code="not_combinable",
            )
        draws = quantity.draws(self._thetas, self._effects if quantity.uses_effects else None)
        # Beyond the data, the log link's cap holds for no draw.
        past_one = (draws > 1 + 1e-9).any(axis=0) & (quantity.scale == "probability")
        return blanked(_described(draws, alpha), quantity.unsupported | past_one)

    def loo(self) -> Loo:
        """How well the model predicts each nest or brood from the others, by Pareto-smoothed importance sampling."""
        result = leave_one_out(self.formula, self.study, self._by_unit, self._notes())
        warn(result.notes)
        return result

    @cached_property
    def _by_unit(self) -> Array:
        """Chains by draws by nests or broods."""
        by_draw = unit_log_likelihoods(self._solution, self._thetas, self._effects)
        return by_draw.reshape(len(self._chains), -1, by_draw.shape[1])

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """The draws for ArviZ: a variable for each parameter, and `effect_` and its name for each factor."""
        params, shape = self.params, (len(self._chains), len(self._chains[0].values), -1)
        draws, coords, dims = {}, {}, {}
        columns = [(name, f"{name}_term", params[name]) for name in params.columns.unique(0)]
        columns += [
            (f"effect_{name}", f"{name}_group", pd.DataFrame(self._values[:, at], columns=labels))
            for name, labels, at in self._groups
        ]
        for name, dimension, frame in columns:
            draws[name], coords[dimension], dims[name] = (
                frame.to_numpy().reshape(shape),
                list(frame),
                [dimension],
            )
        names = {"logp": "lp", "depth": "tree_depth"}
        statistics = {
            names.get(name, name): np.array([chain.statistics[name] for chain in self._chains])
            for name in self._chains[0].statistics
        }
        groups = {"posterior": draws, "sample_stats": statistics}
        if log_likelihood:
            groups["log_likelihood"] = {f"{self.study.unit_name}s": self._by_unit}
        warn(self._notes())
        return from_groups(groups, coords=coords, dims=dims)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's mean, standard deviation, credible interval, R-hat and effective sample size."""
        params = self.params
        frame = pd.DataFrame(_described(params.to_numpy(), alpha)._asdict(), params.columns)
        return frame.assign(r_hat=self.r_hat, ess=self.ess)

    def _table(self, options: Mapping[str, Any]) -> Table:
        """What is saved has the priors too, and any doubts about the chains."""
        table = super()._table(options)
        doubts = {} if self.converged else {"doubts": " ".join(self._notes())}
        return replace(table, frame=table.frame.assign(prior=self.priors, **doubts))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficients as they are printed, with other intervals if you choose."""
        return Summary(self.parts(alpha))

    def parts(self, alpha: float = 0.05) -> Sequence[Part]:
        shown = self.to_frame(alpha).rename(columns={"estimate": "mean", "se": "sd"})
        shown = shown.assign(
            r_hat=[f"{value:.3f}" for value in shown["r_hat"]], ess=shown["ess"].round(), prior=self.priors
        )
        size = (
            f"{counted(len(self._chains), 'chain')} of {counted(len(self._chains[0].values), 'draw')}, "
            f"{counted(self.divergences, 'divergence')}; {level_text(alpha)} equal-tailed intervals"
        )
        title = f"Posterior of {self.formula}" + "  [SEE THE NOTES]" * (not self.converged)
        return [title, size, shown, *note_lines(self.notes)]


def _described(draws: Array, alpha: float) -> Estimates:
    critical_z(alpha)
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return Estimates(draws.mean(axis=0), draws.std(axis=0, ddof=1), lower, upper)
