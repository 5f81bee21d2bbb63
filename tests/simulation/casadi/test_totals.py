"""The table of totals of the CasADi simulator."""

import pytest
from simulation.casadi.simulators import problem_for
from simulation.reference.runs import METER

from policyopt.problem.totals import TOTALS
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.totals import IMPLEMENTATIONS


def test_every_total_is_implemented():
    assert IMPLEMENTATIONS.keys() == TOTALS.keys()


def test_the_extrema_are_those_of_the_problems_table():
    """Path constraints take their sign from `TOTALS`, and their subject from the system, so the two must agree."""
    for name, method in IMPLEMENTATIONS.items():
        is_extremum = method.accumulator == "maximum" and method.time_of is None
        assert TOTALS[name].extremum == (method.sign if is_extremum else 0), name


def test_a_total_with_no_implementation_is_an_error(monkeypatch):
    monkeypatch.delitem(IMPLEMENTATIONS, "days_active")
    with pytest.raises(KeyError, match="days_active"):
        HybridSystem(problem_for(METER, 10, "days_active(u)"))
