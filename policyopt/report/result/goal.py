"""The objective in words, with its natural sign, and what each limit does to it."""

from collections.abc import Iterator
from typing import NamedTuple

from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.words import figure
from policyopt.results.result import MINIMIZED, Result, maximized


class Goal(NamedTuple):
    """What a problem optimises, in words: `label` heads a column or an axis, and `noun` stands in a sentence."""

    label: str
    noun: str
    sign: float = 1.0
    """Turns an objective into the number that was asked about."""
    restated: bool = False
    """Whether the objective was given apart from the file, in place of its costs."""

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
    """For each constraint with a shadow price, what easing its limit by 1% (or by 1, from 0) does to the goal."""
    goal = Goal.of(result.problem)
    specs = compiled_problem(result.problem, result.policy).constraints
    for name, constraint in result.constraints.items():
        if constraint.shadow_price is None:
            continue
        price = goal.sign * constraint.shadow_price
        step = abs(constraint.limit) / 100
        change = price * (step or 1) * (1 if specs[name].upper else -1)
        easing = "raising the limit" if specs[name].upper else "lowering the limit"
        effect = f"{'raises' if change > 0 else 'lowers'} {goal.noun} by about {figure(abs(change), 3)}"
        if step:
            easing += f" by 1% ({figure(step, 3)})"
        else:
            effect += " a unit"
        yield f"{name}: {easing} {effect}. Shadow price: {figure(price, 4)}."
