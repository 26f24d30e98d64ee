"""Subsets and their averages against R's MuMIn, on a glm with the exposure link. mumin.R prints the values."""

import numpy as np
import pytest
from pytest import approx
from studies import nest_frame

import nestglm as ng

# The subset, its size and best weight, then the full and the subset estimate of PpnGrass, each with its error.
MUMIN = [
    ({"delta": 2}, 3, 0.522814355, [0.324165078, 0.253310508, 0.414572578, 0.211142788]),
    ({"informative": True}, 2, 0.705658758, [0.289163398, 0.257453181, 0.409777948, 0.210960350]),
    ({"weight": 0.9}, 11, 0.274639748, [0.310596918, 0.256428238, 0.414248434, 0.211569565]),
]


@pytest.mark.parametrize(("rule", "size", "weight", "expected"), MUMIN)
def test_mallards(real_data, rule, size, weight, expected):
    table = ng.dredge("dsr ~ Robel + PpnGrass + Wetland + Roadside", real_data / "mallard.txt").subset(**rule)
    assert (len(table), table.to_frame()["weight"].iloc[0]) == (size, approx(weight, abs=1e-6))
    rows = [table.average().coefficients(kind).loc["dsr", "PpnGrass"] for kind in ("full", "subset")]
    assert [row[name] for row in rows for name in ("estimate", "se")] == approx(expected, abs=1e-5)


def test_standardised_averages_are_those_of_scaled_covariates():
    frame = nest_frame().assign(z=np.random.default_rng(1).normal(3, 5, 150))
    scaled = frame.assign(x=frame["x"] / frame["x"].std(), z=frame["z"] / frame["z"].std())
    ours = ng.dredge("dsr ~ x + z + habitat", frame).average().coefficients(alpha=0.15, standardize=True)
    refitted = ng.dredge("dsr ~ x + z + habitat", scaled).average().coefficients(alpha=0.15)
    assert ours.to_numpy() == approx(refitted.to_numpy(), abs=1e-5)
