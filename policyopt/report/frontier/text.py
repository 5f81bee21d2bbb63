"""A frontier as the terminal shows it."""

from rich.console import Group, RenderableType

from policyopt.problem.words import figure
from policyopt.report.sweep.columns import noted_table, verdict, warned
from policyopt.report.terminal import BAD, CAUTION, line, section
from policyopt.studies.frontier.answer import Frontier, Tradeoff

_MOST_DECISIONS = 4


def text(frontier: Frontier) -> RenderableType:
    title, first, second = frontier.results[0].problem.title, frontier.first, frontier.second
    opening = [line(title, "bold")] * bool(title)
    if frontier.status == "solved":
        opening.append(line(f"The least {second} found for each level of {first}."))
    else:
        opening.insert(0, line("INFEASIBLE: no plan found meets the constraints. These come closest.", BAD))
    legend = [
        f"marginal: what one unit of {first} averted adds to {second} at that point, where the front has a slope.",
        "incremental: the same, on average over the step from the row below.",
    ]
    notes = [f"{notice.code}: {notice.message}" for notice in frontier.warnings]
    notes += warned([(f"{own.policy}, {first} {figure(own.first)}", own) for own in frontier.results])
    return Group(
        *opening,
        *(section(f'The policy "{name}"', [_table(frontier, own)]) for name, own in frontier.fronts().items()),
        section("The cost of averting one more", list(map(line, legend))),
        section("Failed", [line(f"{own.point}: {own.message}", BAD) for own in frontier.failures]),
        section("Warnings", [line(note, CAUTION) for note in notes]),
    )


def _table(frontier: Frontier, points: list[Tradeoff]) -> RenderableType:
    decisions = list(points[0].decisions)[:_MOST_DECISIONS]
    rows = (
        [
            figure(own.first),
            figure(own.second),
            *("" if cost is None else figure(cost, 4) for cost in (own.marginal_cost, own.incremental_cost)),
            *(figure(own.decisions[name]) for name in decisions),
            verdict(own) or (f"beaten by {own.beaten_by}" if own.beaten_by else ""),
        ]
        for own in points
    )
    return noted_table([frontier.first, frontier.second, "marginal", "incremental", *decisions], list(rows))
