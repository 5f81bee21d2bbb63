"""The compiler takes what it knows of a total from the table, so these tests cover every entry."""

import pytest

from policyopt import Problem, ProblemError
from policyopt.problem.problem import compiled_problem
from policyopt.problem.totals import TOTALS

SUBJECTS = {"expression": "I", "measure": "lockdown", "lever": "u"}
GROUPS = {"bands": [0, 20], "population": [1, 3], "contacts": {"all": [[2, 1], [1, 2]]}}


def compile_cost(cost, groups=None):
    policy = {"measures": {"lockdown": {"set": {"u": 0.5}}}}
    model = {"use": "sir", "groups": groups}
    return compiled_problem(Problem(horizon=10, model=model, costs={"c": cost}, policies={"p": policy}))


@pytest.mark.parametrize("groups", [None, GROUPS], ids=["plain", "groups"])
@pytest.mark.parametrize("name", TOTALS)
def test_a_total_compiles_with_its_kind_of_subject(name, groups):
    cost = f"{name}({SUBJECTS[TOTALS[name].subject]})"
    assert list(map(str, compile_cost(cost, groups).totals)) == [cost]


@pytest.mark.parametrize("name", TOTALS)
def test_a_total_refuses_an_unknown_subject(name):
    with pytest.raises(ProblemError, match=r"costs\.c: unknown \w+ nothing"):
        compile_cost(f"{name}(nothing)")


@pytest.mark.parametrize("name", TOTALS)
def test_a_total_cannot_stand_inside_another(name):
    with pytest.raises(ProblemError, match="not inside another total"):
        compile_cost(f"integral({name}({SUBJECTS[TOTALS[name].subject]}))")
