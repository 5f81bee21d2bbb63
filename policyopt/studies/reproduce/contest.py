"""A paper's policy against the optimiser's, on a shipped problem."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from policyopt.io.problem_file import load
from policyopt.io.shipped import examples
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import simulate
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.results.result import Result
from policyopt.studies.reproduce.reproduction import Contest
from policyopt.studies.solve import solve_policy

_SPENT = "spent"


class Challenge(NamedTuple):
    """The statement of a contest between a paper's policy and an optimised one.

    Attributes:
        title: Heads the contest in reports.
        note: What is compared, and on which assumptions.
        example: The shipped problem.
        published: Its policy that is the paper's.
        optimised: Its policy that is optimised.
        budget: Costs that leave the objective. The optimised policy may run up no more of them than the paper's.
        spending: The output that shows the cost, where the problem has such a budget already.
        curve: The compartment that shows the difference.
        values: Changes to the example's values.
    """

    title: str
    note: str
    example: str
    published: str
    optimised: str
    budget: tuple[str, ...] = ()
    spending: str | None = None
    curve: str = "I"
    values: Mapping[str, float] = {}

    def problem(self) -> Problem:
        """The example with its changed values, and with only the two policies."""
        problem = load(examples()[self.example]).with_values(self.values)
        return problem.replace(policies={name: problem.policies[name] for name in (self.published, self.optimised)})


def contest(challenge: Challenge, options: Mapping[str, Any], progress: Progress = silent) -> Contest:
    """Simulate the paper's policy and optimise the other, with these keywords of `SolveOptions`."""
    problem = challenge.problem()
    if challenge.budget:
        problem = _at_equal_cost(problem, challenge)
    published = simulate(problem, policy=challenge.published, progress=progress)
    optimised = solve_policy(problem, challenge.optimised, SolveOptions(progress=progress, **options)).result
    spending = _SPENT if challenge.budget else challenge.spending
    return Contest(
        title=challenge.title,
        note=challenge.note,
        curve=challenge.curve,
        published=published,
        optimised=optimised,
        spent=(_output(published, spending), _output(optimised, spending)) if spending else None,
    )


def _at_equal_cost(problem: Problem, challenge: Challenge) -> Problem:
    """The problem in which the budget's costs are a constraint, capped at what the paper's policy spends."""
    spent = " + ".join(f"({problem.costs[name]})" for name in challenge.budget)
    costs = {name: cost for name, cost in problem.costs.items() if name not in challenge.budget}
    problem = problem.replace(costs=costs, outputs={**problem.outputs, _SPENT: spent})
    limit = _output(simulate(problem, policy=challenge.published), _SPENT)
    return problem.replace(constraints={**problem.constraints, "budget": f"{spent} <= {limit!r}"})


def _output(result: Result, name: str) -> float:
    value = result.outputs[name]
    assert value is not None, "a sum of costs always has a value"
    return value
