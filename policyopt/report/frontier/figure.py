"""A frontier drawn: each policy's front, over the cost of averting one more unit."""

from itertools import cycle, pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from policyopt.problem import words
from policyopt.report.frontier.costs import measure_of
from policyopt.report.style import SERIES, label_values, page, wrapped
from policyopt.report.sweep.columns import verdict
from policyopt.studies.frontier.answer import Frontier, Tradeoff


def figure(frontier: Frontier) -> Figure:
    title = frontier.results[0].problem.title or f"{frontier.first} against {frontier.second}"
    sloped = any(own.incremental_cost for own in frontier.results)
    with page(title, [3.8, 1.8][: 1 + sloped]) as (drawing, panels):
        for (policy, points), colour in zip(frontier.fronts().items(), cycle(SERIES)):
            # Only the points are verified: between two of them the front may bulge or break off.
            style, note = ("x", " (breaks a constraint)") if verdict(points[0]) else ("o:", "")
            firsts, seconds = [own.first for own in points], [own.second for own in points]
            panels[0].plot(firsts, seconds, style, color=colour, linewidth=1.2, label=wrapped(policy, 30) + note)
            if sloped:
                _slopes(panels[1], points, colour)
        panels[0].legend(panels[0].lines, [str(line.get_label()) for line in panels[0].lines])
        first, second = (measure_of(frontier, cost) for cost in (frontier.first, frontier.second))
        label_values(panels[0], frontier.second, second, width=34)
        if sloped:
            panels[1].set_yscale("log")
            low, high = panels[1].get_ylim()
            panels[1].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            label_values(panels[1], f"{frontier.second} per unit of {frontier.first} averted", width=24)
            panels[1].tick_params(axis="y", which="minor", labelleft=False)
            panels[1].set_title("dots: at a point; lines: over a step", loc="right", fontsize=9)
        panels[-1].set_xlabel(f"{wrapped(frontier.first, 90)}\n{wrapped(first, 90, 2)}".strip())
        panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.figure(value)))
    return drawing


def _slopes(panel: Axes, points: list[Tradeoff], colour: str) -> None:
    for point, cheaper in pairwise(points):
        panel.plot([point.first, cheaper.first], [point.incremental_cost or 0.0] * 2, color=colour, linewidth=1.2)
    for point in points:
        if point.marginal_cost:
            panel.plot(point.first, point.marginal_cost, "o", color=colour, markersize=4)
