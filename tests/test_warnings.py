"""Every warning code is raised by the source and asserted by a test.

The codes that no other file tests in full are provoked here, on problems so small that what each warning should say
is known in closed form.
"""

import math
import re
from pathlib import Path

import pytest
from epidemics import peak, sir

import policyopt
from policyopt.optimize.strategies import evolution
from policyopt.optimize.uncertainty.sampling import Use, draw_samples
from policyopt.results.warnings import Code

TESTS = Path(__file__).parent
SOURCE = Path(policyopt.__file__).parent

STEADY = {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}}


def meter(policy=STEADY, cost=None, rate="u", **keys):
    """X grows from 0 for one day, by default at the rate of the lever u."""
    model = {"parameters": {"u": 0, "r": 0.5}, "compartments": {"X": 0}, "equations": {"X": rate}}
    costs = {"c": cost} if cost else {}
    return policyopt.load({"horizon": 1, "model": model, "costs": costs, "policies": {"p": policy}, **keys})


def data_of(answer, code):
    """The data of each of an answer's warnings with this code. It is None where a warning states no facts."""
    return [notice.data for notice in answer.warnings if notice.code == code]


def matches_in(folder, pattern):
    """What a regular expression finds in a folder's Python files."""
    texts = (path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
    return {match for text in texts for match in re.findall(pattern, text, re.MULTILINE)}


def test_every_code_is_raised_in_the_source():
    """A code counts where it is passed or assigned. Comparing with it, or listing it in a set, raises nothing."""
    raised = matches_in(SOURCE, r"(?:code ?= ?|add_note\(|code, \w+ = )Code\.([A-Z_]+)")
    assert set(Code.__members__) - raised == set()


def test_every_code_is_asserted_by_a_test():
    """A code counts on a line that neither denies it nor builds a notice by hand. It may be a test's parameter."""
    lines = matches_in(TESTS, r"^(?!.*(?: not in |Notice\(|== \[\]$)).*Code\..*$")
    asserted = set(re.findall(r"Code\.([A-Z_]+)", "\n".join(lines)))
    assert set(Code.__members__) - asserted == set()


def test_a_problem_without_costs_gets_any_plan_that_meets_its_constraints():
    constraints = {"enough": "final(X) >= 0.5"}
    result = policyopt.solve(meter(constraints=constraints))
    assert (result.status, data_of(result, Code.NO_COSTS)) == ("solved", [None])
    assert data_of(policyopt.solve(meter(cost="final(X)", constraints=constraints)), Code.NO_COSTS) == []


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (-0.5, [{"decision": "a", "side": "lower", "bound": 0}]),
        (0.5, []),
        (1.5, [{"decision": "a", "side": "upper", "bound": 1}]),
    ],
)
def test_a_decision_is_at_a_bound_when_its_free_optimum_lies_outside_its_range(target, expected):
    """final(X) = a, so the cost is least at the point of [0, 1] that is nearest to the target."""
    assert data_of(policyopt.solve(meter(cost=f"1 + (final(X) - {target})^2")), Code.AT_BOUND) == expected


def test_an_epidemic_that_is_held_back_until_the_horizon_rebounds():
    """With u = 1 nobody is infected for 10 days, so S stays put and I falls by exp(-1). Then it runs free.

    The warning reads the peak off the integrator's steps, and so gives it roughly.
    """
    policy = {"measures": {"lockdown": {"set": {"u": 1}}}}
    (data,) = data_of(policyopt.simulate(sir(policy, horizon=10)), Code.REBOUND)
    assert data["peak"] == pytest.approx(peak(3, 1 - 1e-4, 1e-4 / math.e), rel=1e-2)
    whole_run = policyopt.simulate(sir(policy, horizon=10, aftermath=300, outputs={"day": "peak_time(I)"}))
    assert data["time"] == pytest.approx(whole_run.outputs["day"], rel=0.1)
    assert data_of(whole_run, Code.REBOUND) == []


def test_a_best_cost_that_one_search_alone_reached_is_doubted(monkeypatch):
    """The cost is 0.75 in the last 1e-5 of the range. Only the scan may reach that, and all other searches end at 1."""
    monkeypatch.setattr(evolution, "_ON_FACES", -0.3)
    monkeypatch.setattr(evolution, "_SPREAD", 0.01)
    policy = {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}}
    result = policyopt.solve(meter(policy, "1 + (a - 0.5)^2 - where(a > 0.99999, 0.5, 0) + 0 * final(X)"))
    assert result.objective == pytest.approx(0.75, rel=1e-3)
    assert data_of(result, Code.LOCAL_OPTIMA) == [{"objectives": [pytest.approx(1)]}]
    assert data_of(policyopt.solve(meter(policy, "1 + (final(X) - 0.4)^2")), Code.LOCAL_OPTIMA) == []


@pytest.mark.parametrize(("least", "status", "expected"), [(1.5, "infeasible", [None]), (0.5, "solved", [])])
def test_a_range_is_overdrawn_if_all_of_it_isolates_more_than_there_are(least, status, expected):
    """The population is 1."""
    measure = {"duration": 1, "isolate": {"from": "S", "to": "Q", "amount": "k"}}
    policy = {"choose": {"k": [least, 2]}, "measures": {"shelter": measure}}
    result = policyopt.solve(sir(policy, horizon=2, compartments={"Q": 0}, costs={"effort": "1 + k"}))
    assert (result.status, data_of(result, Code.OVERDRAWN)) == (status, expected)


def test_a_threshold_is_sensitive_where_one_percent_less_costs_a_round():
    """X = t reaches 1, so the best threshold is just above 1, at a cost of 1. At 1% less it is 1 + 0.01 + 0.5."""
    policy = {"choose": {"on": [0.5, 2]}, "measures": {"alarm": {"when": "X >= on", "set": {"u": 1}}}}

    def solve_with_target(target):
        return policyopt.solve(meter(policy, f"1 + abs(on - {target}) + 0.5 * rounds(alarm)", rate="1 + u"))

    expected = {"decision": "on", "direction": "lower", "rise": pytest.approx(0.51, rel=1e-3)}
    assert data_of(solve_with_target(1), Code.SENSITIVE) == [expected]
    assert data_of(solve_with_target(1.2), Code.SENSITIVE) == []


def test_a_model_too_stiff_for_an_explicit_integrator_fails_its_check():
    """An explicit step is stable only up to about 3 / rate, so a rate of 1e9 needs some 3e8 steps for the day."""

    def relaxing(rate):
        return policyopt.simulate(meter({}, "final(X)", rate=f"{rate} * (1 + t - X)"))

    stiff = relaxing(1e9)
    assert (stiff.status, data_of(stiff, Code.CHECK_FAILED)) == ("failed", [{"gap": 1}])
    assert data_of(relaxing(10), Code.CHECK_FAILED) == []


def test_a_chance_above_the_allowed_one_is_broken_or_unclear_by_its_sampling_error():
    """final(X) = r is uniform on [0, 1], so the cap breaks with a chance of 1/2.

    In 100 samples the standard error is 0.05, so the 95% interval reaches 0.1 each way.
    """

    def solve_allowing(share):
        uncertainty = {"parameters": {"r": [0, 1]}, "probability": 1 - share, "fresh_samples": 100}
        constraints = {"cap": "final(X) <= 0.5"}
        return policyopt.solve(meter({}, "final(X)", rate="r", constraints=constraints, uncertainty=uncertainty))

    chance = solve_allowing(0.5).risk.constraints["cap"].chance
    assert chance == pytest.approx(0.5, abs=0.15)
    data = {"constraint": "cap", "chance": chance}
    for excess, broken, unclear in ((0.15, [data], []), (0.05, [], [data]), (-0.05, [], [])):
        result = solve_allowing(chance - excess)
        assert data_of(result, Code.CHANCE_BROKEN) == broken
        assert data_of(result, Code.CHANCE_UNCLEAR) == unclear


@pytest.mark.parametrize(("step", "expected"), [({}, [{"control": "u"}]), ({"step": 0.5}, [])])
def test_under_uncertainty_a_control_without_a_step_is_coarse(step, expected):
    policy = {"controls": {"u": {"min": 0, "max": 1, **step}}}
    problem = meter(policy, "1 + integral((u - r)^2)", uncertainty={"table": {"r": [0.25, 0.75]}})
    assert data_of(policyopt.solve(problem), Code.COARSE_SCHEDULE) == expected


@pytest.mark.parametrize(("rates", "expected"), [([-2, -1, 1], [{"name": "r", "count": 2}]), ([0, 1, 2], [])])
def test_the_samples_in_which_a_positive_parameter_is_negative_are_counted(rates, expected):
    problem = meter({}, "final(X)", rate="r^2", uncertainty={"table": {"r": rates}})
    assert data_of(policyopt.solve(problem), Code.NEGATIVE_SAMPLES) == expected


@pytest.mark.parametrize(("rows", "expected"), [(39, [None]), (40, [])])
def test_a_table_of_fewer_than_40_rows_is_short(rows, expected):
    """The limit is that of docs/uncertainty.md."""
    problem = meter({}, "final(X)", rate="r", uncertainty={"table": {"r": list(range(1, rows + 1))}})
    assert data_of(policyopt.solve(problem), Code.SHORT_TABLE) == expected


@pytest.mark.parametrize(("highest", "expected"), [(2, [{"count": 1}]), (0.75, [])])
def test_a_sample_whose_run_blows_up_is_unrunnable(highest, expected):
    """X' = r (1 + X)^2 gives X = r t / (1 - r t), which is infinite within the day if r > 1."""
    problem = meter({}, "final(X)", rate="r * (1 + X)^2", uncertainty={"table": {"r": [0.25, 0.5, highest]}})
    assert data_of(policyopt.solve(problem), Code.UNRUNNABLE) == expected


@pytest.mark.parametrize(("limit", "status", "expected"), [(0.47, "infeasible", [None]), (0.499, "solved", [])])
def test_the_safest_plan_is_flagged_if_too_few_fresh_samples_show_what_the_search_found(limit, status, expected):
    """final(X) = r (1 - a / 2), with r uniform on [0, 1]. Even a = 1 breaks the cap with a chance of 1 - 2 limit.

    That is 0.06, where 0.02 is allowed; yet 20 fresh samples show no break in 29% of seeds.
    """
    uncertainty = {"parameters": {"r": [0, 1]}, "probability": 0.98, "samples": 5, "fresh_samples": 20}
    constraints = {"cap": f"final(X) <= {limit}"}
    problem = meter(cost="1 + a", rate="r * (1 - u / 2)", constraints=constraints, uncertainty=uncertainty)
    highest = (max(sample["r"] for sample in draw_samples(problem, Use.REPORTING, 20, n).samples) for n in range(50))
    result = policyopt.solve(problem, seed=next(seed for seed, rate in enumerate(highest) if rate < 0.9))
    assert (result.status, data_of(result, Code.SAFEST_FOUND)) == (status, expected)
