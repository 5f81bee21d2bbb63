"""Optimal controls against closed forms and invariants, and the operations on schedules that refine them."""

from itertools import pairwise

import numpy as np
import pytest
from epidemics import arrival, codes, free, peak, sir

import policyopt
from policyopt.optimize import schedules
from policyopt.optimize.local import refinement
from policyopt.problem.compiled.plan import Schedule
from policyopt.results.warnings import Code

CAP = {"beds": "peak(I) <= 0.05 * N"}
QUADRATIC = {"infections": "integral(infection) / N", "economy": "0.02 * integral(u^2)"}


@pytest.mark.parametrize(("population", "seed"), [(1, 1e-3), (1, 1e-9), (1e8, 1e-6)])
def test_least_restriction_under_a_cap_has_its_closed_form_at_any_scale(population, seed):
    """The least integral of u is (uncontrolled peak - cap) / (gamma * cap).

    The peak that would follow with no control falls at the rate gamma * u * I. It must fall to the cap, and I <= cap.
    """
    parameters = {"N": population, "I0": seed * population}
    problem = sir(free(), parameters=parameters, costs={"effort": "integral(u)"}, constraints=CAP)
    assert policyopt.solve(problem).objective == pytest.approx((peak(3, 1 - seed, seed) - 0.05) / 0.005, rel=1e-4)


def test_minimum_time_rides_the_cap():
    """Do nothing until I reaches the cap, and then hold it there, so that S falls by gamma * cap = 0.005 a day."""
    problem = sir(free(), horizon=1000, stop_when="S <= 0.34", costs={"time": "final(t)"}, constraints=CAP)
    time, s = arrival(0.3, 0.1, 1e-4, 0.05)
    result = policyopt.solve(problem)
    assert result.objective == pytest.approx(time + (s - 0.34) / 0.005, rel=1e-4)
    assert result.controls["u"].times[-1] == pytest.approx(result.end, rel=1e-5)


def test_bryson_denham_with_end_conditions_of_zero():
    """The optimum is 4 / (9 l) for a wall at l <= 1/6: Bryson and Ho, Applied Optimal Control (1975)."""
    problem = policyopt.load(
        {
            "horizon": 1,
            "model": {"parameters": {"a": 0}, "compartments": {"x": 0, "v": 1}, "equations": {"x": "v", "v": "a"}},
            "costs": {"energy": "integral(a^2) / 2"},
            "constraints": {"wall": "peak(x) <= 1 / 9", "home": "final(x) >= 0", "speed": "final(v) <= -1"},
            "policies": {"free": {"controls": {"a": {"min": -20, "max": 20}}}},
        }
    )
    assert policyopt.solve(problem).objective == pytest.approx(4, rel=1e-4)


def test_the_error_of_a_step_grid_falls_with_its_square():
    """The Riccati equation -P' = 1 - P^2, P(1) = 0, gives the optimum tanh(1). Half the step leaves 1/4 of the loss."""
    errors = []
    for step in (0.1, 0.05, 0.025):
        problem = policyopt.load(
            {
                "horizon": 1,
                "model": {"parameters": {"a": 0}, "compartments": {"x": 1}, "equations": {"x": "a"}},
                "costs": {"regulator": "integral(x^2 + a^2)"},
                "policies": {"free": {"controls": {"a": {"min": -2, "max": 2, "step": step}}}},
            }
        )
        errors.append(policyopt.solve(problem, tolerance=1e-7).objective - np.tanh(1))
    assert [a / b for a, b in pairwise(errors)] == pytest.approx([4, 4], rel=0.01)


def test_a_control_keeps_to_its_start_and_its_steps_and_the_cap_holds_between_them():
    """The times are the control's start, the multiples of its step and the horizon. The cap of 0.05 binds."""
    result = policyopt.solve(sir(free(step=14, start=10), costs=QUADRATIC, constraints=CAP))
    assert result.controls["u"].times == [10, *range(14, 300, 14), 300]
    assert result.constraints["beds"].value == pytest.approx(0.05, rel=1e-5)
    assert result.constraints["beds"].met


def test_a_jump_in_a_rate_is_the_same_as_a_history_or_a_where():
    """Two ways to write one problem have one optimum."""
    history, formula = {"times": [0, 80.5], "values": [0.25, 0.4]}, "where(t < 80.5, 0.25, 0.4)"
    first, second = (
        policyopt.solve(sir(free(), parameters={"beta": beta}, costs=QUADRATIC, constraints=CAP)).objective
        for beta in (history, formula)
    )
    assert first == pytest.approx(second, rel=1e-4)


def test_a_steep_penalty_on_overflow_approaches_the_cap_from_below():
    """The capped optimum pays no penalty, so it is an upper bound. The 0.5% below it is a margin, and not derived."""
    capped = policyopt.solve(sir(free(step=15), costs=QUADRATIC, constraints=CAP))
    penalised = policyopt.solve(sir(free(step=15), costs=QUADRATIC | {"overflow": "30 * integral(max(I - 0.05, 0))"}))
    assert penalised.status == "solved"
    assert 0.995 * capped.objective < penalised.objective <= capped.objective * (1 + 1e-4)


def test_a_flow_at_a_fixed_rate_is_not_allowed_to_overdraw_its_source():
    """Vaccination is free, so it runs at its upper bound until S is 0."""
    problem = sir(
        {"controls": {"v": {"min": 0, "max": 0.02}}},
        parameters={"v": 0},
        flows={"vaccination": "S -> R: v"},
        costs={"infections": "integral(infection)"},
        outputs={"least": "lowest(S)"},
    )
    result = policyopt.solve(problem)
    assert result.status == "solved"
    assert result.outputs["least"] == pytest.approx(0, abs=1e-3)
    assert result.controls["v"].values[0] == 0.02


def test_a_decision_beside_a_control_does_at_least_as_well_as_any_fixed_value():
    """Fixing a decision shrinks the feasible set, so it cannot lower the optimum."""
    policy = free(max=0.3, step=30) | {
        "choose": {"day": [0, 100]},
        "measures": {"closure": {"start": "day", "duration": 20, "set": {"u": 0.7}}},
    }
    problem = sir(policy, horizon=180, aftermath=300, costs=QUADRATIC | {"height": "2 * peak(I)"})
    best = policyopt.solve(problem)
    for day in (best.decisions["day"] - 2, best.decisions["day"] + 2, 90):
        assert best.objective <= policyopt.solve(problem, set={"day": day}).objective * (1 + 1e-6)


def test_a_decision_may_be_a_controls_bound():
    """Of the options, 0.2 cannot keep the cap: R0 = 2.4 peaks at 0.22. With 0.4, R0 = 1.8 peaks at 0.12.

    0.7 costs 0.3 more than 0.4, which is about all the infections above herd immunity (0.94 - 0.67) that it could save.
    """
    policy = free(max="most", step=50) | {"choose": {"most": {"options": [0.2, 0.4, 0.7]}}}
    problem = sir(policy, costs=QUADRATIC | {"powers": "most"}, constraints={"beds": "peak(I) <= 0.15"})
    result = policyopt.solve(problem)
    assert result.decisions == {"most": 0.4}
    assert max(result.controls["u"].values) <= 0.4


def test_reaching_the_limit_on_pieces_gives_a_warning(monkeypatch):
    monkeypatch.setattr(refinement, "MAX_PIECES", 120)
    result = policyopt.solve(sir(free(), costs=QUADRATIC, constraints=CAP), tolerance=1e-6)
    assert result.status == "solved"
    assert Code.MESH_CAP in codes(result)


def test_sharpening_finds_the_jump_inside_a_piece_and_keeps_the_integral():
    """A piece at 0.25 between 0 and 1 has the integral of 1 over its last quarter, from 2.75."""
    blurred = Schedule((0, 1, 2, 3, 4, 5), (0, 0, 0.25, 1, 1))
    assert schedules.sharpened(blurred, 1) == Schedule((0, 1, 2.75, 4, 5), (0, 0, 1, 1))


def test_a_steady_slope_has_no_jumps():
    """Each change equals its neighbours, so none stands out."""
    slope = schedules.schedule(np.arange(11), np.linspace(0, 1, 10))
    assert schedules.jumps(slope, 1) == []
    assert schedules.sharpened(slope, 1) == slope


def test_a_cap_on_the_control_itself_is_met_within_the_tolerance():
    """With a * x capped at 1, x can grow by 1 a day and no more, so it ends at 3."""
    problem = policyopt.load(
        {
            "horizon": 2,
            "model": {"parameters": {"a": 0}, "compartments": {"x": 1}, "equations": {"x": "a * x"}},
            "costs": {"shortfall": "-final(x)"},
            "constraints": {"supply": "peak(a * x) <= 1"},
            "policies": {"free": {"controls": {"a": {"min": 0, "max": 2}}}},
        }
    )
    assert policyopt.solve(problem, tolerance=1e-3).objective == pytest.approx(-3, rel=1e-3)


def test_where_doing_nothing_is_best_no_second_optimum_is_claimed():
    """A day of full effort costs 0.7, against at most 1 for all the infections, of which it saves a few in 100."""
    result = policyopt.solve(sir(free(), costs={"infections": "integral(infection)", "effort": "integral(u)"}))
    assert set(result.controls["u"].values) == {0}
    assert Code.LOCAL_OPTIMA not in codes(result)
