"""Certifying an optimum: which problems have a lower bound, and what the result says of it."""

import math
from dataclasses import replace

from policyopt.optimize.certificate.base import NoBoundError, OverBudgetError
from policyopt.optimize.certificate.branch_and_bound import BranchAndBound
from policyopt.optimize.cut_short import bound_notice
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import OptimizeResult, SearchEnd
from policyopt.optimize.structure import has_choices
from policyopt.problem.compiled import CompiledProblem
from policyopt.problem.deadline import current_deadline, limited
from policyopt.problem.words import listed
from policyopt.results.result import Notice, search_was_cut_short
from policyopt.results.warnings import Code
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.simulator import CasadiSimulator

_METHOD = "branch and bound"


def certify(compiled: CompiledProblem, optimum: OptimizeResult, options: SolveOptions, sampled: bool) -> OptimizeResult:
    """The optimum with a lower bound, or with a warning that says why it has none.

    A cheaper plan that is met on the way takes its place. `sampled` says that it is an optimum under uncertainty.
    """
    if not (has_choices(compiled) or compiled.replans):
        return optimum
    with limited() as deadline:
        try:
            _require_stepped_levels(compiled, sampled)
            optimum = _bounded(CasadiSimulator(replace(compiled, outputs={})), optimum, options)
        except NoBoundError as reason:
            optimum = _without_bound(optimum, str(reason))
        except OverBudgetError:
            optimum = _without_bound(optimum, _unfinished())
    if deadline.reached and not search_was_cut_short(optimum.warnings):
        return replace(optimum, warnings=[*optimum.warnings, bound_notice()])
    return optimum


def _bounded(simulator: CasadiSimulator, optimum: OptimizeResult, options: SolveOptions) -> OptimizeResult:
    """The optimum after branch and bound."""
    incumbent = simulator.evaluate(optimum.evaluation.plan)
    if not incumbent.ran:
        raise NoBoundError("no plan was found that can be run")
    tree = BranchAndBound(simulator, incumbent, options)
    try:
        tree.run()
    except NoBoundError as reason:
        return _without_bound(_with_plan(optimum, tree.best), str(reason))
    optimum = _with_plan(optimum, tree.best)
    if tree.lower_bound == -math.inf:
        return _without_bound(optimum, _unfinished())
    if tree.is_closed:
        optimum = replace(optimum, is_global=True, converged=True)
    if tree.lower_bound == math.inf:
        message = "Branch and bound has ruled out every plan of this policy: none meets the constraints."
        return replace(optimum, warnings=[*optimum.warnings, Notice(code=Code.PROVED_INFEASIBLE, message=message)])
    return replace(optimum, lower_bound=tree.lower_bound)


def _unfinished() -> str:
    """Why the work ended before there was any bound."""
    if current_deadline().reached:
        return "the time was up first"
    return "some schedules could not be bounded within the budget; a longer step or fewer levels may help"


def _require_stepped_levels(compiled: CompiledProblem, sampled: bool) -> None:
    """Refuse a problem that is not a choice among finitely many schedules, for one set of differential equations."""
    if compiled.replans:
        raise NoBoundError("the policy re-plans")
    if sampled:
        raise NoBoundError("the plan is chosen under uncertainty")
    if compiled.free_decisions:
        raise NoBoundError(f"the policy chooses {listed(compiled.free_decisions)}, and only controls can be bounded")
    for name in compiled.free_controls:
        bounds = compiled.control_bounds(name, compiled.plan().decisions)
        if not (bounds.levels and bounds.step):
            raise NoBoundError(f"the control {name} does not have both levels and a step")
    if compiled.measures:
        raise NoBoundError("the policy has measures; write one with fixed dates as a control's times and values")
    if compiled.delays:
        raise NoBoundError("the model has delays, so its state is a whole history")
    if compiled.dynamics.impulses:
        raise NoBoundError("the model has transfers")
    if compiled.stop_when:
        raise NoBoundError("stop_when may end the run at any time")


def _with_plan(optimum: OptimizeResult, best: Evaluation) -> OptimizeResult:
    """The optimum with the best plan of branch and bound, if that is another."""
    if best.plan == optimum.evaluation.plan:
        return optimum
    return replace(
        optimum,
        evaluation=best,
        method=f"{optimum.method}, then {_METHOD}",
        other_optima=[optimum.evaluation, *optimum.other_optima],
        searches=[*optimum.searches, SearchEnd(_METHOD, best)],
    )


def _without_bound(optimum: OptimizeResult, reason: str) -> OptimizeResult:
    notice = Notice(code=Code.NO_BOUND, message=f"No lower bound can be given, since {reason}.")
    return replace(optimum, warnings=[*optimum.warnings, notice])
