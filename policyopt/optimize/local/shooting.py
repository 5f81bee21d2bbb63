"""Direct single shooting: sequential quadratic programming on a simulator's exact derivatives.

It is slower than collocation on many variables, but it takes any problem and lets events change their order. The
optimiser is SciPy's SLSQP (Kraft, A software package for sequential quadratic programming, 1988).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from policyopt.optimize.local.base import LocalOptions, LocalResult, LocalSolver
from policyopt.optimize.space import continuous_space, unit_length
from policyopt.optimize.thresholds import BINDS_WITHIN, NEARLY_FEASIBLE
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan, Schedule
from policyopt.simulation.base import (
    FEASIBLE_WITHIN,
    DifferentiableSimulator,
    Direction,
    Evaluation,
    Simulator,
    best_of,
    objective_scale,
)
from policyopt.simulation.ensemble import Ensemble, EnsembleForm, EnsembleSpec, tail_parts

_MIN_WINDOWS = 24
_WORK_LIMIT = 1.5e9
"""The instructions of plain runs, one for each derivative, that a solve may spend: ten seconds or so."""
_UNRUNNABLE = 1e3
"""The value of every term where a run fails, which sends the line search back."""
_STEEPEST = 1e3
"""A relative slope past which the objective has a step. SLSQP creeps up to one, and takes it for convergence."""
_STEPS_TO_CUTOFF = 3
"""A solve is given up if it would need more steps than this, each like its last, to get down to the cutoff."""
_NEARLY_ACTIVE, _NEARLY_ACTIVE_SAMPLES = 0.25, 4
"""Besides the active samples, this many for each term are differentiated, if their slack is less than this."""
_ROOM, _TIED = 5e-3, 1e-5
"""With this much slack, or this much more than in another sample, a term is unlikely to be active in the next step."""


class _Effort(NamedTuple):
    """When SLSQP stops.

    Attributes:
        stall: It stops if `patience` iterates differ in cost by less than this many tolerances.
        margin: The constraints are aimed at from this far inside, so that an early stop still meets them.
    """

    iterations: int
    coarse_iterations: int
    stall: float
    patience: int
    margin: float


_ONE_RUN = _Effort(150, 25, 1e-3, 4, 0.0)
_MANY_SAMPLES = _Effort(60, 10, 0.1, 4, 1e-6)
"""Iterations are dear here, and the sampling error makes the last digits meaningless."""
_MANY_DERIVATIVES = _Effort(60, 16, 3.0, 3, 5e-4)
"""For many samples and more than `_FEW_VARIABLES`. The margin lets an iterate that still moves be feasible."""
_FEW_VARIABLES = 16


class Shooting(LocalSolver):
    """Single shooting, on one run or on an ensemble. It returns the best plan met on its way."""

    name = "single shooting"

    def supports(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> bool:
        differentiable = isinstance(simulator, DifferentiableSimulator) and math.isfinite(start.violation)
        return differentiable and bool(_Variables(simulator.compiled, start, options).directions)

    def solve(self, simulator: Simulator, start: Evaluation, options: LocalOptions) -> LocalResult:
        assert isinstance(simulator, DifferentiableSimulator)
        program = _Program(simulator, start, options)
        converged = program.run_slsqp() and not program.is_at_a_step()
        if options.coarse and not options.feasibility and program.is_cut_off():
            return LocalResult(simulator.evaluate(program.last.plan, trace=True), False)
        return LocalResult(best_of(simulator.evaluate(program.best.plan, trace=True), start), converged)


def _window_edges(simulator: Simulator, start: Evaluation) -> Array:
    """The times at which a peak is split: two for each piece of a control, if that makes enough."""
    compiled = simulator.compiled
    end = min(compiled.horizon, start.end)
    finest = max((start.plan.controls[name].times for name in compiled.free_controls), key=len, default=(0.0,))
    windows = 2 * (len(finest) - 1)
    if isinstance(simulator, Ensemble) and windows >= _MIN_WINDOWS and not compiled.measures:
        # A run stops at these times anyway, so only half of the edges cost a step.
        edges = np.interp(np.arange(1, windows) / 2, np.arange(len(finest)), finest)
        return np.asarray(edges[edges < end])
    windows = max(windows, _MIN_WINDOWS)
    # The offset keeps the edges off the round times at which events tend to fall.
    return (np.arange(windows) + 0.618) / windows * end


class _Variables:
    """What may change in a plan, as a point of the unit cube: the decisions, then the controls' values and times."""

    def __init__(self, compiled: CompiledProblem, start: Evaluation, options: LocalOptions) -> None:
        self._compiled = compiled
        self._plan = plan = start.plan
        self._space = continuous_space(compiled.decisions)
        entries: list[tuple[Direction, float, float, float]] = []
        for name in compiled.free_controls:
            bounds = compiled.control_bounds(name, plan.decisions)
            times, values = plan.controls[name].times, plan.controls[name].values
            for piece, value in enumerate(values):
                # Pieces long after a stop have no effect.
                if times[piece] <= 1.5 * start.end and piece not in options.fixed_pieces.get(name, ()):
                    entries.append((Direction(name, value=piece), value, *options.value_range(name, value, bounds)))
            jumps = options.free_times.get(name, ())
            for jump in jumps:
                # Two neighbouring jumps share the room between them, so that they keep their order.
                room = [(times[n] - times[jump]) * (0.499 if n in jumps else 0.999) for n in (jump - 1, jump + 1)]
                entries.append((Direction(name, time=jump), times[jump], times[jump] + room[0], times[jump] + room[1]))
        entries = [entry for entry in entries if entry[2] < entry[3]]
        self._of_controls = [direction for direction, *_ in entries]
        self.directions = [*map(Direction, self._space.ranges), *self._of_controls]
        current, self._low, self._high = np.array([entry[1:] for entry in entries]).reshape(-1, 3).T
        shares = (current - self._low) / (self._high - self._low)
        self.start = np.append(self._space.point(plan.decisions), shares).clip(0, 1)

    def plan(self, point: Array) -> Plan:
        """The plan at a point."""
        decisions = self._plan.decisions | self._space.decisions(point[: len(self._space)])
        numbers = np.clip(self._low + point[len(self._space) :] * (self._high - self._low), self._low, self._high)
        times = {name: list(schedule.times) for name, schedule in self._plan.controls.items()}
        values = {name: list(schedule.values) for name, schedule in self._plan.controls.items()}
        for direction, number in zip(self._of_controls, numbers.tolist(), strict=True):
            if direction.time is not None:
                times[direction.name][direction.time] = number
            elif direction.value is not None:
                values[direction.name][direction.value] = number
        controls = {name: Schedule(tuple(times[name]), tuple(values[name])) for name in times}
        return self._compiled.plan(decisions, controls)

    def scales(self, plan: Plan) -> Array:
        """The derivative of each number by its coordinate."""
        decisions = [unit_length(bounds, plan.decisions[name]) for name, bounds in self._space.ranges.items()]
        return np.append(decisions, self._high - self._low)

    def min_lengths(self, name: str, least: Sequence[float], size: int) -> LinearConstraint:
        """The constraint that each piece of a control lasts that long, in a program of `size` variables."""
        times = np.array(self._plan.controls[name].times)
        moves = np.zeros((len(times), size))
        for index, direction in enumerate(self._of_controls):
            if direction.name == name and direction.time is not None:
                moves[direction.time, len(self._space) + index] = self._high[index] - self._low[index]
        slopes, lengths = np.diff(moves, axis=0), np.diff(times)
        lower = np.minimum(least, lengths) - lengths + slopes[:, : len(self.start)] @ self.start
        return LinearConstraint(slopes, lower)


class _Program:
    """The nonlinear program: minimise `weights @ terms + prices @ auxiliaries`, with `terms <= covers @ auxiliaries`.

    The auxiliary variables are the largest violation in a feasibility phase, and otherwise the epigraph variables of
    the cost; and then those of any constraints on a tail. A CVaR takes the form of Rockafellar and Uryasev
    (Optimization of conditional value-at-risk, 2000).

    Attributes:
        best: The best evaluation met so far.
        last: That of the last accepted iterate.
    """

    def __init__(self, simulator: DifferentiableSimulator, start: Evaluation, options: LocalOptions) -> None:
        compiled = simulator.compiled
        self.best = self.last = start
        self._step_at: Array = np.full(1, np.inf)
        self._options = options
        self._variables = _Variables(compiled, start, options)
        self._size = len(self._variables.start)
        self._form = form = simulator.smooth_form(start, _window_edges(simulator, start).tolist())
        self._effort = _ONE_RUN
        if len(form.used) > 1:
            self._effort = _MANY_SAMPLES if self._size <= _FEW_VARIABLES else _MANY_DERIVATIVES
        # A tighter tolerance than the default narrows a wide margin.
        self._margin = min(self._effort.margin, max(5 * options.tolerance, _MANY_SAMPLES.margin))
        affordable = max(int(_WORK_LIMIT / (simulator.work(start) * self._size)), 15)
        self._limit = min(affordable, self._effort.coarse_iterations if options.coarse else self._effort.iterations)
        self._samples, self._terms = np.nonzero(form.used)
        goals = form.goals[self._terms]
        is_cost = goals == 0
        is_constraint = (goals > 0) & (goals <= len(compiled.constraints))
        self._scales = np.where(is_cost, objective_scale(start), 1.0)
        self._margins = self._margin * is_constraint
        self._evaluated: tuple[bytes, Evaluation, Array] | None = None
        self._differentiated: tuple[bytes, Array] | None = None
        self._by_sample: dict[int, Array] = {}
        self._best_point = self._variables.start
        self._weights = np.zeros(len(goals))
        self._bounded = ~is_cost
        self._covers: Array = np.zeros((len(goals), 0))
        self._prices, self._lowest = np.zeros(0), np.zeros(0)
        spec = form.spec if isinstance(form, EnsembleForm) else None
        costed = self._samples[is_cost].max() + 1
        self._shares = np.full(costed, 1 / costed) if spec is None or spec.weights is None else spec.weights
        if options.feasibility:
            # A trace of the cost chooses among plans that come equally close.
            self._weights = 1e-6 * is_cost / is_cost.sum()
            self._covers = max(start.violation, 1.0) * is_constraint[:, None]
            self._prices, self._lowest = np.ones(1), np.array([-1e-3])
        elif form.tail == 1 and (form.goals == 0).sum() == 1:
            self._weights[is_cost] = self._shares
        else:
            self._add_epigraph(is_cost)
        self._excesses = np.zeros(0)
        if spec is not None and spec.tail_weights is not None:
            self._add_tail_constraints(spec, goals)
        self._active = np.zeros(len(goals), bool) if options.feasibility else self._weights > 0
        # SLSQP first assumes a curvature of 1, and each of many pieces has a small share of the whole.
        self._gain = max(self._size / 2, 1.0)

    def _add_epigraph(self, is_cost: Array) -> None:
        """A variable above each sample's cost; or, for a tail, the value at risk and each sample's excess over it."""
        count, tail = len(self._shares), self._form.tail
        covers = is_cost[:, None] & (self._samples[:, None] == np.arange(count))
        prices, self._lowest = self._shares, np.full(count, -np.inf)
        if tail < 1:
            covers = np.column_stack([is_cost, covers])
            # With one sample in the tail, the value at risk is not unique unless an excess is a little dearer.
            prices = np.append(1, prices * (1 + 1e-6) / tail)
            self._lowest = np.append(-np.inf, np.zeros(count))
        unit = 3 * math.sqrt(count)  # large, since these variables add no curvature
        self._covers, self._prices, self._bounded = unit * covers, unit * prices, np.ones(len(is_cost), bool)

    def _add_tail_constraints(self, spec: EnsembleSpec, goals: Array) -> None:
        """For each constraint, a variable for each sample's excess over the value at risk.

        The value at risk is eliminated: it is as high as the constraint allows, which is minus the tail's mean excess.
        """
        assert spec.tail_weights is not None
        terms, share = self._evaluate(self._variables.start)[1], 1 - spec.probability
        for goal, all_weights in enumerate(spec.tail_weights.T, 1):
            samples = np.flatnonzero(all_weights)
            weights, is_mine = all_weights[samples], goals == goal
            covers = is_mine[:, None] & (self._samples[:, None] == samples)
            highest = np.where(covers, terms[:, None], -np.inf).max(axis=0)
            excesses = np.maximum(highest - _value_at_risk(highest, share, weights), 0)
            unit = 3 * math.sqrt(len(samples))
            self._covers = np.hstack([self._covers, unit * (covers - np.outer(is_mine, weights / share))])
            self._excesses = np.append(self._excesses, excesses / unit)
        self._prices, self._lowest = (np.pad(array, (0, len(self._excesses))) for array in (self._prices, self._lowest))

    def _auxiliaries(self) -> Array:
        """The cheapest auxiliary variables that cover the terms at the start."""
        first = len(self._prices) - len(self._excesses)
        terms = self._evaluate(self._variables.start)[1] - self._covers[:, first:] @ self._excesses
        columns = self._covers.T[:first]
        needed = np.array([(terms[column > 0] / column[column > 0]).max(initial=-np.inf) for column in columns])
        if self._form.tail < 1 and not self._options.feasibility:
            needed[0] = _value_at_risk(needed[1:], self._form.tail, self._shares)
            needed[1:] -= needed[0]
        return np.append(np.maximum(needed, self._lowest[:first]), self._excesses)

    def run_slsqp(self) -> bool:
        """Solve from the start, and say whether that converged."""
        origin, options = self._variables.start, self._options
        start = np.append(origin, self._auxiliaries())
        bounds = [(0, 1)] * self._size + [(low, np.inf) for low in self._lowest]
        constraints: list[Any] = [{"type": "ineq", "fun": self._slack, "jac": self._slack_jacobian}]
        constraints += [self._variables.min_lengths(*pair, len(start)) for pair in options.min_lengths.items()]
        stall = self._effort.stall * options.tolerance * self._gain
        if options.coarse:
            stall = min(100 * stall, 10 * options.tolerance * self._gain)
        precision = 1e-6 if options.coarse else min(1e-8, options.tolerance / 1e4)
        costs: list[float] = []
        is_met = False

        def gradient(point: Array) -> Array:
            # Only accepted iterates are differentiated. SciPy's callback gets trial points, which may be rejected.
            nonlocal is_met
            costs.append(self._cost(point))
            self.last = self._evaluate(point)[0]
            is_met = self._slack(point).min(initial=0) > -max(self._margin, FEASIBLE_WITHIN)
            if len(self._form.used) > 1:
                options.progress(f"improving the plan over {len(self._form.used)} samples: step {len(costs)}")
            return np.asarray(self._gain * np.append(self._weights @ self._jacobian(point), self._prices))

        def has_stalled(iterations: int) -> bool:
            return len(costs) > iterations and bool(np.ptp(costs[-iterations:]) < stall)

        def has_converged() -> bool:
            return (options.feasibility and self.best.feasible) or (is_met and has_stalled(self._effort.patience))

        def is_hopeless() -> bool:
            gap = self._gain * (self.last.objective - options.cutoff) / objective_scale(self.last)
            return len(costs) > 2 and gap > _STEPS_TO_CUTOFF * np.ptp(costs[-2:]) and gap > np.ptp(costs[-3:])

        def stop_early(_: Array) -> None:
            if has_converged() or has_stalled(8) or is_hopeless():
                raise StopIteration

        limits = {"maxiter": self._limit, "ftol": max(precision, min(stall / 30, self._margin))}
        arguments: dict[str, Any] = {"jac": gradient, "bounds": bounds, "callback": stop_early, "options": limits}
        solution = minimize(self._cost, start, method="SLSQP", constraints=constraints, **arguments)
        return bool(solution.success or has_converged())

    def is_cut_off(self) -> bool:
        """Whether a solve over many samples ended just outside the constraints, well below its best feasible plan."""
        if self._effort is _ONE_RUN or not self.best.feasible or self.last.violation > NEARLY_FEASIBLE:
            return False
        return self.last.objective + self.last.violation * objective_scale(self.last) < self.best.objective

    def is_at_a_step(self) -> bool:
        """Whether the objective was seen to jump right beside the best point."""
        return bool(np.abs(self._step_at - self._best_point).max() < 1 / _STEEPEST)

    def _evaluate(self, point: Array) -> tuple[Evaluation, Array]:
        """The evaluation and the scaled terms at a point. The last point is cached, and the best is kept."""
        point = point[: self._size]
        if self._evaluated is None or self._evaluated[0] != point.tobytes():
            evaluation, terms = self._form.values(self._variables.plan(point))
            change = abs(evaluation.objective - self.best.objective) / objective_scale(self.best)
            if change > max(self._options.tolerance, _STEEPEST * np.abs(point - self._best_point).max()):
                self._step_at = point.copy()
            if evaluation.rank < self.best.rank:
                self.best, self._best_point = evaluation, point.copy()
            terms = np.nan_to_num(terms[self._form.used] / self._scales, nan=_UNRUNNABLE)
            self._evaluated = point.tobytes(), evaluation, terms
        return self._evaluated[1:]

    def _jacobian(self, point: Array) -> Array:
        """The Jacobian of the terms by the plan's variables. Outside the working set it is the last one, or 0."""
        if self._differentiated is None or self._differentiated[0] != point[: self._size].tobytes():
            plan = self._variables.plan(point[: self._size])
            jacobian = np.zeros((len(self._terms), self._size))
            for sample in self._working_set(point):
                self._by_sample[sample] = self._form.jacobian(plan, self._variables.directions, sample)
            for sample, slopes in self._by_sample.items():
                rows = self._samples == sample
                jacobian[rows] = slopes[self._terms[rows]]
            jacobian *= self._variables.scales(plan) / self._scales[:, None]
            self._differentiated = point[: self._size].tobytes(), np.nan_to_num(jacobian, posinf=0, neginf=0)
        return self._differentiated[1]

    def _working_set(self, point: Array) -> list[int]:
        """The samples that are in the cost, have had an active term, or are among the nearest to having one."""
        if len(self._form.used) == 1:
            return [0]
        slack = np.full(len(self._terms), np.inf)
        slack[self._bounded] = self._slack(point)
        # A term that is exactly 0, as isolating nobody is, has no slope to follow.
        slack[(self._evaluate(point)[1] == 0) & (self._margins == 0) & ~self._covers.any(axis=1)] = np.inf
        # A term that has been active stays in, or the iterates would zigzag between two samples.
        self._active |= slack < BINDS_WITHIN
        chosen = self._active.copy()
        near = np.flatnonzero(~chosen & (slack < _NEARLY_ACTIVE))
        near = near[np.argsort(slack[near], kind="stable")]
        for term in np.unique(self._terms[near]):
            chosen[near[self._terms[near] == term][:_NEARLY_ACTIVE_SAMPLES]] = True
        if self._effort is _MANY_DERIVATIVES:
            # An old Jacobian will do for a sample that is nowhere the tightest, since it has no multiplier.
            tightest = np.full(len(self._form.goals), np.inf)
            np.minimum.at(tightest, self._terms, slack)
            is_tight = slack < np.minimum(tightest[self._terms] + _TIED, _ROOM)
            is_new = ~np.isin(self._samples, list(self._by_sample))
            chosen &= (self._weights > 0) | is_tight | is_new | (self._covers.any(axis=1) & (slack < _ROOM))
        return list(np.unique(self._samples[chosen]).tolist())

    def _cost(self, point: Array) -> float:
        return float(self._gain * (self._weights @ self._evaluate(point)[1] + self._prices @ point[self._size :]))

    def _slack(self, point: Array) -> Array:
        slack = self._covers @ point[self._size :] - self._evaluate(point)[1] - self._margins
        return np.asarray(slack[self._bounded])

    def _slack_jacobian(self, point: Array) -> Array:
        return np.asarray(np.hstack([-self._jacobian(point), self._covers])[self._bounded])


def _value_at_risk(values: Array, share: float, weights: Array) -> float:
    """The least value that has a part in the largest `share` of them."""
    return float(values[tail_parts(values, share, weights) > 0].min())
