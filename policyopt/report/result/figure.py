"""One result as a figure: the epidemic beside doing nothing, with the policy below."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from policyopt.problem import words
from policyopt.problem.arrays import Array
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, evaluate, names
from policyopt.report import style
from policyopt.report.actions import Action, expanded_model, label
from policyopt.report.caps import Cap, caps_of
from policyopt.report.panels import (
    LOG_BEYOND,
    Legend,
    all_in_percent,
    baseline_with,
    end_of_action,
    is_non_negative,
    label_curve,
    label_lever,
    mark_past_and_aftermath,
    use_log_scale,
)
from policyopt.report.plan import PlanWords
from policyopt.report.risk import broken_constraints
from policyopt.report.units import Unit, unit_of
from policyopt.results.result import Result, Trajectory

_MOST_CURVES = 3
_MOST_LEVER_PANELS = 4
_MOST_LANES = 24
_MOST_MEASURES = 12
_CUT_BEYOND = 3
"""How many times higher than a limit doing nothing may peak before it runs off the top of the limit's panel."""


def figure(result: Result) -> Figure:
    """Panels over one time axis: the epidemic, each limited curve, the levers, and the rounds of the measures."""
    plan = PlanWords(result)
    caps = caps_of(plan)
    result = _with_whole_curves(plan, caps)
    plan = PlanWords(result)
    run = result.trajectory
    if run is None or result.peak is None:
        raise ProblemError("this result has no trajectories to draw; read it with policyopt.load_result")
    curves = [name for name in dict.fromkeys([result.peak.of, *caps]) if name in run.series][:_MOST_CURVES]
    levers = [action for action in _levers(plan) if action.lever in run.series]
    groups = [[action] for action in levers] if len(levers) <= _MOST_LEVER_PANELS else [levers]
    measures = [measure.name for measure in plan.compiled.measures][:_MOST_MEASURES]
    heights = [3.2, *(1.8 for _ in curves[1:])]
    heights += [1.3 if len(group) == 1 else 0.6 + 0.2 * len(group[:_MOST_LANES]) for group in groups]
    if measures:
        heights.append(0.1 + 0.3 * len(measures))

    with style.page(result.problem.title or f"Policy {result.policy}", heights) as (page, panels):
        bad = result.status == "failed" or bool(broken_constraints(result))
        style.draw_headline(panels[0], plan.headline(), bad=bad)
        legend: Legend = {}
        for panel, curve in zip(panels, curves, strict=False):
            legend |= _draw_curve(panel, plan, run, curve, caps.get(curve, []), main=curve == curves[0])
        for panel, group in zip(panels[len(curves) :], groups, strict=False):
            if len(group) == 1:
                _draw_lever(panel, run, group[0])
            else:
                _draw_lanes(panel, run, group)
        if measures:
            _draw_rounds(panels[-1], plan, measures)
        end = end_of_action(plan, run, curves)
        legend |= mark_past_and_aftermath(panels, plan, end)
        note = f"the run goes on to {plan.clock.at(result.end)}" if end < result.end else ""
        style.label_times(panels[-1], result.problem.calendar, end, note)
        page.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=min(len(legend), 4))
    return page


def _levers(plan: PlanWords) -> list[Action]:
    """The policy's levers, and each compartment in which it isolates people."""
    isolated = dict.fromkeys(measure.route.target for measure in plan.compiled.measures if measure.route)
    model = expanded_model(plan.result.problem)
    return [*plan.actions.values(), *(Action(name, label(name, model), 0.0, "") for name in isolated if name)]


def _with_whole_curves(plan: PlanWords, caps: dict[str, list[Cap]]) -> Result:
    """The result, with a series for each limited curve of which the runs kept only the part from today."""

    def complete(run: Trajectory) -> Trajectory:
        added = {
            curve: _whole_series(parse(curve), run, plan.compiled.constants, cap)
            for curve, (cap, *_) in caps.items()
            if curve not in run.series and cap.subject in run.series
        }
        return Trajectory(run.times, run.series | added)

    runs = {key: getattr(plan.result, key) for key in ("trajectory", "baseline_trajectory")}
    return plan.result.model_copy(update={key: complete(run) for key, run in runs.items() if run})


def _whole_series(curve: Node, run: Trajectory, constants: dict[str, float], cap: Cap) -> Array:
    """A curve over the whole run. Its past is worked out from the other series where it can be, or left blank."""
    values = run[cap.subject].copy()
    used = [name for name in names(curve) if name in run.series]
    for at in np.flatnonzero(run.times <= cap.start):
        try:
            values[at] = evaluate(curve, constants | {"t": run.times[at]} | {name: run[name][at] for name in used})
        except (KeyError, ProblemError):
            values[at] = np.nan
    return values


def _draw_curve(panel: Axes, plan: PlanWords, run: Trajectory, curve: str, caps: list[Cap], *, main: bool) -> Legend:
    """Draw a curve under the plan and under doing nothing, with its limits.

    The main curve is scaled to show doing nothing too. Any other is there for its limit, and is scaled to that.
    """
    name = "doing nothing" if plan.result.policy == "none" else "this plan"
    legend: Legend = {name: panel.plot(run.times, run[curve], color=style.PLAN, zorder=3)[0]}
    baseline_peak = 0.0
    if baseline := baseline_with(plan.result, curve):
        legend["doing nothing"] = panel.plot(baseline.times, baseline[curve], color=style.NOTHING, ls="--", lw=1.6)[0]
        baseline_peak = float(np.nanmax(baseline[curve]))
    for cap in caps:
        legend[style.wrap(f"limit: {cap.name}", 24)] = cap.draw(panel, plan.compiled.end)
    lowest, highest = float(np.nanmin(run[curve])), float(np.nanmax(run[curve]))
    logarithmic = main and lowest >= 0 and highest > 0 and baseline_peak > LOG_BEYOND * highest
    if logarithmic:
        use_log_scale(panel, lowest, highest, baseline_peak)
    elif is_non_negative(panel, highest):
        panel.set_ylim(bottom=0)
    needed = max([highest, *(cap.level for cap in caps)])
    if not main and needed > 0 and baseline_peak > _CUT_BEYOND * needed:
        panel.set_ylim(top=1.3 * needed)
        is_share = unit_of(plan.compiled, parse(curve)) is Unit.SHARE
        top = words.percent(baseline_peak) if is_share else words.figure(baseline_peak, 3)
        panel.set_title(f"doing nothing peaks at {top}", loc="right", fontsize=9, color=style.NOTHING, pad=2)
    label_curve(panel, plan, curve, logarithmic=logarithmic)
    return legend


def _draw_lever(panel: Axes, run: Trajectory, action: Action) -> None:
    """Draw one lever, shaded from its base value."""
    values = run[action.lever]
    panel.plot(run.times, values, color=style.POLICY, lw=1.6)
    if action.base is not None:
        panel.fill_between(run.times, action.base, values, color=style.POLICY, alpha=0.2, lw=0)
    if values.min() >= -1e-9:
        panel.set_ylim(0, 1.12 * values.max() or 1)
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    label_lever(panel, action, values)


def _draw_lanes(panel: Axes, run: Trajectory, all_actions: list[Action]) -> None:
    """Draw a lane for each lever, filled to its value. Percentages share one scale, and other levers have their own."""
    actions = all_actions[:_MOST_LANES]
    tops = {action.lever: float(np.abs(run[action.lever]).max()) for action in actions}
    shares = [action.lever for action in actions if all_in_percent(action, run[action.lever])]
    for lane, action in enumerate(actions):
        top = max(tops[lever] for lever in shares) if action.lever in shares else tops[action.lever]
        filled = 0.9 * np.abs(run[action.lever]) / (top or 1)
        panel.fill_between(run.times, -lane, filled - lane, color=style.POLICY, alpha=0.75, lw=0)
        panel.axhline(-lane, color=style.NOTHING, lw=0.4)
        most = f"up to {action.amount(max(run[action.lever], key=abs))}"
        panel.text(1.01, 0.45 - lane, most, transform=panel.get_yaxis_transform(), va="center", fontsize=8)
    levers = [style.wrap(action.lever, 20, 1) for action in actions]
    panel.set_yticks([0.45 - lane for lane in range(len(actions))], levers, fontsize=8)
    panel.set_ylim(1 - len(actions), 1)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
    count = f" ({len(actions)} of {len(all_actions)})" if len(actions) < len(all_actions) else ""
    panel.set_ylabel(f"levers{count}", fontsize=10)


def _draw_rounds(panel: Axes, plan: PlanWords, measures: list[str]) -> None:
    """Draw a row of bars for each measure, over the times when it is on."""
    for row, measure in enumerate(measures):
        rounds = [(switch.on, switch.off - switch.on) for switch in plan.rounds(measure)]
        panel.broken_barh(rounds, (row - 0.3, 0.6), color=style.POLICY, lw=0.4)
    panel.set_yticks(range(len(measures)), [style.wrap(measure, 18, 1) for measure in measures])
    panel.set_ylim(len(measures) - 0.5, -0.5)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
