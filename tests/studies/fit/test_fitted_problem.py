"""The fitted problem holds the past as it was, and plans only what is to come.

Expected values are the inputs with which the data were made, by `outbreak.truth` or by simulating the past policy.
"""

import json
import subprocess
import sys

import numpy as np
import pytest
from outbreak import BETA, GAMMA, codes, fit, problem, truth, values
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.results.warnings import Code

TRUE = {"beta": BETA, "gamma": GAMMA}
ILL = truth(40, lambda t: 0.7 if t >= 22.5 else 0)[0]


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
    # The past peak broke the limit. From today the epidemic only falls, so the peak that counts is today's value.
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


def test_a_feedback_lever_follows_the_state_until_today_and_is_then_free():
    """The later policy on the fitted problem must cost what both measures cost on the original one."""
    parameters = {**TRUE, "k": 0, "u": {"times": [0, 15], "values": ["k", "k / 2"]}}
    past = {"start": 5, "duration": 35, "set": {"k": "I / (I + 500)"}}
    ahead = {"start": 40, "set": {"k": 0.6}}
    costs = {"ill": "integral(infection)", "effort": "integral(u^2)"}
    both = policyopt.simulate(
        problem(parameters, costs=costs, policies={"both": {"measures": {"m": past, "n": ahead}}})
    )
    on = problem(
        parameters, costs=costs, policies={"past": {"measures": {"m": past}}, "later": {"measures": {"n": ahead}}}
    )
    answer = fit({"x": ill_in(both)[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    assert policyopt.simulate(answer.problem).costs == pytest.approx(both.costs, rel=1e-5)


def test_data_that_reach_the_horizon_leave_no_future_to_plan():
    on = problem(TRUE, horizon=20, policies={"later": {"measures": {"m": {"set": {"u": 1}}}}})
    answer = fit({"x": ILL[1:21]}, "I=x", "gamma", on, starts=1)
    assert (codes(answer), answer.problem.today) == ({Code.NO_FUTURE}, None)


def test_a_past_with_too_many_rounds_to_write_gives_no_fitted_problem():
    """Each of the 80 rounds nests the lever's formula one deeper, and an expression may nest 60 deep."""
    on = problem(TRUE, policies={"past": {"measures": {"m": {"every": 0.5, "duration": 0.25, "set": {"u": 0.5}}}}})
    answer = fit({"x": ill_in(policyopt.simulate(on))[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    assert (answer.status, answer.problem, codes(answer)) == ("fitted", None, {Code.NO_FITTED_PROBLEM})


def test_groups_are_written_out_after_a_feedback_lever():
    groups = {"bands": [0, 65], "population": [8e4, 2e4], "contacts": {"home": [[8, 1], [4, 3]]}}
    model = {"use": "sir", "parameters": {**TRUE, "N": "population", "I0": 20}, "groups": groups}
    past = {"measures": {"m": {"start": 5, "set": {"u": "I / (I + 500)"}}}}
    on = policyopt.load({"horizon": 60, "model": model, "policies": {"past": past}})
    answer = fit({"x": ill_in(policyopt.simulate(on))[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    assert Code.WRITTEN_OUT in codes(answer)
    assert not answer.problem.model.groups


def test_from_a_table_to_a_schedule_on_the_command_line(tmp_path):
    counts = np.random.default_rng(0).poisson(np.diff(truth(20)[1]))
    (tmp_path / "in").mkdir()
    rows = (f"2021-03-{day:02},{count}" for day, count in enumerate(counts, 2))
    (tmp_path / "in/cases.csv").write_text("\n".join(["date,cases", *rows]))
    original = problem(
        {"gamma": GAMMA},
        costs={"ill": "integral(infection) / N", "economy": "0.02 * integral(u^2)"},
        policies={"monthly": {"controls": {"u": {"min": 0, "max": 0.8, "step": 40}}}},
    )
    policyopt.save(original, tmp_path / "in/mine.toml")
    with (tmp_path / "in/mine.toml").open("a") as file:
        file.write('\n[fit]\ndata = "cases.csv"\nobserve = { "new(infection)" = "cases" }\nestimate = ["beta"]\n')
    command = [sys.executable, "-m", "policyopt", "fit", "in/mine.toml", "--loss", "poisson", "--samples", "40"]
    process = subprocess.run([*command, "--json", "--out", "out"], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(process.stdout)["estimates"]["beta"]["value"] == pytest.approx(BETA, rel=0.01)
    assert "plans from day 20 (21 Mar 2021)" in policyopt.describe(policyopt.load_result(tmp_path / "out"))
    result = policyopt.solve(tmp_path / "out/fitted.toml")
    # A control starts today, and its steps stay at their multiples (docs/fitting.md).
    assert (result.status, result.controls["u"].times) == ("solved", [20, 40, 80, 120])
    # The samples of beta are so close together that the risk is nearly the nominal objective.
    assert result.risk.value == pytest.approx(result.objective, rel=0.01)
    assert Code.NOT_FITTED in {
        warning.code for warning in policyopt.simulate(tmp_path / "in/mine.toml", policy="none").warnings
    }


def test_a_past_measure_is_written_plainly():
    measures = {"m": {"ramp": 8, "ramp_shape": "linear", "set": {"u": 0.5}}, "n": {"start": 9, "scale": {"beta": 0.9}}}
    on = problem(TRUE, policies={"past": {"measures": measures}})
    answer = fit({"x": ill_in(policyopt.simulate(on))[1:]}, "I=x", "gamma=0.19:0.21", on, policy="past", starts=1)
    parameters = answer.problem.model.parameters
    # By hand: a linear ramp over 8 days and a factor from day 9, both ending with the data on day 40.
    assert parameters["u"] == "where(t < 40, where(t < 8, u_base + t / 8 * (0.5 - u_base), 0.5), u_base)"
    assert parameters["beta"] == "beta_base * where(t >= 9 and t < 40, 0.9, 1)"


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
