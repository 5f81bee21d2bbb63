"""The contract of `Total`: each simulator implements every total in the table, and gives its closed form.

X rises at the rate 1 until day 4, falls at the rate 2 during the one round of a measure, which lasts 3 days, and then
rises again until day 10. So it goes 5, 9, 3, 6.
"""

import pytest

import policyopt
from policyopt.problem.problem import compiled_problem
from policyopt.problem.totals import TOTALS
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system import totals as casadi_totals
from policyopt.simulation.reference import totals as reference_totals
from policyopt.simulation.reference.simulator import ReferenceSimulator

SUBJECTS = {"expression": "X", "measure": "drain", "lever": "u"}
CLOSED_FORMS = {
    "integral": 4 * 7 + 3 * 6 + 3 * 4.5,
    "peak": 9,
    "lowest": 3,
    "peak_time": 4,
    "final": 6,
    "days_on": 3,
    "rounds": 1,
    "days_active": 3,
    "changes": 2,
}


def test_every_total_has_a_closed_form_here_and_an_implementation_in_each_simulator():
    assert TOTALS.keys() == CLOSED_FORMS.keys()
    assert TOTALS.keys() == casadi_totals.IMPLEMENTATIONS.keys() == reference_totals.IMPLEMENTATIONS.keys()


@pytest.mark.parametrize("simulator", [CasadiSimulator, ReferenceSimulator])
@pytest.mark.parametrize("total", TOTALS.values(), ids=TOTALS)
def test_a_total_has_its_closed_form(total, simulator):
    problem = policyopt.Problem(
        horizon=10,
        model={"parameters": {"u": 0}, "compartments": {"X": 5}, "equations": {"X": "1 - 3 * u"}},
        costs={"total": f"{total.name}({SUBJECTS[total.subject]})"},
        policies={"p": {"measures": {"drain": {"start": 4, "duration": 3, "set": {"u": 1}}}}},
    )
    compiled = compiled_problem(problem)
    assert simulator(compiled).evaluate(compiled.plan()).objective == pytest.approx(CLOSED_FORMS[total.name], rel=1e-7)
