"""`to_frame` of every kind of answer. The answers are stored ones, and each expected value is one of their fields."""

import inspect
import re
import sys
from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from pandas.api import types

import policyopt
from policyopt.results.frames import data_frame, from_columns

STORED = Path(__file__).parent / "stored/format_1"
TEXT = re.compile(
    r"(.*\.)?(policy|status|kind|name|constraint|parameter|figure|series|plan|model|title|quantity|printed|why|type"
    r"|ending|safe|statistic|free_form|withheld|beaten_by|message|point)"
)
"""The headings of columns that hold words."""


@cache
def stored(name):
    return policyopt.load_result(STORED / f"{name}.json")


def table_names(answer):
    """The tables that `help()` promises."""
    return re.findall(r'"(\w+)"', inspect.getdoc(answer.to_frame).partition("Returns:")[0])


@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("*.json")))
def test_every_table_is_documented_and_has_typed_columns(name):
    answer = stored(name)
    tables = table_names(answer)
    assert len(answer.to_frame())
    assert answer.to_frame().equals(answer.to_frame(tables[0]))
    with pytest.raises(policyopt.ProblemError, match=f"choose from {', '.join(tables)}$"):
        answer.to_frame("?")
    for table in tables:
        frame = answer.to_frame(table)
        assert len(frame.columns)
        for heading, column in frame.items():
            is_typed = types.is_numeric_dtype(column) or types.is_datetime64_dtype(column)
            assert is_typed or TEXT.fullmatch(heading), (table, heading, column.dtype)


@pytest.mark.parametrize(
    ("name", "heading", "field"),
    [
        ("solve", "t", lambda answer: answer.trajectory.times.tolist()),
        ("simulate", "I", lambda answer: answer.trajectory["I"].tolist()),
        ("compare", "objective", lambda answer: [result.objective for result in answer.results]),
        ("sweep", "varied.beta", lambda answer: answer.axes["beta"]),
        ("sweep", "constraints.beds.met", lambda answer: [point.constraints["beds"].met for point in answer.results]),
        ("frontier", "second", lambda answer: [point.second for point in answer.results]),
        ("sensitivity", "higher.objective", lambda answer: [each.higher.objective for each in answer.parameters]),
        ("stress", "drawn.beta", lambda answer: answer.samples["drawn.beta"]),
        ("analyze", "slope", lambda answer: [influence.slope for influence in answer.influences.values()]),
        ("fit", "low", lambda answer: [estimate.low for estimate in answer.estimates.values()]),
        ("reproduction_index", "index", lambda answer: [window.index for window in answer.moving]),
        ("reproduce", "computed", lambda answer: [value for row in answer.papers[0].rows for value in row.computed]),
    ],
)
def test_the_main_table_holds_the_exact_values(name, heading, field):
    assert stored(name).to_frame()[heading].tolist() == field(stored(name))


def test_a_schedule_has_every_piece_of_every_plan():
    sweep = stored("sweep")
    schedule = sweep.to_frame("schedule")
    for point in sweep.results:
        pieces = schedule[schedule["varied.beta"] == point.varied["beta"]]
        assert pieces["value"].tolist() == point.controls["u"].values
        assert pieces["end"].tolist() == point.controls["u"].times[1:]


def test_dates_are_dates_and_a_series_may_share_their_heading():
    model = {"use": "sir", "definitions": {"date": "2 * I"}}
    policies = {"once": {"measures": {"closure": {"start": 2, "duration": 3, "set": {"u": 0.5}}}}}
    result = policyopt.simulate(policyopt.Problem(start_date="2020-03-01", horizon=9, model=model, policies=policies))
    dates, series = (column for _, column in result.to_frame()["date"].items())
    assert dates[0] == pd.Timestamp("2020-03-01")
    assert series.tolist() == result.trajectory["date"].tolist()
    assert result.to_frame("schedule")["start_date"].tolist() == [pd.Timestamp("2020-03-03")]


def test_gaps_leave_a_column_its_type():
    columns = {"count": [1, None], "none": [None, None], "met": [True, None], "day": [date(2500, 1, 1), None]}
    frame = data_frame("gaps", {"gaps": lambda: from_columns(columns)})
    assert list(map(str, frame.dtypes)) == ["float64", "float64", "boolean", "datetime64[s]"]
    assert frame.iloc[1].isna().all()


def test_without_pandas_the_error_names_the_extra(monkeypatch):
    answer = stored("reproduction_index")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(policyopt.ProblemError, match=r"needs pandas.*\[data\]"):
        answer.to_frame()
