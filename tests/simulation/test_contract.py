"""The contract of `Simulator`, over every implementation.

X decays at the rate k (1 - u) and Y collects what leaves it, so every figure has a closed form.
"""

import math
import pickle

import numpy as np
import pytest

import policyopt
import policyopt.optimize.solve  # defines every simulator that the solver uses
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import with_fixed
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.base import ISOLATION, DifferentiableSimulator, Direction, Simulator, Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.ensemble import Ensemble, EnsembleSpec, ensemble_of
from policyopt.simulation.reference.simulator import ReferenceSimulator

K = 0.3
MODEL = {
    "parameters": {"k": K, "u": 0, "v": 0},
    "compartments": {"X": 2, "Y": 0},
    "flows": {"decay": "X -> Y: k * (1 - u) * (1 - v) * X"},
}
PAUSE = {
    "choose": {"day": [0, 8], "a": [0, 1]},
    "measures": {"pause": {"start": "day", "duration": 2, "set": {"u": "a"}}},
}


def decay(policy=PAUSE, **keys):
    keys = {"costs": {"left": "final(X)"}, "constraints": {"cap": "peak(Y) <= 1.5", "floor": "final(X) >= 0.1"}} | keys
    return policyopt.Problem(horizon=10, model=MODEL, policies={"p": policy}, **keys)


def over(simulator, samples, statistic="mean", probability=1.0):
    return ensemble_of(simulator, EnsembleSpec(decay(), statistic, 0.5, probability, samples, len(samples)))


# Two samples that equal the nominal problem, so that every implementation has the same closed forms.
SAME = [{"timing.plan": 0.0}] * 2
BUILDERS = {
    "casadi": CasadiSimulator,
    "reference": ReferenceSimulator,
    "ensemble of casadi": lambda compiled: over(CasadiSimulator(compiled), SAME),
    "ensemble of reference": lambda compiled: over(ReferenceSimulator(compiled), SAME),
}
DIFFERENTIABLE = ["casadi", "ensemble of casadi"]
PLAN = Plan({"day": 3.0, "a": 0.5})


def left(a=0.5, k=K, x0=2.0):
    return x0 * math.exp(-k * (10 - 2 * a))


@pytest.fixture(params=BUILDERS)
def simulator(request):
    return BUILDERS[request.param](compiled_problem(decay()))


def implementations(base):
    for kind in base.__subclasses__():
        if kind.__module__.startswith("policyopt") and not kind.__abstractmethods__:
            yield kind
        yield from implementations(kind)


def test_every_implementation_is_covered():
    built = {name: build(compiled_problem(decay())) for name, build in BUILDERS.items()}
    assert {type(simulator) for simulator in built.values()} == set(implementations(Simulator))
    assert [name for name in built if isinstance(built[name], DifferentiableSimulator)] == DIFFERENTIABLE


def test_the_evaluation_has_its_closed_form_and_names_its_rows(simulator):
    evaluation = simulator.evaluate(PLAN)
    assert (evaluation.plan, evaluation.status, evaluation.rounds) == (PLAN, Status.ENDED, (1,))
    assert evaluation.end == pytest.approx(10)
    assert evaluation.objective == pytest.approx(left(), rel=1e-7)
    assert evaluation.rows == ("constraints.cap", "constraints.floor", ISOLATION)
    residuals = dict(zip(evaluation.rows, evaluation.scaled_residuals, strict=True))
    assert residuals["constraints.cap"] == pytest.approx((2 - left() - 1.5) / 1.5, rel=1e-6)
    assert residuals["constraints.floor"] == pytest.approx((0.1 - left()) / 0.1, rel=1e-6)
    assert residuals[ISOLATION] < 0
    assert evaluation.violation == residuals["constraints.cap"]


def test_the_same_plan_gives_the_same_evaluation_also_in_another_process(simulator):
    first = simulator.evaluate(PLAN)
    simulator.evaluate(Plan({"day": 1.0, "a": 0.9}))
    for again in (simulator.evaluate(PLAN), pickle.loads(pickle.dumps(simulator)).evaluate(PLAN)):
        assert (again.objective, again.residuals.tolist()) == (first.objective, first.residuals.tolist())


def test_a_plan_that_cannot_be_run_ranks_last_and_raises_nothing(simulator):
    evaluation = simulator.evaluate(Plan({"day": -1.0, "a": 0.5}))  # a start cannot be negative
    assert not evaluation.ran
    assert evaluation.rank == (math.inf, math.inf)


def test_a_plan_may_override_parameters_and_initial_values(simulator):
    evaluation = simulator.evaluate(Plan(PLAN.decisions | {"k": 0.1, "X": 1.0}))
    assert evaluation.objective == pytest.approx(left(k=0.1, x0=1), rel=1e-7)


def test_it_makes_a_simulator_of_its_kind_for_another_problem(simulator):
    other = simulator.for_problem(with_fixed(simulator.compiled, {"a": 1.0, "day": 0.0}))
    assert type(other) is type(simulator)
    assert other.evaluate(other.compiled.plan()).objective == pytest.approx(left(a=1), rel=1e-7)


def test_its_work_is_positive(simulator):
    assert simulator.work(simulator.evaluate(PLAN, trace=True)) > 0


@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_the_smooth_form_has_the_goals_as_its_maxima_and_exact_derivatives(name):
    simulator = BUILDERS[name](compiled_problem(decay()))
    start = simulator.evaluate(PLAN, trace=True)
    form = simulator.smooth_form(start, [2.5, 7.5])
    terms = form.values(PLAN)[1][0]
    maxima = [terms[form.goals == goal].max() for goal in range(3)]
    assert maxima == pytest.approx([start.objective, *start.scaled_residuals[:2]], rel=1e-7)
    # Y only rises, so its peak in each window is its value at that window's end.
    exposures = np.array([2.5, 6.5, 9])
    assert terms[form.goals == 1] == pytest.approx((2 - 2 * np.exp(-K * exposures) - 1.5) / 1.5, rel=1e-6)
    by_day, by_a = form.jacobian(PLAN, [Direction("day"), Direction("a")], 0).T
    assert by_day == pytest.approx(0, abs=1e-6)
    assert by_a[form.goals == 0] == pytest.approx(2 * K * left(), rel=1e-6)
    assert by_a[form.goals == 1] == pytest.approx(-4 * K * np.exp(-K * exposures) * [0, 1, 1] / 1.5, abs=1e-6)


RATES = [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize("wrapped", [CasadiSimulator, ReferenceSimulator])
@pytest.mark.parametrize(("statistic", "dearest"), [("mean", 4), ("cvar", 2), ("worst", 1)])
def test_an_ensemble_reports_the_statistic_and_the_quantile_of_each_residual(wrapped, statistic, dearest):
    ensemble = over(wrapped(compiled_problem(decay())), [{"k": k} for k in RATES], statistic, probability=0.75)
    evaluation = ensemble.evaluate(PLAN)
    assert isinstance(ensemble, Ensemble)
    assert evaluation.objective == pytest.approx(np.mean([left(k=k) for k in RATES[:dearest]]), rel=1e-7)
    # One sample in four may break the cap: the fastest.
    assert evaluation.residuals[0] == pytest.approx((2 - left(k=0.3) - 1.5) / 1.5, rel=1e-6)


@pytest.mark.parametrize("late", [0.7, -0.4, 3.0])
def test_a_late_schedule_is_differentiated_as_it_is_carried_out(late):
    """Against central differences of the reference simulator, which reads the shifted schedules as plain numbers."""
    policy = {
        "choose": {"day": [0, 8], "a": [0, 1]},
        "controls": {
            "u": {"times": ["day", "day + 20 * k", 10], "values": ["a", "a * k"]},
            "v": {"min": 0, "max": 1},
        },
    }
    compiled, samples = compiled_problem(decay(policy)), [{"k": 0.2, "timing.plan": late}]

    def plan(day=0.2, a=0.5, first=0.1, last=0.6):
        return compiled.plan({"day": day, "a": a}, {"v": Schedule((0.0, 0.3, 8.0, 10.0), (first, 0.3, last))})

    ensemble, reference = over(CasadiSimulator(compiled), samples), over(ReferenceSimulator(compiled), samples)
    start = ensemble.evaluate(plan(), trace=True)
    assert start.objective == pytest.approx(reference.evaluate(plan()).objective, rel=1e-7)
    directions = [Direction("day"), Direction("a"), Direction("v", value=0), Direction("v", value=2)]
    differences = [
        (
            reference.evaluate(plan(**{name: at + 1e-4})).objective
            - reference.evaluate(plan(**{name: at - 1e-4})).objective
        )
        for name, at in {"day": 0.2, "a": 0.5, "first": 0.1, "last": 0.6}.items()
    ]
    exact = ensemble.smooth_form(start, []).jacobian(plan(), directions, 0)[0]
    assert exact == pytest.approx(np.array(differences) / 2e-4, abs=2e-6)


def test_the_scores_of_many_choices_are_those_of_their_evaluations(simulator):
    days, strengths = np.array([1.0, 3.0, 7.5]), np.array([0.0, 0.5, 1.0])
    scores = simulator.scores({"day": days, "a": strengths}, {}, 1e-8)
    evaluations = [simulator.evaluate(Plan({"day": day, "a": a})) for day, a in zip(days, strengths, strict=True)]
    assert scores.objective == pytest.approx([left(a) for a in strengths], rel=1e-6)
    assert scores.violation.tolist() == [evaluation.violation for evaluation in evaluations]
    assert scores.rounds.tolist() == [[1]] * 3
