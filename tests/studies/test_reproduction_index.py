"""The reproduction index from case counts.

Most tables are the closed-form solution of the IRDi model, on which Amanbaev and Antony's eq. (13) gives R3 exactly.
"""

import csv
import json
from datetime import date, timedelta

import numpy as np
import pytest
from real_data import jhu, needs_data
from typer.testing import CliRunner

import policyopt
from policyopt import ProblemError, reproduction_index
from policyopt.cli.app import app
from policyopt.papers.sirdi import Rates, critical_isolation, linear_solution
from policyopt.problem.spelling import spelled_as_flags
from policyopt.results.warnings import Code

GROWING = Rates(alpha=0.07, beta=0.005, delta=0.2, sigma=0.25)


def irdi(rates=GROWING):
    active, recovered, dead = linear_solution(np.arange(41), rates, 1000)
    return {"day": range(41), "confirmed": active + recovered + dead, "recovered": recovered, "deaths": dead}


@pytest.mark.parametrize("rates", [GROWING, Rates(0.07, 0.005, 0.2, 0.7), Rates(0.1, 0.01, 0.05)])
def test_the_index_is_exact_for_irdi(rates):
    answer = reproduction_index(irdi(rates), isolated=rates.sigma, window=3)
    # 41 days hold 38 windows of 3.
    assert (len(answer.moving), answer.warnings) == (38, [])
    for window in (answer, *answer.moving):
        assert window.index == pytest.approx(rates.r3, rel=1e-12)
        assert window.critical_isolation == pytest.approx(max(0, critical_isolation(rates)), abs=1e-12)


def test_active_cases_and_new_counts_give_the_same():
    table = irdi()
    new = {name: np.diff(column, prepend=0) if name != "day" else column for name, column in table.items()}
    assert reproduction_index(new, new_counts=True).index == pytest.approx(GROWING.r3)
    table["active"] = table.pop("confirmed") - table["recovered"] - table["deaths"]
    assert reproduction_index(table).index == pytest.approx(GROWING.r3)


@pytest.mark.parametrize(
    ("column", "days", "value", "code", "unspoiled"),
    [
        ("recovered", slice(20, None), 0, Code.STOPPED, (5, 19)),
        ("deaths", slice(20, None), np.nan, Code.STOPPED, (5, 19)),
        ("recovered", slice(20, None), None, Code.STALLED, (5, 20)),
        ("recovered", slice(30, 31), 0, Code.GAP, (5, 31)),
        ("confirmed", slice(20, 21), 7000, Code.CORRECTION, (21, 30)),
        ("recovered", slice(None), 0, Code.NEVER_REPORTED, None),
        ("deaths", slice(None), 0, Code.NEVER_REPORTED, None),
    ],
)
def test_a_reporting_fault_gives_a_warning_and_no_index(column, days, value, code, unspoiled):
    table = irdi()
    table[column][days] = table[column][days.start] if value is None else value
    answer = reproduction_index(table, first=10, last=30)
    assert (answer.status, answer.index, answer.critical_isolation) == ("withheld", None, None)
    assert [(warning.code, warning.message) for warning in answer.warnings] == [(code, answer.withheld)]
    assert (answer.face_value is not None) == (code == Code.CORRECTION)
    assert "NO INDEX" in policyopt.describe(answer)
    if unspoiled:
        assert reproduction_index(table, first=unspoiled[0], last=unspoiled[1]).index == pytest.approx(GROWING.r3)


def test_an_open_end_goes_as_far_as_the_reports():
    table = irdi()
    table["recovered"][20:] = 0
    answer = reproduction_index(table)
    assert (answer.last, answer.index, answer.warnings[0].code) == (19, pytest.approx(GROWING.r3), Code.STOPPED)
    assert all((window.index is None) == (window.last >= 20) for window in answer.moving)


def test_more_removed_than_confirmed_is_inconsistent():
    table = irdi()
    table["recovered"] += 2000  # there are 1,000 cases at first
    answer = reproduction_index(table)
    assert (answer.index, [warning.code for warning in answer.warnings]) == (None, [Code.INCONSISTENT])


def test_an_implausibly_high_index_is_put_down_to_few_recoveries():
    answer = reproduction_index(irdi(Rates(0.004, 0.001, 0.15)))
    assert answer.index == pytest.approx(0.15 / (0.004 + 0.001))
    assert [warning.code for warning in answer.warnings] == [Code.FEW_RECOVERIES]


def test_a_window_that_joins_no_two_rows_has_no_effect():
    (warning,) = reproduction_index(irdi(), window=2.5).warnings
    assert (warning.code, warning.data) == (Code.NO_EFFECT, {"window": 2.5})


def test_only_the_first_three_faults_of_a_kind_are_listed():
    table = irdi()
    table["recovered"][[5, 10, 15, 20, 25]] = np.nan
    warnings = reproduction_index(table).warnings
    assert [(warning.code, warning.data["time"]) for warning in warnings] == [(Code.GAP, day) for day in (5, 10, 15)]
    assert warnings[-1].data["more"] == 2
    assert warnings[-1].message.endswith("And 2 more of this kind.")


def test_a_disease_without_deaths():
    # R3 = 0.2 / 0.1, the rate of infection over that of recovery.
    assert reproduction_index(irdi(Rates(0.1, 0, 0.2)), dead="none").index == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"confirmed": [5, 3] * 20 + [1]}, {}, "not a running total; give new_counts=True"),
        ({"dead": range(41)}, {}, "dead=COLUMN"),
        ({}, {"confirmed": "confirmed", "active": "confirmed"}, "not both"),
        ({}, {"recovered": "deaths"}, "both"),
        ({}, {"last": 50}, "the nearest is time 40"),
        ({}, {"first": 40}, "two or more"),
        ({}, {"window": 0}, "window: "),
        ({}, {"isolated": 30}, "isolated: "),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(ProblemError, match=message):
        reproduction_index(irdi() | changes, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"confirmed": [5, 3] * 20 + [1]}, "not a running total; give --new-counts if"),
        ({"dead": range(41)}, "--dead COLUMN"),
    ],
)
def test_errors_name_flags_on_the_command_line(changes, message):
    with spelled_as_flags(), pytest.raises(ProblemError, match=message):
        reproduction_index(irdi() | changes)


def test_three_wide_files_on_the_command_line(tmp_path):
    days = ",".join(f"{date(2020, 3, 1) + timedelta(day):%m/%d/%y}" for day in range(41))
    files = [tmp_path / f"{name}.csv" for name in ("deaths", "confirmed", "recovered")]
    for file in files:
        file.write_text(f"country,{days}\nA $1$,{','.join(map(str, irdi()[file.stem]))}\nB{',1' * 41}")
    options = ["--where", "A $1$", "--first", "2020-03-05", "--json", "--out", str(tmp_path / "out")]
    output = CliRunner().invoke(app, ["reproduction-index", *map(str, files), *options], catch_exceptions=False)
    assert json.loads(output.stdout)["index"] == pytest.approx(GROWING.r3)
    rows = list(csv.DictReader((tmp_path / "out/index.csv").read_text().splitlines()))
    # The first moving window ends a week after --first.
    assert (rows[0]["last"], float(rows[0]["index"])) == ("2020-03-12", pytest.approx(GROWING.r3))
    files_by_role = dict(zip(("dead", "confirmed", "recovered"), files, strict=True))
    assert policyopt.load_result(tmp_path / "out") == reproduction_index(
        **files_by_role, where="A $1$", first="2020-03-05"
    )
    with pytest.raises(ProblemError, match="which is which"):
        reproduction_index(*files[:2], files[2].rename(tmp_path / "third.csv"))


def test_day_numbers_are_saved_and_drawn(tmp_path):
    answer = reproduction_index(irdi())
    policyopt.save(answer, tmp_path)
    assert policyopt.load_result(tmp_path) == answer
    assert policyopt.plot(answer).axes[1].lines[0].get_ydata() == pytest.approx(GROWING.r3)


def national(country, first, last):
    return reproduction_index(*map(jhu, ("confirmed", "recovered", "deaths")), where=country, first=first, last=last)


@needs_data
@pytest.mark.parametrize(("country", "index"), [("Germany", 0.4454090), ("Russia", 3.933450)])
def test_national_series(country, index):
    """The rise in confirmed cases over the rises in recovered and dead, read from the files' two columns.

    Germany: 13,238 / (28,217 + 1,504). Russia: 127,786 / (31,345 + 1,142).
    """
    answer = national(country, "2020-04-28", "2020-05-11")
    assert answer.index == pytest.approx(index, rel=2e-7)
    assert answer.critical_isolation == pytest.approx(max(0, 1 - 1 / index))


@needs_data
@pytest.mark.parametrize(
    ("country", "code"), [("US", Code.STOPPED), ("Sweden", Code.NEVER_REPORTED), ("Spain", Code.STALLED)]
)
def test_national_series_without_recoveries(country, code):
    """In these files the recovered drop to 0 for the US in 2020, are always 0 for Sweden, and freeze for Spain."""
    answer = national(country, "2021-04-28", "2021-05-11")
    assert answer.index is None
    assert code in {warning.code for warning in answer.warnings}
