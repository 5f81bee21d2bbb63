import pytest
from epidemics import known, sir

import policyopt

COSTS = {"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"}


def test_parameters_and_a_late_start_agree_with_solving_again(tmp_path):
    problem = known("lockdown_start")
    study = policyopt.sensitivity(problem, parameters="beta")
    beta, day = study.parameters[0], study.result.decisions["day"]
    assert (beta.parameter, beta.lower.value, beta.higher.value) == ("beta", 0.45, 0.55)
    for side in (beta.lower, beta.higher):
        assert side.objective == pytest.approx(policyopt.solve(problem, set={"beta": side.value}).objective, rel=1e-5)
    assert beta.slope == pytest.approx((beta.higher.objective - beta.lower.objective) / 0.1)
    late = policyopt.simulate(problem, set={"day": day + 7}).objective
    assert study.late_start.shifted.objective == pytest.approx(late, rel=1e-8)
    assert study.late_start.reoptimized.objective == pytest.approx(late, rel=1e-4)
    policyopt.save(study, tmp_path)
    assert policyopt.describe(policyopt.load_result(tmp_path)) == policyopt.describe(study)


def test_a_late_schedule_rests_first_and_does_better_when_optimised_anew():
    control = {"min": 0, "max": 0.7, "step": 10}
    problem = sir({"controls": {"u": control}}, parameters={"I0": 0.05}, costs=COSTS, horizon=60)
    study = policyopt.sensitivity(problem, parameters="gamma", late=10)
    late, plan = study.late_start, study.result.controls["u"]
    assert (late.start, late.shifted.controls["u"].values) == (0, plan.values[:-1])
    barred = problem.replace(policies={"only": {"controls": {"u": control | {"start": 10}}}})
    assert late.reoptimized.objective == pytest.approx(policyopt.solve(barred).objective, rel=1e-4)
    assert study.result.objective < late.reoptimized.objective < late.shifted.objective


def test_a_threshold_is_late_by_a_lag():
    rule = {"when": "I >= 0.02", "duration": 30, "rounds": 1, "set": {"u": 0.5}}
    study = policyopt.sensitivity(sir({"measures": {"lockdown": rule}}, costs=COSTS), parameters="beta")
    assert study.late_start.shifted.switches[0].on == pytest.approx(study.result.switches[0].on + 7)
    assert study.late_start.reoptimized is None


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"parameters": "u"}, "it is 0"), ({"parameters": "bta"}, "did you mean beta"), ({"change": 10}, "a share")],
)
def test_bad_options_are_refused(asked, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.sensitivity(known("lockdown_start"), **asked)
