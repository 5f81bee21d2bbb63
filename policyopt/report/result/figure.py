"""One result as a figure: the epidemic beside doing nothing, with the policy below."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from policyopt.problem import words
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.infected import counts_people
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, evaluate, names
from policyopt.report import style
from policyopt.report.actions import Action, label, worded
from policyopt.report.caps import Cap, caps_of
from policyopt.report.plan import PlanWords
from policyopt.results.result import Result, Trajectory

_MOST_CURVES, _MOST_LEVER_PANELS, _MOST_LANES, _MOST_MEASURES = 3, 4, 24, 12
_SETTLED = 0.02
"""A series has settled once it stays this near its last value, as a share of its range."""
LOG_BEYOND = 30
"""How many times higher than the plan's peak that of doing nothing may be on a linear axis."""
_CUT_BEYOND = 3
"""How many times higher than a limit doing nothing may peak before it runs off the top of the limit's panel."""


def figure(result: Result) -> Figure:
    caps = caps_of(plan := PlanWords(result))
    plan = PlanWords(result := _with_curves(plan, caps))
    run = result.trajectory
    if run is None or result.peak is None:
        raise ProblemError("this result has no trajectories to draw; read it with policyopt.load_result")
    curves = [name for name in dict.fromkeys([result.peak.of, *caps]) if name in run.series][:_MOST_CURVES]
    levers = [action for action in _levers(plan) if action.lever in run.series]
    groups = [[action] for action in levers] if len(levers) <= _MOST_LEVER_PANELS else [levers]
    measures = [rule.name for rule in plan.compiled.measures][:_MOST_MEASURES]
    heights = [
        3.2,
        *[1.8] * (len(curves) - 1),
        *(1.3 if len(group) == 1 else 0.6 + 0.2 * len(group[:_MOST_LANES]) for group in groups),
    ]
    heights += [0.1 + 0.3 * len(measures)] * bool(measures)

    with style.page(result.problem.title or f"Policy {result.policy}", heights) as (page, panels):
        bad = result.status == "failed" or not all(limit.met for limit in result.constraints.values())
        panels[0].set_title(
            style.wrapped(plan.headline(), 90),
            loc="left",
            fontsize=10.5,
            color=style.LIMIT if bad else style.INK,
        )
        key: dict[str, Artist] = {}
        for panel, curve in zip(panels, curves, strict=False):
            key |= _draw_curve(panel, plan, run, curve, caps.get(curve, []), main=curve == curves[0])
        for panel, group in zip(panels[len(curves) :], groups, strict=False):
            _draw_levers(panel, run, group)
        if measures:
            _draw_rounds(panels[-1], result, measures)
        end = end_of_action(plan, run, curves)
        key |= mark_today(panels, plan.clock.calendar.today) | mark_horizon(panels, plan.compiled.horizon, end)
        note = f"the run goes on to {plan.clock.at(result.end)}" * (end < result.end)
        style.label_times(panels[-1], result.problem.calendar, end, note)
        page.legend(key.values(), key.keys(), loc="outside lower center", ncols=min(len(key), 4))
    return page


def _levers(plan: PlanWords) -> list[Action]:
    """The policy's levers, and each compartment in which it isolates people."""
    isolated = dict.fromkeys(rule.route.target for rule in plan.compiled.measures if rule.route)
    model = worded(plan.result.problem)
    return [*plan.actions.values(), *(Action(name, label(name, model), 0.0, "") for name in isolated if name)]


def _with_curves(plan: PlanWords, caps: dict[str, list[Cap]]) -> Result:
    """The result, with a series for each limited curve of which the runs kept only the part from today."""

    def completed(run: Trajectory) -> Trajectory:
        added = {
            curve: _series(parse(curve), run, plan.compiled.constants, own[0])
            for curve, own in caps.items()
            if curve not in run.series and own[0].subject in run.series
        }
        return Trajectory(run.times, run.series | added)

    runs = {key: getattr(plan.result, key) for key in ("trajectory", "baseline_trajectory")}
    return plan.result.model_copy(update={key: completed(run) for key, run in runs.items() if run})


def _series(curve: Node, run: Trajectory, constants: dict[str, float], cap: Cap) -> Array:
    """The past is worked out from the other series where it can be, and is otherwise left blank."""
    values, used = run[cap.subject].copy(), [name for name in names(curve) if name in run.series]
    for at in np.flatnonzero(run.times <= cap.start):
        try:
            values[at] = evaluate(curve, constants | {"t": run.times[at]} | {name: run[name][at] for name in used})
        except (KeyError, ProblemError):
            values[at] = np.nan
    return values


def _baseline(result: Result, curve: str) -> Trajectory | None:
    idle = result.baseline_trajectory
    return idle if idle and curve in idle.series and result.policy != "none" else None


def _draw_curve(
    panel: Axes, plan: PlanWords, run: Trajectory, curve: str, caps: list[Cap], *, main: bool
) -> dict[str, Artist]:
    """The main curve is scaled to show doing nothing too. Any other is there for its limit, and is scaled to that."""
    name = "doing nothing" if plan.result.policy == "none" else "this plan"
    key: dict[str, Artist] = {name: panel.plot(run.times, run[curve], color=style.PLAN, zorder=3)[0]}
    if idle := _baseline(plan.result, curve):
        key["doing nothing"] = panel.plot(idle.times, idle[curve], color=style.NOTHING, ls="--", lw=1.6)[0]
    for cap in caps:
        key[style.wrapped(f"limit: {cap.name}", 24)] = cap.draw(panel, plan.compiled.end)
    highest, lowest = float(np.nanmax(run[curve])), float(np.nanmin(run[curve]))
    unchecked, needed = float(np.nanmax(idle[curve])) if idle else 0.0, max([highest, *(cap.level for cap in caps)])
    logarithmic = main and lowest >= 0 and unchecked > LOG_BEYOND * highest > 0
    if logarithmic:
        panel.set_yscale("log")
        panel.set_ylim(max(lowest / 2, highest / 3000), 2 * unchecked)
        panel.yaxis.set_minor_formatter(NullFormatter())
    elif panel.dataLim.y0 >= -1e-6 * highest:
        panel.set_ylim(bottom=0)
    unit = unit_of(plan, parse(curve))
    if not main and unchecked > _CUT_BEYOND * needed > 0:
        panel.set_ylim(top=1.3 * needed)
        top = words.percent(unchecked) if unit.startswith("share") else words.figure(unchecked, 3)
        panel.set_title(f"doing nothing peaks at {top}", loc="right", fontsize=9, color=style.NOTHING, pad=2)
    scale = ", ".join(filter(None, [unit, "log scale" if logarithmic else ""]))
    subject = label(curve, worded(plan.result.problem))
    style.label_values(panel, subject, scale, percent=unit.startswith("share"), width=24)
    return key


def unit_of(plan: PlanWords, curve: Node) -> str:
    """A sum of compartments is a share where all of them add up to 1, and a count where they are many."""
    initial = plan.compiled.dynamics.initial_values()
    if not all(term.op == "name" and counts_people(term.name, plan.compiled.dynamics) for term in _terms(curve)):
        return ""
    population = sum(initial.values())
    if math.isclose(population, 1, rel_tol=1e-3):
        return "share of population"
    return "head count" if population > 101 else ""


def _terms(node: Node) -> list[Node]:
    return [term for part in node.args for term in _terms(part)] if node.op == "+" else [node]


def _draw_levers(panel: Axes, run: Trajectory, actions: list[Action]) -> None:
    if len(actions) > 1:
        _draw_lanes(panel, run, actions[:_MOST_LANES], len(actions))
        return
    action, values = actions[0], run[actions[0].lever]
    panel.plot(run.times, values, color=style.POLICY, lw=1.6)
    if action.base is not None:
        panel.fill_between(run.times, action.base, values, color=style.POLICY, alpha=0.2, lw=0)
    if values.min() >= -1e-9:
        panel.set_ylim(0, 1.12 * values.max() or 1)
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    label_lever(panel, action, values)


def _draw_lanes(panel: Axes, run: Trajectory, actions: list[Action], count: int) -> None:
    """A lane for each lever, filled to its value. Percentages share one scale, and other levers have their own."""
    tops = {own.lever: float(np.abs(run[own.lever]).max()) for own in actions}
    shares = [own.lever for own in actions if _in_percent(own, run[own.lever])]
    for lane, action in enumerate(actions):
        top = max(map(tops.__getitem__, shares)) if action.lever in shares else tops[action.lever]
        filled = 0.9 * np.abs(run[action.lever]) / (top or 1)
        panel.fill_between(run.times, -lane, filled - lane, color=style.POLICY, alpha=0.75, lw=0)
        panel.axhline(-lane, color=style.NOTHING, lw=0.4)
        most = f"up to {action.amount(max(run[action.lever], key=abs))}"
        panel.text(1.01, 0.45 - lane, most, transform=panel.get_yaxis_transform(), va="center", fontsize=8)
    levers = [style.wrapped(own.lever, 20, 1) for own in actions]
    panel.set_yticks([0.45 - lane for lane in range(len(actions))], levers, fontsize=8)
    panel.set_ylim(1 - len(actions), 1)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
    panel.set_ylabel("levers" + f" ({len(actions)} of {count})" * (len(actions) < count), fontsize=10)


def _in_percent(action: Action, values: Array) -> bool:
    return action.in_percent(abs(np.nanmin(values))) and action.in_percent(np.nanmax(values))


def label_lever(panel: Axes, action: Action, values: Array) -> None:
    percent = _in_percent(action, values)
    wording = action.template.replace("{percent}", "").strip()
    named_well = action.label != action.lever or not (percent and action.template.endswith("{percent}"))
    style.label_values(panel, action.label if named_well else wording, percent=percent)


def _draw_rounds(panel: Axes, result: Result, measures: list[str]) -> None:
    for row, measure in enumerate(measures):
        rounds = [(each.on, each.off - each.on) for each in result.switches if each.measure == measure]
        panel.broken_barh(rounds, (row - 0.3, 0.6), color=style.POLICY, lw=0.4)
    panel.set_yticks(range(len(measures)), [style.wrapped(measure, 18, 1) for measure in measures])
    panel.set_ylim(len(measures) - 0.5, -0.5)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")


def mark_today(panels: list[Axes], today: float | None) -> dict[str, Artist]:
    if not today:
        return {}
    shades = [panel.axvspan(0, today, color=style.SERIES[1], alpha=0.13, lw=0) for panel in panels]
    return {"before today": shades[0]}


def mark_horizon(panels: list[Axes], horizon: float, end: float) -> dict[str, Artist]:
    if horizon >= end:
        return {}
    shades = [panel.axvspan(horizon, end, color=style.NOTHING, alpha=0.1, lw=0) for panel in panels]
    return {"after the horizon": shades[0]}


def end_of_action(plan: PlanWords, run: Trajectory, curves: list[str]) -> float:
    """A little after everything drawn has settled. Measures that merely expire at the horizon are no news."""
    result, horizon = plan.result, plan.compiled.horizon
    during = run.times < horizon * (1 - 1e-9)
    moments = [_settled(run.times, run[curve]) for curve in curves]
    moments += [_settled(idle.times, idle[curve]) for curve in curves if (idle := _baseline(result, curve))]
    moments += [_settled(run.times[during], run[name][during]) for name in plan.actions if name in run.series]
    moments += [time for switch in result.switches for time in (switch.on, switch.off) if time < horizon]
    end = 1.1 * max(moments)
    return end if 0 < end < 0.85 * result.end else result.end or horizon


def _settled(times: Array, values: Array) -> float:
    if not len(times):
        return 0.0
    moving = np.flatnonzero(np.abs(values - values[-1]) > _SETTLED * np.ptp(values))
    return float(times[moving[-1] + 1]) if len(moving) else 0.0
