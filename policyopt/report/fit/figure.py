"""A fit as a figure: each series with its fitted curve, over the standardised residuals."""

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
    """A panel for each of the first few series, and one for all their residuals."""
    drawn = answer.series[:_MOST_PANELS]
    heights = [3.2 if len(drawn) == 1 else 2.1] * len(drawn)
    with style.page(answer.title or "Fit", [*heights, 1.3]) as (page, (*panels, residuals)):
        note = f" The first {len(drawn)} series are shown." if len(drawn) < len(answer.series) else ""
        style.draw_headline(panels[0], headline(answer) + note, bad=is_bad(answer))
        for panel, series, colour in zip(panels, drawn, cycle(style.SERIES)):
            dots = {"ls": "", "marker": "o", "markersize": 4.5 if len(series.times) < 80 else 2.5, "clip_on": False}
            panel.plot(series.times, series.observed, color=style.INK, zorder=4, label="observed", **dots)  # type: ignore[arg-type]
            panel.plot(series.times, series.fitted, color=colour, label="fitted")
            band = "where 95% of observations should fall"
            panel.fill_between(series.times, series.low, series.high, color=colour, alpha=0.2, lw=0, label=band)
            if min(series.observed) >= 0:
                panel.set_ylim(bottom=0)
            style.label_values(panel, series.column, READINGS[series.reading], width=22)
            residuals.plot(series.times, series.residuals, color=colour, **dots)  # type: ignore[arg-type]
        residuals.axhline(0, color=style.NOTHING, lw=1)
        style.label_values(residuals, "observed less fitted, in standard deviations")
        if len(drawn) > 1:
            lines = residuals.lines[: len(drawn)]
            names = [style.wrap(series.column, 22, 1) for series in drawn]
            residuals.legend(
                lines, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, fontsize=9, borderaxespad=0
            )
        end = _ROOM * max(series.times[-1] for series in drawn)
        style.label_times(residuals, Calendar(answer.start_date, answer.time_unit), end)
        page.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return page
