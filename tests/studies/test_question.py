"""Restating a problem with another objective, further constraints or a scenario."""

import json

import pytest
from epidemics import known, peak, sir

import policyopt
from policyopt.problem.spelling import spelled_as_flags

LOCKDOWN = {"choose": {"u0": [0, 0.9]}, "measures": {"all": {"set": {"u": "u0"}}}}


def test_the_latest_start_is_shown_with_its_own_sign_and_loads_again(tmp_path):
    """The day is the later root of infections = 0.65, with the infections from simulating each start."""
    result = policyopt.solve(known("lockdown_start"), maximize="day", require="infections <= 0.65", tolerance=1e-6)
    assert result.decisions["day"] == pytest.approx(18.620607, rel=1e-5)
    assert result.objective == -result.decisions["day"]
    assert result.outputs["infections"] == pytest.approx(0.65)
    text = policyopt.describe(result)
    assert "-18.6" not in text
    assert "raising the limit by 1% (0.0065) raises day" in text
    policyopt.save(result, tmp_path)
    assert policyopt.describe(policyopt.load_result(tmp_path)) == text
    assert json.loads(result.to_json())["constraints"]["required"]["shadow_price"] < 0


def test_the_weakest_measure_that_keeps_a_cap_in_a_scenario():
    """The SIR model's closed-form peak, at R0 = 0.4 / 0.1 reduced by u0, must sit on the cap."""
    problem = sir(LOCKDOWN, parameters={"I0": 1e-3}, scenarios={"fast": {"beta": 0.4, "gamma": 0.2}})
    options = {"minimize": "u0", "require": ["peak(I) <= 0.1", "u0 >= 0.01"]}
    result = policyopt.solve(problem, scenario="fast", set={"gamma": 0.1}, **options)
    assert peak(4 * (1 - result.decisions["u0"]), 0.999, 1e-3) == pytest.approx(0.1, rel=1e-5)
    assert list(result.constraints) == ["required", "required_2"]


def test_simulate_reports_a_requirement():
    """Day 60 is long after the latest start that meets it, day 18.6."""
    result = policyopt.simulate(known("lockdown_start"), set={"day": 60}, require="infections <= 0.65")
    assert not result.constraints["required"].met


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "dya"}, "--minimize: unknown name dya; did you mean day"),
        ({"maximize": "I"}, "--maximize: I can change"),
        ({"minimize": "day", "maximize": "day"}, "one objective"),
        ({"require": "peak(I)"}, "--require: "),
        ({"scenario": "mild"}, "--scenario: unknown scenario mild"),
        ({"policy": "none", "maximize": "day"}, "the policy none lacks"),
    ],
)
def test_a_bad_question_names_its_option(options, message):
    with spelled_as_flags(), pytest.raises(policyopt.ProblemError, match=message):
        policyopt.solve(known("lockdown_start"), **options)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"minimize": "dya"}, "minimize"),
        ({"minimize": "day", "maximize": "day"}, "maximize"),
        ({"require": "peak(I)"}, "require"),
        ({"scenario": "mild"}, "scenario"),
        ({"policy": "none", "maximize": "day"}, "maximize"),
    ],
)
def test_in_python_it_names_the_keyword_and_no_flag(options, key):
    with pytest.raises(policyopt.ProblemError) as error:
        policyopt.solve(known("lockdown_start"), **options)
    assert error.value.key == key
    assert "--" not in str(error.value)
