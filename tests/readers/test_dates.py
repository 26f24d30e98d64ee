import datetime

import pandas as pd
import pytest
from codes import codes, refused
from hypothesis import given
from hypothesis import strategies as st

from nestglm.readers.api import read_nests, read_visits
from nestglm.readers.frames import read_table

DATES = [["2021-05-03", "2021-05-20", "2021-05-20", 0], ["2021-05-28", "2021-06-02", "2021-06-05", 1]]
EXPECTED = [(1, 17, 1), (26, 5, 1), (31, 3, 0)]
WITH_YEARS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%d-%b-%y"]


def nests(rows, form=None, **covariates):
    frame = pd.DataFrame(rows, columns=["found", "last_present", "last_checked", "fate"])
    for name in frame.columns[:3] if form else ():
        dates = pd.to_datetime(frame[name])
        frame[name] = dates.dt.strftime(form) if isinstance(form, str) else form(dates)
    return frame.assign(**covariates)


@pytest.mark.parametrize(
    "form",
    [
        *WITH_YEARS,
        "%Y%m%d",
        "%d-%b",
        "%d/%m",
        "%Y-%m-%dT23:30:00-07:00",
        "%m/%d/%Y 6:15 PM",
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: (dates + pd.to_timedelta([23, 1], "h")).dt.tz_localize("Pacific/Auckland"),
        lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days + 0.25,
    ],
)
def test_forms_of_date(spells, write, form):
    frame = nests(DATES, form)
    assert spells(read_nests(frame)) == EXPECTED
    assert spells(read_nests(read_table(write(frame.to_csv(index=False))))) == EXPECTED


@pytest.mark.slow
@given(
    first=st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)),
    steps=st.tuples(st.integers(1, 40), st.integers(1, 9)),
    form=st.sampled_from(WITH_YEARS),
)
def test_any_dates_survive_a_round_trip(first, steps, form):
    dates = [first + datetime.timedelta(days) for days in (0, steps[0], sum(steps))]
    study = read_nests(nests([[*dates, 1]], form), dayfirst=form.startswith("%d"))
    assert study.column("days").tolist() == list(steps)
    assert study.column("day").tolist() == [1, 1 + steps[0]] and study.column("season")[0] == first.year


def test_day_and_month_are_settled_by_the_whole_file_or_asked_for():
    frame = nests([["03/05/2021", "04/06/2021", "04/06/2021", 0]])
    with refused("date_order"):
        read_nests(frame)
    assert [read_nests(frame, dayfirst=first).column("days")[0] for first in (True, False)] == [32, 32]
    assert read_nests(frame, dayfirst="false").season_start == "5 March"
    assert read_nests(frame.assign(banded="25/05/2021")).season_start == "3 May"


@pytest.mark.parametrize(
    ("row", "code"),
    [
        (["2021-05-03", "2021-05-20", "2201-05-24"], "not_a_date"),
        (["2021-05-03", "2021-05-20", "2022-05-24"], "past_limit"),
        (["2021-05-03", "2021-05-20", "2021-06-31"], "not_a_date"),
        (["2021-05-03", "2021-05-20", "May 2021"], "not_a_date"),
        (["2021-05-03", "2021-05-20", "144"], "mixed_dates"),
        (["2021-05-03", "2021-05-20", "24 May"], "needs_years"),
        (["13/05/2021", "14/05/2021", "05/24/2021"], "not_a_date"),
        (["21-05-03", "21-05-20", "21-05-24"], "year_first"),
        (["20 Dec", "28 Dec", "3 Jan"], "needs_years"),
    ],
)
def test_bad_dates_are_refused(row, code):
    with refused(code):
        read_nests(nests([[*row, 1]]))


def test_month_and_day_run_together_are_not_day_numbers():
    with refused("packed_days"):
        read_nests(nests([[519, 530, 602, 1], [521, 604, 608, 1]]))


def test_day_month_and_year_in_three_columns(spells):
    visits = {"nest": 1, "Year": 2021, "Month": [5, 6], "Day": [29, 2], "status": ["active", "failed"]}
    assert spells(read_visits(pd.DataFrame(visits))) == [(1, 4, 0)]


def test_dates_without_a_year_take_the_year_column(spells):
    frame = nests([["27 Feb", "2 Mar", "2 Mar", 0]] * 2, year=[2020, 2021])
    assert spells(read_nests(frame), "season days") == [(2020, 4), (2021, 3)]


def test_dates_that_excel_may_have_swapped_are_noted(noted):
    rows = [["2021-01-05", "2021-02-05", "25/05/2021", 1], ["2021-03-05", "26/05/2021", "26/05/2021", 0]]
    assert "dates_maybe_swapped" in codes(read_nests(nests(rows)))


SOUTHERN = [
    ["2020-11-20", "2020-12-10", "2020-12-10", 0],
    ["2020-12-28", "2021-01-05", "2021-01-05", 0],
    ["2022-01-10", "2022-01-25", "2022-01-25", 0],
]


def test_day_restarts_each_season_and_runs_across_new_year(spells):
    study = read_nests(nests(SOUTHERN))
    assert spells(study, "season day") == [(2020, 1), (2020, 39), (2021, 52)]
    assert study.season_start == "20 November"


@pytest.mark.parametrize("start", ["1 Nov", "11-01", "2020-11-01", (11, 1), datetime.date(2020, 11, 1)])
def test_season_start(start):
    assert read_nests(nests(SOUTHERN), season_start=start).column("day").tolist() == [20, 58, 71]


def test_a_doubtful_season_start(noted):
    assert noted(read_nests(nests(SOUTHERN), season_start="1 Dec"), "row 0", "before season_start")
    for start in ("01/11", "spring", 120):
        with refused("bad_keyword_value"):
            read_nests(nests(SOUTHERN), season_start=start)


def since(origin):
    return lambda dates: (dates - pd.Timestamp(origin)).dt.days


@pytest.mark.parametrize("origin", ["1970-01-01", "1960-01-01", "1904-01-01", "1899-12-30"])
@pytest.mark.parametrize("year", ["2021", "2025"])
def test_counts_of_days_go_by_the_year_column_or_the_origin(spells, origin, year):
    frame = nests(
        [[*(date.replace("2021", year) for date in row[:3]), row[3]] for row in DATES], since(origin)
    )
    for study in (read_nests(frame.assign(Year=year)), read_nests(frame, origin=origin)):
        assert spells(study) == EXPECTED and study.column("season")[0] == int(year)


def test_counts_of_days_with_no_year_get_a_note(noted):
    assert noted(read_nests(nests(DATES, since("1970-01-01"))), "origin='1970-01-01'")


@pytest.mark.parametrize(
    "columns",
    [
        {"date": ["2021-05-03 06:00", "2021-05-04 18:00", "2021-05-04 21:00"]},
        {"date": ["3 May 2021 6:00 am", "4 May 2021 6:00 pm", "4 May 2021 9:00 pm"]},
        {"date": [44319.25, 44320.75, 44320.875]},
        {"date": ["2021-05-03", "2021-05-04", "2021-05-04"], "time": ["06:00", "18:00", "21:00"]},
    ],
)
def test_times_of_day(spells, columns):
    frame = pd.DataFrame({"nest": 1, "status": [1, 1, 0], **columns})
    assert spells(read_visits(frame, times=True)) == [(1.25, 1.5, 1), (2.75, 0.125, 0)]


def test_dates_and_their_year_are_variables():
    study = read_nests(nests(SOUTHERN, banded=["2020-11-25", "2021-01-02", "2022-01-11"]))
    values = [study.spans.values(name).tolist() for name in ("found", "banded_day", "year")]
    assert values == [[1, 39, 52], [6, 44, 53], [2020, 2020, 2021]]
    assert study.covariates == ("banded",) and "banded_day" in study.unusable["banded"]
    assert "year" not in read_nests(nests(DATES, "%d-%b")).spans.names
