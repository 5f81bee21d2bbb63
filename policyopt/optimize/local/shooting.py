"""One local solve by sequential quadratic programming on the evaluator and its exact derivatives.

It is slower than collocation on many variables, but it takes any problem, and lets events change their order.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.space import continuous_space, unit_length
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import ACCURATE, Evaluation, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator, Direction

_WINDOWS = 24
"""A peak is bounded in this many windows of time, so that humps of equal height stay smooth constraints."""

_BUDGET = 1.5e9
"""Instructions of plain runs, one for each derivative, that a solve may spend: ten seconds or so."""

_UNRUNNABLE = 1e3
_TRIES, _REACH = 10, 0.1


class _Variables:
    """What may change in a plan, as a point of the unit cube."""

    def __init__(self, simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> None:
        self._compiled, self._plan = simulator.compiled, (plan := start.plan)
        self._space = continuous_space(self._compiled.decisions)
        entries: list[tuple[Direction, float, float, float]] = []
        for name in self._compiled.free_controls:
            (low, high, *_), schedule = self._compiled.control_bounds(name, plan.decisions), plan.controls[name]
            in_reach = [piece for piece, time in enumerate(schedule.times[:-1]) if time <= 1.5 * start.end]
            free = [piece for piece in in_reach if piece not in aim.fixed_pieces.get(name, ())]
            entries += [(Direction(name, value=piece), schedule.values[piece], low, high) for piece in free]
            jumps = aim.free_times.get(name, ())
            for jump in jumps:
                time = schedule.times[jump]
                room = [(schedule.times[n] - time) * (0.499 if n in jumps else 0.999) for n in (jump - 1, jump + 1)]
                entries.append((Direction(name, time=jump), time, time + room[0], time + room[1]))
        entries = [entry for entry in entries if entry[2] < entry[3]]
        self._parts = [direction for direction, *_ in entries]
        self.directions = [*map(Direction, self._space.ranges), *self._parts]
        values, self._low, self._high = np.array([entry[1:] for entry in entries]).reshape(-1, 3).T
        self.start = np.append(self._space.point(plan.decisions), (values - self._low) / (self._high - self._low))

    def plan(self, point: Array) -> Plan:
        decisions = self._plan.decisions | self._space.decisions(point[: len(self._space)])
        values = np.clip(self._low + point[len(self._space) :] * (self._high - self._low), self._low, self._high)
        lists = {name: (list(own.times), list(own.values)) for name, own in self._plan.controls.items()}
        for (name, piece, jump), value in zip(self._parts, values.tolist(), strict=True):
            lists[name][jump is None][piece if jump is None else jump] = value  # type: ignore[index]
        return self._compiled.plan(decisions, {n: Schedule(tuple(a), tuple(b)) for n, (a, b) in lists.items()})

    def lengths(self, plan: Plan) -> Array:
        own = [unit_length(allowed, plan.decisions[name]) for name, allowed in self._space.ranges.items()]
        return np.append(own, self._high - self._low)

    def holds(self, name: str, shortest: Sequence[float], size: int) -> LinearConstraint:
        """Each piece of a control lasts at least that long, for a point of `size` entries that begins with these."""
        times = np.array(self._plan.controls[name].times)
        moves = np.zeros((len(times), size))
        for index, part in enumerate(self._parts):
            if part.name == name and part.time is not None:
                moves[part.time, len(self._space) + index] = self._high[index] - self._low[index]
        slopes, lengths = np.diff(moves, axis=0), np.diff(times)
        return LinearConstraint(
            slopes, np.minimum(shortest, lengths) - lengths + slopes[:, : len(self.start)] @ self.start
        )


class _Point(NamedTuple):
    key: bytes
    evaluation: Evaluation
    rows: Array


class _Problem:
    """Variables: the plan, a ceiling for each peak, and the worst violation. Rows: the cost, then all that is <= 0."""

    def __init__(self, simulator: CasadiSimulator, start: Evaluation, aim: LocalOptions) -> None:
        self._simulator, self._aim, self.best = simulator, aim, start
        self.variables = _Variables(simulator, start, aim)
        system, compiled, peaks = simulator.system, simulator.compiled, simulator.epigraph_totals(start)
        self._totals = [system.totals.index(total) for total in peaks]
        self._extrema = [list(system.extrema).index(total) for total in peaks]
        self._sizes = simulator.typical_sizes(start)[self._totals]
        self._signed = self._sizes * [TOTALS[total.op].extremum for total in peaks]
        windows = max([_WINDOWS, *(2 * len(start.plan.controls[name].values) for name in compiled.free_controls)])
        # The offset keeps windows off the round times at which events tend to fall.
        shares = (np.arange(windows) + 0.618) / windows if peaks else np.zeros(0)
        self._marks = (shares * min(compiled.horizon, start.end)).tolist()
        self._scales = np.append(objective_scale(start), simulator.typical_constraint_scales(start)[:-1])
        self._elastic = np.arange(len(self._scales)) <= len(compiled.constraints)
        self._elastic[0] = False
        self._worst = max(start.violation, 1.0) if aim.feasibility else 0.0
        self.start = np.concatenate(
            [
                self.variables.start,
                start.totals[self._totals] / self._signed,
                [start.violation / max(self._worst, 1)],
            ]
        )
        self.best_point = self.start
        self._last: _Point | None = None
        self._slopes: tuple[bytes, Array] | None = None

    def bounds(self, reach: float) -> list[tuple[float, float]]:
        """The plan keeps within `reach` of the best so far."""
        near = [(max(at - reach, 0), min(at + reach, 1)) for at in self.best_point[: len(self.variables.start)]]
        return near + [(-np.inf, np.inf)] * len(self._totals) + [(-1e-3, np.inf)]

    def cost(self, point: Array) -> float:
        return float(self.rows(point)[0])

    def gradient(self, point: Array) -> Array:
        return np.array(self.slopes(point)[0])

    def rows(self, point: Array) -> Array:
        if self._last is None or self._last.key != point.tobytes():
            evaluation = self._simulator.evaluate(self._plan(point), ACCURATE, trace=True, stop_times=self._marks)
            if evaluation.rank < self.best.rank:
                self.best, self.best_point = evaluation, point.copy()
            self._last = _Point(point.tobytes(), evaluation, self._values(point, evaluation))
        return self._last.rows

    def slopes(self, point: Array) -> Array:
        if self._slopes is None or self._slopes[0] != point.tobytes():
            self._slopes = point.tobytes(), np.nan_to_num(self._jacobian(point), posinf=0, neginf=0)
        return self._slopes[1]

    def _plan(self, point: Array) -> Plan:
        return self.variables.plan(point[: len(self.variables.start)])

    def _goal(self, point: Array, evaluation: Evaluation) -> list[Array]:
        totals = evaluation.totals.copy()
        totals[self._totals] = point[len(self.variables.start) : -1] * self._signed
        return [part / self._scales[:, None] for part in self._simulator.goal_slopes(evaluation, totals)]

    def _highest_steps(self, evaluation: Evaluation) -> Array:
        """For each window and peak, the step in which it is highest. A window after a stop repeats the last step."""
        assert evaluation.trace is not None
        heights, count = evaluation.trace["highest"][:, self._extrema], len(evaluation.trace.starts)
        edges = [0, *np.searchsorted(evaluation.trace.starts, np.array(self._marks) * (1 - 1e-9)), count]
        firsts = np.minimum(edges[:-1], count - 1)
        return np.array([a + heights[a : max(b, a + 1)].argmax(axis=0) for a, b in zip(firsts, edges[1:], strict=True)])

    def _values(self, point: Array, evaluation: Evaluation) -> Array:
        size = len(self._scales) + 1 + len(self._extrema) * (len(self._marks) + 1)
        if not evaluation.ran or evaluation.trace is None or not len(evaluation.trace.starts):
            return np.full(size, _UNRUNNABLE)
        goal = self._goal(point, evaluation)[0][:, 0] - self._elastic * self._worst * point[-1]
        if self._aim.feasibility:
            goal[0] = point[-1] + 1e-6 * goal[0]
        heights = evaluation.trace["highest"][self._highest_steps(evaluation), self._extrema]
        over = heights / self._sizes - point[len(self.variables.start) : -1]
        overdraft = evaluation.residuals[-1] + 1e-9 * (abs(evaluation.residuals[-1]) > 1e-14)
        return np.asarray(np.nan_to_num(np.concatenate([goal, [overdraft], over.ravel()]), nan=_UNRUNNABLE))

    def _jacobian(self, point: Array) -> Array:
        jacobian = np.zeros((len(self.rows(point)), len(point)))
        plan, directions, goals = self._plan(point), self.variables.directions, len(self._scales)
        found = self._simulator.derivatives(plan, directions, 10 * ACCURATE, self._marks)
        if not found.evaluation.ran or not len(found.traces[0].starts):
            return jacobian
        _, by_totals, by_constants = self._goal(point, found.evaluation)
        moved = found.totals.copy()
        moved[:, self._totals] = 0
        by_plan = by_totals @ moved.T
        for index, direction in enumerate(directions):
            if direction.name in plan.decisions:
                by_plan[:, index] += by_constants[:, self._simulator.position(direction.name)]
        heights = found.of_steps("highest")[:, self._highest_steps(found.evaluation), self._extrema] / self._sizes
        stacked = np.vstack([by_plan, found.overdraft, heights.reshape(len(directions), -1).T])
        jacobian[:, : len(directions)] = stacked * self.variables.lengths(plan)
        jacobian[:goals, len(directions) : -1] = by_totals[:, self._totals] * self._signed
        jacobian[goals + 1 :, len(directions) : -1] = -np.tile(np.eye(len(self._extrema)), (len(self._marks) + 1, 1))
        jacobian[:goals, -1] = -self._worst * self._elastic
        if self._aim.feasibility:
            jacobian[0] *= 1e-6
            jacobian[0, -1] = 1
        return jacobian


def shoot(
    simulator: CasadiSimulator,
    start: Evaluation,
    aim: LocalOptions,
    shortest: Mapping[str, Sequence[float]] | None = None,
) -> LocalResult:
    """The outcome is the best plan met on the way, so it is never worse than the start.

    `shortest` gives, for controls whose times are free, the least length of each piece.
    """
    problem = _Problem(simulator, start, aim)
    if not start.ran or not problem.variables.directions:
        return LocalResult(start, start.ran)
    rows: Any = {"type": "ineq", "fun": lambda at: -problem.rows(at)[1:], "jac": lambda at: -problem.slopes(at)[1:]}
    holds = [problem.variables.holds(name, lengths, len(problem.start)) for name, lengths in (shortest or {}).items()]
    assert start.trace is not None
    affordable = max(int(_BUDGET / (simulator.work(start) * len(problem.variables.directions))), 15)
    options: Any = {
        "maxiter": min(affordable, 25 if aim.coarse else 150),
        "ftol": 1e-6 if aim.coarse else min(1e-8, aim.tolerance / 1e4),
    }
    reach = np.inf
    for _ in range(_TRIES if not (aim.coarse or simulator.compiled.free_controls) else 1):
        origin = problem.best_point
        found = minimize(
            problem.cost,
            origin,
            jac=problem.gradient,
            method="SLSQP",
            bounds=problem.bounds(reach),
            constraints=[rows, *holds],
            options=options,
        )
        held = np.abs(found.x - origin)[: len(problem.variables.start)].max() > 0.999 * reach
        if found.success and not held:
            break
        if not found.success and (reach < _REACH or found.nit >= options["maxiter"]):
            break
        # A long first step can leap into another valley, and fail there. So try again nearby.
        reach = reach if found.success else min(reach / 4, _REACH)
    return LocalResult(simulator.evaluate(problem.best.plan, trace=True), bool(found.success and not held))
