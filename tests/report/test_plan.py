"""A fixed plan in words. The expected numbers are the policy's own, and dates count from the start date."""

import numpy as np
import pytest

from policyopt import load, simulate
from policyopt.problem.problem import compiled_problem
from policyopt.report.actions import actions_of
from policyopt.report.plan import PlanWords

SIR = {"use": "sir", "parameters": {"I0": 0.01}}


def lines(policy, model=SIR, **keys):
    result = simulate(load({"horizon": 100, "model": model, "policies": {"p": policy}, **keys}))
    return ["  " * line.depth + line.text for _, part in PlanWords(result).parts() for line in part]


def measure(**keys):
    return {"measures": {"m": {"set": {"u": 0.5}, **keys}}}


def test_a_lockdown_reads_as_one_sentence_with_dates():
    assert lines(measure(start=14, duration=20), start_date="2020-03-01") == [
        "reduce contacts by 50% from day 14 (15 Mar 2020) to day 34 (4 Apr 2020), 20 days in all"
    ]


def test_a_rule_shows_its_chosen_numbers_and_its_rounds():
    choose = {"on": {"options": [0.04]}, "ratio": {"options": [0.25]}}
    wording = lines({"choose": choose, **measure(when="I >= on", until="I <= ratio * on", set={"u": 0.9}, lag=2)})
    assert wording[0] == (
        "reduce contacts by 90% whenever I is at least 0.04, until I is at most 0.01, "
        "beginning 2 days after the trigger"
    )
    assert wording[1].startswith(f"{len(wording) - 2} rounds, ")


def test_a_parameter_that_the_policy_moves_is_not_replaced_by_its_base_value():
    assert "until beta is at least 1" in lines(measure(until="beta >= 1", set={"beta": "beta / 2"}))[0]


def test_a_threshold_that_changes_by_round_stays_a_formula():
    assert "I is at least 0.1 / 2^(nth - 1)," in lines(measure(when="I >= 0.1 / 2^(nth - 1)", duration=9))[0]


def test_many_rounds_are_cut_short():
    wording = lines(measure(every=4, duration=1))
    # A round every 4 days of 100 makes 25, of which the first 10 and the last are listed.
    assert wording[:2] == [
        "reduce contacts by 50% from day 0, for 1 day, again every 4 days",
        "25 rounds, 25 days in all:",
    ]
    assert wording[-2:] == ["  (14 more; --out and --json give them all)", "  from day 96 to day 97"]


def test_a_measure_that_never_begins_says_so():
    assert lines(measure(when="I >= 2"))[-1] == "it never begins"


def test_steps_are_listed_and_equal_ones_joined():
    assert lines({"controls": {"u": {"times": [0, 7, 14, 21, 28], "values": [1e-9, 0.3, 0.3, 0.6]}}}) == [
        "no action from day 0 to day 7",
        "reduce contacts by 30% from day 7 to day 21",
        "reduce contacts by 60% from day 21 to day 28",
        "no action from day 28 to day 100",
    ]


def test_two_hundred_pieces_read_as_a_few_lines():
    values = [0.7] * 40 + np.linspace(0.5, 0.1, 160).tolist()
    assert lines({"controls": {"u": {"times": np.linspace(0, 100, 201).tolist(), "values": values}}})[:-1] == [
        "reduce contacts by 70% from day 0 to day 20",
        "reduce contacts by 50% from day 20, falling gradually to 10% by day 100",
    ]


@pytest.mark.parametrize(
    ("rate", "more", "wording"),
    [
        ("(1 - u) * X / 2", {}, "reduce the rate of decay by 50%"),
        ("(1 - u)^2 * X", {}, "set u to 0.5"),
        ("(1 - u) * (1 - u) * X", {}, "set u to 0.5"),
        ("X / (1 - u)", {}, "set u to 0.5"),
        ("(1 - u) * X + X", {}, "set u to 0.5"),
        ("(1 - u) * X * k", {"definitions": {"k": "1 + u"}}, "set u to 0.5"),
        ("(1 - u) * X", {"parameters": {"u": 0.2}}, "set u to 0.5"),
        ("u * X", {"descriptions": {"u": "effort"}}, "set effort (u) to 0.5"),
        ("u * X", {"actions": {"u": "test {value} {0.__class__}"}}, "test 0.5 {0.__class__}"),
    ],
)
def test_wording_is_inferred_only_where_it_is_true(rate, more, wording):
    model = {"parameters": {"u": 0}, "compartments": {"X": 1}, "flows": {"decay": f"X ->: {rate}"}, **more}
    problem = load({"horizon": 1, "model": model, "policies": {"p": measure()}})
    assert actions_of(compiled_problem(problem), problem.model)["u"].words(0.5) == wording
