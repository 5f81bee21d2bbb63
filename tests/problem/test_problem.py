"""Building a problem: the key and cause of each error, and that a problem cannot change."""

import copy
import math
import pickle
import tomllib
from datetime import date, datetime

import numpy as np
import pytest

from policyopt.problem import limits
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.model import Model
from policyopt.problem.schema.policy import Control, Measure, Policy

BASE = """
horizon = 100
model.use = "sir"
costs.infections = "integral(infection)"
[policies.p]
choose.day = [0, 50]
measures.m = { start = "day", duration = 20, set = { u = 0.5 } }
"""
MEASURE = "policies.p.measures.m"


def problem(changes=()):
    """The base problem with some dotted keys set, or removed where the value is None."""
    tables = tomllib.loads(BASE)
    for path, value in dict(changes).items():
        *parents, key = path.split(".")
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = value
        if value is None:
            del table[key]
    return Problem(**tables)


def refusal(changes):
    with pytest.raises(ProblemError) as caught:
        problem(changes)
    return caught.value


def numbered(count, value):
    return {f"x{index}": value for index in range(count)}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("horizn", 5, "did you mean horizon?"),
        (f"{MEASURE}.duraton", 5, "did you mean duration?"),
        ("model.flows.recovery", "I -> R: gama * I", "unknown name gama; did you mean gamma?"),
        ("model.flows.recovery", "I -> r: gamma * I", "did you mean R?"),
        ("model.flows.recovery", "gamma * I", "FROM -> TO: rate"),
        ("model.use", "sirr", "did you mean sir?"),
        ("policies.p.choose.day", [50, 0], "reversed: min 50 is above max 0; swap them"),
        ("policies.p.controls.u", {"min": 1, "max": 0}, "reversed"),
        ("policies.p.choose.spare", [0, 1], "nothing uses the decision spare"),
        ("policies.p.choose.beta", [0, 1], "already a parameter"),
        ("model.parameters.t", 1, "reserved"),
        ("model.parameters.beta", math.nan, "finite number, not nan"),
        ("model.parameters.beta", -math.inf, "finite number"),
        pytest.param("model.parameters.beta", 10**5000, "finite number", id="huge"),
        ("model.parameters.beta", True, "a number or an expression"),
        ("model.parameters.beta", "0.3 * S", "use model.definitions"),
        ("model.parameters.beta", "1 / u", "divides by zero"),
        ("model.compartments.R", -1, "cannot be negative"),
        ("model.infected", "I", "expected a list"),
        ("costs", [1], "expected a table"),
        ("costs.a", "I", "take its integral"),
        ("costs.a", "days_on(n)", "unknown measure n"),
        ("constraints.a", "peak(I)", "expected a condition"),
        ("horizon", None, "required"),
        ("horizon", 0, "must be positive"),
        ("horizon", date(2020, 5, 1), "needs a start_date"),
        ("start_date", datetime(2020, 5, 1, 12), "expected a date"),
        ("time_unit", "days", "'day', 'week' or 'year'"),
        ("format", 2, "upgrade policyopt"),
        ("format", "1", "remove this key"),
        (f"{MEASURE}.duration", date(2020, 5, 1), "not the date"),
        (f"{MEASURE}.duration", -1, "cannot be negative"),
        (f"{MEASURE}.lag", 2, "no effect without when"),
        ("parameters", {"a": 1}, "belongs under [model]"),
        ("policies.p.horizon", 5, "top of the file"),
        ("model.parameters.aftermath", 50, "top of the file"),
        ("costs.aftermath", 50, "top of the file"),
        ("constraints.stop_when", "I <= 1e-6", "top of the file"),
        ("model.compartments.start_date", date(2020, 1, 1), "top of the file"),
        ("horizon", limits.RUN_LENGTH + 1, "at most"),
        ("horizon", 1e-300, "at least"),
        ("policies", numbered(limits.POLICIES + 1, {}), "at most"),
        ("policies.p.choose", numbered(limits.DECISIONS + 1, [0, 1]), "at most"),
        ("policies.p.measures", numbered(limits.MEASURES + 1, {"set": {"u": 1}}), "at most"),
        ("model.compartments", numbered(limits.COMPARTMENTS, 0), "from 1 to 1000"),
        ("policies.p.controls.u", {"min": 0, "max": 1, "step": 1e-9}, "lengthen or remove step"),
    ],
)
def test_an_error_names_the_key_and_the_cause(key, value, message):
    error = refusal({key: value})
    assert error.key == key
    assert message in error.cause


def chain(length, first):
    return {"x0": first} | {f"x{index}": f"x{index - 1} + 1" for index in range(1, length)}


@pytest.mark.parametrize(
    ("changes", "key", "message"),
    [
        ({"model.parameters": {"beta": "gamma", "gamma": "beta"}}, "model.parameters", "circular"),
        ({"model.definitions.a": "rate(S)", "model.flows.b": "S ->: a"}, "model.definitions", "circular"),
        ({f"{MEASURE}.set.u": "infection"}, "policies.p.measures", "circular"),
        ({"model.parameters.v": 0, f"{MEASURE}.set.v": 1}, "policies.p", "uses the lever v"),
        ({"horizon": None, "model.parameters.horizon": 9}, "model.parameters.horizon", "top of the file"),
        ({"model.parameters.u": {"times": [9, 5], "values": [0, 1]}}, "model.parameters.u.times", "increase"),
        (
            {"model.parameters.u": {"times": [0, 5], "values": [0, "1/0"]}},
            "model.parameters.u.values",
            "zero",
        ),
        # Each link adds a name and a sum, so x125 is the first past the limit of 250 levels.
        ({"model.definitions": chain(3000, "I")}, "model.definitions.x125", "shorten the chain"),
        ({"model.parameters": chain(3000, 1)}, "model.parameters.x125", "shorten the chain"),
        ({"model.parameters": numbered(limits.NAMES, 1)}, "model", "at most"),
        ({"model.flows.recovery": "I -> R: delayed(infection, 0)"}, "model", "must be positive"),
        ({"model.flows.recovery": "I -> R: delayed(infection, 1e-9)"}, "model", "lengthen or remove"),
        ({f"{MEASURE}.when": "I > 0.1", f"{MEASURE}.review": 1e-9}, f"{MEASURE}.review", "at most"),
    ],
)
def test_faults_between_keys(changes, key, message):
    error = refusal(changes)
    assert error.key == key
    assert message in error.cause


def test_the_name_of_a_setting_is_legal_where_it_has_an_effect():
    assert "aftermath" in problem({"costs.aftermath": "final(I)"}).costs
    used = problem({"model.parameters.aftermath": 2, "costs.a": "aftermath * final(I)"})
    assert compiled_problem(used).constants["aftermath"] == 2


def test_a_cost_of_a_decision_is_left_out_of_other_policies():
    built = problem({"costs.haste": "1 / (1 + day)"})
    assert list(compiled_problem(built, "p").costs) == ["infections", "haste"]
    assert compiled_problem(built, "none").left_out == ("costs.haste",)


def test_python_values_and_dates():
    policy = Policy(
        choose={"day": (date(2020, 3, 8), date(2020, 3, 29))},
        controls={"gamma": Control(times=np.arange(3), values=np.array([0.1, 0.2]))},
        measures={"m": Measure(start="day", until="t >= 2020-05-10", set={"u": np.float32(0.5)})},
    )
    built = Problem(
        start_date=date(2020, 3, 1),
        time_unit="week",
        horizon=date(2020, 5, 24),
        model=Model(use="sir"),
        policies={"p": policy},
    )
    compiled = compiled_problem(built)
    # In weeks from 1 March: 24 May is 12, 8 and 29 March are 1 and 4, 10 May is 10, and 15 March is 2.
    assert (compiled.horizon, compiled.decisions["day"][:2], str(compiled.measures[0].until)) == (12, (1, 4), "t >= 10")
    assert compiled_problem(built.with_values({"day": date(2020, 3, 15)})).plan().decisions == {"day": 2}
    assert Problem(**built.to_dict()) == built


def test_a_problem_cannot_change():
    built = problem({"model.infected": ["I"]})
    with pytest.raises(TypeError, match="replace"):
        built.model.parameters["beta"] = 1
    with pytest.raises(TypeError, match="replace"):
        built.model.infected.append("R")
    with pytest.raises(TypeError, match="replace"):
        built.outputs.update(a="1")
    with pytest.raises(ValueError, match="frozen"):
        built.horizon = 5
    assert built.with_values({"beta": 1}).model.parameters["beta"] == 1
    assert built.model.parameters["beta"] == 0.3  # the catalogue's


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda given: pickle.loads(pickle.dumps(given))])
def test_problems_and_errors_cross_processes(clone):
    built = problem({"model.infected": ["I"]})
    assert {built: "found"}[clone(built)] == "found"
    assert compiled_problem(clone(built)).measures == compiled_problem(built).measures
    assert str(clone(ProblemError("cause", "key", "file"))) == "file: key: cause"


def test_a_flow_or_a_compartment_may_have_the_name_of_a_setting():
    flow = {"model.flows.aftermath": "R -> S: R / 9", "model.descriptions.aftermath": "waning"}
    assert "aftermath" in compiled_problem(problem(flow)).dynamics.routes
    counter = {"model.compartments.aftermath": 0, "model.equations.aftermath": "I"}
    assert "aftermath" in compiled_problem(problem(counter)).dynamics.initial
    for table in ("flows", "compartments"):
        with pytest.raises(ProblemError, match="top of the file"):
            problem({f"model.{table}.aftermath": 50})
