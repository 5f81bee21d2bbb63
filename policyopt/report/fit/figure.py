"""Each series with its fitted curve, and below them what is left over."""

from itertools import cycle

from matplotlib.figure import Figure

from policyopt.problem.calendar import Calendar
from policyopt.report import style
from policyopt.report.fit.text import READINGS, headline, is_bad
from policyopt.studies.fit.answer import Fitted

_MOST_PANELS = 8
_ROOM = 1.02
"""The time axis runs a little past the last row, so that its point is whole."""


def figure(answer: Fitted) -> Figure:
    shown = answer.series[:_MOST_PANELS]
    heights = [3.2 if len(shown) == 1 else 2.1] * len(shown)
    with style.page(answer.title or "Fit", [*heights, 1.3]) as (page, (*panels, left)):
        note = f" The first {len(shown)} series are shown." * (len(shown) < len(answer.series))
        ink = style.LIMIT if is_bad(answer) else style.INK
        panels[0].set_title(style.wrapped(headline(answer) + note, 90), loc="left", fontsize=10.5, color=ink)
        for panel, own, colour in zip(panels, shown, cycle(style.SERIES)):
            dots = {"ls": "", "marker": "o", "markersize": 4.5 if len(own.times) < 80 else 2.5, "clip_on": False}
            panel.plot(own.times, own.observed, color=style.INK, zorder=4, label="observed", **dots)  # type: ignore[arg-type]
            panel.plot(own.times, own.fitted, color=colour, label="fitted")
            band = "where 95% of observations should fall"
            panel.fill_between(own.times, own.low, own.high, color=colour, alpha=0.2, lw=0, label=band)
            if min(own.observed) >= 0:
                panel.set_ylim(bottom=0)
            style.label_values(panel, own.column, READINGS[own.reading], width=22)
            left.plot(own.times, own.residuals, color=colour, **dots)  # type: ignore[arg-type]
        left.axhline(0, color=style.NOTHING, lw=1)
        style.label_values(left, "observed less fitted, in standard deviations")
        if len(shown) > 1:
            series = left.lines[: len(shown)]
            names = [style.wrapped(own.column, 22, 1) for own in shown]
            left.legend(series, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, fontsize=9, borderaxespad=0)
        end = _ROOM * max(own.times[-1] for own in shown)
        style.label_times(left, Calendar(answer.start_date, answer.time_unit), end)
        page.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return page
