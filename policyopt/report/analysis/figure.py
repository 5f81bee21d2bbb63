"""An analysis as a page of panels: one for each part that it has."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from policyopt.problem import words
from policyopt.report.actions import label, worded
from policyopt.report.style import INK, LIMIT, NOTHING, PLAN, POLICY, SERIES, label_times, label_values, page, wrapped
from policyopt.studies.analysis.analysis import Analysis, Course, FateMap, Orbit

_MOST_BARS = 10
_COLOURS = {
    "equilibrium": SERIES[4],
    "cycle": SERIES[1],
    "on for good": POLICY,
    "keeps switching": SERIES[3],
    "undecided": "#BBBBBB",
}


def figure(analysis: Analysis) -> Figure:
    panels: list[tuple[str, Callable[[Axes], None]]] = []
    if run := analysis.run:
        panels.append((f"The epidemic, policy {run.policy}", partial(_epidemic, analysis, run)))
        if any(number is not None for number in run.R):
            panels.append(("Reproduction number R(t)", partial(_numbers, analysis, run)))
    if any(own.elasticity for own in analysis.influences.values()):
        panels.append(("Elasticities of R0", partial(_elasticities, analysis)))
    if any(own.eigenvalues for own in analysis.equilibria):
        panels.append(("Eigenvalues", partial(_roots, analysis)))
    if fate := analysis.fate:
        panels.append((f"Phase plane: {fate.ending}", partial(_orbit, analysis, fate.orbit)))
    if chart := analysis.fate_map:
        panels.append(("Fate by thresholds", partial(_fates, chart)))
    number = "" if analysis.R0 is None else f"R0 = {words.figure(analysis.R0, 4)}"
    title = ": ".join(filter(None, (wrapped(analysis.problem.title, 130, 1), number))) or "Analysis"
    rows = max((len(panels) + 1) // 2, 1)
    with page(title, [2.7 * rows]) as (drawn, (whole,)):
        whole.remove()
        grid = drawn.add_gridspec(rows, 2)
        for index, (heading, draw) in enumerate(panels):
            panel = drawn.add_subplot(grid[index // 2, index % 2])
            panel.set_title(wrapped(heading, 42, 2), loc="left", fontsize=11)
            draw(panel)
    return drawn


def _along(analysis: Analysis, run: Course, panel: Axes) -> None:
    for switch in run.switches:
        panel.axvspan(switch.on, switch.off, color=POLICY, alpha=0.15, linewidth=0)
    panel.set_ylim(bottom=0)
    calendar = analysis.problem.calendar
    label_times(panel, calendar, run.times[-1] or 1.0, "shaded: a measure is on" * bool(run.switches))
    if calendar.start:
        panel.set_xticks(panel.get_xticks()[::2], [own.get_text() for own in panel.get_xticklabels()[::2]])


def _epidemic(analysis: Analysis, run: Course, panel: Axes) -> None:
    panel.plot(run.times, run.prevalence, color=PLAN)
    label_values(panel, label(run.curve, worded(analysis.problem)), width=30)
    _along(analysis, run, panel)


def _numbers(analysis: Analysis, run: Course, panel: Axes) -> None:
    panel.plot(run.times, np.array(run.R, float), color=PLAN)
    panel.axhline(1, color=LIMIT, linewidth=1, linestyle="--")
    _along(analysis, run, panel)


def _elasticities(analysis: Analysis, panel: Axes) -> None:
    shown = [(name, own.elasticity) for name, own in analysis.influences.items() if own.elasticity][:_MOST_BARS]
    names, sizes = zip(*shown, strict=True)
    panel.barh(range(len(sizes)), sizes, 0.6, color=[LIMIT if size > 0 else PLAN for size in sizes])
    panel.set_yticks(range(len(names)), [wrapped(name, 14, 1) for name in names])
    panel.invert_yaxis()
    panel.axvline(0, color=NOTHING, linewidth=1)
    panel.set_xlabel("% change in R0 for 1% more")


def _roots(analysis: Analysis, panel: Axes) -> None:
    for index, own in enumerate(analysis.equilibria):
        name = f"{'endemic' if own.endemic else 'disease-free'}: {own.type}"
        points = [root.real for root in own.eigenvalues], [root.imag for root in own.eigenvalues]
        panel.plot(*points, "o" if own.endemic else "x", color=SERIES[index % len(SERIES)], label=name)
    panel.axvline(0, color=NOTHING, linewidth=1)
    panel.set(xlabel="real part (growth above 0)", ylabel="imaginary part")
    panel.legend(fontsize=9)


def _orbit(analysis: Analysis, orbit: Orbit, panel: Axes) -> None:
    x, y, on = np.array(orbit.x), np.array(orbit.y), np.array(orbit.on)
    for state, colour, during in (("off", PLAN, ~on), ("on", LIMIT, on)):
        drawn = during | np.append(False, during[:-1])
        panel.plot(x, np.where(drawn, y, np.nan), color=colour, linewidth=1.3, label=f"measure {state}")
        if state in orbit.rests:
            panel.plot(*orbit.rests[state], "o", color=colour, markeredgecolor="white", zorder=3)
    chart = analysis.fate_map
    if chart and chart.own and chart.when == chart.until == orbit.y_name:
        for level in chart.own:
            panel.axhline(level, color=NOTHING, linewidth=1, linestyle="--")
    # An equilibrium far from the orbit would shrink it to a dot.
    for values, limit, axis in ((x, panel.set_xlim, 0), (y, panel.set_ylim, 1)):
        low, high, span = values.min(), values.max(), np.ptp(values)
        if span and any(not low - 3 * span <= own[axis] <= high + 3 * span for own in orbit.rests.values()):
            limit(low - 0.05 * span, high + 0.05 * span)
    model = analysis.problem.model
    label_values(panel, label(orbit.y_name, model), width=30)
    panel.set_xlabel(wrapped(label(orbit.x_name, model), 24, 1) + " (dots: equilibria)" * bool(orbit.rests))
    panel.locator_params(axis="x", nbins=4)
    panel.legend(fontsize=9)


def _fates(chart: FateMap, panel: Axes) -> None:
    order = list(_COLOURS)
    codes = np.array([[order.index(own) if own else np.nan for own in row] for row in chart.endings])
    colours = ListedColormap(list(_COLOURS.values()))
    panel.imshow(codes, colours, vmin=-0.5, vmax=len(order) - 0.5, origin="lower", aspect="auto")
    panel.grid(False)
    _levels(panel.xaxis, chart.on)
    _levels(panel.yaxis, chart.off)
    panel.set(xlabel=f"on at {wrapped(chart.when, 30, 1)}", ylabel=f"off at {wrapped(chart.until, 20, 1)}")
    keys = [Patch(color=colour, label=name) for name, colour in _COLOURS.items() if order.index(name) in codes]
    marks = []
    if chart.own:
        place = [
            np.interp(own, levels, range(len(levels)))
            for own, levels in zip(chart.own, (chart.on, chart.off), strict=True)
        ]
        marks = panel.plot(*place, "*", color=INK, markersize=11, label="this rule")
    panel.legend(handles=[*keys, *marks], fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2)


def _levels(axis: Axis, levels: list[float]) -> None:
    axis.set_major_locator(FixedLocator(np.unique(np.linspace(0, len(levels) - 1, 4).round()).tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda place, _: words.figure(levels[round(place) % len(levels)], 3)))
