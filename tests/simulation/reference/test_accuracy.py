"""Closed forms, at scales and in corners that defeat default tolerances."""

from math import exp, factorial, log, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import lambertw
from scipy.stats import gamma
from simulation.reference.runs import METER, SIR, Replay, changed

from policyopt.results.warnings import Code

DECAY = {"parameters": {"r": -1}, "compartments": {"I": 1}, "equations": {"I": "r * I"}}


def sir_peak(seed=1e-4):
    """The first integral I + S - ln(S) / R0 of SIR, taken at S = 1 / R0, with R0 = 3."""
    return 1 - (1 + log(3 * (1 - seed))) / 3


def sir_peak_time(seed):
    """The time for S to fall to 1 / R0, by quadrature of that first integral over ln(ln(S0 / S))."""

    def speed(fall):  # of the fall in ln S
        return 0.3 * (seed - (1 - seed) * np.expm1(-fall) - fall / 3)

    top = log(log(3 * (1 - seed)))
    return quad(lambda x: exp(x) / speed(exp(x)), -70, top, epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize(("people", "seed"), [(1, 1e-4), (1, 1e-9), (1e8, 1e-8)])
def test_sir_matches_its_closed_forms(people, seed):
    """The final size solves ln(S / S0) = R0 (S - 1), which Lambert's W inverts."""
    model = changed(
        SIR,
        parameters={"beta": 0.3 / people, "I0": seed * people},
        compartments={"S": (1 - seed) * people},
    )
    escaped = -lambertw(-3 * (1 - seed) * exp(-3)).real / 3
    result = Replay(model, 800, "peak(I)", "final(S)", "integral(infection)", "peak_time(I)")
    shares = [sir_peak(seed), escaped, 1 - seed - escaped]
    assert result.totals == pytest.approx([*(people * share for share in shares), sir_peak_time(seed)], rel=1e-8)


def test_the_error_falls_with_rtol():
    errors = [abs(Replay(SIR, 300, "peak(I)", rtol=r).totals[0] - sir_peak()) for r in (1e-4, 1e-8, 1e-12)]
    assert errors[1] < errors[0] / 100
    assert errors[2] < min(errors[1] / 100, 1e-11)


def test_regrowth_from_almost_nothing():
    """I = exp(-t) up to time 100, and grows back at the same rate."""
    result = Replay(DECAY, 200, "lowest(I)", "final(I)", measures={"m": {"start": 100, "set": {"r": 1}}})
    assert result.totals == pytest.approx([exp(-100), 1], rel=1e-8, abs=0)


def test_a_long_chain_of_empty_compartments():
    """With unit rates, X_k is the Poisson probability of k events by time t."""
    model = {
        "compartments": {f"X{k}": float(k == 0) for k in range(40)},
        "flows": {f"f{k}": f"X{k} -> X{k + 1}: X{k}" for k in range(39)},
    }
    expected = [10.0**k * exp(-10) / factorial(k) for k in (5, 38)]
    assert Replay(model, 10, "final(X5)", "final(X38)").totals == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_stiff_model():
    """The model is linear, so the matrix exponential solves it."""
    model = {
        "compartments": {"A": 1, "B": 0, "C": 0},
        "flows": {"there": "A -> B: 1e5 * A", "back": "B -> A: 2e5 * B", "out": "B -> C: 0.03 * B"},
    }
    exact = expm(100 * np.array([[-1e5, 2e5], [1e5, -2e5 - 0.03]]))[:, 0]
    assert Replay(model, 100, "final(A)", "final(B)").totals == pytest.approx(exact, rel=1e-8)


def test_a_rate_that_is_only_round_off_does_not_stall():
    """S + I + R = 1 is an invariant."""
    model = changed(SIR, compartments={"Z": 0}, equations={"Z": "1 - S - I - R"})
    assert Replay(model, 300, "final(Z)").totals == pytest.approx([0], abs=1e-12)


def test_totals_that_vary_faster_than_the_model():
    """sin² integrates to t / 2 - sin(2t) / 4, the last hump is at t = 316.5 π, and |sin| has the mean 2 / π."""
    result = Replay(METER, 1000, "integral(sin(t)^2)", "peak(t * sin(t) / (1 + t))", "integral(sin(t))")
    assert result.totals[:2] == pytest.approx([500 - np.sin(2000) / 4, 1 - 1 / (1 + 316.5 * pi)], rel=1e-9)
    assert list(result.run.sizes.values())[2] == pytest.approx(2000 / pi, rel=0.05)


def test_a_brief_overflow_is_integrated():
    """sin(t) exceeds the cap within arccos(cap) of π / 2."""
    cap = 1 - 1e-6
    half = np.arccos(cap)
    result = Replay(METER, 3, f"integral(max(sin(t) - {cap}, 0))", f"integral(where(sin(t) > {cap}, 1, 0))")
    assert result.totals == pytest.approx([2 * (np.sin(half) - cap * half), 2 * half], rel=1e-7, abs=0)


@pytest.mark.parametrize("margin", [1e-7, -1e-7])
def test_a_threshold_next_to_a_peak(margin):
    """A level below the closed-form peak is crossed, and one above is not. Both lie within 0.1% of it."""
    measure = {"when": f"I >= {sir_peak() * (1 - margin)}", "duration": 5, "set": {"u": 0.1}}
    result = Replay(SIR, 200, measures={"m": measure})
    assert len(result.run.switches) == (margin > 0)
    assert result.codes == [Code.GRAZING]
    assert result.run.warnings[0].data["time"] == pytest.approx(sir_peak_time(1e-4), abs=0.01)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_clear_crossing_or_miss_is_no_graze(share):
    measure = {"when": f"I >= {sir_peak() * share}", "duration": 50, "set": {"u": 0.1}}
    assert Replay(SIR, 200, measures={"m": measure}).codes == []


def test_a_graze_at_a_kink():
    """X rises to 5 and turns back, 0.02% short of the level."""
    measures = {
        "up": {"duration": 5, "set": {"u": 1}},
        "down": {"start": 5, "duration": 2, "set": {"u": -1}},
        "alarm": {"when": "X >= 5.001", "set": {"v": 1}},
    }
    assert Replay(METER, 10, measures=measures).codes == [Code.GRAZING]


def test_a_stock_runs_out_as_a_control_changes():
    """A stock of 0.7 lasts 7 days at 0.1 a day."""
    model = {
        "parameters": {"u": 0},
        "compartments": {"V": 0.7, "W": 0},
        "flows": {"doses": "V -> W: where(V > 0, u, 0)"},
    }
    controls = {"u": {"times": [0, 7, 14], "values": [0.1, 0.2]}}
    assert Replay(model, 20, "final(W)", "peak_time(W)", controls=controls).totals == pytest.approx([0.7, 7])


def test_a_branch_with_no_value_beyond_its_edge():
    """The two roots integrate to (2 / 3) 2^1.5 and 2 / 3."""
    model = changed(METER, equations={"X": "sqrt(max(2 - t, 0)) + where(t > 3, sqrt(t - 3), 0)"})
    assert Replay(model, 4, "final(X)").totals == pytest.approx([(2 * sqrt(8) + 2) / 3], rel=1e-8)


@pytest.mark.parametrize("power", [0.5, 0.9])
def test_a_compartment_that_empties_in_finite_time(power):
    """With S' = -S^p, the integral of S over time is that of S^(1 - p) over S."""
    result = Replay(changed(METER, flows={"f": f"S -> Q: S^{power}"}), 40, "final(Q)", "integral(S)")
    assert result.totals == pytest.approx([100, 100 ** (2 - power) / (2 - power)], rel=1e-9)


def test_many_control_pieces():
    """ln I is the running sum of the pieces, each a quarter of a day long."""
    values = np.random.default_rng(1).uniform(-1, 1, 400)
    controls = {"r": {"times": list(np.linspace(0, 100, 401)), "values": list(values)}}
    result = Replay(DECAY, 100, "final(I)", "peak(I)", "changes(r)", controls=controls)
    logs = np.cumsum(values) / 4
    assert result.totals == pytest.approx([exp(logs[-1]), exp(logs.max()), 400], rel=1e-9)


def test_the_trajectory():
    """The times of the jumps are the measure's, and N = 1 is an invariant."""
    model = changed(SIR, parameters={"gamma": "0.1 + t / 1e4"}, definitions={"N": "S + I + R"})
    measures = {"m": {"start": 10.5, "duration": 20, "set": {"u": 0.5}}}
    result = Replay(model, 150, "peak(2 * I)", "peak_time(2 * I)", "final(I)", measures=measures)
    times, series = result.trajectory.times, result.trajectory.series
    assert set(series) == {"S", "I", "R", "N", "infection", "recovery", "u", "gamma", "2 * I"}
    assert len(times) > 400
    assert np.diff(times).min() >= 0
    assert set(range(151)) <= set(times)
    assert (result.at("u", 10.5), result.at("u", 30.5), result.at("u", 20)) == ([0, 0.5], [0.5, 0], [0.5])
    assert result.at("2 * I", result.totals[1]) == pytest.approx([result.totals[0]], rel=1e-12)
    assert series["N"] == pytest.approx(1, rel=1e-12)
    assert list(result.run.sizes.values())[2] == pytest.approx(result.totals[0] / 2)


def stages(count):
    """A chain of stages whose total sojourn has the Erlang distribution with mean 10."""
    flows = {f"f{n}": f"X{n} -> X{n + 1}: {count / 10} * X{n}" for n in range(count)}
    waiting = " + ".join(f"X{n}" for n in range(count))
    compartments = {f"X{n}": int(n == 0) for n in range(count + 1)}
    return {"compartments": compartments, "flows": flows, "definitions": {"waiting": waiting}}


def test_a_long_chain_that_outgrows_the_memory_limit_follows_the_erlang_law(monkeypatch):
    monkeypatch.setattr("policyopt.simulation.reference.sampling._MEMORY_LIMIT", 0)
    result = Replay(stages(250), 12, "integral(waiting)", "peak_time(f249)", stop_when="t >= 11")
    law = gamma(250, 0, 0.04)  # its mode is 249 / 25
    assert result.totals == pytest.approx([quad(law.sf, 0, 11)[0], 249 / 25], rel=1e-8)
    assert len(result.trajectory.times) > 350
    assert result.trajectory["waiting"] == pytest.approx(law.sf(result.trajectory.times), rel=1e-8)


def test_a_large_stiff_model():
    """X100 is in quasi-steady state: the Erlang density over its rate of exit."""
    model = changed(stages(100), compartments={"Y": 0}, flows={"in": "X100 -> Y: 1e5 * X100"})
    assert Replay(model, 12, "final(X100)").totals == pytest.approx([gamma(100, 0, 0.1).pdf(12) / 1e5], rel=1e-4)
