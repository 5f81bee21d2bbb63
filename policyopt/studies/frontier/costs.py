"""The two costs of a frontier, and the problems that find its points."""

from collections.abc import Sequence

from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import names
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import MINIMIZED, Result
from policyopt.studies.question import asked, constraint_names, spelled_out, unused_name, with_costs


class Costs:
    def __init__(self, problem: Problem, policies: Sequence[str], given: Sequence[str] | None) -> None:
        self.labels = list(given or _own_two(problem))
        if len(self.labels) != 2 or self.labels[0] == self.labels[1]:
            raise ProblemError("a frontier lies between two different costs, so give this twice", "--cost")
        try:
            formulas = [spelled_out(problem, text) if given else str(problem.costs[text]) for text in self.labels]
            for formula in formulas:
                asked(problem, policies, minimize=formula)
        except ProblemError as error:
            raise ProblemError(error.cause, "--cost") from None
        self._formulas, self._outputs = formulas, []
        problem = with_costs(problem, {})
        for formula, wanted in zip(formulas, ("first", "second"), strict=True):
            known = (name for name, own in problem.outputs.items() if own == formula)
            self._outputs.append(name := next(known, unused_name(wanted, problem.outputs)))
            problem = problem.replace(outputs={**problem.outputs, name: formula})
        self._problem = problem
        self.constraint = unused_name("frontier", constraint_names(problem))

    def of(self, result: Result) -> tuple[float, float] | None:
        first, second = (result.outputs.get(name) for name in self._outputs)
        return None if first is None or second is None else (first, second)

    def least(self, which: int) -> Problem:
        return self._problem.replace(costs={MINIMIZED: self._formulas[which]})

    def capped(self, level: float, tie_break: float) -> Problem:
        """The least second cost with the first at most `level`. Of plans that tie, the least first cost wins."""
        problem, (first, second) = self._problem, self._formulas
        decisions = [name for policy in problem.policies.values() for name in policy.choose]
        # As a parameter, a new level rebuilds nothing.
        limit = unused_name("frontier_limit", [*compiled_problem(problem).dynamics.scope.kinds, *decisions])
        return problem.replace(
            model=problem.model.replace(parameters={**problem.model.parameters, limit: level}),
            costs={self.labels[1]: second, unused_name("tie_break", self.labels): f"{tie_break!r} * ({first})"},
            constraints={**problem.constraints, self.constraint: f"{first} <= {limit}"},
        )


def _own_two(problem: Problem) -> list[str]:
    """The one that comes from the epidemic goes first, since it is the one to avert."""
    if len(problem.costs) != 2:
        raise ProblemError(
            f"this file has {len(problem.costs)} costs, not two; name the two to trade, "
            "as in --cost 'integral(infection)' --cost 'integral(u^2)'",
            "costs",
        )
    compiled = compiled_problem(problem)
    moving = set(compiled.dynamics.scope.kinds) - set(compiled.dynamics.parameters) - compiled.dynamics.scope.constants
    return sorted(
        problem.costs, key=lambda name: name not in compiled.costs or moving.isdisjoint(names(compiled.costs[name]))
    )
