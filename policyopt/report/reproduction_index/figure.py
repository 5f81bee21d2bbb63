"""The counts, the moving index and the critical isolation share, one above another."""

from datetime import date

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from policyopt.problem import words
from policyopt.problem.calendar import Calendar
from policyopt.report import style
from policyopt.report.reproduction_index.text import headline, ordinal
from policyopt.studies.reproduction_index.answer import ReproductionIndex


def figure(answer: ReproductionIndex) -> Figure:
    """Three panels over one time axis."""
    start = answer.counts[0].time
    zero = ordinal(start) if isinstance(start, date) else 0
    title = f"Reproduction index: {answer.title}" if answer.title else "Reproduction index"
    with style.page(title, [1.8, 2.4, 1.5]) as (page, (counts, index, share)):
        style.draw_headline(counts, headline(answer), bad=answer.index is None)
        times = [ordinal(row.time) - zero for row in answer.counts]
        for name, colour in (("active", style.SERIES[1]), ("recovered", style.POLICY), ("dead", style.INK)):
            counts.plot(times, np.array([getattr(row, name) for row in answer.counts], float), color=colour, label=name)
        style.label_values(counts, "cases")
        for panel, name in ((index, "index"), (share, "critical_isolation")):
            _draw_windows(panel, answer, name, zero)
        _scale_index(index, answer)
        share.set_ylim(-0.03, 1)
        style.label_values(share, "critical isolation share", percent=True)
        if isinstance(start, date):
            style.label_times(share, Calendar(start, "day"), times[-1])
        else:
            share.set(xlim=(times[0], times[-1]), xlabel=answer.unit)
        legend = {line.get_label(): line for panel in (counts, index) for line in panel.get_legend_handles_labels()[0]}
        page.legend(legend.values(), map(str, legend), loc="outside lower center", ncols=3)
    return page


def _draw_windows(panel: Axes, answer: ReproductionIndex, name: str, zero: float) -> None:
    """Draw the field `name` of each moving window and of the chosen one, and shade where it is withheld."""
    ends = np.array([ordinal(window.last) - zero for window in answer.moving])
    values = np.array([getattr(window, name) for window in answer.moving], float)
    label = f"over the last {words.counted(answer.window, answer.unit)}"
    panel.plot(ends, values, color=style.PLAN, marker=".", markersize=6 if len(ends) < 60 else 2, label=label)
    if (chosen := getattr(answer, name)) is not None:
        span = [ordinal(answer.first) - zero, ordinal(answer.last) - zero]
        panel.plot(span, [chosen, chosen], color=style.SERIES[3], linestyle="--", label="over the whole window")
    if (withheld := np.isnan(values)).any():
        half = np.diff(ends).min() / 2 if len(ends) > 1 else 0.5
        edges = np.flatnonzero(np.diff(withheld, prepend=False, append=False)).reshape(-1, 2)
        for first, after in edges:
            panel.axvspan(ends[first] - half, ends[after - 1] + half, color="#DDDDDD", linewidth=0, label="withheld")


def _scale_index(panel: Axes, answer: ReproductionIndex) -> None:
    """Scale the index's panel, logarithmically if need be: with few recoveries, it can begin in the hundreds."""
    panel.axhline(1, color=style.NOTHING, linewidth=1)
    values = [window.index for window in answer.moving if window.index]
    if max(values, default=0) > 10:
        panel.set_yscale("log", nonpositive="mask")
        panel.yaxis.set_major_locator(LogLocator())
        panel.yaxis.set_minor_formatter(NullFormatter())
    else:
        panel.set_ylim(0, 1.15 * max(1, answer.index or 0, *values))
    style.label_values(panel, "reproduction index")
