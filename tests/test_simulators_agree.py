"""The reference simulator and the fast evaluator share no code, so where they agree both are very likely right."""

import os
from math import exp, log, pi

import pytest
from simulation.casadi.both import by_evaluator, by_reference, case_for
from simulation.casadi.random_cases import random_case
from simulation.reference.runs import METER, SIR, changed

from policyopt.problem.compiled.problem import SAME_INSTANT

SIR_PEAK = 1 - (1 + log(3 * (1 - 1e-4))) / 3
RISING = changed(METER, equations={"X": "1 - 2 * u"})


def assert_agreement(compiled):
    wanted, found = by_reference(compiled), by_evaluator(compiled)
    assert (found.verdict, found.rounds) == (wanted.verdict, wanted.rounds)
    for total, own, other, size in zip(compiled.totals, found.totals, wanted.totals, wanted.sizes, strict=False):
        blur = SAME_INSTANT * compiled.end if total.op == "peak_time" else 1e-9 * size
        assert own == pytest.approx(other, rel=1e-6, abs=blur), str(total)


@pytest.mark.parametrize("seed", range(int(os.environ.get("POLICYOPT_RANDOM_CASES", 16))))
def test_random_models_under_random_policies(seed):
    assert_agreement(random_case(seed))


@pytest.mark.parametrize("model", ["delay_sir_cohort", "delay_sirs_cohort"])
def test_an_outbreak_that_regrows_from_below_round_off(model):
    measures = {"m": {"start": 40, "duration": 110, "set": {"u": 0.97}}}
    compiled = case_for({"use": model}, 400, "lowest(I)", "integral(infection)", "peak_time(I)", measures=measures)
    wanted, found = by_reference(compiled), by_evaluator(compiled)
    assert 0 < wanted.totals[0] < 1e-12
    assert found.totals == pytest.approx(wanted.totals, rel=1e-6, abs=0)


@pytest.fixture(params=[by_reference, by_evaluator])
def run(request):
    return lambda *arguments, **keys: request.param(case_for(*arguments, **keys))


def lever(**keys):
    return {"set": {"u": 1}, **keys}


def test_a_condition_true_at_the_start(run):
    measures = {"held": lever(when="X <= 1", until="X >= 3"), "edge": {"when": "rises(X, 0)", "set": {"v": 1}}}
    answer = run(METER, 10, "days_on(held)", "final(X)", measures=measures)
    assert (answer.rounds, answer.totals) == ((1, 0), pytest.approx([3, 3]))


def test_two_measures_that_fire_at_once_are_judged_together(run):
    half = {"when": "X >= 2 and S >= 100", "duration": 1, "rounds": 1}
    measures = {name: half | {"isolate": {"from": "S", "to": name.upper(), "amount": "0.4 * S"}} for name in "qr"}
    answer = run(changed(RISING, compartments={"R": 0}), 10, "lowest(S)", "final(S)", measures=measures)
    assert (answer.rounds, answer.totals) == ((1, 1), pytest.approx([20, 100]))


def test_a_round_that_expires_above_its_threshold_begins_again(run):
    measures = {"m": {"when": "X >= 2", "duration": 3, "set": {"u": 0.25}}}
    answer = run(RISING, 10, "days_on(m)", "changes(u)", "final(X)", measures=measures)
    assert (answer.rounds, answer.totals) == ((3,), pytest.approx([8, 1, 6]))


@pytest.mark.parametrize(("offset", "rounds"), [(-1e-7, 1), (1e-7, 0)])
def test_a_threshold_next_to_the_peak(run, offset, rounds):
    assert run(SIR, 200, measures={"m": lever(when=f"I >= {SIR_PEAK * (1 + offset)}")}).rounds == (rounds,)


@pytest.mark.parametrize(
    ("keys", "rounds"), [({"duration": 0, "every": 3}, 4), ({"when": "X <= 1", "rounds": 300}, 300)]
)
def test_rounds_of_no_length_count_but_leave_no_mark(run, keys, rounds):
    answer = run(METER, 10, "days_on(m)", "peak(u)", "changes(u)", measures={"m": lever(until="X <= 1", **keys)})
    assert (answer.rounds, answer.totals) == ((rounds,), [0, 0, 0])


def test_events_at_time_zero_and_at_the_horizon(run):
    transfers = {name: {"at": at, "from": "S", "to": "Q", "amount": 10} for name, at in (("first", 0), ("last", 10))}
    measures = {"early": lever(start=0), "late": lever(start=10), "never": lever(rounds=0), "once": lever(rounds=3)}
    answer = run(changed(METER, transfers=transfers), 10, "peak(S)", "lowest(S)", "final(S)", measures=measures)
    assert (answer.rounds, answer.totals) == ((1, 0, 0, 1), [90, 90, 80])


def test_a_stop_leaves_levers_as_they_last_were(run):
    keys = {"controls": {"u": {"times": [0, 4, 8], "values": [1, 2]}}, "stop_when": "t >= 4"}
    assert run(METER, 10, "final(u)", "final(X)", **keys).totals == pytest.approx([1, 4])


def test_the_switch_limit_is_for_each_measure(run):
    measures = {name: lever(every=0.01, duration=0.005) for name in "ab"}
    assert run(METER, 13, measures=measures).rounds == (1300, 1300)


@pytest.mark.parametrize(
    ("model", "measure", "verdict"),
    [
        (RISING, lever(when="X >= 2", until="X <= 2"), "chatters"),
        (RISING, lever(when="X >= 2", until="X >= 1"), "chatters"),
        (METER, {"isolate": {"from": "S", "to": "Q", "amount": 100.001}}, "overdrawn"),
        (METER, {"isolate": {"from": "S", "to": "Q", "amount": -1}}, "overdrawn"),
        (METER, {"isolate": {"from": "S", "to": "Q", "amount": 100}}, "ran"),
        (changed(METER, equations={"X": "u + X^2"}), lever(), "fails"),
        (changed(METER, flows={"f": "S -> Q: 11"}), lever(), "fails"),
        (changed(METER, flows={"f": "-> Q: -1"}), lever(), "fails"),
        (changed(METER, transfers={"x": {"at": 1, "from": "S", "amount": 101}}), lever(), "fails"),
        (changed(METER, transfers={"x": {"at": 1, "to": "S", "amount": "-u"}}), lever(), "fails"),
        (changed(METER, transfers={"x": {"at": 1, "from": "X", "amount": 5}}), lever(), "ran"),
    ],
)
def test_verdicts(run, model, measure, verdict):
    assert run(model, 10, measures={"m": measure}).verdict == verdict


@pytest.mark.parametrize(
    ("curve", "time"),
    [
        ("sin(t)", pi / 2),
        ("sin(t) * (1 + 1e-7 * t)", pi / 2),
        ("sin(t) * (1 + 1e-4 * t)", 8.5 * pi + 1e-4),
        ("min(t, 4)", 4),
        ("min(t, 4 + 1e-7 * t)", 4 / (1 - 1e-7)),
        ("min(t, 12 - 2 * t)", 4),
        ("1 - (t - 11.3)^2 / 1e5", 11.3),
        ("t * exp(-t / 7)", 7),
        ("t", 30),
        ("5", 0),
        ("where(t < 5, t, 1)", 5),
        ("1 - exp(-t)", -log(1e-5 + exp(-30))),
    ],
)
def test_peak_time(run, curve, time):
    # A plateau that still creeps upwards begins within 1e-5 of its corner.
    within = 1e-5 if "4 + 1e-7" in curve else 1e-7
    assert run(METER, 30, f"peak_time({curve})").totals == pytest.approx([time], rel=within)


def test_corners_are_neither_missed_nor_rounded(run):
    totals = run(RISING, 100, "integral(max(0.01 - (X - 41)^2, 0))", "peak(min(X, 90 - 2 * X))").totals
    assert totals == pytest.approx([0.004 / 3, 30], rel=1e-8)


@pytest.mark.parametrize("total", ["integral(log(5 - t))", "peak(sqrt(5 - t))", "peak(1 / X)", "final(log(X - 1))"])
def test_a_total_with_no_value_fails_the_run(run, total):
    assert run(METER, 10, total).verdict == "fails"


@pytest.mark.parametrize(
    "measure", [lever(when="sqrt(5 - t) >= 10"), {"isolate": {"from": "S", "to": "Q", "amount": "X / Q"}}]
)
def test_a_measure_with_no_value_fails_the_run(run, measure):
    assert run(METER, 10, measures={"m": measure}).verdict != "ran"


@pytest.mark.parametrize("power", [0.5, 0.9])
def test_a_compartment_that_empties_in_finite_time(run, power):
    totals = run(changed(METER, flows={"f": f"S -> Q: S^{power}"}), 40, "final(Q)", "integral(S)").totals
    assert totals == pytest.approx([100, 100 ** (2 - power) / (2 - power)], rel=1e-8)
