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
from policyopt.report.actions import expanded_model, label
from policyopt.report.style import INK, LIMIT, NOTHING, PLAN, POLICY, SERIES, label_times, label_values, page, wrap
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
    """A grid of panels, two abreast."""
    panels: list[tuple[str, Callable[[Axes], None]]] = []
    if run := analysis.run:
        panels.append((f"The epidemic, policy {run.policy}", partial(_draw_epidemic, analysis, run)))
        if any(number is not None for number in run.R):
            panels.append(("Reproduction number R(t)", partial(_draw_reproduction_number, analysis, run)))
    if any(influence.elasticity for influence in analysis.influences.values()):
        panels.append(("Elasticities of R0", partial(_draw_elasticities, analysis)))
    if any(equilibrium.eigenvalues for equilibrium in analysis.equilibria):
        panels.append(("Eigenvalues", partial(_draw_eigenvalues, analysis)))
    if fate := analysis.fate:
        panels.append((f"Phase plane: {fate.ending}", partial(_draw_orbit, analysis, fate.orbit)))
    if chart := analysis.fate_map:
        panels.append(("Fate by thresholds", partial(_draw_fate_map, chart)))
    number = "" if analysis.R0 is None else f"R0 = {words.figure(analysis.R0, 4)}"
    title = ": ".join(filter(None, (wrap(analysis.problem.title, 130, 1), number))) or "Analysis"
    rows = max((len(panels) + 1) // 2, 1)
    with page(title, [2.7 * rows]) as (drawn, (whole,)):
        whole.remove()
        grid = drawn.add_gridspec(rows, 2)
        for index, (heading, draw) in enumerate(panels):
            panel = drawn.add_subplot(grid[index // 2, index % 2])
            panel.set_title(wrap(heading, 42, 2), loc="left", fontsize=11)
            draw(panel)
    return drawn


def _mark_run(analysis: Analysis, run: Course, panel: Axes) -> None:
    """Shade the rounds of the measures, and label the time axis of a half-width panel."""
    for switch in run.switches:
        panel.axvspan(switch.on, switch.off, color=POLICY, alpha=0.15, linewidth=0)
    panel.set_ylim(bottom=0)
    calendar = analysis.problem.calendar
    label_times(panel, calendar, run.times[-1] or 1.0, "shaded: a measure is on" if run.switches else "")
    if calendar.start:
        panel.set_xticks(panel.get_xticks()[::2], [tick.get_text() for tick in panel.get_xticklabels()[::2]])


def _draw_epidemic(analysis: Analysis, run: Course, panel: Axes) -> None:
    panel.plot(run.times, run.prevalence, color=PLAN)
    label_values(panel, label(run.curve, expanded_model(analysis.problem)), width=30)
    _mark_run(analysis, run, panel)


def _draw_reproduction_number(analysis: Analysis, run: Course, panel: Axes) -> None:
    panel.plot(run.times, np.array(run.R, float), color=PLAN)
    panel.axhline(1, color=LIMIT, linewidth=1, linestyle="--")
    _mark_run(analysis, run, panel)


def _draw_elasticities(analysis: Analysis, panel: Axes) -> None:
    """Draw the first few elasticities of R0 as bars."""
    bars = [(name, influence.elasticity) for name, influence in analysis.influences.items() if influence.elasticity][
        :_MOST_BARS
    ]
    names, sizes = zip(*bars, strict=True)
    panel.barh(range(len(sizes)), sizes, 0.6, color=[LIMIT if size > 0 else PLAN for size in sizes])
    panel.set_yticks(range(len(names)), [wrap(name, 14, 1) for name in names])
    panel.invert_yaxis()
    panel.axvline(0, color=NOTHING, linewidth=1)
    panel.set_xlabel("% change in R0 for 1% more")


def _draw_eigenvalues(analysis: Analysis, panel: Axes) -> None:
    """Draw each equilibrium's eigenvalues in the complex plane."""
    for index, equilibrium in enumerate(analysis.equilibria):
        name = f"{'endemic' if equilibrium.endemic else 'disease-free'}: {equilibrium.type}"
        points = [root.real for root in equilibrium.eigenvalues], [root.imag for root in equilibrium.eigenvalues]
        panel.plot(*points, "o" if equilibrium.endemic else "x", color=SERIES[index % len(SERIES)], label=name)
    panel.axvline(0, color=NOTHING, linewidth=1)
    panel.set(xlabel="real part (growth above 0)", ylabel="imaginary part")
    panel.legend(fontsize=9)


def _draw_orbit(analysis: Analysis, orbit: Orbit, panel: Axes) -> None:
    """Draw the orbit in the phase plane, coloured by whether a measure is on, with the equilibrium of each mode."""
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
        if span and any(not low - 3 * span <= point[axis] <= high + 3 * span for point in orbit.rests.values()):
            limit(low - 0.05 * span, high + 0.05 * span)
    model = analysis.problem.model
    label_values(panel, label(orbit.y_name, model), width=30)
    note = " (dots: equilibria)" if orbit.rests else ""
    panel.set_xlabel(wrap(label(orbit.x_name, model), 24, 1) + note)
    panel.locator_params(axis="x", nbins=4)
    panel.legend(fontsize=9)


def _draw_fate_map(chart: FateMap, panel: Axes) -> None:
    """Draw the long-run behaviour over the grid of thresholds, and mark the rule's own pair."""
    order = list(_COLOURS)
    codes = np.array([[order.index(ending) if ending else np.nan for ending in row] for row in chart.endings])
    colours = ListedColormap(list(_COLOURS.values()))
    panel.imshow(codes, colours, vmin=-0.5, vmax=len(order) - 0.5, origin="lower", aspect="auto")
    panel.grid(False)
    _label_thresholds(panel.xaxis, chart.on)
    _label_thresholds(panel.yaxis, chart.off)
    panel.set(xlabel=f"on at {wrap(chart.when, 30, 1)}", ylabel=f"off at {wrap(chart.until, 20, 1)}")
    keys = [Patch(color=colour, label=name) for name, colour in _COLOURS.items() if order.index(name) in codes]
    marks = []
    if chart.own:
        place = [
            np.interp(threshold, levels, range(len(levels)))
            for threshold, levels in zip(chart.own, (chart.on, chart.off), strict=True)
        ]
        marks = panel.plot(*place, "*", color=INK, markersize=11, label="this rule")
    panel.legend(handles=[*keys, *marks], fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2)


def _label_thresholds(axis: Axis, levels: list[float]) -> None:
    """Label a few of the cells along an axis with their thresholds."""
    axis.set_major_locator(FixedLocator(np.unique(np.linspace(0, len(levels) - 1, 4).round()).tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda place, _: words.figure(levels[round(place) % len(levels)], 3)))
