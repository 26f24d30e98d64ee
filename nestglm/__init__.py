"""Survival of nests, clutches and broods, from R-style formulas."""

from nestglm import _interrupt, datasets  # noqa: F401
from nestglm.classical import (
    AgeRates,
    AgeRatesBootstrap,
    ApparentSuccess,
    EstimatorComparison,
    Heterogeneity,
    KaplanMeier,
    Mayfield,
    Pollock,
    RateComparison,
    apparent_success,
    combine_stages,
    compare_estimators,
    compare_rates,
    expected_exposure,
    heterogeneity,
    iterative_mayfield,
    kaplan_meier,
    klett_johnson,
    mayfield,
    pollock,
    power,
    sample_size,
)
from nestglm.errors import DataError, FitError, FormulaError, NestglmError, NestglmWarning
from nestglm.export import exportable
from nestglm.model.families import BetaBinomial, Binomial, Family, Normal, QuasiBinomial
from nestglm.model.special import log1mexp, log_choose
from nestglm.notes import Note
from nestglm.output import plot, report
from nestglm.readers.api import (
    read,
    read_broods,
    read_histories,
    read_intervals,
    read_nests,
    read_outcomes,
    read_visits,
)
from nestglm.readers.check import Check, check
from nestglm.readers.frames import read_table
from nestglm.readers.questions import Choice, Question
from nestglm.readers.spec import Spec
from nestglm.resampling.bootstrap import Bootstrap
from nestglm.resampling.goodness import GoodnessOfFit
from nestglm.resampling.posterior import Loo, Posterior
from nestglm.resampling.simulation import simulate
from nestglm.results.fit import Fit, fit
from nestglm.results.random_intercept import RandomIntercept, RandomIntercepts
from nestglm.results.terms import WaldTest
from nestglm.selection.average import Average
from nestglm.selection.candidates import aic_table
from nestglm.selection.collinearity import vif
from nestglm.selection.dredging import dredge
from nestglm.selection.explained import AnalysisOfDeviance, anodev, r_squared
from nestglm.selection.likelihood_ratio import LikelihoodRatioTest, lrt
from nestglm.selection.pooling import Pooled, pool
from nestglm.selection.ranking import Reported
from nestglm.selection.staged import staged_table
from nestglm.selection.table import AICTable
from nestglm.selection.term_tests import anova, drop1
from nestglm.selection.validation import cross_validate
from nestglm.study.study import Study
from nestglm.version import __version__

__all__ = [
    "AICTable",
    "AgeRates",
    "AgeRatesBootstrap",
    "AnalysisOfDeviance",
    "ApparentSuccess",
    "Average",
    "BetaBinomial",
    "Binomial",
    "Bootstrap",
    "Check",
    "Choice",
    "DataError",
    "EstimatorComparison",
    "Family",
    "Fit",
    "FitError",
    "FormulaError",
    "GoodnessOfFit",
    "Heterogeneity",
    "KaplanMeier",
    "LikelihoodRatioTest",
    "Loo",
    "Mayfield",
    "NestglmError",
    "NestglmWarning",
    "Normal",
    "Note",
    "Pollock",
    "Pooled",
    "Posterior",
    "QuasiBinomial",
    "Question",
    "RandomIntercept",
    "RandomIntercepts",
    "RateComparison",
    "Reported",
    "Spec",
    "Study",
    "WaldTest",
    "__version__",
    "aic_table",
    "anodev",
    "anova",
    "apparent_success",
    "check",
    "combine_stages",
    "compare_estimators",
    "compare_rates",
    "cross_validate",
    "datasets",
    "dredge",
    "drop1",
    "expected_exposure",
    "exportable",
    "fit",
    "heterogeneity",
    "iterative_mayfield",
    "kaplan_meier",
    "klett_johnson",
    "log1mexp",
    "log_choose",
    "lrt",
    "mayfield",
    "plot",
    "pollock",
    "pool",
    "power",
    "r_squared",
    "read",
    "read_broods",
    "read_histories",
    "read_intervals",
    "read_nests",
    "read_outcomes",
    "read_table",
    "read_visits",
    "report",
    "sample_size",
    "simulate",
    "staged_table",
    "vif",
]
