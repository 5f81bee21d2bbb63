import json

import pytest
from epidemics import known, peak, sir

import policyopt

LOCKDOWN = {"choose": {"u0": [0, 0.9]}, "measures": {"all": {"set": {"u": "u0"}}}}


def test_the_latest_start_is_shown_with_its_own_sign_and_loads_again(tmp_path):
    result = policyopt.solve(known("lockdown_start"), maximize="day", require="infections <= 0.65", tolerance=1e-6)
    assert result.decisions["day"] == pytest.approx(18.620607, rel=1e-5)
    assert result.objective == -result.decisions["day"]
    assert result.outputs["infections"] == pytest.approx(0.65)
    assert "-18.6" not in (text := policyopt.describe(result))
    assert "raising the limit by 1% (0.0065) raises day" in text
    policyopt.save(result, tmp_path)
    assert policyopt.describe(policyopt.load_result(tmp_path)) == text
    assert json.loads(result.to_json())["constraints"]["required"]["shadow_price"] < 0


def test_the_weakest_measure_that_keeps_a_cap_in_a_scenario():
    problem = sir(LOCKDOWN, parameters={"I0": 1e-3}, scenarios={"fast": {"beta": 0.4, "gamma": 0.2}})
    asked = {"minimize": "u0", "require": ["peak(I) <= 0.1", "u0 >= 0.01"]}
    result = policyopt.solve(problem, scenario="fast", set={"gamma": 0.1}, **asked)
    assert peak(4 * (1 - result.decisions["u0"]), 0.999, 1e-3) == pytest.approx(0.1, rel=1e-5)
    assert list(result.constraints) == ["required", "required_2"]


def test_simulate_reports_a_requirement():
    result = policyopt.simulate(known("lockdown_start"), set={"day": 60}, require="infections <= 0.65")
    assert not result.constraints["required"].met


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"minimize": "dya"}, "--minimize: unknown name dya; did you mean day"),
        ({"maximize": "I"}, "--maximize: I can change"),
        ({"minimize": "day", "maximize": "day"}, "one objective"),
        ({"require": "peak(I)"}, "--require: "),
        ({"scenario": "mild"}, "--scenario: unknown scenario mild"),
        ({"policy": "none", "maximize": "day"}, "the policy none lacks"),
    ],
)
def test_a_bad_question_names_its_option(asked, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.solve(known("lockdown_start"), **asked)
