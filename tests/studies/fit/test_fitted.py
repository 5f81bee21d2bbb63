"""The fitted problem holds the past as it was, and plans only what is to come."""

import json
import subprocess
import sys

import numpy as np
import pytest
from outbreak import BETA, GAMMA, fit, problem, truth, values
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app

TRUE = {"beta": BETA, "gamma": GAMMA}
ILL = truth(40, lambda t: 0.7 * (t >= 22.5))[0]


def ill_in(result, days=40):
    return np.interp(np.arange(days + 1), result.trajectory.times, result.trajectory["I"])


def test_a_value_of_a_history_is_estimated():
    on = problem({"u": {"times": [0, 22.5], "values": [0, 0.2]}})
    answer = fit({"x": ILL[1:]}, "I=x", [*TRUE, "u[2]"], on)
    assert values(answer) == pytest.approx({**TRUE, "u[2]": 0.7}, rel=1e-6)
    assert ill_in(policyopt.simulate(answer.problem)) == pytest.approx(ILL, rel=1e-5)


def test_a_past_policy_is_estimated_and_becomes_part_of_the_model():
    past = {"choose": {"day": [5, 35], "left": [0, 1]}, "measures": {"m": {"start": "day", "scale": {"beta": "left"}}}}
    later = {"measures": {"m": {"duration": 10, "set": {"u": 1}}}}
    on = problem(policies={"past": past, "later": later}, constraints={"beds": "peak(I) <= 2000"})
    answer = fit({"x": ILL[1:]}, "I=x", [*TRUE, "day", "left"], on, samples=40)
    assert values(answer) == pytest.approx({**TRUE, "day": 22.5, "left": 0.3}, rel=1e-5)
    assert (list(answer.problem.policies), answer.problem.today) == (["later"], 40)
    assert answer.problem.uncertainty.table.keys() == {"beta_base", "gamma", "day", "left"}
    result = policyopt.simulate(answer.problem, set={"horizon": 50})
    assert ill_in(result) == pytest.approx(ILL, rel=1e-4)
    assert ILL.max() > 2000
    assert result.constraints["beds"].value == pytest.approx(ILL[-1], rel=1e-4)


@pytest.mark.parametrize(
    "policy",
    [
        {"controls": {"u": {"times": [5, 12, 60], "values": [0.2, 0.5]}}},
        {"measures": {"m": {"start": 8, "duration": 20, "ramp": 6, "set": {"beta": "beta / (1 + elapsed / 9)"}}}},
        {"measures": {"m": {"when": "I >= 300", "until": "I <= 150", "set": {"u": "1 - 0.1 / nth"}}}},
        {"measures": {"m": {"start": 9, "duration": 7, "isolate": {"from": "S", "to": "R", "amount": "S / 2"}}}},
    ],
)
def test_every_kind_of_past_is_kept_as_it_happened(policy):
    on = problem(TRUE, policies={"past": policy})
    happened = ill_in(policyopt.simulate(on))
    answer = fit({"x": happened[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    assert ill_in(policyopt.simulate(answer.problem)) == pytest.approx(happened, rel=1e-5)


def test_a_lever_that_followed_the_epidemic_does_so_until_today_and_is_then_free():
    values = {**TRUE, "k": 0, "u": {"times": [0, 15], "values": ["k", "k / 2"]}}
    past, ahead = {"start": 5, "duration": 35, "set": {"k": "I / (I + 500)"}}, {"start": 40, "set": {"k": 0.6}}
    costs = {"ill": "integral(infection)", "effort": "integral(u^2)"}
    both = policyopt.simulate(problem(values, costs=costs, policies={"both": {"measures": {"m": past, "n": ahead}}}))
    on = problem(values, costs=costs, policies={"past": {"measures": {"m": past}}, "later": {"measures": {"n": ahead}}})
    answer = fit({"x": ill_in(both)[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    assert policyopt.simulate(answer.problem).costs == pytest.approx(both.costs, rel=1e-5)


def test_from_a_table_to_a_schedule_on_the_command_line(tmp_path):
    counts = np.random.default_rng(0).poisson(np.diff(truth(20)[1]))
    (tmp_path / "in").mkdir()
    rows = (f"2021-03-{day:02},{count}" for day, count in enumerate(counts, 2))
    (tmp_path / "in/cases.csv").write_text("\n".join(["date,cases", *rows]))
    stated = problem(
        {"gamma": GAMMA},
        costs={"ill": "integral(infection) / N", "economy": "0.02 * integral(u^2)"},
        policies={"monthly": {"controls": {"u": {"min": 0, "max": 0.8, "step": 40}}}},
    )
    policyopt.save(stated, tmp_path / "in/mine.toml")
    with (tmp_path / "in/mine.toml").open("a") as file:
        file.write('\n[fit]\ndata = "cases.csv"\nobserve = { "new(infection)" = "cases" }\nestimate = ["beta"]\n')
    command = [sys.executable, "-m", "policyopt", "fit", "in/mine.toml", "--loss", "poisson", "--samples", "40"]
    done = subprocess.run([*command, "--json", "--out", "out"], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["estimates"]["beta"]["value"] == pytest.approx(BETA, rel=0.01)
    assert "plans from day 20 (21 Mar 2021)" in policyopt.describe(policyopt.load_result(tmp_path / "out"))
    result = policyopt.solve(tmp_path / "out/fitted.toml")
    assert (result.status, result.controls["u"].times) == ("solved", [20, 40, 80, 120])
    assert result.risk.value == pytest.approx(result.objective, rel=0.01)
    assert "not_fitted" in {own.code for own in policyopt.simulate(tmp_path / "in/mine.toml", policy="none").warnings}


def test_a_past_measure_is_written_plainly():
    measures = {"m": {"ramp": 8, "ramp_shape": "linear", "set": {"u": 0.5}}, "n": {"start": 9, "scale": {"beta": 0.9}}}
    on = problem(TRUE, policies={"past": {"measures": measures}})
    answer = fit({"x": ill_in(policyopt.simulate(on))[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    written = answer.problem.model.parameters
    assert written["u"] == "where(t < 40, where(t < 8, u_base + t / 8 * (0.5 - u_base), 0.5), u_base)"
    assert written["beta"] == "beta_base * where(t >= 9 and t < 40, 0.9, 1)"


def test_the_next_step_names_the_folder_that_was_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policyopt.save(problem({"gamma": GAMMA}, policies={"p": {"measures": {"m": {"set": {"u": 1}}}}}), "mine.toml")
    (tmp_path / "x.csv").write_text("\n".join(["day,x", *(f"{day},{ILL[day]}" for day in range(1, 15))]))
    options = ["--data", "x.csv", "--observe", "I=x", "--estimate", "beta", "--starts", "1", "--samples", "0"]
    text = CliRunner().invoke(app, ["fit", "mine.toml", *options, "--out", "my fit"]).stdout
    assert "`policyopt solve 'my fit/fitted.toml'`" in text
    assert "DIR" not in text


def test_the_residuals_have_a_key_and_room_for_their_last_point():
    data = {"x": ILL[1:20], "_y": 2 * ILL[1:20]}
    answer = fit(data, ["I=x", "2 * I=_y"], "beta", problem({"gamma": GAMMA}), starts=1)
    panel = policyopt.plot(answer).axes[-1]
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["x", "_y"]
    assert panel.get_xlim()[1] > 19
