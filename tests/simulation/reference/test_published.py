"""The papers' models without delays, and the problem files in tests/problems.

The settings are those of Figs. 2 to 6 for SIS (docs/models/sis.md); Figs. 11, 13 and 14 for SEIRS (seirs.md);
experiments 1 and 3, with chosen thresholds, and Slovakia for the relay (relay.md); and Fig. 8 for SIRDi (sirdi.md).

The many-digit figures are not the papers' printed values. A separate program, which is not in the repository, computed
them from the equations and readings in docs/models/: by the closed forms, or by an 8th-order Runge-Kutta method at a
relative tolerance of 1e-11 or less, with switches and peaks found as roots. The problem files add costs and timing
rules that no paper has. Their figures were also computed apart from this code, by a method that is not on record.
"""

import pytest
from simulation.reference.runs import Replay, changed, problem_tables

from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.run import figures_of
from policyopt.simulation.reference import replay

SIS, SEIRS, RELAY, SIRDI = (
    problem_tables(name)["model"] for name in ("sis_ramp", "seirs_quarantine", "relay", "sirdi")
)
ENDEMIC = changed(RELAY, parameters={"N": 1000, "mu": 0.01, "gamma": 0.1, "beta": 0.2})


@pytest.mark.parametrize(
    ("name", "policy", "objective", "times"),
    [
        ("relay", "published", 0.97848297, [16.92383, 56.22889, 63.72069, 88.46495, 99.67856, 118.5126]),
        ("relay_timing", "lagged", 0, [18.923831, 58.232531, 70.231530, 91.854881]),
        ("relay_timing", "weekly", 0, [21, 63, 91, 112]),
        ("relay_timing", "held", 0, [16.923831, 61.923831, 75.923831, 120.923831]),
        ("seirs_quarantine", "published", 1.9287714, [49.82947, 209.4740, 266.2367]),
        ("seirs_quarantine", "ever_earlier", 1.6937081, [49.82947, 209.4740]),
        ("delay_waning", "published", 1087658.113, [0, 130, 215, 345, 430, 560, 635, 765]),
    ],
)
def test_problem_files(name, policy, objective, times):
    compiled = compiled_problem(Problem(**problem_tables(name)), policy)
    run = replay(compiled, compiled.plan())
    assert figures_of(compiled, compiled.plan(), run).objective == pytest.approx(objective, rel=5e-8)
    assert [time for switch in run.switches for time in (switch.on, switch.off)][: len(times)] == pytest.approx(times)
    assert run.warnings == []


def sis(start, ramp, rate, shape="cubic"):
    measure = {"start": start, "ramp": ramp, "ramp_shape": shape, "set": {"alpha": rate / 13}}
    totals = ("final(t)", "integral(alpha0 - alpha)", "peak(I)", "peak_time(I)")
    return Replay(SIS, 1000, *totals, measures={"m": measure}, stop_when="I <= 1e-4").totals


@pytest.mark.parametrize(
    ("start", "ramp", "ends", "losses"),
    [
        (10, 7, [71.08048, 105.56320, 166.74542], [8.858536, 12.039034, 17.682164]),
        (20, 7, [95.90495, 139.18208, 215.81724], [11.139224, 15.127657, 22.190451]),
        (10, 14, [79.78894, 117.37073, 184.01597], [9.659837, 13.125403, 19.271073]),
        (20, 14, [104.55172, 150.85331, 232.75412], [11.931033, 16.196202, 23.740860]),
        (15, 7, [83.51239, 122.41519, 191.38421], [10.001907, 13.588910, 19.948178]),
    ],
)
def test_sis_ramps(start, ramp, ends, losses):
    for rate, end, loss in zip((0.2, 0.5, 0.7), ends, losses, strict=True):
        assert sis(start, ramp, rate)[:2] == pytest.approx([end, loss], rel=1e-7)


def test_sis_ramp_shapes():
    ends = [sis(10, 7, 0.7, shape)[0] for shape in ("cosine", "linear", "mean")]
    assert ends == pytest.approx([166.74534, 166.74639, 166.75099], abs=1e-5)
    assert sis(10, 7, 0.7)[2:] == pytest.approx([0.003289310, 14.97750])


def quarantine(until="rises(rate(I), -1e-7)", when="rate(I) >= 1e-4", beta=0.125, horizon=730, **parameters):
    measure = {"when": when, "until": until, "set": {"beta": beta}}
    return Replay(changed(SEIRS, parameters=parameters), horizon, "peak(R)", measures={"m": measure})


@pytest.mark.parametrize(
    ("until", "release", "spell"),
    [(1e-5, 91.54310, 14.90206), (1e-7, 209.4740, 56.76274), (1e-9, 327.8228, 98.72381)],
)
def test_seirs_release(until, release, spell):
    times = quarantine(f"rises(rate(I), -{until})").times
    assert [times[1], times[2] - times[1]] == pytest.approx([release, spell])


@pytest.mark.parametrize(("until", "spell"), [(1e-5, 19.62820), (1e-7, 61.58865), (1e-9, 103.5510)])
def test_seirs_by_new_cases(until, spell):
    times = quarantine(f"identification <= {until}", "identification >= 1e-4").times
    assert [times[0], times[2] - times[1]] == pytest.approx([38.36700, spell])


def test_seirs_variants():
    assert [quarantine(alpha=alpha).times[0] for alpha in (0.05, 0.1)] == pytest.approx([34.90583, 35.89053])
    signed = quarantine("rate(I) <= 1e-7", horizon=60)
    assert signed.times[:4] == pytest.approx([49.82947, 52.97840, 56.10965, 58.83103])
    earlier = quarantine(when="rate(I) >= 1e-4 / 2^(nth - 1)")
    assert 100 * earlier.local_maxima("R")[0][:3] == pytest.approx([0.2000068, 0.09981842, 0.04987367])
    first, second = quarantine(alpha="0.4 * (1 - exp(-t / 150))").local_maxima("R")[0][:2]
    assert [100 * first, second / first] == pytest.approx([0.3576539, 0.8131212])


def relay(high, low, horizon, beta=0.15, model=RELAY):
    measure = {"when": f"I >= {high}", "until": f"I <= {low}", "set": {"beta": beta}}
    return Replay(model, horizon, "peak(I)", measures={"m": measure})


@pytest.mark.parametrize(
    ("high", "low", "beta", "first", "last", "rounds"),
    [
        (80, 60, 0.02, 53.80792, 89.45055, 4),
        (60, 20, 0.02, 48.96331, 231.0849, 5),
        (60, 30, 0.15, 48.96331, 137.2232, 1),
        (60, 20, 0.15, 48.96331, 280.9951, 2),
        (20, 10, 0.15, 34.21596, 4000, 1),
    ],
)
def test_relay_settles(high, low, beta, first, last, rounds):
    times = relay(high, low, 4000, beta, ENDEMIC).times
    assert [times[0], times[-1], len(times) / 2] == pytest.approx([first, last, rounds])


def test_relay_cycles():
    times = relay(60, 10, 4000, 0.02, ENDEMIC).times
    assert [times[-4] - times[-6], times[-3] - times[-4]] == pytest.approx([86.71527, 18.45983])


def test_slovakia():
    for high, last, rounds in ((100, 252.1879, 14), (500, 98.71505, 2), (1000, 56.47755, 1)):
        times = relay(high, 50, 365).times
        assert [times[-1], len(times) / 2] == pytest.approx([last, rounds])
    result = relay(250, 50, 9000)
    assert result.times[6:] == pytest.approx([143.7291, 157.8501])
    assert [row[-1] for row in result.local_maxima("I")] == pytest.approx([32.66414, 8246.504])


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"beta": 0}, [94.60228, 0.1539267, 0.2028459]),
        ({}, [100.57915, 0.1217399, 0.2603054]),
        ({"sigma_I": 0.1}, [121.65481, 0.08854245, 0.3383302]),
    ],
)
def test_sirdi(parameters, expected):
    result = Replay(changed(SIRDI, parameters=parameters), 1500, "peak_time(I)", "peak(I)", "final(S)")
    assert result.totals == pytest.approx(expected)
