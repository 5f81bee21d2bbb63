"""A frontier as a document."""

from policyopt.problem.words import figure
from policyopt.report.certificate import bound_section
from policyopt.report.cut_short import cut_short_remark
from policyopt.report.document import (
    Block,
    Document,
    Paragraph,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
    paragraphs,
    table_with_notes,
    warnings_section,
)
from policyopt.report.many_results import trouble_words, warnings_by_code
from policyopt.studies.frontier.answer import Frontier, Tradeoff

_MOST_DECISIONS = 4


def document(frontier: Frontier) -> Document:
    """A table of each policy's Pareto front, with its slopes."""
    first, second = frontier.first, frontier.second
    title = Title(frontier.results[0].problem.title)
    opening: list[Block]
    if frontier.status == "solved":
        opening = [title, Paragraph(f"The least {second} found for each level of {first}.")]
    else:
        verdict = "INFEASIBLE: no plan found meets the constraints. These come closest."
        opening = [Paragraph(verdict + cut_short_remark(frontier.warnings), Tone.BAD), title]
    legend = [
        f"marginal: what one unit of {first} averted adds to {second} at that point, where the front has a slope.",
        "incremental: the same, on average over the step from the row below.",
    ]
    failures = (f"{failure.point}: {failure.message}" for failure in frontier.failures)
    labelled = [(f"{point.policy}, {first} {figure(point.first)}", point) for point in frontier.results]
    return Document.of(
        *opening,
        *(Section(f'The policy "{name}"', [_table(frontier, points)]) for name, points in frontier.fronts().items()),
        Section("The cost of averting one more", paragraphs(legend)),
        Section("Failed", paragraphs(failures, Tone.BAD)),
        bound_section(frontier.results),
        warnings_section([*map(WarningItem, frontier.warnings), *warnings_by_code(labelled)]),
    )


def _table(frontier: Frontier, points: list[Tradeoff]) -> Table:
    """One policy's points: their costs, slopes and first few decisions."""
    decisions = list(points[0].decisions)[:_MOST_DECISIONS]
    rows = [
        [
            figure(point.first),
            figure(point.second),
            *("" if cost is None else figure(cost, 4) for cost in (point.marginal_cost, point.incremental_cost)),
            *(figure(point.decisions[name]) for name in decisions),
            trouble_words(point) or (f"beaten by {point.beaten_by}" if point.beaten_by else ""),
        ]
        for point in points
    ]
    return table_with_notes([frontier.first, frontier.second, "marginal", "incremental", *decisions], rows)
