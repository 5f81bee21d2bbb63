"""True delays: closed forms, and the delay SIR of Mozokhina, Popravka, Saade and Volpert.

For that model, one outbreak has the settings of Fig. 1, the best shares those of Fig. 2, and waning immunity those of
Fig. 3. The many-digit figures are not the source's printed values. A separate program, which is not in the repository,
computed them from the equations and readings in docs/models/delay.md: by the classical Runge-Kutta method on a grid
that holds every jump. For Fig. 3a, an adaptive method of steps agreed to ten digits.
"""

from math import exp, factorial, sqrt

import numpy as np
import pytest
from simulation.reference.runs import METER, Replay, changed, problem_tables

from policyopt.problem.errors import RunError

LASTING, WANING = problem_tables("delay_isolation")["model"], problem_tables("delay_waning")["model"]
RECOVER = {"recover": {"at": "tau1", "amount": 1, "from": "I", "to": "R"}}
WANE = {"wane": {"at": "tau1 + tau2", "amount": 1, "from": "R", "to": "S"}}
COHORT, WANING_COHORT = changed(LASTING, transfers=RECOVER), changed(WANING, transfers=RECOVER | WANE)


def lockdowns(starts, duration, share):
    isolate = {"from": "S", "to": "Q", "amount": share * 1e6}
    return {f"from{start}": {"start": start, "duration": duration, "isolate": isolate} for start in starts}


def test_convergence_on_a_linear_equation():
    """The method of steps solves X' = X(t - 1), with X = 1 before time 0, as a finite series."""
    model = {"compartments": {"X": 1}, "equations": {"X": "delayed(X, 1)"}}
    exact = sum((20.5 - k) ** (k + 1) / factorial(k + 1) for k in range(21)) + 1
    for rtol in (1e-5, 1e-8, 1e-11):
        assert Replay(model, 20.5, "final(X)", rtol=rtol).totals == pytest.approx([exact], rel=10 * rtol)


def test_incommensurate_delays():
    """The inflow gains 2^-(i + j) at time i a + j b, for each order in which those delays can be taken."""
    a, b, end = 1, sqrt(2), 9
    flow = f"-> X: 1 + (delayed(f, {a}) + delayed(f, {b})) / 2"
    returns = [(i, j) for i in range(10) for j in range(10) if i * a + j * b < end]
    ways = {(i, j): factorial(i + j) / factorial(i) / factorial(j) / 2 ** (i + j) for i, j in returns}
    exact = sum(share * (end - i * a - j * b) for (i, j), share in ways.items())
    model = {"compartments": {"X": 0}, "flows": {"f": flow}}
    assert Replay(model, end, "final(X)").totals == pytest.approx([exact], rel=1e-10)


def test_what_a_delay_sees_before_time_zero():
    """By docs/timing.md, Delays: flows and rates are 0, and all else is as at time 0 with no policy."""
    model = changed(METER, parameters={"u": "2 + t"}, flows={"f": "S -> Q: 1"}, definitions={"D": "S + f"})
    measures = {"m": {"set": {"u": 9}, "isolate": {"from": "S", "to": "Q", "amount": 50}}}
    subjects = ("f", "rate(X)", "S", "u", "t", "D", "delayed(S, 1)")
    result = Replay(model, 2, *(f"final(delayed({subject}, 2))" for subject in subjects), measures=measures)
    assert result.totals == pytest.approx([0, 0, 100, 2, 0, 100, 100])


def test_nested_delays_in_a_trigger_and_a_total():
    """The second round begins at 1 + 2.5 + 0.7. X reaches 2.01 two days later, which is seen after one more."""
    measures = {
        "brief": {"start": 1, "duration": 0.01, "set": {"u": 1}},
        "late": {
            "when": "delayed(delayed(u, 2.5), 0.7) >= 1",
            "until": "delayed(X, 1) >= 2.01",
            "set": {"v": 1},
        },
    }
    result = Replay(METER, 20, "integral(delayed(u, 3.3))", "peak_time(delayed(v, 2))", measures=measures)
    assert result.times == pytest.approx([1, 1.01, 4.2, 7.2], rel=1e-10)
    assert result.totals == pytest.approx([0.01, 6.2], rel=1e-10)


@pytest.mark.parametrize("mu", [0, 0.05])
def test_a_compartment_empties_far_below_the_round_off_of_its_inflow(mu):
    """I is the inflow exp(-t) over the last 3 days, weighted by its survival exp(-mu age)."""
    leaving = f"delayed(entry, 3) * exp(-3 * {mu})"
    flows = {
        "entry": "A -> I: A",
        "recovery": f"I -> : 0.9 * {leaving}",
        "death": f"I -> : 0.1 * {leaving}",
        "other": f"I -> : {mu} * I",
    }
    result = Replay({"compartments": {"A": 1, "I": 0}, "flows": flows}, 100, "final(I)")
    assert result.totals == pytest.approx([exp(-100) * np.expm1(3 * (1 - mu)) / (1 - mu)], rel=1e-7, abs=0)


def test_a_fixed_sojourn_that_is_full_before_time_zero():
    """I loses 1 a day for 2 days, since A is 1 before time 0, and holds the last 2 days of A = exp(-t)."""
    model = {"compartments": {"A": 1, "I": 5}, "equations": {"A": "-A", "I": "A - delayed(A, 2)"}}
    assert Replay(model, 4, "final(I)").totals == pytest.approx([3 + exp(-2) - exp(-4)], rel=1e-9)


def test_a_delayed_flow_moves_what_its_source_did():
    """Recovery is infection delayed by 10 days, so their integrals to 65 and 55 are equal."""
    totals = ("integral(recovery)", "integral(where(t < 55, infection, 0))")
    late, early = Replay(LASTING, 65, *totals, measures=lockdowns([33.3], 11.1, 0.4)).totals
    assert late == pytest.approx(early, rel=1e-11)


@pytest.mark.parametrize(
    ("model", "share", "total", "heights", "times"),
    [
        (LASTING, 0, 940487.6, [571593.9], [52.83384]),
        (LASTING, 0.29, 668326.4, [405834.0], [51.61989]),
        (LASTING, 0.6, 848980.8, [228642.3, 160960.6], [49.58602, 210.2282]),
        (COHORT, 0, 940479.9, [571585.5], [53.05150]),
        (COHORT, 0.29, 667740.9, [], []),
        (COHORT, 0.6, 848961.6, [228634.6, 160944.3], [49.80386, 258.9564]),
    ],
)
def test_one_outbreak(model, share, total, heights, times):
    result = Replay(model, 365, "integral(infection)", "peak(I)", measures=lockdowns([0], 120, share))
    assert 1 + result.totals[0] == pytest.approx(total, rel=1e-7)
    maxima = np.array(result.local_maxima("I"))
    assert maxima[:, maxima[0] > 1e4][:, : len(times)] == pytest.approx(np.array([heights, times]))


@pytest.mark.parametrize(
    ("model", "horizon", "share", "total"),
    [
        (LASTING, 365, 0.33464, 637577.0),
        (LASTING, 1000, 0.29363, 671936.7),
        (COHORT, 365, 0.39954, 573942.9),
        (COHORT, 1000, 0.31316, 648250.8),
    ],
)
def test_the_best_shares(model, horizon, share, total):
    result = Replay(model, horizon, "integral(infection)", measures=lockdowns([0], 120, share))
    assert 1 + result.totals[0] == pytest.approx(total, rel=2e-7)


@pytest.mark.parametrize(
    ("measures", "means", "peaks"),
    [
        ({}, [1880997, 1410780, 1567503, 1411938], []),
        (
            lockdowns([0, 215, 430, 635], 130, 0.42),
            [1090688, 820835.7, 1087658, 1088267],
            [50.90306, 277.7885, 512.3672, 748.3971],
        ),
        (lockdowns([0, 205, 410, 600], 150, 0.5), [940357.1, 706177.2, 1095915, 1065916], []),
    ],
)
def test_waning_immunity(measures, means, peaks):
    totals = [f"integral(where(t < {365 * years}, I, 0) / {10 * years})" for years in (1, 2, 3, 4)]
    result = Replay(WANING, 1460, *totals, "peak(I)", measures=measures)
    assert result.totals[:4] == pytest.approx(means)
    heights, times = result.local_maxima("I")
    assert times[heights > 1e4][: len(peaks)] == pytest.approx(peaks)


@pytest.mark.parametrize(("model", "spacing"), [(WANING, 237.8343), (WANING_COHORT, 366.8461)])
def test_the_settled_spacing_of_outbreaks(model, spacing):
    heights, times = Replay(model, 2000, "peak(I)").local_maxima("I")
    assert np.diff(times[heights > 1e4])[-1] == pytest.approx(spacing)


def test_the_cohort_reading_runs_out_of_people_to_isolate():
    """The error is raised as the third lockdown begins."""
    with pytest.raises(RunError, match="at time 430"):
        Replay(WANING_COHORT, 1095, measures=lockdowns([0, 215, 430, 635], 130, 0.42))
