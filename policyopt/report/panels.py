"""What the figures of plans share: the scales and labels of their panels, and the marks on the time axis."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from policyopt.problem.arrays import Array
from policyopt.problem.expressions.parser import parse
from policyopt.report import style
from policyopt.report.actions import Action, expanded_model, label
from policyopt.report.past import JUST_BEFORE
from policyopt.report.plan import PlanWords
from policyopt.report.units import Unit, unit_of
from policyopt.results.result import Result, Trajectory

Legend = dict[str, Artist]
"""What has been drawn, by its label."""

LOG_BEYOND = 30
"""How many times higher than the plan's peak another curve's may be on a linear axis."""
STEADY_WITHIN = 0.02
"""A series is steady once it stays this near its last value, as a share of its range."""
TIME_MARGIN = 1.1
"""The time axis runs this many times as long as anything changes."""

_LOG_DEPTH = 3000
"""How many times below the plan's peak a logarithmic axis may reach."""
_ROUNDING_ERROR = 1e-6
"""A curve that dips below 0 by less than this share of its height is not negative."""
_WORTH_CUTTING = 0.85
"""The time axis is cut short only if less than this share of the run remains."""


def is_non_negative(panel: Axes, height: float) -> bool:
    """Whether all that a panel holds is at least 0, up to the rounding error of a curve of this height."""
    return bool(panel.dataLim.y0 >= -_ROUNDING_ERROR * height)


def use_log_scale(panel: Axes, lowest: float, plan_peak: float, highest: float) -> None:
    """Make the vertical axis logarithmic, to show the plan's peak together with a far higher one."""
    panel.set_yscale("log")
    panel.set_ylim(max(lowest / 2, plan_peak / _LOG_DEPTH), 2 * highest)
    panel.yaxis.set_minor_formatter(NullFormatter())


def label_curve(panel: Axes, plan: PlanWords, curve: str, *, logarithmic: bool = False) -> None:
    """Label the vertical axis with a curve's description, unit and scale."""
    unit = unit_of(plan.compiled, parse(curve))
    scale = ", ".join(filter(None, [unit, "log scale" if logarithmic else ""]))
    subject = label(curve, expanded_model(plan.result.problem))
    style.label_values(panel, subject, scale, percent=unit is Unit.SHARE, width=24)


def all_in_percent(action: Action, values: Array) -> bool:
    """Whether a lever is shown as a percentage at all of these values."""
    return action.in_percent(abs(np.nanmin(values))) and action.in_percent(np.nanmax(values))


def label_lever(panel: Axes, action: Action, values: Array) -> None:
    """Label the vertical axis with a lever's description or, lacking one, with wording such as "reduce contacts by"."""
    percent = all_in_percent(action, values)
    name = action.label
    if action.label == action.lever and percent and action.template.endswith("{percent}"):
        name = action.template.replace("{percent}", "").strip()
    style.label_values(panel, name, percent=percent)


def mark_past_and_aftermath(panels: list[Axes], plan: PlanWords, end: float) -> Legend:
    """Shade the time before today and the time from the horizon to `end`, where there is any."""
    legend: Legend = {}
    for panel in panels:
        if plan.today:
            shade = panel.axvspan(0, plan.today, color=style.SERIES[1], alpha=0.13, lw=0)
            legend.setdefault("before today", shade)
        if plan.compiled.horizon < end:
            shade = panel.axvspan(plan.compiled.horizon, end, color=style.NOTHING, alpha=0.1, lw=0)
            legend.setdefault("after the horizon", shade)
    return legend


def baseline_with(result: Result, curve: str) -> Trajectory | None:
    """The run of doing nothing, if it has this curve and is not the plan itself."""
    baseline = result.baseline_trajectory
    return baseline if baseline and curve in baseline.series and result.policy != "none" else None


def end_of_action(plan: PlanWords, run: Trajectory, curves: list[str]) -> float:
    """Where to end the time axis: a little after everything drawn is steady.

    Measures that merely expire at the horizon are no news.
    """
    result = plan.result
    horizon = plan.compiled.horizon
    during = run.times < horizon * JUST_BEFORE
    moments = [_steady_from(run.times, run[curve]) for curve in curves]
    for curve in curves:
        if baseline := baseline_with(result, curve):
            moments.append(_steady_from(baseline.times, baseline[curve]))
    moments += [_steady_from(run.times[during], run[name][during]) for name in plan.actions if name in run.series]
    moments += [time for switch in result.switches for time in (switch.on, switch.off) if time < horizon]
    end = TIME_MARGIN * max(moments)
    return end if 0 < end < _WORTH_CUTTING * result.end else result.end or horizon


def _steady_from(times: Array, values: Array) -> float:
    """The time from which a series stays near its last value."""
    if not len(times):
        return 0.0
    moving = np.flatnonzero(np.abs(values - values[-1]) > STEADY_WITHIN * np.ptp(values))
    return float(times[moving[-1] + 1]) if len(moving) else 0.0
