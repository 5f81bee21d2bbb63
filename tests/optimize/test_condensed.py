"""The condensed form of a collocation problem, against finite differences and the sparse form."""

import gc
import weakref

import numpy as np
import pytest
from epidemics import free, sir

import policyopt
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.solver import ipopt_options, transcribe
from policyopt.optimize.nlp import program
from policyopt.optimize.nlp.condensed import CondensedFunctions
from policyopt.optimize.strategies.initial_guesses import initial_guesses
from policyopt.problem.problem import compiled_problem
from policyopt.simulation.casadi.simulator import CasadiSimulator

COSTS = {"infections": "integral(infection)", "economy": "0.02 * integral(u^2)"}
CAPPED = {"horizon": 160, "costs": COSTS, "constraints": {"beds": "peak(I) <= 0.1"}, "parameters": {"I0": 1e-3}}


def problem_with_every_feature():
    """Impulses at chosen times, kinks in a rate and in a cost, and totals that multiply."""
    held = {"start": "day", "duration": 25, "isolate": {"from": "S", "to": "Q", "amount": "share * S"}}
    return sir(
        free(step=40) | {"choose": {"day": [15, 35], "share": [0.1, 0.5]}, "measures": {"held": held}},
        compartments={"Q": 0},
        flows={"overflow": "I -> R: 0.1 * max(I - 0.05, 0)"},
        **CAPPED | {"costs": COSTS | {"both": "max(final(S)^2 * integral(I), 1) / 9 + share^2 * peak(I)"}},
    )


def transcription(problem, monkeypatch, *, condensed):
    """The coarse NLP of the best initial guess, in the given form whatever its size."""
    monkeypatch.setattr(program, "is_worth_condensing", lambda *_: condensed)
    compiled = compiled_problem(problem)
    simulator = CasadiSimulator(compiled)
    middle = {name: (allowed.low + allowed.high) / 2 for name, allowed in compiled.decisions.items()}
    start = simulator.evaluate(initial_guesses(simulator, middle, np.random.default_rng(0))[0].plan, trace=True)
    return transcribe(simulator, start, LocalOptions(coarse=True))


def test_the_jacobian_and_the_hessian_match_central_differences(monkeypatch):
    nlp = transcription(problem_with_every_feature(), monkeypatch, condensed=True)
    at = nlp.program.minimise(nlp.cost, {"max_iter": 0}).raw["x"].full().ravel()
    condensed, random = nlp.program._nlp._condensed, np.random.default_rng(1)
    weights, direction = random.normal(size=1 + len(condensed.rows)), random.normal(size=len(at))
    jacobian, lower = condensed.jacobian(at).copy(), np.tril(condensed.hessian(at, weights))
    assert not jacobian[1:][~condensed.pattern()].any()

    def difference(function):
        return (function(at + 1e-6 * direction) - function(at - 1e-6 * direction)) / 2e-6

    assert jacobian @ direction == pytest.approx(difference(condensed.values), rel=1e-5, abs=1e-5)
    expected = difference(lambda point: weights @ condensed.jacobian(point))
    assert (lower + np.tril(lower, -1).T) @ direction == pytest.approx(
        expected, rel=1e-5, abs=1e-6 * np.abs(expected).max()
    )


def test_both_forms_reach_the_same_optimum_and_multipliers(monkeypatch):
    """The sparse form is the reference: both state the same NLP."""
    optima = []
    for condensed in (False, True):
        problem = sir(free(step=10), **CAPPED | {"costs": {"effort": "integral(u^2)"}, "aftermath": 100})
        nlp = transcription(problem, monkeypatch, condensed=condensed)
        solution = nlp.program.minimise(nlp.cost, ipopt_options(LocalOptions()))
        assert solution.stationary
        optima.append([float(nlp.objective.at(solution.point)), nlp.multipliers(solution)[0]])
    assert optima[0][1] > 1  # the cap binds, so the multipliers compared are not 0
    assert optima[1] == pytest.approx(optima[0], rel=1e-5)


def test_ctrl_c_is_not_taken_for_a_failed_step(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(CondensedFunctions, "hessian", interrupt)
    nlp = transcription(sir(free(step=40), **CAPPED), monkeypatch, condensed=True)
    with pytest.raises(KeyboardInterrupt):
        nlp.program.minimise(nlp.cost, {})


def test_the_large_arrays_go_with_the_program_without_waiting_for_the_collector(monkeypatch):
    nlp = transcription(sir(free(step=40), **CAPPED), monkeypatch, condensed=True)
    nlp.program.minimise(nlp.cost, {"max_iter": 1})
    condensed = weakref.ref(nlp.program._nlp._condensed)
    gc.disable()
    try:
        del nlp
        assert condensed() is None
    finally:
        gc.enable()


def test_many_alike_groups_with_a_control_each_have_the_plain_optimum():
    """By symmetry, 11 equal groups that mix evenly are the plain SIR model. Their 22 states are condensed."""

    def problem(lever, **groups):
        model = {"use": "sir", "parameters": {"I0": 1e-3, "v": 0}, "flows": {"vaccination": "S -> R: v * S"}, **groups}
        tables = {
            "horizon": 120,
            "model": model,
            "costs": {"infections": "integral(infection)", "haste": "30 * integral(v^2)"},
            "constraints": {"stock": "integral(vaccination) <= 0.2"},
            "policies": {"only": {"controls": {lever: {"min": 0, "max": 0.05, "step": 20}}}},
        }
        return policyopt.load(tables)

    groups = {"bands": list(range(0, 77, 7)), "population": [1] * 11, "contacts": {"all": np.ones((11, 11))}}
    plain, many = policyopt.solve(problem("v")), policyopt.solve(problem("v_each", groups=groups))
    assert many.status == "solved"
    assert many.objective == pytest.approx(plain.objective, rel=1e-4)
    prices = [result.constraints["stock"].shadow_price for result in (many, plain)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-3)
