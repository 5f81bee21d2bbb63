"""A stress test as a figure: a fan chart of each curve, over the distribution of each cost and constraint."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from policyopt.problem import words
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.report import style
from policyopt.report.caps import caps_of
from policyopt.report.panels import (
    STEADY_WITHIN,
    TIME_MARGIN,
    Legend,
    is_non_negative,
    label_curve,
    label_lever,
    mark_past_and_aftermath,
)
from policyopt.report.past import whole_curve
from policyopt.report.plan import PlanWords
from policyopt.report.risk import share
from policyopt.report.stress.tables import nominal_figures
from policyopt.report.stress.text import headline, is_bad
from policyopt.results.result import maximized
from policyopt.studies.stress.answer import Stress

_ACROSS = 4
_MOST_HISTOGRAMS = 8
_CONSTANT_WITHIN = 1e-6
"""A figure whose standard deviation is below this share of its mean does not vary."""


def figure(stress: Stress) -> Figure:
    """A fan chart of each curve and lever, then rows of histograms."""
    result = stress.result
    plan = PlanWords(result)
    keys = _histogram_keys(stress)
    heights = []
    for place, name in enumerate(stress.fan.curves):
        if name in plan.compiled.levers:
            heights.append(1.2)
        else:
            heights.append(3.0 if place == 0 else 1.8)
    rows = [keys[at : at + _ACROSS] for at in range(0, len(keys), _ACROSS)]
    with style.page(result.problem.title or "Stress test", heights + [1.7] * len(rows)) as (page, panels):
        fans = panels[: len(heights)]
        legend: Legend = {}
        style.draw_headline(fans[0], headline(stress), bad=is_bad(stress))
        for panel, curve in zip(fans, stress.fan.curves, strict=True):
            legend = _draw_fan(panel, stress, plan, curve) | legend
        for panel, row in zip(panels[len(heights) :], rows, strict=True):
            area = panel.get_subplotspec()
            assert area is not None
            panel.remove()
            cells = area.subgridspec(1, len(rows[0]))
            for column, name in enumerate(row):
                _draw_histogram(page.add_subplot(cells[column]), stress, name)
        end = _end_of_action(stress, plan)
        legend |= mark_past_and_aftermath(fans, plan, end)
        style.label_times(fans[-1], result.problem.calendar, end)
        fans[-1].tick_params(labelbottom=True)
        page.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=min(len(legend), 6), fontsize=9)
    return page


def _histogram_keys(stress: Stress) -> list[str]:
    """The figures that get a histogram: those that vary, without a single cost that only repeats the total."""
    groups = ["objective", "constraints"]
    if len(stress.result.costs) > 1:
        groups.append("costs")
    varied = [key for key, spread in stress.spreads.items() if spread.sd > _CONSTANT_WITHIN * abs(spread.mean)]
    return [key for group in groups for key in varied if key.partition(".")[0] == group][:_MOST_HISTOGRAMS]


def _draw_fan(panel: Axes, stress: Stress, plan: PlanWords, curve: str) -> Legend:
    """Draw a curve's median and central bands over the samples, with its nominal run and its limits."""
    if (run := stress.result.trajectory) is None:
        raise ProblemError("this stress test has no trajectories to draw; read it with policyopt.load_result")
    times = stress.fan.times
    bands = np.array(stress.fan.curves[curve], float)
    whole = str(whole_curve(plan.compiled, parse(curve)))
    # What is counted from today would otherwise leap up from 0.
    start = -1.0 if whole == curve else plan.today
    lowest, low, median, high, highest = np.where(np.array(times) > start, bands, np.nan)
    is_lever = curve in plan.compiled.levers
    colour = style.POLICY if is_lever else style.PLAN
    if is_lever and curve in run.series and np.array_equal(lowest, highest):
        # The same in every sample. The fan's few times would draw each jump as a slope.
        times = run.times.tolist()
        lowest, low, median, high, highest = np.tile(run[curve], (5, 1))
    legend: Legend = {
        "90% of samples": panel.fill_between(times, lowest, highest, color=colour, alpha=0.18, lw=0),
        "50%": panel.fill_between(times, low, high, color=colour, alpha=0.35, lw=0),
        "median": panel.plot(times, median, color=colour, lw=1.6)[0],
    }
    if curve in run.series:
        nominal = run.series.get(whole, np.where(run.times > start, run[curve], np.nan))
        legend["nominal"] = panel.plot(run.times, nominal, color=style.INK, ls="--", lw=1.1)[0]
    for cap in caps_of(plan).get(whole, []):
        legend[style.wrap(f"limit: {cap.name}", 18)] = cap.draw(panel, plan.compiled.end)
    if is_non_negative(panel, panel.dataLim.y1):
        panel.set_ylim(bottom=0)
    if is_lever:
        label_lever(panel, plan.actions[curve], np.array([lowest, highest]))
    else:
        label_curve(panel, plan, whole)
    return legend


def _draw_histogram(panel: Axes, stress: Stress, key: str) -> None:
    """Draw the distribution of one figure, with its nominal value and any limit."""
    kind, _, name = key.partition(".")
    goal = maximized(stress.result.problem)
    sign = -1 if goal and not name else 1
    values = sign * np.array([value for value in stress.samples[key] if value is not None])
    panel.hist(values, bins=25, color=style.PLAN, alpha=0.55)
    if (nominal := nominal_figures(stress.result)[key]) is not None:
        panel.axvline(sign * nominal, color=style.INK, ls="--", lw=1.1)
    title = style.wrap(name or goal or "total cost", 22, 1)
    if kind == "constraints":
        panel.axvline(stress.result.constraints[name].limit, color=style.LIMIT, ls=":", lw=1.8)
        title += f"\nbroken in {share(stress.risk.constraints[name].chance)}"
    panel.set_title(title, fontsize=9.5)
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)
    panel.xaxis.set_major_locator(MaxNLocator(3))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.figure(value)))
    panel.tick_params(labelsize=8.5)


def _end_of_action(stress: Stress, plan: PlanWords) -> float:
    """Where to end the time axis: a little after every fan is steady. Levers that act to the horizon do not count."""
    times = stress.fan.times
    last = 0.0
    for name, percentiles in stress.fan.curves.items():
        bands = np.nan_to_num(np.array(percentiles, float))
        moving = np.flatnonzero((np.abs(bands - bands[:, -1:]) > STEADY_WITHIN * np.ptp(bands)).any(axis=0))
        if len(moving) and not (name in plan.compiled.levers and times[moving[-1]] >= plan.compiled.horizon):
            last = max(last, times[moving[-1] + 1])
    return min(TIME_MARGIN * last, times[-1]) or times[-1]
