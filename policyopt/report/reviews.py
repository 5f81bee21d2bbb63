"""The reviews of a policy that re-plans, as a table."""

from policyopt.problem.words import figure
from policyopt.report.document import Section, Table
from policyopt.report.plan import PlanWords


def reviews_section(plan: PlanWords) -> Section:
    """What the planner estimated and expected at each review. It is empty for a policy that does not re-plan."""
    heading = "What the planner believed"
    reviews = plan.result.reviews
    if not reviews:
        return Section(heading, [])
    rows = []
    for review in reviews:
        time = plan.clock.at(review.time)
        if not review.fitted:
            time += ", not fitted"
        expected = figure(review.expected, 4)
        if not review.feasible:
            expected += ", over a limit"
        rows.append([time, *(figure(value, 4) for value in review.estimates.values()), expected])
    return Section(heading, [Table.of(["review", *reviews[0].estimates, "expected cost"], rows)])
