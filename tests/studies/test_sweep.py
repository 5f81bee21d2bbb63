"""Sweeps, and the continuation that solves them."""

import json

import pytest
from epidemics import KNOWN, known, peak, sir
from typer.testing import CliRunner

import policyopt
from policyopt.cli.app import app
from policyopt.problem.spelling import spelled_as_flags
from policyopt.results.warnings import Code
from policyopt.studies.continuation import driver
from policyopt.studies.continuation.paths import split_path

CONSTANT = {"choose": {"u0": [0, 0.6]}, "measures": {"all": {"set": {"u": "u0"}}}}
CAPPED = sir(
    CONSTANT,
    parameters={"I0": 1e-3, "cap": 0.1},
    costs={"effort": "u0"},
    constraints={"beds": "peak(I) <= cap"},
    scenarios={"mild": {"beta": 0.25}, "severe": {"beta": 0.4, "cap": 0.12}},
)


def test_the_command_matches_the_closed_form():
    """The values are the closed-form optimum of flatten.toml at each cap, and its derivative by the cap."""
    run = CliRunner().invoke(app, ["sweep", str(KNOWN / "flatten.toml"), "--vary", "cap=0.08:0.14:4", "--json"])
    results = json.loads(run.stdout)["results"]
    assert [point["varied"] for point in results] == [{"cap": cap} for cap in (0.08, 0.1, 0.12, 0.14)]
    assert results[0]["objective"] == pytest.approx(3.9225789, rel=2e-4)
    assert results[3]["objective"] == pytest.approx(0.52718794, rel=2e-4)
    assert results[1]["constraints"]["beds"]["shadow_price"] == pytest.approx(-63.38063, rel=1e-2)


def test_a_sweep_leaves_the_branch_that_is_no_longer_best():
    """Over a short horizon it pays to postpone the epidemic, and over a long one to hold the cap."""
    results = policyopt.sweep(known("hospital_cap"), vary={"horizon": [200, 220, 240, 260]}).results
    assert [point.costs["infections"] > 0.5 for point in results] == [False, False, True, True]
    for point in results[1:3]:
        assert point.objective == pytest.approx(policyopt.solve(point.problem).objective, rel=2e-4)


def test_a_branch_that_is_best_only_between_the_cold_starts_is_found():
    """The wells at 1, 5 and 9 have the depths 0.1 * p, 0.04 and 0.1 * (1 - p), so 5 is best for 0.4 < p < 0.6."""
    wells = "min((x - 1)^2 + 0.1 * p, (x - 5)^2 + 0.04, (x - 9)^2 + 0.1 * (1 - p))"
    policy = {"choose": {"x": [0, 10]}, "measures": {"all": {"start": "x", "set": {"u": 0.1}}}}
    problem = sir(policy, parameters={"p": 0}, costs={"wells": wells}, horizon=20)
    results = policyopt.sweep(problem, vary={"p": "0:1:7"}).results
    assert [round(point.decisions["x"]) for point in results] == [1, 1, 1, 5, 9, 9, 9]


def test_a_heat_map_records_bad_points_and_loads_again(tmp_path):
    """Each solved point must put the SIR model's closed-form peak, at R0 = 3 reduced by u0, on its cap."""
    sweep = policyopt.sweep(CAPPED, vary={"I0": [1e-3, -1], "cap": "0.2,0.001,0.1"})
    assert [point.status for point in sweep.results] == ["solved", "infeasible", "solved"]
    for point in sweep.results[::2]:
        assert peak(3 * (1 - point.objective), 0.999, 1e-3) == pytest.approx(point.varied["cap"], rel=1e-5)
    assert [failure.varied["I0"] for failure in sweep.failures] == [-1] * 3
    policyopt.save(sweep, tmp_path)
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 7  # a header and six points
    assert policyopt.load_result(tmp_path).to_json() == sweep.to_json()


def test_a_plan_held_through_the_scenarios(tmp_path):
    """The peaks are the SIR model's closed form, at each scenario's R0 = beta / 0.1."""
    sweep = policyopt.sweep(CAPPED, hold=True)
    u = sweep.held.decisions["u0"]
    assert [point.varied for point in sweep.results] == [{"scenario": "mild"}, {"scenario": "severe"}]
    for point, r0 in zip(sweep.results, (2.5, 4), strict=True):
        assert point.constraints["beds"].value == pytest.approx(peak(r0 * (1 - u), 0.999, 1e-3), rel=1e-6)
    assert "breaks beds" in policyopt.describe(sweep)
    assert {"result.json", "figure.png", "report.html"} < {path.name for path in policyopt.save(sweep, tmp_path)}


def test_a_plan_held_under_uncertainty_is_replayed_at_the_nominal_values():
    uncertainty = {"parameters": {"gamma": [0.09, 0.11]}, "fresh_samples": 20}
    problem = sir({"measures": {"all": {"set": {"u": 0.5}}}}, horizon=20, uncertainty=uncertainty)
    sweep = policyopt.sweep(problem, vary={"beta": [0.2, 0.3]}, hold=True)
    assert [notice.code for notice in sweep.warnings] == [Code.NOMINAL]


def test_levels_are_swept_from_scratch():
    """A lockdown that is all but free is always on, and one that costs more than the whole epidemic never is."""
    policy = {"controls": {"u": {"levels": [0, 0.5], "step": 30}}}
    costs = {"infections": "integral(infection)", "economy": "price * integral(u)"}
    problem = sir(policy, parameters={"I0": 1e-2, "price": 0}, costs=costs, horizon=90)
    cheap, dear = policyopt.sweep(problem, vary={"price": [1e-4, 1]}).results
    assert (set(cheap.controls["u"].values), set(dear.controls["u"].values)) == ({0.5}, {0})


def test_an_interrupted_sweep_resumes_to_the_same_answer(tmp_path, monkeypatch):
    options = {"vary": {"cap": "0.1:0.12:3"}, "storage": tmp_path / "points.db"}

    def interrupt(message):
        if message.startswith("from"):
            raise KeyboardInterrupt

    whole = policyopt.sweep(CAPPED, vary=options["vary"])
    with pytest.raises(KeyboardInterrupt):
        policyopt.sweep(CAPPED, **options, progress=interrupt)
    monkeypatch.setattr(driver, "solve_policy", None)
    assert policyopt.sweep(CAPPED, **options).to_json() == whole.to_json()


@pytest.mark.parametrize("count", [2, 5, 9, 13, 40])
def test_segments_cover_a_path_end_to_end(count):
    path = list(map(str, range(count)))
    segments = split_path(path, 12)
    assert [path[0], *(name for segment in segments for name in segment[1:])] == path
    assert max(map(len, segments)) <= 13  # 12 steps join 13 points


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
    with spelled_as_flags(), pytest.raises(policyopt.ProblemError, match=message):
        policyopt.sweep(CAPPED, vary=vary)


def test_in_python_an_error_names_the_keywords():
    with pytest.raises(policyopt.ProblemError, match=r"^vary: .*fix the others with set$"):
        policyopt.sweep(CAPPED, vary={"cap": [1], "beta": [1], "gamma": [1]})
