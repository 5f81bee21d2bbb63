"""The rules of docs/timing.md, on a model where X' = u + v, so that each expected value follows from its rule."""

from dataclasses import replace
from math import pi

import pytest
from simulation.reference.runs import METER, Replay, changed, problem_tables

from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.reference import replay

ISOLATE = {"from": "S", "to": "Q", "amount": "S / 2"}


def on(value=1, lever="u", **keys):
    return {"set": {lever: value}, **keys}


def schedule(times, values):
    return {"u": {"times": times, "values": values}}


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({}, [0, 20]),
        ({"start": 20}, []),
        ({"rounds": 0}, []),
        ({"start": 3, "duration": 40}, [3, 20]),
        ({"start": 2, "every": 9, "duration": 1}, [2, 3, 11, 12]),
        ({"every": 5, "duration": 8, "rounds": 2}, [0, 5, 5, 13]),
        ({"until": "X >= 3", "duration": 2}, [0, 2]),
        ({"until": "X >= 3", "duration": 4}, [0, 3]),
        ({"start": 4, "until": "X <= 1"}, [4, 4]),
        ({"when": "X <= 5", "duration": 2}, [0, 2, 2, 4, 4, 6]),
        ({"when": "X <= 0", "start": 3, "duration": 2}, [3, 5]),
        ({"when": "X < 0", "duration": 2}, [0, 2]),
        ({"when": "t >= 6 * nth", "until": "elapsed >= nth"}, [6, 7, 12, 14, 18, 20]),
        ({"when": "t >= 2 and t <= 3 or t >= 17", "duration": 4}, [2, 6, 17, 20]),
        ({"when": "t >= 2 and t <= 3", "lag": 4, "duration": 1}, [6, 7]),
        ({"when": "t >= 2", "lag": 4, "duration": 1, "min_off": 3}, [6, 7, 14, 15]),
        ({"when": "t >= 2", "lag": 18}, []),
        ({"until": "X >= 1", "min_on": 3}, [0, 3]),
        ({"until": "X >= 1", "min_on": 3, "duration": 2}, [0, 2]),
        ({"until": "X >= 1", "min_on": 3, "review": 2}, [0, 4]),
        ({"when": "t >= 2", "until": "t >= 0", "review": 6, "start": 1}, [7, 13, 13, 19, 19, 20]),
        ({"when": "t >= 2", "duration": 1, "lag": 1, "review": 7}, [8, 9, 15, 16]),
        ({"when": "t >= 0", "duration": 0, "review": 8}, [0, 0, 8, 8, 16, 16]),
        ({"start": 0.1, "until": "elapsed >= 0.9", "review": 0.3}, [0.1, 1]),
        (
            {"when": "rises(sin(t), 0)", "duration": 1},
            [time + 2 * pi * k for k in (1, 2, 3) for time in (0, 1)],
        ),
        ({"when": "falls(cos(t), 0) and t >= 10", "duration": 1}, [4.5 * pi, 4.5 * pi + 1]),
        ({"when": "rises(t, 3)", "start": 3}, []),
        ({"start": 2, "until": "rises(u, 0.5)"}, [2, 20]),
    ],
)
def test_rounds(keys, times):
    """See "One instant" and its table. X grows by 1 a day while the measure is on, so it ends at the days on."""
    result = Replay(METER, 20, "final(X)", "days_on(m)", "rounds(m)", measures={"m": on(**keys)}, aftermath=5)
    assert result.times == pytest.approx(times, abs=1e-10)
    days = sum(times[1::2]) - sum(times[::2])
    assert result.totals == pytest.approx([days, days, len(times) / 2], abs=1e-10)


def test_a_jump_across_a_level_is_a_crossing():
    """See the row for `rises`."""
    measures = {"first": on(start=4), "second": on(lever="v", when="rises(u, 0.5)", duration=1)}
    assert Replay(METER, 10, measures=measures).times == [4, 10, 4, 5]


def test_rounds_are_judged_together():
    """See steps 3 and 4 of "One instant". Judged in turn, either measure would block the other."""
    measures = {"a": on(when="v <= 0", until="t >= 3 and v >= 1", rounds=1)}
    measures["b"] = on(lever="v", when="u <= 0", until="t >= 3 and u >= 1", rounds=1)
    assert Replay(METER, 10, measures=measures).times == pytest.approx([0, 3, 0, 3])


def test_one_measure_hands_over_to_another_at_a_threshold():
    """X rises to 3 by time 3, and falls back to 1 in two more days."""
    measures = {"a": on(until="X >= 3"), "b": on(-1, when="X >= 3", until="X <= 1")}
    assert Replay(METER, 10, measures=measures).times == pytest.approx([0, 3, 3, 5])


def test_the_order_of_a_parameters_value():
    """See "A parameter's value". From time 5 on, u is 2t + 100, then 3 and 6 times that; at the horizon, 2t."""
    model = changed(METER, parameters={"u": {"times": [0, 1], "values": [1, "2 * t"]}})
    measures = {
        "scaled": {"start": 6, "scale": {"u": 3}},
        "again": {"start": 7, "scale": {"u": "nth + 1"}},
        "high": on("u + 100", start=5, priority=1),
        "early": on(20, start=3),
        "late": on(30, start=4),
    }
    result = Replay(model, 8, measures=measures, controls=schedule([2, 50], [10]), aftermath=1)
    values = [result.at("u", time)[-1] for time in range(9)]
    assert values == pytest.approx([1, 2, 10, 20, 30, 110, 336, 684, 16])


def test_a_parameter_follows_a_lever_but_set_sees_base_values():
    """See "A parameter's value": v is 2 * 5, and w is the base 2 of v plus 100."""
    model = changed(METER, parameters={"u": 1, "v": "2 * u", "w": 0}, equations={"X": "v + w"})
    measures = {"m": {"set": {"u": 5, "w": "v + S"}}}
    assert Replay(model, 1, "final(v)", "final(w)", measures=measures).totals == [10, 102]


@pytest.mark.parametrize(
    ("shape", "share"), [("cubic", 5 / 32), ("cosine", (1 - 0.5**0.5) / 2), ("linear", 0.25), ("mean", 0.5)]
)
def test_ramps(shape, share):
    """The shapes of "A parameter's value", at a quarter of the ramp. Each has the mean 1/2, so u adds 4 + 4 to 10."""
    measure = {"start": 2, "duration": 6, "ramp": 4, "ramp_shape": shape, "set": {"u": 3}, "scale": {"v": 5}}
    result = Replay(
        changed(METER, parameters={"v": 1}),
        10,
        *("integral(u)", "days_active(v)", "changes(v)"),
        measures={"m": measure},
        controls=schedule([0, 10], [1]),
    )
    assert result.at("u", 3) + result.at("v", 3) == pytest.approx([1 + 2 * share, 1 + 4 * share])
    assert result.totals == pytest.approx([18, 6, 2])


def test_isolations_are_sized_together_and_everyone_goes_back():
    """See the row for `isolate`. Each takes 50 of 100, Q holds 50 for 2 days, and the 7 in P go back too."""
    model = changed(METER, compartments={"P": 7})
    measures = {"a": {"isolate": ISOLATE, "duration": 2}, "b": {"isolate": ISOLATE | {"to": "P"}}}
    result = Replay(model, 5, "lowest(S)", "peak(S)", "final(S)", "integral(Q)", measures=measures)
    assert result.totals == pytest.approx([0, 50, 107, 100])


def test_a_value_in_the_middle_of_an_instant_is_no_peak():
    """See "Totals". The rounds isolate 10, 20 and 30, and S is 100 only between two of them."""
    measures = {"m": {"isolate": ISOLATE | {"amount": "10 * nth"}, "every": 2}}
    assert Replay(METER, 6, "peak(S)", "lowest(S)", measures=measures).totals == [90, 70]


def test_transfers_come_before_measures():
    """See steps 1 and 4 of "One instant": (100 + 20) / 2 / 2."""
    transfers = {"in": {"at": 2, "amount": 20, "to": "S"}, "out": {"at": 2, "amount": "S / 2", "from": "S"}}
    measures = {"m": {"isolate": ISOLATE, "start": 2}}
    assert Replay(changed(METER, transfers=transfers), 3, measures=measures).at("S", 2) == [100, 30]


def test_where_is_strict_and_takes_the_branch_that_applies_from_now():
    """See the row for `<` and `>`. u is 1 from time 4, so X < 1 until time 5."""
    totals = ("integral(where(u > 0, 1, 0))", "integral(where(u >= 0, 1, 0))", "lowest(where(t > 0, 1, 0))")
    both = "integral(where(t > 1 and X < 1 or t > 9, 1, 0))"
    result = Replay(METER, 10, *totals, both, "lowest(where(X > 0 or t > 0, 1, 0))", measures={"m": on(start=4)})
    assert result.totals == pytest.approx([6, 10, 1, 5, 1])


@pytest.mark.parametrize(
    ("condition", "end"),
    [("X >= 3", 3), ("X >= 0", 0), ("falls(cos(t), 0) and X >= 2", 2.5 * pi), ("t >= 12", 12)],
)
def test_stop_when(condition, end):
    """See step 2 of "One instant". X = t up to the horizon, and cos(t) falls through 0 at π / 2 and 5π / 2."""
    result = Replay(METER, 10, "final(t)", "integral(1)", measures={"m": on()}, aftermath=5, stop_when=condition)
    assert [result.run.end, *result.totals, result.trajectory.times[-1]] == pytest.approx([end] * 4)
    assert result.times == pytest.approx([0, min(end, 10)] if end else [])
    assert (result.run.stopped, result.codes) == (True, [] if end else [Code.STOPPED_AT_ONCE])


def test_stopping_leaves_levers_and_people_where_they_are():
    """Step 2 of "One instant" comes before step 3, so the round has not ended."""
    measures = {"m": on(isolate=ISOLATE, duration=3)}
    assert Replay(METER, 9, "final(u)", "final(Q)", measures=measures, stop_when="t >= 3").totals == [1, 50]


def test_never_stopping_is_a_warning():
    result = Replay(METER, 10, stop_when="X >= 1")
    assert (result.run.stopped, result.run.end, result.codes) == (False, 10, [Code.NEVER_STOPPED])
    assert result.run.warnings[0].data == {"condition": "X >= 1", "end": 10}


@pytest.mark.parametrize(("aftermath", "changes", "final"), [(0, 3, 2), (1, 4, 0)])
def test_lever_totals(aftermath, changes, final):
    """See "Totals". u jumps at 0, 2 and 5, and back at 10 if the run goes on. It is active for 2 + 5 days."""
    controls = schedule([0, 1, 2, 5, 10], [1, 1, 0, 2])
    totals = ("changes(u)", "days_active(u)", "final(u)", "peak_time(u)")
    assert Replay(METER, 10, *totals, controls=controls, aftermath=aftermath).totals == [changes, 7, final, 5]


def test_neither_a_history_nor_a_kink_is_a_change():
    """See "Totals". X = t reaches 1 at time 1, and from then on u rises from 0 without a jump."""
    model = changed(METER, parameters={"v": {"times": [0, 3], "values": [1, 2]}})
    result = Replay(model, 10, "changes(v)", "changes(u)", "days_active(u)", measures={"m": on("max(X - 1, 0)")})
    assert result.totals == pytest.approx([0, 0, 9])


def test_peak_time_is_the_first_of_equals():
    """See "Totals". 1 - exp(-t) comes within 1e-5 of its peak at ln(1e5)."""
    result = Replay(METER, 30, "peak_time(sin(t))", "peak_time(min(t, 4))", "peak_time(1 - exp(-t))")
    assert result.totals == pytest.approx([pi / 2, 4, 11.512925], rel=1e-6)


def test_a_free_control_comes_from_the_plan_and_ends_at_a_shortened_horizon():
    """100 days at 0.5, and 20 at 0.25."""
    compiled = compiled_problem(Problem(**problem_tables("hospital_cap") | {"costs": {"effort": "integral(u)"}}))
    plan = compiled.plan(controls={"u": Schedule((0, 100, 200), (0.5, 0.25))})
    assert replay(replace(compiled, horizon=120), plan).totals[compiled.costs["effort"]] == pytest.approx(55)
