"""A smooth's figure shows the model's own predictions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from codes import refused
from pytest import approx
from studies import nest_frame

import nestglm as ng

NESTS = nest_frame(seed=4, nests=300).assign(east=np.arange(300) % 17, north=np.arange(300) % 19)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_curve_for_each_level():
    fit = ng.fit("dsr ~ s(x, by=habitat) + s(age)", NESTS)
    lines = [line for line in ng.plot.smooth(fit, "s(x,by=habitat)").lines if "series" in str(line.get_gid())]
    x, y = lines[1].get_data()
    assert len(lines) == 3 and y == approx(fit.predict({"x": x, "habitat": "prairie"})["estimate"].to_numpy())
    with refused("unknown_term"):
        ng.plot.smooth(fit)


def test_a_map_has_every_nest_on_it():
    fit = ng.fit("dsr ~ habitat + s(east, north)", NESTS)
    surface, survived, failed = ng.plot.smooth(fit).collections
    assert [len(own.get_offsets()) for own in (survived, failed)] == np.bincount(NESTS["Fate"]).tolist()
    rates = fit.predict({"east": [0, 16], "north": [0, 18]}, over="habitat")["estimate"]
    assert surface.levels[0] <= rates.min() and rates.max() <= surface.levels[-1]
    with refused("no_smooths"):
        ng.plot.smooth(ng.fit("dsr ~ x", NESTS))
