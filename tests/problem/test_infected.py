"""Which compartments are infected. The expected lists are read off each model's flows, as infected.py defines them."""

from pathlib import Path

import pytest

from policyopt.io.problem_file import load
from policyopt.problem.compiled.infected import infected_compartments, prevalence, transmission_flows
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.model import Model

PROBLEMS = Path(__file__).parents[1] / "problems"


def compiled(compartments, *lines, infected=(), **keys):
    """Lines are flows, named f0, f1, ..., or equations. The first compartment starts nearly full."""
    names = compartments.split()
    model = Model(
        parameters=dict.fromkeys("bgmkr", 0.1),
        compartments=dict.fromkeys(names, 0) | {names[0]: 0.99} | dict.fromkeys(names[1:2], 0.01),
        definitions={"N": " + ".join(names)},
        flows={f"f{count}": line for count, line in enumerate(lines) if "->" in line},
        equations=dict(line.split(" = ") for line in lines if "->" not in line),
        infected=infected,
    )
    return compiled_problem(Problem(horizon=10, model=model, **keys))


SIR = ("S -> I: b * S * I / N", "I -> R: g * I")
SEIR = ("S -> E: b * S * I / N", "E -> I: k * E", "I -> R: g * I")
# Compartments, flows or equations; then the infected, the flows of new infections, and the epidemic curve.
MODELS = {
    "misleading names": ("I S R", ("I -> S: b * I * S", "S -> R: g * S"), "S", "f0", "S"),
    "waning and births": ("S E I R", (*SEIR, "R -> S: r * R", "-> S: m * N"), "E I", "f0", "I"),
    "imported cases": ("S E I R", (*SEIR, "R -> S: r * R", "S -> I: m * S", "-> E: m"), "E I", "f0", "I"),
    "imports in the force": ("S I", ("S -> I: b * S * (I + m)", "I -> S: g * I"), "I", "f0", "I"),
    "logistic births": ("S I R", (*SIR, "-> S: r * N * (1 - N / k)", "I ->: m * N * I"), "I", "f0", "I"),
    "doses a head": ("S I R V", (*SIR, "S -> V: m * N"), "I", "f0", "I"),
    "fear": ("S I R V", (*SIR, "S -> V: m * S * I", "V -> S: r * V"), "I", "f0", "I"),
    "tracing": (
        "S I E Q P R",
        (*SEIR, "S -> P: m * (I + Q) * S", "P -> S: r * P", "E -> Q: m * (I + Q) * E", "I -> Q: m * (I + Q) * I"),
        "I E",
        "f0",
        "I",
    ),
    "coinfection": (
        "S I J B",
        ("S -> I: b * S * (I + B)", "S -> J: k * S * (J + B)", "I -> B: k * I * (J + B)", "B -> S: g * B"),
        "I J B",
        "f0 f1 f2",
        "I + J + B",
    ),
    "flows in halves": (
        "S I R",
        ("S ->: b * S * I", "-> I: b * S * I", "I ->: g * I", "-> R: g * I", "R -> S: r * R", "-> S: m * N"),
        "I",
        "f1",
        "I",
    ),
    "leaky vaccine": ("S I R V", (*SIR, "S -> V: m * S", "V -> I: k * V * I"), "I", "f0 f3", "I"),
    "saturation": ("S I", ("S -> I: S * (1 - exp(-b * I))", "I -> S: g * I"), "I", "f0", "I"),
    "relapse": ("S I R", (*SIR, "R -> I: r * R"), "I R", "f0", "I"),
    "two strains": ("S I J R", (*SIR, "S -> J: k * S * J", "J -> R: g * J"), "I J", "f0 f2", "I + J"),
    "vectors": (
        "S I U V",
        ("S -> I: b * S * V", "U -> V: k * U * I", "I -> S: g * I", "-> U: m * (U + V)", "V ->: m * V"),
        "I V",
        "f0 f1",
        "I + V",
    ),
    "water": ("S I W", ("S -> I: b * S * W / (k + W)", "-> W: r * I", "W ->: m * W"), "I W", "f0", "I"),
    "linear": ("I R", ("-> I: b * I", "I -> R: g * I"), "I", "f0", "I"),
    "delayed stages": (
        "S E I R",
        ("S -> E: b * S * I", "E -> I: delayed(f0, 3)", "I -> R: delayed(f1, 5)", "R -> S: delayed(f2, 9)"),
        "E I",
        "f0",
        "I",
    ),
    "equations with crowding": (
        "S E X",
        ("S = r * S - m * N * S - b * S * X", "E = b * S * X - k * E", "X = k * E - m * N * X"),
        "E X",
        "",
        "X",
    ),
    "delay equations": (
        "S I R",
        ("S = -b * S * I", "I = b * S * I - delayed(b * S * I, 5)", "R = delayed(b * S * I, 5)"),
        "I",
        "",
        "I",
    ),
    "one equation": ("I", ("I = b * I * (1 - I) - g * I",), "I", "", "I"),
    "implicit susceptibles": ("R I", ("I = b * (1 - I - R) * I - g * I", "R = g * I"), "I", "", "I"),
    "Ross": ("x y", ("x = b * y * (1 - x) - r * x", "y = k * x * (1 - y) - m * y"), "x y", "", "x + y"),
    "linear decay": ("I R", ("I = (b - g - m) * I", "R = g * I"), "I", "", "I"),
    "no infection": ("A B", ("A -> B: k * A", "B -> A: r * B"), "", "", "B"),
}


@pytest.mark.parametrize("name", MODELS)
def test_structure_tells_what_is_infected(name):
    compartments, lines, infected, flows, curve = MODELS[name]
    problem = compiled(compartments, *lines)
    assert infected_compartments(problem.dynamics) == infected.split()
    assert transmission_flows(problem.dynamics) == flows.split()
    assert str(prevalence(problem)) == curve


@pytest.mark.parametrize(
    ("name", "infected"),
    [("tuberculosis", "L1 I1 L2 I2"), ("seirs_quarantine", "E I"), ("delay_waning", "I"), ("relay", "I")],
)
def test_published_models(name, infected):
    assert infected_compartments(compiled_problem(load(PROBLEMS / f"{name}.toml")).dynamics) == infected.split()


def test_a_declared_list_wins():
    dynamics = compiled("S E I R", *SEIR, infected=["E", "I", "R"]).dynamics
    assert infected_compartments(dynamics) == ["E", "I", "R"]
    assert transmission_flows(dynamics) == ["f0"]


def test_the_curve_is_what_the_problem_caps():
    caps = {"speed": "peak(f0) <= 1", "beds": "peak(E + I) <= 1"}
    assert str(prevalence(compiled("S E I R", *SEIR, constraints=caps, costs={"a": "peak(R)"}))) == "E + I"


def test_a_hundred_compartments():
    groups = range(25)
    force = " + ".join(f"I{group}" for group in groups)
    stages = ("S# -> E#: b * S# * (" + force + ") / N", "E# -> I#: k * E#", "I# -> R#: g * I#")
    lines = [line.replace("#", str(group)) for group in groups for line in stages]
    dynamics = compiled(" ".join(f"{kind}{group}" for kind in "SEIR" for group in groups), *lines).dynamics
    assert infected_compartments(dynamics) == [f"{kind}{group}" for kind in "EI" for group in groups]
