"""`fit`, and the `Fit` that it returns."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestglm.confidence import RESULT_COLUMNS, two_sided_p
from nestglm.display import Displayed, Part, Summary, level_text, note_lines, with_notes
from nestglm.errors import FitError, one_of, warn
from nestglm.export import Exportable
from nestglm.fitting.assembly import coefficient_index
from nestglm.fitting.missed import missed_broods
from nestglm.fitting.request import Request
from nestglm.fitting.rows import complete_rows
from nestglm.fitting.solution import Solution, solve
from nestglm.model.families import Family
from nestglm.model.specification import FamilyChoice, LinkChoice
from nestglm.notes import Note
from nestglm.prediction.estimates import convergence_notes
from nestglm.prediction.predictive import OfOneModel
from nestglm.readers.api import read
from nestglm.resampling.bootstrap import Bootstrap, bootstrap
from nestglm.resampling.goodness import GoodnessOfFit, goodness_of_fit
from nestglm.resampling.parallel import generator
from nestglm.resampling.posterior import Posterior
from nestglm.resampling.simulation import Simulator
from nestglm.results.coefficients import discovery_notes, profile_table, wald_limits
from nestglm.results.criteria import information
from nestglm.results.heading import settings_line, size_line
from nestglm.results.random_intercept import RandomIntercept, RandomIntercepts
from nestglm.results.residuals import fitted, residuals
from nestglm.results.revision import updated
from nestglm.results.scales import coefficient_scales
from nestglm.results.smooths import smooth_table
from nestglm.results.terms import WaldTest, design, wald
from nestglm.spelling import keyword
from nestglm.study.study import Study

if TYPE_CHECKING:
    from formulaic import Formula, ModelMatrix


def fit(
    formula: "str | Formula",
    data: Any,
    family: FamilyChoice = None,
    link: LinkChoice = None,
    fixed: Mapping[str, float] | None = None,
    start: Any = None,
    cov: str = "model",
    cluster: str | None = None,
    late_entry: bool = False,
) -> "Fit":
    """Fit one model by maximum likelihood.

    Parameters
    ----------
    formula : str
        What the daily survival rate depends on, as in ``"dsr ~ age + (1|site)"``. Semicolons part the formulas
        of several parameters.
    data : Study, path or DataFrame
        A study, or anything that `read` takes.
    family : str or Family, optional
        For broods: ``"binomial"``, ``"betabinomial"``, ``"quasipoisson"``, ``"quasibinomial"`` or ``"normal"``.
    link : str or dict, optional
        The link of `dsr`, which is ``"logit"`` by default, or a dict of links by parameter.
    fixed : dict, optional
        Parameters to hold at values on their natural scales.
    start : optional
        Coefficients from which to start the search, such as another fit's `params`.
    cov : {"model", "robust"}
        Robust standard errors hold even if the young of a brood, or the nests of a cluster, fare alike.
    cluster : str, optional
        The column of clusters for robust standard errors. By default each nest or brood is its own.
    late_entry : bool
        Correct random intercepts for left truncation: a nest is in the data only if it lived to be found.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit = ng.fit("dsr ~ Robel", ng.datasets.load("mallard"))
    >>> round(fit.deviance, 3), fit.converged
    (1566.773, True)
    """
    request = Request.parse(
        formula,
        family=family,
        link=link,
        fixed=fixed,
        start=start,
        cov=cov,
        cluster=cluster,
        late_entry=late_entry,
    )
    study, notes = complete_rows([request], read(data))
    notes += missed_broods(request, study)
    linked = ["dsr"] if isinstance(link, str) else link or ()
    notes += [
        Note(
            f"{keyword('link')} has no effect on {name}, which this model lacks.",
            "option_unused",
            option="link",
            parameter=name,
        )
        for name in linked
        if name not in request.spec.parameters
    ]
    result = Fit(solve(request, study, notes))
    warn(result.notes)
    return result


class Fit(OfOneModel, Exportable, Displayed):
    """A fitted model. Coefficients are on the link scale, indexed by (parameter, term)."""

    def __init__(self, solution: Solution, c_hat: float = 1.0) -> None:
        self._solution, self._c_hat = solution, c_hat

    @property
    def family(self) -> Family:
        """The distribution of the number that survive an interval."""
        return self._solution.request.spec.young.family

    @property
    def links(self) -> dict[str, str]:
        """The link of each parameter that has a formula."""
        request = self._solution.request
        return {name: request.spec.parameters[name].link.name for name in request.sides}

    @property
    def options(self) -> dict[str, Any]:
        """The options of `fit` that were given."""
        request = self._solution.request
        given = {name: getattr(request, name) for name in ("family", "link", "fixed", "start", "cluster")}
        given["cov"] = None if request.cov == "model" else request.cov
        given["late_entry"] = request.late_entry or None
        return {name: value for name, value in given.items() if value is not None}

    @property
    def c_hat(self) -> float:
        """What its variances are multiplied by: 1, unless it came from `inflated`."""
        return self._c_hat

    def inflated(self, c_hat: float) -> "Fit":
        """The same fit with its variances times `c_hat`, in coefficients, limits and predictions."""
        if not (isinstance(c_hat, Real) and 1 <= float(c_hat) < math.inf):
            raise FitError(
                f"{keyword('c_hat', c_hat)} would not inflate the errors. Give a number from 1 up.",
                code="bad_option",
                option="c_hat",
            )
        if self._solution.request.cov == "robust" and c_hat != 1:
            raise FitError(
                f"'{self.formula}' has robust errors, which allow for overdispersion already, so c_hat "
                "would count it twice. Use one or the other.",
                code="c_hat_with_robust",
            )
        return Fit(self._solution, float(c_hat))

    @property
    def is_mixture(self) -> bool:
        """Whether the model mixes random and correlated mortality."""
        return self._solution.request.spec.is_mixture

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum. If not, the estimates must not be used."""
        return self._solution.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before using the fit. Each note is text that also has a `code`."""
        return self._solution.notes

    @property
    def llf(self) -> float:
        """NaN under the quasi-binomial family, which has no likelihood; so are the criteria."""
        return self._solution.log_likelihood if self._solution.request.spec.has_likelihood else math.nan

    @property
    def deviance(self) -> float:
        """-2 log L, or under the quasi-binomial family the quasi-deviance."""
        return -2 * self._solution.log_likelihood

    @property
    def n_params(self) -> int:
        """K, the number of parameters that AIC counts."""
        return self._solution.model.n_params

    @property
    def n_eff(self) -> float:
        """The effective sample size, which AICc and BIC use."""
        return self.study.n_eff

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return information("AIC", -2 * self.llf, self.n_params, self.n_eff)

    @property
    def aicc(self) -> float:
        """AIC, corrected for the effective sample size as in Program MARK."""
        return information("AICc", -2 * self.llf, self.n_params, self.n_eff)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the effective sample size."""
        return information("BIC", -2 * self.llf, self.n_params, self.n_eff)

    @property
    def params(self) -> pd.Series:
        """The estimates, by parameter and term. Coefficients are on the scale of the link."""
        return self._series(self._solution.params, "estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a coefficient that is on a boundary or not determined."""
        return self._series(self._solution.standard_errors * math.sqrt(self.c_hat), "se")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests against 0. A standard deviation has none: test it with `lrt`."""
        statistics = (self.params / self.bse).mask(self._solution.model.is_spread).to_numpy()
        return self._series(two_sided_p(statistics, self._solution.df), "pvalue")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t: infinite, unless it rests on few groups or clusters."""
        return self._series(self._solution.df, "df")

    def scales(self) -> pd.Series:
        """What `standardize=True` multiplies each coefficient by: the standard deviation of its covariate."""
        return self._series(coefficient_scales(self._solution)[0], "scale")

    @cached_property
    def smooths(self) -> pd.DataFrame:
        """Each smooth's effective degrees of freedom, and its likelihood-ratio tests.

        `pvalue` is against the model without it, and `pvalue_bent` against a straight line or a plane.
        """
        return smooth_table(self._solution, self.c_hat)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, multiplied by `c_hat`."""
        solution = self._solution
        root = solution.jacobian @ np.hstack([solution.covariance.root, solution.covariance.flat])
        root[np.isnan(solution.standard_errors)] = np.nan
        return pd.DataFrame(self.c_hat * root @ root.T, self._index, self._index)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Lower and upper limits on the link scale, in columns 0 and 1 as in statsmodels.

        `method` is `"wald"`, or `"profile"`, which also serves a coefficient on a boundary.
        """
        warn(convergence_notes(self._members))
        limits = wald_limits if one_of("method", method, ("wald", "profile")) == "wald" else profile_table
        return pd.DataFrame(limits(self._solution, alpha, self.c_hat).T, self._index, [0, 1])

    @cached_property
    def random(self) -> RandomIntercept | RandomIntercepts:
        """Each random intercept or slope by name, with `.sd`, `.se`, `.lower`, `.upper` and its groups' `.effects`.

        A single one needs no name.
        """
        if not self._solution.request.groups:
            raise FitError(
                f"'{self.formula}' has no random intercept. Add one, as in 'dsr ~ x + (1|site)'.",
                code="no_random_effects",
            )
        return RandomIntercepts.of(self._solution)

    @property
    def hatch_sizes(self) -> pd.Series:
        """Each brood's `hatch_size`, as this model used it."""
        solution, first = self._solution, self.study.first_intervals
        if "hatch_size" not in solution.model.variables:
            raise FitError(
                f"'{self.formula}' does not use hatch_size. See predict(parameter='hatch_size').",
                code="no_hatch_size",
            )
        sizes = solution.problem.spans.values("hatch_size").to_numpy()[first]
        return pd.Series(sizes, pd.Index(self.study.column("unit")[first], name="unit"), name="hatch_size")

    def design(self, parameter: str = "dsr") -> "ModelMatrix":
        """formulaic's matrix: a row a day at risk if a term changes by day, and otherwise a row an interval."""
        return design(self._solution, parameter)

    def wald(self, *terms: str) -> WaldTest:
        """The joint test that these terms' coefficients are 0, under this fit's covariance."""
        test = wald(self._solution, terms, self.c_hat)
        warn(test.notes)
        return test

    def update(self, change: str | None = None, data: Any = None, **options: Any) -> "Fit":
        """A new fit with terms added or removed, as by `"+ cover - age"`, or with other data or options."""
        result = Fit(updated(self._solution, change, data, **options))
        warn(result.notes)
        return result.inflated(self.c_hat)

    def fitted(self) -> pd.Series:
        """Each interval's probability of survival, for one individual."""
        warn(convergence_notes(self._members))
        return fitted(self._solution)

    def residuals(self, seed: int | None = 0) -> pd.DataFrame:
        """Each interval with its `expected` count, and its `pearson` and randomised `quantile` residuals."""
        warn(convergence_notes(self._members))
        return residuals(self._solution, seed)

    def simulate(self, seed: int | None = None, visit_every: float | None = None) -> Study:
        """A new study drawn from the fit, on the same schedule of visits."""
        warn(convergence_notes(self._members))
        return Simulator(self._solution.problem, self._solution.theta, visit_every).draw(generator(seed))

    def bootstrap(
        self,
        n: int = 1000,
        seed: int | None = None,
        n_jobs: int = 1,
        kind: str = "nonparametric",
        visit_every: float | None = None,
    ) -> Bootstrap:
        """Refit the model to resampled data, for confidence intervals that need no normal approximation.

        Parameters
        ----------
        n : int
            The number of replicates.
        seed : int, optional
            The same seed gives the same replicates, whatever `n_jobs` is.
        n_jobs : int
            The number of workers, or -1 for every core.
        kind : {"nonparametric", "parametric"}
            The first resamples nests or broods, or whole groups if the fit has random effects or `cluster`. The
            second simulates studies from the fit, as is always done for crossed groups.
        visit_every : float, optional
            The days between simulated visits, where the data do not show them.

        Returns
        -------
        Bootstrap
            It predicts as the fit does, with `success`, `survival` and `contrast`.

        Examples
        --------
        >>> fit = ng.fit("dsr ~ 1", ng.datasets.load("mallard"))
        >>> fit.bootstrap(50, seed=1).survival(35).estimate.round(3).tolist()
        [0.184]
        """
        return bootstrap(self._solution, n, seed, n_jobs, kind, visit_every)

    def posterior(
        self,
        draws: int = 1000,
        chains: int = 4,
        priors: Mapping[Any, str] | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
    ) -> Posterior:
        """Draw from the model's Bayesian posterior. This needs the extra `bayes`.

        Parameters
        ----------
        draws : int
            The number of draws from each chain, after its warm-up.
        chains : int
            The number of chains.
        priors : dict, optional
            Priors by coefficient or parameter, as in ``{"sd": "exponential(1)"}``.
        seed, n_jobs
            As in `bootstrap`.

        Returns
        -------
        Posterior
            It predicts as the fit does, with credible intervals.
        """
        if self.c_hat != 1:
            raise FitError(
                "A posterior can't be inflated by c_hat. Model the overdispersion, as with 'rho ~ 1'.",
                code="not_combinable",
                parts=["posterior", "c_hat"],
            )
        from nestglm.resampling.posterior.sampling import posterior

        return posterior(self._solution, draws, chains, priors, seed, n_jobs)

    def gof(
        self, n: int = 200, seed: int | None = None, n_jobs: int = 1, visit_every: float | None = None
    ) -> GoodnessOfFit:
        """Test the goodness of fit, by refitting studies that are simulated from the model.

        Parameters
        ----------
        n : int
            The number of simulated studies.
        seed, n_jobs, visit_every
            As in `bootstrap`.

        Returns
        -------
        GoodnessOfFit
            A small `pvalue` means that the model misses something. `c_hat` estimates the overdispersion.
        """
        return goodness_of_fit(self._solution, n, seed, n_jobs, visit_every)

    def to_frame(self, alpha: float = 0.05, standardize: bool = False) -> pd.DataFrame:
        """The coefficients with their errors, Wald confidence intervals and p-values. Those not determined are NaN.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% confidence intervals, and 0.15 gives 85%.
        standardize : bool
            Give each slope per standard deviation of its covariate.
        """
        solution = self._solution
        columns = np.vstack([solution.estimates, self.bse, wald_limits(solution, alpha, self.c_hat)])
        scales, notes = coefficient_scales(solution) if standardize else (1, [])
        frame = pd.DataFrame((columns * scales).T, self._index, list(RESULT_COLUMNS)).assign(
            pvalue=self.pvalues
        )
        return with_notes(frame, notes) if notes else frame

    def summary(self, alpha: float = 0.05, standardize: bool = False) -> Summary:
        """The fit as it is printed. The options are those of `to_frame`."""
        return Summary(self.parts(alpha, standardize))

    def parts(self, alpha: float = 0.05, standardize: bool = False) -> Sequence[Part]:
        solution = self._solution
        score = f"K {self.n_params}, deviance {self.deviance:.3f}, AIC {self.aic:.3f}, AICc {self.aicc:.3f}"
        if math.isnan(self.llf):
            score = (
                f"K {self.n_params}, quasi-deviance {self.deviance:.3f}; with no likelihood there is no AIC"
            )
        title = self.formula if self.converged else f"{self.formula}  [DID NOT CONVERGE]"
        table = self.to_frame(alpha, standardize)
        shown = pd.DataFrame(table, copy=True)
        if np.isfinite(solution.df).any():
            shown.insert(4, "df", [f"{df:g}" if df < np.inf else "" for df in solution.df])
        # So far out, a Wald p-value's digits mean nothing, and it must not print as 0.
        shown["pvalue"] = ["<1e-16" if value < 1e-16 else value for value in shown["pvalue"]]
        level = (
            f"{level_text(alpha)} confidence intervals{', with slopes per standard deviation' * standardize}"
        )
        heading = [title, settings_line(solution, self.c_hat), size_line(solution), f"{score}; {level}"]
        smooths = [pd.DataFrame(self.smooths)] if solution.model.smooths and self.converged else []
        notes = [*self.notes, *table.attrs.get("notes", ()), *discovery_notes(solution)]
        return [*heading, shown, *smooths, *note_lines(notes)]

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return coefficient_index(self._solution.model.labels)

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self._index, float, name, copy=True)
