"""A sweep as the terminal shows it."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from policyopt.problem.words import figure, listed
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal
from policyopt.report.sweep.columns import noted_table, verdict, warned
from policyopt.report.terminal import BAD, CAUTION, line, section
from policyopt.studies.sweep.answer import Point, Sweep, label, score

_MOST_COLUMNS = 6


def headline(sweep: Sweep) -> str:
    policy, names = f'the policy "{sweep.results[0].policy}"', listed(list(sweep.axes))
    if sweep.held or not any(PlanWords(point).optimised for point in sweep.results):
        return f"One plan of {policy}, held fixed at each {names}."
    return f"The best plan found for {policy} at each {names}."


def text(sweep: Sweep) -> RenderableType:
    title = sweep.results[0].problem.title
    opening = [line(title, "bold")] * bool(title) + [line(headline(sweep))]
    if sweep.status != "solved":
        opening.insert(
            0, line(f"{sweep.status.upper()}: no point has a verified plan that meets the constraints.", BAD)
        )
    notes = [f"{notice.code}: {notice.message}" for notice in sweep.warnings]
    if sweep.held and sweep.held.status == "infeasible":
        notes.append("The plan held breaks a constraint even at the stated values; it is the closest found.")
    notes += warned([(label(point.varied), point) for point in sweep.results])
    return Group(
        *opening,
        section("Points", [_table(sweep)]),
        section("Failed", [line(f"{label(own.varied)}: {own.message}", BAD) for own in sweep.failures]),
        section("Warnings", [line(note, CAUTION) for note in notes]),
    )


def details(point: Point, *, held: bool) -> list[tuple[str, float | None]]:
    """What is worth showing beside the objective, the most telling first."""
    costs = point.costs if len(point.costs) > 1 else {}
    decisions = {} if held else {name: own for name, own in point.decisions.items() if name not in point.varied}
    limits = [(name, own.value) for name, own in point.constraints.items()]
    return [*decisions.items(), *costs.items(), *limits, *point.outputs.items()]


def _table(sweep: Sweep) -> RenderableType:
    first, held = sweep.results[0], sweep.held is not None
    goal, shown = Goal.of(first.problem), details(first, held=held)[:_MOST_COLUMNS]
    rows: list[Sequence[str | Text]] = []
    for point in sweep.results:
        values = [value for _, value in details(point, held=held)[: len(shown)]]
        numbers = [figure(goal.sign * score(point), 6), *("n/a" if own is None else figure(own) for own in values)]
        varied = [own if isinstance(own, str) else figure(own, 6) for own in point.varied.values()]
        rows.append([*varied, *numbers, line(verdict(point), BAD)])
    return noted_table([*sweep.axes, goal.of_score(first), *(name for name, _ in shown)], rows)
