"""Starts for free controls that simple plans do not lead to: the ends of beam searches, and bang-bang plans."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.mixed_integer import beam
from policyopt.optimize.strategies.mixed_integer.dwell import rule_of
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, branching_grids, busy_until, on_cells
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.simulation.base import COARSE, Evaluation, Simulator
from policyopt.simulation.casadi.simulator import CasadiSimulator

_BANG_BANG = "a local solve from a bang-bang plan"
_BEAMS = ((1, 1), (beam.STRICT_SEED, 2))
"""The seed and the effort of each beam search."""
_STRICT_BEAMS = _BEAMS[1:]
_DRAWS = 8
"""The random plans of which the best is one bang-bang start."""
_TIMES, _VALUES = 12, 17
"""The samples at which the curvature of the running cost is taken."""


def global_starts(
    simulator: Simulator, known: Evaluation, options: SolveOptions, *, strict: bool = False
) -> Iterator[tuple[str, Plan]]:
    """Starts, each after the name of its search: in turn a beam's, an alternating plan, and a random bang-bang plan.

    Decisions stay as in the `known` plan. Each start is made only when it is asked for. If `strict`, the beam
    lets no run pass a cap.
    """
    grids, random = grids_around(simulator.compiled, known), np.random.default_rng(options.seed)
    for seed, effort in _STRICT_BEAMS if strict else _BEAMS:
        if plans := beam.beam_search(simulator, grids, known.plan, options, effort, seed):
            yield beam.NAME, on_cells(grids, plans[0])
        yield from bang_bang_starts(simulator, known, random)


def bang_bang_starts(
    simulator: Simulator, known: Evaluation, random: np.random.Generator
) -> Iterator[tuple[str, Plan]]:
    """An alternating plan and a random one, each the best of a few."""
    grids = grids_around(simulator.compiled, known)
    for alternating in (True, False):
        draws = ({grid.rule.name: _bang_bang(grid, random, alternating) for grid in grids} for _ in range(_DRAWS))
        plans = (known.plan.with_controls(controls) for controls in draws)
        yield _BANG_BANG, min((simulator.evaluate(plan, COARSE) for plan in plans), key=merit).plan


def grids_around(compiled: CompiledProblem, known: Evaluation) -> list[ControlGrid]:
    """The grids of a beam search over all free controls, for a run about as long as the known one."""
    return branching_grids([rule_of(compiled, name) for name in compiled.free_controls], busy_until(compiled, known))


def _bang_bang(grid: ControlGrid, random: np.random.Generator, alternating: bool) -> Schedule:
    """A schedule that is always on a bound, in stretches of one random length or of many."""
    length = int((1 + grid.cells / 4) ** random.random())
    stretch = (np.arange(grid.cells) + random.integers(2 * length)) // length
    is_high = stretch % 2 if alternating else random.integers(2, size=stretch[-1] + 1)[stretch]
    return schedules.schedule(np.array(grid.times), np.where(is_high, grid.values[-1], grid.values[0]))


def favours_extremes(simulator: Simulator, known: Evaluation) -> bool:
    """Whether the running cost is concave in some control, or not strictly convex in one that has a step.

    Optima then jump between values, and there is one for nearly every pattern of jumps. Without a step, a linear
    cost is harmless, since any pattern can shift smoothly into another.
    """
    if not isinstance(simulator, CasadiSimulator) or not known.ran:
        return False
    for name in simulator.compiled.free_controls:
        bounds = simulator.compiled.control_bounds(name, known.plan.decisions)
        costs = _running_costs(simulator, known, name, np.linspace(bounds.low, bounds.high, _VALUES))
        curvature, noise = np.diff(costs, 2), 1e-9 * np.abs(costs).max(initial=0)
        is_flat = (curvature <= noise).all(axis=0).any()
        if bounds.low < bounds.high and ((curvature < -noise).any() or (bounds.step and is_flat)):
            return True
    return False


def _running_costs(simulator: CasadiSimulator, known: Evaluation, control: str, values: Array) -> Array:
    """The rate at which the objective grows: a row for each of some times in a run, and a column for each value."""
    system, trace = simulator.system, simulator.evaluate(known.plan, COARSE, trace=True).trace
    assert trace is not None
    times = np.linspace(0, min(known.end, simulator.compiled.horizon), _TIMES, endpoint=False).repeat(len(values))
    if not len(trace.starts) or not system.integrands:
        return np.zeros((1, len(values)))
    tables = np.zeros((len(system.symbols.tables), len(times)))
    for row, name in enumerate(system.symbols.tables):
        pieces = simulator.inputs.table_pieces(known.plan, name)[0]
        tables[row] = pieces[np.searchsorted(pieces[:, 2], times, side="right"), 0]
    tables[list(system.symbols.tables).index(f"control {control}")] = np.tile(values, _TIMES)
    function = system.cached("integrands", lambda: system.function(list(system.integrands.values())))
    delayed = trace.subjects_at(times).T if system.delays else ca.DM(0, 1)
    mode, constants = trace["mode"][trace.step_at(times)].T, simulator.inputs.constants(known.plan.decisions)
    integrands = function(times[None], trace.at(times)[0].T, delayed, tables, np.ones_like(tables), mode, constants)
    slopes = simulator.goal_slopes(known)[0][0, [system.totals.index(total) for total in system.integrands]]
    return np.asarray(np.nan_to_num(slopes @ integrands.full()).reshape(_TIMES, len(values)))
