"""Pareto fronts by the epsilon-constraint method (Miettinen, Nonlinear Multiobjective Optimization, 1999).

Find both ends of each policy's front, cap the first cost at levels between them, and fill the widest gaps.
"""

import math
from collections.abc import Collection, Sequence

from policyopt.optimize.options import SolveOptions
from policyopt.problem.deadline import limited
from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.continuation.driver import Continuation
from policyopt.studies.continuation.paths import end_points, split_path
from policyopt.studies.frontier.answer import Frontier
from policyopt.studies.frontier.costs import Costs
from policyopt.studies.frontier.front import Front
from policyopt.studies.sweep.answer import status_of

_MAX_SEGMENT_STEPS = 5
"""The most steps from one solve from scratch to the next."""

_UNDER_UNCERTAINTY = Notice(
    code=Code.NOMINAL,
    message="Each plan is optimised under the uncertainty, but the front shows its costs at the stated values. "
    "A cap on the first cost is held as any other constraint is, so the tightest caps may be out of reach.",
)


def frontier(problem: Problem, policies: Sequence[str], costs: Costs, points: int, options: SolveOptions) -> Frontier:
    """The front of each policy, of up to this many points. Two thirds are evenly spaced, and the rest fill gaps."""
    _refuse_replanning(problem, policies)
    continuation = Continuation(options)
    fronts = [Front(policy, costs, continuation, options.tolerance) for policy in policies]

    def solve_new_points(stage: str, segments: Sequence[Sequence[str]] = (), cold: Collection[str] = ()) -> None:
        new = {
            name: spec for front in fronts for name, spec in front.specs.items() if name not in continuation.solutions
        }
        continuation.solve(new, segments, cold, stage)

    for front in fronts:
        front.add_ends(problem)
    # Under a time limit, an end gets twice the time of a point between.
    with limited(share=4 / (points + 2)):
        solve_new_points("finding the ends of the front")

    even_count = math.ceil(2 * (points - 1) / 3)
    paths = [front.add_even_caps(even_count) for front in fronts]
    segments = [segment for path in paths if path for segment in split_path(path, _MAX_SEGMENT_STEPS)]
    with limited(share=even_count / (points - 1)):
        solve_new_points("tracing the front", segments, end_points(segments))

    segments = [segment for front in fronts for segment in front.add_caps_in_gaps(points - 1 - even_count)]
    solve_new_points("filling its gaps", segments)

    failures = [failure for front in fronts for failure in front.failures()]
    all_fronts = [point for front in fronts for point in front.nondominated()]
    results = [tradeoff for front in fronts for tradeoff in front.tradeoffs(all_fronts)]
    if not results:
        results = [tradeoff for front in fronts for tradeoff in front.infeasible_example()]
    if not results:
        raise SolverError(f"every point failed; {failures[0].policy}: {failures[0].message}")
    warnings = [_no_front(front.policy) for front in fronts if not front.nondominated() and front.infeasible_example()]
    if problem.uncertainty:
        warnings.append(_UNDER_UNCERTAINTY)
    first, second = costs.labels
    return Frontier(
        status=status_of(results), first=first, second=second, failures=failures, warnings=warnings, results=results
    )


def _refuse_replanning(problem: Problem, policies: Sequence[str]) -> None:
    for policy in policies:
        if compiled_problem(problem, policy).replans:
            raise ProblemError(
                "a frontier caps the first cost, but a policy that re-plans keeps a cap only by its own estimates, "
                "not in truth; choose a policy that does not re-plan, or sweep a parameter that weighs the two costs",
                f"policies.{policy}.replan",
            )


def _no_front(policy: str) -> Notice:
    message = f"No plan found for the policy {policy} meets the constraints."
    return Notice(code=Code.NO_FRONT, message=message, data={"policy": policy})
