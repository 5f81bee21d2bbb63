"""Shadow prices: the derivative of the optimal cost by a constraint's limit."""

import pytest
from epidemics import known, peak, sir

import policyopt
from policyopt.optimize.shadow_prices import with_shadow_prices

CONSTANT = {"choose": {"u0": [0, 0.9]}, "measures": {"all": {"set": {"u": "u0"}}}}


def weakest_measure_constraints(policy=CONSTANT, **constraints):
    """The constraints at the weakest constant measure that meets them."""
    problem = sir(policy, parameters={"I0": 1e-3}, costs={"effort": "u0"}, constraints=constraints)
    return policyopt.solve(problem).constraints


def test_the_price_of_a_bed_is_the_slope_of_the_closed_form():
    """The cost is (P - cap) / (gamma cap), for the uncontrolled peak P = 0.1584516. Its slope is -P / (gamma cap^2)."""
    result = policyopt.solve(known("flatten"))
    assert result.constraints["beds"].shadow_price == pytest.approx(-63.38063, rel=2e-4)
    assert "beds: raising the limit by 1% (0.001) lowers the total cost by about 0.0634" in policyopt.describe(result)
    bare = {"beds": result.constraints["beds"].model_copy(update={"shadow_price": None})}
    repriced = with_shadow_prices(result.model_copy(update={"constraints": bare}))
    assert repriced.constraints["beds"].shadow_price == pytest.approx(-63.38063, rel=1e-2)


def test_a_lower_limit_has_the_other_sign_and_a_slack_one_has_no_price():
    """The cost is u, so the price is the reciprocal of the slope of the SIR peak formula, by central differences."""
    constraints = weakest_measure_constraints(beds="-peak(I) >= -0.1", loose="u0 <= 0.8")
    u = constraints["loose"].value
    slope = (peak(3 * (1 - u - 1e-6), 0.999, 1e-3) - peak(3 * (1 - u + 1e-6), 0.999, 1e-3)) / 2e-6
    assert constraints["beds"].shadow_price == pytest.approx(-1 / slope, rel=1e-3)
    assert constraints["loose"].shadow_price is None


def test_a_corner_and_a_discrete_choice_have_no_price():
    """Two constraints that bind together have no unique multipliers, and a choice among options has no slope."""
    twice = weakest_measure_constraints(beds="peak(I) <= 0.1", staff="2 * peak(I) <= 0.2")
    assert [constraint.shadow_price for constraint in twice.values()] == [None, None]
    options = CONSTANT | {"choose": {"u0": {"options": [0.2, 0.5, 0.7]}}}
    assert weakest_measure_constraints(options, least="u0 >= 0.5")["least"].shadow_price is None


def test_a_price_under_a_delay_agrees_with_solving_again():
    flows = {"infection": "S -> I: beta * (1 - u) * S * delayed(I, 3)"}
    problem = sir(CONSTANT, parameters={"I0": 0.03, "cap": 0.1}, flows=flows, costs={"effort": "u0"}, horizon=30)
    low, middle, high = (
        policyopt.solve(problem, require="peak(I) <= cap", set={"cap": cap}, trials=1) for cap in (0.099, 0.1, 0.101)
    )
    slope = (high.objective - low.objective) / 0.002
    assert middle.constraints["required"].shadow_price == pytest.approx(slope, rel=5e-3)
