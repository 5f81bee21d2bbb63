"""How the best cost moves with each parameter, and with a late start."""

import pytest
from epidemics import known, sir

import policyopt
from policyopt.results.warnings import Code

COSTS = {"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"}


def test_parameters_and_a_late_start_agree_with_solving_again(tmp_path):
    """The file's beta is 0.5; by default it changes by a tenth, and the start is 7 days late."""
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
    """The delay is one step. The shifted plan is open to the barred policy, whose plans are open to the first."""
    control = {"min": 0, "max": 0.7, "step": 10}
    problem = sir({"controls": {"u": control}}, parameters={"I0": 0.05}, costs=COSTS, horizon=60)
    study = policyopt.sensitivity(problem, parameters="gamma", late=10)
    late, plan = study.late_start, study.result.controls["u"]
    assert (late.start, late.shifted.controls["u"].values) == (0, plan.values[:-1])
    barred = problem.replace(policies={"only": {"controls": {"u": control | {"start": 10}}}})
    assert late.reoptimized.objective == pytest.approx(policyopt.solve(barred).objective, rel=1e-4)
    assert study.result.objective < late.reoptimized.objective < late.shifted.objective


def test_a_threshold_is_late_by_a_lag():
    """By default the start is 7 days late. With nothing to choose, nothing is optimised again."""
    rule = {"when": "I >= 0.02", "duration": 30, "rounds": 1, "set": {"u": 0.5}}
    study = policyopt.sensitivity(sir({"measures": {"lockdown": rule}}, costs=COSTS), parameters="beta")
    assert study.late_start.shifted.switches[0].on == pytest.approx(study.result.switches[0].on + 7)
    assert study.late_start.reoptimized is None


def test_a_parameter_that_a_share_cannot_change_is_left_out_with_a_warning():
    problem = sir({"measures": {"lockdown": {"set": {"u": 0.5}}}}, parameters={"spare": 0}, costs=COSTS, horizon=30)
    (notice,) = policyopt.sensitivity(problem).warnings
    assert (notice.code, notice.data) == (Code.LEFT_OUT, {"parameter": "spare", "reason": "it is 0"})


@pytest.mark.parametrize(
    ("options", "message"),
    [({"parameters": "u"}, "it is 0"), ({"parameters": "bta"}, "did you mean beta"), ({"change": 10}, "a share")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.sensitivity(known("lockdown_start"), **options)
