"""The analytic results of the five papers behind the catalogue's models.

Each paper has a page in docs/models/, with its citation and settings. The outbreaks are those of Fig. 1a for the delay
SIR and Fig. 8 for SIRDi; the relay's are experiments 1 to 3, with chosen thresholds, and Slovakia.

The many-digit figures are not the papers' printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/: by the closed forms, or by an 8th-order Runge-Kutta method at a
relative tolerance of 1e-11 or less, with switches and peaks found as roots; with delays, by the classical Runge-Kutta
method on a grid that holds every jump. Other figures are closed forms from docs/models/.
"""

import pytest
from pytest import approx  # noqa: PT013

from policyopt import Measure, Model, Policy, Problem, analyze
from policyopt.problem.problem import compiled_problem
from policyopt.studies.analysis.study import Study


def analysis_of(model, horizon=10, *, measure=None, map=0, **parameters):
    policies = {"rule": Policy(measures={"lockdown": measure})} if measure else {}
    problem = Problem(horizon=horizon, model=Model(use=model, parameters=parameters), policies=policies)
    if not measure and horizon > 10:
        return analyze(problem)
    # The rest need only some parts, and the outbreak is the costly one.
    study, compiled = Study(problem, [], print), compiled_problem(problem)
    if measure:
        study.add_fate(compiled, compiled.plan(), map)
    else:
        study.add_reproduction_numbers()
    study.add_equilibria()
    return study.answer()


def near(expected):
    return approx(expected, rel=1e-6)


def roots(equilibrium):
    return [complex(root) for root in equilibrium.eigenvalues if root.imag >= 0]


def test_sis():
    analysis = analysis_of("sis", 100)
    assert (analysis.R0, analysis.critical["alpha"].value) == near((2.2, 1 / 13))
    assert analysis.equilibria[1].state["I"] == near(1 - 1 / 2.2)
    assert roots(analysis.equilibria[1]) == near([-1.2 / 13])
    assert analysis.outbreak.peak is None


def test_delay_sir():
    analysis = analysis_of("delay_sir_cohort", 365)
    assert (analysis.R0, analysis.growth_rate, analysis.herd_immunity) == near((3, 0.2821439, 2 / 3))
    assert analysis.critical["tau1"].value == near(1 / 0.3)
    assert analysis.outbreak.over
    assert (analysis.outbreak.infections, analysis.outbreak.peak.value, analysis.outbreak.peak.time) == near(
        (940479.9, 571585.5, 53.05150)
    )
    assert [equilibrium.continuum for equilibrium in analysis.equilibria] == [1]


def test_first_cases_that_never_recover_leave_no_final_size():
    analysis = analysis_of("delay_sir", 365)
    assert "transfer" in analysis.left_out["final_size"]
    assert analysis.outbreak.infections == near(940487.6)


def test_delay_sir_with_waning_immunity():
    assert analysis_of("delay_sirs").equilibria[1].flows["infection"] == near(3508.817)
    analysis = analysis_of("delay_sirs_cohort")
    endemic, hopf = analysis.equilibria[1], analysis.hopf["beta"]
    assert (endemic.flows["infection"], endemic.state["S"]) == near((3508.772, 1e6 / 3))
    assert (endemic.eigenvalues[0].real, endemic.eigenvalues[0].imag) == near((0.003393432, 0.05441090))
    assert endemic.type == "unstable spiral"
    assert (hopf.R0, hopf.frequency, hopf.period) == near((1.139592, 0.01713589, 366.6681))


def test_seirs_fixed_points():
    analysis = analysis_of("seirs_no_immunity")
    free, endemic = analysis.equilibria
    assert (analysis.R0, *endemic.state.values()) == near((1.599723, 0.6251082, 0.09865573, 0.07269370, 0.2035423))
    assert roots(endemic) == near([-0.05466842 + 0.07122091j, -0.3915092])
    assert roots(free) == near([0.1097452, -1 / 14, -0.4026023])
    assert (free.type, endemic.type) == ("saddle", "stable spiral")


def test_seirs_with_unequal_rates():
    beta, alpha, delta, gamma = 0.5, 0.3, 0.1, 1 / 14
    analysis = analysis_of("seirs_no_immunity", beta=beta, alpha=alpha, delta=delta)
    assert (analysis.R0, *analysis.equilibria[1].state.values()) == near(
        (3.701923, 0.2701299, 0.1403596, 0.2456294, 0.3438811)
    )
    shared = -alpha * delta / (gamma + alpha + delta)
    elasticities = [analysis.influences[name].elasticity for name in ("beta", "alpha", "delta")]
    assert elasticities == near([1, shared / (gamma + alpha), shared / (gamma + delta)])


@pytest.mark.parametrize(("alpha", "beta"), [(0.05, 0.08601190), (0.1, 0.1082707), (0.2, 0.1562771), (1, 0.5541872)])
def test_seirs_critical_contact_rate(alpha, beta):
    critical = analysis_of("seirs_no_immunity", alpha=alpha).critical["beta"]
    assert (critical.value, critical.safe) == (near(beta), "below")


@pytest.mark.parametrize(("beta", "type"), [(0.174, "stable node"), (0.1742, "stable spiral")])
def test_seirs_spirals_from_a_contact_rate_of_0_1740816(beta, type):
    assert analysis_of("seirs_no_immunity", beta=beta).equilibria[1].type == type


def test_seirs_critical_identification_rate_takes_isolation_with_it():
    critical = analysis_of("seirs_no_immunity", beta=0.2).critical["alpha"]
    assert (critical.value, critical.safe) == (near(0.2889282), "above")


TOWN = {"N": 1000, "mu": 0.01, "gamma": 0.1, "beta": 0.2}
FAST = {"N": 1000, "mu": 0.01, "gamma": 0.01, "beta": 1}


@pytest.mark.parametrize(
    ("parameters", "state", "eigenvalues", "type"),
    [
        (TOWN, (550, 40.90909), [-0.009090909 + 0.02858943j, -0.01], "stable spiral"),
        (TOWN | {"beta": 0.15}, (733.3333, 24.24242), None, "stable spiral"),
        (FAST, (20, 490), [-0.01, -0.02043519, -0.4795648], "stable node"),
        ({}, (1666.941, 0.5478101), None, "stable spiral"),
    ],
)
def test_relay_endemic_points(parameters, state, eigenvalues, type):
    endemic = analysis_of("sir_births", **parameters).equilibria[1]
    assert (endemic.state["S"], endemic.state["I"], endemic.type) == (*map(near, state), type)
    assert eigenvalues is None or roots(endemic) == near(eigenvalues)


def relay(on, off, beta):
    return Measure(when=f"I >= {on}", until=f"I <= {off}", set={"beta": beta})


@pytest.mark.parametrize(
    ("parameters", "rule", "ending", "figures"),
    [
        (TOWN, (80, 60, 0.02), "equilibrium", {"first_on": 53.80792, "last_off": 89.45055, "rounds": 4}),
        (TOWN, (60, 20, 0.02), "equilibrium", {"first_on": 48.96331, "last_off": 231.0849, "rounds": 5}),
        (TOWN, (60, 10, 0.02), "cycle", {"period": 86.71527, "time_on": 18.45983}),
        (TOWN, (30, 10, 0.02), "cycle", {"period": 33.59021, "time_on": 11.67567}),
        (FAST, (600, 300, 0.01), "equilibrium", {"first_on": 7.514607, "last_off": 225.7235, "rounds": 5}),
        (FAST, (400, 200, 0.01), "cycle", {"period": 45.76812, "time_on": 44.04956}),
        (TOWN, (80, 60, 0.15), "equilibrium", {"first_on": 53.80792, "last_off": 96.57390}),
        (TOWN, (60, 30, 0.15), "equilibrium", {"first_on": 48.96331, "last_off": 137.2232}),
        (TOWN, (42, 26, 0.15), "cycle", {"period": 58.45039, "time_on": 30.78360}),
        (TOWN, (38, 28, 0.15), "cycle", {"period": 38.16457, "time_on": 21.49235}),
        (TOWN, (35, 20, 0.15), "on for good", {"last_on": 299.9021, "rounds": 3}),
        (TOWN, (60, 20, 0.15), "equilibrium", {"last_off": 280.9951, "rounds": 2}),
        (TOWN, (60, 5, 0.15), "on for good", {"last_on": 48.96331, "rounds": 1}),
        (TOWN, (20, 10, 0.15), "on for good", {"last_on": 34.21596, "rounds": 1}),
        ({}, (250, 50, 0.15), "equilibrium", {"last_on": 143.7291, "last_off": 157.8501, "rounds": 4}),
    ],
)
def test_relay_fates(parameters, rule, ending, figures):
    analysis = analysis_of("sir_births", measure=relay(*rule), **parameters)
    assert analysis.fate.ending == ending
    assert {name: getattr(analysis.fate, name) for name in figures} == near(figures)
    if ending != "cycle":
        infected = 24.24242 if ending == "on for good" else analysis.equilibria[1].state["I"]
        assert analysis.fate.state["I"] == near(infected)


def test_the_map_of_fates_agrees_with_single_runs():
    """The map comes from the CasADi simulator, and each single run from the reference simulator."""
    chart = analysis_of("sir_births", measure=relay(40, 24, 0.15), map=5, **TOWN).fate_map
    cells = {
        ending: (on, off)
        for off, row in zip(chart.off, chart.endings, strict=True)
        for on, ending in zip(chart.on, row, strict=True)
    }
    assert cells.keys() == {"equilibrium", "cycle", "on for good", None}
    assert chart.own == (40, 24)
    on, off = cells.pop(None)
    assert off >= on
    for ending, levels in cells.items():
        assert analysis_of("sir_births", measure=relay(*levels, 0.15), **TOWN).fate.ending == ending


def test_sirdi():
    analysis = analysis_of("sirdi", 100, sigma_I=0.1)
    critical, outbreak = analysis.critical["sigma_I"], analysis.outbreak
    assert (analysis.R0, analysis.run.R[0], critical.value, critical.at_start) == near(
        (1.636364, 1.634727, 0.45, 0.4494494)
    )
    assert (outbreak.peak.time, outbreak.peak.value) == near((121.65481, 0.08854245))
    assert [outbreak.final_state[name] for name in "SRD"] == near([0.3383302, 0.6015180, 0.06015180])
    assert outbreak.infections == near(1 - 0.3383302)


def test_irdi():
    analysis = analysis_of("irdi", 50, alpha=0.05, delta=0.01, sigma_I=0.25, I0=1)
    assert (analysis.R0, analysis.growth_rate, analysis.outbreak.final_state["R"]) == near(
        (0.0075 / 0.055, -0.0475, 1.052632)
    )
    assert analysis_of("irdi", 100).outbreak.peak is None
