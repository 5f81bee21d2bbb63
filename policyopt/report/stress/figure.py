"""A stress test as a figure: a fan chart of each curve, over the distribution of each cost and constraint."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from policyopt.problem import words
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.report import style
from policyopt.report.actions import label, worded
from policyopt.report.caps import caps_of
from policyopt.report.past import whole_curve
from policyopt.report.plan import PlanWords
from policyopt.report.result.figure import label_lever, mark_horizon, mark_today, unit_of
from policyopt.report.risk import share
from policyopt.report.stress.tables import nominal_figures
from policyopt.report.stress.text import headline, is_bad
from policyopt.results.result import maximized
from policyopt.studies.stress.answer import Stress

_ACROSS, _MOST_HISTOGRAMS = 4, 8
_SETTLED = 0.02


def figure(stress: Stress) -> Figure:
    result, plan, keys = stress.result, PlanWords(stress.result), _histogram_keys(stress)
    heights = [1.2 if name in plan.compiled.levers else 1.8 if at else 3.0 for at, name in enumerate(stress.fan.curves)]
    rows = [keys[at : at + _ACROSS] for at in range(0, len(keys), _ACROSS)]
    with style.page(result.problem.title or "Stress test", heights + [1.7] * len(rows)) as (page, panels):
        fans, key = panels[: len(heights)], dict[str, Artist]()
        colour = style.LIMIT if is_bad(stress) else style.INK
        fans[0].set_title(style.wrapped(headline(stress), 90), loc="left", fontsize=10.5, color=colour)
        for panel, curve in zip(fans, stress.fan.curves, strict=True):
            key = _draw_fan(panel, stress, plan, curve) | key
        for panel, row in zip(panels[len(heights) :], rows, strict=True):
            place = panel.get_subplotspec()
            assert place is not None
            panel.remove()
            cells = place.subgridspec(1, len(rows[0]))
            for column, name in enumerate(row):
                _draw_histogram(page.add_subplot(cells[column]), stress, name)
        end = _end_of_action(stress, plan)
        key |= mark_today(fans, plan.clock.calendar.today) | mark_horizon(fans, plan.compiled.horizon, end)
        style.label_times(fans[-1], result.problem.calendar, end)
        fans[-1].tick_params(labelbottom=True)
        page.legend(key.values(), key.keys(), loc="outside lower center", ncols=min(len(key), 6), fontsize=9)
    return page


def _histogram_keys(stress: Stress) -> list[str]:
    """Those that vary, without a single cost that only repeats the total."""
    kinds = ("objective", "constraints.", *["costs."] * (len(stress.result.costs) > 1))
    varied = [key for key, own in stress.spreads.items() if own.sd > 1e-6 * abs(own.mean)]
    return [key for kind in kinds for key in varied if key.startswith(kind)][:_MOST_HISTOGRAMS]


def _draw_fan(panel: Axes, stress: Stress, plan: PlanWords, curve: str) -> dict[str, Artist]:
    if (run := stress.result.trajectory) is None:
        raise ProblemError("this stress test has no trajectories to draw; read it with policyopt.load_result")
    times, bands = stress.fan.times, np.array(stress.fan.curves[curve], float)
    whole = str(whole_curve(plan.compiled, parse(curve)))
    # What is counted from today would otherwise leap up from 0.
    start = -1.0 if whole == curve else plan.clock.calendar.today or 0.0
    lowest, low, median, high, highest = np.where(np.array(times) > start, bands, np.nan)
    is_lever = curve in plan.compiled.levers
    colour = style.POLICY if is_lever else style.PLAN
    if is_lever and curve in run.series and np.array_equal(lowest, highest):
        # The same in every sample. The fan's few times would draw each jump as a slope.
        times, (lowest, low, median, high, highest) = run.times.tolist(), np.tile(run[curve], (5, 1))
    key: dict[str, Artist] = {
        "90% of samples": panel.fill_between(times, lowest, highest, color=colour, alpha=0.18, lw=0),
        "50%": panel.fill_between(times, low, high, color=colour, alpha=0.35, lw=0),
        "median": panel.plot(times, median, color=colour, lw=1.6)[0],
    }
    if curve in run.series:
        nominal = run.series.get(whole, np.where(run.times > start, run[curve], np.nan))
        key["nominal"] = panel.plot(run.times, nominal, color=style.INK, ls="--", lw=1.1)[0]
    for cap in caps_of(plan).get(whole, []):
        key[style.wrapped(f"limit: {cap.name}", 18)] = cap.draw(panel, plan.compiled.end)
    if panel.dataLim.y0 >= -1e-6 * panel.dataLim.y1:
        panel.set_ylim(bottom=0)
    if is_lever:
        label_lever(panel, plan.actions[curve], np.array([lowest, highest]))
        return key
    unit, subject = unit_of(plan, parse(whole)), label(whole, worded(stress.result.problem))
    style.label_values(panel, subject, unit, percent=unit.startswith("share"), width=24)
    return key


def _draw_histogram(panel: Axes, stress: Stress, key: str) -> None:
    (kind, _, name), goal = key.partition("."), maximized(stress.result.problem)
    sign = -1 if goal and not name else 1
    values = sign * np.array([value for value in stress.samples[key] if value is not None])
    panel.hist(values, bins=25, color=style.PLAN, alpha=0.55)
    if (nominal := nominal_figures(stress.result)[key]) is not None:
        panel.axvline(sign * nominal, color=style.INK, ls="--", lw=1.1)
    title = style.wrapped(name or goal or "total cost", 22, 1)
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
    times, last = stress.fan.times, 0.0
    for name, own in stress.fan.curves.items():
        bands = np.nan_to_num(np.array(own, float))
        moving = np.flatnonzero((np.abs(bands - bands[:, -1:]) > _SETTLED * np.ptp(bands)).any(axis=0))
        if len(moving) and not (name in plan.compiled.levers and times[moving[-1]] >= plan.compiled.horizon):
            last = max(last, times[moving[-1] + 1])
    return min(1.1 * last, times[-1]) or times[-1]
