import numpy as np
import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st

from nestglm.readers.api import read, read_intervals, read_visits


def visits(statuses, **columns):
    return pd.DataFrame({"nest": "A", "date": 1 + 3 * np.arange(len(statuses)), "status": statuses} | columns)


@pytest.mark.parametrize(
    ("statuses", "options", "expected", "phrase"),
    [
        ("active eggs depredated", {}, [(1, 3, 1), (4, 3, 0)], None),
        ("1 1 0", {}, [(1, 3, 1), (4, 3, 0)], None),
        ("0 0 1", {"failed": [1]}, [(1, 3, 1), (4, 3, 0)], None),
        ("active hatched depredated", {}, [(1, 3, 1), (4, 3, 0)], None),
        ("active active fledged", {}, [(1, 3, 1)], "succeeded between two visits"),
        ("active hatched fledged", {}, [(1, 3, 1)], "succeeded between two visits"),
        ("active active hatched", {"success": "at_visit"}, [(1, 3, 1), (4, 3, 1)], None),
        ("active active unknown", {}, [(1, 3, 1)], "unknown fate"),
        ("active NA failed", {}, [(1, 6, 0)], "passed over"),
        ("active failed failed", {}, [(1, 3, 0)], "already ended"),
    ],
)
def test_statuses(spells, noted, statuses, options, expected, phrase):
    study = read_visits(visits(statuses.split()), **options)
    assert spells(study) == expected
    assert noted(study, phrase) if phrase else not study.notes


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (visits(["active", "failed", "active"]), "alive_after_end"),
        (visits(["active", "fledged", "failed"]), "alive_after_end"),
        (visits([0, 0, 1]), "codes_contradicted"),
        (visits(["active", "active", "failed"], date=[1, 4, 4]), "same_day_failure"),
        (visits(["active", "gone"]), "unknown_codes"),
        (visits(["active"] * 3, nest=["A", None, "A"]), "missing_cell"),
        (visits(["active"] * 3, date=["2021-05-01", "2012-05-04", "2021-05-07"]), "long_gap"),
        (visits(["active"]), "no_intervals"),
    ],
)
def test_impossible_visits(frame, code):
    with refused(code):
        read_visits(frame)


def test_covariates_hold_from_each_visit_to_the_next(spells):
    frame = visits(
        ["active", "active", "failed"], cover=[5, 7, 9], height=[1.5, None, None], age=[None, 5, 8]
    )
    study = read_visits(frame[::-1])
    assert spells(study, "cover height age") == [(5, 1.5, 2), (7, 1.5, 5)] and "covariate_spread" in codes(
        study
    )
    assert study.spans.values("visited", by_day=True).tolist() == [1, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    "columns",
    [
        {"date": [1, 4, 2, 7], "year": [2020, 2020, 2021, 2021]},
        {"date": ["2020-05-01", "2020-05-04", "2021-05-02", "2021-05-07"]},
    ],
)
def test_an_id_used_again_in_another_year_is_another_nest(spells, columns):
    study = read_visits(visits(["active", "failed", "active", "active"], **columns))
    assert spells(study, "unit day days k") == [("A (2020)", 1, 3, 0), ("A (2021)", 2, 5, 1)]
    assert "id_in_several_seasons" in codes(study)


def test_a_nest_across_new_year_is_one_nest():
    assert (
        read_visits(visits(["active"] * 2, date=["2020-12-30", "2021-01-03"], year=[2020, 2021])).n_units == 1
    )


def test_choosing_the_id():
    frame = visits(["active"] * 4, ID=[1, 2, 3, 4])
    assert read_visits(frame).n_units == 1
    frame["site"] = ["east", "west"] * 2
    assert read_visits(frame, id=["site", "nest"]).intervals["unit"].tolist() == ["east / A", "west / A"]
    with refused("id_divided"):
        read_visits(frame.drop(columns="site").assign(ID=[1, 1, 2, 2]).rename(columns={"nest": "NestID"}))


def intervals(**columns):
    return pd.DataFrame({"nest": [1, 1, 2], "exposure": [3, 4, 2]} | columns)


def test_fate_in_the_interval_layout_is_asked_about():
    with refused("unknown_codes"):
        read(intervals(fate=[1, 0, 1]))
    for study in [
        read(intervals(fate=[1, 0, 1]), survived="fate"),
        read(intervals(fate=[0, 1, 0]), failed=[1]),
        read(intervals(fate=["active", "depredated", "fledged"])),
        read(intervals(Survive=["yes", "no", "yes"])),
        read(intervals(failed=[0, 1, 0])),
    ]:
        assert study.column("k").tolist() == [1, 0, 1] and not study.has("day")


@pytest.mark.parametrize(("at", "age"), [("start", [2, 5, 1]), ("middle", [3.5, 7, 2]), ("end", [5, 9, 3])])
def test_where_ages_were_taken(at, age):
    assert read_intervals(intervals(survived=1, age=age), at=at).column("age").tolist() == [2, 5, 1]


def test_intervals_of_counts(spells):
    study = read_intervals(intervals(n=[4, 0, 3], survived=[0, 0, 4]))
    assert spells(study, "n k") == [(4, 0), (3, 4)] and study.is_counts and "none_alive" in codes(study)
    assert read_intervals(intervals(survived=1).drop(columns="nest")).n_units == 3


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"survived": [0, 1, 1], "day": [1, 4, 1]}, "alive_after_end"),
        ({"survived": [1, 0, 1], "exposure": [3, 0, 2]}, "same_day_failure"),
        ({"survived": 1, "exposure": [3, -1, 2]}, "negative_number"),
        ({"survived": [1, 2, 1]}, "unknown_codes"),
        ({"survived": 1, "age": [5, 9, 3]}, "taken_elsewhere"),
        ({"survived": 1, "n": [1, 2, 1]}, "counts_or_nests"),
        ({"fate": 1, "n": 4}, "counts_or_nests"),
    ],
)
def test_impossible_intervals(columns, code):
    with refused(code):
        read_intervals(intervals(**columns))


def days_at_risk(study):
    """Every day of every nest: its day, its age, and whether it lies in a failed interval."""
    spans = study.spans
    columns = [spans.values(name, by_day=True) for name in ("nest", "day", "age")]
    return sorted(zip(*columns, np.repeat(study.column("k"), spans.lengths), strict=True))


histories = st.tuples(
    st.integers(1, 40), st.integers(0, 9), st.lists(st.integers(1, 6), min_size=1, max_size=4), st.booleans()
)


@pytest.mark.slow
@given(st.lists(histories, min_size=1, max_size=5), st.booleans(), st.integers(0, 99))
def test_the_same_nests_in_every_layout_have_the_same_days_at_risk(nests, on_calendar, seed):
    def when(day):
        return f"{pd.Timestamp('2021-12-09') + pd.Timedelta(days=day):%d %b %Y}" if on_calendar else day

    marks, seen, spans, expected = [], [], [], []
    for nest, (found, age, gaps, failed) in enumerate(nests):
        days = np.cumsum([found, *gaps]).tolist()
        alive = [1] * len(gaps) + [int(not failed)]
        marks.append((nest, when(found), when(days[-1 - failed]), when(days[-1]), int(failed), age))
        seen += [(nest, when(d), a, age + d - found) for d, a in zip(days, alive, strict=True)]
        for start, gap, k in zip(days, gaps, alive[1:], strict=False):
            spans.append((nest, gap, k, age + start - found, when(start)))
            expected += [(nest, day, age + day - found, k) for day in range(start, start + gap)]
    frames = [
        pd.DataFrame(marks, columns=["nest", "FirstFound", "LastPresent", "LastChecked", "Fate", "AgeFound"]),
        pd.DataFrame(seen, columns=["nest", "date", "status", "age"]),
        pd.DataFrame(spans, columns=["nest", "exposure", "survived", "age", "day"]),
        pd.DataFrame(seen, columns=["nest", "date", "count", "age"]),
    ]
    for frame, layout in zip(frames, ["nests", "visits", "intervals", "broods"], strict=True):
        study = read(frame.sample(frac=1, random_state=seed), season_start="10 Dec")
        assert study.layout == layout and study.n_units == len(nests)
        assert days_at_risk(study) == expected
