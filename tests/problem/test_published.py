"""Ready problems, replayed by the reference simulator, against an independent integration of their papers' equations.

The expected values are not the papers' printed ones. They are the check values of the models' specification, which for
ordinary equations come from an 8th-order Runge-Kutta method with switches and peaks found as roots. docs/models/ gives
the equations.
"""

from pathlib import Path

import pytest

from policyopt.io.problem_file import load
from policyopt.problem.problem import compiled_problem
from policyopt.results.run import figures_of
from policyopt.simulation.reference import replay


def replay_problem(name, policy, *, use=None, values=None, **keys):
    """The costs, outputs and switching times of a shipped problem's fixed plan, by the reference simulator."""
    problem = load(Path(__file__).parents[2] / "problems" / f"{name}.toml")
    keys |= {"model": {"use": use}} if use else {}
    policies = {key: given for key, given in problem.policies.items() if key == policy}
    problem = problem.replace(policies=policies, **keys).with_values(values or {})
    compiled = compiled_problem(problem, policy)
    run = replay(compiled, compiled.plan())
    figures = figures_of(compiled, compiled.plan(), run)
    times = [time for switch in run.switches for time in (switch.on, switch.off)]
    return figures.costs | figures.outputs | {"switches": times}


def close(expected):
    return pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("policy", "lifted", "loss"),
    [("published", 105.56320, 12.039034), ("published_late", 150.85331, 16.196202)],
)
def test_sis(policy, lifted, loss):
    figures = replay_problem("sis_ramp", policy)
    assert (figures["lifted"], figures["economy"]) == close((lifted, loss))


def test_sirdi():
    figures = replay_problem("sirdi", "published")
    assert (figures["highest"], figures["peak_day"], figures["deaths"]) == close((0.08854245, 121.65481, 0.6015180))


def test_irdi():
    values = {"horizon": 100, "sigma_S": 0.6}
    assert replay_problem("sirdi", "none", use="irdi", values=values, outputs={"I": "final(I)"})["I"] == close(
        1.173192e-4
    )


def test_seir_has_the_final_size_of_sir():
    # The root of z = 1 - exp(-3 z).
    figures = replay_problem("cyclic_lockdown", "none", values={"I0": 1e-9}, costs={"z": "final(R)"})
    assert figures["z"] == close(0.9404798)


def test_relay():
    assert replay_problem("relay_single", "published")["switches"] == close([55.38846, 65.56731])
    switches = replay_problem("relay", "published")["switches"]
    assert switches[::2] == close([16.92383, 63.72069, 99.67856, 143.7291])
    assert switches[1::2] == close([56.22889, 88.46495, 118.5126, 157.8501])


@pytest.mark.parametrize("policy", ["on_off", "shrinking"])
def test_seirs_first_quarantine(policy):
    figures = replay_problem("seirs_quarantine", policy, horizon=250)
    assert figures["switches"][:2] == close([49.82947, 209.4740])
    assert figures["isolated_peak"] == close(0.002000068)


def test_seirs_permanent_quarantine():
    assert replay_problem("seirs_quarantine", "permanent")["switches"] == close([49.82947, 730])


def test_seirs_shrinking_thresholds_halve_the_waves():
    figures = replay_problem("seirs_quarantine", "shrinking", outputs={"second": "peak(where(t > 210, R, 0))"})
    assert figures["second"] == close(0.0009981842)


@pytest.mark.parametrize(("policy", "spell"), [("on_off", 56.76274), ("on_off_by_new_cases", 61.58865)])
def test_seirs_time_between_quarantines(policy, spell):
    _, off, on, *_ = replay_problem("seirs_quarantine", policy)["switches"]
    assert on - off == close(spell)


@pytest.mark.parametrize(("tau", "peak"), [(90, 0.001933913), (130, 0.002847341)])
def test_seirs_rising_capacity(tau, peak):
    assert replay_problem("seirs_capacity", "published", values={"tau": tau})["isolated_peak"] == close(peak)


@pytest.mark.parametrize(
    ("use", "policy", "infections", "peak"),
    [
        ("delay_sir", "none", 940487.6, 571593.9),
        ("delay_sir", "too_many", 848980.8, 228642.3),
        ("delay_sir_cohort", "none", 940479.9, 571585.5),
        ("delay_sir_cohort", "too_many", 848961.6, 228634.6),
    ],
)
def test_delay_sir(use, policy, infections, peak):
    figures = replay_problem("delay_isolation", policy, use=use, horizon=365)
    assert (figures["infections"], figures["highest"]) == close((infections, peak))


@pytest.mark.parametrize(
    ("policy", "yearly", "days"),
    [("none", 1567503, 0), ("published_a", 1087658, 4 * 130 * 0.42), ("published_b", 1095915, 4 * 150 * 0.5)],
)
def test_delay_sirs(policy, yearly, days):
    figures = replay_problem("delay_lockdowns", policy)
    assert (figures["yearly_infections"], figures["days_isolated_per_person"]) == close((yearly, days))


def test_the_first_cohort_recovers_and_loses_its_immunity():
    outputs = {"I": "peak(where(t > 10.5, I, 0))", "R": "integral(R)", "S": "final(S)"}
    figures = replay_problem("delay_lockdowns", "none", use="delay_sirs_cohort", values={"beta": 0}, outputs=outputs)
    assert (figures["I"], figures["R"], figures["S"]) == pytest.approx((0, 180, 1e6), abs=1e-6)
