"""Models as users write them, against closed forms.

Each R0 is the spectral radius of F V^-1 at the disease-free state (van den Driessche and Watmough, 2002): the rate of
infection times the mean time infectious, summed over routes. With vectors it is the geometric mean of both steps.
"""

import json
import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from typer.testing import CliRunner

import policyopt
from policyopt import Measure, Model, Policy, Problem, ProblemError, analyze
from policyopt.cli.app import app
from policyopt.report.analysis.tables import fates_csv
from policyopt.studies.analysis.study import Study

b, g, k, m, r = 0.6, 0.2, 0.25, 0.02, 0.05


def problem(compartments, *lines, infected=(), horizon=20, **changed):
    """Lines are flows, named f0, f1, ..., or equations."""
    model = Model(
        parameters={"b": b, "g": g, "k": k, "m": m, "r": r, "u": 0} | changed,
        compartments=compartments,
        definitions={"N": " + ".join(compartments)},
        flows={f"f{count}": line for count, line in enumerate(lines) if "->" in line},
        equations=dict(line.split(" = ") for line in lines if "->" not in line),
        infected=infected,
    )
    return Problem(horizon=horizon, model=model)


SIR, SEIR = {"S": 0.9, "I": 0.1, "R": 0}, {"S": 9e5, "E": 4e4, "I": 6e4, "R": 0}
FLOWS = ("S -> I: b * S * I / N", "I -> R: g * I")
BIRTHS = ("-> S: m", "S ->: m * S", "I ->: m * I", "R ->: m * R")
MODELS = {
    "head counts": (SEIR, ("S -> E: b * S * I / N", "E -> I: k * E", "I -> R: g * I"), b / g),
    "equations with births": (
        SEIR,
        ("S = m*N - b*S*I/N - m*S", "E = b*S*I/N - (k + m)*E", "I = k*E - (g + m)*I", "R = g*I - m*R"),
        b * k / (k + m) / (g + m),
    ),
    "factored": (SIR, ("S = -b * S * I", "I = I * (b * (1 - u) * S - g)", "R = g * I"), b / g),
    "one equation": ({"I": 0.1}, ("I = b * (1 - u) * I * (1 - I) - g * I",), b / g),
    "linear": ({"I": 1, "R": 0}, ("I = (r - g - m) * I", "R = g * I"), r / (g + m)),
    "some immune": ({"S": 0.5, "I": 0.1, "R": 0.4}, FLOWS, 0.6 * b / g),
    "saturation": (SIR, ("S -> I: S * (1 - exp(-b * max(I, 0)))", "I -> R: g * I"), b / g),
    "relapse": (SIR, (*FLOWS, "R -> I: r * R", *BIRTHS), b / (g + m - g * r / (r + m))),
    "born infected": (SIR, (*FLOWS, "-> I: r * I"), (b + r) / g),
    "isolation": (SIR | {"Q": 0}, ("S -> I: b * S * (I + r * Q)", "I -> Q: k * I", "Q -> R: g * Q"), b / k + b * r / g),
    "leaky vaccine": (
        {"S": 0.3, "V": 0.6, "I": 0.1},
        ("S -> I: b*S*I", "V -> I: r*V*I", "I ->: g*I"),
        (0.4 * b + 0.6 * r) / g,
    ),
    "water": (
        {"S": 0.9, "I": 0.1, "W": 5},
        ("S -> I: b * S * W / (k + W)", "I -> S: g * I", "-> W: r * I", "W ->: m * W"),
        b / k * r / m / g,
    ),
    "vectors": (
        {"S": 90, "I": 10, "U": 450, "V": 50},
        ("S -> I: b * S * V / (S + I)", "U -> V: k * U * I / (S + I)", "I -> S: g * I", "V -> U: r * V"),
        math.sqrt(5 * b * k / g / r),
    ),
    "Ross": (
        {"x": 0.1, "y": 0},
        ("x = b * y * (1 - x) - r * x", "y = k * x * (1 - y) - m * y"),
        math.sqrt(b * k / r / m),
    ),
    "delayed stages": (
        SEIR,
        ("S -> E: b * S * I / N", "E -> I: delayed(f0, 3)", "I -> R: delayed(f1, 5)"),
        5 * b,
    ),
    "delay equations": (SIR, ("S = -b*S*I", "I = b*S*I - delayed(b*S*I, 4)", "R = delayed(b*S*I, 4)"), 4 * b),
    "latency with deaths": (
        SIR,
        ("S = m - b*S*I - m*S", "I = exp(-m * 3) * b * delayed(S, 3) * delayed(I, 3) - (g + m)*I", "R = g*I - m*R"),
        b * math.exp(-3 * m) / (g + m),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_R0(name):
    compartments, lines, expected = MODELS[name]
    study = Study(problem(compartments, *lines), [], print)
    study.add_reproduction_numbers()
    analysis = study.answer()
    assert approx(expected, rel=1e-9) == analysis.R0
    assert (analysis.growth_rate > 0) == (expected > 1)


def test_a_closed_epidemic():
    """The final-size relation and the peak of SIR, with R0 = 3 and S(0) = 0.9."""
    analysis = analyze(problem(SIR, *FLOWS))
    (free,), left = analysis.equilibria, analysis.outbreak.final_state["S"]
    assert (free.continuum, free.stable, free.state) == (1, False, approx({"S": 1, "I": 0, "R": 0}))
    assert math.log(left / 0.9) == approx(3 * (left - 1))
    assert analysis.outbreak.infections == approx(1 - left)
    assert analysis.outbreak.peak.value == approx(1 - (1 + math.log(2.7)) / 3)
    # R(t) is 1 where prevalence peaks.
    assert analysis.run.R[np.argmax(analysis.run.prevalence)] == approx(1, rel=2e-3)


def test_two_strains_have_a_state_each():
    """Competitive exclusion: each strain alone holds S at 1 / R0, and only the fitter one's state is stable."""
    lines = (*FLOWS, *BIRTHS, "S -> J: k * S * J / N", "J -> R: g * J", "J ->: m * J")
    analysis = analyze(problem({"S": 0.8, "I": 0.1, "J": 0.1, "R": 0}, *lines))
    assert analysis.R0_by_strain == approx({"I": b / (g + m), "J": k / (g + m)})
    assert [equilibrium.stable for equilibrium in analysis.equilibria] == [False, True, False]
    assert [equilibrium.state["S"] for equilibrium in analysis.equilibria] == approx([1, (g + m) / b, (g + m) / k])


def test_an_accumulator_that_keeps_growing_is_left_out_of_the_endemic_state():
    """I' = 0 gives S, and the dead have no limit."""
    analysis = analyze(problem(SIR | {"D": 0}, "S -> I: b * S * I", FLOWS[1], "I -> D: r * I", *BIRTHS))
    assert analysis.equilibria[1].state.keys() == {"S", "I", "R"}
    assert analysis.equilibria[1].state["S"] == approx((g + r + m) / b)


def test_vaccination_moves_the_disease_free_state_but_not_R0():
    """Births balance deaths and vaccination at S = m / (m + r)."""
    analysis = analyze(problem(SIR, *FLOWS, *BIRTHS, "S -> R: r * S"))
    (free,) = analysis.equilibria
    assert (analysis.R0, free.R, free.stable) == (approx(b / (g + m)), approx(b / (g + m) * m / (m + r)), True)


def test_two_endemic_states_below_threshold():
    """A backward bifurcation: (1 - I) (1 + 8 I) = g / b = 2 gives 8 I² - 7 I + 1 = 0."""
    analysis = analyze(problem({"S": 0.9, "I": 0.1}, "S -> I: b * S * I * (1 + 8 * I)", "I -> S: g * I", b=0.1))
    states = {equilibrium.state["I"]: equilibrium.stable for equilibrium in analysis.equilibria}
    assert sorted(states) == approx([0, *sorted(np.roots([8, -7, 1]))])
    assert [states[level] for level in sorted(states)] == [True, False, True]


def test_imported_cases_leave_no_disease_free_state():
    analysis = analyze(problem({"S": 1, "I": 0}, "S -> I: b * S * (I + m)", "I -> S: g * I"))
    assert [equilibrium.endemic for equilibrium in analysis.equilibria] == [True]
    assert "imported" in analysis.left_out["disease_free"]


def test_a_hundred_compartments():
    """The groups are equal in size, with a mean infectiousness of 1.48. Each of the 25 conserves its total."""
    groups = range(25)
    force = " + ".join(f"{1 + group / 25} * I{group}" for group in groups)
    stages = (f"S# -> E#: b * S# * ({force}) / N", "E# -> I#: k * E#", "I# -> R#: g * I#", "R# -> S#: r * R#")
    lines = [line.replace("#", str(group)) for group in groups for line in stages]
    analysis = analyze(problem({f"{kind}{group}": size for kind, size in SEIR.items() for group in groups}, *lines))
    assert approx(1.48 * b / g) == analysis.R0
    assert analysis.equilibria[1].state["S7"] == approx(1e6 / analysis.R0)
    assert len(analysis.equilibria[1].eigenvalues) == 75


def test_time_varying_parameters_are_held_at_time_0_except_in_the_run():
    """R0 is 0.6 / g, and b is 0 at the end."""
    analysis = analyze(problem(SIR, *FLOWS, b={"times": [0, 10], "values": [0.6, 0]}))
    assert (analysis.R0, analysis.run.R[-1]) == approx((3, 0))
    assert "(b)" in analysis.assumptions[0]


@pytest.mark.parametrize(
    ("lines", "reason"),
    [(FLOWS[:1], "never stop"), (("S -> I: b * S * I^0.9", FLOWS[1]), "not in proportion")],
)
def test_R0_is_withheld_where_it_has_no_meaning(lines, reason):
    analysis = analyze(problem(SIR, *lines))
    assert analysis.R0 is None
    assert reason in policyopt.describe(analysis)


def test_bad_input_names_its_key():
    with pytest.raises(ProblemError, match=r"model\.infected: .* name them"):
        analyze(problem({"A": 1, "B": 0}, "A -> B: k * A", "B -> A: r * B"))
    with pytest.raises(ProblemError, match=r"critical: .* did you mean beta"):
        analyze("hospital_cap", critical="betta")
    with pytest.raises(ProblemError, match="map: expected"):
        analyze("hospital_cap", map=1)
    assert "does not move" in analyze(problem(SIR, *FLOWS), critical="r").left_out["critical.r"]


def test_free_thresholds_are_mapped_but_never_optimised():
    """The map spans the decisions' ranges, and a result's fate begins as its own run does."""
    rule = Measure(when="I >= on", until="I <= off", set={"b": 0.1})
    policy = Policy(choose={"on": [0.2, 0.5], "off": [0.01, 0.1]}, measures={"rule": rule})
    with_policy = problem(SIR, *FLOWS).replace(policies={"rule": policy})
    analysis = analyze(with_policy, map=2)
    assert (analysis.fate, analysis.run.policy, analysis.fate_map.on) == (None, "none", approx([0.2, 0.5]))
    assert "leaves on, off free" in analysis.left_out["fate"]
    assert len(fates_csv(analysis).splitlines()) == 5
    result = policyopt.simulate(with_policy, set={"on": 0.2, "off": 0.1})
    assert analyze(result, map=0).fate.first_on == approx(result.switches[0].on)


def test_the_command_saves_what_loads_again(tmp_path):
    """R0 is beta / (gamma + mu), with the problem's beta and gamma."""
    options = [
        "--policy",
        "published",
        "--set",
        "mu=0.01",
        "--critical",
        "beta",
        "--set",
        "aftermath=0",
        "--map",
        "0",
        "--json",
    ]
    done = CliRunner().invoke(app, ["analyze", "relay", *options, "--out", str(tmp_path)])
    assert json.loads(done.stdout)["R0"] == approx(0.5 / (1 / 6 + 0.01))
    assert {"parameters.csv", "figure.png", "equilibria.csv"} < {path.name for path in tmp_path.iterdir()}
    assert policyopt.load_result(tmp_path).to_dict() == json.loads(done.stdout)


def test_branches_of_one_strain_stay_one_where_contacts_fall_with_cases():
    """Half the cases are infectious for 1 / g, and half for 1 / (2 g)."""
    infection = "S -> E: b * exp(-R) * S * (I + A) / N"
    lines = (infection, "E -> I: k * E", "E -> A: k * E", "I -> R: g * I", "A -> R: 2 * g * A")
    analysis = analyze(problem({"S": 1e9, "E": 1, "I": 0, "A": 0, "R": 0}, *lines))
    assert (analysis.R0, analysis.R0_by_strain) == (approx(b / g * 3 / 4), {})
