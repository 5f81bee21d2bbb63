"""Closed forms, at scales and in corners that defeat default tolerances."""

from math import exp, factorial, log, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import lambertw
from scipy.stats import gamma
from simulation.reference.runs import METER, SIR, Outcome, changed

DECAY = {"parameters": {"r": -1}, "compartments": {"I": 1}, "equations": {"I": "r * I"}}


def sir_peak(seed=1e-4):
    return 1 - (1 + log(3 * (1 - seed))) / 3


def sir_peak_time(seed):
    def pace(fall):  # of ln S
        return 0.3 * (seed - (1 - seed) * np.expm1(-fall) - fall / 3)

    top = log(log(3 * (1 - seed)))
    return quad(lambda x: exp(x) / pace(exp(x)), -70, top, epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize(("people", "seed"), [(1, 1e-4), (1, 1e-9), (1e8, 1e-8)])
def test_sir_matches_its_closed_forms(people, seed):
    model = changed(
        SIR,
        parameters={"beta": 0.3 / people, "I0": seed * people},
        compartments={"S": (1 - seed) * people},
    )
    escaped = -lambertw(-3 * (1 - seed) * exp(-3)).real / 3
    outcome = Outcome(model, 800, "peak(I)", "final(S)", "integral(infection)", "peak_time(I)")
    shares = [sir_peak(seed), escaped, 1 - seed - escaped]
    assert outcome.totals == pytest.approx([*(people * share for share in shares), sir_peak_time(seed)], rel=1e-8)


def test_the_error_falls_with_rtol():
    errors = [abs(Outcome(SIR, 300, "peak(I)", rtol=r).totals[0] - sir_peak()) for r in (1e-4, 1e-8, 1e-12)]
    assert errors[1] < errors[0] / 100
    assert errors[2] < min(errors[1] / 100, 1e-11)


def test_regrowth_from_almost_nothing():
    outcome = Outcome(DECAY, 200, "lowest(I)", "final(I)", measures={"m": {"start": 100, "set": {"r": 1}}})
    assert outcome.totals == pytest.approx([exp(-100), 1], rel=1e-8, abs=0)


def test_a_long_chain_of_empty_compartments():
    model = {
        "compartments": {f"X{k}": float(k == 0) for k in range(40)},
        "flows": {f"f{k}": f"X{k} -> X{k + 1}: X{k}" for k in range(39)},
    }
    expected = [10.0**k * exp(-10) / factorial(k) for k in (5, 38)]
    assert Outcome(model, 10, "final(X5)", "final(X38)").totals == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_stiff_model():
    model = {
        "compartments": {"A": 1, "B": 0, "C": 0},
        "flows": {"there": "A -> B: 1e5 * A", "back": "B -> A: 2e5 * B", "out": "B -> C: 0.03 * B"},
    }
    exact = expm(100 * np.array([[-1e5, 2e5], [1e5, -2e5 - 0.03]]))[:, 0]
    assert Outcome(model, 100, "final(A)", "final(B)").totals == pytest.approx(exact, rel=1e-8)


def test_a_rate_that_is_only_round_off_does_not_stall():
    model = changed(SIR, compartments={"Z": 0}, equations={"Z": "1 - S - I - R"})
    assert Outcome(model, 300, "final(Z)").totals == pytest.approx([0], abs=1e-12)


def test_totals_that_vary_faster_than_the_model():
    outcome = Outcome(METER, 1000, "integral(sin(t)^2)", "peak(t * sin(t) / (1 + t))", "integral(sin(t))")
    assert outcome.totals[:2] == pytest.approx([500 - np.sin(2000) / 4, 1 - 1 / (1 + 316.5 * pi)], rel=1e-9)
    assert list(outcome.run.sizes.values())[2] == pytest.approx(2000 / pi, rel=0.05)


def test_a_brief_overflow_is_integrated():
    cap = 1 - 1e-6
    half = np.arccos(cap)
    outcome = Outcome(METER, 3, f"integral(max(sin(t) - {cap}, 0))", f"integral(where(sin(t) > {cap}, 1, 0))")
    assert outcome.totals == pytest.approx([2 * (np.sin(half) - cap * half), 2 * half], rel=1e-7, abs=0)


@pytest.mark.parametrize("margin", [1e-7, -1e-7])
def test_a_threshold_next_to_a_peak(margin):
    measure = {"when": f"I >= {sir_peak() * (1 - margin)}", "duration": 5, "set": {"u": 0.1}}
    outcome = Outcome(SIR, 200, measures={"m": measure})
    assert len(outcome.run.switches) == (margin > 0)
    assert outcome.codes == ["grazing"]


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_clear_crossing_or_miss_is_no_graze(share):
    measure = {"when": f"I >= {sir_peak() * share}", "duration": 50, "set": {"u": 0.1}}
    assert Outcome(SIR, 200, measures={"m": measure}).codes == []


def test_a_graze_at_a_corner():
    measures = {
        "up": {"duration": 5, "set": {"u": 1}},
        "down": {"start": 5, "duration": 2, "set": {"u": -1}},
        "alarm": {"when": "X >= 5.001", "set": {"v": 1}},
    }
    assert Outcome(METER, 10, measures=measures).codes == ["grazing"]


def test_a_stock_runs_out_as_a_control_changes():
    model = {
        "parameters": {"u": 0},
        "compartments": {"V": 0.7, "W": 0},
        "flows": {"doses": "V -> W: where(V > 0, u, 0)"},
    }
    controls = {"u": {"times": [0, 7, 14], "values": [0.1, 0.2]}}
    assert Outcome(model, 20, "final(W)", "peak_time(W)", controls=controls).totals == pytest.approx([0.7, 7])


def test_a_branch_with_no_value_beyond_its_edge():
    model = changed(METER, equations={"X": "sqrt(max(2 - t, 0)) + where(t > 3, sqrt(t - 3), 0)"})
    assert Outcome(model, 4, "final(X)").totals == pytest.approx([(2 * sqrt(8) + 2) / 3], rel=1e-8)


@pytest.mark.parametrize("power", [0.5, 0.9])
def test_a_compartment_that_empties_in_finite_time(power):
    outcome = Outcome(changed(METER, flows={"f": f"S -> Q: S^{power}"}), 40, "final(Q)", "integral(S)")
    assert outcome.totals == pytest.approx([100, 100 ** (2 - power) / (2 - power)], rel=1e-9)


def test_many_control_pieces():
    values = np.random.default_rng(1).uniform(-1, 1, 400)
    controls = {"r": {"times": list(np.linspace(0, 100, 401)), "values": list(values)}}
    outcome = Outcome(DECAY, 100, "final(I)", "peak(I)", "changes(r)", controls=controls)
    logs = np.cumsum(values) / 4
    assert outcome.totals == pytest.approx([exp(logs[-1]), exp(logs.max()), 400], rel=1e-9)


def test_the_trajectory():
    model = changed(SIR, parameters={"gamma": "0.1 + t / 1e4"}, definitions={"N": "S + I + R"})
    measures = {"m": {"start": 10.5, "duration": 20, "set": {"u": 0.5}}}
    outcome = Outcome(model, 150, "peak(2 * I)", "peak_time(2 * I)", "final(I)", measures=measures)
    times, series = outcome.trajectory.times, outcome.trajectory.series
    assert set(series) == {"S", "I", "R", "N", "infection", "recovery", "u", "gamma", "2 * I"}
    assert len(times) > 400
    assert np.diff(times).min() >= 0
    assert set(range(151)) <= set(times)
    assert (outcome.at("u", 10.5), outcome.at("u", 30.5), outcome.at("u", 20)) == ([0, 0.5], [0.5, 0], [0.5])
    assert outcome.at("2 * I", outcome.totals[1]) == pytest.approx([outcome.totals[0]], rel=1e-12)
    assert series["N"] == pytest.approx(1, rel=1e-12)
    assert list(outcome.run.sizes.values())[2] == pytest.approx(outcome.totals[0] / 2)


def stages(count):
    flows = {f"f{n}": f"X{n} -> X{n + 1}: {count / 10} * X{n}" for n in range(count)}
    waiting = " + ".join(f"X{n}" for n in range(count))
    compartments = {f"X{n}": int(n == 0) for n in range(count + 1)}
    return {"compartments": compartments, "flows": flows, "definitions": {"waiting": waiting}}


def test_a_long_chain_that_outgrows_its_room_follows_the_erlang_law(monkeypatch):
    monkeypatch.setattr("policyopt.simulation.reference.sampling._ROOM", 0)
    found, law = (
        Outcome(stages(250), 12, "integral(waiting)", "peak_time(f249)", stop_when="t >= 11"),
        gamma(250, 0, 0.04),
    )
    assert found.totals == pytest.approx([quad(law.sf, 0, 11)[0], 249 / 25], rel=1e-8)
    assert len(found.trajectory.times) > 350
    assert found.trajectory["waiting"] == pytest.approx(law.sf(found.trajectory.times), rel=1e-8)


def test_a_large_stiff_model():
    model = changed(stages(100), compartments={"Y": 0}, flows={"in": "X100 -> Y: 1e5 * X100"})
    assert Outcome(model, 12, "final(X100)").totals == pytest.approx([gamma(100, 0, 0.1).pdf(12) / 1e5], rel=1e-4)
