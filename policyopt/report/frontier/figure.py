"""A frontier drawn: each policy's front, over the cost of averting one more unit."""

from itertools import cycle, pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from policyopt.problem import words
from policyopt.report.frontier.costs import unit_or_formula
from policyopt.report.many_results import is_sound
from policyopt.report.style import SERIES, label_values, page, wrap
from policyopt.studies.frontier.answer import Frontier, Tradeoff


def figure(frontier: Frontier) -> Figure:
    """A panel of Pareto fronts and, if any has a slope, a panel of slopes."""
    title = frontier.results[0].problem.title or f"{frontier.first} against {frontier.second}"
    has_slopes = any(point.incremental_cost for point in frontier.results)
    with page(title, [3.8, 1.8] if has_slopes else [3.8]) as (drawing, panels):
        for (policy, points), colour in zip(frontier.fronts().items(), cycle(SERIES)):
            # Only the points are verified: between two of them the front may bulge or break off.
            style, note = ("o:", "") if is_sound(points[0]) else ("x", " (breaks a constraint)")
            firsts, seconds = [point.first for point in points], [point.second for point in points]
            panels[0].plot(firsts, seconds, style, color=colour, linewidth=1.2, label=wrap(policy, 30) + note)
            if has_slopes:
                _draw_slopes(panels[1], points, colour)
        panels[0].legend(panels[0].lines, [str(line.get_label()) for line in panels[0].lines])
        first, second = (unit_or_formula(frontier, cost) for cost in (frontier.first, frontier.second))
        label_values(panels[0], frontier.second, second, width=34)
        if has_slopes:
            panels[1].set_yscale("log")
            low, high = panels[1].get_ylim()
            panels[1].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            label_values(panels[1], f"{frontier.second} per unit of {frontier.first} averted", width=24)
            panels[1].tick_params(axis="y", which="minor", labelleft=False)
            panels[1].set_title("dots: at a point; lines: over a step", loc="right", fontsize=9)
        panels[-1].set_xlabel(f"{wrap(frontier.first, 90)}\n{wrap(first, 90, 2)}".strip())
        panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.figure(value)))
    return drawing


def _draw_slopes(panel: Axes, points: list[Tradeoff], colour: str) -> None:
    """Draw a front's incremental costs as lines over their steps, and its marginal costs as dots."""
    for point, cheaper in pairwise(points):
        panel.plot([point.first, cheaper.first], [point.incremental_cost or 0.0] * 2, color=colour, linewidth=1.2)
    for point in points:
        if point.marginal_cost:
            panel.plot(point.first, point.marginal_cost, "o", color=colour, markersize=4)
