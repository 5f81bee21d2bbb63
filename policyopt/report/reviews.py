"""The reviews of a policy that re-plans, as a table."""

from rich.console import RenderableType

from policyopt.problem.words import figure
from policyopt.report.plan import PlanWords
from policyopt.report.terminal import table


def review_lines(plan: PlanWords) -> list[RenderableType]:
    if not (reviews := plan.result.reviews):
        return []
    rows = (
        [
            plan.clock.at(own.time) + ", not fitted" * (not own.fitted),
            *(figure(value, 4) for value in own.estimates.values()),
            figure(own.expected, 4) + ", over a limit" * (not own.feasible),
        ]
        for own in reviews
    )
    return [table(["review", *reviews[0].estimates, "expected cost"], rows)]
