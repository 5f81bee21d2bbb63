"""Simulated first guesses for free controls."""

from collections.abc import Mapping

import numpy as np

from policyopt.optimize.schedules import schedule
from policyopt.optimize.thresholds import COARSE_PIECES, is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import ControlBounds, Plan
from policyopt.simulation.base import COARSE, Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_WINDOWS = 24


def _plan(
    simulator: CasadiSimulator, decisions: Mapping[str, float], shapes: Mapping[str, tuple[Array, Array]]
) -> Plan:
    """Each control's shape is its times, and shares of the way from its base value to the farther bound."""
    compiled, controls = simulator.compiled, {}
    for name, (times, shares) in shapes.items():
        low, high, *_ = compiled.control_bounds(name, decisions)
        base = min(max(compiled.constants[name], low), high)
        near, far = (low, high) if high - base >= base - low else (high, low)
        values = base + np.where(shares >= 0, far - base, base - near) * shares
        controls[name] = schedule(times, np.clip(values, low, high))
    return compiled.plan(decisions, controls)


def _clock(simulator: CasadiSimulator, bounds: ControlBounds, run: Evaluation) -> tuple[Array, Array]:
    """Times, and a clock from 0 to 1 of which half runs evenly and half while the run's states change."""
    horizon = simulator.compiled.horizon
    last = min(run.end, horizon) if run.ran and run.end > bounds.start else horizon
    times = np.linspace(bounds.start, last, 1000)
    weight = np.linspace(0, 1, len(times))
    if run.ran and run.trace is not None and len(run.trace.starts):
        states = run.trace.at(np.minimum(times, run.end))[0]
        change = (np.abs(np.diff(states, axis=0)) / (np.abs(states).max(axis=0) + 1e-300)).sum(axis=1)
        spread = np.convolve(np.sqrt(change), np.ones(41), mode="same")
        weight += np.append(0, np.cumsum(spread)) / (spread.sum() or 1)
    return times, weight / weight[-1]


def _grid(simulator: CasadiSimulator, bounds: ControlBounds, run: Evaluation) -> Array:
    if bounds.step is not None:
        return np.array(bounds.grid(simulator.compiled.horizon))
    times, clock = _clock(simulator, bounds, run)
    grid = np.interp(np.linspace(0, 1, COARSE_PIECES + 1), clock, times)
    grid[0], grid[-1] = bounds.start, simulator.compiled.horizon
    return grid


def first_guesses(
    simulator: CasadiSimulator, decisions: Mapping[str, float], random: np.random.Generator
) -> list[Evaluation]:
    """Constant plans and windows: the best, a well-timed one, half, full and no strength, then the most unlike."""
    compiled = simulator.compiled
    control_bounds = {name: compiled.control_bounds(name, decisions) for name in compiled.free_controls}

    def constant(share: float) -> Evaluation:
        whole = {
            name: (np.array([own.start, compiled.horizon]), np.array([share])) for name, own in control_bounds.items()
        }
        run = simulator.evaluate(_plan(simulator, decisions, whole), COARSE, trace=True)
        grids = {
            name: _grid(simulator, own, run if compiled.stop_when else idle or run)
            for name, own in control_bounds.items()
        }
        shapes = {name: (grid, np.full(len(grid) - 1, share)) for name, grid in grids.items()}
        return simulator.evaluate(_plan(simulator, decisions, shapes), COARSE, trace=True)

    idle: Evaluation | None = None
    idle = constant(0.0)
    # On a large model, a start far outside the constraints costs minutes. So guesses are scaled to fit a budget.
    full, large = 1.0, is_large(simulator)
    while large and idle.feasible and full > 1e-3 and not constant(full / 2).feasible:
        full /= 2
    pool = [idle, *(constant(full * share) for share in (0.5, 1.0, 0.25, 0.75, -1.0))]
    grids = {name: np.array(min(pool, key=merit).plan.controls[name].times) for name in control_bounds}
    places = {name: (np.arange(len(grid) - 1) + 0.5) / (len(grid) - 1) for name, grid in grids.items()}
    for name in (name for name, own in control_bounds.items() if own.step is not None and not compiled.stop_when):
        places[name] = np.interp(
            (grids[name][:-1] + grids[name][1:]) / 2, *_clock(simulator, control_bounds[name], idle)
        )
    for _ in range(_WINDOWS):
        shapes = {}
        for name, middles in places.items():
            begin, end = np.sort(random.uniform(-0.2, 1.1, 2))
            shapes[name] = grids[name], full * min(random.uniform(0.2, 1.3), 1) * ((middles > begin) & (middles < end))
        pool.append(simulator.evaluate(_plan(simulator, decisions, shapes), COARSE))
    pool.append(_well_timed(simulator, idle, grids, 0.75 * full))
    ordered = _in_order_of_use(simulator, pool)
    if not (inside := sorted((own for own in pool if own.feasible), key=merit)[:2] if large else []):
        return ordered
    return [*inside, *(own for own in ordered if own not in inside and own.violation <= 1)]


def _well_timed(simulator: CasadiSimulator, idle: Evaluation, grids: Mapping[str, Array], share: float) -> Evaluation:
    """One strong window, slid to its best time. Such a valley can be too narrow for random windows to hit."""
    decisions = idle.plan.decisions
    times, clock = _clock(simulator, simulator.compiled.control_bounds(next(iter(grids)), decisions), idle)
    ticks = np.interp(np.linspace(0, 1, 13), clock, times)
    length = (ticks[4:] - ticks[:-4]).min()
    ticks = ticks[ticks <= ticks[-1] - length]  # a window that ran past the end would merely be cheaper

    def window(begin: float) -> Evaluation:
        covered = {name: np.diff(np.clip(grid, begin, begin + length)) / np.diff(grid) for name, grid in grids.items()}
        return simulator.evaluate(
            _plan(simulator, decisions, {n: (grids[n], share * covered[n]) for n in grids}), COARSE
        )

    for _ in range(3):
        tried = [window(begin) for begin in ticks]
        best = int(np.argmin([merit(own) for own in tried]))
        ticks = np.linspace(ticks[max(best - 1, 0)], ticks[min(best + 1, len(ticks) - 1)], 7)
    return tried[best]


def merit(evaluation: Evaluation) -> float:
    """Like the rank, but lets a cheap plan that breaks a constraint a little come first."""
    if not evaluation.ran:
        return np.inf
    return evaluation.objective + objective_scale(evaluation) * float(np.log1p(evaluation.violation))


def _in_order_of_use(simulator: CasadiSimulator, pool: list[Evaluation]) -> list[Evaluation]:
    compiled, times = simulator.compiled, (np.arange(64) + 0.5) / 64 * simulator.compiled.horizon

    def profile(plan: Plan) -> Array:
        rows = []
        for name in compiled.free_controls:
            (low, high, *_), own = compiled.control_bounds(name, plan.decisions), plan.controls[name]
            rows.append(np.array(own.values)[np.searchsorted(own.times[1:-1], times)] / (high - low or 1))
        return np.concatenate(rows)

    profiles = np.array([profile(evaluation.plan) for evaluation in pool])
    distances = np.abs(profiles[:, None] - profiles).mean(axis=2)
    ranked = sorted(range(len(pool)), key=lambda index: pool[index].rank)
    order: list[int] = []
    for index in (min(ranked, key=lambda index: merit(pool[index])), ranked[0], len(pool) - 1, 1, 2, 0):
        if pool[index].ran and distances[index, order].min(initial=1) > 0:
            order.append(index)
    promising = [index for index in ranked[: len(pool) // 2] if pool[index].ran]
    while promising and distances[np.ix_(promising, order)].min(axis=1, initial=1).max() > 0:
        order.append(promising[distances[np.ix_(promising, order)].min(axis=1, initial=1).argmax()])
    return [pool[index] for index in order or [0]]
