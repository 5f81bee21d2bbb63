"""The objective in words, with its natural sign, and what each limit does to it."""

from collections.abc import Iterator
from typing import NamedTuple

from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.words import figure
from policyopt.results.result import MINIMIZED, Result, maximized


class Goal(NamedTuple):
    label: str
    noun: str
    sign: float = 1.0
    """Turns an objective into the number that was asked about."""
    restated: bool = False

    @staticmethod
    def of(problem: Problem) -> "Goal":
        if (formula := maximized(problem)) is not None:
            return Goal(f"{formula} (maximised)", formula, -1.0, True)
        if list(problem.costs) == [MINIMIZED]:
            return Goal(f"{problem.costs[MINIMIZED]} (minimised)", str(problem.costs[MINIMIZED]), 1.0, True)
        return Goal("total cost", "the total cost")

    def of_score(self, result: Result) -> str:
        """The label of what a solve made best, which under uncertainty is a statistic."""
        return f"{self.label}, {result.risk.statistic}" if result.risk else self.label


def price_lines(result: Result) -> Iterator[str]:
    goal, limits = Goal.of(result.problem), compiled_problem(result.problem, result.policy).constraints
    for name, constraint in result.constraints.items():
        if (price := constraint.shadow_price) is None:
            continue
        step = abs(constraint.limit) / 100
        change = goal.sign * price * (step or 1) * (1 if limits[name].upper else -1)
        easing = "raising" if limits[name].upper else "lowering"
        amount, unit = (f" by 1% ({figure(step, 3)})", "") if step else ("", " a unit")
        effect = f"{'raises' if change > 0 else 'lowers'} {goal.noun} by about {figure(abs(change), 3)}{unit}"
        yield f"{name}: {easing} the limit{amount} {effect}. Shadow price: {figure(goal.sign * price, 4)}."
