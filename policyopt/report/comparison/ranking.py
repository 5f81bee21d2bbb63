"""The table that ranks the policies of a comparison, and the key to it."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from policyopt.io.printable import printable
from policyopt.problem.words import figure, percent
from policyopt.report.document import Paragraph, Row, Table, Tone, as_paragraph
from policyopt.report.past import costs_before_today, is_past
from policyopt.report.result.goal import Goal
from policyopt.report.risk import sample_words, share, statistic_name
from policyopt.results.result import Result, maximized
from policyopt.studies.compare.comparison import Comparison, Price, Standing

_WIDTH = 80
"""The characters in a line of a small terminal, which the table should fit."""
_WIDEST_NAME = 24

Column = Row
"""A heading, then a cell for each policy."""


def ranking_tables(comparison: Comparison) -> list[Table]:
    """One table, unless the separate costs would make it too wide: then they follow it in further tables."""
    results, standings = comparison.results, comparison.standings
    problem = results[0].problem
    names: Column = [
        Paragraph("policy", depth=1),
        *(f"{standing.rank or '-'} {standing.policy}" for standing in standings),
    ]
    totals = _total_columns(results)
    costs: list[Column] = []
    if len(problem.costs) > 1:
        for name in problem.costs:
            costs.append([name, *(_cost(name, *pair) for pair in zip(results, standings, strict=True))])
    details: list[Column] = [
        ["peak", *map(_peak, results)],
        [f"{problem.time_unit}s", *(figure(standing.days_under_measures, 3) for standing in standings)],
        ["switches", *map(_switches, standings)],
    ]
    if len(totals) == 1:
        details.append(["price", *(price_words(standing.price_of_simplicity) for standing in standings)])
    if any(result.constraints or result.status != "solved" for result in results):
        details.append(["limits", *map(_verdict, results)])

    whole = [names, *totals, *costs, *details]
    if not costs or _width(whole, gap=1) <= _WIDTH:
        return [_table(whole)]
    groups = [[names, *totals, *details], [names]]
    for cost in costs:
        if _width([*groups[-1], cost], gap=2) > _WIDTH and len(groups[-1]) > 1:
            groups.append([names])
        groups[-1].append(cost)
    return [_table(columns) for columns in groups]


def ranking_key(result: Result) -> Iterator[str]:
    """The sentences that explain the table's columns, from any result of the comparison."""
    peak = f"peak: the highest {result.peak.of}. " if result.peak else ""
    yield f"{peak}{result.problem.time_unit}s: the time under measures."
    if result.problem.calendar.today:
        yield "A peak marked * came before today."
    if spent := sum(costs_before_today(result.problem).values()):
        yield f"Each total includes {figure(Goal.of(result.problem).sign * spent)} from before today."
    if goal := maximized(result.problem):
        yield f"The ranking is by {goal}, highest first."
    if risk := result.risk:
        chance = " risk: the highest chance of breaking a constraint." if risk.constraints else ""
        yield f"All were tried on {sample_words(risk)}.{chance}"
        yield "The other figures are for the nominal values."
    else:
        yield "price: the excess over the best free-form schedule on the same levers."


def price_words(price: Price) -> str:
    """A price of simplicity as a share of the free-form schedule's cost, or else as an amount."""
    if price.excess is None:
        return "-"
    if price.share is None:
        return figure(price.excess, 3)
    rounded = round(price.share, 4)
    return f"+{percent(rounded)}" if rounded else "0"


def _total_columns(results: Sequence[Result]) -> list[Column]:
    """The column that ranks them. Under uncertainty, the chance of a broken constraint and the nominal total follow."""
    sign = Goal.of(results[0].problem).sign
    risks = [result.risk for result in results]
    nominal = [figure(sign * result.objective) for result in results]
    if risks[0] is None:
        return [["total", *nominal]]
    statistics = [figure(sign * risk.value) if risk else "n/a" for risk in risks]
    columns: list[Column] = [[statistic_name(risks[0]), *statistics]]
    if any(risk and risk.constraints for risk in risks):
        columns.append(["risk", *map(_highest_chance, results)])
    if risks[0].statistic != "nominal":
        columns.append(["nominal", *nominal])
    return columns


def _highest_chance(result: Result) -> str:
    if result.risk is None or not result.risk.constraints:
        return "-"
    return share(max(chance.chance for chance in result.risk.constraints.values()))


def _cost(name: str, result: Result, standing: Standing) -> str:
    return "n/a" if name in standing.not_charged else figure(result.costs[name], 4)


def _peak(result: Result) -> str:
    if result.peak is None:
        return "n/a"
    height = figure(result.peak.value, 3)
    return f"{height}*" if is_past(result.peak, result.problem) else height


def _switches(standing: Standing) -> str:
    return "smooth" if standing.switch_count is None else str(standing.switch_count)


def _verdict(result: Result) -> Paragraph:
    trouble = {"failed": "FAILED", "infeasible": "BROKEN"}.get(result.status)
    return Paragraph(trouble, Tone.BAD) if trouble else Paragraph("met")


def _table(columns: list[Column]) -> Table:
    """The columns as a table, set closer together if it would otherwise be too wide."""
    headings, *rows = zip(*columns, strict=True)
    gap = 2 if _width(columns, gap=2) <= _WIDTH else 1
    return replace(Table.of(headings, rows), gap=gap, label_width=_WIDEST_NAME)


def _width(columns: list[Column], gap: int) -> int:
    """The characters in a line of the table."""
    first, *rest = (max(_cell_width(as_paragraph(cell)) for cell in column) for column in columns)
    return min(first, _WIDEST_NAME) + sum(rest) + gap * len(rest)


def _cell_width(cell: Paragraph) -> int:
    """The places that a cell takes in a terminal: two for an East Asian letter, and none for a combining mark."""
    width = 2 * cell.depth
    for letter in printable(cell.text):
        if unicodedata.category(letter) not in ("Mn", "Mc", "Me", "Cf"):
            width += 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1
    return width
