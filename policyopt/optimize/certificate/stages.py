"""The run cut into stages where a control may change, with the dwell rules as a finite automaton."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize.certificate.base import Budget, NoBoundError
from policyopt.optimize.certificate.goals import Goals
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import SAME_INSTANT, SAME_VALUE, Plan, Schedule
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.symbol_vector import column

_MOST_MODES = 255
"""A schedule is stored with a byte for each stage."""
_TRANSITION_WORK, _SEGMENT_WORK = 1e4, 5e5

Levels = tuple[float | None, ...]
"""The value of each free control, or None where it does not act."""


class _Hold(NamedTuple):
    """What one control's dwell rule remembers: its value, the time until which that must hold, and its changes."""

    value: float | None = None
    until: float = 0.0
    changes: int = 0


class Segment(NamedTuple):
    """A time in which nothing jumps. `inputs` are the values and flags of the tables, and then the system's mode."""

    begin: float
    end: float
    inputs: Array


class Mode(NamedTuple):
    """One choice of levels in one stage.

    Attributes:
        targets: For each state of the automaton, the state that this choice leads to, or -1 if it is not allowed.
        charges: What the levers' changes add to each sum, with a column for each state of the automaton.
    """

    levels: Levels
    segments: list[Segment]
    targets: Array
    charges: Array


class Stages:
    """The stages of a problem whose free controls all have levels and a step. A schedule is a mode for each stage.

    Attributes:
        times: The edges of the stages. The last stage may be the aftermath.
        modes: The choices in each stage.
        states: The number of states of the automaton at each of the `times`.
    """

    def __init__(self, simulator: CasadiSimulator, goals: Goals, budget: Budget) -> None:
        self._simulator, self._budget = simulator, budget
        compiled, system = simulator.compiled, simulator.system
        self._rules = dwell_rules(compiled)
        self._instant = SAME_INSTANT * compiled.end
        self._grids = [np.array(rule.bounds.grid(compiled.horizon)) for rule in self._rules]
        self.times = self._cut(0.0, compiled.end, np.concatenate(self._grids))
        self._constants = simulator.inputs.constants(compiled.plan().decisions)
        self._jumps = self._jump_times()
        counted = [total for total in goals.summed if total in system.levers]
        self._change_weights = np.reshape([goals.summed[total] for total in counted], (-1, goals.sums)).T
        self._levers = system.function([system.levers[total] for total in counted])
        symbols = system.symbols
        self._flags = system.function([symbols.flag_values.get(name, 0) for name in symbols.mode.symbols])
        self.modes: list[list[Mode]] = []
        self.states = [1]
        self._add_stages(np.repeat([compiled.constants[total.name] for total in counted], 2))

    def plan(self, schedule: Sequence[int]) -> Plan:
        """The plan that takes the mode at each of these positions."""
        levels = [modes[position].levels for modes, position in zip(self.modes, schedule, strict=True)]
        controls = {}
        for index, (rule, grid) in enumerate(zip(self._rules, self._grids, strict=True)):
            stages = np.searchsorted(self.times, (grid[:-1] + grid[1:]) / 2) - 1
            values = np.array([levels[stage][index] for stage in stages], float)
            controls[rule.name] = Schedule(tuple(grid.tolist()), tuple(values.tolist()))
        return self._simulator.compiled.plan(controls=controls)

    def position(self, stage: int, plan: Plan) -> int:
        """The position of the mode that a plan takes in a stage."""
        middle = (self.times[stage] + self.times[stage + 1]) / 2
        levels = np.array([plan.controls[rule.name].at(middle) for rule in self._rules], float)
        choices = np.array([mode.levels for mode in self.modes[stage]], float)
        return int(np.nansum(np.abs(choices - levels), axis=1).argmin())

    def _add_stages(self, opening_levers: Array) -> None:
        """Find the automaton's states stage by stage. Each is kept with the counted levers as they last were."""
        states = {(_Hold(),) * len(self._rules): opening_levers}
        for begin, end in pairwise(self.times):
            transitions: dict[Levels, dict[int, tuple[_Hold, ...]]] = {}
            for source, holds in enumerate(states):
                for following in product(*(self._next_holds(*entry, begin, end) for entry in enumerate(holds))):
                    self._budget.spend(_TRANSITION_WORK)
                    transitions.setdefault(tuple(hold.value for hold in following), {})[source] = following
            if len(transitions) > _MOST_MODES:
                raise NoBoundError(f"the controls have more than {_MOST_MODES} combinations of levels")
            before, states, modes = np.array(list(states.values())), {}, []
            for levels, reached in transitions.items():
                segments = self._segments(levels, begin, end)
                edges = [self._levers_at(time, segment) for segment in segments for time in segment[:2]]
                changes = _changes(before, edges[0]) + sum(map(_changes, edges[1::2], edges[2::2]))
                states |= dict.fromkeys(reached.values(), edges[-1])
                positions = {holds: position for position, holds in enumerate(states)}
                targets = np.full(len(before), -1)
                targets[list(reached)] = [positions[holds] for holds in reached.values()]
                modes.append(Mode(levels, segments, targets, self._change_weights @ changes.T))
            self.modes.append(modes)
            self.states.append(len(states))

    def _next_holds(self, control: int, hold: _Hold, begin: float, end: float) -> Iterator[_Hold]:
        """Each way in which one control may pass through a stage, by the rules of `DwellRule.allows`."""
        rule, grid = self._rules[control], self._grids[control]
        if not grid[0] < (begin + end) / 2 < grid[-1]:
            yield _Hold()
            return
        is_first, most = hold.value is None, rule.bounds.max_changes
        if not is_first:
            yield hold._replace(until=hold.until if hold.until > end else 0.0)
        if hold.until or np.abs(grid - begin).min() > self._instant:
            return
        for value in rule.bounds.levels:
            changes = hold.changes if is_first and value == rule.opening else hold.changes + 1
            until = begin if is_first and value == rule.base else begin + rule.hold
            is_too_short = until > rule.horizon and value != rule.base
            if value != hold.value and not is_too_short and (most is None or changes <= most):
                yield _Hold(value, until if until > end else 0.0, 0 if most is None else changes)

    def _jump_times(self) -> Array:
        """The times at which a history, a fixed schedule or a `where` on the time changes."""
        system, symbols = self._simulator.system, self._simulator.system.symbols
        events = column(event.time for event in symbols.time_events)
        if ca.depends_on(events, column(system.inputs()[:-1])):
            raise NoBoundError("the time at which a `where` switches is not a constant")
        times = system.function([events])(0, 0, 0, 0, 0, 0, self._constants).full().ravel()
        return np.concatenate([times, *(rows[:, 2] for rows in self._tables((None,) * len(self._rules)))])

    def _tables(self, levels: Levels) -> list[Array]:
        """The system's tables, with each free control at this level from its start to the horizon."""
        controls = {
            rule.name: Schedule((rule.bounds.start, rule.horizon), (level or 0.0,))
            for rule, level in zip(self._rules, levels, strict=True)
        }
        simulator = self._simulator
        plan = simulator.compiled.plan(controls=controls)
        return [simulator.inputs.table_pieces(plan, name)[0] for name in simulator.system.symbols.tables]

    def _cut(self, begin: float, end: float, times: Array) -> list[float]:
        """The two ends, and between them those of the times that are more than an instant apart."""
        inner = np.unique(times[(times > begin) & (times < end - self._instant)])
        return [begin, *inner[np.diff(inner, prepend=begin) > self._instant].tolist(), end]

    def _segments(self, levels: Levels, begin: float, end: float) -> list[Segment]:
        tables, segments = self._tables(levels), []
        for first, last in pairwise(self._cut(begin, end, self._jumps)):
            self._budget.spend(_SEGMENT_WORK)
            middle = (first + last) / 2
            values, given, _ = np.transpose([rows[np.searchsorted(rows[:, 2], middle)] for rows in tables])
            flags = self._flags(middle, 0, 0, values, given, 0, self._constants).full().ravel()
            segments.append(Segment(first, last, np.concatenate([values, given, flags])))
        return segments

    def _levers_at(self, time: float, segment: Segment) -> Array:
        """Each counted lever, followed by its base value."""
        count = len(self._simulator.system.symbols.tables)
        values, given, flags = np.split(segment.inputs, [count, 2 * count])
        return np.asarray(self._levers(time, 0, 0, values, given, flags, self._constants).full().ravel())


def _changes(before: Array, after: Array) -> Array:
    """1 for each lever that jumps, unless it is at its base value on both sides. Both are as `_levers_at` gives."""
    old, old_base, new, new_base = before[..., ::2], before[..., 1::2], after[::2], after[1::2]
    return np.asarray(_differ(old, new) & (_differ(old, old_base) | _differ(new, new_base)), float)


def _differ(first: Array, second: Array) -> Array:
    return np.asarray(np.abs(first - second) > SAME_VALUE * np.maximum(np.abs(first), np.abs(second)))
