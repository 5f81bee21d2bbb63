"""Which method suits a policy."""

from dataclasses import replace

import numpy as np

from policyopt.optimize.options import Found, Settings, distinct
from policyopt.optimize.postprocess import tidy
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.controls import best_schedule
from policyopt.optimize.strategies.decisions import best_decisions, promising
from policyopt.optimize.strategies.initial_guesses import first_guesses
from policyopt.optimize.strategies.mixed_integer.dwell import dwells_of
from policyopt.optimize.strategies.mixed_integer.strategy import best_stretches
from policyopt.optimize.strategies.nested import best_nested
from policyopt.problem import limits
from policyopt.problem.compiled.problem import Case
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import names
from policyopt.simulation.casadi.simulator import Evaluator


def optimise(case: Case, settings: Settings) -> Found:
    """The best plan that can be found, by the evaluator's account of it."""
    if case.replans:
        raise ProblemError("only solve and compare can run a policy that re-plans", f"policies.{case.policy}.replan")
    if case.free_controls and (count := len(case.dynamics.initial)) > limits.CONTROLLED_COMPARTMENTS:
        raise ProblemError(
            f"a control can be optimised on at most {limits.CONTROLLED_COMPARTMENTS} compartments, and this model has "
            f"{count:,}; merge groups or stages, or choose the dates and strength of a measure instead",
            f"policies.{case.policy}.controls",
        )
    case = replace(case, outputs={})
    if outer := outer_decisions(case):
        return best_nested(case, outer, optimise, settings)
    evaluator = Evaluator(case)
    if not case.free_controls and not case.free_decisions:
        return Found(evaluator(case.plan()), "nothing to choose: the plan is fixed")
    if not case.free_controls:
        found = best_decisions(evaluator, settings)
    elif dwells := dwells_of(case):
        found = best_stretches(evaluator, dwells, optimise, settings)
    elif case.free_decisions:
        found = _best_mixed(evaluator, settings)
    else:
        guesses = first_guesses(evaluator, case.plan().decisions, np.random.default_rng(settings.seed))
        found = best_schedule(evaluator, guesses, settings)
    return replace(found, outcome=tidy(evaluator, found.outcome, settings.tolerance))


def outer_decisions(case: Case) -> list[str]:
    """Those in a free control's keys or in a priority; and the discrete ones, beside a free control."""
    shaping = [node for name in case.free_controls for node in case.controls[name].formulas()]
    shaping += [rule.numbers["priority"] for rule in case.rules]
    used = {name for node in shaping for name in names(node)}
    return [
        name
        for name in case.free_decisions
        if name in used or (case.free_controls and not case.decisions[name].continuous)
    ]


def _best_mixed(evaluator: Evaluator, settings: Settings) -> Found:
    """Search the decisions under given schedules, then solve for both together; and once more from there."""
    case, random = evaluator.case, np.random.default_rng(settings.seed)
    space = Space(case.decisions, case.free_decisions)
    middle = case.plan(space.decisions(np.full(len(space), 0.5))).decisions
    leaders = promising(evaluator, first_guesses(evaluator, middle, random)[0].plan.controls, settings)
    guesses = first_guesses(evaluator, leaders[0].plan.decisions, random)
    first = best_schedule(evaluator, [*leaders[:3], *guesses], settings, fewest=6)
    leaders = promising(evaluator, first.outcome.plan.controls, settings)
    here = space.point(first.outcome.plan.decisions)
    elsewhere = [own for own in leaders if np.abs(space.point(own.plan.decisions) - here).max() > 0.1]
    both = [first, best_schedule(evaluator, elsewhere[:3], settings)] if elsewhere else [first]
    best = min(both, key=lambda found: found.outcome.rank)
    optima = sorted((own for found in both for own in (found.outcome, *found.rivals)), key=lambda own: own.objective)
    rivals = distinct([best.outcome, *(own for own in optima if own.objective > best.outcome.objective)], 2e-3)[1:]
    return replace(best, method="an Optuna search, then direct collocation from several starts", rivals=rivals)
