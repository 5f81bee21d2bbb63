import csv
import json

import pytest

import policyopt
from policyopt.cli import main
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.selection import optimize
from policyopt.problem.compiled.plan import Schedule
from policyopt.studies.compare.time_under_measures import burden_of

# X gathers what u misses of t / 10, so a free-form u costs only the 1 that is added. Holding u at c costs
# 10 * (1 / 12 + (c - 1 / 2)^2) more.
MODEL = {"parameters": {"u": 0}, "compartments": {"I": 1, "X": 0}, "equations": {"I": "-I / 5", "X": "(u - t / 10)^2"}}
COSTS = {"missed": "final(X)", "fixed": 1}
FREE = {"controls": {"u": {"min": 0, "max": 1}}}
CHOSEN = {"choose": {"c": [0, 1]}, "measures": {"hold": {"set": {"u": "c"}}}}


def held(value, **timing):
    return {"measures": {"hold": {"set": {"u": value}, **timing}}}


def problem(policies, **keys):
    return policyopt.load({"horizon": 10, "model": MODEL, "costs": COSTS, "policies": policies} | keys)


def standings(comparison):
    return {standing.policy: standing for standing in comparison.standings}


def prices(comparison):
    return {standing.policy: standing.price_of_simplicity for standing in comparison.standings}


@pytest.fixture(scope="module")
def ranked():
    policies = {"full": held(1), "chosen": CHOSEN, "free": FREE, "low": held(0.2)}
    return policyopt.compare(problem(policies, constraints={"effort": "integral(u) <= 9"}), tolerance=1e-3)


def test_ranks_and_prices_match_the_closed_form(ranked):
    assert [(own.policy, own.rank) for own in ranked.standings] == [
        ("free", 1),
        ("chosen", 2),
        ("low", 3),
        ("none", 4),
        ("full", None),
    ]
    found = prices(ranked)
    assert [found[name].excess for name in ("free", "chosen", "low")] == pytest.approx(
        [0, 5 / 6, 5 / 6 + 0.9], abs=3e-3
    )
    assert (found["chosen"].free_form, ranked.free_forms) == ("free", [])
    assert found["full"].withheld == "it breaks a constraint"
    assert standings(ranked)["free"].switch_count is None


def test_jobs_change_nothing(ranked):
    assert policyopt.compare(ranked.results[0].problem, tolerance=1e-3, jobs=2).to_dict() == ranked.to_dict()


def test_a_saved_comparison_loads_again(ranked, tmp_path):
    policyopt.save(ranked, tmp_path)
    loaded = policyopt.load_result(tmp_path)
    assert loaded.to_dict() == ranked.to_dict()
    assert len(policyopt.plot(loaded).axes) == 5
    for name in ("comparison.csv", "trajectories.csv"):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert list(dict.fromkeys(row["policy"] for row in rows)) == [own.policy for own in ranked.results]


def test_a_counterpart_is_built_once_for_the_families_own_range():
    narrow = {"controls": {"u": {"min": 0, "max": 0.1}}}
    policies = {"narrow": narrow, "early": held(0.5), "late": held(0.5, start=2.5)}
    comparison = policyopt.compare(problem(policies), policy=["early", "late"], tolerance=1e-3)
    (built,) = comparison.free_forms
    assert built.objective == pytest.approx(1 + 5 / 12, rel=2e-3)
    assert {prices(comparison)[name].free_form for name in ("early", "late")} == {built.policy}


def test_a_familys_budget_binds_its_counterpart_but_its_shape_does_not():
    limits = {"budget": "integral(u) <= 2", "shape": "c <= 0.9"}
    comparison = policyopt.compare(problem({"free": FREE, "a": CHOSEN | {"constraints": limits}}), policy="a")
    (built,) = comparison.free_forms
    assert list(built.constraints) == ["budget"]
    assert built.constraints["budget"].value == pytest.approx(2, rel=1e-3)


def test_a_beaten_free_form_starts_again_from_the_family(monkeypatch):
    def stuck_unless_given_a_start(simulator, options, strategy):
        if strategy:
            return optimize(simulator, options, strategy)
        controls = {name: Schedule((0, 10), (0.0,)) for name in simulator.compiled.free_controls}
        return OptimizeResult(simulator.evaluate(simulator.compiled.plan({}, controls)), "")

    monkeypatch.setattr("policyopt.optimize.solve.optimize", stuck_unless_given_a_start)
    comparison = policyopt.compare(problem({"half": held(0.5, start=2), "free": FREE}), tolerance=1e-3)
    assert comparison.results[0].policy == "free"
    assert comparison.results[0].objective == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(("cost", "unranked"), [("c", {"steps", "none"}), ("days_on(hold) / 10", {"steps"})])
def test_a_policy_that_escapes_a_cost_is_not_ranked(cost, unranked):
    steps = {"controls": {"u": {"times": [0, 5, 10], "values": [0.25, 0.75]}}}
    comparison = policyopt.compare(problem({"steps": steps, "chosen": CHOSEN}, costs=COSTS | {"effort": cost}))
    assert comparison.results[0].policy == "chosen"
    assert comparison.result("steps").objective < comparison.results[0].objective
    assert {own.policy for own in comparison.standings if own.rank is None} == unranked
    assert all("costs.effort names" in prices(comparison)[name].withheld for name in ("steps", "chosen"))
    assert "steps is not charged effort" in policyopt.describe(comparison)


@pytest.mark.parametrize(("aftermath", "switches"), [(0, 4), (5, 5)])
def test_measures_and_controls_are_counted_alike(aftermath, switches):
    measures = {
        "mild": {"start": 1, "duration": 4, "set": {"u": 0.25}},
        "doubled": {"start": 3, "duration": 2, "scale": {"u": 2}},
        "idle": {"start": 6, "duration": 1, "set": {"u": 0}},
        "late": {"start": 8, "every": 1, "duration": 1, "set": {"u": 1}},
        "overruled": {"start": 8.5, "duration": 1, "set": {"u": 0.1}, "priority": -1},
    }
    controls = {"u": {"times": [0, 1, 3, 5, 8, 9, 10], "values": [0, 0.25, 0.5, 0, 1, 1]}}
    both = problem({"a": {"measures": measures}, "b": {"controls": controls}}, aftermath=aftermath)
    for policy in "ab":
        burden = burden_of(policyopt.simulate(both, policy=policy))
        assert (sum(end - start for start, end in burden.spells), burden.switches) == (6, switches)


def test_a_delay_model_prices_levers_but_not_isolation():
    isolate = {"start": 5, "duration": 10, "isolate": {"from": "S", "to": "Q", "amount": "0.3 * N0"}}
    policies = {"isolate": {"measures": {"away": isolate}}, "distance": held(0.3, start=5, duration=10)}
    costs = {"infections": "integral(infection) / N0", "effort": "0.01 * integral(u^2)"}
    stated = problem(policies, model={"use": "delay_sir"}, costs=costs, horizon=30)
    comparison = policyopt.compare(stated, tolerance=1e-2)
    assert "isolation" in prices(comparison)["isolate"].withheld
    assert prices(comparison)["distance"].excess > 0
    assert [standings(comparison)[name].days_under_measures for name in policies] == [10, 10]
    assert len(policyopt.plot(comparison).axes) == 3


@pytest.mark.parametrize("count", [2, 9])
def test_seven_policies_fit_in_80_columns(count):
    policies = {f"lockdown_no_{n}": held(n / 7) for n in range(1, 7)}
    costs = {f"spending_{n}": "1234.5 * final(X) + days_on(hold)" for n in range(count)}
    stated = problem(policies, costs=costs, constraints={"effort": "integral(u) <= 9"})
    lines = policyopt.describe(policyopt.compare(stated)).split("peak:")[0].splitlines()
    assert max(map(len, lines)) <= 80
    assert all(any(name in line for line in lines) for name in (*policies, *costs))


@pytest.mark.parametrize(
    ("options", "status", "failures"),
    [
        ([], 0, ["broken"]),
        (["--policy", "broken"], 4, ["broken"]),
        (["--policy", "weak"], 3, []),
    ],
)
def test_a_failure_is_reported_and_the_rest_go_on(options, status, failures, tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    policies = {"broken": held("sqrt(5 - t)"), "weak": held(0.1), "strong": held(0.5)}
    policyopt.save(problem(policies, constraints={"long": "days_on(hold) * peak(u) >= 4"}), tmp_path / "p.toml")
    with pytest.raises(SystemExit) as ended:
        main(["compare", str(tmp_path / "p.toml"), "--json", "--out", str(tmp_path / "out"), *options])
    answer = json.loads(capfd.readouterr().out)
    assert (ended.value.code, [own["policy"] for own in answer["failures"]]) == (status, failures)
    assert (answer["results"][0]["policy"] == "strong") == (status == 0)
