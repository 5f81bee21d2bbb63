"""A comparison as a figure: every epidemic curve, and a strip for what each policy does."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from policyopt.problem import words
from policyopt.problem.errors import ProblemError
from policyopt.report import style
from policyopt.report.actions import expanded_model, label
from policyopt.report.caps import caps_of
from policyopt.report.comparison.ranking import price_words
from policyopt.report.comparison.text import headline
from policyopt.report.panels import (
    LOG_BEYOND,
    Legend,
    end_of_action,
    is_non_negative,
    label_curve,
    mark_past_and_aftermath,
    use_log_scale,
)
from policyopt.report.plan import PlanWords
from policyopt.report.risk import statistic_name
from policyopt.results.result import Result, Trajectory, maximized
from policyopt.studies.compare.comparison import Comparison, Standing

_MOST_POLICIES = 12
_MOST_SHARED_LANES = 4
_MOST_LANES = 20


class _Entry(NamedTuple):
    """One policy of the figure, with its run and the look of its curve."""

    plan: PlanWords
    standing: Standing
    run: Trajectory
    colour: str
    dashes: str


def figure(comparison: Comparison) -> Figure:
    """One panel with every policy's epidemic curve, over a strip for each policy that acts."""
    entries = _entries(comparison)
    best = comparison.results[0]
    assert best.peak is not None
    curve = best.peak.of
    acting = [entry for entry in entries if entry.standing.policy != "none"]
    moves = _largest_moves(acting)
    strips = [_lanes(entry, moves) for entry in acting]
    heights = [3.6, *(max(0.55, 0.16 * len(lanes)) for lanes in strips)]
    heading = headline(comparison)
    if len(entries) < len(comparison.results):
        heading += f" Only the first {_MOST_POLICIES} are drawn."
    if best.risk:
        heading += " The curves are for the nominal values."
    with style.page(best.problem.title or "Policies compared", heights) as (page, panels):
        bad = bool(comparison.failures) or comparison.status != "solved"
        style.draw_headline(panels[0], heading, bad=bad, width=80)
        drawn = [entry for entry in entries if curve in entry.run.series]
        legend = _draw_curves(panels[0], drawn, curve)
        for panel, entry, lanes in zip(panels[1:], acting, strips, strict=True):
            _draw_strip(panel, entry, lanes, labelled=len(moves) > 1)
        end = max(end_of_action(entry.plan, entry.run, [curve]) for entry in drawn)
        legend |= mark_past_and_aftermath(panels, entries[0].plan, end)
        style.label_times(panels[-1], best.problem.calendar, end, _scale_note(best, moves))
        page.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=min(len(legend), 5))
    return page


def _scale_note(result: Result, moves: dict[str, float]) -> str:
    """What a full strip or lane stands for."""
    if len(moves) > 1:
        return "a full lane changes its lever by the amount beside its name"
    model = expanded_model(result.problem)
    scale = "; ".join(f"{label(name, model)} by {words.figure(move, 3)}" for name, move in moves.items() if move)
    return style.wrap(f"a full strip changes {scale}", 80, 1) if scale else ""


def _entries(comparison: Comparison) -> list[_Entry]:
    """The policies to draw: the best few, and doing nothing wherever it ranks."""
    looks = cycle([(colour, dashes) for dashes in ("-", "-.") for colour in style.SERIES])
    entries = []
    for place, (result, standing) in enumerate(zip(comparison.results, comparison.standings, strict=True)):
        if result.trajectory is None:
            raise ProblemError("this comparison has no trajectories to draw; read it with policyopt.load_result")
        if result.policy == "none":
            entries.append(_Entry(PlanWords(result), standing, result.trajectory, style.NOTHING, "--"))
        elif place < _MOST_POLICIES:
            entries.append(_Entry(PlanWords(result), standing, result.trajectory, *next(looks)))
    return entries


def _name(result: Result) -> str:
    return "doing nothing" if result.policy == "none" else result.policy.replace("_", " ")


def _draw_curves(panel: Axes, entries: list[_Entry], curve: str) -> Legend:
    """Draw each policy's curve, the best one boldest, and the limits on it."""
    legend: Legend = {}
    for place, (plan, standing, run, colour, dashes) in enumerate(entries):
        name = f"{standing.rank}. {_name(plan.result)}" if standing.rank else _name(plan.result)
        (drawn,) = panel.plot(
            run.times, run[curve], color=colour, ls=dashes, lw=1.3 if place else 2.4, zorder=3 - place / 100
        )
        # The padding keeps apart two names that are cut to the same text.
        legend[style.wrap(name, 18, 2) + "\u200b" * place] = drawn
    for cap in dict.fromkeys(cap for entry in entries for cap in caps_of(entry.plan).get(curve, [])):
        legend[style.wrap(f"limit: {cap.name}", 18)] = cap.draw(panel, entries[0].plan.compiled.end)
    peaks = [float(entry.run[curve].max()) for entry in entries]
    non_negative = is_non_negative(panel, max(peaks))
    logarithmic = non_negative and peaks[0] > 0 and max(peaks) > LOG_BEYOND * peaks[0]
    if logarithmic:
        use_log_scale(panel, panel.dataLim.y0, peaks[0], max(peaks))
    elif non_negative:
        panel.set_ylim(bottom=0)
    label_curve(panel, entries[0].plan, curve, logarithmic=logarithmic)
    return legend


def _moves(entry: _Entry) -> dict[str, np.typing.NDArray[np.float64]]:
    """How far each lever is from its base value, and how many people are isolated."""
    compiled = entry.plan.compiled
    run = entry.run
    baseline = entry.plan.result.baseline_trajectory
    moves = {
        measure.route.target: run[measure.route.target]
        for measure in compiled.measures
        if measure.route and measure.route.target
    }
    for lever in compiled.levers:
        varies = baseline is not None and lever in baseline.series
        base = (
            np.interp(run.times, baseline.times, baseline[lever]) if baseline and varies else compiled.constants[lever]
        )
        # A base value that jumps has two values at one time, as does the lever.
        moves[lever] = np.abs(run[lever] - base)
        if varies:
            before = np.flatnonzero(np.diff(run.times) == 0)
            moves[lever][before] = moves[lever][np.maximum(before - 1, 0)]
    return moves


def _largest_moves(entries: list[_Entry]) -> dict[str, float]:
    """The furthest that any policy moves each lever."""
    largest: dict[str, float] = {}
    for entry in entries:
        for name, values in _moves(entry).items():
            largest[name] = max(largest.get(name, 0.0), float(values.max()))
    return largest


def _lanes(entry: _Entry, largest: dict[str, float]) -> dict[str, float]:
    """The lanes of one strip, with their scales. Of a few levers, every strip has them all; of many, its own."""
    if len(largest) <= _MOST_SHARED_LANES:
        return largest
    return {name: largest[name] for name in list(_moves(entry))[:_MOST_LANES]}


def _draw_strip(panel: Axes, entry: _Entry, largest: dict[str, float], *, labelled: bool) -> None:
    """Draw a lane for each lever, on a scale that all strips share, and the policy's cost beside them."""
    moves = _moves(entry)
    result = entry.plan.result
    for lane, (name, most) in enumerate(largest.items()):
        if name in moves and most:
            top = 0.92 * moves[name] / most - lane
            panel.fill_between(entry.run.times, -lane, top, color=entry.colour, alpha=0.75, lw=0)
    panel.set_ylim(1 - max(len(largest), 1), 1)
    lanes = []
    if labelled:
        lanes = [f"{style.wrap(name, 17, 1)} {words.figure(most, 2)}" for name, most in largest.items()]
    panel.set_yticks([0.45 - lane for lane in range(len(lanes))], lanes, fontsize=7)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
    panel.annotate(
        style.wrap(_name(result), 14, 2),
        (0, 0.5),
        (-100 if labelled else -8, 0),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="center",
        fontsize=9.5,
    )
    _draw_caption(panel, result, entry.standing)


def _draw_caption(panel: Axes, result: Result, standing: Standing) -> None:
    """Write a policy's objective beside its strip, over what is wrong with it or else its price of simplicity."""
    trouble = {"failed": "failed its check", "infeasible": "breaks a limit"}.get(result.status, "")
    if not trouble and standing.not_charged:
        trouble = "not fully charged"
    remark = trouble
    if not trouble and standing.price_of_simplicity.excess:
        remark = f"price {price_words(standing.price_of_simplicity)}"
    sign = -1 if maximized(result.problem) else 1
    if result.risk:
        name, value = statistic_name(result.risk), result.risk.value
    else:
        name, value = "cost" if sign > 0 else "reaches", result.objective
    caption = f"{name} {words.figure(sign * value, 4)}\n{remark}".strip()
    colour = style.LIMIT if trouble else style.INK
    panel.text(1.01, 0.5, caption, transform=panel.transAxes, va="center", fontsize=9, color=colour)
