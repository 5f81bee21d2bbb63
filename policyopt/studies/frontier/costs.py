"""The two costs of a frontier, and the single-objective problems that find its points."""

from collections.abc import Sequence

from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import names
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.spelling import uses_flags
from policyopt.results.result import MINIMIZED, Result
from policyopt.studies.question import (
    blaming,
    constraint_names,
    expand_names,
    repeatable_option,
    restate,
    unused_name,
    with_costs,
)


class Costs:
    """The two costs that a frontier trades: those `given`, or else the file's two.

    Attributes:
        labels: The first cost and the second, as the user named them.
        constraint: The name of the constraint that caps the first.
    """

    def __init__(self, problem: Problem, policies: Sequence[str], given: Sequence[str] | None) -> None:
        key = repeatable_option("costs", "cost")
        self.labels = list(given or _costs_of_file(problem))
        if len(self.labels) != 2 or self.labels[0] == self.labels[1]:
            remedy = "give this twice" if uses_flags() else "give a list of two"
            raise ProblemError(f"a frontier lies between two different costs, so {remedy}", key)
        with blaming(key):
            self._formulas = [
                expand_names(problem, text) if given else str(problem.costs[text]) for text in self.labels
            ]
            for formula in self._formulas:
                restate(problem, policies, minimize=formula)  # refuses what cannot be an objective
        # Both are outputs of every problem, whichever of them it minimises.
        self._outputs = []
        problem = with_costs(problem, {})
        for formula, wanted in zip(self._formulas, ("first", "second"), strict=True):
            existing = (name for name, output in problem.outputs.items() if output == formula)
            name = next(existing, unused_name(wanted, problem.outputs))
            self._outputs.append(name)
            problem = problem.replace(outputs={**problem.outputs, name: formula})
        self._problem = problem
        self.constraint = unused_name("frontier", constraint_names(problem))

    def values_in(self, result: Result) -> tuple[float, float] | None:
        """The two costs of a result; None if either has no value."""
        first, second = (result.outputs.get(name) for name in self._outputs)
        return None if first is None or second is None else (first, second)

    def minimizing(self, index: int) -> Problem:
        """The problem of minimising one cost alone: 0 for the first, 1 for the second."""
        return self._problem.replace(costs={MINIMIZED: self._formulas[index]})

    def with_cap(self, cap: float, tie_break: float) -> Problem:
        """The problem of the least second cost with the first at most `cap`.

        The first is also charged, at the weight `tie_break`, so that of plans that tie the least first cost wins.
        """
        problem = self._problem
        first, second = self._formulas
        decisions = [name for policy in problem.policies.values() for name in policy.choose]
        # As a parameter, a new cap rebuilds nothing.
        limit = unused_name("frontier_limit", [*compiled_problem(problem).dynamics.scope.kinds, *decisions])
        return problem.replace(
            model=problem.model.replace(parameters={**problem.model.parameters, limit: cap}),
            costs={self.labels[1]: second, unused_name("tie_break", self.labels): f"{tie_break!r} * ({first})"},
            constraints={**problem.constraints, self.constraint: f"{first} <= {limit}"},
        )


def _costs_of_file(problem: Problem) -> list[str]:
    """The names of the file's two costs. The one that comes from the epidemic is first, being the one to avert."""
    if len(problem.costs) != 2:
        raise ProblemError(
            f"this file has {len(problem.costs)} costs, not two; name the two to trade, as in {_example()}", "costs"
        )
    compiled = compiled_problem(problem)
    scope = compiled.dynamics.scope
    state = set(scope.kinds) - set(compiled.dynamics.parameters) - scope.constants
    from_epidemic = [
        name for name in problem.costs if name in compiled.costs and state & set(names(compiled.costs[name]))
    ]
    return from_epidemic + [name for name in problem.costs if name not in from_epidemic]


def _example() -> str:
    if uses_flags():
        return "--cost 'integral(infection)' --cost 'integral(u^2)'"
    return 'costs=["integral(infection)", "integral(u^2)"]'
