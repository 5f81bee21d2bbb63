"""Relax, round under the dwell rules, search on the true objective, and polish what is continuous."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle, islice, product
from random import Random

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import OptimizeResult, SolveOptions
from policyopt.optimize.strategies.mixed_integer.annealing import Search
from policyopt.optimize.strategies.mixed_integer.dwell import Dwell, counting
from policyopt.optimize.strategies.mixed_integer.grid import control_grid, switches
from policyopt.optimize.strategies.mixed_integer.moves import ModeSequences, neighbour
from policyopt.optimize.strategies.mixed_integer.polish import Polisher, on_steps
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxed_case
from policyopt.optimize.strategies.mixed_integer.rounding import rounded
from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import COARSE, Evaluation, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

_HEATS = (0.04, 0.08, 0.25, 0.08, 0.04, 0.12)
"""One for each walk. A cool walk keeps the outline of its start, and a hot one forgets it."""

_STEPS_PER_CELL, _FEWEST_STEPS, _MOST_STEPS = 100, 2_500, 6_000
_ENUMERATED = 4_000

_ORDINARY_WORK = 3e5
"""Instructions in one evaluation, past which the search shrinks to keep its time."""

_ROUNDS = 3
_POLISHED = 6
_COARSE_PIECES = 60


def best_stretches(
    simulator: CasadiSimulator,
    dwells: Sequence[Dwell],
    solve: Callable[[CompiledProblem, SolveOptions], OptimizeResult],
    settings: SolveOptions,
) -> OptimizeResult:
    """`solve` takes the relaxed problem."""
    compiled = simulator.compiled
    settings.progress("solving the relaxed problem")
    loose = relaxed_case(compiled, dwells)
    relaxed = solve(loose, settings).evaluation
    rounds = _Rounds(simulator, dwells, relaxed, settings)
    best = rounds.best()
    stepped = {dwell.name: on_steps(dwell, best.plan.controls[dwell.name]) for dwell in dwells}
    best = simulator.evaluate(best.plan.with_controls(stepped))
    comparable = best.feasible and not counting(compiled, stepped)
    objective = _relaxed_objective(loose, relaxed, best, settings) if comparable else None
    warnings = [
        _chatter_notice(dwell, best)
        for dwell in dwells
        if dwell.unbridled and _chatters(dwell, relaxed, best, settings.tolerance)
    ]
    return OptimizeResult(best, rounds.method(), warnings=warnings, relaxed_objective=objective)


class _Rounds:
    """The search holds the continuous choices still, and the polish holds the stretches' order: so they take turns."""

    def __init__(
        self, simulator: CasadiSimulator, dwells: Sequence[Dwell], relaxed: Evaluation, settings: SolveOptions
    ) -> None:
        self._simulator, self._dwells, self._relaxed, self._settings = simulator, dwells, relaxed, settings
        self._random, self._polish = Random(settings.seed), Polisher(simulator, dwells, settings.tolerance)
        self._enumerated = False
        horizon = simulator.compiled.horizon
        self._busy_until = min(horizon, 2 * relaxed.end) if relaxed.ran else horizon

    def method(self) -> str:
        polish = ", then a gradient polish" * self._polish.needed
        if self._enumerated:
            return f"trying every allowed schedule{' on a grid' * self._polish.needed}{polish}"
        return f"relaxing and rounding, then simulated annealing over the stretches{polish}"

    def best(self) -> Evaluation:
        best = self._round(None)
        for _ in range(_ROUNDS - 1 if self._polish.needed and best.ran else 0):
            before, best = best, best_of(best, self._round(best))
            if not LocalOptions(self._settings.tolerance).improved(before, best):
                break
        return self._polish.simplified(self._polish.refined(self._polish(best.plan)))

    def _round(self, leader: Evaluation | None) -> Evaluation:
        search = self._search(leader)
        starts = self._starts(search, leader)
        work = self._simulator.work(self._simulator.evaluate(search.plan(starts[0]), COARSE, trace=True))
        thrift = max(min(1.0, _ORDINARY_WORK / work), 0.05)
        self._settings.progress("searching the stretches")
        self._enumerated = search.try_all(round(_ENUMERATED * max(thrift, 0.25)))
        ends = [] if self._enumerated else self._anneal(search, starts, thrift)
        if not self._polish.needed:
            return self._simulator.evaluate(search.plan(search.best))
        self._settings.progress("polishing the best schedules")
        candidates = self._unlike(search, [search.best, *starts[:2], *ends, *self._beside(search)])
        return best_of(*(self._polish(search.plan(courses), 2) for courses in islice(candidates, _POLISHED)))

    def _search(self, leader: Evaluation | None) -> Search:
        around = leader or self._relaxed
        known = leader.plan.controls if leader else {}
        boards = [control_grid(own, self._busy_until, known.get(own.name)) for own in self._dwells]
        if leader is None:
            coarse = {name: self._coarse(name) for name in self._polish.others}
            around = self._simulator.evaluate(around.plan.with_controls(coarse), COARSE)
        return Search(self._simulator, boards, around, self._settings.tolerance)

    def _coarse(self, name: str) -> Schedule:
        """Another control of the relaxed plan, up to the horizon, in few enough pieces to evaluate quickly."""
        compiled, plan = self._simulator.compiled, self._relaxed.plan
        schedule, bounds = _up_to(plan.controls[name], compiled.horizon), compiled.control_bounds(name, plan.decisions)
        if bounds.step:
            return schedules.resampled(schedule, np.array(bounds.grid(compiled.horizon)))
        return schedules.resampled(schedule, np.linspace(bounds.start, compiled.horizon, _COARSE_PIECES + 1))

    def _starts(self, search: Search, leader: Evaluation | None) -> list[ModeSequences]:
        """Roundings of the leader or else of the relaxed plan, then the best constant plan."""
        controls, horizon = (leader or self._relaxed).plan.controls, self._simulator.compiled.horizon
        roundings = [
            tuple(rounded(own, _up_to(controls[own.dwell.name], horizon), cumulative=way) for own in search.boards)
            for way in (True, False)
        ]
        constants = [board.constants() for board in search.boards]
        idle = tuple(
            min(own, key=lambda course: abs(board.values[course[0]] - (board.dwell.opening or 0.0)))
            for board, own in zip(search.boards, constants, strict=True)
        )
        flat = [idle, tuple(own[-1] for own in constants), *islice(product(*constants), _ENUMERATED // 4)]
        for courses in roundings:
            search.score(courses)
        return [*roundings, min(flat, key=lambda courses: search.score(courses)[::-1])]

    def _anneal(self, search: Search, starts: Sequence[ModeSequences], thrift: float) -> list[ModeSequences]:
        """The ends of several walks, best first. The last walk sets out from the best of the others."""
        cells = sum(board.cells for board in search.boards)
        steps = min(max(_STEPS_PER_CELL * cells, _FEWEST_STEPS), _MOST_STEPS) * thrift
        steps = math.ceil(steps / 5 if self._polish.needed else steps)
        ends = [search.walk(start, steps, heat, self._random) for start, heat in zip(cycle(starts), _HEATS)]
        ends.append(search.walk(search.best, steps, _HEATS[0], self._random))
        return sorted(ends, key=lambda courses: search.scores[courses][::-1])

    def _beside(self, search: Search) -> list[ModeSequences]:
        """Neighbours of the best. The polish may mend one that breaks a constraint, so that counts for little."""
        near = dict.fromkeys(neighbour(search.boards, search.best, self._random) for _ in range(100))
        return sorted(near, key=lambda courses: search.score(courses).cost + 0.1 * search.score(courses).excess)

    def _unlike(self, search: Search, candidates: Sequence[ModeSequences]) -> list[ModeSequences]:
        """One of each group that the polish would take to the same plan."""
        kinds: dict[object, ModeSequences] = {}
        for courses in candidates:
            kind = []
            for board, course in zip(search.boards, courses, strict=True):
                own, cells = board.dwell.bounds, switches(course)
                values = board.stretches(course).values
                shape = np.array(values) if own.levels else np.sign(np.diff(values, prepend=board.dwell.opening or 0))
                kind.append((tuple(cells) if own.step else (), tuple(shape.tolist())))
            kinds.setdefault(tuple(kind), courses)
        return list(kinds.values())


def _up_to(schedule: Schedule, horizon: float) -> Schedule:
    """A schedule that ended with a stop carries on at its last value."""
    return Schedule((*schedule.times[:-1], horizon), schedule.values)


def _relaxed_objective(loose: CompiledProblem, relaxed: Evaluation, best: Evaluation, settings: SolveOptions) -> float:
    """The plan found is a relaxed plan too. If it is the better one, the relaxed optimum was only a local one."""
    if best.rank < relaxed.rank:
        relaxed = best_of(best, improve(CasadiSimulator(loose), best.plan, LocalOptions(settings.tolerance)).evaluation)
    return relaxed.objective


def _chatters(dwell: Dwell, relaxed: Evaluation, best: Evaluation, tolerance: float) -> bool:
    """Whether the relaxed plan does better by dwelling between the levels."""
    if not relaxed.feasible or (
        best.feasible and best.objective - relaxed.objective <= tolerance * objective_scale(best)
    ):
        return False
    schedule, own = relaxed.plan.controls[dwell.name], dwell.bounds
    between = np.abs(np.array(schedule.values)[:, None] - own.levels).min(axis=1) > 0.02 * (own.high - own.low)
    return bool(np.diff(schedule.times) @ between > 0.01 * (schedule.times[-1] - schedule.times[0]))


def _chatter_notice(dwell: Dwell, best: Evaluation) -> Notice:
    count = dwell.changes(best.plan.controls[dwell.name].values)
    message = (
        f"Left free, {dwell.name} would stay between its levels, so ever faster switching may keep doing a little "
        f"better. This plan stops at {count} change{'s' * (count != 1)}; set step, min_hold or max_changes to say "
        "how many are practical."
    )
    return Notice(code=Code.CHATTERING, message=message)
