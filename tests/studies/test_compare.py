"""Ranking policies, and the price of their simplicity."""

import csv
import json

import pytest

import policyopt
from policyopt.cli import main
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.selection import optimize
from policyopt.problem.compiled.plan import Schedule
from policyopt.studies.compare.time_under_measures import time_under_measures

# X gathers what u misses of t / 10, so a free-form u costs only the 1 that is added. Holding u at c costs
# 10 * (1 / 12 + (c - 1 / 2)^2) more.
MODEL = {"parameters": {"u": 0}, "compartments": {"I": 1, "X": 0}, "equations": {"I": "-I / 5", "X": "(u - t / 10)^2"}}
COSTS = {"missed": "final(X)", "fixed": 1}
FREE = {"controls": {"u": {"min": 0, "max": 1}}}
CHOSEN = {"choose": {"c": [0, 1]}, "measures": {"hold": {"set": {"u": "c"}}}}


def constant(value, **timing):
    return {"measures": {"hold": {"set": {"u": value}, **timing}}}


def problem(policies, **keys):
    return policyopt.load({"horizon": 10, "model": MODEL, "costs": COSTS, "policies": policies} | keys)


def standings(comparison):
    return {standing.policy: standing for standing in comparison.standings}


def prices(comparison):
    return {standing.policy: standing.price_of_simplicity for standing in comparison.standings}


@pytest.fixture(scope="module")
def ranked():
    policies = {"full": constant(1), "chosen": CHOSEN, "free": FREE, "low": constant(0.2)}
    return policyopt.compare(problem(policies, constraints={"effort": "integral(u) <= 9"}), tolerance=1e-3)


def test_ranks_and_prices_match_the_closed_form(ranked):
    """By the formula above, c = 1 / 2 costs 5 / 6 more and c = 0.2 a further 0.9. At c = 1 the effort is 10."""
    assert [(standing.policy, standing.rank) for standing in ranked.standings] == [
        ("free", 1),
        ("chosen", 2),
        ("low", 3),
        ("none", 4),
        ("full", None),
    ]
    price_of = prices(ranked)
    assert [price_of[name].excess for name in ("free", "chosen", "low")] == pytest.approx(
        [0, 5 / 6, 5 / 6 + 0.9], abs=3e-3
    )
    assert (price_of["chosen"].free_form, ranked.free_forms) == ("free", [])
    assert price_of["full"].withheld == "it breaks a constraint"
    assert standings(ranked)["free"].switch_count is None


def test_jobs_change_nothing(ranked):
    assert policyopt.compare(ranked.results[0].problem, tolerance=1e-3, jobs=2).to_dict() == ranked.to_dict()


def test_a_saved_comparison_loads_again(ranked, tmp_path):
    policyopt.save(ranked, tmp_path)
    loaded = policyopt.load_result(tmp_path)
    assert loaded.to_dict() == ranked.to_dict()
    assert len(policyopt.plot(loaded).axes) == 5  # the figure's layout, as a regression value
    for name in ("comparison.csv", "trajectories.csv"):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert list(dict.fromkeys(row["policy"] for row in rows)) == [result.policy for result in ranked.results]


def test_a_counterpart_is_built_once_for_the_families_own_range():
    """Capped at 1 / 2, u misses the integral of (t / 10 - 1 / 2)^2 from 5 to 10, which is 5 / 12."""
    narrow = {"controls": {"u": {"min": 0, "max": 0.1}}}
    policies = {"narrow": narrow, "early": constant(0.5), "late": constant(0.5, start=2.5)}
    comparison = policyopt.compare(problem(policies), policy=["early", "late"], tolerance=1e-3)
    (built,) = comparison.free_forms
    assert built.objective == pytest.approx(1 + 5 / 12, rel=2e-3)
    assert {prices(comparison)[name].free_form for name in ("early", "late")} == {built.policy}


def test_a_familys_budget_binds_its_counterpart_but_its_shape_does_not():
    """Following t / 10 would spend 5, so the budget of 2 binds."""
    limits = {"budget": "integral(u) <= 2", "shape": "c <= 0.9"}
    comparison = policyopt.compare(problem({"free": FREE, "a": CHOSEN | {"constraints": limits}}), policy="a")
    (built,) = comparison.free_forms
    assert list(built.constraints) == ["budget"]
    assert built.constraints["budget"].value == pytest.approx(2, rel=1e-3)


def test_a_beaten_free_form_starts_again_from_the_family(monkeypatch):
    """The free-form optimum costs only the fixed 1."""

    def stuck_unless_given_a_start(simulator, options, strategy):
        if strategy:
            return optimize(simulator, options, strategy)
        controls = {name: Schedule((0, 10), (0.0,)) for name in simulator.compiled.free_controls}
        return OptimizeResult(simulator.evaluate(simulator.compiled.plan({}, controls)), "")

    monkeypatch.setattr("policyopt.optimize.solve.optimize", stuck_unless_given_a_start)
    comparison = policyopt.compare(problem({"half": constant(0.5, start=2), "free": FREE}), tolerance=1e-3)
    assert comparison.results[0].policy == "free"
    assert comparison.results[0].objective == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(("cost", "unranked"), [("c", {"steps", "none"}), ("days_on(hold) / 10", {"steps"})])
def test_a_policy_that_escapes_a_cost_is_not_ranked(cost, unranked):
    steps = {"controls": {"u": {"times": [0, 5, 10], "values": [0.25, 0.75]}}}
    comparison = policyopt.compare(problem({"steps": steps, "chosen": CHOSEN}, costs=COSTS | {"effort": cost}))
    assert comparison.results[0].policy == "chosen"
    assert comparison.result("steps").objective < comparison.results[0].objective
    assert {standing.policy for standing in comparison.standings if standing.rank is None} == unranked
    assert all("costs.effort names" in prices(comparison)[name].withheld for name in ("steps", "chosen"))
    assert "steps is not charged effort" in policyopt.describe(comparison)


@pytest.mark.parametrize(("aftermath", "switches"), [(0, 4), (5, 5)])
def test_measures_and_controls_are_counted_alike(aftermath, switches):
    """u is off 0 from 1 to 5 and from 8 to 10. It changes at 1, 3, 5 and 8, and at 10 if the run goes on."""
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
        assert time_under_measures(policyopt.simulate(both, policy=policy)) == (6, switches)


def test_a_delay_model_prices_levers_but_not_isolation():
    """Each measure is given a duration of 10."""
    isolate = {"start": 5, "duration": 10, "isolate": {"from": "S", "to": "Q", "amount": "0.3 * N0"}}
    policies = {"isolate": {"measures": {"away": isolate}}, "distance": constant(0.3, start=5, duration=10)}
    costs = {"infections": "integral(infection) / N0", "effort": "0.01 * integral(u^2)"}
    compared = problem(policies, model={"use": "delay_sir"}, costs=costs, horizon=30)
    comparison = policyopt.compare(compared, tolerance=1e-2)
    assert "isolation" in prices(comparison)["isolate"].withheld
    assert prices(comparison)["distance"].excess > 0
    assert [standings(comparison)[name].days_under_measures for name in policies] == [10, 10]
    assert len(policyopt.plot(comparison).axes) == 3  # the figure's layout, as a regression value


@pytest.mark.parametrize("count", [2, 9])
def test_seven_policies_fit_in_80_columns(count):
    policies = {f"lockdown_no_{n}": constant(n / 7) for n in range(1, 7)}
    costs = {f"spending_{n}": "1234.5 * final(X) + days_on(hold)" for n in range(count)}
    compared = problem(policies, costs=costs, constraints={"effort": "integral(u) <= 9"})
    lines = policyopt.describe(policyopt.compare(compared)).split("peak:")[0].splitlines()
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
    """Only `strong` meets the constraint, with 10 * 0.5. The exit codes are 3 for infeasible and 4 for failed."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    policies = {"broken": constant("sqrt(5 - t)"), "weak": constant(0.1), "strong": constant(0.5)}
    policyopt.save(problem(policies, constraints={"long": "days_on(hold) * peak(u) >= 4"}), tmp_path / "p.toml")
    with pytest.raises(SystemExit) as ended:
        main(["compare", str(tmp_path / "p.toml"), "--json", "--out", str(tmp_path / "out"), *options])
    answer = json.loads(capfd.readouterr().out)
    assert (ended.value.code, [failure["policy"] for failure in answer["failures"]]) == (status, failures)
    assert (answer["results"][0]["policy"] == "strong") == (status == 0)


BUDGET = {"budget": "integral(u) <= 4"}


def test_a_policy_gets_the_result_and_the_shadow_price_that_solve_gives_it():
    """The budget holds c at B / 10, where the cost has the slope 2 * (c - 1 / 2) = -0.2 in B."""
    budgeted = problem({"chosen": CHOSEN, "free": FREE}, constraints=BUDGET)
    comparison = policyopt.compare(budgeted, tolerance=1e-3)
    assert comparison.result("chosen").constraints["budget"].shadow_price == pytest.approx(-0.2, rel=1e-2)
    for policy in budgeted.policies:
        alone = policyopt.solve(budgeted, policy=policy, tolerance=1e-3)
        assert alone.constraints["budget"].shadow_price is not None
        assert comparison.result(policy).to_dict() == alone.to_dict()


def test_a_counterpart_that_is_built_only_for_pricing_gets_no_shadow_price():
    """Its budget binds, since u = t / 10 would spend 5."""
    (built,) = policyopt.compare(problem({"chosen": CHOSEN}, constraints=BUDGET), tolerance=1e-3).free_forms
    assert built.constraints["budget"].value == pytest.approx(4, rel=1e-3)
    assert built.constraints["budget"].shadow_price is None
