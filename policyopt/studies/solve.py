"""Solving one policy, whatever its kind. Every command and study goes through here."""

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import Solution, solve
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.studies.mpc.study import replanned


def solve_policy(problem: Problem, policy: str | None, options: SolveOptions) -> Solution:
    """The best plan of a policy or, for one that re-plans, its run under model predictive control."""
    if compiled_problem(problem, policy).replans:
        return Solution(replanned(problem, policy, options), [])
    return solve(problem, policy, options)
