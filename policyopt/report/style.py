"""The look of every figure: one colour scheme, one page, one time axis."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from io import BytesIO

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from policyopt.io.printable import printable
from policyopt.problem import words
from policyopt.problem.calendar import Calendar

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PLAN = "#0072B2"
LIMIT = "#D55E00"
POLICY = "#009E73"
SERIES = (PLAN, "#E69F00", POLICY, "#CC79A7", "#56B4E9", "#000000")
NOTHING = "#777777"
INK = "#222222"

_WIDTH = 9.0
_MOST_TICKS = 8
_FEWEST_DATED_DAYS = 5
"""Over fewer days, dates would make too few ticks."""
_SETTINGS = {
    "text.parse_math": False,
    "font.size": 10.5,
    "text.color": INK,
    "axes.edgecolor": NOTHING,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#EAEAEA",
    "legend.frameon": False,
    "lines.linewidth": 2.0,
}


class _Page(Figure):
    """A figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        """The figure as PNG. Jupyter draws a plain Figure only once pyplot has been imported."""
        image = BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@contextmanager
def page(title: str, heights: Sequence[float]) -> Iterator[tuple[Figure, list[Axes]]]:
    """Panels of these heights, in inches, over one shared axis. Draw inside the block, for the style."""
    with style.context(["default", _SETTINGS]):
        figure = _Page(figsize=(_WIDTH, sum(heights) + 1.6), layout="constrained")
        panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        figure.suptitle(wrap(title, 72), x=0.01, ha="left", fontsize=13, fontweight="bold")
        yield figure, list(panels[:, 0])
        figure.align_ylabels()


def wrap(text: str, width: int, lines: int = 3) -> str:
    """The text broken into lines of `width` characters, and cut short after so many lines."""
    return textwrap.fill(printable(text), width, max_lines=lines, placeholder="…")


def draw_headline(panel: Axes, headline: str, *, bad: bool, width: int = 90) -> None:
    """Write an answer's headline above its first panel."""
    panel.set_title(wrap(headline, width), loc="left", fontsize=10.5, color=LIMIT if bad else INK)


def label_values(panel: Axes, label: str, unit: str = "", *, percent: bool = False, width: int = 17) -> None:
    """Label a panel's vertical axis, and format its ticks as numbers or percentages."""
    # A name a little longer than a line stays whole.
    width = max([width, *(len(word) for word in label.split() if len(word) <= width + 6)])
    panel.set_ylabel(f"{wrap(label, width, 4)}\n{wrap(unit, width)}".strip(), fontsize=10)
    tick_label = (lambda value: f"{words.figure(100 * value)}%") if percent else words.figure
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_label(value)))


def label_times(panel: Axes, calendar: Calendar, end: float, note: str = "") -> None:
    """Show times from 0 to `end`, as dates where the problem has them. What is drawn stays in times."""
    panel.set_xlim(0, end)
    label = f"{calendar.unit}s from the start"
    last = calendar.date_of(end)
    if calendar.start and last and (last - calendar.start).days >= _FEWEST_DATED_DAYS:
        ticks = _date_ticks(calendar.start, last)
        panel.set_xticks([calendar.time_of(day) for day in ticks], list(ticks.values()))
        label = ""
    panel.set_xlabel(f"{label} ({note})" if label and note else label or note)


def _date_ticks(first: date, last: date) -> dict[date, str]:
    """At most eight round dates, evenly spaced, with their labels."""
    days = (last - first).days
    if days < _MOST_TICKS * 14:
        step = next(step for step in (1, 2, 7, 14) if days < _MOST_TICKS * step)
        ticks = (first + timedelta(offset) for offset in range(0, days + 1, step))
        return {day: f"{day.day} {day:%b}\n{day.year}" for day in ticks}
    # Months count from January of year 0. The first is the earliest that begins on or after the first date.
    first_month = 12 * first.year + first.month - 1
    if first.day > 1:
        first_month += 1
    months = range(first_month, 12 * last.year + last.month)
    steps = (1, 2, 3, 6, *(12 * years * 10**power for power in range(4) for years in (1, 2, 5)))
    step = next(step for step in steps if len(months) <= _MOST_TICKS * step)
    ticks = (date(month // 12, month % 12 + 1, 1) for month in months if month % step == 0)
    return {day: f"{day:%b} {day.year}" if step < 12 else str(day.year) for day in ticks}
