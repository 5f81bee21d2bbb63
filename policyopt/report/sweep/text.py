"""A sweep as a document."""

from collections.abc import Iterator

from policyopt.problem.words import figure, listed
from policyopt.report.certificate import bound_section
from policyopt.report.document import (
    Block,
    Document,
    Paragraph,
    Row,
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
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal
from policyopt.report.result.text import number_cell
from policyopt.studies.sweep.answer import Point, Sweep, label, score

_MOST_COLUMNS = 6


def document(sweep: Sweep) -> Document:
    """A table with a row for each point, then the points that failed."""
    opening: list[Block] = [Title(sweep.results[0].problem.title), Paragraph(headline(sweep))]
    if sweep.status != "solved":
        trouble = f"{sweep.status.upper()}: no point has a verified plan that meets the constraints."
        opening.insert(0, Paragraph(trouble, Tone.BAD))
    failures = (f"{label(failure.varied)}: {failure.message}" for failure in sweep.failures)
    return Document.of(
        *opening,
        Section("Points", [_table(sweep)]),
        Section("Failed", paragraphs(failures, Tone.BAD)),
        bound_section(sweep.results),
        warnings_section(_warnings(sweep)),
    )


def has_one_plan(sweep: Sweep) -> bool:
    """Whether the plan is the same at every point, being held fixed or having nothing to optimise."""
    return sweep.held is not None or not any(PlanWords(point).optimised for point in sweep.results)


def headline(sweep: Sweep) -> str:
    """What was varied, and whether the plan was optimised anew at each point."""
    policy = f'the policy "{sweep.results[0].policy}"'
    names = listed(list(sweep.axes))
    if has_one_plan(sweep):
        return f"One plan of {policy}, held fixed at each {names}."
    return f"The best plan found for {policy} at each {names}."


def varied_value(value: float | str) -> str:
    """A value along an axis, which is a number or the name of a scenario."""
    return value if isinstance(value, str) else figure(value, 6)


def details(point: Point, *, held: bool) -> list[tuple[str, float | None]]:
    """What is worth showing beside the objective, the most telling first."""
    costs = point.costs if len(point.costs) > 1 else {}
    decisions = {} if held else {name: value for name, value in point.decisions.items() if name not in point.varied}
    limits = [(name, constraint.value) for name, constraint in point.constraints.items()]
    return [*decisions.items(), *costs.items(), *limits, *point.outputs.items()]


def _table(sweep: Sweep) -> Table:
    """A row for each point: what was varied, the objective, the first few details and any trouble."""
    first = sweep.results[0]
    held = sweep.held is not None
    goal = Goal.of(first.problem)
    columns = [name for name, _ in details(first, held=held)[:_MOST_COLUMNS]]
    rows: list[Row] = [
        [
            *map(varied_value, point.varied.values()),
            figure(goal.sign * score(point), 6),
            *(number_cell(value) for _, value in details(point, held=held)[: len(columns)]),
            Paragraph(trouble_words(point), Tone.BAD),
        ]
        for point in sweep.results
    ]
    return table_with_notes([*sweep.axes, goal.of_score(first), *columns], rows)


def _warnings(sweep: Sweep) -> Iterator[Block]:
    yield from map(WarningItem, sweep.warnings)
    if sweep.held and sweep.held.status == "infeasible":
        caution = "The plan held breaks a constraint even at the stated values; it is the closest found."
        yield Paragraph(caution, Tone.CAUTION)
    yield from warnings_by_code([(label(point.varied), point) for point in sweep.results])
