"""Which method suits a policy."""

from dataclasses import replace

import numpy as np

from policyopt.optimize.options import OptimizeResult, SolveOptions, distinct
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.controls import best_schedule
from policyopt.optimize.strategies.decisions import best_decisions, promising
from policyopt.optimize.strategies.initial_guesses import first_guesses
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.mixed_integer.strategy import best_stretches
from policyopt.optimize.strategies.nested import best_nested
from policyopt.problem import limits
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import names
from policyopt.simulation.casadi.simulator import CasadiSimulator


def optimise(compiled: CompiledProblem, settings: SolveOptions) -> OptimizeResult:
    """The best plan that can be found, by the evaluator's account of it."""
    if compiled.replans:
        raise ProblemError(
            "only solve and compare can run a policy that re-plans", f"policies.{compiled.policy}.replan"
        )
    if compiled.free_controls and (count := len(compiled.dynamics.initial)) > limits.CONTROLLED_COMPARTMENTS:
        raise ProblemError(
            f"a control can be optimised on at most {limits.CONTROLLED_COMPARTMENTS} compartments, and this model has "
            f"{count:,}; merge groups or stages, or choose the dates and strength of a measure instead",
            f"policies.{compiled.policy}.controls",
        )
    compiled = replace(compiled, outputs={})
    if outer := outer_decisions(compiled):
        return best_nested(compiled, outer, optimise, settings)
    simulator = CasadiSimulator(compiled)
    if not compiled.free_controls and not compiled.free_decisions:
        return OptimizeResult(simulator.evaluate(compiled.plan()), "nothing to choose: the plan is fixed")
    if not compiled.free_controls:
        found = best_decisions(simulator, settings)
    elif dwells := dwells_of(compiled):
        found = best_stretches(simulator, dwells, optimise, settings)
    elif compiled.free_decisions:
        found = _best_mixed(simulator, settings)
    else:
        guesses = first_guesses(simulator, compiled.plan().decisions, np.random.default_rng(settings.seed))
        found = best_schedule(simulator, guesses, settings)
    return replace(found, evaluation=postprocess(simulator, found.evaluation, settings.tolerance))


def outer_decisions(compiled: CompiledProblem) -> list[str]:
    """Those in a free control's keys or in a priority; and the discrete ones, beside a free control."""
    shaping = [node for name in compiled.free_controls for node in compiled.controls[name].formulas()]
    shaping += [rule.numbers["priority"] for rule in compiled.measures]
    used = {name for node in shaping for name in names(node)}
    return [
        name
        for name in compiled.free_decisions
        if name in used or (compiled.free_controls and not compiled.decisions[name].continuous)
    ]


def _best_mixed(simulator: CasadiSimulator, settings: SolveOptions) -> OptimizeResult:
    """Search the decisions under given schedules, then solve for both together; and once more from there."""
    compiled, random = simulator.compiled, np.random.default_rng(settings.seed)
    space = Space(compiled.decisions, compiled.free_decisions)
    middle = compiled.plan(space.decisions(np.full(len(space), 0.5))).decisions
    leaders = promising(simulator, first_guesses(simulator, middle, random)[0].plan.controls, settings)
    guesses = first_guesses(simulator, leaders[0].plan.decisions, random)
    first = best_schedule(simulator, [*leaders[:3], *guesses], settings, fewest=6)
    leaders = promising(simulator, first.evaluation.plan.controls, settings)
    here = space.point(first.evaluation.plan.decisions)
    elsewhere = [own for own in leaders if np.abs(space.point(own.plan.decisions) - here).max() > 0.1]
    both = [first, best_schedule(simulator, elsewhere[:3], settings)] if elsewhere else [first]
    best = min(both, key=lambda found: found.evaluation.rank)
    optima = sorted(
        (own for found in both for own in (found.evaluation, *found.other_optima)), key=lambda own: own.objective
    )
    other_optima = distinct(
        [best.evaluation, *(own for own in optima if own.objective > best.evaluation.objective)], 2e-3
    )[1:]
    return replace(
        best, method="an Optuna search, then direct collocation from several starts", other_optima=other_optima
    )
