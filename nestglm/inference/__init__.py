"""Fitting, prediction, selection, averaging, resampling and simulation."""

from nestglm.inference.bootstrap import Bootstrap
from nestglm.inference.goodness import GoodnessOfFit
from nestglm.inference.likelihood_ratio import LikelihoodRatioTest, lrt
from nestglm.inference.nesting import drop1
from nestglm.inference.random_intercept import RandomIntercept
from nestglm.inference.results import Fit, fit
from nestglm.inference.selection import aic_table, dredge
from nestglm.inference.simulation import simulate
from nestglm.inference.table import AICTable, Average, Reported

__all__ = [
    "AICTable",
    "Average",
    "Bootstrap",
    "Fit",
    "GoodnessOfFit",
    "LikelihoodRatioTest",
    "RandomIntercept",
    "Reported",
    "aic_table",
    "dredge",
    "drop1",
    "fit",
    "lrt",
    "simulate",
]
