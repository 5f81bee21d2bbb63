"""The one way into a solve: select a strategy, search, post-process, verify, and price."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from policyopt.optimize.certificate.certify import certify
from policyopt.optimize.cut_short import NOT_BEGUN, cut_short_notice, no_prices_notice
from policyopt.optimize.incumbent import Incumbent
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.shadow_prices import with_shadow_prices
from policyopt.optimize.strategies.base import OptimizeResult, Strategy, methods_run
from policyopt.optimize.strategies.mixed_integer.strategy import MixedInteger
from policyopt.optimize.strategies.selection import optimize
from policyopt.optimize.structure import has_choices
from policyopt.optimize.uncertainty.risk import with_risk
from policyopt.optimize.uncertainty.sampling import sampled_ensemble
from policyopt.optimize.verify import simulate_plan, verify
from policyopt.problem import limits
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.deadline import OutOfTime, current_deadline, limited
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.spelling import option
from policyopt.results.result import Notice, Result, search_was_cut_short
from policyopt.results.warnings import Code
from policyopt.simulation.casadi.simulator import CasadiSimulator


class Solution(NamedTuple):
    """A verified result, and the other local optima that its search met, from which a neighbour may start."""

    result: Result
    other_optima: list[Plan]


def solve(problem: Problem, policy: str | None, options: SolveOptions, strategy: Strategy | None = None) -> Solution:
    """The best plan of a policy, by the strategy that suits it or the one that is given."""
    compiled = compiled_problem(problem, policy)
    optimum = search(compiled, options, strategy, sampled=problem if _is_sampled(problem, compiled) else None)
    return Solution(finish(problem, policy, optimum, options), [other.plan for other in optimum.other_optima])


def search(
    compiled: CompiledProblem,
    options: SolveOptions,
    strategy: Strategy | None = None,
    sampled: Problem | None = None,
    known: Sequence[Plan] = (),
) -> OptimizeResult:
    """The first half of a solve, for a study that searches many times for each answer that it reports.

    With `sampled`, the search is over an ensemble of that problem's uncertainty. At the current deadline it ends with
    the best plan so far, which is no worse than those nearest to the `known` ones, and with a warning.
    """
    assert not compiled.replans, "model predictive control is a study of its own"
    count = len(compiled.dynamics.initial)
    if compiled.free_controls and count > limits.CONTROLLED_COMPARTMENTS:
        raise ProblemError(
            f"a control can be optimised on at most {limits.CONTROLLED_COMPARTMENTS} compartments, and this model has "
            f"{count:,}; merge groups or stages, or choose the dates and strength of a measure instead",
            f"policies.{compiled.policy}.controls",
        )
    nominal = CasadiSimulator(replace(compiled, outputs={}))
    simulator = sampled_ensemble(nominal, sampled, options.seed) if sampled else nominal
    options = replace(options, methods_run=[])
    if not has_choices(compiled):
        return optimize(simulator, options, strategy)
    if current_deadline().interrupted:
        current_deadline().reached = True
        raise SolverError(NOT_BEGUN)
    incumbent = Incumbent(simulator, options.progress, strategy.rules if isinstance(strategy, MixedInteger) else ())
    nominal.observer = simulator.observer = incumbent.observe
    with suppress(OutOfTime), limited(enforced=True) as deadline:
        optimum = optimize(simulator, replace(options, progress=incumbent.report), strategy)
        if not deadline.reached:
            return optimum
        known = [optimum.evaluation.plan, *known]  # some part of it stopped early, so it vouches for nothing
    incumbent.report("stopping")
    best = incumbent.best(known, options.tolerance)
    if best is None:
        raise SolverError("the search was cut short before it found a plan that can be run; give it more time")
    method = f"{methods_run(options)}, cut short"
    return OptimizeResult(best, method, warnings=[cut_short_notice()])


def finish(problem: Problem, policy: str | None, optimum: OptimizeResult, options: SolveOptions) -> Result:
    """The second half of a solve: verify an optimum, and add its shadow prices or, under uncertainty, its risk."""
    compiled = compiled_problem(problem, policy)
    is_sampled = _is_sampled(problem, compiled)
    if options.certify:
        optimum = certify(compiled, optimum, options, is_sampled)
    result = verify(problem, compiled, optimum, options, over_samples=is_sampled)
    if problem.uncertainty:
        return with_risk(result, options, met_in_search=optimum.evaluation.feasible or not is_sampled)
    if search_was_cut_short(result.warnings):  # only an optimum has shadow prices
        return result
    with suppress(OutOfTime), limited(enforced=True) as deadline:
        priced = with_shadow_prices(result, optimum.evaluation)
        if not deadline.reached:
            return priced
    return result.model_copy(update={"warnings": [*result.warnings, no_prices_notice()]})


def _is_sampled(problem: Problem, compiled: CompiledProblem) -> bool:
    """Whether the uncertainty bears on which plan is best."""
    uncertainty = problem.uncertainty
    if not (uncertainty and uncertainty.required and has_choices(compiled)):
        return False
    return bool(compiled.constraints) or uncertainty.optimize != "nominal"


def simulate(problem: Problem, *, policy: str | None = None, progress: Progress = silent) -> Result:
    """What a policy that leaves nothing free does, at the nominal values."""
    compiled = compiled_problem(problem, policy)
    if has_choices(compiled):
        free = [*compiled.free_decisions, *compiled.free_controls]
        example = option("set", f"{free[0]}=VALUE", f'{{"{free[0]}": VALUE}}')
        remedy = "give a control times and values" if compiled.free_controls else f"fix each, as in {example}"
        raise ProblemError(
            f"simulate needs a fixed plan, but this policy leaves {', '.join(free)} free; use solve, or {remedy}",
            f"policies.{compiled.policy}",
        )
    progress("simulating")
    message = "This run uses the nominal values, and nothing comes late. `policyopt stress` samples the uncertainty."
    warnings = [Notice(code=Code.NOMINAL, message=message)] if problem.uncertainty else []
    return simulate_plan(problem, compiled, compiled.plan(), warnings)
