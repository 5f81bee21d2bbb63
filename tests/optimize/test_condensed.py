import gc
import weakref

import numpy as np
import pytest
from epidemics import free, sir

import policyopt
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.solver import solver_options, transcribed
from policyopt.optimize.nlp import program
from policyopt.optimize.nlp.condensed import Condensed
from policyopt.optimize.strategies.initial_guesses import first_guesses
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator

COSTS = {"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"}
CAPPED = {"horizon": 160, "costs": COSTS, "constraints": {"beds": "peak(I) <= 0.1"}, "parameters": {"I0": 1e-3}}


def tangled():
    """Jumps in the state at chosen times, kinks in a rate and in a cost, and totals that multiply."""
    held = {"start": "day", "duration": 25, "isolate": {"from": "S", "to": "Q", "amount": "share * S"}}
    return sir(
        free(step=40) | {"choose": {"day": [15, 35], "share": [0.1, 0.5]}, "measures": {"held": held}},
        compartments={"Q": 0},
        flows={"overflow": "I -> R: 0.1 * max(I - 0.05, 0)"},
        **CAPPED | {"costs": COSTS | {"both": "max(final(S)^2 * integral(I), 1) / 9 + share^2 * peak(I)"}},
    )


def transcription(problem, monkeypatch, *, condensed):
    monkeypatch.setattr(program, "pays", lambda *_: condensed)
    simulator = CasadiSimulator(compiled := compiled_problem(problem))
    middle = {name: (own.low + own.high) / 2 for name, own in compiled.decisions.items()}
    start = simulator.evaluate(first_guesses(simulator, middle, np.random.default_rng(0))[0].plan, trace=True)
    return transcribed(simulator, start, LocalOptions(coarse=True))


def test_slopes_and_curvatures_are_those_of_the_values(monkeypatch):
    stated = transcription(tangled(), monkeypatch, condensed=True)
    at = stated.program.minimise(stated.cost, {"max_iter": 0}).raw["x"].full().ravel()
    condensed, random = stated.program._form._program, np.random.default_rng(1)
    weights, direction = random.normal(size=1 + len(condensed.rows)), random.normal(size=len(at))
    slopes, lower = condensed.slopes(at).copy(), np.tril(condensed.curvatures(at, weights))
    assert not slopes[1:][~condensed.pattern()].any()

    def change(function):
        return (function(at + 1e-6 * direction) - function(at - 1e-6 * direction)) / 2e-6

    assert slopes @ direction == pytest.approx(change(condensed.values), rel=1e-5, abs=1e-5)
    bent = change(lambda point: weights @ condensed.slopes(point))
    assert (lower + np.tril(lower, -1).T) @ direction == pytest.approx(bent, rel=1e-5, abs=1e-6 * np.abs(bent).max())


def test_both_forms_reach_the_same_optimum_and_multipliers(monkeypatch):
    found = []
    for condensed in (False, True):
        problem = sir(free(step=10), **CAPPED | {"costs": {"effort": "integral(u^2)"}, "aftermath": 100})
        stated = transcription(problem, monkeypatch, condensed=condensed)
        solution = stated.program.minimise(stated.cost, solver_options(LocalOptions()))
        assert solution.stationary
        found.append([float(stated.objective.at(solution.point)), stated.gains(solution)[0]])
    assert found[0][1] > 1
    assert found[1] == pytest.approx(found[0], rel=1e-5)


def test_ctrl_c_is_not_taken_for_a_failed_step(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Condensed, "curvatures", interrupt)
    stated = transcription(sir(free(step=40), **CAPPED), monkeypatch, condensed=True)
    with pytest.raises(KeyboardInterrupt):
        stated.program.minimise(stated.cost, {})


def test_its_large_arrays_go_with_the_program_without_waiting_for_the_collector(monkeypatch):
    stated = transcription(sir(free(step=40), **CAPPED), monkeypatch, condensed=True)
    stated.program.minimise(stated.cost, {"max_iter": 1})
    condensed = weakref.ref(stated.program._form._program)
    gc.disable()
    try:
        del stated
        assert condensed() is None
    finally:
        gc.enable()


def test_many_alike_groups_with_a_control_each_have_the_plain_optimum():
    def problem(lever, **groups):
        model = {"use": "sir", "parameters": {"I0": 1e-3, "v": 0}, "flows": {"vaccination": "S -> R: v * S"}, **groups}
        return {
            "horizon": 120,
            "model": model,
            "costs": {"infections": "integral(infection)", "haste": "30 * integral(v^2)"},
            "constraints": {"stock": "integral(vaccination) <= 0.2"},
            "policies": {"only": {"controls": {lever: {"min": 0, "max": 0.05, "step": 20}}}},
        }

    groups = {"bands": list(range(0, 77, 7)), "population": [1] * 11, "contacts": {"all": np.ones((11, 11))}}
    plain, many = (policyopt.solve(policyopt.load(own)) for own in (problem("v"), problem("v_each", groups=groups)))
    assert many.status == "solved"
    assert many.objective == pytest.approx(plain.objective, rel=1e-4)
    prices = [own.constraints["stock"].shadow_price for own in (many, plain)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-3)
