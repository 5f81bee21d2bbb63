"""The control grid: cells of time and a short list of values, on which a schedule is a mode sequence."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise, product

import numpy as np

from policyopt.optimize.schedules import sampled
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.simulation.base import Evaluation

ModeSequence = tuple[int, ...]
"""For each cell, the position of its value."""

CELLS = 60
"""Of a control without a step."""
_VALUES = 13
"""Of a control without levels."""


@dataclass(frozen=True)
class ControlGrid:
    """The edges of one control's cells, and the values that it may take in each."""

    rule: DwellRule
    times: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self.times) - 1

    @property
    def exact(self) -> bool:
        """Whether it holds every schedule that the control may follow."""
        return bool(self.rule.bounds.levels and self.rule.bounds.step)

    @cached_property
    def held_until(self) -> list[int]:
        """For each cell, where a stretch that begins there may first end: past `cells` if it never may."""
        return [max(bisect_left(self.times, self.times[cell] + self.rule.hold), cell + 1) for cell in range(self.cells)]

    def stretches(self, sequence: ModeSequence) -> Schedule:
        """The schedule of a sequence, with a piece for each stretch."""
        firsts = [0, *switches(sequence)]
        times = (*(self.times[cell] for cell in firsts), self.times[-1])
        return Schedule(times, tuple(self.values[sequence[cell]] for cell in firsts))

    def allows(self, sequence: ModeSequence) -> bool:
        """Whether a sequence obeys the dwell rule."""
        return self.rule.allows(self.stretches(sequence))

    def constants(self) -> list[ModeSequence]:
        """The allowed sequences that never switch, lowest value first."""
        return list(filter(self.allows, ((mode,) * self.cells for mode in range(len(self.values)))))

    def distance_from_rest(self, sequence: ModeSequence) -> float:
        """How far a sequence's first value is from the opening one."""
        return abs(self.values[sequence[0]] - (self.rule.opening or 0.0))

    def sequences(self, prefix: ModeSequence = (), changes: int = 0) -> Iterator[ModeSequence]:
        """Every allowed sequence that switches right after this prefix, those with a long next stretch first."""
        rule, first = self.rule, len(prefix)
        most = math.inf if rule.bounds.max_changes is None else rule.bounds.max_changes
        for mode, value in enumerate(self.values):
            used = changes + 1 if prefix or value != rule.opening else changes
            if used > most or prefix[-1:] == (mode,):
                continue
            if value == rule.base or self.held_until[first] <= self.cells:
                yield prefix + (mode,) * (self.cells - first)
            if used < most:
                earliest = 1 if value == rule.base and not prefix else self.held_until[first]
                for end in reversed(range(earliest, self.cells)):
                    yield from self.sequences(prefix + (mode,) * (end - first), used)


def switches(sequence: ModeSequence) -> list[int]:
    """The cells at which a new value begins."""
    return [cell for cell, (before, after) in enumerate(pairwise(sequence), 1) if before != after]


def all_sequences(grids: Sequence[ControlGrid], limit: int) -> list[tuple[ModeSequence, ...]]:
    """Every allowed choice of a sequence for each grid, or none if there are more than `limit`."""
    each = [list(islice(grid.sequences(), limit + 1)) for grid in grids]
    return list(product(*each)) if math.prod(map(len, each)) <= limit else []


def pattern(grids: Sequence[ControlGrid], plan: Plan) -> bytes:
    """What is discrete in a plan: each cell's level or regime, whether it rests or is lowest, and each change."""
    parts = []
    for grid in grids:
        rule, values = grid.rule, np.array(sampled(plan.controls[grid.rule.name], np.array(grid.times)).values)
        kinds = np.searchsorted(rule.bounds.levels or [low for low, _ in rule.regimes], values, side="right")
        near = 1e-3 * (rule.bounds.high - rule.bounds.low)
        rests = (np.abs(values - rule.resting_value) <= near) | (values <= rule.bounds.low + near)
        parts += [kinds, rests, (np.diff(values) != 0) & rule.piecewise_constant]
    return np.concatenate(parts).tobytes()


def shifted(grids: Sequence[ControlGrid], plan: Plan, cells: int) -> Plan:
    """A plan this many cells later. Its first and last values fill the gap."""
    controls = {}
    for grid in grids:
        values = np.array(on_cells([grid], plan).controls[grid.rule.name].values)
        controls[grid.rule.name] = Schedule(
            grid.times, tuple(values.take(np.arange(grid.cells) - cells, mode="clip").tolist())
        )
    return plan.with_controls(controls)


def on_cells(grids: Sequence[ControlGrid], plan: Plan) -> Plan:
    """A plan with each cell of these grids as a piece of its own."""
    return plan.with_controls({g.rule.name: sampled(plan.controls[g.rule.name], np.array(g.times)) for g in grids})


def control_grid(rule: DwellRule, until: float, around: Schedule | None = None, count: int = _VALUES) -> ControlGrid:
    """A control's grid. Free times and `count` values are spread evenly, and include those of the schedule `around`."""
    bounds = rule.bounds
    known = around if around and rule.piecewise_constant else Schedule((), ())
    times = bounds.grid(rule.horizon) if bounds.step else _even_times(rule, until, known.times)
    if bounds.levels:
        return ControlGrid(rule, tuple(times), bounds.levels)
    opening = [rule.resting_value] if rule.resting_value == rule.opening else []
    edges = [value for jump in rule.jumps for value in (jump.below, jump.above)]
    values = _union(np.linspace(bounds.low, bounds.high, count).tolist(), [*opening, *edges, *known.values])
    return ControlGrid(rule, tuple(times), tuple(values))


def busy_until(compiled: CompiledProblem, known: Evaluation) -> float:
    """The time up to which a grid needs cells, given a run that may have stopped early."""
    return min(compiled.horizon, 2 * known.end) if known.ran else compiled.horizon


def branching_grids(rules: Sequence[DwellRule], until: float) -> list[ControlGrid]:
    """Grids for a search that tries every combination of values in each cell, so that more controls get fewer each."""
    count = {1: 9, 2: 4, 3: 3}.get(len(rules), 2)
    return [control_grid(rule, until, count=count) for rule in rules]


def _even_times(rule: DwellRule, until: float, known: tuple[float, ...]) -> list[float]:
    start, hold = rule.bounds.start, rule.bounds.min_hold
    last = until if until > start else rule.horizon
    length = (last - start) / CELLS
    if hold > length:  # so that a stretch can last exactly as long as it must
        length = hold / round(hold / length)
    count = max(round((last - start) / length), 1)
    even = start + length * np.arange(count + 1 if last < rule.horizon - length else count)
    return _union([*even.tolist(), rule.horizon], [start, *known, rule.horizon])


def _union(even: list[float], known: list[float]) -> list[float]:
    """The known numbers, and those of the even spread that are not next to one."""
    apart = (even[1] - even[0]) / 4
    return sorted({*known, *(number for number in even if all(abs(number - other) > apart for other in known))})
