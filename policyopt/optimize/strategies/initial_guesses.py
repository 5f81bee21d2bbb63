"""Initial guesses for free controls: simple plans, simulated and put in order of promise."""

from collections.abc import Mapping

import numpy as np

from policyopt.optimize.schedules import schedule, values_at
from policyopt.optimize.thresholds import COARSE_PIECES, is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.simulation.base import COARSE, Evaluation, Simulator, objective_scale

_RANDOM_WINDOWS = 24


def initial_guesses(
    simulator: Simulator, decisions: Mapping[str, float], random: np.random.Generator
) -> list[Evaluation]:
    """Constant plans and windows: the best, a well-timed one, half, full and no strength, then the most unlike."""
    guesser, large = _Guesser(simulator, decisions), is_large(simulator)
    # On a large model, a start far outside the constraints costs minutes. So guesses are scaled to fit a budget.
    full = 1.0
    while large and guesser.idle.feasible and full > 1e-3 and not guesser.constant(full / 2).feasible:
        full /= 2
    pool = [guesser.idle, *(guesser.constant(full * share) for share in (0.5, 1.0, 0.25, 0.75, -1.0))]
    best = min(pool, key=merit).plan
    grids = {name: np.array(best.controls[name].times) for name in simulator.compiled.free_controls}
    pool += [*guesser.random_windows(grids, full, random), guesser.well_timed_window(grids, 0.75 * full)]
    ordered = _in_order_of_use(simulator.compiled, pool)
    feasible = sorted((guess for guess in pool if guess.feasible), key=merit)[:2]
    if large and feasible:
        return [*feasible, *(guess for guess in ordered if guess not in feasible and guess.violation <= 1)]
    return ordered


def merit(evaluation: Evaluation) -> float:
    """A penalty function. Unlike the rank, it lets a cheap plan that breaks a constraint a little come first."""
    if not evaluation.ran:
        return np.inf
    return evaluation.objective + objective_scale(evaluation) * float(np.log1p(evaluation.violation))


class _Guesser:
    """Makes and evaluates simple plans. A strength is a share of the way from the base value to the farther bound."""

    def __init__(self, simulator: Simulator, decisions: Mapping[str, float]) -> None:
        self._simulator, self._compiled, self._decisions = simulator, simulator.compiled, decisions
        self._bounds = {name: self._compiled.control_bounds(name, decisions) for name in self._compiled.free_controls}
        self.idle = self._on_grids_of(self._uniform(0.0), 0.0)

    def constant(self, strength: float) -> Evaluation:
        """A constant plan, on grids that are dense where the epidemic moves: its own, if the run can stop early."""
        return self._on_grids_of(self._uniform(strength) if self._compiled.stop_when else self.idle, strength)

    def random_windows(self, grids: Mapping[str, Array], full: float, random: np.random.Generator) -> list[Evaluation]:
        """Plans in which each control acts at a random strength in one random window."""
        places, guesses = {}, []
        for name, grid in grids.items():
            places[name] = (np.arange(len(grid) - 1) + 0.5) / (len(grid) - 1)
            if self._bounds[name].step is not None and not self._compiled.stop_when:
                places[name] = np.interp((grid[:-1] + grid[1:]) / 2, *self._arc_length(name, self.idle))
        for _ in range(_RANDOM_WINDOWS):
            strengths = {}
            for name, middles in places.items():
                begin, end = np.sort(random.uniform(-0.2, 1.1, 2))
                strengths[name] = full * min(random.uniform(0.2, 1.3), 1) * ((middles > begin) & (middles < end))
            guesses.append(self._evaluate(grids, strengths))
        return guesses

    def well_timed_window(self, grids: Mapping[str, Array], strength: float) -> Evaluation:
        """One strong window, slid to its best time. Such a basin can be too narrow for random windows to hit."""
        times, progress = self._arc_length(next(iter(grids)), self.idle)
        begins = np.interp(np.linspace(0, 1, 13), progress, times)
        length = (begins[4:] - begins[:-4]).min()
        begins = begins[begins <= begins[-1] - length]  # a window that ran past the end would merely be cheaper

        def window(begin: float) -> Evaluation:
            covered = {name: np.diff(grid.clip(begin, begin + length)) / np.diff(grid) for name, grid in grids.items()}
            return self._evaluate(grids, {name: strength * share for name, share in covered.items()})

        for _ in range(3):
            windows = [window(begin) for begin in begins]
            best = int(np.argmin([merit(each) for each in windows]))
            begins = np.linspace(begins[max(best - 1, 0)], begins[min(best + 1, len(begins) - 1)], 7)
        return windows[best]

    def _uniform(self, strength: float) -> Evaluation:
        grids = {name: np.array([bounds.start, self._compiled.horizon]) for name, bounds in self._bounds.items()}
        return self._evaluate(grids, dict.fromkeys(grids, np.array([strength])), trace=True)

    def _on_grids_of(self, run: Evaluation, strength: float) -> Evaluation:
        grids = {name: np.array(bounds.grid(self._compiled.horizon)) for name, bounds in self._bounds.items()}
        for name, bounds in self._bounds.items():
            if bounds.step is None:
                times, progress = self._arc_length(name, run)
                inner = np.interp(np.linspace(0, 1, COARSE_PIECES + 1)[1:-1], progress, times)
                grids[name] = np.insert(grids[name], 1, inner)
        strengths = {name: np.full(len(grid) - 1, strength) for name, grid in grids.items()}
        return self._evaluate(grids, strengths, trace=True)

    def _arc_length(self, control: str, run: Evaluation) -> tuple[Array, Array]:
        """Times, and a measure of progress from 0 to 1: half of it is time, and half the change in the run's states."""
        start, horizon = self._bounds[control].start, self._compiled.horizon
        times = np.linspace(start, min(run.end, horizon) if run.ran and run.end > start else horizon, 1000)
        weight = np.linspace(0, 1, len(times))
        if run.ran and run.trace is not None and len(run.trace.starts):
            states = run.trace.at(np.minimum(times, run.end))[0]
            change = (np.abs(np.diff(states, axis=0)) / (np.abs(states).max(axis=0) + 1e-300)).sum(axis=1)
            density = np.convolve(np.sqrt(change), np.ones(41), mode="same")
            weight += np.append(0, np.cumsum(density)) / (density.sum() or 1)
        return times, weight / weight[-1]

    def _evaluate(self, grids: Mapping[str, Array], strengths: Mapping[str, Array], trace: bool = False) -> Evaluation:
        controls = {}
        for name, (low, high, *_) in self._bounds.items():
            base = min(max(self._compiled.constants[name], low), high)
            near, far = (low, high) if high - base >= base - low else (high, low)
            values = base + np.where(strengths[name] >= 0, far - base, base - near) * strengths[name]
            controls[name] = schedule(grids[name], np.clip(values, low, high))
        return self._simulator.evaluate(self._compiled.plan(self._decisions, controls), COARSE, trace=trace)


def _in_order_of_use(compiled: CompiledProblem, pool: list[Evaluation]) -> list[Evaluation]:
    """The standard guesses first, and then the better half of the pool by farthest-point sampling."""
    times = (np.arange(64) + 0.5) / 64 * compiled.horizon

    def profile(plan: Plan) -> Array:
        rows = []
        for name in compiled.free_controls:
            bounds = compiled.control_bounds(name, plan.decisions)
            rows.append(values_at(plan.controls[name], times) / (bounds.high - bounds.low or 1))
        return np.concatenate(rows)

    profiles = np.array([profile(guess.plan) for guess in pool])
    distances = np.abs(profiles[:, None] - profiles).mean(axis=2)
    ranked = sorted(range(len(pool)), key=lambda index: pool[index].rank)
    idle, half, full, well_timed = 0, 1, 2, len(pool) - 1
    order: list[int] = []
    for index in (min(ranked, key=lambda index: merit(pool[index])), ranked[0], well_timed, half, full, idle):
        if pool[index].ran and distances[index, order].min(initial=1) > 0:
            order.append(index)
    promising = [index for index in ranked[: len(pool) // 2] if pool[index].ran]
    for _ in promising:
        nearest = distances[np.ix_(promising, order)].min(axis=1, initial=1)
        if nearest.max() > 0:
            order.append(promising[nearest.argmax()])
    return [pool[index] for index in order or [idle]]
