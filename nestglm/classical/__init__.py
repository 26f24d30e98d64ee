"""Mayfield's estimator and its relatives, and the planning of studies."""

from nestglm.classical.age_rates import AgeRates, AgeRatesBootstrap
from nestglm.classical.apparent import ApparentSuccess, apparent_success
from nestglm.classical.exposure import expected_exposure
from nestglm.classical.heterogeneity_line import Heterogeneity, heterogeneity
from nestglm.classical.iterative import iterative_mayfield, klett_johnson
from nestglm.classical.kaplan_meier_curve import KaplanMeier, kaplan_meier
from nestglm.classical.mayfield_rates import mayfield
from nestglm.classical.mayfield_result import Mayfield
from nestglm.classical.planning import power, sample_size
from nestglm.classical.pollock_model import Pollock, pollock
from nestglm.classical.rates import RateComparison, combine_stages, compare_rates
from nestglm.classical.side_by_side import EstimatorComparison, compare_estimators

__all__ = [
    "AgeRates",
    "AgeRatesBootstrap",
    "ApparentSuccess",
    "EstimatorComparison",
    "Heterogeneity",
    "KaplanMeier",
    "Mayfield",
    "Pollock",
    "RateComparison",
    "apparent_success",
    "combine_stages",
    "compare_estimators",
    "compare_rates",
    "expected_exposure",
    "heterogeneity",
    "iterative_mayfield",
    "kaplan_meier",
    "klett_johnson",
    "mayfield",
    "pollock",
    "power",
    "sample_size",
]
