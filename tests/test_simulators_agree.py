"""The reference and the CasADi simulator share no code, so where they agree both are very likely right.

The tests that take `run` hold each of the two to a value derived from the rules of docs/timing.md. In `METER`,
X' = u + v from X = 0, and S holds 100 people. In `RISING`, X' = 1 - 2 u.
"""

import os
from math import exp, log, pi

import pytest
from simulation.casadi.random_problems import random_problem
from simulation.casadi.simulators import problem_for, run_casadi, run_reference
from simulation.reference.runs import METER, SIR, changed

from policyopt.problem.compiled.problem import SAME_INSTANT

# The SIR model's first integral gives the peak 1 - (1 + log(R0 * S0)) / R0, here with R0 = 3 and S0 = 1 - 1e-4.
SIR_PEAK = 1 - (1 + log(3 * (1 - 1e-4))) / 3
RISING = changed(METER, equations={"X": "1 - 2 * u"})


def assert_agreement(compiled):
    """The CasADi simulator gives the reference's verdict and rounds, and its totals to 1e-6."""
    expected, actual = run_reference(compiled), run_casadi(compiled)
    assert (actual.verdict, actual.rounds) == (expected.verdict, expected.rounds)
    for total, value, reference, size in zip(
        compiled.totals, actual.totals, expected.totals, expected.sizes, strict=False
    ):
        floor = SAME_INSTANT * compiled.end if total.op == "peak_time" else 1e-9 * size
        assert value == pytest.approx(reference, rel=1e-6, abs=floor), str(total)


@pytest.mark.parametrize("seed", range(int(os.environ.get("POLICYOPT_RANDOM_CASES", 16))))
def test_random_models_under_random_policies(seed):
    assert_agreement(random_problem(seed))


@pytest.mark.parametrize("model", ["delay_sir_cohort", "delay_sirs_cohort"])
def test_an_outbreak_that_regrows_from_below_round_off(model):
    """The expected totals are the reference simulator's. The first assertion shows that the trough is that deep."""
    measures = {"m": {"start": 40, "duration": 110, "set": {"u": 0.97}}}
    compiled = problem_for({"use": model}, 400, "lowest(I)", "integral(infection)", "peak_time(I)", measures=measures)
    expected, actual = run_reference(compiled), run_casadi(compiled)
    assert 0 < expected.totals[0] < 1e-12
    assert actual.totals == pytest.approx(expected.totals, rel=1e-6, abs=0)


@pytest.fixture(params=[run_reference, run_casadi])
def run(request):
    return lambda *arguments, **keys: request.param(problem_for(*arguments, **keys))


def full_measure(**keys):
    """A measure that sets the lever u to 1."""
    return {"set": {"u": 1}, **keys}


def test_a_condition_true_at_the_start(run):
    """`held` is on from time 0 until X = t reaches 3. X is never below 0, so it never `rises` to 0."""
    measures = {"held": full_measure(when="X <= 1", until="X >= 3"), "edge": {"when": "rises(X, 0)", "set": {"v": 1}}}
    answer = run(METER, 10, "days_on(held)", "final(X)", measures=measures)
    assert (answer.rounds, answer.totals) == ((1, 0), pytest.approx([3, 3]))


def test_two_measures_that_fire_at_once_are_judged_together(run):
    """Both amounts are evaluated at S = 100, which leaves 100 - 40 - 40. All come back when the rounds end."""
    half = {"when": "X >= 2 and S >= 100", "duration": 1, "rounds": 1}
    measures = {name: half | {"isolate": {"from": "S", "to": name.upper(), "amount": "0.4 * S"}} for name in "qr"}
    answer = run(changed(RISING, compartments={"R": 0}), 10, "lowest(S)", "final(S)", measures=measures)
    assert (answer.rounds, answer.totals) == ((1, 1), pytest.approx([20, 100]))


def test_a_round_that_expires_above_its_threshold_begins_again(run):
    """Rounds begin at 2, 5 and 8 with no gap, so u jumps once, and X ends at 2 + 8 * 0.5."""
    measures = {"m": {"when": "X >= 2", "duration": 3, "set": {"u": 0.25}}}
    answer = run(RISING, 10, "days_on(m)", "changes(u)", "final(X)", measures=measures)
    assert (answer.rounds, answer.totals) == ((3,), pytest.approx([8, 1, 6]))


@pytest.mark.parametrize(("offset", "rounds"), [(-1e-7, 1), (1e-7, 0)])
def test_a_threshold_next_to_the_peak(run, offset, rounds):
    """A threshold just below the closed-form peak is crossed, and one just above it is not."""
    assert run(SIR, 200, measures={"m": full_measure(when=f"I >= {SIR_PEAK * (1 + offset)}")}).rounds == (rounds,)


@pytest.mark.parametrize(
    ("keys", "rounds"), [({"duration": 0, "every": 3}, 4), ({"when": "X <= 1", "rounds": 300}, 300)]
)
def test_rounds_of_no_length_count_but_change_no_total(run, keys, rounds):
    """Rounds at 0, 3, 6 and 9, or all 300 at time 0, end as they begin. A value within an instant does not count."""
    answer = run(METER, 10, "days_on(m)", "peak(u)", "changes(u)", measures={"m": full_measure(until="X <= 1", **keys)})
    assert (answer.rounds, answer.totals) == ((rounds,), [0, 0, 0])


def test_events_at_time_zero_and_at_the_horizon(run):
    """Extrema see S only between the two transfers, and `final` after both. No round begins at the horizon."""
    transfers = {name: {"at": at, "from": "S", "to": "Q", "amount": 10} for name, at in (("first", 0), ("last", 10))}
    measures = {
        "early": full_measure(start=0),
        "late": full_measure(start=10),
        "never": full_measure(rounds=0),
        "once": full_measure(rounds=3),
    }
    answer = run(changed(METER, transfers=transfers), 10, "peak(S)", "lowest(S)", "final(S)", measures=measures)
    assert (answer.rounds, answer.totals) == ((1, 0, 0, 1), [90, 90, 80])


def test_a_stop_leaves_levers_as_they_last_were(run):
    """u is 1 up to the stop at time 4, so X is 4, and `final` does not see the piece that begins then."""
    keys = {"controls": {"u": {"times": [0, 4, 8], "values": [1, 2]}}, "stop_when": "t >= 4"}
    assert run(METER, 10, "final(u)", "final(X)", **keys).totals == pytest.approx([1, 4])


def test_the_switch_limit_is_for_each_measure(run):
    """Each has 13 / 0.01 rounds, or 2,600 switches. Only together would they pass the limit of 5,000."""
    measures = {name: full_measure(every=0.01, duration=0.005) for name in "ab"}
    assert run(METER, 13, measures=measures).rounds == (1300, 1300)


@pytest.mark.parametrize(
    ("model", "measure", "verdict"),
    [
        # With no hysteresis, the measure switches without end at X = 2.
        (RISING, full_measure(when="X >= 2", until="X <= 2"), "chatters"),
        (RISING, full_measure(when="X >= 2", until="X >= 1"), "chatters"),
        # An isolation may take from 0 to the 100 people in S.
        (METER, {"isolate": {"from": "S", "to": "Q", "amount": 100.001}}, "overdrawn"),
        (METER, {"isolate": {"from": "S", "to": "Q", "amount": -1}}, "overdrawn"),
        (METER, {"isolate": {"from": "S", "to": "Q", "amount": 100}}, "ran"),
        # X = tan(t) blows up at pi / 2.
        (changed(METER, equations={"X": "u + X^2"}), full_measure(), "fails"),
        # A flow drains a compartment below zero.
        (changed(METER, flows={"f": "S -> Q: 11"}), full_measure(), "fails"),
        (changed(METER, flows={"f": "-> Q: -1"}), full_measure(), "fails"),
        # A transfer is too large, or negative. Only a source that is given by an equation may be overdrawn.
        (changed(METER, transfers={"x": {"at": 1, "from": "S", "amount": 101}}), full_measure(), "fails"),
        (changed(METER, transfers={"x": {"at": 1, "to": "S", "amount": "-u"}}), full_measure(), "fails"),
        (changed(METER, transfers={"x": {"at": 1, "from": "X", "amount": 5}}), full_measure(), "ran"),
    ],
)
def test_verdicts(run, model, measure, verdict):
    """The rules are those of "One instant" and "Runs that fail"."""
    assert run(model, 10, measures={"m": measure}).verdict == verdict


@pytest.mark.parametrize(
    ("curve", "time"),
    [
        ("sin(t)", pi / 2),  # The first of equal humps.
        ("sin(t) * (1 + 1e-7 * t)", pi / 2),  # The first hump is within 1e-5 of the last.
        ("sin(t) * (1 + 1e-4 * t)", 8.5 * pi + 1e-4),  # Only the last is, and the trend shifts its top by 1e-4.
        ("min(t, 4)", 4),  # The beginning of a plateau.
        ("min(t, 4 + 1e-7 * t)", 4 / (1 - 1e-7)),  # Where the branches meet.
        ("min(t, 12 - 2 * t)", 4),  # Likewise.
        ("1 - (t - 11.3)^2 / 1e5", 11.3),  # The root of the derivative.
        ("t * exp(-t / 7)", 7),  # Likewise.
        ("t", 30),  # The horizon.
        ("5", 0),  # A plateau from the start.
        ("where(t < 5, t, 1)", 5),  # The value before a jump counts.
        ("1 - exp(-t)", -log(1e-5 + exp(-30))),  # It only levels off: when it comes within 1e-5 of its peak.
    ],
)
def test_peak_time(run, curve, time):
    # A plateau that still creeps upwards begins within 1e-5 of its kink.
    within = 1e-5 if "4 + 1e-7" in curve else 1e-7
    assert run(METER, 30, f"peak_time({curve})").totals == pytest.approx([time], rel=within)


def test_kinks_are_neither_missed_nor_rounded(run):
    """With X = t, the integral is that of 0.01 - y^2 for |y| < 0.1, and the branches of the min meet at X = 30."""
    totals = run(RISING, 100, "integral(max(0.01 - (X - 41)^2, 0))", "peak(min(X, 90 - 2 * X))").totals
    assert totals == pytest.approx([0.004 / 3, 30], rel=1e-8)


@pytest.mark.parametrize("total", ["integral(log(5 - t))", "peak(sqrt(5 - t))", "peak(1 / X)", "final(log(X - 1))"])
def test_a_total_with_no_value_fails_the_run(run, total):
    """Each subject is undefined after time 5, or at X = 0. See "Runs that fail"."""
    assert run(METER, 10, total).verdict == "fails"


@pytest.mark.parametrize(
    "measure", [full_measure(when="sqrt(5 - t) >= 10"), {"isolate": {"from": "S", "to": "Q", "amount": "X / Q"}}]
)
def test_a_measure_with_no_value_fails_the_run(run, measure):
    """The condition is undefined after time 5, and the amount is 0 / 0. See "Runs that fail"."""
    assert run(METER, 10, measures={"m": measure}).verdict != "ran"


@pytest.mark.parametrize("power", [0.5, 0.9])
def test_a_compartment_that_empties_in_finite_time(run, power):
    """S' = -S^p empties S by time 20. Since dt = -dS / S^p, the integral of S is that of S^(1 - p) from 0 to 100."""
    totals = run(changed(METER, flows={"f": f"S -> Q: S^{power}"}), 40, "final(Q)", "integral(S)").totals
    assert totals == pytest.approx([100, 100 ** (2 - power) / (2 - power)], rel=1e-8)
