import json

import pytest
from epidemics import KNOWN, known, peak, sir
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.studies.continuation import solver
from policyopt.studies.sweep.study import chains_along

CONSTANT = {"choose": {"u0": [0, 0.6]}, "measures": {"all": {"set": {"u": "u0"}}}}
CAPPED = sir(
    CONSTANT,
    parameters={"I0": 1e-3, "cap": 0.1},
    costs={"effort": "u0"},
    constraints={"beds": "peak(I) <= cap"},
    scenarios={"mild": {"beta": 0.25}, "severe": {"beta": 0.4, "cap": 0.12}},
)


def test_the_command_matches_the_closed_form():
    run = CliRunner().invoke(app, ["sweep", str(KNOWN / "flatten.toml"), "--vary", "cap=0.08:0.14:4", "--json"])
    results = json.loads(run.stdout)["results"]
    assert [own["varied"] for own in results] == [{"cap": cap} for cap in (0.08, 0.1, 0.12, 0.14)]
    assert results[0]["objective"] == pytest.approx(3.9225789, rel=2e-4)
    assert results[3]["objective"] == pytest.approx(0.52718794, rel=2e-4)
    assert results[1]["constraints"]["beds"]["shadow_price"] == pytest.approx(-63.38063, rel=1e-2)


def test_a_sweep_leaves_the_branch_that_is_no_longer_best():
    """Over a short horizon it pays to postpone the epidemic, and over a long one to hold the cap."""
    results = policyopt.sweep(known("hospital_cap"), vary={"horizon": [200, 220, 240, 260]}).results
    assert [own.costs["infections"] > 0.5 for own in results] == [False, False, True, True]
    for point in results[1:3]:
        assert point.objective == pytest.approx(policyopt.solve(point.problem).objective, rel=2e-4)


def test_a_branch_that_is_best_only_between_the_anchors_is_found():
    wells = "min((x - 1)^2 + 0.1 * p, (x - 5)^2 + 0.04, (x - 9)^2 + 0.1 * (1 - p))"
    policy = {"choose": {"x": [0, 10]}, "measures": {"all": {"start": "x", "set": {"u": 0.1}}}}
    problem = sir(policy, parameters={"p": 0}, costs={"wells": wells}, horizon=20)
    results = policyopt.sweep(problem, vary={"p": "0:1:7"}).results
    assert [round(own.decisions["x"]) for own in results] == [1, 1, 1, 5, 9, 9, 9]


def test_a_heat_map_records_bad_points_and_loads_again(tmp_path):
    sweep = policyopt.sweep(CAPPED, vary={"I0": [1e-3, -1], "cap": "0.2,0.001,0.1"})
    assert [own.status for own in sweep.results] == ["solved", "infeasible", "solved"]
    for point in sweep.results[::2]:
        assert peak(3 * (1 - point.objective), 0.999, 1e-3) == pytest.approx(point.varied["cap"], rel=1e-5)
    assert [own.varied["I0"] for own in sweep.failures] == [-1] * 3
    policyopt.save(sweep, tmp_path)
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 7
    assert policyopt.load_result(tmp_path).to_json() == sweep.to_json()


def test_a_plan_held_through_the_scenarios(tmp_path):
    sweep = policyopt.sweep(CAPPED, hold=True)
    u = sweep.held.decisions["u0"]
    assert [own.varied for own in sweep.results] == [{"scenario": "mild"}, {"scenario": "severe"}]
    for point, r0 in zip(sweep.results, (2.5, 4), strict=True):
        assert point.constraints["beds"].value == pytest.approx(peak(r0 * (1 - u), 0.999, 1e-3), rel=1e-6)
    assert "breaks beds" in policyopt.describe(sweep)
    assert {"result.json", "figure.png", "report.html"} < {path.name for path in policyopt.save(sweep, tmp_path)}


def test_levels_are_swept_from_scratch():
    policy = {"controls": {"u": {"levels": [0, 0.5], "step": 30}}}
    costs = {"infections": "integral(infection)", "economy": "price * integral(u)"}
    problem = sir(policy, parameters={"I0": 1e-2, "price": 0}, costs=costs, horizon=90)
    cheap, dear = policyopt.sweep(problem, vary={"price": [1e-4, 1]}).results
    assert (set(cheap.controls["u"].values), set(dear.controls["u"].values)) == ({0.5}, {0})


def test_an_interrupted_sweep_resumes_to_the_same_answer(tmp_path, monkeypatch):
    asked = {"vary": {"cap": "0.1:0.12:3"}, "storage": tmp_path / "points.db"}

    def interrupt(message):
        if message.startswith("from"):
            raise KeyboardInterrupt

    whole = policyopt.sweep(CAPPED, vary=asked["vary"])
    with pytest.raises(KeyboardInterrupt):
        policyopt.sweep(CAPPED, **asked, progress=interrupt)
    monkeypatch.setattr(solver, "solve_policy", None)
    assert policyopt.sweep(CAPPED, **asked).to_json() == whole.to_json()


@pytest.mark.parametrize("count", [2, 5, 9, 13, 40])
def test_chains_cover_a_path_end_to_end(count):
    path = list(map(str, range(count)))
    found = chains_along(path, 12)
    assert [path[0], *(name for chain in found for name in chain[1:])] == path
    assert max(map(len, found)) <= 13


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"cpa": [1]}, "--vary: unknown parameter or decision cpa; did you mean cap"),
        ({"cap": "0:1"}, "LOW:HIGH:COUNT"),
        ({"cap": "0:1:0.1"}, "LOW:HIGH:COUNT"),
        ({"cap": "1:1:3"}, "each of them once"),
        ({"cap": "nan"}, "finite"),
        ({"scenario": "mold"}, "did you mean mild"),
        ({"cap": [1], "beta": [1], "gamma": [1]}, "one name or two"),
    ],
)
def test_bad_values_are_refused(vary, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.sweep(CAPPED, vary=vary)
