"""Runs that cannot go on say why, as docs/timing.md lays down. Amounts are the fixture's own."""

import pytest
from simulation.reference.runs import METER, SIR, Replay, changed

from policyopt.problem import limits
from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.warnings import Code
from policyopt.simulation.reference import monitor, replay


@pytest.mark.parametrize(
    "keys",
    [
        {"when": "I >= 0.01", "until": "I <= 0.01"},
        {"when": "I >= 0.01", "until": "I <= 0.02"},
        {"when": "I >= 0.01", "duration": 0},
    ],
)
def test_chatter(keys):
    with pytest.raises(RunError, match=r"lockdown switches without end.*min_on") as raised:
        Replay(SIR, 100, measures={"lockdown": {"set": {"u": 0.9}, **keys}})
    assert raised.value.key == "policies.plan.measures.lockdown"


def test_too_many_switches(monkeypatch):
    monkeypatch.setattr(limits, "SWITCHES", 200)
    with pytest.raises(RunError, match=r"more than 200 times.*min_on"):
        Replay(SIR, 100, measures={"m": {"when": "I >= 0.01", "until": "I <= 0.00999", "set": {"u": 0.9}}})


@pytest.mark.parametrize(("amount", "words"), [(101, "holds only 100"), ("-t", "not negative")])
def test_impossible_isolation(amount, words):
    measure = {"start": 2, "isolate": {"from": "S", "to": "Q", "amount": amount}}
    with pytest.raises(RunError, match=rf"measures\.m\.isolate\.amount.*at time 2.*{words}"):
        Replay(METER, 10, measures={"m": measure})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"flows": {"doses": "S -> Q: 25", "slow": "S -> Q: S / 1e9"}},
            "doses drains S below zero at time 4",
        ),
        ({"flows": {"back": "S -> Q: -1"}}, "back drains Q below zero at time"),
        ({"flows": {"births": "-> S: S^2 / 300"}}, "flow births blows up.* time 3"),
        ({"flows": {"odd": "S -> Q: sqrt(2 - t)", "big": "-> S: 50"}}, "flow odd .* time 2"),
        ({"flows": {"odd": "S -> Q: Q / Q"}}, "flow odd .* time 0"),
        ({"equations": {"X": "1 / (5 - t)"}}, "equation X .* time 5"),
        ({"equations": {"X": "where(X < 1, 1, -1)"}}, "X < 1 flips without end near time 1"),
        ({"transfers": {"out": {"at": 1, "from": "S", "amount": 200}}}, "transfer out .* holds only 100"),
        ({"definitions": {"A": "1 + delayed(A, 1)"}}, "no value before time 0"),
    ],
)
def test_a_broken_model(tables, words):
    """100 people last 4 days at 25 a day, and S' = S² / 300 blows up at 300 / S(0). Other times are in the formulas."""
    with pytest.raises(RunError, match=words):
        Replay(changed(METER, **tables), 10)


@pytest.mark.parametrize("total", ["integral(log(5 - t))", "final(1 / X)", "peak(X / X)"])
def test_a_total_without_a_value(total):
    with pytest.raises(RunError, match="is not a finite number at time"):
        Replay(METER, 10, total)


def test_a_definition_that_nothing_needs_may_lack_a_value():
    assert Replay(changed(SIR, definitions={"ratio": "R / R"}), 10).at("ratio", 1) == [1]


def test_an_equation_may_go_negative():
    """X = -t."""
    result = Replay(changed(METER, equations={"X": -1}), 10, "final(X)")
    assert (result.totals, result.codes) == ([pytest.approx(-10)], [Code.NEGATIVE])
    assert result.run.warnings[0].data["name"] == "X"


def test_decisions_that_give_a_bad_length():
    policy = {"choose": {"a": [0, 9], "b": [0, 9]}, "measures": {"m": {"duration": "b - a", "set": {"u": 1}}}}
    compiled = compiled_problem(Problem(model=METER, horizon=10, policies={"p": policy}))
    with pytest.raises(RunError, match=r"policies\.p\.measures\.m: duration cannot be negative"):
        replay(compiled, compiled.plan({"a": 5, "b": 2}))


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr(monitor, "MOST_PANELS", 300)
    with pytest.raises(RunError, match="more than 300 steps"):
        Replay(METER, 10, measures={"m": {"when": "X >= 1", "review": 1e-3, "set": {"u": 1}}})
