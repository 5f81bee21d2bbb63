"""One policy's plan in the terms of another: as its decisions, and as schedules of its controls.

A translation is only a guess that the other policy can do the same. Its run tells whether it can.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, combinations, islice, pairwise, permutations, product

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.space import Decisions, nearest
from policyopt.optimize.strategies.measures.overlaps import end_of
from policyopt.optimize.strategies.measures.settings import Measures, Settings
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.structure import outer_decisions
from policyopt.optimize.thresholds import COARSE_PIECES
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule, with_fixed
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import compiled_problem
from policyopt.results.result import Result, plan_of

_SHORTEST_PIECE = 0.2
"""An even cut that is within this share of a piece from a jump is dropped, so that it leaves no sliver."""
_MAX_MATCHINGS, _MATCHINGS_TRIED = 30, 2
"""How many matchings of measures are fitted, and how many of those that fit best become plans."""
_MAX_ORDERS = 10_000
_MAX_COMBINATIONS = 27
"""Of the ways to keep spare measures idle, and of the values of outer decisions."""
_OUT_OF_REACH = 1e3
"""The factor by which a threshold is moved, so that it is never met."""


def translations(source: Result, target: Result) -> Iterator[Plan]:
    """Plans that the target's policy allows, and that may do what the source's plan does."""
    compiled = compiled_problem(target.problem, target.policy)
    same_names = {
        name: nearest(bounds, source.decisions.get(name, target.decisions[name]))
        for name, bounds in compiled.decisions.items()
    }
    for choice in (same_names, *_by_measures(compiled, source, same_names)):
        for decisions in _with_outer_values(compiled, choice):
            with suppress(ProblemError):  # such as a max below the min
                yield from _with_controls(compiled, source, decisions)


def lever_schedule(compiled: CompiledProblem, source: Result, lever: str) -> Schedule:
    """What a result does with a lever, as a schedule of a control with no step.

    It is exact where the lever holds between jumps, and is cut evenly besides, to leave the solver room to move.
    """
    bounds, horizon = compiled.control_bounds(lever, compiled.plan().decisions), compiled.horizon
    edges = _jumps(source, [lever], bounds.start, horizon)
    even = np.linspace(bounds.start, horizon, COARSE_PIECES + 1)
    distances = np.abs(even[:, None] - edges).min(axis=1)
    edges = np.union1d(edges, even[distances > _SHORTEST_PIECE * (even[1] - bounds.start)])
    return schedules.schedule(edges, _values(compiled, source, lever, edges).clip(bounds.low, bounds.high))


def _jumps(source: Result, levers: Sequence[str], start: float, end: float) -> Array:
    """`start`, the later times at which one of these levers jumps, and `end`."""
    assert source.trajectory is not None
    times, jumps = source.trajectory.times, np.array([start, end])
    for lever in levers:
        if lever in source.trajectory.series:
            jumps = np.union1d(jumps, times[1:][(np.diff(times) == 0) & (np.diff(source.trajectory[lever]) != 0)])
    return np.asarray(jumps[(start <= jumps) & (jumps <= end)])


def _values(compiled: CompiledProblem, source: Result, lever: str, edges: Array) -> Array:
    """A lever's value midway between each two edges."""
    assert source.trajectory is not None
    middles = (edges[:-1] + edges[1:]) / 2
    if lever not in source.trajectory.series:
        return np.full(len(middles), compiled.constants[lever])
    return np.asarray(np.interp(middles, source.trajectory.times, source.trajectory[lever]))


def _with_outer_values(compiled: CompiledProblem, decisions: Decisions) -> Iterator[Decisions]:
    """These decisions, with each option, or either bound, of those that shape a control."""
    yield decisions
    outer = outer_decisions(compiled) if compiled.free_controls else []
    choices = product(*(compiled.decisions[name].options or compiled.decisions[name][:2] for name in outer))
    for values in islice(choices, _MAX_COMBINATIONS if outer else 0):
        yield decisions | dict(zip(outer, values, strict=True))


def _with_controls(compiled: CompiledProblem, source: Result, decisions: Decisions) -> Iterator[Plan]:
    """The plans whose controls follow the source's levers or, beside measures, only the source's controls."""
    fixed = with_fixed(compiled, {name: decisions[name] for name in outer_decisions(compiled)})
    rules = {rule.name: rule for rule in dwell_rules(fixed)}
    wanted = [{name: lever_schedule(fixed, source, name) for name in compiled.free_controls}]
    if compiled.measures and compiled.free_controls:
        idle = {name: Schedule((0.0, compiled.horizon), (compiled.constants[name],)) for name in compiled.free_controls}
        wanted.append(idle | {name: old for name, old in plan_of(source).controls.items() if name in idle})
    for controls in wanted:
        allowed = {name: _within_bounds(fixed, name, schedule) for name, schedule in controls.items()}
        stretches = {name: schedules.merged(allowed[name]) for name in rules}
        if all(rule.allows(stretches[name]) for name, rule in rules.items()):
            unstepped = {name: stretches[name] for name, rule in rules.items() if not rule.bounds.step}
            yield compiled.plan(decisions, allowed | unstepped)


def _within_bounds(compiled: CompiledProblem, control: str, schedule: Schedule) -> Schedule:
    """The nearest schedule with a control's start, steps, and range or levels."""
    bounds = compiled.control_bounds(control, compiled.plan().decisions)
    times = np.array(bounds.grid(compiled.horizon))
    if bounds.step is None:
        times = np.insert(times, 1, [time for time in schedule.times if bounds.start < time < compiled.horizon])
    values = np.clip(schedules.sampled(schedule, times).values, bounds.low, bounds.high)
    if bounds.levels:
        values = np.array(bounds.levels)[np.abs(values[:, None] - bounds.levels).argmin(axis=1)]
    return schedules.schedule(times, values)


def _by_measures(compiled: CompiledProblem, source: Result, near: Decisions) -> Iterator[Decisions]:
    """Decisions that give some measures the settings of what the source does, and keep the spare ones idle."""
    if not (compiled.measures and compiled.free_decisions):
        return
    measures = Measures(compiled)
    readings = [*_readings(compiled, source), *([[]] if compiled.free_controls else [])]
    for place, reading in enumerate(readings):
        if len(reading) > len(compiled.measures) or reading in readings[:place]:
            continue
        matchings = islice(_matchings(measures, reading), _MAX_MATCHINGS)
        for matched in sorted(matchings, key=lambda each: measures.fit(each, near).error)[:_MATCHINGS_TRIED]:
            spare = [name for name in measures.templates if name not in matched]
            ways = [_ways_to_idle(measures, name, matched, near) for name in spare]
            all_alike = zip(*ways, strict=False) if len(ways) > 1 else ()
            for idle in (*all_alike, *islice(product(*ways), _MAX_COMBINATIONS)):
                joint = measures.fit(matched | dict(zip(spare, idle, strict=True)), near)
                yield measures.fit(matched, joint.decisions).decisions


def _readings(compiled: CompiledProblem, source: Result) -> Iterator[list[Settings]]:
    """What the source does, as measures in three ways: its own that began, their rounds, and its levers' stretches."""
    settings = Measures(compiled_problem(source.problem, source.policy)).settings(source.decisions)
    rounds = sorted((switch for switch in source.switches if switch.off > switch.on), key=lambda switch: switch.on)
    began = []
    for name, given in settings.items():
        if lengths := [switch.off - switch.on for switch in rounds if switch.measure == name]:
            # A measure with no limit on these is one with a limit that it does not reach.
            began.append({"duration": max(lengths) * (1 + 1e-6), "rounds": float(len(lengths))} | given)
    yield began
    yield [
        _effects(settings[switch.measure]) | {"start": switch.on, "duration": switch.off - switch.on}
        for switch in rounds
    ]
    levers = [lever for lever in compiled.levers if lever not in compiled.controls]
    edges = _jumps(source, levers, 0.0, compiled.horizon)
    values = {lever: _values(compiled, source, lever, edges).tolist() for lever in levers}
    stretches = []
    for piece, (start, end) in enumerate(pairwise(edges.tolist())):
        stretch = {"start": start, "duration": end - start}
        for lever, base in ((lever, compiled.constants[lever]) for lever in levers):
            if not math.isclose(values[lever][piece], base):
                stretch[f"set.{lever}"] = values[lever][piece]
                stretch[f"scale.{lever}"] = values[lever][piece] / base if base else 1.0
        if len(stretch) > 2:
            stretches.append(stretch)
    yield stretches


def _effects(settings: Settings) -> Settings:
    return {key: value for key, value in settings.items() if key.startswith(("set.", "scale.", "amount", "ramp"))}


def _matchings(measures: Measures, reading: Sequence[Settings]) -> Iterator[dict[str, Settings]]:
    """The ways to give each of these settings to a measure that can take them. Those that keep the order come first."""
    names = [*(name for name in measures.templates if name not in measures.movable), *measures.movable]
    reading = sorted(reading, key=lambda settings: settings["start"])
    wanted = {
        (name, place): _for_measure(measures, name, settings)
        for name in names
        for place, settings in enumerate(reading)
    }
    if not all(any(wanted[name, place] for name in names) for place in range(len(reading))):
        return
    in_order = combinations(names, len(reading))
    others = (order for order in permutations(names, len(reading)) if list(order) != sorted(order, key=names.index))
    for order in islice(chain(in_order, others), _MAX_ORDERS):
        matched = {name: wanted[name, place] for place, name in enumerate(order)}
        if all(matched.values()):
            yield matched


def _for_measure(measures: Measures, name: str, settings: Settings) -> Settings:
    """These settings, with all else that the measure has at no effect. Empty if it plainly cannot take them."""
    own = measures.settings(measures.compiled.plan().decisions)[name]
    if ("when" in own) != ("when" in settings) or (_effects(settings) and own.keys().isdisjoint(_effects(settings))):
        return {}
    wanted = _neutral(measures.compiled, own) | {"rounds": 1.0} | settings
    if "every" in own and "every" not in settings and "rounds" not in own:
        wanted["every"] = measures.compiled.horizon
    fixed = (key for key in _effects(own) if key in wanted and not measures.is_free(name, key))
    return wanted if all(math.isclose(own[key], wanted[key], rel_tol=1e-6) for key in fixed) else {}


def _neutral(compiled: CompiledProblem, settings: Mapping[str, float]) -> Settings:
    """The values at which these settings have no effect, for those that have such a value."""
    neutral = dict.fromkeys(("lag", "ramp", "min_on", "min_off", "amount"), 0.0)
    for lever in compiled.levers:
        neutral |= {f"set.{lever}": compiled.constants[lever], f"scale.{lever}": 1.0}
    return {key: value for key, value in neutral.items() if key in settings}


def _ways_to_idle(measures: Measures, name: str, matched: Mapping[str, Settings], near: Decisions) -> list[Settings]:
    """Settings with which a spare measure may do nothing: empty, a copy of another, too late, or never triggered."""
    compiled, own = measures.compiled, measures.settings(near)[name]
    last = max((end_of(settings) for settings in matched.values()), default=0.0)
    empty = _neutral(compiled, own) | {"duration": 0.0, "rounds": 0.0}
    ways = [empty | {"start": min(last, compiled.horizon)} if name in measures.movable else empty]
    if matched:
        ways.append(max(matched.values(), key=lambda settings: settings["duration"]))
    if measures.is_free(name, "start"):
        ways.append({"start": compiled.horizon})
    if thresholds := [key for key in own if key.startswith("when") and measures.is_free(name, key)]:
        ways += [{key: own[key] * factor for key in thresholds} for factor in (_OUT_OF_REACH, 1 / _OUT_OF_REACH)]
    return ways
