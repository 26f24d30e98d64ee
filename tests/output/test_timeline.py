import matplotlib.pyplot as plt
import pandas as pd
import pytest
from codes import refused

import nestglm as ng

NESTS = pd.DataFrame(
    {"FirstFound": [5, 1, 3], "LastPresent": [9, 20, 6], "LastChecked": [12, 20, 6], "site": list("aba")}
).assign(Fate=["failed", "fledged", "unknown"], Nest=["$x$", "B", "C"])


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def ends(ax):
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines if line.get_gid()}


def test_each_nest_ends_where_its_record_does():
    ax = ng.plot.timeline(ng.read(NESTS))
    assert ends(ax) == {"Succeeded (1)": [[20, 0]], "Fate unknown (1)": [[6, 1]], "Failed (1)": [[12, 2]]}
    assert [label.get_text() for label in ax.get_yticklabels()] == ["B", "C", "$x$"]
    spans = sorted((a[0], b[0]) for lines in ax.collections for a, b in lines.get_segments())
    assert spans == [(1, 20), (3, 6), (5, 9), (9, 12)]


def test_groups_and_a_sample():
    ax = ng.plot.timeline(ng.fit("dsr ~ 1", NESTS), by="site", most=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"] and len(ends(ax)) == 2
    with refused("no_such_column"):
        ng.plot.timeline(NESTS, by="sight")
    with refused("bad_option"):
        ng.plot.timeline(NESTS, most=0)
