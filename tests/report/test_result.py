"""One result as text, tables and a figure. The expected values are the problem's own unless a comment says more."""

import csv
from io import BytesIO

import numpy as np
import pytest

from policyopt import ProblemError, describe, load, load_result, plot, save, simulate
from policyopt.results.result import Check

TITLE = r"[/bold] $\nope$ or $5" + "\x1b[2J"


def run(**keys):
    tables = {
        "title": TITLE,
        "start_date": "2020-03-01",
        "horizon": 100,
        "aftermath": 3000,
        "model": {"use": "sir", "parameters": {"I0": 0.01}},
        "costs": {"[red]cases": "integral(infection)"},
        "constraints": {"beds": "peak(I) <= 0.25"},
        "policies": {
            "p": {
                "choose": {"day": {"options": [10 + 1 / 3]}},
                "measures": {"=shut": {"start": "day", "duration": 40, "set": {"u": 0.5}}},
            }
        },
    }
    return simulate(load(tables | keys))


@pytest.fixture(scope="module")
def result():
    return run()


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return save(result, tmp_path_factory.mktemp("out"))[0].parent


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_text_sets_the_plan_beside_doing_nothing(result):
    text = describe(result)
    beds = next(line for line in text.splitlines() if "beds" in line).split()
    assert beds[-3::2] == ["met", "BROKEN"]
    # The SIR peak is S0 + I0 - (1 + ln(R0 S0)) / R0.
    assert float(beds[-2]) == pytest.approx(1 - (1 + np.log(3 * 0.99)) / 3, rel=1e-4)
    assert "day=10.333333333333334" in text


def test_users_text_stays_text(result):
    text = describe(result)
    assert text.startswith(TITLE.replace("\x1b", " "))
    assert "[red]cases" in text


@pytest.mark.parametrize("status", ["infeasible", "failed"])
def test_a_bad_answer_says_so_first(result, status):
    bad = result.model_copy(update={"status": status, "check": Check(gap=0.1, passed=status != "failed")})
    assert describe(bad).startswith(status.upper())
    assert plot(bad).axes[0].get_title("left").startswith(status.upper())


def test_a_saved_result_loads_whole(result, folder):
    again = load_result(folder)
    assert again.to_dict() == result.to_dict()
    assert again.problem == result.problem
    np.testing.assert_array_equal(again.trajectory["I"], result.trajectory["I"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a saved"),
        ('{"format": 2}', "upgrade"),
        ('{"format": 1}', "required"),
    ],
)
def test_other_json_is_not_a_result(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(ProblemError, match=message):
        load_result(tmp_path)


def test_tables_carry_exact_values_and_dates(result, folder):
    # Days 10 1/3 and 50 1/3 from 1 March. The quotation mark keeps a spreadsheet from running the name.
    (lockdown,) = rows(folder / "schedule.csv")
    assert (lockdown["name"], lockdown["start_date"], lockdown["end_date"]) == (
        "'=shut",
        "2020-03-11",
        "2020-04-20",
    )
    table = rows(folder / "trajectories.csv")
    assert [float(row["I"]) for row in table] == result.trajectory["I"].tolist()
    assert table[0]["date"] == "2020-03-01"


def test_the_figure_shows_the_action_with_its_cap_and_dates(result):
    page = plot(result)
    page.savefig(BytesIO(), format="svg")
    # The measure ends on day 50, and the epidemic long before the aftermath does.
    assert 50 < page.axes[0].get_xlim()[1] < 300
    assert [line.get_ydata()[0] for line in page.axes[0].lines] == [0.01, 0.01, 0.25]
    ticks = {label.get_text(): label.get_position()[0] for label in page.axes[-1].get_xticklabels()}
    assert ticks["May 2020"] == 31 + 30


def test_a_cap_on_a_multiple_of_the_peak_is_drawn_in_the_curves_units():
    page = plot(run(constraints={"beds": "0.04 * peak(I) <= 0.008", "odd": "peak(I)^2 <= 0.5"}))
    # 0.008 / 0.04. The constraint that is not linear in the peak is not drawn.
    assert [line.get_ydata()[0] for line in page.axes[0].lines[2:]] == [pytest.approx(0.2)]


def test_a_wave_after_the_horizon_is_not_cut_off():
    postponed = run(policies={"p": {"measures": {"m": {"set": {"u": 0.9}}}}})
    assert postponed.peak.time > 100
    assert plot(postponed).axes[0].get_xlim()[1] > postponed.peak.time
