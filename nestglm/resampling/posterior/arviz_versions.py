"""The calls that differ between ArviZ 0.23 and ArviZ 1."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FitError

# ArviZ 1 refuses fewer, since a fifth of them must be five.
_LEAST_DRAWS = 25


def arviz() -> ModuleType:
    """ArviZ, once it is known that the sampler is there too."""
    # Its daily notice about its own next release is of no use to our users.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    try:
        import arviz
        import nutpie  # noqa: F401
    except ImportError as error:
        raise FitError(
            f"The posterior needs nutpie and ArviZ ({error}). Install them with: pip install nutpie arviz"
            ' (or, in a clone of nestglm: pip install ".[bayes]")',
            code="extra_missing",
            extra="bayes",
        ) from error
    return arviz


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def from_groups(groups: Mapping[str, Mapping[str, Array]], **labels: Any) -> Any:
    """An `InferenceData`, or in ArviZ 1 the `DataTree` that took its place."""
    return arviz().from_dict(**groups, **labels) if _is_old() else arviz().from_dict(groups, **labels)


def pointwise_loo(log_likelihoods: Array, efficiency: float) -> tuple[Array, Array]:
    """Each unit's held-out log density and Pareto k, from chains by draws by units."""
    chains, draws, _ = log_likelihoods.shape
    if chains * draws < _LEAST_DRAWS:
        # There is no tail to smooth, so these are plain importance weights, flagged as ArviZ 0.23 flags them.
        plain = np.log(chains * draws) - np.logaddexp.reduce(-log_likelihoods.reshape(chains * draws, -1))
        return plain, np.full(len(plain), np.inf)
    groups = {
        "posterior": {"total": log_likelihoods.sum(axis=2)},
        "log_likelihood": {"unit": log_likelihoods},
    }
    # A high Pareto k gets a note of our own, which names the nests.
    warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto", UserWarning)
    found = arviz().loo(from_groups(groups), pointwise=True, reff=efficiency)
    return (found.loo_i if _is_old() else found.elpd_i).to_numpy(), found.pareto_k.to_numpy()
