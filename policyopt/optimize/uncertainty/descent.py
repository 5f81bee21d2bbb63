"""One local solve over an ensemble, by sequential quadratic programming on finite differences.

CVaR and the worst case are smooth when written as the least value of an edge plus the weighted
mean excess over that edge. A peak is bounded window by window, so that humps of equal height stay smooth too.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.space import continuous_space
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.progress import Progress
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import ACCURATE, Evaluation, best_of, objective_scale
from policyopt.simulation.ensemble import Ensemble, scaled_residuals

_STEP = 2e-6
_FEWEST_WINDOWS, _MOST_WINDOWS = 12, 120
_UNRUNNABLE = 1e3
_MARGIN = 1e-6
"""The constraints are aimed at from this far inside, so that the last iterates meet them."""

_BINDING, _NEAR, _RUNNERS_UP = 1e-3, 0.25, 4
"""A row is differentiated if it binds, or is near to that and among the next few of its kind."""


class _Variables:
    """The continuous decisions, and the values of the controls that are not `frozen`, as a point of the unit cube."""

    def __init__(self, ensemble: Ensemble, start: Evaluation, frozen: Collection[str]) -> None:
        self._compiled, self._plan = ensemble.compiled, start.plan
        self._space, self._spans = continuous_space(self._compiled.decisions), {}
        parts = [self._space.point(start.plan.decisions)]
        for name in self._compiled.free_controls:
            low, high, *_ = self._compiled.control_bounds(name, start.plan.decisions)
            if name not in frozen and low < high:
                self._spans[name] = low, high
                parts.append((np.array(start.plan.controls[name].values) - low) / (high - low))
        self.start, self._cuts = np.concatenate(parts).clip(0, 1), np.cumsum(list(map(len, parts)))
        self.pieces = max(map(len, parts[1:]), default=0)

    def plan(self, point: Array) -> Plan:
        chosen, *shares = np.split(point.clip(0, 1), self._cuts)
        controls = dict(self._plan.controls)
        for (name, (low, high)), own in zip(self._spans.items(), shares, strict=False):
            controls[name] = schedules.schedule(
                np.array(controls[name].times), (low + own * (high - low)).clip(low, high)
            )
        return self._compiled.plan(self._plan.decisions | self._space.decisions(chosen), controls)


class _Rows:
    """For each sample, numbers whose maximum is its cost, or the relative excess of a constraint that binds it."""

    def __init__(self, ensemble: Ensemble, start: Evaluation, windows: int) -> None:
        self._ensemble, runs = ensemble, ensemble.runs(start.plan, ACCURATE)
        system = ensemble.worlds.simulator.system
        # The offset keeps windows off the round times at which events tend to fall.
        self._marks = ((np.arange(windows) + 0.618) / windows * min(ensemble.compiled.horizon, start.end)).tolist()
        costed = np.arange(len(runs)) < ensemble.brief.costed
        wanted = np.column_stack([costed, ensemble.binding(scaled_residuals(runs))])
        self._yardsticks, self._layouts = [], []
        for run, own in zip(runs, wanted, strict=True):
            typical = ensemble.worlds.simulator.typical_constraint_scales(run)[:-1]
            self._yardsticks.append(np.array([objective_scale(start), *typical, 1.0]))
            slopes = ensemble.worlds.simulator.goal_slopes(run, run.totals)[1]
            harm = np.zeros((len(own), len(system.extrema)))
            for column, total in enumerate(system.extrema):
                if total in system.totals:
                    harm[:-1, column] = np.nan_to_num(slopes[:, system.totals.index(total)] * TOTALS[total.op].extremum)
            self._layouts.append(self._layout(np.flatnonzero(own), harm))
        self.goals = np.concatenate([layout[0] for layout in self._layouts])
        kinds = np.concatenate([np.column_stack(layout[:3]) for layout in self._layouts])
        self.kinds = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        """The same for rows that differ only in their sample."""
        self.owners = np.repeat(np.arange(len(runs)), [len(layout[0]) for layout in self._layouts])
        self._traced = any(layout[3].any() for layout in self._layouts)

    def _layout(self, goals: Array, harm: Array) -> tuple[Array, ...]:
        """Each row's goal (0 for the cost), its window and peak, and the goal's slope by that peak."""
        rows: list[tuple[Any, ...]] = []
        for goal in goals:
            peaks, windows = np.flatnonzero(harm[goal] > 0), range(len(self._marks) + 1)
            own: list[tuple[Any, ...]] = [
                (goal, window, peak, harm[goal, peak]) for peak in peaks for window in windows
            ]
            rows += own or [(goal, 0, 0, 0.0)]
        table = np.array(rows).reshape(-1, 4)
        return *table[:, :3].T.astype(int), table[:, 3]

    def run(self, plan: Plan, sample: int) -> Evaluation:
        world, stop_times = self._ensemble.members[sample], self._marks * self._traced
        return self._ensemble.worlds.run(plan, world, trace=self._traced, stop_times=stop_times)

    def of(self, run: Evaluation, sample: int) -> Array:
        goals, windows, peaks, slopes = self._layouts[sample]
        if not math.isfinite(run.violation):
            return np.full(len(goals), _UNRUNNABLE)
        values = np.append(run.objective, run.residuals)[goals]
        if run.trace is not None and len(starts := run.trace.starts):
            firsts = np.minimum(np.searchsorted(starts, np.array([0, *self._marks]) * (1 - 1e-9)), len(starts) - 1)
            heights = np.maximum.reduceat(run.trace["highest"], firsts)
            values += slopes * (heights - heights.max(axis=0))[windows, peaks]
        return np.asarray(values / self._yardsticks[sample][goals])


class _Program:
    """Minimise `weights @ rows + prices @ extras`, where each bounded row is at most `covers @ extras`."""

    def __init__(self, ensemble: Ensemble, start: Evaluation, variables: _Variables, feasibility: bool) -> None:
        self._ensemble, self._variables, self.best = ensemble, variables, start
        windows = min(max(2 * variables.pieces, _FEWEST_WINDOWS), _MOST_WINDOWS)
        self._rows, self._size = _Rows(ensemble, start, windows), len(variables.start)
        self._values: tuple[bytes, Array] | None = None
        self._slopes: tuple[bytes, Array] | None = None
        goals, count = self._rows.goals, ensemble.brief.costed
        costs, own = goals == 0, (goals > 0) & (goals <= len(ensemble.compiled.constraints))
        values = self.values(variables.start)
        self._weights, self._bounded, self._margins = np.zeros(len(goals)), ~costs, _MARGIN * own
        if feasibility:
            reach = max(start.violation, 1.0)
            self._covers, self._prices = reach * own[:, None], np.ones(1)
            extras, lowest = np.array([values[own].max(initial=0) / reach]), [-1e-3]
        elif ensemble.tail == 1 and costs.sum() == count:
            self._weights = costs / count
            self._covers, self._prices, extras, lowest = np.zeros((len(goals), 0)), np.zeros(0), np.zeros(0), []
        else:
            extras, lowest = self._with_edge(values, costs)
        self.start = np.append(variables.start, extras)
        self.bounds = [(0.0, 1.0)] * self._size + [(low, np.inf) for low in lowest]
        # SLSQP first assumes a curvature of 1, and each of many pieces has a small share of the whole.
        self.gain = max(self._size / 2, 1.0)

    def _with_edge(self, values: Array, costs: Array) -> tuple[Array, list[float]]:
        """The edge, then each sample's excess. They are in large units, since they add no curvature."""
        count, tail, owners = self._ensemble.brief.costed, self._ensemble.tail, self._rows.owners
        each = np.array([values[costs & (owners == sample)].max() for sample in range(count)])
        edge, unit = np.quantile(each, 1 - tail, method="lower"), 3 * math.sqrt(count)
        covers = np.column_stack([costs, costs[:, None] & (owners[:, None] == np.arange(count))])
        # With the whole or one sample in the tail, the edge is not unique unless an excess is a little dearer.
        prices = np.append(1, np.full(count, (1 + 1e-6) / (tail * count)))
        self._covers, self._prices, self._bounded = unit * covers, unit * prices, np.ones(len(costs), bool)
        return np.append(edge, np.maximum(each - edge, 0)) / unit, [-np.inf, *[0.0] * count]

    def values(self, point: Array) -> Array:
        point = point[: self._size]
        if self._values is None or self._values[0] != point.tobytes():
            plan = self._variables.plan(point)
            runs = [self._rows.run(plan, sample) for sample in range(len(self._ensemble.members))]
            if all(math.isfinite(run.violation) for run in runs):
                self.best = best_of(self.best, self._ensemble.summary(plan, runs))
            self._values = point.tobytes(), np.concatenate([self._rows.of(run, at) for at, run in enumerate(runs)])
        return self._values[1]

    def slopes(self, point: Array) -> Array:
        if self._slopes is None or self._slopes[0] != point[: self._size].tobytes():
            values, here = self.values(point), point[: self._size]
            slopes, steps = np.zeros((len(values), self._size)), np.where(here > 0.5, -_STEP, _STEP)
            plans = [self._variables.plan(moved) for moved in here + np.diag(steps)]
            for sample in self._in_play(point):
                own = self._rows.owners == sample
                moved = np.array([self._rows.of(self._rows.run(plan, sample), sample) for plan in plans]).T
                slopes[own] = np.where(moved == _UNRUNNABLE, 0, (moved - values[own, None]) / steps)
            self._slopes = here.tobytes(), slopes
        return self._slopes[1]

    def _in_play(self, point: Array) -> Sequence[int]:
        """Not the samples far from every limit and from the tail, which would cost runs and change nothing."""
        slack, goals = np.full(len(self._bounded), np.inf), self._rows.goals
        slack[self._bounded] = self.slack(point)
        # The last goal is isolating too many, which is exactly 0 until it happens.
        slack[(goals > len(self._ensemble.compiled.constraints)) & (self.values(point) == 0)] = np.inf
        chosen = (self._weights > 0) | (slack < _BINDING)
        near = np.flatnonzero((slack >= _BINDING) & (slack < _NEAR))
        near = near[np.argsort(slack[near], kind="stable")]
        for kind in np.unique(self._rows.kinds[near]):
            chosen[near[self._rows.kinds[near] == kind][:_RUNNERS_UP]] = True
        return list(np.unique(self._rows.owners[chosen]))

    def cost(self, point: Array) -> float:
        return float(self.gain * (self._weights @ self.values(point) + self._prices @ point[self._size :]))

    def gradient(self, point: Array) -> Array:
        return np.asarray(self.gain * np.append(self._weights @ self.slopes(point), self._prices))

    def slack(self, point: Array) -> Array:
        return np.asarray((self._covers @ point[self._size :] - self.values(point) - self._margins)[self._bounded])

    def jacobian(self, point: Array) -> Array:
        return np.asarray(np.hstack([-self.slopes(point), self._covers])[self._bounded])


def descend(
    ensemble: Ensemble, start: Evaluation, aim: LocalOptions, frozen: Collection[str], progress: Progress
) -> LocalResult:
    """The best plan met on the way, so never worse than the start, which must be accurately evaluated."""
    variables = _Variables(ensemble, start, frozen)
    if not start.ran or not len(variables.start):
        return LocalResult(start, True)
    program, costs = _Program(ensemble, start, variables, aim.feasibility), list[float]()
    tolerance = aim.tolerance * (10 if aim.coarse else 0.1) * program.gain

    def has_stalled() -> bool:
        return len(costs) > 4 and np.ptp(costs[-4:]) < tolerance

    def after_step(point: Array) -> None:
        costs.append(program.cost(point))
        progress(f"improving the plan over {len(ensemble.members)} samples: step {len(costs)}")
        met = program.slack(point).min(initial=0) > -_MARGIN
        if (aim.feasibility and program.best.feasible) or (met and has_stalled()):
            raise StopIteration

    callback: Any = after_step
    rows: Any = {"type": "ineq", "fun": program.slack, "jac": program.jacobian}
    options: Any = {"maxiter": 10 if aim.coarse else 60, "ftol": min(tolerance / 30, _MARGIN)}
    found = minimize(
        program.cost,
        program.start,
        jac=program.gradient,
        method="SLSQP",
        bounds=program.bounds,
        constraints=[rows],
        options=options,
        callback=callback,
    )
    best = program.best
    if not aim.feasibility and program.slack(found.x).min(initial=0) < -_MARGIN:
        # It stopped just outside the constraints, and may still be far ahead of the last plan that met them.
        last = ensemble.evaluate(variables.plan(found.x[: len(variables.start)]))
        if not last.feasible and last.rank[1] < best.rank[1]:
            best = best_of(best, descend(ensemble, last, replace(aim, feasibility=True), frozen, progress).evaluation)
    return LocalResult(best, bool(found.success) or has_stalled())
