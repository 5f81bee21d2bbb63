"""Whatever is given, the outcome is a usable Problem or a ProblemError that names a key."""

import copy
import math
import random
import tomllib
from datetime import date, datetime, time
from pathlib import Path

import pytest

from policyopt.problem.compiled.infected import prevalence
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem

FILES = sorted((Path(__file__).parents[2] / "problems").glob("*.toml"))
FILES += sorted((Path(__file__).parents[1] / "problems").glob("*.toml"))
ATOMS = "S I R u beta gamma infection day t nth elapsed lockdown 0 1 -1 0.5 1e308 2020-03-01 rate(I)"
SHAPES = "#+# #-# #*# #/# (#)^# -# exp(#) log(#) min(#,#) delayed(#,#) where(#<#,#,#) #>=# rises(#,#) peak(#)"
SHAPES += " integral(#) final(#) changes(#) rounds(#) S->I:# ->I:# (# #,# #\0 é#"
KEYS = "start when until duration every rounds ramp lag review min_on set scale isolate min max step levels log"
KEYS += " integer options times values use definitions equations transfers infected stop_when start_date u I"
ODD = [
    None,
    True,
    0,
    -1,
    1e-320,
    1e299,
    10**400,
    10**5000,
    math.nan,
    math.inf,
    "",
    "\ud800",
    b"x",
    1j,
    [],
    {},
]
ODD += [[0, 1], [[1]], {1: 2}, {"a": {}}, date.min, date.max, datetime(2020, 1, 1, 5), time(3), object()]
ODD += [{"times": [0, "u"], "values": ["t", 1]}, {"x": {"at": "N", "amount": "I", "to": "R"}}]


def expression(rng, depth=2):
    if depth == 0 or rng.random() < 0.3:
        return rng.choice(ATOMS.split())
    first, *rest = rng.choice(SHAPES.split()).split("#")
    return first + "".join(expression(rng, depth - 1) + part for part in rest)


def entries(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        if isinstance(value, dict | list):
            yield from entries(value)


def mutate(tables, rng):
    spots = list(entries(tables))
    table, key = rng.choice(spots)
    if rng.random() < 0.1:
        del table[key]
        return
    if isinstance(table, dict) and rng.random() < 0.3:
        key = rng.choice(KEYS.split())
    other, other_key = rng.choice(spots)
    table[key] = copy.deepcopy(rng.choice([rng.choice(ODD), other[other_key], expression(rng), expression(rng)]))


def verdict(tables):
    """Build a problem, and say whether it was read and survives saving, or was refused clearly."""
    try:
        problem = Problem(**tables)
    except ProblemError as error:
        return "refused" if error.key and 0 < len(error.cause) < 500 else f"unclear: {error}"
    prevalence(compiled_problem(problem))
    return "read" if Problem(**problem.to_dict()) == problem else "changed by saving"


@pytest.mark.parametrize("seed", range(4))
def test_damaged_problems(seed):
    rng, verdicts = random.Random(seed), set()
    for _ in range(300):
        tables = tomllib.loads(rng.choice(FILES).read_text(encoding="utf-8"))
        for _ in range(rng.randint(1, 2)):
            mutate(tables, rng)
        verdicts.add(verdict(tables))
    assert verdicts == {"read", "refused"}


@pytest.mark.parametrize("seed", range(2))
def test_random_expressions_in_every_kind_of_key(seed):
    rng, verdicts = random.Random(seed), set()
    for _ in range(400):
        text = expression(rng, 3)
        measure = {"start": "day", "set": {"u": 0.5}}
        tables = {"horizon": 50, "start_date": date(2020, 1, 1), "model": {"use": "sir"}}
        tables["policies"] = {"p": {"choose": {"day": [0, 9]}, "measures": {"lockdown": measure}}}
        table, key, value = rng.choice(
            [
                (tables["model"], "flows", {"extra": f"S -> I: {text}"}),
                (tables["model"], "parameters", {"beta": text}),
                (tables["model"], "compartments", {"R": text}),
                (tables["model"], "transfers", {"x": {"at": text, "amount": text, "to": "I"}}),
                (tables["policies"]["p"], "controls", {"beta": {"min": 0, "max": 1, "step": text}}),
                (tables, "costs", {"a": text}),
                (tables, "constraints", {"a": f"peak({text}) <= 1"}),
                (tables, "horizon", text),
                (measure, "until", f"{text} >= 1"),
                (measure, "duration", text),
                (measure, "scale", {"beta": text}),
            ]
        )
        table[key] = value
        verdicts.add(verdict(tables))
    assert verdicts == {"read", "refused"}
