"""The independent clusters of a study, and the robust covariance over them."""

from typing import NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.information import Covariance
from nestglm.errors import FitError, listing
from nestglm.fitting.normal_effects.factors import Factor
from nestglm.fitting.problem import Problem
from nestglm.formula import group_term
from nestglm.notes import Note
from nestglm.spelling import keyword

_FEW_CLUSTERS = 20
_DIFFERENCE = 1e-4


class Clusters(NamedTuple):
    """Each interval's cluster, and how many alike but independent clusters each stands for."""

    codes: Array
    copies: Array


def _factor(problem: Problem) -> Factor | None:
    """That of the clusters, or None if they are simply the nests or broods."""
    request = problem.request
    if request.cluster is None:
        if problem.factors and problem.top is None:
            raise FitError(
                f"{listing([group_term(columns) for columns in request.groups])} are crossed, so the study has "
                "no independent clusters for robust errors. Use the model's own errors, or a bootstrap.",
                code="crossed_clusters",
            )
        return problem.top
    cluster = Factor.of([request.cluster], problem.spans)
    if cut := [factor.term for factor in problem.factors if not cluster.holds(factor)]:
        raise FitError(
            f"{keyword('cluster', request.cluster)} cuts across the groups of {listing(cut)}. "
            "Cluster on those groups, or on a column that holds them whole.",
            code="cluster_cuts_groups",
            cluster=request.cluster,
            terms=cut,
        )
    return cluster


def independent_clusters(problem: Problem) -> Clusters:
    """A row with a frequency of 3 is three nests, and so three clusters if each nest is one."""
    if (factor := _factor(problem)) is not None:
        return Clusters(factor.codes, factor.copies)
    study = problem.study
    if study.n_units < 2:
        raise FitError(
            f"Confidence intervals over {study.unit_name}s need at least two of them. Use the model's own.",
            code="one_cluster",
        )
    return Clusters(study.unit_codes, study.column("freq")[study.first_intervals])


def cluster_scores(problem: Problem, theta: Array) -> Array:
    """The gradient of one copy of each cluster, as coefficients by clusters."""
    codes, copies = independent_clusters(problem)
    return problem.likelihood().cluster_scores(theta, codes) / copies


def _informations(problem: Problem, theta: Array, axes: Array) -> Array:
    """Each cluster's, along these axes, as clusters by axes by axes."""
    (codes, copies), likelihood = independent_clusters(problem), problem.likelihood()
    informations = np.zeros((len(copies), axes.shape[1], axes.shape[1]))
    for number, step in enumerate(_DIFFERENCE * axes.T):
        below, above = (likelihood.cluster_scores(theta + sign * step, codes) for sign in (-1, 1))
        informations[:, number] = np.nan_to_num(axes.T @ (below - above) / (2 * _DIFFERENCE * copies)).T
    return informations


def cluster_df(problem: Problem) -> float:
    """The degrees of freedom of t for robust errors: infinite, unless the clusters are few."""
    n_clusters = float(independent_clusters(problem).copies.sum())
    return n_clusters - 1 if n_clusters < _FEW_CLUSTERS else np.inf


def rests_on_one_cluster(robust: Covariance, spread: Covariance, gradients: Array) -> Array:
    """Which quantities have a standard error under the model, but none over clusters."""
    return np.isnan(robust.se(gradients)) & ~np.isnan(spread.se(gradients))


def robust_covariance(
    problem: Problem, theta: Array, spread: Covariance, scores: Array | None = None
) -> tuple[Covariance, list[str]]:
    """The sandwich, or with few clusters the jackknife; and notes for any limits taken over these clusters."""
    study, copies, notes = problem.study, independent_clusters(problem).copies, list[str]()
    scores = cluster_scores(problem, theta) if scores is None else scores
    n_clusters, is_named = copies.sum(), problem.factors or problem.request.cluster is not None
    if study.layout == "intervals" and len(copies) == len(study) and not is_named:
        notes.append(
            Note(
                f"Each interval is taken as a {study.unit_name} of its own. If several belong to one, name "
                "its id column when you read the data.",
                "intervals_as_clusters",
            )
        )
    if n_clusters < _FEW_CLUSTERS:
        robust = spread.jackknife(spread.root.T @ scores, _informations(problem, theta, spread.root), copies)
        notes.append(
            Note(
                f"Confidence intervals that rest on only {n_clusters:g} clusters are rough, and may be too narrow.",
                "few_clusters",
                clusters=n_clusters,
            )
        )
    else:
        robust = spread.sandwich(scores * np.sqrt(copies), n_clusters)
    gradients = problem.model.jacobian(theta).T
    lost = rests_on_one_cluster(robust, spread, gradients) & ~(
        problem.model.is_sd & (problem.model.params(theta) == 0)
    )
    if labels := [
        " ".join(label) for label, is_lost in zip(problem.model.labels, lost, strict=True) if is_lost
    ]:
        cause = "the clusters show no spread in it, as when a level lies within a single one"
        if n_clusters <= len(theta):
            cause = f"{n_clusters:g} clusters can't give errors for {len(theta)} coefficients"
        notes.append(
            Note(
                f"No confidence interval over clusters for {listing(labels)}: {cause}. Use the model's own "
                "errors for it, or smaller clusters.",
                "no_cluster_error",
                coefficients=labels,
            )
        )
    return robust, notes
