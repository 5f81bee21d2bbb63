"""Small SBML files, one for each construct, against libroadrunner or a closed form."""

import math
import os
import sys
import tomllib
from pathlib import Path

import libsbml
import numpy as np
import pytest
import roadrunner
from sbml_builder import Sbml, put

import policyopt
from policyopt import Problem, ProblemError
from policyopt.cli import main
from policyopt.io.problem_file import files_needed, problem_text
from policyopt.problem.compiled.infected import infected_compartments, transmission_flows
from policyopt.problem.problem import compiled_problem

DATA = Path(os.environ.get("POLICYOPT_DATA") or Path(__file__).parents[3] / "shared" / "data") / "sbml"


def problem_of(path, horizon=10, **tables):
    return policyopt.load({"horizon": horizon, "model": {"use": str(path)}, **tables})


def assert_matches_roadrunner(path, horizons=(10,), reference=None, without=(), **values):
    """Every species and parameter, in the sense that its id has in the file's formulas."""
    document = libsbml.readSBMLFromFile(str(reference or path))
    model = document.getModel()
    selections = {
        element.getId(): element.getId() for element in model.getListOfParameters() if element.getId() not in without
    }
    for element in model.getListOfSpecies():
        selections[element.getId()] = element.getId() if element.getHasOnlySubstanceUnits() else f"[{element.getId()}]"
    runner = roadrunner.RoadRunner(str(reference or path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
    table = np.array(runner.simulate(0, max(horizons), max(horizons) + 1, list(selections.values())))
    for horizon in horizons:
        problem = problem_of(path, horizon, outputs={name: f"final({name})" for name in selections})
        simulated = policyopt.simulate(problem, set=values).outputs
        for name, column in zip(selections, table.T, strict=True):
            assert simulated[name] == pytest.approx(column[horizon], rel=1e-5, abs=1e-9 * abs(column).max()), name


def stoichiometry_math(model):
    put(model.getReaction("recovery").getProduct(0).createStoichiometryMath(), Math="1 + gamma * time")


def named_stoichiometries(model):
    put(model.getReaction("recovery").getProduct(0), Id="gain", Constant=False)
    put(model.getReaction("recovery").getReactant(0), Id="loss")


def with_formulas(*formulas):
    sbml = Sbml()
    for index, formula in enumerate(formulas):
        sbml.parameters(**{f"f{index}": None}).rule(f"f{index}", formula)
    return sbml


TRIGONOMETRY = ("sin", "cos", "tan", "sec", "csc", "cot")
LADDER = ", ".join(f"{0.2 + day % 7 / 20}, time < {day / 7}" for day in range(1, 80))
CONSTRUCTS = {
    "level 1": lambda: Sbml(1, 2, size=2).reaction("waning", "2 R -> 3 S", "k * pow(R, 2)", k=0.3),
    "level 2": lambda: Sbml(2, 1).parameters(N=None).rule("N", "S + I").event("time > 4", beta="0.1"),
    "stoichiometries": lambda: (
        Sbml()
        .species("A", 0.2)
        .reaction("split", "I -> 0.3 A + 0.7 R", "0.1 * I")
        .reaction("bind", "2 A + S -> 3 R + A", "A * S - 0.2 * R")
        .reaction("birth", "-> 2 S", "0.01 * recovery")
        .reaction("idle", "S -> S", "S")
    ),
    "stoichiometry math": lambda: Sbml(2, 4).then(stoichiometry_math),
    "stoichiometry rule": lambda: Sbml().then(named_stoichiometries).rule("gain", "loss + S"),
    "local parameters": lambda: Sbml().reaction("waning", "R -> S", "gamma * beta * R", gamma=0.7),
    "volumes": lambda: (
        Sbml(size=2)
        .then(lambda model: put(model.createCompartment(), Id="ward", Size=0.25, Constant=True))
        .species("H", InitialConcentration=0.4, Compartment="ward")
        .species("D", InitialConcentration=0.4, Compartment="ward", HasOnlySubstanceUnits=True)
        .reaction("admit", "I -> H", "town * 0.1 * I")
        .reaction("die", "H -> D", "0.1 * H + 0.01 * D")
        .event("time >= 3", H="H / 2")
    ),
    "growing volume": lambda: (
        Sbml(size=2)
        .species("B", 0.3, BoundaryCondition=True)
        .reaction("imported", "B -> I", "0.1 * B")
        .rule("town", "0.1 * town", "Rate")
    ),
    "volume by rule": lambda: Sbml().rule("town", "2 + sin(time)"),
    "volume by event": lambda: Sbml().event("time > 3", town="3"),
    "boundary and constant": lambda: (
        Sbml(size=3)
        .species("B", 2.0, BoundaryCondition=True)
        .species("C", 3.0, BoundaryCondition=True, Constant=True)
        .species("X", 1.0, BoundaryCondition=True)
        .rule("X", "-0.1 * X", "Rate")
        .reaction("imported", "B + X -> I + C", "0.01 * B * C * X")
        .event("time > 4", B="2 * B")
    ),
    "conversion factors": lambda: (
        Sbml().parameters(a=2.0, b=0.5).change("m", ConversionFactor="a").change("R", ConversionFactor="b")
    ),
    "rules": lambda: (
        Sbml().species("N").rule("N", "S + I").rule("beta", "0.6 * N * exp(-time / 9)").rule("gamma", "I / 50", "Rate")
    ),
    "functions": lambda: (
        Sbml()
        .function("half", "lambda(t, t / 2)")
        .function("law", "lambda(S, beta, half(beta) - S)")
        .reaction("waning", "R -> S", "R * law(gamma, 1)")
    ),
    "initial assignments": lambda: (
        Sbml()
        .parameters(N=None, first=None, total=None, pace=None)
        .initially("S", "2 - I")
        .initially("I", "gamma / 2")
        .rule("total", "S + I + time")
        .initially("N", "total")
        .initially("first", "beta")
        .initially("pace", "infection")
        .event("time > 2", beta="first / N")
    ),
    "functions of MathML": lambda: with_formulas(
        *(f"{name}(S + 0.1)" for name in (*TRIGONOMETRY, *(f"{name}h" for name in TRIGONOMETRY))),
        *("arcsinh(S)", "arccosh(2 + S)", "arctanh(S)", "arcsech(S)", "arccsch(S)", "arccoth(2 + S)"),
        *("ln(S)", "log10(S)", "log(3, S)", "sqrt(S)", "root(3, S)", "abs(-S)", "(-S)^2", "-S^2", "2^-S", "S^I^R"),
        *("min(S, I, R)", "max(S, I)", "tanh(900 * time)", "pi * exponentiale", "S - (I - R)", "S / (I / R)"),
        *("floor(2.5) + ceil(2.5) + factorial(4) + arctan(1) + rem(7, 4)", "avogadro / 1e23", "rateOf(I)"),
    ),
    "logic": lambda: with_formulas(
        *(f"piecewise(1, {test}, 2)" for test in ("S < I < R", "!(S < I) || false", "xor(S < I, I < R, true)")),
        *(f"piecewise(1, {test}, 2)" for test in ("beta == 0.5", "beta != 0.5", "implies(S < I, R < S)")),
        "3 * (S < I)",
    ),
    "piecewise": lambda: (
        Sbml().rule("beta", f"piecewise({LADDER}, 0.1)").rule("gamma", "piecewise(0.1, time < 4, 0.2, time >= 4)")
    ),
    "events on parameters": lambda: (
        Sbml()
        .event("time >= 6", beta="beta * 3 + time / 100")
        .event("2 < time", beta="beta / 2", gamma="beta")
        .event("time == 4", gamma="gamma / 4")
    ),
    "windows": lambda: (
        Sbml()
        .event("(time >= 1 && time < 3) || (time > 5 && time <= 7)", beta="beta / 2")
        .event("!(time >= 1 && time < 4)", gamma="2 * gamma")
        .event("2 * time - 1 > 12", gamma="gamma / 3")
    ),
    "scaled time and clocks": lambda: (
        Sbml()
        .parameters(week=7.0, back=-2.0, age=1.0)
        .rule("age", "2", "Rate")
        .event("time / week > 0.5", beta="beta / 2")
        .event("back * time < -12", gamma="2 * gamma")
        .event("age > 15", beta="0.9")
    ),
    "delayed events": lambda: (
        Sbml()
        .event("time > 1", delay="4", beta="gamma", R="I")
        .event("time > 2", delay="4", early=False, beta="beta + gamma", S="S + R")
        .event("time > 3", gamma="0.3")
    ),
    "events that lapse": lambda: (
        Sbml()
        .event("time > 1 && time < 2", delay="6", persistent=False, beta="5")
        .event("time > 1 && time < 9", delay="6.5", persistent=False, gamma="0.05")
    ),
    "events on species": lambda: (
        Sbml()
        .event("time >= 1", I="I + 0.05")
        .event("time >= 2", S="S - 0.3 * S", R="R + 0.3 * S")
        .event("time >= 3", S="I", I="S")
        .event("time >= 4", R="gamma", gamma="0.2")
        .event("time >= 5", R="R - 0.01")
    ),
    "recorded state": lambda: (
        Sbml().parameters(seen=0.0).event("time >= 3", seen="I").event("time >= 5", beta="seen", gamma="0.2")
    ),
    "simultaneous events": lambda: (
        Sbml()
        .event("time >= 2", beta="gamma", S="R")
        .event("time >= 2", gamma="beta", R="S")
        .event("time >= 5", priority="1", early=False, beta="beta + 0.1", I="I + 0.1")
        .event("time >= 5", priority="2", early=False, beta="beta * 3", I="I * 3")
    ),
    "events at time 0": lambda: (
        Sbml()
        .initially("R", "beta")
        .event("time >= 0", initial=False, beta="0.8", I="2 * I")
        .event("time >= 0", gamma="9")
        .event("time > 0", S="0.5")
        .event("time > -1", gamma="9")
    ),
}


@pytest.mark.parametrize("construct", CONSTRUCTS)
def test_a_construct_matches_roadrunner(construct, tmp_path):
    assert_matches_roadrunner(CONSTRUCTS[construct]().saved(tmp_path))


@pytest.mark.skipif(not DATA.is_dir(), reason="no folder of published models")
@pytest.mark.parametrize("path", sorted(DATA.glob("*.xml")), ids=lambda path: path.stem)
def test_a_published_model_matches_roadrunner(path):
    assert_matches_roadrunner(path, horizons=(25, 200))
    assert infected_compartments(compiled_problem(problem_of(path)).dynamics)


def switched(on=0.0, start=2.0):
    sbml = Sbml().parameters(on=on, start=start, usual=None).initially("usual", "beta")
    return sbml.event("on == 1 && time > start", beta="beta / 2").event("on == 1 && time > 6", beta="usual")


@pytest.mark.parametrize("values", [{}, {"on": 1.0}, {"on": 1.0, "start": 4.5}])
def test_events_follow_the_parameters_in_their_triggers(values, tmp_path):
    (tmp_path / "edited").mkdir()
    edited = switched(**values).saved(tmp_path / "edited")
    assert_matches_roadrunner(switched().saved(tmp_path), reference=edited, **values)


def test_a_trigger_follows_a_change_in_the_sign_of_times_factor(tmp_path):
    def scaled(pace):
        return Sbml().parameters(pace=pace).event("pace * (time - 4) > 1", beta="0.1", I="I + 0.1")

    (tmp_path / "edited").mkdir()
    path = scaled(-1.0).saved(tmp_path)
    assert_matches_roadrunner(path, reference=scaled(0.5).saved(tmp_path / "edited"), pace=0.5)


def test_an_event_that_only_records_the_state_is_left_out_with_its_record(tmp_path):
    path = switched(on=1.0).parameters(top=0.0).event("rateOf(I) < 1e-12", top="time").saved(tmp_path)
    assert_matches_roadrunner(path, without=["top"])
    model = policyopt.load_model(path)
    assert (model.title, "top" in model.parameters) == ("m (without the recording of top)", False)


def test_a_function_marked_as_the_derivative_is_the_rate(tmp_path):
    """R' = gamma * I, with gamma = 0.1."""
    sbml = Sbml(2, 4).function("slope", "lambda(a, NaN)").parameters(x=None).rule("x", "slope(R)")
    mark = '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    path = sbml.change("slope", Annotation=mark).saved(tmp_path)
    simulated = policyopt.simulate(problem_of(path, outputs={"x": "final(x)", "I": "final(I)"})).outputs
    assert simulated["x"] == pytest.approx(0.1 * simulated["I"])


def test_an_id_named_today_is_not_the_problems_today(tmp_path):
    path = Sbml().parameters(today=0.3).rule("beta", "today").saved(tmp_path)
    assert policyopt.simulate(problem_of(path, today=4, outputs={"x": "peak(beta)"})).outputs["x"] == 0.3


def test_events_moved_out_of_their_order_are_refused(tmp_path):
    sbml = Sbml().parameters(start=2.0).event("time > start", gamma="0.3").event("time > 4", beta="gamma")
    with pytest.raises(ProblemError, match="times must increase"):
        problem_of(sbml.saved(tmp_path)).with_values({"start": 5})


def test_the_delay_symbol_sees_the_initial_value_before_time_0(tmp_path):
    """By the method of steps, I' = -g I(t - 2) gives I(4) = I0 (1 - 4 g + (2 g)^2 / 2)."""
    path = Sbml(reactions={"recovery": ("I -> R", "gamma * delay(I, 2)")}).saved(tmp_path)
    simulated = policyopt.simulate(problem_of(path, 4, outputs={"I": "final(I)"})).outputs["I"]
    assert simulated == pytest.approx(0.1 * (1 - 0.1 * 4 + (0.1 * 2) ** 2 / 2))


def test_a_piecewise_with_no_piece_that_applies_fails_the_run(tmp_path):
    with pytest.raises(ProblemError, match="finite"):
        policyopt.simulate(problem_of(Sbml().rule("beta", "piecewise(0.5, time < 4)").saved(tmp_path)))


def test_the_tables_read_as_if_written_by_hand(tmp_path):
    sbml = Sbml().parameters(t=1.0, t_=2.0).reaction("waning", "R -> S", "town * k * t * R", k=0.2)
    sbml.change("S", Name="Susceptible people").event("time > 3", beta="0.2", I="I + 0.01")
    model = policyopt.load_model(sbml.saved(tmp_path))
    assert model.to_dict() == {
        "title": "m",
        "parameters": {
            "beta": {"times": [0, 3], "values": [0.5, 0.2]},
            "gamma": 0.1,
            "t__": 1,
            "t_": 2,
            "waning_k": 0.2,
        },
        "compartments": {"S": 0.9, "I": 0.1, "R": 0},
        "flows": {
            "infection": "S -> I: beta * S * I",
            "recovery": "I -> R: gamma * I",
            "waning": "R -> S: waning_k * t__ * R",
        },
        "transfers": {"e1_add_I": {"at": 3, "amount": 0.01, "to": "I"}},
        "descriptions": {"S": "Susceptible people"},
    }
    dynamics = compiled_problem(Problem(horizon=1, model=model)).dynamics
    assert (infected_compartments(dynamics), transmission_flows(dynamics)) == (["I"], ["infection"])


def test_a_problem_file_extends_the_model_and_then_stands_alone(tmp_path):
    model = Sbml().event("time > 4", gamma="0.3").saved(tmp_path)
    path = tmp_path / "problem.toml"
    path.write_text(
        'horizon = 10\nmodel = { use = "model.xml", parameters = { beta = 0 } }\n'
        'outputs.recovered = "integral(recovery)"\npolicies.p.measures.care = { start = 2, scale = { gamma = 2 } }'
    )
    assert files_needed(path) == [path, model]
    text = problem_text(policyopt.load(path))
    model.unlink()
    simulated = policyopt.simulate(policyopt.load(tomllib.loads(text))).outputs["recovered"]
    # With beta = 0, I decays at 0.1 for 2 days, at 0.2 for 2, and at 0.6 for the last 6.
    assert simulated == pytest.approx(0.1 * (1 - math.exp(-(0.1 * 2 + 0.2 * 2 + 0.6 * 6))))


def test_the_optimiser_agrees_with_the_simulator_on_events(tmp_path):
    sbml = switched(on=1.0).event("time >= 3", S="S - 0.3 * S", R="R + 0.3 * S")
    sbml.parameters(w=None).rule("w", "piecewise(0.1, time < 4, 0.2, time >= 4)").reaction("waning", "R -> S", "w * R")
    policy = {"controls": {"gamma": {"min": 0.1, "max": 1, "step": 5}}}
    costs = {"cases": "integral(infection)", "care": "0.1 * integral((gamma - 0.1)^2)"}
    result = policyopt.solve(problem_of(sbml.saved(tmp_path), costs=costs, policies={"p": policy}))
    assert (result.status, result.check.passed) == ("solved", True)
    assert result.objective < result.baseline.objective


def doubling():
    sbml = Sbml().function("f0", "lambda(x, x + x)")
    for level in range(1, 9):
        sbml.function(f"f{level}", f"lambda(x, f{level - 1}(f{level - 1}(x)))")
    return sbml.rule("beta", "f8(S)")


REFUSED = {
    "event e1: state-triggered .* watches I": lambda: Sbml().event("I > 0.2", beta="0"),
    "event e2: state-triggered": lambda: (
        Sbml().parameters(a=0.0, b=0.0).event("I > 0.2", a="1").event("I > 0.3", b="1").event("time > 9", beta="b")
    ),
    "event e1: its trigger uses gamma": lambda: Sbml().event("time > gamma", gamma="gamma + 7"),
    "event e1: .* not linear in time": lambda: Sbml().event("sin(time) > 0", beta="0"),
    "event e1: its delay must be constant": lambda: Sbml().event("time > 1", delay="I", beta="0"),
    "event e2: .* as event e1, .* for beta": lambda: Sbml().event("time > 1", beta="0").event("time > 1", beta="1"),
    "event e1: .* concentration S and its volume": lambda: Sbml().event("time > 1", town="2", S="1"),
    "algebraic rule 1: algebraic": lambda: Sbml().then(lambda model: put(model.createAlgebraicRule(), Math="S - 1")),
    "constraint 1: SBML constraints": lambda: Sbml().then(lambda model: put(model.createConstraint(), Math="S > 0")),
    "reaction recovery: fast": lambda: Sbml(3, 1).change("recovery", Fast=True),
    "reaction recovery: it has no kinetic law": lambda: Sbml().then(lambda m: m.getReaction(1).unsetKineticLaw()),
    "reaction recovery: it changes R": lambda: Sbml().rule("R", "1 - S - I"),
    "rule beta: the function floor": lambda: Sbml().rule("beta", "floor(time)"),
    "rule beta: unknown id gama": lambda: Sbml().rule("beta", "gama"),
    "rule beta: the function f calls itself": lambda: Sbml().function("f", "lambda(x, f(x))").rule("beta", "f(1)"),
    "rule beta: .* too long": doubling,
    "circular definition": lambda: Sbml().rule("beta", "gamma").initially("gamma", "beta"),
    "k: the file gives it no finite value": lambda: Sbml().parameters(k=None).rule("beta", "k"),
    "beta: the delay of recovery": lambda: Sbml().rule("beta", "delay(recovery, 1)"),
    "beta: a delay that varies": lambda: Sbml().rule("beta", "delay(S, I)"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unsupported_is_refused_by_name(message, tmp_path):
    with pytest.raises(ProblemError, match=f"model.xml: .*{message}"):
        problem_of(REFUSED[message]().saved(tmp_path))


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
SUBMODEL = '<comp:listOfSubmodels><comp:submodel comp:id="inner" comp:modelRef="x"/></comp:listOfSubmodels>'


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"<sbml ": '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]><sbml '}, "line 2: SBML has no DOCTYPE"),
        ({"<sbml ": f"<sbml {COMP} ", "</model>": f"{SUBMODEL}</model>"}, "submodel inner uses the SBML package comp"),
        ({"</model>": ""}, "not valid XML"),
        ({"<sbml ": "<html ", "</sbml>": "</html>"}, "this is not SBML"),
        ({'value="0.5"': 'value="0,5"'}, "not valid SBML"),
        ({"<ci> beta </ci>": "<apply><abs/>" * 600 + "<cn>1</cn>" + "</apply>" * 600}, "nest 500 deep"),
        ({'initialAmount="0.9"': 'initialAmount="-1"'}, "model.xml: compartments.S: .* negative"),
    ],
)
def test_a_faulty_file_is_refused(edits, message, tmp_path):
    text = Sbml().text()
    for old, new in edits.items():
        text = text.replace(old, new)
    (tmp_path / "model.xml").write_text(text)
    (tmp_path / "problem.toml").write_text('horizon = 1\nmodel.use = "model.xml"')
    with pytest.raises(ProblemError, match=message):
        policyopt.load(tmp_path / "problem.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_in_another_encoding_is_the_same_model(encoding, tmp_path):
    sbml = Sbml().change("S", Name="Anfällige")
    (tmp_path / "other.SBML").write_text(sbml.text(), encoding=encoding)
    assert policyopt.load_model(tmp_path / "other.SBML").descriptions == {"S": "Anfällige"}


def test_an_sbml_file_given_as_the_problem_says_how_to_use_it(tmp_path):
    with pytest.raises(ProblemError, match=r'model\.use = "model\.xml"'):
        policyopt.load(Sbml().saved(tmp_path))


def test_without_libsbml_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = Sbml().saved(tmp_path)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ProblemError, match=r"\[sbml\]"):
        policyopt.load_model(path)


def counting_in(seconds, folder, level=3, scale=0):
    sbml = Sbml(level, 2 if level == 3 else 4)
    unit = put(sbml.model.createUnitDefinition(), Id="period" if level == 3 else "time").createUnit()
    put(unit, Kind=libsbml.UNIT_KIND_SECOND, Exponent=1, Scale=scale, Multiplier=seconds / 10**scale)
    sbml.model.setTimeUnits("period")
    return sbml.saved(folder)


@pytest.mark.filterwarnings("error::policyopt.problem.errors.ProblemWarning")
@pytest.mark.parametrize(("level", "scale"), [(2, 0), (3, 3)])
@pytest.mark.parametrize(("seconds", "unit"), [(1, "day"), (86400, "day"), (604800, "week"), (365 * 86400, "year")])
def test_the_unit_of_time_is_the_files_unless_that_is_the_default(tmp_path, level, scale, seconds, unit):
    path = counting_in(seconds, tmp_path, level, scale)
    assert problem_of(path).time_unit == Problem(horizon=1, model=policyopt.load_model(path)).time_unit == unit


@pytest.mark.parametrize("keys", [{}, {"time_unit": "day"}, {"time_unit": "week"}])
def test_a_problems_own_unit_of_time_wins_and_survives_saving(tmp_path, keys):
    problem = problem_of(counting_in(365.25 * 86400, tmp_path), **keys)
    assert problem.time_unit == problem.with_values({"beta": 1}).time_unit == keys.get("time_unit", "year")
    assert policyopt.load(tomllib.loads(problem_text(problem))) == problem


def test_a_unit_of_time_that_a_problem_cannot_have_is_warned_of_once(tmp_path, capsys):
    counting_in(3600, tmp_path)
    (tmp_path / "p.toml").write_text('horizon = 5\nmodel.use = "model.xml"')
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", str(tmp_path / "p.toml")])
    assert capsys.readouterr().err.count("warning: the SBML model counts time in hours") == 1
