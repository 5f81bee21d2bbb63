"""A comparison as a figure: every epidemic curve, and a strip for what each policy does."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from policyopt.problem import words
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.report import style
from policyopt.report.actions import label, worded
from policyopt.report.caps import caps_of
from policyopt.report.comparison.text import headline, price_words
from policyopt.report.plan import PlanWords
from policyopt.report.result.figure import LOG_BEYOND, end_of_action, mark_horizon, mark_today, unit_of
from policyopt.report.risk import statistic_name
from policyopt.results.result import Result, Trajectory, maximized
from policyopt.studies.compare.comparison import Comparison, Standing

_MOST_POLICIES, _MOST_SHARED_LANES, _MOST_LANES = 12, 4, 20


class _Entry(NamedTuple):
    plan: PlanWords
    standing: Standing
    run: Trajectory
    colour: str
    dashes: str


def figure(comparison: Comparison) -> Figure:
    entries, best = _entries(comparison), comparison.results[0]
    acting = [entry for entry in entries if entry.standing.policy != "none"]
    assert best.peak is not None
    curve, model = best.peak.of, worded(best.problem)
    moves = _largest_moves(acting)
    lanes = [_lanes(entry, moves) for entry in acting]
    heights = [3.6, *(max(0.55, 0.16 * len(own)) for own in lanes)]
    with style.page(best.problem.title or "Policies compared", heights) as (page, panels):
        note = f" Only the first {_MOST_POLICIES} are drawn." * (len(entries) < len(comparison.results))
        note += " The curves are for the nominal values." * bool(best.risk)
        colour = style.LIMIT if comparison.failures or comparison.status != "solved" else style.INK
        panels[0].set_title(style.wrapped(headline(comparison) + note, 80), loc="left", fontsize=10.5, color=colour)
        drawn = [entry for entry in entries if curve in entry.run.series]
        key = _draw_curves(panels[0], drawn, curve)
        for panel, entry, own in zip(panels[1:], acting, lanes, strict=True):
            _draw_strip(panel, entry, own, labelled=len(moves) > 1)
        end = max(end_of_action(entry.plan, entry.run, [curve]) for entry in drawn)
        key |= mark_today(panels, entries[0].plan.clock.calendar.today)
        key |= mark_horizon(panels, entries[0].plan.compiled.horizon, end)
        scale = "; ".join(f"{label(name, model)} by {words.figure(move, 3)}" for name, move in moves.items() if move)
        note = style.wrapped(f"a full strip changes {scale}", 80, 1) if scale else ""
        if len(moves) > 1:
            note = "a full lane changes its lever by the amount beside its name"
        style.label_times(panels[-1], best.problem.calendar, end, note)
        page.legend(key.values(), key.keys(), loc="outside lower center", ncols=min(len(key), 5))
    return page


def _entries(comparison: Comparison) -> list[_Entry]:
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


def _draw_curves(panel: Axes, entries: list[_Entry], curve: str) -> dict[str, Artist]:
    key: dict[str, Artist] = {}
    for place, (plan, standing, run, colour, dashes) in enumerate(entries):
        name = f"{standing.rank}. {_name(plan.result)}" if standing.rank else _name(plan.result)
        (drawn,) = panel.plot(
            run.times, run[curve], color=colour, ls=dashes, lw=1.3 if place else 2.4, zorder=3 - place / 100
        )
        # The padding keeps apart two names that are cut to the same text.
        key[style.wrapped(name, 18, 2) + "\u200b" * place] = drawn
    for cap in dict.fromkeys(cap for entry in entries for cap in caps_of(entry.plan).get(curve, [])):
        key[style.wrapped(f"limit: {cap.name}", 18)] = cap.draw(panel, entries[0].plan.compiled.end)
    peaks = [float(entry.run[curve].max()) for entry in entries]
    logarithmic = panel.dataLim.y0 >= -1e-6 * max(peaks) and max(peaks) > LOG_BEYOND * peaks[0] > 0
    if logarithmic:
        panel.set_yscale("log")
        panel.set_ylim(max(panel.dataLim.y0 / 2, peaks[0] / 3000), 2 * max(peaks))
        panel.yaxis.set_minor_formatter(NullFormatter())
    elif panel.dataLim.y0 >= -1e-6 * max(peaks):
        panel.set_ylim(bottom=0)
    plan = entries[0].plan
    unit = unit_of(plan, parse(curve))
    scale = ", ".join(filter(None, [unit, "log scale" * logarithmic]))
    style.label_values(
        panel, label(curve, worded(plan.result.problem)), scale, percent=unit.startswith("share"), width=24
    )
    return key


def _moves(entry: _Entry) -> dict[str, np.typing.NDArray[np.float64]]:
    """How far each lever is from its base value, and how many people are isolated."""
    compiled, run, idle = entry.plan.compiled, entry.run, entry.plan.result.baseline_trajectory
    moves = {
        rule.route.target: run[rule.route.target] for rule in compiled.measures if rule.route and rule.route.target
    }
    for lever in compiled.levers:
        varies = idle is not None and lever in idle.series
        base = np.interp(run.times, idle.times, idle[lever]) if idle and varies else compiled.constants[lever]
        # A base value that jumps has two values at one time, as does the lever.
        moves[lever] = np.abs(run[lever] - base)
        if varies:
            before = np.flatnonzero(np.diff(run.times) == 0)
            moves[lever][before] = moves[lever][np.maximum(before - 1, 0)]
    return moves


def _largest_moves(entries: list[_Entry]) -> dict[str, float]:
    largest: dict[str, float] = {}
    for entry in entries:
        for name, values in _moves(entry).items():
            largest[name] = max(largest.get(name, 0.0), float(values.max()))
    return largest


def _lanes(entry: _Entry, largest: dict[str, float]) -> dict[str, float]:
    """Of a few levers, every strip has them all. Of many, it has its own."""
    if len(largest) <= _MOST_SHARED_LANES:
        return largest
    return {name: largest[name] for name in list(_moves(entry))[:_MOST_LANES]}


def _draw_strip(panel: Axes, entry: _Entry, largest: dict[str, float], *, labelled: bool) -> None:
    """A lane for each lever, on a scale that all strips share."""
    moves, result, price = _moves(entry), entry.plan.result, entry.standing.price_of_simplicity
    for lane, (name, most) in enumerate(largest.items()):
        if name in moves and most:
            top = 0.92 * moves[name] / most - lane
            panel.fill_between(entry.run.times, -lane, top, color=entry.colour, alpha=0.75, lw=0)
    panel.set_ylim(1 - max(len(largest), 1), 1)
    lanes = [f"{style.wrapped(name, 17, 1)} {words.figure(most, 2)}" for name, most in largest.items()] * labelled
    panel.set_yticks([0.45 - lane for lane in range(len(lanes))], lanes, fontsize=7)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
    panel.annotate(
        style.wrapped(_name(result), 14, 2),
        (0, 0.5),
        (-8 - 92 * labelled, 0),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="center",
        fontsize=9.5,
    )
    trouble = {"failed": "failed its check", "infeasible": "breaks a limit"}.get(result.status, "")
    trouble = trouble or "not fully charged" * bool(entry.standing.not_charged)
    remark = trouble or f"price {price_words(price)}" * bool(price.excess)
    sign, risk = -1 if maximized(result.problem) else 1, result.risk
    name, value = (statistic_name(risk), risk.value) if risk else ("cost" if sign > 0 else "reaches", result.objective)
    caption = f"{name} {words.figure(sign * value, 4)}\n{remark}".strip()
    colour = style.LIMIT if trouble else style.INK
    panel.text(1.01, 0.5, caption, transform=panel.transAxes, va="center", fontsize=9, color=colour)
