"""Every study on a model with groups."""

import numpy as np
import pytest

import policyopt
from policyopt import ProblemError
from policyopt.problem.problem import compiled_problem
from policyopt.studies.compare.counterpart import counterparts

PEOPLE = np.array([25e3, 55e3, 20e3])
SCHOOL = np.array([[6, 0.5, 0], [0.3, 0.2, 0], [0, 0, 0]])
OTHER = np.array([[3, 3, 0.4], [1.5, 7, 0.8], [0.5, 2, 2.4]])
SEVERITY = np.array([0.001, 0.01, 0.1])
SUFFIXES = ["0_19", "20_64", "65_plus"]
DAYS = np.arange(5, 31, 5)
FIXED = {"controls": {"shielded_old": {"times": [5, 20], "values": [0.5]}}}
LATER = {"controls": {"shielded": {"min": 0, "max": 0.7, "step": 60}}}


def problem(**keys):
    groups = {
        "bands": [0, 20, 65],
        "population": PEOPLE,
        "contacts": {"school": SCHOOL, "other": OTHER},
        "ranges": {"young": "0-64", "old": "65+"},
        "parameters": {"severity": SEVERITY, "gamma": {"old": 0.15}},
    }
    parameters = {"N": "population", "I0": 50, "beta": 0.4, "gamma": 0.2}
    model = {"use": "sir", "parameters": parameters, "definitions": {"beds": "severity * I"}, "groups": groups}
    costs = {"ill": "integral(severity * infection)", "lonely": "20 * integral(shielded^2)"}
    return policyopt.load({"horizon": 60, "model": model, "costs": costs, **keys})


def series(result, name):
    return np.interp(DAYS, result.trajectory.times, result.trajectory[name])


def simulate_and_fit(on, estimate, **options):
    """A simulated run, and a fit to its own exact series."""
    happened = policyopt.simulate(on, policy=options.get("policy", "none"))
    data = {"day": DAYS, "young": series(happened, "I_young"), "old": series(happened, "I_old")}
    options = {"observe": ["I_young=young", "I_old=old"], "starts": 1, "samples": 0, **options}
    return happened, policyopt.fit(on, data=data, estimate=estimate, **options)


def test_a_value_that_differs_is_that_of_the_people_it_multiplies():
    """Each total is worked out again from the groups' own series."""
    totals = {
        "old": "final(severity * R_old)",
        "young": "final(severity * R_young)",
        "share": "final(severity * (R_0_19 + R_old) / R_old)",
    }
    result = policyopt.simulate(problem(outputs=totals))
    severe = SEVERITY * [result.trajectory[f"R_{suffix}"][-1] for suffix in SUFFIXES]
    expected = {
        "old": severe[2],
        "young": severe[0] + severe[1],
        "share": (severe[0] + severe[2]) / result.trajectory["R_old"][-1],
    }
    assert result.outputs == pytest.approx(expected)


def test_a_fit_to_series_by_group_recovers_the_values_of_groups():
    """The values are the fixture's own. The old are a fifth of the people, so 10 of the 50 first cases."""
    guesses = {"beta_young": {"guess": 0.3}, "gamma_65_plus": {"guess": 0.2}, "I_old": {"guess": 3}}
    _, answer = simulate_and_fit(problem(constraints={"beds": "peak(severity * I) <= 1e3"}), guesses)
    assert [estimate.value for estimate in answer.estimates.values()] == pytest.approx([0.4, 0.15, 10], rel=1e-4)
    assert answer.problem.constraints["beds"] == "peak(load_from_today) <= 1000"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": "severity"}, "values of their own"),
        ({"estimate": "I"}, "sum over groups"),
        ({"estimate": ["beta_young", "beta_0_19"]}, "a group in common"),
        ({"estimate": "beta", "observe": "new(I_old)=old"}, "such as infection_65_plus"),
    ],
)
def test_what_a_fit_cannot_mean_is_refused(options, message):
    with pytest.raises(ProblemError, match=message):
        simulate_and_fit(problem(), **options)


@pytest.mark.parametrize(
    ("measure", "later", "keeps_groups"),
    [
        ({"set": {"closed_school": 0.8, "shielded_old": 0.5}, "scale": {"gamma": 1.2}}, "shielded", True),
        ({"set": {"shielded_young": 0.2}, "scale": {"shielded_0_19": 2}}, "shielded_old", True),
        ({"set": {"shielded_0_19": 0.3}}, "shielded_young", False),
        ({"set": {"shielded_old": "beds / (beds + 50)"}}, "shielded", False),
    ],
)
def test_the_fitted_problem_holds_the_past_and_leaves_the_levers_free(measure, later, keeps_groups):
    """The reference is one simulation of the past measure and the later control together."""
    past, ahead = {"start": 10, "duration": 20, **measure}, {later: {"times": [30, 60], "values": [0.4]}}
    policies = {"past": {"measures": {"m": past}}, "later": {"controls": ahead}}
    both = policyopt.simulate(problem(policies={"both": {"measures": {"m": past}, "controls": ahead}}))
    _, answer = simulate_and_fit(problem(policies=policies), "gamma_old", policy="past")
    assert bool(answer.problem.model.groups) == keeps_groups
    assert policyopt.simulate(answer.problem).costs == pytest.approx(both.costs, rel=1e-5)


def test_solve_takes_the_fitted_file_with_its_samples(tmp_path):
    past = {"measures": {"m": {"start": 10, "scale": {"gamma_old": 1.5}}}}
    on = problem(policies={"past": past, "later": LATER}, uncertainty={"parameters": {"severity_old": [0.09, 0.11]}})
    on = on.replace(uncertainty=on.uncertainty.replace(optimize="nominal", fresh_samples=20))
    policyopt.save(simulate_and_fit(on, "gamma_old", policy="past", samples=40)[1].problem, tmp_path / "fitted.toml")
    result = policyopt.solve(tmp_path / "fitted.toml")
    assert (result.status, result.controls["shielded"].times) == ("solved", [30, 60])
    assert result.problem.uncertainty.names == ["severity_old", "gamma_old_base"]


def test_a_measure_on_a_parameter_that_differs_gets_a_free_form_counterpart():
    """Each range runs from the fixture's gamma to 1.5 times that."""
    on = problem(policies={"treat": {"measures": {"m": {"start": 10, "scale": {"gamma": 1.5}}}}})
    counterpart = counterparts(on, [policyopt.simulate(on)])["treat"]
    free = compiled_problem(counterpart.problem, counterpart.policy)
    spans = {name: free.control_bounds(name, {})[:2] for name in free.controls}
    assert spans == {"gamma": pytest.approx((0.2, 0.3)), "gamma_old": pytest.approx((0.15, 0.225))}


def test_sensitivity_moves_a_whole_age_profile_or_one_group():
    """The cost is proportional to severity, so that elasticity is 1. The others are simulated a tenth higher."""
    study = policyopt.sensitivity(problem(), parameters=["severity", "gamma", "beta_0_19"])
    influences = {influence.parameter: influence for influence in study.parameters}
    assert (influences["severity"].value, influences["severity"].elasticity) == pytest.approx(
        (SEVERITY @ PEOPLE / 1e5, 1)
    )
    for name, values in {"gamma": {"gamma": 0.22, "gamma_old": 0.165}, "beta_0_19": {"beta_0_19": 0.44}}.items():
        assert influences[name].higher.objective == pytest.approx(policyopt.simulate(problem(), set=values).objective)


def test_a_group_s_critical_value_brings_the_largest_eigenvalue_to_one():
    """The reference is NumPy's spectral radius of the next-generation matrix."""

    def number(beta):
        contacts = (SCHOOL + OTHER) / np.linalg.eigvals(SCHOOL + OTHER).real.max()
        return np.linalg.eigvals(np.array(beta)[:, None] * contacts / [0.2, 0.2, 0.15]).real.max()

    analysis = policyopt.analyze(problem(), critical="beta_young")
    critical = analysis.critical["beta_young"].value
    assert (analysis.R0, number([critical, critical, 0.4])) == pytest.approx((number([0.4] * 3), 1))


def test_a_frontier_names_its_units_and_the_point_that_it_seeks():
    messages = []
    costs = ["integral(infection_old)", "lonely"]
    frontier = policyopt.frontier(problem(policies={"p": FIXED}), costs=costs, points=2, progress=messages.append)
    panels = policyopt.plot(frontier).axes
    assert panels[-1].get_xlabel() == "integral(infection_old)\nhead count"
    assert panels[0].get_ylabel() == "lonely\n20 * integral(shielded^2)"
    assert messages[0] == 'finding the ends of the front: the policy "p" with the least integral(infection_old)'


def test_a_stress_figure_shows_a_lever_in_percent():
    fixed = {"p": FIXED}
    stress = policyopt.stress(problem(policies=fixed, uncertainty={"parameters": {"beta_old": [0.3, 0.5]}}), samples=20)
    lever = policyopt.plot(stress).axes[1]
    assert (lever.get_ylabel().split(",")[0], lever.yaxis.get_major_formatter()(0.5, 0)) == ("shielding", "50%")


def test_many_levers_get_a_named_lane_each():
    levers = ["closed_school", "closed_other", *(f"shielded_{suffix}" for suffix in SUFFIXES)]
    controls = {name: {"times": [5, 20], "values": [0.1 * place]} for place, name in enumerate(levers, 1)}
    panel = policyopt.plot(policyopt.simulate(problem(policies={"p": {"controls": controls}}))).axes[1]
    assert [label.get_text() for label in panel.get_yticklabels()] == levers
    assert panel.texts[-1].get_text() == "up to 50%"
